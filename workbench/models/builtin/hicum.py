"""The part of HICUM/L2 that sets the collector current at low injection and Vbc = 0, with the signs of an npn."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.data import Array
from workbench.data.constants import thermal_voltage
from workbench.models.builtin.bipolar import mirror
from workbench.models.spice.card import FOR_NGSPICE, Subcircuit, model_card

ROUNDING = 4 * math.log(2) ** 2  # of the corners in HICUM's equations, such as where a capacitance levels off
MIRRORED = FOR_NGSPICE + "its HICUM/L2 is wrong for a pnp, so this is an npn with voltages and currents mirrored."
_CARD = ("C10", "QP0", "HJEI", "MCF", "T0", "RE", "CJEI0", "VDEI", "ZEI", "AJEI", "CJEP0")


def intrinsic_share(rj: float, area: float, perimeter: float) -> float:
    """Return the part of a junction's capacitance under the emitter, if its edge is a quarter cylinder of radius `rj`.

    >>> round(intrinsic_share(17.1e-9, 9.86e-6 * 0.13e-6, 2 * (9.86e-6 + 0.13e-6)), 3)
    0.705
    """
    return 1 / (1 + math.pi / 2 * rj * perimeter / area)


def rounded_ramp(x: Any, rounding: Any = ROUNDING) -> Any:
    """Return `x` where it is well above zero and 0 where it is well below, with a hyperbola between."""
    return 0.5 * (x + np.sqrt(x * x + rounding))


class Depletion:
    """A junction at the forward voltage `v`, per farad at zero bias. Its capacitance is (1 - v/vd)^-z, and levels off
    smoothly at `peak`. All arguments may carry derivatives.
    """

    def __init__(self, v: Any, vd: Any, z: Any, peak: Any, vt: Any) -> None:
        self._v, self._vd, self._z, self._peak = v, vd, z, peak
        corner = vd * (1 - peak ** (-1 / z))
        below = (corner - v) / vt
        self._root = np.sqrt(below * below + ROUNDING)
        self._ramp = 0.5 * (below + self._root)
        self._limited = corner - vt * self._ramp
        self._left = 1 - self._limited / vd
        self._ideal = self._left ** (-z)

    @property
    def charge(self) -> Any:
        return self._vd * (1 - self._left * self._ideal) / (1 - self._z) + self._peak * (self._v - self._limited)

    @property
    def capacitance(self) -> Any:
        return self._peak + (self._ideal - self._peak) * (self._ramp / self._root)


def depletion_charge(v: ArrayLike, c0: float, vd: float, z: float, peak: float, temp: float) -> Array:
    """Return the charge of the capacitance c0 / (1 - v/vd)^z, which levels off smoothly at `peak` times c0."""
    z = max(z, 1e-6) + 1e-7 * (z == 1)
    return np.asarray(c0 * Depletion(np.asarray(v, dtype=float), vd, z, peak, thermal_voltage(temp)).charge)


def emitter_charge(v: ArrayLike, p: Mapping[str, float], temp: float) -> Array:
    """Return Qjei, the depletion charge of the inner base-emitter junction."""
    return depletion_charge(v, p["CJEI0"], p["VDEI"], p["ZEI"], p["AJEI"], temp)


def emitter_capacitance(v: ArrayLike, p: Mapping[str, float], temp: float) -> Array:
    """Return what the card has between base and emitter: the intrinsic, the peripheral and the constant part."""
    around = np.add.outer([-1e-5, 1e-5], np.asarray(v, dtype=float))
    charge = emitter_charge(around, p, temp) + depletion_charge(around, p["CJEP0"], p["VDE"], p["ZE"], p["AJE"], temp)
    return np.asarray(p["CPAR"] + (charge[1] - charge[0]) / 2e-5)


def line_coordinates(vbe: Array, ic: Array, p: Mapping[str, float], temp: float) -> tuple[Array, Array]:
    """Return exp(Vbe / (MCF Vt)) / Ic and Qjei of measured points, at the voltage that RE leaves to the junction."""
    inner = vbe - p["RE"] * ic
    return np.exp(inner / (p["MCF"] * thermal_voltage(temp))) / ic, emitter_charge(inner, p, temp)


def transfer_current(inner: Array, p: Mapping[str, float], temp: float) -> Array:
    """Return the Ic that solves Ic (QP0 + HJEI Qjei + T0 Ic) = C10 exp(V / (MCF Vt)), at the junction's own voltage."""
    half = (p["QP0"] + p["HJEI"] * emitter_charge(inner, p, temp)) / 2
    drive = p["C10"] * np.exp(inner / (p["MCF"] * thermal_voltage(temp)))
    return np.asarray(drive / (half + np.sqrt(half**2 + p["T0"] * drive)))


def hicum_card(p: Mapping[str, float], polarity: str, temp: float, notes: Iterable[str] = ()) -> str:
    """Write the card for ngspice's level 8. HJCI is 0, since nothing here tells the collector junction's charge."""
    values = {"LEVEL": 8, "TNOM": temp, "HJCI": 0} | {name: p[name] for name in _CARD}
    values |= {"VDEP": p["VDE"], "ZEP": p["ZE"], "AJEP": p["AJE"], "CBEPAR": p["CPAR"]}
    scope = "Low-current Ic and base-emitter capacitance at TNOM only: all else is at HICUM/L2's defaults."
    if p["RE"]:
        values["IBEIS"] = 0  # the default base current would add to the drop across RE
    if polarity != "p":
        return model_card("npn", values, [*notes, scope])
    circuit = Subcircuit("c b e s", [*notes, scope, MIRRORED])
    circuit.add("q1", mirror(circuit), "mirrored")
    circuit.model("mirrored", "npn", values)
    return circuit.text()
