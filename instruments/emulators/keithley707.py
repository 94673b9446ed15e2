"""The Keithley 707A, which holds letter commands until an X, and the 707B, with the part of TSP that switches."""

import re
from collections import deque

from instruments.emulators.emulator import CommandRefused
from instruments.emulators.matrix import PER_CARD, Crosspoint, MatrixEmulator

_ROWS = "ABCDEFGH"
_ORDER = "EPNCFGKU"
"""The commands before an X run in this order, however they were sent."""
_HIGHEST = {"E": 100, "P": 100, "F": 1, "G": 7, "K": 5}
_UNKNOWN, _BAD_OPTION = 0, 1
_LETTER = re.compile(r"([CN])([A-Z]\d+(?:,[A-Z]\d+)*)|([A-Z])([\d,]*)")
_STATEMENT = re.compile(r'\s*(print\()?([\w.]+)(?:\((?:"([^"]*)")?\)|\s*=\s*(\d+))?(?(1)\))\s*;?')


class Keithley707AEmulator(MatrixEmulator):
    """An error drops every command up to the X. A device clear opens the relays. Set-ups are listed in G2 and G3."""

    terminator = b"\r\n"

    def __init__(self, time_scale: float = 0.0, seed: int = 0, *, cards: int = 4) -> None:
        super().__init__(time_scale, seed, cards=cards)
        self._power_up()

    def _power_up(self) -> None:
        self._switch(())
        self._waiting = ""
        self._errors: set[int] = set()
        self._settings = {"E": 0, "F": 0, "G": 0, "K": 0}
        self._stored: dict[int, frozenset[Crosspoint]] = {}

    def device_clear(self) -> None:
        with self._lock:
            super().device_clear()
            self._power_up()

    def _status_byte(self) -> int:
        return 24 | (32 if self._errors else 0)

    def _obey(self, message: str) -> bytes | None:
        *strings, self._waiting = (self._waiting + "".join(message.split())).split("X")
        reply = None
        for string in strings:
            if not self._admit(f"{string}X"):
                self._errors.add(_UNKNOWN)
                if not string.startswith("U"):
                    continue
            commands = {found[1] or found[3]: found[2] or found[4] for found in _LETTER.finditer(string)}
            if _LETTER.sub("", string) or commands.keys() - set(_ORDER):
                self._errors.add(_UNKNOWN)
            elif not all(self._legal(letter, option) for letter, option in commands.items()):
                self._errors.add(_BAD_OPTION)
            else:
                for letter in sorted(commands, key=_ORDER.index):
                    reply = self._carry_out(letter, commands[letter])
        return None if reply is None else reply.encode()

    def _legal(self, letter: str, option: str) -> bool:
        if letter in "CN":
            names, last = option.split(","), self._cards * PER_CARD
            return len(names) <= 25 and all(re.match("[A-H]", name) and 1 <= int(name[1:]) <= last for name in names)
        if letter == "U":
            return bool(re.fullmatch(r"0|1|2,(100|\d\d?)", option))
        return option.isdigit() and int(option) <= _HIGHEST[letter]

    def _setup(self, number: int) -> frozenset[Crosspoint]:
        return self._stored.get(number, frozenset()) if number else self.closed

    def _store(self, number: int, closed: frozenset[Crosspoint]) -> None:
        if number:
            self._stored[number] = closed
        else:
            self._switch(closed)

    def _carry_out(self, letter: str, option: str) -> str | None:
        if letter in "CN":
            named = {(_ROWS.index(name[0]) + 1, int(name[1:])) for name in option.split(",")}
            setup = self._setup(edited := self._settings["E"])
            self._store(edited, setup | named if letter == "C" else setup - named)
        elif letter == "P":
            self._store(int(option), frozenset())
        elif letter != "U":
            self._settings[letter] = int(option)
        elif option == "0":
            return "707A0B0E{E:03}F{F}G{G}K{K}M000O000S00000T7V00000000W00000000Y0 VIRTUAL".format(**self._settings)
        elif option == "1":
            errors, self._errors = self._errors, set()
            return "707" + "".join(str(int(bit in errors)) for bit in range(9))
        elif self._settings["G"] in (2, 3):
            return ",".join(f"{_ROWS[row - 1]}{column:03}" for row, column in sorted(self._setup(int(option[2:]))))
        else:
            return f"SETUP {int(option[2:]):03}"
        return None


class Keithley707BEmulator(MatrixEmulator):
    def __init__(self, time_scale: float = 0.0, seed: int = 0, *, cards: int = 4) -> None:
        super().__init__(time_scale, seed, cards=cards)
        self._queue: deque[tuple[int, str]] = deque()

    def _obey(self, message: str) -> bytes | None:
        message = message.strip()
        healthy = self._admit(message)
        if message.upper() == "*IDN?":
            return b"Keithley Instruments Inc., Model 707B, VIRTUAL, 01.00"
        printed = []
        try:
            if not healthy:
                self._queue.append((-286, "TSP Runtime error"))
                if not message.startswith("print"):
                    return None
            if _STATEMENT.sub("", message):
                raise CommandRefused(-285, "TSP Syntax error")
            for prints, name, channels, value in _STATEMENT.findall(message):
                result = self._call(name, channels, value)
                printed += [result] if prints else []
        except CommandRefused as error:
            self._queue.append((error.code, error.text))
        return "\n".join(printed).encode() if printed else None

    def _channels(self, names: str) -> set[Crosspoint]:
        if names == "allslots":
            return {(row, pin) for row in range(1, 9) for pin in range(1, self._cards * PER_CARD + 1)}
        channels = set()
        for name in re.split("[,;]", names):
            found = re.fullmatch(r"([1-6])([A-H])(0[1-9]|1[0-2])", name.strip())
            if not found or int(found[1]) > self._cards:
                raise CommandRefused(1115, "Parameter error: invalid channel in the channel list")
            channels.add((_ROWS.index(found[2]) + 1, (int(found[1]) - 1) * PER_CARD + int(found[3])))
        return channels

    def _call(self, name: str, channels: str, value: str) -> str:
        match name:
            case "channel.close" if channels != "allslots":
                self._switch(self.closed | self._channels(channels))
            case "channel.open":
                self._switch(self.closed - self._channels(channels))
            case "channel.getclose":
                places = sorted(
                    (*divmod(pin - 1, PER_CARD), row) for row, pin in self.closed & self._channels(channels)
                )
                return ";".join(f"{slot + 1}{_ROWS[row - 1]}{column + 1:02}" for slot, column, row in places) or "nil"
            case "errorqueue.next":
                code, text = self._queue.popleft() if self._queue else (0, "Queue Is Empty")
                return f"{code:.5e}\t{text}\t{20 if code else 0:.5e}\t{1:.5e}"
            case "errorqueue.count":
                return f"{len(self._queue):.5e}"
            case "errorqueue.clear":
                self._queue.clear()
            case "reset":
                self._switch(())
            case "localnode.prompts" | "localnode.showerrors" if value == "0":
                pass
            case "waitcomplete":
                pass
            case _:
                raise CommandRefused(-286, "TSP Runtime error")
        return "nil"
