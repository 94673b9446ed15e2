"""The recipe for a BSIM2 card: where its fit starts. Lengths on this card are in µm."""

from __future__ import annotations

import math

from workbench.data.constants import BSIM_EPS_OX_CM_UM
from workbench.extraction.cards.mos import bsim1
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.thresholds import threshold_and_gain
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import bsim2
from workbench.models.builtin.bsim1 import in_microns
from workbench.models.builtin.bsim2 import WHEN_ABSENT


def _threshold(points: Points, values: Values) -> Values:
    threshold, gain = threshold_and_gain(points)
    card = in_microns({**WHEN_ABSENT, "K2": 0.0, **values})
    mobility, phi = gain * card["TOX"] / BSIM_EPS_OX_CM_UM, card["PHI"]
    flat_band = threshold - phi - card["K1"] * math.sqrt(phi) + card["K2"] * phi
    return {"VFB": flat_band, "MU0": mobility, **_saturation(points, {"MU0": mobility})}


def _saturation(points: Points, values: Values) -> Values:
    """Lift MUS0 clear of 1.01 MU0, below which it has no effect and a fit finds no slope."""
    mobility = values.get("MU0", WHEN_ABSENT["MU0"])
    if values.get("MUS0", 0) > 1.01 * mobility:
        return {name: 0.0 for name in ("LMUS0", "WMUS0") if values.get(name, 0) < 0}
    return {"MUS0": 1.05 * mobility} | {name: 0.0 for name in ("LMUS0", "WMUS0") if name in values}


def _start(points: Points) -> Values:
    """Return first values. VDD, VGG and VBB cover the data, since the model is flat beyond twice each."""
    supply = float(points.facts["supply"])
    dc = points.select(points.regions["dc"])
    first = {
        "TOX": bsim1.MODEL.start(points)["TOX"],
        "VDD": max(supply, float(dc["vds"].max(initial=0))),
        "VGG": max(supply, float(dc["vgs"].max(initial=0))),
        "VBB": float(dc["vbs"].min(initial=-supply / 2)),
        "TEMP": float(points.facts.get("tnom", 27.0)),
    }
    first |= {"PHI": 0.75, "K1": 0.5, "UA0": 0.05, "U10": 0.02, "MU30": 1.0, "N0": 1.2, "NB": 0.2, "VOF0": 0.8}
    return {**first, **_threshold(points, first)}


MODEL = CardModel(
    model=bsim2.MODEL,
    title="BSIM2 card",
    summary="BSIM2 (level 5) through ngspice: a fit per device, its dependence on length and width, and then 1/gds.",
    family=MOS,
    start=_start,
    normalise=in_microns,
    estimates={"threshold": _threshold, "saturation": _saturation},
)
