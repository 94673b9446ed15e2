"""Draws Vt, Idlin, Idsat and the swing against length, width and temperature: the data as points, a card as lines.

The lines also pass through sizes and temperatures that were not measured.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, Offer, Plot, Series, framed
from workbench.extraction.cards.mos.figures import FIGURES
from workbench.extraction.cards.strategy.misfit import Comparison
from workbench.extraction.cards.strategy.model import Predict, Quantities, Target
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE, Points
from workbench.extraction.core.errors import rms_of

_AXES = {"l": Axis("L", "m", log=True), "w": Axis("W", "m", log=True), "temp": Axis("Temperature", "°C")}
_BETWEEN = np.linspace(0, 1, 9)[1:-1] ** 1.6  # the places of a line; a size's effects change fastest at its low end
_MOST_GATE_STEPS = 80
_SAME_BIAS = 0.02  # as a share
_SIGMAS = 2.0
_TARGETS = {target.name: target for target in FIGURES}


@dataclass(frozen=True)
class _Trend:
    """`per` gives what the figure is divided by.

    `wander` is how far a real process strays from any scaling law, per root of the logarithm of the size. It is in
    volts for a threshold, and otherwise a share.
    """

    title: str
    y: Axis
    target: Target
    per: Callable[[Points], Array | float] = lambda points: 1.0
    wander: float = 0.05


_TRENDS = (
    _Trend("Vt trend", Axis("Vt", "V"), _TARGETS["vt"], lambda p: p.polarity, 0.02),
    _Trend("Saturation Vt trend", Axis("Vt in saturation", "V"), _TARGETS["vt-sat"], lambda p: p.polarity, 0.02),
    _Trend("Idlin trend", Axis("|Idlin| × L / W", "A"), _TARGETS["idlin"], lambda p: p["m"] * p["w"] / p["l"]),
    _Trend("Idsat trend", Axis("|Idsat| / W", "A/m", log=True), _TARGETS["idsat"], lambda p: p["m"] * p["w"]),
    _Trend("Swing trend", Axis("Swing", "V/dec"), _TARGETS["swing"], wander=0.02),
)


@dataclass(frozen=True)
class _Line:
    """Devices that differ only in the column `along`. `held` has the other two of w, l and temp."""

    along: str
    held: dict[str, float]
    places: Array

    @property
    def label(self) -> str:
        sizes = {name: f"{1e6 * value:.4g}" for name, value in self.held.items() if name != "temp"}
        return f"{'/'.join(name.upper() for name in sizes)} = {'/'.join(sizes.values())} µm"

    def holds(self, points: Points) -> Array:
        near = {"w": 0.0, "l": 0.0, "temp": SAME_TEMPERATURE}
        return np.all([np.abs(points[name] - value) <= near[name] for name, value in self.held.items()], axis=0)


def moved(points: Points, curves: Sequence[Array], places: Sequence[dict[str, float]]) -> Points:
    """Return these measured curves once for each place, which replaces columns such as w, l and temp.

    A model can be evaluated there. Each place is a file and a device of its own. The readings stay as they were, so
    that the same quantities are computed, and mean nothing.
    """
    rows, lengths = np.concatenate(curves), [len(curve) for curve in curves]
    made = points.select(np.tile(rows, len(places)))
    number = np.repeat(np.arange(len(places)), len(rows))
    columns = {name: np.array([place[name] for place in places])[number] for name in places[0]}
    curve = np.repeat(np.arange(len(places) * len(curves)), lengths * len(places))
    names = tuple(map(str, range(len(places))))
    return replace(
        made,
        columns={**made.columns, **columns, "file": number, "device": number, "curve": curve},
        files=names,
        devices=names,
        facts={**made.facts, "simulated": True},
    )


def _standard_curves(points: Points) -> tuple[list[Array], Points]:
    """Return the transfer curves at the usual low and high drain voltage: one of each, and the points of all."""
    curves = [run for run in points.runs(points.regions["transfer"] & points.regions["vb0"]) if len(run) > 4]
    patterns, rows = [], [np.zeros(0, dtype=int)]
    for region, side in (("linear", -1), ("high-vd", 1)):
        if own := [run for run in curves if points.regions[region][run].all()]:
            ends = np.array([(points["vds"][run[-1]], points["vgs"][run[-1]]) for run in own])
            alike = np.isclose(ends[:, None], ends[None], rtol=_SAME_BIAS).all(axis=2)
            best = int(np.lexsort((side * ends[:, 0], alike.sum(axis=1)))[-1])
            same = [run for run, like in zip(own, alike[best], strict=True) if like]
            longest = min(same, key=lambda run: points["vgs"][run[0]])
            patterns.append(longest[:: -1 - len(longest) // _MOST_GATE_STEPS][::-1])
            rows += same
    return patterns, points.select(np.unique(np.concatenate(rows)))


def _lines(points: Points) -> list[_Line]:
    """Return the first and the last of the rows of devices that differ in length alone, in width, or in temperature."""
    tnom = points.facts["tnom"]
    temp = np.where(np.abs(points["temp"] - tnom) <= SAME_TEMPERATURE, tnom, points["temp"])
    table = np.unique(np.column_stack([points["l"], points["w"], temp]), axis=0)
    lines = []
    for k, along in enumerate(_AXES):
        own = table if along == "temp" else table[table[:, 2] == tnom]
        others, rows = np.delete(own, k, axis=1), []
        for held in np.unique(others, axis=0)[::-1]:
            if len(seen := own[(others == held).all(axis=1), k]) > 1:
                low, high = seen.min(), seen.max()
                between = np.linspace(low, high, 6)[1:-1] if along == "temp" else low * (high / low) ** _BETWEEN
                names = [name for name in _AXES if name != along]
                rows.append(_Line(along, dict(zip(names, held.tolist(), strict=True)), np.union1d(seen, between)))
        lines += rows[:1] + rows[1:][-1:]
    return lines


def trends(predict: Predict, points: Points) -> list[Offer]:
    patterns, measured = _standard_curves(points)
    if not patterns or not (lines := _lines(measured)):
        return []
    places = [{**line.held, line.along: x, "m": 1.0} for line in lines for x in line.places.tolist()]
    simulated = moved(points, patterns, places)
    cards = cache(lambda: predict(simulated))
    axes = list(dict.fromkeys(line.along for line in lines))

    def make(trend: _Trend) -> Plot:
        read = zip(lines, _figures(measured, trend, lines, [measured.columns]), strict=True)
        data = [Series(x, y, line.label, unused=left_out) for line, (x, (y,), left_out) in read]
        found = [(x, figures) for x, figures, _ in _figures(simulated, trend, lines, cards())]
        scatter, series = _scatter(trend, data, found), {along: list[Series]() for along in axes}
        for line, own, (x, figures) in zip(lines, data, found, strict=True):
            if len(own.x):
                color = sum(each.kind == "measured" for each in series[line.along])
                model = Series(x, figures[0], kind="model", color=color, note=f"Model, {line.label}")
                series[line.along] += [replace(own, color=color), model]
                if len(figures) > 1:
                    gaps = 0.0 if line.along == "temp" else trend.wander * _unseen(x, _fitted(own)[0])
                    unexplained = np.hypot(scatter, gaps) * (figures[0] if trend.target.per_point else 1.0)
                    series[line.along].append(_band(model, np.hypot(_spread(figures), unexplained), trend.y.log))
        plots = [Plot(trend.title, _AXES[along], trend.y, tuple(own)) for along, own in series.items()]
        return framed(plots.__getitem__, len(plots), [plot.x.label for plot in plots].__getitem__, name="Against")

    shown = [trend for trend in _TRENDS if len(Comparison(measured, trend.target).index)]
    return [Offer(trend.title, partial(make, trend), "Trends", slow=True) for trend in shown]


def _figures(
    points: Points, trend: _Trend, lines: Sequence[_Line], cards: Sequence[Quantities]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the places along each line, each card's figures there, and which of the devices are left out of the fit."""
    each = Comparison(points, trend.target)
    at = points.select(each.index)
    figures = np.array([each.of(card) for card in cards]) / trend.per(at)
    for line in lines:
        own = np.flatnonzero(line.holds(at))
        own = own[np.argsort(at[line.along][own], kind="stable")]
        yield at[line.along][own], figures[:, own], at.left_out[own]


