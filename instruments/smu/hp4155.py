"""HP/Agilent 4155 and 4156 (A, B, C) semiconductor parameter analyzers, in SCPI."""

from __future__ import annotations

import contextlib
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from instruments.catalog import Model
from instruments.errors import BadReply, InstrumentError, OutOfRange
from instruments.flags import Flag
from instruments.link import Link
from instruments.scpi import MISSING, CommandError, ScpiDriver
from instruments.smu import hp4155_flex as flex
from instruments.smu import hp4155_limits as limits
from instruments.smu import hp4155_setup as setup
from instruments.smu.base import Analyzer, check_plan, describe
from instruments.smu.hp4155_pieces import BUFFER_VALUES, Piece, follows_natively, split
from instruments.smu.plan import Channel, SweepBlock, SweepPlan, Values

_START = ":PAGE:SCON:SING"
_STOP = ":PAGE:SCON:STOP"
_STATE = ":PAGE:SCON:STAT?"
_DATUM = re.compile(r"[+-]?\d\.\d+E[+-]\d{3}")
_NEVER_MEASURED = 9.91e307
_STATUS_BITS = {
    1 | 2: Flag.FAULT,
    4: Flag.NOT_MEASURED,
    16: Flag.OVERFLOW,
    32: Flag.OSCILLATION,
    64: Flag.OTHER_COMPLIANCE,
    128: Flag.COMPLIANCE,
}
_PIECE_SECONDS = 0.1
_RESET_SECONDS = 1.0
_PROMPT_SECONDS = 2.0


class _StartRefused(CommandError):
    """The analyzer answered the start of a sweep with an error, and was never seen to measure."""


@dataclass(frozen=True)
class _Readings:
    """A piece's points up to the last one measured, curve after curve."""

    values: dict[str, Values]
    flags: NDArray[np.uint16]

    def repeats(self, other: _Readings | None) -> bool:
        return other is not None and all(
            np.array_equal(values, other.values[unit], equal_nan=True) for unit, values in self.values.items()
        )

    def blocks(self, piece: Piece) -> Iterator[SweepBlock]:
        for index, start in enumerate(range(0, self.flags.size, piece.swept_points)):
            part = slice(start, start + piece.points)
            values = {unit: values[part] for unit, values in self.values.items()}
            yield SweepBlock(piece.curve + index, piece.first, values, self.flags[part])


