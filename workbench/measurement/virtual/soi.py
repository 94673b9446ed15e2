"""A five-terminal SOI transistor: the parasitic bipolar transistor, a channel beside it, and oxide leakage."""

from collections.abc import Mapping

import numpy as np

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.data.dataset import Array
from workbench.measurement.virtual.cards import saturation_factor, softplus
from workbench.models.builtin import soi


class SoiTransistor:
    """`parameters` are the true ones at the device's temperature."""

    terminals = ("source", "gate", "drain", "body", "backgate")

    def __init__(
        self, card: Mapping[str, float], polarity: str, width: float, length: float, tsi: float, temp: float
    ) -> None:
        self._sign = 1.0 if polarity == "n" else -1.0
        self._width, self._length, self._tsi, self._temp = width, length, tsi, temp
        self.parameters = p = dict(card)
        warmth = bsimsoi_thermal_voltage(temp) / bsimsoi_thermal_voltage(p["TNOM"])
        for name in ("ISBJT", "ISDIF", "AHLI"):
            p[name] *= saturation_factor(p, p["NDIODE"], temp)
        p["ISREC"] *= saturation_factor(p, p["NRECF0"], temp)
        p["NRECF0"] *= warmth
        p["KP"] *= warmth**-1.5
        p["VTH0"] -= p["TCV"] * (temp - p["TNOM"])
        p["TNOM"] = temp

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        p = self.parameters
        vs, vg, vd, vb, ve = (self._sign * volts[terminal] for terminal in self.terminals)
        bipolar = soi.currents(
            p, vb - vs, vb - vd, width=self._width, length=self._length, tsi=self._tsi, temp=self._temp
        )
        forward, reverse = self.overdrives(volts)
        channel = p["KP"] * self._width / self._length / (2 * p["NSUB"]) * (forward**2 - reverse**2)
        channel *= (1 + p["LAMBDAL"] / self._length * np.abs(vd - vs)) / (1 + p["THETA"] * (forward + reverse))
        leak = p["JGATE"] * self._width * self._length / 2
        to_source, to_drain = (leak * np.sinh((vg - end) / p["VGATE"]) for end in (vs, vd))
        buried = p["GBOX"] * (ve - vs)
        amps = (
            bipolar.source - channel - to_source - buried,
            to_source + to_drain,
            bipolar.drain + channel - to_drain,
            bipolar.body,
            buried,
        )
        return {terminal: self._sign * values for terminal, values in zip(self.terminals, amps, strict=True)}

    def overdrives(self, volts: Mapping[str, Array]) -> tuple[Array, Array]:
        """Return the inversion charge over the oxide's capacitance, at the source and at the drain."""
        vs, vg, vd, vb, ve = (self._sign * volts[terminal] for terminal in self.terminals)
        return self._overdrive(vg - vs, vb - vs, ve - vs), self._overdrive(vg - vd, vb - vd, ve - vd)

    def depleted_share(self, volts: Mapping[str, Array]) -> Array:
        """Return the capacitance from gate to body over the oxide's, while there is no channel."""
        return np.full_like(volts["gate"], 1 - 1 / self.parameters["NSUB"])

    def _overdrive(self, gate: Array, body: Array, backgate: Array) -> Array:
        """Gate voltage above threshold at one end of the channel, falling off exponentially below it."""
        p = self.parameters
        depletion = softplus(p["PHI"] - body, 0.08)
        threshold = p["VTH0"] + p["GAMMA"] * (np.sqrt(depletion) - np.sqrt(p["PHI"])) - p["KBG"] * backgate
        return softplus(gate - threshold, 2 * p["NSUB"] * bsimsoi_thermal_voltage(self._temp))
