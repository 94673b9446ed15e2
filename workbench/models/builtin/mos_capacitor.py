"""The MOS capacitor (Nicollian and Brews, "MOS Physics and Technology"), with the effects that real ones add.

`u` is the band bending in units of kT/q. It and the bias are positive towards inversion, whatever the substrate.
Charges are in Debye capacitances times kT/q, and depths in Debye lengths. The curves are tabulated against `u` and then
read at the wanted biases. Every parameter is a column with one row per capacitor, so a Jacobian takes one call.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from workbench.data import Array
from workbench.data.constants import BOLTZMANN, EPS_SI, Q

Response = Literal["high", "low", "deep"]
"""The inversion layer follows the bias only, the test signal as well, or neither (deep depletion)."""

GAP = 1.12
"""Silicon's band gap in eV."""
TRAP_LEVELS = np.linspace(-0.5, 0.5, 6)
"""The energies in eV from mid-gap, towards the minority band, at which the traps' SHAPE acts."""

_DARK_SPACE = (1.95e-9, 1.55e-9)
"""How far quantisation keeps holes and electrons from the oxide, in m, until _PRESSING in C/m² presses them closer.

These values make the model follow a Schrödinger-Poisson solution for (100) silicon.
"""
_PRESSING = 4.5e-3

_STRONG = np.r_[
    np.linspace(0, 4, 17)[:-1], np.linspace(4, 9, 11)[:-1], np.linspace(9, 32, 24)
]  # of u beyond flat band or the onset of inversion
_ACCUMULATION = -_STRONG[::-1] - 0.125
_DEPLETION = np.linspace(0, 1, 57)[:-1]
_WITHOUT_INVERSION = np.r_[
    _ACCUMULATION, np.linspace(0.125, 8, 30)[:-1], np.linspace(8, 48, 41)[:-1], np.geomspace(48, 1e6, 70)
]
_WIDEST = 8.0  # Debye lengths; the depth of a depletion layer near the onset of inversion


Stack = Mapping[str, Array]
"""Gate, oxide and silicon, in SI units: COX, AREA, the mean doping NSUB, the thermal voltage VT, and these terms.

- Inversion sets in at the band bending PHI, which is 2 φF. At high frequency the depletion layer then stops growing if
  CREEP is 0, and goes on growing with the band bending if it is 1.
- Below a charge q the doping is (1 + q/DEPTH)^GRADIENT times that at the surface, which is linear in depth for a
  GRADIENT of 0.5. That must stay below 1.
- DIT is the mean density of interface traps per eV. SHAPE has the logarithm of a factor on it at each of the
  TRAP_LEVELS. Traps follow the test signal where `u` is below FOLLOW, and cease to over about BLUR of `u`.
- Quantisation keeps carriers QUANTUM times their usual dark space away from the oxide. MINORITY is the logarithm of
  a further factor for the minority carriers, and PRESSING that of a factor on the charge that presses them closer.
- GATE is 1 over the doping of a polysilicon gate, which depletes in inversion if SIDE is 1, and in accumulation if it
  is -1. SCREENING is 0 for an abrupt edge of the gate's depletion layer, and 1 for Boltzmann's statistics.
"""


class Table(NamedTuple):
    """Per area. `psi` is the surface potential, `oxide` the capacitance above the silicon, and `silicon` its own."""

    bias: Array
    c: Array
    psi: Array
    oxide: Array
    silicon: Array


def fermi_potential(doping: float, vt: float) -> float:
    """Return the Fermi level's distance from mid-gap, with the intrinsic density of Misiakos and Tsamakis (1993)."""
    kelvin = vt * Q / BOLTZMANN
    return vt * (math.log(doping / 5.29e25) - 2.54 * math.log(kelvin / 300) + 6726 / kelvin)


def debye_capacitance(doping: float, area: float, vt: float) -> float:
    """Return the capacitance of the silicon at flat band."""
    return area * math.sqrt(Q * EPS_SI * doping / vt)


def silicon(u: Array, minority: float | Array | None = None) -> tuple[Array, Array]:
    """Return the charge in Debye capacitances times kT/q, and its slope.

    `minority` is the bulk's ratio of carrier densities.
    """
    u = np.where(np.abs(u) < 1e-5, 1e-5, u)
    majority = np.expm1(-u)
    square, slope = majority + u, -majority
    if minority is not None:
        grown = np.expm1(u)
        square, slope = square + minority * (grown - u), slope + minority * grown
    charge = np.sign(u) * np.sqrt(2 * square)
    return charge, slope / charge


