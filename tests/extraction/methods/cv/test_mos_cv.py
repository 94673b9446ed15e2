"""mos-cv against numerical solutions of Poisson's equation, for ideal capacitors and for flawed ones."""

import importlib.util
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.campaign.flaws import noisy as scattered
from tests.campaign.flaws import range_stepped
from tests.extraction.methods.cv.mos_poisson import EPS_OX, poisson_cv, random_capacitor
from tests.extraction.methods.dc.mos_device import Capacitor, u_shaped, uniform
from workbench.cli.main import main
from workbench.data import Dataset, MissingMetadata, UserError
from workbench.extraction import extract

AREA = 1e-8
DEVICE = {"tox": 5e-9, "nsub": 1e23, "vfb": -0.8}
V = np.linspace(-3, 2, 101)


def noisy(c, size=1e-3, seed=0):
    return c * (1 + size * np.random.default_rng(seed).standard_normal(len(c)))


def dataset(v, c, meta=None, **columns):
    return Dataset({"v": v, "c": c, **columns}, meta={"AREA": AREA, "TEMP": 27} if meta is None else meta)


def run(v, c, settings=None, **options):
    return extract("mos-cv", [dataset(v, c)], settings, **options)


def codes(result):
    return [w.code for w in result.warnings]


def assert_recovers(result, device=DEVICE):
    values = result.values()
    assert values["TOX"] == pytest.approx(device["tox"], rel=0.01, abs=0)
    assert values["VFB"] == pytest.approx(device["vfb"], abs=0.02)
    assert values["NSUB"] == pytest.approx(device["nsub"], rel=0.1)
    assert {result.parameters[name].status for name in ("COX", "TOX", "VFB", "NSUB")} == {"ok"}


def assert_within_errors(result, device=DEVICE, sigmas=3):
    for name in ("TOX", "VFB", "NSUB"):
        found = result.parameters[name]
        assert abs(found.value - device[name.lower()]) < sigmas * found.stderr, name


@pytest.fixture(scope="module")
def c():
    return AREA * poisson_cv(V, **DEVICE)


def measured(c, freq, rs, leak=0.0):
    y = 1 / (rs + 1 / (leak + 2j * np.pi * freq * c))
    return dataset(V, noisy(y.imag / (2 * np.pi * freq)), g=noisy(y.real, seed=1), freq=np.full(len(V), freq))


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(s, marks=pytest.mark.slow) for s in range(6, 40))])
def test_random_capacitors(seed):
    device, v = random_capacitor(np.random.default_rng(seed))
    c = AREA * poisson_cv(v, **device, response=("high", "low", "deep")[seed % 3] if seed % 2 else "high")
    assert_recovers(run(v, noisy(c, seed=seed)), device)


def test_a_plain_csv_on_the_command_line(tmp_path, capsys):
    device, v = {"tox": 2e-9, "nsub": 1e21, "vfb": 0.3, "substrate": "n"}, np.linspace(-1.5, 1.5, 61)
    c = noisy(AREA * poisson_cv(v, **device), 2e-3)
    assert c.max() < 0.97 * AREA * EPS_OX / 2e-9
    np.savetxt(tmp_path / "cv.csv", np.column_stack([v, c]), delimiter=",", header="v,c", comments="")
    assert not main(["extract", "mos-cv", str(tmp_path / "cv.csv"), "--set", "AREA=1e-8", "--json"])
    found = json.loads(capsys.readouterr().out)["parameters"]
    assert found["TOX"]["value"] == pytest.approx(2e-9, rel=0.01)
    assert found["VFB"]["value"] == pytest.approx(0.3, abs=0.02)
    assert (found["NSUB"]["value"], found["NSUB"]["unit"]) == (pytest.approx(1e21, rel=0.1), "m⁻³")


@pytest.mark.slow
def test_standard_errors_match_the_scatter_once_the_flaws_are_ruled_out(c):
    ideal, hold = (
        {"quantisation": "off", "gate": "metal", "doping": "even", "correction": "none"},
        {"CPAR": 0, "DIT": 0},
    )
    results = [run(V, noisy(c, 5e-3, seed), ideal, hold=hold) for seed in range(30)]
    for name in ("TOX", "VFB", "NSUB"):
        scatter = np.std([r.parameters[name].value for r in results])
        assert 0.6 < np.median([r.parameters[name].stderr for r in results]) / scatter < 1.6, name


