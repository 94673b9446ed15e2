"""The DC methods on a bench with flaws: each is named, and no value is both ok and far from the truth."""

import contextlib

import numpy as np
import pytest

from tests.campaign import dc, frame
from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.extraction.core.diagnosis.range_steps import range_step
from workbench.extraction.core.diagnosis.stray import under_channel, under_junction

VT = 0.025865
SUBJECTS = {subject.method: subject for subject in dc.SUBJECTS}


def noisy(y, seed=0, floor=2e-14):
    a, b = np.random.default_rng(seed).standard_normal((2, len(y)))
    return y * (1 + 3e-4 * a) + floor * b


def said(result):
    return {notice.code: notice for notice in result.warnings}


def assert_true(result, **truth):
    for name, value in truth.items():
        found = result.parameters[name]
        assert found.status == "ok", name
        assert abs(found.value - value) < 3 * found.stderr, name


def mosfet(gain=1e-5, lead=0.0):
    """Gate sweeps at 0.05 and 1.2 V of a charge-based transistor, behind a resistance in its drain."""
    vd, vg = (v.ravel() for v in np.meshgrid([0.05, 1.2], np.linspace(-0.3, 1.2, 76), indexing="ij"))
    drive, current = (vg - 0.45 + 0.02 * vd) / 1.3, np.zeros(len(vg))
    for _ in range(200):
        forward, reverse = (np.logaddexp(0, (drive - v) / (2 * VT)) ** 2 for v in (0, vd - lead * current))
        current += 0.3 * (gain * (forward - reverse) / (1 + 0.3 * np.maximum(drive, 0)) - current)
    return Dataset({"vg": vg, "vd": vd, "id": noisy(current)}, sweeps=("vg", "vd"))


def changed(data, name, function):
    return data.with_columns({name: function(data[name])})


def gummel(beta=100.0, reverse=False):
    v = np.linspace(0.3, 0.9, 61)
    ideal = 1e-16 * np.exp(v / VT)
    collected = 2 * ideal / (1 + np.sqrt(1 + 4 * ideal / 1e-2))
    ib = noisy(ideal / beta + 1e-15 * np.exp(v / (2 * VT)), 1)
    near, far = ("ve", "ie") if reverse else ("vc", "ic")
    columns = {"vb": v, "vc": 0 * v, "ve": 0 * v, near: v, far: noisy(collected), "ib": ib}
    return Dataset(columns, sweeps=("vb",), meta={"TEMP": 27.0})


def outputs(leak=0.0, factor=1.0):
    """Four curves at forced base currents with VAF = 40 V. `leak` and `factor` may be given for each curve."""
    ib, vc = np.meshgrid([1e-7, 2e-6, 4e-6, 6e-6], np.linspace(0, 3, 41), indexing="ij")
    ic = np.reshape(factor, (-1, 1)) * 100 * ib * np.tanh(vc / 0.08) * (1 + (vc - 0.7) / 40)
    ic = noisy((ic + np.reshape(leak, (-1, 1)) * vc).ravel())
    columns = {"vc": vc.ravel(), "ib": ib.ravel(), "vb": np.full(ic.size, 0.7), "ic": ic}
    return Dataset(columns, sweeps=("vc", "ib"), meta={"TEMP": 27.0})


def diode(recombination=0.0):
    inner = np.linspace(0.02, 0.8, 100)
    i = 1e-14 * np.expm1(inner / (1.05 * VT)) + recombination * np.expm1(inner / (2 * VT))
    return Dataset({"v": inner + 10 * i, "i": noisy(i)}, sweeps=("v",), meta={"TEMP": 27.0})


@pytest.mark.parametrize(("offset", "leak"), [(0, 0), (3e-10, 0), (-3e-10, 0), (0, 2e-9), (-1e-10, 2e-9)])
def test_a_stray_current_is_found_under_a_junction(offset, leak):
    v = np.linspace(0.2, 0.8, 61)
    own = 1e-18 * np.exp(v / VT) + 1e-15 * np.exp(v / (1.8 * VT))
    found = under_junction(v, noisy(own + offset + leak * v), VT)
    assert found.shown == bool(offset or leak)
    assert abs(found.removed(0.6) - offset - leak * 0.6) < max(3 * found.error(0.6), 1e-13)
    assert found.error(0.25) < 2e-11


