"""Where the steps of a HICUM/L2 card start, and the values near which they keep what the data tell poorly.

Each estimate takes the points and the card so far, and puts the family's direct estimates into HICUM's terms.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.constants import thermal_voltage
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.bipolar.direct import starts
from workbench.extraction.cards.strategy.model import Expected, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import Request
from workbench.extraction.methods.dc import hicum_low_current
from workbench.models.builtin.hicum import emitter_charge
from workbench.models.builtin.hicum_l2_parameters import DEFAULTS

_INNER_EMITTER, _PERIMETER = 0.65, 0.15  # of Cbe at zero bias; the rest is constant
_INNER_COLLECTOR = 0.5  # of the collector junction's depletion capacitance
_LEAST_CONSTANT = 0.05  # of a junction's whole capacitance
_USUAL_TIME = 1e-11  # s; with the knee current it sets the size of the charges, where none was measured
_CHARGE_VOLTS = 1.5  # QP0 over CJEI0, where the Gummel plot does not tell
_FLAT = 200.0  # V; an Early voltage that the data don't show
_HEATING = 0.5  # K at the highest power, where the data don't show it directly
_SLOWING = 0.1  # TBVL over T0
_LARGEST_DROP = 0.1  # V
_FALLEN = 0.85  # of the peak of fT, which it has lost at about the critical current
_DIRECT = {"RE": "RE", "RBX": "RBX", "RTH": "RTH", "T0": "TF"}
_SIZES = ("IREIS", "IBCIS", "IBCXS", "ITSS", "FAVL", "QAVL", "RCI0", "QP0")
# fmt: off
_USUAL = {name: Expected(*usual) for name, usual in {
    "MCF": (1.0, 0.01), "HJEI": (1.0, 1.0), "AHJEI": (2.0, 1.2), "RHJEI": (1.5, 0.7), "HJCI": (0.3, 3.0),
    "HF0": (1.5, 1.5), "HFE": (3.0, 2.0), "HFC": (3.0, 2.0),
    "MBEI": (1.0, 0.05), "MREI": (2.0, 0.7), "MBCI": (1.0, 0.1), "MBCX": (1.3, 0.6), "MSC": (1.0, 0.1),
    "MSF": (1.0, 0.05),
    "VDEI": (0.9, 0.15), "ZEI": (0.3, 0.15), "AJEI": (2.2, 0.4), "VDEP": (0.9, 0.15), "ZEP": (0.3, 0.15),
    "VDCI": (0.7, 0.12), "ZCI": (0.33, 0.15), "VDCX": (0.7, 0.12), "ZCX": (0.33, 0.15),
    "VDS": (0.6, 0.15), "ZS": (0.33, 0.15), "VDSP": (0.6, 0.15), "ZSP": (0.1, 0.15),
    "FBCPAR": (0.6, 0.2), "FBEPAR": (1.0, 0.3), "FDQR0": (0.2, 1.0), "KAVL": (0.3, 1.5),
    "GTFE": (2.0, 0.7), "AHC": (0.1, 1.5), "FTHC": (0.5, 0.3), "VLIM": (0.6, 0.8), "VCES": (0.08, 0.8),
    "VPT": (5.0, 1.5), "DELCK": (2.0, 0.5), "VCBAR": (0.01, 1.5), "ACBAR": (0.05, 1.5),
    "ALIT": (0.4, 0.25), "ALQF": (0.17, 0.15),
    "VGB": (1.12, 0.08), "VGE": (1.15, 0.06), "VGC": (1.17, 0.06), "ZETACT": (3.0, 1.0), "ZETABET": (3.5, 1.0),
    "DVGBE": (0.0, 0.05), "ALT0": (1e-3, 2e-3), "ZETACI": (1.0, 1.0), "ALVS": (1e-3, 1e-3), "ZETARTH": (0.5, 0.7),
    "ZETARE": (0.0, 1.0), "ZETARBX": (0.0, 0.7), "ZETARBI": (0.5, 0.7), "ZETARCX": (0.0, 0.7),
    "ZETAHJEI": (1.0, 1.5), "ALFAV": (0.0, 3e-3), "ALQAV": (0.0, 2e-3),
}.items()}
# fmt: on


def _usual(*names: str) -> dict[str, float]:
    return {name: _USUAL[name].value for name in names}


def _direct(points: Points) -> dict[str, Expected]:
    return dict(points.facts["direct"])


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1e-3


def _vt(points: Points) -> float:
    return thermal_voltage(float(points.facts["tnom"]))


def _knee(points: Points) -> float:
    return estimates.high_injection(points).get("IKF", 3 * _largest(points["ic"]))


# The depletion capacitances


def emitter_capacitance(points: Points, card: Values) -> Values:
    """Share Cbe among the inner junction, its perimeter and a constant. One emitter size cannot tell the shares."""
    if not (found := estimates.junction(points, "cbe")):
        return {}
    whole = found["C0"] + found["CPAR"]
    grading = found["M"] * found["C0"] / (whole * (_INNER_EMITTER + _PERIMETER))  # for the same slope at zero bias
    sizes = {"CJEI0": _INNER_EMITTER, "CJEP0": _PERIMETER, "CBEPAR": 1 - _INNER_EMITTER - _PERIMETER}
    shapes = {"VDEI": found["P"], "ZEI": grading, "VDEP": found["P"], "ZEP": grading}
    return {name: share * whole for name, share in sizes.items()} | shapes | _usual("AJEI")


def _junction(points: Points, which: str) -> Values:
    """Return the family's estimate of "cbc" or "ccs". Without cold data it is that of the least biased hot sweep."""
    if (found := estimates.junction(points, which)) or not (sweeps := points.runs(points.regions["rf-hot"])):
        return found
    at = min(sweeps, key=lambda rows: np.nan_to_num(points["bias-ic"][rows[0]]))
    susceptance = -points["im-y12"][at] if which == "cbc" else points["im-y12"][at] + points["im-y22"][at]
    farads = float(np.median(susceptance / (2 * np.pi * points["freq"][at])))
    return {"C0": 0.7 * farads, "P": 0.7, "M": 0.33, "CPAR": 0.4 * farads} if farads > 0 else {}


