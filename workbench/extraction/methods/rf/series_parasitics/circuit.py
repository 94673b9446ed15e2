"""A MOSFET at Vds = 0 inside its series parasitics: admittances and subcircuits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.models.spice.card import comment
from workbench.rf.twoport import inverse, matrix

Values = Mapping[str, float]


def channel_admittance(
    v: Values, resistance: Array, capacitance: Array, depleted: Array, omega: Array, grounded: bool
) -> Array:
    """Y of a uniform RC line under the gate, for each bias. `depleted` adds to CGB.

    The body is `grounded`, or tied to the inner source.
    """
    s, r = 1j * omega, resistance[:, None]
    half = np.sqrt(s * r * capacitance[:, None]) / 2
    tanh = np.tanh(half)
    end: Array = 2 * half * tanh / r
    ds: Array = half * (1 / tanh - tanh) / r
    gs, gd = end + s * (v["COV"] - v["DCOV"]), end + s * (v["COV"] + v["DCOV"])
    junction, body, gate = s * v["CJ"], v["RB"] / (1 + s * v["RB"] * v["CB"]), s * (v["CGB"] + depleted[:, None])
    if grounded:
        leak = junction / (1 + 2 * junction * body)
        ds = ds + leak * junction * body
    else:
        gs, ds, gate, leak = gs + gate, ds + junction / (1 + junction * body), 0 * s, 0 * s
    zg, zs, zd = (v[f"R{arm}"] + s * v[f"L{arm}"] for arm in "GSD")
    source = zs / (1 + zs * (gs + ds + leak))
    across = -gd - gs * ds * source
    z = inverse(matrix(gs + gd + gate - gs * gs * source, across, across, ds + gd + leak - ds * ds * source))
    z[..., 0, 0] += zg
    z[..., 1, 1] += zd
    return inverse(z)


def cold_admittance(v: Values, omega: Array) -> Array:
    """Y of three capacitors inside the series parasitics, as a stack of one bias.

    The channel may `leak`, and the drain's capacitance may lie behind the resistance of the `substrate`.
    """
    s = 1j * omega
    zg, zs, zd = (v[f"R{arm}"] + s * v[f"L{arm}"] for arm in "GSD")
    ds = v.get("leak", 0.0) + s * v["CDS"] / (1 + s * v["CDS"] * v.get("substrate", 0.0))
    inner = matrix(s * (v["CGS"] + v["CGD"]), -s * v["CGD"], -s * v["CGD"], ds + s * v["CGD"])
    return inverse(inverse(inner) + matrix(zg + zs, zs, zs, zd + zs))[None]


def channel_card(v: Values, grounded: bool, omega: float, note: str) -> str:
    """The line becomes a ladder with enough sections to hold up to `omega`."""
    count = min(max(math.ceil(40 * math.sqrt(omega * v["RCH"] * v["CCH"])), 16), 400)
    nodes, contact = ["si", *(f"n{k}" for k in range(1, count)), "di"], "s" if grounded else "si"
    body = "b" if v["RB"] > 1e-3 else contact
    parts = [("Cgso", "gi", "si", v["COV"] - v["DCOV"]), ("Cgdo", "gi", "di", v["COV"] + v["DCOV"])]
    parts += [("Cjd", "di", body, v["CJ"]), ("Cjs", "si", body, v["CJ"] * grounded), ("Cgb", "gi", contact, v["CGB"])]
    parts += [("Rb", body, contact, v["RB"]), ("Cb", body, contact, v["CB"])]
    parts += [(f"Rch{k}", nodes[k], nodes[k + 1], v["RCH"] / count) for k in range(count)]
    parts += [(f"Cch{k}", "gi", n, v["CCH"] / count / (1 if 0 < k < count else 2)) for k, n in enumerate(nodes)]
    return _subcircuit(v, parts, note)


def cold_card(v: Values, note: str) -> str:
    return _subcircuit(v, [(f"C{a}{b}", f"{a}i", f"{b}i", v[f"C{a}{b}".upper()]) for a, b in ("gs", "gd", "ds")], note)


def _subcircuit(v: Values, inner: Sequence[tuple[str, str, str, float]], note: str) -> str:
    lines = [".subckt dut d g s"]
    for pin in "gds":
        lines.append(f"L{pin} {pin} {pin}x {v[f'L{pin.upper()}']:.9g}")
        lines.append(f"R{pin} {pin}x {pin}i {v[f'R{pin.upper()}'] or 1e-6:.9g}")
    lines += [f"{name} {a} {b} {value:.9g}" for name, a, b, value in inner if value and a != b]
    return comment([note, "Pins: drain, gate, source."]) + "\n".join([*lines, ".ends dut", ""])
