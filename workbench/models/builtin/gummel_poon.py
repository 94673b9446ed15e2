"""SPICE's Gummel-Poon model of a vertical transistor. docs/methods/gummel-poon.md says where it follows ngspice rather
than the published equations.

A zero Early voltage, knee current, IRB, ITF or VTF switches its effect off. The default of a parameter that
a step frees is where its fit starts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q, NGSPICE_Q
from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.models.builtin import bipolar
from workbench.models.builtin.bipolar import FT, GUMMEL, HIGH, LOW, NOISE, REVERSE, ideality, leak_ideality, positive
from workbench.models.builtin.mosfet import band_gap
from workbench.models.engines.bipolar import BipolarNetwork
from workbench.models.engines.bipolar.dual import limexp, maximum, minimum, value, where
from workbench.models.engines.bipolar.network import Circuit, Flows
from workbench.models.model import Model, Values
from workbench.models.parameters import ParameterSpec, decades, linear, respelt
from workbench.models.spice.card import model_card

_REFERENCE = 300.15  # K
# fmt: off
DEFAULTS: dict[str, float] = {
    "IS": 1e-16, "NF": 1.0, "BF": 100.0, "ISE": 0.0, "NE": 1.5, "NR": 1.0, "BR": 1.0, "ISC": 0.0, "NC": 2.0,
    "VAF": 0.0, "VAR": 0.0, "IKF": 0.0, "IKR": 0.0, "NKF": 0.5, "RE": 0.0, "RB": 0.0, "IRB": 0.0, "RC": 0.0,
    "CJE": 0.0, "VJE": 0.75, "MJE": 0.33, "CJC": 0.0, "VJC": 0.75, "MJC": 0.33, "CJS": 0.0, "VJS": 0.75, "MJS": 0.0,
    "XCJC": 1.0, "FC": 0.5, "TF": 0.0, "XTF": 0.0, "ITF": 0.0, "VTF": 0.0, "PTF": 0.0, "TR": 0.0,
    "TNOM": 27.0, "EG": 1.11, "XTI": 3.0, "XTB": 0.0, "KF": 0.0, "AF": 1.0,
}
"""RBM is not among them: it defaults to RB."""
# fmt: on
DIVISORS = ("IS", "BF", "BR", "NF", "NR", "NE", "NC", "VJE", "VJC")
"""The parameters that the equations divide by."""
DRIFTS = {
    **{name: f"T{name}" for name in ("RE", "RB", "RC", "IRB", "VAF", "VAR", "IKF", "IKR", "ITF", "TF", "TR")},
    "RBM": "TRM",
}
"""With 1 or 2 appended, the names of the linear and the quadratic temperature coefficient of each parameter."""
_HOT = "Gummel plots at two more temperatures"


def _junction(j: str, name: str, *aliases: str) -> tuple[ParameterSpec, ...]:
    settle = f"the {name} capacitance from reverse into forward bias"
    return (
        positive(f"CJ{j}", "F", f"Zero-bias {name} capacitance", 1e-14, 1e-5, settle, *aliases),
        linear(f"VJ{j}", "V", f"Its built-in voltage, {name}", 0.75, 0.2, 3, 0, settle, aliases=(f"P{j}",)),
        linear(f"MJ{j}", "", f"Its grading, {name}", 0.33, 0, 0.95, 0.1, settle, aliases=(f"M{j}",)),
    )


# fmt: off
PARAMETERS = (
    decades("IS", "A", "Transport saturation current", 1e-16, 1e-80, 1e-2, GUMMEL, tolerance=0.5),
    ideality("NF", "Forward ideality", GUMMEL),
    ParameterSpec("BF", "", "Ideal forward current gain", 100, (1e-4, 1e6), log=True, settle=GUMMEL),
    positive("ISE", "A", "Saturation current of the base-emitter leakage", 1e-18, 1e-2, LOW),
    leak_ideality("NE", "ISE", LOW, 1.5, "NLE"),
    ideality("NR", "Reverse ideality", REVERSE),
    ParameterSpec("BR", "", "Ideal reverse current gain", 1, (1e-6, 1e6), log=True, settle=REVERSE),
    positive("ISC", "A", "Saturation current of the base-collector leakage", 1e-18, 1e-2, "a reverse Gummel plot"),
    leak_ideality("NC", "ISC", "a reverse Gummel plot", 2, "NLC"),
    positive("VAF", "V", "Forward Early voltage; 0 for none", 100, 1e5, "output curves at low currents", "VA"),
    positive("VAR", "V", "Reverse Early voltage; 0 for none", 50, 1e5, "reverse output curves", "VB"),
    positive("IKF", "A", "Forward knee current; 0 for none", 0.1, 1e4, HIGH, "IK"),
    positive("IKR", "A", "Reverse knee current; 0 for none", 0.1, 1e4, "a reverse Gummel plot up to high currents"),
    ParameterSpec("NKF", "", "Exponent of the high-current roll-off", 0.5, (0.05, 1), settle=HIGH, aliases=("NK",)),
    positive("RE", "Ω", "Emitter resistance", 1, 1e7, HIGH),
    positive("RB", "Ω", "Base resistance at low current", 10, 1e7, HIGH),
    positive("RBM", "Ω", "Base resistance at high current; RB if not given", 10, 1e7, HIGH),
    positive("IRB", "A", "Base current that takes RB halfway to RBM; at 0 the base charge does", 1e-4, 1e4, HIGH),
    positive("RC", "Ω", "Collector resistance", 1, 1e7, "output curves into saturation"),
    *_junction("E", "base-emitter"),
    *_junction("C", "base-collector"),
    *_junction("S", "collector-substrate", "CCS", "CSUB"),
    ParameterSpec("XCJC", "", "Share of CJC at the inner base", 1, (0, 1), scale=0.3, settle="fmax against current"),
    ParameterSpec("FC", "", "Share of the built-in voltage above which a capacitance is linear", 0.5, (0, 0.95),
                  scale=0.3, settle="the base-emitter capacitance far into forward bias"),
    positive("TF", "s", "Forward transit time", 1e-11, 1e-3, FT),
    positive("XTF", "", "Rise of TF at high currents", 1, 1e6, FT),
    positive("ITF", "A", "Current of that rise", 1e-2, 1e4, FT),
    positive("VTF", "V", "Its change with the collector voltage; 0 for none", 5, 1e4, FT),
    linear("PTF", "°", "Excess phase at 1/(2π TF)", 0, 0, 180, 10, "the phase of the transconductance"),
    positive("TR", "s", "Reverse transit time", 1e-10, 1e-2, "fT in saturation"),
    ParameterSpec("EG", "eV", "Activation energy of IS", 1.11, (0.1, 4), (0.5, 3.6), tolerance=0.1, settle=_HOT),
    ParameterSpec("XTI", "", "Temperature exponent of IS", 3, (-10, 20), scale=1, settle=_HOT),
    ParameterSpec("XTB", "", "Temperature exponent of BF and BR", 0, (-10, 10), scale=0.5, settle=_HOT),
    ParameterSpec("KF", "", "Flicker-noise factor", 0, (0, 1), scale=1e-12, settle=NOISE),
    ParameterSpec("AF", "", "Its exponent of current", 1, (0.1, 4), settle=NOISE),
)
# fmt: on
_ALIASES = {alias: spec.name for spec in PARAMETERS for alias in spec.aliases} | {"TREF": "TNOM"}
_ALIASES |= {"TRB": "TRB1", "TRC": "TRC1", "TRE": "TRE1"}


def at_temperature(values: Mapping[str, float], temp: Array | float) -> dict[str, Any]:
    """Return every parameter at `temp` in °C, and the thermal voltage VT."""
    p: dict[str, Any] = {**DEFAULTS, "RBM": values.get("RB", 0.0), **values}
    kelvin, nominal = temp + KELVIN, p["TNOM"] + KELVIN
    ratio, rise, vt = kelvin / nominal, kelvin - nominal, NGSPICE_K_OVER_Q * kelvin
    for name, stem in DRIFTS.items():
        first, second = p.get(f"{stem}1", 0.0), p.get(f"{stem}2", 0.0)
        if p[name] and (first or second):
            p[name] = p[name] * (1 + rise * (first + second * rise))
    growth, gain = (ratio - 1) * p["EG"] / vt + p["XTI"] * np.log(ratio), ratio ** p["XTB"]
    p["IS"], p["BF"], p["BR"] = p["IS"] * np.exp(growth), p["BF"] * gain, p["BR"] * gain
    for j in "EC":
        p[f"IS{j}"] = p[f"IS{j}"] * np.exp(growth / p[f"N{j}"]) / gain
    for j in "ECS":
        if p[f"CJ{j}"]:
            p[f"CJ{j}"], p[f"VJ{j}"] = _warm_junction(p[f"CJ{j}"], p[f"VJ{j}"], p[f"MJ{j}"], nominal, kelvin)
    return p | {"VT": vt}


def _warm_junction(cj: float, vj: float, m: float, nominal: float, kelvin: Any) -> tuple[Any, Any]:
    """Return the capacitance and built-in voltage, carried from `nominal` to 27 °C and from there to `kelvin`."""

    def shift(t: Any) -> Any:
        return band_gap(t) - 1.1150877 * t / _REFERENCE - 3 * NGSPICE_K_OVER_Q * t * np.log(t / _REFERENCE)

    def swell(t: Any, built_in: Any) -> Any:
        return 1 + m * (4e-4 * (t - _REFERENCE) - built_in / standard + 1)

    standard = (vj - shift(nominal)) * _REFERENCE / nominal
    warm = standard * kelvin / _REFERENCE + shift(kelvin)
    return cj * swell(kelvin, warm) / swell(nominal, vj), warm


def diode(v: Any, nvt: Any) -> Any:
    """Return exp(v / nvt) - 1, with SPICE's cubic approach to -1 in reverse."""
    x = v / nvt
    if np.all(conducts := value(x) >= -3):
        return limexp(x) - 1
    return where(conducts, limexp(x), (-3 / math.e / minimum(x, -3.0)) ** 3) - 1