def test_constant_noise(c):
    assert_recovers(run(V, c + 1e-3 * c.max() * np.random.default_rng(0).standard_normal(len(c))))


@pytest.mark.parametrize("settings", [{"wiring": "substrate"}, {"substrate": "p"}])
def test_bias_on_the_substrate(c, settings):
    assert_recovers(run(-V, noisy(c), settings))


def test_an_assumed_wiring_is_stated(c):
    result = run(-V, noisy(c))
    assert_recovers(result, DEVICE | {"vfb": 0.8})
    assert codes(result) == ["wiring-assumed"]


@pytest.mark.parametrize("files", [1, 2])
def test_hysteresis(c, files):
    down = AREA * poisson_cv(V[::-1], **DEVICE | {"vfb": -0.7})
    both = [dataset(np.r_[V, V[::-1]], noisy(np.r_[c, down]))]
    result = extract("mos-cv", both if files == 1 else [dataset(V, noisy(c)), dataset(V[::-1], noisy(down, seed=1))])
    assert_recovers(result, DEVICE | {"vfb": -0.75})
    assert result.values()["HYST"] == pytest.approx(0.1, abs=2e-3)


def test_series_resistance(c):
    data = measured(c, 1e6, 1500)
    result = extract("mos-cv", [data])
    assert_recovers(result)
    assert result.values()["RS"] == pytest.approx(1500, rel=0.01)
    assert_recovers(extract("mos-cv", [data], hold={"RS": 1500}))
    assert extract("mos-cv", [data], {"correction": "none"}).values()["TOX"] > 1.1 * DEVICE["tox"]


def test_a_leaky_oxide_needs_two_frequencies(c):
    curves = [measured(c, freq, 500, leak=2e-4 * np.exp(-2 * (V + 3))) for freq in (1e6, 2e5)]
    result = extract("mos-cv", curves)
    assert_recovers(result)
    assert result.values()["RS"] == pytest.approx(500, rel=0.02)
    alone = extract("mos-cv", curves[:1])
    assert "lossy" in codes(alone)
    assert_within_errors(alone)
    with pytest.raises(UserError, match="second frequency"):
        extract("mos-cv", curves[:1], {"correction": "two-frequency"})


def test_a_transistor_gate_with_overlap():
    c = noisy(AREA * poisson_cv(V, **DEVICE, response="low") + 5e-12)
    result = extract("mos-cv", [Dataset({"vg": V, "c": c}, meta={"W": 2e-4, "L": 5e-5, "TYPE": "n", "TEMP": 27})])
    assert_recovers(result)
    assert result.values()["CPAR"] == pytest.approx(5e-12, rel=0.05, abs=0)
    assert codes(result) == ["parallel-capacitance"]


def test_inversion_that_follows_in_part_is_left_out(c):
    result = run(V, noisy(0.6 * c + 0.4 * AREA * poisson_cv(V, **DEVICE, response="low")))
    assert_recovers(result)
    assert "inversion-left-out" in codes(result)


def test_the_profile_follows_uneven_doping():
    def shape(depth):
        return 1 + depth / 2e-7

    v = np.linspace(-3, 5, 161)
    result = run(v, AREA * poisson_cv(v, **DEVICE, response="deep", shape=shape), {"response": "deep"})
    profile = next(plot for plot in result.plots if plot.title == "Doping profile").series[0]
    assert np.ptp(shape(profile.x)) > 0.5
    assert profile.y == pytest.approx(1e23 * shape(profile.x), rel=0.05)


def test_without_an_area_it_is_asked_for(c):
    data = dataset(V, noisy(c), {})
    result = extract("mos-cv", [data])
    assert result.values()["COX"] == pytest.approx(AREA * EPS_OX / 5e-9, rel=0.01, abs=0)
    assert result.values()["VFB"] == pytest.approx(-0.8, abs=0.02)
    assert result.parameters["TOX"].value is result.parameters["NSUB"].value is None
    assert "missing-area" in codes(result)
    with pytest.raises(MissingMetadata):
        extract("mos-cv", [data], hold={"TOX": 5e-9})


def test_a_wrong_area_is_noticed(c):
    assert "inversion-onset" in codes(extract("mos-cv", [dataset(V, noisy(c), {"AREA": AREA * 100})]))
    assert extract("mos-cv", [dataset(V, noisy(c), {"AREA": AREA / 100})]).parameters["TOX"].status == "unphysical"


