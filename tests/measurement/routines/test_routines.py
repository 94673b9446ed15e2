"""Each routine through the real driver, pyvisa and a socket, on loads whose answer is Ohm's law."""

import json

import numpy as np
import pytest

from instruments.lcr.base import FUNCTIONS
from tests.measurement.rigs import job_for, rig
from workbench.data import Dataset, Flag
from workbench.measurement.routines import ROUTINES
from workbench.measurement.runner import run


@pytest.fixture(scope="module")
def shared():
    with rig() as made:
        yield made


def measure(shared, routine, settings=None, **facts):
    job, blocks = job_for(routine, settings, shared.bench, **facts), []
    outcome = run(job, on_block=blocks.append)
    assert (outcome.state, outcome.outputs_off) == ("done", True), outcome.message
    assert not shared.emulator(routine).outputs_on
    assert outcome.dataset == Dataset.concatenate(blocks)
    assert np.array_equal(outcome.dataset.curve, job.preview.curve)
    return outcome.dataset


@pytest.mark.parametrize("routine", ROUTINES)
def test_defaults_need_no_caution_and_the_setup_repeats_the_job(routine):
    job = job_for(routine)
    # Strong forward bias is what admittance is for, and it has its caution.
    assert len(job.cautions) == (routine == "admittance") and job.seconds > 0
    setup = json.loads(json.dumps(job.setup()))
    assert job_for(setup["routine"], setup["settings"], **setup["device"]).preview == job.preview


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_int_bjt(shared, polarity, sign):
    data = measure(shared, "int-bjt", {"step": 0.1}, TYPE=polarity)
    assert list(data.columns) == ["vd", "vg", "vs", "vb", "ve", "id", "ig", "is", "ib", "vgs"]
    assert data.sweeps == ("vs", "vgs")
    assert data.grid("vgs")[:, 0].tolist() == [-0.6 * sign, -0.3 * sign, 0]
    assert data.grid("vs")[:, -1].tolist() == [-sign] * 3
    assert data["id"] == pytest.approx(-data["vs"] / 1e3, rel=5e-3, abs=1e-9)
    assert data["ib"] == pytest.approx(-data["vs"] / 1e5, rel=5e-3, abs=1e-10)
    # The gate's current shows where the gate really was.
    assert data["ig"] == pytest.approx((data["vs"] + data["vgs"]) / 1e8, rel=5e-3, abs=1e-11)
    assert any("VARD" in command for command in shared.analyzer.received)
    assert (data.meta["TYPE"], data.meta["L"], data.meta["ROUTINE"]) == (polarity, 0.25e-6, "int-bjt")
    assert data.virtual and "4155" in data.meta["INSTRUMENT"] and "vmax" not in data.meta


def test_gummel_there_and_back(shared):
    data = measure(shared, "soi-gummel", {"step": 0.25, "double": True})
    assert data["vb"].tolist() == [0, 0.25, 0.5, 0.75, 1, 1, 0.75, 0.5, 0.25, 0]
    assert data["ib"] == pytest.approx(data["vb"] / 1e5, rel=5e-3, abs=1e-10)
    assert data["id"] == pytest.approx(1e-3, rel=5e-3)


@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize(("body", "stepped"), [("voltage", "vb"), ("current", "ib")])
def test_ic_vce(shared, body, stepped, polarity):
    data = measure(shared, "soi-ic-vce", {"step": 0.5, "body": body}, TYPE=polarity)
    assert data.sweeps == ("vd", stepped) and data.grid("id").shape == (4, 4)
    assert data["vb"] == pytest.approx(data["ib"] * 1e5, rel=0.02)
    assert (data["vb"] > 0).all() == (polarity == "n")


def test_a_long_sweep_is_put_together_again(shared):
    data = measure(shared, "soi-gummel", {"stop": 1.5, "step": 0.001})
    assert len(data) == 1501
    assert data["ib"] == pytest.approx(data["vb"] / 1e5, rel=5e-3, abs=1e-10)


def test_points_in_compliance_are_flagged(shared):
    data = measure(shared, "soi-ic-vce", {"step": 0.5, "vb": [0.0], "compliance": 1.2e-3})
    assert data.good.tolist() == [True, True, True, False]
    assert data.flags[-1] & Flag.COMPLIANCE


def test_junction_cv_stores_the_frequency_that_was_used(shared):
    data = measure(shared, "junction-cv", {"step": 0.3, "freq": "100k; 123k"})
    assert list(data.columns) == ["v", "freq", "c", "g"] and data.sweeps == ("v", "freq")
    assert data.grid("v")[1] == pytest.approx(np.linspace(-3, 0.3, 12))
    assert data["freq"][0] == 1e5 and data["freq"][-1] in (120e3, 125e3)
    assert data["c"] == pytest.approx(100e-12, rel=0.02)


def test_frequency_sweep_with_another_function(shared):
    given = {"sweep": "frequency", "function": "ztd", "freq_start": "10k", "per_decade": 2, "bias": [0, -1]}
    data = measure(shared, "junction-cv", given)
    assert data.sweeps == ("freq", "v") and data.grid("z").shape == (2, 5)
    assert data["z"] == pytest.approx(1 / abs(1e-6 + 2j * np.pi * data["freq"] * 100e-12), rel=0.02)
    assert (data.units["z"], data.units["theta"]) == ("Ω", "°")
    assert set(ROUTINES["junction-cv"].settings.specs()["function"].choices) == set(FUNCTIONS)


def test_cathode_on_the_high_terminal_turns_the_bias_round():
    with rig() as own:
        data = measure(own, "junction-cv", {"start": -2, "stop": -1, "step": 1, "high": "cathode"})
        sent = next(c for c in own.meter.received if "LIST:BIAS:VOLT " in c).split("LIST:BIAS:VOLT ")[1]
    assert [float(value) for value in sent.split(";")[0].split(",")] == [2, 1]
    assert data["v"].tolist() == [-2, -1]


def test_cautions():
    short = job_for("int-bjt", {"step": 0.3})
    assert short.preview["vs"].min() == -0.9 and "100 mV before its stop" in short.cautions[0]
    assert "stays off" in job_for("int-bjt", {"stop": 1}, TYPE="p").cautions[0]
    assert "Not used" in job_for("soi-ic-vce", {"ib": [1e-6]}).cautions[0]
    assert "may conduct" in job_for("junction-cv", {"stop": 0.8}).cautions[0]
