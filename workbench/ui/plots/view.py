"""One plot on the screen: curves, the draggable fit window and the cursor."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QCoreApplication, QPointF, Qt, QTimer, Signal
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QGraphicsGridLayout, QSizePolicy, QWidget

from workbench.data import Array
from workbench.data.plot import Axis, Plot
from workbench.data.quantity import format_quantity
from workbench.ui.common.theme import Theme, theme
from workbench.ui.common.widgets import column
from workbench.ui.plots.axes import UnitAxis, to_position
from workbench.ui.plots.cells import cells
from workbench.ui.plots.charts import ChartGrid
from workbench.ui.plots.layers import Points, Style, extent, joined, merge, remove_item, thinned, with_guides
from workbench.ui.plots.legend import Legend

_CURSOR_REACH = 24  # pixels
_GRID_ALPHA = 36  # of 255


class PlotView(QWidget):
    """Draws one Plot. `window_moved` gives the fit window's settings, and whether the drag has ended."""

    window_moved = Signal(dict, bool)
    cursor_read = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.plot: Plot | None = None
        self.virtual = False
        self._layers: dict[Style, Array] = {}
        self._extent: Array | None = None
        self._theme: Theme | None = None
        self._lines: dict[Style, Any] = {}
        self._cells: tuple[Any, Array] | None = None
        self._zoomed = self._dragging = False
        self._axes = {side: UnitAxis(side) for side in ("bottom", "left")}
        self.canvas, self.box = _canvas(self._axes["left"], self._axes["bottom"])
        self.box.disableAutoRange()
        self._grid, self._radius = ChartGrid(self.box), 1.0
        self.box.sigRangeChangedManually.connect(self._user_zoomed)
        self._redraw_soon = QTimer(self, singleShot=True, interval=60)
        self._redraw_soon.timeout.connect(self._draw)
        self.region = pg.LinearRegionItem(swapMode="block")
        self.region.setZValue(-10)
        self.region.sigRegionChanged.connect(lambda: self._region_moved(False))
        self.region.sigRegionChangeFinished.connect(lambda: self._region_moved(True))
        self._ring = pg.ScatterPlotItem(size=13, brush=None)
        self._ring.setZValue(10)
        self.points = Points()
        self.points.setZValue(1)
        for item in (self.region, self.points, self._ring):
            self.box.addItem(item, ignoreBounds=True)
        self.canvas.scene().sigMouseMoved.connect(self._hovered)
        self.canvas.scene().sigMouseClicked.connect(lambda click: self.show_all() if click.double() else None)
        self.legend = Legend()
        self.setAutoFillBackground(True)
        self.setBackgroundRole(QPalette.ColorRole.Base)
        layout = column(self.legend, self.canvas)
        layout.setSpacing(0)
        layout.setStretch(1, 1)
        self.setLayout(layout)

    def show_plot(self, plot: Plot, virtual: bool = False) -> None:
        """Draw a plot with its legend. The user's zoom stays for as long as the axes do."""
        self.show_curves(plot)
        self.virtual = virtual
        self.legend.describe(plot, virtual)

    def show_curves(self, plot: Plot) -> None:
        """Draw a plot, but leave the legend as it is. Series that follow those on the screen are only appended."""
        before, self.plot = self.plot, plot
        if before is None or (before.title, before.x, before.y) != (plot.title, plot.x, plot.y):
            self._zoomed = self._dragging = False
            before = None
        if self._theme is not theme():
            self._take_colors()
            before = None
        if before is not None and plot.series[: len(before.series)] == before.series:
            self._layers = joined(self._layers, merge(replace(plot, series=plot.series[len(before.series) :])))
        else:
            self._layers = merge(plot)
            self._clear_ring()
        self._axes["bottom"].describe(_as_drawn(plot.x, (s.x for s in plot.series)))
        self._axes["left"].describe(_as_drawn(plot.y, (s.y for s in plot.series)))
        self._extent = extent(self._layers)
        self._show_chart(plot)
        self._show_cells(plot)
        if not (self._zoomed or self._dragging):
            self._frame()
        self._draw()
        self._place_window(plot)
        self.canvas.scene().prepareForPaint()  # left to the painting, the new scale would ask for a second one

    def paint_now(self) -> None:
        """Put what has changed on the screen at once, ahead of all events that are waiting."""
        QCoreApplication.sendPostedEvents(self.canvas.scene())  # the scene paints as it takes note of its changes

    def show_all(self) -> None:
        self._zoomed = False
        self._frame()
        self._draw()

    def _take_colors(self) -> None:
        self._theme = theme()
        self.canvas.setBackground(theme().base)
        fill = pg.mkColor(theme().accent)
        fill.setAlpha(16)
        self.region.setBrush(fill)
        self.region.setHoverBrush(fill)
        self.region.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        self.region.movable = False  # dragging between the edges pans the plot
        for edge in self.region.lines:
            edge.setPen(pg.mkPen(theme().accent, width=2))
            edge.setHoverPen(pg.mkPen(theme().accent, width=4))
            edge.setCursor(Qt.CursorShape.SizeHorCursor)
            edge.setToolTip("Drag to change the range that is fitted")

    def _show_chart(self, plot: Plot) -> None:
        round_ = plot.chart != "xy"
        radii = [np.hypot(*xy) for xy in self._layers.values()] if round_ else []
        self._radius = self._grid.show(plot.chart, max((r[np.isfinite(r)].max(initial=0) for r in radii), default=0))
        if round_ == self._axes["left"].isVisible():
            self.box.setAspectLocked(round_)
            for axis in self._axes.values():
                (axis.hide if round_ else axis.show)()

    def _show_cells(self, plot: Plot) -> None:
        if self._cells:
            remove_item(self.box, self._cells[0])
        self._cells = cells(plot) if plot.z else None
        if self._cells:
            self.box.addItem(self._cells[0], ignoreBounds=True)

    def _frame(self) -> None:
        if self.plot is not None and self.plot.chart != "xy":
            self.box.setRange(xRange=(-self._radius, self._radius), yRange=(-self._radius, self._radius), padding=0.01)
        elif (limits := self._cells[1] if self._cells else self._extent) is not None:
            limits = with_guides(limits, self.plot).copy() if self.plot else limits.copy()
            for ends in limits:
                if np.ptp(ends) <= 1e-9 * abs(ends[0]):
                    ends += np.array([-1, 1]) * (abs(ends[0]) * 0.05 or 1)
            self.box.setRange(xRange=limits[0].tolist(), yRange=limits[1].tolist(), padding=0.04)

    def _user_zoomed(self) -> None:
        self._zoomed = True
        self._redraw_soon.start()

    def _draw(self) -> None:
        for style in self._lines.keys() - self._layers.keys():
            remove_item(self.box, self._lines.pop(style))
        view = np.array(self.box.viewRange())
        layers = thinned(self._layers, view)
        self.points.set_layers({s.make_marker(self._size_of(s)): xy for s, xy in layers.items() if not s.is_line})
        for style, (x, y) in (each for each in layers.items() if each[0].is_line):
            if style not in self._lines:
                self._lines[style] = style.make_line()
                self.box.addItem(self._lines[style], ignoreBounds=True)
            # Qt is slow to clip lines that end far off the screen.
            y = np.clip(y, *(view[1] + np.array([-20, 20]) * np.ptp(view[1])))
            if not np.array_equal(self._lines[style].getData(), (x, y), equal_nan=True):
                self._lines[style].setData(x=x, y=y, connect="finite")

    def _size_of(self, style: Style) -> float | None:
        """Return the size of a style's points in pixels, or None for the usual size."""
        return None

    def _place_window(self, plot: Plot) -> None:
        self.region.setVisible(plot.window is not None)
        if plot.window is None or self._dragging:
            return
        ends = to_position(np.array([plot.window.low, plot.window.high]), plot.x.log)
        if (limits := self._extent) is not None:
            ends = np.clip(np.where(np.isnan(ends), limits[0], ends), *limits[0])
        self.region.blockSignals(True)
        for values in ((-1e300, 1e300), np.nan_to_num(ends).tolist()):  # widen first: an edge stops at the other
            self.region.setRegion(values)
        self.region.blockSignals(False)

    def _region_moved(self, finished: bool) -> None:
        self._dragging = not finished
        if self.plot is None or self.plot.window is None:
            return
        low, high = (float(f"{10**end if self.plot.x.log else end:.4g}") for end in self.region.getRegion())
        self.window_moved.emit({self.plot.window.low_key: low, self.plot.window.high_key: high}, finished)

    def _clear_ring(self) -> None:
        if len(self._ring.data):
            self._ring.clear()

    def _hovered(self, where: QPointF) -> None:
        self._clear_ring()
        inside = self.plot is not None and self.box.sceneBoundingRect().contains(where)
        self.cursor_read.emit(self.read_at(self.box.mapSceneToView(where)) if inside else "")

    def read_at(self, position: QPointF) -> str:
        """Ring the point nearest to a position, and describe it. With no point near, describe the position."""
        assert self.plot is not None
        plot, (width, height) = self.plot, self.box.viewPixelSize()
        x, y = (10 ** min(v, 300) if a.log else v for v, a in ((position.x(), plot.x), (position.y(), plot.y)))
        best, note = np.inf if plot.z else float(_CURSOR_REACH), ""
        for series in sorted(plot.series, key=lambda s: s.kind != "measured"):
            px, py = to_position(series.x, plot.x.log), to_position(series.y, plot.y.log)
            distance = np.nan_to_num(np.hypot((px - position.x()) / width, (py - position.y()) / height), nan=np.inf)
            distance += 0 if series.kind == "measured" else 3
            if distance.size and distance[k := int(distance.argmin())] < best:
                best, x, y = float(distance[k]), float(series.x[k]), float(series.y[k])
                flagged = series.flagged is not None and series.flagged[k]
                at = "" if plot.chart == "xy" or series.freq is None else format_quantity(series.freq[k], "Hz")
                words = (series.label or series.kind, at, series.note, "flagged" if flagged else "")
                note = f"   ({', '.join(filter(None, words))})"
                if plot.z and series.z is not None:
                    value = format_quantity(series.z[k], plot.z.unit, 5) if np.isfinite(series.z[k]) else "not known"
                    note = f"   {plot.z.label} = {value}"
                self._ring.setData([px[k]], [py[k]], pen=pg.mkPen(theme().text, width=1.5))
        if plot.chart != "xy":
            return _complex_reading(complex(x, y), plot.chart) + note
        values = (f"{axis.label} = {format_quantity(v, axis.unit, 5)}" for axis, v in ((plot.x, x), (plot.y, y)))
        return "   ".join(values) + note