def test_a_thick_oxide_on_heavy_doping_admits_that_noise_hides_vfb():
    v = np.linspace(-25, 25, 101)
    vfb = run(v, noisy(AREA * poisson_cv(v, 1e-7, 1e24, -1.0), 5e-3)).parameters["VFB"]
    assert vfb.status == "undetermined"
    assert abs(vfb.value + 1) < 3 * vfb.stderr


def test_held_values(c):
    result = run(V, noisy(c), hold={"TOX": 5e-9})
    assert result.parameters["TOX"].status == "fixed"
    assert run(V, noisy(c), hold=result.values()).rms == pytest.approx(result.rms, rel=0.1)


def test_quick_estimates_while_data_arrive(c):
    for count in range(10, len(V), 10):
        tox = run(V[:count], noisy(c, 1e-4)[:count], quick=True).parameters["TOX"]
        if V[count - 1] > DEVICE["vfb"] or tox.status == "ok":
            assert (tox.value, tox.status) == (pytest.approx(5e-9, rel=0.03), "ok")
    values = run(V, noisy(c), quick=True).values()
    assert values["VFB"] == pytest.approx(-0.8, abs=0.03)
    assert values["NSUB"] == pytest.approx(1e23, rel=0.2)


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_oxide_of_random_capacitors(seed):
    device, v = random_capacitor(np.random.default_rng(seed))
    c = AREA * poisson_cv(v, **device, response=("high", "low", "deep")[seed % 3])
    assert run(v, noisy(c, seed=seed), quick=True).values()["TOX"] == pytest.approx(device["tox"], rel=0.01, abs=0)


def test_a_junction_gives_no_oxide():
    v = np.linspace(-5, 0, 51)
    result = run(v, noisy(1e-11 / np.sqrt(1 - v / 0.7)))
    assert "ok" not in {p.status for p in result.parameters.values()}


def test_flagged_points_are_left_out(c):
    flags = np.arange(len(V)) % 10 == 3
    assert_recovers(extract("mos-cv", [dataset(V, np.where(flags, 9.9e37, noisy(c))).replace(flags=flags)]))


@pytest.mark.parametrize(("level", "noise"), [(0, 0), (0, 1e-15), (4e-14, 1e-15), (1e-12, 0), (-1e-12, 1e-15)])
def test_data_that_hold_nothing_get_a_message(level, noise):
    with pytest.raises(UserError, match=r"no capacitance|does not change"):
        run(V, level + noise * np.random.default_rng(0).standard_normal(len(V)))


# Capacitors with traps, strays, a polysilicon gate or quantised carriers

SMALL = 1e-9
PLAIN = Capacitor(1e-8, 1e23, -0.9)


def run_on(device, response="high", flaw=lambda c: c, settings=None, **options):
    v = device.sweep()
    c = scattered(np.random.default_rng(0), flaw(SMALL * device.capacitance(v, response).real), 5e-4)
    data = Dataset({"v": v, "c": c}, meta={"AREA": SMALL, "TEMP": 27})
    return extract("mos-cv", [data], {"wiring": "gate", **(settings or {})}, **options)


def assert_right(result, device, tox=0.01):
    for name, allowed in (("TOX", tox * device.tox), ("VFB", 0.02), ("NSUB", 0.1 * device.nsub)):
        found = result.parameters[name]
        assert found.status == "ok", name
        assert abs(found.value - getattr(device, name.lower())) < min(allowed, 3 * found.stderr), name


