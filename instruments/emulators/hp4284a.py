"""The HP 4284A precision LCR meter."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from instruments.emulators.bridge import FUNCTIONS, SOURCE_OHMS, Cables, Corrections, Spot, add_noise, express
from instruments.emulators.hp4284a_setup import Settings, declare_settings
from instruments.emulators.loads import AcLoad
from instruments.emulators.scpi.instrument import ScpiInstrument
from instruments.emulators.scpi.syntax import ScpiError, short_form
from instruments.emulators.scpi.values import SWITCH, Choice, Number, block, expect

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
        declare_settings(self, lambda: self._settings, option_001)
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
        """The wait after a trigger, besides the delay before each point."""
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
        """The uncorrected impedance, and how the sources fared."""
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
