"""interface-traps against a capacitor that is solved on a mesh, with a ladder of trap levels."""

from dataclasses import replace

import numpy as np
import pytest

from tests.campaign.flaws import noisy
from tests.extraction.methods.dc.mos_device import GAP, VT, Capacitor, peaked, uniform
from workbench.data import Dataset, MissingMetadata, UserError
from workbench.extraction import extract
from workbench.extraction.offers import offered_methods

AREA, DIT = 1e-8, 2e15
DEVICE = Capacitor(1e-8, 1e23, -0.9, traps=uniform(DIT), cross_section=3e-20, spread=1.5)
META = {"AREA": AREA, "TEMP": 27}
FREQUENCIES = np.geomspace(1e3, 1e6, 10)


def measured(device=DEVICE, freq=FREQUENCIES, rs=0.0, stray=0.0, leak=0.0):
    rng, v, omega = np.random.default_rng(0), device.sweep(101), 2 * np.pi * np.reshape(freq, (-1, 1))
    y = 1j * omega * AREA * np.array([device.capacitance(v, "high", f) for f in freq])
    y = 1 / (1 / (y + leak * np.cosh(v)) + rs) + 1j * omega * stray
    y = y + 2e-4 * np.abs(y) * (rng.standard_normal(y.shape) + 1j * rng.standard_normal(y.shape))
    columns = {"v": v + 0 * omega, "freq": omega / (2 * np.pi) + 0 * v, "c": y.imag / omega, "g": y.real}
    return Dataset({name: values.ravel() for name, values in columns.items()}, meta=META)


def bare(device, response):
    v = device.sweep(101)
    c = noisy(np.random.default_rng(len(response)), AREA * device.capacitance(v, response).real, 2e-4)
    return Dataset({"v": v, "c": c}, meta=META, name=response)


def run(*datasets, hold=None, **settings):
    return extract("interface-traps", datasets, {"wiring": "gate", **settings}, hold=hold)


def assert_finds(result, name, truth, rel):
    found = result.parameters[name]
    assert (found.value, found.status) == (pytest.approx(truth, rel=rel, abs=0), "ok"), name
    assert abs(found.value - truth) < 3 * found.stderr, name


@pytest.fixture(scope="module")
def result():
    return run(measured(), energy=0.35)


def test_the_conductance_gives_density_cross_section_and_spread(result):
    assert_finds(result, "DITG", DIT, 0.05)
    assert_finds(result, "DITHL", DIT, 0.1)
    assert_finds(result, "SIGMA", 3e-20, 0.3)
    assert_finds(result, "SPREAD", 1.5 * VT, 0.2)
    assert not [notice for notice in result.warnings if notice.warns]


def test_the_plots_show_each_method_and_the_peaks(result):
    density, peaks, _ = result.plots
    assert [s.label for s in density.series] == ["Conductance", "High-low", "Terman", "EIT"]
    assert np.median(density.series[0].y) == pytest.approx(DIT / 1e4, rel=0.05)
    assert (peaks.x.unit, peaks.y.label) == ("Hz", "Gp/ω")
    tops = [s.x[np.argmax(s.y)] for s in peaks.series if s.kind == "model"]
    assert len(tops) > 3
    assert tops == sorted(tops, reverse=True)


def test_resistance_stray_and_leakage_are_taken_out():
    result = run(measured(rs=400, stray=3e-12, leak=2e-8), energy=0.35)
    assert_finds(result, "DITG", DIT, 0.1)
    assert_finds(result, "RS", 400, 0.05)


def test_an_n_substrate_shows_the_upper_half_of_the_gap():
    result = run(measured(replace(DEVICE, substrate="n", vfb=-0.2)))
    assert GAP / 2 < result.values()["EIT"] < 0.8
    assert_finds(result, "DIT", DIT, 0.1)


def test_one_frequency_gives_the_peak_along_the_bias():
    result = run(measured(freq=[1e5]))
    assert_finds(result, "DITG", DIT, 0.15)
    assert result.plots[1].x.label == "Bias"


def test_two_bare_curves_give_the_profile_by_the_high_low_method():
    device = replace(DEVICE, traps=peaked(DIT, at=0.05), spread=0.0)
    result = run(bare(device, "low"), bare(device, "high"))
    assert_finds(result, "DITHL", device.traps(result.values()["EIT"] - GAP / 2), 0.1)
    profile = next(s for s in result.plots[0].series if s.label == "High-low")
    inside = np.abs(profile.x - 0.6) < 0.15
    assert 1e4 * profile.y[inside] == pytest.approx(device.traps(profile.x[inside] - GAP / 2), rel=0.12)
    assert "frequency-assumed" in [notice.code for notice in result.warnings]


def test_one_bare_curve_gives_termans_method():
    device = replace(DEVICE, traps=uniform(1e16), cross_section=0.0)
    result = run(bare(device, "high"), hold={"NSUB": 1e23, "CPAR": 0})
    assert_finds(result, "DITT", 1e16, 0.15)
    assert not {"DITG", "DITHL"} & set(result.parameters)


def test_a_capacitor_without_traps_gives_no_density():
    result = run(measured(replace(DEVICE, traps=uniform(0.0))))
    found = result.parameters["DIT"]
    assert found.status == "undetermined"
    assert abs(found.value) < 4 * found.stderr < 1e15
    assert not any("many frequencies" in notice.message for notice in result.warnings)


def test_what_the_data_lack_is_named():
    with pytest.raises(UserError, match=r"reach the traps only from 0\.\d\d to"):
        run(measured(), energy=1.1)
    with pytest.raises(MissingMetadata, match="AREA"):
        run(Dataset(dict(measured().columns)))


def test_it_is_offered_for_many_frequencies_and_set_back_for_one():
    assert "interface-traps" in offered_methods([measured()]).likely
    assert "interface-traps" in offered_methods([measured(freq=[1e6])]).others


@pytest.mark.parametrize("count", [30, 101, 130, 420])
def test_live_estimates_never_mislead(count):
    data = measured(freq=FREQUENCIES[::-1])
    found = extract("interface-traps", [data.select(np.arange(len(data)) < count)], quick=True).parameters["DIT"]
    assert found.status != "ok" or abs(found.value - DIT) < 4 * found.stderr


def test_a_low_frequency_curve_alone_gives_the_fits_mean():
    result = run(bare(DEVICE, "low"))
    assert_finds(result, "DIT", DIT, 0.2)
    assert "None of the three methods" in " ".join(notice.message for notice in result.warnings)
