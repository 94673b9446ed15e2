"""Trouble that can be injected into any emulator."""

import re
from dataclasses import dataclass
from typing import Literal, get_args

FaultKind = Literal["error", "timeout", "drop", "garble", "short", "dead"]


@dataclass(frozen=True)
class Fault:
    """Strikes once: at the command matching the regular expression `match`, after `skip` such commands went well.

    error: the instrument queues an error, and ignores the command unless it is a query.
    timeout, garble, short: the command is obeyed, and the next reply is lost, corrupted or cut in half.
    drop: the connection closes before the command is obeyed.
    dead: nothing is obeyed or answered from this command on.
    """

    kind: FaultKind
    match: str = ""
    skip: int = 0

    def __post_init__(self) -> None:
        if self.kind not in get_args(FaultKind):
            raise ValueError(f"Unknown fault {self.kind!r}; choose from {', '.join(get_args(FaultKind))}.")
        re.compile(self.match)


class Dropped(Exception):
    """Tells the transport to close the connection."""


class FaultQueue:
    """The faults that are yet to strike."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Fault, int]] = []
        self._next_reply: FaultKind | None = None
        self.dead = False

    def add(self, fault: Fault) -> None:
        self._waiting.append((fault, fault.skip))

    def strike(self, command: str) -> FaultKind | None:
        """Return the kind of fault that this command sets off, if any."""
        for index, (fault, skip) in enumerate(self._waiting):
            if not re.search(fault.match, command, re.IGNORECASE):
                continue
            if skip > 0:
                self._waiting[index] = (fault, skip - 1)
                continue
            del self._waiting[index]
            if fault.kind in ("timeout", "garble", "short"):
                self._next_reply = fault.kind
            self.dead |= fault.kind == "dead"
            return fault.kind
        return None

    def spoil(self, reply: bytes) -> bytes | None:
        """Return the reply, without its terminator, as it leaves the instrument; None if it is lost."""
        kind, self._next_reply = self._next_reply, None
        if kind == "timeout":
            return None
        if kind == "short":
            return reply[: len(reply) // 2]
        if kind == "garble":
            return bytes(b"~\xff"[index % 2] if index % 3 == 0 else byte for index, byte in enumerate(reply or b" "))
        return reply
