import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments.smu.plan import Follow, Hold, Linear, Listed, Log, Step, Sweep
from tests.measurement.rigs import job_for, paper_bench
from workbench.data.errors import SettingError, UserError
from workbench.measurement.bench import Bench
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import Device, default_device
from workbench.measurement.job import prepare


@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize(
    ("routine", "given", "key", "words"),
    [
        ("int-bjt", {"stop": -4}, "stop", "4.6 V between"),
        ("int-bjt", {"start": -4, "stop": 0}, "start", "4.6 V between"),
        # The gate's own offset is within the limit; following the source takes it beyond.
        ("int-bjt", {"vgs": [0, -3]}, "vgs", "4 V between"),
        ("int-bjt", {"ve": 3}, "ve", "back gate"),
        ("soi-gummel", {"vd": 2, "vg": -1.9}, "vd", "3.9 V between the gate"),
        ("soi-ic-vce", {"vb": [0.5, 3.3]}, "vb", "body"),
        ("soi-ic-vce", {"body": "current", "body_compliance": 2.5}, "body_compliance", "compliance of ±2.5 V"),
        ("soi-ic-vce", {"body": "current", "ib": [1e-6, -0.03]}, "ib", "30 mA"),
        ("int-bjt", {"compliance": 0.021}, "compliance", "“Current limit”"),
        ("int-bjt", {"gate_compliance": 1e-3}, "gate_compliance", "“Gate current limit”"),
        ("soi-gummel", {"start": 5, "stop": 6, "vs": 5, "vg": 5, "vd": 5.5, "ve": 5}, "ve", "bias goes on or off"),
        ("junction-cv", {"start": -6}, "start", "signal's peak"),
        ("junction-cv", {"level": 4}, "level", "signal's peak"),
        ("junction-cv", {"sweep": "frequency", "bias": [0, -7]}, "bias", "“Voltage limit”"),
        ("junction-cv", {"stop": 3}, "stop", "no compliance"),
        ("int-bjt", {"step": 1e-9}, "step", "at most 100,000"),
        ("int-bjt", {"step": 1e-320}, "step", "at most 100,000"),
        ("int-bjt", {"step": 0}, "step", "zero"),
        ("int-bjt", {"step": 2}, "step", "larger"),
        ("int-bjt", {"stop": 0}, "stop", "differ"),
        ("int-bjt", {"vgs": "nan"}, "vgs", "not a number"),
    ],
)
def test_refusal_names_the_setting(routine, given, key, words, polarity):
    with pytest.raises(SettingError) as refusal:
        job_for(routine, given, TYPE=polarity)
    assert refusal.value.key == key
    assert words in refusal.value.reason


def test_the_limit_itself_is_allowed_and_nothing_is_clipped():
    job = job_for("int-bjt", {"stop": -1.2, "vgs": [-0.6], "compliance": 0.02}, vmax=1.8)
    assert job.preview["vg"].min() == -1.8
    with pytest.raises(SettingError):
        job_for("int-bjt", {"stop": -1.2, "vgs": [-0.601]}, vmax=1.8)


@pytest.mark.parametrize(
    ("wiring", "given", "words"),
    [
        ({"body": ""}, {}, "body is not wired"),
        ({"body": "SMU3"}, {}, "SMU3 is wired to both"),
        ({"gate": "SMU9"}, {}, "lacks"),
        ({"drain": "VSU2"}, {}, "cannot measure"),
        ({"gate": "VSU2"}, {}, "cannot limit its current"),
        ({"source": "VSU2"}, {}, "cannot limit its current"),
        ({"source": "GNDU", "gate": "VSU2"}, {}, "Nothing would limit"),
        ({"backgate": "GNDU"}, {"ve": 1}, "only hold 0 V"),
    ],
)
def test_wiring_that_cannot_be_used(wiring, given, words):
    with pytest.raises(UserError, match=words):
        job_for("soi-gummel", given, paper_bench(**wiring))


