"""The person at the terminal, who answers a run's prompts and types its keys."""

import os
import sys
import threading

from workbench.cli import console
from workbench.data.words import duration
from workbench.work.wafer.control import WaferControl, WaferEvent

_KEYS = "s skip, r retry, p pause, q stop"


class Operator:
    """Typed keys act at once, while a pipe is read one line for each prompt. An `obliging` one agrees to them all."""

    def __init__(self, control: WaferControl, *, obliging: bool = False) -> None:
        self._control, self._obliging = control, obliging
        self._wanted = threading.Semaphore(0)
        self._live = sys.stdin is not None and sys.stdin.isatty()
        self._reading = self._ended = False

    def show(self, event: WaferEvent) -> None:
        left = "" if event.seconds_left is None else f", {duration(event.seconds_left)} left"
        head = f"[{event.fraction:4.0%}{left}]"
        if event.kind in ("step", "measuring"):
            console.progress(f"{head} {event.text}")
        elif event.kind == "warning":
            console.warning(event.text)
        elif event.kind in ("device", "drift"):
            console.progress("")
            console.note(f"{head} {event.text}")
        elif event.kind == "started":
            console.note(event.text + (f" Keys, each with Enter: {_KEYS}." if self._live else ""))
            if self._live and in_foreground():
                self._listen()
        elif event.kind == "prompt" and self._obliging:
            console.progress("")
            console.note(f"{event.text} The virtual bench does that.")
            self._control.answer()
        elif event.kind in ("prompt", "paused"):
            console.progress("")
            console.note(
                f"{event.text} Then press Enter ({_KEYS})." if event.prompt else f"{event.text} Enter resumes."
            )
            self._listen()
            self._wanted.release()
            if self._ended:
                self._give_up()

    def _listen(self) -> None:
        if not self._reading:
            self._reading = True
            threading.Thread(target=self._read, name="keys", daemon=True).start()

    def _read(self) -> None:
        control = self._control
        keys = {"s": control.skip, "r": control.retry, "p": control.pause, "q": control.stop}
        keys |= {"skip": control.skip, "retry": control.retry, "pause": control.pause, "stop": control.stop}
        keys["quit"] = control.stop
        while self._live or self._wanted.acquire():
            if (line := read_line()) is None:
                self._ended = True
                if control.asking or control.paused:
                    self._give_up()
                return
            if not (line := line.lower()):
                control.resume()
                control.answer()
                continue
            if line in keys:
                keys[line]()
            else:
                console.note(f"“{line}” means nothing here. Enter goes on; {_KEYS}.")
            if line not in keys or keys[line] == control.pause:
                self._wanted.release()  # the prompt still waits

    def _give_up(self) -> None:
        console.warning("The input has ended, so nobody can answer.")
        self._control.stop()


def in_foreground() -> bool:
    """Whether the terminal may be read. A background job that reads it is suspended, even with a device under bias."""
    try:
        return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return False


def read_line() -> str | None:
    """Read a line, or return None at the end of input.

    It bypasses the buffer, whose lock a waiting thread would hold at Python's exit.
    """
    line = b""
    try:
        while (byte := os.read(sys.stdin.fileno(), 1)) not in (b"\n", b""):
            line += byte
    except (OSError, ValueError, AttributeError):
        return None
    return line.decode("utf-8-sig", "replace").strip() if byte or line else None
