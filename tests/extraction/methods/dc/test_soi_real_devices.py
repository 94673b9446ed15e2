"""`soi-bjt` on transistors that DEVSIM solved, which follow BSIMSOI only roughly."""

import importlib.util
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.campaign.soi import measured
from tests.tcad import soi_device
from tests.tcad.soi_card_errors import card_errors, early_voltage
from tests.tcad.soi_devices import BEYOND_BSIMSOI, DEVICES, stored
from workbench.extraction import extract

QUICK = ("plain", "halo", "unseen-p")
ORDINARY = [name for name in DEVICES if name not in BEYOND_BSIMSOI and len(DEVICES[name].temps) == 1]


def assert_card_follows(result, name):
    assert {result.parameters[each].status for each in ("ISBJT", "NBJT", "AELY")} == {"ok"}
    currents, earlies = card_errors(result.card, DEVICES[name], stored(name))
    assert currents.max() < 0.07
    assert np.abs(earlies).max() < 0.2


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in ORDINARY])
def test_the_card_gives_each_length_its_current_and_early_voltage(ngspice, name):
    assert_card_follows(extract("soi-bjt", stored(name)), name)


def test_the_card_holds_on_a_flawed_bench(ngspice):
    data = list(measured(np.random.default_rng(0), stored("light"), {"offset", "outliers"}))
    result = extract("soi-bjt", data)
    assert_card_follows(result, "light")
    assert {"outliers", "leakage"} <= {notice.code for notice in result.warnings}


def test_one_lengths_level_does_not_drown_the_slopes(ngspice):
    data = [d.with_columns({"id": d["id"] * (1.3 if d.meta["L"] == 0.5e-6 else 1)}) for d in stored("plain")]
    result = extract("soi-bjt", data, hold={"LNBJT": 0})
    assert result.parameters["AELY"].status == "ok"
    assert np.abs(card_errors(result.card, DEVICES["plain"], stored("plain"))[1]).max() < 0.1
    (law,) = (notice for notice in result.warnings if "scaling laws miss" in notice.message)
    assert "at L 0.5 µm" in law.message
    assert not any("three or more" in notice.message for notice in result.warnings)


def test_each_lengths_own_values_are_plotted_with_the_law():
    data = stored("plain")
    plots = {plot.title: plot for plot in extract("soi-bjt", data).plots}
    for title in ("Saturation current", "Early voltage", "Knee current"):
        own, law = plots[title].series
        np.testing.assert_allclose(own.x, [0.25, 0.5, 1.0])
        np.testing.assert_allclose(own.y, np.interp(own.x, law.x, law.y), rtol=0.5)
    intercepts = [early_voltage(d, 1) for d in data if d["vd"].any()]
    np.testing.assert_allclose(plots["Early voltage"].series[0].y, intercepts, rtol=0.1)


def test_the_temperature_law_finds_silicons_band_gap():
    result = extract("soi-bjt", stored("warm"))
    assert result.parameters["XBJT"].status == "ok"
    # The square of ni rises with 1.21 V + 3 kT/q, less the narrowing of the gap and the fall of the mobility.
    assert 1.15 < 1.115 * result.parameters["XBJT"].value / result.parameters["NDIODE"].value < 1.3
    assert "Temperature" in {plot.title for plot in result.plots}


@pytest.mark.slow
def test_the_generator_gives_the_stored_sweeps():
    if not importlib.util.find_spec("devsim"):
        pytest.skip("DEVSIM is not installed")
    small = replace(DEVICES["plain"], lengths=(0.25e-6,), top=0.7, step=0.35, vb=(0.65,), vd_top=1.0, vd_step=1.0)
    # DEVSIM brings its own BLAS into a process, which would change the last digits of every later test's fits.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as elsewhere:
        rows = elsewhere.submit(soi_device.solve, small).result()
    swept, output = stored("plain")[:2]
    np.testing.assert_allclose(rows[2, -2:], [swept[i][np.isclose(swept["vs"], -0.7)][0] for i in ("id", "ib")], 1e-4)
    at = np.isclose(output["vd"], 1.0) & np.isclose(output["vb"], 0.65)
    np.testing.assert_allclose(rows[-1, -2], output["id"][at], 1e-4)