def test_a_channel_that_never_turns_off_shows_no_stray_current():
    vg = np.linspace(0, 0.3, 16)
    assert not under_channel(vg, noisy(1e-10 * np.exp(vg / 0.035))).shown
    assert under_channel(vg, noisy(1e-10 * np.exp(vg / 0.035) + 5e-10)).offset == pytest.approx(5e-10, rel=0.01)


@pytest.mark.parametrize(("level", "gain"), [(1e-4, 1.08), (1e-4, 0.93), (2.78e-4, 1.05)])
def test_a_range_step_is_found_where_the_ranges_overlap_and_near_the_end(level, gain):
    x = np.linspace(0.5, 1.5, 101)
    true = 4e-4 * (x - 0.45) / (1 + 0.45 * (x - 0.45))
    step = range_step(x, noisy(np.where(true < level, gain * true, true)), [np.arange(len(x))])
    assert step.gain == pytest.approx(1 / gain, abs=0.003)
    assert (step.lower == (true < level)).all()


def test_a_flat_top_is_compliance_and_not_the_on_current():
    result = extract("mos-dc", [changed(mosfet(), "id", lambda i: np.minimum(i, 0.4 * i.max()))])
    assert (result.parameters["ION"].status, result.parameters["ION"].cause) == ("undetermined", "flawed-data")
    assert "compliance" in said(result)
    assert_true(result, VTH=extract("mos-dc", [mosfet()]).values()["VTH"])


@pytest.mark.parametrize("offset", [5e-10, -5e-10])
def test_an_offset_is_taken_from_the_swing_and_never_passes_for_the_off_current(offset):
    clean = extract("mos-dc", [mosfet()]).values()
    result = extract("mos-dc", [changed(mosfet(), "id", lambda i: i + offset)])
    assert_true(result, SS=clean["SS"], DIBL=clean["DIBL"])
    off = result.parameters["IOFF"]
    assert off.status != "ok" or abs(off.value - clean["IOFF"]) < 3 * off.stderr
    assert "500 pA" in said(result)["leakage"].message


def test_leads_are_in_the_errors_until_the_user_rules_them_out():
    clean, probed = extract("mos-dc", [mosfet(1e-4)]).values(), mosfet(1e-4, lead=8.0)
    result = extract("mos-dc", [probed])
    assert result.values()["RON"] > 1.1 * clean["RON"]
    assert_true(result, RON=clean["RON"], GM_MAX=clean["GM_MAX"])
    assert "Kelvin" in said(result)["lead-resistance"].message
    kelvin = extract("mos-dc", [probed], {"leads": 0})
    assert kelvin.parameters["RON"].stderr < 0.02 * clean["RON"]
    assert "lead-resistance" not in said(kelvin)


@pytest.mark.parametrize(("drain", "lost", "kept"), [(0.05, "RON", "ION"), (1.2, "ION", "RON")])
def test_a_gate_sweep_with_a_lifted_probe_is_named(drain, lost, kept):
    data = mosfet()
    result = extract("mos-dc", [changed(data, "id", lambda i: np.where(data["vd"] == drain, noisy(0 * i + 1e-10), i))])
    assert [result.parameters[name].status for name in (lost, kept)] == ["undetermined", "ok"]
    assert any("probe was lifted" in notice.message for notice in result.warnings)


def test_swapped_gate_and_drain_are_refused():
    data = mosfet()
    for swapped in (
        Dataset({"vg": data["vd"], "vd": data["vg"], "id": data["id"]}),
        data.with_columns({"ig": data["id"], "id": noisy(0 * data["id"])}),
    ):
        with pytest.raises(UserError, match="Gate and drain seem to be swapped"):
            extract("mos-dc", [swapped])


def test_what_a_measurement_was_not_meant_to_give_is_no_warning():
    for method, data in (("mos-dc", mosfet()), ("bjt-dc", gummel()), ("bjt-dc", outputs())):
        result = extract(method, [data])
        assert "undetermined" in said(result)
        assert not [notice for notice in result.warnings if notice.warns]


def test_a_leak_beside_the_transistor_is_taken_out_of_the_early_voltage():
    result = extract("bjt-dc", [outputs(leak=4e-6)])
    assert result.values()["VAF"] == pytest.approx(40, rel=0.02)
    assert "250 kΩ" in said(result)["leakage"].message