def ideal_charge(v: Any, p: Any, m: float) -> Any:
    """Return the charge of the capacitance (1 - v/p)^-m."""
    left = 1 - v / p
    return -p * np.log(left) if m == 1 else p / (1 - m) * (1 - left ** (1 - m))


def regional_charge(v: Any, p: Any, m: float, fc: float, vrt: float = 0.0) -> Any:
    """Return that charge for a capacitance that follows its tangent above fc * p, and is constant below any -vrt."""
    inside, outside = v, 0.0
    if np.any(value(v) > fc * value(p)):
        inside = minimum(v, fc * p)
        beyond = v - inside
        outside = (1 - fc) ** -m * beyond * (1 + 0.5 * m / (1 - fc) * beyond / p)
    if vrt > 0:
        inside = maximum(inside, -vrt)
        outside = outside + minimum(v + vrt, 0.0) * (1 + vrt / p) ** -m
    return ideal_charge(inside, p, m) + outside


def base_resistance(rb: Any, rbm: Any, irb: Any, ib: Any, qb: Any) -> Any:
    """Return a resistance that falls from `rb` to `rbm` with the base charge, or by crowding if `irb` is given."""
    if not np.any(irb):
        return rbm + (rb - rbm) / qb
    x = maximum(ib / irb, 1e-9)
    z = 14.59025 / 2.4317 * np.sqrt(x) / (1 + np.sqrt(1 + 14.59025 * x))
    # cot z = 1/z - z/s as a continued fraction, so that 3 (tan z - z) / (z tan² z) cancels nothing at small z
    s = 17.0
    for odd in (15, 13, 11, 9, 7, 5, 3):
        s = odd - z * z / s
    return rbm + 3 * (rb - rbm) * (1 - z * z / s) / s


