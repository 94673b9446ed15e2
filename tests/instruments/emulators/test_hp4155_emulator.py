import time

import numpy as np
import pytest

from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.loads import GROUND, Resistors

OFFSET_SWEEP = (
    "*RST;*CLS",
    ":PAGE:CHAN:MODE SWE;:PAGE:CHAN:ALL:DIS",
    ":PAGE:CHAN:SMU1:VNAM 'VS';INAM 'IS';MODE V;FUNC VAR1",
    ":PAGE:CHAN:SMU2:VNAM 'VG';INAM 'IG';MODE V;FUNC VARD",
    ":PAGE:CHAN:SMU3:VNAM 'VD';INAM 'ID';MODE COMM;FUNC CONS",
    ":PAGE:MEAS:VAR1:MODE SING;SPAC LIN;STAR 0;STOP 1;STEP 0.05;COMP 0.01",
    ":PAGE:MEAS:VARD:RAT 1;OFFS 1.5;COMP 1E-6",
    ":PAGE:MEAS:SST OFF",
    ":PAGE:DISP:MODE LIST;:PAGE:DISP:LIST:DEL:ALL;:PAGE:DISP:LIST 'VS','VG','IS','IG'",
)
STEPPED = ":PAGE:CHAN:SMU3:MODE V;FUNC VAR2;:PAGE:MEAS:VAR2:STAR 0;STEP 0.1;COMP 0.01"
RUN = ":PAGE:SCON:SING"
VS = np.linspace(0, 1, 21)
UNMEASURED = 9.91e307


@pytest.fixture
def wire(connect):
    wire = connect(HP4155Emulator(Resistors({("SMU1", "SMU3"): 1e3, ("SMU2", GROUND): 1e7})))
    wire.send(*OFFSET_SWEEP)
    return wire


def test_the_follower_takes_ratio_and_offset(wire):
    wire.send(":PAGE:MEAS:VARD:RAT -2", RUN)
    assert wire.ask(":PAGE:SCON:STAT?") == "IDLE"
    assert wire.ask(":DATA? 'VS'").startswith("+0.000000E+000,+5.000000E-002,")
    np.testing.assert_allclose(wire.numbers(":DATA? 'VG'"), 1.5 - 2 * VS, atol=1e-9)
    np.testing.assert_allclose(wire.numbers(":TRAC? 'IS'"), VS / 1e3, rtol=5e-3, atol=1e-12)
    assert not wire.numbers(":DATA:STAT? 'IS'").any()
    assert wire.ask(":DATA:CAT?") == "VS,IS,VG,IG,VD,ID"


def test_a_current_that_is_not_displayed_is_not_measured(wire):
    wire.send(RUN)
    assert wire.ask(":DATA? 'ID'") == ",".join(["+9.91E+307"] * 21)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("MODE DOUB;STEP 0.5", [0, 0.5, 1, 1, 0.5, 0]),
        ("STAR 1;STOP 0;STEP -0.5", [1, 0.5, 0]),
        ("STEP 0.4", [0, 0.4, 0.8]),
        ("STEP 0.001", np.linspace(0, 1, 1001)),
        ("SPAC L10;STAR -0.01;STOP -1", -np.logspace(-2, 0, 21)),
        ("SPAC L25;STAR 1;STOP 0.1", np.logspace(0, -1, 26)),
    ],
)
def test_sweep_shapes(wire, change, expected):
    wire.send(f":PAGE:MEAS:VAR1:{change}", RUN)
    np.testing.assert_allclose(wire.numbers(":DATA? 'VS'"), expected, rtol=1e-6)


def test_var1_varies_faster_than_var2(wire):
    wire.send(STEPPED + ";POIN 3", RUN)
    np.testing.assert_allclose(wire.numbers(":DATA? 'VS'"), np.tile(VS, 3))
    np.testing.assert_allclose(wire.numbers(":DATA? 'VD'"), np.repeat([0, 0.1, 0.2], 21))


