"""The one pool of lasting worker processes, in which the window and all work on a whole project compute.

`call` runs a function there and waits for its value, `stream` does so for a generator, and `run_jobs` spreads many
calls over the cores. A script computes in its own process, unless it calls `enable` or has a long batch of jobs.

The pools of `multiprocessing` import the user's script again, and they and loky lose all running jobs when one process
dies or is killed. So each worker is a plain subprocess, which serves one caller at a time.
"""

from __future__ import annotations

import atexit
import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

from workbench.data.defects import describe_defect
from workbench.data.errors import Cancelled, UserError
from workbench.extraction.core.method import Progress, no_progress
from workbench.work import worker

_Job = TypeVar("_Job")
_Value = TypeVar("_Value")

_COMMAND = (sys.executable, "-P", "-m", "workbench.work.worker")  # -P keeps the working folder off the import path
_MOST_PROCESSES = 61
# These are in seconds.
_POLL = 0.02  # between two chances for a waiting caller to cancel
_GRACE = 1.0  # for a cancelled job to end by itself, before its worker is killed
_PATIENCE = 0.2  # for a busy worker to become idle, before another is started
_LINGER = 10.0  # for which an extra worker stays idle before it ends
_WORTH_PROCESSES = 1.5  # of work on a batch, after which starting more processes pays

_enabled = False
_newest: dict[Hashable, object] = {}


class WorkerCrashed(UserError):
    """The process of a job ended before the job did."""

    def __str__(self) -> str:
        return (
            "The process that was computing this ended abruptly, perhaps for lack of memory. "
            "Only this result is lost, and you can try again."
        )


def enable(on: bool = True) -> None:
    """Have `call` and `stream` compute in the workers from now on, and not in this process."""
    global _enabled
    _enabled = on


def warm_up() -> None:
    """Start the lasting workers and let them load the methods, without waiting for that."""
    for crew in _CREWS.values():
        crew.warm_up()


def worker_ids(*, idle: bool = False) -> list[int]:
    """Return the process ids of all workers, or of those that are ready for a job."""
    return [each.pid for crew in _CREWS.values() for each in list(crew.idle if idle else crew.all)]


@atexit.register
def stop() -> None:
    """End all workers now. A later call starts new ones."""
    for crew in _CREWS.values():
        crew.stop()


