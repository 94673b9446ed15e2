"""Draws a plot's series. They are merged into one array per style, so that 200 curves cost little more than eight."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.graphicsItems.ScatterPlotItem import drawSymbol, renderSymbol
from pyqtgraph.Qt.internals import PrimitiveArray
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QPainter, QPixmap

from workbench.data import Array
from workbench.data.plot import Plot, Series
from workbench.ui.common.theme import theme
from workbench.ui.plots.axes import to_position

_MARKERS = ("o", "s", "t1", "d", "t", "p")
_MOST_POINTS = 4000
_GUIDE_REACH = 1.0  # beyond the points on each side, in their own span


@dataclass(frozen=True)
class Style:
    """How some points or lines look. `kind` is that of a Series, or "unused", or "flagged"."""

    kind: str
    color: str
    marker: int = 0

    @staticmethod
    def of(series: Series) -> Style:
        marker = series.marker % len(_MARKERS) if series.kind == "measured" else 0
        return Style(series.kind, theme().curve(series.color), marker)

    @property
    def is_line(self) -> bool:
        return self.kind in ("model", "guide", "band")

    def make_line(self) -> Any:
        if self.kind == "band":
            return _Band(self.color)
        dashes = Qt.PenStyle.DashLine if self.kind == "guide" else Qt.PenStyle.SolidLine
        item = pg.PlotCurveItem(pen=pg.mkPen(self.color, width=1.4, style=dashes), connect="finite", antialias=True)
        item.setZValue(2)
        return item

    def make_marker(self, size: float | None = None) -> Marker:
        if self.kind == "flagged":
            return Marker("x", size or 9, self.color)
        unused = self.kind == "unused"
        return Marker(_MARKERS[self.marker], size or 5.5, self.color, 110 if unused else 190, hollow=unused)


class _Band(pg.PlotCurveItem):
    """Shades the areas within some outlines, behind the curves."""

    def __init__(self, color: str) -> None:
        super().__init__(connect="finite")
        self._shade = pg.mkColor(color)
        self._shade.setAlpha(45)
        self.setZValue(-1)

    def paint(self, painter: QPainter, *_: object) -> None:
        if self.xData is not None and len(self.xData):
            (path := self.getPath()).setFillRule(Qt.FillRule.WindingFill)
            painter.fillPath(path, self._shade)


def merge(plot: Plot, join: bool = False) -> dict[Style, Array]:
    """Return the positions of each style, shaped (2, points). NaN separates lines, which can also `join` the points."""
    parts: dict[Style, list[Array]] = {}
    for series in (s for s in plot.series if s.z is None):
        style, xy = Style.of(series), np.array([series.x, series.y], dtype=float)
        if style.is_line:
            parts.setdefault(style, []).extend([xy, np.full((2, 1), np.nan)])
            continue
        left = np.ones(xy.shape[1], dtype=bool)
        if join:
            sound = xy if series.flagged is None else xy.compress(~series.flagged, axis=1)
            parts.setdefault(Style("model", style.color), []).extend([sound, np.full((2, 1), np.nan)])
        for mask, special in (
            (series.flagged, Style("flagged", theme().bad)),
            (series.unused, Style("unused", style.color, style.marker)),
        ):
            if mask is not None and (mask := mask & left).any():
                parts.setdefault(special, []).append(xy.compress(mask, axis=1))
                left &= ~mask
        parts.setdefault(style, []).append(xy.compress(left, axis=1))
    merged = {}
    for style, pieces in parts.items():
        x, y = np.concatenate(pieces, axis=1)
        xy = np.array([to_position(x, plot.x.log), to_position(y, plot.y.log)])
        merged[style] = xy if style.is_line else _finite(xy)
    return merged


def joined(layers: dict[Style, Array], added: dict[Style, Array]) -> dict[Style, Array]:
    """Return the layers with further positions appended."""
    return layers | {style: np.hstack([layers[style], xy]) if style in layers else xy for style, xy in added.items()}


def _finite(xy: Array) -> Array:
    known = np.isfinite(xy[0]) & np.isfinite(xy[1])
    return xy if known.all() else xy.compress(known, axis=1)


def _bounds(pieces: Iterable[Array]) -> Array | None:
    corners = [end(axis=1) for xy in map(_finite, pieces) if xy.size for end in (xy.min, xy.max)]
    return np.array([np.min(corners, axis=0), np.max(corners, axis=0)]).T if corners else None


def extent(layers: dict[Style, Array]) -> Array | None:
    """Return [[x low, x high], [y low, y high]] of the measured points, or of the lines if there are no points."""
    points = _bounds(xy for style, xy in layers.items() if not style.is_line)
    return _bounds(layers.values()) if points is None else points


def with_guides(limits: Array, plot: Plot) -> Array:
    """Widen an extent to hold construction lines and bands, apart from any that would leave the points no room."""
    reach = limits + _GUIDE_REACH * np.ptp(limits, axis=1, keepdims=True) * np.array([-1, 1])
    guides = (s for s in plot.series if s.kind in ("guide", "band"))
    for ends in (_bounds([np.array([to_position(s.x, plot.x.log), to_position(s.y, plot.y.log)])]) for s in guides):
        if ends is not None and (ends[:, 0] >= reach[:, 0]).all() and (ends[:, 1] <= reach[:, 1]).all():
            limits = np.array([np.minimum(limits, ends)[:, 0], np.maximum(limits, ends)[:, 1]]).T
    return limits


def thinned(layers: dict[Style, Array], view: Array) -> dict[Style, Array]:
    """Reduce crowded layers to one point per cell of a grid over the view, so that outliers stay in sight."""
    if sum(xy.shape[1] for xy in layers.values()) <= _MOST_POINTS:
        return layers
    low, span = view[:, :1], np.maximum(view[:, 1:] - view[:, :1], 1e-300)
    fractions = {style: (xy - low) / span for style, xy in layers.items()}
    result = {style: _thinned_line(layers[style], f) for style, f in fractions.items() if style.is_line}
    kept = {s: np.flatnonzero(((f >= 0) & (f <= 1)).all(axis=0)) for s, f in fractions.items() if not s.is_line}
    cells = 256
    owner = np.empty((cells + 1) ** 2, dtype=np.intp)
    while sum(map(len, kept.values())) > _MOST_POINTS and cells >= 16:
        for style, points in kept.items():
            column, line = (fractions[style].take(points, axis=1) * cells).astype(np.int32)
            owner[cell := column * (cells + 1) + line] = points
            kept[style] = points[owner[cell] == points]
        cells = int(cells / 1.5)
    return result | {style: layers[style].take(points, axis=1) for style, points in kept.items()}


def _thinned_line(xy: Array, fractions: Array) -> Array:
    """Drop the vertices that share a cell with both neighbours."""
    moved = (np.diff(np.floor(fractions * 400), axis=1) != 0).any(axis=0)
    return xy.compress(np.r_[True, moved[1:] | moved[:-1], True], axis=1) if xy.shape[1] > 2 else xy


def remove_item(box: Any, item: Any) -> None:
    """Take an item out of a plot, and have Qt delete it. Python's collector might do that on any thread, and crash."""
    box.removeItem(item)
    item.deleteLater()


