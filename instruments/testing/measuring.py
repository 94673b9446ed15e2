"""The contracts of the instruments that have outputs: they give true numbers, and always end switched off."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pytest

from instruments.emulators.faults import Fault, FaultKind
from instruments.emulators.loads import GROUND, Array, ComplexArray, ParallelRC, Resistors
from instruments.errors import InstrumentError, OutOfRange, OutputsUnconfirmed
from instruments.flags import Flag
from instruments.lcr.plan import ImpedancePlan
from instruments.smu.base import Analyzer
from instruments.smu.plan import Channel, Follow, Hold, Linear, Listed, Step, Sweep, SweepPlan
from instruments.testing.common import Contract, Session
from instruments.vna.plan import NetworkPlan


class _SourceContract(Contract):
    """On `load()`, the `reading` of each block of `plan()` gives `expected()`. The plan has three curves or sweeps.

    A subclass overrides these if its instrument cannot reach their values.
    """

    def load(self) -> object:
        raise NotImplementedError

    def plan(self) -> Any:
        raise NotImplementedError

    def refused(self) -> Any:
        """Return a plan that is beyond the instrument's range."""
        raise NotImplementedError

    def reading(self, block: Any) -> Any:
        raise NotImplementedError

    def expected(self) -> Any:
        raise NotImplementedError

    @pytest.fixture
    def session(self) -> Iterator[Session]:
        with self.connect(self.entry.emulate(self.load())) as session:
            yield session

    def assert_off_with_true_points(self, session: Session) -> None:
        assert not session.emulator.outputs_on
        values = session.joined(self.reading)
        np.testing.assert_allclose(values, self.expected()[: values.size], rtol=0.01)
        assert not session.flags.any()

    def assert_runs_in_full(self, session: Session) -> None:
        session.run(self.plan())
        assert session.flags.size == self.expected().size
        self.assert_off_with_true_points(session)

    def test_a_run_gives_true_points_as_they_come_and_ends_off(self, session: Session) -> None:
        self.assert_runs_in_full(session)
        assert len(session.blocks) >= 3
        assert session.driver.estimate(self.plan()) > 0

    def test_a_plan_out_of_range_sends_nothing(self, session: Session) -> None:
        with pytest.raises(OutOfRange):
            session.run(self.refused())
        assert not session.emulator.received

    def test_a_stop_before_the_start_measures_nothing(self, session: Session) -> None:
        (stop := threading.Event()).set()
        assert not session.run(self.plan(), stop)
        assert not session.emulator.outputs_on and not session.emulator.measuring_seconds

    def test_a_stop_between_blocks_ends_the_run(self, session: Session) -> None:
        stop = threading.Event()
        blocks = session.run(self.plan(), stop, after_first=stop.set)
        assert len(blocks) == 1 or session.flags.size < self.expected().size
        self.assert_off_with_true_points(session)

    @pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
    def test_an_exception_in_the_caller_ends_off(self, session: Session, error: type[BaseException]) -> None:
        def interrupt() -> None:
            raise error

        with pytest.raises(error):
            session.run(self.plan(), after_first=interrupt)
        self.assert_off_with_true_points(session)

    @pytest.mark.parametrize("kind", ["error", "drop", "garble", "short"])
    def test_a_fault_gives_no_wrong_number_and_ends_off(self, session: Session, kind: FaultKind) -> None:
        for _ in self.faults(session, kind, lambda: self.assert_runs_in_full(session)):
            try:
                self.assert_runs_in_full(session)
            except (OutputsUnconfirmed, OutOfRange):
                raise
            except InstrumentError:
                self.assert_off_with_true_points(session)
            self.recover(session)
        self.assert_runs_in_full(session)

    def test_a_death_under_bias_is_reported_and_the_next_program_switches_off(self) -> None:
        emulator, died = self.entry.emulate(self.load(), 1e4), threading.Event()

        def die_once_biased(_: object) -> None:
            if not died.is_set() and emulator.outputs_on:
                died.set()
                emulator.inject(Fault("dead"))
                session.allow(0.05)

        with self.connect(emulator, die_once_biased) as session:
            session.allow(1.0)
            with pytest.raises(OutputsUnconfirmed, match="may still be under bias"):
                session.run(self.plan())
            self.recover(session)
            emulator.time_scale = 0.0
            session.driver = self.entry.driver(session.link)
            session.driver.outputs_off()
            assert not emulator.outputs_on
            self.assert_runs_in_full(session)


