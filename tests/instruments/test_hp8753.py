import threading
from dataclasses import replace

import numpy as np
import pytest

from instruments.driver import WrongInstrument
from instruments.emulators.faults import Fault
from instruments.emulators.hp8753 import HP8720Emulator, HP8753Emulator
from instruments.emulators.prologix import AdapterServer
from instruments.errors import InstrumentError, OutOfRange
from instruments.link import Link, LinkConfig
from instruments.vna.hp8753 import HP8720, HP8753
from instruments.vna.plan import NetworkPlan
from tests.instruments.rigs import RIGS, Amplifier, connected, over_adapter

PLAN = RIGS["hp8753"].plan


@pytest.fixture
def bench():
    with RIGS["hp8753"].connect() as bench:
        yield bench


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"points": 100}, "801 or 1601 points, not 100"),
        ({"bandwidth": 500}, "not 500"),
        ({"stop": 7e9}, "stop frequency"),
        ({"stop": 5e7}, "above the start"),
        ({"stop": 3e8, "spacing": "log"}, "four times"),
        ({"averages": 1000}, "999"),
    ],
)
def test_what_the_family_cannot_do_is_refused(change, words):
    with pytest.raises(OutOfRange, match=words):
        HP8753.check(replace(PLAN, **change))


@pytest.mark.parametrize("change", [{"stop": 30e9}, {"power": 8.0}, {"bandwidth": 6000}], ids=str)
def test_a_value_that_this_model_would_replace_is_refused_before_the_power_is_on(change):
    with connected(HP8720Emulator(), HP8720, over_adapter) as bench:
        with pytest.raises(OutOfRange, match="the nearest"):
            bench.run(replace(PLAN, **change))
        assert not bench.sent("SOUPON")


def test_a_raw_socket_is_refused_before_the_power_is_on():
    with connected(HP8753Emulator(), HP8753) as bench:
        with pytest.raises(InstrumentError, match="no serial poll"):
            bench.run(PLAN)
        assert not bench.sent("SOUPON")


def test_another_model_is_only_asked_who_it_is():
    with connected(HP8720Emulator(), HP8753, over_adapter) as bench:
        with pytest.raises(WrongInstrument, match="8720D"):
            bench.run(PLAN)
        assert bench.emulator.received == ["OUTPIDEN"]


def test_a_sweep_that_loses_the_calibration_is_refused_and_the_calibration_comes_back(bench):
    bench.tell("CORIOFF")
    with pytest.raises(InstrumentError, match="does not hold for this sweep"):
        bench.run(PLAN)
    assert bench.tell("CORR?") == "1"
    block = bench.run(replace(PLAN, start=30e3, stop=6e9, points=201))[0]
    assert (block.corrected, block.cautions) == (True, ())


def test_interpolation_is_a_caution(bench):
    assert "interpolating" in bench.run(PLAN)[0].cautions[0]


def test_a_one_port_calibration_is_not_passed_off_as_corrected_data(bench):
    bench.emulator.calibrated = {"S11"}
    with pytest.raises(InstrumentError, match="corrects only S11"):
        bench.run(PLAN)


def test_an_uncalibrated_analyzer_says_so_and_stays_so(bench):
    bench.tell("CORROFF")
    assert not bench.run(PLAN)[0].corrected
    assert bench.tell("CORR?") == "0"


@pytest.mark.parametrize("termination", ["eoi", "crlf"])
def test_other_terminations(termination):
    with AdapterServer(HP8753Emulator(Amplifier())) as server:
        config = LinkConfig(server.address, adapter=server.adapter, termination=termination)
        with Link(config) as link:
            (block,) = HP8753(link).run(PLAN, threading.Event())
    np.testing.assert_allclose(block.s, Amplifier().scattering(PLAN.frequencies(), True), atol=1e-3)


def test_the_emulator_s_arrays_have_the_guide_s_sizes_and_pyvisa_reads_them():
    from pyvisa.util import from_hp_block

    emulator = HP8753Emulator(Amplifier())
    assert emulator.exchange(b"SOUPON;S21;OPC?;SING;") == b"1\n"
    assert len(emulator.exchange(b"FORM4;OUTPDATA;")) == 50 * 201
    block = emulator.exchange(b"FORM2;OUTPDATA;")
    assert len(block) == 1612
    values = np.array(from_hp_block(block, "f", is_big_endian=True)).view(complex)
    np.testing.assert_allclose(abs(values), 5, rtol=1e-3)


@pytest.mark.parametrize(
    ("message", "error"), [("*RST", "SYNTAX"), ("POIN", "SYNTAX"), ("STAR 1 GHZ;STOP 2GHZ;LOGFREQ", "2 OCTAVE")]
)
def test_the_emulator_is_strict(message, error):
    emulator = HP8753Emulator()
    emulator.exchange(message.encode())
    assert emulator.serial_poll() == 8
    assert error in emulator.exchange(b"OUTPERRO").decode()
    assert b"NO ERRORS" in emulator.exchange(b"OUTPERRO")


@pytest.mark.parametrize("wrong", [{"correction": "of"}, {"spacing": "logarithmic"}, {"averages": 2.5}])
def test_a_plan_that_is_not_understood_is_refused(wrong):
    with pytest.raises(OutOfRange):
        HP8753.check(NetworkPlan(1e8, 1e9, 11, **wrong))


@pytest.mark.parametrize("command", ["DUACOFF", "EXTTOFF", "SLOPOOFF", "PORTPCPLD"])
def test_refused_housekeeping_gives_a_caution_and_the_data(bench, command):
    bench.emulator.inject(Fault("error", command))
    (block,) = bench.driver.run(replace(PLAN, correction="off"), threading.Event())
    assert np.isfinite(block.s).all()
    assert [command in caution for caution in block.cautions] == [True]


@pytest.mark.parametrize(("fixed_at", "changed"), [(PLAN.power, False), (-60, True)])
def test_a_fixed_power_range_changes_only_if_it_must_and_then_with_a_caution(bench, fixed_at, changed):
    bench.tell(f"POWE {fixed_at};PWRRPMAN")
    block = bench.run(PLAN)[0]
    assert bool(bench.sent("PWRRPAUTO")) == any("attenuator" in caution for caution in block.cautions) == changed
