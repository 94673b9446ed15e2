import pytest

from workbench.measurement.bench import load_bench
from workbench.measurement.virtual.bench import VirtualBench
from workbench.ui.bench.correction_dialog import CorrectionDialog
from workbench.ui.bench.dialog import BenchDialog


@pytest.fixture
def lab():
    """Instruments that the window knows only by their addresses."""
    with VirtualBench() as bench:
        yield bench


def _connect(user, address):
    dialog = BenchDialog(user.window, user.window.control, real=True)
    dialog.show()
    page = dialog.pages.currentWidget()
    page.form.set_values({**page.form.texts(), "address": address, "timeout": 0.5})
    user.click("Test connection", dialog)
    user.settle()
    return dialog, page


def test_a_bench_is_tested_saved_used_and_remembered(open_window, lab):
    user = open_window()
    dialog, page = _connect(user, lab.addresses["hp4155"])
    assert "Connected: HEWLETT-PACKARD,415" in page.verdict.text()
    dialog.wiring["backgate"].choose("VSU2")
    user.click("Use this bench", dialog)
    assert load_bench(user.window.control.path).wiring["backgate"] == "VSU2"

    user.window.set_up("int-bjt")
    assert user.window.setup.job is None  # the type decides every sign, and is never assumed
    assert user.window.setup.device_form.fields["L"].text() == ""
    user.measure("int-bjt", TYPE="n")
    assert user.window.analysis.view.virtual
    assert "L" in user.window.results.facts.fields
    assert not open_window().window.control.is_virtual


def test_the_wrong_instrument_is_named(user, lab):
    _, page = _connect(user, lab.addresses["hp4284a"])
    assert "4284A" in page.verdict.text()
    assert page.verdict.property("role") == "error"


def test_outputs_that_cannot_be_confirmed_off_raise_an_alarm(user, lab):
    dialog, _ = _connect(user, lab.addresses["hp4155"])
    user.click("Use this bench", dialog)
    lab.close()
    user.click("Outputs off")
    user.settle()
    assert "may still be under bias" in user.alarms[0]
    assert user.window.control.states["hp4155"] == "Outputs not confirmed off"


def test_guided_correction_takes_the_cables_out_of_the_reading(user):
    user.measure("junction-cv")
    before = user.window.analysis.view.datasets[0]["c"].mean()
    dialog = CorrectionDialog(user.window, user.window.control)
    dialog.show()
    for step in ("Measure open", "Measure short"):
        user.click(step, dialog)
        user.settle()
    assert "open and short" in dialog.instruction.text()
    assert "Open: C = 4" in dialog.residuals.text() and "Short: L = 1" in dialog.residuals.text()
    user.click("Close", dialog)
    user.measure("junction-cv")
    assert user.window.analysis.view.datasets[0]["c"].mean() < before - 20e-15


def test_a_correction_with_the_diode_still_connected_does_not_finish(user, monkeypatch):
    user.measure("junction-cv")
    for move in ("lift", "short"):
        monkeypatch.setattr(user.window.control.virtual, move, lambda: None)
    dialog = CorrectionDialog(user.window, user.window.control)
    dialog.show()
    for step, cause in (("Measure open", "still connected"), ("Measure short", "not shorted")):
        user.click(step, dialog)
        user.settle()
        assert cause in dialog.problem.text()
        user.click("Skip", dialog)
    assert dialog.heading.text() == "Not complete"
    user.click("Close", dialog)
    user.measure("junction-cv")
    assert (user.window.analysis.view.datasets[0]["c"] > 1e-12).all()


def test_presets_are_saved_and_loaded(user):
    user.window.set_up("int-bjt")
    setup = user.window.setup

    def pick(text):
        setup.presets.menu().aboutToShow.emit()
        next(a for a in setup.presets.menu().actions() if a.text().startswith(text)).trigger()

    user.fill(setup.form, vgs="-0.7")
    user.answers.append("One curve")
    pick("Save these")
    pick("Default")
    assert sum(each.text().startswith("Default") for each in setup.presets.menu().actions()) == 1
    assert setup.job.points == 303
    pick("One curve")
    assert setup.job.points == 101


def test_the_virtual_benchs_flaws_can_be_switched_off_for_good(open_window):
    from workbench.ui.bench.dialog import BenchDialog

    window = open_window().window
    assert not window.control.virtual.ideal
    dialog = BenchDialog(window, window.control)
    assert dialog.flawed.isEnabled() and dialog.flawed.isChecked()
    dialog.flawed.setChecked(False)
    dialog.accept()
    assert window.control.virtual.ideal
    assert open_window().window.control.virtual.ideal