def test_a_unit_without_compliance_passes_where_the_others_limit_it():
    job = job_for("soi-gummel", {"compliance": 5e-3, "ve": 1}, paper_bench(source="VSU2"))
    assert any("source is on VSU2" in c and "10.001 mA" in c for c in job.cautions)
    assert any("back gate is on VSU1" in c for c in job.cautions)


@pytest.mark.parametrize(
    ("routine", "given"),
    [
        ("int-bjt", {"ve": 30}),
        ("int-bjt", {"compliance": 0.5}),
        ("junction-cv", {"freq": 5e6}),
        ("junction-cv", {"start": -50, "step": 1}),
        ("junction-cv", {"cable": 3}),
    ],
)
def test_the_instruments_ranges_hold_too(routine, given):
    with pytest.raises(UserError) as refusal:
        job_for(routine, given, vmax=500, imax=1)
    assert "device's limit" not in str(refusal.value)


def test_type_kind_and_instrument_must_fit():
    bench = paper_bench()
    with pytest.raises(SettingError, match="TYPE"):
        prepare("int-bjt", None, Device(kind="soi"), bench)
    with pytest.raises(UserError, match="kind soi"):
        prepare("int-bjt", None, default_device("diode"), bench)
    with pytest.raises(UserError, match="no LCR meter"):
        prepare("junction-cv", None, default_device("diode"), Bench("half", bench.instruments[:1]))
    with pytest.raises(UserError, match="it has hp4155"):
        prepare("int-bjt", None, default_device("soi"), bench, "hp4284a")


def bind(*sources, **limits):
    bench = paper_bench()
    return DcProgram((Pass(sources),), ()).bind(Device(**limits), bench.instruments, bench.wiring)


def test_a_follower_may_lag_while_the_sweep_returns_to_its_start():
    def sources(steps):
        return (
            Source("source", Sweep(Linear(-2, 2, 41)), 1e-3),
            Source("drain", Follow(1, 0), 1e-3),
            Source("body", Step(steps), 1e-3),
        )

    assert len(bind(*sources((0.0,)), vmax=3).preview) == 41
    with pytest.raises(UserError, match=r"While stepping.* 4 V"):
        bind(*sources((0.0, 0.1)), vmax=3)


@pytest.mark.parametrize("spacing", [Linear(0, 1e-3, 5), Log(1e-6, 1e-3, 10), Listed((0, 2e-4, 1e-3))])
def test_any_drive_can_be_mirrored(spacing):
    sources = (Source("anode", Sweep(spacing, double=True), 1.0, "I"), Source("cathode", Hold(0.1), 2e-3))
    program, bench = DcProgram((Pass(sources),), ("i",)), paper_bench()
    n, p = (q.bind(Device(), bench.instruments, bench.wiring).preview for q in (program, program.mirrored()))
    assert n["i"].max() == pytest.approx(1e-3)
    assert np.array_equal(p["i"], -n["i"]) and np.array_equal(p["vk"], -n["vk"])


def test_a_pass_needs_one_sweep():
    with pytest.raises(UserError, match="exactly one swept"):
        bind(Source("drain", Hold(1), 1e-3))


VOLTS = st.integers(-30, 30).map(lambda tenths: tenths / 10)


@settings(max_examples=150, deadline=None, database=None)
@given(start=VOLTS, stop=VOLTS, vgs=st.lists(VOLTS, min_size=1, max_size=3), vd=VOLTS, ve=VOLTS)
def test_accepted_exactly_when_no_two_terminals_are_too_far_apart(start, stop, vgs, vd, ve):
    # Within 3.6 V at every point, and within it by a step more, must pass; beyond it must not.
    spread = max(np.ptp([0, vs, vs + offset, vd, ve]) for vs in (start, stop) for offset in vgs)
    try:
        job_for("int-bjt", {"start": start, "stop": stop, "step": 0.05, "vgs": vgs, "vd": vd, "ve": ve})
    except SettingError:
        assert spread > 3.56 or start == stop
    else:
        assert spread < 3.6001
