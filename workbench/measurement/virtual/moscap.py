"""A MOS capacitor with series resistance, slight leakage and slow oxide traps."""

from collections.abc import Mapping

import numpy as np

from instruments.emulators.loads import Array, ComplexArray
from workbench.measurement.virtual.surface import Surface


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

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        p = self.parameters
        amps = p["JGATE"] * self._area * np.sinh((volts["gate"] - volts["body"]) / p["VGATE"])
        return {"gate": amps, "body": -amps}

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        """The biases are visited in their order, and the traps remember them."""
        p = self.parameters
        above = self._sign * (bias - p["VFB"])
        slow, fast = self._surface.capacitances(above - p["HYST"] * (self._visit(above) - 0.5))
        s = 2j * np.pi * frequency
        inversion = (slow - fast) / (1 + s * (slow - fast) / p["GMIN"])
        capacitance = self._area / (1 / self._surface.cox + 1 / (fast + inversion))
        inner = s * capacitance + p["JGATE"] * self._area / p["VGATE"] * np.cosh(bias / p["VGATE"])
        return np.asarray(inner / (1 + p["RS"] * inner), dtype=complex)

    def _visit(self, above: Array) -> Array:
        """The share of the traps that are full. Strong inversion fills them, and accumulation empties them."""
        p = self.parameters
        least = np.clip((above - p["VFILL"]) / p["VTRAP"], 0, 1)
        most = np.clip(1 + (above + p["VEMPTY"]) / p["VTRAP"], 0, 1)
        shares = np.empty_like(least)
        for index in np.ndindex(shares.shape):
            shares[index] = self._trapped = min(max(self._trapped, float(least[index])), float(most[index]))
        return shares