def said(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


def test_an_ideal_capacitor_gets_bounds_and_no_warning():
    result = run_on(PLAIN)
    assert_right(result, PLAIN)
    assert not [notice for notice in result.warnings if notice.warns]
    stray, traps = result.parameters["CPAR"], result.parameters["DIT"]
    assert stray.value == traps.value == 0
    assert 0 < stray.stderr < 3e-14 and 0 < traps.stderr < 1e15


def test_stray_capacitance_is_fitted_and_named():
    result = run_on(PLAIN, flaw=lambda c: c + 2e-13)
    assert_right(result, PLAIN)
    assert result.values()["CPAR"] == pytest.approx(2e-13, rel=0.05, abs=0)
    assert "open correction" in said(result, "parallel-capacitance")
    assert "NSUB by +" in said(result, "parallel-capacitance")


@pytest.mark.parametrize(("response", "section"), [("high", 0.0), ("high", 1e-19), ("low", 1e-20), ("gate", 1e-20)])
def test_traps_are_fitted(response, section):
    device = replace(PLAIN, substrate="n", traps=uniform(5e15), cross_section=section)
    result = run_on(device, response)
    assert_right(result, device)
    assert result.values()["DIT"] == pytest.approx(5e15, rel=0.25)


def test_the_flaw_that_matters_most_is_named():
    device = replace(PLAIN, traps=u_shaped(2e15, 2), cross_section=0.0)
    result = run_on(device, flaw=lambda c: c + 5e-13)
    assert "matters most" in said(result, "parallel-capacitance")
    assert "matters most" not in said(result, "interface-traps")


def test_series_resistance_is_fitted_without_a_conductance():
    result = run_on(PLAIN, flaw=lambda c: c / (1 + 0.15 * (c / c.max()) ** 2))
    assert_right(result, PLAIN, tox=0.03)
    assert said(result, "series-resistance")


def test_a_range_step_on_the_steep_part_is_fitted():
    result = run_on(PLAIN, flaw=lambda c: range_stepped(c, 2e-12, 1.015))
    assert_right(result, PLAIN, tox=0.02)
    assert said(result, "range-step")


def test_a_small_outlier_on_the_steep_part_is_left_out():
    result = run_on(PLAIN, flaw=lambda c: c * np.where(np.arange(len(c)) == np.argmin(np.diff(c)), 1.03, 1))
    assert_right(result, PLAIN)
    assert said(result, "outliers")


@pytest.mark.parametrize("substrate", ["p", "n"])
@pytest.mark.slow
def test_a_thin_oxide_is_told_from_its_electrical_thickness(substrate):
    device = Capacitor(2.5e-9, 3e23, -0.9, substrate, quantum=True)
    result = run_on(device, "gate")
    assert_right(result, device, tox=0.05)
    classical = run_on(device, "gate", settings={"quantisation": "off", "gate": "metal"}, hold={"CPAR": 0, "DIT": 0})
    assert classical.values()["TOX"] > 1.1 * device.tox
    assert result.values()["TOXE"] == pytest.approx(classical.values()["TOX"], rel=0.05, abs=0)


def test_a_depleting_gate_gives_its_doping():
    device = Capacitor(3e-9, 3e23, -0.9, ngate=5e25)
    result = run_on(device, "gate")
    assert_right(result, device, tox=0.03)
    assert result.values()["NGATE"] == pytest.approx(5e25, rel=0.15)
    assert run_on(device, "gate", hold={"NGATE": 5e25}).parameters["NGATE"].status == "fixed"


@pytest.mark.parametrize("substrate", ["p", "n"])
@pytest.mark.parametrize(
    "device", [PLAIN, Capacitor(4e-9, 1e22, 0.3), Capacitor(3e-8, 1e22, -1.0, traps=uniform(2e15))]
)
def test_the_live_flat_band_voltage_of_a_low_frequency_curve(device, substrate):
    device = replace(device, substrate=substrate)
    v = device.sweep()
    c = scattered(np.random.default_rng(0), SMALL * device.capacitance(v, "low").real, 5e-4)
    for count in range(15, len(v) + 15, 15):
        data = Dataset({"v": v[:count], "c": c[:count]}, meta={"AREA": SMALL, "TEMP": 27})
        vfb = extract("mos-cv", [data], quick=True).parameters["VFB"]
        if vfb.status == "ok":
            assert abs(vfb.value - device.vfb) < max(4 * vfb.stderr, 0.01), count
    assert (vfb.value, vfb.status) == (pytest.approx(device.vfb, abs=0.02), "ok")


@pytest.mark.slow
def test_a_capacitor_from_devsim():
    if not importlib.util.find_spec("devsim"):
        pytest.skip("DEVSIM is not installed")
    device = Capacitor(3.5e-9, 2e23, -0.95, ngate=6e25)
    command = [sys.executable, "-m", "tests.tcad.mos_capacitor", *map(str, (device.tox, device.nsub, device.ngate))]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, cwd=Path(__file__).parents[4]).stdout
    v, c = np.array(json.loads(printed.partition("CURVE")[2])).T
    assert device.capacitance(v + device.vfb, "gate").real == pytest.approx(c, rel=0.005)
    c = scattered(np.random.default_rng(0), SMALL * c + 3e-13, 5e-4)
    result = extract("mos-cv", [Dataset({"v": v + device.vfb, "c": c}, meta={"AREA": SMALL, "TEMP": 27})])
    assert_right(result, device, tox=0.03)
    assert result.values()["NGATE"] == pytest.approx(device.ngate, rel=0.15)
