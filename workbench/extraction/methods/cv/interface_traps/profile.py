"""The trap density that one method finds at each energy, with its errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.core.fitting import Estimate, Flaw
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause

SLOPE = Flaw(
    "trap-energy",
    "the change of the density with energy",
    "Choose an energy at which the density is flatter.",
    Cause.CANNOT_TELL,
)
_NEAR = 0.035  # eV; a trap's occupancy changes over a few kT, so no method resolves finer detail
_ENERGY_ERROR = 0.015  # eV


@dataclass(frozen=True, eq=False)
class Profile:
    """`energy` is in eV from mid-gap towards the minority band. Neighbouring points share their `shifts`."""

    energy: Array
    dit: Array
    noise: Array
    shifts: Mapping[Flaw, Array]

    @property
    def error(self) -> Array:
        return np.asarray(np.sqrt(self.noise**2 + sum(shift**2 for shift in self.shifts.values())))

    def only(self, points: Mask) -> Profile:
        points = points & np.isfinite(self.dit) & np.isfinite(self.error)
        shifts = {flaw: np.broadcast_to(shift, self.dit.shape)[points] for flaw, shift in self.shifts.items()}
        return Profile(self.energy[points], self.dit[points], self.noise[points], shifts)

    def at(self, energy: float, spec: ParameterSpec) -> Estimate | None:
        """The mean of the points near `energy`, or None if the profile does not reach there."""
        away = self.energy - energy
        between = len(away) and away.min() < 0 < away.max() and np.abs(away).min() < 2 * _NEAR
        if not (between or (np.abs(away) < _NEAR).any()):
            return None
        weights = np.exp(-0.5 * (away / _NEAR) ** 2) / self.error**2
        weights /= weights.sum()
        value, centre = float(weights @ self.dit), float(weights @ away)
        variance = float(weights @ (away - centre) ** 2)
        slope = float(weights @ ((away - centre) * self.dit)) / (variance + (0.2 * _NEAR) ** 2)
        shifts = {flaw: abs(float(weights @ shift)) for flaw, shift in self.shifts.items()}
        shifts[SLOPE] = abs(slope) * float(np.hypot(_ENERGY_ERROR, centre))
        return Estimate(spec, value - slope * centre, float(np.linalg.norm(weights * self.noise)), shifts)
