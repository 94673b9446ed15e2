"""The Gummel-Poon card: where its fit starts, and how it is written and read."""

from __future__ import annotations

from collections.abc import Callable

from workbench.data.errors import UserError
from workbench.extraction.bipolar_cards import estimates
from workbench.extraction.bipolar_cards.common import evaluator, simulate_card
from workbench.extraction.bipolar_cards.family import BIPOLAR
from workbench.extraction.bipolar_cards.gummel_poon_parameters import PARAMETERS
from workbench.extraction.strategy.model import CardModel, Values
from workbench.extraction.strategy.points import Points
from workbench.models.bipolar.gummel_poon import DEFAULTS, circuit
from workbench.models.card import model_card
from workbench.models.card_reader import read_cards

Estimate = Callable[[Points, Values], Values]
_NAMES = {spec.name for spec in PARAMETERS}
_ALIASES = {alias: spec.name for spec in PARAMETERS for alias in spec.aliases} | {"TREF": "TNOM"}
_ALIASES |= {"TRB": "TRB1", "TRC": "TRC1", "TRE": "TRE1"}


def _direct(estimate: Estimate) -> Estimate:
    return lambda points, values: {name: found for name, found in estimate(points, values).items() if name in _NAMES}


def _junction(which: str, j: str) -> Estimate:
    """The card has no constant capacitance, so the junction's takes it in."""

    def estimate(points: Points, values: Values) -> Values:
        if not (found := estimates.junction(points, which)):
            return {}
        whole = found["C0"] + found["CPAR"]
        return {f"CJ{j}": whole, f"VJ{j}": found["P"], f"MJ{j}": found["M"] * found["C0"] / whole}

    return estimate


def _start(points: Points) -> Values:
    return {"TNOM": points.facts.get("tnom", DEFAULTS["TNOM"])}


def _card(values: Values, points: Points) -> str:
    """SUBS = 1 keeps the substrate capacitance at the collector, where ngspice would put a pnp's at the base."""
    vertical = {"SUBS": 1.0} if points.polarity < 0 and values.get("CJS") else {}
    kind = "npn" if points.polarity > 0 else "pnp"
    return model_card(kind, {"LEVEL": 1, **_start(points), **values, **vertical}, ["Gummel-Poon"])


def _read(text: str) -> Values:
    cards = [c for c in read_cards(text) if c.kind in ("npn", "pnp") and c.parameters.get("LEVEL", 1) in (0, 1)]
    if not cards:
        raise UserError("The text has no Gummel-Poon card (npn or pnp, level 1).")
    if len(cards) > 1:
        raise UserError(f"The text has {len(cards)} Gummel-Poon cards. Copy the one you need into a file of its own.")
    values = {_ALIASES.get(name, name): value for name, value in cards[0].parameters.items() if name != "LEVEL"}
    values = {"TNOM": DEFAULTS["TNOM"], "IS": DEFAULTS["IS"], **values}
    for name in ("IS", "BF", "BR", "NF", "NR", "NE", "NC", "VJE", "VJC", "VJS"):
        if values.get(name, 1) <= 0:
            raise UserError(f"{name} must be above zero on a Gummel-Poon card.")
    for leak, factor in (("ISE", "C2"), ("ISC", "C4")):
        if factor in values:
            values.setdefault(leak, values.pop(factor) * values["IS"])
    return values


MODEL = CardModel(
    name="gummel-poon",
    title="Gummel-Poon card",
    summary="Fits SPICE's Gummel-Poon card to an npn or pnp transistor, from whichever of its curves are given.",
    family=BIPOLAR,
    parameters=PARAMETERS,
    evaluate=evaluator(circuit),
    start=_start,
    card=_card,
    read=_read,
    simulate=simulate_card,
    estimates={
        "cbe": _junction("cbe", "E"),
        "cbc": _junction("cbc", "C"),
        "ccs": _junction("ccs", "S"),
        "early": _direct(estimates.early),
        "forward": _direct(estimates.forward_gummel),
        "reverse": _direct(estimates.reverse_gummel),
        "resistances": _direct(estimates.resistances),
        "high-injection": _direct(estimates.high_injection),
        "transit": _direct(estimates.transit),
        "temperature": _direct(estimates.temperature),
    },
)
