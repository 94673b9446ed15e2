"""Trouble that users of other programs have reported, brought about on both LCR meters."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from instruments.emulators.faults import Fault
from instruments.emulators.prologix import PrologixEmulator
from instruments.emulators.server import Server
from instruments.errors import BadReply, InstrumentError, InstrumentTimeout
from instruments.lcr.plan import ImpedancePlan
from instruments.link import LinkConfig
from tests.instruments.rigs import RIGS, When

FREQUENCIES = ImpedancePlan((-1.0,), tuple(np.geomspace(1e4, 1e6, 250)), "frequency")


@pytest.fixture(params=["hp4284a", "e4980a"])
def rig(request):
    return RIGS[request.param]


@pytest.fixture
def bench(rig):
    with rig.connect() as bench:
        yield bench


def assert_true_readings(bench, plan):
    bench.run(plan)
    assert bench.flags.size == len(plan.biases) * len(plan.frequencies) and not bench.flags.any()
    np.testing.assert_allclose(bench.joined(lambda block: block.a), 100e-12, rtol=0.01)
    assert not bench.emulator.outputs_on


def altering(change, **config):
    """Serves an emulator whose replies pass through `change`."""

    @contextlib.contextmanager
    def serve(emulator):
        class Altered:
            def exchange(self, message, gone):
                reply = emulator.exchange(message, gone)
                return reply and change(message, reply)

        with Server(Altered()) as server:
            yield LinkConfig(server.address, **config)

    return serve


@pytest.mark.parametrize("command", [":FUNC:IMP CPG", ":FUNC:DEV1:MODE OFF", ":APER", ":LIST:BIAS:VOLT "])
def test_an_error_in_the_set_up_is_named_and_nothing_starts(rig, bench, command):
    """Draena/HP4156C-Parameter-Analyser, output.txt."""
    bench.emulator.inject(Fault("error", command))
    with pytest.raises(InstrumentError, match=command):
        bench.run(rig.plan)
    assert not bench.sent(":BIAS:STAT ON") and not bench.sent(rig.start)


def test_a_long_frequency_list_shows_progress_and_has_deadlines_from_the_plan(bench):
    """pymeasure pull request 73. One of these readings takes far longer than a reply may."""
    plan, deadlines, wait = replace(FREQUENCIES, delay=30.0), [], bench.link.wait_until

    def noting(done, seconds, *rest):
        deadlines.append(seconds)
        return wait(done, seconds, *rest)

    bench.link.wait_until = noting
    assert_true_readings(bench, plan)
    assert len(bench.blocks) == len(deadlines) == 250
    assert all(30 + bench.link.config.timeout < seconds < 120 for seconds in deadlines)


def test_a_list_that_never_ends_is_not_retried(rig):
    """pymeasure pull request 73."""
    with rig.connect(time_scale=1e6) as bench:
        wait = bench.link.wait_until
        bench.link.wait_until = lambda done, seconds, *rest: wait(done, seconds / 1000, *rest)
        with pytest.raises(InstrumentTimeout, match="did not finish the list sweep"):
            bench.run(FREQUENCIES)
        assert len(bench.sent(rig.start)) == 1 and not bench.emulator.outputs_on


def test_a_long_list_is_polled_and_can_be_cancelled(rig):
    """pymeasure pull request 73; pyvisa issue 619, scikit-rf issue 407: a socket has no service request."""
    with rig.connect(time_scale=1e6) as bench:
        assert not bench.run(FREQUENCIES, When(lambda: len(bench.sent(":STAT:OPER?")) > 3))
        assert not bench.emulator.outputs_on
        assert not any(map(bench.sent, ("*SRE", "*OPC", "*WAI", ":FETC?")))


@pytest.mark.parametrize(
    "left",
    [
        ":FORM REAL",
        ":FUNC:IMP ZTD",
        ":COMP ON",
        ":FUNC:DEV1:MODE ABS;:FUNC:DEV1:REF 5E-11",
        ":FUNC:DEV2:MODE PERC;:FUNC:DEV2:REF 1E-6",
    ],
)
def test_the_form_of_reading_that_was_left_does_not_matter(bench, left):
    """pymeasure pull request 369 and scikit-rf issue 28."""
    assert bench.tell(f"{left};:SYST:ERR?").startswith("+0")
    assert_true_readings(bench, ImpedancePlan((0.0, -1.0), (1e4,), level=0.5))
    np.testing.assert_allclose(bench.blocks[0].b, 1e-6, rtol=0.01)


def test_after_a_time_out_the_next_run_is_in_step(rig, bench):
    """labrad/servers issue 407."""

    def lose_a_reply():
        bench.emulator.inject(Fault("timeout", r"LIST:BIAS:VOLT\?"))
        bench.allow(1.0)

    with pytest.raises(InstrumentTimeout):
        bench.run(rig.plan, after_first=lose_a_reply)
    bench.allow(10.0)
    assert_true_readings(bench, rig.plan)


def test_surplus_points_in_a_transfer_are_not_taken_for_data(rig):
    """Qcodes issue 3054."""
    surplus = altering(lambda message, reply: b"+1.0E+00,+1.0E+00,+0,+0," * (b"FETC" in message) + reply)
    with replace(rig, serve=surplus).connect() as bench:
        with pytest.raises(BadReply, match="values instead of"):
            bench.run(rig.plan)
        assert not bench.blocks and not bench.emulator.outputs_on


def test_a_meter_that_does_not_end_its_replies_gets_advice_and_no_bias(rig):
    """pyvisa-py issue 596."""
    with replace(rig, serve=altering(lambda _, reply: reply.rstrip(b"\n"), timeout=0.2)).connect() as bench:
        with pytest.raises(InstrumentError, match="EOI"):
            bench.run(rig.plan)
        assert not bench.sent(":BIAS:STAT ON")


def test_a_nul_before_every_reply(rig):
    """pymeasure issue 954."""
    with replace(rig, serve=altering(lambda _, reply: b"\0" + reply)).connect() as bench:
        assert_true_readings(bench, rig.plan)


def test_slow_readings_through_a_prologix_adapter(rig):
    """prologix-gpib-ethernet pull request 7: the adapter waits for 3 s at most."""
    adapter = PrologixEmulator({})

    @contextlib.contextmanager
    def serve(emulator):
        adapter.bus[17] = emulator
        with Server(adapter) as server:
            yield LinkConfig("GPIB0::17::INSTR", adapter=f"PRLGX-TCPIP0::127.0.0.1::{server.port}::INTFC")

    with replace(rig, serve=serve).connect(time_scale=0.002) as bench:
        assert_true_readings(bench, ImpedancePlan((0.0, -1.0), (1e5,), delay=20.0))
    assert not adapter.refused
