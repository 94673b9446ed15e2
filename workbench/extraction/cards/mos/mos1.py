"""The recipe for a level 1 card: where its fit starts."""

from __future__ import annotations

import math

from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.thresholds import threshold_and_gain
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import mos1


def _threshold(points: Points, values: Values) -> Values:
    threshold, gain = threshold_and_gain(points)
    return {"VTO": points.polarity * threshold, "KP": gain}


def _start(points: Points) -> Values:
    tox = points.facts.get("tox")
    return {**_threshold(points, {}), **({"TOX": tox} if tox and math.isfinite(tox) else {})}


MODEL = CardModel(
    model=mos1.MODEL,
    title="MOS level 1 card",
    summary="The square-law model, for long channels and hand calculation, from Id-Vg and Id-Vd curves.",
    family=MOS,
    start=_start,
    estimates={"threshold": _threshold},
)
