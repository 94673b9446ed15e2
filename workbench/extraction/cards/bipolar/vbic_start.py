"""Where the steps of the VBIC strategy start: the direct estimates under VBIC's names."""

from __future__ import annotations

import numpy as np

from workbench.data.constants import thermal_voltage
from workbench.data.dataset import Array
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.bipolar.common import lumped
from workbench.extraction.cards.bipolar.vbic_reading import early_voltages, temperature_rules
from workbench.extraction.cards.strategy.model import Estimate, Values
from workbench.extraction.cards.strategy.points import Points

_FLAT = 1e3  # V; an Early voltage that the data don't show
_HEATING = 0.5  # K at the highest power, where the data don't show it directly


def _largest(currents: Array) -> float:
    return float(np.abs(currents[np.isfinite(currents)]).max(initial=0.0)) or 1e-3


def _renamed(found: Values, **names: str) -> dict[str, float]:
    return {new: found[old] for old, new in names.items() if old in found}


def _junction(which: str, **names: str) -> Estimate:
    def estimate(points: Points, card: Values) -> Values:
        whole = estimates.junction(points, which)
        if whole and "CPAR" not in names:
            whole = lumped(whole)
        found = _renamed(whole, **names)
        if "CJC" in found and card.get("CJEP"):
            inner = card.get("CJC", 0.0) / (card.get("CJC", 0.0) + card["CJEP"])
            found |= {"CJC": inner * found["CJC"], "CJEP": (1 - inner) * found["CJC"]}
        return found

    return estimate


def _early(points: Points, card: Values) -> Values:
    found = estimates.early(points, card)
    forward, reverse = (max(found[name], 2.0) if name in found else 0.0 for name in ("VAF", "VAR"))
    return early_voltages(forward, reverse, card)


def _forward(points: Points, card: Values) -> Values:
    found = estimates.forward_gummel(points, card)
    values = _renamed(found, IS="IS", NF="NF", IBEI="IBEI", NEI="NEI", ISE="IBEN", NE="NEN")
    if "IS" not in values:
        values = _level(points)
    if "IS" in values:
        # VBIC's own IBCI suits IS = 1e-16 only.
        values = {"IBEI": values["IS"] / 100, "NR": values.get("NF", 1.0)} | values
        values["IBCI"] = card.get("IBCI", values["IBEI"])
    return values


def _level(points: Points) -> dict[str, float]:
    """IS and IBEI from the lowest currents, where the data are too few for a slope."""
    vbe = np.where(np.isfinite(points["vb"]), points["vb"], points["vbe"])
    ib = np.where(np.isfinite(points["ib_forced"]), points["ib_forced"], points["ib"])
    found = {}
    for name, current in (("IS", points["ic"]), ("IBEI", ib)):
        ratio = (current * np.exp(-vbe / thermal_voltage(points.facts.get("tnom", 27.0))))[points.regions["active"]]
        if (ratio > 0).any():
            found[name] = float(np.quantile(ratio[ratio > 0], 0.8))
    return found


def _reverse(points: Points, card: Values) -> Values:
    found = _renamed(estimates.reverse_gummel(points, card), IBCI="IBCI", NCI="NCI", ISC="IBCN", NC="NCN")
    found |= _renamed(estimates.high_injection(points, card), IKR="IKR")
    if "IBCI" in found:  # the outer junction is the larger one, and its current avoids RBI
        found |= {"IBCI": 0.1 * found["IBCI"], "IBEIP": 0.9 * found["IBCI"], "RBP": card.get("RBI", 1.0)}
        # The resistances can drop no more than the terminals apply.
        most = 0.1 / _largest(points["ib"])
        found |= {name: most for name in ("RBX", "RCX") if card.get(name, 0.0) > most}
    return {"NR": card.get("NF", 1.0), "IKR": _largest(points["ie"]), "VER": card.get("VER") or _FLAT} | found


