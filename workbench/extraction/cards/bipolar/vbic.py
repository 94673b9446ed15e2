"""The recipe for a VBIC 1.2 card: its regions, the robust misfits that its steps compare, and where they start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data.constants import thermal_voltage
from workbench.data.dataset import Array, Dataset
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.bipolar.direct import direct_values, starts
from workbench.extraction.cards.bipolar.estimates import at_the_base, empty_card, junction_estimate
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.bipolar.scaling import follow, scalable
from workbench.extraction.cards.strategy.bench_flaws import Addition
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Expected, Quantities, Target, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import vbic
from workbench.models.builtin.vbic import early_voltages, temperature_rules

_SOFT = 0.3  # of the base current that Ic and the best beta imply
_WORKING = 0.33  # of the best beta
_OFFSET = 0.08  # V; below it Ic passes through zero
_ASIDE = 0.3  # the weight of saturation and reverse operation
_SPAN = 0.2  # V
_OFF = 0.25  # V
_ROBUST = ("ic", "ib", "ie")
_OUTLIER = 0.03  # a larger misfit counts by its size, not by its square (Huber)
_GUMMEL_WEIGHT = 3.0  # the plot at Vbc = 0 has few points beside the output curves
_FLAT = 1e3  # V; an Early voltage that the data don't show
_HEATING = 0.5  # K at the highest power, where the data don't show it directly
_INNER_SHARE = 0.4  # of the collector junction, where the data don't tell
_OUTER_COLLECTOR = 0.2  # of the collector resistance, at first
_EXCESS_PHASE = 0.4  # of TF
# fmt: off
_USUAL = {name: Expected(*usual) for name, usual in {
    "NF": (1.0, 0.03), "NEI": (1.0, 0.05), "NEN": (2.0, 0.5), "NCI": (1.0, 0.08), "NKF": (0.5, 0.2),
    "VEF": (100.0, 1.5), "VER": (10.0, 1.5), "VO": (1.0, 1.2), "HRCF": (2.0, 2.0), "GAMM": (1e-11, 3.0),
    "PE": (0.9, 0.15), "ME": (0.3, 0.12), "PC": (0.7, 0.15), "MC": (0.33, 0.15), "PS": (0.6, 0.15), "MS": (0.33, 0.15),
    "XTF": (10.0, 2.0), "VTF": (3.0, 1.5), "NCN": (2.0, 1.0), "FC": (0.9, 0.05), "TAVC": (0.0, 0.002),
    "EA": (1.1, 0.05), "EAIE": (1.1, 0.06), "EAIC": (1.1, 0.1), "ISRR": (1.0, 1.0),
    "XIKF": (0.0, 1.0), "XRE": (0.0, 0.7), "XRBX": (0.0, 0.7), "XRCX": (0.0, 0.7),
    "XRCI": (1.0, 1.0), "XVO": (0.0, 1.0),
}.items()}
# fmt: on

_REGIONS = {
    "moderate": "Forward active, below high injection and clear of avalanche.",
    "cool": "Forward active and below high injection, avalanche included.",
    "bottomed": "The collector junction conducts: forward saturation, and reverse operation.",
    "backward": "Reverse operation with the collector junction on, above the noise.",
    "working": "Forward active, up to the current at which beta has fallen to a third of its best.",
    "heated": "Working, if the transistor was measured at several Vbc.",
    "operating": "Working and clear of avalanche, or bottomed; also fT up to its peak, and the two inner capacitances.",
    "capacitances": "Any of the three junctions' capacitances.",
    "no-rf": "Every point, if there are no S-parameters of the transistor switched on.",
}


def _base_noise(points: Points) -> Array:
    """Estimate the noise of Ib from each curve's off state. A curve that has none gets the least of the others."""
    noise, off = np.full(len(points), np.nan), (np.abs(points["vbe"]) < _OFF) & (points["vbc"] < _OFF)
    off &= np.isfinite(points["ib"]) & (points["ib"] != 0)
    for curve in np.unique(points["curve"][off]):
        own = points["curve"] == curve
        noise[own] = 1.5 * np.median(np.abs(points["ib"][own & off]))
    return np.where(np.isnan(noise), np.nanmin(noise, initial=points.floors["ib"]), noise)


