"""Ctrl-C and requests to terminate, turned into an orderly Stop."""

from __future__ import annotations

import _thread
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

# SIGBREAK exists only on Windows. SIGHUP (a closed terminal), SIGQUIT (Ctrl-\) and SIGTSTP (Ctrl-Z) exist only
# elsewhere. Ctrl-Z would otherwise freeze a run with its bias on.
_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP", "SIGQUIT", "SIGTSTP")


class _Handler:
    def __init__(self, stop: threading.Event) -> None:
        self.stop = stop
        self.caught: list[int] = []
        self._setting: list[_thread.LockType] = []

    def __call__(self, number: int, frame: object) -> None:
        self.caught.append(number)
        # The interrupted code may be holding the event's own lock, so another thread must be the one to set it.
        if not self.stop.is_set():
            (running := _thread.allocate_lock()).acquire()
            _thread.start_new_thread(self._set, (running,))
            self._setting.append(running)

    def _set(self, running: _thread.LockType) -> None:
        self.stop.set()
        running.release()

    def settle(self) -> None:
        """Wait for the threads that set the event. One that ran late would stop the next run that uses it."""
        for running in self._setting:
            running.acquire()


@contextmanager
def _listening(stop: threading.Event, numbers: set[int]) -> Iterator[None]:
    """Set `stop` as soon as one of these signals arrives.

    On Windows a handler runs only once the main thread has ended its wait, which may be a long hold under bias.
    A signal's number is written to the wake-up socket at once, so a thread that reads it can end the wait.
    """
    reader, writer = socket.socketpair()

    def listen() -> None:
        while received := reader.recv(64):
            if numbers.intersection(received):
                stop.set()

    with reader, writer:
        writer.setblocking(False)
        listener = threading.Thread(target=listen, name="signals", daemon=True)
        listener.start()
        before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            writer.shutdown(socket.SHUT_WR)
            listener.join()


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Within the block, signals only set `stop`, so that no number of them can cut short the switching off.

    Yields the list to which their numbers are added. Python gives signals to the main thread alone: on any other
    this does nothing. Nor does it inside a block that already guards the same event.
    """
    handler, previous = _Handler(stop), {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                present = signal.getsignal(number)
                guarded = isinstance(present, _Handler) and present.stop is stop
                # An ignored hang-up is what `nohup` asks for; None is a handler that Python could not put back.
                ignored = present == signal.SIG_IGN and number != signal.SIGINT
                if present is not None and not guarded and not ignored:
                    previous[number] = signal.signal(number, handler)
        with _listening(stop, set(previous)) if previous else nullcontext():
            yield handler.caught
    finally:
        for number, old in previous.items():
            signal.signal(number, old)
        handler.settle()