@dataclass(frozen=True)
class Marker:
    """The look of a point. `symbol` is one of pyqtgraph's, and `size` is in pixels."""

    symbol: str
    size: float
    color: str
    alpha: int = 255
    hollow: bool = False

    def look(self) -> tuple[str, float, Any, Any]:
        (color := pg.mkColor(self.color)).setAlpha(self.alpha)
        pen, brush = (color, None) if self.hollow else (None, color)
        return self.symbol, self.size, pg.mkPen(pen), pg.mkBrush(brush)


@lru_cache(maxsize=512)
def _picture(marker: Marker, pixel_ratio: float) -> Any:
    return renderSymbol(*marker.look(), dpr=pixel_ratio)


class Points(pg.GraphicsObject):
    """Replaces pyqtgraph's scatter item, which keeps a style per point and takes 0.1 s to draw 200 curves."""

    def __init__(self) -> None:
        super().__init__()
        self.layers: Mapping[Marker, Array] = {}
        self._stamps = PrimitiveArray(QPainter.PixmapFragment, 10)
        self._exporting = False

    def set_layers(self, layers: Mapping[Marker, Array]) -> None:
        """Take the positions of each marker, shaped (2, points). Nothing is painted if they are the same as before."""
        before, self.layers = self.layers, layers
        if before.keys() != layers.keys() or not all(np.array_equal(before[k], xy) for k, xy in layers.items()):
            self.update()

    def setExportMode(self, export: bool, opts: object = None) -> None:
        self._exporting = export

    def viewTransformChanged(self) -> None:
        self.prepareGeometryChange()
        super().viewTransformChanged()

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        to_pixels, ratio = painter.transform(), painter.device().devicePixelRatioF()
        scale, shift = np.array([[to_pixels.m11(), to_pixels.m22()], [to_pixels.dx(), to_pixels.dy()]])
        seen = to_pixels.mapRect(self.boundingRect()).adjusted(-10, -10, 10, 10)
        low, high = np.array([[seen.left(), seen.top()], [seen.right(), seen.bottom()]])
        painter.resetTransform()
        for marker, xy in self.layers.items():
            pixels = xy.T * scale + shift
            pixels = pixels[((pixels >= low) & (pixels <= high)).all(axis=1)]
            if self._exporting:
                _draw_outlines(painter, marker, pixels)
            elif len(pixels):
                picture = QPixmap.fromImage(_picture(marker, ratio))
                self._stamps.resize(len(pixels))
                stamps = self._stamps.ndarray()
                stamps[:, :2] = pixels
                stamps[:, 2:] = 0, 0, picture.width(), picture.height(), 1 / ratio, 1 / ratio, 0, 1
                painter.drawPixmapFragments(*self._stamps.drawargs(), picture)  # type: ignore[call-arg]


def _draw_outlines(painter: QPainter, marker: Marker, pixels: Array) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    look = marker.look()
    for x, y in pixels:
        painter.translate(x, y)
        drawSymbol(painter, *look)
        painter.resetTransform()