def _canvas(left: UnitAxis, bottom: UnitAxis) -> tuple[Any, Any]:
    """Return a widget with these axes and a grid, and the box that holds its curves.

    pyqtgraph's PlotWidget would take three times as long to make, for menus and axes that are never shown.
    """
    canvas, box, frame = pg.GraphicsView(), pg.ViewBox(enableMenu=False), pg.GraphicsWidget()
    frame.setLayout(grid := QGraphicsGridLayout())
    grid.setContentsMargins(2, 6, 16, 4)
    grid.setSpacing(0)
    grid.addItem(box, 0, 1)
    for axis, cell in ((left, (0, 0)), (bottom, (1, 1))):
        grid.addItem(axis, *cell)
        axis.linkToView(box)
        axis.setGrid(_GRID_ALPHA)
        axis.setZValue(-1000)
    grid.setRowStretchFactor(0, 1)
    grid.setColumnStretchFactor(1, 1)
    canvas.setCentralItem(frame)
    canvas.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
    return canvas, box


def _complex_reading(value: complex, chart: str) -> str:
    text = f"{abs(value):.4g} ∠ {np.angle(value, deg=True):.1f}°"
    if chart == "smith" and value != 1:
        z = 50 * (1 + value) / (1 - value)
        text += f"   Z = {z.real:.4g} {'−' if z.imag < 0 else '+'} j{abs(z.imag):.4g} Ω"
    return text


def _as_drawn(axis: Axis, curves: Iterable[Array]) -> Axis:
    """Return the axis with bars round its label, if it is logarithmic and shows negative values."""
    folds = axis.log and "|" not in axis.label and any((values < 0).any() for values in curves)
    return replace(axis, label=f"|{axis.label}|") if folds else axis