def _over(x: Any, size: Any) -> Any:
    return x / size if np.any(size) else 0.0


def _currents(p: Mapping[str, Any], vbe: Any, vbc: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return the ideal forward and reverse currents, the base charge, and the base current of each junction."""
    forward, reverse = p["IS"] * diode(vbe, p["NF"] * p["VT"]), p["IS"] * diode(vbc, p["NR"] * p["VT"])
    ibe, ibc = forward / p["BF"], reverse / p["BR"]
    if np.any(p["ISE"]):
        ibe = ibe + p["ISE"] * diode(vbe, p["NE"] * p["VT"])
    if np.any(p["ISC"]):
        ibc = ibc + p["ISC"] * diode(vbc, p["NC"] * p["VT"])
    early = maximum(1 - _over(vbc, p["VAF"]) - _over(vbe, p["VAR"]), 1e-4)
    injection = maximum(1 + 4 * (_over(forward, p["IKF"]) + _over(reverse, p["IKR"])), 1e-12)
    return forward, reverse, (1 + injection ** min(p["NKF"], 1.0)) / (2 * early), ibe, ibc


def _diffusion_charge(p: Mapping[str, Any], vbe: Any, vbc: Any, forward: Any, qb: Any) -> Any:
    rise = p["XTF"] * (limexp(vbc / (1.44 * p["VTF"])) if p["VTF"] else 1.0)
    if np.any(p["ITF"]):
        on = maximum(forward, 0.0)
        rise = rise * (on / (on + p["ITF"])) ** 2
    return p["TF"] * where(value(vbe) > 0, forward * (1 + rise) / qb, forward)


def circuit(values: Mapping[str, float], temp: Array | float) -> Circuit:
    """Return the transistor at `temp` in °C."""
    p = at_temperature(values, temp)
    modulated = bool(np.any(p["RB"]) and np.any(p["RB"] != p["RBM"]))
    resistors = {"RE": ("e", "ei", p["RE"]), "RC": ("c", "ci", p["RC"])}
    if not modulated:
        resistors["RB"] = ("b", "bi", p["RB"])

    def depletion(j: str, v: Any, share: float = 1.0) -> Any:
        fc = 0.0 if j == "S" else min(p["FC"], 0.9999)
        return share * p[f"CJ{j}"] * regional_charge(v, p[f"VJ{j}"], p[f"MJ{j}"], fc)

    def flows(v: Any, charges: bool) -> Flows:
        vbe, vbc = v("bi", "ei"), v("bi", "ci")
        forward, reverse, qb, ibe, ibc = _currents(p, vbe, vbc)
        transport = (forward - reverse) / qb
        currents = [("ci", "ei", transport), ("bi", "ei", ibe), ("bi", "ci", ibc)]
        if modulated:
            ohms = base_resistance(p["RB"], p["RBM"], p["IRB"], ibe + ibc, qb)
            # For small signals SPICE keeps the base resistance at its value in the operating point.
            currents.append(("b", "bi", v("b", "bi") / (value(ohms) if charges else ohms)))
        if not charges:
            return Flows(currents, [])
        stored = [
            ("bi", "ei", depletion("E", vbe) + _diffusion_charge(p, vbe, vbc, forward, qb)),
            ("bi", "ci", depletion("C", vbc, p["XCJC"]) + p["TR"] * reverse),
            ("b", "ci", depletion("C", v("b", "ci"), 1 - p["XCJC"])),
            ("s", "ci", depletion("S", v("s", "ci"))),
        ]
        late = ("ci", "ei", vbe * transport.gradient["bi", "ei"], math.radians(p["PTF"]) * values.get("TF", 0.0))
        return Flows(currents, stored, [late] if p["PTF"] else [])

    def noise(v: Any, freq: Any) -> list[tuple[str, str, str, Any]]:
        forward, reverse, qb, ibe, ibc = _currents(p, value(v("bi", "ei")), value(v("bi", "ci")))
        ib = np.abs(ibe + ibc)
        sources = [
            ("IC", "ci", "ei", 2 * NGSPICE_Q * np.abs((forward - reverse) / qb - ibc)),
            ("IB", "bi", "ei", 2 * NGSPICE_Q * ib),
            ("flicker", "bi", "ei", p["KF"] * ib ** p["AF"] / freq),
        ]
        if modulated:
            ohms = base_resistance(p["RB"], p["RBM"], p["IRB"], ibe + ibc, qb)
            sources.append(("RB", "b", "bi", 4 * NGSPICE_Q * p["VT"] / ohms))
        return sources

    def critical(n: float) -> Any:
        return n * p["VT"] * np.log(n * p["VT"] / (math.sqrt(2) * p["IS"]))

    junctions = (("bi", "ei", critical(p["NF"])), ("bi", "ci", critical(p["NR"])))
    return Circuit(resistors, ("ci", "bi", "ei"), junctions, flows, noise, temp)


def _settled(values: Values) -> Values:
    """Keep RBM at or below RB, since a larger one could make the base resistance negative."""
    return {**values, "RBM": min(values["RBM"], values.get("RB", 0.0))} if "RBM" in values else values


def _write(values: Values, polarity: int) -> str:
    """Write the card.

    SUBS = 1 keeps the substrate capacitance at the collector, where ngspice would put a pnp's at the base.
    """
    vertical = {"SUBS": 1.0} if polarity < 0 and values.get("CJS") else {}
    return model_card(bipolar.SPICE.kind(polarity), {"LEVEL": 1, **values, **vertical}, ["Gummel-Poon"])


def from_card(parameters: Values, above_zero: Iterable[str] = ()) -> dict[str, float]:
    """Return a card's parameters under their usual names, with the old factors C2 and C4 as ISE and ISC.

    Raise UserError if one of those named in `above_zero` is not.
    """
    values = {"IS": DEFAULTS["IS"]} | respelt(parameters, _ALIASES)
    if bad := [name for name in above_zero if values.get(name, 1) <= 0]:
        raise UserError(f"{bad[0]} must be above zero on a Gummel-Poon card.")
    for leak, factor in (("ISE", "C2"), ("ISC", "C4")):
        if factor in values:
            values.setdefault(leak, values.pop(factor) * values["IS"])
    return values


def _read(text: str) -> Values:
    return from_card(MODEL.values_of(MODEL.spice.find(text)), (*DIVISORS, "VJS"))


_SPICE = replace(bipolar.SPICE, levels=(1, 0), write=_write, read=_read)
MODEL: Model = Model("gummel-poon", bipolar.TERMINALS, PARAMETERS, BipolarNetwork(circuit), _SPICE, _settled)
