"""A bipolar transistor's resistances, thermal resistance, split of Cbc and transit time, without a compact model.

The frequency sweeps give them through the hybrid-π circuit, and the DC curves through the voltage that the base
current lacks. Any recipe can start from these values and be restrained by them. docs/methods/bipolar-cards.md says
what each rests on.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data import Array
from workbench.data.constants import thermal_voltage
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.strategy.model import Expected, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.solver import Problem
from workbench.rf.twoport import entries, inverse, matrix

_BELOW_PEAK = (0.04, 0.5)  # of the current at the peak of fT: clear of the noise, and short of high-current effects
_MOST_BIASES, _MOST_CURVES = 6, 3
_LOWEST = 0.02  # of the highest frequency; below it the capacitive currents drown in noise, and the heat follows
_INDEPENDENT = 12  # the number of independent readings that a misfit is worth, since it is mostly systematic
_VAGUE = 1.5  # the spread of each element around its start, before the data are heard
_UNTOLD = 1.0  # a larger spread says that the data do not tell
_LEAST = {"RE": 0.2, "RB": 0.15, "RBX": 0.35, "RBI": 0.35, "RC": 0.4, "XCJC": 0.3, "TF": 0.25}
"""The spreads that remain when the circuit fits, since its elements do depend on the bias a little."""
_FROM_DC = {"RE": 0.5, "RB": 1.5, "RC": 0.8}  # heat and high injection easily pass for a base resistance


def direct_values(points: Points) -> dict[str, Expected]:
    """Return those of RB, RBX, RBI, RE, RC, RTH, XCJC and TF that the data of the main device and temperature tell.

    RB is the sum of the outer RBX and the inner RBI, at the currents below the peak of fT. XCJC is the share of Cbc
    that lies behind RBI. Each spread is that of the natural logarithm.
    """
    points = points.select(points.regions["nominal"])
    with np.errstate(all="ignore"):
        circuits = [_circuit(biases) for biases in _hot_curves(points)]
        found = {name: _combined([each[name] for each in circuits]) for name in _LEAST if circuits}
        found = {name: each for name, each in found.items() if each.spread < _UNTOLD}
        for name, value in estimates.resistances(points).items():
            found.setdefault(name, Expected(value, _FROM_DC[name]))
        if "TF" not in found and "TF" in (line := estimates.transit(points, starts(found))):
            found["TF"] = Expected(line["TF"], 0.5)
        found |= _thermal(points, found)
    return {name: each for name, each in found.items() if 0 < each.value < math.inf}


def starts(found: Mapping[str, Expected]) -> dict[str, float]:
    """Return the values without their spreads."""
    return {name: each.value for name, each in found.items()}


def _combined(each: Sequence[Expected]) -> Expected:
    """Average several curves' values. They share their flaws, so agreement does not narrow the spread."""
    logs, spreads = np.log([one.value for one in each]), np.array([one.spread for one in each])
    mean = np.average(logs, weights=spreads**-2)
    scatter = np.sqrt(np.average((logs - mean) ** 2, weights=spreads**-2))
    return Expected(math.exp(mean), math.hypot(spreads.min(), scatter))


def _thermal(points: Points, found: Mapping[str, Expected]) -> dict[str, Expected]:
    """Return RTH. Its thermometer is the voltage inside RE, so it inherits that one's spread."""
    card = starts(found)
    if not (rth := estimates.self_heating(points, card).get("RTH")):
        return {}
    moved = rth
    if "RE" in found:
        moved = estimates.self_heating(points, card | {"RE": card["RE"] * math.exp(found["RE"].spread)}).get("RTH", rth)
    return {"RTH": Expected(rth, math.hypot(0.25, math.log(moved / rth)))}


# The hybrid-π circuit, at several currents at once


def _hot_curves(points: Points) -> list[Points]:
    """Return the frequency sweeps at some currents below the peak, for each of the curves with the highest fT."""
    curves = [at for at in points.runs(points.regions["ft"] & (points["ic"] > 0)) if len(at) >= 3]
    curves.sort(key=lambda at: -points["ft"][at].max())
    hot, found = points.regions["rf-hot"], []
    hot = hot & (points["freq"] >= _LOWEST * points["freq"][hot].max(initial=0.0))
    for at in curves[:_MOST_CURVES]:
        ic, ft = points["ic"][at], points["ft"][at]
        low, high = np.multiply(_BELOW_PEAK, ic[ft.argmax()])
        levels = np.sort(ic[(ic >= low) & (ic <= high)])
        if len(levels) < 3 or ft.max() < 0.8 * points["ft"][curves[0]].max():
            continue
        levels = levels[np.linspace(0, len(levels) - 1, _MOST_BIASES).round().astype(int)]
        sweeps = points.select(hot & (points["file"] == points["file"][at[0]]) & np.isin(points["bias-ic"], levels))
        if len(np.unique(sweeps["freq"])) >= 3:
            found.append(sweeps)
    return found


