"""What a network analyzer sees on the virtual bench: pads, dummies and standards, behind its own test set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from instruments.emulators.loads import ComplexArray
from workbench.data.dataset import Array
from workbench.measurement.virtual.small_signal import BipolarCircuit, FetCircuit, behind, tee
from workbench.rf.twoport import entries, inverse, matrix, y_to_s

# The pads and leads, the dummies made of them, and the calibration standards

EPS_EFF = 5.2
_LINE_LOSS = 6.0  # Np/m at 1 GHz, rising with the root of the frequency
_LIGHT = 299_792_458.0
_REFLECTIONS = {"open": 1.0, "short": -1.0, "load": 0.0, "reflect": -1.0}


class Pads:
    """Shunt pads outside, series leads inside. The leads' capacitance is lumped at the pads."""

    def __init__(self, card: Mapping[str, float]) -> None:
        self.parameters = dict(card)

    def around(self, frequency: Array, y: Array) -> Array:
        """Return S of the admittance matrix `y` inside the leads and pads."""
        return y_to_s(self._shunt(frequency) + behind(self._leads(frequency), y))

    def dummy(self, frequency: Array, structure: str) -> Array:
        y = self._shunt(frequency)
        if structure == "short":
            y = y + inverse(self._leads(frequency))
        elif structure == "pad":
            y = y - 2j * np.pi * frequency[:, None, None] * self.parameters["CLEAD"] * np.eye(2)
        elif structure == "thru":
            across = 1 / (2 * self._lead(frequency))
            y = y + matrix(across, -across, -across, across)
        return y_to_s(y)

    def _shunt(self, frequency: Array) -> Array:
        p, s = self.parameters, 2j * np.pi * frequency
        pad, between = s * (p["CPAD"] + p["CPADSUB"] / (1 + s * p["RPADSUB"] * p["CPADSUB"])), s * p["CCOUPLE"]
        return matrix(pad + between, -between, -between, pad + between)

    def _lead(self, frequency: Array) -> Array:
        return np.asarray(self.parameters["RLEAD"] + 2j * np.pi * frequency * self.parameters["LLEAD"])

    def _leads(self, frequency: Array) -> Array:
        p, lead = self.parameters, self._lead(frequency)
        return tee(lead, lead, p["RGROUND"] + 2j * np.pi * frequency * p["LGROUND"])


def standard(frequency: Array, structure: str, length: float = 0.0) -> Array:
    """Return S of an ideal standard.

    A reflection is the same at both ports; a line is `length` longer than the thru.
    """
    zero = np.zeros(np.shape(frequency))
    if structure in _REFLECTIONS:
        return matrix(zero + _REFLECTIONS[structure], zero, zero, zero + _REFLECTIONS[structure])
    gamma = _LINE_LOSS * np.sqrt(frequency / 1e9) + 2j * np.pi * frequency * np.sqrt(EPS_EFF) / _LIGHT
    through = np.exp(-gamma * (length if structure == "line" else 0.0))
    return matrix(zero, through, through, zero)


# The analyzer before correction: an error box at each port, and the switch's imperfect terminations


def _wave(frequency: Array, size: float, delay: float, phase: float = 0.0) -> Array:
    return np.asarray(size * np.exp(1j * (phase - 2 * np.pi * frequency * delay)))


def error_boxes(frequency: Array) -> tuple[Array, Array]:
    """Return S of the box before the device and of the one after it. The receivers' gains make them non-reciprocal."""
    f, loss = frequency, np.exp(-0.06 * np.sqrt(frequency / 1e9))
    return (
        matrix(
            _wave(f, 0.05, 40e-12, 0.6),
            loss * _wave(f, 0.88, 150e-12, 0.2),
            loss * _wave(f, 0.95, 150e-12),
            _wave(f, 0.11, 65e-12, -1.1),
        ),
        matrix(
            _wave(f, 0.09, 80e-12, 2.0),
            loss * _wave(f, 0.93, 185e-12),
            loss * _wave(f, 0.84, 185e-12, -0.3),
            _wave(f, 0.04, 55e-12, -2.3),
        ),
    )


def switch_terms(frequency: Array) -> tuple[Array, Array]:
    """Return the forward term, a2/b2 while port 1 drives, and the reverse one, a1/b1 while port 2 drives."""
    return _wave(frequency, 0.12, 110e-12, 0.9), _wave(frequency, 0.09, 130e-12, -1.7)


def uncorrected(frequency: Array, s: Array) -> Array:
    """Return the ratios that the receivers read with `s` between the probe tips."""
    before, after = error_boxes(frequency)
    a, b, c, d = entries(_cascade(_cascade(before, s), after))
    forward, reverse = switch_terms(frequency)
    onward, back = c / (1 - d * forward), b / (1 - a * reverse)
    return matrix(a + b * forward * onward, back, onward, d + c * reverse * back)


def _cascade(first: Array, second: Array) -> Array:
    (a, b, c, d), (e, f, g, h) = entries(first), entries(second)
    k = 1 / (1 - d * e)
    return matrix(a + b * c * e * k, b * f * k, c * g * k, h + f * g * d * k)


# What lies between the probe tips

# S at the probe tips, from the frequencies and each terminal's voltage.
Tips = Callable[[Array, Mapping[str, float]], Array]

LIFTED_OHMS = 1e9


class Bare(NamedTuple):
    """`multiplier` equal transistors in parallel."""

    circuit: FetCircuit | BipolarCircuit
    multiplier: float

    def admittance(self, frequency: Array, volts: Mapping[str, float]) -> ComplexArray:
        return np.asarray(self.multiplier * self.circuit.admittance(frequency, volts), dtype=complex)


class Tipped:
    """Whatever lies between the probe tips, as a network analyzer's load.

    `bias` gives each terminal's voltage, and is asked at every sweep.
    """

    def __init__(self, tips: Tips, bias: Callable[[], Mapping[str, float]]) -> None:
        self._tips, self._bias = tips, bias

    def scattering(self, frequency: Array, corrected: bool) -> ComplexArray:
        s = self._tips(frequency, self._bias())
        return np.asarray(s if corrected else uncorrected(frequency, s), dtype=complex)


class SwitchTerms:
    """The switch terms as a two-port: the forward term is S21, and the reverse one S12. Corrected data have none."""

    def scattering(self, frequency: Array, corrected: bool) -> ComplexArray:
        zero = np.zeros(np.shape(frequency))
        forward, reverse = (zero, zero) if corrected else switch_terms(frequency)
        return np.asarray(matrix(zero, reverse, forward, zero), dtype=complex)


def contacted(tips: Tips, first: float = 0.0, second: float = 0.0, ground: float = 0.0) -> Tips:
    """Put contact resistances in front of `tips`. This works on S, since a short has no Y and an open no Z."""

    def scattering(frequency: Array, volts: Mapping[str, float]) -> Array:
        s, one = tips(frequency, volts), np.eye(2)
        drop = tee(first, second, ground) / 100 @ (one - s)
        return np.asarray(one - (one - s) @ inverse(one + drop))

    return scattering


def shunted(tips: Tips, first: float, second: float) -> Tips:
    """Add a capacitance from each port of `tips` to ground. Like `contacted`, it works on S."""

    def scattering(frequency: Array, volts: Mapping[str, float]) -> Array:
        s, one = tips(frequency, volts), np.eye(2)
        drawn = 2j * np.pi * frequency[:, None, None] * np.diag([first, second]) * 25 @ (one + s)
        return np.asarray((one + s) @ inverse(one + drawn) - one)

    return scattering
