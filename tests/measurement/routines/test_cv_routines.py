"""The oxide and admittance routines, through the real driver, on loads whose answer is known."""

import numpy as np
import pytest
from pytest import approx

from instruments.emulators.loads import SHORT
from tests.measurement.rigs import job_for, rig
from workbench import formats
from workbench.data.errors import SettingError, UserError
from workbench.extraction import extract
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.routines import ROUTINES
from workbench.measurement.runner import correct_lcr, run
from workbench.measurement.virtual.bench import VirtualBench


class Sloped:
    """100 pF and 10 pF more per volt on the high terminal, so a reading tells the bias that was really there."""

    def admittance(self, frequency, bias):
        return 1e-8 + 2j * np.pi * frequency * (100e-12 + 10e-12 * bias)


@pytest.fixture
def station():
    with rig() as made:
        made.meter.load = Sloped()
        yield made


def measure(station, routine, settings=None, **facts):
    outcome = run(job_for(routine, settings, station.bench, **facts))
    assert outcome.state == "done", outcome.message
    assert not station.meter.outputs_on
    return outcome.dataset


def high_terminal(data):
    return (data["c"] - 100e-12) / 10e-12


@pytest.mark.parametrize(("high", "sign"), [("gate", 1), ("substrate", -1)])
def test_up_and_down_are_curves_of_their_own_at_each_frequency(station, high, sign):
    data = measure(station, "mos-cv", {"step": 1, "high": high})
    up = [-3, -2, -1, 0, 1, 2, 3]
    assert list(data.columns) == ["v", "freq", "c", "g"] and data.sweeps == ("v", "freq")
    assert data.grid("v").tolist() == [up, up[::-1]] * 2
    assert data.grid("freq")[:, 0].tolist() == [1e5, 1e5, 1e6, 1e6]
    assert high_terminal(data) == approx(sign * data["v"], abs=0.03)
    assert job_for("mos-cv", {"high": high}).task.wiring["gate"] == ("HIGH" if sign > 0 else "LOW")


@pytest.mark.parametrize(
    ("direction", "curves"), [("up", [[-1, 0, 1]]), ("down", [[1, 0, -1]]), ("both", [[1, 0, -1], [-1, 0, 1]])]
)
def test_direction(direction, curves):
    given = {"start": 1, "stop": -1, "step": 1, "freq": "1M", "direction": direction}
    assert job_for("mos-cv", given).preview.grid("v").tolist() == curves


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_gate_cv_is_mirrored_for_p(station, polarity, sign):
    data = measure(station, "gate-cv", {"start": -1, "stop": 2, "step": 1, "direction": "up"}, TYPE=polarity)
    assert (sign * data["v"]).tolist() == [-1, 0, 1, 2]
    assert high_terminal(data) == approx(data["v"], abs=0.03)
    assert job_for("gate-cv").task.wiring == {"gate": "HIGH", "body": "LOW", "source": "LOW", "drain": "LOW"}


def test_an_oxide_has_no_knee():
    assert job_for("mos-cv", {"stop": 5.9}).cautions == job_for("gate-cv", {"stop": 3.5}).cautions == ()
    assert job_for("admittance", {"bias": [5]}, kind="moscap").cautions == ()
    with pytest.raises(SettingError, match="no compliance"):
        job_for("admittance", {"bias": [5]})
    assert "less than the stored bias" in job_for("admittance", {"bias": [5]}, imax=0.05).cautions[0]


@pytest.mark.parametrize(
    ("routine", "given", "facts", "key"),
    [
        ("mos-cv", {"stop": 6}, {}, "stop"),
        ("mos-cv", {"start": -6, "high": "substrate"}, {}, "start"),
        ("mos-cv", {"stop": 6, "direction": "down"}, {}, "stop"),
        ("mos-cv", {"level": 4}, {}, "level"),
        ("gate-cv", {"stop": 3.6}, {"TYPE": "p"}, "stop"),
        ("admittance", {"bias": [0, 6]}, {"kind": "moscap"}, "bias"),
    ],
)
def test_the_signals_peak_counts_against_the_oxides_limit(routine, given, facts, key):
    with pytest.raises(SettingError, match="“Voltage limit”") as refusal:
        job_for(routine, given, **facts)
    assert refusal.value.key == key


