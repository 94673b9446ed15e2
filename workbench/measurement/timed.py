"""Readings of a steady bias against time: sampling by a timetable, and the spot that is watched and nudged."""

from __future__ import annotations

import math
import threading
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from instruments.errors import InstrumentError, OutOfRange
from instruments.timing import Clock, Timetable
from workbench.data import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.measurement.bench import Instrument
from workbench.measurement.device import Device
from workbench.measurement.holding import Columns, Holder, SteadyDc, SteadyImpedance
from workbench.measurement.safety import MAX_POINTS, check_size
from workbench.measurement.terminals import COMMON, TERMINALS, spoken

# These are in seconds.
_UNSEEN = 30.0  # An analyzer hands over its readings only at the end, so a longer run goes by the computer's clock.
_FINEST = 0.05  # The computer cannot keep a shorter interval.
_BLOCK = (0.1, 1.0)  # The shortest and the longest time that one block covers.
_LONGEST = 365 * 86400.0


@dataclass(frozen=True)
class SamplingProgram:
    """The readings of the `timetable` begin `hold` seconds after the bias has gone on."""

    steady: SteadyDc | SteadyImpedance
    timetable: Timetable
    hold: float = 0.0
    timed_by: Literal["automatic", "instrument", "computer"] = "automatic"
    cautions: tuple[str, ...] = ()
    clock: Clock = field(default_factory=Clock)

    @property
    def roles(self) -> tuple[str, ...]:
        return (self.steady.role,)

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> SamplingTask:
        return SamplingTask(self, self.steady.holder(device, instruments[0], wiring))


class SamplingTask:
    """The constructor raises UserError or OutOfRange if the program exceeds a limit."""

    def __init__(self, program: SamplingProgram, holder: Holder) -> None:
        self._program, self._holder, timetable = program, holder, program.timetable
        check_size(timetable.points, "points")
        if timetable.per_decade and timetable.points > 12 * timetable.per_decade:
            raise SettingError("points", "would cover more than 11 decades of time")
        times = program.hold + timetable.times()
        if times[-1] > _LONGEST:
            raise SettingError("points", "would keep the bias on for more than a year")
        cautions = self._own_clock(times[-1])
        self.own_clock = cautions is not None
        cautions = _check_start(holder) if cautions is None else cautions
        if timetable.points > 1 and holder.reading_seconds > timetable.interval and not self.own_clock:
            cautions.append(
                f"A reading may take {format_quantity(holder.reading_seconds, 's', 2)}, so points can lie further "
                "apart than the interval. Each is stored with its true time."
            )
        self.cautions = tuple(dict.fromkeys([*program.cautions, *program.steady.cautions, *cautions]))
        self.preview = holder.points(np.round(times, 9), holder.levels, {})
        self.seconds = max(float(times[-1]), 0.0 if self.own_clock else timetable.points * holder.reading_seconds) + 0.1
        self.wiring = holder.wiring

    def _own_clock(self, seconds: float) -> list[str] | None:
        """Return the cautions if the instrument is to time the readings, and None if the computer is."""
        program = self._program
        unseen = seconds > _UNSEEN and program.timetable.interval >= _FINEST
        if program.timed_by == "computer" or (program.timed_by == "automatic" and unseen):
            return None
        try:
            return self._holder.check_own_clock(program.timetable, program.hold)
        except OutOfRange as error:
            if program.timed_by == "instrument":
                raise SettingError("clock", str(error)) from None
            return None

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        program, clock = self._program, {"CLOCK": "instrument" if self.own_clock else "computer"}
        if self.own_clock:
            blocks = self._holder.sample(drivers[0], program.timetable, program.hold, stop)
        else:
            blocks = self._by_computer(drivers[0], stop)
        with closing(blocks):
            yield from (block.with_meta(clock) for block in blocks)

    def _by_computer(self, driver: Any, stop: threading.Event) -> Generator[Dataset, None, None]:
        """Readings are handed on in blocks that grow with the run, so that an hour of them stays light."""
        clock, due = self._program.clock, self.preview["time"].tolist()
        taken: list[tuple[float, Columns, int]] = []

        def block() -> Generator[Dataset, None, None]:
            if taken:
                times, readings, flags = zip(*taken, strict=True)
                taken.clear()
                columns = {name: np.array([each[name] for each in readings]) for name in readings[0]}
                yield self._holder.points(np.round(times, 6), self._holder.levels, columns, flags)

        try:
            with self._holder.holding(driver) as probe:
                start = clock.now()
                for moment in due:
                    if taken and moment - taken[0][0] >= min(max(moment / 100, _BLOCK[0]), _BLOCK[1]):
                        yield from block()
                    if not clock.wait_until(start + moment, stop):
                        break
                    taken.append((clock.now() - start, *probe.read()))
                    if taken[-1][0] - taken[0][0] >= _BLOCK[1]:  # the readings have fallen behind their timetable
                        yield from block()
        except InstrumentError:
            yield from block()
            raise
        yield from block()


