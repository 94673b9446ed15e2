"""The set-up pages of an HP 4155/4156, and the rules that a set-up must meet before it runs."""

import math
from dataclasses import dataclass, field

import numpy as np

from instruments.emulators.loads import Array
from instruments.emulators.scpi.syntax import ScpiError
from instruments.emulators.smu import (
    CURRENT_RANGES,
    LINE_PERIOD,
    MEDIUM_POWER,
    VOLTAGE_RANGES,
    VOLTAGE_SOURCE,
    Envelope,
)
from instruments.emulators.solver import Source

MAINFRAME = ("SMU1", "SMU2", "SMU3", "SMU4", "VSU1", "VSU2", "VMU1", "VMU2")
EXPANDER = ("SMU5", "SMU6", "GNDU")
RESISTORS = {"0OHM": 0.0, "10KOHM": 1e4, "100KOHM": 1e5, "1MOHM": 1e6}
DISABLED = "DIS"
MOST_POINTS = 10001
_GROUND_UNIT_AMPS = 1.6


def conflict(detail: str) -> ScpiError:
    return ScpiError(-221, detail)


@dataclass
class Level:
    """A constant source's output."""

    value: float = 0.0
    compliance: float = 0.1


@dataclass
class Unit:
    name: str
    vname: str = ""
    iname: str = ""
    mode: str = DISABLED
    function: str = DISABLED
    standby: bool = False
    resistor: str = "0OHM"
    range_mode: str = "LIM"
    range: float = 1e-9
    levels: dict[str, Level] = field(default_factory=lambda: {"SWE": Level(), "SAMP": Level()})

    @property
    def enabled(self) -> bool:
        return self.mode != DISABLED

    @property
    def is_smu(self) -> bool:
        return self.name.startswith("SMU")

    @property
    def is_monitor(self) -> bool:
        return self.name.startswith("VMU")

    @property
    def forces(self) -> str:
        return "I" if self.mode in ("I", "IPUL") else "V"

    @property
    def envelope(self) -> Envelope:
        return MEDIUM_POWER if self.is_smu else VOLTAGE_SOURCE

    @property
    def measured_name(self) -> str:
        """The name of what it measures; a voltage source unit has none."""
        return self.vname if self.is_monitor or self.forces == "I" else self.iname

    @property
    def forced_name(self) -> str:
        return "" if self.is_monitor else self.iname if self.forces == "I" else self.vname

    def all_ranges(self) -> tuple[float, ...]:
        if self.is_monitor:
            return VOLTAGE_RANGES[:2]
        return VOLTAGE_RANGES if self.forces == "I" else CURRENT_RANGES

    def ranges(self) -> tuple[float, ...]:
        """The measurement ranges that it may choose from."""
        every = self.all_ranges()
        allowed = tuple(scale for scale in every if scale >= self.range * (1 - 1e-9)) or every[-1:]
        return {"AUTO": every, "LIM": allowed, "FIX": allowed[:1]}[self.range_mode]

    def enable(self) -> None:
        if not self.enabled:
            self.mode, self.function = "V", "CONS"


@dataclass
class Variable:
    """VAR1, VAR2 or VAR1'; each uses the fields that its page shows."""

    start: float = 0.0
    stop: float = 1.0
    step: float = 0.01
    compliance: float = 0.1
    power: float = 2.0
    power_on: bool = False
    spacing: str = "LIN"
    mode: str = "SING"
    points: int = 5
    offset: float = 0.0
    ratio: float = math.nan


@dataclass
class Axis:
    name: str = ""
    scale: str = "LIN"
    low: float = 0.0
    high: float = 1.0


@dataclass
class Sampling:
    mode: str = "LIN"
    interval: float = 2e-3
    points: int = 1001
    period: str | float = "INF"
    hold: float = 0.0