def cores() -> int:
    """Return the number of cores that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_PROCESSES)


# One job


def call(
    function: Callable[..., _Value],
    *arguments: Any,
    progress: Progress | None = None,
    quick: bool = False,
    subject: Hashable = None,
) -> _Value:
    """Compute `function(*arguments, progress)` in a worker. Wait for its value, or raise its error here.

    - `progress` is called on this thread about 50 times a second with the job's last report, even if the job makes
      none. If it raises, as with Cancelled, the call ends at once. The job then ends at its next report, or is killed.
    - A `quick` job goes to a worker that takes no others, so it never waits behind a long fit.
    - A later call with the same `subject` cancels this one.

    A worker that dies raises WorkerCrashed. What cannot be sent to another process is computed on this thread.
    """
    return _value_of(_exchange(function, arguments, progress or no_progress, quick, subject))


def stream(
    function: Callable[..., Iterator[_Value]], *arguments: Any, progress: Progress | None = None
) -> Generator[_Value]:
    """Like `call`, for a generator function: yield each of its items as the worker makes it."""
    return _exchange(function, arguments, progress or no_progress)


def _value_of(exchange: Generator[Any, None, Any]) -> Any:
    try:
        next(exchange)
    except StopIteration as end:
        return end.value
    raise TypeError("A generator function needs `stream`.")


def _exchange(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    progress: Progress,
    quick: bool = False,
    subject: Hashable = None,
    in_batch: bool = False,
) -> Generator[Any, None, Any]:
    """Yield the items of a job, and return its value. A job of a batch gets a worker at once, even in a script."""
    subject = object() if subject is None else subject
    token = _newest[subject] = object()

    def check_newest() -> None:
        if _newest.get(subject) is not token:
            raise Cancelled

    def report(fraction: float, text: str) -> None:
        check_newest()
        progress(fraction, text)

    request, kind = None, "unreadable"
    if _enabled or in_batch:
        with contextlib.suppress(Exception):  # pickling can fail in any way, for example on a script's open file
            request = worker.make_request(function, arguments)
    try:
        if request:
            kind, value = yield from _CREWS[quick].run(request, report, 0.0 if in_batch else _PATIENCE)
        if kind == "failed":
            raise value
        if kind == "unreadable":
            value = function(*arguments, report)
            if isinstance(value, Generator):
                value = yield from value
        check_newest()
        return value
    finally:
        if _newest.get(subject) is token:
            del _newest[subject]


# Many jobs


@dataclass(frozen=True)
class Failure:
    """What `run_jobs` gives in place of the value of a job that failed."""

    message: str


def run_jobs(
    work: Callable[[_Job, Progress], _Value],
    jobs: Iterable[_Job],
    count: int,
    progress: Progress,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Generator[tuple[_Job, _Value | Failure]]:
    """Yield each of the `count` jobs with what `work` made of it, in the order in which they end.

    The jobs run one at a time until the batch has proved long, and then on as many `workers`, by default one per core.
    At most two jobs for each worker are taken from `jobs` ahead of their results. `progress` is called on this thread,
    and may raise Cancelled. An `executor` takes the place of the pool, and is left running.
    """
    workers, done = min(workers or cores(), _MOST_PROCESSES, max(count, 1)), 0
    waiting, widen_at = iter(jobs), time.monotonic() + _WORTH_PROCESSES
    abandoned = threading.Event()

    def report(within: float = 0.0) -> None:
        progress((done + within) / max(count, 1), f"Extracting {min(done + 1, count)} of {count}")

    def here(fraction: float, _: str) -> None:
        report(fraction)
        if workers > 1 and done + 1 < count and time.monotonic() > widen_at:
            raise worker.Interrupted

    def heed(*_: object) -> None:
        if abandoned.is_set():
            raise Cancelled

    def in_worker(job: _Job, progress: Progress) -> _Value:
        return _value_of(_exchange(work, (job,), progress, in_batch=True))

    if executor is None and not _enabled:
        for job in waiting:
            try:
                here(0.0, "")
                value = _attempt(work, here, job)
            except worker.Interrupted:
                waiting = chain([job], waiting)
                break
            done += 1
            yield job, value

    running: dict[Future[Any], _Job] = {}
    attempt = partial(_attempt, work, no_progress) if executor else partial(_attempt, in_worker, heed)
    with ThreadPoolExecutor(workers, "batch") as threads:
        try:
            while True:
                ahead = 2 * workers if executor or time.monotonic() > widen_at else 1
                for job in islice(waiting, ahead - len(running)):
                    running[_submit(executor or threads, attempt, job)] = job
                if not running:
                    return
                report()
                for future in wait(running, _POLL, FIRST_COMPLETED).done:
                    done += 1
                    yield running.pop(future), _outcome(future)
        finally:
            abandoned.set()
            for future in running:
                future.cancel()


def _attempt(work: Callable[[_Job, Progress], _Value], progress: Progress, job: _Job) -> _Value | Failure:
    try:
        return work(job, progress)
    except Cancelled:
        raise
    except UserError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(describe_defect(error))


def _submit(executor: Executor, attempt: Callable[[Any], Any], job: object) -> Future[Any]:
    try:
        return executor.submit(attempt, job)
    except (BrokenExecutor, OSError) as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        return Failure("The executor cancelled this extraction.")
    if isinstance(error := future.exception(), BrokenExecutor):
        return Failure(str(WorkerCrashed()))
    return Failure(f"The executor failed: {error!r}.") if error else future.result()


# The processes


class _Worker:
    """The parent's end of one worker process."""

    def __init__(self) -> None:
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NO_WINDOW}
        environment = os.environ | worker.ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        try:
            self._process = subprocess.Popen(
                _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, **apart
            )
        except OSError as error:
            raise UserError(f"No process could be started for computing: {error.strerror}.") from None
        self.pid, self.idle_since = self._process.pid, 0.0
        self._inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._listener = threading.Thread(target=self._listen, name="worker", daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdin and self._process.stdout
        with self._process.stdout as pipe:
            for message in worker.read_messages(pipe):
                self._inbox.put(message)
        self.kill()  # a crash may have left a simulator behind
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        self._inbox.put(pickle.dumps(("crashed", None)))

    @property
    def alive(self) -> bool:
        return self._process.returncode is None

    def send(self, message: bytes) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # the listener reports a worker that has died
            worker.write_message(self._process.stdin, message)

    def receive(self) -> tuple[str, Any]:
        """Return the next message, or one of the kind "silence" after a short wait."""
        try:
            return pickle.loads(self._inbox.get(timeout=_POLL))
        except queue.Empty:
            return "silence", None

    def kill(self) -> None:
        if self.alive:
            worker.kill_with_children(self.pid)
            self._process.wait()


_UNDER_WAY = ("silence", "progress", "item")


class _Crew:
    """One lasting worker, and extra ones for as long as several callers need a worker at once."""

    def __init__(self) -> None:
        self.all: set[_Worker] = set()
        self.idle: list[_Worker] = []
        # Those that are warming up or ending a cancelled job, and whether a caller is waiting for each.
        self._settling: dict[_Worker, bool] = {}
        self._trimming = False
        self._changed = threading.Condition()

    def run(self, request: bytes, progress: Progress, patience: float) -> Generator[Any, None, tuple[str, Any]]:
        """Have a worker answer a request. Yield the job's items, and return the last message."""
        kind, last = "silence", (0.0, "")
        hired = self._hire(partial(progress, *last), patience)
        try:
            hired.send(request)
            while kind in _UNDER_WAY:
                progress(*last)
                kind, value = hired.receive()
                if kind == "progress":
                    last = value
                elif kind == "item":
                    yield value
        finally:
            if kind in _UNDER_WAY:
                self._settle(hired, b"", _GRACE)
            else:
                self._release(hired, replace=True)
        return ("failed", WorkerCrashed()) if kind == "crashed" else (kind, value)

    def warm_up(self) -> None:
        with self._changed, contextlib.suppress(UserError):  # the first job will say that no process can be started
            if not any(each.alive for each in self.all):
                self.all.add(new := _Worker())
                self._settle(new, worker.make_request(_load_methods, ()), None)

    def stop(self) -> None:
        with self._changed:
            ending, self.all, self.idle = self.all, set(), []
        for each in ending:
            each.kill()

    def _hire(self, poll: Callable[[], None], patience: float) -> _Worker:
        """Take an idle worker, or wait for one that is settling. Start another if all stay busy beyond `patience`."""
        awaited, start_at = None, time.monotonic() + patience
        try:
            while True:
                poll()
                with self._changed:
                    while self.idle:
                        if (found := self.idle.pop()).alive:
                            return found
                        self.all.discard(found)
                    if awaited not in self._settling:
                        if unclaimed := [each for each, claimed in self._settling.items() if not claimed]:
                            self._settling[awaited := unclaimed[0]] = True
                        elif not self.all or time.monotonic() >= start_at:
                            self.all.add(new := _Worker())
                            return new
                    self._changed.wait(_POLL)
        finally:
            with self._changed:
                if awaited in self._settling:
                    self._settling[awaited] = False

    def _settle(self, busy: _Worker, message: bytes, patience: float | None) -> None:
        """Send a message, and release the worker once its job has ended. After `patience` seconds it is killed."""

        def see_out() -> None:
            if patience is not None:
                (killer := _later(patience, busy.kill)).start()
            busy.send(message)
            with contextlib.suppress(Exception):  # nobody waits for an answer that cannot be read
                while busy.receive()[0] in _UNDER_WAY:
                    pass
            if patience is not None:
                killer.cancel()
                killer.join()
            self._release(busy, replace=patience is not None)  # one that dies of warming up would do so for ever

        with self._changed:
            self._settling[busy] = False
        threading.Thread(target=see_out, name="settling", daemon=True).start()

    def _release(self, done: _Worker, replace: bool) -> None:
        with self._changed:
            self._settling.pop(done, None)
            self._changed.notify_all()
            if done not in self.all:
                return
            if done.alive:
                done.idle_since = time.monotonic()
                self.idle.append(done)
                if len(self.all) > 1 and not self._trimming:
                    self._trim()
            else:
                self.all.remove(done)
                if replace and _enabled:
                    self.warm_up()

    def _trim(self) -> None:
        """End the extra workers that have long been idle, and look again later while there are others."""
        with self._changed:
            while len(self.all) > 1 and self.idle and time.monotonic() > self.idle[0].idle_since + _LINGER:
                self.all.remove(extra := self.idle.pop(0))
                extra.kill()
            self._trimming = len(self.all) > 1
            if self._trimming:
                _later(_LINGER / 4, self._trim).start()


def _later(seconds: float, action: Callable[[], None]) -> threading.Timer:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    return timer


def _load_methods(_: Progress) -> None:
    for name in ("scipy.optimize", "workbench.work.jobs", "workbench.work.card_drawing"):
        importlib.import_module(name)
    list(importlib.import_module("workbench.extraction").METHODS.values())


_CREWS = {True: _Crew(), False: _Crew()}  # by whether they take the quick jobs
if sys.platform != "win32":  # a forked copy of this process must neither use nor end its parent's workers
    os.register_at_fork(after_in_child=lambda: _CREWS.update({quick: _Crew() for quick in _CREWS}))
