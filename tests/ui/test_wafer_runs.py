"""A wafer run from the window, on the virtual bench."""

from dataclasses import replace

import pytest
from PySide6.QtCore import Qt

from workbench.document.project import Project
from workbench.measurement.wafer.plan import example_plan

DIES = ((0, 0), (1, 0), (1, 1), (0, 1))


def planned(user, dies=DIES, by_hand=True):
    """The wafer's page, with one device on each of a few dies."""
    user.click(user.window.start_page.tiles["wafer"])
    page, plan = user.window.wafer.page, example_plan()
    page.editor.set_plan(replace(plan, map=replace(plan.map, dies=dies), devices=plan.devices[:1]))
    page.by_hand.setChecked(by_hand)
    return page


def press(user, key):
    user.wait(user.window.isActiveWindow)
    user.qtbot.keyClick(user.window, key)


def asked(user, words):
    view = user.window.wafer.page.view
    user.wait(lambda: (view.instruction.isVisible() and words in view.instruction.text()) or user.banner)
    assert not user.banner, user.banner


def verdicts(project):
    return {
        (die.attrs["column"], die.attrs["row"]): visit["status"]
        for die in project.find("die")
        for device in project.children(die.id)
        for visit in device.attrs.get("visits", {}).values()
    }


def test_a_manual_prober_is_told_where_to_go_and_a_skipped_device_is_marked(user):
    page, window = planned(user, DIES[:3]), user.window
    press(user, Qt.Key.Key_F5)
    asked(user, "die (0, 0)")
    assert not (page.editor.head.isEnabled() or window.menus.run.isEnabled() or user.project.find("measurement"))
    user.click(page.view.skip)
    asked(user, "die (1, 0)")
    assert "33 %" in page.view.left.text() and "left" in page.view.left.text()
    user.click("Back to the plots")
    press(user, Qt.Key.Key_Space)
    assert page.sitting.buttons.asking  # an instruction that is out of sight cannot be confirmed
    window.menus.wafer.trigger()
    user.click(page.view.pause)
    press(user, Qt.Key.Key_Space)
    asked(user, "Paused")
    press(user, Qt.Key.Key_Return)
    asked(user, "go to die")
    press(user, Qt.Key.Key_Escape)
    user.settle()
    assert "Stopped." in page.view.note.text() and page.editor.head.isEnabled()
    assert window.control.states["hp4155"] == "Outputs off"
    skipped = user.project.find("device")[0]
    window.session.select([skipped.id])
    assert window.tree.rows[skipped.id].text(0) == "short (skipped)"
    assert skipped.attrs["excluded"]["message"] in window.tree.rows[skipped.id].toolTip(0)
    assert "Excluded: short" in window.tree.rows[skipped.parent].toolTip(0)


@pytest.mark.slow
def test_a_window_closed_midway_offers_to_resume_and_measures_nothing_twice(open_window, tmp_path):
    user, path = open_window(), tmp_path / "lot.pwb"
    page = planned(user)
    user.project.save_as(path)
    press(user, Qt.Key.Key_F5)
    for die in DIES[:2]:
        asked(user, f"die {die}")
        press(user, Qt.Key.Key_Space)
    asked(user, f"die {DIES[2]}")
    user.window.close()
    user.wait(lambda: not user.window.isVisible())
    with Project.open(path) as project:
        before, earlier = verdicts(project), {node.id for node in project.find("measurement")}
    assert set(before) == set(DIES[:2])

    user = open_window()
    user.window.files.open_project(path)
    user.settle()
    assert "2 of 4 devices" in user.window.wafer.offer.text.text()
    user.click("Resume")
    page = user.window.wafer.page
    user.wait(lambda: page.live.map.key and "not yet measured (2)" in page.live.map.key)
    press(user, Qt.Key.Key_F5)
    user.wait(lambda: not page.running)
    after = verdicts(user.project)
    assert set(after) == set(DIES) and before.items() <= after.items() and not user.banner
    measured = user.project.find("measurement")
    assert earlier <= {node.id for node in measured}
    assert len(measured) == sum(status in ("passed", "outside") for status in after.values())


@pytest.mark.slow
def test_the_map_marks_dead_devices_and_a_click_shows_a_die(user):
    page = planned(user, tuple((column, line) for column in range(3) for line in range(2)), by_hand=False)
    press(user, Qt.Key.Key_F5)
    user.wait(lambda: not page.running)
    wafer_map = page.live.map
    user.wait(lambda: all(die.look != "waiting" for die in wafer_map.sheet.dies))
    dead = {die for die, status in verdicts(user.project).items() if status == "dead"}
    shown = dict(zip(page.editor.plan.map.dies, wafer_map.sheet.dies, strict=True))
    assert dead and {die for die in shown if shown[die].look == "dead"} == dead
    die = next(die for die in shown if die not in dead)
    result = user.project.result(user.project.find("extraction", shown[die].node)[0].id)
    assert shown[die].value == result.values()["VTH"]
    user.qtbot.mouseClick(wafer_map, Qt.MouseButton.LeftButton, pos=wafer_map.cell(shown[die]).center().toPoint())
    user.wait(lambda: page.live.title.text() == f"short on die {die}")
    assert page.live.plot.plot.series and page.view.again.isVisible()
    setup = user.project.find("measurement")[0].attrs["setup"]
    assert setup["pins"] == page.editor.plan.devices[0].pins
    assert [user.window.control.states[each["model"]] for each in setup["station"]] == ["Separated", "All open"]
    user.click("Statistics")
    assert user.window.compare.isVisible() and user.window.docks.results.isVisible()


@pytest.mark.slow
def test_a_prober_of_ones_own_moves_only_after_a_question(user, monkeypatch, tmp_path):
    page, control = planned(user, DIES[:1]), user.window.control
    control.virtual.load_wafer(page.editor.plan, dead=0)
    monkeypatch.setattr("workbench.ui.bench.control.load_bench", lambda path: control.virtual.wafer_bench)
    control.use(tmp_path / "bench.toml")
    user.answers += ["Cancel", "Start"]
    press(user, Qt.Key.Key_F5)
    assert not control.busy and not control.traffic and not page.by_hand.isVisible()
    press(user, Qt.Key.Key_F5)
    user.settle()
    assert verdicts(user.project) == {(0, 0): "passed"} and not control.virtual.station.violations


@pytest.mark.slow
def test_retry_goes_back_a_device_and_outputs_off_ends_the_run(user):
    page = planned(user)
    press(user, Qt.Key.Key_F5)
    asked(user, "die (0, 0)")
    user.click(page.view.skip)
    asked(user, "die (1, 0)")
    user.click(page.view.retry)
    asked(user, "die (0, 0)")
    press(user, Qt.Key.Key_Space)
    asked(user, "die (1, 0)")
    user.window.menus.off.trigger()
    user.settle()
    assert not page.running and not user.alarms and not page.view.instruction.isVisible()
    assert verdicts(user.project).keys() == {(0, 0)} and verdicts(user.project)[0, 0] != "skipped"
    assert set(user.window.control.states.values()) == {"Outputs off"}
