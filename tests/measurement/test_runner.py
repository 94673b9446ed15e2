"""Every way out of a run leaves the outputs off and keeps the points already read."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from instruments.emulators.faults import Fault
from tests.measurement.rigs import job_for, rig, wait_for
from workbench.data import Cancelled, UserError
from workbench.measurement.bench import Instrument, check_connection
from workbench.measurement.runner import Interrupted, correct_lcr, outputs_off, run
from workbench.measurement.signals import stop_on_signals

both = pytest.mark.parametrize("routine", ["int-bjt", "junction-cv"])
SMALL = {"step": 0.1}
START = {"int-bjt": "SCON:SING", "junction-cv": "TRIG:IMM"}


def assert_ended_well(outcome, state, job, emulator):
    assert (outcome.state, outcome.outputs_off) == (state, True), outcome.message
    assert not emulator.outputs_on
    assert 10 <= len(outcome.dataset) < job.points
    assert outcome.dataset.good.all()
    assert f"{len(outcome.dataset)} of {job.points}" in outcome.message


@both
def test_stop_in_mid_sweep(routine):
    stop = threading.Event()
    with rig(time_scale=0.2) as r, ThreadPoolExecutor() as pool:
        job = job_for(routine, {"vgs": "-1:0:0.01", "step": 0.05} if routine == "int-bjt" else {"step": 2e-3}, r.bench)
        running = pool.submit(run, job, stop=stop)
        try:
            wait_for(lambda: r.starts(routine) >= 2 and r.emulator(routine).outputs_on)
        finally:
            stop.set()
        assert_ended_well(running.result(), "stopped", job, r.emulator(routine))


@both
@pytest.mark.parametrize("kind", ["error", "timeout", "drop", "garble"])
@pytest.mark.usefixtures("fair_timeouts")
def test_trouble_at_the_instrument(routine, kind):
    with rig(timeout=2.0) as r:
        job, emulator = job_for(routine, SMALL, r.bench), r.emulator(routine)
        emulator.inject(Fault(kind, START[routine], skip=1))
        assert_ended_well(run(job), "failed", job, emulator)
        assert run(job).state == "done"


@pytest.mark.usefixtures("fair_timeouts")
def test_an_instrument_that_dies_under_bias_raises_the_alarm():
    with rig(timeout=0.5) as r:
        r.meter.inject(Fault("dead", START["junction-cv"], skip=1))
        outcome = run(job_for("junction-cv", SMALL, r.bench))
        assert r.meter.outputs_on
    assert (outcome.state, outcome.outputs_off, len(outcome.dataset)) == ("failed", False, 10)
    assert outcome.message.startswith("THE OUTPUTS MAY STILL BE ON")


@both
@pytest.mark.parametrize(("error", "state"), [(ZeroDivisionError("plot"), "failed"), (Cancelled(), "stopped")])
def test_exception_in_the_block_callback(routine, error, state):
    def fail(block):
        raise error

    with rig() as r:
        job = job_for(routine, SMALL, r.bench)
        outcome = run(job, on_block=fail)
        assert_ended_well(outcome, state, job, r.emulator(routine))
    assert ("ZeroDivisionError: plot" in outcome.message) == (state == "failed")


def test_a_failing_traffic_log_does_not_block_the_switching_off():
    blocks = []

    def log(traffic):
        if blocks:
            raise OSError("disk full")

    with rig() as r:
        job = job_for("junction-cv", SMALL, r.bench)
        assert_ended_well(run(job, on_block=blocks.append, on_traffic=log), "failed", job, r.meter)


def test_repeated_ctrl_c_reaches_a_script_only_after_the_outputs_are_off():
    blocks, stop = [], threading.Event()

    def hammer(traffic):
        if blocks:
            signal.raise_signal(signal.SIGINT)
            stop.wait()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with rig() as r:
            job = job_for("junction-cv", SMALL, r.bench)
            with pytest.raises(Interrupted) as interrupted:
                run(job, stop=stop, on_block=blocks.append, on_traffic=hammer)
            assert_ended_well(interrupted.value.outcome, "stopped", job, r.meter)
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

            blocks.clear()
            stop.clear()
            with stop_on_signals(stop) as caught:
                outcome = run(job, stop=stop, on_block=blocks.append, on_traffic=hammer)
            assert_ended_well(outcome, "stopped", job, r.meter)
            assert len(caught) > 1
    finally:
        signal.signal(signal.SIGINT, previous)


def test_one_run_at_a_time_and_outputs_off_ends_it():
    with rig(time_scale=1) as r, ThreadPoolExecutor() as pool:
        job = job_for("int-bjt", {"hold": 100}, r.bench)
        running = pool.submit(run, job)
        try:
            wait_for(lambda: r.analyzer.outputs_on)
            second = run(job)
            assert second.state == "failed" and "busy" in second.message
            with pytest.raises(UserError, match="busy"):
                check_connection(job.instrument)
            assert r.analyzer.outputs_on
        finally:
            assert outputs_off(r.bench) == {}
        assert running.result().state == "stopped" and not r.analyzer.outputs_on


def test_outputs_off_goes_on_after_a_failure():
    with rig() as r:
        r.meter.exchange(b":OUTP:HPOW 1;:BIAS:VOLT 1;:BIAS:STAT ON")
        assert r.meter.outputs_on
        failures = outputs_off(replace(r.bench, instruments=(Instrument(model="hp4155"), r.bench.instruments[1])))
        assert list(failures) == ["hp4155"] and not r.meter.outputs_on


def test_the_wrong_instrument_is_sent_no_commands():
    with rig() as r:
        swapped = replace(r.bench, instruments=(Instrument(model="hp4155", address=r.bench.instruments[1].address),))
        outcome = run(job_for("int-bjt", SMALL, swapped))
        assert (outcome.state, outcome.dataset) == ("failed", None) and "4284A" in outcome.message
        assert not any("PAGE" in command or "RST" in command for command in r.meter.received)


def test_a_refusal_after_connecting_and_a_stop_before_the_start():
    with rig(option_001=False) as r:
        job, stop = job_for("junction-cv", SMALL, r.bench), threading.Event()
        stop.set()
        assert run(job, stop=stop).state == "stopped" and not r.meter.received
        outcome = run(job)
    assert (outcome.state, outcome.outputs_off, outcome.dataset) == ("failed", True, None)
    assert "option 001" in outcome.message


def test_correction():
    with rig() as r:
        analyzer, meter = r.bench.instruments
        r.meter.load = None
        correct_lcr(meter, "open", cable=1)
        with meter.connect() as driver:
            assert driver.correction_state() == {"open": True, "short": False}
        with pytest.raises(UserError, match="not an LCR meter"):
            correct_lcr(analyzer, "open")
        with pytest.raises(UserError):
            correct_lcr(meter, "short", cable=3)


def test_a_signal_sets_no_stop_once_its_block_has_ended(monkeypatch):
    late = []

    def start_late(function, given):
        late.append(threading.Timer(0.2, function, given))
        late[-1].start()

    stop = threading.Event()
    monkeypatch.setattr(stop, "is_set", lambda: False)  # the handler is ahead of the thread that listens
    monkeypatch.setattr("_thread.start_new_thread", start_late)
    with stop_on_signals(stop):
        signal.raise_signal(signal.SIGINT)
    assert stop.wait(0)
    stop.clear()
    late[0].join()
    assert not stop.wait(0)
