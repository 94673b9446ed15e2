"""What can be connected to an emulator, and the plain loads of the virtual bench and the contract tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
GROUND = "0"


class DcLoad(Protocol):
    """What an analyzer sees. Each terminal's current should rise with its own voltage, and stay finite to ±200 V."""

    @property
    def terminals(self) -> tuple[str, ...]:
        """The names of the analyzer's units that it is connected to."""

    def currents(self, volts: Mapping[str, Array]) -> Mapping[str, Array]:
        """Return the current into every terminal, point by point."""


class AcLoad(Protocol):
    """What an LCR meter sees between its high and low terminals."""

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        """Return the small-signal admittance, for arrays of one shape. The bias is high minus low."""


class RfLoad(Protocol):
    """What a network analyzer sees between its two ports."""

    def scattering(self, frequency: Array, corrected: bool) -> ComplexArray:
        """Return S at 50 Ω, shaped (points, 2, 2): at the probe tips if `corrected`, else through the raw test set."""


class Swapped:
    """A load with the meter's high and low terminals exchanged."""

    def __init__(self, load: AcLoad) -> None:
        self._load = load

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        return self._load.admittance(frequency, -bias)


class Resistors:
    """A network, as `Resistors({("SMU1", "SMU3"): 1e3, ("SMU2", GROUND): 1e6})`."""

    def __init__(self, ohms: Mapping[tuple[str, str], float]) -> None:
        self._ohms = dict(ohms)
        self.terminals = tuple(sorted({end for ends in ohms for end in ends} - {GROUND}))

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        amps = {name: np.zeros_like(volts[name]) for name in self.terminals}
        for ends, ohms in self._ohms.items():
            for here, there in (ends, ends[::-1]):
                if here != GROUND:
                    amps[here] += (volts[here] - (0.0 if there == GROUND else volts[there])) / ohms
        return amps


class Wired:
    """A device whose terminals have names of their own, wired to units: `{"anode": "SMU1", ...}`."""

    def __init__(self, device: DcLoad, wiring: Mapping[str, str]) -> None:
        self.device = device
        self._units = {terminal: wiring[terminal] for terminal in device.terminals}
        self.terminals = tuple(dict.fromkeys(self._units.values()))

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        own = self.device.currents({terminal: volts[unit] for terminal, unit in self._units.items()})
        amps: dict[str, Array] = {}
        for terminal, unit in self._units.items():
            amps[unit] = amps[unit] + own[terminal] if unit in amps else own[terminal]
        return amps


@dataclass(frozen=True)
class ParallelRC:
    r: float = float("inf")
    c: float = 0.0

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        return np.asarray(1 / self.r + 2j * np.pi * frequency * self.c, dtype=complex)


SHORT = ParallelRC(r=1e-6)
