"""Siemens' SQ3, after their comparison of SQ3, SGP and VBIC95: Gummel-Poon with base currents of their own, a transit
time that follows the collector's voltage and current, and temperature coefficients for nearly everything.

A zero Early voltage, knee current or transit-time voltage switches its effect off, as in SPICE.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q, NGSPICE_Q
from workbench.data.dataset import Array
from workbench.models.builtin.gummel_poon import base_resistance, depletion_charge
from workbench.models.engines.bipolar.dual import limexp, maximum, minimum, value
from workbench.models.engines.bipolar.network import Circuit, Flows

JUNCTIONS = {j: (f"CJ{j}", f"VJ{j}", f"MJ{j}", f"TCCJ{j}", f"TCVJ{j}") for j in "ECS"}
"""The names of each junction's capacitance, built-in voltage, grading, and two temperature coefficients."""
DRIFTS = {
    **{name: (f"TC{name}",) for name in ("IBE", "JLE", "NBF", "IBC", "JLC", "NBR", "VBF", "VBR", "JBR")},
    **{name: (f"TC{name}1", f"TC{name}2") for name in ("JBF", "TF")},
    **{f"R{part}": (f"TC{part}1", f"TC{part}2") for part in ("E", "BI", "BM", "C")},
    **{name: (f"TC{name}",) for name in ("VTA", "VTK", "VTG", "ITK", "ITG")},
}
"""The linear and quadratic temperature coefficients of each parameter that has them."""
# fmt: off
DEFAULTS: dict[str, float] = {
    "IS": 1e-16, "VBF": 0.0, "VBR": 0.0, "JBF": 0.0, "JBR": 0.0,
    "IBE": 1e-18, "NBF": 1.0, "JLE": 0.0, "NLE": 1.5, "IBC": 1e-16, "NBR": 1.0, "JLC": 0.0, "NLC": 2.0,
    "RE": 0.0, "RBM": 0.0, "RBI": 0.0, "JRB": 0.0, "RC": 0.0, "RS": 0.0,
    "CJE": 0.0, "VJE": 0.75, "MJE": 0.33, "CJC": 0.0, "VJC": 0.75, "MJC": 0.33, "CJS": 0.0, "VJS": 0.75, "MJS": 0.0,
    "XCJC": 1.0, "FC": 0.5, "CBEO": 0.0, "CBCO": 0.0,
    "TF": 0.0, "TR": 0.0, "PTF": 0.0, "VTA": 0.0, "MTA": 0.0, "KTK": 2.0,
    "ITK": 0.0, "VTK": 0.0, "MTK": 0.0, "ITG": 0.0, "VTG": 0.0, "MTG": 0.0,
    "FCTF": 0.5, "FCTFI": 0.5, "FCV": 100.0, "FCVI": 100.0,
    "TNOM": 27.0, "EG": 1.11, "PT": 3.0, "TB": 0.0, "KF": 0.0, "AF": 1.0,
    **{name: 0.0 for names in DRIFTS.values() for name in names},
    **{name: 0.0 for names in JUNCTIONS.values() for name in names[3:]},
}
_RENAMED = {
    "VAF": "VBF", "VAR": "VBR", "IKF": "JBF", "IKR": "JBR", "ISE": "JLE", "NE": "NLE", "ISC": "JLC", "NC": "NLC",
    "NF": "NBF", "NR": "NBR", "IRB": "JRB", "XTI": "PT", "XTB": "TB",
}
# fmt: on


def transit_branches(branch: str) -> tuple[str, str, str, str]:
    """The names of the voltage, the power and the forward and reverse branch points of factor "A", "K" or "G"."""
    return (f"VT{branch}", f"MT{branch}", *(("FCTF", "FCV") if branch == "A" else ("FCTFI", "FCVI")))


