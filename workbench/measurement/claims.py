"""Only one thing at a time talks to an instrument, within a process."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from instruments.errors import InstrumentError

if TYPE_CHECKING:
    from workbench.measurement.bench import Instrument

_changed = threading.Condition()
_holders: dict[tuple[str, str], threading.Event] = {}


class Busy(InstrumentError):
    """The instrument is in use by another run of this process."""


@contextmanager
def claim(instrument: Instrument, stop: threading.Event | None = None, *, evict: float = 0.0) -> Iterator[None]:
    """Hold the instrument for the length of the block, or raise Busy.

    With `evict`, the present holder's `stop` is set, and it gets that many seconds to let go.
    """
    key = (instrument.adapter.upper(), instrument.address.upper())
    with _changed:
        if evict and key in _holders:
            _holders[key].set()
        if not _changed.wait_for(lambda: key not in _holders, evict):
            raise Busy(f"The {instrument.spec.title} is busy with another run. Stop that one, or wait for its end.")
        _holders[key] = stop or threading.Event()
    try:
        yield
    finally:
        with _changed:
            del _holders[key]
            _changed.notify_all()
