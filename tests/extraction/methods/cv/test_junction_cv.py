"""Which points junction-cv fits, from an LCR meter or cold S-parameters, and what it says about unusable data."""

import numpy as np
import pytest

from tests.extraction.methods.rf.rf_devices import JUNCTIONS, admittances, dummies, network, one_bias_files, reference
from workbench.data import Dataset, Flag, MissingMetadata, UserError
from workbench.extraction import METHODS, extract
from workbench.formats import read
from workbench.rf.deembedding import deembed

V = np.linspace(-4, 0.4, 45)
TRUE = {"CJ0": 5e-12, "VJ": 0.75, "M": 0.4, "CPAR": 1e-12}
C = 1e-12 + 5e-12 / (1 - V / 0.75) ** 0.4


def run(v=V, c=C, settings=None, flags=None, **options):
    return extract("junction-cv", [Dataset({"v": v, "c": c}, flags=flags)], settings, **options)


def codes(result):
    return [w.code for w in result.warnings]


def is_true(result):
    return result.values() == pytest.approx(TRUE, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("v", "c", "cause"),
    [
        ([], [], "no measured points"),
        (V[:1], C[:1], "1 usable bias point"),
        (0 * V, C, "1 usable bias point"),
        (V, np.nan * C, "Every point"),
        (V, 0 * C, "zero or negative"),
        (V, -C, "zero or negative"),
        (V, 0 * C + 1e-12, "does not change with bias"),
        (V, 1e-12 + 1e-14 * np.random.default_rng(0).standard_normal(45), "does not change with bias"),
        (V + 4.1, C, "set “Fit from” and “Fit to”"),
    ],
)
def test_unusable_data_get_a_message(v, c, cause):
    with pytest.raises(UserError, match=cause):
        run(v, c)


def test_other_columns_get_a_message():
    with pytest.raises(UserError, match="needs a voltage v and a capacitance c"):
        extract("junction-cv", [Dataset({"vd": V, "id": C})])


def test_capacitances_in_the_wrong_unit_get_a_message():
    with pytest.raises(UserError, match=r"c \(pF\)"):
        run(c=C * 1e12)


def test_flagged_and_missing_points_are_left_out():
    c, flags = C.copy(), np.zeros(45)
    c[5], c[9], c[12], flags[5] = 1e-9, np.nan, -1e-12, Flag.OVERFLOW
    result = run(c=c, flags=flags)
    assert is_true(result)
    assert codes(result) == ["points-left-out"]


def test_the_window_chooses_the_points():
    punched_through = np.maximum(C, C[15])
    assert not is_true(run(c=punched_through))
    assert is_true(run(c=punched_through, settings={"vmin": -2.5}))
    with pytest.raises(UserError, match="below “Fit to”"):
        run(settings={"vmin": 1})


def test_the_order_of_the_rows_does_not_matter():
    order = np.random.default_rng(0).permutation(45)
    assert is_true(run(V[order], C[order]))


def test_a_wrongly_stated_sign_gives_nothing_ok():
    result = run(V + 2, settings={"forward": "negative"})
    assert "not-a-junction" in codes(result)
    assert all(p.status != "ok" for p in result.parameters.values())


def test_the_least_lossy_frequency_is_fitted():
    columns = {"v": np.tile(V, 2), "c": np.r_[C, 0.9 * C], "freq": np.repeat([1e5, 1e6], 45)}
    data = Dataset({**columns, "g": np.repeat([1e-9, 1e-5], 45)})
    result = extract("junction-cv", [data])
    assert is_true(result)
    assert codes(result) == ["frequency-dependent"]
    assert extract("junction-cv", [data], {"freq": "1 MHz"}).values()["CJ0"] == pytest.approx(4.5e-12, rel=1e-4, abs=0)
    with pytest.raises(UserError, match="not measured there"):
        extract("junction-cv", [data], {"freq": 1e3})


def test_hysteresis_is_reported():
    assert "sweeps-differ" in codes(run(np.r_[V, V[::-1]], np.r_[C, 1.03 * C[::-1]]))