@pytest.mark.parametrize("flaw", [{"leak": [0, 2e-5, 0, 0]}, {"factor": [1, 0, 1, 1]}], ids=["leaky", "lost"])
def test_one_spoiled_output_curve_is_named_marked_and_left_out(flaw):
    result = extract("bjt-dc", [outputs(**flaw)])
    assert_true(result, VAF=40)
    assert "Ib = 2 µA" in said(result)["curves-disagree"].message
    drawn = [series for series in result.plots[0].series if series.kind == "measured"]
    assert [bool(series.unused.all()) for series in drawn] == [False, True, False, False]


def test_output_curves_that_reach_the_limit_within_their_knee_are_in_compliance():
    result = extract("bjt-dc", [changed(outputs(), "ic", lambda i: noisy(np.minimum(i, 3e-4), 3))])
    assert "compliance" in said(result)
    assert_true(result, VAF=40)


def test_leakage_is_taken_out_of_beta():
    data = gummel()
    result = extract("bjt-dc", [changed(data, "ib", lambda i: i + 3e-7 * data["vb"])])
    assert result.values()["BETA"] == pytest.approx(extract("bjt-dc", [data]).values()["BETA"], rel=0.02)


def test_swapped_bipolar_terminals_leave_nothing_ok():
    data = gummel()
    for files in ([data.with_columns({"ic": data["ib"], "ib": data["ic"]})], [gummel(3.0), gummel(100.0, True)]):
        result = extract("bjt-dc", files)
        assert said(result)["swapped-terminals"].warns
        assert "ok" not in {parameter.status for parameter in result.parameters.values()}
    assert "swapped-terminals" not in said(extract("bjt-dc", [gummel(0.9)]))


@pytest.mark.parametrize("name", ["ib", "ic"])
def test_a_current_with_the_wrong_sign_is_turned(name):
    result = extract("bjt-dc", [changed(gummel(), name, np.negative)])
    assert result.values() == pytest.approx(extract("bjt-dc", [gummel()]).values())
    assert "current-reversed" in said(result)


def test_recombination_is_taken_out_of_a_diode():
    result = extract("diode-iv", [diode(1e-10)])
    assert_true(result, IS=1e-14, N=1.05, RS=10)


@pytest.mark.parametrize("low", [0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
def test_no_window_makes_a_wrong_value_ok(low):
    windows = (
        ("diode-iv", diode(1e-11), {"vmin": low, "vmax": low + 0.12}, {"IS": 1e-14, "N": 1.05, "RS": 10}),
        ("bjt-dc", gummel(), {"vbe_min": low + 0.1, "vbe_max": low + 0.2}, {"IS": 1e-16, "NF": 1}),
    )
    for method, data, settings, truth in windows:
        found = extract(method, [data], settings).parameters
        for name, value in truth.items():
            assert found[name].status != "ok" or abs(found[name].value - value) < 4 * found[name].stderr, name


def test_advice_does_not_ask_for_currents_that_only_the_window_leaves_out():
    result = extract("diode-iv", [diode()], {"vmin": 0.2, "vmax": 0.45})
    assert "Widen the fit window" in said(result)["undetermined"].message


def test_a_live_estimate_is_not_ok_on_its_way():
    for method, data in (("diode-iv", diode(1e-11)), ("bjt-dc", gummel())):
        final = extract(method, [data]).values()
        for count in range(10, len(data), 10):
            with contextlib.suppress(UserError):
                for name, p in extract(method, [data.select(slice(count))], quick=True).parameters.items():
                    assert p.status != "ok" or abs(p.value - final[name]) < 4 * p.stderr, (name, count)


@pytest.mark.slow
@pytest.mark.parametrize("method", SUBJECTS)
def test_each_flaw_alone_misleads_nowhere(ngspice, method):
    subject = SUBJECTS[method]
    flaws = subject.flaws[-3:] if method == "ldmos-dc" else subject.flaws
    outcomes = [frame.attempt(subject, (flaw,), seed) for seed, flaw in enumerate(flaws)]
    assert not [outcome for outcome in outcomes if outcome.misled]
    assert sum(len(outcome.lost) for outcome in outcomes) < 0.25 * sum(outcome.values for outcome in outcomes)
