"""Everything that is worked out at one bias."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.data import Array
from workbench.extraction.methods.rf.four_terminal.bulk import Bulk, balanced, find_bulk, with_resistance
from workbench.extraction.methods.rf.four_terminal.declaration import B
from workbench.extraction.methods.rf.four_terminal.limits import Limit, low_frequency
from workbench.extraction.methods.rf.four_terminal.matrices import Sweep, admittance, parts


@dataclass(frozen=True, eq=False)
class Analysis:
    """`held` is a bulk resistance that the user gave, and `f0` the spot frequency."""

    sweep: Sweep
    held: float | None
    f0: float | None

    @cached_property
    def bulk(self) -> Bulk:
        found = find_bulk(self.sweep.y, self.sweep.omega) if self.sweep.has_g else Bulk()
        if self.held is None:
            return found
        cbb = low_frequency(self.sweep.y, self.sweep.omega, found.tau).values[1, B, B]
        return Bulk(self.held, math.nan, max(self.held * cbb, 0.0))

    @cached_property
    def limit(self) -> Limit:
        """At the terminals."""
        return low_frequency(self.sweep.y, self.sweep.omega, self.bulk.tau)

    @cached_property
    def inner(self) -> Limit:
        """Behind the bulk resistance. The errors include that of the resistance."""
        y, omega, bulk = self.sweep.y, self.sweep.omega, self.bulk
        inner = low_frequency(with_resistance(y, -bulk.resistance), omega)
        moved = low_frequency(with_resistance(y, -bulk.resistance - np.nan_to_num(bulk.error)), omega)
        return Limit(inner.values, np.hypot(inner.errors, moved.values - inner.values), inner.noise, inner.count)

    @property
    def spot(self) -> int:
        return int(np.abs(np.log(self.sweep.freq / (self.f0 or self.sweep.freq[0]))).argmin())

    @cached_property
    def reported(self) -> tuple[Array, Array]:
        """Values and errors, at the spot frequency if there is one."""
        if not self.f0:
            return self.limit.values, self.limit.errors
        return parts(self.sweep.y, self.sweep.omega)[self.spot], self.limit.noise[self.spot]

    def rebuilt(self, inner: Array | None = None) -> Array:
        """Y of the subcircuit."""
        values = balanced(self.inner.values if inner is None else inner)
        return with_resistance(admittance(values, self.sweep.omega), self.bulk.resistance)
