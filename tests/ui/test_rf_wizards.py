import json
import threading

import numpy as np
import pytest
from PySide6.QtCore import Qt

from tests.rf.test_dummies import lines
from workbench import formats
from workbench.document import corrections

HBT = "ihp-sg13g2/HBT/npn13g2_T03"


def press(user, which):
    user.click(which, user.window.rf.wizard)
    settle(user)


def settle(user):
    for _ in range(2):
        user.settle()
        if (wizard := user.window.rf.wizard) is not None:
            user.wait(lambda wizard=wizard: not wizard.sources.busy)


def start(user, action):
    action.trigger()
    settle(user)
    return user.window.rf.wizard


def load(user, picker, path):
    user.answers.append([path])
    user.click(picker.file_button)
    settle(user)


def measure(user, picker):
    user.click(picker.measure_button)
    settle(user)
    assert picker.measurement is not None, picker.note.text()


def test_the_wizard_warns_of_dummies_that_are_lines(user, tmp_path):
    for role in ("open", "short"):
        formats.write(lines(20e-12)[role], tmp_path / f"{role}.s2p")
    user.import_files(tmp_path / "open.s2p", tmp_path / "short.s2p")
    wizard = start(user, user.window.menus.deembed)
    press(user, "Next")
    press(user, "Next")
    assert "transmission lines" in wizard.check_page.verdict.text()
    press(user, "Cancel")


def test_foundry_files_through_the_wizard(user, shared_data, tmp_path):
    folder = shared_data / HBT
    user.import_files(folder / "spar_vcb025.mdm", folder / "dummy_open_D54.mdm")
    wizard = start(user, user.window.menus.deembed)
    press(user, "Next")
    pickers = wizard.dummies_page.pickers
    opened = pickers["open"].measurement
    assert user.project.node(opened).name == "dummy_open_D54.mdm"
    assert not wizard.page.is_complete()
    load(user, pickers["short"], shared_data / "ihp-sg13g2/pnpMPA/rg_d0406_DUT1.mdm")
    assert pickers["short"].measurement is None
    assert "no two-port" in pickers["short"].note.text()
    load(user, pickers["short"], folder / "dummy_short_D64.mdm")
    shorted = pickers["short"].measurement

    for first, second, verdict in ((shorted, opened, "swapped"), (opened, shorted, "nothing wrong")):
        user.pick(pickers["open"].choice, first)
        user.pick(pickers["short"].choice, second)
        press(user, "Next")
        assert verdict in wizard.check_page.verdict.text()
        press(user, "Back")
    press(user, "Next")
    assert [view.plot.y.unit for view in wizard.check_page.views] == ["F", "Ω", "H"]
    press(user, "Next")
    assert len(wizard.targets_page.checked()) == 1
    labels = " ".join(series.label for series in wizard.targets_page.plots.views[0].plot.series)
    assert "Before" in labels
    assert "After" in labels
    press(user, "Finish")

    (data,) = user.window.analysis.view.datasets
    assert np.abs(data["s"] - data["s_deemb"]).max() < 3e-4
    user.answers.append(tmp_path / "bare.csv")
    user.window.menus.export_data.trigger()
    user.settle()
    assert np.allclose(formats.read(tmp_path / "bare.csv")["s"], data["s"], atol=1e-8)
    user.window.results.extract("ft-fmax")
    user.settle()
    user.window.analysis.change("Set f0", settings={"f0": 30e9})
    user.settle()
    reference = json.loads((shared_data / "reference.json").read_text())["hbt_rf"][f"{HBT}/spar_vcb025.mdm"]
    for name in ("ft_peak", "fmax_peak"):
        assert user.result.values()[name.upper()] == pytest.approx(reference["vcb=0.25, f0=30GHz"][name], rel=1e-3)

    user.import_files(folder / "spar_vcb0.mdm")
    later = user.project.dataset(corrections.most_corrected(user.project, user.project.find("measurement")[-1].id))
    assert np.abs(later["s"] - later["s_deemb"]).max() < 3e-4


def test_other_frequencies_wait_for_permission(user, shared_data, tmp_path):
    folder = shared_data / HBT
    dummy = formats.read(folder / "dummy_open_D54.mdm")
    formats.write(dummy.select(np.arange(len(dummy)) != 20), tmp_path / "open.s2p")
    user.import_files(folder / "spar_vb.mdm", tmp_path / "open.s2p")
    wizard = start(user, user.window.menus.deembed)
    user.qtbot.keyClick(wizard.method_page.buttons["open"], Qt.Key.Key_Space)
    for _ in range(3):
        press(user, "Next")
    page = wizard.targets_page
    assert "frequencies that the dummies lack" in page.problem.text()
    assert not wizard.next_button.isEnabled()
    user.qtbot.keyClick(page.resample, Qt.Key.Key_Space)
    press(user, "Finish")
    assert user.window.analysis.view.datasets[0].meta["DEEMBEDDED"] == "open"
    user.window.menus.undo.trigger()
    assert not user.project.find("correction") + user.project.find("corrected")


