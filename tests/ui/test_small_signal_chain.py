import threading

import numpy as np
import pytest
from PySide6.QtCore import Qt

from tests.ui.test_rf_wizards import measure, press, settle, start
from workbench.data.quantity import parse_quantity
from workbench.document import corrections
from workbench.rf.series import UNITS, remove_series


@pytest.mark.slow
def test_the_preset_finds_the_virtual_transistors_elements(user, monkeypatch):
    window = user.window
    window.control.make_ideal(True)  # the tolerances below are those of probes that land alike each time
    user.click(window.start_page.tiles["rf"])
    project, virtual = user.project, window.control.virtual
    seen, append = threading.Event(), project.append_block

    def append_and_wait(measurement, block):
        append(measurement, block)
        if "vd" in block and block["vd"].max() > 1:
            seen.wait(120)

    monkeypatch.setattr(project, "append_block", append_and_wait)
    user.answers.append("De-embed first")
    user.click("Run")
    settle(user)
    assert not project.find("measurement")
    press(user, "Next")
    for role in ("open", "short"):
        measure(user, window.rf.wizard.dummies_page.pickers[role])
    press(user, "Next")
    press(user, "Next")
    try:
        user.click("Finish", window.rf.wizard)
        user.wait(lambda: user.banner or (user.result and user.result.method == "mosfet-nqs"))
        live = window.analysis.view
    finally:
        seen.set()
    user.settle()
    assert not user.banner
    assert (live.stage, len(live.datasets[0])) == ("live", 51)

    cold, circuit = project.find("extraction")
    assert "SERIES_REMOVED" not in project.dataset(cold.attrs["inputs"][0]).meta
    fixed, removed = virtual.true_parameters, window.analysis.view.datasets[0].meta["SERIES_REMOVED"]
    assert live.datasets[0].meta["SERIES_REMOVED"] == removed
    for name, text in (part.split(" ", 1) for part in removed.split(", ")):
        assert parse_quantity(text, UNITS[name]) == pytest.approx(fixed[name], rel=0.02 if name[0] == "R" else 0.05)
    assert removed.count(",") == 5

    assert window.analysis.extraction == circuit
    window.analysis.change("Report", settings={"at_vgs": 1.2, "at_vds": 1.8})
    user.settle()
    found, true = user.result.values(), virtual.true_elements({"gate": 1.2, "drain": 1.8})
    # Jang's CGS includes the overlap, which the virtual transistor has beside its RC branch. The two circuits then
    # share the total capacitance, the loss R C², and the whole delay of the transconductance.
    pairs = {
        "CGS": (found["CGS"], true["CGS"] + true["CGB"] + fixed["COV"]),
        "CGD": (found["CGD"], true["CGD"] + fixed["COV"]),
        "GM": (found["GM"], true["GM"]),
        "CJ": (found["CJ"], true["CJD"]),
        "RB": (found["RB"], fixed["RSUB"]),
        "loss": (found["RGS"] * found["CGS"] ** 2, true["RGS"] * true["CGS"] ** 2),
        "delay": (found["TAU"] + found["RGS"] * found["CGS"], true["TAU"] + true["RGS"] * true["CGS"]),
    }
    errors = {name: ours / theirs - 1 for name, (ours, theirs) in pairs.items()}
    assert abs(errors.pop("loss")) < 0.05
    assert errors == pytest.approx(dict.fromkeys(errors, 0.0), abs=0.02)

    window.session.select([cold.id])
    window.analysis.change("Hold RG", hold={"RG": 19.0})
    window.session.select([])
    user.wait(lambda: project.find("correction")[-1].attrs["settings"]["hold"] == {"RG": 19.0})


def test_typed_values_on_the_wizards_last_page(user):
    window = user.window
    window.set_up("s-parameters")
    user.fill(window.setup.form, points="11", vgs="1.2")
    user.measure("s-parameters")
    (raw,) = user.project.find("measurement")
    wizard = start(user, window.menus.deembed)
    user.qtbot.keyClick(wizard.method_page.buttons["open"], Qt.Key.Key_Space)
    press(user, "Next")
    measure(user, wizard.dummies_page.pickers["open"])
    press(user, "Next")
    press(user, "Next")
    user.qtbot.keyClick(wizard.targets_page.series, Qt.Key.Key_Space)
    press(user, "Next")
    page = wizard.series_page
    assert not page.is_complete()
    user.fill(page.form, RG="5", LG="30p")
    settle(user)
    assert "After" in " ".join(series.label for series in page.plots.views[0].plot.series)
    press(user, "Finish")
    bare, inner = (user.project.dataset(node.id) for node in corrections.chain(user.project, raw.id))
    assert np.array_equal(inner["s"], remove_series(bare, {"RG": 5, "LG": 30e-12})["s"])
    assert window.analysis.view.datasets[0] == inner
    window.session.select([user.project.find("correction")[-1].id])
    user.settle()
    window.menus.undo.trigger()
    assert not user.project.find("correction")


def test_the_agreed_sweep_is_asked_for_once(user):
    wizard = start(user, user.window.menus.deembed)
    user.qtbot.keyClick(wizard.method_page.buttons["open"], Qt.Key.Key_Space)
    press(user, "Next")
    user.fill(wizard.sources.sweep, points="11")
    measure(user, wizard.dummies_page.pickers["open"])
    for step in ("Next", "Next", "Finish"):
        press(user, step)
    user.window.set_up("s-parameters")
    user.fill(user.window.setup.form, vgs="1.2")
    user.answers.append("Use these settings")
    for _ in range(2):
        user.measure("s-parameters")
        assert user.window.setup.job.settings.points == 11
