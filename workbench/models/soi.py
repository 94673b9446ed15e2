"""The parasitic bipolar transistor of a partially depleted SOI MOSFET, as BSIMSOI models it at T = TNOM.

Everything is written for an n device: for a p device, negate the voltages that go in and the currents that come out.
The channel, tunnelling, impact ionisation and the body resistance are not part of it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.data.dataset import Array
from workbench.models.card import model_card

DEFAULTS: Mapping[str, float] = MappingProxyType(
    {
        "ISBJT": 1e-6,
        "NBJT": 1.0,
        "LBJT0": 0.2e-6,
        "VABJT": 10.0,
        "AELY": 0.0,
        "AHLI": 0.0,
        "NDIODE": 1.0,
        "ISDIF": 0.0,
        "ISREC": 1e-5,
        "NRECF0": 2.0,
        "LN": 2e-6,
    }
)
"""BSIMSOI's own defaults. Saturation currents are in A/m², AELY in V/m and lengths in metres."""

RECOMBINATION_VOLTAGE = 0.026
"""BSIMSOI scales NRECF0 by this constant, not by kT/q."""

_LARGEST_EXPONENT = 100.0

_DRAIN_SIDE = {
    "ISBJT": "IDBJT",
    "ISDIF": "IDDIF",
    "ISREC": "IDREC",
    "AHLI": "AHLID",
    "NDIODE": "NDIODED",
    "NRECF0": "NRECF0D",
}
# What would otherwise change the effective sizes, or add a current that `currents` does not have.
_SWITCHED_OFF = (
    "SOIMOD SHMOD RBODY RBSH RSH LINT WINT DWG DWB ISTUN IDTUN VREC0 VREC0D AGIDL AGISL ALPHA0 FBJTII IGCMOD"
)


class Currents(NamedTuple):
    """Currents into the terminals."""

    drain: Array
    body: Array

    @property
    def source(self) -> Array:
        return -(self.drain + self.body)


def currents(
    parameters: Mapping[str, float],
    vbs: ArrayLike,
    vbd: ArrayLike,
    *,
    width: ArrayLike,
    length: ArrayLike,
    tsi: ArrayLike,
    temp: float = 27.0,
) -> Currents:
    """The currents at these body-source and body-drain voltages, which broadcast with the effective sizes.

    A parameter that is not given takes its value from DEFAULTS. The result is finite at any bias.
    """
    p = {**DEFAULTS, **parameters}
    vbs, vbd, length = np.asarray(vbs, float), np.asarray(vbd, float), np.asarray(length, float)
    area = np.multiply(width, tsi)
    injected = area * p["ISBJT"] * (p["LBJT0"] * (1 / length + 1 / p["LN"])) ** p["NBJT"]
    lost = -np.expm1(-0.5 * (length / p["LN"]) ** 2)
    slope = p["NDIODE"] * bsimsoi_thermal_voltage(temp)

    def junction(voltage: Array) -> tuple[Array, Array, Array]:
        excess = _expm1(voltage / slope)
        high = p["AHLI"] * excess
        high = np.where(high < 1e-5, 0.0, high)
        recombination = p["ISREC"] * _expm1(voltage / (RECOMBINATION_VOLTAGE * p["NRECF0"]))
        return excess, high, area * (p["ISDIF"] * excess + recombination) + lost * injected * excess / np.sqrt(1 + high)

    es, hs, ibs = junction(vbs)
    ed, hd, ibd = junction(vbd)
    q1 = 1 + (vbs + vbd) / np.maximum(p["VABJT"] + p["AELY"] * length, 1.0)
    qb = np.maximum((q1 + np.sqrt(q1**2 + 4 * (hs + hd))) / 2, 0.1)
    return Currents((1 - lost) * injected * (es - ed) / qb - ibd, ibs + ibd)


def _expm1(x: Array) -> Array:
    """exp(x) - 1, continued as a straight line where it would head for overflow."""
    return np.expm1(np.minimum(x, _LARGEST_EXPONENT)) * (1 + np.maximum(x - _LARGEST_EXPONENT, 0.0))


def card(parameters: Mapping[str, float], *, polarity: str, tsi: float, temp: float, notes: Sequence[str] = ()) -> str:
    """A BSIMSOI card that gives `currents` where the channel is off. `polarity` is "n" or "p"."""
    p = {**DEFAULTS, **parameters}
    values = {"LEVEL": 10, "TNOM": temp, "TSI": tsi, **p}
    values |= {twin: p[name] for name, twin in _DRAIN_SIDE.items()}
    values |= dict.fromkeys(_SWITCHED_OFF.split(), 0)
    # The default channel would leak into curves that were measured on a device whose own channel was off.
    values["VTH0"] = 10 if polarity == "n" else -10
    usage = [
        "Parasitic bipolar part only, valid at TNOM. VTH0 keeps the channel off: add your own channel parameters.",
        "Use with the effective sizes: M1 drain gate source backgate body dut W=... L=...",
    ]
    return model_card(f"{polarity}mos", values, [*notes, *usage])