class HP4155(ScpiDriver, Analyzer):
    """`var2` True steps with VAR2 wherever it can, False never, and None where curves are very short.

    `buffer_values` is the most readings taken in one sweep of the instrument; a larger plan is split.
    """

    title = "HP 4155"
    models = r"(HP ?)?415[56][A-C]?"
    units = limits.units("SMU1", "SMU2", "SMU3", "SMU4", "VSU1", "VSU2", *limits.EXPANDER_UNITS)
    # :PAGE leaves FLEX mode. The reset leaves 4145 syntax and ends standby, in which an idle unit keeps its bias.
    _off_commands = (":PAGE", _STOP, "*RST")

    def __init__(self, link: Link, *, var2: bool | None = None, buffer_values: int = BUFFER_VALUES) -> None:
        super().__init__(link)
        self._var2 = var2
        self._buffer_values = buffer_values
        self._definitions: list[str] = []
        self._outputs: dict[str, str] = {}
        self._began = self._in_flex = False

    @classmethod
    def check(cls, plan: SweepPlan) -> list[str]:
        cautions = cls._check_points(plan)
        if not follows_natively(plan):
            cautions.append(
                "VAR1' cannot do this following, so the sweep runs point by point, with all outputs at 0 V in between."
            )
        elif (count := sum(piece.curve == 0 for piece in split(plan))) > 1:
            cautions.append(f"Each curve runs as {count} separate sweeps, with all outputs at 0 V in between.")
        return cautions

    @classmethod
    def estimate(cls, plan: SweepPlan) -> float:
        return sum(_PIECE_SECONDS + p.curves * limits.curve_seconds(plan, p.swept_points) for p in split(plan))

    def run(self, plan: SweepPlan, stop: threading.Event) -> Iterator[SweepBlock]:
        self.check(plan)
        with self._ending_off():
            self._force_off()
            self._command(":FORM:DATA ASC", ":PAGE:CHAN:MODE SWE")
            previous = None
            for piece in split(plan, self._var2, self._buffer_values):
                if not stop.is_set():
                    self._set_up(plan, piece)
                if stop.is_set():
                    return
                try:
                    finished = self._sweep(plan, piece, stop)
                    readings = self._fetch(plan, piece, finished)
                except _StartRefused:
                    # There is nothing to rescue, and asking an empty buffer for data gets no answer.
                    raise
                except InstrumentError:
                    # The buffer still holds the previous piece if this one never started.
                    if (rescued := self._rescue(plan, piece)) and not rescued.repeats(previous):
                        yield from rescued.blocks(piece)
                    raise
                yield from readings.blocks(piece)
                if finished and readings.flags.size < piece.curves * piece.swept_points:
                    raise InstrumentError(
                        f"The {self.title} ended the sweep after {readings.flags.size} of "
                        f"{piece.curves * piece.swept_points} points. Was it stopped at the front panel?"
                    )
                previous = readings

    @classmethod
    def _check_points(cls, plan: SweepPlan) -> list[str]:
        check_plan(plan, cls.units)
        expanded = (channel for channel in plan.channels if channel.unit in limits.EXPANDER_UNITS)
        return [f"{describe(channel)} needs the 41501 expander." for channel in expanded] + limits.check_steps(plan)

    def _start_holding(self, plan: SweepPlan) -> None:
        self._force_off()
        try:
            self._command("US")
        except CommandError as error:
            raise OutOfRange(f"Holding a bias needs FLEX mode, which the 4155A and 4156A lack. {error}") from None
        self._in_flex = True
        self._command(*flex.set_up(plan))

    def _hold(self, plan: SweepPlan, channel: Channel, volts: float) -> None:
        self._command(flex.force(plan, channel, volts))

    def _read_held(self, plan: SweepPlan) -> dict[str, tuple[float, Flag]]:
        readings = {}
        for channel in limits.measured(plan):
            query = flex.spot(channel)
            reply = self.link.query(query, self.link.config.timeout + 25 * limits.READING_SECONDS[plan.integration])
            if (reading := flex.parse(reply, channel)) is None:
                raise self._bad_reply(query, reply)
            self._check_errors(query)
            readings[channel.unit] = reading
        return readings

    def _force_off(self) -> None:
        if self._in_flex:
            with contextlib.suppress(InstrumentError):
                self.link.write("CL")
            self._in_flex = False
        self._definitions = []
        self._send_off()
        self._await_idle()

    def _finish(self) -> None:
        if not self._is_idle():
            self._force_off()

    def _is_idle(self) -> bool:
        state = self.link.query(_STATE)
        if not re.fullmatch(r"IDLE|MEAS\w*|STR\w*|STAN\w*|STBY", state):
            raise self._bad_reply(_STATE, state)
        return state == "IDLE"

    def _await_idle(self) -> None:
        self.link.wait_until(self._is_idle, self.link.config.timeout + _RESET_SECONDS, "stopping", None)

    def _set_up(self, plan: SweepPlan, piece: Piece) -> None:
        """Sends what differs from the previous piece."""
        definitions = [setup.definition(channel, piece) for channel in plan.channels]
        if definitions != self._definitions:
            self._command(":PAGE:CHAN:ALL:DIS")
            for channel, line in zip(plan.channels, definitions, strict=True):
                self._define(channel, line)
            self._command(*setup.conditions(plan))
            self._definitions, self._outputs = definitions, {}
        outputs = setup.outputs(plan, piece)
        changed = {header: value for header, value in outputs.items() if self._outputs.get(header) != value}
        self._command(*(f"{header} {value}" for header, value in changed.items()))
        self._outputs = outputs
        if any(":VAR1:" in header for header in changed):
            self._confirm_sweep(plan, piece)

    def _define(self, channel: Channel, line: str) -> None:
        try:
            self._command(line)
        except CommandError as error:
            if channel.unit in limits.EXPANDER_UNITS:
                raise OutOfRange(f"{describe(channel)} is missing: it is part of the 41501 expander. {error}") from None
            raise

    def _confirm_sweep(self, plan: SweepPlan, piece: Piece) -> None:
        """The analyzer derives the point count from its own rounded settings, so see where they lead beforehand."""
        start, stop = (self._setting(f":PAGE:MEAS:VAR1:{key}?") for key in ("STAR", "STOP"))
        end = stop
        if piece.spacing == "LIN":
            steps = round((piece.stop - piece.start) / piece.step)
            end = start + steps * np.copysign(self._setting(":PAGE:MEAS:VAR1:STEP?"), piece.step)
        swept = setup.read_back(plan)[0]
        tolerance = limits.resolution(swept, max(abs(piece.start), abs(piece.stop))) * 0.51
        if max(abs(start - piece.start), abs(stop - piece.stop), abs(end - piece.stop)) > tolerance:
            raise OutOfRange(
                f"The {self.title} would sweep {describe(swept)} from {start:g} to {end:g} instead of "
                f"{piece.start:g} to {piece.stop:g}. Choose a step that is a multiple of its resolution."
            )

    def _sweep(self, plan: SweepPlan, piece: Piece, stop: threading.Event) -> bool:
        """Returns False if it was stopped. Polls, because STOP cannot overtake *OPC? or *WAI."""
        # Ranging and the lowest current ranges take many times the nominal integration time.
        slowest = 0.05 + 25 * limits.READING_SECONDS[plan.integration]
        readings = piece.swept_points * len(limits.measured(plan))
        expected = piece.curves * limits.curve_seconds(plan, piece.swept_points)
        allowed = 1.5 * expected + piece.curves * readings * slowest + self.link.config.timeout
        self._began = False
        self.link.write(_START)
        idle = self._is_idle()
        if idle:
            try:
                self._check_errors(_START)
            except CommandError as error:
                refused = _StartRefused(str(error))
                refused.codes = error.codes
                raise refused from None
        self._began = True
        if idle:
            return True
        finished = self.link.wait_until(self._is_idle, allowed, "the sweep", stop, expected)
        if not finished:
            self.link.write(_STOP)
            self._await_idle()
        self._check_errors(_START)
        return finished

    def _rescue(self, plan: SweepPlan, piece: Piece) -> _Readings | None:
        with contextlib.suppress(InstrumentError):
            self.link.clear()
            self.link.write(_STOP)
            self.identify()
            self._forget_errors()
            self._await_idle()
            if self._began or self._buffer_answers(plan):
                return self._fetch(plan, piece, finished=False)
        return None

    def _buffer_answers(self, plan: SweepPlan) -> bool:
        """If no sweep began the buffer is empty, and a query for its data gets no answer."""
        for channel in limits.measured(plan)[:1]:
            self.link.write(f":DATA:STAT? '{setup.reading_name(channel)}'")
            return self.link.read_if_ready(min(self.link.config.timeout, _PROMPT_SECONDS)) is not None
        return False

    def _fetch(self, plan: SweepPlan, piece: Piece, finished: bool) -> _Readings:
        total = piece.curves * piece.swept_points
        if not finished and not self._has_data():
            return _Readings({}, np.zeros(0, np.uint16))
        values: dict[str, Values] = {}
        flags = np.zeros(total, np.uint16)
        taken = np.zeros(total, bool)
        for channel in limits.measured(plan):
            name = setup.reading_name(channel)
            data = self._data(name, total, finished)
            status = np.zeros(total, int)
            reported = self._numbers(f":DATA:STAT? '{name}'", data.size)
            status[: data.size] = reported
            column = np.concatenate([data, np.full(total - data.size, _NEVER_MEASURED)])
            missing = np.abs(column) >= MISSING
            status[missing & (np.abs(column) < _NEVER_MEASURED)] |= 16
            overflow = status & 16 != 0
            for bits, flag in _STATUS_BITS.items():
                flags[status & bits != 0] |= np.uint16(flag)
            flags[missing & ~overflow] |= np.uint16(Flag.NOT_MEASURED)
            taken |= ~missing | overflow
            values[channel.unit] = np.where(missing | overflow, np.nan, column)
        # To the other units, the one in compliance is "another unit".
        flags[flags & Flag.COMPLIANCE != 0] &= ~np.uint16(Flag.OTHER_COMPLIANCE)
        if not values:
            taken[:] = finished
        count = int(np.flatnonzero(taken)[-1]) + 1 if taken.any() else 0
        if count:
            limited = flags & (Flag.COMPLIANCE | Flag.OTHER_COMPLIANCE) != 0
            for channel in setup.read_back(plan):
                self._confirm_source(plan, piece, channel, taken & ~limited, finished)
        return _Readings({unit: column[:count] for unit, column in values.items()}, flags[:count])

    def _has_data(self) -> bool:
        names = self.link.query(":DATA:CAT?")
        if not re.fullmatch(r"""[\w@,"' ]*""", names):
            raise self._bad_reply(":DATA:CAT?", names)
        return bool(names.strip("\"' "))

    def _data(self, name: str, total: int, finished: bool) -> Values:
        data = self._numbers(f":DATA? '{name}'", total if finished else None, _DATUM)
        if data.size > total:
            raise BadReply(f"The {self.title} sent {data.size} values of {name} for a sweep of {total} points.")
        return data

    def _confirm_source(
        self, plan: SweepPlan, piece: Piece, channel: Channel, where: NDArray[np.bool_], finished: bool
    ) -> None:
        """Readings are stored against the planned values, so the analyzer must have forced those."""
        constant = piece.function(channel) == "CONS"
        data = self._data(setup.source_name(channel), where.size, finished and not constant)
        planned = piece.forced(plan, channel).ravel()
        if constant and data.size == 1:
            data = np.repeat(data, planned.size)
        indices = np.flatnonzero(where[: planned.size])
        if indices.size and indices[-1] >= data.size:
            raise BadReply(f"The {self.title} sent too few source values of {describe(channel)}.")
        tolerance = limits.resolution(channel, float(np.abs(planned).max()))
        if piece.spacing != "LIN" and piece.function(channel) == "VAR1":
            tolerance = np.array([limits.resolution(channel, abs(value)) for value in planned[indices]])  # type: ignore[assignment]
        if (wrong := indices[np.abs(data[indices] - planned[indices]) > tolerance]).size:
            raise BadReply(
                f"The {self.title} reports {data[wrong[0]]:g} on {describe(channel)} where the plan has "
                f"{planned[wrong[0]]:g}, so the readings of this sweep were not kept."
            )


class HP4156(HP4155):
    """The same commands; its SMUs have two lower current ranges."""

    title = "HP 4156"
    units = limits.units(*HP4155.units, smu=replace(limits.SMU, least_amps=1e-13))


HP4155_ENTRY = Model.of("hp4155", HP4155, "instruments.emulators.hp4155:HP4155Emulator")
HP4156_ENTRY = Model.of("hp4156", HP4156, "instruments.emulators.hp4155:HP4156Emulator")
