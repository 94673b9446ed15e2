"""The parasitic bipolar transistor of a partially depleted SOI MOSFET, as BSIMSOI models it.

Everything is written for an n device: for a p device, negate the voltages that go in and the currents that come out.
The channel, tunnelling, impact ionisation and self-heating are not part of it. Sizes are the effective ones, of an
instance with one finger and one square at each contact.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.constants import BSIMSOI_K_OVER_Q, KELVIN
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

TEMPERATURE_DEFAULTS: Mapping[str, float] = MappingProxyType({"XBJT": 1.0, "XDIF": 1.0, "XREC": 1.0, "NTRECF": 0.0})
RESISTANCES = ("RBSH", "RBODY", "RSH")
"""In Ω per square, and zero by default. The body has RBSH + RBODY × W / L; the source and the drain have RSH each."""

RECOMBINATION_VOLTAGE = 0.026
"""BSIMSOI scales NRECF0 by this constant, not by kT/q."""

BAND_GAP = 1.115
"""BSIMSOI's own, in the temperature laws of the junctions, in volts."""

_EVERY_DEFAULT = {**DEFAULTS, **TEMPERATURE_DEFAULTS, **dict.fromkeys(RESISTANCES, 0.0), "LNBJT": 0.0}
_LARGEST_EXPONENT = 100.0
_SETTLED = 1e-9  # volts
_NEARBY = 2e-5  # volts over which the currents are taken as linear
_NUDGES = 1e-7 * np.array([[0, 1, 0], [0, 0, 1]])[:, :, None]


class Currents(NamedTuple):
    """Currents into the terminals."""

    drain: Array
    body: Array

    @property
    def source(self) -> Array:
        return -(self.drain + self.body)


class Instance(NamedTuple):
    """What the parameters come to at one size and temperature, or at an array of them.

    The first four are saturation currents: of the carriers that cross the body, of those that are lost in it, and of
    the junctions' own diffusion and recombination. A `slope` is the voltage over which a current rises by e.
    """

    transport: Array
    lost: Array
    diffusion: Array
    recombination: Array
    high_injection: Array
    early: Array
    slope: Array
    recombination_slope: Array
    body_resistance: Array
    series_resistance: Array


def warming(temp: ArrayLike, tnom: float) -> Array:
    """Return the logarithm of the factor by which an ideal junction's saturation current at `temp` exceeds that at
    `tnom`.
    """
    return BAND_GAP / BSIMSOI_K_OVER_Q * (1 / (tnom + KELVIN) - 1 / np.add(temp, KELVIN))


def instance(
    parameters: Mapping[str, float], width: ArrayLike, length: ArrayLike, tsi: ArrayLike, temp: ArrayLike, tnom: float
) -> Instance:
    """Return one transistor. The parameters hold at `tnom`. One that is not given takes BSIMSOI's default."""
    p = {**_EVERY_DEFAULT, **parameters}
    length, kelvin = np.asarray(length, float), np.add(temp, KELVIN)
    area, warmer = np.multiply(width, tsi), warming(temp, tnom)
    bipolar = np.exp(p["XBJT"] / p["NDIODE"] * warmer)
    power = p["NBJT"] + 1e-6 * p["LNBJT"] / length  # a size term, which takes L in µm
    injected = area * p["ISBJT"] * bipolar * (p["LBJT0"] * (1 / length + 1 / p["LN"])) ** power
    lost = -np.expm1(-0.5 / p["LN"] ** 2 * length**2)
    return Instance(
        (1 - lost) * injected,
        lost * injected,
        area * p["ISDIF"] * np.exp(p["XDIF"] / p["NDIODE"] * warmer),
        area * p["ISREC"] * np.exp(p["XREC"] / p["NRECF0"] * warmer),
        p["AHLI"] * bipolar,
        np.maximum(p["VABJT"] + p["AELY"] * length, 1.0),
        p["NDIODE"] * BSIMSOI_K_OVER_Q * kelvin,
        RECOMBINATION_VOLTAGE * p["NRECF0"] * (1 + p["NTRECF"] * (kelvin / (tnom + KELVIN) - 1)),
        p["RBSH"] + p["RBODY"] * np.divide(width, length),
        np.full_like(length, p["RSH"]),
    )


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
    """Return the currents at these voltages across the junctions themselves, for parameters that hold at `temp`.

    The voltages broadcast with the sizes. The result is finite at any bias. `Circuit` adds the resistances.
    """
    at = instance(parameters, width, length, tsi, temp, temp)
    return _junction_currents(at, np.asarray(vbs, float), np.asarray(vbd, float))


