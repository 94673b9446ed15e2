"""The drain current of BSIM1, ngspice's level 4.

After Sheu, Scharfetter, Ko and Jeng, "BSIM: Berkeley short-channel IGFET model for MOS transistors", with ngspice's
limits. TOX, DL and DW are in µm, an absent parameter is zero, and a p card has the signs of an n card. Nothing in
the model depends on temperature.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from workbench.data.constants import BSIM_EPS_OX_CM_UM, KELVIN, NGSPICE_K_OVER_Q
from workbench.data.dataset import Array
from workbench.models.builtin import mosfet
from workbench.models.builtin.mosfet import limited_exp
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Model, Values
from workbench.models.parameters import ParameterSpec as Spec

_LINEAR = "Id-Vg of a wide, long device at a low drain voltage"
_BODY = "Id-Vg at three or more body biases"
_OUTPUT = "Id-Vd up to the supply, at several gate voltages"
_OUTPUT_BODY = "Id-Vd at two or more body biases"
_WEAK = "Id-Vg below threshold, at two drain voltages and two body biases"
_LENGTHS = "the same curves on three or more lengths of one width"
_WIDTHS = "the same curves on three or more widths of one length"
_MOBILITY = "cm²/Vs"
_IN_METRES = 1e-5  # no oxide is this thin in µm, or this thick in metres

_SCALED = (
    Spec("VFB", "V", "Flat-band voltage, with an n device's sign", -0.8, (-20, 20), scale=0.3, settle=_LINEAR),
    Spec("PHI", "V", "Surface potential in strong inversion", 0.7, (0.1, 2), (0.3, 1.3), scale=0.3, settle=_BODY),
    Spec("K1", "√V", "Body factor", 0.5, (0, 10), scale=0.2, settle=_BODY),
    Spec("K2", "", "Fall of the body effect with body bias", 0, (-1, 2), scale=0.05, settle=_BODY),
    Spec("ETA", "", "Fall of the threshold with drain voltage", 0, (-0.2, 1), scale=0.01, settle=_WEAK),
    Spec("X2E", "1/V", "Body-bias dependence of ETA", 0, (-0.5, 0.5), scale=0.005, settle=_OUTPUT_BODY),
    Spec("X3E", "1/V", "Drain-voltage dependence of ETA", 0, (-0.5, 0.5), scale=0.005, settle=_OUTPUT),
    Spec("X2MZ", "cm²/V²s", "Body-bias dependence of MUZ", 0, (-1e3, 1e3), scale=10, settle=_BODY),
    Spec("MUS", _MOBILITY, "Mobility at Vds = VDD", 500, (0.01, 1e4), scale=50, settle=_OUTPUT),
    Spec("X2MS", "cm²/V²s", "Body-bias dependence of MUS", 0, (-1e3, 1e3), scale=10, settle=_OUTPUT_BODY),
    Spec("X3MS", "cm²/V²s", "Slope of the mobility against Vds, at VDD", 0, (-500, 2e3), scale=10, settle=_OUTPUT),
    Spec("U0", "1/V", "Fall of the mobility with gate voltage", 0, (-0.5, 10), scale=0.05, settle=_LINEAR),
    Spec("X2U0", "1/V²", "Body-bias dependence of U0", 0, (-1, 1), scale=0.01, settle=_BODY),
    Spec("U1", "µm/V", "Velocity saturation", 0, (-1, 20), scale=0.1, settle=_OUTPUT),
    Spec("X2U1", "µm/V²", "Body-bias dependence of U1", 0, (-2, 2), scale=0.02, settle=_OUTPUT_BODY),
    Spec("X3U1", "µm/V²", "Drain-voltage dependence of U1", 0, (-2, 2), scale=0.02, settle=_OUTPUT),
    Spec("N0", "", "Subthreshold slope factor; 200 or more for none", 1.5, (0.5, 1e3), scale=0.5, settle=_WEAK),
    Spec("NB", "1/V", "Body-bias dependence of N0", 0, (-2, 2), scale=0.1, settle=_WEAK),
    Spec("ND", "1/V", "Drain-voltage dependence of N0", 0, (-2, 2), scale=0.05, settle=_WEAK),
)


def with_terms(spec: Spec) -> Iterator[Spec]:
    """Yield a parameter and its terms in length and width: P + LP / Leff + WP / Weff, with the sizes in µm."""
    yield spec
    unit = f"µm·{spec.unit}".rstrip("·").replace("µm·1/", "µm/").replace("µm·µm", "µm²")
    for prefix, size, settle in (("L", "Length", _LENGTHS), ("W", "Width", _WIDTHS)):
        # A term counts several times over in a device below 1 µm, hence the tighter tolerance.
        text = f"{size} dependence of {spec.name}"
        yield Spec(prefix + spec.name, unit, text, 0, scale=spec.scale, tolerance=0.1, settle=settle)


PARAMETERS = (
    Spec("TOX", "µm", "Oxide thickness; a value below 1e-5 is taken to be in metres", 0.02, (3e-10, 10), log=True),
    Spec("VDD", "V", "The drain voltage at which MUS holds", 5, (0.01, 1e3)),
    Spec("MUZ", _MOBILITY, "Mobility at low fields", 500, (0.01, 1e4), (10, 1500), scale=10, settle=_LINEAR),
    Spec("DL", "µm", "Shortening of the channel, both sides together", 0, (-10, 10), scale=0.05, settle=_LENGTHS),
    Spec("DW", "µm", "Narrowing of the channel, both sides together", 0, (-10, 10), scale=0.05, settle=_WIDTHS),
    Spec("RSH", "Ω", "Resistance of source and of drain, each one square", 0, (0, 1e5), scale=10, settle=_LENGTHS),
    *(spec for scaled in _SCALED for spec in with_terms(scaled)),
)


_THERMAL = NGSPICE_K_OVER_Q * (27 + KELVIN)
_JUNCTION = 1e-15  # A; the saturation current of a junction whose area is not given
_NO_SUBTHRESHOLD = 200  # N0 from which there is no such current


def _currents(card: Values, points: BiasPoints) -> dict[str, Array]:
    """Return the drain current. It is NaN if no channel is left, or without TOX or VDD."""
    vgs, vds, vbs, width, length, m = mosfet.biases_and_size(points)
    sizes = 1e6 * width - card.get("DW", 0.0), 1e6 * length - card.get("DL", 0.0)
    per_w, per_l = (1 / np.where(size > 0, size, np.nan) for size in sizes)
    p: dict[str, Array | float] = {}
    for name in (spec.name for spec in _SCALED):
        own, by_l, by_w = (card.get(prefix + name, 0.0) for prefix in ("", "L", "W"))
        p[name] = own + by_l * per_l + by_w * per_w if by_l or by_w else own
    phi, k1, k2 = np.maximum(p["PHI"], 0.1), np.maximum(p["K1"], 0), np.maximum(p["K2"], 0)
    gain = BSIM_EPS_OX_CM_UM / (card.get("TOX") or np.nan) * per_l / per_w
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

    inner, sheet = mosfet.Intrinsic(channel, junction, _JUNCTION, _THERMAL), card.get("RSH", 0.0)
    return {"d": m * inner.drain_current(vgs, vds, vbs, sheet, sheet)}


def in_microns(values: Values) -> Values:
    """Return the values with TOX in µm, also if it was given in metres."""
    return {**values, "TOX": 1e6 * values["TOX"]} if values.get("TOX", 1) < _IN_METRES else values


_SPICE = replace(mosfet.SPICE, levels=(4,), absent=dict.fromkeys(("VFB", "K1", "K2", "ETA", "U0", "U1", "X3MS"), 0.0))
MODEL = Model("bsim1", mosfet.TERMINALS, PARAMETERS, Equations(_currents), _SPICE, in_microns, has_tnom=False)