@pytest.mark.parametrize(
    "message",
    [
        ":PAGE:MEASURE:SWEEP:VAR1:START 0.25",
        "page:meas:var1:star +2.5e-1",
        ":Page:Measure:Var1:Stop 1;Start .25;",
        ":PAGE:MEAS:VAR1:STOP 1;*CLS;STAR 250 mV\r",
    ],
)
def test_long_short_and_any_case(wire, message):
    wire.send(message)
    assert wire.ask(":PAGE:MEAS:VAR1:STAR?;STOP?") == "+2.500000E-001;+1.000000E+000"


def test_queries_answer_in_short_form_and_take_limits(wire):
    wire.send(":PAGE:CHANNELS:CDEFINITION:MODE sweep", ":PAGE:CHAN:SMU3:MODE V")
    assert wire.ask(":PAGE:CHAN:MODE?") == "SWE"
    assert float(wire.ask(":PAGE:MEAS:CONS:SMU3? MAX")) == 100
    assert float(wire.ask(":PAGE:MEAS:HTIM MAX;HTIM?")) == 655.35
    assert float(wire.ask(":PAGE:MEAS:HTIM 0.014;HTIM?")) == 0.01


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":PAGE:MEAS:VAR1:POIN 11", -113),
        (":PAGE:MEASU:VAR1:STAR 0", -113),
        (":PAGE:MEAS:VAR2:STOP 1", -113),
        (":PAGE:MEAS:VAR1:STAR 0;PAGE:MEAS:VAR1:STOP 1", -113),
        (":PAGE:CHAN:SMU7:DIS", -114),
        (":PAGE:CHAN:SMU5:VNAM 'V5'", -241),
        (":PAGE:CHAN:SMU1:VNAM 5", -128),
        (":PAGE:CHAN:SMU1:VNAM VS", -148),
        (":PAGE:CHAN:SMU1:VNAM 'VS", -151),
        (":PAGE:CHAN:SMU1:VNAM 'VSOURCE'", -224),
        (":PAGE:CHAN:SMU1:VNAM '1V'", -224),
        (":PAGE:CHAN:SMU1:FUNC VAR3", -141),
        (":PAGE:MEAS:VAR1:STAR", -109),
        (":PAGE:MEAS:VAR1:STAR 0,5", -108),
        (":PAGE:MEAS:VAR1:STAR 1A", -131),
        (":PAGE:MEAS:VAR1:STAR nan", -148),
        (":PAGE:MEAS:VAR1:STAR 101", -222),
        (":PAGE:MEAS:VAR1:COMP 0.2", -222),
        (":PAGE:MEAS:VAR1:COMP 0", -222),
        (":PAGE:MEAS:VAR2:POIN 129", -222),
        (":PAGE:MEAS:DEL 66", -222),
        (":PAGE:MEAS:MSET:ITIM:LONG 1", -222),
        (":PAGE:CHAN:VSU1:VNAM 'VE';:PAGE:MEAS:CONS:VSU1 21", -222),
        (":PAGE:MEAS:CONS:SMU1 1", -221),
        (":PAGE:MEAS:CONS:SMU3 1", -221),
        (":PAGE:DISP:LIST 'is'", 12),
        (":DATA? 'NONE'", 12),
        (":DATA? 'IS'", -230),
        (":FORM:DATA REAL,16", -224),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(wire, message, code):
    assert wire.errors(message) == [code]
    wire.send(RUN)
    np.testing.assert_allclose(wire.numbers(":DATA? 'VS'"), VS)


