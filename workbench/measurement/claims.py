"""Only one thing at a time talks to an instrument, within a process."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from instruments.catalog import Model
from instruments.errors import InstrumentError

_changed = threading.Condition()
_holders: dict[tuple[str, str], threading.Event] = {}
_watchers: list[tuple[tuple[str, str], threading.Event]] = []


class Reachable(Protocol):
    """An instrument, known by the way to reach it."""

    address: str
    adapter: str

    @property
    def spec(self) -> Model: ...


class Busy(InstrumentError):
    """The instrument is in use by another run of this process."""


def _key(instrument: Reachable) -> tuple[str, str]:
    # "GPIB::17" and "GPIB0::17::INSTR" are the same instrument.
    board, _, rest = instrument.address.upper().removesuffix("::INSTR").partition("::")
    return instrument.adapter.upper(), f"{board if board[-1:].isdigit() else board + '0'}::{rest}"


@contextmanager
def claim(instrument: Reachable, stop: threading.Event | None = None, *, wait: float = 0.0) -> Iterator[None]:
    """Hold the instrument for the length of the block. Raises Busy unless it is free within `wait` seconds."""
    key = _key(instrument)
    with _changed:
        if not _changed.wait_for(lambda: key not in _holders, wait):
            raise Busy(f"The {instrument.spec.title} is busy with another run. Stop that one, or wait for its end.")
        _holders[key] = stop or threading.Event()
    try:
        yield
    finally:
        with _changed:
            del _holders[key]
            _changed.notify_all()


@contextmanager
def watch(instrument: Reachable, stop: threading.Event) -> Iterator[None]:
    """Hear of `ask_to_stop` without holding the instrument, as a series of runs must between two of them."""
    entry = _key(instrument), stop
    with _changed:
        _watchers.append(entry)
    try:
        yield
    finally:
        with _changed:
            _watchers.remove(entry)


def ask_all_to_stop() -> None:
    """Stop every run of this process."""
    with _changed:
        for stop in (*_holders.values(), *(watching for _, watching in _watchers)):
            stop.set()


def ask_to_stop(instrument: Reachable) -> None:
    """Set the `stop` of whatever holds or watches the instrument."""
    with _changed:
        for key, watching in _watchers:
            if key == _key(instrument):
                watching.set()
        if stop := _holders.get(_key(instrument)):
            stop.set()