def _check_start(holder: Holder) -> list[str]:
    terminal, value = list(holder.levels.items())[-1]
    return holder.check(holder.levels, terminal, value)


@dataclass(frozen=True)
class SpotProgram:
    """A reading every `interval` seconds, until `timeout` seconds have passed without a nudge. With None, only one."""

    steady: SteadyDc | SteadyImpedance
    interval: float
    timeout: float | None
    hold: float = 0.0

    @property
    def roles(self) -> tuple[str, ...]:
        return (self.steady.role,)

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> SpotTask:
        return SpotTask(self, self.steady.holder(device, instruments[0], wiring))


class SpotTask:
    """Holds a bias, and yields each reading as a block. Any thread may `nudge` it while it runs.

    `levels` is what each terminal is given, and `symbols` says whether that is in V or A.
    """

    def __init__(self, program: SpotProgram, holder: Holder) -> None:
        self._program, self._holder = program, holder
        self.cautions = tuple(dict.fromkeys([*program.steady.cautions, *_check_start(holder)]))
        self.preview = holder.points(np.zeros(1), holder.levels, {})
        self.seconds = program.hold + (program.timeout or holder.reading_seconds)
        self.wiring, self.symbols, self.levels = holder.wiring, holder.symbols, dict(holder.levels)
        self._clock, self._lock = Clock(), threading.Lock()
        self._moves: list[tuple[str, float]] = []
        self._deadline: float | None = None

    @property
    def seconds_left(self) -> float:
        """The time until the bias is switched off, unless it is nudged."""
        return max((self._deadline or 0.0) - self._clock.now(), 0.0)

    def nudge(self, terminal: str, value: float) -> None:
        """Give a terminal another value, and start the time-out afresh. A value beyond a limit raises UserError."""
        with self._lock:
            if self._deadline is None:
                raise UserError("The bias is off, so there is nothing to nudge.")
            if terminal not in self.levels:
                known = ", ".join(map(spoken, self.levels))
                raise UserError(f"“{terminal}” is not one of the terminals that are biased: {known}.")
            value = float(f"{value:.10g}") + 0.0
            try:
                self._holder.check(self.levels, terminal, value)
            except (OutOfRange, SettingError) as error:
                raise UserError(getattr(error, "reason", str(error))) from None
            self.levels[terminal] = value
            self._moves.append((terminal, value))
            self._deadline = self._clock.now() + (self._program.timeout or 0.0)

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        program, clock = self._program, self._clock
        applied, self.levels, self._moves = dict(self._holder.levels), dict(self._holder.levels), []
        try:
            with self._holder.holding(drivers[0]) as probe:
                start = clock.now()
                due = start + program.hold
                self._deadline = due + (program.timeout or 0.0)
                for _ in range(MAX_POINTS):
                    if not clock.wait_until(due, stop):
                        return
                    with self._lock:
                        moves, self._moves = self._moves, []
                    for terminal, value in moves:  # in the order in which they were checked
                        probe.move(terminal, value)
                        applied[terminal] = value
                    now, (readings, flags) = clock.now(), probe.read()
                    columns = {name: np.full(1, value) for name, value in readings.items()}
                    yield self._holder.points(np.full(1, round(now - start, 6)), applied, columns, [flags])
                    if (due := max(now + program.interval, clock.now())) > self._deadline:
                        return
        finally:
            with self._lock:
                self._deadline = None


class Readout(NamedTuple):
    """One number of a spot, such as the drain's "I"."""

    terminal: str
    symbol: str
    value: float
    unit: str


def readouts(data: Dataset, terminals: Sequence[str]) -> list[Readout]:
    """Return a spot's last reading: V, I and R of each terminal, or else what the LCR meter read.

    A resistance is taken against the source, the emitter or the cathode.
    """
    last = {name: float(values[-1]) for name, values in data.columns.items()}
    if "freq" in data:
        read = [name for name in data.columns if name not in ("time", "freq")]
        return [Readout(terminals[0], name.capitalize(), last[name], data.units[name]) for name in read]
    common = next((each for each in COMMON if each in terminals), "")
    found = []
    for terminal in reversed(terminals):
        volts, amps = (last.get(name, math.nan) for name in TERMINALS[terminal])
        found += [Readout(terminal, "V", volts, "V"), Readout(terminal, "I", amps, "A")]
        across = volts - last.get(TERMINALS[common][0], 0.0) if common else volts
        found.append(Readout(terminal, "R", abs(across / amps) if across and amps else math.nan, "Ω"))
    return found
