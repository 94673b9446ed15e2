"""The parasitic bipolar transistor of a partially depleted SOI MOSFET, as BSIMSOI models it at T = TNOM.

Everything is written for an n device: for a p device, negate the voltages that go in and the currents that come out.
The channel, tunnelling, impact ionisation and the body resistance are not part of it.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.data.dataset import Array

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