def calibrate(user):
    for last in ("Cancel", "Finish"):
        wizard = start(user, user.window.menus.calibrate)
        user.click("Next", wizard)
        for picker in wizard.standards.pickers.values():
            if picker.measurement is None and picker.structure != "line":
                measure(user, picker)
        for step in ("Next", "Back", "Next", last):
            assert not user.project.find("correction")
            user.click(step, wizard)
            settle(user)


def error_from_bare(user, data):
    virtual, errors = user.window.control.virtual, []
    for points in data.curves():
        volts = {"gate": data["vg"][points][0], "drain": data["vd"][points][0]}
        errors.append(np.abs(data["s"][points] - virtual.bare_scattering(data["freq"][points], volts)))
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.slow
def test_both_wizards_recover_the_bare_transistor(user):
    window = user.window
    window.new_project()
    project = user.project
    calibrate(user)
    (calibration,) = project.find("correction")
    for last in ("Cancel", "Finish"):
        wizard = start(user, window.menus.deembed)
        press(user, "Next")
        for role in ("open", "short"):
            picker = wizard.dummies_page.pickers[role]
            assert (picker.measurement is None) == (last == "Cancel")
            if picker.measurement is None:
                measure(user, picker)
        for step in ("Next", "Next", "Back", "Back", "Back", "Next", "Next"):
            press(user, step)
        assert "nothing wrong" in wizard.check_page.verdict.text()
        pad = wizard.check_page.views[0].plot.series[0]
        assert np.median(pad.y) == pytest.approx(30e-15, rel=0.03)
        press(user, "Next")
        assert project.find("correction") == [calibration]
        press(user, last)

    views = []
    window.analysis.shown.connect(views.append)
    user.measure("s-parameters")
    raw = project.find("measurement")[-1].id
    calibrated, bare = (node.id for node in corrections.chain(project, raw))
    (shown,) = window.analysis.view.datasets
    assert shown == project.dataset(bare)
    assert all(data.meta["DEEMBEDDED"] for view in views for data in view.datasets if "vg" in data)
    assert window.analysis.extraction.attrs["inputs"] == [bare]
    assert user.result.values()["FT_PEAK"] > 1e9
    errors = [error_from_bare(user, project.dataset(each)) for each in (raw, calibrated, bare)]
    assert errors[0] > 0.5
    assert errors[1] > 0.05
    assert errors[2] < 5e-4

    window.set_up("s-standard")
    assert window.setup.form.texts()["correction"] == "off"
    user.measure("s-standard", structure="short")
    assert project.find("correction")[-1].attrs["roles"]["short"] == project.find("measurement")[-1].id
    assert 0 < np.abs(project.dataset(bare)["s"] - shown["s"]).max() < 0.05


def test_cancel_stops_the_sweep(open_window):
    user = open_window(time_scale=1.0)
    wizard = start(user, user.window.menus.deembed)
    press(user, "Next")
    user.fill(wizard.sources.sweep, bandwidth="10")
    user.click(wizard.dummies_page.pickers["open"].measure_button)
    user.wait(lambda: user.project.find("measurement"))
    press(user, "Cancel")
    assert [node.attrs["state"] for node in user.project.find("measurement")] == ["stopped"]
    assert not user.window.control.busy
    assert not user.project.find("correction")


def test_a_run_is_deembedded_while_it_is_measured(user, monkeypatch):
    wizard = start(user, user.window.menus.deembed)
    user.qtbot.keyClick(wizard.method_page.buttons["open"], Qt.Key.Key_Space)
    press(user, "Next")
    user.fill(wizard.sources.sweep, points="21")
    measure(user, wizard.dummies_page.pickers["open"])
    for step in ("Next", "Next", "Finish"):
        press(user, step)
    seen, append = threading.Event(), user.project.append_block

    def append_and_wait(measurement, block):
        append(measurement, block)
        seen.wait(60)

    monkeypatch.setattr(user.project, "append_block", append_and_wait)
    user.window.set_up("s-parameters")
    user.answers.append("Use these settings")
    user.click("Run")
    try:
        user.wait(lambda: any("vg" in data for data in user.window.analysis.view.datasets))
        (first,) = user.window.analysis.view.datasets
    finally:
        seen.set()
    assert (len(first), first.meta["DEEMBEDDED"]) == (21, "open")
    user.settle()
    (whole,) = user.window.analysis.view.datasets
    assert (len(whole.curves()), whole.meta["DEEMBEDDED"]) == (8, "open")
