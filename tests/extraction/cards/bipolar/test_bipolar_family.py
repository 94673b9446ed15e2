"""Gathering a bipolar transistor's files: signs, regions, capacitances and fT."""

from dataclasses import replace

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.bipolar.gummel_poon import GUMMEL_POON
from workbench.extraction.cards.strategy.points import Points
from workbench.formats import read

V = np.linspace(0.3, 1.0, 71)


def gather(datasets, **settings):
    return BIPOLAR.gather([data.flag_missing() for data in datasets], BIPOLAR.settings.parse(settings))


def at_the_spot(points):
    return points.select(points.regions["ft"])


def codes(points):
    return {notice.code for notice in points.notices}


def gummel(volts=1, amps=1, temp=27.0, limit=np.inf):
    """IKF is 1 mA, and the two parts of Ib are equal at 0.53 V."""
    ideal = 1e-16 * np.exp(V / 0.02586)
    ic = np.minimum(2 * ideal / (1 + np.sqrt(1 + 4e3 * ideal)), limit)
    ib = ideal / 100 + 2.8e-14 * np.exp(V / 0.05172)
    columns = {"vb": volts * V, "vc": volts * V, "ic": amps * ic, "ib": amps * ib}
    return Dataset(columns, sweeps=("vb",), meta={"TEMP": temp}, name=f"gummel {temp:g}")


@pytest.fixture
def hbt(shared_data):
    return lambda *names: [read(shared_data / f"ihp-sg13g2/HBT/npn13g2_T03/{name}.mdm") for name in names]


@pytest.mark.parametrize("amps", [1, -1])
@pytest.mark.parametrize("volts", [1, -1])
def test_every_convention_of_signs_gives_the_same_points(volts, amps):
    points = gather([gummel(volts, amps)])
    assert points.polarity == volts
    assert ("sign-reversed" in codes(points)) == (volts != amps)
    assert np.array_equal(points["ic"], gummel()["ic"])
    assert np.array_equal(points["vbe"], V)


def test_injection_is_told_from_gain_and_slope():
    points = gather([gummel()])
    assert set(points.regions) == set(BIPOLAR.regions)
    assert points["vbe"][points.regions["low"]].max() == pytest.approx(0.51, abs=0.025)
    assert 1e-4 < points["ic"][points.regions["high"]].min() < 1e-3


def test_compliance_is_left_out():
    points = gather([gummel(limit=1e-2)])
    assert points["ic"].max() < 1e-2
    assert "points-left-out" in codes(points)


def test_temperatures():
    files = [gummel(temp=temp) for temp in (85.0, 25.0, -40.0)]
    points = gather(files)
    assert set(points["temp"][points.regions["nominal"]]) == {25.0}
    assert BIPOLAR.plots(points, {})[0].frames.count == 3
    assert gather(files, main_temp=85).facts["tnom"] == 85


def test_both_types_are_refused():
    with pytest.raises(UserError, match="one device at a time"):
        gather([gummel(), gummel(-1, -1)])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_plain_cv_file_is_known_by_its_name_and_turned_forward(sign):
    v = np.linspace(-3, 0.3, 12)
    data = Dataset({"v": sign * v, "c": 1e-12 / np.sqrt(1 - v / 0.8)}, name="q1_cbc")
    points = gather([data], cv_scale=0.5)
    assert points["vbc"] == pytest.approx(v)
    assert points["cbc"] == pytest.approx(data["c"] / 2, rel=1e-9, abs=0)


def test_ft_agrees_with_ft_fmax(hbt):
    files = hbt("spar_vcb025")
    points, peaks = at_the_spot(gather(files)), extract("ft-fmax", files).values()
    assert points["ft"].max() == pytest.approx(peaks["FT_PEAK"], rel=0.02)
    assert points["fmax"].max() == pytest.approx(peaks["FMAX_PEAK"], rel=0.03)
    assert points["ft"][points.regions["ft-rising"]][-1] == points["ft"].max()
    assert points.regions["gummel-on"].any()


def test_ft_is_the_foundrys(shared_data):
    data = read(shared_data / "ihp-sg13g2/HBT/npn13g2l_T01/ftfmax_vcb025.mdm")
    points = at_the_spot(gather([data]))
    for name in ("ft", "fmax"):
        assert points[name] == pytest.approx(np.interp(points["vbe"], data["vb"], data[name].real.ravel()), rel=1e-3)


def test_dummies_among_the_inputs_give_the_foundrys_deembedding(hbt):
    device, *dummies = hbt("spar_vcb0", "dummy_open_D54", "dummy_short_D64")
    theirs, ours = gather([device], f0=30e9), gather([device, *dummies], f0=30e9, column="s")
    assert ours["ft"] == pytest.approx(theirs["ft"], rel=1e-3, nan_ok=True)
    assert "deembedded" in codes(ours)
    assert "pads-included" in codes(gather([device], column="s")) - codes(ours)


