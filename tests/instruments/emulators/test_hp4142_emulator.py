"""The FLEX emulator, spoken to directly and through pymeasure's driver."""

import numpy as np
import pytest

from instruments.emulators.hp4142 import HP4142Emulator
from instruments.emulators.loads import GROUND, Resistors
from instruments.emulators.server import Server

LOAD = Resistors({("SMU1", GROUND): 1e3, ("SMU2", GROUND): 1e3})


def say(emulator, message):
    return emulator.exchange(message.encode()).decode().strip()


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("*CLS", 100),
        ("EMG? 100", 100),
        ("CN 1;DV 1,0,1V", 102),
        ("CN 1;DV 1", 103),
        ("CN 1;DV 1,0,101,1E-3", 120),
        ("CN 15;DV 15,12,1,0.01", 120),
        ("CN 1;WV 1,1,0,0,1,1002", 120),
        ("CN 1;WV 1,2,0,0,1,11", 120),
        ("FMT 13", 120),
        ("CN 1;DV 1,0,30,0.1", 123),
        ("CN 1;DV 1,15,1", 124),
        ("CN 1;" * 60, 130),
        ("CN 7", 153),
        ("DV 1,0,1", 200),
        ("CN 1;DI 1,0,1E-6", 201),
        ("CN 1;DV 1,0,50,1E-3;CL 1", 204),
        ("XE", 214),
        ("CN 1;MM 2,1;XE", 220),
        ("CN;WV 1,1,0,0,1,3;WSI 2,0,0,1E-6,2", 224),
        ("CN;WV 1,1,0,0,1,512;MM 2,1,2;XE", 260),
    ],
)
def test_errors(message, code):
    emulator = HP4142Emulator()
    assert not say(emulator, message)
    assert [say(emulator, "ERR?") for _ in range(2)] == [f"{code},0,0,0", "0,0,0,0"]


def test_a_synchronous_sweep_until_the_next_main_sweep_cancels_it():
    emulator = HP4142Emulator(LOAD)
    for follower, expected in (("WSV 2,0,2,4,0.01", [2e-3, 3e-3, 4e-3]), ("DV 2,0,1", [1e-3] * 3)):
        items = say(emulator, f"CN;FMT 1,1;WV 1,1,0,0,1,3,0.01;{follower};DV 2,0,1,0.01;MM 2,2;XE").split(",")
        assert items[1::2] == ["WAV+0.00000E+00", "WAV+500.000E-03", "EAV+1.00000E+00"]
        np.testing.assert_allclose([float(item[3:]) for item in items[::2]], expected, rtol=0.01)


def test_automatic_abort_fills_the_rest_with_dummies():
    items = say(HP4142Emulator(LOAD), "CN;WM 2;WV 1,1,0,0,4,3,1E-3;MM 2,1,2;XE").split(",")
    assert [item[:3] for item in items[:4]] == ["NAI", "NBI", "CAI", "TBI"]
    assert items[4:] == ["VAI+199.999E+99", "VBI+199.999E+99"]


def test_on_a_bus_a_reply_overtakes_the_data_and_a_clear_resets():
    emulator = HP4142Emulator(LOAD)
    emulator.write(b"CN 1;FMT 3;TI 1")
    emulator.write(b"NUB?")
    assert emulator.serial_poll() & 1
    assert [emulator.read(), len(emulator.read()), emulator.read()] == [b"1\r\n", 6, b""]
    emulator.device_clear()
    assert not emulator.outputs_on


@pytest.mark.parametrize(("messages", "ready"), [([b"AB"], 16), ([b"*OPC?", b"AB"], 0)])
def test_abort_works_unless_another_command_waits(messages, ready):
    emulator = HP4142Emulator(time_scale=1e6)
    for message in (b"CN 1;WV 1,1,0,0,1,3;MM 2,1;XE", *messages):
        emulator.write(message)
    assert emulator.serial_poll() & 16 == ready


def test_pymeasure_drives_the_e5270():
    module = pytest.importorskip("pymeasure.instruments.agilent.agilentE5270B")
    with Server(HP4142Emulator(LOAD, model="E5270B")) as server:
        analyzer = module.AgilentE5270B(server.address, visa_library="@py")
        try:
            analyzer.smu1.enabled = True
            analyzer.smu1.voltage_setpoint = (12, 3, 0.05)
            assert analyzer.smu1.current == pytest.approx(3e-3, rel=0.01)
            analyzer.smu1.current_setpoint = (0, 1e-3, 5)
            assert analyzer.smu1.voltage == pytest.approx(1, rel=0.01)
            analyzer.write("DV2,0,1")
            assert analyzer.check_errors() == [200]
        finally:
            analyzer.adapter.close()