def at_temperature(values: Mapping[str, float], temp: Array | float) -> dict[str, Any]:
    """Every parameter at `temp` in °C, and the thermal voltage VT."""
    p: dict[str, Any] = {**DEFAULTS, **values}
    kelvin, nominal = temp + KELVIN, p["TNOM"] + KELVIN
    dt, rt, vt = kelvin - nominal, kelvin / nominal, NGSPICE_K_OVER_Q * kelvin

    def drift(first: str, second: str = "") -> Any:
        return np.maximum(1 + dt * (p[first] + p.get(second, 0.0) * dt), 0.01)

    for name, coefficients in DRIFTS.items():
        if p[name] and any(p[each] for each in coefficients):
            p[name] = p[name] * drift(*coefficients)
    growth = p["PT"] * np.log(rt) + (rt - 1) * p["EG"] / vt
    p["IS"] = p["IS"] * np.exp(growth)
    for name, ideality in (("IBE", "NBF"), ("JLE", "NLE"), ("IBC", "NBR"), ("JLC", "NLC")):
        p[name] = p[name] * np.exp(growth / p[ideality]) * rt ** -p["TB"]
    gap = 7.02e-4 * (rt * nominal**2 / (1108 + nominal) - kelvin**2 / (1108 + kelvin))
    for cj, vj, mj, tccj, tcvj in JUNCTIONS.values():
        if p[tccj] or p[tcvj]:
            p[cj], p[vj] = p[cj] * drift(tccj), p[vj] * drift(tcvj)
        else:
            built_in = np.maximum(p[vj] * rt - 3 * vt * np.log(rt) + (1 - rt) * p["EG"] + gap, 0.01)
            p[cj], p[vj] = p[cj] * (p[vj] / built_in) ** p[mj], built_in
    return p | {"VT": vt}


def bias_factor(vbc: Any, vt: Any, power: float, fc: float, fcv: float) -> Any:
    """(1 - vbc/vt)^-power, which goes on along its tangent above fc * vt and levels off below -fcv."""
    if not (power and np.any(vt)):
        return 1.0
    x = vbc / vt
    reverse = minimum(x + fcv / vt, 0.0)
    base = 1 - minimum(x, fc) + reverse + 0.1 * (1 - np.exp(10 * reverse))
    return base**-power * (1 + power / (1 - fc) * (x - minimum(x, fc)))


def transit_time(p: Mapping[str, Any], vbc: Any, ic: Any) -> Any:
    """The forward transit time at the inner collector current `ic`. `p` is a card `at_temperature`."""

    def factor(branch: str) -> Any:
        return bias_factor(vbc, *(p[name] for name in transit_branches(branch)))

    def rise(branch: str) -> Any:
        if not np.any(knee := p[f"IT{branch}"]):
            return 1.0
        return 1 + minimum(maximum(factor(branch) * ic / knee, 1e-20), 1e6) ** p["KTK"]

    return p["TF"] * factor("A") * rise("K") / rise("G")


