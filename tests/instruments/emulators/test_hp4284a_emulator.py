import re

import numpy as np
import pytest

from instruments.emulators.bridge import FUNCTIONS, express, impedance_of
from instruments.emulators.hp4284a import HP4284AEmulator, frequency_grid
from instruments.emulators.loads import SHORT, ParallelRC
from tests.instruments.loads import SeriesRLC

ARM = "*RST;:TRIG:SOUR BUS;:INIT:CONT ON"


@pytest.fixture
def wire(connect):
    wire = connect(HP4284AEmulator(ParallelRC(1e5, 1e-9)))
    wire.send(ARM)
    return wire


def test_a_bus_trigger_replies_by_itself(wire):
    assert wire.ask("*IDN?").startswith("HEWLETT-PACKARD,4284A,0,")
    assert wire.ask("FETC?") == "+9.90000E+37,+9.90000E+37,-1"
    reply = wire.ask("*TRG")
    assert re.fullmatch(r"([+-]\d\.\d{5}E[+-]\d\d,){2}\+0", reply)
    assert wire.ask("FETC?;FREQ?;VOLT?") == f"{reply};+1.00000E+03;+1.00000E+00"
    assert len(wire.numbers("COMP ON;*TRG")) == 4


# 1 nF beside 10 kΩ at 10 kHz: B = 62.832 µS, G = 100 µS, so Z = 7169.6 - 4504.8j Ω.
@pytest.mark.parametrize(
    ("function", "a", "b"),
    [
        ("CPD", 1e-9, 1.5915),
        ("CPQ", 1e-9, 0.62832),
        ("CPG", 1e-9, 1e-4),
        ("CPRP", 1e-9, 1e4),
        ("CSRS", 3.5330e-9, 7169.6),
        ("LSRS", -71.696e-3, 7169.6),
        ("LPG", -0.25330, 1e-4),
        ("RX", 7169.6, -4504.8),
        ("GB", 1e-4, 62.832e-6),
        ("ZTD", 8467.3, -32.142),
        ("YTR", 118.10e-6, 0.56098),
    ],
)
def test_functions(wire, function, a, b):
    wire.emulator.load = ParallelRC(1e4, 1e-9)
    np.testing.assert_allclose(wire.numbers(f"FUNC:IMP {function};:FREQ 10KHZ;*TRG"), [a, b, 0], rtol=1e-3)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_load_standard_may_be_given_in_any_function(function):
    assert impedance_of(function, *express(function, 30 - 40j, 1e3), 1e3) == pytest.approx(30 - 40j)


def test_frequencies_snap_to_the_published_grid(wire):
    assert len(frequency_grid()) == 8610
    for asked, used in (("1.0e+03HZ", 1e3), ("123 kHz", 125e3), ("900E3", 960e3), ("1MHZ", 1e6), ("MIN", 20)):
        assert float(wire.ask(f":frequency:cw {asked};:FREQ?")) == used


def test_long_forms(wire):
    wire.send(":FUNCtion:IMPedance:TYPE cpg", ":BIAS:VOLTage:LEVel 1.5", ":aperture short,4", "TRIGGER:IMMEDIATE")
    assert wire.ask("FUNC:IMP?;:BIAS:VOLT?;:APER?") == "CPG;+1.50000E+00;SHOR,4"
    np.testing.assert_allclose(wire.numbers(":FETCH:IMPedance:FORMatted?"), [1e-9, 1e-5, 0], rtol=1e-3)


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("FREQU 1000", -113),
        ("FREQ 2MHZ", -222),
        ("FREQ 19", -222),
        ("VOLT 1MV", -222),
        ("VOLT 3", -222),
        ("BIAS:VOLT -1", -222),
        ("LIST:BIAS:VOLT 0,1", -222),
        ("OUTP:HPOW 1;:BIAS:VOLT 41", -222),
        ("FUNC:IMP CPX", -141),
        ("APER MED,129", -222),
        ("TRIG:DEL 61", -222),
        ("CORR:LENG 3", -222),
        ("CORR:SPOT4:STAT ON", -114),
        ("LIST:FREQ " + ",".join(["1000"] * 11), -108),
        ("DISP:PAGE LIST;:TRIG", -221),
        ("TRIG:SOUR HOLD;*TRG", -211),
        ("INIT:CONT OFF;*TRG", -211),
    ],
)
def test_a_bad_command_is_refused(wire, message, code):
    assert wire.errors(message) == [code]


def test_without_options(connect):
    wire = connect(HP4284AEmulator(option_001=False, option_006=False))
    assert wire.ask("*OPT?").split(",")[0] == "0"
    assert wire.errors("OUTP:HPOW 1", "BIAS:VOLT 1", "CORR:LENG 2", "BIAS:VOLT 2") == [-241, -222, -241]


def test_a_list_gives_four_fields_a_point_and_bias_stays_on(wire):
    wire.send("OUTP:HPOW 1;:BIAS:STAT ON;:DISP:PAGE LIST;:LIST:MODE SEQ;BIAS:VOLT -40,0,40;:TRIG:IMM")
    assert int(wire.ask("STAT:OPER?")) & 8
    assert wire.ask("STAT:OPER?") == "0"
    rows = wire.numbers("FETC?").reshape(3, 4)
    np.testing.assert_allclose(rows, [[1e-9, 1.5915, 0, 0]] * 3, rtol=1e-3)
    wire.send("FORM REAL,64")
    np.testing.assert_allclose(wire.resource.query_binary_values("FETC?", "d", True), rows.ravel(), rtol=1e-5)
    assert wire.emulator.outputs_on
    wire.send("*RST")
    assert not wire.emulator.outputs_on


def test_a_list_is_not_done_before_its_time(wire):
    wire.emulator.time_scale = 1e4
    wire.send("DISP:PAGE LIST;:LIST:FREQ 1E3,1E4;:TRIG")
    assert wire.ask("STAT:OPER?") == "0"
    assert wire.errors("TRIG") == [-211]
    assert wire.ask("ABOR;*OPC?") == "1"


@pytest.mark.parametrize(
    ("setup", "status"),
    [("FUNC:IMP:RANG 100000", 1), ("OUTP:HPOW 1;:BIAS:VOLT 20;STAT ON", 3), ("AMPL:ALC ON", 4)],
)
def test_point_status(wire, setup, status):
    wire.emulator.load = SeriesRLC(10)
    wire.send("FUNC:IMP RX", setup)
    a, _, found = wire.numbers("*TRG")
    assert found == status
    assert a == pytest.approx(9.9e37 if status == 1 else 10.15, rel=1e-3)


def test_open_and_short_corrections_remove_the_cables(wire):
    def read(load, function):
        wire.emulator.load = load
        return wire.numbers(f"FUNC:IMP {function};:FREQ 1MHZ;*TRG")[0]

    assert read(ParallelRC(c=1e-13), "CPG") > 1.4e-13
    assert read(SeriesRLC(1), "RX") > 1.1
    for load, standard in ((None, "OPEN"), (SHORT, "SHOR")):
        wire.emulator.load = load
        assert wire.ask(f"CORR:{standard};*OPC?") == "1"
    wire.send("CORR:OPEN:STAT ON;:CORR:SHOR:STAT ON", ARM)
    assert read(ParallelRC(c=1e-13), "CPG") == pytest.approx(1e-13, rel=2e-3, abs=0)
    assert read(SeriesRLC(1), "RX") == pytest.approx(1, rel=2e-3)