def test_a_narrow_noisy_sweep_leaves_the_offset_undetermined():
    noisy = C * (1 + 1e-3 * np.random.default_rng(1).standard_normal(45))
    result = run(c=noisy, settings={"vmin": -0.8})
    assert result.parameters["CPAR"].status == "undetermined"
    assert any("open structure" in w.message for w in result.warnings)


def test_holding_everything_evaluates_the_model():
    result = run(hold={**TRUE, "CJ0": 5.05e-12, "CPAR": 1.01e-12})
    assert result.rms == pytest.approx(0.01)
    assert {p.status for p in result.parameters.values()} == {"fixed"}


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize(
    "hold", [{"VJ": 0.02}, {"VJ": 20}, {"M": 0}, {"M": 5}, {"CPAR": 1e-9}, {"CPAR": -1e-12}, {"CJ0": 0}, {"CJ": 1e-3}]
)
def test_any_held_value_still_draws(hold, quick):
    result = run(settings={"vmax": 0.4}, hold=hold, quick=quick)
    assert np.isfinite(result.rms)
    assert [plot.title for plot in result.plots] == ["C-V", "Straight line", "Residuals"]


def test_the_straight_line_has_the_slope_minus_m():
    points = run().plots[1].series[0]
    assert np.polyfit(points.x, points.y, 1)[0] == pytest.approx(-0.4, rel=1e-4)


def test_unlike_structures_need_their_sizes():
    with pytest.raises(MissingMetadata, match="AREA"):
        extract("junction-cv", [Dataset({"v": V, "c": k * C}) for k in (1, 2)])


def test_structures_of_one_shape_give_no_parts():
    data = [Dataset({"v": V, "c": k * C}, meta={"AREA": k * 1e-8, "PERIM": k * 4e-4}) for k in (1, 2)]
    result = extract("junction-cv", data)
    assert "structures-alike" in codes(result)
    assert all(p.status != "ok" for p in result.parameters.values())


def scattered(c):
    return c * (1 + 1e-4 * np.random.default_rng(0).standard_normal(len(c)))


def assert_within_errors(result, names=TRUE):
    for name in names:
        found = result.parameters[name]
        assert found.status == "ok", name
        assert abs(found.value - TRUE[name]) < 3 * found.stderr, name


@pytest.mark.parametrize("leak", [0.0, 1e-6])
@pytest.mark.parametrize("pads", [0.0, 1e-12], ids=["behind", "across"])
def test_series_resistance_is_taken_out(pads, leak):
    s = 2j * np.pi * 1e6
    y = s * pads + 1 / (5e3 + 1 / (leak * (1 + V**2 / 16) + s * (C - pads)))
    columns = {"v": V, "c": scattered((y / s).real), "g": y.real, "freq": np.full(len(V), 1e6)}
    result = extract("junction-cv", [Dataset(columns)])
    assert_within_errors(result)
    assert result.values()["M"] == pytest.approx(0.4, rel=0.03)
    assert "kΩ of series resistance" in next(w.message for w in result.warnings if w.code == "corrected")


def test_a_small_range_step_is_closed():
    result = run(c=scattered(np.where(V < -1.05, 1.004, 1) * C))
    assert_within_errors(result)
    assert result.values()["VJ"] == pytest.approx(0.75, rel=0.02)
    assert "range-step" in codes(result)


def test_an_outlier_is_left_out():
    result = run(c=scattered(C) * np.where(np.arange(len(V)) == 20, 1.3, 1))
    assert_within_errors(result)
    assert codes(result) == ["outliers"]


def test_a_junction_without_pads_gets_no_warning():
    for seed in range(4):
        c = (C - 1e-12) * (1 + 2e-5 * np.random.default_rng(seed).standard_normal(len(V)))
        assert not [w for w in run(c=c).warnings if w.warns]


