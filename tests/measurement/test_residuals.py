"""The open and short correction, with the wrong things under the probes."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

from instruments.emulators.bridge import Cables
from instruments.emulators.hp4284a import E4980AEmulator, HP4284AEmulator
from instruments.emulators.loads import SHORT, ParallelRC
from instruments.emulators.server import Server
from tests.instruments.loads import SeriesRLC
from workbench.cli.main import main
from workbench.measurement.bench import Bench, Instrument, save_bench
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.residuals import CorrectionRefused
from workbench.measurement.runner import correct_lcr, run


class Junction:
    def __init__(self, farads):
        self.farads = farads

    def admittance(self, frequency, bias):
        return 2j * np.pi * frequency * self.farads / np.sqrt(1 - np.minimum(bias, 0.6) / 0.8)


@contextmanager
def served(load=None, make=HP4284AEmulator, **options):
    emulator = make(load, **options)
    with Server(emulator) as server:
        model = "e4980a" if make is E4980AEmulator else "hp4284a"
        yield emulator, Instrument.parse({"model": model, "address": server.address})


def state(meter):
    with meter.connect() as driver:
        return driver.correction_state()


@pytest.mark.parametrize("make", [HP4284AEmulator, E4980AEmulator])
@pytest.mark.parametrize("option_001", [True, False])
def test_the_residuals_are_those_of_the_cables(make, option_001):
    with served(None, make, option_001=option_001, cables=Cables(2.0, 8e-7, 4e-13, 5e-9)) as (emulator, meter):
        opened = correct_lcr(meter, "open")
        emulator.load = SHORT
        shorted = correct_lcr(meter, "short")
        assert state(meter) == {"open": True, "short": True}
    found = [opened.removed.reactive, opened.removed.loss, shorted.removed.reactive, shorted.removed.loss]
    np.testing.assert_allclose(found, [4e-13, 5e-9, 8e-7, 2.0], rtol=0.03)
    assert abs(opened.left.reactive) < 1e-15 and abs(shorted.left.loss) < 0.01
    assert not opened.caution


@pytest.mark.parametrize(
    ("kind", "load", "cause"),
    [
        ("open", Junction(10e-12), "still connected"),
        ("open", Junction(100e-15), "at -0.1 V"),
        ("open", ParallelRC(c=5e-12), "still connected"),
        ("open", ParallelRC(r=1e6), "leak"),
        ("open", SHORT, "shorted"),
        ("short", None, "not shorted"),
        ("short", Junction(10e-12), "not shorted"),
        ("short", ParallelRC(c=1e-8), "not shorted"),
        ("short", ParallelRC(r=150), "contact is poor"),
        ("short", SeriesRLC(1, 5e-5), "shields"),
    ],
)
def test_the_wrong_thing_is_refused_before_the_meter_stores_it(kind, load, cause):
    with served(load) as (emulator, meter):
        with pytest.raises(CorrectionRefused, match=cause):
            correct_lcr(meter, kind)
        assert not any(state(meter).values()) and not emulator.outputs_on


def test_a_refusal_keeps_the_earlier_correction():
    with served(cables=Cables(capacitance=5e-13)) as (emulator, meter):
        correct_lcr(meter, "open")
        emulator.load = ParallelRC(c=1e-11)
        with pytest.raises(CorrectionRefused, match="keeps its earlier"):
            correct_lcr(meter, "open")
        data = run(prepare("junction-cv", {"step": 1}, default_device("diode"), Bench("Lab", (meter,)))).dataset
    np.testing.assert_allclose(data["c"], 1e-11, rtol=2e-3)


@pytest.mark.parametrize(("kind", "first", "then"), [("open", None, 1e-12), ("short", SHORT, 1e-11)])
def test_probes_that_move_meanwhile_leave_the_correction_off(kind, first, then):
    with served(first) as (emulator, meter):

        def move(traffic):
            if traffic.text.startswith(":CORR:LENG"):
                emulator.load = ParallelRC(c=then)

        with pytest.raises(CorrectionRefused, match="switched off"):
            correct_lcr(meter, kind, cable=1, on_traffic=move)
        assert not state(meter)[kind]


def test_a_correction_that_is_stopped_before_its_check_is_left_off():
    stop = threading.Event()
    with served() as (_, meter):
        assert not correct_lcr(meter, "open", stop=stop, on_traffic=lambda t: "OPEN:STAT ON" in t.text and stop.set())
        assert not state(meter)["open"]


def test_a_run_warns_of_a_wrong_correction_from_elsewhere():
    with served(Junction(1e-11)) as (_, meter):
        with meter.connect() as driver:
            driver.correct("open", threading.Event())
        outcome = run(prepare("junction-cv", {"start": -5, "stop": -1}, default_device("diode"), Bench("L", (meter,))))
    assert "reads negative" in outcome.message


def test_the_command_shows_the_residuals_and_can_allow_for_a_matrix(tmp_path, capsys):
    with served(cables=Cables(capacitance=8e-12)) as (_, meter):
        save_bench(Bench("Lab", (meter,)), tmp_path / "lab.toml")
        command = ["correct", "open", "--bench", str(tmp_path / "lab.toml")]
        assert main(command) == 1
        assert "switch matrix" in capsys.readouterr().err
        assert main([*command, "--set", "capacitance=10p"]) == 0
    printed = capsys.readouterr()
    assert "Open: C = 8 pF" in printed.out and "much for lifted probes" in printed.err
