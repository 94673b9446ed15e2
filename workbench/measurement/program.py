"""The two stages between a routine's settings and the instruments: the Program, and the checked Task."""

from __future__ import annotations

import threading
from collections.abc import Generator, Mapping, Sequence
from typing import Any, Protocol

from workbench.data import Dataset
from workbench.measurement.bench import Instrument
from workbench.measurement.device import Device


class Task(Protocol):
    """A program that has passed the safety check for one device on one bench."""

    @property
    def preview(self) -> Dataset:
        """What is forced at every point."""

    @property
    def seconds(self) -> float: ...

    @property
    def cautions(self) -> tuple[str, ...]: ...

    @property
    def wiring(self) -> Mapping[str, str]:
        """The connections that are used, in the order in which bias goes on."""

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        """Measure, with one driver per role. Blocks carry their final curve numbers."""


class Program(Protocol):
    """What the device's terminals are to be given, whatever the bench."""

    @property
    def roles(self) -> tuple[str, ...]:
        """The instruments that are needed. They are switched off in reverse order."""

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> Task:
        """Do the whole safety check, with no I/O. Raises UserError or OutOfRange."""
