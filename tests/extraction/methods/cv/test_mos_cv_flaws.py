"""mos-cv on capacitors with traps, strays, a polysilicon gate or quantised carriers, each solved on a mesh."""

import importlib.util
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.campaign.flaws import noisy, range_stepped
from tests.extraction.methods.dc.mos_device import Capacitor, u_shaped, uniform
from workbench.data import Dataset
from workbench.extraction import extract

AREA = 1e-9
DEVICE = Capacitor(1e-8, 1e23, -0.9)


def run(device, response="high", flaw=lambda c: c, settings=None, **options):
    v = device.sweep()
    c = noisy(np.random.default_rng(0), flaw(AREA * device.capacitance(v, response).real), 5e-4)
    data = Dataset({"v": v, "c": c}, meta={"AREA": AREA, "TEMP": 27})
    return extract("mos-cv", [data], {"wiring": "gate", **(settings or {})}, **options)


def assert_right(result, device, tox=0.01):
    for name, allowed in (("TOX", tox * device.tox), ("VFB", 0.02), ("NSUB", 0.1 * device.nsub)):
        found = result.parameters[name]
        assert found.status == "ok", name
        assert abs(found.value - getattr(device, name.lower())) < min(allowed, 3 * found.stderr), name


def said(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


def test_an_ideal_capacitor_gets_bounds_and_no_warning():
    result = run(DEVICE)
    assert_right(result, DEVICE)
    assert not [notice for notice in result.warnings if notice.warns]
    stray, traps = result.parameters["CPAR"], result.parameters["DIT"]
    assert stray.value == traps.value == 0
    assert 0 < stray.stderr < 3e-14 and 0 < traps.stderr < 1e15


def test_stray_capacitance_is_fitted_and_named():
    result = run(DEVICE, flaw=lambda c: c + 2e-13)
    assert_right(result, DEVICE)
    assert result.values()["CPAR"] == pytest.approx(2e-13, rel=0.05, abs=0)
    assert "open correction" in said(result, "parallel-capacitance")
    assert "NSUB by +" in said(result, "parallel-capacitance")


@pytest.mark.parametrize(("response", "section"), [("high", 0.0), ("high", 1e-19), ("low", 1e-20), ("gate", 1e-20)])
def test_traps_are_fitted(response, section):
    device = replace(DEVICE, substrate="n", traps=uniform(5e15), cross_section=section)
    result = run(device, response)
    assert_right(result, device)
    assert result.values()["DIT"] == pytest.approx(5e15, rel=0.25)


def test_the_flaw_that_matters_most_is_named():
    device = replace(DEVICE, traps=u_shaped(2e15, 2), cross_section=0.0)
    result = run(device, flaw=lambda c: c + 5e-13)
    assert "matters most" in said(result, "parallel-capacitance")
    assert "matters most" not in said(result, "interface-traps")


def test_series_resistance_is_fitted_without_a_conductance():
    result = run(DEVICE, flaw=lambda c: c / (1 + 0.15 * (c / c.max()) ** 2))
    assert_right(result, DEVICE, tox=0.03)
    assert said(result, "series-resistance")


def test_a_range_step_on_the_steep_part_is_fitted():
    result = run(DEVICE, flaw=lambda c: range_stepped(c, 2e-12, 1.015))
    assert_right(result, DEVICE, tox=0.02)
    assert said(result, "range-step")


def test_a_small_outlier_on_the_steep_part_is_left_out():
    result = run(DEVICE, flaw=lambda c: c * np.where(np.arange(len(c)) == np.argmin(np.diff(c)), 1.03, 1))
    assert_right(result, DEVICE)
    assert said(result, "outliers")


@pytest.mark.parametrize("substrate", ["p", "n"])
@pytest.mark.slow
def test_a_thin_oxide_is_told_from_its_electrical_thickness(substrate):
    device = Capacitor(2.5e-9, 3e23, -0.9, substrate, quantum=True)
    result = run(device, "gate")
    assert_right(result, device, tox=0.05)
    classical = run(device, "gate", settings={"quantisation": "off", "gate": "metal"}, hold={"CPAR": 0, "DIT": 0})
    assert classical.values()["TOX"] > 1.1 * device.tox
    assert result.values()["TOXE"] == pytest.approx(classical.values()["TOX"], rel=0.05, abs=0)


def test_a_depleting_gate_gives_its_doping():
    device = Capacitor(3e-9, 3e23, -0.9, ngate=5e25)
    result = run(device, "gate")
    assert_right(result, device, tox=0.03)
    assert result.values()["NGATE"] == pytest.approx(5e25, rel=0.15)
    assert run(device, "gate", hold={"NGATE": 5e25}).parameters["NGATE"].status == "fixed"


@pytest.mark.parametrize("substrate", ["p", "n"])
@pytest.mark.parametrize(
    "device", [DEVICE, Capacitor(4e-9, 1e22, 0.3), Capacitor(3e-8, 1e22, -1.0, traps=uniform(2e15))]
)
def test_the_live_flat_band_voltage_of_a_low_frequency_curve(device, substrate):
    device = replace(device, substrate=substrate)
    v = device.sweep()
    c = noisy(np.random.default_rng(0), AREA * device.capacitance(v, "low").real, 5e-4)
    for count in range(15, len(v) + 15, 15):
        data = Dataset({"v": v[:count], "c": c[:count]}, meta={"AREA": AREA, "TEMP": 27})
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
    c = noisy(np.random.default_rng(0), AREA * c + 3e-13, 5e-4)
    result = extract("mos-cv", [Dataset({"v": v + device.vfb, "c": c}, meta={"AREA": AREA, "TEMP": 27})])
    assert_right(result, device, tox=0.03)
    assert result.values()["NGATE"] == pytest.approx(device.ngate, rel=0.15)