def mean_doping(gradient: Array, depth: Array) -> Array:
    """Return the mean doping of the depletion layer near the onset of inversion, over the doping at the surface."""
    return np.asarray(_WIDEST / (_WIDEST + _uneven(np.array(_WIDEST), gradient, depth)[1]))


def tabulate(p: Stack, sign: int, response: Response) -> Table:
    """Return each capacitor's curves from accumulation to inversion or deep depletion. `sign` is 1 for p silicon."""
    vt, cox, uneven = p["VT"], p["COX"] / p["AREA"], p["GRADIENT"]
    at_surface = p["NSUB"] / mean_doping(uneven, p["DEPTH"]) if uneven.any() else p["NSUB"]
    debye = np.sqrt(Q * EPS_SI * at_surface / vt)
    if response == "deep":
        u = _WITHOUT_INVERSION + 0 * vt
        charge, slope = depleted, depleting = silicon(u)
    else:
        onset = wanted = np.clip(p["PHI"] / vt, 8.0, 400.0)
        for _ in range(3 if uneven.any() else 0):  # inversion goes by the whole band bending
            reach = np.sqrt(2 * onset - 2)
            bending, depth = _uneven(reach, uneven, p["DEPTH"])
            onset = np.maximum(onset - (onset + bending - wanted) / (1 + depth / reach), 8.0)
        u = _grid(onset)
        (charge, slope), (depleted, depleting) = silicon(u, np.exp(-onset)), silicon(u)
    fast = slope
    if response == "high":
        frozen = np.where(u > 1, _frozen(u, charge, np.exp(-onset)), slope)
        fast = frozen + p["CREEP"] * (depleting - frozen)
    # How the charge and a small change of it divide between the majority and the minority carriers.
    inverted = charge - depleted
    deep_share = depleting / slope if response == "low" else 1.0

    psi, elastance = u, 1 / fast
    if uneven.any():
        bending, depth = _uneven(np.maximum(depleted, 0), uneven, p["DEPTH"])
        psi, elastance = psi + bending, elastance + depth * deep_share
    if p["QUANTUM"].any():
        # A layer without carriers lies under the oxide, and grows thinner as the cube root of the charge that presses.
        dark, other = (p["QUANTUM"] * size * debye / EPS_SI for size in _DARK_SPACE[::sign])
        other, pressing = other * np.exp(p["MINORITY"]), _PRESSING * np.exp(p["PRESSING"]) / (debye * vt)
        thinner = np.cbrt(1 + np.where(u < 0, -charge, inverted) / pressing)
        pressed = 1.5 * pressing * (thinner**2 - 1)
        psi = psi + dark**2 / 2 + np.where(u < 0, -dark * pressed, dark * depleted + other * pressed)
        elastance = elastance + np.where(u < 0, dark / thinner, dark * deep_share + other * (1 - deep_share) / thinner)
        charge = charge + dark
    psi, charge = psi * vt, charge * debye * vt
    own = below = debye / elastance
    if p["DIT"].any():
        traps = Q * _trap_density(p, psi)
        trapped = _integral(traps, psi)
        flat = len(_ACCUMULATION)
        charge = charge + trapped - trapped[:, flat - 1 : flat + 1].mean(axis=1, keepdims=True)
        lag = np.exp(np.clip((u - p["FOLLOW"]) / p["BLUR"], -30, 30))  # ωτ at the Fermi level
        below = own + traps * np.arctan(lag) / lag
    bias, elastance = psi + charge / cox, 1 / cox + 0 * psi
    if p["GATE"].any():
        drop, in_gate = _gate(charge, p)
        bias, elastance = bias + drop, elastance + in_gate
    return Table(bias, 1 / (elastance + 1 / below), psi, 1 / elastance, own)


