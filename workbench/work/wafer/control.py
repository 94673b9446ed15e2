"""What passes between a running wafer and whoever attends it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

Answer = Literal["go", "skip", "retry", "stop"]
Kind = Literal["started", "prompt", "paused", "step", "measuring", "measured", "device", "warning", "drift", "ended"]
_POLL = 0.1


@dataclass(frozen=True)
class WaferEvent:
    """`kind` says what happened, and `text` says it in a sentence.

    "prompt": the run waits for the operator to do what `prompt` says, and for `WaferControl.answer`.
    "paused": it waits for `resume`, with the outputs off. "step": it is moving, heating or checking the contact.
    "measuring" and "measured": `node` is the measurement. "device": one is finished, and `node` is the device.
    Its `status` is "passed", "outside" (the limits), or why it is excluded: "contact", "dead", "skipped", "failed".
    "drift": a stress loop has a new point, and `node` is its table of values against stress time.
    """

    kind: Kind
    text: str
    fraction: float = 0.0
    seconds_left: float | None = None
    die: tuple[int, int] | None = None
    device: str = ""
    prompt: str = ""
    temperature: float | None = None
    wafer: int | None = None
    node: int | None = None
    status: str = ""
    values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class WaferOutcome:
    """`wafer` is the wafer's node. The counts are of devices at each temperature, earlier sittings included.

    `outputs_off` is False if a device may be under bias, and `separated` if an automatic prober may have been left in
    contact. The message then begins by saying so.
    """

    state: Literal["done", "stopped", "failed"]
    message: str
    wafer: int
    outputs_off: bool = True
    separated: bool = True
    total: int = 0
    passed: int = 0
    outside: int = 0
    excluded: int = 0


class _Chained(threading.Event):
    """Setting it sets another too."""

    def __init__(self, other: threading.Event) -> None:
        super().__init__()
        self._other = other

    def set(self) -> None:
        super().set()
        self._other.set()


class WaferControl:
    """The buttons of one run. Any thread may press them, and so may the run's `on_event`."""

    def __init__(self) -> None:
        #: Set by Stop, Skip and Retry: it ends the sweep in progress.
        self.interrupt = threading.Event()
        #: Set by Stop. A caller may hand it to `stop_on_signals`.
        self.stopping: threading.Event = _Chained(self.interrupt)
        self._changed = threading.Condition()
        self._paused = self._asking = False
        self._request: Answer | None = None

    @property
    def paused(self) -> bool:
        return self._paused

    @property
    def asking(self) -> bool:
        """Whether a prompt waits for its answer."""
        return self._asking

    def pause(self) -> None:
        """Wait after the measurement in progress, with the outputs off."""
        with self._changed:
            self._paused = True

    def resume(self) -> None:
        with self._changed:
            self._paused = False
            self._changed.notify_all()

    def answer(self) -> None:
        """The operator has done what the prompt asked. With no prompt waiting, this does nothing."""
        with self._changed:
            self._asking = False
            self._changed.notify_all()

    def skip(self) -> None:
        """Give up the device that is being measured or asked for. It is marked as skipped."""
        self._ask_for("skip")

    def retry(self) -> None:
        """Touch down again and measure afresh: the device in progress, or between two devices the one before."""
        self._ask_for("retry")

    def stop(self) -> None:
        """End the run in good order. It can be resumed."""
        self.stopping.set()
        self._ask_for("stop")

    def _ask_for(self, request: Answer) -> None:
        with self._changed:
            self._request = request
            self.interrupt.set()
            self._changed.notify_all()

    # The run's side

    def take(self) -> Answer:
        """What has been asked for since the last call. Stop stays."""
        with self._changed:
            request, self._request = self._request, None
            self.interrupt.clear()
            if self.stopping.is_set():
                self.interrupt.set()
                return "stop"
            return request or "go"

    def ask(self, show: Callable[[], None]) -> Answer:
        """Show a prompt, and wait for its answer or for another button."""
        with self._changed:
            self._asking = True
        try:
            show()
            return self._wait(lambda: self._asking)
        finally:
            self._asking = False

    def wait_while_paused(self) -> Answer:
        return self._wait(lambda: self._paused)

    def _wait(self, waiting: Callable[[], bool]) -> Answer:
        with self._changed:
            # A signal sets `stopping` and notifies nobody.
            while waiting() and self._request is None and not self.stopping.is_set():
                self._changed.wait(_POLL)
            return self.take()