def _admittances(p: Values, ic: Array, vt: float, s: Array) -> Array:
    """Return Y of the hybrid-π circuit, in which the transconductance and the diffusion charge follow the current."""
    gm = ic / (p["N"] * vt)
    pi, mu = gm / p["BETA"] + s * (p["CJE"] + p["TF"] * gm), s * p["CBCI"]
    z = inverse(matrix(pi + mu, -mu, gm * np.exp(-s * p["TD"]) - mu, mu + ic / p["VA"])) + p["RE"]
    z[:, 0, 0] += p["RBI"]
    outer, substrate = s * p["CBCX"], s * p["CCS"] / (1 + s * p["CCS"] * p["RS"])
    z = inverse(inverse(z) + matrix(outer, -outer, -outer, outer + substrate))
    z[:, 0, 0] += p["RBX"]
    z[:, 1, 1] += p["RC"]
    return inverse(z)


def _first_values(y: Array, ic: Array, vt: float, omega: Array) -> dict[str, float]:
    """Return the circuit's elements by the usual closed forms, each of which neglects the others' effects."""
    y11, y12, y21, y22 = entries(y)
    low, high = omega <= np.quantile(omega, 0.3), omega >= np.median(omega)
    gm = np.abs(y21 - y12)
    re = max(float(np.median((1 / gm - vt / ic)[low])), 0.02 * vt / float(ic.max()))
    rb = max(float(np.median((1 / (y11 + y12)).real[high])) - re, re)
    cbc = abs(float(np.median((y12.imag / omega)[low])))
    slope, delay = np.polyfit(vt / ic, (y11 / y21).imag / omega, 1)
    tf = max(delay - re * cbc, 0.3 * abs(delay))
    ccs = max(float(np.median(((y22 + y12).imag / omega)[ic == ic.min()])), 0.1 * cbc)
    series = {"RE": re, "RBX": rb / 2, "RBI": rb / 2, "RC": re, "RS": 0.3 / (omega.max() * ccs)}
    charges = {"CJE": max(slope - cbc, 0.3 * cbc), "CBCI": 0.4 * cbc, "CBCX": 0.6 * cbc, "CCS": ccs}
    return series | charges | {"TF": tf, "TD": 0.4 * tf, "N": 1.05, "BETA": 200.0, "VA": 100.0}


def _circuit(sweeps: Points) -> dict[str, Expected]:
    """Fit the circuit to one curve's sweeps. The spreads come from the misfit, and from how the elements trade off."""
    y = matrix(*(sweeps[f"re-y{entry}"] + 1j * sweeps[f"im-y{entry}"] for entry in ("11", "12", "21", "22")))
    ic, omega, vt = sweeps["bias-ic"], 2 * np.pi * sweeps["freq"], thermal_voltage(float(sweeps["temp"].mean()))
    first = _first_values(y, ic, vt, omega)
    if not all(0 < value < math.inf for value in first.values()):
        return dict.fromkeys(_LEAST, Expected(1.0, 1e3))
    specs = [ParameterSpec(name, "", "", value, (0, math.inf), log=True) for name, value in first.items()]
    problem = Problem(lambda p: (_admittances(p, ic, vt, 1j * omega) - y) / np.abs(y), specs, first, pull=0.001)
    x = problem.minimize(problem.start, 30)[0]
    misses, p = problem(x), problem.values(x)
    slopes = problem.slopes(x, misses) * math.sqrt(_INDEPENDENT / max(float(misses @ misses), 1e-6 * len(misses)))
    covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(x)) / _VAGUE**2)
    rb, inner = p["RBX"] + p["RBI"], p["CBCI"] / (p["CBCI"] + p["CBCX"])
    # Each figure with the slopes of its logarithm against those of the elements.
    figures = {name: (p[name], {name: 1.0}) for name in _LEAST if name in p}
    figures["RB"] = rb, {"RBX": p["RBX"] / rb, "RBI": p["RBI"] / rb}
    figures["XCJC"] = inner, {"CBCI": 1 - inner, "CBCX": inner - 1}
    found = {}
    for name, (value, shares) in figures.items():
        along = np.array([shares.get(element, 0.0) for element in first])
        found[name] = Expected(value, math.hypot(math.sqrt(along @ covariance @ along), _LEAST[name]))
    return found
