"""How the built-in network analyzers' settings and binary data get across, beyond the contract."""

import re
import socket
import threading
import time
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from instruments.emulators.faults import Fault
from instruments.errors import InstrumentError, OutOfRange, OutputsUnconfirmed
from instruments.flags import Flag
from tests.instruments.rigs import RIGS, Amplifier

VNAS = [name for name, rig in RIGS.items() if rig.is_vna]


@pytest.fixture(params=VNAS)
def rig(request, route):
    return route(RIGS[request.param])


@pytest.fixture
def bench(rig):
    with rig.connect() as bench:
        yield bench


def sweep(bench, plan):
    (block,) = bench.driver.run(plan, threading.Event())
    assert not bench.emulator.outputs_on
    return block


def assert_true(block, plan, corrected=True):
    assert block.corrected == corrected
    np.testing.assert_allclose(block.frequency, plan.frequencies(), atol=1)
    np.testing.assert_allclose(block.s, Amplifier().scattering(block.frequency, corrected), atol=1e-3)


class Fixed:
    def __init__(self, s):
        self.s = s

    def scattering(self, frequency, corrected):
        return np.broadcast_to(self.s, (frequency.size, 2, 2))


def test_the_frequencies_are_the_instrument_s_own(rig, bench):
    plan = replace(rig.plan, spacing="log")
    assert (plan.frequencies() % 1).any()
    np.testing.assert_array_equal(sweep(bench, plan).frequency, plan.frequencies().round())


def test_a_line_feed_inside_binary_data(rig, monkeypatch):
    # 34.6 has the byte 0x0A as a 32-bit number, and 3.3 as a 64-bit one. Noise leaves that byte alone.
    s = np.full((2, 2), 34.6 + 3.3j)
    with rig.connect(Fixed(s)) as bench:
        payloads, read = [], bench.link.read_block
        monkeypatch.setattr(bench.link, "read_block", lambda *a, **k: payloads.append(read(*a, **k)) or payloads[-1])
        block = sweep(bench, rig.plan)
    assert sum(payload.count(b"\n") >= rig.plan.points for payload in payloads) >= 4
    np.testing.assert_allclose(block.s, np.broadcast_to(s, block.s.shape), atol=1e-3)


@pytest.mark.parametrize("points", [11, 1601])
@pytest.mark.parametrize("route", ["usual"], indirect=True)  # the adapter cuts its own packets
def test_a_block_that_arrives_in_pieces(rig, bench, monkeypatch, points):
    send, cut = socket.socket.sendall, []

    def in_pieces(self, data):
        if not data.startswith(b"#"):
            send(self, data)
            return
        # Inside the header, inside a number, and before the last byte. One gap outlasts a slice of the reader's wait.
        edges = [0, 1, 3, 13, len(data) // 2, len(data) - 1, len(data)]
        for start, end in pairwise(edges):
            time.sleep(0.12 if not cut and start == 13 else 0.002)
            send(self, data[start:end])
        cut.append(data)

    monkeypatch.setattr(socket.socket, "sendall", in_pieces)
    plan = replace(rig.plan, points=points)
    assert_true(sweep(bench, plan), plan)
    assert len(cut) >= 4


def test_the_calibration_is_on_again_after_a_failed_raw_run(rig, bench):
    bench.emulator.inject(Fault("error", rig.setting))
    with pytest.raises(InstrumentError):
        sweep(bench, replace(rig.plan, correction="off"))
    assert_true(sweep(bench, rig.plan), rig.plan)


@pytest.mark.parametrize("change", [{"power": -30.0}, {"bandwidth": 10.0}, {"averages": 100}], ids=str)
def test_power_bandwidth_and_averaging_reach_the_instrument(rig, bench, change):
    def noise(plan):
        block = sweep(bench, plan)
        return np.std(block.s - Amplifier().scattering(block.frequency, True))

    plan = replace(rig.plan, points=101)
    assert noise(replace(plan, **change)) / noise(plan) == pytest.approx(10 if "power" in change else 0.1, rel=0.2)


def test_each_sweep_is_made_only_when_it_is_asked_for(rig, bench):
    with closing(bench.driver.run(rig.plan, threading.Event(), 2)) as blocks:
        assert_true(next(blocks), rig.plan)
        assert len(bench.sent(rig.start)) == rig.starts
        bench.emulator.load = Fixed(np.full((2, 2), 0.25))
        np.testing.assert_allclose(next(blocks).s, 0.25, atol=1e-3)
    assert not bench.emulator.outputs_on


def test_a_value_that_is_no_number_is_flagged(rig):
    s = np.full((rig.plan.points, 2, 2), 0.5)
    s[3, 1, 0] = np.nan
    with rig.connect(Fixed(s)) as bench:
        block = sweep(bench, rig.plan)
    assert list(block.flags) == [Flag.OVERFLOW * (point == 3) for point in range(rig.plan.points)]


@pytest.mark.slow
@pytest.mark.parametrize("rig", [name for name in VNAS if name not in ("hp8720", "zva")], indirect=True)
@pytest.mark.parametrize("kind", ["error", "garble"])
@pytest.mark.parametrize("route", ["usual"], indirect=True)
def test_a_fault_at_any_command_gives_no_wrong_number(rig, bench, kind, monkeypatch):
    monkeypatch.setattr(bench.link, "read_if_ready", lambda within: None)  # spares the wait for stale replies
    sweep(bench, rig.plan)
    bench.allow(1.0)  # a garbled list can lose its line ends, which are then waited for
    failures = 0
    for command in dict.fromkeys(bench.emulator.received):
        bench.emulator.clear_faults()
        bench.emulator.inject(Fault(kind, f"^{re.escape(command)}$"))
        try:
            assert_true(sweep(bench, rig.plan), rig.plan)
        except (OutputsUnconfirmed, OutOfRange):
            raise
        except InstrumentError:
            failures += 1
            assert not bench.emulator.outputs_on
    assert failures > 10
