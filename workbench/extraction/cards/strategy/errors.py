"""The table of a card's errors, file by file, and the figures that sum it up."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.misfit import Comparison
from workbench.extraction.cards.strategy.model import CardModel, Quantities
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.unsolved import UNSOLVED_ERROR
from workbench.extraction.core.errors import rms_of
from workbench.extraction.core.result import ErrorRow


def error_table(
    model: CardModel, points: Points, quantities: Quantities, pairs: Sequence[tuple[str, str]] = ()
) -> list[ErrorRow]:
    """Return one row for each file and each pair of region and target that it has. The family's are the default.

    A point at which the model has no solution counts as an error of 100 %, or as the row's worst if that is larger.
    """
    rows = []
    for region, name in pairs or model.family.reported:
        targets = [target for target in model.family.targets if target.name == name]
        inside = points.regions.get(region, np.full(len(points), region == "all"))
        if any(target.quantity not in quantities for target in targets) or not inside.any():
            continue
        each, *others = (Comparison(points, target) for target in targets)
        miss, measured = np.abs(each.of(quantities) - each.measured), np.abs(each.measured)
        for part in others:
            miss, measured = np.hypot(miss, part.of(quantities) - part.measured), np.hypot(measured, part.measured)
        usable, files = inside[each.index] & np.isfinite(measured), points["file"][each.index]
        for file in np.unique(files[usable]):
            own = usable & (files == file)
            relative, absolute, unit = _errors(each, own, miss[own], measured[own])
            names = points.files[int(file)], points.devices[int(points["device"][each.index[own][0]])], region, name
            unsolved = int(np.count_nonzero(~np.isfinite(miss[own])))
            rows.append((file, ErrorRow(*names, relative, absolute, int(own.sum()), unit, unsolved)))
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


def _errors(each: Comparison, own: Mask, miss: Array, measured: Array) -> tuple[float, float, str]:
    """Return the relative and the absolute rms of the misses at the points `own`, and the unit of the latter."""
    target, floor = each.target, each.floor[own]
    if target.log or target.size or target.own_scale:
        sizes = each.sizes(Step(), own)
    elif target.per_point:
        sizes = np.maximum(measured, floor)
    else:
        sizes = np.full(len(miss), max(rms_of(measured), rms_of(floor)))
    solved = np.isfinite(miss)
    miss = np.where(solved, miss, sizes * (miss / sizes).max(where=solved, initial=UNSOLVED_ERROR))
    if target.log:
        return rms_of(miss), rms_of(miss) / math.log(10), "decades"
    return rms_of(miss / sizes), rms_of(miss), target.unit


def overall_rms(model: CardModel, rows: Sequence[ErrorRow]) -> float | None:
    """Return the rms error of the family's `overall` rows, or of the first reported ones that the data have.

    Each file counts alike.
    """
    return rms_of([row.relative for row in counted]) if (counted := _overall_rows(model, rows)) else None


def _overall_rows(model: CardModel, rows: Sequence[ErrorRow]) -> list[ErrorRow]:
    choices = (model.family.overall, *((pair,) for pair in model.family.reported))
    return next(filter(None, ([row for row in rows if (row.region, row.target) in pairs] for pairs in choices)), [])


def device_errors(model: CardModel, rows: Sequence[ErrorRow]) -> dict[str, float]:
    """Return the overall error of each device that has the kind of rows which make up that of all."""
    counted = _overall_rows(model, rows)
    return {
        name: rms_of([r.relative for r in counted if r.device == name])
        for name in dict.fromkeys(r.device for r in counted)
    }
