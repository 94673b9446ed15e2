"""GPIB instruments behind a Prologix adapter, through PyVISA-py's PRLGX resources.

The adapter is addressed here and not through a GPIB resource on top of it, because that one reads from the
instrument after a serial poll, asks only once for a slow reply, and cannot be shared or reconnected.
"""

from __future__ import annotations

import math
import re
import threading
import time
from dataclasses import dataclass, field

from instruments.transport import Port

_GPIB = re.compile(r"GPIB\d*::(\d+)(?:::(\d+))?(?:::INSTR)?", re.IGNORECASE)
_EOS = {"crlf": 0, "lf": 2, "eoi": 3}
_LONGEST_READ = 3.0  # the adapter rejects a longer time-out


@dataclass
class _Adapter:
    """It takes one connection, so all links to its instruments share it."""

    port: Port
    users: int = 0
    settings: dict[str, str] = field(default_factory=dict)
    lock: threading.RLock = field(default_factory=threading.RLock)


_adapters: dict[str, _Adapter] = {}
_registry = threading.Lock()


class Prologix:
    def __init__(self, address: str, adapter: str, timeout: float, termination: str) -> None:
        if not (match := _GPIB.fullmatch(address)):
            raise ValueError("behind an adapter, the address has the form GPIB0::17::INSTR")
        if not adapter.upper().startswith("PRLGX"):
            raise ValueError("an adapter's address has the form PRLGX-TCPIP0::host::1234::INTFC")
        primary, secondary = match.groups()
        self._settings = {
            "addr": f"{primary} {int(secondary) % 96 + 96}" if secondary else primary,
            "eos": str(_EOS[termination]),
            "eot_enable": "0",
        }
        self._marks_eoi = termination == "eoi"
        if self._marks_eoi:
            self._settings |= {"eot_enable": "1", "eot_char": "10"}
        self._key = adapter
        self._timeout = timeout
        self._talking = self._answered = False
        with _registry:
            if adapter not in _adapters:
                _adapters[adapter] = _Adapter(Port(adapter, "@py", timeout))
            self._adapter = _adapters[adapter]
            self._adapter.users += 1

    def send(self, message: bytes) -> None:
        with self._adapter.lock:
            self._select()
            self._write(re.sub(rb"([\x1b\r\n+])", b"\x1b\\1", message))

    def receive(self, count: int | None, timeout: float) -> bytes:
        with self._adapter.lock:
            port = self._adapter.port
            patience = min(timeout, _LONGEST_READ)
            if self._talking or (self._answered and count is not None):  # the same reply goes on
                ask_at = time.monotonic() + patience
            else:
                self._select(read_tmo_ms=str(math.ceil(patience * 1000)))
                ask_at = 0.0

            def prompt() -> None:
                nonlocal ask_at
                if time.monotonic() >= ask_at:
                    port.session.plus_plus_read = True
                    ask_at = time.monotonic() + patience + 0.2

            self._talking = self._answered = False
            data = port.read_stream(count, timeout, prompt)
            if self._marks_eoi and count is None and data == b"\n":  # the mark that followed the previous reply's LF
                data = port.read_stream(None, timeout, prompt)
            self._talking, self._answered = count is not None, True
            return data

    def serial_poll(self, timeout: float) -> int:
        with self._adapter.lock:
            self._select(read_tmo_ms=str(math.ceil(min(timeout, _LONGEST_READ) * 1000)))
            self._write(b"++spoll")
            answer = self._adapter.port.read_stream(None, timeout).strip(b"\0\r\n ")
        if not answer.isdigit() or int(answer) > 255:
            raise ValueError(f"the adapter sent {answer[:40]!r} in place of a status byte")
        return int(answer)

    def clear(self) -> None:
        with self._adapter.lock:
            self._select()
            self._write(b"++clr")

    def reopen(self) -> None:
        with self._adapter.lock:
            self._adapter.port.close()
            self._adapter.settings.clear()
            self._adapter.port = Port(self._key, "@py", self._timeout)

    def close(self) -> None:
        with _registry:
            self._adapter.users -= 1
            if not self._adapter.users:
                del _adapters[self._key]
                self._adapter.port.close()

    def _select(self, **more: str) -> None:
        for name, value in (self._settings | more).items():
            if self._adapter.settings.get(name) != value:
                self._write(f"++{name} {value}".encode())
                self._adapter.settings[name] = value

    def _write(self, line: bytes) -> None:
        port = self._adapter.port
        port.discard_input()
        port.write(line + b"\n")
        # Left set, the next read would make the instrument talk, even a read of the adapter's own answer.
        port.session.plus_plus_read = False
        self._talking = self._answered = False
