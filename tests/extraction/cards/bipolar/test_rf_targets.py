"""Y, S and fmax as targets, and what a real folder holds beside the sweeps."""

import numpy as np
import pytest
import skrf

from tests.extraction.cards.bipolar.card_accuracy import read_all
from tests.extraction.cards.bipolar.hbt_bench import card_text, measure, vbic_card
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.bipolar.sweeps import TWO_PORT
from workbench.extraction.cards.bipolar.vbic import RECIPE
from workbench.extraction.cards.strategy.report import error_table
from workbench.models.engines import faults


def gather(datasets, **settings):
    return BIPOLAR.gather(datasets, BIPOLAR.settings.parse(settings))


def notices(points):
    return {notice.code: notice.message for notice in points.notices}


def matrices(values, letter, at):
    entries = [values[f"re-{name}"][at] + 1j * values[f"im-{name}"][at] for name in TWO_PORT if name[0] == letter]
    return np.transpose(entries).reshape(-1, 2, 2)


@pytest.fixture
def high_voltage(shared_data):
    if not (folder := shared_data.parent / "pdk/measured/npn13g2v_T04").is_dir():
        pytest.skip("needs the measurements of npn13g2v")
    return {data.name: data for data in read_all([folder])}


def test_y_and_fmax_are_those_of_scikit_rf(high_voltage):
    points = gather([high_voltage["spar_vcb0"]])
    at = points.runs(points.regions["rf-hot"])[12]
    network = skrf.Network(f=points["freq"][at], f_unit="Hz", s=matrices(points, "s", at))
    assert matrices(points, "y", at) == pytest.approx(network.y, rel=1e-9)
    upper = points["freq"][at] > 5e9
    fmax = network.f * np.sqrt(np.abs(network.unilateral_gain))
    assert points["fmax-band"][at][upper] == pytest.approx(fmax[upper], rel=1e-6)


@pytest.mark.parametrize("heated", [False, True])
def test_the_card_that_ngspice_measured_has_no_error_in_any_rf_target(ngspice, heated):
    if heated and faults.vbic_ac_ignores_heat():
        pytest.skip("this ngspice leaves self-heating and excess phase out of an AC analysis")
    card = vbic_card() | ({"TD": 3e-13, "CBCO": 2e-15, "QCO": 1e-15, "GAMM": 1e-12} if heated else {"RTH": 0})
    points = gather(measure(card_text(card), noise=0))
    (quantities,) = RECIPE.evaluate([card], points, lambda: None)
    pairs = [(region, name) for region in ("rf-cold", "rf-hot") for name in TWO_PORT]
    pairs += [(region, name) for region in ("to-peak", "past-peak") for name in ("ft", "fmax")]
    rows = error_table(RECIPE, points, quantities, pairs)
    assert {(row.region, row.target) for row in rows} == set(pairs)
    assert max(row.relative for row in rows) < 1e-3


def test_each_curve_is_split_at_its_own_peak(high_voltage):
    points = gather([high_voltage[name] for name in ("spar_vcb0", "spar_vcbm05")])
    regions, peaks = points.regions, set()
    for at in points.runs(regions["ft"]):
        peaks.add(peak := points["vbe"][at][points["ft"][at].argmax()])
        assert np.array_equal(regions["past-peak"][at], points["vbe"][at] > peak)
        sweeps = regions["rf"] & (points["file"] == points["file"][at[0]])
        assert points["vbe"][sweeps & regions["rf-to-peak"]].max() == peak
    assert len(peaks) == 2
    assert not (regions["rf"] & (regions["dc"] | regions["on"] | regions["active"] | regions["ft"])).any()


def test_the_plots_step_through_the_biases_from_the_best(high_voltage):
    points = gather([high_voltage[name] for name in ("spar_vb", "spar_vcb0")])
    plots = {plot.title: plot for plot in BIPOLAR.plots(points, points.columns)}
    assert plots["fmax"].series[0].y.max() == np.nanmax(points["fmax"])
    smith = plots["S11 and S22"]
    assert (smith.chart, smith.frames.count) == ("smith", 25 + 27)
    assert smith.frames.label(smith.frames.first) == "Vbe = 820 mV, Vce = 820 mV, 27 °C"
    assert [series.kind for series in plots["Y, real part"].frames.make(0).series] == ["measured", "model"] * 4


def test_a_stale_column_and_the_twins_with_pads_are_left_out(high_voltage):
    points = gather(list(high_voltage.values()))
    assert set(high_voltage) - set(points.files) == {"spar_vcb10", "spar_vce"}
    assert "spar_vcb10 is not used" in notices(points)["deembedded-differs"]
    assert "pads-included" not in notices(points)


def test_a_sweep_with_pads_does_not_join_those_without(high_voltage):
    files = [high_voltage[name] for name in ("spar_vcb0", "spar_vce")]
    points = gather(files)
    assert points.files == ("spar_vcb0",)
    assert "spar_vce: the pads are still in it" in notices(points)["files-left-out"]
    assert len(gather(files, bare=True).files) == 2


def test_derived_files_copies_and_the_contact_check_do_not_count(shared_data):
    files = read_all([shared_data / "ihp-sg13g2/HBT/npn13g2l_T01"])
    gummel = next(data for data in files if data.name == "fg_vcb0_RF")
    points = gather([*files, gummel.replace(name="again")])
    assert not {"ftfmax_vcb025", "h21GU_f_vcb025", "again"} & set(points.files)
    assert "4.8 Ω at port 1" in notices(points)["contact-short"]
    assert not [notice.message for notice in points.notices if notice.warns]
