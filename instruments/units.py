"""What each unit of an analyzer can do. Its name is only a label: everything else is said here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Unit:
    """One output of an analyzer. `Unit.smu`, `Unit.voltage_source` and `Unit.ground` make the usual kinds.

    `corners` bound what it can put out: each is a voltage and the most current up to that voltage. A unit that
    `measures` reads its current while it forces a voltage, and the other way round. A unit that `limits` obeys a
    compliance, which may be as low as `least_amps` or `least_volts`.
    """

    corners: tuple[tuple[float, float], ...]
    forces: tuple[Literal["V", "I"], ...] = ("V",)
    measures: bool = False
    limits: bool = False
    least_amps: float = 0.0
    least_volts: float = 0.0

    @classmethod
    def smu(cls, *corners: tuple[float, float], least_amps: float = 1e-12, least_volts: float = 1e-3) -> Self:
        """Make a source-measure unit, such as `Unit.smu((20, 1.0), (200, 0.1))`."""
        return cls(corners, ("V", "I"), True, True, least_amps, least_volts)

    @classmethod
    def voltage_source(cls, volts: float, amps: float) -> Self:
        """Make a unit that forces a voltage, and neither measures nor limits its current."""
        return cls(((volts, amps),))

    @classmethod
    def ground(cls) -> Self:
        """Make a unit that can only hold 0 V, such as a ground unit or a source meter's low terminal."""
        return cls(((0.0, math.inf),))

    @property
    def is_smu(self) -> bool:
        """Whether it both measures and limits its current."""
        return self.measures and self.limits

    @property
    def is_ground(self) -> bool:
        return self.most_volts() == 0

    def most_volts(self, amps: float = 0.0) -> float:
        """Return the highest voltage at which it can supply this current."""
        return max((v for v, i in self.corners if abs(amps) <= i * _SLACK), default=0.0)

    def most_amps(self, volts: float = 0.0) -> float:
        """Return the highest current that it can supply at this voltage."""
        return max((i for v, i in self.corners if abs(volts) <= v * _SLACK), default=0.0)


class Units(tuple[str, ...]):
    """The names of an analyzer's units, in order. `named` tells what one of them can do.

    Make it from a mapping, such as `Units({"A": Unit.smu((20, 0.1)), "LO": Unit.ground()})`.
    """

    _units: dict[str, Unit]

    def __new__(cls, units: Mapping[str, Unit] | Iterable[str] = ()) -> Self:
        if isinstance(units, cls):
            return units
        described = dict(units) if isinstance(units, Mapping) else {name: _undescribed(name) for name in units}
        self = super().__new__(cls, described)
        self._units = described
        return self

    def named(self, name: str) -> Unit:
        return self._units[name]

    @property
    def smus(self) -> list[str]:
        """The names of the units that both measure and limit their current."""
        return [name for name, unit in self._units.items() if unit.is_smu]


def _undescribed(name: str) -> Unit:
    """Serve a driver that gives bare names, as the first releases asked: "SMU1" and so on, "VSU1" and "GNDU".

    Such a driver checks the ranges itself. Any other name counts as a voltage source, which is the safe assumption.
    """
    if name.startswith("SMU"):
        return Unit.smu((math.inf, math.inf), least_amps=0.0, least_volts=0.0)
    return Unit.ground() if name == "GNDU" else Unit.voltage_source(math.inf, math.inf)
