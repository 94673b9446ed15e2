import numpy as np
import pytest

from tests.rf.test_calibration import DEVICE, FORWARD, REVERSE, WAFER, data, raw, standards
from workbench import formats
from workbench.document import corrections
from workbench.measurement.device import Device
from workbench.measurement.job import prepare
from workbench.ui.wizards.calibration import CalibrationWizard

OTHERS = [("lrm", {}), ("lrrm", {}), ("trl", {}), ("multiline-trl", {"lengths": "2mm; 30mm"})]


def begin(user, method, **definitions):
    user.window.menus.calibrate.trigger()
    wizard = next(each for each in user.window.findChildren(CalibrationWizard) if each.isVisible())
    wizard.methods.buttons[method].click()
    user.fill(wizard.methods.forms[method], **definitions)
    press(user, wizard, "Next")
    return wizard


def press(user, wizard, target):
    user.click(target, wizard)
    user.wait(lambda: not wizard.sources.busy)
    user.settle()


def load(user, wizard, role, measured, folder):
    user.answers.append(formats.write(measured, folder / f"{role}.s2p"))
    press(user, wizard, wizard.standards.pickers[role].file_button)


def test_trl_from_files(user, tmp_path):
    user.import_files(*formats.write(raw(DEVICE), tmp_path / "device.s2p"))
    (device,) = user.project.find("measurement")
    wizard, kit = begin(user, "trl", lengths="1mm"), standards("trl")
    assert not wizard.next_button.isEnabled()
    assert "Standard 1 of 3, Thru" in wizard.standards.hint.text()
    for role, measured in (("thru", kit["thru"]), ("reflect", kit["reflect"]), ("line", kit["thru"])):
        load(user, wizard, role, measured, tmp_path)
    press(user, wizard, "Next")
    assert "same measurement" in wizard.problem.text()
    load(user, wizard, "line", raw(WAFER.line(1e-3, "m")), tmp_path)
    press(user, wizard, "Next")
    assert "no switch terms" in wizard.verdict.warnings.text()
    press(user, wizard, "Back")
    user.answers += [formats.write(data(term.s), tmp_path / f"{n}.s1p") for n, term in enumerate((FORWARD, REVERSE))]
    press(user, wizard, "Two one-port files")
    press(user, wizard, "Next")
    assert "nothing independent" in wizard.verdict.verdict.text()
    assert "Usable band: 7 GHz to 40 GHz" in wizard.verdict.findings.text()
    assert "permittivity is 6.49" in wizard.verdict.findings.text()
    assert wizard.verdict.chosen == []
    wizard.verdict.unstated.click()
    user.click("Finish", wizard)
    user.settle()
    corrected = user.project.dataset(corrections.most_corrected(user.project, device.id))
    assert np.abs(corrected["s"] - DEVICE.s).max() < 1e-6
    user.project.undo()
    assert not user.project.find("correction")


def test_multiline_trl_asks_for_its_lengths(user):
    wizard = begin(user, "multiline-trl")
    assert wizard.pages.currentWidget() is wizard.methods
    assert "lengths of 2 to 20 lines" in wizard.methods.forms["multiline-trl"].problem.text()


def measure_dummy(user, correction):
    dummy = Device.parse({"kind": "dummy", "structure": "thru"})
    job = prepare("s-standard", {"points": 21, "correction": correction}, dummy, user.window.control.bench)
    user.window.control.measure(job, user.project, user.project.add("device", correction, None, {"kind": "dummy"}))
    user.settle()
    return corrections.most_corrected(user.project, user.project.find("measurement")[-1].id)


@pytest.mark.parametrize(
    ("method", "definitions"), [("solt", {}), *(pytest.param(*each, marks=pytest.mark.slow) for each in OTHERS)]
)
def test_on_the_virtual_bench(user, method, definitions):
    user.window.new_project()
    truth = user.project.dataset(measure_dummy(user, "keep"))["s"]
    wizard = begin(user, method, **definitions)
    user.fill(wizard.sources.sweep, points="21")
    for picker in wizard.standards.pickers.values():
        press(user, wizard, picker.measure_button)
        assert user.project.dataset(picker.measurement).meta["VNA_CORRECTION"] == "off"
    roles = wizard.standards.roles
    for step in ("Back", "Next", "Next"):
        press(user, wizard, step)
    assert wizard.standards.roles == roles
    assert "passive and reciprocal" in wizard.verdict.verdict.text(), wizard.verdict.warnings.text()
    assert not wizard.verdict.chosen
    user.click("Finish", wizard)
    user.settle()
    item = measure_dummy(user, "off")
    assert np.abs(user.project.dataset(corrections.raw_of(user.project, item))["s"] - truth).max() > 0.5
    assert np.median(np.abs(user.project.dataset(item)["s"] - truth)) < 0.005


def test_cancel_stops_the_sweep_and_stores_no_calibration(open_window):
    user = open_window(time_scale=1.0)
    wizard = begin(user, "solt")
    user.fill(wizard.sources.sweep, bandwidth="100")
    user.click(wizard.standards.pickers["short"].measure_button)
    user.wait(lambda: user.project.find("measurement"))
    user.click("Cancel", wizard)
    user.settle()
    assert [node.attrs["state"] for node in user.project.find("measurement")] == ["stopped"]
    assert not user.project.find("correction")
    assert not user.window.control.busy
