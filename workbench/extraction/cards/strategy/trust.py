"""Finds what a big card can be trusted for: which parameters trade off, and how well it predicts other sizes.

All of it follows from the slopes that the review has taken, in which the fit is a linear regression. What was known
of each parameter beforehand acts as a ridge, so that combinations which the data do not settle stay within reason.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.data.words import listed, percent
from workbench.extraction.cards.strategy.errors import device_errors, error_table
from workbench.extraction.cards.strategy.model import CardModel, Expected, Poll, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import ErrorRow, Notice
from workbench.extraction.core.solver import Problem
from workbench.extraction.core.trust import Prediction, Trust

BIG = 20
"""The number of fitted parameters from which a card's single values say less than its predictions."""
_NEARBY = 16  # cards; their scatter gives the width of a band to within a fifth
_ALIKE = 0.7  # the mean correlation within a group
_AT_THE_END = 1.15  # a size within this ratio of the least or the greatest is at the end of the range
_MOST_TRIED = 24  # devices


@dataclass(frozen=True, eq=False)
class Linearised:
    """A fit near its solution. The parameters count in their spreads, and the residuals in their noise.

    `away` is each parameter's distance from what was expected, `units` its spread in its own unit, and `devices` the
    device of each residual.
    """

    names: Sequence[str]
    slopes: Array
    residuals: Array
    away: Array
    units: Array
    devices: Array

    @classmethod
    def of(
        cls,
        problem: Problem,
        slopes: Array,
        residuals: Array,
        devices: Array,
        known: Mapping[str, Expected],
        start: Values,
        card: Values,
    ) -> Linearised:
        """`slopes` and `residuals` are those at the problem's start, divided by the noise.

        A parameter of which nothing is `known` is expected at its `start`, give or take its own size. One that rests
        on a bound cannot move, and is left out, as is one that the final `card` leaves to the model.
        """
        values, kept, rows = problem.values(problem.start), [], []
        for k, spec in enumerate(problem.free):
            if (
                spec.name not in card
                or min(problem.start[k] - problem.low[k], problem.high[k] - problem.start[k]) < 1e-6
            ):
                continue
            value, unit = values[spec.name], problem.unit[k]
            centre, spread = known.get(spec.name, (start.get(spec.name, spec.default), 1.0 if spec.log else unit))
            if spec.log:
                away = math.log(value / centre) if centre > 0 else 0.0
            else:
                away, spread = (value - centre) / unit, spread / unit
            spread = math.hypot(spread, away)  # the data have moved it this far, so it was not known better
            kept.append(k)
            rows.append((spread, away / spread, spread * unit))
        spreads, aways, units = np.array(rows).reshape(-1, 3).T
        names = [problem.free[k].name for k in kept]
        return cls(names, slopes[:, kept] * spreads, residuals, aways, units, devices)

    @cached_property
    def curvature(self) -> Array:
        return np.asarray(self.slopes.T @ self.slopes + np.eye(len(self.names)))

    @cached_property
    def covariance(self) -> Array:
        return np.linalg.inv(self.curvature)

    def change(self, move: Array) -> dict[str, float]:
        """Return a move in the parameters' own units."""
        return {name: float(f"{by:.7g}") for name, by in zip(self.names, (move * self.units).tolist(), strict=True)}

    def without(self, device: int) -> dict[str, float]:
        """Return how the best card would change if this device had not been measured."""
        best = -self.covariance @ (self.slopes.T @ self.residuals + self.away)
        own = self.slopes[self.devices == device]
        pull = own.T @ (self.residuals[self.devices == device] + own @ best)
        return self.change(np.linalg.solve(self.curvature - own.T @ own, pull))

    def nearby(self) -> tuple[dict[str, float], ...]:
        """Draw changes that the data allow. The draws are the same each time, so that a plot does not flicker."""
        draws = np.random.default_rng(0).standard_normal((len(self.names), _NEARBY))
        return tuple(map(self.change, np.linalg.solve(np.linalg.cholesky(self.curvature).T, draws).T))

    def groups(self) -> tuple[tuple[tuple[str, ...], ...], tuple[str, ...]]:
        """Return the groups of parameters that move the curves alike or whose errors go together, and the idle ones."""
        from scipy.cluster.hierarchy import fcluster, linkage

        seen = np.diag(self.curvature) > 2  # a change by its whole spread rises above the misfit
        names = [name for name, shows in zip(self.names, seen, strict=True) if shows]
        idle = tuple(name for name in self.names if name not in names)
        if len(names) < 2:
            return (), idle
        matrices = (each[np.ix_(seen, seen)] for each in (self.slopes.T @ self.slopes, self.covariance))
        alike = np.max([np.abs(each) / np.sqrt(np.outer(*[np.diag(each)] * 2)) for each in matrices], axis=0)
        apart = np.maximum(1 - alike[np.triu_indices(len(names), 1)], 0.0)
        labels = fcluster(linkage(apart, "average"), 1 - _ALIKE, "distance").tolist()
        found = (tuple(n for n, own in zip(names, labels, strict=True) if own == k) for k in dict.fromkeys(labels))
        return tuple(group for group in found if len(group) > 1), idle


