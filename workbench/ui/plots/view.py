"""One plot on the screen: curves as the user has chosen to see them, the draggable fit window and the cursor."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QCoreApplication, QPointF, Qt, QTimer, Signal
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QGraphicsGridLayout, QSizePolicy, QWidget

from workbench.data import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.ui.common.theme import Theme, theme
from workbench.ui.common.widgets import column, label, say
from workbench.ui.plots.axes import UnitAxis, to_position
from workbench.ui.plots.cells import cells
from workbench.ui.plots.charts import ChartGrid
from workbench.ui.plots.choices import Choices, choices_for
from workbench.ui.plots.layers import Points, Style, extent, joined, merge, remove_item, thinned, with_guides
from workbench.ui.plots.legend import Legend
from workbench.ui.plots.marks import Marks, Trace, difference_text, traces_of

_CURSOR_REACH = 24  # pixels
_GRID_ALPHA = 36  # of 255


class PlotView(QWidget):
    """Draws one Plot by its `choices`. `window_moved` gives the fit window's settings, and whether the drag has ended.

    `shown` is the plot with its references and without its hidden curves. `second` is drawn against the right axis.
    """

    window_moved = Signal(dict, bool)
    cursor_read = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.plot: Plot | None = None
        self.shown: Plot | None = None
        self.second: Plot | None = None
        self._given_second: Plot | None = None
        self.choices = Choices()
        self.virtual = False
        self._references: list[Series] = []
        self._second_layers: dict[Style, Array] = {}
        self._placement = (1.0, 0.0)
        self._traces: list[Trace] | None = None
        self._right: UnitAxis | None = None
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
        self.legend, self.marks, self.readings = Legend(), Marks(self.box, self.nearest), label(wrap=False)
        self.readings.setContentsMargins(10, 0, 10, 4)
        self.readings.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.readings.hide()
        self.marks.on_drawn = lambda text: say(self.readings, text)
        self.setAutoFillBackground(True)
        self.setBackgroundRole(QPalette.ColorRole.Base)
        layout = column(self.legend, self.canvas, self.readings)
        layout.setSpacing(0)
        layout.setStretch(1, 1)
        self.setLayout(layout)

    def show_plot(self, plot: Plot, virtual: bool = False, second: Plot | None = None) -> None:
        """Draw a plot with its legend. The user's zoom stays for as long as the axes do."""
        self.show_curves(plot, second)
        self.virtual = virtual
        assert self.shown is not None
        both = replace(self.shown, series=self.shown.series + (self.second.series if self.second else ()))
        self.legend.describe(both, virtual, len({s.label for s in plot.series} & set(self.choices.hidden)))

    def copy_view(self, other: "PlotView") -> None:
        """Show what another view shows, as it is zoomed, but without the fit window."""
        assert other.plot is not None
        self.show_plot(replace(other.plot, window=None), other.virtual, other._given_second)
        if other._zoomed:
            self._zoomed, self._placement, self._traces = True, other._placement, None
            self.box.setRange(None, *other.box.viewRange(), padding=0)
            self._draw()

    def enlarge(self, points: int) -> None:
        """Write in letters of this size."""
        (font := self.font()).setPointSize(points)
        self.setFont(font)
        self._right = self._right or self._make_right()
        for axis in (*self._axes.values(), self._right):
            axis.enlarge(font)

    def _make_right(self) -> UnitAxis:
        self.canvas.centralWidget.layout().addItem(axis := UnitAxis("right"), 0, 2)
        self.box.sigYRangeChanged.connect(self._scale_right)
        return axis

    def show_again(self) -> None:
        """Draw the plot anew, after its choices have changed."""
        if (plot := self.plot) is not None:
            self.plot = None
            self.show_plot(plot, self.virtual, self._given_second)

    def show_curves(self, plot: Plot, second: Plot | None = None) -> None:
        """Draw a plot, but leave the legend as it is. Series that follow those on the screen are only appended."""
        last, before, self.plot, self._given_second, self._traces = self.plot, self.shown, plot, second, None
        if last is None or (last.title, last.x, last.y) != (plot.title, plot.x, plot.y):
            self._zoomed = self._dragging = False
            self.choices, before = choices_for(plot), None
            self._references = self.choices.reference_series()
            self.cursor_read.emit("")
        if self._theme is not theme():
            self._take_colors()
            before = None
        self.shown = shown = replace(plot, series=(*self._references, *self._unhidden(plot)))
        if before is not None and shown.series[: len(before.series)] == before.series:
            added = replace(shown, series=shown.series[len(before.series) :])
            self._layers = joined(self._layers, merge(added, self.choices.joined))
        else:
            self._layers = merge(shown, self.choices.joined)
            self._clear_ring()
        self._axes["bottom"].describe(_as_drawn(plot.x, (s.x for s in plot.series)))
        self._axes["left"].describe(_as_drawn(plot.y, (s.y for s in plot.series)))
        self._extent = extent(self._layers)
        self._take_second(plot, second)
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

    def _unhidden(self, plot: Plot) -> Sequence[Series]:
        """Return the series that are not hidden. A line with no label goes with the points of its colour."""
        if not (hidden := self.choices.hidden):
            return plot.series
        gone = {s.color for s in plot.series if s.label in hidden}
        gone -= {s.color for s in plot.series if s.label and s.label not in hidden}
        return [s for s in plot.series if (s.label not in hidden if s.label else s.color not in gone)]

    def _take_second(self, plot: Plot, second: Plot | None) -> None:
        """Give another plot's curves colours and markers of their own, and an axis on the right."""
        self.second, self._second_layers = None, {}
        if second is not None:
            first = max((s.color for s in plot.series), default=0) + 1
            series = (replace(s, color=s.color + first, marker=1, label=_on_right(s, second)) for s in second.series)
            self.second = replace(
                second, x=plot.x, series=tuple(s for s in series if s.label not in self.choices.hidden)
            )
            self._second_layers = merge(self.second, self.choices.joined)
            self._right = self._right or self._make_right()
            self._right.describe(_as_drawn(second.y, (s.y for s in second.series)))
        if self._right is not None and self._right.isVisible() != (second is not None):
            (self._right.show if second else self._right.hide)()

    def _scale_right(self) -> None:
        if self._right is not None:
            self._right.setRange(*((np.array(self.box.viewRange()[1]) - self._placement[1]) / self._placement[0]))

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
            limits = self._framed(limits)
            assert self.plot is not None
            across, up = self._ends(limits[0], "x", self.plot.x), self._ends(limits[1], "y", self.plot.y)
            if self.second and (own := extent(self._second_layers)) is not None:
                low, high = self._ends(own[1], "second", self.second.y)
                self._placement = (scale := (up[1] - up[0]) / (high - low)), up[0] - scale * low
                self._traces = None
            self.box.setRange(xRange=across, yRange=up, padding=0)
            self._scale_right()

    def _framed(self, limits: Array) -> Array:
        """Return the extent of the points, widened by whatever else should be in view."""
        return with_guides(limits, self.shown) if self.shown else limits

    def _ends(self, extent_: Array, name: str, axis: Axis) -> list[float]:
        """Return the ends of an axis: those that were typed, or else the data's with a margin."""
        low, high = map(float, extent_)
        margin = 0.04 * (high - low) if high - low > 1e-9 * abs(low) else abs(low) * 0.05 or 1.0
        typed = to_position(
            np.array([self.choices.limits.get(f"{name}_{end}", np.nan) for end in ("low", "high")]), axis.log
        )
        ends = np.where(np.isnan(typed), [low - margin, high + margin], typed)
        if not ends[0] < ends[1]:  # the data lie beyond the one end that was typed
            ends = (
                np.sort(ends)
                if np.isfinite(typed).all()
                else np.nanmax(typed) + np.isnan(typed) * [-1, 1] * 25 * margin
            )
        return [float(end) for end in ends]

    def _user_zoomed(self) -> None:
        self._zoomed = True
        self._redraw_soon.start()

    def _draw(self) -> None:
        scale, shift = np.array([[[1.0], [self._placement[0]]], [[0.0], [self._placement[1]]]])
        layers = joined(self._layers, {style: xy * scale + shift for style, xy in self._second_layers.items()})
        for style in self._lines.keys() - layers.keys():
            remove_item(self.box, self._lines.pop(style))
        view = np.array(self.box.viewRange())
        layers = thinned(layers, view)
        self.points.set_layers({s.make_marker(self._size_of(s)): xy for s, xy in layers.items() if not s.is_line})
        for style, (x, y) in (each for each in layers.items() if each[0].is_line):
            if style not in self._lines:
                self._lines[style] = style.make_line()
                self.box.addItem(self._lines[style], ignoreBounds=True)
            # Qt is slow to clip lines that end far off the screen.
            y = np.clip(y, *(view[1] + np.array([-20, 20]) * np.ptp(view[1])))
            if not np.array_equal(self._lines[style].getData(), (x, y), equal_nan=True):
                self._lines[style].setData(x=x, y=y, connect="finite")
        if self.choices.markers or self.choices.line or self.marks.handles:
            self.marks.show(self.choices, self.traces)

    @property
    def traces(self) -> list[Trace]:
        """The curves in view, on either axis."""
        if self._traces is None:
            self._traces = traces_of(self.shown) if self.shown else []
            self._traces += traces_of(self.second, self._placement) if self.second else []
        return self._traces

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

    def nearest(self, position: QPointF, traces: Sequence[Trace], reach: float = np.inf) -> tuple[Trace, int] | None:
        """Return the curve and the point that are nearest to a position, if within `reach` pixels."""
        (width, height), found = self.box.viewPixelSize(), None
        for trace in traces:
            distance = np.hypot((trace.px - position.x()) / width, (trace.py - position.y()) / height)
            distance = np.nan_to_num(distance, nan=np.inf, posinf=np.inf) + 3 * (trace.series.kind != "measured")
            if distance.size and distance[k := int(distance.argmin())] < reach:
                reach, found = float(distance[k]), (trace, k)
        return found

    def read_at(self, position: QPointF) -> str:
        """Ring the point nearest to a position, and describe it. With no point near, describe the position."""
        assert self.plot is not None
        plot = self.plot
        if (found := self.nearest(position, self.traces, np.inf if plot.z else _CURSOR_REACH)) is None:
            x, y = (10 ** min(v, 300) if a.log else v for v, a in ((position.x(), plot.x), (position.y(), plot.y)))
            values = (f"{axis.label} = {format_quantity(v, axis.unit, 5)}" for axis, v in ((plot.x, x), (plot.y, y)))
            return "   ".join(values) if plot.chart == "xy" else _complex_reading(complex(x, y), plot.chart)
        trace, k = found
        series = trace.series
        self._ring.setData([trace.px[k]], [trace.py[k]], pen=pg.mkPen(theme().text, width=1.5))
        flagged = series.flagged is not None and series.flagged[k]
        at = "" if plot.chart == "xy" or series.freq is None else format_quantity(series.freq[k], "Hz")
        note = f"({', '.join(filter(None, (series.label or series.kind, at, series.note, 'flagged' * bool(flagged))))})"
        if plot.z and series.z is not None:
            value = format_quantity(series.z[k], plot.z.unit, 5) if np.isfinite(series.z[k]) else "not known"
            note = f"{plot.z.label} = {value}"
        if plot.chart != "xy":
            return f"{_complex_reading(complex(series.x[k], series.y[k]), plot.chart)}   {note}"
        if self.choices.markers and (origin := self.marks.origin):
            return f"From M{len(self.choices.markers)}:   {difference_text(trace, k, origin)}   {trace.reading(k)}"
        return f"{trace.reading(k)}   {note}"


def _on_right(series: Series, plot: Plot) -> str:
    """Return the label of a curve on the second axis."""
    if not series.label and series.kind != "measured":
        return ""
    return f"{', '.join(filter(None, (plot.y.label, series.label)))} (right)"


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
