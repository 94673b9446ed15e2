"""Compares measurement and model in a step's targets, as residuals that read as fractions."""

from __future__ import annotations

import math

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import Family, Quantities, Target
from workbench.extraction.cards.strategy.points import Points

_SMALL_CURVE = 0.1  # of its file's largest curve: a smaller one, such as that of a device that is off, counts as this
_SMALL_OWN_CURVE = 0.003  # the same, for a target that takes each curve on its own scale
_SLOPE_NOISE = 1e-3  # the least change over a whole curve, as a fraction of the value, that counts as a slope


def curve_starts(points: Points) -> Array:
    """Mark the first point of each curve."""
    return (np.diff(points["curve"], prepend=np.nan) != 0) | (np.diff(points["file"], prepend=np.nan) != 0)


class Comparison:
    """One target at the points that have it: `index` says which. `measured` and `floor` are on the target's scale."""

    def __init__(self, points: Points, target: Target, floor: float | None = None) -> None:
        self.target, values = target, points[target.quantity]
        index = np.flatnonzero(np.isfinite(values))
        self.curve = np.cumsum(curve_starts(points))[index]
        level = target.floors * points.floors.get(target.quantity, 0.0) if floor is None else floor
        self._noise = np.full(len(index), level or 1e-12 * np.abs(values[index]).max(initial=0.0) or 1e-30)
        if floor is None and (own_floor := f"floor-{target.quantity}") in points.columns:
            self._noise = target.floors * points[own_floor][index]
        self._level = np.zeros(len(values))
        self._level[index] = self._noise
        if target.figure and len(index):
            runs = np.split(np.arange(len(index)), np.flatnonzero(np.diff(self.curve)) + 1)
            readers = [(run, target.figure(points.select(index[run]))) for run in runs]
            shown = [(run, read) for run, read in readers if read and math.isfinite(read(values[index[run]]))]
            self._readers = [(index[run], read) for run, read in shown]
            ends = np.array([run[-1] for run, _ in shown], dtype=int)
            index, self.curve, self._noise = index[ends], self.curve[ends], np.zeros(len(ends))
        elif target.along and len(index):
            x, first = points[target.along][index], np.diff(self.curve, prepend=-1) != 0
            starts, own, k = np.flatnonzero(first), np.cumsum(first) - 1, np.arange(len(index))
            before, after = index[k - ~first], index[k + ~np.roll(first, -1)]
            span = (np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts))[own]
            run = points[target.along][after] - points[target.along][before]
            # A bias that is held may still wander by rounding, or as it is read back.
            swept = (np.abs(run) > 1e-3 * span) & (span > 1e-3)
            index, self.curve = index[swept], self.curve[swept]
            self._before, self._after, self._run = before[swept], after[swept], run[swept]
            self._noise = self._noise[swept] / np.abs(self._run) + _SLOPE_NOISE * np.abs(values[index]) / span[swept]
            if target.log_slope:
                self._noise /= np.hypot(values[index], self._level[index])
        self.index, self._file = index, points["file"][index].astype(int)
        self.measured = self.of({target.quantity: values})
        self.floor = np.zeros(len(index)) if target.reciprocal else self._noise

    def of(self, quantities: Quantities) -> Array:
        """Return the target's values, or NaN if the model does not give its quantity."""
        if self.target.quantity not in quantities or not len(self.index):
            return np.full(len(self.index), np.nan)
        values = quantities[self.target.quantity]
        if self.target.figure:
            return np.array(
                [read(values[at]) if np.isfinite(values[at]).all() else np.nan for at, read in self._readers]
            )
        if self.target.log_slope:
            values = np.arcsinh(values / np.where(self._level > 0, self._level, 1.0))
        y = (values[self._after] - values[self._before]) / self._run if self.target.along else values[self.index]
        if self.target.log:
            return np.arcsinh(y / self._noise)  # the logarithm above the floor, and smooth through zero
        if self.target.reciprocal:
            return 1 / (self._noise / 2 + (y + np.hypot(y, self._noise)) / 2)
        return y

    def sizes(self, step: Step, among: Mask | slice = slice(None)) -> Array:
        """Return the size of which each point's misfit is taken as a fraction, if only those `among` them count."""
        measured, file = self.measured[among], self._file[among]

        def rms(label: Array) -> Array:
            return np.sqrt(np.bincount(label, measured**2)[label] / np.bincount(label)[label])

        if self.target.log or self.target.size:
            return np.full(len(measured), self.target.size or 1.0)
        if step.error == "absolute":
            size = rms(np.zeros_like(file))
        elif self.target.per_point or step.relative_to == "point":
            size = np.abs(measured)
        elif step.relative_to == "file":
            size = rms(file)
        else:
            size, largest = rms(self.curve[among]), np.zeros(file.max() + 1)
            np.maximum.at(largest, file, size)
            size = np.maximum(size, (_SMALL_OWN_CURVE if self.target.own_scale else _SMALL_CURVE) * largest[file])
        return np.maximum(size, self.floor[among])


class Misfit:
    """The weighted residuals of all of a step's targets. It is empty if the points have none of them.

    A residual is NaN where the model has no solution.
    """

    def __init__(self, family: Family, points: Points, step: Step) -> None:
        self._parts: list[tuple[Comparison, Array]] = []
        self.count, squares = 0, 0.0
        for target in family.targets:
            if weight := step.targets.get(target.name):
                comparison = Comparison(points, target, step.floor)
                if count := len(comparison.index):
                    self._parts.append((comparison, weight / comparison.sizes(step)))
                    self.count, squares = self.count + count, squares + count * weight**2
        self._norm = math.sqrt(self.count / squares) if squares else 1.0

    @property
    def index(self) -> Array:
        """The point at which each residual is taken."""
        return np.concatenate([each.index for each, _ in self._parts])

    def __call__(self, quantities: Quantities) -> Array:
        parts = [(each.of(quantities) - each.measured) * weights for each, weights in self._parts]
        return np.concatenate(parts) * self._norm
