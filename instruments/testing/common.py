"""A driver connected to its emulator, and what a driver of any role promises."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pytest
from numpy.typing import NDArray

from instruments.catalog import Model
from instruments.driver import Role
from instruments.emulators.faults import Fault, FaultKind
from instruments.emulators.prologix import serve
from instruments.emulators.scpi import ScpiInstrument
from instruments.emulators.server import Server
from instruments.errors import InstrumentError
from instruments.link import Link, LinkConfig
from instruments.vna.plan import NetworkPlan


class Session:
    """A driver that talks to an emulator through pyvisa and a socket on 127.0.0.1."""

    def __init__(self, emulator: Any, driver: Any, link: Link) -> None:
        self.emulator, self.driver, self.link = emulator, driver, link
        self.blocks: list[Any] = []

    def run(
        self, plan: object, stop: threading.Event | None = None, after_first: Callable[[], object] = lambda: None
    ) -> list[Any]:
        """Run a plan; a network analyzer sweeps three times. `blocks` keeps what arrived, even if the run fails."""
        self.blocks = []
        more = {"sweeps": 3} if isinstance(plan, NetworkPlan) else {}
        with closing(self.driver.run(plan, stop or threading.Event(), **more)) as blocks:
            for block in blocks:
                self.blocks.append(block)
                if len(self.blocks) == 1:
                    after_first()
        return self.blocks

    def joined(self, pick: Callable[[Any], Any]) -> NDArray[Any]:
        """Return what `pick` takes from each block, end to end."""
        return np.concatenate([np.zeros(0, np.uint16), *map(pick, self.blocks)])

    @property
    def flags(self) -> NDArray[Any]:
        return self.joined(lambda block: block.flags)

    def allow(self, seconds: float) -> None:
        """Change the link's time-out, so that a test does not wait long for a reply that it has lost."""
        self.link.config = replace(self.link.config, timeout=seconds)


class _Stranger(ScpiInstrument):
    def _reset(self) -> None:
        pass

    def _biased(self) -> bool:
        return False


class Contract:
    """What every driver promises. `fault_places` is the number of commands at which each kind of fault is tried."""

    entry: ClassVar[Model]
    role: ClassVar[Role]
    fault_places: ClassVar[int] = 4

    def serve(self, emulator: Any) -> Server:
        """Return the emulator's server. Override this to test the driver behind an adapter."""
        return serve(self.entry, emulator)

    @contextmanager
    def connect(self, emulator: Any, on_traffic: Callable[[Any], None] | None = None) -> Iterator[Session]:
        """Connect the entry's driver to an emulator for the length of the block."""
        with self.serve(emulator) as server:
            config = LinkConfig(server.address, adapter=server.adapter)
            with Link(config, name=self.entry.key, on_traffic=on_traffic) as link:
                yield Session(emulator, self.entry.driver(link), link)

    def faults(self, session: Session, kind: FaultKind, work: Callable[[], object]) -> Iterator[None]:
        """Do the `work` once, to count its commands. Then yield with a fault set for one of them at a time."""
        before = len(session.emulator.received)
        work()
        last = len(session.emulator.received) - before - 1
        for place in np.unique(np.linspace(0, last, self.fault_places + 2).round()[1:-1]):
            session.allow(1.0)
            session.emulator.inject(Fault(kind, skip=int(place)))
            yield

    def recover(self, session: Session) -> None:
        """Forget the faults that have not struck, and restore the usual time-out."""
        session.emulator.clear_faults()
        session.allow(LinkConfig.timeout)

    def test_the_entry_has_this_role(self) -> None:
        assert self.entry.role == self.entry.driver.role == self.role

    def test_the_emulator_says_that_it_is_virtual(self) -> None:
        """This word in the identity is what marks the data as virtual."""
        with self.connect(self.entry.emulate()) as session:
            assert "VIRTUAL" in session.driver.identify().upper()
            assert not session.emulator.outputs_on

    def test_another_instrument_is_not_taken_for_this_one(self) -> None:
        with self.connect(_Stranger("ACME,STRANGER,0,1.0", 0.0, 0)) as session:
            session.allow(0.2)
            with pytest.raises(InstrumentError):
                session.driver.identify()
            assert "*RST" not in session.emulator.received