def test_admittance_keeps_negative_capacitance(station):
    class Lagging:
        def admittance(self, frequency, bias):
            s = 2j * np.pi * frequency
            return s * 10e-12 + (bias > 0.5) / (1e3 + s * 1e-3)

    station.meter.load = Lagging()
    data = measure(station, "admittance", {"bias": [0, 1], "freq_start": "10k", "per_decade": 2})
    omega = 2 * np.pi * data.grid("freq")[1]
    assert data.sweeps == ("freq", "v") and data.good.all()
    assert data.grid("c")[1] == approx(10e-12 - 1e-3 / (1e6 + (omega * 1e-3) ** 2), rel=0.02, abs=0)
    assert (data.grid("c")[1] < 0).all() and (data.grid("c")[0] > 0).all()


def test_admittance_takes_each_of_the_meters_frequencies_once_and_clips_none(station):
    given = {"bias": [0], "freq_start": "400k", "per_decade": 100}
    assert job_for("admittance", given).cautions == ()
    assert measure(station, "admittance", given)["freq"] == approx(
        job_for("admittance", given).preview["freq"], rel=1e-5
    )
    assert np.round(job_for("admittance", given).preview["freq"] / 1e3).tolist() == [
        400,
        480,
        500,
        600,
        640,
        667,
        800,
        960,
        1000,
    ]
    with pytest.raises(UserError, match="frequency"):
        job_for("admittance", {"freq_stop": "2M"})


def test_the_data_say_which_correction_they_have(station, tmp_path):
    def correction(**given):
        formats.write(measure(station, "mos-cv", {"step": 3, **given}), tmp_path / "cv.csv")
        return formats.read(tmp_path / "cv.csv").meta["CORRECTION"]

    assert correction() == "none (off in the meter)"
    for kind, standard, expected in (("open", None, "open only"), ("short", SHORT, "open and short")):
        station.meter.load = standard
        correct_lcr(station.bench.pick("lcr"), kind)
        station.meter.load = Sloped()
        assert correction() == expected
    assert correction(correct=False) == "none (not asked for)"


@pytest.mark.parametrize("model", ["hp4284a", "e4980a"])
def test_the_defaults_show_the_virtual_devices(model):
    def measured(routine):
        device = default_device(ROUTINES[routine].device_kind)
        virtual.touch_down(device)
        return run(prepare(routine, None, device, virtual.bench, model)).dataset

    with VirtualBench(ideal=True) as virtual:
        for routine, tolerance in (("mos-cv", 0.01), ("gate-cv", 0.03)):  # The gate has 24 fF beside 50 fF of strays.
            found = extract(ROUTINES[routine].method, [measured(routine)]).parameters
            assert found["TOX"].value == approx(virtual.true_parameters["TOX"], rel=tolerance)
            assert found["VFB"].value == approx(virtual.true_parameters["VFB"], abs=0.02)
        c = measured("admittance").grid("c")
    assert (c[:2] > 0).all() and (c[-3:] < 0).all()


def test_the_trap_routine_sweeps_the_bias_once_at_each_of_the_meters_frequencies(station):
    data = measure(station, "mos-cgf", {"start": -1, "stop": 1, "step": 1, "per_decade": 1, "high": "substrate"})
    assert data.grid("v").tolist() == [[-1, 0, 1]] * 4
    assert data.grid("freq")[:, 0] == approx([1e6, 1e5, 1e4, 1e3])
    assert high_terminal(data) == approx(-data["v"], abs=0.03)
    with pytest.raises(SettingError, match="“Voltage limit”"):
        job_for("mos-cgf", {"start": -6})


@pytest.mark.parametrize(
    ("routine", "names"),
    [("junction-cv", "CJ0 VJ M"), ("mos-cv", "TOX VFB NSUB HYST RS"), ("mos-cgf", "DIT DITG DITHL SIGMA TOX NSUB RS")],
)
def test_the_virtual_jobs_end_within_their_errors_of_the_truth(routine, names):
    with VirtualBench() as virtual:
        virtual.touch_down(device := default_device(ROUTINES[routine].device_kind))
        result = extract(
            ROUTINES[routine].method, [run(prepare(routine, None, device, virtual.bench, "hp4284a")).dataset]
        )
        true = dict(virtual.true_parameters)
    if routine == "mos-cgf":
        density = true["DIT"] * (1 + ((result.values()["EIT"] - 0.56) / true["EDIT"]) ** 4)
        true |= dict.fromkeys(("DIT", "DITG", "DITHL"), density)
    for name in names.split():
        found = result.parameters[name]
        assert found.status == "ok", name
        assert abs(found.value - true[name]) < 2 * found.stderr, name