def _trap_density(p: Stack, psi: Array) -> Array:
    """Return the traps per m² and eV that the Fermi level meets at the surface potential `psi`."""
    energy = np.clip(psi - np.minimum(p["PHI"], GAP) / 2, -1.0, 1.0)
    density = p["DIT"] / (1 + np.exp((np.abs(energy) - GAP / 2) / p["VT"]))
    if not p["SHAPE"].any():
        return density
    bumps = np.exp(-(((energy[..., None] - TRAP_LEVELS) / (TRAP_LEVELS[1] - TRAP_LEVELS[0])) ** 2))
    density = density / np.exp(p["SHAPE"][:, 1:-1]).mean(axis=1, keepdims=True)
    return np.asarray(density * np.exp((bumps @ p["SHAPE"][..., None])[..., 0] / bumps.sum(axis=-1)))


def read_off(x: Array, y: Array, at: Array) -> Array:
    """Return each row's y at that row of `at`, by cubics through the four nearest points. The rows of x must rise."""
    at = np.minimum(np.maximum(at, x[:, :1]), x[:, -1:])
    index = np.array([row.searchsorted(wanted) for row, wanted in zip(x, at, strict=True)])
    index = np.minimum(np.maximum(index - 2, 0), x.shape[1] - 4) + x.shape[1] * np.arange(len(x))[:, None]
    x0, x1, x2, x3 = (x.take(index + k) for k in range(4))
    y0, y1, y2, y3 = (y.take(index + k) for k in range(4))
    d0, d1, d2 = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1), (y3 - y2) / (x3 - x2)
    e0, e1 = (d1 - d0) / (x2 - x0), (d2 - d1) / (x3 - x1)
    return np.asarray(y0 + (at - x0) * (d0 + (at - x1) * (e0 + (at - x2) * (e1 - e0) / (x3 - x0))))


def _grid(onset: Array) -> Array:
    """Return the values of u that lie closest together at flat band and at the onset of inversion."""
    graded = _DEPLETION - 0.6 * np.sin(2 * np.pi * _DEPLETION) / (2 * np.pi)
    return np.hstack([_ACCUMULATION + 0 * onset, 0.125 + graded * (onset - 0.125), onset + _STRONG])


def _integral(y: Array, x: Array) -> Array:
    total = np.zeros(y.shape)
    total[:, 1:] = np.cumsum((y[:, 1:] + y[:, :-1]) * (x[:, 1:] - x[:, :-1]), axis=1) / 2
    return total


def _frozen(u: Array, charge: Array, minority: Array) -> Array:
    """Return the slope of the charge where the inversion layer moves in depth but keeps its charge (Brews, 1974)."""
    held = charge * _integral(np.where(u > 0, 2 * (np.sinh(u) - u) / charge**3, 0.0), u)
    return np.asarray((-np.expm1(-u) + minority * held / (1 + held / np.expm1(u))) / charge)


def _uneven(depleted: Array, gradient: Array, depth: Array) -> tuple[Array, Array]:
    """Return the band bending and the depth that an uneven doping adds to a depletion layer with this charge."""
    z, power = depleted / depth, 1 - gradient
    grown = (1 + z) ** power
    bending = depth**2 * (((1 + z) * grown - 1) / (1 + power) - z) / power
    return bending - depleted**2 / 2, depth * (grown - 1) / power - depleted


_GATE_U = np.r_[np.linspace(-40, 40, 1600), np.geomspace(40.1, 1e8, 800)]
_GATE_CHARGE, _GATE_SLOPE = silicon(_GATE_U)
_GATE_TAIL = _GATE_U - np.maximum(_GATE_CHARGE, 0) ** 2 / 2
_GATE_TAIL_SLOPE = 1 / _GATE_SLOPE - np.maximum(_GATE_CHARGE, 0)


def _gate(charge: Array, p: Stack) -> tuple[Array, Array]:
    """Return the voltage across a polysilicon gate, and its elastance."""
    sign, elastance = np.sign(p["GATE"] * p["SIDE"]), np.sqrt(np.abs(p["GATE"]) * p["VT"] / (Q * EPS_SI))
    held = sign * charge * elastance / p["VT"]
    tail, slope = (p["SCREENING"] * np.interp(held, _GATE_CHARGE, y) for y in (_GATE_TAIL, _GATE_TAIL_SLOPE))
    depleted = np.maximum(held, 0)
    return sign * p["VT"] * (depleted**2 / 2 + tail), elastance * (depleted + slope)