class AnalyzerContract(_SourceContract):
    """The first SMU drives up to 2 V into 1 kΩ, against the second SMU if there is one, and else against ground."""

    role = "analyzer"
    _RAMP = Linear(1.0, 2.0, 3)
    _STEPS = (0.0, 0.1, 0.5)  # uneven, so that the curves do not all fit one sweep of the instrument

    @property
    def smus(self) -> list[str]:
        return self.entry.units.smus[:2]

    def load(self, ohms: float = 1e3) -> Resistors:
        first, second, *_ = (*self.smus, GROUND)
        return Resistors({(first, second): ohms})

    def plan(self) -> SweepPlan:
        first, *others = self.smus
        stepped = [Channel(unit, Step(self._STEPS), 0.01, measure=False) for unit in others]
        return SweepPlan((Channel(first, Sweep(self._RAMP), 0.005), *stepped), "short")

    def refused(self) -> SweepPlan:
        beyond = min(1.01 * self.entry.units.named(self.smus[0]).most_volts(), 1e6)
        return SweepPlan((Channel(self.smus[0], Sweep(Linear(0.0, beyond, 2)), 1e-6),))

    def reading(self, block: Any) -> Any:
        return block.measured[self.smus[0]]

    def expected(self) -> Array:
        return np.concatenate([(self._RAMP.values() - step) / 1e3 for step in self._STEPS[: self.plan().curves]])

    def test_a_run_gives_true_points_as_they_come_and_ends_off(self, session: Session) -> None:
        self.assert_runs_in_full(session)
        places = [(block.curve, block.first + point) for block in session.blocks for point in range(block.flags.size)]
        assert places == list(np.ndindex(self.plan().curves, self._RAMP.points))
        assert session.driver.estimate(self.plan()) > 0

    def test_every_unit_refuses_more_than_it_declares(self) -> None:
        for name in self.entry.units:
            unit = self.entry.units.named(name)
            beyond = [Channel(name, Sweep(Listed((1.01 * unit.most_volts() + 0.01,))), 1e-6)]
            if unit.limits:
                beyond.append(Channel(name, Sweep(Listed((0.0,))), 1.01 * unit.most_amps()))
            for channel in beyond:
                with pytest.raises(OutOfRange):
                    self.entry.driver.check(SweepPlan((channel,)))

    def test_compliance_limits_and_flags_points_and_the_run_goes_on(self, session: Session) -> None:
        session.emulator.load = self.load(310.0)
        session.run(self.plan())
        unlimited = self.expected() * 1e3 / 310.0
        np.testing.assert_allclose(session.joined(self.reading), np.minimum(unlimited, 0.005), rtol=0.01)
        assert list(session.flags) == [Flag.COMPLIANCE * (amps > 0.005) for amps in unlimited]
        assert not session.emulator.outputs_on

    def test_a_forced_current_gives_the_voltage(self, session: Session) -> None:
        first, *others = self.smus
        if "I" not in self.entry.units.named(first).forces:
            pytest.skip("its units force no current")
        forced = Channel(first, Sweep(Linear(1e-3, 2e-3, 2)), 3.0, "I")
        session.run(SweepPlan((forced, *(Channel(unit, Hold(), 0.01) for unit in others))))
        np.testing.assert_allclose(session.joined(self.reading), [1.0, 2.0], rtol=0.01)

    def test_a_follower_keeps_its_offset(self, session: Session) -> None:
        if len(self.smus) < 2:
            pytest.skip("it has a single SMU")
        first, second = self.smus
        session.run(SweepPlan((Channel(first, Sweep(self._RAMP), 0.01), Channel(second, Follow(1.0, -0.5), 0.01))))
        np.testing.assert_allclose(session.joined(self.reading), [5e-4] * 3, rtol=0.01)

    def test_a_bias_is_held_for_s_parameters(self, session: Session) -> None:
        if self.entry.driver._start_holding is Analyzer._start_holding:
            pytest.skip("it holds no bias")
        first = self.smus[0]
        with session.driver.holding(self.plan()) as bias:
            bias.go_to(0, 2)
            currents, flags = bias.read()
            assert currents[first] == pytest.approx(2e-3, rel=0.01) and not flags
            assert session.emulator.held_voltages()[first] == pytest.approx(2.0)
        assert not session.emulator.outputs_on


