"""What a step compares: the points that each of its parts chooses, and their misfits end to end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.misfit import Comparison, Misfit, curve_starts
from workbench.extraction.cards.strategy.model import Family, Quantities
from workbench.extraction.cards.strategy.points import Points


def choose(points: Points, step: Step) -> Mask:
    """Mark the points of any of the step's devices that lie in all of its regions and ranges.

    No step gets the points of a device that is left out.
    """
    chosen = np.full(len(points), not step.devices)
    for name in step.devices:
        chosen |= points.groups.get(name, name == "all")
    for name in step.regions:
        chosen &= points.regions.get(name, name == "all")
    for name, (low, high) in step.ranges.items():
        slack = 1e-9 * np.abs(points[name])
        chosen &= (points[name] + slack >= low) & (points[name] - slack <= high)
    return chosen & ~points.left_out


def thin(points: Points, most: int) -> Points:
    """Keep about `most` points, evenly along each curve. Rather than keep under four of each, drop whole curves."""
    if len(points) <= most:
        return points
    starts = np.flatnonzero(curve_starts(points))
    counts = np.diff(starts, append=len(points))
    share = most / len(points)
    curves = np.arange(len(starts))
    if 4 * len(starts) > most:
        files, kept = points["file"][starts], most / (4 * len(starts))
        own = (np.flatnonzero(files == file) for file in np.unique(files))
        curves = np.concatenate([each[_spread(len(each), max(round(kept * len(each)), 2))] for each in own])
        share = most / counts[curves].sum()
    rows = [starts[k] + _spread(counts[k], max(round(share * counts[k]), 4)) for k in np.sort(curves)]
    return points.select(np.concatenate(rows))


def _spread(count: int, wanted: int) -> Array:
    return np.linspace(0, count - 1, min(count, wanted)).round().astype(int)


def _used(family: Family, points: Points, step: Step) -> Points:
    """Return the points that a part compares. A figure is read off whole curves, so these are never thinned."""
    chosen = points.select(choose(points, step))
    targets = [target for target in family.targets if step.targets.get(target.name)]
    if not len(chosen) or not any(target.figure for target in targets):
        return thin(chosen, step.most_points)
    curve = np.cumsum(curve_starts(chosen))
    curves = np.unique(np.concatenate([Comparison(chosen, target).curve for target in targets]))
    wanted = math.ceil(len(curves) * step.most_points / max(np.isin(curve, curves).sum(), 1))
    return chosen.select(np.isin(curve, curves[_spread(len(curves), wanted)]))


class Block(NamedTuple):
    """One part's misfit. `rows` are its points among all that are evaluated, and `at` its place among all residuals."""

    part: Step
    misfit: Misfit
    rows: Array
    at: slice


class Objective:
    """The misfits of some parts of steps. The model is evaluated once, at `points`, for all of them.

    Parts without points, or without readings of their targets, are not among the `blocks`.
    """

    def __init__(self, family: Family, points: Points, parts: Sequence[Step]) -> None:
        numbered = replace(points, columns={**points.columns, "row": np.arange(len(points))})
        found = [(part, used) for part in parts if len(used := _used(family, numbered, part))]
        misfits = [(part, used, misfit) for part, used in found if (misfit := Misfit(family, used, part)).count]
        rows = np.unique(np.concatenate([np.zeros(0, dtype=int), *(used["row"] for _, used, _ in misfits)]))
        self.points, self.blocks, self.count = points.select(rows), list[Block](), 0
        for part, used, misfit in misfits:
            at = slice(self.count, self.count + misfit.count)
            self.blocks.append(Block(part, misfit, np.searchsorted(rows, used["row"]), at))
            self.count = at.stop
        self._weights = np.ones(self.count)
        total = sum(block.part.weight**2 for block in self.blocks)
        for block in self.blocks:
            self._weights[block.at] = block.part.weight * math.sqrt(self.count / (block.misfit.count * total))

    @property
    def devices(self) -> Array:
        """The number of the device that each residual belongs to."""
        return np.concatenate([self.points["device"][b.rows][b.misfit.index] for b in self.blocks]).astype(int)

    @np.errstate(all="ignore")
    def unweighted(self, quantities: Quantities) -> Array:
        return np.concatenate([b.misfit({n: y[b.rows] for n, y in quantities.items()}) for b in self.blocks])

    def __call__(self, quantities: Quantities) -> Array:
        """Return the residuals, in which each part counts by its weight, however many points it has."""
        return self.unweighted(quantities) * self._weights