@pytest.mark.parametrize(
    ("change", "code", "reason"),
    [
        (":PAGE:MEAS:VAR1:STEP 0.0009", -221, "2 to 1001"),
        (":PAGE:MEAS:VAR1:STEP 2", -221, "2 to 1001"),
        (":PAGE:MEAS:VAR1:STEP -0.1", -221, "step"),
        (":PAGE:MEAS:VAR1:SPAC L10", -221, "non-zero"),
        (":PAGE:MEAS:VAR1:STOP 21;COMP 0.1", -221, "SMU1"),
        (":PAGE:MEAS:VARD:OFFS 99.5", -221, "SMU2"),
        (":PAGE:CHAN:SMU1:FUNC CONS", -221, "no unit is VAR1"),
        (":PAGE:CHAN:SMU2:FUNC VAR1", -221, "more than one"),
        (":PAGE:CHAN:SMU2:MODE I", -221, "same mode"),
        (":PAGE:CHAN:SMU3:FUNC VAR2", -221, "must be CONS"),
        (":PAGE:CHAN:SMU3:VNAM 'VS'", -221, "unique"),
        ("*RST;:PAGE:CHAN:SMU4:FUNC VARD", -221, "ratio"),
        (STEPPED + ";POIN 10;:PAGE:MEAS:VAR1:STEP 0.001", 7, "buffer full"),
        (STEPPED + ";POIN 8;:PAGE:MEAS:VAR1:STEP 0.001", 7, "buffer full"),
    ],
)
def test_an_illegal_setup_does_not_start(wire, change, code, reason):
    wire.emulator.time_scale = 1e4
    wire.send(change)
    error = wire.ask(f"{RUN};:SYST:ERR?")
    assert error.startswith(f"{code:+d},")
    assert reason in error
    assert not wire.emulator.outputs_on


def test_high_voltage_needs_the_interlock(wire):
    wire.send(":PAGE:MEAS:VARD:OFFS 45", RUN)
    wire.emulator.interlock_closed = False
    assert wire.errors(RUN) == [-221]


def test_reset_leaves_units_defined_with_100_ma(wire):
    assert wire.ask("*RST;:PAGE:CHAN:SMU3:FUNC?") == "VAR1"
    assert float(wire.ask(":PAGE:MEAS:VAR1:COMP?")) == float(wire.ask(":PAGE:MEAS:CONS:SMU4:COMP?")) == 0.1


def test_compliance_limits_and_marks_points(wire):
    wire.send(":PAGE:MEAS:VAR1:COMP 520E-6", RUN)
    np.testing.assert_allclose(wire.numbers(":DATA? 'IS'"), np.minimum(VS / 1e3, 520e-6), rtol=5e-3, atol=1e-12)
    np.testing.assert_array_equal(wire.numbers(":DATA:STAT? 'IS'"), 128 * (VS > 0.52))
    np.testing.assert_array_equal(wire.numbers(":DATA:STAT? 'IG'"), 64 * (VS > 0.52))
    assert wire.ask(":STAT:MEAS:ENAB 8;*SRE 2;*STB?") == "66"
    assert wire.ask(":STAT:MEAS?;:STAT:MEAS?;*STB?") == "8;0;0"


@pytest.mark.parametrize("cause", [":PAGE:MEAS:SST COMP", ":PAGE:MEAS:SST ABN", ":PAGE:MEAS:VAR1:PCOM 1;PCOM:STAT ON"])
def test_stop_at_compliance(wire, cause):
    wire.send(":PAGE:MEAS:VAR1:COMP 520E-6", cause, RUN)
    np.testing.assert_array_equal(wire.numbers(":DATA? 'IS'") == UNMEASURED, VS > 0.56)


def test_a_series_resistor_takes_its_share(wire):
    wire.send(":PAGE:CHAN:SMU1:SRES 10KOHM", RUN)
    np.testing.assert_allclose(wire.numbers(":DATA? 'IS'"), VS / 11e3, rtol=5e-3, atol=1e-12)


def test_sampling(wire):
    wire.send(":PAGE:CHAN:MODE SAMP;SMU1:FUNC CONS;:PAGE:CHAN:SMU2:FUNC CONS")
    wire.send(":PAGE:MEAS:SAMP:IINT 0.01;POIN 100;", ":PAGE:MEAS:SAMP:CONS:SMU1 0.5", RUN)
    np.testing.assert_allclose(wire.numbers(":DATA? '@TIME'"), 0.01 * np.arange(100))
    np.testing.assert_allclose(wire.numbers(":DATA? 'IS'"), 5e-4, rtol=5e-3)


