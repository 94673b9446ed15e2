import threading
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from instruments.driver import WrongInstrument
from instruments.emulators.bridge import Cables
from instruments.emulators.faults import Fault
from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.hp4284a import HP4284AEmulator
from instruments.emulators.loads import SHORT, ParallelRC
from instruments.errors import BadReply, InstrumentError, OutOfRange
from instruments.flags import Flag
from instruments.lcr.hp4284a import HP4284A, frequency_grid
from instruments.lcr.plan import ImpedancePlan
from tests.instruments.rigs import When, connected

SPOT = ImpedancePlan((0.0,), (1e6,), level=1.0)
RC = ParallelRC(1e4, 10e-12)
STRAYS = Cables(resistance=50, inductance=2e-6, capacitance=2e-12, conductance=1e-6)


class Varactor:
    def admittance(self, frequency, bias):
        return 2j * np.pi * frequency * 100e-12 * (1 + bias / 50)


def meter(load=RC, time_scale=0.0, cables=None, **options):
    return connected(HP4284AEmulator(load, time_scale, cables=cables or Cables(0, 0, 0, 1e-15), **options), HP4284A)


def columns(bench, *names):
    return [bench.joined(lambda block, name=name: getattr(block, name)) for name in names]


def correct(bench, kind, stop=None):
    load, bench.emulator.load = bench.emulator.load, SHORT if kind == "short" else None
    bench.driver.correct(kind, stop or threading.Event())
    bench.emulator.load = load


def test_a_bias_sweep_goes_in_lists_of_ten_and_through_negative_bias():
    biases = np.linspace(-20, 2, 23)
    with meter(Varactor()) as bench:
        blocks = bench.run(ImpedancePlan(tuple(biases), (1e5, 1e6)))
    assert [(block.curve, block.a.size) for block in blocks] == [(c, n) for c in (0, 1) for n in (10, 10, 3)]
    bias, frequency, c = columns(bench, "bias", "frequency", "a")
    np.testing.assert_allclose(bias, np.tile(biases, 2))
    np.testing.assert_array_equal(frequency, np.repeat([1e5, 1e6], 23))
    np.testing.assert_allclose(c, 100e-12 * (1 + bias / 50), rtol=1e-3)


def test_a_frequency_sweep_at_each_bias():
    with meter(Varactor()) as bench:
        bench.run(ImpedancePlan((0.0, -5.0), tuple(np.geomspace(1e4, 1e6, 12)), "frequency", "GB"))
    bias, frequency, b = columns(bench, "bias", "frequency", "b")
    np.testing.assert_array_equal(bias, np.repeat([0, -5], 12))
    np.testing.assert_allclose(b, 2 * np.pi * frequency * 100e-12 * (1 + bias / 50), rtol=1e-3)


@pytest.mark.parametrize("inner", ["bias", "frequency"])
def test_it_reports_the_frequency_that_it_used(inner):
    plan = ImpedancePlan((0.0,), (900e3,), inner)
    assert "measures at 960000 Hz" in HP4284A.check(plan)[0]
    with meter() as bench:
        assert bench.run(plan)[0].frequency.tolist() == [960e3]


def test_the_grid_has_the_published_8610_frequencies():
    assert (frequency_grid().size, frequency_grid()[0], frequency_grid()[-1]) == (8610, 20, 1e6)


def test_slow_readings_go_in_shorter_lists():
    with meter() as bench:
        blocks = bench.run(replace(SPOT, biases=(0.0,) * 5, integration="long", averages=2, delay=0.0101))
        assert [block.a.size for block in blocks] == [2, 2, 1]
        assert (bench.tell(":APER?"), float(bench.tell(":TRIG:DEL?"))) == ("LONG,2", 0.011)


@pytest.mark.parametrize("function", HP4284A.FUNCTIONS)
def test_each_function_gives_the_columns_that_it_names(function):
    omega = 2e6 * np.pi
    y = 1e-4 + 1j * omega * 10e-12
    z = 1 / y
    d = y.real / y.imag * (1 if function[0] == "C" else -1)
    angle = np.angle(z if function[0] == "Z" else y)
    truth = {"c": 10e-12, "g": 1e-4, "rp": 1e4, "b": y.imag, "d": d, "q": 1 / d, "z": abs(z), "y": abs(y)}
    truth |= {"r": z.real, "rs": z.real, "x": z.imag, "cs": -1 / (omega * z.imag), "ls": z.imag / omega}
    truth |= {"lp": -1 / (omega * y.imag), "theta": angle}
    expected = [np.degrees(angle) if unit == "°" else truth[name] for name, unit in HP4284A.FUNCTIONS[function]]
    with meter() as bench:
        (block,) = bench.run(replace(SPOT, function=function))
    np.testing.assert_allclose([block.a[0], block.b[0]], expected, rtol=1e-3)


@pytest.mark.parametrize("change", [{"biases": (0.0, -1.0)}, {"level": 3.0}])
def test_without_option_001_a_wider_plan_is_refused_before_any_bias(change):
    with meter(option_001=False) as bench:
        with pytest.raises(OutOfRange, match="option 001"):
            bench.run(replace(SPOT, **change))
        assert not bench.sent(":BIAS:STAT ON")


