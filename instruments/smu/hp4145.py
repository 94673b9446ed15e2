"""HP 4145A and 4145B semiconductor parameter analyzers: sweeps in system mode, single points in user mode."""

from __future__ import annotations

import contextlib
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from instruments.catalog import Model
from instruments.driver import WrongInstrument
from instruments.errors import BadReply, InstrumentError
from instruments.flags import Flag
from instruments.link import Link
from instruments.smu import hp4145_limits as limits
from instruments.smu import hp4145_syntax as syntax
from instruments.smu.base import Analyzer
from instruments.smu.hp4145_syntax import Reading
from instruments.smu.hp4155_limits import measured
from instruments.smu.hp4155_setup import reading_name
from instruments.smu.plan import Channel, SweepBlock, SweepPlan

_DATA_READY, _SYNTAX_ERROR, _ILLEGAL_PROGRAM, _BUSY, _SELF_TEST_FAILED, _EMERGENCY = 1, 2, 8, 16, 32, 128
_ERRORS = {_SYNTAX_ERROR: "a syntax error", _ILLEGAL_PROGRAM: "an illegal program"}
_EMERGENCIES = {2: "the fixture's lid is open", 8: "an SMU shut down", 32: "the power failed"}
_START, _STOP = "ME1", "ME4"
_POINTS_ON_A = 512
_COMMAND_SECONDS = 0.02
_SET_UP_SECONDS = 1.0
_CALIBRATION_SECONDS = 10.0


class Rejected(InstrumentError):
    """The status byte showed that a command was not obeyed."""