def _with_constant(found: Values) -> tuple[float, float]:
    """Return a junction's depletion and constant capacitance. The second is never zero, so that a fit can move it."""
    constant = max(found["CPAR"], _LEAST_CONSTANT * (found["C0"] + found["CPAR"]))
    return found["C0"] + found["CPAR"] - constant, constant


def collector_capacitance(points: Points, card: Values) -> Values:
    if not (found := _junction(points, "cbc")):
        return {}
    junction, constant = _with_constant(found)
    sizes = {"CJCI0": _INNER_COLLECTOR * junction, "CJCX0": (1 - _INNER_COLLECTOR) * junction, "CBCPAR": constant}
    return sizes | {"VDCI": found["P"], "ZCI": found["M"], "VDCX": found["P"], "ZCX": found["M"]} | _usual("FBCPAR")


def substrate_capacitance(points: Points, card: Values) -> Values:
    """HICUM has no constant capacitance to the substrate, so the perimeter's takes that part, with a small exponent."""
    if not (found := _junction(points, "ccs")):
        return {}
    junction, constant = _with_constant(found)
    return {"CJS0": junction, "VDS": found["P"], "ZS": found["M"], "CSCP0": constant, "ZSP": 0.03} | _usual("VDSP")


def charges(points: Points, card: Values) -> Values:
    """Estimate T0, and the capacitances that were not measured cold. HICUM's currents depend on them."""
    has = (points["transit"] > 0) & (points["ic"] > 0)
    time = starts(_direct(points)).get("TF") or (0.7 * float(points["transit"][has].min()) if has.any() else 0.0)
    emitter = card.get("CJEI0") or (time or _USUAL_TIME) * _knee(points) / _CHARGE_VOLTS
    if has.any() and not card.get("CJEI0"):  # the delay rises towards low currents as the junctions take to charge
        ic, delay = points["ic"][has], points["transit"][has]
        rising = ic <= ic[delay.argmin()]
        emitter = 0.4 * float(np.median((np.maximum(delay - time, 0.1 * delay) * ic)[rising])) / _vt(points)
    time = time or emitter * _CHARGE_VOLTS / _knee(points)
    found = {"T0": time, "CJEI0": emitter, "CJCI0": 0.3 * emitter} | _usual("VDEI", "ZEI", "AJEI", "VDCI", "ZCI")
    return {**found, **collector_capacitance(points, card), **substrate_capacitance(points, card)}


