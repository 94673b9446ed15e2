"""The SQ3 card: where its fit starts, and how it is written and read."""

from __future__ import annotations

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q
from workbench.data.errors import UserError
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.bipolar.common import empty_card, evaluator, junction_estimate, simulate_card
from workbench.extraction.cards.bipolar.gummel_poon import MODEL as GUMMEL_POON
from workbench.extraction.cards.bipolar.sq3_parameters import PARAMETERS
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin.sq3 import DEFAULTS, circuit, from_gummel_poon
from workbench.models.builtin.sq3_subcircuit import RECORD, subcircuit
from workbench.models.spice.reader import read_cards

_AS_GUMMEL_POON = {"VBF": "VAF", "VBR": "VAR", "JBF": "IKF", "JBR": "IKR", "NBF": "NEI", "IBE": "IBEI"}
_DIRECT = {
    **{theirs: ours for ours, theirs in _AS_GUMMEL_POON.items()},
    **{"ISE": "JLE", "NE": "NLE", "IBCI": "IBC", "NCI": "NBR", "ISC": "JLC", "NC": "NLC", "XTI": "PT", "XTB": "TB"},
    **{name: name for name in ("RE", "RC", "EG")},
}


def _known(values: Values) -> dict[str, float]:
    """The card under the names by which the direct estimates know it."""
    rb = values.get("RBM", 0.0) + values.get("RBI", 0.0)
    return {_AS_GUMMEL_POON.get(name, name): value for name, value in values.items()} | {"RB": rb}


def _direct(estimate: Estimate) -> Estimate:
    def translated(points: Points, values: Values) -> Values:
        found = estimate(points, _known(values))
        halves = dict.fromkeys(("RBM", "RBI"), found["RB"] / 2) if "RB" in found else {}
        return {_DIRECT[name]: value for name, value in found.items() if name in _DIRECT} | halves

    return translated


def _forward(points: Points, values: Values) -> Values:
    """With no ideality factor, IS is what gives the measured currents their level, and VBR must give their slope."""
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
    """ITK a little beyond the peak of fT, and ITG well beyond that. An unmeasured CJE is what slows low currents."""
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


def _read(text: str) -> Values:
    """The record in an SQ3 subcircuit, or a Gummel-Poon card."""
    cards = [card for card in read_cards(text) if card.kind in ("npn", "pnp")]
    if len(cards := [card for card in cards if card.name.lower().endswith(RECORD)] or cards) != 1:
        raise UserError(f"The text holds {len(cards)} bipolar cards, and SQ3 needs just one to start from.")
    values = cards[0].parameters
    if not cards[0].name.lower().endswith(RECORD):
        if (level := values.get("LEVEL", 1)) != 1:
            raise UserError(f"Card {cards[0].name} is of level {level:g}. SQ3 starts from SQ3 or Gummel-Poon cards.")
        values = from_gummel_poon(values)
    if unknown := [name for name in values if name not in DEFAULTS]:
        raise UserError(f"SQ3 has no parameter {', '.join(unknown)}.")
    for spec in PARAMETERS:
        low, high = spec.bounds
        if spec.name in values and values[spec.name] < low and values[spec.name] <= 0:
            raise UserError(f"{spec.name} is {values[spec.name]:g} on the card, but must be from {low:g} to {high:g}.")
    return {"TNOM": DEFAULTS["TNOM"], **values}


MODEL = CardModel(
    name="sq3",
    title="SQ3 bipolar card",
    summary="Fits Siemens' SQ3 to an npn or pnp transistor, and writes it as an ngspice subcircuit.",
    family=GUMMEL_POON.family,
    parameters=PARAMETERS,
    evaluate=evaluator(circuit),
    start=empty_card,
    card=lambda values, points: subcircuit({**empty_card(points), **values}, points.polarity),
    read=_read,
    simulate=simulate_card,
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
