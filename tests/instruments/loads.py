"""A load that only tests connect."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SeriesRLC:
    r: float
    l: float = 0.0
    c: float = float("inf")

    def admittance(self, frequency, bias):
        omega = 2 * np.pi * frequency
        return np.asarray(1 / (self.r + 1j * (omega * self.l - 1 / (omega * self.c))), dtype=complex)
