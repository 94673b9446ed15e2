"""The recipe for an SQ3 card: the direct estimates under SQ3's names."""

from __future__ import annotations

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.bipolar.estimates import empty_card, junction_estimate
from workbench.extraction.cards.bipolar.gummel_poon import MODEL as GUMMEL_POON
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import sq3

_AS_GUMMEL_POON = {"VBF": "VAF", "VBR": "VAR", "JBF": "IKF", "JBR": "IKR", "NBF": "NEI", "IBE": "IBEI"}
_DIRECT = {
    **{theirs: ours for ours, theirs in _AS_GUMMEL_POON.items()},
    **{"ISE": "JLE", "NE": "NLE", "IBCI": "IBC", "NCI": "NBR", "ISC": "JLC", "NC": "NLC", "XTI": "PT", "XTB": "TB"},
    **{name: name for name in ("RE", "RC", "EG")},
}


def _known(values: Values) -> dict[str, float]:
    """Return the card under the names by which the direct estimates know it."""
    rb = values.get("RBM", 0.0) + values.get("RBI", 0.0)
    return {_AS_GUMMEL_POON.get(name, name): value for name, value in values.items()} | {"RB": rb}


def _direct(estimate: Estimate) -> Estimate:
    def translated(points: Points, values: Values) -> Values:
        found = estimate(points, _known(values))
        halves = dict.fromkeys(("RBM", "RBI"), found["RB"] / 2) if "RB" in found else {}
        return {_DIRECT[name]: value for name, value in found.items() if name in _DIRECT} | halves

    return translated


def _forward(points: Points, values: Values) -> Values:
    """Estimate IS from the level of the measured currents. SQ3 has no ideality factor, so VBR must give their slope."""
    card = dict(_direct(estimates.forward_gummel)(points, values))
    vbe, ic = points["vbe"], points["ic"]
    usable = (ic > 0) & np.isfinite(vbe) & points.regions["active"] & points.regions["on"]
    if not usable.any():  # the reverse transport current has the same IS
        vbe, ic = points["vbc"], points["ie"]
        usable = (ic > 0) & np.isfinite(vbe) & points.regions["reverse-on"]
    if (usable & points.regions["ideal"]).any():
        usable &= points.regions["ideal"]
    if usable.any():
        early = 1 - vbe[usable] / values["VBR"] if values.get("VBR") else 1.0
        vt = NGSPICE_K_OVER_Q * (points["temp"][usable] + KELVIN)
        card["IS"] = float(np.median(ic[usable] * np.exp(-vbe[usable] / vt) / early))
        card.setdefault("IBE", card["IS"] / 100)
        card |= {} if "IBC" in values else {"IBC": card["IS"] / 10}
    return card


def _transit(points: Points, values: Values) -> Values:
    """Estimate TF, with ITK a little beyond the peak of fT, and ITG well beyond that.

    An unmeasured CJE is what slows low currents.
    """
    if not (found := estimates.transit(points, _known(values))):
        return {}
    measured = (points["ft"] > 0) & (points["ic"] > 0)
    peak = float(points["ic"][measured][points["ft"][measured].argmax()])
    card = {"TF": found["TF"], "ITK": 3 * peak, "ITG": 30 * peak, "KTK": 2.0}
    if not values.get("CJE"):
        low = points.select(measured & (points["ic"] <= np.quantile(points["ic"][measured], 0.2)))
        vt = NGSPICE_K_OVER_Q * (low["temp"] + KELVIN)
        charged = float(np.median((low["transit"] - found["TF"]) * low["ic"] / vt)) - values.get("CJC", 0.0)
        card |= {"CJE": charged, "MJE": 0.0} if charged > 0 else {}
    return card


MODEL = CardModel(
    model=sq3.MODEL,
    title="SQ3 bipolar card",
    summary="Fits Siemens' SQ3 to an npn or pnp transistor, and writes it as an ngspice subcircuit.",
    family=GUMMEL_POON.family,
    start=empty_card,
    estimates={
        "cbe": junction_estimate("cbe", "E", "CBEO"),
        "cbc": junction_estimate("cbc", "C", "CBCO"),
        "ccs": junction_estimate("ccs", "S"),
        "early": _direct(estimates.early),
        "forward": _forward,
        "reverse": _direct(estimates.reverse_gummel),
        "resistances": _direct(estimates.resistances),
        "high-injection": _direct(estimates.high_injection),
        "transit": _transit,
        "temperature": _direct(estimates.temperature),
    },
)
