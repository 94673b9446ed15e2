"""Finds a junction's series resistance from its conductance, and takes it out of the capacitance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array
from workbench.extraction.methods.cv.junction_cv.selection import Structure
from workbench.extraction.methods.cv.mos_cv.correction import inner_capacitance

_MATTERS = 3e-3  # a dissipation factor that changes C by less than 0.001 %
_PHASE_ERROR = 5e-4  # the dissipation factor that the meter's own error may add
_LEAK_POWERS = (0, 1, 2, 4, 8)
_FORWARD_SLOPES = (0.026, 0.052)  # V per factor of e in a diode's current


@dataclass(frozen=True)
class Resistance:
    """`stray` is the capacitance that lies across resistance and junction together. `misfit` is the rms of G's."""

    value: float
    error: float
    stray: float
    misfit: float
    points: int

    def removed_from(self, structure: Structure) -> Structure:
        if not self.value:
            return structure
        omega, y = _admittance(structure)
        with np.errstate(all="ignore"):
            c = inner_capacitance(y, omega, self.value, self.stray) + self.stray
        return replace(structure, c=np.where(structure.used & ~(c > 0), structure.c, c))


def states_loss(structure: Structure) -> bool:
    return bool(structure.freq and "g" in structure.data and structure.data["g"][structure.used].any())


def _admittance(structure: Structure) -> tuple[Array, Array]:
    data = structure.data
    omega = 2 * np.pi * data["freq"]
    return omega, np.real(data["g"]) + 1j * omega * data["c"]


def series_resistance(structure: Structure, stray: float) -> Resistance | None:
    """None if the loss is too small to matter. A resistance's follows C² and ω², and a leak grows with the bias."""
    from scipy.optimize import nnls

    if not states_loss(structure):
        return None
    (omega, y), used = _admittance(structure), structure.used
    if np.abs(y.real[used] / y.imag[used]).max() < _MATTERS:
        return None
    v = structure.v
    at = structure.data.good & (v >= v[used].min()) & (v <= v[used].max()) & (y.imag > 0)
    v, size, y = v[at], np.abs(y[at]), y[at] - 1j * omega[at] * stray
    reverse = (v.max() - v) / np.ptp(v)
    leaks = [*(reverse**power for power in _LEAK_POWERS), *(np.exp((v - v.max()) / slope) for slope in _FORWARD_SLOPES)]
    rs = 0.0
    for _ in range(5):  # the leak sees only the voltage that the resistance leaves
        design = np.column_stack([np.abs(y) ** 2, *(leak * np.abs(1 - rs * y) ** 2 for leak in leaks)]) / size[:, None]
        norms = np.linalg.norm(design, axis=0)
        solution, left = nnls(design / norms, y.real / size, maxiter=1000)
        rs = float(solution[0] / norms[0])
    misfit = float(left) / np.sqrt(max(len(v) - 4, 1))
    # The constant leak counts as fitted even where it came out as none.
    active = (solution > 0) | (np.arange(len(solution)) < 2)
    noise = misfit * float(np.linalg.norm(np.linalg.pinv((design / norms)[:, active])[0])) / norms[0]
    scatter = float(np.median(np.abs(np.diff(y.real / size, 2)))) / 1.65
    if misfit > 3 * scatter + 0.03 * float(np.max(np.abs(y.real) / size)):  # something else causes this loss
        return Resistance(0.0, rs, stray, misfit, len(v))
    return Resistance(rs, float(np.hypot(noise, _PHASE_ERROR / np.abs(y).max())), stray, misfit, len(v))
