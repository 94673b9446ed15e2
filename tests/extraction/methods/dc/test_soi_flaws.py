"""`soi-bjt` on a flawed bench, and at several widths and temperatures. ngspice makes the sweeps."""

from dataclasses import replace

import numpy as np
import pytest

from tests.campaign.flaws import spiked
from tests.models.soi_sweeps import Transistor, noisy
from workbench.extraction import extract

pytestmark = pytest.mark.usefixtures("ngspice")

TRUTH = {"ISBJT": 3e-6, "NBJT": 1.2, "VABJT": 7.0, "AELY": 1.5e7, "AHLI": 1e-14, "NDIODE": 1.02}
TRUTH |= {"ISDIF": 1e-7, "ISREC": 3e-3, "NRECF0": 1.85, "LN": 1.3e-6}
DEVICE = Transistor(TRUTH, extra="vth0=5")
LENGTHS = (0.25e-6, 0.5e-6, 1e-6)


def sweeps(device, lengths=LENGTHS):
    clean = [d for length in lengths for d in (device.int_bjt(length), device.ic_vce(length, (0.65, 0.72, 0.8)))]
    return noisy(clean, 1, floor=2e-14)


def said(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


def assert_right(result, truth=TRUTH):
    for name, value in truth.items():
        found = result.parameters[name]
        assert found.status == "ok", name
        assert abs(found.value - value) < max(4 * found.stderr, 0.005 * value), name


@pytest.fixture(scope="module")
def clean(ngspice):
    return sweeps(DEVICE)


@pytest.fixture(scope="module")
def behind_3k(ngspice):
    return sweeps(replace(DEVICE, leads=(0, 0, 3e3)))


def test_a_good_bench_gives_no_warning_and_no_resistance(clean):
    result = extract("soi-bjt", clean)
    assert_right(result)
    assert [notice.code for notice in result.warnings] == ["held-reference"]
    assert not {"RBSH", "RBODY", "RSH", "XBJT"} & set(result.parameters)


@pytest.mark.parametrize("top", [None, 0.8])
def test_a_body_resistance_is_found(behind_3k, top):
    result = extract("soi-bjt", behind_3k, {"vbs_max": top})
    assert_right(result, TRUTH | {"RBSH": 3e3})
    assert "kΩ" in said(result, "body-resistance")


@pytest.mark.parametrize("top", [0.72, 0.66, 0.6, 0.5])
def test_a_narrow_window_does_not_hide_a_body_resistance(behind_3k, top):
    result = extract("soi-bjt", behind_3k, {"vbs_max": top})
    assert_right(result, {name: value for name, value in TRUTH.items() if result.parameters[name].status == "ok"})
    assert "forward bias above" not in " ".join(notice.message for notice in result.warnings)


def test_a_stated_lead_stays_out_of_the_card(behind_3k):
    result = extract("soi-bjt", behind_3k, {"body_lead": 3e3})
    assert_right(result)
    assert "RBSH" not in result.parameters


def test_the_card_has_the_fitted_resistances():
    device = replace(DEVICE, parameters=TRUTH | {"RBODY": 40.0, "RSH": 15.0})
    result = extract("soi-bjt", sweeps(device))
    assert_right(result, device.parameters)
    ours, theirs = (
        replace(device, card=result.card, options=".options abstol=1e-18").int_bjt(4e-7),
        device.int_bjt(4e-7),
    )
    np.testing.assert_allclose(ours["id"][20:], theirs["id"][20:], rtol=0.005)


def test_impact_ionisation_is_left_out():
    result = extract("soi-bjt", sweeps(replace(DEVICE, breakdown=2.2)))
    assert_right(result)
    assert "Id from VDS" in said(result, "impact-ionisation")
    (plot,) = (plot for plot in result.plots if plot.title == "IC/VCE")
    assert all(series.unused[-1] for series in plot.series if series.kind == "measured")


@pytest.mark.parametrize("body", [(0.65, 0.72, 0.8), (0.6, 0.65)], ids=["warm IC/VCE", "cool IC/VCE"])
def test_self_heating_is_left_out(body):
    device = replace(DEVICE, thermal=0.05)
    data = [d for length in LENGTHS for d in (device.int_bjt(length), device.ic_vce(length, body))]
    result = extract("soi-bjt", noisy(data, 1, floor=2e-14))
    assert_right(result)
    assert "left out" in said(result, "self-heating")


def test_offsets_and_leaks_are_taken_away(clean):
    def leaky(d):
        vds, vbs = d["vd"] - d["vs"], d["vb"] - d["vs"]
        return d.with_columns({"id": d["id"] + 2e-10 * vds - 3e-12, "ib": d["ib"] + 5e-12 * vbs + 1e-12})

    result = extract("soi-bjt", [leaky(d) for d in clean])
    assert_right(result)
    assert "in Id and" in said(result, "leakage")
    assert not said(result, "channel-leak")


def test_outliers_are_named_and_left_out(clean):
    rng = np.random.default_rng(3)
    result = extract("soi-bjt", [d.with_columns({name: spiked(rng, d[name]) for name in ("id", "ib")}) for d in clean])
    assert_right(result)
    assert said(result, "outliers")
    assert not any(notice.code.startswith("channel") for notice in result.warnings)


def test_several_widths_and_temperatures_give_one_card():
    laws = {"XBJT": 1.12, "XDIF": 1.05, "XREC": 0.9, "NTRECF": 0.6, "RBODY": 10.0}
    device = replace(DEVICE, parameters=TRUTH | laws, tnom=25.0)
    data = sweeps(replace(device, temp=25.0))
    data += sweeps(replace(device, temp=-20.0, width=3e-6), LENGTHS[::2])
    data += sweeps(replace(device, temp=100.0, width=2e-5), LENGTHS[::2])
    result = extract("soi-bjt", data)
    assert_right(result, device.parameters)
    other = replace(device, temp=60.0, width=5e-6)
    ours, theirs = replace(other, card=result.card, options=".options abstol=1e-18").int_bjt(4e-7), other.int_bjt(4e-7)
    for name in ("id", "ib"):
        np.testing.assert_allclose(ours[name][15:], theirs[name][15:], rtol=0.01)


def test_advice_asks_only_for_what_the_data_lack(clean):
    assert "three or more channel lengths" in said(extract("soi-bjt", clean[:2]), "degenerate")
    assert "Measure IC/VCE curves" in said(extract("soi-bjt", clean[::2]), "undetermined")
    narrow = said(extract("soi-bjt", clean, {"vbs_max": 0.5}), "undetermined")
    assert "fit window" in narrow
    assert "Measure" not in narrow


@pytest.mark.parametrize("curves", [1, 2, 3])
def test_live_estimates_of_output_curves_follow_them(clean, curves):
    result = extract("soi-bjt", [clean[1].select(slice(0, 41 * curves))], quick=True)
    assert result.rms < 0.05
    assert (result.plots[0].title, result.plots[0].x.label) == ("IC/VCE", "Vds")
    assert "Vbs" not in {plot.x.label for plot in result.plots}


def test_live_estimates_are_within_their_errors(behind_3k):
    result = extract("soi-bjt", behind_3k, quick=True)
    for name, value in TRUTH.items():
        found = result.parameters[name]
        assert found.status != "ok" or abs(found.value - value) < max(5 * found.stderr, 0.05 * value), name
