"""The spot and sampling, on every instrument that has them."""

import threading

import numpy as np
import pytest

from instruments.emulators.faults import Fault
from workbench.data import UserError
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.runner import run
from workbench.measurement.timed import readouts
from workbench.measurement.virtual.bench import VirtualBench

ANALYZERS = ("hp4155", "hp4145", "hp4142")
ON = {"gate": "constant 1", "drain": "constant 0.05"}


@pytest.fixture
def lab():
    with VirtualBench(ideal=True) as lab:
        yield lab
        assert not any(getattr(each, "outputs_on", False) for each in lab.emulators.values())


def job_on(lab, routine, settings, model=None, kind="mos"):
    lab.mount(job := prepare(routine, settings, default_device(kind), lab.bench, model))
    return job


@pytest.mark.parametrize("model", ANALYZERS)
def test_a_spot_and_sampling_read_what_a_sweep_reads_there(lab, model):
    swept = run(job_on(lab, "sweep", {"gate": "sweep 0.9 1 0.1"}, model)).dataset["id"][-1]
    spot = run(job_on(lab, "spot", ON, model)).dataset
    sampled = run(job_on(lab, "sampling", ON | {"interval": 1, "points": 4}, model)).dataset
    assert len(spot) == 1 and spot["id"][0] == pytest.approx(swept, rel=5e-3)
    assert sampled["id"] == pytest.approx([swept] * 4, rel=5e-3)
    assert sampled["time"] == pytest.approx([0, 1, 2, 3], abs=0.5)
    assert sampled.meta["CLOCK"] == ("instrument" if model == "hp4155" else "computer")
    ohms = next(each.value for each in readouts(spot, ["source", "drain"]) if each[:2] == ("drain", "R"))
    assert ohms == pytest.approx(0.05 / swept, rel=5e-3)


@pytest.mark.parametrize("model", ANALYZERS)
def test_a_forced_current_reads_its_voltage(lab, model):
    data = run(job_on(lab, "spot", {"anode": "current constant 10u compliance 2"}, model, "diode")).dataset
    again = run(job_on(lab, "spot", {"anode": f"constant {data['v'][0]}"}, model, "diode")).dataset
    assert again["i"][0] == pytest.approx(1e-5, rel=0.05)


@pytest.mark.parametrize("clock", ["instrument", "computer"])
def test_logarithmic_sampling_spreads_its_points_over_decades(lab, clock):
    time = run(job_on(lab, "sampling", ON | {"spacing": "log", "interval": 1, "points": 22, "clock": clock})).dataset[
        "time"
    ]
    assert len(time) == 22 and (np.diff(time) > 0).all() and time[-1] / time[-11] == pytest.approx(10, rel=0.01)


def test_capacitance_is_read_at_a_spot_and_against_time(lab):
    swept = run(job_on(lab, "junction-cv", {"start": -2, "stop": -1, "step": 1, "freq": 1e5}, kind="diode")).dataset
    for routine, settings in (("c-spot", {}), ("c-sampling", {"points": 3})):
        data = run(job_on(lab, routine, {"bias": -1, **settings}, kind="diode")).dataset
        assert "time" in data and data["c"] == pytest.approx(swept["c"][-1], rel=5e-3)


@pytest.mark.parametrize("model", ANALYZERS)
def test_a_nudge_moves_the_bias_only_within_the_limits_and_the_time_out_ends_the_spot(lab, model):
    job, refused = job_on(lab, "spot", ON | {"timeout": 0.4, "interval": 0.05}, model), []

    def nudge(block):
        if not refused:
            with pytest.raises(UserError, match="limit") as error:
                job.task.nudge("gate", 3.7)
            refused.append(error)
            job.task.nudge("gate", 1.2)

    outcome = run(job, on_block=nudge)
    assert (outcome.state, outcome.outputs_off) == ("done", True)
    assert list(dict.fromkeys(outcome.dataset["vg"])) == [1.0, 1.2]
    assert outcome.dataset["id"][-1] > 1.2 * outcome.dataset["id"][0]
    with pytest.raises(UserError, match="bias is off"):
        job.task.nudge("gate", 1.0)


@pytest.mark.parametrize("routine", ["spot", "sampling"])
@pytest.mark.parametrize("settings", [{"gate": "constant 4"}, {"gate": "constant 2", "drain": "constant -2"}])
def test_a_steady_bias_passes_the_safety_check(lab, routine, settings):
    with pytest.raises(UserError, match="limit"):
        job_on(lab, routine, settings)
    assert not lab.emulators["hp4155"].received


def test_stop_and_a_fault_keep_the_points_and_switch_off(lab):
    job, stop = job_on(lab, "sampling", ON | {"interval": 1, "points": 500}), threading.Event()
    stopped = run(job, stop=stop, on_block=lambda _: stop.set())
    failed = run(job, on_block=lambda _: lab.emulators["hp4155"].inject(Fault("error", match="TI")))
    for outcome, state in ((stopped, "stopped"), (failed, "failed")):
        assert (outcome.state, outcome.outputs_off) == (state, True) and 0 < len(outcome.dataset) < 500
