"""The drain current of BSIM1, ngspice's level 4.

After Sheu, Scharfetter, Ko and Jeng, "BSIM: Berkeley short-channel IGFET model for MOS transistors", with ngspice's
limits. TOX, DL and DW are in µm, an absent parameter is zero, and a p card has the signs of an n card. Nothing in
the model depends on temperature.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.constants import BSIM_EPS_OX_CM_UM, KELVIN, NGSPICE_K_OVER_Q
from workbench.data.dataset import Array
from workbench.models.builtin.mos_terminals import drain_terminal, limited_exp

SCALED = (
    *("VFB", "PHI", "K1", "K2", "ETA", "X2E", "X3E", "X2MZ", "MUS", "X2MS", "X3MS"),
    *("U0", "X2U0", "U1", "X2U1", "X3U1", "N0", "NB", "ND"),
)
"""Each of these is P + LP / Leff + WP / Weff, with the sizes in µm."""

_THERMAL = NGSPICE_K_OVER_Q * (27 + KELVIN)
_JUNCTION = 1e-15  # A; the saturation current of a junction whose area is not given
_NO_SUBTHRESHOLD = 200  # N0 from which there is no such current


def oxide_capacitance(tox: float) -> float:
    """In F/cm², for a thickness in µm."""
    return BSIM_EPS_OX_CM_UM / tox


def drain_current(
    card: Mapping[str, float],
    vgs: ArrayLike,
    vds: ArrayLike,
    vbs: ArrayLike,
    width: ArrayLike,
    length: ArrayLike,
    m: ArrayLike = 1.0,
) -> Array:
    """With the signs of an n device, and sizes in metres. NaN if no channel is left, or without TOX or VDD."""
    gate, drain, body = np.broadcast_arrays(vgs, vds, vbs, width, length)[:3]
    sizes = 1e6 * np.asarray(width) - card.get("DW", 0.0), 1e6 * np.asarray(length) - card.get("DL", 0.0)
    per_w, per_l = (1 / np.where(size > 0, size, np.nan) for size in sizes)
    p: dict[str, Array | float] = {}
    for name in SCALED:
        own, by_l, by_w = (card.get(prefix + name, 0.0) for prefix in ("", "L", "W"))
        p[name] = own + by_l * per_l + by_w * per_w if by_l or by_w else own
    phi, k1, k2 = np.maximum(p["PHI"], 0.1), np.maximum(p["K1"], 0), np.maximum(p["K2"], 0)
    gain = oxide_capacitance(card.get("TOX") or np.nan) * per_l / per_w
    muz, supply, rise = card.get("MUZ", 0.0), card.get("VDD") or np.nan, np.maximum(p["X3MS"], 0)
    weak_scale = np.where(p["N0"] < _NO_SUBTHRESHOLD, muz * gain * _THERMAL**2, 0)

    def channel(vg: Array, vd: Array, vb: Array) -> Array:
        beyond = vd - supply
        surface = phi - np.minimum(vb, 0)
        root = np.sqrt(surface)
        eta = np.clip(p["ETA"] + p["X2E"] * vb + p["X3E"] * beyond, 0, 1)
        above = vg - (p["VFB"] + phi + k1 * root - k2 * surface - eta * vd)
        drive = np.maximum(above, 0)
        bulk = 1 + (1 - 1 / (1.744 + 0.8364 * surface)) * k1 / (2 * root)

        # The mobility is a parabola in vd from MUZ to MUS, which it meets at VDD with the slope X3MS; then a line.
        at_zero, at_supply = muz + p["X2MZ"] * vb, p["MUS"] + p["X2MS"] * vb
        mobility = (
            at_supply + rise * beyond + (at_zero - at_supply + rise * supply) * (np.minimum(beyond, 0) / supply) ** 2
        )
        beta = gain * mobility / (1 + np.maximum(p["U0"] + p["X2U0"] * vb, 0) * drive)
        velocity = np.maximum(p["U1"] + p["X2U1"] * vb + p["X3U1"] * beyond, 0) * per_l
        across = np.minimum(vd, 2 * drive / (bulk * (1 + np.sqrt(1 + 2 * velocity * drive / bulk))))
        strong = beta * (drive - bulk * across / 2) * across / (1 + velocity * across)

        slope = np.maximum(p["N0"] + p["NB"] * vb + p["ND"] * vd, 0.5)
        diffusion = -np.exp(1.8 + np.minimum(above / (slope * _THERMAL), 200)) * np.expm1(-vd / _THERMAL)
        return np.asarray(np.maximum(strong + weak_scale * 4.5 * diffusion / (4.5 + diffusion), 0))

    def junction(v: Array) -> Array:
        return _JUNCTION * np.where(v > 0, limited_exp(v / _THERMAL) - 1, v / _THERMAL)

    sheet = card.get("RSH", 0.0)
    return np.asarray(m) * drain_terminal(channel, junction, gate, drain, body, sheet, sheet)