def _junction_currents(at: Instance, vbs: Array, vbd: Array) -> Currents:
    def junction(voltage: Array) -> tuple[Array, Array, Array]:
        excess = _expm1(voltage / at.slope)
        high = at.high_injection * excess
        high = high * (high >= 1e-5)
        recombination = at.recombination * _expm1(voltage / at.recombination_slope)
        return excess, high, recombination + excess * (at.diffusion + at.lost / np.sqrt(1 + high))

    es, hs, ibs = junction(vbs)
    ed, hd, ibd = junction(vbd)
    half = 0.5 + 0.5 * (vbs + vbd) / at.early
    qb = np.maximum(half + np.sqrt(half**2 + hs + hd), 0.1)
    return Currents(at.transport * (es - ed) / qb - ibd, ibs + ibd)


def _expm1(x: Array) -> Array:
    """Return exp(x) - 1, continued as a straight line where it would head for overflow."""
    if x.max(initial=0.0) <= _LARGEST_EXPONENT:
        return np.expm1(x)
    return np.expm1(np.minimum(x, _LARGEST_EXPONENT)) * (1 + np.maximum(x - _LARGEST_EXPONENT, 0.0))


class Circuit:
    """The transistor behind its resistances, at a fixed row of terminal voltages.

    It remembers its last solution, so that the small changes by which a fit takes its derivatives cost one evaluation.
    `inner` holds the voltages across the two junctions at that solution.
    """

    def __init__(self, vbs: Array, vbd: Array) -> None:
        self._outer = np.array([vbs, vbd], dtype=float)
        self.inner = self._outer.copy()
        self._gains: tuple[Array, Array] | None = None

    def currents(self, at: Instance) -> Currents:
        """Return the currents. Each entry of `at` is a number, or has one for each point."""
        if not (at.body_resistance.any() or at.series_resistance.any()):
            self.inner, self._gains = self._outer.copy(), None
            return _junction_currents(at, *self._outer)
        if self._gains is not None:
            found = _junction_currents(at, *self.inner)
            error = self._mismatch(at, found)
            if np.abs(error).max() < _NEARBY:
                return Currents(*(i + (gain * error).sum(axis=0) for i, gain in zip(found, self._gains, strict=True)))
        return self._solve(at)

    def _drops(self, at: Instance, drain: Array, body: Array) -> Array:
        across_body = at.body_resistance * body
        return np.array(
            [across_body + at.series_resistance * (drain + body), across_body - at.series_resistance * drain]
        )

    def _mismatch(self, at: Instance, found: Currents) -> Array:
        return self._outer - self._drops(at, *found) - self.inner

    def _solve(self, at: Instance) -> Currents:
        """Solve for the junction voltages by Newton's method, which steps in the current where a junction conducts."""
        for _ in range(60):
            drain, body = _junction_currents(at, *(self.inner[:, None] + _NUDGES))
            found = Currents(drain[0], body[0])
            slopes = [(i[1:] - i[0]) / _NUDGES.max() for i in (drain, body)]
            (a, b), (c, d) = self._drops(at, *slopes)
            inverse = np.array([[1 + d, -b], [-c, 1 + a]]) / ((1 + a) * (1 + d) - b * c)
            step = (inverse * self._mismatch(at, found)).sum(axis=1)
            largest = np.abs(step).max()
            if not largest > _SETTLED:
                break
            bent = at.slope * np.log1p(np.maximum(step / at.slope, -0.9))
            self.inner += np.where(self.inner + np.maximum(step, 0) > 0.2, bent, step)
        if not largest <= _SETTLED:
            self.inner, self._gains = self._outer.copy(), None
            return Currents(*np.where(np.abs(step).max(axis=0) < _NEARBY, found, np.nan))
        self._gains = (slopes[0][:, None] * inverse).sum(axis=0), (slopes[1][:, None] * inverse).sum(axis=0)
        return Currents(*(i + (slope * step).sum(axis=0) for i, slope in zip(found, slopes, strict=True)))