def _currents(p: Mapping[str, Any], vbe: Any, vbc: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The ideal forward and reverse currents, the base charge, and the base current of each junction."""

    def diode(name: str, v: Any, ideality: Any = 1.0) -> Any:
        return p[name] * (limexp(v / (ideality * p["VT"])) - 1)

    def shares(**terms: Any) -> Any:
        return sum(term / p[name] for name, term in terms.items() if np.any(p[name]))

    forward, reverse = diode("IS", vbe), diode("IS", vbc)
    ibe = diode("IBE", vbe, p["NBF"]) + diode("JLE", vbe, p["NLE"])
    ibc = diode("IBC", vbc, p["NBR"]) + diode("JLC", vbc, p["NLC"])
    early = maximum(1.0 - shares(VBR=vbe, VBF=vbc), 1e-3)
    injection = maximum(1.0 + 4 * shares(JBF=forward, JBR=reverse), 1e-6)
    return forward, reverse, (1 + np.sqrt(injection)) / (2 * early), ibe, ibc


def circuit(values: Mapping[str, float], temp: Array | float) -> Circuit:
    """The transistor at `temp` in °C."""
    p = at_temperature(values, temp)
    modulated = bool(np.any(p["RBI"]))
    delay = values.get("TF", 0.0) * np.radians(p["PTF"])
    resistors = {f"R{node.upper()}": (node, f"{node}i", p[f"R{node.upper()}"]) for node in "ecs"}
    if not modulated:
        resistors["RB"] = ("b", "bi", p["RBM"])

    def base_ohms(ib: Any, qb: Any) -> Any:
        return base_resistance(p["RBM"] + p["RBI"], p["RBM"], p["JRB"], ib, qb)

    def depletion(j: str, v: Any, share: float = 1.0) -> Any:
        return depletion_charge(v, share * p[f"CJ{j}"], p[f"VJ{j}"], p[f"MJ{j}"], 0.0 if j == "S" else p["FC"])

    def flows(v: Any, charges: bool) -> Flows:
        vbe, vbc = v("bi", "ei"), v("bi", "ci")
        forward, reverse, qb, ibe, ibc = _currents(p, vbe, vbc)
        transport = (forward - reverse) / qb
        currents = [("ci", "ei", transport), ("bi", "ei", ibe), ("bi", "ci", ibc)]
        if modulated:
            currents.append(("b", "bi", v("b", "bi") / base_ohms(ibe + ibc, qb)))
        if delay:  # the voltage of x2 is the forward current through the filter 3 / (3 + 3 s delay + (s delay)²)
            currents += [("x1", "0", v("x2") - forward / qb), ("x2", "0", v("x2", "x1"))]
            currents.append(("ci", "ei", v("x2") - forward / qb))
        if not charges:
            return Flows(currents, [])
        stored = [
            ("bi", "ei", depletion("E", vbe) + transit_time(p, vbc, transport - ibc) * forward / qb),
            ("bi", "ci", depletion("C", vbc, p["XCJC"]) + p["TR"] * reverse),
            ("b", "ci", depletion("C", v("b", "ci"), 1 - p["XCJC"])),
            ("si", "ci", depletion("S", v("si", "ci"))),
            ("b", "e", p["CBEO"] * v("b", "e")),
            ("b", "c", p["CBCO"] * v("b", "c")),
        ]
        if delay:
            stored += [("x1", "0", delay * v("x1")), ("x2", "0", delay / 3 * v("x2"))]
        return Flows(currents, stored)

    def noise(v: Any, freq: Any) -> list[tuple[str, str, str, Any]]:
        forward, reverse, qb, ibe, ibc = _currents(p, value(v("bi", "ei")), value(v("bi", "ci")))
        ib = np.abs(ibe + ibc)
        sources = [
            ("IC", "ci", "ei", 2 * NGSPICE_Q * np.abs(forward - reverse) / qb),
            ("IB", "bi", "ei", 2 * NGSPICE_Q * ib),
            ("flicker", "bi", "ei", p["KF"] * ib ** p["AF"] / freq),
        ]
        if modulated:
            sources.append(("RB", "b", "bi", 4 * NGSPICE_Q * p["VT"] / base_ohms(ibe + ibc, qb)))
        return sources

    critical = p["VT"] * np.log(p["VT"] / (np.sqrt(2) * np.maximum(p["IS"], 1e-60)))
    junctions = (("bi", "ei", critical), ("bi", "ci", critical))
    nodes = ("ci", "bi", "ei", "si", *(("x1", "x2") if delay else ()))
    return Circuit(resistors, nodes, junctions, flows, noise, temp)


def from_gummel_poon(values: Mapping[str, float]) -> dict[str, float]:
    """The SQ3 card that equals a Gummel-Poon card with NF = NR = 1 and XTF = 0."""
    card = {_RENAMED.get(name, name): value for name, value in values.items()}
    saturation, rb = card.get("IS", DEFAULTS["IS"]), card.get("RB", 0.0)
    outer = min(card.get("RBM", rb), rb)
    card |= {"IBE": saturation / (card.get("BF") or 100.0), "IBC": saturation / (card.get("BR") or 1.0)}
    return {name: value for name, value in card.items() if name in DEFAULTS} | {"RBM": outer, "RBI": rb - outer}