def test_files_of_every_kind_together(hbt):
    points = gather(hbt("fg_vcb0_RF", "fg_vcb05_RF", "fo_ib_RF", "fo_vb_RF", "ro_vc0_RF", "spar_vb", "spar_vc"))
    regions = points.regions
    assert points.polarity == 1
    assert points.floors["ib"] < 1e-10  # the leakage at Vcb = 1 V is no noise
    assert np.array_equal(np.isfinite(points["vb"]), regions["forced-ib"])
    assert regions["avalanche"][regions["output"] & regions["on"] & (points["ib"] < 0)].all()
    assert all(regions[name].sum() == 25 for name in ("cbe", "cbc", "ccs"))
    for plot in BIPOLAR.plots(points, points.columns):
        assert [series.kind for series in plot.series] == ["measured", "model"] * (len(plot.series) // 2)


def test_a_folder_of_several_devices(shared_data):
    points = gather([read(path) for path in sorted((shared_data / "ihp-sg13g2/pnpMPA").glob("*.mdm"))])
    assert (points.polarity, len(points.files)) == (-1, 8)
    assert {"files-left-out", "other-device"} <= codes(points)
    assert np.nanmax(points["cbc"]) < 1e-9
    assert points["vbe"][np.nanargmax(points["cbe"])] == 0.5


def test_the_error_table_is_point_wise():
    from workbench.extraction.cards.mos.recipes import MOS1
    from workbench.extraction.cards.strategy.report import error_table

    points = gather([gummel()])
    inside, wrong = points.regions["gummel-on"], points["vbe"] < 0.6
    (row,) = error_table(replace(MOS1, family=BIPOLAR), points, {"ic": points["ic"] * np.where(wrong, 1.1, 1)})
    assert row.relative == pytest.approx(0.1 * np.sqrt(wrong[inside].mean()))


@pytest.mark.parametrize(("name", "quantity"), [("spar_vcb0", "ft"), ("spar_vc", "cbc")])
def test_files_of_one_bias_each_make_one_sweep(hbt, name, quantity):
    (whole,) = hbt(name)
    parts = [whole.select(at) for at in whole.curves()]
    joined, expected = gather(parts, f0=30e9), gather([whole], f0=30e9)
    assert joined[quantity] == pytest.approx(expected[quantity], rel=1e-9, abs=0, nan_ok=True)
    assert np.array_equal(joined.regions["ft-rising"], expected.regions["ft-rising"])


def test_a_card_gives_the_textbook_capacitances_and_ft_whatever_was_solved_before():

    columns = {"vbe": [0.0, 0.75], "vce": [0.0, 0.75], "temp": [27.0, 27.0], "freq": [1e6, 5e8], "curve": [0, 1]}
    points = Points({name: np.array(values) for name, values in columns.items()}, (), ())
    card = {"IS": 1e-16, "BF": 1e5, "CJE": 3e-14, "CJC": 2e-14, "CJS": 1e-14, "MJE": 0.0, "TF": 1e-11}
    evaluate = GUMMEL_POON.evaluate
    evaluate([card | {"IS": 1e-10}], points, lambda: None)
    (found,) = evaluate([card], points, lambda: None)
    assert [1e14 * found[name][0] for name in ("cbe", "cbc", "ccs")] == pytest.approx([3, 2, 1], rel=1e-4)
    assert 1e12 * found["transit"][1] == pytest.approx(10 + 5e-2 * 0.025865 / found["ic"][1], rel=2e-3)


def test_ngspice_gives_the_same_quantities(hbt, ngspice):
    points = gather(hbt("fg_vcb0_RF", "spar_vb", "spar_vc", "spar_vcb0"))
    card = {
        "IS": 1e-16,
        "VAF": 50,
        "IKF": 0.01,
        "RE": 2,
        "RB": 50,
        "CJE": 2e-14,
        "CJC": 1e-14,
        "CJS": 1e-14,
        "TF": 1e-12,
    }
    (ours,) = GUMMEL_POON.evaluate([card], points, lambda: None)
    theirs = GUMMEL_POON.simulate(
        f".model dut npn {' '.join(f'{k}={v}' for k, v in card.items())}\n", points, lambda: None
    )
    for name in ("ic", "ib", "ft", "cbe", "cbc", "ccs"):
        inside = points.regions.get(name, points.regions["gummel-on"])
        assert ours[name][inside] == pytest.approx(theirs[name][inside], rel=1e-4, abs=0)
