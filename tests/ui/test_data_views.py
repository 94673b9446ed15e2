import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

from workbench.data import Dataset, Flag
from workbench.document.filing import die_near


def transfer(points=21, gain=1e-3, name="a"):
    vg = np.linspace(0, 1, points)
    flags = (np.arange(points) == 1) * Flag.NOT_MEASURED
    return Dataset({"vg": vg, "id": gain * vg}, sweeps=("vg",), flags=flags, name=name)


def add(user, *datasets):
    user.window.new_project()
    device = user.project.add("device", "D", die_near(user.project, None))
    ids = [user.project.add_measurement(device, data) for data in datasets]
    user.window.session.select(ids)
    user.settle()
    return device, ids


def open_tab(user, title):
    bar = user.window.plots.tabs
    number = next(n for n in range(bar.count()) if bar.tabText(n) == title)
    assert bar.isTabVisible(number)
    user.qtbot.mouseClick(bar, Qt.MouseButton.LeftButton, pos=bar.tabRect(number).center())
    user.settle()


def test_derived_and_custom_plots_of_an_overlay(user):
    add(user, transfer(), transfer(60_000, 2e-3, "b"))
    open_tab(user, "gm")
    assert {s.label: s.y[-1] for s in user.drawn("measured")} == pytest.approx({"D: a": 1e-3, "D: b": 2e-3})
    open_tab(user, "Custom")
    picker = user.window.plots.picker
    user.pick(picker.horizontal, "Id")
    user.pick(picker.vertical, "gm/Id")
    user.settle()
    assert [(s.x[-1], round(s.y[-1], 6)) for s in user.drawn("measured")] == [(1e-3, 1), (2e-3, 1)]


def test_a_million_rows_as_a_table(user):
    add(user, transfer(1_000_001))
    open_tab(user, "Table")
    table = user.window.plots.table
    assert table.model.headings == ["Vg (V)", "Id (A)", "Flags"]
    assert table.model.index(1_000_000, 1).data() == "0.001"
    table.view.selectRow(1)
    user.click("Copy", table)
    user.settle()
    assert QApplication.clipboard().text() == "Vg (V)\tId (A)\tFlags\n1e-06\t1e-09\tnot measured\n"


def test_many_plots_fit_the_window_and_matrices_are_split(user):
    s = np.tile(np.arange(1, 17).reshape(4, 4) * (1 + 2j), (3, 1, 1))
    add(user, Dataset({"freq": [1e9, 2e9, 3e9], "s": s}, sweeps=("freq",)))
    area = user.window.plots
    assert max(area.tabs.tabRect(n).right() for n in range(area.tabs.count())) <= area.tabs.width()
    area.strip.menu.aboutToShow.emit()
    next(action for action in area.strip.menu.actions() if action.text() == "|S43|").trigger()
    assert user.drawn("measured")[0].y == pytest.approx(20 * np.log10(abs(s[0, 3, 2])))
    open_tab(user, "Table")
    model = area.table.model
    cells = {heading: model.index(0, n).data() for n, heading in enumerate(model.headings)}
    assert (cells["Re S12"], cells["Re S21"], cells["Im S21"]) == ("2", "5", "10")


def test_the_table_is_one_click_from_an_extraction(user):
    v = np.linspace(-5, 0, 21)
    data = Dataset({"v": v, "c": 1e-12 / np.sqrt(1 - v / 0.8)}, sweeps=("v",), meta={"TEMP": 27})
    device, ids = add(user, data)
    user.window.session.select([user.project.add_extraction(device, "junction-cv", ids)])
    user.settle()
    assert user.drawn("model")
    open_tab(user, "Table")
    assert user.window.plots.table.isVisible() and user.window.plots.table.model.rowCount() == 21