class HP4145(Analyzer):
    """Settings cannot be read back and there is no error queue, so every command is followed by a serial poll."""

    title = "HP 4145B"
    units = limits.UNITS
    most_points: ClassVar[int] = 1024

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._recognised = False
        self._events = 0
        self._forcing: dict[Channel, str] = {}

    @classmethod
    def check(cls, plan: SweepPlan) -> list[str]:
        cautions = super().check(plan) + limits.check_outputs(plan)
        if plan.pointwise:
            return cautions
        if reason := limits.obstacle(plan, cls.most_points):
            return [*cautions, f"The {cls.title} {reason}, so this runs point by point, which is slower."]
        return cautions + [limits.shared_compliance(plan, follower) for follower in limits.unprotected(plan)]

    @classmethod
    def estimate(cls, plan: SweepPlan) -> float:
        reading = limits.READING_SECONDS[plan.integration]
        seconds = _SET_UP_SECONDS + limits.curve_seconds(plan, reading)
        if plan.pointwise or limits.obstacle(plan, cls.most_points):
            commands = 1 + len(limits.followers(plan)) + len(measured(plan))
            seconds += plan.sweep.values().size * commands * _COMMAND_SECONDS
        return plan.curves * seconds

    def identify(self) -> str:
        """Uses the analyzer's own ID, never *IDN?. The device clear ends a sweep and drops the set-up."""
        self.link.clear()
        self.link.wait_until(lambda: not self.link.serial_poll() & _BUSY, self._patience, "its device clear", None)
        self.link.write("ID")
        if self.link.serial_poll() & (_SYNTAX_ERROR | _EMERGENCY) == _SYNTAX_ERROR:
            self._command("BC")  # an early model may not know ID, but it knows this
            identity = "HP4145 (no ID)"
        else:
            identity = self.link.read()
        if not re.fullmatch(r"(ID )?HP ?4145[ -~]*", identity):
            if self._recognised or not re.fullmatch(r"[ -~]{8,}", identity) or "\\x" in identity:
                raise self._bad_reply("ID", identity)
            raise WrongInstrument(
                f"The instrument at {self.link.config.address} is not an HP 4145: it answers {identity!r}."
            )
        self._recognised = True
        return identity

    def run(self, plan: SweepPlan, stop: threading.Event) -> Iterator[SweepBlock]:
        self.check(plan)
        with self._ending_off():
            is_b = "4145B" in self._reset()
            if stop.is_set():
                return
            if plan.pointwise or limits.obstacle(plan, self.most_points if is_b else _POINTS_ON_A):
                yield from self._run_points(plan, stop)
            else:
                yield from self._run_sweeps(plan, stop)

    def _start_holding(self, plan: SweepPlan) -> None:
        self._reset()
        self._command(syntax.INTEGRATION[plan.integration], "CA0")  # a calibration would interrupt the bias

    def _hold(self, plan: SweepPlan, channel: Channel, volts: float) -> None:
        self._force(channel, volts)

    def _read_held(self, plan: SweepPlan) -> dict[str, Reading]:
        return {channel.unit: self._spot(plan, channel) for channel in measured(plan)}

    @property
    def _patience(self) -> float:
        return self.link.config.timeout + _CALIBRATION_SECONDS

    def _force_off(self) -> None:
        self._reset()

    def _reset(self) -> str:
        """Switches everything off, and returns the identity. An analyzer that no longer answers may still listen."""
        with contextlib.suppress(InstrumentError):
            for channel in reversed(self._forcing):
                self.link.write(syntax.force(channel, 0.0))
        self._forcing = {}
        try:
            identity = self.identify()
            self._command(*syntax.ALL_OFF)
        except InstrumentError:
            if self._recognised:
                with contextlib.suppress(InstrumentError):
                    for line in syntax.ALL_OFF:
                        self.link.write(line)
            raise
        return identity

    def _poll(self, after: str, ignoring: int = 0) -> int:
        """A poll clears the bits that it reports, so `_events` keeps them."""
        status = self.link.serial_poll()
        if status & _EMERGENCY:
            causes = [text for bit, text in _EMERGENCIES.items() if status & bit] or ["no cause given"]
            raise InstrumentError(f"The {self.title} reported an emergency after {after!r}: {', '.join(causes)}.")
        if errors := [text for bit, text in _ERRORS.items() if status & bit & ~ignoring]:
            raise Rejected(f"The {self.title} reported {' and '.join(errors)} after {after!r}.")
        if status & _SELF_TEST_FAILED:
            raise InstrumentError(f"The {self.title} reports that its self-test failed.")
        self._events |= status
        return status

    def _command(self, *lines: str) -> None:
        for line in lines:
            self.link.write(line)
            self._await_idle(line)

    def _await_idle(self, line: str) -> None:
        spurious = _ILLEGAL_PROGRAM if line.startswith("DR") else 0
        self.link.wait_until(lambda: not self._poll(line, spurious) & _BUSY, self._patience, repr(line), None)

    def _run_sweeps(self, plan: SweepPlan, stop: threading.Event) -> Iterator[SweepBlock]:
        """One sweep per curve, so that each is shown and stored as soon as it exists."""
        points = plan.sweep.values().size
        expected = limits.curve_seconds(plan, limits.READING_SECONDS[plan.integration])
        allowed = 1.5 * limits.curve_seconds(plan, limits.slowest_reading(plan)) + self._patience

        def ready() -> bool:
            return bool((self._events | self._poll(_START)) & _DATA_READY)

        self._command(*syntax.set_up(plan))
        for curve in range(plan.curves):
            if not stop.is_set():
                self._command(*syntax.constants(plan, curve), "MD", "BC", "DR1")
            if stop.is_set():
                return
            self._events = 0
            self.link.write(_START)
            self._poll(_START)  # until the start is accepted, the data are the previous curve's
            try:
                if finished := self.link.wait_until(ready, allowed, "the sweep", stop, expected):
                    self._command("DR0")
                    columns = {channel: self._fetch(channel, points) for channel in measured(plan)}
                else:
                    columns = self._stop_and_fetch(plan)
            except Rejected:
                raise
            except InstrumentError:
                yield from _blocks(curve, 0, self._rescue(plan), limits.unprotected(plan))
                raise
            yield from _blocks(curve, 0, columns, limits.unprotected(plan), points * finished)

    def _fetch(self, channel: Channel, points: int, *, whole: bool = True) -> list[Reading]:
        query = f"DO '{reading_name(channel)}'"
        self.link.write(query)
        self._poll(query)
        reply = self.link.read()
        items = reply.removesuffix(",").split(",")
        readings = [reading for item in items if (reading := syntax.parse(item))]
        if len(readings) < len(items):
            raise self._bad_reply(query, reply)
        if len(readings) > points or (whole and len(readings) < points):
            hint = " Set the rear switch for the data delimiter to comma." if len(readings) == 1 else ""
            raise BadReply(f"The {self.title} answered {query!r} with {len(readings)} of {points} values.{hint}")
        return readings

    def _stop_and_fetch(self, plan: SweepPlan) -> dict[Channel, list[Reading]]:
        self._command(_STOP)
        try:
            return {c: self._fetch(c, plan.sweep.values().size, whole=False) for c in measured(plan)}
        except Rejected:  # no point had been measured
            return {}

    def _rescue(self, plan: SweepPlan) -> dict[Channel, list[Reading]]:
        """Reconnects to be rid of a late reply, because a device clear would drop the data."""
        with contextlib.suppress(InstrumentError):
            self.link.reconnect()
            self.link.serial_poll()
            return self._stop_and_fetch(plan)
        return {}

    def _run_points(self, plan: SweepPlan, stop: threading.Event) -> Iterator[SweepBlock]:
        self._command(syntax.INTEGRATION[plan.integration], "CA0")  # a calibration would interrupt the bias
        forced = {channel: plan.forced(channel) for channel in plan.channels}
        for curve in range(plan.curves):
            # From zero, no terminal floats while another is biased, and none keeps the end of the previous curve.
            for channel in reversed(plan.channels) if curve else plan.channels:
                self._force(channel, 0.0)
            for point in range(plan.sweep.values().size):
                for channel, values in forced.items():
                    if stop.is_set():
                        return
                    self._force(channel, values[curve, point])
                if stop.wait(plan.delay + (0 if point else plan.hold)):
                    return
                yield from _blocks(curve, point, {c: [self._spot(plan, c)] for c in measured(plan)}, points=1)

    def _force(self, channel: Channel, value: float) -> None:
        if (line := syntax.force(channel, value)) != self._forcing.get(channel):
            self._forcing[channel] = line
            self._command(line)

    def _spot(self, plan: SweepPlan, channel: Channel) -> Reading:
        query, mark = syntax.spot(channel)
        reply = self.link.query(query, self.link.config.timeout + limits.slowest_reading(plan))
        self._poll(query)
        if not (reading := syntax.parse(reply.removesuffix(","), mark)):
            raise self._bad_reply(query, reply)
        return reading

    def _bad_reply(self, query: str, reply: str) -> BadReply:
        return BadReply(f"The {self.title} answered {query!r} with a garbled reply: {reply[:60]!r}.")


