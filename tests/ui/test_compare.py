import csv
import threading

import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtWidgets import QApplication

from tests.document.junctions import add_broken, fill_die
from workbench.work import pool

LEFT = Qt.MouseButton.LeftButton


def _select_die(user):
    die, _ = fill_die(user.project)
    add_broken(user.project, die)
    user.window.session.select([die])
    user.settle()


@pytest.fixture
def view(user):
    _select_die(user)
    user.click("Extract for each device: Junction")
    user.settle()
    return user.window.compare


def _sort(user, table, title):
    header, section = table.horizontalHeader(), table.titles.index(title)
    table.reveal(title)
    user.qtbot.mouseClick(header.viewport(), LEFT, pos=QPoint(header.sectionViewportPosition(section) + 15, 5))
    return [row.device.name for row in table.shown.rows]


def test_the_table_sorts_by_number_and_exports_what_it_shows(user, view, tmp_path):
    assert view.isVisible() and "6 of 7" in view.state.text() and "Broken at 27 °C: " in view.state.text()
    assert _sort(user, view.table, "L") == ["D3", "D3", "Broken", "=D2", "=D2", "D10", "D10"]
    _sort(user, view.table, "CJ0")
    assert _sort(user, view.table, "CJ0") == ["D10", "D10", "=D2", "=D2", "D3", "D3", "Broken"]
    user.pick(view.only, "125 °C")
    user.answers.append(tmp_path / "t.csv")
    view.export_table.trigger()
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert [row["device"] for row in rows] == ["D10", "'=D2", "D3"]
    user.click("Copy", view)
    assert list(csv.DictReader(QApplication.clipboard().text().splitlines(), delimiter="\t")) == rows


def test_a_row_or_a_point_selects_its_extraction(user, view):
    rows, table, plot = view.table.shown.rows, view.table, view.plot
    user.qtbot.mouseClick(table.viewport(), LEFT, pos=table.visualRect(table.model().index(2, 0)).center())
    assert user.window.session.selection == [rows[2].extraction]
    user.settle()
    at = plot.box.mapViewToScene(QPointF(rows[1].facts["L"], rows[1].parameter("CJ0").value))
    user.qtbot.mouseClick(plot.canvas.viewport(), LEFT, pos=plot.canvas.mapFromScene(at))
    assert user.window.session.selection == [rows[1].extraction] == [row.extraction for row in table.chosen]
    user.window.session.select([rows[0].device.id])
    assert user.window.plots.isVisible()
    user.window.menus.compare.trigger()
    assert view.isVisible()


def test_it_follows_the_project(user, view):
    first = view.table.shown.rows[0]
    with user.project.edit("Change"):
        user.project.update(first.device.id, {"L": 2e-5})
        user.project.update(first.extraction, {"hold": {"M": 0.4}})
    user.settle()
    user.pick(view.parameter, "M")
    cold = view.plot.plot.series[0]
    assert (cold.x[-1], cold.y[-1], cold.unused.tolist()) == (2e-5, 0.4, [False, False, True])
    assert "hollow" in view.plot.legend.text()
    for _ in range(2):
        user.window.menus.undo.trigger()
    user.settle()
    assert not user.project.find("extraction") and "Nothing to compare" in view.state.text()


def test_stop_cancels_and_the_rest_can_be_computed(user, monkeypatch):
    _select_die(user)
    call, threads, gate = pool.call, [], threading.Event()

    def slow(*args, quick=False, **kwargs):
        if quick:
            return call(*args, quick=True, **kwargs)
        threads.append(threading.current_thread())
        if len(threads) == 2:
            gate.wait(60)
        return call(*args, **kwargs)

    monkeypatch.setattr(pool, "call", slow)
    user.click("Extract for each device: Junction")
    user.wait(lambda: len(threads) == 2)
    user.click("Stop")
    gate.set()
    user.settle()
    assert len(threads) == 2 and threading.main_thread() not in threads
    user.click("Compute the rest")
    user.settle()
    assert "6 of 7" in user.window.compare.state.text()
