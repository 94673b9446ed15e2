"""All the curves that a strategy has fitted, as one vector of residuals against which other cards are tried."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction.cards.strategy.engine import RESOLUTION, Trials, choose, thin
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.misfit import Misfit
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.report import error_table
from workbench.extraction.core.errors import white_variance
from workbench.extraction.core.result import ErrorRow
from workbench.models.engines.ngspice import SimulationFailed

HARMLESS = 0.02  # the share by which a sum of squares may grow, so 1 % of an rms error
MOST_NOISE = 3e-3  # rms; a rougher misfit is the model's, and earns no allowance


@dataclass(frozen=True, eq=False)
class _Block:
    """One misfit. `rows` are its points among all that are evaluated, and `at` its place among all residuals."""

    misfit: Misfit
    rows: Array
    at: slice


class Curves:
    """The misfits of the steps that made the card, end to end.

    Each block is weighted by its own rms at `card`, so that a curve that fits well is not drowned by one that does not.
    """

    def __init__(self, model: CardModel, points: Points, card: Values, steps: Sequence[Step], poll: Poll) -> None:
        self.model, self.card, self.poll = model, card, poll
        self.all_points, self._steps = points, steps
        numbered = replace(points, columns={**points.columns, "row": np.arange(len(points))})
        parts = []
        for step in steps:
            part = thin(numbered.select(choose(numbered, step)), step.most_points)
            parts.append((Misfit(model.family, part, step) if len(part) else None, part["row"]))
        rows = np.unique(np.concatenate([own for _, own in parts]))
        self.points = points.select(rows)
        self.blocks, self.count = list[_Block](), 0
        try:
            with np.errstate(all="ignore"):
                (self.quantities,) = model.evaluate([card], self.points, poll)
        except (UserError, ArithmeticError):
            self.computed = False
            return
        for misfit, own in parts:
            if misfit and misfit.count:
                self.blocks.append(
                    _Block(misfit, np.searchsorted(rows, own), slice(self.count, self.count + misfit.count))
                )
                self.count += misfit.count
        self.computed = self.count > 0
        if self.computed:
            self._weights = np.ones(self.count)
            self._usable = np.isfinite(raw := self._raw(self.quantities))
            raw = np.where(self._usable, raw, 0.0)
            for block in self.blocks:
                self._weights[block.at] = RESOLUTION / max(math.sqrt(np.mean(raw[block.at] ** 2)), RESOLUTION)
            self._weights /= self._weights.max()
            self.residuals = self(self.quantities)

    def at(self, card: Values) -> Curves:
        """The same curves, with another card as the one to match."""
        return Curves(self.model, self.all_points, card, self._steps, self.poll)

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
        return math.sqrt(float(np.mean((residuals / self._weights) ** 2)))

    def as_good(self, residuals: Array, count: int, harmless: float = HARMLESS) -> bool:
        """Whether no block is worse than noise explains when `count` parameters are given up, nor noticeably worse."""
        for block in self.blocks:
            before, after = (r[block.at] / self._weights[block.at] for r in (self.residuals, residuals))
            room = _room(float(np.mean(before**2)), white_variance(before), len(before), count, harmless)
            if not np.mean(after**2) <= room:
                return False
        return True

    def keeps_table(self, card: Values, count: int, harmless: float = HARMLESS) -> bool:
        """The same for each row of the table of errors, which takes all points and not only the steps' own."""
        after = self._table(card)
        return all(
            key in after
            and after[key].points >= row.points
            and after[key].relative ** 2 <= _room(row.relative**2, row.relative**2, row.points, count, harmless)
            for key, row in self._own_table.items()
        )

    @cached_property
    def _own_table(self) -> dict[tuple[str, str, str, str], ErrorRow]:
        return self._table(self.card)

    def _table(self, card: Values) -> dict[tuple[str, str, str, str], ErrorRow]:
        try:
            with np.errstate(all="ignore"):
                (quantities,) = self.model.evaluate([card], self.all_points, self.poll)
        except (SimulationFailed, ArithmeticError):
            return {}
        rows = error_table(self.model, self.all_points, quantities)
        return {(row.file, row.device, row.region, row.target): row for row in rows}


def _room(square: float, variance: float, points: int, count: int, harmless: float) -> float:
    """What a mean `square` may grow to when `count` parameters no longer follow noise of this `variance`."""
    noise = min((4 + 2 * count) / points, 0.5) * min(variance, MOST_NOISE**2)
    return square + max(harmless * square, noise, RESOLUTION**2)