@pytest.mark.parametrize("option_001", [False, True])
def test_the_three_plain_biases_need_no_option(option_001):
    with meter(Varactor(), option_001=option_001) as bench:
        (block,) = bench.run(replace(SPOT, biases=(0.1 + 0.2 - 0.3, 1.5, 2.0)))
    np.testing.assert_allclose(block.a, [100e-12, 103e-12, 104e-12], rtol=1e-3)


def test_the_signal_is_as_asked_while_measuring_and_least_afterwards():
    with meter() as bench:
        levels = []
        bench.before(":TRIG:IMM", lambda: levels.append(float(bench.tell(":VOLT?"))))
        bench.run(replace(SPOT, level=0.03))
        assert [*levels, float(bench.tell(":VOLT?"))] == [0.03, 0.005]
        assert not bench.sent("*RST")


def test_open_and_short_correction_remove_the_cables():
    with meter(cables=STRAYS) as bench:
        assert bench.driver.correction_state() == {"open": False, "short": False}
        correct(bench, "open")
        correct(bench, "short")
        raw = bench.run(replace(SPOT, correct=False))[0]
        assert bench.driver.correction_state() == {"open": True, "short": True}
        corrected = bench.run(SPOT)[0]
    assert raw.a[0] > 11.5e-12
    np.testing.assert_allclose([corrected.a[0], corrected.b[0]], [10e-12, 1e-4], rtol=1e-3)


def test_an_old_spot_correction_does_not_outlive_a_new_correction():
    with meter(cables=STRAYS) as bench:
        bench.tell(":CORR:SPOT2:FREQ 1E6;:CORR:SPOT2:STAT ON;:CORR:SPOT2:OPEN;*WAI")
        correct(bench, "open")
        correct(bench, "short")
        assert bench.run(SPOT)[0].a[0] * 1e12 == approx(10, rel=1e-3)


def test_a_stopped_or_failed_correction_is_left_off():
    with meter() as bench:
        correct(bench, "open")
        correct(bench, "short")
        bench.emulator.inject(Fault("error", "CORR:SHOR$"))
        with pytest.raises(InstrumentError, match="CORR:SHOR"):
            correct(bench, "short")
        bench.emulator.time_scale = 100
        correct(bench, "open", When(lambda: len(bench.sent("*OPC?")) == 4))
        assert bench.driver.correction_state() == {"open": False, "short": False}


def test_cable_length():
    with meter(option_006=False) as bench:
        bench.run(replace(SPOT, cable=1))
        bench.run(SPOT)
        assert float(bench.tell(":CORR:LENG?")) == 1
        with pytest.raises(InstrumentError, match="CORR:LENG 2"):
            bench.run(replace(SPOT, cable=2))


def test_point_status_becomes_flags():
    rows = ["+9.9E37,+9.9E37,-1", "+9.9E37,+9.9E37,+1", "1,1,+2", "1,1,+3", "1,1,+4", "1,+9.9E37,+0", "1,1,+0"]
    with meter() as bench:
        ask = bench.link.query
        bench.link.query = lambda line, *_: ",".join(f"{row},+0" for row in rows) if line == ":FETC?" else ask(line)
        (block,) = bench.run(replace(SPOT, biases=(0.0,) * 7))
    expected = [Flag.NOT_MEASURED, Flag.OVERFLOW, Flag.FAULT, Flag.COMPLIANCE, Flag.UNSETTLED, Flag.OVERFLOW, 0]
    assert block.flags.tolist() == expected
    assert np.isnan(block.b).tolist() == [True, True, False, False, False, True, False]


def test_a_corrupted_model_name_at_the_end_does_not_leave_the_bias_on():
    with meter() as bench:
        read, spoiled = bench.link.read, iter(["HEWLETT-PACKARD,4Z84A,0,REV01.20"])

        def corrupt(timeout=None):
            reply = read(timeout)
            return next(spoiled, reply) if "4284A" in reply else reply

        with pytest.raises(BadReply):
            bench.run(replace(SPOT, biases=(-1.0,)), after_first=lambda: setattr(bench.link, "read", corrupt))
        assert not bench.emulator.outputs_on


def test_another_instrument_is_left_alone():
    with connected(HP4155Emulator(), HP4284A) as bench:
        with pytest.raises(WrongInstrument, match="4155C"):
            bench.run(SPOT)
        assert bench.emulator.received == ["*IDN?"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"biases": ()}, "at least one"),
        ({"biases": (float("nan"),)}, "bias"),
        ({"frequencies": (2e6,)}, "frequency"),
        ({"level": 0.001}, "signal level"),
        ({"biases": (40.0,), "level": 2.0}, "peak"),
        ({"function": "CP"}, "function"),
        ({"averages": 0}, "averaging"),
        ({"cable": 3}, "cable"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(OutOfRange, match=words):
        HP4284A.check(replace(SPOT, **change))
