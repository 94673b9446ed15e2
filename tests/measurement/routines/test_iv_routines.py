"""The MOS, bipolar, diode and free routines through the real driver, on loads whose answer is Ohm's law."""

import pytest

from tests.measurement.rigs import job_for, rig
from workbench.data.errors import SettingError
from workbench.measurement.device import default_device
from workbench.measurement.routines import ROUTINES
from workbench.measurement.routines.steady import Biases
from workbench.measurement.runner import run

POLARITIES = pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])


@pytest.fixture(scope="module")
def measure():
    with rig() as made:

        def measure_(routine, settings, **facts):
            outcome = run(job_for(routine, settings, made.bench, **facts))
            assert (outcome.state, outcome.outputs_off) == ("done", True), outcome.message
            return outcome.dataset

        yield measure_


def near(values, floor=1e-9):
    return pytest.approx(values, rel=5e-3, abs=floor)


@POLARITIES
@pytest.mark.parametrize("kind", ["mos", "soi"])
def test_id_vg(measure, kind, polarity, sign):
    data = measure("mos-id-vg", {"step": 0.2, "vb": "0; -1"}, kind=kind, TYPE=polarity)
    assert data.sweeps == ("vg", "vd", "vb") and ("ve" in data) == (kind == "soi")
    assert (sign * data.grid("vd")[:, 0]).tolist() == [0.05, 1.2, 0.05, 1.2]
    assert (sign * data.grid("vb")[:, 0]).tolist() == [0, 0, -1, -1]
    assert data["vg"][-1] == 1.2 * sign and data["ig"] == near(data["vg"] / 1e8, 1e-11)
    assert data["id"] == near(data["vd"] / 1e3) and data["ib"] == near(data["vb"] / 1e5)


@POLARITIES
def test_id_vd(measure, polarity, sign):
    data = measure("mos-id-vd", {"step": 0.3, "vg": "0.5; 1"}, TYPE=polarity)
    assert data.sweeps == ("vd", "vg") and (sign * data.grid("vg")[:, 0]).tolist() == [0.5, 1]
    assert data["vd"][-1] == 1.2 * sign and data["id"] == near(data["vd"] / 1e3)


@POLARITIES
@pytest.mark.parametrize(
    ("routine", "key", "follower", "common"), [("bjt-gummel", "vcb", "c", "e"), ("bjt-reverse-gummel", "veb", "e", "c")]
)
def test_gummel_plots(measure, routine, key, follower, common, polarity, sign):
    data = measure(routine, {"step": 0.1, key: "0; 0.5"}, TYPE=polarity)
    assert data["vb"][0] == 0.3 * sign and not data[f"v{common}"].any()
    assert (sign * data.grid(key)[:, 0]).tolist() == [0, 0.5]
    assert data[f"i{follower}"] == near((data["vb"] + data[key]) / 1e3)


@POLARITIES
def test_output_curves(measure, polarity, sign):
    data = measure("bjt-output", {"step": 0.5, "ib": "2n; 4n"}, TYPE=polarity)
    assert data.sweeps == ("vc", "ib") and data["ic"] == near(data["vc"] / 1e3)
    assert data.grid("vb")[:, 0] == near([0.2 * sign, 0.4 * sign])
    data = measure("bjt-output", {"step": 0.5, "base": "voltage"}, TYPE=polarity)
    assert data.sweeps == ("vc", "vb") and data["vb"][0] == 0.7 * sign


def test_a_diode_is_forward_positive_whatever_its_type(measure):
    data = measure("diode-iv", {"stop": 0.5, "step": 0.5}, TYPE="p")
    assert data["v"].tolist() == [-1, -0.5, 0, 0.5] and data["i"] == near(data["v"] / 1e3)


def test_a_free_sweep_forces_a_current_and_leaves_a_terminal_open(measure):
    lines = {"drain": "current log 1u 1m 1 double compliance 2", "gate": "step 0.5; 1", "body": "open"}
    data = measure("sweep", lines)
    assert data.sweeps == ("id", "vg") and data.grid("id").shape == (2, 8)
    assert data["vd"] == near(data["id"] * 1e3, 1e-4) and data["ig"] == near(data["vg"] / 1e8)
    assert "vb" not in data and data.meta["UNCONNECTED"] == "body"
    assert any("Lift the body's probe" in caution for caution in job_for("sweep", lines).cautions)


@pytest.mark.parametrize(
    "routine",
    [r for r in ROUTINES.values() if r.role == "analyzer" and not issubclass(r.settings, Biases)],
    ids=lambda r: r.name,
)
def test_every_dc_routine_can_go_point_by_point(routine):
    for wanted in (False, True):
        job = job_for(routine.name, {"pointwise": wanted})
        assert routine.plan(job.settings, job.device).pointwise is wanted


@pytest.mark.parametrize(
    ("routine", "key", "value"),
    [
        ("mos-id-vg", "vd", "0.05; 4"),
        ("mos-id-vd", "vb", "0; -3"),
        ("bjt-gummel", "vcb", "3"),
        ("bjt-output", "ib", "30m"),
        ("diode-iv", "start", "-7"),
    ],
)
def test_a_refusal_names_the_setting(routine, key, value):
    with pytest.raises(SettingError, match="over the device's limit") as refused:
        job_for(routine, {key: value})
    assert refused.value.key == key


def test_a_voltage_compliance_that_is_not_used_gives_a_caution():
    routine = ROUTINES["soi-ic-vce"]
    program = routine.plan(routine.settings.parse({"body_compliance": 0.9}), default_device("soi"))
    assert program.cautions == ("Not used, because the body's voltage is stepped: “Body compliance”.",)