# The currents


def _low_current_line(points: Points, card: Values) -> float | None:
    """Return QP0 / HJEI by the method hicum-low-current, or None if its line has no physical intercept."""
    curves = points.runs(points.regions["gummel"] & ~points.regions["saturation"])
    if not curves:
        return None
    at = min(curves, key=lambda rows: (round(float(np.abs(points["vbc"][rows]).mean()), 2), -len(rows)))
    columns = {"vb": points["vbe"][at], "vc": points["vce"][at], "ic": points["ic"][at]}
    data = Dataset(columns, sweeps=("vb",), meta={"TEMP": float(points["temp"][at].mean())})
    junction = {"CJE0": card["CJEI0"], "VDE": card["VDEI"], "ZE": card["ZEI"], "AJE": card["AJEI"]}
    held = {spec.name: spec.default for spec in hicum_low_current.PARAMETERS if spec.held} | junction
    with suppress(UserError):
        request = Request((data,), hicum_low_current.HicumSettings(), held, quick=True)
        ratio = hicum_low_current.METHOD.run(request).parameters["QP0_HJEI"].value
        if ratio and 0.1 < ratio / card["CJEI0"] < 100:
            return ratio
    return None


def transfer_current(points: Points, card: Values) -> Values:
    """Estimate C10, QP0 and the weights, with HJEI = 1. The Early voltage gives HJCI, and the knee HF0."""
    card, vt = {**DEFAULTS, **card}, _vt(points)
    holes = _low_current_line(points, card) or _CHARGE_VOLTS * card["CJEI0"]
    vbe = estimates.at_the_base(points)[0]
    on = points.regions["active"] & (points["ic"] > 0) & np.isfinite(vbe)
    if not (ideal := on & points.regions["ideal"]).any() and not (ideal := on).any():
        return {}
    charge = holes + emitter_charge(vbe[ideal], card, points.facts["tnom"])
    constant = np.quantile(points["ic"][ideal] * charge * np.exp(-vbe[ideal] / vt), 0.7)
    whole, early = float(np.median(charge)), max(estimates.early(points).get("VAF", _FLAT), 2.0)
    weights = {"HJEI": 1.0, "HJCI": whole / (card["CJCI0"] * early), "HF0": whole / (card["T0"] * _knee(points))}
    return {"C10": float(constant), "QP0": holes} | weights | _usual("AHJEI", "RHJEI")


def base_currents(points: Points, card: Values) -> Values:
    """Estimate the diodes of the emitter junction, and those of the collector's as far as the data tell."""
    found, saturation = estimates.forward_gummel(points), card.get("C10", 2e-30) / card.get("QP0", 2e-14)
    ideal, ideality = found.get("IBEI", saturation / 100), found.get("NEI", 1.0)
    # Without a Gummel plot, the recombination starts equal to the ideal current at 0.35 V.
    leak = found.get("ISE", ideal * math.exp(0.35 / (2 * _vt(points))))
    values = {"IBEIS": ideal, "MBEI": ideality, "IREIS": leak, "MREI": found.get("NE", 2.0)}
    if "IBCI" in (reverse := estimates.reverse_gummel(points)):  # the outer junction is the larger one
        ideal, ideality = reverse["IBCI"], reverse["NCI"]
        return values | {"IBCIS": 0.1 * ideal, "MBCI": ideality, "IBCXS": 0.8 * ideal, "MBCX": ideality}
    # Saturation begins with recombination, for which the outer diode stands. It starts equal to the inner at 0.6 V.
    leak = 0.1 * saturation * math.exp(0.6 * (1 - 1 / 1.6) / _vt(points))
    return values | {"IBCIS": 0.1 * saturation, "MBCI": 1.0, "IBCXS": leak, "MBCX": 1.6}


