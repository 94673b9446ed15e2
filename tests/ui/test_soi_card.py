"""The way from the shipped SOI sequence to the card, in the window."""

from PySide6.QtWidgets import QPushButton

from tests.tcad.soi_mosfets import stored
from workbench.measurement.wafer.shipped import shipped_sequence
from workbench.work.wafer.ledger import keep_sequence


def test_the_shipped_sequence_is_ready_to_run(user):
    user.window.menus.sequence.trigger()
    editor = user.window.sequence.page.editor
    user.choose(
        next(b for b in editor.foot.findChildren(QPushButton) if b.text() == "Open").menu(), "Shipped: SOI card, p"
    )
    assert editor.finished_plan() == shipped_sequence("soi-p")


def test_a_sequence_of_soi_devices_is_offered_the_whole_card(user):
    project = user.project
    sequence = keep_sequence(project, shipped_sequence("soi-n"))
    for data in stored("n", ("Id-Vg",)):
        project.add_measurement(project.add("device", data.name, sequence), data, data.name, "")
    user.window.session.select([sequence])

    def offered():
        buttons = user.window.results.findChildren(QPushButton)
        return [each for each in buttons if each.isVisible() and each.text() == "Fit a model card: SOI"]

    user.wait(offered)
    assert offered()[0].menu().actions()[0].text() == "BSIMSOI card"
