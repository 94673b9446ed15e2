"""How an LCR meter's bridge behaves: the cables' strays, the signal's size, noise, and the corrections."""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np

from instruments.emulators.loads import AcLoad, Array, ComplexArray

SOURCE_OHMS = 100.0
FUNCTIONS = (
    *("CPD", "CPQ", "CPG", "CPRP", "CSD", "CSQ", "CSRS", "LPQ", "LPD", "LPG", "LPRP", "LSD", "LSQ", "LSRS"),
    *("RX", "ZTD", "ZTR", "GB", "YTD", "YTR"),
)
# The fundamental of the current is the small-signal admittance averaged over the swing, with a weight of sin².
_PHASES = np.pi * np.arange(1, 10) / 10
_WEIGHTS = np.sin(_PHASES) ** 2 / 5


@dataclass(frozen=True)
class Cables:
    """Resistance and inductance in series, then capacitance and conductance across the probes. `length` is metres."""

    resistance: float = 0.15
    inductance: float = 120e-9
    capacitance: float = 45e-15
    conductance: float = 2e-10
    length: float = 0.0

    def impedance(self, load: AcLoad | None, frequency: float, bias: float = 0.0, level: float = 0.0) -> complex:
        """Return what the meter's terminals see, with `level` volts rms across the device."""
        omega = 2 * math.pi * frequency
        across = complex(self.conductance, omega * self.capacitance)
        if load is not None:
            swing = bias + math.sqrt(2) * level * np.cos(_PHASES)
            across += complex(_WEIGHTS @ load.admittance(np.full_like(swing, frequency), swing))
        return complex(self.resistance, omega * self.inductance) + 1 / across

    def device_bias(self, load: AcLoad | None, bias: float) -> float:
        """Return what is left of the bias behind the source resistance.

        The current is the integral of the conductance.
        """
        ohms = SOURCE_OHMS + self.resistance
        if load is None or not bias:
            return bias
        reach = bias
        for _ in range(2):  # The second pass looks only as far as the first one's answer, and so more finely.
            volts = np.linspace(0, reach, 201)
            slope = np.maximum(load.admittance(np.full_like(volts, 1e-3), volts).real, 0)
            amps = np.concatenate(([0], np.cumsum(slope[1:] + slope[:-1]))) * abs(volts[1]) / 2
            found = float(np.interp(abs(bias), np.abs(volts) + ohms * amps, volts))
            if abs(found) > abs(reach) / 2:
                break
            reach = found + 2 * float(volts[1])
        return found

    def length_error(self, assumed: float, frequency: float) -> float:
        """Return the gain error from a wrong cable-length setting: 0.1 % a metre at 1 MHz."""
        return 1 + 1e-3 * (self.length - assumed) * (frequency / 1e6) ** 2


def add_noise(z: complex, frequency: float, level: float, seconds: float, rng: np.random.Generator) -> complex:
    """Noise in proportion to the reading, with floors near open and short. Weak signals and haste make it worse."""
    scale = math.sqrt(0.19 / seconds) * (1 + 0.1 / level)
    relative, shunt, series = (scale * complex(*pair) for pair in rng.standard_normal((3, 2)))
    floor = 1e-11 + 2 * math.pi * frequency * 2e-17
    return 1 / ((1 + 2e-5 * relative) / z + floor * shunt) + 5e-5 * series


def express(function: str, z: complex, frequency: float) -> tuple[float, float]:
    """Return an impedance as the two numbers of a measurement function."""
    omega, y = 2 * math.pi * frequency, 1 / z
    if function in ("RX", "GB"):
        value = z if function == "RX" else y
        return value.real, value.imag
    if function[1] == "T":
        size, angle = cmath.polar(z if function[0] == "Z" else y)
        return size, math.degrees(angle) if function[2] == "D" else angle
    primary = {"CP": y.imag, "CS": -1 / z.imag, "LP": -1 / y.imag, "LS": z.imag}[function[:2]] / omega
    loss = z.real / z.imag * (-1 if function[0] == "C" else 1)
    return primary, {"D": loss, "Q": 1 / loss, "G": y.real, "RP": 1 / y.real, "RS": z.real}[function[2:]]


def impedance_of(function: str, a: float, b: float, frequency: float) -> complex:
    """Return the impedance that `express` turns into these numbers.

    Raises ZeroDivisionError for numbers that describe no impedance.
    """
    omega = 2 * math.pi * frequency
    if function in ("RX", "GB"):
        return complex(a, b) if function == "RX" else 1 / complex(a, b)
    if function[1] == "T":
        value = cmath.rect(a, math.radians(b) if function[2] == "D" else b)
        return value if function[0] == "Z" else 1 / value
    rising = function[:2] in ("CP", "LS")
    imaginary = omega * a if rising else -1 / (omega * a)
    loss = 1 / b if function[2:] in ("Q", "RP") else b
    real = loss * (imaginary if rising else -imaginary) if function[2:] in ("D", "Q") else loss
    return complex(real, imaginary) if function[1] == "S" else 1 / complex(real, imaginary)


@dataclass
class Spot:
    """Correction data for one frequency: the impedances read on the standards "OPEN", "SHOR" and "LOAD"."""

    frequency: float = 1e3
    on: bool = False
    standard: tuple[float, float] = (0.0, 0.0)
    readings: dict[str, complex] = field(default_factory=dict)


class Corrections:
    """Open and short data over all frequencies, and spots. Whatever was connected is taken as the standard."""

    def __init__(self, top_frequency: float, spots: int) -> None:
        self.frequencies: Array = np.geomspace(20, top_frequency, 48)
        self.open_on = False
        self.short_on = False
        self.load_on = False
        self.load_function = "CPD"
        self.length = 0
        self.spots = [Spot() for _ in range(spots)]
        self.sweeps: dict[str, ComplexArray] = {}

    def apply(self, z: complex, frequency: float) -> complex:
        spot = next((spot for spot in self.spots if spot.on and spot.frequency == frequency), Spot())
        short = self._reading("SHOR", spot, frequency) if self.short_on else None
        opened = self._reading("OPEN", spot, frequency) if self.open_on else None
        series = short or 0
        shunt = 1 / (opened - series) if opened else 0

        def corrected(raw: complex) -> complex:
            return 1 / (1 / (raw - series) - shunt)

        if self.load_on and "LOAD" in spot.readings:
            reference = impedance_of(self.load_function, *spot.standard, frequency)
            return corrected(z) * reference / corrected(spot.readings["LOAD"])
        return corrected(z)

    def _reading(self, standard: str, spot: Spot, frequency: float) -> complex | None:
        if standard in spot.readings or standard not in self.sweeps:
            return spot.readings.get(standard)
        if standard == "OPEN":
            return 1 / complex(np.interp(frequency, self.frequencies, 1 / self.sweeps[standard]))
        return complex(np.interp(frequency, self.frequencies, self.sweeps[standard]))