def _gather(datasets: Sequence[Dataset], settings: Any) -> Points:
    """Gather the points, with the regions above, and a unit for Ib that stays finite where avalanche reverses it."""
    points = BIPOLAR.gather(datasets, settings)
    regions, ic, ib = points.regions, points["ic"], at_the_base(points)[1]
    on = regions["on"]
    active = on & ~regions["saturation"]
    unit = noise = np.full(len(points), settings.noise) if settings.noise else _base_noise(points)
    working = active.copy()
    if (clean := active & ~regions["avalanche"] & (ib > 10 * noise) & (ic > 0)).any():
        beta = ic[clean] / ib[clean]
        best = float(np.quantile(beta, 0.9))
        unit = np.hypot(noise, _SOFT * np.where(regions["on"] & np.isfinite(ic), ic, 0.0) / best)
        working &= ~(ic > ic[clean][beta >= _WORKING * best].max())
    cool, safe = active & ~regions["high"], working & ~regions["avalanche"]
    backward = regions["reverse-on"] | regions["reverse-active"]
    bottomed = backward | on & regions["saturation"] & (points["vce"] > _OFFSET)
    vbc = points["vbc"][working & np.isfinite(points["vbc"])]
    added = {
        "moderate": cool & ~regions["avalanche"],
        "cool": cool,
        "backward": backward,
        "working": working,
        "heated": working & (len(vbc) > 0 and np.ptp(vbc) > _SPAN),
        "bottomed": bottomed,
        "operating": safe | bottomed | regions["ft-rising"] | regions["cbe"] | regions["cbc"],
        "capacitances": regions["cbe"] | regions["cbc"] | regions["ccs"],
        "no-rf": np.full(len(points), not regions["rf-hot"].any()),
    }
    weight = np.where(regions["gummel"] & regions["vbc0"], _GUMMEL_WEIGHT, np.where(bottomed, _ASIDE, 1.0))
    columns = {**points.columns, "ib_unit": unit, "weight": weight}
    columns |= {f"{name}_misfit": 0 * points[name] for name in _ROBUST}
    floors = {**points.floors, **{f"{name}_misfit": 1.0 for name in _ROBUST}}
    facts = {**points.facts, "direct": direct_values(points)}
    if regions["rf-hot"].any():  # the closing steps then free nearly everything
        facts["unseen"] = ("RTH",) * (not added["heated"].any()) + ("AVC1", "AVC2", "TAVC") * (
            not regions["avalanche"].any()
        )
    return replace(points, columns=columns, regions={**regions, **added}, floors=floors, facts=facts)


def _misfits(points: Points, quantities: Quantities) -> Quantities:
    """Return each current's weighted misfit, which counts by its size instead of its square where it is large."""
    found = {}
    for name in _ROBUST:
        unit = points["ib_unit"] if name == "ib" else points.floors.get(name, 1.0)
        miss = np.arcsinh(quantities[name] / unit) - np.arcsinh(points[name] / unit)
        found[f"{name}_misfit"] = points["weight"] * miss * np.sqrt(2 / (1 + np.hypot(1, miss / _OUTLIER)))
    return found


def _flaws(points: Points) -> list[Addition]:
    """Return the family's flaws, also as what they add to the robust misfits while these are small."""
    units = {name: points["ib_unit"] if name == "ib" else points.floors.get(name, 1.0) for name in _ROBUST}
    slopes = {name: points["weight"] / np.hypot(points[name], unit) for name, unit in units.items()}
    return [
        Addition(flaw, typical, {**effect, **{f"{n}_misfit": effect[n] * slopes[n] for n in _ROBUST if n in effect}})
        for flaw, typical, effect in BIPOLAR.flaws(points)
    ]


def _largest(currents: Array) -> float:
    return float(np.abs(currents[np.isfinite(currents)]).max(initial=0.0)) or 1e-3


def _renamed(found: Values, **names: str) -> dict[str, float]:
    return {new: found[old] for old, new in names.items() if old in found}


def _collector_junction(points: Points, card: Values) -> Values:
    """Estimate the collector junction. If the card has an outer part, the two parts keep their shares."""
    found = dict(junction_estimate("cbc", "CJC", "PC", "MC", lump=True)(points, card))
    if found and card.get("CJEP"):
        inner = card.get("CJC", 0.0) / (card.get("CJC", 0.0) + card["CJEP"])
        found |= {"CJC": inner * found["CJC"], "CJEP": (1 - inner) * found["CJC"]}
    return found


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
    """Estimate IS and IBEI from the lowest currents, where the data are too few for a slope."""
    vbe, ib = at_the_base(points)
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
    """Estimate the resistances and the knee.

    Where the data don't tell, each effect starts just visible at the highest current.
    """
    top, vt = _largest(points["ic"]), thermal_voltage(points.facts.get("tnom", 27.0))
    found = {"RE": 0.3 * vt / top, "IKF": 3 * top, **estimates.resistances(points, card)}
    if points.regions["rf-hot"].any():
        found |= starts(points.facts["direct"])
    found |= estimates.high_injection(points, card)
    base, collector = found.get("RB", 5 * found["RE"]), found.get("RC", found["RE"])
    outer = min(found.get("RBX", base / 2), 0.8 * base)
    values = {"RBX": outer, "RBI": base - outer, "RCX": collector, **_renamed(found, RE="RE", IKF="IKF")}
    return {"VEF": card.get("VEF") or _FLAT} | values