def _high_currents(points: Points, card: Values) -> Values:
    """Where the data don't tell, each effect starts just visible at the highest current."""
    top, vt = _largest(points["ic"]), thermal_voltage(points.facts.get("tnom", 27.0))
    found = {"RE": 0.3 * vt / top, "IKF": 3 * top, **estimates.resistances(points, card)}
    found |= estimates.high_injection(points, card)
    base, collector = found.get("RB", 5 * found["RE"]), found.get("RC", found["RE"])
    values = {"RBX": base / 2, "RBI": base / 2, "RCX": collector, **_renamed(found, RE="RE", IKF="IKF")}
    return {"VEF": card.get("VEF") or _FLAT} | values


def _heating(points: Points, card: Values) -> Values:
    return {"RTH": _HEATING / _largest(points["ic"] * points["vce"]), **estimates.self_heating(points, card)}


def _epilayer(points: Points, card: Values) -> Values:
    """The collector resistance so far, shared between its two parts."""
    if card.get("GAMM") and card.get("RCI"):
        return {}
    total = card.get("RCX", 0.0) + card.get("RCI", 0.0) or 0.1 / _largest(points["ic"])
    # The layer's conductivity doubles where the inner junction carries this forward current.
    gamm = 4 * card.get("IS", 1e-16) / _largest(points["ic"]) * 100
    # The leak starts equal to the ideal current at 0.45 V.
    leak = card.get("IBCN") or card.get("IBCI", 1e-16) * np.exp(0.45 / (2 * thermal_voltage(27.0)))
    return {"RCX": 0.6 * total, "RCI": 0.6 * total, "GAMM": gamm, "VO": 2.0, "HRCF": 2.0, "IBCN": leak}


def _transit(points: Points, card: Values) -> Values:
    """Without capacitances, the rise of the delay towards low currents is put down to the emitter junction."""
    has = (points["transit"] > 0) & (points["ic"] > 0)
    if not has.any():
        return {}
    ic, tau = points["ic"][has], points["transit"][has]
    found = {"TF": 0.7 * float(tau.min()), "XTF": 1.0, "ITF": 2 * float(ic.max()), "VTF": 5.0}
    found |= estimates.transit(points, card)
    found["VTF"] = max(found["VTF"], 1.0)  # quasi-saturation accounts for a steeper change
    found["QCO"] = 1e-3 * found["TF"] * float(ic.max())
    if not card.get("CJE"):
        rising = ic <= ic[tau.argmin()]
        total = float(np.median((np.maximum(tau - found["TF"], 0.1 * tau) * ic)[rising])) / thermal_voltage(27.0)
        found |= {"CJE": 0.4 * total} | ({} if card.get("CJC") else {"CJC": 0.3 * total})
    return found


def _temperature(points: Points, card: Values) -> Values:
    if "EG" not in (found := estimates.temperature(points, card)):
        return {}
    return temperature_rules(found["EG"], found["XTI"], found.get("XTB", 0.0), card)


def _plain(points: Points, card: Values) -> Values:
    """The transistor without parasitic, epilayer and self-heating. The main junction takes the parasitic's current."""
    off = {name: 0.0 for name in ("IBEIP", "GAMM", "RTH") if name in card}
    return off | {"IBCI": card.get("IBCI", 1e-16) + card.get("IBEIP", 0.0), "ISRR": 1.0, "NKF": 0.5}


def _unless_given(key: str, estimate: Estimate) -> Estimate:
    """A card that has `key` already, such as the user's own start, only gets what it lacks."""

    def sparing(points: Points, card: Values) -> Values:
        found = estimate(points, card)
        return {name: value for name, value in found.items() if name not in card} if card.get(key) else found

    return sparing


ESTIMATES: dict[str, Estimate] = {
    "cbe": _junction("cbe", C0="CJE", P="PE", M="ME"),
    "cbc": _junction("cbc", C0="CJC", P="PC", M="MC"),
    "ccs": _junction("ccs", C0="CJCP", P="PS", M="MS", CPAR="CCSO"),
    "early": _unless_given("VEF", _early),
    "forward-gummel": _unless_given("IBEI", _forward),
    "reverse-gummel": _unless_given("NCI", _reverse),
    "avalanche": _unless_given("AVC1", estimates.avalanche),
    "high-currents": _unless_given("RE", _high_currents),
    "self-heating": _unless_given("RTH", _heating),
    "epilayer": _epilayer,
    "plain": _plain,
    "transit": _unless_given("TF", _transit),
    "temperature": _temperature,
}
