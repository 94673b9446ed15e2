"""Model against data: the curves that miss their limits by most, and the family's plots of one case."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.misfit import Comparison
from workbench.extraction.cards.strategy.model import Quantities, Target
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.unsolved import with_marks
from workbench.extraction.model_comparison import drawn_together
from workbench.extraction.quality import biases
from workbench.extraction.quality.accuracy import Criterion
from workbench.extraction.quality.limits import Limits, amount
from workbench.extraction.quality.verdict import Quality

_MOST_CURVES = 4  # in one plot
_IN_WEAK_INVERSION = ("vt-sat", "swing")
_ALIKE = 30  # the largest ratio between the sizes of curves that share a plot
_DATA = 6  # the colour of the measurements beside several cards


def worst_curves(quality: Quality, most: int) -> list[Plot]:
    """Draw the first card's largest errors, as multiples of their limits. No criterion or case takes every plot."""

    def excess(key: tuple[int, Criterion]) -> float:
        limit = quality.limit(key[1])
        usual = Limits().of_error(key[1].target, key[1].region)
        return errors[key].value / max(limit, 1e-12) if limit is not None else 1e-6 * errors[key].value / (usual or 1)

    errors, chosen, used = quality.cards[0].errors, list[tuple[int, Criterion]](), Counter[object]()
    ranked = sorted(errors, key=excess, reverse=True)
    for allowed in (1, 2):
        for key in (key for key in ranked if key not in chosen):
            target, alone = key[1].target, len(quality.cases) < most
            if len(chosen) < most and used[target] < allowed and (alone or used[key[0]] < 2):
                chosen.append(key)
                used.update((target, key[0]))
    return [_worst(quality, *key) for key in sorted(chosen, key=ranked.index)]


def _at(quality: Quality, rows: Array) -> tuple[Points, dict[str, Quantities]]:
    cards: dict[str, Quantities] = {c.title: {n: y[rows] for n, y in c.quantities.items()} for c in quality.cards}
    return quality.points.select(rows), cards


