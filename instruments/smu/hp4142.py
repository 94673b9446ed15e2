"""The HP 4142B modular DC source/monitor, and the E5270 and B1500 in the FLEX commands that they share with it."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from instruments.catalog import Model
from instruments.errors import InstrumentError, InstrumentTimeout
from instruments.flags import Flag
from instruments.link import Link
from instruments.scpi import CommandError, ScpiDriver
from instruments.smu import hp4142_pieces as pieces
from instruments.smu.base import Analyzer, describe
from instruments.smu.hp4142_data import parse
from instruments.smu.hp4142_pieces import Piece
from instruments.smu.hp4142_units import STAND_INS, assign, unit_names
from instruments.smu.hp4155_limits import check_steps, is_smu, measured, output_range
from instruments.smu.plan import Channel, Log, Sweep, SweepBlock, SweepPlan

_ERROR_CODES = re.compile(r"\+?\d+(?:, ?\+?\d+){3}")
_MODULES = re.compile(r"\w[\w/ -]*,[\w. ]+(?:;\w[\w/ -]*,[\w. ]+)*")
_MEANINGS = {
    100: "unknown command",
    102: "malformed number",
    120: "value out of range",
    121: "wrong channel number",
    123: "compliance out of range",
    124: "the module lacks this range",
    152: "the module failed its self-test",
    153: "no module in this slot",
    200: "the output is switched off",
    202: "the interlock is open",
    260: "the data buffer is full",
}
_STAND_IN_AMPERES = (1e-9, 0.1)
_COMMANDS_PER_LINE = 5  # a message holds 256 characters
_MOST_ERROR_READS = 10
_POLL_SECONDS = 0.1
_RESET_SECONDS = 5.0


def _number(value: float) -> str:
    return f"{value if abs(value) > 1e-15 else 0.0:.7G}"


class HP4142(ScpiDriver, Analyzer):
    """It speaks no SCPI, but is identified and resynchronised in the same way."""

    title = "HP 4142B"
    models = r"(HP ?)?4142B"
    units = unit_names(8, has_sources=True)
    _slots: ClassVar[int] = 8
    _has_sources: ClassVar[bool] = True
    # Each goes in a message of its own: the instrument drops whatever follows either.
    _off_commands = ("AB", "*RST")

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._poll = partial(link.read_if_ready, _POLL_SECONDS)
        self._numbers_by_unit: dict[str, int] = {}
        self._levels: dict[str, float] = {}
        self._ranges: dict[str, int] = {}
        self._mode = ""

    @classmethod
    def check(cls, plan: SweepPlan) -> list[str]:
        cautions = super().check(plan) + check_steps(plan)
        return cautions + [
            f"The {cls.title} has no voltage source: {describe(channel)} is taken to be {STAND_INS[channel.unit]}."
            for channel in plan.channels
            if channel.unit in STAND_INS and not cls._has_sources
        ]

    @classmethod
    def estimate(cls, plan: SweepPlan) -> float:
        return plan.curves * sum(pieces.seconds(plan, piece) for piece in pieces.split(plan))

    def run(self, plan: SweepPlan, stop: threading.Event) -> Iterator[SweepBlock]:
        self.check(plan)
        with self._ending_off():
            self._force_off()
            if stop.is_set():
                return
            driven = [channel for channel in plan.channels if channel.unit != "GNDU"]
            self._set_up(plan, driven)
            forced = {channel.unit: plan.forced(channel) for channel in driven}
            for curve in range(plan.curves):
                for piece in pieces.split(plan):
                    if stop.is_set():
                        break
                    levels = {unit: float(values[curve, piece.first]) for unit, values in forced.items()}
                    self._bias(driven, levels, together=piece.first > 0)
                    yield from self._measure(plan, curve, piece, stop)
                self._unbias(reversed(driven))
                if stop.is_set():
                    return

    def _start_holding(self, plan: SweepPlan) -> None:
        self._force_off()
        self._set_up(plan, [channel for channel in plan.channels if channel.unit != "GNDU"])

    def _hold(self, plan: SweepPlan, channel: Channel, volts: float) -> None:
        self._bias([channel], {channel.unit: volts})

    def _read_held(self, plan: SweepPlan) -> dict[str, tuple[float, Flag]]:
        (block,) = self._measure(plan, 0, Piece(0, 1), threading.Event())
        return {unit: (float(values[0]), Flag(int(block.flags[0]))) for unit, values in block.measured.items()}

    def _force_off(self) -> None:
        self._levels, self._mode = {}, ""
        self._send_off()
        reply = self.link.query("*LRN? 0")
        if reply.startswith("CN"):
            raise InstrumentError(f"The {self.title} still has outputs on after a reset: {reply}.")
        if not re.fullmatch(r"CL[\d, ]*", reply):
            raise self._bad_reply("*LRN? 0", reply)

    def _forget_errors(self) -> None:
        self.link.write("ERR?")
        codes = self._skip_to(_ERROR_CODES, "ERR?")[0]
        for _ in range(_MOST_ERROR_READS):
            if not any(map(int, codes.split(","))):
                return
            codes = self._error_codes()

    def _error_codes(self, timeout: float | None = None) -> str:
        if not _ERROR_CODES.fullmatch(reply := self.link.query("ERR?", timeout)):
            raise self._bad_reply("ERR?", reply)
        return reply

    def _check_errors(self, after: str) -> None:
        reply = self._error_codes(self.link.config.timeout + _RESET_SECONDS * (after == "*RST"))
        if codes := [code for code in map(int, reply.split(",")) if code]:
            words = (f"error {code}" + (f" ({_MEANINGS[code]})" if code in _MEANINGS else "") for code in codes)
            error = CommandError(f"The {self.title} reported {'; '.join(words)} after {after!r}.")
            error.codes = frozenset(codes)
            raise error

    def _set_up(self, plan: SweepPlan, driven: list[Channel]) -> None:
        """Leaves every unit connected at 0 V, each voltage source with its own compliance."""
        reply = self.link.query("UNT?")
        if not _MODULES.fullmatch(reply) or reply.count(";") + 1 < self._slots:
            raise self._bad_reply("UNT?", reply)
        modules = [entry.partition(",")[0].strip() for entry in reply.split(";")]
        self._numbers_by_unit = numbers = assign(plan, modules, self._has_sources)
        self.link.note(", ".join(f"{describe(channel)} is channel {numbers[channel.unit]}" for channel in driven))
        self._ranges = {channel.unit: output_range(plan, channel) for channel in driven}
        # The first reset's errors were discarded with the stale ones; this one is known to have been obeyed.
        self._command("*RST", "FMT 1,1", f"AV {pieces.AVERAGING[plan.integration]}", "WM 1,2")
        self._command("CN " + ",".join(map(str, numbers.values())))
        self._bias([channel for channel in driven if channel.forces == "V"], dict.fromkeys(numbers, 0.0))

    def _compliance(self, channel: Channel) -> str:
        """The last field of a source command. A VS/VM module takes none."""
        if is_smu(channel):
            return "," + _number(channel.compliance)
        least, most = _STAND_IN_AMPERES
        return "" if self._has_sources else "," + _number(min(most, max(least, channel.compliance)))

    def _bias(self, channels: Iterable[Channel], levels: dict[str, float], together: bool = False) -> None:
        """Sets the units that differ, in order. `together` leaves the least time between them."""
        commands = []
        for channel in channels:
            unit = channel.unit
            if self._levels.get(unit) != levels[unit]:
                setting = f"{self._numbers_by_unit[unit]},{self._ranges[unit]},{_number(levels[unit])}"
                commands.append(f"D{channel.forces} {setting}{self._compliance(channel)}")
                self._levels[unit] = levels[unit]
        size = _COMMANDS_PER_LINE if together else 1
        self._command(*(";".join(commands[start : start + size]) for start in range(0, len(commands), size)))

    def _unbias(self, channels: Iterable[Channel]) -> None:
        for channel in channels:
            if channel.unit not in self._levels:
                continue
            if channel.forces == "V":
                self._bias([channel], {channel.unit: 0.0})
            else:
                self._command(f"DZ {self._numbers_by_unit[channel.unit]}")
                del self._levels[channel.unit]

    def _measure(self, plan: SweepPlan, curve: int, piece: Piece, stop: threading.Event) -> Iterator[SweepBlock]:
        """Yields the piece, unless it is stopped first."""
        swept = next(channel for channel in plan.channels if isinstance(channel.drive, Sweep))
        forced = plan.forced(swept)[curve, piece.part]
        hold = plan.hold * (piece.first == 0)
        if piece.points > 1:
            unit, spacing = swept.unit, 2 if isinstance(plan.sweep.spacing, Log) else 1
            source = f"W{swept.forces} {self._numbers_by_unit[unit]},{spacing},{self._ranges[unit]}"
            self._command(
                f"{source},{_number(forced[0])},{_number(forced[-1])},{piece.points}{self._compliance(swept)}"
            )
            self._command(f"WT {_number(hold)},{_number(plan.delay)}")
            self._levels[unit] = np.nan  # it depends on how far the sweep gets
        elif stop.wait(hold + plan.delay):
            return
        if not (meters := [str(self._numbers_by_unit[channel.unit]) for channel in measured(plan)]):
            yield SweepBlock(curve, piece.first, {}, np.zeros(1, np.uint16))
            return
        if (mode := f"MM {1 + (piece.points > 1)},{','.join(meters)}") != self._mode:
            self._command(mode)
            self._mode = mode
        if stop.is_set():
            return
        for reply in self._trigger(pieces.deadline(plan, piece), stop):
            try:
                readings, flags = parse(reply, plan, self._numbers_by_unit, swept, forced)
            except ValueError as fault:
                raise self._bad_reply("XE", reply, str(fault)) from None
            yield SweepBlock(curve, piece.first, readings, flags)

    def _trigger(self, allowed: float, stop: threading.Event) -> Iterator[str]:
        """Yields the data once, unless stopped. They can be read only once, so they are kept even if a failure follows.

        The wait is for the short reply to *OPC?, because a read that times out amid the data would lose some. On a bus
        that reply overtakes the data; a gateway that forwards everything unasked delivers the data first.
        """
        self._write("XE", "*OPC?")
        start = time.monotonic()
        while (reply := self._poll()) is None:
            if stop.wait(0):
                self._force_off()  # only a device clear gets past the waiting query
                return
            if time.monotonic() - start > (limit := allowed + self.link.config.timeout):
                raise InstrumentTimeout(f"The {self.title} did not finish measuring within {limit:.3g} s.")
        data = None if reply == "1" else reply
        try:
            if data is not None and (reply := self.link.read()) != "1":
                data, reply = sorted((data, reply), key=len, reverse=True)  # either may have come first
                raise self._bad_reply("*OPC?", reply)
            self._check_errors("XE")
        except InstrumentError:
            if data is not None:
                yield data
            raise
        yield self.link.read() if data is None else data


class E5270(HP4142):
    title = "Agilent E5270"
    models = r"E5270[AB]"
    units = unit_names(8, has_sources=False)
    _has_sources = False


class B1500(E5270):
    title = "Agilent B1500"
    models = r"B1500A"
    units = unit_names(10, has_sources=False)
    _slots = 10


HP4142_ENTRY = Model.of("hp4142", HP4142, "instruments.emulators.hp4142:HP4142Emulator")
E5270_ENTRY = Model.of("e5270", E5270, "instruments.emulators.hp4142:E5270Emulator")
B1500_ENTRY = Model.of("b1500", B1500, "instruments.emulators.hp4142:B1500Emulator")
