"""The contracts of probers and matrices. Their emulators obey anything, and record what would have done harm."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import pytest

from instruments.emulators.faults import FaultKind
from instruments.errors import InstrumentError, OutOfRange
from instruments.prober.base import Refusal
from instruments.testing.common import Contract, Session

_every_fault = pytest.mark.parametrize("kind", ["error", "drop", "garble"])


class _StationContract(Contract):
    @pytest.fixture
    def session(self) -> Iterator[Session]:
        with self.connect(self.entry.emulate()) as session:
            yield session
            assert session.emulator.violations == []

    def assert_can_be_retried(self, session: Session, kind: FaultKind, work: Callable[[], None]) -> None:
        for _ in self.faults(session, kind, work):
            with suppress(InstrumentError):
                work()
                work()  # an error may come to light only at the next command
            self.recover(session)
            work()


class ProberContract(_StationContract):
    """The emulator is a ProberEmulator."""

    role = "prober"

    def test_a_step_from_contact_separates_first_and_arrives(self, session: Session) -> None:
        prober, emulator = session.driver, session.emulator
        prober.contact()
        assert prober.in_contact() and emulator.in_contact
        prober.move_to(0.0125, -0.03)
        assert not prober.in_contact() and not emulator.in_contact
        assert (*prober.position(), *emulator.position) == pytest.approx((0.0125, -0.03) * 2)

    def test_the_temperature_changes_only_at_separation(self, session: Session) -> None:
        session.driver.contact()
        try:
            assert session.driver.set_temperature(85)
        except Refusal:
            pytest.skip("it has no thermal chuck")
        assert (session.driver.temperature(), session.emulator.temperature) == pytest.approx((85, 85))

    def test_outputs_off_and_stop_leave_a_biased_device_in_contact(self, session: Session) -> None:
        session.driver.contact()
        session.emulator.biased = lambda: True
        session.driver.outputs_off()
        session.driver.stop()
        assert session.emulator.in_contact

    def test_a_place_out_of_reach_sends_nothing(self, session: Session) -> None:
        for x in (math.nan, 5.0):
            with pytest.raises(OutOfRange):
                session.driver.move_to(x, 0.0)
        assert not session.emulator.received

    @_every_fault
    def test_a_fault_does_no_harm_and_the_step_can_be_retried(self, session: Session, kind: FaultKind) -> None:
        def step() -> None:
            for x in (0.0, 5e-3):
                session.driver.move_to(x, x)
                assert session.emulator.position == pytest.approx((x, x))
                session.driver.contact()

        self.assert_can_be_retried(session, kind, step)


class MatrixContract(_StationContract):
    """The emulator is a MatrixEmulator with at least two inputs and three pins."""

    role = "matrix"

    def test_exchanging_pins_shorts_nothing(self, session: Session) -> None:
        matrix, emulator = session.driver, session.emulator
        matrix.connect({1: 1, 2: [2, 3]})
        assert matrix.closed() == emulator.closed == {(1, 1), (2, 2), (2, 3)}
        matrix.connect({1: 2, 2: 1})
        assert matrix.closed() == emulator.closed == {(1, 2), (2, 1)}
        matrix.open_all()
        assert not emulator.closed

    def test_nothing_switches_under_bias_unless_the_routes_change(self, session: Session) -> None:
        session.driver.connect({1: 1})
        session.emulator.biased = lambda: True
        session.driver.identify()
        session.driver.outputs_off()
        session.driver.connect({1: 1})
        assert session.emulator.closed == {(1, 1)}

    def test_bad_routes_send_nothing(self, session: Session) -> None:
        for routes in ({1: 3, 2: 3}, {self.entry.inputs + 1: 1}, {1: 0}):
            with pytest.raises(OutOfRange):
                session.driver.connect(routes)
        assert not session.emulator.received

    def test_a_relay_that_stays_closed_stops_the_next_connection(self, session: Session) -> None:
        session.driver.connect({1: 3})
        session.emulator.stuck.add((1, 3))
        with pytest.raises(InstrumentError, match="input 1 to pin 3 is closed"):
            session.driver.connect({2: 3})

    @_every_fault
    def test_a_fault_does_no_harm_and_the_switching_can_be_retried(self, session: Session, kind: FaultKind) -> None:
        def exchange() -> None:
            for routes in ({1: 1, 2: 2}, {1: 2, 2: 1}):
                session.driver.connect(routes)
                assert session.emulator.closed == set(routes.items())

        self.assert_can_be_retried(session, kind, exchange)