def trust_of(model: CardModel, points: Points, card: Values, fit: Linearised, fitted: int, poll: Poll) -> Trust:
    """Return the trust in a card of which `fitted` parameters were fitted to `points`."""
    predictions = []
    between = _between(points)
    for device in between[:: math.ceil(len(between) / _MOST_TRIED) or 1]:
        own = points.select(points["device"] == device)
        try:
            both = model.linearly(card, [fit.without(device)], own, poll)
        except UserError:
            continue
        before, after = (device_errors(model, error_table(model, own, each)) for each in both)
        predictions += [Prediction(name, error, before[name]) for name, error in after.items()]
    settled = len(fit.names) - float(np.trace(fit.covariance))
    return Trust(fitted, round(settled, 1), *fit.groups(), tuple(predictions), fit.nearby())


def _sizes(points: Points) -> tuple[list[int], Array]:
    """Return the devices that have the readings which count most, and the W and L of each."""
    rows = np.flatnonzero(points.regions.get("dc", True) & np.all([points[name] > 0 for name in "wl"], axis=0))
    devices, first = np.unique(points["device"][rows], return_index=True)
    return devices.astype(int).tolist(), np.column_stack([points[name][rows[first]] for name in "wl"])


def _between(points: Points) -> list[int]:
    """Return the devices that are not at a corner of the range of sizes."""
    devices, sizes = _sizes(points)
    if not devices:
        return []
    inside = (sizes > _AT_THE_END * sizes.min(axis=0)) & (_AT_THE_END * sizes < sizes.max(axis=0))
    return [device for device, own in zip(devices, inside.any(axis=1), strict=True) if own]


def with_left_out(model: CardModel, points: Points, rows: Sequence[ErrorRow], trust: Trust | None) -> Trust | None:
    """Put the errors of the devices that were really left out in place of the estimated ones, if there are any."""
    names = {points.devices[int(k)] for k in np.unique(points["device"][points.left_out])}
    found = tuple(Prediction(name, error) for name, error in device_errors(model, rows).items() if name in names)
    return replace(trust or Trust(), predictions=found) if found else trust


def in_words(model: CardModel, points: Points, rows: Sequence[ErrorRow], trust: Trust) -> list[Notice]:
    """Return the notes on the error of the card's predictions, and on the parameters that trade off."""
    notices = []
    if trust.predictions:
        errors = {each.device: each.error for each in trust.predictions}
        worst = max(errors, key=errors.__getitem__)
        typical, several = percent(median(errors.values())), len(errors) > 1
        worse = f" That is the median; the worst is {worst}, with {percent(errors[worst])}." if several else ""
        if fitted := [each.fitted for each in trust.predictions if each.fitted is not None]:
            text = (
                f"For a size that was not measured, expect an rms error of {typical}.{worse} This is estimated by "
                f"leaving out one size at a time. Within the fit, the same sizes have {percent(median(fitted))}."
            )
        else:
            text = f"The card predicts {f'the {len(errors)} devices that were' if several else f'{worst}, which was'}"
            text += f" left out{'' if several else ','} with an rms error of {typical}.{worse}"
            if others := [error for name, error in device_errors(model, rows).items() if name not in errors]:
                text += f" The fitted devices have {percent(median(others))}."
        notices.append(Notice("prediction-error", text, "note"))
    elif len(np.unique(_sizes(points)[1], axis=0)) > 1 and not _between(points):
        text = (
            "Only the corners of the range of sizes were measured, so nothing tests the card between them. "
            "Measure a size in the middle to learn the error of its predictions."
        )
        notices.append(Notice("prediction-untested", text, "note"))
    if trust.fitted:
        text = f"The data settle about {trust.settled:.0f} combinations of the {trust.fitted} fitted parameters."
        if trust.groups:
            groups = "; ".join(map(listed, trust.groups))
            text += f" Those of a group make up for one another, so keep them together and read none alone: {groups}."
        if trust.idle:
            text += f" These curves hardly depend on {listed(trust.idle, 'or')}."
        notices.append(Notice("trade-off", text, "note"))
    return notices
