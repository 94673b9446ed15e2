"""What keeps the window quick, checked without a clock."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtGui import QColor

from workbench.data import Dataset
from workbench.data.plot import Axis, Plot, Series
from workbench.ui.common.theme import theme
from workbench.ui.plots.view import PlotView
from workbench.ui.results import analysis

X = np.linspace(0, 1, 500)
START = """
import gc, sys
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from workbench.ui.app import make_window
from workbench.work import pool
app = QApplication([])
window = make_window(app)
window.show()
print(*sys.modules, len(pool.worker_ids()))
while window.findChild(QTimer, "loading").isActive():
    app.processEvents()
print(*sys.modules)
print(window.session.is_open, len(window.plots.views), sys.getswitchinterval(), gc.isenabled(), gc.get_freeze_count())
print(len(pool.worker_ids()))
window.quit_now()
"""


@pytest.mark.slow
def test_the_start_page_shows_before_the_heavy_libraries_load():
    done = subprocess.run([sys.executable, "-c", START], capture_output=True, text=True, check=True, timeout=300)
    at_start, later, state, workers = map(str.split, done.stdout.splitlines())
    assert not {"pyqtgraph", "scipy", "skrf", "pyvisa", "quantiphy", "instruments.emulators"} & set(at_start)
    assert {"pyqtgraph", "pyvisa", "workbench.ui.wafer.page"} <= set(later)
    assert "scipy.optimize" not in later  # fits run in the workers
    assert (at_start[-1], workers) == ("0", ["2"])
    assert state == ["False", "1", "0.005", "True", "0"]  # the interpreter is as it comes
    assert "Traceback" not in done.stderr


def test_help_describes_every_command_without_loading_it():
    script = "import sys; from workbench.cli.main import main; main(['--help']); print(*sys.modules)"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "Run a measurement routine." in said
    assert not {"numpy", "pydantic", "PySide6"} & set(said.split())


@pytest.fixture
def view(qtbot):
    qtbot.addWidget(view := PlotView())
    view.resize(600, 400)
    return view


def plot_of(*series):
    return Plot("", Axis("x"), Axis("y"), series)


def test_200_curves_add_no_drawing_items_and_a_redraw_keeps_those_it_has(view):
    line = Series(X, X, kind="model")
    view.show_plot(plot_of(Series(X, X), line))
    items = view.box.allChildren()
    view.show_plot(plot_of(*(Series(X, X + n / 200, color=n, marker=n // 8) for n in range(200)), replace(line, y=-X)))
    assert view.box.allChildren() == items
    assert 1000 < sum(xy.shape[1] for xy in view.points.layers.values()) <= 15_000


def test_a_point_is_painted_where_it_lies_also_after_a_zoom(view, qtbot):
    view.show_plot(plot_of(Series(np.array([0, 0.33, 1]), np.array([0, 0.77, 1]))))
    view.show()
    qtbot.waitExposed(view)
    for ends in ((0, 1), (0.3, 0.9)):
        view.box.setRange(xRange=ends, yRange=ends)
        image = view.canvas.grab().toImage()
        at = view.canvas.mapFromScene(view.box.mapViewToScene(QPointF(0.33, 0.77)))
        assert abs(image.pixelColor(at).hue() - QColor(theme().curve(0)).hue()) < 5
        assert image.pixelColor(at).saturation() > 100 > image.pixelColor(at.x() + 8, at.y()).saturation()


def test_the_frame_holds_a_guide_line_unless_that_would_squeeze_the_points(view):
    near, far = (Series(np.array([0, end]), np.array([0, 1]), kind="guide") for end in (1.6, -30))
    view.show_plot(plot_of(Series(X, X), near, far))
    low, high = view.box.viewRange()[0]
    assert -0.1 < low < 0 and 1.6 < high < 1.7


def test_an_overlay_says_when_it_leaves_measurements_out(user, monkeypatch):
    monkeypatch.setattr(analysis, "_MOST_OVERLAID", 2)
    device = user.project.add("device", "D", None)
    for _ in range(3):
        user.project.add_measurement(device, Dataset({"v": X, "i": X}, sweeps=("v",)))
    user.window.session.select([device])
    user.settle()
    assert "first 2 of 3 measurements" in user.window.results.state.text()


def test_the_tree_reads_sizes_only_for_the_devices_in_view(user, monkeypatch):
    project, tree, read = user.project, user.window.tree, set()
    data = Dataset({"v": X, "i": X}, sweeps=("v",), meta={"W": 1e-5, "L": 2e-6})
    with project.edit("Fill"):
        devices = [project.add("device", f"D{number}", None) for number in range(200)]
        files = [project.add_measurement(device, data) for device in devices]
    user.settle()
    facts = project.facts
    monkeypatch.setattr(project, "facts", lambda node: read.add(node) or facts(node))
    tree.rebuild()
    tree.grab()
    assert files[0] in read and files[-1] not in read
    assert tree.size_of(devices[-1]) == "10/2  "
    assert tree.size_of(files[0]) == ""
