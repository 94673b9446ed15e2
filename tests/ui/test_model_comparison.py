"""Several models on one device in the fitting workspace, and the room that the workspace takes."""

import numpy as np
import pytest

from tests.ui.test_workspace import _choose_model, _do, _fill, _sweeps
from tests.ui.user import texts
from workbench.data import UserError
from workbench.extraction import METHODS
from workbench.extraction.model_comparison import compare_models

MOS1, MOS3 = METHODS["mos1"].title, METHODS["mos3"].title


def entries(menu):
    menu.aboutToShow.emit()
    return {action.text(): action for action in menu.actions() if action.text()}


@pytest.mark.slow
def test_a_rival_is_fitted_once_and_drawn_beside_the_card(user):
    _choose_model(user, _fill(user.project))
    bar, selected = user.window.workspace_bar, user.window.session.selection
    _do(user, entries(bar.compare.menu())[f"{MOS3}\tfit it now"])
    assert user.window.session.selection == selected and not user.banner
    assert [bool(node.attrs["runs"]) for node in user.project.find("extraction")] == [True, True]
    assert [line[0] for line in texts(bar.errors)] == ["MOS level 1", "MOS level 3"]
    assert {(s.label, s.color) for s in user.drawn("model")} == {(MOS1, 1), (MOS3, 2)}
    # The data follow level 1's equations.
    assert [bar.errors.item(line, 1).font().bold() for line in (0, 1)] == [True, False]

    before = {s.label: s.y for s in user.drawn("model")}
    user.window.workspace.slide("VTO", 1.5)
    user.settle()
    after = {s.label: s.y for s in user.drawn("model")}
    assert np.array_equal(after[MOS3], before[MOS3]) and after[MOS1].max() < 0.9 * before[MOS1].max()

    _do(user, entries(bar.compare.menu())["None"])
    assert [line[0] for line in texts(bar.errors)] == list(user.window.workspace.picture.data.points.devices)
    runs = [node.attrs["runs"] for node in user.project.find("extraction")]
    _do(user, entries(bar.compare.menu())[MOS3])
    assert texts(bar.errors)[1][0] == "MOS level 3"
    assert runs == [node.attrs["runs"] for node in user.project.find("extraction")]

    user.project.remove(user.project.find("extraction")[1].id)
    user.settle()
    assert MOS3 not in {s.label for s in user.drawn("model")}


@pytest.mark.slow
def test_a_gummel_poon_card_from_the_virtual_bench_starts_vbic(user):
    for routine in ("bjt-gummel", "bjt-output"):
        user.measure(routine)
    (device,), work = user.project.find("device"), user.window.workspace
    panel = _choose_model(user, device.id, "gummel-poon")
    assert not panel.hand_on.isVisible()
    _do(user, "Run all")
    first, fitted = work.node, work.picture
    _do(user, "Start VBIC from this card")
    assert (work.node.attrs["method"], work.node.attrs["inputs"]) == ("vbic", first.attrs["inputs"])
    assert not work.fit.runs and not panel.hand_on.isVisible()
    ideal = fitted.data.points.regions["ideal"]
    assert ideal.sum() > 5
    assert work.picture.quantities["ic"][ideal] == pytest.approx(fitted.quantities["ic"][ideal], rel=0.03, abs=0)
    _do(user, user.window.menus.undo)
    assert "vbic" not in [node.attrs["method"] for node in user.project.find("extraction")]
    assert user.project.node(first.id).attrs == first.attrs


def test_the_comparison_without_the_window():
    datasets = [*_sweeps(20e-6, 20e-6), *_sweeps(20e-6, 1.5e-6)]
    comparison = compare_models(["mos1", "mos3"], datasets)
    (region, target), errors = next(iter(comparison.errors.items()))
    assert comparison.best(region, target) == "mos1" and errors["mos1"] < 1e-3
    own = [row for row in comparison.results["mos3"].errors if (row.region, row.target) == (region, target)]
    assert errors["mos3"] == pytest.approx(
        np.sqrt(np.average([row.relative**2 for row in own], weights=[row.points for row in own]))
    )
    assert {s.label for s in comparison.plots[0].frames.make(1).series} == {"Measured", MOS1, MOS3}
    with pytest.raises(UserError, match="diode-iv is no card model"):
        compare_models(["mos1", "diode-iv"], datasets)


@pytest.mark.slow
def test_a_chosen_step_brings_up_a_plot_of_its_points(user):
    panel = _choose_model(user, _fill(user.project))
    assert user.window.plots.strip.title == "Id-Vg"
    panel.steps.setCurrentCell([line[1] for line in texts(panel.steps)].index("Output conductance"), 0)
    user.settle()
    assert user.window.plots.strip.title == "Id-Vd"


def test_the_set_up_gives_way_to_a_card_fit_and_run_shows_it_before_any_bias(user):
    die, window = _fill(user.project), user.window
    _choose_model(user, die)
    assert not window.docks.setup.isVisible() and window.plots.views[0].canvas.height() > 400
    window.menus.run.trigger()
    assert window.docks.setup.isVisible() and not window.control.busy


@pytest.mark.slow
def test_many_inputs_are_listed_by_device(user):
    die = user.project.add("die", "Die")
    for k in range(22):
        device = user.project.add("device", f"T{k}", die)
        for data in _sweeps(20e-6, (2 + k) * 1e-6):
            user.project.add_measurement(device, data)
    _choose_model(user, die)
    inputs = user.window.results.inputs
    ranges = entries(inputs.menu())
    assert list(ranges) == ["T0 … T9\t20 of 20", "T10 … T19\t20 of 20", "T20 … T21\t4 of 4"]
    _do(user, entries(ranges["T20 … T21\t4 of 4"].menu())["All of these"])
    assert inputs.text() == "Data (40)"
    _do(user, list(entries(entries(inputs.menu())["T20 … T21\t0 of 4"].menu()).values())[-1])
    assert inputs.text() == "Data (41)"