def resistances(points: Points, card: Values) -> Values:
    """Take the direct values. Where the data don't tell, a resistance starts just visible at the highest current."""
    found = starts(_direct(points))
    emitter = found.get("RE", 0.3 * _vt(points) / _largest(points["ic"]))
    base = found.get("RB", 5 * emitter)
    backward = points.regions["backward"].any()  # the base current of reverse operation crosses RBX and RCX
    most = _LARGEST_DROP / _largest(points["ib"][points.regions["backward"]]) if backward else math.inf
    outer = min(found.get("RBX", base / 2), 0.8 * base, most)
    # The stored charge about halves the inner part at the currents at which RB was read.
    return {"RE": emitter, "RBX": outer, "RBI0": 2 * (base - outer), "RCX": min(found.get("RC", emitter), most)}


def avalanche(points: Points, card: Values) -> Values:
    """Convert the multiplication factor from VBIC's terms, in which its exponent has no capacitance."""
    potential, grading = card.get("VDCI", DEFAULTS["VDCI"]), card.get("ZCI", DEFAULTS["ZCI"])
    if "CJCI0" not in card or not (found := estimates.avalanche(points, {"PC": potential, "MC": grading})):
        return {}
    return {"FAVL": found["AVC1"], "QAVL": found["AVC2"] * card["CJCI0"] * potential**grading}


def self_heating(points: Points, card: Values) -> Values:
    rth = starts(_direct(points)).get("RTH", _HEATING / _largest(points["ic"] * points["vce"]))
    return {"RTH": rth} | _usual("VGB", "VGE", "ALT0", "ZETACI", "ALVS")


def _critical_currents(points: Points) -> list[tuple[float, float]]:
    """Return Vce and Ic where each curve of fT has begun to fall, or else each Gummel plot's gain."""
    found = []
    for figure, region, fallen in (("ft", "ft", _FALLEN), ("beta", "gummel-on", 0.5)):
        for at in points.runs(points.regions[region] & (points["ic"] > 0) & (points[figure] > 0)):
            at = at[np.argsort(points["ic"][at])]
            at = at[points[figure][at].argmax() :]
            if len(beyond := at[points[figure][at] < fallen * points[figure][at[0]]]):
                found.append((float(points["vce"][beyond[0]]), float(points["ic"][beyond[0]])))
        if found:
            break
    return found


def high_currents(points: Points, card: Values) -> Values:
    """Estimate RCI0 from the critical current. Where the data stop short of it, it lies just beyond them."""
    shape, time = _usual("VLIM", "VCES", "VPT", "GTFE", "AHC", "FTHC"), card.get("T0", _USUAL_TIME)
    vce, ic = np.transpose(_critical_currents(points) or [(_largest(points["vce"]), 2 * _largest(points["ic"]))])
    volts = np.maximum(vce - ic * (card.get("RE", 0.0) + card.get("RCX", 0.0)) - shape["VCES"], 0.3 * vce)
    ohms = float(np.median(volts / np.hypot(1, volts / shape["VLIM"]) / ic))
    gain = float(np.quantile(gains, 0.9)) if len(gains := points["beta"][points["beta"] > 0]) else 100.0
    weights = dict.fromkeys(("HFE", "HFC"), card.get("HF0", 1.0))
    if points.regions["ft"].any():
        shape |= _usual("VCBAR") | {"ICBAR": shape["VLIM"] / ohms, "TBVL": _SLOWING * time}
    return shape | weights | {"RCI0": ohms, "TEF0": 0.2 * time, "THCS": 20 * time, "TBHREC": time * gain}


def network(points: Points, card: Values) -> Values:
    """Start what only S-parameters show: the delays, and the substrate's loss with its corner near their top."""
    found = {} if points.regions["backward"].any() else {"TR": 3 * card.get("T0", _USUAL_TIME)}
    if not points.regions["rf-hot"].any():
        return found
    found |= _usual("ALIT", "ALQF")
    if substrate := card.get("CJS0"):
        found |= {"RSU": 0.3 / (2 * np.pi * _largest(points["freq"]) * substrate), "CSU": 0.3 * substrate}
    return found


