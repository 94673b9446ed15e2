"""The classical MOS capacitor on uniformly doped silicon (Nicollian and Brews, "MOS Physics and Technology").

`u` is the band bending in units of kT/q. It and the bias are positive towards inversion, whatever the substrate.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from workbench.data import Array
from workbench.data.constants import BOLTZMANN, EPS_SI, Q

Response = Literal["high", "low", "deep"]
"""The inversion layer follows the bias only, the test signal as well, or neither (deep depletion)."""

_REACH = 30.0  # of u into accumulation or inversion, far beyond the breakdown of any oxide
_ACCUMULATION = np.linspace(-_REACH, 0, 90, endpoint=False)
_WITHOUT_INVERSION = np.r_[_ACCUMULATION, 0, np.geomspace(0.2, 1e6, 90)]


def fermi_potential(doping: float, vt: float) -> float:
    """The distance of the Fermi level from mid-gap, with the intrinsic density of Misiakos and Tsamakis (1993)."""
    kelvin = vt * Q / BOLTZMANN
    return vt * (math.log(doping / 5.29e25) - 2.54 * math.log(kelvin / 300) + 6726 / kelvin)


def debye_capacitance(doping: float, area: float, vt: float) -> float:
    """The capacitance of the silicon at flat band."""
    return area * math.sqrt(Q * EPS_SI * doping / vt)


def silicon(u: Array, minority: float | Array | None = None) -> tuple[Array, Array]:
    """Charge in Debye capacitances times kT/q, and its slope. `minority` is the bulk's ratio of carrier densities."""
    u = np.where(np.abs(u) < 1e-5, 1e-5, u)
    majority = np.expm1(-u)
    square, slope = majority + u, -majority
    if minority is not None:
        grown = np.expm1(u)
        square, slope = square + minority * (grown - u), slope + minority * grown
    charge = np.sign(u) * np.sqrt(2 * square)
    return charge, slope / charge


def capacitance(bias: Array, cox: Array, debye: Array, phi: Array, vt: float, response: Response) -> Array:
    """The capacitance at `bias` from flat band. Inversion sets in at the band bending `phi`, which is 2 φF.

    Each row of `bias` is a capacitor, with its own element of `cox`, `debye` and `phi`.
    """
    onsets = np.minimum(phi / vt, 400.0)
    minority = np.exp(-onsets)[:, None] if response != "deep" else None
    tables = [_charges(None if minority is None else onset) for onset in onsets.tolist()]
    cox, debye = cox[:, None], debye[:, None]
    ratio, target = debye / cox, bias / vt
    u = np.array([np.interp(t, grid + r * q, grid) for t, r, (grid, q) in zip(target, ratio, tables, strict=True)])
    most = np.array([[grid[-1]] for grid, _ in tables])
    for _ in range(2):  # Newton's steps, which also remove the table's kinks
        charge, slope = silicon(u, minority)
        u = np.clip(u - (u + ratio * charge - target) / (1 + ratio * slope), -_REACH, most)
    charge, slope = silicon(u, minority)
    if response == "high":
        moved = [np.interp(row, *_redistribution(onset)) for row, onset in zip(u, onsets.tolist(), strict=True)]
        slope = np.where(u > 1, -np.expm1(-u) / charge + moved, slope)
    return 1 / (1 / cox + 1 / (debye * slope))


@lru_cache(maxsize=64)
def _charges(onset: float | None) -> tuple[Array, Array]:
    """A table of u and the silicon's charge; without an `onset`, for deep depletion."""
    if onset is None:
        return _WITHOUT_INVERSION, silicon(_WITHOUT_INVERSION)[0]
    grid = np.r_[_ACCUMULATION, np.linspace(0, onset + _REACH, 200)]
    return grid, silicon(grid, math.exp(-onset))[0]


@lru_cache(maxsize=64)
def _redistribution(onset: float) -> tuple[Array, Array]:
    """A table of u and the capacitance of an inversion layer that moves in depth but keeps its charge (Brews, 1974)."""
    grid, minority = np.linspace(0.5, onset + _REACH, 800), math.exp(-onset)
    charge = silicon(grid, minority)[0]
    integrand = 2 * (np.sinh(grid) - grid) / charge**3
    integral = np.r_[0, np.cumsum(integrand[1:] + integrand[:-1])] * (grid[1] - grid[0]) / 2
    held = charge * integral
    return grid, minority * held / (1 + held / np.expm1(grid)) / charge
