"""How well a card fits, and what may be believed of each parameter after all steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.data.errors import UserError
from workbench.extraction.cards.strategy.engine import StepResult
from workbench.extraction.cards.strategy.misfit import Comparison
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.verdict import verdicts
from workbench.extraction.core.fitting import poor_fit
from workbench.extraction.core.result import ErrorRow, Result

_POOR = 0.1


def error_table(model: CardModel, points: Points, quantities: Quantities) -> list[ErrorRow]:
    """One row for each file and each of the family's reported regions and targets that the file has."""
    targets, rows = {target.name: target for target in model.family.targets}, []
    for region, name in model.family.reported:
        target = targets[name]
        inside = points.regions.get(region, np.full(len(points), region == "all"))
        if target.quantity not in quantities or not inside.any():
            continue
        each = Comparison(points, target)
        miss = each.of(quantities) - each.measured
        usable, files = inside[each.index] & np.isfinite(miss), points["file"][each.index]
        for file in np.unique(files[usable]):
            own = usable & (files == file)
            absolute = math.sqrt(np.mean(miss[own] ** 2))
            if target.log:
                relative, absolute, unit = absolute, absolute / math.log(10), "decades"
            elif target.per_point:
                sizes = np.maximum(np.abs(each.measured[own]), each.floor[own])
                relative, unit = math.sqrt(np.mean((miss[own] / sizes) ** 2)), target.unit
            else:
                size = math.sqrt(max(np.mean(each.measured[own] ** 2), np.mean(each.floor[own] ** 2)))
                relative, unit = absolute / size, target.unit
            device = points.devices[int(points["device"][each.index[own][0]])]
            row = ErrorRow(points.files[int(file)], device, region, name, relative, absolute, int(own.sum()), unit)
            rows.append((file, row))
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


def overall_rms(model: CardModel, rows: Sequence[ErrorRow]) -> float | None:
    """The rms over the files of the first reported region and target that the data have. Each file counts alike."""
    for pair in model.family.reported:
        if errors := [row.relative for row in rows if (row.region, row.target) == pair]:
            return math.sqrt(np.mean(np.square(errors)))
    return None


def summarise(
    model: CardModel,
    points: Points,
    values: Values,
    results: Sequence[StepResult] = (),
    hold: Values | None = None,
    poll: Poll | None = None,
    quantities: Quantities | None = None,
) -> Result:
    """The Result for the card `values`, which came of the steps `results`, oldest first.

    `quantities` are those of the card, if the caller has evaluated it already.
    """
    values = model.normalise({**values, **(hold or {})})
    if quantities is None:
        with np.errstate(all="ignore"):
            quantities = model.evaluate([values], points, poll or (lambda: None))[0]
    result = _compared(model, points, quantities)
    parameters, notices = verdicts(model, values, results, hold or {})
    poor = poor_fit(result.rms or 0.0, _POOR, "The table of errors shows in which files and regions.")
    warnings = (*points.notices, *poor, *result.warnings, *notices)
    return replace(result, parameters=parameters, warnings=warnings, card=model.card(values, points))


def verify(model: CardModel, points: Points, card: str, poll: Poll | None = None) -> Result:
    """The errors and plots of the text `card` as ngspice runs it."""
    return replace(_compared(model, points, model.simulate(card, points, poll or (lambda: None))), card=card)


def _compared(model: CardModel, points: Points, quantities: Quantities) -> Result:
    if quantities and not any(np.isfinite(column).any() for column in quantities.values()):
        raise UserError(f"{model.name} cannot be computed with this card. Check the held values and the start card.")
    rows, family = error_table(model, points, quantities), model.family
    notices, plots = tuple(family.review(points, quantities)), tuple(family.plots(points, quantities))
    return Result(model.name, {}, overall_rms(model, rows), notices, plots, errors=tuple(rows))
