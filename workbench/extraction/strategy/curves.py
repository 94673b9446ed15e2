"""All the curves that a strategy has fitted, as one vector of residuals against which other cards are tried."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction.fitting.errors import white_variance
from workbench.extraction.strategy.engine import RESOLUTION, Trials, choose, thin
from workbench.extraction.strategy.format import Step
from workbench.extraction.strategy.misfit import Misfit
from workbench.extraction.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.strategy.points import Points

HARMLESS = 0.02  # the share by which a sum of squares may grow, so 1 % of an rms error
MOST_NOISE = 3e-3  # rms; a rougher misfit is the model's, and earns no allowance
_GUARD_POINTS, _GUARDED_FILES = 320, 16  # more files than this are watched together, and not one by one


@dataclass(frozen=True, eq=False)
class _Block:
    """One misfit. `rows` are its points among all that are evaluated, and `at` its place among all residuals."""

    misfit: Misfit
    rows: Array
    at: slice


class Curves:
    """The misfits of the steps that made the card, end to end, and then those of the table of errors.

    The first `fitted` residuals are the steps'. Only they count as evidence; the others must merely not get worse.
    Each block is weighted by its own rms at `card`, so that a curve that fits well is not drowned by one that does not.
    """

    def __init__(
        self, model: CardModel, points: Points, card: Values, steps: Sequence[Step], poll: Poll, guarded: bool = True
    ) -> None:
        self.model, self.card, self.poll = model, card, poll
        self._origin = points, steps
        numbered = replace(points, columns={**points.columns, "row": np.arange(len(points))})
        each = [numbered.select(points["file"] == k) for k in np.unique(points["file"])]
        each, most = (each, _GUARD_POINTS // 8) if len(each) <= _GUARDED_FILES else ([numbered], _GUARD_POINTS)
        reported = [Step(regions=(r,), targets={t: 1}, most_points=most) for r, t in model.family.reported]
        parts = []
        for source, step in [*((numbered, step) for step in steps), *product(each, reported if guarded else ())]:
            part = thin(source.select(choose(source, step)), step.most_points)
            parts.append((Misfit(model.family, part, step) if len(part) else None, part["row"]))
        rows = np.unique(np.concatenate([own for _, own in parts]))
        self.points = points.select(rows)
        self.blocks, self.count, self.fitted = list[_Block](), 0, 0
        try:
            with np.errstate(all="ignore"):
                (self.quantities,) = model.evaluate([card], self.points, poll)
        except (UserError, ArithmeticError):
            self.computed = False
            return
        for k, (misfit, own) in enumerate(parts):
            if misfit and misfit.count:
                self.blocks.append(
                    _Block(misfit, np.searchsorted(rows, own), slice(self.count, self.count + misfit.count))
                )
                self.count += misfit.count
                self.fitted = self.count if k < len(steps) else self.fitted
        self.computed = self.fitted > 0
        if self.computed:
            self._weights = np.ones(self.count)
            self._usable = np.isfinite(raw := self._raw(self.quantities))
            raw = np.where(self._usable, raw, 0.0)
            for block in self.blocks:
                self._weights[block.at] = RESOLUTION / max(math.sqrt(np.mean(raw[block.at] ** 2)), RESOLUTION)
            self._weights /= self._weights[: self.fitted].max()
            self.residuals = self(self.quantities)

    @cached_property
    def core(self) -> Curves:
        """The steps' residuals alone, which take fewer points to compute."""
        points, steps = self._origin
        return Curves(self.model, points, self.card, steps, self.poll, guarded=False)

    def _raw(self, quantities: Quantities) -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate([b.misfit({n: y[b.rows] for n, y in quantities.items()}) for b in self.blocks])

    def __call__(self, quantities: Quantities) -> Array:
        return np.where(self._usable, self._raw(quantities), 0.0) * self._weights

    def of(self, cards: Sequence[Mapping[str, float]]) -> list[Array]:
        """The residuals of whole cards; NaN for one that the model cannot compute."""
        with np.errstate(all="ignore"):
            return Trials(self.model, self.points, self, self.poll)(cards)

    def rms(self, residuals: Array) -> float:
        return math.sqrt(float(np.mean((residuals / self._weights)[: self.fitted] ** 2)))

    def as_good(self, residuals: Array, count: int, harmless: float = HARMLESS) -> bool:
        """Whether no block is worse than noise explains when `count` parameters are given up, nor noticeably worse."""
        for block in self.blocks:
            before, after = self.residuals[block.at], residuals[block.at]
            weight = self._weights[block.at.start]
            variance = min(white_variance(before), (MOST_NOISE * weight) ** 2)
            noise, unseen = min(4 + 2 * count, len(before) / 2) * variance, len(before) * (RESOLUTION * weight) ** 2
            if not after @ after <= before @ before + max(harmless * (before @ before), noise, unseen):
                return False
        return True
