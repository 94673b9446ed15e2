"""A MOS capacitor with series resistance, slight leakage, interface traps and slow oxide traps."""

from collections.abc import Mapping

import numpy as np

from instruments.emulators.loads import Array, ComplexArray
from workbench.data.constants import Q
from workbench.measurement.virtual.surface import Surface

_GAP = 1.12  # eV
_THERMAL_VELOCITY = 1e5  # m/s
_PATCHES, _SHARES = np.polynomial.hermite_e.hermegauss(15)


class MosCapacitor:
    """Polarity "n" has a p substrate. `parameters` are the true ones; VFB is signed and midway in the hysteresis."""

    terminals = ("gate", "body")

    def __init__(self, card: Mapping[str, float], polarity: str, area: float, temp: float) -> None:
        self._sign = 1.0 if polarity == "n" else -1.0
        self._area = area
        self._surface = Surface(card["TOX"], card["NSUB"], temp)
        self._trapped = 0.0
        self.parameters = p = dict(card)
        p["VFB"] *= self._sign
        p["COX"] = self._surface.cox * area
        p["RS"] = p["RC"] + p["RSPREAD"] / area**0.5
        self._potentials = self._surface.potentials
        steps = np.diff(self._potentials) * self._traps((self._potentials[1:] + self._potentials[:-1]) / 2)
        trapped = np.r_[0, np.cumsum(steps)]
        self._volts = self._surface.volts + (trapped - np.interp(0, self._potentials, trapped)) / self._surface.cox

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        p = self.parameters
        amps = p["JGATE"] * self._area * np.sinh((volts["gate"] - volts["body"]) / p["VGATE"])
        return {"gate": amps, "body": -amps}

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        """Return the admittance. The biases are visited in their order, and the slow traps remember them."""
        p = self.parameters
        above = self._sign * (bias - p["VFB"])
        above = above - p["HYST"] * (self._visit(above) - 0.5)
        slow, fast = self._surface.capacitances(np.interp(above, self._volts, self._surface.volts))
        traps = self._trap_capacitance(np.interp(above, self._volts, self._potentials), frequency)
        s = 2j * np.pi * frequency
        inversion = (slow - fast) / (1 + s * (slow - fast) / p["GMIN"])
        capacitance = self._area / (1 / self._surface.cox + 1 / (fast + inversion + traps))
        inner = s * capacitance + p["JGATE"] * self._area / p["VGATE"] * np.cosh(bias / p["VGATE"])
        return np.asarray(inner / (1 + p["RS"] * inner), dtype=complex)

    def _traps(self, potential: Array) -> Array:
        """Return the interface traps at the Fermi level, as a capacitance per area.

        Their density is U-shaped in the gap.
        """
        p, energy = self.parameters, potential - self._surface.phi / 2
        inside = 1 / (1 + np.exp((np.abs(energy) - _GAP / 2) / self._surface.vt))
        return np.asarray(Q * p["DIT"] * (1 + (energy / p["EDIT"]) ** 4) * inside)

    def _trap_capacitance(self, potential: Array, frequency: Array) -> ComplexArray:
        """Return the capacitance of a continuum of traps that exchange majority carriers, under patches of slightly
        different surface potential.

        See Nicollian and Goetzberger, "The Si-SiO2 Interface: Electrical Properties as Determined by the
        Metal-Insulator-Silicon Conductance Technique".
        """
        p = self.parameters
        bending = np.asarray(potential / self._surface.vt)[..., None] + p["SPREAD"] * _PATCHES
        rate = p["SIGMA"] * _THERMAL_VELOCITY * p["NSUB"] * np.exp(-bending)
        lag = 2j * np.pi * np.asarray(frequency)[..., None] / rate
        follows = np.where(np.abs(lag) < 1e-6, 1 - lag / 2, np.log1p(lag) / (lag + 1e-300))
        return np.asarray(self._traps(potential) * (follows @ _SHARES) / _SHARES.sum())

    def _visit(self, above: Array) -> Array:
        """Return the share of the slow traps that are full.

        Strong inversion fills them, and accumulation empties them.
        """
        p = self.parameters
        least = np.clip((above - p["VFILL"]) / p["VTRAP"], 0, 1)
        most = np.clip(1 + (above + p["VEMPTY"]) / p["VTRAP"], 0, 1)
        shares = np.empty_like(least)
        for index in np.ndindex(shares.shape):
            shares[index] = self._trapped = min(max(self._trapped, float(least[index])), float(most[index]))
        return shares