class HP4145A(HP4145):
    """The same commands, with shorter sweeps."""

    title = "HP 4145A"
    most_points = _POINTS_ON_A


def _blocks(
    curve: int,
    first: int,
    columns: Mapping[Channel, list[Reading]],
    unprotected: Sequence[Channel] = (),
    points: int = 0,
) -> Iterator[SweepBlock]:
    """The points that every column has, if any; `points` of them when nothing is measured.

    An `unprotected` unit's readings beyond its own compliance are flagged as if it had been limited there.
    """
    count = min(map(len, columns.values()), default=points)
    flags = np.zeros(count, np.uint16)
    values = {}
    for channel, readings in columns.items():
        values[channel.unit] = np.array([value for value, _ in readings[:count]])
        flags |= np.array([flag for _, flag in readings[:count]], np.uint16)
        if channel in unprotected:
            flags[np.abs(values[channel.unit]) > channel.compliance] |= np.uint16(Flag.COMPLIANCE)
    flags[flags & Flag.COMPLIANCE != 0] &= ~np.uint16(Flag.OTHER_COMPLIANCE)
    if count:
        yield SweepBlock(curve, first, values, flags)


HP4145_ENTRY = Model.of("hp4145", HP4145, "instruments.emulators.hp4145:HP4145Emulator", needs_gpib=True)
HP4145A_ENTRY = Model.of("hp4145a", HP4145A, "instruments.emulators.hp4145:HP4145AEmulator", needs_gpib=True)
