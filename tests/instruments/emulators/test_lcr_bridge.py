"""Deviation mode and the bias source's resistance, on both emulated meters."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw

from instruments.emulators.bridge import Cables
from instruments.emulators.hp4284a import E4980AEmulator, HP4284AEmulator
from instruments.emulators.loads import ParallelRC

IDEAL = Cables(0, 0, 0, 1e-15)


def ask(meter, message):
    return meter.exchange(message.encode()).decode().strip()


@pytest.mark.parametrize("model", [HP4284AEmulator, E4980AEmulator])
def test_deviation_mode(model):
    meter = model(ParallelRC(1e4, 100e-12), cables=IDEAL)

    def reading(message):
        return [float(field) for field in ask(meter, f"{message};:FETC?").split(",")[:2]]

    ask(meter, ":FUNC:IMP CPRP;:FREQ 1E5;:FUNC:DEV1:REF 80E-12;:FUNC:DEV2:REFerence:VALue 8000")
    assert reading(":FUNC:DEV1:MODE ABS") == approx([20e-12, 1e4], rel=2e-3, abs=0)
    assert reading(":FUNCtion:DEV2:MODE PERCent") == approx([20e-12, 25], rel=2e-3, abs=0)
    assert reading(":FUNC:DEV2:REF 0") == [9.9e37, 9.9e37]
    assert ask(meter, ":FUNC:DEV:MODE?;:FUNC:DEV2:MODE?;*RST;:FUNC:DEV2:MODE?") == "ABS;PERC;OFF"
    ask(meter, ":FUNC:DEV3:MODE OFF")
    assert ask(meter, ":SYST:ERR?").startswith("-114")


@pytest.mark.parametrize("bias", [-5.0, 0.3, 0.8, 2.0, 10.0])
def test_a_conducting_diode_gets_the_bias_less_the_drop_in_the_source(bias):
    saturation, vt = 1e-14, 0.026

    class Ideal:
        def admittance(self, frequency, volts):
            return saturation / vt * np.exp(volts / vt) + 0j

    drop = vt * lambertw(100 * saturation / vt * np.exp(bias / vt)).real
    assert IDEAL.device_bias(Ideal(), bias) == approx(bias - drop, abs=5e-4)


def test_the_reading_is_taken_at_the_bias_that_reaches_the_device():
    class Leaky:
        def admittance(self, frequency, volts):
            return 0.01 + 2j * np.pi * frequency * 1e-9 * volts

    meter = HP4284AEmulator(Leaky(), cables=IDEAL)
    reply = ask(meter, ":FUNC:IMP CPG;:FREQ 1E6;:BIAS:VOLT 2;:BIAS:STAT ON;:FETC?")
    assert float(reply.split(",")[0]) * 1e9 == approx(1, rel=2e-3)
