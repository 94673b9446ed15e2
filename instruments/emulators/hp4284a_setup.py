"""The settings of an HP 4284A, and the commands that change them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import ClassVar

import numpy as np

from instruments.emulators.bridge import FUNCTIONS, SOURCE_OHMS
from instruments.emulators.loads import Array
from instruments.emulators.scpi.instrument import ScpiInstrument
from instruments.emulators.scpi.syntax import ScpiError
from instruments.emulators.scpi.values import SWITCH, Choice, Kind, Number, expect

_READING_SECONDS = {"SHOR": 0.039, "MED": 0.19, "LONG": 0.83}
_RANGES = (1.0, 10.0, 100.0, 300.0, 1e3, 3e3, 1e4, 3e4, 1e5)
_PAGES = ("MEASurement", "BNUMber", "BCOunt", "LIST", "MSETup", "CSETup", "LTABle", "LSETup", "CATalog", "SYSTem")
_SOURCES = {
    "frequency": ("FREQuency", "[:CW]"),
    "voltage": ("VOLTage", "[:LEVel]"),
    "current": ("CURRent", "[:LEVel]"),
    "bias_voltage": ("BIAS:VOLTage", "[:LEVel]"),
    "bias_current": ("BIAS:CURRent", "[:LEVel]"),
}


@cache
def frequency_grid() -> Array:
    """The 8610 test frequencies, each m/n kHz."""
    # A band's top frequency, what its m are multiplied by, and its largest n.
    bands = ((5e3, 1, 3750), (1e4, 2, 29), (2e4, 4, 29), (2.5e5, 8, 29), (5e5, 16, 4), (1e6, 32, 4))
    grid, bottom = {20.0}, 20.0
    for top, times, most in bands:
        divisors = range(13 if top <= 2e4 else 2, most + 1)
        grid |= {f for m in (60e3, 62.5e3, 75e3) for n in divisors if bottom < (f := m * times / n) <= top}
        bottom = top
    return np.array(sorted(grid))


class _Frequency(Number):
    def parse(self, token: str) -> float:
        grid = frequency_grid()
        return float(grid[np.abs(grid - super().parse(token)).argmin()])


class _PlainBias(Number):
    def parse(self, token: str) -> float:
        value = super().parse(token)
        if value not in (0.0, 1.5, 2.0):
            raise ScpiError(-222)
        return value


@dataclass
class Deviation:
    """Turns one of the two readings into its distance from a reference."""

    mode: str = "OFF"
    reference: float = 0.0

    def apply(self, value: float) -> float:
        """Raises ZeroDivisionError for a percentage of nothing."""
        if self.mode == "OFF":
            return value
        return value - self.reference if self.mode == "ABS" else 100 * (value - self.reference) / self.reference


@dataclass
class Settings:
    """As after *RST. `level_by` and `bias_by` name the field that was set last."""

    FREQUENCY: ClassVar[Number] = _Frequency(20.0, 1e6, "HZ")
    LIST_POINTS: ClassVar[int] = 10
    AVERAGES: ClassVar[int] = 128
    DELAY: ClassVar[float] = 60.0
    SPOTS: ClassVar[int] = 3
    LEAST_LEVEL: ClassVar[float] = 5e-3

    function: str = "CPD"
    deviations: tuple[Deviation, Deviation] = field(default_factory=lambda: (Deviation(), Deviation()))
    frequency: float = 1e3
    voltage: float = 1.0
    current: float = 0.01
    level_by: str = "voltage"
    level_control: bool = False
    bias_voltage: float = 0.0
    bias_current: float = 0.0
    bias_by: str = "bias_voltage"
    bias_on: bool = False
    high_power: bool = False
    isolation: bool = False
    range: float = 1e5
    auto_range: bool = True
    aperture: str = "MED"
    averages: int = 1
    trigger: str = "INT"
    delay: float = 0.0
    continuous: bool = False
    page: str = "MEAS"
    comparator: bool = False
    monitor_voltage: bool = False
    monitor_current: bool = False
    binary: bool = False
    list_mode: str = "SEQ"
    list_of: str = "frequency"
    list_values: list[float] = field(default_factory=list)

    @property
    def level(self) -> float:
        """The oscillator's open-circuit voltage. A current is that into a short."""
        return self.voltage if self.level_by == "voltage" else self.current * SOURCE_OHMS

    @property
    def bias(self) -> float:
        volts = self.bias_voltage if self.bias_by == "bias_voltage" else self.bias_current * SOURCE_OHMS
        return volts if self.bias_on else 0.0

    @property
    def integration(self) -> float:
        return _READING_SECONDS[self.aperture] * self.averages

    @property
    def seconds(self) -> float:
        """One reading. Below 1 kHz the signal's period adds to it."""
        return self.delay + self.integration + 4 * self.averages * max(1 / self.frequency - 1e-3, 0)

    def assign(self, name: str, value: float) -> None:
        setattr(self, name, value)
        if name.startswith("bias"):
            self.bias_by = name
        elif name != "frequency":
            self.level_by = name

    def at(self, name: str, value: float | None) -> "Settings":
        """The settings at one point of the list."""
        point = replace(self)
        if value is not None:
            point.assign(name, value)
        return point

    def limits(self, name: str) -> Number:
        if name == "frequency":
            return self.FREQUENCY
        if name == "bias_voltage":
            return Number(-40.0, 40.0, "V") if self.high_power else _PlainBias(0.0, 2.0, "V")
        if name == "bias_current":
            return Number(-0.1, 0.1, "A") if self.high_power else Number(0.0, 0.0, "A")
        if name == "voltage":
            return Number(self.LEAST_LEVEL, 20.0 if self.high_power else 2.0, "V")
        return Number(50e-6, 0.2 if self.high_power else 0.02, "A")

    def ranges(self) -> tuple[float, ...]:
        return _RANGES if self.high_power else _RANGES[1:]

    def range_for(self, ohms: float) -> float:
        return max((scale for scale in self.ranges() if scale <= ohms), default=self.ranges()[0])


