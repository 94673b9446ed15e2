"""A transistor, dummy or standard between the probe tips, as a network analyzer's load."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from instruments.emulators.loads import Array, ComplexArray
from workbench.measurement.virtual.rf import testset
from workbench.measurement.virtual.rf.bipolar import BipolarCircuit
from workbench.measurement.virtual.rf.circuits import tee
from workbench.measurement.virtual.rf.fet import FetCircuit
from workbench.rf.twoport import inverse, matrix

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
    """`bias` gives each terminal's voltage, and is asked at every sweep."""

    def __init__(self, tips: Tips, bias: Callable[[], Mapping[str, float]]) -> None:
        self._tips, self._bias = tips, bias

    def scattering(self, frequency: Array, corrected: bool) -> ComplexArray:
        s = self._tips(frequency, self._bias())
        return np.asarray(s if corrected else testset.uncorrected(frequency, s), dtype=complex)


class SwitchTerms:
    """Forward in S21 and reverse in S12. Corrected data have none left."""

    def scattering(self, frequency: Array, corrected: bool) -> ComplexArray:
        zero = np.zeros(np.shape(frequency))
        forward, reverse = (zero, zero) if corrected else testset.switch_terms(frequency)
        return np.asarray(matrix(zero, reverse, forward, zero), dtype=complex)


def contacted(tips: Tips, first: float = 0.0, second: float = 0.0, ground: float = 0.0) -> Tips:
    """`tips` behind these contact resistances. It works on S, since an ideal short has no Y and an open no Z."""

    def scattering(frequency: Array, volts: Mapping[str, float]) -> Array:
        s, one = tips(frequency, volts), np.eye(2)
        drop = tee(first, second, ground) / 100 @ (one - s)
        return np.asarray(one - (one - s) @ inverse(one + drop))

    return scattering


def shunted(tips: Tips, first: float, second: float) -> Tips:
    """`tips` with these capacitances from each port to ground. Like `contacted`, it works on S."""

    def scattering(frequency: Array, volts: Mapping[str, float]) -> Array:
        s, one = tips(frequency, volts), np.eye(2)
        drawn = 2j * np.pi * frequency[:, None, None] * np.diag([first, second]) * 25 @ (one + s)
        return np.asarray((one + s) @ inverse(one + drawn) - one)

    return scattering
