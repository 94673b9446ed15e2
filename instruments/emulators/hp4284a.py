"""The HP 4284A precision LCR meter, and the Agilent/Keysight E4980A."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import ClassVar

import numpy as np

from instruments.emulators.bridge import FUNCTIONS, SOURCE_OHMS, Cables, Corrections, Spot, add_noise, express
from instruments.emulators.loads import AcLoad, Array
from instruments.emulators.scpi import (
    SWITCH,
    Choice,
    Command,
    Kind,
    Number,
    ScpiError,
    ScpiInstrument,
    block,
    expect,
    short_form,
)

# The settings, and the commands that change them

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
    """Return the 8610 test frequencies, each m/n kHz."""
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
class _Deviation:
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
    deviations: tuple[_Deviation, _Deviation] = field(default_factory=lambda: (_Deviation(), _Deviation()))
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

    def at(self, name: str, value: float | None) -> Settings:
        """Return the settings at one point of the list."""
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


def _declare_settings(scpi: ScpiInstrument, settings: Callable[[], Settings], option_001: bool) -> None:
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

    def deviation(index: int) -> _Deviation:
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


# The measurements

_NO_VALUE = 9.9e37
_NO_DATA, _GOOD, _UNBALANCED, _SOURCE_OVERLOADED, _LEVEL_FAILED = -1, 0, 1, 3, 4
_CORRECTED, _LIST_DONE, _MEASURED = 1, 8, 16
_CORRECTION_SECONDS = 90.0
_SPOT_SECONDS = 2.0

_Reading = tuple[float, float, int]


class HP4284AEmulator(ScpiInstrument):
    """`load` may be changed at any time; None is open probes. Corrections outlast *RST."""

    _IDENTITY = "HEWLETT-PACKARD,4284A,0,VIRTUAL01.20"
    _SETTINGS = Settings

    def __init__(
        self,
        load: AcLoad | None = None,
        time_scale: float = 0.0,
        seed: int = 0,
        option_001: bool = True,
        *,
        option_006: bool = True,
        cables: Cables | None = None,
    ) -> None:
        super().__init__(self._IDENTITY, time_scale, seed)
        self.cables = cables or Cables()
        self._load = load
        self._option_001, self._option_006 = option_001, option_006
        self._corrections = Corrections(self._SETTINGS.FREQUENCY.high, self._SETTINGS.SPOTS)
        self._steps: deque[tuple[float, Callable[[], None]]] = deque()
        self._reset()
        self._settings.continuous = True
        _declare_settings(self, lambda: self._settings, option_001)
        self._declare_model()
        self.query("*TRG", self._bus_trigger)
        self.query("FETCh[:IMPedance][:FORMatted]?", self._fetch)
        self.action("TRIGger[:IMMediate]", self._trigger)
        self.action("INITiate[:IMMediate]", lambda: setattr(self, "_armed", True))
        self.action("ABORt", self._abort)
        self._declare_corrections()

    def _declare_model(self) -> None:
        options = ("001" if self._option_001 else "0", "0", "006" if self._option_006 else "0", "0", "0")
        self.query("*OPT?", lambda: ",".join(options))

    def _trigger_delay(self) -> float:
        """Return the wait after a trigger, besides the delay before each point."""
        return 0.0

    @property
    def load(self) -> AcLoad | None:
        return self._load

    @load.setter
    def load(self, load: AcLoad | None) -> None:
        with self._lock:
            self._advance()  # Readings that are already due saw the old load.
            self._load = load

    def _reset(self) -> None:
        self._settings = self._SETTINGS()
        self._abort()

    def _abort(self) -> None:
        self._steps.clear()
        self._operation.condition = 0
        self._armed = False
        self._readings: list[_Reading] = []
        self._listed = False
        self._stepping: tuple[list[float], int] = ([], 0)

    def _catch_up(self) -> None:
        while self._steps and self._steps[0][0] <= time.monotonic():
            self._steps.popleft()[1]()

    def _busy_until(self) -> float | None:
        return self._steps[-1][0] if self._steps else None

    def _biased(self) -> bool:
        return self._settings.bias_on

    def _later(self, seconds: float, step: Callable[[], None]) -> None:
        start = self._begin_measuring(seconds)
        self._steps.append(((self._busy_until() or start) + self.time_scale * seconds, step))

    def _announce(self, events: int) -> None:
        """Show these bits as conditions now, and as events once everything scheduled is done."""

        def finish() -> None:
            self._operation.condition &= ~events
            self._operation.event |= events

        self._operation.condition |= events
        self._later(0, finish)

    def _trigger(self) -> None:
        if self._steps:
            raise ScpiError(-211, "a measurement is running")
        settings = self._settings
        listed = settings.page == "LIST"
        values: list[float | None] = [None]
        events = _MEASURED
        if listed:
            if not settings.list_values:
                raise ScpiError(-221, "the list is empty")
            first = self._stepping[1] if self._stepping[0] is settings.list_values else 0
            first, last = (first, first + 1) if settings.list_mode == "STEP" else (0, len(settings.list_values))
            values = [*settings.list_values[first:last]]
            self._stepping = (settings.list_values, last % len(settings.list_values))
            events |= _LIST_DONE if last == len(settings.list_values) else 0
        self._readings, self._listed, self._armed = [], listed, False
        self._later(self._trigger_delay(), lambda: None)
        for value in values:
            self._later(
                settings.at(settings.list_of, value).seconds, partial(self._take_reading, settings.list_of, value)
            )
        self._announce(events)

    def _bus_trigger(self) -> str | bytes:
        settings = self._settings
        if settings.trigger != "INT":
            if settings.trigger != "BUS" or not (settings.continuous or self._armed):
                raise ScpiError(-211)
            self._trigger()
        return self._fetch()

    def _fetch(self) -> str | bytes:
        if self._settings.trigger == "INT" and not self._steps:
            self._trigger()
        self._wait_until_idle()
        # The fourth field is the bin or the list's verdict; no limits can be set, so it is always 0.
        verdict = (0,) if self._listed or self._settings.comparator else ()
        rows = [(*reading, *verdict) for reading in self._readings or [(_NO_VALUE, _NO_VALUE, _NO_DATA)]]
        if self._settings.binary:
            return block(np.array(rows, dtype=">f8").tobytes())
        return ",".join(f"{value:+d}" if isinstance(value, int) else self.show(value) for row in rows for value in row)

    def _take_reading(self, listed: str, value: float | None) -> None:
        point = self._settings.at(listed, value)
        z, status = self._sense(point)
        if self._settings.auto_range:
            self._settings.range = point.range_for(abs(z))
        elif point.range > point.ranges()[0] and abs(z) < point.range / 2:
            status = _UNBALANCED
        try:
            gain = float(self.misread("LCR", np.ones(1))[0])
            a, b = express(point.function, self._corrections.apply(z, point.frequency) / gain, point.frequency)
            a, b = point.deviations[0].apply(a), point.deviations[1].apply(b)
        except ZeroDivisionError:
            status = _UNBALANCED
        self._readings.append((_NO_VALUE, _NO_VALUE, status) if status == _UNBALANCED else (a, b, status))

    def _sense(self, point: Settings) -> tuple[complex, int]:
        """Return the uncorrected impedance, and how the sources fared."""
        seen = partial(self.cables.impedance, self._load)
        bias = self.cables.device_bias(self._load, point.bias)
        small = seen(point.frequency, bias)
        share = abs(small / (small + SOURCE_OHMS))
        level, status = point.level, _GOOD
        if point.level_control:
            wanted = level / (share if point.level_by == "voltage" else abs(SOURCE_OHMS / (small + SOURCE_OHMS)))
            level, status = (wanted, _GOOD) if wanted <= point.limits("voltage").high else (level, _LEVEL_FAILED)
        if abs(point.bias - bias) / SOURCE_OHMS > 0.1:
            status = _SOURCE_OVERLOADED
        z = seen(point.frequency, bias, level * share)
        z *= self.cables.length_error(self._corrections.length, point.frequency)
        return add_noise(z, point.frequency, level, point.integration, self._rng), status

    def _declare_corrections(self) -> None:
        def owner() -> Corrections:
            return self._corrections

        for mnemonic, name in (("OPEN", "open_on"), ("SHORt", "short_on"), ("LOAD", "load_on")):
            self.setting(f"CORRection:{mnemonic}:STATe", SWITCH, owner, name)
        for mnemonic in ("OPEN", "SHORt"):
            self.action(f"CORRection:{mnemonic}[:EXECute]", partial(self._correct, short_form(mnemonic), None))
        self.setting("CORRection:LOAD:TYPE", Choice(*FUNCTIONS), owner, "load_function")
        self.setting("CORRection:LENGth", Number(0, 4, "M", 1), owner, "length", self._set_length)
        for number, spot in enumerate(self._corrections.spots, 1):
            self._declare_spot(f"CORRection:SPOT{number}", spot)

    def _declare_spot(self, header: str, spot: Spot) -> None:
        def set_standard(arguments: list[str]) -> None:
            a, b = (Number(-1e37, 1e37).parse(token) for token in expect(arguments, 2))
            spot.standard = (a, b)

        self.setting(f"{header}:STATe", SWITCH, lambda: spot, "on")
        self.setting(f"{header}:FREQuency", self._SETTINGS.FREQUENCY, lambda: spot, "frequency")
        self.command(f"{header}:LOAD:STANdard", set_standard)
        self.query(f"{header}:LOAD:STANdard?", lambda: ",".join(map(self.show, spot.standard)))
        for mnemonic in ("OPEN", "SHORt", "LOAD"):
            self.action(f"{header}:{mnemonic}[:EXECute]", partial(self._correct, short_form(mnemonic), spot))

    def _set_length(self, metres: int) -> None:
        if metres == 3:
            raise ScpiError(-222)
        if metres > 1 and not self._option_006:
            raise ScpiError(-241, "option 006 is not installed")
        self._corrections.length = metres

    def _correct(self, standard: str, spot: Spot | None) -> None:
        def read(frequency: float) -> complex:
            return self._sense(self._SETTINGS(frequency=frequency, aperture="LONG"))[0]

        def store() -> None:
            if spot:
                spot.readings[standard] = read(spot.frequency)
            else:
                self._corrections.sweeps[standard] = np.array([read(f) for f in self._corrections.frequencies.tolist()])

        self._later(_SPOT_SECONDS if spot else _CORRECTION_SECONDS, store)
        self._announce(_CORRECTED)


# The E4980A: the 4284A's commands with wider ranges, and a few settings of its own

# Milliseconds a reading at 20 Hz, 100 Hz, 1 kHz, 10 kHz, 100 kHz and 1 MHz.
_DECADES = (1.3, 2, 3, 4, 5, 6)
_MILLISECONDS = {
    "SHOR": (330, 100, 20, 7.7, 5.7, 5.6),
    "MED": (380, 180, 110, 92, 89, 88),
    "LONG": (480, 300, 240, 230, 220, 220),
}


class _FourDigits(Number):
    def parse(self, token: str) -> float:
        value = super().parse(token)
        return round(value, 3 - math.floor(math.log10(value)))


@dataclass
class E4980ASettings(Settings):
    """`delay` comes before each point of a list, and `trigger_delay` once after the trigger."""

    FREQUENCY: ClassVar[Number] = _FourDigits(20.0, 2e6, "HZ")
    LIST_POINTS = 201
    AVERAGES = 256
    DELAY = 999.0
    SPOTS = 201
    LEAST_LEVEL = 0.0

    trigger_delay: float = 0.0
    auto_polarity: bool = False
    dc_source: bool = False

    @property
    def integration(self) -> float:
        each = np.interp(math.log10(self.frequency), _DECADES, _MILLISECONDS[self.aperture])
        return float(each) / 1e3 * self.averages

    @property
    def seconds(self) -> float:
        return self.delay + self.integration


class E4980AEmulator(HP4284AEmulator):
    _IDENTITY = "Keysight Technologies,E4980A,0,VIRTUAL.A.02.20"
    _SETTINGS = E4980ASettings
    _settings: E4980ASettings

    def _declare_model(self) -> None:
        def settings() -> E4980ASettings:
            return self._settings

        def set_extra(name: str, on: bool) -> None:
            if not self._option_001:
                raise ScpiError(-241, "option 001 is not installed")
            setattr(self._settings, name, on)

        self._option_006 = True  # Long cables need no option.
        self.query("*OPT?", lambda: "001" if self._option_001 else "0")
        self.setting("TRIGger:TDEL", Number(0.0, 999.0, "S", 1e-4), settings, "trigger_delay")
        self.setting("OUTPut:HPOWer", SWITCH, settings, "high_power", lambda _: None)  # Accepted, with no effect.
        for pattern, name in (("BIAS:POLarity:AUTO", "auto_polarity"), ("SOURce:DCSource:STATe", "dc_source")):
            self.setting(pattern, SWITCH, settings, name, partial(set_extra, name))

    def _reset(self) -> None:
        super()._reset()
        self._settings.high_power = self._option_001

    def _permit(self, command: Command) -> None:
        if command.query and command.path[0] in ("VOLT", "VOLTAGE") and self._settings.level_by != "voltage":
            raise ScpiError(-230, "the signal is set as a current")

    def _biased(self) -> bool:
        return self._settings.bias_on or self._settings.dc_source

    def _trigger_delay(self) -> float:
        return self._settings.trigger_delay

    def _sense(self, point: Settings) -> tuple[complex, int]:
        """Automatic polarity finds the direction in which the device conducts, and turns the bias round if need be."""
        if self._settings.auto_polarity:
            forward, backward = (abs(self.cables.device_bias(self._load, volts)) for volts in (1.0, -1.0))
            if backward < forward - 1e-3:
                point = replace(point, bias_voltage=-point.bias_voltage, bias_current=-point.bias_current)
        return super()._sense(point)
