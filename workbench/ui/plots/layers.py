"""A plot's series, merged into one drawing item per style, so that 200 curves cost little more than eight."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from workbench.data import Array
from workbench.data.plot import Plot, Series
from workbench.ui.plots.axes import to_position
from workbench.ui.theme import theme

_MARKERS = ("o", "s", "t1", "d", "t", "p")
_MOST_POINTS = 4000


@dataclass(frozen=True)
class Style:
    """`kind` is a Series kind, "unused" or "flagged"."""

    kind: str
    color: str
    marker: int = 0

    @staticmethod
    def of(series: Series) -> "Style":
        marker = series.marker % len(_MARKERS) if series.kind == "measured" else 0
        return Style(series.kind, theme().curve(series.color), marker)

    @property
    def is_line(self) -> bool:
        return self.kind in ("model", "guide")

    def make_item(self) -> Any:
        if self.is_line:
            dashes = Qt.PenStyle.DashLine if self.kind == "guide" else Qt.PenStyle.SolidLine
            item = pg.PlotCurveItem(pen=pg.mkPen(self.color, width=1.4, style=dashes), connect="finite", antialias=True)
            item.setZValue(2)
            return item
        if self.kind == "flagged":
            return pg.ScatterPlotItem(symbol="x", size=9, pen=None, brush=self.color)
        color = pg.mkColor(self.color)
        color.setAlpha(110 if self.kind == "unused" else 190)
        look = {"pen": color, "brush": None} if self.kind == "unused" else {"pen": None, "brush": color}
        return pg.ScatterPlotItem(symbol=_MARKERS[self.marker], size=5.5, **look)


def merge(plot: Plot) -> dict[Style, Array]:
    """Positions shaped (2, points) for each style. NaN separates lines."""
    parts: dict[Style, list[Array]] = {}
    for series in (s for s in plot.series if s.z is None):
        style, xy = Style.of(series), np.array([series.x, series.y], dtype=float)
        if style.is_line:
            parts.setdefault(style, []).extend([xy, np.full((2, 1), np.nan)])
            continue
        left = np.ones(xy.shape[1], dtype=bool)
        for mask, special in (
            (series.flagged, Style("flagged", theme().bad)),
            (series.unused, Style("unused", style.color, style.marker)),
        ):
            if mask is not None and (mask := mask & left).any():
                parts.setdefault(special, []).append(xy[:, mask])
                left &= ~mask
        parts.setdefault(style, []).append(xy[:, left])
    merged = {}
    for style, pieces in parts.items():
        x, y = np.concatenate(pieces, axis=1)
        xy = np.array([to_position(x, plot.x.log), to_position(y, plot.y.log)])
        merged[style] = xy if style.is_line else xy[:, np.isfinite(xy).all(axis=0)]
    return merged


def extent(layers: dict[Style, Array]) -> Array | None:
    """[[x low, x high], [y low, y high]] of the measured points; of the lines where there are none."""
    for lines in (False, True):
        chosen = [xy for style, xy in layers.items() if style.is_line == lines]
        xy = np.concatenate([np.empty((2, 0)), *chosen], axis=1)
        if (xy := xy[:, np.isfinite(xy).all(axis=0)]).size:
            return np.array([xy.min(axis=1), xy.max(axis=1)]).T
    return None


def thinned(layers: dict[Style, Array], view: Array) -> dict[Style, Array]:
    """Crowded layers reduced to one point per cell of a grid over the view. Outliers stay; zooming in restores all."""
    if sum(xy.shape[1] for xy in layers.values()) <= _MOST_POINTS:
        return layers
    low, span = view[:, :1], np.maximum(view[:, 1:] - view[:, :1], 1e-300)
    fractions = {style: (xy - low) / span for style, xy in layers.items()}
    result = {style: _thinned_line(layers[style], f) for style, f in fractions.items() if style.is_line}
    kept = {s: np.flatnonzero(((f >= 0) & (f <= 1)).all(axis=0)) for s, f in fractions.items() if not s.is_line}
    cells = 256
    while sum(map(len, kept.values())) > _MOST_POINTS and cells >= 16:
        for style, points in kept.items():
            column, line = (fractions[style][:, points] * cells).astype(int)
            owner = np.full((cells + 1) ** 2, -1)
            owner[column * (cells + 1) + line] = points
            kept[style] = owner[owner >= 0]
        cells = int(cells / 1.5)
    return result | {style: layers[style][:, points] for style, points in kept.items()}


def _thinned_line(xy: Array, fractions: Array) -> Array:
    """Without the vertices that share a cell with both neighbours."""
    moved = (np.diff(np.floor(fractions * 400), axis=1) != 0).any(axis=0)
    return xy[:, np.r_[True, moved[1:] | moved[:-1], True]] if xy.shape[1] > 2 else xy