class Setup:
    """As after *RST: the units are defined, and two of them have 100 mA compliance."""

    def __init__(self, fitted: tuple[str, ...]) -> None:
        self.units = {name: Unit(name) for name in fitted}
        for n, (mode, function) in enumerate((("COMM", "CONS"), ("I", "VAR2"), ("V", "VAR1"), ("V", "CONS")), 1):
            self.units[f"SMU{n}"] = Unit(f"SMU{n}", f"V{n}", f"I{n}", mode, function)
        for name in MAINFRAME[4:]:
            self.units[name] = Unit(name, name, "", "V", "CONS")
        self.variables = {"VAR1": Variable(), "VAR2": Variable(2e-5, step=2e-5, compliance=2.0), "VARD": Variable()}
        self.sampling = Sampling()
        self.mode = "SWE"
        self.hold = 0.0
        self.delay = 0.0
        self.stop_on = "OFF"
        self.integration = "SHOR"
        self.short_time = 640e-6
        self.long_cycles = 16
        self.display = "GRAP"
        self.axes = {"X": Axis("V3"), "Y1": Axis("I3"), "Y2": Axis()}
        self.lists: dict[str, list[str]] = {"LIST": [], "DVAR": []}

    @property
    def integration_time(self) -> float:
        return {"SHOR": self.short_time, "MED": LINE_PERIOD, "LONG": self.long_cycles * LINE_PERIOD}[self.integration]

    def enabled(self) -> list[Unit]:
        return [unit for unit in self.units.values() if unit.enabled]

    def holder(self, function: str) -> Unit | None:
        return next((unit for unit in self.enabled() if unit.function == function), None)

    def names(self) -> list[str]:
        names = [name for unit in self.enabled() for name in (unit.vname, unit.iname) if name]
        return [*names, "@TIME", "@INDEX"] if self.mode == "SAMP" else names

    def displayed(self) -> list[str]:
        page = self.lists["LIST"] if self.display == "LIST" else [axis.name for axis in self.axes.values()]
        return page + self.lists["DVAR"]

    def rename(self, old: str, new: str) -> None:
        """The display page follows a variable's new name, and forgets a deleted one."""
        if old and old not in self.names():
            for names in self.lists.values():
                names[:] = filter(None, (new if name == old else name for name in names))
            for axis in self.axes.values():
                axis.name = new if axis.name == old else axis.name

    def sources(self, interlock_closed: bool) -> tuple[dict[str, Source], int]:
        """Every unit's output at every point, and the points in one curve. Raises if the set-up is illegal."""
        self._check_channels()
        swept, per_curve = self._sweeps() if self.mode == "SWE" else ({}, self.sampling.points)
        count = len(swept["VAR1"]) if swept else per_curve
        sources = {unit.name: self._source(unit, swept, count) for unit in self.enabled() if not unit.is_monitor}
        if not sources:
            raise conflict("no source unit is defined")
        for name, source in sources.items():
            value, limit = np.abs(source.value).max(), source.limit.max()
            volts, amps = (value, limit) if source.mode == "V" else (limit, value)
            if name != "GNDU" and not self.units[name].envelope.allows(volts, amps):
                raise conflict(f"output and compliance of {name} exceed its range")
            if volts > 40 and not interlock_closed:
                raise conflict("the interlock must be closed above 40 V")
        return sources, per_curve

    def _check_channels(self) -> None:
        units, names = self.enabled(), self.names()
        if self.mode == "QSCV" or any(unit.mode.endswith("PUL") for unit in units) or self.sampling.mode != "LIN":
            raise conflict("pulses, logarithmic sampling and quasi-static C-V are not emulated")
        if len(set(names)) < len(names):
            raise conflict("variable names must be unique")
        for unit in units:
            if not unit.vname and not unit.iname:
                raise conflict(f"{unit.name} has no name")
            if unit.function != "CONS" and (unit.mode == "COMM" or self.mode == "SAMP"):
                raise conflict(f"{unit.name} must be CONS")
            if unit.function != "CONS" and unit is not self.holder(unit.function):
                raise conflict(f"{unit.function} is assigned to more than one unit")

    def _sweeps(self) -> tuple[dict[str, Array], int]:
        main, follower = self.holder("VAR1"), self.holder("VARD")
        second, following = self.variables["VAR2"], self.variables["VARD"]
        if main is None:
            raise conflict("no unit is VAR1")
        if follower and follower.forces != main.forces:
            raise conflict("VAR1 and VAR1' must have the same mode")
        if follower and math.isnan(following.ratio):
            raise conflict("the ratio of VAR1' is undefined")
        curve = _staircase(self.variables["VAR1"])
        steps = second.start + second.step * np.arange(second.points if self.holder("VAR2") else 1)
        if len(curve) * len(steps) > MOST_POINTS:
            raise ScpiError(7, "Data buffer full. Too many points.")
        first = np.tile(curve, len(steps))
        followed = first * following.ratio + following.offset
        return {"VAR1": first, "VAR2": np.repeat(steps, len(curve)), "VARD": followed}, len(curve)

    def _source(self, unit: Unit, swept: dict[str, Array], count: int) -> Source:
        if unit.mode == "COMM" or unit.name == "GNDU":
            return Source("V", np.zeros(count), np.full(count, 0.1 if unit.is_smu else _GROUND_UNIT_AMPS))
        if unit.function == "CONS":
            level = unit.levels[self.mode]
            value, limit = np.full(count, level.value), np.full(count, abs(level.compliance))
        else:
            variable = self.variables[unit.function]
            value, limit = swept[unit.function], np.full(count, abs(variable.compliance))
            if variable.power_on:
                limit = np.minimum(limit, variable.power / np.maximum(np.abs(value), 1e-30))
        if not unit.is_smu:
            limit = np.full(count, unit.envelope.most("I"))
        return Source(unit.forces, value, limit, RESISTORS[unit.resistor])

    def stops_at_compliance(self) -> bool:
        """Power compliance or a series resistor forces this, whatever was asked."""
        powered = any(variable.power_on and self.holder(name) for name, variable in self.variables.items())
        resistor = any(RESISTORS[unit.resistor] for unit in self.enabled())
        return self.mode == "SWE" and (self.stop_on != "OFF" or powered or resistor)


def _staircase(sweep: Variable) -> Array:
    """VAR1's values. The last one does not pass STOP; a downward sweep takes a step of either sign."""
    if sweep.spacing == "LIN":
        span, step = sweep.stop - sweep.start, abs(sweep.step)
        if step == 0 or sweep.step < 0 < span:
            raise conflict("the step of VAR1 does not lead from start to stop")
    elif sweep.start * sweep.stop > 0:
        span, step = math.log10(abs(sweep.stop)) - math.log10(abs(sweep.start)), 1 / int(sweep.spacing[1:])
    else:
        raise conflict("a logarithmic sweep needs non-zero ends of one sign")
    steps = abs(span) / step + 1e-3
    if not 1 <= steps < 1001:
        raise conflict("VAR1 must have 2 to 1001 points")
    way = math.copysign(1, span) * np.minimum(step * np.arange(int(steps) + 1), abs(span))
    values = np.round(sweep.start + way, 15) if sweep.spacing == "LIN" else sweep.start * 10**way
    return np.concatenate([values, values[::-1]]) if sweep.mode == "DOUB" else values
