"""SPICE's level 1 MOSFET (Shichman and Hodges): the drain current, with ngspice's defaults and temperature laws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.constants import KELVIN, NGSPICE_EPS_OX, NGSPICE_EPS_SI, NGSPICE_K_OVER_Q, NGSPICE_Q
from workbench.data.dataset import Array
from workbench.models.builtin import mosfet
from workbench.models.builtin.mosfet import band_gap, drain_terminal, limited_exp
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Model, Values
from workbench.models.parameters import ParameterSpec as Spec
from workbench.models.parameters import respelt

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


_INTRINSIC = 1.45e10  # cm^-3
_DEFAULTS = {"VTO": 0.0, "KP": 2e-5, "GAMMA": 0.0, "PHI": 0.6, "LAMBDA": 0.0, "LD": 0.0, "IS": 1e-14, "TNOM": 27.0}


def oxide_capacitance(tox: float) -> float:
    """Return the oxide's capacitance in F/m², for a thickness in metres."""
    return NGSPICE_EPS_OX / tox


def completed(card: Mapping[str, float], polarity: int = 1) -> dict[str, float]:
    """Return the card with what SPICE takes for its absent parameters: from TOX, UO and NSUB if it can,
    else a default.
    """
    p = dict(card)
    if p.get("TOX"):
        cox = oxide_capacitance(p["TOX"])
        p.setdefault("KP", 1e-4 * p.get("UO", 600.0) * cox)
        if p.get("NSUB", 0.0) > _INTRINSIC:
            nominal = p.get("TNOM", 27.0) + KELVIN
            phi = p.setdefault("PHI", max(0.1, 2 * NGSPICE_K_OVER_Q * nominal * math.log(p["NSUB"] / _INTRINSIC)))
            gamma = p.setdefault("GAMMA", math.sqrt(2 * NGSPICE_EPS_SI * NGSPICE_Q * 1e6 * p["NSUB"]) / cox)
            half_gap, gate = float(band_gap(nominal)) / 2, p.get("TPG", 1.0)
            # The gate's work function, from the middle of silicon's gap: polysilicon, or aluminium at TPG = 0.
            work = -polarity * gate * half_gap if gate else -0.05 - half_gap
            flat_band = work - polarity * phi / 2 - 1e4 * NGSPICE_Q * p.get("NSS", 0.0) / cox
            p.setdefault("VTO", flat_band + polarity * (phi + gamma * math.sqrt(phi)))
    return _DEFAULTS | dict.fromkeys(("RD", "RS"), p.get("RSH", 0.0)) | p


def drain_current(
    card: Mapping[str, float],
    vgs: ArrayLike,
    vds: ArrayLike,
    vbs: ArrayLike,
    width: ArrayLike,
    length: ArrayLike,
    m: ArrayLike = 1.0,
    temp: ArrayLike = 27.0,
    polarity: int = 1,
) -> Array:
    """Return the drain current.

    Biases and current have the signs of an n device, while the card keeps its own. NaN where LD leaves no channel.

    >>> drain_current({"VTO": 1, "KP": 1e-4}, 3, 5, 0, 2e-6, 1e-6).round(9).item()
    0.0004
    """
    p = completed(card, polarity)
    gate, drain, body, w, drawn, celsius = np.broadcast_arrays(vgs, vds, vbs, width, length, temp)
    kelvin, nominal = celsius + KELVIN, p["TNOM"] + KELVIN
    ratio, thermal = kelvin / nominal, NGSPICE_K_OVER_Q * kelvin
    gap, nominal_gap = band_gap(kelvin), band_gap(nominal)
    phi = ratio * (p["PHI"] - nominal_gap) + gap - 3 * thermal * np.log(ratio)
    built_in = polarity * (p["VTO"] + (nominal_gap - gap) / 2) - p["GAMMA"] * math.sqrt(p["PHI"]) + (phi - p["PHI"]) / 2
    effective = drawn - 2 * p["LD"]
    beta = p["KP"] * ratio**-1.5 * w / np.where(effective > 0, effective, np.nan)
    saturation = p["IS"] * np.exp((ratio * nominal_gap - gap) / thermal)

    def channel(vg: Array, vd: Array, vb: Array) -> Array:
        root = np.sqrt(phi - np.minimum(vb, 0))
        root = np.maximum(root - np.maximum(vb, 0) / (2 * root), 0)
        drive = np.maximum(vg - built_in - p["GAMMA"] * root, 0)
        across = np.minimum(vd, drive)
        return np.asarray(beta * (drive - across / 2) * across * (1 + p["LAMBDA"] * vd))

    def junction(v: Array) -> Array:
        return np.asarray(saturation * np.where(v > -3 * thermal, limited_exp(v / thermal) - 1, -1))

    return np.asarray(m) * drain_terminal(channel, junction, gate, drain, body, p["RD"], p["RS"])


def _currents(card: Values, points: BiasPoints) -> dict[str, Array]:
    return {"d": drain_current(card, *mosfet.biases_and_size(points), points.temp, points.polarity)}


def _read(text: str) -> Values:
    """Read a card with the values that SPICE would derive from UO and NSUB, so that no estimate takes their place."""
    card = MODEL.spice.find(text)
    values = respelt(MODEL.values_of(card), mosfet.ALIASES)
    whole = completed(values, MODEL.spice.polarity(card))
    return values | {name: whole[name] for name in ("VTO", "KP", "GAMMA", "PHI")}


MODEL: Model = Model(
    "mos1", mosfet.TERMINALS, PARAMETERS, Equations(_currents), replace(mosfet.SPICE, levels=(1,), read=_read)
)