def declare_settings(scpi: ScpiInstrument, settings: Callable[[], Settings], option_001: bool) -> None:
    plain: tuple[tuple[str, Kind, str], ...] = (
        ("FUNCtion:IMPedance[:TYPE]", Choice(*FUNCTIONS), "function"),
        ("FUNCtion:IMPedance:RANGe:AUTO", SWITCH, "auto_range"),
        ("FUNCtion:SMONitor:VAC[:STATe]", SWITCH, "monitor_voltage"),
        ("FUNCtion:SMONitor:IAC[:STATe]", SWITCH, "monitor_current"),
        ("AMPLitude:ALC", SWITCH, "level_control"),
        ("OUTPut:DC:ISOLation", SWITCH, "isolation"),
        ("BIAS:STATe", SWITCH, "bias_on"),
        ("TRIGger:SOURce", Choice("INTernal", "EXTernal", "BUS", "HOLD"), "trigger"),
        ("TRIGger:DELay", Number(0.0, settings().DELAY, "S", 1e-3), "delay"),
        ("INITiate:CONTinuous", SWITCH, "continuous"),
        ("DISPlay:PAGE", Choice(*_PAGES), "page"),
        ("COMParator[:STATe]", SWITCH, "comparator"),
        ("LIST:MODE", Choice("SEQuence", "STEPped"), "list_mode"),
    )
    for pattern, kind, name in plain:
        scpi.setting(pattern, kind, settings, name)

    def deviation(index: int) -> Deviation:
        return settings().deviations[index]

    for index in (0, 1):
        header, owner = f"FUNCtion:DEV{index + 1}", partial(deviation, index)
        scpi.setting(f"{header}:MODE", Choice("ABSolute", "PERCent", "OFF"), owner, "mode")
        scpi.setting(f"{header}:REFerence[:VALue]", Number(-1e37, 1e37), owner, "reference")

    def limits(name: str) -> Number:
        return settings().limits(name)

    def assign(name: str, value: float) -> None:
        settings().assign(name, value)

    def set_list(name: str, arguments: list[str]) -> None:
        values = [limits(name).parse(token) for token in expect(arguments, 1, settings().LIST_POINTS)]
        settings().list_of, settings().list_values = name, values

    def show_list(name: str) -> str:
        if settings().list_of != name or not settings().list_values:
            raise ScpiError(-230, "the list holds no such values")
        return ",".join(map(scpi.show, settings().list_values))

    for name, (header, optional) in _SOURCES.items():
        scpi.setting(header + optional, partial(limits, name), settings, name, partial(assign, name))
        scpi.command(f"LIST:{header}", partial(set_list, name))
        scpi.query(f"LIST:{header}?", partial(show_list, name))

    def set_power(on: bool) -> None:
        if on and not option_001:
            raise ScpiError(-241, "option 001 is not installed")
        now = settings()
        if now.high_power and not on:  # Whatever needed the amplifier goes with it.
            now.bias_voltage = now.bias_current = 0.0
            now.voltage, now.current, now.range = min(now.voltage, 2.0), min(now.current, 0.02), max(now.range, 10.0)
            if now.list_of != "frequency":
                now.list_values = []
        now.high_power = on

    def set_range(ohms: float) -> None:
        settings().range, settings().auto_range = settings().range_for(ohms), False

    def set_aperture(arguments: list[str]) -> None:
        time, *count = expect(arguments, 1, 2)
        aperture = Choice("SHORt", "MEDium", "LONG").parse(time)
        if count:
            settings().averages = int(Number(1, settings().AVERAGES, step=1).parse(count[0]))
        settings().aperture = aperture

    def set_format(arguments: list[str]) -> None:
        kind, *length = expect(arguments, 1, 2)
        if length:
            Number(64, 64).parse(length[0])
        settings().binary = Choice("ASCii", "REAL").parse(kind) == "REAL"

    scpi.setting("OUTPut:HPOWer", SWITCH, settings, "high_power", set_power)
    scpi.setting("FUNCtion:IMPedance:RANGe", Number(0.0, 1e8, "OHM"), settings, "range", set_range)
    scpi.command("APERture", set_aperture)
    scpi.query("APERture?", lambda: f"{settings().aperture},{settings().averages}")
    scpi.command("FORMat[:DATA]", set_format)
    scpi.query("FORMat[:DATA]?", lambda: "REAL,64" if settings().binary else "ASC")
