"""Threads that wait for the window, on the bench, on files or on the pool, and report back on its thread.

A lane computes nothing long itself, since it shares the interpreter with the window. It calls `workbench.work.pool`.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, Signal

from instruments.errors import InstrumentError
from workbench.data.errors import Cancelled, UserError

T = TypeVar("T")
_REPORT_EVERY = 0.05  # seconds; a progress bar paints at once, however often it is set


class Task:
    """The handle that running work gets, and that its starter keeps."""

    def __init__(self, lane: "Lane") -> None:
        self._lane = lane
        self.stop = threading.Event()
        self._report_at = 0.0

    def progress(self, fraction: float, text: str) -> None:
        """Report progress; raises Cancelled once the task has been cancelled."""
        if self.stop.is_set():
            raise Cancelled
        if (now := time.monotonic()) >= self._report_at:
            self._report_at = now + _REPORT_EVERY
            self._lane.progressed.emit(fraction, text)

    def post(self, call: Callable[..., object], *arguments: Any) -> None:
        """Have the window's thread make a call."""
        self._lane.posted.emit(lambda: call(*arguments))


class Lane(QObject):
    """One thread that does its tasks in turn."""

    posted = Signal(object)
    progressed = Signal(float, str)
    busy_changed = Signal(bool)

    def __init__(self, name: str, parent: QObject) -> None:
        super().__init__(parent)
        self._pool = ThreadPoolExecutor(1, name)
        self._tasks: list[Task] = []
        self._closed = False
        self.posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        return bool(self._tasks)

    def start(self, work: Callable[[Task], T], done: Callable[[T], object], failed: Callable[[Any], object]) -> Task:
        """Queue `work`. Then `done` gets its value, or `failed` an error that is meant for the user.

        Both are called on the window's thread, where any other error is raised again.
        """
        task = Task(self)
        self._tasks.append(task)
        if len(self._tasks) == 1:
            self.busy_changed.emit(True)
        self._pool.submit(self._run, task, work, done, failed)
        return task

    def request(self, work: Callable[[Task], T], done: Callable[[T], object], failed: Callable[[Any], object]) -> Task:
        """Like `start`, but neither `done` nor `failed` is called for a task that was cancelled while it ended."""
        task: Task = self.start(
            work, lambda value: task.stop.is_set() or done(value), lambda error: task.stop.is_set() or failed(error)
        )
        return task

    def _run(self, task: Task, work: Callable[[Task], T], done: Callable[[T], object], failed: Any) -> None:
        try:
            if task.stop.is_set():
                raise Cancelled
            task.post(self._end, task, done, work(task))
        except Cancelled:
            task.post(self._end, task, lambda _: None, None)
        except (UserError, InstrumentError) as error:
            task.post(self._end, task, failed, error)
        except Exception as error:
            task.post(self._end, task, _raise, error)

    def _end(self, task: Task, report: Callable[[Any], object], outcome: object) -> None:
        self._tasks.remove(task)
        try:
            report(outcome)
        finally:
            if not self._tasks:
                self.busy_changed.emit(False)

    def _call(self, call: Callable[[], object]) -> None:
        if not self._closed:
            call()

    def cancel(self) -> None:
        for task in self._tasks:
            task.stop.set()

    def drain(self) -> None:
        """Cancel everything, and wait until the thread is idle."""
        if self.busy and not self._closed:
            self.cancel()
            self._pool.submit(lambda: None).result()

    def close(self) -> None:
        self._closed = True
        self.cancel()
        self._pool.shutdown()


class Latest:
    """Work on a lane of which only the newest counts: starting it again drops what is under way."""

    def __init__(self, lane: Lane) -> None:
        self._lane, self._task = lane, Task(lane)

    def start(self, work: Callable[[Task], T], done: Callable[[T], object], failed: Callable[[Any], object]) -> None:
        self.drop()
        self._task = self._lane.request(work, done, failed)

    def drop(self) -> None:
        self._task.stop.set()


def _raise(error: Exception) -> None:
    raise error
