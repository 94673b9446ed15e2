"""The pads and leads, the dummies made of them, and the calibration standards."""

from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.measurement.virtual.rf.circuits import behind, tee
from workbench.rf.twoport import inverse, matrix, y_to_s

EPS_EFF = 5.2
_LINE_LOSS = 6.0  # Np/m at 1 GHz, rising with the root of the frequency
_LIGHT = 299_792_458.0
_REFLECTIONS = {"open": 1.0, "short": -1.0, "load": 0.0, "reflect": -1.0}


class Pads:
    """Shunt pads outside, series leads inside. The leads' capacitance is lumped at the pads."""

    def __init__(self, card: Mapping[str, float]) -> None:
        self.parameters = dict(card)

    def around(self, frequency: Array, y: Array) -> Array:
        """S of the admittance matrix `y` inside the leads and pads."""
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
    """S of an ideal standard. A reflection is the same at both ports; a line is `length` longer than the thru."""
    zero = np.zeros(np.shape(frequency))
    if structure in _REFLECTIONS:
        return matrix(zero + _REFLECTIONS[structure], zero, zero, zero + _REFLECTIONS[structure])
    gamma = _LINE_LOSS * np.sqrt(frequency / 1e9) + 2j * np.pi * frequency * np.sqrt(EPS_EFF) / _LIGHT
    through = np.exp(-gamma * (length if structure == "line" else 0.0))
    return matrix(zero, through, through, zero)
