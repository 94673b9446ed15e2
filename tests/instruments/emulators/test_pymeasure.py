"""Drivers that other people wrote for the real instruments, run against the emulators."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from pymeasure.instruments.agilent import Agilent4156, Agilent4284A

from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.hp4284a import HP4284AEmulator
from instruments.emulators.loads import GROUND, ParallelRC, Resistors
from instruments.emulators.server import Server

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:pymeasure")
LINK = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n", "timeout": 30_000}


def offset_sweep(address):
    """SMU1 goes from 0 to -0.8 V, SMU2 follows 0.3 V below it, SMU3 takes two steps, and SMU4 stays at 0 V."""
    analyzer = Agilent4156(address, **LINK)
    try:
        analyzer.reset()
        analyzer.analyzer_mode = "SWEEP"
        analyzer.integration_time = "MEDIUM"
        units = (analyzer.smu1, analyzer.smu2, analyzer.smu3, analyzer.smu4)
        for unit, letter, function in zip(units, "SGDB", ("VAR1", "VARD", "VAR2", "CONS"), strict=True):
            unit.voltage_name, unit.current_name = f"V{letter}", f"I{letter}"
            unit.channel_mode, unit.channel_function = "V", function
        analyzer.var1.start, analyzer.var1.stop, analyzer.var1.step = 0, -0.8, -0.05
        analyzer.var2.start, analyzer.var2.step, analyzer.var2.points = 0, 0.5, 2
        analyzer.vard.ratio, analyzer.vard.offset = 1, -0.3
        analyzer.var1.compliance = analyzer.var2.compliance = analyzer.vard.compliance = 0.01
        analyzer.smu4.constant_value = 0
        analyzer.save(["VS", "VG", "VD", "IS", "IG", "ID", "IB"])
        analyzer.measure()
        assert analyzer.read() == "1"  # PyMeasure leaves the answer to its *OPC? unread.
        return analyzer.get_data()
    finally:
        analyzer.adapter.close()


def bias_sweep(address, biases):
    meter = Agilent4284A(address, **LINK)
    try:
        meter.reset()
        meter.high_power_enabled = True
        meter.impedance_mode, meter.frequency, meter.ac_voltage, meter.bias_enabled = "CPG", 1e5, 0.03, True
        columns = meter.sweep_measurement("bias_voltage", biases)
        meter.bias_enabled = False
        assert not meter.bias_enabled
        return map(np.array, columns)
    finally:
        meter.adapter.close()


@pytest.fixture(autouse=True)
def no_instrument_error(caplog):
    """PyMeasure only logs what it finds in the error queue."""
    yield
    assert [record.getMessage() for record in caplog.get_records("call") if record.levelname == "ERROR"] == []


def test_agilent4156_sweeps_resistors():
    emulator = HP4155Emulator(Resistors({("SMU1", "SMU3"): 1e3, ("SMU2", GROUND): 1e6}))
    with Server(emulator) as server:
        data = offset_sweep(server.address)
    vs, vd = np.tile(np.linspace(0, -0.8, 17), 2), np.repeat([0, 0.5], 17)
    np.testing.assert_allclose(data[["VS", "VG", "VD"]].T, [vs, vs - 0.3, vd], atol=1e-9)
    np.testing.assert_allclose(data["ID"], (vd - vs) / 1e3, rtol=1e-3, atol=1e-12)
    np.testing.assert_allclose(data["IG"], (vs - 0.3) / 1e6, rtol=1e-3)
    assert not emulator.outputs_on


def test_agilent4284a_sweeps_a_capacitor():
    biases = [0.25 * step for step in range(23)]
    with Server(HP4284AEmulator(ParallelRC(1e5, 1e-10))) as server:
        c, g, used = bias_sweep(server.address, biases)
    np.testing.assert_allclose(used, biases)
    np.testing.assert_allclose(c, 1e-10, rtol=2e-3)
    np.testing.assert_allclose(g, 1e-5, rtol=5e-3)


def test_agilent4284a_sweeps_frequency_and_triggers():
    with Server(HP4284AEmulator(ParallelRC(1e5, 1e-10))) as server:
        meter = Agilent4284A(server.address, **LINK)
        meter.impedance_mode = "CPRP"
        _, rp, used = meter.sweep_measurement("frequency", [1e3, 1e4, 123e3])
        meter.trigger_source = "BUS"
        single = meter.trigger()
        meter.adapter.close()
    assert used == [1e3, 1e4, 125e3]
    assert rp == pytest.approx([1e5] * 3, rel=2e-3)
    assert single == pytest.approx([1e-10, 1e5, 0], rel=2e-3, abs=0)


@contextmanager
def emulate(*options):
    command = [sys.executable, "-c", "from workbench.cli.main import main; main()", "emulate", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[3]) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()


def test_agilent4156_sweeps_the_transistor_of_the_emulate_command():
    with emulate() as addresses:
        data = offset_sweep(addresses["hp4155"])
    conducting = data[data["VS"] < -0.68]
    assert (len(data), len(conducting)) == (34, 6)
    assert np.all(conducting["IB"] > 1e-11)
    assert np.all(conducting["ID"] > conducting["IB"])
    np.testing.assert_allclose(conducting["ID"] + conducting["IB"], -conducting["IS"], rtol=2e-3)


def test_agilent4284a_sweeps_the_diode_of_the_emulate_command():
    with emulate() as addresses:
        c, _, _ = bias_sweep(addresses["hp4284a"], [0.04 * step for step in range(12)])
    assert len(c) == 12
    assert c[0] == pytest.approx(10.4e-12, rel=0.1, abs=0)
    assert np.all(np.diff(c) > 0)
