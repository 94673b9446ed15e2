"""The recipe for a BSIM1 card: where its fit starts. Lengths on this card are in µm."""

from __future__ import annotations

import math

from workbench.data.constants import BSIM_EPS_OX_CM_UM
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.thresholds import threshold_and_gain
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import bsim1
from workbench.models.builtin.bsim1 import in_microns

_OXIDE_PER_VOLT = 2.5e-3  # µm; the usual field of 4 MV/cm


def _threshold(points: Points, values: Values) -> Values:
    threshold, gain = threshold_and_gain(points)
    phi, k1, k2 = (values.get(name, 0.0) for name in ("PHI", "K1", "K2"))
    mobility = gain * in_microns(values)["TOX"] / BSIM_EPS_OX_CM_UM
    return {"VFB": threshold - phi - k1 * math.sqrt(phi) + k2 * phi, "MUZ": mobility, "MUS": mobility}


def _start(points: Points) -> Values:
    """Return first values.

    ETA, U1 and the like start above zero, where the model cuts them off and a fit would find no slope.
    """
    supply = float(points.facts["supply"])
    tox = points.facts.get("tox") or _OXIDE_PER_VOLT * supply
    first = {"TOX": tox, "VDD": supply, "PHI": 0.7, "K1": 0.5, "N0": 1.5}
    first |= {"K2": 0.01, "ETA": 0.002, "U0": 0.02, "U1": 0.05, "X3MS": 0.5}
    return {**in_microns(first), **_threshold(points, first)}


MODEL = CardModel(
    model=bsim1.MODEL,
    title="BSIM1 card",
    summary="BSIM1 (level 4), by a fit per device and then each parameter's dependence on length and width.",
    family=MOS,
    start=_start,
    normalise=in_microns,
    estimates={"threshold": _threshold, "flat-mobility": lambda points, values: {"MUS": values["MUZ"]}},
)
