"""The recipe for a BSIM4 card: that for BSIM3, in BSIM4's spelling."""

from __future__ import annotations

from workbench.extraction.cards.mos.bsim3 import MODEL as BSIM3
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import bsim4
from workbench.models.parameters import respelt

_BSIM3_NAMES = {new: old for old, new in bsim4.NAMES.items()}


def _borrowed(estimate: Estimate) -> Estimate:
    return lambda points, values: respelt(estimate(points, respelt(values, _BSIM3_NAMES)), bsim4.NAMES)


def _start(points: Points) -> Values:
    return respelt(BSIM3.start(points), bsim4.NAMES) | {"PRWG": 0.3}


MODEL = CardModel(
    model=bsim4.MODEL,
    title="BSIM4 card",
    summary="One BSIM4 card for all sizes from Id-Vg and Id-Vd curves, with temperature and capacitance where "
    "they were measured. It needs ngspice.",
    family=MOS,
    start=_start,
    estimates={name: _borrowed(estimate) for name, estimate in BSIM3.estimates.items()},
    admits=BSIM3.admits,
)