def test_uneven_doping_does_not_pass_for_pads():
    depth = np.linspace(0, 10, 2001)
    potential = np.cumsum(2 * depth * (1 + 2 * (1 - np.exp(-(depth**2) / 4)))) * depth[1]
    c = scattered(1e-12 + 5e-12 * np.interp(1, potential, depth) / np.interp(1 - V / 0.75, potential, depth))
    result = run(c=c)
    assert abs(result.values()["CPAR"] - 1e-12) < 3 * result.parameters["CPAR"].stderr
    assert any("uneven doping" in w.message for w in result.warnings)
    assert_within_errors(run(c=c, hold={"CPAR": 1e-12}), ["CJ0"])


# Cold S-parameters, simulated by ngspice and measured

REVERSE, ZERO = np.linspace(0, 3, 16), np.zeros(16)


def cold(vb, vc):
    return network(*admittances(vb, vc, "dec 5 100meg 1g"), vb=vb, vc=vc)


@pytest.mark.usefixtures("ngspice")
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(("junction", "setting"), [("be", "auto"), ("bc", "auto"), ("cs", "cs")])
def test_each_junction_of_ngspice_comes_back(junction, setting, split):
    data = cold(-REVERSE, ZERO) if junction == "be" else cold(ZERO, REVERSE)
    found = extract("junction-cv", one_bias_files(data) if split else [data], {"junction": setting}).values()
    assert [found[name] for name in ("CJ0", "VJ", "M")] == pytest.approx(JUNCTIONS[junction], rel=0.005, abs=0)


@pytest.mark.usefixtures("ngspice")
def test_a_mosfets_drain_junction():
    model = "nmos level=1 vto=0.5 kp=100u cgso=2n cgdo=0.2n cbd=40f pb=0.8 mj=0.45"
    data = network(*admittances(ZERO, REVERSE, "dec 5 1g 10g", model), vg=ZERO, vd=REVERSE)
    found = extract("junction-cv", [data]).values()
    assert [found[name] for name in ("CJ0", "VJ", "M")] == pytest.approx([40e-15, 0.8, 0.45], rel=0.005, abs=0)


@pytest.mark.usefixtures("ngspice")
def test_wrong_choices_are_explained():
    data = cold(ZERO, REVERSE)
    for settings, words in [
        ({"junction": "be"}, "is not swept"),
        ({"junction": "db"}, "no drain-body junction"),
        ({"f_low": 5e9}, "no frequency from 5 GHz"),
        ({"freq": 5e9}, "nearest is 1 GHz"),
    ]:
        with pytest.raises(UserError, match=words):
            extract("junction-cv", [data], settings)
    with pytest.raises(UserError, match="choose one"):
        extract("junction-cv", [data, cold(-REVERSE, ZERO)])
    with pytest.raises(UserError, match="one bias"):
        extract("junction-cv", one_bias_files(data)[:1])


def test_measured_capacitances_equal_the_reference(shared_data):
    checked = 0
    for name, known in reference(shared_data, "hbt_cold").items():
        path = shared_data / name
        data = deembed(read(path), "open-short", {role: read(p) for role, p in dummies(path).items()})
        for junction in (key for key in JUNCTIONS if f"c{key}_0V" in known):
            curve = extract("junction-cv", [data], {"junction": junction}, quick=True).plots[0].series[0]
            for v, key in ((0, "0V"), (-1, "rev1V")):
                assert curve.y[np.isclose(curve.x, v)] == pytest.approx(known[f"c{junction}_{key}"], rel=1e-4, abs=0)
                checked += 1
    assert checked == 12


def test_an_amplifying_transistor_is_not_offered(shared_data):
    assert not METHODS["junction-cv"].accepts(read(shared_data / "ihp-sg13g2/HBT/npn13g2_T03/spar_vcb0.mdm"))


def test_unlike_curves_without_sizes_are_refused_in_plain_words():
    v = np.linspace(-5, 0, 21)
    curves = [Dataset({"v": v, "c": c0 / np.sqrt(1 - v / 0.7)}) for c0 in (1e-12, 3e-12)]
    with pytest.raises(UserError, match="Curves that differ are fitted together only as area and perimeter"):
        extract("junction-cv", curves)
