import math
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import Qt

from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import circular_map, example_plan
from workbench.work.wafer.run import run_wafer


def _turn(user, title):
    tabs = user.window.compare.tabs
    number = next(k for k in range(tabs.count()) if tabs.tabText(k) == title)
    user.qtbot.mouseClick(tabs, Qt.MouseButton.LeftButton, pos=tabs.tabRect(number).center())
    user.settle()


@pytest.mark.slow
def test_a_folder_of_real_files_gives_a_table_a_histogram_and_outliers_in_two_clicks(user, shared_data):
    user.window.files.open_paths([shared_data / "keithley4200-nmos"])
    user.settle()
    user.click(user.window.files.preview.import_button)
    user.settle()
    user.click("Extract for each device: MOS")
    user.settle()
    view = user.window.compare
    pages = view.statistics
    assert all(part.isVisible() for part in (view.table, pages.histogram, pages.findings))
    assert len(view.table.shown.rows) == 48
    lists = {finding.topic: finding.below for finding in pages.findings.findings}
    counted = pages.histogram.plot.series[0].y.sum() / 2
    assert counted > 24 and counted + len(lists["Left out"]) == len(user.project.find("device"))
    line = pages.findings.findItems("Outliers", Qt.MatchFlag.MatchStartsWith)[0].child(0)
    at = pages.findings.visualItemRect(line).center()
    user.qtbot.mouseClick(pages.findings.viewport(), Qt.MouseButton.LeftButton, pos=at)
    user.settle()
    assert [row.extraction for row in view.table.chosen] == [lists["Outliers"][0].node]
    _turn(user, "Corners")
    assert "need a card" in view.corners.state.text()


def test_files_swept_to_different_voltages_are_brought_to_one_bias_and_given_limits(user, tmp_path, monkeypatch):
    (folder := tmp_path / "lot").mkdir()
    for name, top, gain in (("a", 2, 1e-4), ("b", 2, 2e-4), ("c", 3, 3e-4)):
        gates = [step / 10 for step in range(10 * top + 1)]
        rows = (f"{vg},{vd},{gain * min(vd, 1) * max(vg - 0.5, 0) + 1e-12}" for vd in (0.05, top) for vg in gates)
        (folder / f"{name}.csv").write_text("# TYPE = n\nvg,vd,id\n" + "\n".join(rows) + "\n")
    (folder / "summary.csv").write_text("chip,vth\n1,0.5\n2,0.6\n")
    user.window.files.open_paths([folder])
    user.settle()
    assert "summary.csv" in user.window.files.preview.summary.text()
    user.click(user.window.files.preview.import_button)
    user.settle()
    assert len(user.project.find("device")) == 3
    user.window.comparison.extract_each("mos-dc")
    user.settle()
    view = user.window.compare
    _turn(user, "Histogram")
    view.parameter.choose("RON")
    view.parameter.activated.emit(0)
    assert "RON mixes biases: 2 at Vgs = 2 V; 1 at Vgs = 3 V." in view.state.text()
    for button, typed in ((view.settings, {"vg_on": 2}), (view.limits, {"high": "5k"})):
        monkeypatch.setattr("workbench.ui.common.dialogs.ask_settings", lambda *asked, t=typed: asked[-1].kind.parse(t))
        user.click(button)
        user.settle()
    assert "mixes" not in view.state.text()
    user.wait(lambda: any("2 of 3" in each.text for each in view.statistics.findings.findings))
    user.project.undo()
    user.wait(lambda: all(each.topic != "Yield" for each in view.statistics.findings.findings))


def _click_die(user, die):
    wafer = user.window.compare.statistics.map
    user.qtbot.mouseClick(wafer, Qt.MouseButton.LeftButton, pos=wafer.cell(die).center().toPoint())
    user.settle()


def _run(user, plan, dead, attend=None):
    with VirtualBench() as virtual:
        truth = virtual.load_wafer(plan, dead=dead)
        outcome = run_wafer(user.project, plan, virtual.wafer_bench, None, attend)
    assert outcome.state == "done", outcome.message
    return outcome.wafer, truth


def _plan(**changes):
    plan = example_plan()
    quick = (replace(plan.tests[0], settings={"step": 0.05}),)
    return replace(plan, devices=plan.devices[:1], tests=quick, **changes)


@pytest.mark.slow
def test_the_map_follows_a_run_and_shows_the_trend_and_the_dead_devices(user):
    plan, view, waiting = _plan(), user.window.compare, []
    pages = view.statistics

    def attend(event):
        if event.kind == "started":
            user.window.session.select([event.wafer])
        elif event.kind == "device" and event.die == plan.map.dies[9]:
            user.wait(lambda: sum(die.look != "waiting" for die in pages.map.sheet.dies) == 10)
            waiting.extend(pages.map.key)

    _, truth = _run(user, plan, 3, attend)
    assert f"not yet measured ({len(plan.map.dies) - 10})" in waiting
    user.wait(lambda: all(die.look != "waiting" for die in pages.map.sheet.dies))
    user.pick(view.parameter, "VTH")
    user.settle()
    dies = dict(zip(plan.map.dies, pages.map.sheet.dies, strict=True))
    assert {place for place, die in dies.items() if die.look == "dead"} == {place for place, _ in truth.dead}
    assert "dead or no contact (3)" in pages.map.key
    alive = [die for die in dies.values() if math.isfinite(die.value)]
    shades = [pages.map.sheet.fraction(die.value) for die in alive]
    assert np.corrcoef([die.x**2 + die.y**2 for die in alive], shades)[0, 1] > 0.5

    _click_die(user, alive[20])
    assert user.window.session.selection == [alive[20].node]
    assert pages.map.isVisible() and pages.curves.plot.isVisible() and pages.curves.plot.plot is user.result.plots[0]
    _click_die(user, next(die for die in dies.values() if die.look == "dead"))
    assert pages.map.isVisible() and pages.curves.note.isVisible()
    _turn(user, "Histogram")
    assert sum("limit" in series.label for series in pages.histogram.plot.series) == 2
    _turn(user, "Scatter")
    assert user.window.size().toTuple() == (1366, 768)
    assert len(pages.scatter.plot.series[0].x) == len(view.table.shown.rows) == len(alive)


@pytest.mark.slow
def test_cards_are_fitted_to_a_wafer_and_their_corners_exported(user, tmp_path):
    wafer, _ = _run(user, _plan(map=circular_map(0.07, 0.015), contact_check=False), 0)
    user.window.session.select([wafer])
    user.settle()
    user.click("Re-extract all")
    user.settle()
    assert user.window.statusBar().currentMessage() == "Re-extracted 9 of 9."
    _turn(user, "Corners")
    page = user.window.compare.corners
    next(action for action in page.fit.menu().actions() if action.data() == "mos1").trigger()
    user.settle()
    page.sigma.setValue(2)
    user.settle()
    assert page.corners, page.state.text() + user.banner
    assert page.corners.fast.sigmas == pytest.approx(2, abs=0.1) and page.plot.isVisible()
    text = user.export_card(tmp_path / "corners.lib", "n1", "Export library")
    assert ".lib slow" in text and text.count(".model n1 nmos") == 3