def _heating(points: Points, card: Values) -> Values:
    return {"RTH": _HEATING / _largest(points["ic"] * points["vce"]), **estimates.self_heating(points, card)}


def _epilayer(points: Points, card: Values) -> Values:
    """Start the epilayer by sharing the collector resistance found so far between its two parts."""
    if card.get("GAMM") and card.get("RCI"):
        return {}
    total = card.get("RCX", 0.0) + card.get("RCI", 0.0) or 0.1 / _largest(points["ic"])
    # The layer's conductivity doubles where the inner junction carries this forward current.
    gamm = 4 * card.get("IS", 1e-16) / _largest(points["ic"]) * 100
    # The leak starts equal to the ideal current at 0.45 V.
    leak = card.get("IBCN") or card.get("IBCI", 1e-16) * np.exp(0.45 / (2 * thermal_voltage(27.0)))
    return {"RCX": 0.6 * total, "RCI": 0.6 * total, "GAMM": gamm, "VO": 2.0, "HRCF": 2.0, "IBCN": leak}


def _transit(points: Points, card: Values) -> Values:
    """Estimate the transit time.

    Without capacitances, the rise of the delay towards low currents is put down to the emitter junction.
    """
    has = (points["transit"] > 0) & (points["ic"] > 0)
    if not has.any():
        return {}
    ic, tau = points["ic"][has], points["transit"][has]
    found = {"TF": 0.7 * float(tau.min()), "XTF": 1.0, "ITF": 2 * float(ic.max()), "VTF": 5.0}
    found |= estimates.transit(points, card)
    if points.regions["rf-hot"].any():
        found |= _renamed(starts(points.facts["direct"]), TF="TF")
    found["VTF"] = max(found["VTF"], 1.0)  # quasi-saturation accounts for a steeper change
    found["QCO"] = 1e-3 * found["TF"] * float(ic.max())
    if not card.get("CJE"):
        rising = ic <= ic[tau.argmin()]
        total = float(np.median((np.maximum(tau - found["TF"], 0.1 * tau) * ic)[rising])) / thermal_voltage(27.0)
        found |= {"CJE": 0.4 * total} | ({} if card.get("CJC") else {"CJC": 0.3 * total})
    return found


def _outer_junction(points: Points, card: Values) -> Values:
    """Start what the earlier steps had no data for, each with a slight effect.

    DC curves hardly tell the two collector resistances apart. Most of their sum goes to the epilayer, since only a drop
    across that can bring the charges that end the rise of fT.
    """
    slight = {"IBEIP": card.get("IBCI", 1e-18), "RBP": card.get("RBI", 1.0), "IKR": 3 * _largest(points["ic"])}
    found = {name: value for name, value in slight.items() if not card.get(name)} | dict(_epilayer(points, card))
    outer, inner = (found.get(name, card.get(name, 0.0)) for name in ("RCX", "RCI"))
    moved = 0.0 if card.get("CJEP") else max(outer - _OUTER_COLLECTOR * (outer + inner), 0.0)
    return found | {"RCX": outer - moved, "RCI": inner + moved}


def _stored_charges(points: Points, card: Values) -> Values:
    """Start each of the three ways in which fT can fall, strongly enough for a fit to feel it."""
    tf, top = card.get("TF", 0.0), _largest(points["ic"])
    return {"QCO": 0.05 * tf * top, "TR": 3 * tf, "XTF": 1.0, "ITF": 2 * top, "VTF": 1.0}


def _network(points: Points, card: Values) -> Values:
    """Start the elements that only S-parameters show: the split of Cbc, the excess phase and the substrate's loss."""
    share = starts(points.facts["direct"]).get("XCJC", _INNER_SHARE)
    found = {"TD": _EXCESS_PHASE * card.get("TF", 0.0)}
    if card.get("CJC"):
        found |= {"CJC": share * card["CJC"], "CJEP": (1 - share) * card["CJC"]}
    if substrate := card.get("CJCP", 0.0) + card.get("CCSO", 0.0):
        found["RS"] = _substrate_ohms(points, substrate)
    return found


def _substrate_ohms(points: Points, farads: float) -> float:
    """Return a substrate resistance that just shows at the highest frequency."""
    return 0.3 / (2 * np.pi * float(np.nanmax(points["freq"], initial=1e9)) * farads)


