"""The noise plots of a bipolar card's result, against ngspice's .noise and the paper's formulas."""

import pickle

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.extraction import extract
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card

CARD = {"IS": 1e-16, "BF": 120, "RE": 2, "RB": 60, "RC": 15, "CJE": 1e-13, "CJC": 5e-14, "TF": 1e-11}
FLICKER = {
    "gummel-poon": {"KF": 1e-10, "AF": 1.4},
    "sq3": {"KF": 1e-10, "AF": 1.4},
    # ngspice 39 puts the thermal noise of RBP across RE. No current flows in RBP here, so it is made huge.
    "vbic": {"KFN": 1e-10, "AFN": 1.4, "RBP": 1e7},
}


def gummel(sign=1):
    v = np.linspace(0.4, 0.8, 21)
    ic = 1e-16 * np.exp(v / 0.025865)
    columns = {"vb": v, "vc": v + 1, "ic": ic, "ib": ic / 120}
    return Dataset({name: sign * x for name, x in columns.items()}, sweeps=("vb",), meta={"TEMP": 27}, name="gummel")


def predicted(method, sign=1, **options):
    start = model_card("npn" if sign > 0 else "pnp", CARD)
    result = extract(method, [gummel(sign)], {"start": start, "steps": "none"}, hold=FLICKER[method], **options)
    return result, {plot.title: plot for plot in result.plots if plot.title.startswith("Predicted")}


def by_label(plot):
    return {series.label: series.y for series in plot.series}


@pytest.mark.parametrize(("method", "sign"), [("gummel-poon", 1), ("gummel-poon", -1), ("sq3", 1), ("vbic", 1)])
def test_the_collector_noise_equals_that_of_ngspice(ngspice, method, sign):
    """SQ3's subcircuit makes no noise, so it is compared with the Gummel-Poon card that it was converted from."""
    result, plots = predicted(method, sign)
    frames = plots["Predicted collector noise"].frames
    card = model_card("npn", CARD | FLICKER[method]) if method == "sq3" else result.card
    device = "x1 c b 0 0 dut" if method == "vbic" else "q1 c b 0 dut"
    for k in (0, frames.count - 1):
        vbe, vce = (part.split("=")[1].replace(" ", "").replace("−", "-") for part in frames.label(k).split(",")[:2])
        lines = ["noise", card, f"vb b 0 {vbe} ac 1", f"vc c 0 {vce}", device, "h1 out 0 vc 1"]
        options = ".options reltol=1e-7 gmin=1e-20"
        found = simulate("\n".join([*lines, options, ".noise v(out) vb dec 3 1 1.001e10", ".end\n"]))
        theirs = next(v for each in found for name, v in each.items() if "onoise_spectrum" in name)
        np.testing.assert_allclose(by_label(frames.make(k))["Total"], theirs**2, rtol=1e-3)


@pytest.mark.parametrize("method", FLICKER)
def test_the_sources_follow_the_papers_formulas_with_the_held_parameters(method):
    plot = pickle.loads(pickle.dumps(predicted(method)[1]["Predicted noise sources"]))
    found, base = by_label(plot), "Ibe" if method == "vbic" else "Ib"
    ib = found[f"Shot, {base}"] / (2 * 1.6022e-19)
    np.testing.assert_allclose(found[f"Flicker, {base}"], 1e-10 * ib**1.4 / plot.series[0].x, rtol=1e-3)
    np.testing.assert_allclose(found["Thermal, RE"], 4 * 1.3807e-23 * 300.15 / 2, rtol=1e-3)
    np.testing.assert_allclose(found["Shot, Ic"] / found[f"Shot, {base}"], 120, rtol=1e-2)
    assert all(series.kind == "model" and "not measured" in series.note for series in plot.series)


def test_a_live_estimate_computes_no_noise():
    assert not predicted("gummel-poon", quick=True)[1]
