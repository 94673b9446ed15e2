"""The plan editor, worked through its widgets."""

from dataclasses import replace

import pytest
from PySide6.QtCore import Qt

from workbench.measurement.wafer.plan import Limit, WaferMap, example_plan, load_plan, save_plan


@pytest.fixture
def editor(user):
    user.click(user.window.start_page.tiles["wafer"])
    return user.window.wafer.page.editor


def pick(opener, text):
    opener.menu().aboutToShow.emit()
    next(action for action in opener.menu().actions() if action.text() == text).trigger()


def test_a_plan_is_edited_on_every_page_and_saved(user, editor, tmp_path):
    assert editor.finished_plan() == example_plan(cards=True)
    assert not user.window.docks.setup.isVisible()
    dies, left = editor.head.map, Qt.MouseButton.LeftButton
    user.click("None")
    user.qtbot.mousePress(dies, left, pos=dies.cell((0, 1)).center().toPoint())
    user.qtbot.mouseMove(dies, dies.cell((1, 0)).center().toPoint())
    user.qtbot.mouseRelease(dies, left, pos=dies.cell((1, 0)).center().toPoint())
    user.qtbot.mouseClick(dies, left, pos=dies.cell((1, 0)).center().toPoint())
    user.fill(editor.head.form, name="Lot 7", temperatures="25; 85")

    editor.tabs.setCurrentWidget(editor.tests)
    user.fill(editor.tests.form, stop="1,5")
    pick(editor.tests.devices, "short")
    editor.devices.cell(0, "name").setText("narrow")
    editor.devices.cell(0, "W").setText("2u")
    assert editor.devices.cell(0, "W").text() == "2 µm"
    editor.tabs.setCurrentWidget(editor.limits)
    user.click("Remove")
    user.click("Remove")
    pick(editor.limits.add, "VTH")
    user.fill(editor.limits.form, high="700 mV")

    user.answers.append(tmp_path / "plan.toml")
    user.click("Save plan")
    plan = load_plan(tmp_path / "plan.toml")
    assert (plan.name, plan.temperatures, plan.map.dies) == ("Lot 7", (25, 85), ((1, 1), (0, 1), (0, 0)))
    assert plan.devices[0].device.W == 2e-6
    assert (plan.tests[0].devices, plan.tests[0].resolved()["stop"]) == (("narrow",), 1.5)
    assert plan.limits == (Limit("VTH", high=0.7),)
    assert "6 measurements" in editor.verdict.text()
    user.click("Back to the plots")
    assert user.window.docks.setup.isVisible()


def test_mistakes_are_explained_in_place_and_nothing_runs(user, editor):
    editor.devices.cell(1, "gate").setText("three")
    user.window.menus.run.trigger()
    assert editor.tabs.currentWidget() is editor.devices
    assert "Line 2, Gate pin: must be a whole number" in editor.devices.problem.text()
    editor.devices.cell(1, "gate").setText("5")

    editor.tabs.setCurrentWidget(editor.tests)
    user.fill(editor.tests.form, stop="9 V")
    pick(editor.tests.add, editor.tests.title(editor.tests.current))
    editor.tests.list.setCurrentRow(0)
    user.window.menus.run.trigger()
    assert editor.tests.form.fields["stop"].text() == "9 V"
    assert "3.6 V" in editor.tests.problem.text() + editor.tests.form.problem.text()
    assert user.banner.startswith("Nothing was switched on or moved. Steps:")
    user.click("Remove")

    editor.tabs.setCurrentWidget(editor.limits)
    user.fill(editor.limits.form, low="5 V")
    assert editor.limits.form.problem.text() == "Must be above the lowest"
    user.answers.append("Cancel")
    user.window.close()
    assert user.window.isVisible() and not user.project.children(None)


def test_a_plan_and_a_table_of_devices_are_opened(user, editor, tmp_path):
    plan = replace(example_plan(), name="Corner", map=WaferMap(0.1, 0.02, 0.02, ((3, 3), (0, 0), (3, 0))))
    save_plan(plan, tmp_path / "plan.toml")
    (tmp_path / "bad.toml").write_text("name = ")
    (tmp_path / "devices.csv").write_text("Name,Kind,W (um),L (um)\nN1,NMOS,4,1\nP1,PMOS,8,1\n")
    user.answers += [[tmp_path / "plan.toml"], [tmp_path / "bad.toml"], [tmp_path / "devices.csv"]]
    user.click("Open plan")
    user.click("Open plan")
    assert "not valid TOML" in user.banner
    assert editor.finished_plan() == plan
    editor.tabs.setCurrentWidget(editor.devices)
    user.click("Import a table")
    assert [(d.name, d.device.TYPE, d.device.W) for d in editor.devices.devices()] == [
        ("N1", "n", 4e-6),
        ("P1", "p", 8e-6),
    ]
    user.answers.append("Discard")
    user.click("Example")
    assert editor.finished_plan() == example_plan(cards=True)
