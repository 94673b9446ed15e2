"""Plots of a running measurement: they grow by its blocks, and take a method's model curves."""

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.data.dataset import Block
from workbench.data.model_curves import with_model_curves
from workbench.data.plot import Axis, Plot, Series
from workbench.data.views import OWN_SWEEP, custom_plot, derived_offers, raw_plots
from workbench.rf.views import network_offers

VG, VD = np.tile(np.linspace(0, 1, 20), 3), np.repeat([0.1, 0.5, 1.0], 20)
DATA = Dataset(
    {"vg": VG, "vd": VD, "id": 1e-9 * np.exp(9 * VG) * VD, "ib": 1e-12 * np.exp(6 * VG)},
    sweeps=("vg", "vd"),
    flags=np.arange(60) == 41,
)


def blocks_of(data, size):
    return [Block(start, data.select(slice(start, start + size))) for start in range(0, len(data), size)]


def points(plot):
    each = ((s, k) for s in plot.series for k in range(len(s.x)))
    return sorted((s.label, s.color, s.x[k], s.y[k], s.flagged[k]) for s, k in each)


@pytest.mark.parametrize("size", [1, 7, 20, 45])
@pytest.mark.parametrize(
    "make",
    [
        lambda data: raw_plots([data])[0],
        lambda data: raw_plots([data])[-1],
        lambda data: raw_plots([DATA.replace(name="earlier"), data])[0],
        lambda data: custom_plot([data], "Ib", "Id"),
    ],
    ids=["alone", "all currents", "overlaid", "custom"],
)
def test_a_plot_that_grew_shows_what_one_of_the_whole_measurement_does(make, size):
    blocks = blocks_of(DATA, size)
    grown = make(blocks[0].data).grown(blocks)
    assert points(grown) == points(make(DATA))
    assert grown.grown(blocks) is grown


def test_a_derived_quantity_does_not_grow_since_its_values_depend_on_their_neighbours():
    first, *_ = blocks = blocks_of(DATA, 7)
    for plot in (derived_offers([first.data])[0].make(), custom_plot([first.data], OWN_SWEEP, "gm")):
        assert plot.series and plot.grown(blocks) is plot


def test_a_network_plot_gains_a_frame_for_each_bias():
    s = np.random.default_rng(0).normal(size=(60, 2, 2)) + 0j
    data = Dataset({"freq": 1e9 * (1 + VG), "vd": VD, "s": s}, sweeps=("freq", "vd"))
    blocks = blocks_of(data, 20)
    grown, whole = network_offers([blocks[0].data])[0].make().grown(blocks), network_offers([data])[0].make()
    assert grown.frames.count == 3 and points(grown) == points(whole)
    assert points(grown.frames.make(1)) == points(whole.frames.make(1))


def methods_plot(*series, log=True):
    return Plot("", Axis("Vsg", "V"), Axis("Current", "A", log), series)


def test_model_curves_follow_their_points_through_signs_and_a_shift():
    data = DATA.select(slice(20))
    x, drain, body = 1.5 - data["vg"], data["id"], data["ib"]
    plot = methods_plot(
        Series(x, drain, color=3),
        Series(x, 1.1 * drain, "of Id", "model", 3),
        Series(x, body, color=3, marker=1),
        Series(x, body, "of Ib", "model", 3),
        Series(x[:2], drain[:2], "of all", "guide", 5),
    )
    measured = raw_plots([data.with_columns({"id": -drain})])[0]
    _, model, guide = with_model_curves(measured, [plot]).series
    assert (model.label, model.color, guide.label, guide.color) == ("of Id", 0, "of all", 5)
    np.testing.assert_allclose([model.x, model.y], [data["vg"], -1.1 * drain], rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(
    "plot",
    [
        methods_plot(Series(VG, 3 * DATA["id"]), Series(VG, DATA["id"], kind="model")),
        methods_plot(Series(VG**2, DATA["id"]), Series(VG, DATA["id"], kind="model")),
        methods_plot(Series(VG, DATA["id"]), Series(VG[:2], DATA["id"][:2], kind="model"), log=False),
    ],
    ids=["other y", "other x", "a tangent on other scales"],
)
def test_lines_that_would_mislead_are_left_out(plot):
    measured = raw_plots([DATA])[0]
    assert measured.y.log and with_model_curves(measured, [plot]) is measured
