"""The Gummel-Poon card: where its fit starts, and how it is written and read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.extraction.bipolar_cards import estimates
from workbench.extraction.bipolar_cards.common import evaluator, simulate_card
from workbench.extraction.bipolar_cards.family import BIPOLAR
from workbench.extraction.bipolar_cards.gummel_poon_parameters import PARAMETERS
from workbench.extraction.bipolar_cards.regions import runs
from workbench.extraction.strategy.model import CardModel, Values
from workbench.extraction.strategy.points import Points
from workbench.models.bipolar.gummel_poon import DEFAULTS, circuit
from workbench.models.card import model_card
from workbench.models.card_reader import read_cards

Estimate = Callable[[Points, Values], Values]
_NAMES = {spec.name for spec in PARAMETERS}
_ALIASES = {alias: spec.name for spec in PARAMETERS for alias in spec.aliases} | {"TREF": "TNOM"}
_ALIASES |= {"TRB": "TRB1", "TRC": "TRC1", "TRE": "TRE1"}
_CLOSING = {
    "forward-only": "Every point, if there are neither output curves nor reverse ones",
    "with-output": "Every point, if there are output curves but no reverse ones",
    "with-reverse": "Every point, if there are reverse curves",
}
_REGIONS = {
    "fitted": "The currents that the model can describe: clear of noise, of avalanche and of a change of sign",
    "several-vcb": "Every point, if there are Gummel plots at several collector voltages",
}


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


def _gather(datasets: Sequence[Dataset], settings: Any) -> Points:
    """Adds the regions by which one of three closing steps runs, each with what its data can settle."""
    points = BIPOLAR.gather(datasets, settings)
    has = points.regions
    output = has["output"] & has["on"]
    for at in runs(points, output):  # near its zero, a current has no meaningful relative error
        output[at] = points["ic"][at] > 0.1 * np.median(points["ic"][at])
    backward = has["reverse-on"] | has["reverse-active"]
    fitted = (has["gummel"] & has["on"] & has["active"]) | output | backward
    fitted &= ~has["avalanche"] & ~(points["ib"] <= 0)
    nominal = fitted & has["nominal"]
    forward = points["vbc"][nominal & has["gummel"]], points["vbe"][nominal & has["gummel"]]
    # Gummel plots at several collector voltages show the Early effect as output curves do.
    several = any(np.ptp(forward[0][np.abs(forward[1] - v) < 5e-3]) > 0.3 for v in np.unique(forward[1][forward[1] > 0]))
    kind = 2 if (nominal & backward).any() else int((nominal & output).any())
    closing = {name: np.full(len(points), kind == k) for k, name in enumerate(_CLOSING)}
    return replace(points, regions={**has, **closing, "fitted": fitted, "several-vcb": np.full(len(points), several)})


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
    family=replace(BIPOLAR, gather=_gather, regions={**BIPOLAR.regions, **_REGIONS, **_CLOSING}),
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
