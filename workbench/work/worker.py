"""A worker process of the pool, and the messages that pass between it and its parent.

The parent writes to the worker's standard input: a request, or an empty message that cancels the last one. The worker
answers on its standard output with pairs of a kind and a value. Any number of "progress" and "item" come first, and
then one of "done", "failed", "cancelled" and "unreadable".

This module imports nothing heavy, so that a new worker listens to its parent at once.
"""

from __future__ import annotations

import contextlib
import logging
import os
import pickle
import pkgutil
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import IO, Any

import cloudpickle

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_REGISTRIES = ("workbench.extraction.registry:METHODS", "workbench.extraction.cards.registry:CARD_MODELS")
_NICENESS = 3
_REPORT_EVERY = 0.03  # seconds


class Interrupted(BaseException):
    """Ends a job from its progress callback. It is no Exception, so that no job takes it for an error of its own."""


def write_message(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def read_messages(pipe: IO[bytes]) -> Iterator[bytes]:
    """Yield each whole message, until the other end has gone."""
    while len(head := pipe.read(8)) == 8 and len(message := pipe.read(size := int.from_bytes(head))) == size:
        yield message


def make_request(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """Pack a call, with all that may have changed in this process since the worker started.

    That is the working folder, the environment, the import path, and the methods that a script has registered.
    cloudpickle sends what a script defines by value, so a worker never imports the script.
    """
    methods, models = map(pkgutil.resolve_name, _REGISTRIES)
    made = {name: methods[name] for name in models.added() if name in methods}  # each card model is also a method
    added = dict(zip(_REGISTRIES, (methods.added() | made, models.added()), strict=True))
    parts = cloudpickle.dumps(added), cloudpickle.dumps((function, arguments))
    return pickle.dumps((os.getcwd(), dict(os.environ), sys.path, *parts))  # noqa: PTH109


def kill_with_children(pid: int) -> None:
    """End a worker and the simulators that it has started. On POSIX it leads their process group."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            command = ["taskkill", "/F", "/T", "/PID", str(pid)]
            subprocess.run(command, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW)
        else:
            os.killpg(pid, signal.SIGKILL)


def serve() -> None:
    """Answer the parent's requests, one at a time, for as long as the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # there the parent sets the priority
        os.nice(_NICENESS)
    logging.getLogger("probe_workbench.plugins").disabled = True  # the parent reports a broken plug-in
    # The pipes move aside, so that a method which prints or reads cannot disturb them.
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2 if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)
    requests: queue.SimpleQueue[tuple[bytes, threading.Event]] = queue.SimpleQueue()
    sending = threading.Lock()

    def leave() -> None:
        kill_with_children(os.getpid())
        os._exit(1)

    def listen() -> None:
        cancelled = threading.Event()
        for message in read_messages(source):
            if message:
                requests.put((message, cancelled := threading.Event()))
            else:
                cancelled.set()
        leave()

    def send(kind: str, value: object) -> None:
        message = cloudpickle.dumps((kind, value))
        try:
            with sending:
                write_message(sink, message)
        except OSError:
            leave()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            send(*_answer(*requests.get(), send))
        except Interrupted:
            send("cancelled", None)
        except Exception as error:
            send("failed", _portable(error))


def _answer(request: bytes, cancelled: threading.Event, send: Callable[[str, object], None]) -> tuple[str, object]:
    """Make the call that a request asks for, and return the last message about it."""
    folder, environment, sys.path[:], added, call = pickle.loads(request)
    if (environment := environment | ONE_THREAD) != os.environ:
        os.environ.clear()
        os.environ.update(environment)
    said, due = "", 0.0

    def progress(fraction: float, text: str) -> None:
        nonlocal said, due
        if cancelled.is_set():
            raise Interrupted
        if text != said or time.monotonic() >= due:
            said, due = text, time.monotonic() + _REPORT_EVERY
            send("progress", (float(fraction), text))

    with contextlib.ExitStack() as undo:
        try:
            os.chdir(folder)
            _register(pickle.loads(added), undo)  # first, since an argument may name one of these entries
            function, arguments = pickle.loads(call)
        except Exception:
            return "unreadable", None
        value = function(*arguments, progress)
        if not isinstance(value, Generator):
            return "done", value
        for item in value:
            send("item", item)
        return "done", None


def _register(added: Mapping[str, Mapping[str, Any]], undo: contextlib.ExitStack) -> None:
    """Put a script's own entries into the registries, until `undo` is closed."""
    for path, entries in added.items():
        for name, entry in entries.items():
            registry = pkgutil.resolve_name(path)
            if name in registry:
                undo.callback(registry.__setitem__, name, registry[name])
            else:
                undo.callback(registry.pop, name)
            registry[name] = entry


def _portable(error: Exception) -> object:
    """Return what unpickles as this error in the parent, with the worker's traceback as a note."""
    error.add_note("In the worker process:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    for candidate in (error, _Copy(error)):
        with contextlib.suppress(Exception):
            if str(pickle.loads(cloudpickle.dumps(candidate))) == str(error):
                return candidate
    return RuntimeError("".join(traceback.format_exception(error)))


class _Copy:
    """Pickles as an error without calling its constructor, whose arguments may differ from the error's `args`."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self._error)
        return lambda *args: kind.__new__(kind, *args), self._error.args, vars(self._error)


if __name__ == "__main__":
    serve()