# The error of a prediction has three parts: `_spread`, `_scatter`, and the wander where sizes are `_unseen`


def _fitted(data: Series) -> tuple[Array, Array]:
    used = np.ones(len(data.x), dtype=bool) if data.unused is None else ~data.unused
    return data.x[used], data.y[used]


def _scatter(trend: _Trend, data: Sequence[Series], lines: Sequence[tuple[Array, Array]]) -> float:
    """Return how far the fitted devices lie from the card's lines, as a share if the figure's errors are shares."""
    misses: list[float] = []
    for (x, y), (places, figures) in zip(map(_fitted, data), lines, strict=True):
        if len(places):
            misses += ((np.interp(x, places, figures[0]) - y) / (y if trend.target.per_point else 1.0)).tolist()
    return rms_of([miss for miss in misses if math.isfinite(miss)] or [0.0])


def _unseen(sizes: Array, fitted: Array) -> Array:
    """Return the spread of a random walk over the logarithm of the size, which is pinned at the fitted sizes."""
    away = np.log(sizes)[:, None] - np.log(fitted)
    below, above = (np.min(np.abs(away), axis=1, where=side * away >= 0, initial=np.inf) for side in (1, -1))
    with np.errstate(divide="ignore"):
        return np.asarray(np.sqrt(np.minimum(1 / (1 / below + 1 / above), np.ptp(np.log(sizes)))))


def _spread(figures: Array) -> Array:
    """Return the rms distance of the other plausible cards' figures from those of the first card."""
    away = figures[1:] - figures[0]
    return np.asarray(np.sqrt(np.nansum(away**2, axis=0) / np.maximum(np.isfinite(away).sum(axis=0), 1)))


def _band(line: Series, error: Array, log: bool) -> Series:
    """Return the band of two standard errors about a line."""
    drawn = np.flatnonzero(np.isfinite(line.y + error))
    reach, y = _SIGMAS * error[drawn], line.y[drawn]
    low, high = (y / (1 + reach / y), y + reach) if log else (y - reach, y + reach)
    x, note = line.x[np.r_[drawn, drawn[::-1]]], line.note.replace("Model", "Error of the prediction")
    return replace(line, x=x, y=np.r_[low, high[::-1]], kind="band", note=note)