class LcrContract(_SourceContract):
    """The meter reads 100 pF at three biases and three frequencies."""

    role = "lcr"

    def load(self) -> ParallelRC:
        return ParallelRC(1e6, 100e-12)

    def plan(self) -> ImpedancePlan:
        return ImpedancePlan((0.0, 1.5, 2.0), (1e4, 5e4, 1e5), level=0.1, integration="short")

    def refused(self) -> ImpedancePlan:
        return replace(self.plan(), biases=(0.0, -1e5))

    def reading(self, block: Any) -> Any:
        return block.a

    def expected(self) -> Array:
        return np.full(9, 100e-12)

    def test_each_point_has_its_bias_and_the_frequency_that_was_used(self, session: Session) -> None:
        plan = self.plan()
        session.run(plan)
        used = [session.driver.nearest_frequency(frequency) for frequency in plan.frequencies]
        np.testing.assert_allclose(session.joined(lambda block: block.frequency), np.repeat(used, len(plan.biases)))
        np.testing.assert_allclose(session.joined(lambda block: block.bias), np.tile(plan.biases, len(used)), atol=1e-3)

    def test_a_correction_is_on_once_it_is_measured(self, session: Session) -> None:
        session.emulator.load = None
        session.driver.correct("open", threading.Event())
        assert session.driver.correction_state()["open"]
        assert not session.emulator.outputs_on


class Amplifier:
    """A two-port in which no two S-parameters are alike. Uncorrected, each reads half its size."""

    def __init__(self, gain: float = 1.0) -> None:
        self._s = gain * np.array([[0.6 - 0.2j, 0.2j], [-4 + 3j, 0.3 + 0.4j]])

    def scattering(self, frequency: Array, corrected: bool) -> ComplexArray:
        delays = np.array([[1, 2], [3, 4]]) / 1e10
        return self._s * (1 if corrected else 0.5) * np.exp(-1j * frequency[:, None, None] * delays)


class VnaContract(_SourceContract):
    """The analyzer sweeps an Amplifier from 0.1 to 2.1 GHz. Its emulator starts with a calibration that is on."""

    role = "vna"

    def load(self) -> Amplifier:
        return Amplifier()

    def plan(self) -> NetworkPlan:
        return NetworkPlan(1e8, 2.1e9, 11, power=-10.0)

    def refused(self) -> NetworkPlan:
        return replace(self.plan(), power=60.0)

    def reading(self, block: Any) -> Any:
        return block.s[:, 1, 0]

    def expected(self) -> ComplexArray:
        return np.tile(self.load().scattering(self.plan().frequencies(), True)[:, 1, 0], 3)

    def assert_true_sweep(self, session: Session, plan: NetworkPlan) -> None:
        (block,) = session.driver.run(plan, threading.Event())
        assert block.corrected == (plan.correction == "keep")
        np.testing.assert_allclose(block.frequency, plan.frequencies(), atol=1)
        np.testing.assert_allclose(block.s, self.load().scattering(block.frequency, block.corrected), atol=1e-3)
        assert not session.emulator.outputs_on

    def test_each_s_parameter_is_in_its_place(self, session: Session) -> None:
        self.assert_true_sweep(session, self.plan())
        self.assert_true_sweep(session, replace(self.plan(), spacing="log"))

    def test_raw_data_leave_the_calibration_on(self, session: Session) -> None:
        self.assert_true_sweep(session, replace(self.plan(), correction="off"))
        self.assert_true_sweep(session, self.plan())

    def test_each_sweep_is_made_only_when_it_is_asked_for(self, session: Session) -> None:
        """The bias changes between two sweeps, so one that was started early would belong to the wrong bias."""
        with closing(session.driver.run(self.plan(), threading.Event(), 2)) as blocks:
            first = next(blocks)
            session.emulator.load = Amplifier(0.5)
            np.testing.assert_allclose(next(blocks).s, first.s / 2, atol=1e-3)
        assert not session.emulator.outputs_on
