"""The network analyzers' emulators, through plain pyvisa and through a driver that is not ours."""

import numpy as np
import pytest

from instruments.emulators.scpi_vna import EnaEmulator, PnaEmulator, ZnbEmulator, ZvaEmulator
from instruments.emulators.server import Server

PNA_S21 = ("SENS:SWE:POIN 3", "CALC:PAR:EXT 'gain',S21", "CALC:PAR:SEL 'gain'", "OUTP ON")


class Gain:
    def __init__(self, s21):
        self.s21 = s21

    def scattering(self, frequency, corrected):
        return np.tile([[0, 0.1], [self.s21, 0]], (frequency.size, 1, 1))


@pytest.mark.parametrize(
    ("emulator", "messages", "code"),
    [
        (PnaEmulator, ["*RST", "CALC:DATA? SDATA"], 103),
        (PnaEmulator, ["*RST", "SENS:CORR OFF"], 103),
        (PnaEmulator, ["CALC:PAR:EXT 'CH1_S11_1',S21"], 110),
        (PnaEmulator, ["CALC:PAR:SDEF 'a','S21'"], -113),
        (PnaEmulator, [*PNA_S21, "SENS:SWE:MODE HOLD", "CALC:DATA? SDATA"], -230),
        (EnaEmulator, ["*RST", "SENS:CORR ON"], -221),
        (EnaEmulator, ["TRIG:SING"], -211),
        (EnaEmulator, ["FORM REAL,64"], -108),
        (EnaEmulator, ["CALC:PAR2:SEL"], -221),
        (ZnbEmulator, ["INIT"], -213),
        (ZnbEmulator, ["SENS:FREQ:STOP 41 GHz"], -222),
        (ZnbEmulator, ["CALC:PAR:DEL 'Trc1'"], -221),
        (ZvaEmulator, ["INIT:CONT:ALL OFF"], -113),
    ],
)
def test_a_mistake_gives_an_error(connect, emulator, messages, code):
    assert connect(emulator()).errors(*messages) == [code]


@pytest.mark.parametrize(("emulator", "top"), [(PnaEmulator, 67e9), (EnaEmulator, 20e9)])
def test_keysight_models_clip_in_silence(connect, emulator, top):
    wire = connect(emulator())
    wire.send("SENS:FREQ:STOP 100 GHz")
    assert float(wire.ask("SENS:FREQ:STOP?")) == top


@pytest.mark.parametrize(("bits", "datatype"), [(32, "f"), (64, "d")])
@pytest.mark.parametrize("order", ["NORM", "SWAP"])
def test_pyvisa_reads_every_binary_format(connect, bits, datatype, order):
    wire = connect(PnaEmulator(Gain(3 - 2j)))
    wire.send(*PNA_S21, f"FORM REAL,{bits}", f"FORM:BORD {order}")
    values = wire.resource.query_binary_values("CALC:DATA? SDATA", datatype, is_big_endian=order == "NORM")
    assert values == pytest.approx([3, -2] * 3, abs=1e-3)


def test_an_average_that_is_not_cleared_remembers_the_last_device(connect):
    wire = connect(PnaEmulator(Gain(2)))
    wire.send(*PNA_S21, "SENS:AVER:COUN 2", "SENS:AVER ON", "SENS:SWE:MODE SING")
    wire.emulator.load = Gain(4)
    wire.send("SENS:SWE:MODE SING")
    assert wire.numbers("CALC:DATA? SDATA")[0] == pytest.approx(3, abs=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning:pymeasure")
def test_pymeasure_sets_up_the_ena():
    from pymeasure.instruments.agilent import AgilentE5062A

    emulator = EnaEmulator()
    for number in (1, 2, 3, 4):  # It asks about every channel on connecting, and only the first is emulated.
        emulator.query(f"SOURce{number}:POWer:ATTenuation?", lambda: 0)
        if number > 1:
            emulator.query(f"CALCulate{number}:PARameter1:COUNt?", lambda: 1)
    with Server(emulator) as server:
        ena = AgilentE5062A(server.address, visa_library="@py", read_termination="\n", write_termination="\n")
        channel = ena.channels[1]
        channel.start_frequency, channel.stop_frequency, channel.scan_points = 1e8, 3e8, 3
        channel.visible_traces = 2
        channel.traces[2].parameter = "S12"
        ena.trigger_source = "BUS"
        ena.trigger_single()
        ena.wait_for_complete()
        assert list(channel.frequencies) == [1e8, 2e8, 3e8]
        assert channel.traces[2].parameter == "S12"
        assert ena.pop_err()[0] == 0
        ena.adapter.close()
