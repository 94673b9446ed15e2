import csv
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtGui import QColor, QImage

from workbench.data.plot import Axis, Plot, Series
from workbench.ui.common.theme import theme
from workbench.ui.plots.export import export_plot
from workbench.ui.plots.layers import extent, merge, thinned
from workbench.ui.plots.view import PlotView

X = np.linspace(0, 1, 11)
Y = -1e-9 * 10 ** (4 * X)
PLOT = Plot(
    "Id",
    Axis("Vg", "V"),
    Axis("Id", "A", log=True),
    (Series(X, Y, "=a<b", flagged=X > 0.85), Series(X, Y, kind="model")),
)


@pytest.fixture
def view(qtbot):
    qtbot.addWidget(view := PlotView())
    view.resize(600, 400)
    view.show_plot(PLOT, virtual=True)
    view.show()
    qtbot.waitExposed(view)
    return view


def test_flagged_points_are_drawn_apart():
    assert {style.kind: xy.shape[1] for style, xy in merge(PLOT).items()} == {"flagged": 2, "measured": 9, "model": 12}


def test_the_cursor_reads_the_signed_value_of_the_nearest_point(view):
    assert view.read_at(QPointF(0.501, -7.01)).startswith("Vg = 500 mV   Id = -100 nA")
    assert "flagged" in view.read_at(QPointF(1, -5))
    assert view._axes["left"].labelText == "|Id| (A)"


def test_thinning_keeps_an_outlier():
    x = np.linspace(0, 1, 100_000)
    y = np.where(np.arange(x.size) == 4321, 5.0, np.sin(9 * x))
    layers = merge(Plot("", Axis("x"), Axis("y"), (Series(x, y),)))
    (points,) = thinned(layers, extent(layers)).values()
    assert 200 < points.shape[1] <= 4000
    assert points[1].max() == 5


def test_exports(view, tmp_path):
    for ending in ("png", "svg", "csv"):
        export_plot(view, tmp_path / f"plot.{ending}")
    image = QImage(str(tmp_path / "plot.png"))
    assert (image.width(), image.height()) == (1200, 800)
    assert any(image.pixelColor(600, y) == QColor(theme().curve(0)) for y in range(800))
    words = " ".join(ET.parse(tmp_path / "plot.svg").getroot().itertext())
    assert "Vg (V)" in words and "Virtual" in words
    mark, header, *rows = csv.reader((tmp_path / "plot.csv").read_text().splitlines())
    assert "VIRTUAL" in mark[0] and header[3:5] == ["Vg (V)", "Id (A)"]
    assert rows[0][1] == "'=a<b"
    assert [float(row[4]) for row in rows[:11]] == Y.tolist()


def test_a_map_reads_and_exports_its_values(view, tmp_path):
    x, y = (grid.ravel() for grid in np.meshgrid([0.5, 0.6, 0.8], [1.0, 2.0]))
    z = np.where(x * y > 1.5, np.nan, 1e10 * x * y)
    view.show_plot(Plot("fT", Axis("Vg", "V"), Axis("Vd", "V"), (Series(x, y, z=z),), z=Axis("fT", "Hz")))
    assert view.read_at(QPointF(0.62, 1.9)) == "Vg = 600 mV   Vd = 2 V   fT = 12 GHz"
    assert view.read_at(QPointF(0.8, 2)).endswith("not known")
    assert "5 GHz" in view.legend.text() and "12 GHz" in view.legend.text()
    export_plot(view, tmp_path / "map.csv")
    assert "0.6,2.0,12000000000.0" in (tmp_path / "map.csv").read_text()
