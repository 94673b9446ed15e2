"""The RF methods on a flawed bench: what is fitted, what is blamed, and what is left out."""

import numpy as np
import pytest

from tests.campaign import rf
from tests.campaign.frame import attempt, trial_of
from tests.campaign.networks import solve
from tests.extraction.methods.rf.rf_devices import network
from workbench.extraction import extract
from workbench.extraction.methods.rf.network_flaws import PADS, SUSPECTS

SUBJECTS = {subject.method: subject for subject in rf.SUBJECTS}
FREQ = np.linspace(0.5e9, 20e9, 100)
S = 2j * np.pi * FREQ
TRUE = {"RG": 25.0, "CGS": 100e-15, "CGD": 30e-15, "GM": 0.02, "GDS": 4e-4, "CJD": 90e-15, "RSUBD": 200.0}


def fet(pad=0.0, lead=1e-18, channel=1e-3):
    branches = [("g", "i", 1 / (TRUE["RG"] + S * lead)), ("i", "c", S * TRUE["CGS"]), ("c", "0", 1 / channel)]
    branches += [("i", "d", S * TRUE["CGD"]), ("d", "0", TRUE["GDS"] + S * (20e-15 + pad)), ("g", "0", S * pad)]
    branches += [("d", "b", S * TRUE["CJD"]), ("b", "0", 1 / TRUE["RSUBD"])]
    return network(FREQ, solve("gd", branches, [("d", "0", "i", "0", TRUE["GM"])])[None], 5e-4)


def run(data, quick=False, **settings):
    return extract("mosfet-quasistatic", [data], {"bare": True} | settings, quick=quick)


def warned(result):
    return {notice.code: notice for notice in result.warnings if notice.warns}


def assert_honest(result):
    for name, value in TRUE.items():
        p = result.parameters[name]
        assert p.status != "ok" or abs(p.value - value) < 4 * p.stderr, name


@pytest.mark.parametrize(
    ("flaw", "code", "words"),
    [
        ({"pad": 20e-15}, "pads-suspected", "20 fF at port 1"),
        ({"pad": -10e-15}, "pads-suspected", "too much was removed"),
        ({"lead": 40e-12}, "lead-inductance", "40 pH at port 1"),
    ],
)
def test_a_flaw_is_named_and_fitted(flaw, code, words):
    result = run(fet(**flaw))
    assert words in warned(result)[code].message
    assert warned(result)[code].cause == "flawed-data"
    assert {name: result.values()[name] for name in TRUE} == pytest.approx(TRUE, rel=0.02, abs=0)
    assert all(result.parameters[name].status == "ok" for name in TRUE)


@pytest.mark.parametrize("top", [2e9, 5e9, 10e9])
def test_a_narrow_band_does_not_hide_the_pads(top):
    data = fet(pad=20e-15)
    narrowed = run(data, f_high=top)
    assert "pads-suspected" in warned(narrowed)
    assert not any("Measure to higher" in notice.message for notice in narrowed.warnings)
    assert_honest(narrowed)
    assert_honest(run(data.select(data["freq"] <= top)))


def test_a_live_estimate_covers_the_pads():
    assert_honest(run(fet(pad=20e-15), quick=True))


def test_what_the_circuit_lacks_is_not_blamed_on_the_bench():
    causes = {notice.cause for notice in warned(run(fet(channel=60.0))).values()}
    assert "model-misfit" in causes
    assert "flawed-data" not in causes


@pytest.mark.parametrize("method", [name for name in SUBJECTS if name != "series-parasitics"])
def test_spikes_are_named_and_marked(method):
    trial = trial_of(SUBJECTS[method], ["spikes"], 1)
    result = extract(method, trial.datasets, trial.settings)
    assert "outliers" in {notice.code for notice in result.warnings}
    assert any(s.flagged is not None and s.flagged.any() for plot in result.plots for s in plot.series)
    assert all(p.stderr > 0 for p in result.parameters.values() if p.status == "ok")


@pytest.mark.slow
@pytest.mark.parametrize("method", SUBJECTS)
def test_pads_with_ripple_mislead_no_method(method):
    assert not attempt(SUBJECTS[method], ("pads", "ripple"), 0).misled
    assert not attempt(SUBJECTS[method], (), 0).warned


@pytest.mark.parametrize(
    ("pad", "loss", "real"), [(9e-15, 2e-27, True), (-9e-15, -1.4e-26, True), (9e-15, -1.4e-26, False)]
)
def test_only_a_pad_that_was_removed_twice_can_have_a_negative_loss(pad, loss, real):
    (pads,) = (suspect for suspect in SUSPECTS if suspect.flaw is PADS)
    assert pads.plausible({"pad": pad, "pad_gap": 0.0, "pad_loss": loss}) == real
