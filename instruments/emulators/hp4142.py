"""The HP 4142B modular DC source/monitor, and the E5270B and B1500A in the commands that they share with it.

Commands are obeyed in turn, so all but AB wait for a running measurement. On a bus, readings stay in the data buffer
until they are read, and a query's reply goes ahead of them. On a socket, they are sent as soon as they are complete.
"""

import inspect
import re
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from instruments.emulators.emulator import Emulator
from instruments.emulators.hp4142_data import Datum, Staircase, encode, measure, steady_sources
from instruments.emulators.hp4142_units import ERRORS, MAINFRAMES, FlexError, Unit, fit
from instruments.emulators.loads import DcLoad
from instruments.emulators.smu import LINE_PERIOD, held

_COMMAND = re.compile(r"(\*?[A-Z]+\??)\s*(.*)", re.DOTALL)
_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d{1,2})?\s*")
_LONGEST_MESSAGE = 256
_SAMPLE_SECONDS = 0.5e-3
_SETTLING_SECONDS = 2e-3


def _whole(value: float, low: int, high: int, error: int = 120) -> int:
    if not (value.is_integer() and low <= value <= high):
        raise FlexError(error)
    return int(value)


class HP4142Emulator(Emulator):
    """`load` may be changed between runs; None is open probes. `model` is 4142B, E5270B or B1500A.

    `modules` maps slots to module names, and `cables` maps channel numbers to the load's terminals.
    """

    terminator = b"\r\n"

    def __init__(
        self,
        load: DcLoad | None = None,
        time_scale: float = 0.0,
        seed: int = 0,
        *,
        model: str = "4142B",
        modules: Mapping[int, str] | None = None,
        cables: Mapping[int, str] | None = None,
    ) -> None:
        super().__init__(time_scale, seed)
        self.load = load
        self.interlock_closed = True
        self._frame = frame = MAINFRAMES[model]
        self._modules = dict(frame.modules if modules is None else modules)
        self._cables = cables
        self._errors: list[int] = []
        self._held: deque[bytes] = deque()
        self._on_bus = False
        self._reset()
        extras: dict[str, Callable[..., str | None]] = {"EMG?": self._error_text, "ERRX?": self._next_error}
        self._commands: dict[str, Callable[..., str | None]] = {
            "*IDN?": lambda: f"{frame.maker},{model},0,VIRTUAL",
            "*RST": self._reset,
            "*OPC?": lambda: "1",
            "*STB?": lambda: str(self._status_byte()),
            "*LRN?": self._learn,
            "UNT?": lambda: ";".join(f"{self._modules.get(slot + 1, 0)},0" for slot in range(frame.slots)),
            "ERR?": self._read_errors,
            "NUB?": lambda: str(sum(map(len, self._buffer))),
            "AB": self._abort,
            "BC": lambda: self._buffer.clear(),
            "CN": self._connect,
            "CL": self._disconnect,
            "DZ": self._zero,
            "IN": self._zero,
            "FMT": self._choose_format,
            "AV": self._average,
            "WT": self._time_sweep,
            "WM": self._end_sweep,
            "MM": self._choose_mode,
            "XE": self._trigger,
            **{name: extras[name] for name in frame.extras},
        }
        pairs: dict[str, Callable[..., None]] = {"D": self._force, "T": self._spot, "R": self._range}
        pairs |= {"W": self._sweep, "WS": self._follow}
        self._commands |= {name + each: partial(action, each) for name, action in pairs.items() for each in "VI"}
        self._signatures = {name: inspect.signature(action) for name, action in self._commands.items()}

    def held_voltages(self) -> dict[str, float]:
        """The steady voltage of each unit that is on, by its cable."""
        with self._lock:
            return held(self.load, steady_sources(self._units.values()))

    def write(self, message: bytes, gone: Callable[[], bool] = lambda: False) -> None:
        with self._lock:
            self._held.append(message)
            self._take_input(gone)

    def read(self, again: bool = False) -> bytes:
        with self._lock:
            self._take_input()
            if self._unread or self._held or self._faults.dead:
                return super().read(again)
            return self._next_data() or b""

    def serial_poll(self) -> int | None:
        with self._lock:
            self._take_input()
            return super().serial_poll()

    def device_clear(self) -> None:
        """Unlike most instruments, these return to their initial settings, with the outputs off."""
        with self._lock:
            super().device_clear()
            self._held.clear()
            if not self._faults.dead:
                self._reset()

    def exchange(self, message: bytes, gone: Callable[[], bool] = lambda: False) -> bytes:
        with self._lock:
            reply = super().exchange(message, gone)
            if not self._on_bus and self._end is not None and gone():
                self._abort()
            while not self._on_bus and not self._faults.dead and (data := self._next_data()) is not None:
                reply += data
            return reply

    def _take_input(self, gone: Callable[[], bool] = lambda: False) -> None:
        """Obeys the messages that a bus has delivered, as far as a running measurement allows."""
        self._advance()
        while self._held and (self._end is None or self._held[0].strip().upper() == b"AB"):
            self._on_bus = True
            try:
                self._unread = self.exchange(self._held.popleft(), gone) or self._unread
            finally:
                self._on_bus = False
            self._advance()

    def _next_data(self) -> bytes | None:
        if not self._buffer:
            return None
        data = encode(self._buffer.popleft(), self._format)
        body = data.removesuffix(b"\r\n")
        spoiled = self._faults.spoil(body)
        return b"" if spoiled is None else spoiled + data[len(body) :]

    def _obey(self, message: str) -> bytes | None:
        reply = None
        if len(message) >= _LONGEST_MESSAGE:
            self._errors.append(130)
            return None
        for command in filter(None, map(str.strip, message.split(";"))):
            if command.upper() != "AB":
                self._wait_until_idle()
            if not self._admit(command):
                self._errors.append(120)
                if "?" not in command:
                    continue
            try:
                reply = self._execute(command.upper()) or reply
            except FlexError as error:
                self._errors.append(error.code)
                break
            if command.upper() in ("AB", "*RST"):  # the rest of the message is lost
                break
        if not self._on_bus:
            self._wait_until_idle()
        return None if reply is None else reply.encode()

    def _execute(self, command: str) -> str | None:
        match = _COMMAND.fullmatch(command)
        if not match or match[1] not in self._commands:
            raise FlexError(100)
        fields = match[2].split(",") if match[2] else []
        if not all(map(_NUMBER.fullmatch, fields)):
            raise FlexError(102)
        try:
            self._signatures[match[1]].bind(*fields)
        except TypeError:
            raise FlexError(103) from None
        return self._commands[match[1]](*map(float, fields))

    def _reset(self) -> None:
        self._units = fit(self._modules, self._cables)
        self._buffer: deque[list[Datum]] = deque()
        self._coming: list[tuple[float, list[Datum]]] = []
        self._end: float | None = None
        self._sweeps: list[Staircase] = []
        self._meters: list[Unit] = []
        self._mode, self._format, self._with_source = 0, 1, False
        self._integration, self._hold, self._delay = _SAMPLE_SECONDS, 0.0, 0.0
        self._auto_abort = self._stay_at_stop = False

    def _unit(self, channel: float) -> Unit:
        number = _whole(channel, 1, 28, 121)
        if number not in self._units:
            raise FlexError(153)
        return self._units[number]

    def _meter(self, channel: float) -> Unit:
        if not (unit := self._unit(channel)).is_smu:
            raise FlexError(121)
        return unit

    def _chosen(self, channels: tuple[float, ...]) -> list[Unit]:
        return [*map(self._unit, channels)] or [*self._units.values()]

    def _connect(self, *channels: float) -> None:
        for unit in self._chosen(channels):
            unit.on = True
            unit.zero()

    def _disconnect(self, *channels: float) -> None:
        units = self._chosen(channels)
        if channels and any(unit.high_voltage for unit in units):
            raise FlexError(204)
        for unit in units:
            unit.on = False

    def _zero(self, *channels: float) -> None:
        units = self._chosen(channels)
        if channels and not all(unit.on for unit in units):
            raise FlexError(200)
        for unit in units:
            unit.zero()

    def _force(
        self, forces: str, channel: float, code: float, value: float, limit: float | None = None, polarity: float = 0.0
    ) -> None:
        unit = self._unit(channel)
        _whole(polarity, 0, 1)
        unit.limit = unit.admit(forces, _whole(code, 0, 20, 124), abs(value), limit, self.interlock_closed)
        unit.forces, unit.value = forces, value

    def _range(self, quantity: str, channel: float, code: float) -> None:
        unit = self._meter(channel)
        unit.ranges(quantity, _whole(code, -20, 20, 124))
        setattr(unit, "current_range" if quantity == "I" else "voltage_range", int(code))

    def _staircase(
        self, forces: str, channel: float, mode: int, code: float, ends: tuple[float, float], limit: float | None
    ) -> Staircase:
        unit = self._unit(channel)
        if mode % 2 == 0 and ends[0] * ends[1] <= 0:
            raise FlexError(120)
        limit = unit.admit(forces, _whole(code, 0, 20, 124), max(map(abs, ends)), limit, self.interlock_closed)
        return Staircase(unit, forces, *ends, limit, mode, 2)

    def _sweep(
        self,
        forces: str,
        channel: float,
        mode: float,
        code: float,
        start: float,
        stop: float,
        points: float,
        limit: float | None = None,
    ) -> None:
        sweep = self._staircase(forces, channel, _whole(mode, 1, 4), code, (start, stop), limit)
        self._sweeps = [replace(sweep, points=_whole(points, 2, 1001))]

    def _follow(
        self, forces: str, channel: float, code: float, start: float, stop: float, limit: float | None = None
    ) -> None:
        if not self._sweeps:
            raise FlexError(220)
        main = self._sweeps[0]
        if forces != main.forces:
            raise FlexError(224)
        if channel == main.unit.channel:
            raise FlexError(121)
        follower = self._staircase(forces, channel, main.mode, code, (start, stop), limit)
        self._sweeps = [main, replace(follower, points=main.points)]

    def _time_sweep(self, hold: float, delay: float) -> None:
        if not (0 <= hold <= 655.35 and 0 <= delay <= 65.535):
            raise FlexError(120)
        self._hold, self._delay = hold, delay

    def _end_sweep(self, abort: float, post: float = 1.0) -> None:
        self._auto_abort, self._stay_at_stop = _whole(abort, 1, 2) == 2, _whole(post, 1, 2) == 2

    def _average(self, number: float, mode: float = 0.0) -> None:
        _whole(mode, 0, 1)
        if not _whole(number, -100, 1023):
            raise FlexError(120)
        self._integration = number * _SAMPLE_SECONDS if number > 0 else -number * LINE_PERIOD

    def _choose_format(self, form: float, mode: float = 0.0) -> None:
        if form not in self._frame.formats:
            raise FlexError(120)
        self._format, self._with_source = int(form), bool(_whole(mode, 0, 1))
        self._buffer.clear()

    def _choose_mode(self, mode: float, first: float, *others: float) -> None:
        meters = [*map(self._meter, (first, *others))]
        self._mode, self._meters = _whole(mode, 1, 2), meters

    def _spot(self, quantity: str, channel: float, code: float = 0.0) -> None:
        self._start([], [(self._meter(channel), quantity, _whole(code, -20, 20, 124))])

    def _trigger(self) -> None:
        if not self._mode:
            raise FlexError(214)
        if self._mode == 2 and not self._sweeps:
            raise FlexError(220)
        sweeps = self._sweeps if self._mode == 2 else []
        swept = {sweep.unit.channel: sweep.forces for sweep in sweeps}
        meters = [
            (unit, "I", unit.current_range)
            if swept.get(unit.channel, unit.forces) == "V"
            else (unit, "V", unit.voltage_range)
            for unit in self._meters
        ]
        self._start(sweeps, meters)

    def _start(self, sweeps: list[Staircase], meters: list[tuple[Unit, str, int]]) -> None:
        if not all(unit.on for unit in [*(meter[0] for meter in meters), *(sweep.unit for sweep in sweeps)]):
            raise FlexError(200)
        rows = measure(self.load, self._units.values(), sweeps, meters, self._integration, self._rng, self.misread)
        aborted = False
        for index, value in enumerate(sweeps[0].values() if sweeps else ()):
            if aborted:
                rows[index] = [replace(datum, status="V") for datum in rows[index]]
            aborted |= self._auto_abort and any(datum.status != "N" for datum in rows[index])
            if self._with_source:
                rows[index].append(Datum("WE"[index == len(rows) - 1], sweeps[0].unit, sweeps[0].forces, value))
        capacity = self._frame.buffer if self._format in (1, 2, 5) else 4 * self._frame.buffer + 3
        if sum(map(len, [*rows, *self._buffer])) > capacity:
            raise FlexError(260)
        for sweep in sweeps:
            value = sweep.values()[-1] if self._stay_at_stop and not aborted else sweep.start
            sweep.unit.forces, sweep.unit.value, sweep.unit.limit = sweep.forces, float(value), sweep.limit
        hold, delay = (self._hold, self._delay) if sweeps else (0.0, 0.0)
        step = delay + _SETTLING_SECONDS + len(meters) * self._integration
        now = self._begin_measuring(hold + step * len(rows))
        self._coming = [(now + self.time_scale * (hold + step * n), row) for n, row in enumerate(rows, 1)]
        self._end = self._coming[-1][0]

    def _abort(self) -> None:
        """The readings taken so far stay in the buffer, and the outputs stay on."""
        if self._end is not None:
            for sweep in self._sweeps if self._mode == 2 else ():
                sweep.unit.value = sweep.start
            self._deliver()

    def _deliver(self) -> None:
        now = time.monotonic()
        if data := [datum for due, row in self._coming if due <= now for datum in row]:
            self._buffer.append(data)
        self._coming, self._end = [], None

    def _learn(self, kind: float) -> str:
        _whole(kind, 0, 0)
        on = [str(channel) for channel, unit in self._units.items() if unit.on]
        return "CN" + ",".join(on) if on else "CL"

    def _read_errors(self) -> str:
        codes, self._errors = self._errors, []
        return ",".join(map(str, [*codes, 0, 0, 0, 0][:4]))

    def _error_text(self, code: float) -> str:
        if code not in ERRORS:
            raise FlexError(120)
        return ERRORS[int(code)]

    def _next_error(self) -> str:
        code = self._errors.pop(0) if self._errors else 0
        return f'{code:+d},"{ERRORS.get(code, "No Error.")}"'

    def _advance(self) -> None:
        if self._end is not None and self._end <= time.monotonic():
            self._deliver()

    def _busy_until(self) -> float | None:
        return self._end

    def _biased(self) -> bool:
        """An output at 0 V counts: its switch is closed."""
        return any(unit.on for unit in self._units.values())

    def _status_byte(self) -> int:
        ready = bool(self._buffer or self._unread)
        return ready + 8 * (not self.interlock_closed) + 16 * (self._end is None) + 32 * bool(self._errors)

    def _reply_interrupted(self) -> None:
        """No error: a reply waits until it is read or replaced."""

    def _nothing_to_say(self) -> None:
        """No error: the read times out."""


E5270Emulator = partial(HP4142Emulator, model="E5270B")
B1500Emulator = partial(HP4142Emulator, model="B1500A")