def test_a_fixed_range_overflows(wire):
    wire.send(":PAGE:MEAS:MSET:SMU1:RANG:MODE FIX;:PAGE:MEAS:MSET:SMU1:RANG 1E-4", RUN)
    np.testing.assert_array_equal(wire.numbers(":DATA:STAT? 'IS'"), 16 * (VS > 0.12))
    np.testing.assert_array_equal(wire.numbers(":DATA? 'IS'") >= 1e37, VS > 0.12)


def test_longer_integration_is_quieter(wire):
    def noise(integration):
        wire.send(f":PAGE:MEAS:VAR1:STEP 0.001;:PAGE:MEAS:MSET:ITIM {integration}", RUN)
        return np.std(wire.numbers(":DATA? 'IS'") - np.linspace(0, 1e-3, 1001))

    assert noise("SHOR") > 3 * noise("MED") > 9 * noise("LONG") > 0


@pytest.mark.parametrize(("form", "code", "order"), [("REAL", "d", "NORM"), ("REAL,32", "f", "SWAP")])
def test_binary_blocks(wire, form, code, order):
    wire.send(":PAGE:MEAS:VAR1:COMP 520E-6", RUN, f":FORM:DATA {form};BORD {order}")
    read = wire.resource.query_binary_values
    np.testing.assert_allclose(read(":DATA? 'VS'", code, order == "NORM"), VS, rtol=1e-6)
    np.testing.assert_array_equal(read(":DATA:STAT? 'IS'", "h", order == "NORM"), 128 * (VS > 0.52))


def test_stop_keeps_the_points_so_far_and_switches_off(wire, monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr("instruments.emulators.hp4155.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    wire.emulator.time_scale = 1
    wire.send(":PAGE:MEAS:HTIM 2;DEL 1", RUN)
    now[0] += 7.5
    assert wire.ask(":PAGE:SCON:STAT?") == "MEAS"
    assert wire.emulator.outputs_on
    assert wire.errors(":PAGE:MEAS:VAR1:STAR 0.5", RUN) == [-221, -213]
    wire.send(":PAGE:SCON:STOP")
    now[0] += 100
    assert wire.ask(":PAGE:SCON:STAT?") == "IDLE"
    assert not wire.emulator.outputs_on
    np.testing.assert_array_equal(wire.numbers(":DATA? 'IS'") == UNMEASURED, np.arange(21) >= 5)


def test_opc_answers_when_the_run_has_ended(wire):
    wire.emulator.time_scale = 1
    assert wire.ask(f"{RUN};*OPC?;:PAGE:SCON:STAT?") == "1;IDLE"


def test_a_standby_unit_stays_on_after_stop(wire):
    wire.send(":PAGE:CHAN:SMU2:STAN ON", RUN, ":PAGE:SCON:STOP")
    assert wire.emulator.outputs_on
    wire.send("*RST")
    assert not wire.emulator.outputs_on


@pytest.mark.parametrize(("leave", "number", "back"), [("US", "1", ":PAGE"), (":SYST:LANG COMP", "2", "*RST")])
def test_another_language_refuses_page_commands(wire, leave, number, back):
    assert wire.errors(leave, ":PAGE:CHAN:ALL:DIS") == [-113]
    assert wire.ask("CMD?") == number
    wire.send(back, ":PAGE:CHAN:ALL:DIS")


def test_the_error_queue_and_event_register(wire):
    assert wire.ask("*IDN?").startswith("HEWLETT-PACKARD,4155C,0,")
    assert wire.ask(":SYST:ERR?") == '+0,"No error"'
    assert wire.errors(*["NONSENSE"] * 40) == [-113] * 29 + [-350]
    assert wire.ask(":PAGE:MEAS:DEL -1;*ESR?;*ESR?") == "48;0"
    assert wire.errors("*CLS") == []


def test_on_a_bus_replies_must_be_read_once():
    emulator = HP4155Emulator()
    emulator.write(b"*IDN?")
    assert emulator.serial_poll() == 16
    emulator.write(b":SYST:ERR?")
    assert emulator.read().startswith(b"-410,")
    assert emulator.read() == b""
    assert emulator.exchange(b":SYST:ERR?").startswith(b"-420,")