def _expected(points: Points, card: Values) -> dict[str, Expected]:
    """Return what the direct extractions say, and for the other parameters what is usual in silicon and SiGe."""
    direct: dict[str, Expected] = points.facts["direct"]
    found = _USUAL | {name: direct[name] for name in ("RE", "RTH", "TF") if name in direct}
    if "RB" in direct:
        half = Expected(direct["RB"].value / 2, 0.8)
        found |= {"RBX": direct.get("RBX", half), "RBI": half, "RBP": Expected(half.value, 1.5)}
    if "RC" in direct:
        found |= {"RCX": Expected(direct["RC"].value / 2, 1.0), "RCI": Expected(2 * direct["RC"].value, 1.5)}
    if "TF" in direct:
        tf = direct["TF"].value
        found |= {"TD": Expected(_EXCESS_PHASE * tf, 0.5 * tf), "TR": Expected(3 * tf, 2.0)}
    if whole := card.get("CJC", 0.0) + card.get("CJEP", 0.0):
        share, spread = direct.get("XCJC", Expected(_INNER_SHARE, 0.8))
        found |= {"CJC": Expected(share * whole, spread), "CJEP": Expected((1 - share) * whole, spread)}
        found["CBCO"] = Expected(0.0, whole)
    if substrate := card.get("CJCP", 0.0) + card.get("CCSO", 0.0):
        found |= {"CCSO": Expected(0.0, substrate), "RS": Expected(_substrate_ohms(points, substrate), 2.0)}
    top = _largest(points["ic"][points.regions["nominal"]])
    return found | {"IKF": Expected(top, 1.5), "IKR": Expected(top, 1.2), "ITF": Expected(top, 1.5)}


def _temperature(points: Points, card: Values) -> Values:
    if "EG" not in (found := estimates.temperature(points, card)):
        return {}
    return temperature_rules(found["EG"], found["XTI"], found.get("XTB", 0.0), card)


def _plain(points: Points, card: Values) -> Values:
    """Return the transistor without parasitic, epilayer and self-heating.

    The main junction takes the parasitic's current.
    """
    off = {name: 0.0 for name in ("IBEIP", "GAMM", "RTH") if name in card}
    return off | {"IBCI": card.get("IBCI", 1e-16) + card.get("IBEIP", 0.0), "ISRR": 1.0, "NKF": 0.5}


def _unless_given(key: str, estimate: Estimate) -> Estimate:
    """Make an estimate that gives a card only what it lacks, if it has `key` already, as the user's start may."""

    def sparing(points: Points, card: Values) -> Values:
        found = estimate(points, card)
        return {name: value for name, value in found.items() if name not in card} if card.get(key) else found

    return sparing


RECIPE = CardModel(
    model=vbic.MODEL,
    title="VBIC 1.2 card",
    summary="Fits VBIC 1.2, with quasi-saturation, avalanche and self-heating, to an npn or pnp transistor.",
    family=replace(
        BIPOLAR,
        gather=_gather,
        flaws=_flaws,
        regions={**BIPOLAR.regions, **_REGIONS},
        targets=(*BIPOLAR.targets, *(Target(f"robust-{name}", f"{name}_misfit", per_point=True) for name in _ROBUST)),
    ),
    start=empty_card,
    estimates={
        "cbe": junction_estimate("cbe", "CJE", "PE", "ME", lump=True),
        "cbc": _collector_junction,
        "ccs": junction_estimate("ccs", "CJCP", "PS", "MS", "CCSO"),
        "early": _unless_given("VEF", _early),
        "forward-gummel": _unless_given("IBEI", _forward),
        "reverse-gummel": _unless_given("NCI", _reverse),
        "avalanche": _unless_given("AVC1", estimates.avalanche),
        "high-currents": _unless_given("RE", _high_currents),
        "self-heating": _unless_given("RTH", _heating),
        "epilayer": _epilayer,
        "plain": _plain,
        "transit": _unless_given("TF", _transit),
        "outer-junction": _outer_junction,
        "stored-charges": _unless_given("TR", _stored_charges),
        "network": _unless_given("CJEP", _network),
        "temperature": _temperature,
    },
    derived=_misfits,
    expected=_expected,
)
"""The recipe for one transistor."""

_LAWS = {
    **follow("IC", "IS IKF IKR ITF QCO"),
    **follow("IC", "RCI", -1),
    **follow("IB", "IBEI IBEN IBBE"),
    **follow("CE", "CJE CBEO"),
    **follow("CC", "CJC CJEP CBCO IBCI IBCN IBEIP IBENP ISP IKP"),
    **follow("CS", "CJCP CCSO IBCIP IBCNP"),
    **follow("CS", "RS", -1),
    **follow("RE", "RE", -1),
    **follow("RB", "RBX RBI", -1),
    **follow("RC", "RCX RBP", -1),
    **follow("TH", "RTH", -1),
    **follow("TH", "CTH"),
}
MODEL = scalable(RECIPE, _LAWS)
