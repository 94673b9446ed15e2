"""BSIM3v3.3 (level 8), evaluated by ngspice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from workbench.extraction.cards.mos import bsim3_parameters, bsim3_start, bsim_shared
from workbench.extraction.cards.mos.simulated import simulated_model
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points

_POSITIVE = ("U0", "VSAT", "PCLM", "DELTA")
"""ngspice stops at a size where one of these is negative."""


def holds_between_sizes(values: Values, widths: Sequence[float], lengths: Sequence[float]) -> bool:
    """Whether the size terms keep positive what must be, at every pairing of these widths and lengths.

    The terms are bilinear in 1/Weff and 1/Leff, so the extreme sizes answer for all between them.
    """
    unit = 1e-6 if values.get("BINUNIT", 1) == 1 else 1.0
    for width in (size - 2 * values.get("WINT", 0) for size in widths):
        for length in (size - 2 * values.get("LINT", 0) for size in lengths):
            if min(width, length) <= 0:
                return False
            factors = {"": 1, "L": unit / length, "W": unit / width, "P": unit**2 / (length * width)}
            for name in _POSITIVE:
                if name in values and sum(values.get(kind + name, 0) * by for kind, by in factors.items()) < 0:
                    return False
    return True


def scalable(model: CardModel) -> CardModel:
    """The model, giving NaN for a card that fails at an unmeasured pairing of the points' widths and lengths."""

    def evaluate(cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
        if not (sized := np.isfinite(points["w"] * points["l"] * points["id"])).any():
            return model.evaluate(cards, points, poll)
        widths, lengths = ((points[name][sized].min(), points[name][sized].max()) for name in "wl")
        holds = [holds_between_sizes(card, widths, lengths) for card in cards]
        found = iter(model.evaluate(list(compress(cards, holds)), points, poll) if any(holds) else ())
        return [next(found) if each else {"id": np.full(len(points), np.nan)} for each in holds]

    return replace(model, evaluate=evaluate)


MODEL = scalable(
    bsim_shared.symmetric(
        simulated_model(
            "bsim3",
            "BSIM3v3 card",
            "One BSIM3v3.3 card for all sizes from Id-Vg and Id-Vd curves, with temperature and capacitance where "
            "they were measured. It needs ngspice.",
            8,
            (*bsim3_parameters.PARAMETERS, *bsim_shared.PARAMETERS),
            bsim3_start.start,
            {"large-device": bsim3_start.large_device, **bsim_shared.ESTIMATES},
            {"VERSION": 3.3, "BINUNIT": 1},
        )
    )
)
