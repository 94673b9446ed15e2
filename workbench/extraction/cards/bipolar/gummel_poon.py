"""The recipes for Gummel-Poon and SQ3 cards: their regions, where their fits start, and which other starts they try."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q
from workbench.data.dataset import Dataset
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.bipolar.estimates import empty_card, junction_estimate
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import run_step
from workbench.models.builtin import gummel_poon, sq3

_NAMES = {spec.name for spec in gummel_poon.PARAMETERS}
_CLOSING = {
    "forward-only": "Every point, if there are only forward Gummel plots at one collector voltage",
    "with-output": "Every point, if there are forward curves at several collector voltages but no reverse ones",
    "with-reverse": "Every point, if there are reverse curves",
}
_REGIONS = {
    "fitted": "The currents that the model can describe: clear of noise, of avalanche and of a change of sign",
    "no-output": "Every point, if there are reverse curves, and forward ones at one collector voltage only",
    "no-cbe": "Every point, if the base-emitter capacitance was not measured",
    "no-cbc": "Every point, if the base-collector capacitance was not measured",
}
_EXACT = 3e-4
"""An rms error that no other start is tried against."""
_POOR = 5e-3
_CLEARLY = 0.7
_TRIAL = Step(
    targets={"log-ic": 1, "log-ib": 1, "log-ie": 0.5, "ic": 1, "vb": 10},
    bounds={"VAF": (1.5, 1e4), "VAR": (1.5, 1e4), "NE": (1.2, 6), "NC": (1.2, 6)},
    most_points=300,
    iterations=20,
    pull=0.0005,
    profile=False,
)


def _direct(estimate: Estimate) -> Estimate:
    return lambda points, values: {name: found for name, found in estimate(points, values).items() if name in _NAMES}


def _form(points: Points, values: Values) -> Values:
    """Prepare the closing step by trying what small steps cannot reach. A trial is kept if it is clearly better.

    A large RC saturates the top of a Gummel plot, where a small one has no effect. IRB selects other equations.
    """
    has, ib = points.regions, np.fmax(points["ib"], points["ib_forced"])
    alone = has["forward-only"].any()
    free = ["IS", "NF", "BF", "ISE", "NE", "IKF", "NKF", "RE", "RB"]
    free += [] if alone else ["RBM", "RC", "VAF", "VAR", "BR", "NR"]
    free += ["ISC", "NC", "IKR"] if has["with-reverse"].any() else []

    def attempt(start: Values, *more: str) -> tuple[float, Values]:
        start = start if alone else {"RBM": 0.5 * start.get("RB", 10.0), **start}
        result = run_step(GUMMEL_POON, points, replace(_TRIAL, free=tuple(dict.fromkeys([*free, *more]))), start)
        return np.inf if result.rms_after is None else result.rms_after, result.values

    least, best = attempt(values)
    if least > _EXACT and (active := has["on"] & has["active"] & (points["vce"] > 0.4)).any():
        fresh = {**values, "RC": float(np.min((points["vce"][active] - 0.2) / points["ic"][active]))}
        for estimate in (estimates.forward_gummel, estimates.high_injection):
            fresh |= _direct(estimate)(points, fresh)
        if (trial := attempt(fresh, "RC", "BR"))[0] < _CLEARLY * least:
            least, best = trial
    top = float(np.fmax.reduce(np.abs([points["ic"], points["ie"]]), axis=None, initial=0.0))
    if least > _POOR and top:  # the drop may have been laid to the wrong resistance, or to the knee
        plain = {name: value for name, value in values.items() if name not in ("VAF", "NKF", "RBM")}
        for share in (0.3, 0.7):
            ohms = {"RC": share / top, "RE": 0.05 / top, "RB": 2 / top, "IKF": top, "IKR": top}
            if (trial := attempt(plain | ohms, "RC", "BR", "IKR"))[0] < _CLEARLY * least:
                least, best = trial
    if least > _EXACT and not alone and not values.get("IRB") and best.get("RB") and (ib > 0).any():
        trial = attempt({**best, "IRB": 0.3 * float(np.nanmax(ib)), "RBM": 0.3 * best["RB"]}, "IRB")
        best = trial[1] if trial[0] < _CLEARLY * least else best
    return best


def _gather(datasets: Sequence[Dataset], settings: Any) -> Points:
    """Gather the points, with the regions that choose which of three closing steps suits the data."""
    points = BIPOLAR.gather(datasets, settings)
    has = points.regions
    output = has["output"] & has["on"]
    for at in points.runs(output):  # near its zero, a current has no meaningful relative error
        output[at] = points["ic"][at] > 0.1 * np.median(points["ic"][at])
    backward = has["reverse-on"] | has["reverse-active"]
    fitted = (has["gummel"] & has["on"] & has["active"]) | output | backward
    fitted &= ~has["avalanche"] & ~(points["ib"] <= 0)
    nominal = fitted & has["nominal"]
    vbe, vbc = (points[name][nominal & has["gummel"]] for name in ("vbe", "vbc"))
    # Gummel plots at several collector voltages show the Early effect as output curves do.
    several = any(np.ptp(vbc[np.abs(vbe - v) < 5e-3]) > 0.3 for v in np.unique(vbe[vbe > 0]))
    kind = 2 if (nominal & backward).any() else int(several or (nominal & output).any())
    closing = {name: np.full(len(points), kind == k) for k, name in enumerate(_CLOSING)}
    lacking = {f"no-{name}": np.full(len(points), not has[name].any()) for name in ("cbe", "cbc")}
    # Reverse curves alone would have the forward Early voltage stand in for the substrate's current.
    early = several or (nominal & output).any()
    facts = {**points.facts, "unseen": () if early else ("VAF", "VBF")}
    lacking["no-output"] = np.full(len(points), kind == 2 and not early)
    return replace(points, regions={**has, **closing, **lacking, "fitted": fitted}, facts=facts)


GUMMEL_POON = CardModel(
    model=gummel_poon.MODEL,
    title="Gummel-Poon card",
    summary="Fits SPICE's Gummel-Poon card to an npn or pnp transistor, from whichever of its curves are given.",
    family=replace(BIPOLAR, gather=_gather, regions={**BIPOLAR.regions, **_REGIONS, **_CLOSING}),
    start=empty_card,
    estimates={
        "cbe": junction_estimate("cbe", "CJE", "VJE", "MJE", lump=True),
        "cbc": junction_estimate("cbc", "CJC", "VJC", "MJC", lump=True),
        "ccs": junction_estimate("ccs", "CJS", "VJS", "MJS", lump=True),
        "early": _direct(estimates.early),
        "forward": _direct(estimates.forward_gummel),
        "reverse": _direct(estimates.reverse_gummel),
        "resistances": _direct(estimates.resistances),
        "high-injection": _direct(estimates.high_injection),
        "form": _form,
        "settled": lambda points, values: gummel_poon.MODEL.settle(values),
        "transit": _direct(estimates.transit),
        "temperature": _direct(estimates.temperature),
    },
    successor="vbic",
)


# SQ3, which takes the direct estimates under its own names

_AS_GUMMEL_POON = {"VBF": "VAF", "VBR": "VAR", "JBF": "IKF", "JBR": "IKR", "NBF": "NEI", "IBE": "IBEI"}
_AS_SQ3 = {
    **{theirs: ours for ours, theirs in _AS_GUMMEL_POON.items()},
    **{"ISE": "JLE", "NE": "NLE", "IBCI": "IBC", "NCI": "NBR", "ISC": "JLC", "NC": "NLC", "XTI": "PT", "XTB": "TB"},
    **{name: name for name in ("RE", "RC", "EG")},
}


def _as_gummel_poon(values: Values) -> dict[str, float]:
    """Return the card under the names by which the direct estimates know it."""
    rb = values.get("RBM", 0.0) + values.get("RBI", 0.0)
    return {_AS_GUMMEL_POON.get(name, name): value for name, value in values.items()} | {"RB": rb}


def _for_sq3(estimate: Estimate) -> Estimate:
    def translated(points: Points, values: Values) -> Values:
        found = estimate(points, _as_gummel_poon(values))
        halves = dict.fromkeys(("RBM", "RBI"), found["RB"] / 2) if "RB" in found else {}
        return {_AS_SQ3[name]: value for name, value in found.items() if name in _AS_SQ3} | halves

    return translated


def _sq3_forward(points: Points, values: Values) -> Values:
    """Estimate IS from the level of the measured currents. SQ3 has no ideality factor, so VBR must give their slope."""
    card = dict(_for_sq3(estimates.forward_gummel)(points, values))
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


def _sq3_transit(points: Points, values: Values) -> Values:
    """Estimate TF, with ITK a little beyond the peak of fT, and ITG well beyond that.

    An unmeasured CJE is what slows low currents.
    """
    if not (found := estimates.transit(points, _as_gummel_poon(values))):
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


SQ3 = CardModel(
    model=sq3.MODEL,
    title="SQ3 bipolar card",
    summary="Fits Siemens' SQ3 to an npn or pnp transistor, and writes it as an ngspice subcircuit.",
    family=GUMMEL_POON.family,
    start=empty_card,
    estimates={
        "cbe": junction_estimate("cbe", "CJE", "VJE", "MJE", "CBEO"),
        "cbc": junction_estimate("cbc", "CJC", "VJC", "MJC", "CBCO"),
        "ccs": junction_estimate("ccs", "CJS", "VJS", "MJS"),
        "early": _for_sq3(estimates.early),
        "forward": _sq3_forward,
        "reverse": _for_sq3(estimates.reverse_gummel),
        "resistances": _for_sq3(estimates.resistances),
        "high-injection": _for_sq3(estimates.high_injection),
        "transit": _sq3_transit,
        "temperature": _for_sq3(estimates.temperature),
    },
)
