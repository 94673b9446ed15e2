"""The system-mode pages of an HP 4145, and the outputs that they lead to."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from instruments.emulators.loads import Array
from instruments.emulators.smu import MEDIUM_POWER, Envelope
from instruments.emulators.solver import Source

SYNTAX_ERROR, ILLEGAL_PROGRAM = 2, 8
VAR1, VAR2, CONSTANT, FOLLOWER = 1, 2, 3, 4
VS = Envelope(((20.0, 0.01),))
_COMMON_AMPS = 0.105
_PER_DECADE = {2: 10, 3: 25, 4: 50}
_POINTS = {"A": (512, 575), "B": (1024, 1140)}  # in one sweep, and in all


class Refused(Exception):
    """`bit` is what the status byte shows for it."""

    def __init__(self, bit: int = ILLEGAL_PROGRAM) -> None:
        self.bit = bit


def require(condition: object) -> None:
    if not condition:
        raise Refused


def output(unit: str, mode: str, values: Array, compliance: float) -> Source:
    """What a unit puts out when asked for these values, each rounded to the resolution of its range."""
    size = np.abs(values)
    if unit.startswith("VSU"):
        envelope, compliance = VS, VS.most("I")
        require(mode == "V")
    else:
        envelope = MEDIUM_POWER
    peak = float(size.max())
    require(compliance and envelope.allows(*((peak, compliance) if mode == "V" else (compliance, peak))))
    if mode == "V":
        step = np.select([size <= 20, size <= 40], [1e-3, 2e-3], 5e-3)
    else:
        step = 10.0 ** (np.ceil(np.log10(np.maximum(size, 1e-9)) - 1e-9) - 3)
    return Source(mode, np.round(values / step) * step, np.full(values.shape, abs(compliance)))


@dataclass
class Unit:
    """`mode` is "V", "I", "COM", or "VM" for a voltage monitor."""

    voltage_name: str
    current_name: str
    mode: str
    function: int
    constant: tuple[float, float] = (0.0, 0.1)

    @property
    def measured_name(self) -> str:
        return self.voltage_name if self.mode in ("I", "VM") else self.current_name

    @property
    def forced_name(self) -> str:
        return {"I": self.current_name, "VM": ""}.get(self.mode, self.voltage_name)


def _power_on_units() -> dict[str, Unit]:
    return {
        "SMU1": Unit("V1", "I1", "COM", CONSTANT),
        "SMU2": Unit("V2", "I2", "I", VAR2),
        "SMU3": Unit("V3", "I3", "V", VAR1),
        "SMU4": Unit("V4", "I4", "V", CONSTANT),
        **{f"VSU{n}": Unit(f"VS{n}", "", "V", CONSTANT) for n in (1, 2)},
        **{f"VMU{n}": Unit(f"VM{n}", "", "VM", 0) for n in (1, 2)},
    }


@dataclass
class Setup:
    """`var1` and `var2` are values and compliance. VAR1' has a ratio or an offset, whichever was set last."""

    model: str
    units: dict[str, Unit] = field(default_factory=_power_on_units)
    var1: tuple[Array, float] = field(default_factory=lambda: (np.linspace(0, 1, 101), 0.1))
    var2: tuple[Array, float] = field(default_factory=lambda: (2e-5 * np.arange(1.0, 6.0), 2.0))
    ratio_and_offset: tuple[float, float] = (1.0, 0.0)
    hold: float = 0.0
    delay: float = 0.0
    display: int = 1
    listed: tuple[str, ...] = ()
    axes: dict[str, str] = field(default_factory=lambda: {"XN": "V3", "YA": "I3"})

    def names(self) -> list[str]:
        return [name for unit in self.units.values() for name in (unit.voltage_name, unit.current_name) if name]

    def displayed(self) -> tuple[str, ...]:
        return self.listed if self.display == 2 else tuple(self.axes.values())

    def define(self, name: str, unit: Unit) -> None:
        given = [unit.voltage_name, *([unit.current_name] if name.startswith("SMU") else [])]
        if not all(re.fullmatch(r"[A-Z][A-Z0-9]{0,5}", each) for each in given):
            raise Refused(SYNTAX_ERROR)
        require(unit.mode != "COM" or unit.function == CONSTANT)
        self.units[name] = unit

    def check_channels(self) -> None:
        """The channel page cannot be left while it contradicts itself."""
        functions = [unit.function for unit in self.units.values()]
        require(len(set(self.names())) == len(self.names()))
        require(all(functions.count(function) <= 1 for function in (VAR1, VAR2, FOLLOWER)))
        if FOLLOWER in functions:
            require(self.units[self._holder(FOLLOWER)].mode == self.units[self._holder(VAR1)].mode)

    def set_var1(self, mode: str, spacing: int, start: float, stop: float, step: float, compliance: float) -> None:
        if spacing == 1:
            require(step and (stop - start) / step > 0)
            steps = (stop - start) / step
        else:
            require(start * stop > 0)
            steps = abs(math.log10(stop / start)) * _PER_DECADE[spacing]
        require(steps + 1e-4 < _POINTS[self.model][0])
        index = np.arange(math.floor(steps + 1e-4) + 1.0)
        if spacing == 1:
            values = start + step * index
        else:
            values = start * 10.0 ** (math.copysign(1, abs(stop) - abs(start)) * index / _PER_DECADE[spacing])
        self.var1 = self._checked(self._holder(VAR1), mode, values, compliance)

    def set_var2(self, mode: str, start: float, step: float, count: float, compliance: float) -> None:
        require(count in range(1, 33))
        self.var2 = self._checked(self._holder(VAR2), mode, start + step * np.arange(count), compliance)

    def set_constant(self, name: str, mode: str, value: float, compliance: float) -> None:
        require(name in self.units and self.units[name].function == CONSTANT)
        self._checked(name, mode, np.array([value]), compliance)
        self.units[name].constant = (value, compliance)

    def follow(self, ratio: float, offset: float) -> None:
        mode = self.units[self._holder(FOLLOWER)].mode
        require(0.01 <= abs(ratio) <= 10 and abs(offset) <= MEDIUM_POWER.most(mode))
        self.ratio_and_offset = (ratio, offset)

    def sources(self) -> dict[str, Source]:
        """Every point of the run, VAR1 varying fastest. VAR1' has no compliance of its own."""
        self._holder(VAR1)
        swept, compliance = self.var1
        steps = self.var2[0] if any(unit.function == VAR2 for unit in self.units.values()) else np.zeros(1)
        require(swept.size * steps.size <= _POINTS[self.model][1])
        first = np.tile(swept, steps.size)
        ratio, offset = self.ratio_and_offset
        varying = {
            VAR1: (first, compliance),
            VAR2: (np.repeat(steps, swept.size), self.var2[1]),
            FOLLOWER: (first * ratio + offset, compliance),
        }
        sources = {}
        for name, unit in self.units.items():
            if unit.mode == "COM":
                sources[name] = Source("V", np.zeros(first.size), np.full(first.size, _COMMON_AMPS))
            elif unit.mode != "VM":
                constant = (np.full(first.size, unit.constant[0]), unit.constant[1])
                sources[name] = output(name, unit.mode, *varying.get(unit.function, constant))
        return sources

    def _holder(self, function: int) -> str:
        holders = [name for name, unit in self.units.items() if unit.function == function]
        require(holders)
        return holders[0]

    def _checked(self, name: str, mode: str, values: Array, compliance: float) -> tuple[Array, float]:
        require(self.units[name].mode == mode)
        output(name, mode, values, compliance)
        return values, compliance
