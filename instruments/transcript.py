"""A transcript of everything that crossed a link, and a link that answers from one."""

from __future__ import annotations

import itertools
import json
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from instruments.errors import InstrumentError
from instruments.link import Link, LinkConfig
from instruments.transport import Transport

FORMAT = 1
_ACTIONS = ("send", "clear", "reopen")
_ANSWERS = ("reply", "poll", "timeout", "failure")
_T = TypeVar("_T")


class Event(NamedTuple):
    """What the driver did, or what came of it. Bytes are held as Latin-1 text."""

    kind: str
    text: str = ""

    def __str__(self) -> str:
        return repr(self.text) if self.kind == "send" else f"a {'device clear' if self.kind == 'clear' else self.kind}"


@dataclass(frozen=True)
class Transcript:
    """As text it is JSON Lines: the header, then one event per line."""

    header: dict[str, Any]
    events: tuple[Event, ...]

    def dumps(self) -> str:
        return "".join(json.dumps(line) + "\n" for line in ({"format": FORMAT, **self.header}, *self.events))

    @classmethod
    def loads(cls, text: str) -> Transcript:
        lines = []
        for number, line in enumerate(text.removeprefix("\ufeff").strip().split("\n"), 1):
            try:
                lines.append(item := json.loads(line))
            except ValueError:
                item = None
            if not (isinstance(item, dict) if number == 1 else _is_event(item)):
                raise InstrumentError(f"Line {number} is not part of a transcript.")
        header, *events = lines
        if (found := header.pop("format", None)) != FORMAT:
            raise InstrumentError(f"The transcript has format {found}, and this release reads format {FORMAT}.")
        return cls(header, tuple(Event(*event) for event in events))


def _is_event(item: object) -> bool:
    match item:
        case ["poll", str(text)]:
            return text.isdecimal()
        case [str(kind), str(text)]:
            return kind in _ACTIONS + _ANSWERS and max(text, default="") <= "\xff"
    return False


def record(link: Link) -> list[Event]:
    """Return the list to which all further traffic of an open link is added, byte for byte, with every poll."""
    assert link._transport is not None
    link._transport = recorder = _Recorder(link._transport)
    return recorder.events


class _Recorder:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.events: list[Event] = []

    def send(self, message: bytes) -> None:
        self.events.append(Event("send", message.decode("latin-1")))
        self._watch(lambda: self._transport.send(message))

    def receive(self, count: int | None, timeout: float) -> bytes:
        data = self._watch(lambda: self._transport.receive(count, timeout))
        self.events.append(Event("reply", data.decode("latin-1")))
        return data

    def serial_poll(self, timeout: float) -> int:
        status = self._watch(lambda: self._transport.serial_poll(timeout))
        self.events.append(Event("poll", str(status)))
        return status

    def clear(self) -> None:
        self.events.append(Event("clear"))
        self._watch(self._transport.clear)

    def reopen(self) -> None:
        self.events.append(Event("reopen"))
        self._watch(self._transport.reopen)

    def close(self) -> None:
        self._transport.close()

    def _watch(self, act: Callable[[], _T]) -> _T:
        try:
            return act()
        except TimeoutError:
            self.events.append(Event("timeout"))
            raise
        except Exception as error:
            self.events.append(Event("failure", ascii(error)))
            raise


class Playback:
    """A transport that gives each command the answers that it got in the transcript, in turn; the last ones repeat.

    So a driver that has gained, lost or moved a command can still be tried on an old transcript.
    `unanswered` is the first command for which the driver wanted an answer that the transcript lacks.
    """

    def __init__(self, transcript: Transcript) -> None:
        self.unanswered: Event | None = None
        self._recorded = [(line, e) for line, e in enumerate(transcript.events, 2) if e.kind in _ACTIONS]
        self._done: list[Event] = []
        self._turns: dict[Event, deque[list[Event]]] = defaultdict(deque)
        answers: list[Event] = []
        self._answers, self._status = answers, ""
        for event in transcript.events:
            if event.kind in _ACTIONS:
                self._turns[event].append(answers := [])
            else:
                answers.append(event)

    def departure(self) -> str:
        """Return where the driver first did something else than in the transcript; empty if nowhere."""
        for recorded, done in itertools.zip_longest(self._recorded, self._done):
            if recorded is None:
                return f"After the transcript's end, the driver goes on with {done}."
            if recorded[1] != done:
                return f"Line {recorded[0]} has {recorded[1]}, where the driver now has {done or 'ended'}."
        return ""

    def send(self, message: bytes) -> None:
        self._act(Event("send", message.decode("latin-1")))

    def receive(self, count: int | None, timeout: float) -> bytes:
        return self._take("reply").encode("latin-1")

    def serial_poll(self, timeout: float) -> int:
        if not self._status or any(answer.kind != "reply" for answer in self._answers):
            self._status = self._take("poll")
        return int(self._status)

    def clear(self) -> None:
        self._act(Event("clear"))

    def reopen(self) -> None:
        self._act(Event("reopen"))

    def close(self) -> None:
        """There is nothing to release."""

    def _act(self, action: Event) -> None:
        self._done.append(action)
        turns = self._turns[action]
        self._answers, self._status = list(turns.popleft() if len(turns) > 1 else turns[0] if turns else ()), ""
        if self._answers and self._answers[0].kind == "failure":
            raise OSError(self._answers.pop(0).text)

    def _take(self, kind: str) -> str:
        answer = next((a for a in self._answers if a.kind in (kind, "timeout", "failure")), None)
        if answer is None:
            self.unanswered = self.unanswered or (self._done[-1] if self._done else Event(kind))
            raise TimeoutError
        self._answers.remove(answer)
        if answer.kind != kind:
            raise TimeoutError if answer.kind == "timeout" else OSError(answer.text)
        return answer.text


class PlaybackLink(Link):
    """A link that reaches no instrument."""

    def __init__(self, playback: Playback, config: LinkConfig, name: str) -> None:
        self._playback = playback
        super().__init__(config, name)

    def _open(self) -> Transport:
        return self._playback