def parasitic(points: Points, card: Values) -> Values:
    """Start the substrate transistor, and the reverse transit time that bends the reverse Gummel plot."""
    found = {}
    if (at := points.regions["parasitic"]).any():
        lost = -points["isub"] * np.exp(-points["vbc"] / _vt(points))
        found["ITSS"] = float(np.quantile(lost[at], 0.8))
    if points.regions["backward"].any():
        knee = estimates.high_injection(points).get("IKR", _largest(points["ie"]))
        found["TR"] = card.get("QP0", DEFAULTS["QP0"]) / knee
    return found


def substrate_diode(points: Points, card: Values) -> Values:
    """Estimate ISCS from the lowest currents, at which the substrate's resistance drops nothing yet."""
    ratio = -points["ic"] * np.exp((points["vce"] - np.nan_to_num(points["vse"])) / _vt(points))
    return {"ISCS": float(np.quantile(ratio, 0.8)), "MSC": 1.0}


def tunnelling(points: Points, card: Values) -> Values:
    """Estimate IBETS and ABET from the line of ln(Ib / (V field)) against 1 / field."""
    junction = "EP" if card.get("CJEP0") else "EI"
    potential, grading = (card.get(name + junction, DEFAULTS[name + junction]) for name in ("VD", "Z"))
    volts = -points["vbe"] / potential
    if len(np.unique(volts)) < 3:
        return {}
    field = (1 + volts) ** (1 - grading)
    slope, level = np.polyfit(1 / field, np.log(-points["ib"] / (volts * field)), 1)
    return {"IBETS": math.exp(level), "ABET": max(-slope, 1.0), "TUNODE": float(junction == "EP")}


def temperature(points: Points, card: Values) -> Values:
    """Convert Gummel-Poon's EG, XTI and XTB."""
    if "EG" not in (found := estimates.temperature(points)):
        return {}
    gap, power = found["EG"], found["XTI"]
    return {"VGB": gap, "ZETACT": power, "VGE": gap, "ZETABET": power - found.get("XTB", 0.0)}


# The restraints


def expected(points: Points, card: Values) -> dict[str, Expected]:
    """Return what the direct extractions say, and for the other parameters what is usual in silicon and SiGe."""
    direct = _direct(points)
    found = _USUAL | {ours: direct[name] for ours, name in _DIRECT.items() if name in direct}
    first = resistances(points, card)
    for name in ("RE", "RBX", "RBI0", "RCX"):
        found.setdefault(name, Expected(first[name], 1.2))

    def shares(parts: Values, spread: float) -> None:
        if whole := sum(card.get(name, 0.0) for name in parts):
            found.update({name: Expected(share * whole, spread) for name, share in parts.items()})

    shares({"CJEI0": _INNER_EMITTER, "CJEP0": _PERIMETER, "CBEPAR": 1 - _INNER_EMITTER - _PERIMETER}, 0.6)
    shares({"CJCI0": 0.25, "CJCX0": 0.35, "CBCPAR": 0.4}, 0.8)
    shares({"CJS0": 0.6, "CSCP0": 0.4}, 1.0)
    if time := card.get("T0"):
        found |= {"DT0H": Expected(0.0, 0.3 * time), "TBVL": Expected(_SLOWING * time, 1.5)}
        found |= {"TEF0": Expected(0.2 * time, 1.5), "THCS": Expected(20 * time, 1.5), "TR": Expected(5 * time, 2.0)}
        found["TBHREC"] = Expected(300 * time, 3.0)
    found |= {name: Expected(value, 1.5) for name, value in network(points, card).items() if name in ("RSU", "CSU")}
    # These have no usual size. They only keep from drifting where the data do not show them.
    found |= {name: Expected(card[name], 3.0) for name in _SIZES if card.get(name)}
    if card.get("RCI0"):
        found["ICBAR"] = Expected(card.get("VLIM", DEFAULTS["VLIM"]) / card["RCI0"], 1.0)
    return found
