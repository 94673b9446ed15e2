import re

import pytest

from instruments.emulators.hp4145 import HP4145Emulator
from instruments.emulators.loads import GROUND, Resistors

SET_UP = "DE CH1,'VS','IS',1,1;CH2,'VG','IG',1,4;CH3;CH4;SS VR1,0,1,0.5,0.01;SM DM2;LI 'IG','IS','VG';SS"


def analyzer(**options):
    emulator = HP4145Emulator(Resistors({("SMU2", GROUND): 1e3}), **options)
    assert status(emulator, SET_UP) == 0
    return emulator


def status(emulator, message):
    emulator.write(message.encode())
    return emulator.serial_poll()


def ask(emulator, message):
    return emulator.exchange(message.encode()).decode()


@pytest.mark.parametrize(
    ("message", "bit"),
    [
        ("*IDN?", 2),
        ("ZZ", 2),
        ("VR1,0,1,0.01", 2),
        ("FS 0.30000000000000004", 2),
        ("DE CH1,'TOOLONG','I',1,1", 2),
        ("DE CH5", 2),
        ("CH1", 8),
        ("RT 11", 8),
        ("VR1,0,30,1,0.1", 8),
        ("VR1,0,1,-0.1,0.1", 8),
        ("IR1,0,1E-3,1E-4,1", 8),
        ("VC1,0,0.1", 8),
        ("DT 7", 8),
        ("DE CH3,'VS','I3',1,3;SS", 8),
        ("DE CH2,'VG','IG',2,4;SS", 8),
        ("FS 100;MD ME1", 8),
        ("DO 'IG'", 8),
        ("US TI1", 8),
        ("US DV1,1,30,0.01", 8),
    ],
)
def test_mistakes_show_once_in_the_status_byte(message, bit):
    emulator = analyzer()
    assert status(emulator, message) == 64 | bit
    assert emulator.serial_poll() == 0
    assert not emulator.outputs_on


@pytest.mark.parametrize(
    ("settings", "reply"),
    [
        ("RT 2;FS -0.5", "N-500.00E-03,N 0.0000E+00,N 500.00E-03\r\n"),
        ("FS -0.5;RT 2", "N 0.0000E+00,N 1.0000E+00,N 2.0000E+00\r\n"),
    ],
)
def test_the_follower_has_a_ratio_or_an_offset(settings, reply):
    assert ask(analyzer(), f"{settings};MD ME1;DO 'VG'") == reply


def test_the_follower_has_the_compliance_of_var1():
    emulator = analyzer()
    assert re.findall("[NCT]", ask(emulator, "FS 9.2;MD ME1;DO 'IG'")) == list("NNC")
    assert re.findall("[NCT]", ask(emulator, "DO 'IS'")) == list("NNT")


@pytest.mark.parametrize(("model", "in_a_sweep", "in_all"), [("A", 512, 575), ("B", 1024, 1140)])
def test_point_limits(model, in_a_sweep, in_all):
    emulator = analyzer(model=model)
    assert status(emulator, f"VR1,1,{in_a_sweep / 1000 + 0.999:g},0.001,0.01") == 0
    assert status(emulator, f"VR1,1,{in_a_sweep / 1000 + 1:g},0.001,0.01") == 72
    assert status(emulator, "DE CH3,'V3','I3',1,2;SS VP 0,1,5,0.01") == 0
    assert status(emulator, f"SS VR1,0.01,{in_all / 500:g},0.01,0.01;MD ME1") == 1
    assert status(emulator, f"SS VR1,0,{in_all / 500:g},0.01,0.01;MD ME1") == 72


def test_busy_while_sweeping_and_a_device_clear_drops_the_set_up():
    emulator = analyzer(time_scale=1e5)
    assert status(emulator, "MD ME1") == 16
    assert status(emulator, "SS") == 16 | 72
    assert emulator.outputs_on
    emulator.device_clear()
    assert not emulator.outputs_on
    assert status(emulator, "SM DM2;LI 'IG'") == 72


def test_user_mode():
    emulator = analyzer()
    assert re.fullmatch(r"NBI 2\.00\d\dE-03\r\n", ask(emulator, "US;DV2,0,2.005,0.01;TI2"))
    assert re.fullmatch(r"CBV-(3\.00|2\.99)\d\dE\+00\r\n", ask(emulator, "DI2,0,-0.01,3;TV2"))
    assert emulator.outputs_on
    assert status(emulator, "DV2") == 0
    assert not emulator.outputs_on
