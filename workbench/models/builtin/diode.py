"""A diode: SPICE's DC characteristic, and its small-signal admittance with negative capacitance.

The admittance follows J. Jang, "Small-Signal Modeling of RF CMOS" (Stanford, 2004), equations 4.7, 4.8 and 4.13.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.constants import thermal_voltage
from workbench.data.dataset import Array
from workbench.models.spice.card import Subcircuit


def current(v: ArrayLike, p: Mapping[str, float], temp: float) -> Array:
    """Return the I that solves I = IS (exp((V - I RS) / (N Vt)) - 1), at `temp` in °C."""
    slope = p["N"] * thermal_voltage(temp)
    total = np.asarray(v, dtype=float) / slope
    drop = p["IS"] * p["RS"] / slope
    inner = np.minimum(total, 600.0)
    if drop > 0:
        # Newton's method, started above the root, from where it cannot overshoot.
        inner = np.minimum(np.maximum(inner, 0.0), np.log1p(np.maximum(total, 0.0) / drop))
        for _ in range(60):
            step = (inner + drop * np.expm1(inner) - total) / (1 + drop * np.exp(inner))
            inner = inner - step
            if np.abs(step).max(initial=0.0) < 1e-9:
                break
    return np.asarray(p["IS"] * np.expm1(inner))


def jang(freq: ArrayLike, p: Mapping[str, float]) -> Array:
    """Return the admittance of the junction (GD, CT) in series with the substrate (GS, CS), and across both the branch
    RF, LF.

    Without GS the substrate is a short, and without RF the branch is open.
    """
    s = 2j * np.pi * np.asarray(freq)
    y = p["GD"] + s * p["CT"]
    if "GS" in p:
        substrate = p["GS"] + s * p["CS"]
        y = y * substrate / (y + substrate)
    return np.asarray(y + 1 / (p["RF"] + s * p["LF"]) if "RF" in p else y)


def ershov(freq: ArrayLike, p: Mapping[str, float]) -> Array:
    """Return the admittance with C = C0 + A1 TAU1 / (1 + (ω TAU1)²) - A2 TAU2 / (1 + (ω TAU2)²) that conducts G0 at DC.

    Either relaxation may be left out.
    """
    s = 2j * np.pi * np.asarray(freq)
    y = p["G0"] + s * p["C0"]
    for k, sign in (("1", 1), ("2", -1)):
        if f"A{k}" in p:
            y = y + sign * p[f"A{k}"] * s * p[f"TAU{k}"] / (1 + s * p[f"TAU{k}"])
    return np.asarray(y)


def to_jang(p: Mapping[str, float]) -> dict[str, float]:
    """Return the circuit with the admittance of Ershov's form, or the nearest one without negative elements.

    Junction and substrate can change places without any effect: the one with more capacitance is the junction.
    """
    branch = {"RF": 1 / p["A2"], "LF": p["TAU2"] / p["A2"]} if "A2" in p else {}
    dc = max(p["G0"] - p.get("A2", 0.0), 0.0)
    if "A1" not in p:
        return {"GD": dc, "CT": max(p["C0"], 0.0), **branch}
    tau, relaxing = p["TAU1"], p["A1"] * p["TAU1"]
    high = max(p["C0"], 1e-9 * relaxing)
    # The impedance is (1 + s tau) / (dc + b s + a s²), and each of its poles is a conductance with its capacitance.
    a, b = high * tau, dc * tau + high + relaxing
    root = math.sqrt(max(b * b - 4 * a * dc, 1e-30 * b * b))
    slow, fast = 2 * dc / (b + root), (b + root) / (2 * a)
    cells = [(root / max(1 - slow * tau, 1e-15), slow), (root / max(fast * tau - 1, 1e-15), fast)]
    (cs, substrate_rate), (ct, junction_rate) = sorted(cells)
    return {"GD": ct * junction_rate, "CT": ct, "GS": cs * substrate_rate, "CS": cs, **branch}


def admittance_card(p: Mapping[str, float], notes: Iterable[str] = ()) -> str:
    """Return `.subckt dut anode cathode` with the admittance of `jang` or `ershov`, whichever `p` belongs to."""
    ends = "anode cathode"
    if "GD" in p:
        junction = "anode sub" if "GS" in p else ends
        parts = [("rd", junction, p["GD"] and 1 / p["GD"]), ("ct", junction, p["CT"])]
        if "GS" in p:
            parts += [("rs", "sub cathode", 1 / p["GS"]), ("cs", "sub cathode", p["CS"])]
        if "RF" in p:
            parts += [("rf", "anode f", p["RF"]), ("lf", "f cathode", p["LF"])]
    else:
        rest = p["G0"] - p.get("A2", 0.0)
        parts = [("r0", ends, rest and 1 / rest), ("c0", ends, p["C0"])]
        if "A1" in p:
            parts += [("r1", "anode n1", 1 / p["A1"]), ("c1", "n1 cathode", p["A1"] * p["TAU1"])]
        if "A2" in p:
            parts += [("r2", "anode n2", 1 / p["A2"]), ("l2", "n2 cathode", p["TAU2"] / p["A2"])]
    circuit = Subcircuit(ends, notes)
    for name, nodes, value in parts:
        if value:
            circuit.add(name, nodes, value)
    return circuit.text()