def _worst(quality: Quality, case: int, criterion: Criterion) -> Plot:
    points, cards = _at(quality, quality.cases[case].rows)
    targets = [target for target in quality.family.targets if target.name == criterion.target]
    parts, drives = [Comparison(points, target) for target in targets], biases.drives(quality.family, points)
    inside = points.regions.get(criterion.region, np.ones(len(points), dtype=bool))
    runs = _worst_runs(points, parts, inside, next(iter(cards.values())), drives)
    runs = runs[: _MOST_CURVES // max(len(parts), min(len(cards), 2))]
    if criterion.target == "vt":
        runs = [run[_at_threshold(points["id"][run])] for run in runs]
    along, target = biases.swept(points, runs[0], drives) or next(iter(drives), "temp"), targets[0]
    if target.unit == "Hz" and along != "freq" and all((points["ic"][run] > 0).all() for run in runs):
        along = "ic"
    helds = [biases.held(points, run, drives) for run in runs]
    told = [name for name in drives if len({round(each.get(name, np.inf), 9) for each in helds}) > 1]
    series = []
    for number, (run, held) in enumerate(zip(runs, helds, strict=True)):
        x = points[along][run] * (1 if along in ("freq", "temp", "ic") else points.polarity)
        words = biases.in_words({name: held[name] for name in told if name in held}, points.polarity)
        for marker, part in enumerate(parts):
            label = ", ".join(filter(None, (words, ("real", "imaginary")[marker % 2] * (len(parts) > 1))))
            unused = None if target.figure else ~inside[run]
            y, color = _drawn(points, part, points.columns, run), number if len(cards) == 1 else _DATA
            series.append(Series(x, y, label, color=color, marker=marker if len(cards) == 1 else number, unused=unused))
            for k, (title, quantities) in enumerate(cards.items()):
                if part.target.quantity in quantities:
                    name, color = ("", number) if len(cards) == 1 else (title, k)
                    series.append(Series(x, _drawn(points, part, quantities, run), name, "model", color))
    same = biases.in_words({name: value for name, value in helds[0].items() if name not in told}, points.polarity)
    error, limit = quality.cards[0].errors[case, criterion].value, quality.limit(criterion)
    against = "" if limit is None else f", limit {amount(limit, criterion.unit)}"
    left_out = " (left out of the fit)" * quality.cases[case].left_out
    title = (
        f"{criterion.title}: {amount(error, criterion.unit)}{against}\n{quality.cases[case].title}{left_out}\n{same}"
    )
    across = biases.axis_of(along, along == "ic")
    return Plot(
        title,
        across,
        _y_axis(target, criterion, series, points.polarity),
        with_marks(series if along == "ic" else _near_the_region(series)),
    )


def _at_threshold(current: Array) -> slice:
    first, last = (int(np.argmax(current >= share * current.max())) for share in (0.01, 0.5))
    return slice(max(first - 3, 0), last + 2)


def _worst_runs(
    points: Points, parts: Sequence[Comparison], inside: Array, model: Quantities, drives: list[str]
) -> list[Array]:
    """Return the curve that adds most to the error, and those of its file that come next."""
    squares = np.zeros(len(points))
    for part in parts:
        own = inside[part.index]
        sizes = part.sizes(Step(relative_to="curve" if part.target.own_scale else "file"), own)
        squares[part.index[own]] += 1e-30 + np.nan_to_num(((part.of(model) - part.measured)[own] / sizes) ** 2, nan=1.0)
    runs = sorted((run for run in points.runs() if squares[run].any()), key=lambda run: -squares[run].sum())
    kinds = [(points["file"][run[0]], biases.swept(points, run, drives)) for run in runs]
    alike = [run for run, kind in zip(runs, kinds, strict=True) if kind == kinds[0]]
    tops = [np.nanmax(np.abs(points[parts[0].target.quantity][run])) for run in alike]
    return [run for run, top in zip(alike, tops, strict=True) if top <= _ALIKE * tops[0] and tops[0] <= _ALIKE * top]


def _drawn(points: Points, part: Comparison, quantities: Mapping[str, Array], run: Array) -> Array:
    """Return what is compared. A figure is shown by the curve that it is read off."""
    target = part.target
    if target.along:
        y = np.full(len(points), np.nan)
        y[part.index] = 1 / part.of(quantities) if target.reciprocal else part.of(quantities)
        return np.asarray(y[run])
    values = np.asarray(quantities[target.quantity][run])
    return np.gradient(values, points["vgs"][run]) if target.name == "peak-gm" else values


def _near_the_region(series: Sequence[Series]) -> list[Series]:
    """Leave out the points far outside the region, such as a floor of noise, which would flatten the rest."""
    kept, near = [], np.zeros(0, dtype=bool)
    for each in series:
        if each.kind == "measured":
            used = np.ones(len(each.x)) if each.unused is None else ~each.unused
            near = np.convolve(used, np.ones(5))[2:-2] > 0
        unused = None if each.unused is None else each.unused[near]
        kept.append(replace(each, x=each.x[near], y=each.y[near], unused=unused))
    return kept


def _y_axis(target: Target, criterion: Criterion, series: Sequence[Series], polarity: int) -> Axis:
    label, unit = criterion.words[0].removeprefix("log "), target.unit
    if (target.figure and target.name != "peak-gm") or target.log:
        label, unit = biases.label_of(target.quantity), biases.unit_of(target.quantity)
    y = np.abs(np.concatenate([s.y if s.unused is None else s.y[~s.unused] for s in series if s.kind == "measured"]))
    wide = not target.figure and target.per_point and np.nanmax(y) > 30 * np.nanmin(y)
    log = bool(target.log or target.along == "vds" or target.name in _IN_WEAK_INVERSION or wide)
    return Axis(
        f"|{label}|" if unit == "A" and (log or polarity < 0) else label.replace("peak ", ""),
        "S" if target.reciprocal else unit,
        log,
    )


def case_plots(quality: Quality, case: int, small: bool = False) -> list[Plot]:
    """Return the family's plots of one case. `small` ones of a MOSFET have only the first and last body bias."""
    rows = quality.cases[case].rows
    if small and "body" in quality.points.regions and (body := quality.points.regions["body"][rows]).any():
        vbs = np.abs(quality.points["vbs"][rows])
        rows = rows[~body | ((vbs > vbs[body].max() - 1e-3) & (len(quality.cards) == 1)) | body.all()]
    points, cards = _at(quality, rows)
    if len(cards) == 1:
        return [replace(plot, frames=None) for plot in quality.family.plots(points, *cards.values())]
    together = drawn_together(quality.family, points, cards)
    return [replace(plot, frames=None, series=tuple(map(_recoloured, plot.series))) for plot in together]


def _recoloured(series: Series) -> Series:
    return replace(series, color=series.color - 1 if series.color else _DATA)


def trend_plots(quality: Quality) -> list[Plot]:
    """Return the first card's trends, with the second's as dashed lines. Further cards have plots of their own."""
    first, *others = quality.cards
    second = {(plot.title, plot.x): plot for card in others[:1] for plot in card.trends}
    plots = []
    for plot in first.trends:
        rival = second.get((plot.title, plot.x))
        lines = [replace(s, kind="guide") for s in (rival.series if rival else ()) if s.kind == "model"]
        legend = f"\nSolid: {first.title}; dashed: {others[0].title}" if lines else ""
        plots.append(replace(plot, title=plot.title + legend, series=(*plot.series, *lines)))
    return plots + [replace(plot, title=f"{plot.title}\n{card.title}") for card in others[1:] for plot in card.trends]
