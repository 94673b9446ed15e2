"""The Keithley 707 and 707A, with their letter commands, and the 707B, with TSP. Cards have 8 rows and 12 columns."""

from __future__ import annotations

import re

from instruments.catalog import Model
from instruments.errors import InstrumentError
from instruments.matrix.base import Crosspoint, Matrix
from instruments.scpi import ScpiDriver

_ROWS = "ABCDEFGH"
_PER_CARD = 12
_PER_COMMAND = 25
_ERRORS = ("an unknown command", "an option out of range, such as a column with no card", "that it is not in remote")


class Keithley707A(Matrix):
    title = "Keithley 707/707A"
    inputs = len(_ROWS)
    lettered = True
    pins = 72

    _spoken = False

    def identify(self) -> str:
        # A device clear would open the relays, perhaps under bias.
        if self._spoken and not self._in_step:
            self.link.reconnect()
        self._spoken = True
        status = self.link.query("U0X")
        if "\\x" in status:
            raise self._bad_reply("U0X", status)
        if not status.startswith("707"):
            raise self._stranger(f"a {self.title}", status)
        return f"{self.title}, status {status}"

    def _prepare(self) -> None:
        self._errors()
        # Edit the relays and not a stored set-up; no triggers; list what is closed; hold the bus until they settle.
        self._command("E0F0G2K4X")

    def _errors(self) -> list[str]:
        word = self._matched("U1X", r"(?:707)? ?([01]{8,})")[1]
        bits = [n for n, bit in enumerate(word) if bit == "1"]
        return [_ERRORS[n] if n < len(_ERRORS) else f"bit {n + 1} of its error word" for n in bits]

    def _command(self, command: str) -> None:
        self.link.write(command)
        if errors := self._errors():
            raise InstrumentError(f"The {self.title} reported {' and '.join(errors)} after {command!r}.")

    def _open_all(self) -> None:
        self._command("P0X")

    def _close(self, crosspoints: list[Crosspoint]) -> None:
        names = [f"{_ROWS[source - 1]}{pin}" for source, pin in crosspoints]
        for start in range(0, len(names), _PER_COMMAND):
            self._command(f"C{','.join(names[start : start + _PER_COMMAND])}X")

    def _closed(self) -> list[Crosspoint]:
        reply = self._matched("U2,0X", r"([A-H]\d{3}(, ?[A-H]\d{3})*)?")[0]
        return [(_ROWS.index(row) + 1, int(column)) for row, column in re.findall(r"([A-H])(\d+)", reply)]


class Keithley707B(Matrix, ScpiDriver):
    """Only its identity is asked as in SCPI. Pin 13 is the first column of slot 2."""

    title = "Keithley 707B"
    models = "(?i)(Model )?707B"
    inputs = len(_ROWS)
    lettered = True
    pins = 72

    def _prepare(self) -> None:
        self._write("localnode.prompts = 0", "localnode.showerrors = 0", "errorqueue.clear()")

    def _check_errors(self, after: str) -> None:
        match = self._matched("print(errorqueue.next())", r"([+-]?\d+(?:\.\d+e[+-]\d+)?)\t([ -~]*)\t[^\t]+\t[^\t]+")
        if code := round(float(match[1])):
            raise InstrumentError(f"The {self.title} reported error {code} ({match[2]}) after {after!r}.")

    def _open_all(self) -> None:
        self._command('channel.open("allslots") waitcomplete()')

    def _close(self, crosspoints: list[Crosspoint]) -> None:
        places = ((source, *divmod(pin - 1, _PER_CARD)) for source, pin in crosspoints)
        names = ",".join(f"{slot + 1}{_ROWS[source - 1]}{column + 1:02}" for source, slot, column in places)
        self._command(f'channel.close("{names}") waitcomplete()')

    def _closed(self) -> list[Crosspoint]:
        reply = self._matched('print(channel.getclose("allslots"))', r"nil|[1-6][A-H]\d\d([;,][1-6][A-H]\d\d)*")[0]
        found = re.findall(r"(\d)([A-H])(\d\d)", reply)
        return [(_ROWS.index(row) + 1, (int(slot) - 1) * _PER_CARD + int(column)) for slot, row, column in found]


K707A_ENTRY = Model.of("k707a", Keithley707A, "instruments.emulators.keithley707:Keithley707AEmulator")
K707B_ENTRY = Model.of("k707b", Keithley707B, "instruments.emulators.keithley707:Keithley707BEmulator")
