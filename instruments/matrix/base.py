"""What every switch matrix can do. Break before make, and reading back, are kept here for all models."""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar

from instruments.driver import Driver
from instruments.errors import InstrumentError, OutOfRange

Crosspoint = tuple[int, int]
"""An input and an output pin, both counted from 1. Row A of a Keithley is input 1."""


class Matrix(Driver):
    """A matrix cannot see the sources: switch them off before `connect` and `open_all`."""

    role = "matrix"
    inputs: ClassVar[int]
    pins: ClassVar[int]
    """With every slot filled."""
    lettered: ClassVar[bool] = False
    """Whether its inputs are labelled A, B and so on."""

    _in_step = False
    _set_up = False
    """Whether this driver has opened everything once, which ends the modes that another program left on."""

    @classmethod
    def crosspoints(cls, routes: Mapping[int, int | Iterable[int]]) -> frozenset[Crosspoint]:
        """Return the relays that `routes` closes.

        Raises OutOfRange for what the model lacks, and for two inputs on a pin.
        """
        taken: dict[int, int] = {}
        for source, pins in routes.items():
            if source not in range(1, cls.inputs + 1):
                raise OutOfRange(f"The {cls.title} has inputs 1 to {cls.inputs}, and no input {source!r}.")
            for pin in pins if isinstance(pins, Iterable) and not isinstance(pins, str) else [pins]:
                if pin not in range(1, cls.pins + 1):
                    raise OutOfRange(f"The {cls.title} has pins 1 to {cls.pins} at most, and no pin {pin!r}.")
                if taken.setdefault(int(pin), int(source)) != source:
                    raise OutOfRange(f"Pin {pin} would short input {taken[int(pin)]} to input {source}.")
        return frozenset((source, pin) for pin, source in taken.items())

    def connect(self, routes: Mapping[int, int | Iterable[int]]) -> None:
        """Leaves exactly these connections, from each input to its pin or pins. The old ones are opened first."""
        wanted = self.crosspoints(routes)
        if self._set_up and self.closed() == wanted:
            return
        self.open_all()
        if wanted:
            with self._talking():
                self._close(sorted(wanted))
            self._confirm(wanted)

    def open_all(self) -> None:
        """Opens every relay, and confirms it."""
        with self._talking():
            self._open_all()
        self._confirm(frozenset())
        self._set_up = True

    def closed(self) -> frozenset[Crosspoint]:
        """Return the closed relays as (input, pin), read from the instrument."""
        with self._talking():
            return frozenset(self._closed())

    def outputs_off(self) -> None:
        """Do nothing.

        A matrix has no outputs of its own. The relays stay as they are, since a source may still be on.
        """

    def _force_off(self) -> None:
        self.outputs_off()

    def _confirm(self, wanted: frozenset[Crosspoint]) -> None:
        if wrong := self.closed() ^ wanted:
            relays = "; ".join(
                f"input {source} to pin {pin} is {'open' if (source, pin) in wanted else 'closed'}"
                for source, pin in sorted(wrong)[:4]
            )
            raise InstrumentError(f"The {self.title} did not switch as told: {relays}.")

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        """Nothing is sent to a stranger, nor on a link whose replies may be out of step after a failure."""
        if not self._in_step:
            self.identify()
            self._prepare()
        self._in_step = False
        yield
        self._in_step = True

    @abstractmethod
    def _prepare(self) -> None:
        """Forgets old errors and learns what is fitted. Moves no relay."""

    @abstractmethod
    def _open_all(self) -> None: ...

    @abstractmethod
    def _close(self, crosspoints: list[Crosspoint]) -> None: ...

    @abstractmethod
    def _closed(self) -> Iterable[Crosspoint]: ...
