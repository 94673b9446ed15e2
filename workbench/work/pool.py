"""Many independent jobs on an Executor: a few at a time, with progress, and with each failure kept to its job.

This module imports nothing heavy, so that a new process can limit its threads before numpy starts them.
"""

from __future__ import annotations

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from workbench.extraction.core.method import Progress

_Job = TypeVar("_Job")
_Value = TypeVar("_Value")
_MOST_PROCESSES = 61  # Windows allows no more
_WORTH_PROCESSES = 1.5  # seconds of work from which starting processes pays
_POLL = 0.1

_stop: ctypes.c_bool | None = None


@dataclass(frozen=True)
class Failure:
    message: str


class _Interrupted(BaseException):
    """Ends a job from its progress callback. No job can take it for an error of its own."""


def cores() -> int:
    """How many this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_PROCESSES)


def run_jobs(
    work: Callable[[_Job, Progress], _Value],
    jobs: Iterable[_Job],
    count: int,
    progress: Progress,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Generator[tuple[_Job, _Value | Failure]]:
    """Each of the `count` jobs with what `work` made of it, as they end. All three must be fit to pickle.

    At most two jobs for each of the `workers` are taken from `jobs` ahead of their results. `progress` is called on
    this thread, and may raise Cancelled. An `executor` is left running. Without one the work begins in this
    process, and moves to spawned ones once it has proved long enough.
    """
    workers, done = min(workers or cores(), _MOST_PROCESSES, max(count, 1)), 0
    waiting, deadline = iter(jobs), time.monotonic() + _WORTH_PROCESSES
    again: deque[_Job] = deque()

    def report(within: float = 0.0) -> None:
        progress((done + within) / max(count, 1), f"Extracting {min(done + 1, count)} of {count}")

    def here(fraction: float, _: str) -> None:
        report(fraction)
        if workers > 1 and done + 1 < count and time.monotonic() > deadline:
            raise _Interrupted

    if executor is None:
        for job in waiting:
            try:
                here(0.0, "")
                value = _attempt(work, job, here)
            except _Interrupted:
                again.append(job)
                break
            done += 1
            yield job, value
        else:
            return

    with contextlib.closing(_Pool(executor, workers)) as pool:
        suspects: deque[_Job] = deque()
        while True:
            report()
            # After a crash the jobs that were under way run one by one, so that only the guilty one fails.
            if alone := bool(suspects):
                if not pool.running:
                    pool.submit(work, suspects[0])
            else:
                while len(pool.running) < 2 * workers:
                    again.extend(islice(waiting, 0 if again else 1))
                    if not again:
                        break
                    pool.submit(work, again.popleft())
            if not pool.running:
                return
            for future in wait(pool.running, _POLL, FIRST_COMPLETED).done:
                job, error = pool.running.pop(future), None if future.cancelled() else future.exception()
                if isinstance(error, BrokenExecutor) and pool.own:
                    others = pool.restart()
                    if not alone:
                        suspects.extend([job, *others])
                        break
                if alone:
                    suspects.popleft()
                done += 1
                yield job, _outcome(future)


class _Pool:
    """The caller's executor, or else processes of our own. They are spawned, as forking is unsafe beside threads."""

    def __init__(self, executor: Executor | None, workers: int) -> None:
        self.own, self._executor, self._workers = executor is None, executor, workers
        self.running: dict[Future[Any], Any] = {}
        self._stop: ctypes.c_bool | None = None

    def submit(self, work: Callable[[Any, Progress], Any], job: Any) -> None:
        if self._executor is None:
            context = multiprocessing.get_context("spawn")
            workers = min(self._workers, 61) if sys.platform == "win32" else self._workers  # Windows refuses more
            self._stop = context.RawValue(ctypes.c_bool)  # has no lock that a dying process could keep
            self._executor = ProcessPoolExecutor(workers, context, _prepare, (self._stop,))
        try:
            future = self._executor.submit(_attempt, work, job, _heed_stop)
        except (BrokenExecutor, OSError) as error:
            future = Future()
            future.set_exception(error)
        self.running[future] = job

    def restart(self) -> list[Any]:
        """After a crash. Returns the jobs that were lost with it."""
        lost = list(self.running.values())
        self.close()
        self._executor = None
        return lost

    def close(self) -> None:
        if not self.own:
            for future in self.running:
                future.cancel()
        elif self._executor is not None:
            if self._stop is not None:
                self._stop.value = True
            self._executor.shutdown(cancel_futures=True)
        self.running.clear()


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        return Failure("The executor cancelled this extraction.")
    if isinstance(error := future.exception(), BrokenExecutor):
        return Failure("The process of this extraction ended abruptly, perhaps for lack of memory.")
    return Failure(f"The executor failed: {error!r}.") if error else future.result()


def _attempt(work: Callable[[_Job, Progress], _Value], job: _Job, progress: Progress) -> _Value | Failure:
    from workbench.data.defects import describe_defect
    from workbench.data.errors import Cancelled, UserError

    try:
        return work(job, progress)
    except Cancelled:
        raise
    except UserError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(describe_defect(error))


def _heed_stop(fraction: float, text: str) -> None:
    if _stop is not None and _stop.value:
        raise _Interrupted


def _prepare(stop: ctypes.c_bool) -> None:
    """In a new process: one thread of arithmetic, Ctrl-C left to the parent, and no life after the parent's."""
    global _stop
    _stop = stop
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
