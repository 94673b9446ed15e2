"""A Prologix GPIB-Ethernet adapter in controller mode, with emulators on its bus."""

import re
import threading
import time
from collections.abc import Callable, Mapping
from typing import cast

from instruments.emulators.emulator import Emulator
from instruments.emulators.server import Server

_UNRECOGNISED = b"Unrecognized command\r\n"
_SETTINGS = {  # lowest, highest, at power-on
    "addr": (0, 30, 0),
    "auto": (0, 1, 0),
    "eoi": (0, 1, 1),
    "eos": (0, 3, 0),
    "eot_char": (0, 255, 0),
    "eot_enable": (0, 1, 0),
    "mode": (1, 1, 1),
    "read_tmo_ms": (1, 3000, 500),
}
_ENDINGS = (b"\r\n", b"\r", b"\n", b"")
_WAKE_SECONDS = 0.005


class PrologixEmulator:
    """`bus` holds the instruments by primary address. `stray` goes out ahead of every answer, as a leftover NUL does.

    `refused` lists the adapter's own commands that it did not recognise.
    """

    def __init__(self, bus: Mapping[int, Emulator]) -> None:
        self.bus = dict(bus)
        self.settings = {name: initial for name, (_, _, initial) in _SETTINGS.items()}
        self.stray = b""
        self.refused: list[str] = []
        self._line = b""
        self._unterminated: dict[int, bytes] = {}
        self._lock = threading.Lock()

    def exchange(self, message: bytes, gone: Callable[[], bool] = lambda: False) -> bytes:
        """Takes what came before an LF, and returns what goes back to the host."""
        with self._lock:
            line, self._line = self._line + message, b""
            if (len(line) - len(line.rstrip(b"\x1b"))) % 2:  # the LF was escaped, and so is data
                self._line = line + b"\n"
                return b""
            if line.startswith(b"++"):
                answer = self._obey(line[2:].decode("latin-1").strip(), gone)
            else:
                answer = self._pass_on(re.sub(rb"\x1b(.)|[+\r]", rb"\1", line, flags=re.DOTALL), gone)
            return answer and self.stray + answer

    def _obey(self, command: str, gone: Callable[[], bool]) -> bytes:
        match command.split():
            case [name] if name in _SETTINGS:
                return b"%d\r\n" % self.settings[name]
            case [name, value] if name in _SETTINGS and _within(value, *_SETTINGS[name][:2]):
                self.settings[name] = int(value)
            case ["read"] | ["read", "eoi"]:
                return self._read(gone)
            case ["spoll"]:
                return self._poll(self.settings["addr"])
            case ["spoll", address] if _within(address, 0, 30):
                return self._poll(int(address))
            case ["clr"]:
                self._unterminated.pop(self.settings["addr"], None)
                if device := self.bus.get(self.settings["addr"]):
                    device.device_clear()
            case ["ver"]:
                return b"Prologix GPIB-ETHERNET Controller version VIRTUAL\r\n"
            case ["ifc" | "loc" | "llo"]:
                pass
            case _:
                self.refused.append(command)
                return _UNRECOGNISED
        return b""

    def _pass_on(self, data: bytes, gone: Callable[[], bool]) -> bytes:
        address = self.settings["addr"]
        if not data or address not in self.bus:
            return b""
        *messages, rest = (self._unterminated.pop(address, b"") + data + _ENDINGS[self.settings["eos"]]).split(b"\n")
        if not self.settings["eoi"]:
            self._unterminated[address] = rest
        elif rest:
            messages.append(rest)
        for message in messages:
            self.bus[address].write(message.rstrip(b"\r"), gone)
        return self._read(gone) if self.settings["auto"] else b""

    def _read(self, gone: Callable[[], bool]) -> bytes:
        deadline = time.monotonic() + self.settings["read_tmo_ms"] / 1000
        device = self.bus.get(self.settings["addr"])
        while not (reply := device.read() if device else b""):
            if time.monotonic() >= deadline or gone():
                return b""
            time.sleep(_WAKE_SECONDS)
        return reply + bytes([self.settings["eot_char"]] * self.settings["eot_enable"])

    def _poll(self, address: int) -> bytes:
        status = self.bus[address].serial_poll() if address in self.bus else None
        return b"" if status is None else b"%d\r\n" % status


def _within(text: str, low: int, high: int) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,4}", text)) and low <= int(text) <= high


class AdapterServer(Server):
    """Serves an emulator behind an adapter of its own. A link needs both `address` and `adapter`."""

    def __init__(self, emulator: Emulator, port: int = 0, gpib_address: int = 17) -> None:
        self.prologix = PrologixEmulator({gpib_address: emulator})
        self._gpib_address = gpib_address
        super().__init__(cast(Emulator, self.prologix), port)  # a server calls nothing but `exchange`

    @property
    def address(self) -> str:
        return f"GPIB0::{self._gpib_address}::INSTR"

    @property
    def adapter(self) -> str:
        return f"PRLGX-TCPIP0::127.0.0.1::{self.port}::INTFC"
