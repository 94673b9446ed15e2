"""Laying a method's model curves over a plot of the measured data, so that a run can show both.

A method draws in its own terms, such as |Vbs| where the instrument swept Vs. It need not say how these relate to the
columns: a plot of the method suits a measured plot if it holds the same points, apart from signs and a shift along x.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.data.plot import Plot, Series

_FEWEST_POINTS = 3
_SAME_Y = 0.02  # relative; a method may have taken an offset from the readings
_SAME_X = 1e-3  # of the span; a method may use the voltages that were read back


class _Match(NamedTuple):
    """How a method's series lies in the measured plot: at x_sign * x + shift and y_sign * y, in this colour."""

    x_sign: float
    shift: float
    y_sign: float
    color: int


def with_model_curves(measured: Plot, plots: Sequence[Plot]) -> Plot:
    """Return `measured` with the model and guide lines of the method's plot that suits it best, if any does."""
    units = (measured.chart, measured.x.unit, measured.y.unit)
    alike = [plot for plot in plots if (plot.chart, plot.x.unit, plot.y.unit) == units]
    alike.sort(key=lambda plot: not _same_scales(plot, measured))
    if not alike or (frames := measured.frames) is None:
        return _with_lines(measured, alike)

    def at(index: int, own: Plot) -> Plot:
        return _with_lines(own, [p.frames.make(index) if p.frames and index < p.frames.count else p for p in alike])

    stepped = replace(frames, make=lambda index: at(index, frames.make(index)))
    return replace(at(frames.first, measured), frames=stepped)


def _same_scales(one: Plot, other: Plot) -> bool:
    return (one.x.log, one.y.log) == (other.x.log, other.y.log)


def _with_lines(measured: Plot, plots: Sequence[Plot]) -> Plot:
    if plots and measured.series:
        points = _Points(measured.series)
        for plot in plots:
            if lines := tuple(_lines(plot, points, _same_scales(plot, measured))):
                return replace(measured, series=measured.series + lines)
    return measured


def _lines(plot: Plot, points: "_Points", same_scales: bool) -> Iterator[Series]:
    """Yield the lines of a method's plot in the measured plot's terms.

    A line belongs to the last points of its colour that come before it, and is left out if those are not in the
    measured plot. A line with a colour of its own belongs to the whole plot.
    """
    matches = {series: points.match(series) for series in plot.series if series.kind == "measured"}
    if (first := next(filter(None, matches.values()), None)) is None:
        return
    by_color: dict[int, _Match | None] = {}
    for series in plot.series:
        if series.kind == "measured":
            by_color[series.color] = matches[series]
            continue
        match = by_color.get(series.color, first._replace(color=series.color))
        # Only the ends of a straight line are given, and on other scales it would not be straight.
        if match is not None and (same_scales or len(series.x) > _FEWEST_POINTS):
            yield replace(series, x=match.x_sign * series.x + match.shift, y=match.y_sign * series.y, color=match.color)


class _Points:
    """The points of a measured plot, sorted by the magnitude of y so that they can be looked up."""

    def __init__(self, series: Sequence[Series]) -> None:
        x, y, color = np.hstack([[s.x, s.y, np.full(len(s.x), s.color)] for s in series])
        order = np.argsort(np.abs(y))[: np.count_nonzero(~np.isnan(y))]  # NaN sorts last
        self._x, self._y, self._color = x[order], y[order], color[order].astype(int)

    def match(self, series: Series) -> _Match | None:
        """Find most of a series' points among these, or return None."""
        sizes, wanted = np.abs(self._y), np.abs(series.y)
        if len(sizes) < _FEWEST_POINTS:
            return None
        at = np.searchsorted((sizes[1:] + sizes[:-1]) / 2, wanted)  # the nearest
        found = np.abs(sizes[at] - wanted) <= _SAME_Y * wanted
        needed = max(min(len(wanted), len(sizes)) / 2, _FEWEST_POINTS)
        if found.sum() < needed:
            return None
        at, x, y = at[found], series.x[found], series.y[found]
        for x_sign in (1.0, -1.0):
            shift = float(np.median(shifts := self._x[at] - x_sign * x))
            if np.count_nonzero(np.abs(shifts - shift) <= _SAME_X * np.ptp(x)) >= needed:
                y_sign = -1.0 if np.dot(self._y[at], y) < 0 else 1.0
                return _Match(x_sign, shift, y_sign, int(np.bincount(self._color[at]).argmax()))
        return None
