"""SPICE's level 1 MOSFET (Shichman and Hodges): the drain current, with ngspice's defaults and temperature laws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data.constants import NGSPICE_EPS_OX
from workbench.data.dataset import Array
from workbench.models.builtin import mosfet
from workbench.models.builtin.mosfet import limited_exp
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Model, Values
from workbench.models.parameters import ParameterSpec as Spec

_LINEAR = "Id-Vg of a wide, long device at a low drain voltage"
_BODY = "Id-Vg at three or more body biases"
_LENGTHS = "Id-Vg of two lengths of one width"
_OUTPUT = "Id-Vd well into saturation"

PARAMETERS = (
    Spec("VTO", "V", "Threshold at zero body bias", 0.0, (-50, 50), scale=0.1, settle=_LINEAR),
    Spec("KP", "A/V²", "Mobility times oxide capacitance", 2e-5, (1e-12, 1), log=True, settle=_LINEAR),
    Spec("GAMMA", "√V", "Body factor", 0.0, (0, 10), (0, 5), scale=0.1, settle=_BODY),
    Spec("PHI", "V", "Surface potential in strong inversion", 0.6, (0.2, 2), (0.3, 1.3), settle=_BODY),
    Spec("LAMBDA", "1/V", "Channel-length modulation", 0.0, (0, 2), (0, 1), scale=0.01, settle=_OUTPUT),
    Spec("LD", "m", "Shortening of the channel per side", 0.0, (-1e-5, 1e-5), scale=2e-8, settle=_LENGTHS),
    Spec("RD", "Ω", "Drain resistance", 0.0, (0, 1e6), scale=10, settle=_LENGTHS),
    Spec("RS", "Ω", "Source resistance", 0.0, (0, 1e6), scale=10, settle=_LENGTHS),
    Spec("TOX", "m", "Oxide thickness; with KP given it sets only the capacitances", 1e-7, (3e-10, 1e-5), log=True),
)

_DEFAULTS = {"VTO": 0.0, "KP": 2e-5, "GAMMA": 0.0, "PHI": 0.6, "LAMBDA": 0.0, "LD": 0.0, "IS": 1e-14}


def _completed(card: Values, polarity: int) -> dict[str, float]:
    """Return the card with what SPICE takes for its absent parameters, which may follow from TOX, UO and NSUB."""
    p = {"TNOM": 27.0, **card}
    if p.get("TOX"):
        p.setdefault("KP", 1e-4 * p.get("UO", 600.0) * NGSPICE_EPS_OX / p["TOX"])
        if p.get("NSUB", 0.0) > mosfet.INTRINSIC:
            p = mosfet.with_doping(p, mosfet.INTRINSIC, polarity)
    return _DEFAULTS | dict.fromkeys(("RD", "RS"), p.get("RSH", 0.0)) | p


def _currents(card: Values, points: BiasPoints) -> dict[str, Array]:
    """Return the drain current. It is NaN where LD leaves no channel."""
    p = _completed(card, points.polarity)
    vgs, vds, vbs, width, length, m = mosfet.biases_and_size(points)
    ratio, thermal, phi, built_in, saturation = mosfet.at_temperature(p, points.temp, points.polarity)
    effective = length - 2 * p["LD"]
    beta = p["KP"] * ratio**-1.5 * width / np.where(effective > 0, effective, np.nan)

    def channel(vg: Array, vd: Array, vb: Array) -> Array:
        root = np.sqrt(phi - np.minimum(vb, 0))
        root = np.maximum(root - np.maximum(vb, 0) / (2 * root), 0)
        drive = np.maximum(vg - built_in - p["GAMMA"] * root, 0)
        across = np.minimum(vd, drive)
        return np.asarray(beta * (drive - across / 2) * across * (1 + p["LAMBDA"] * vd))

    def junction(v: Array) -> Array:
        return np.asarray(saturation * np.where(v > -3 * thermal, limited_exp(v / thermal) - 1, -1))

    inner = mosfet.Intrinsic(channel, junction, saturation, thermal)
    return {"d": m * inner.drain_current(vgs, vds, vbs, p["RD"], p["RS"])}


def _read(text: str) -> Values:
    """Read a card with the values that SPICE would derive from UO and NSUB, so that no estimate takes their place."""
    card = MODEL.spice.find(text)
    values = MODEL.values_of(card)
    whole = _completed(values, MODEL.spice.polarity(card))
    return values | {name: whole[name] for name in ("VTO", "KP", "GAMMA", "PHI")}


_SPICE = replace(mosfet.SPICE, levels=(1,), aliases=mosfet.ALIASES, read=_read)
MODEL: Model = Model("mos1", mosfet.TERMINALS, PARAMETERS, Equations(_currents), _SPICE)
