"""What BSIM3 and BSIM4 share: the expected values, the laws of width, and the steps of temperature and capacitance."""

from dataclasses import replace

import pytest

from tests.extraction.cards.mos import bsim_sweeps
from workbench.extraction.cards.mos.bsim import BSIM3, BSIM4
from workbench.extraction.cards.strategy.format import shipped_strategy
from workbench.extraction.cards.strategy.steps import run_strategy
from workbench.models.spice.reader import read_cards

pytestmark = pytest.mark.usefixtures("ngspice")

SUPPLY = 2.5
DC = {"TOX": 5.5e-9, "K1": 0.55, "K2": 0.01, "U0": 330, "UA": 4e-10, "UB": 1.2e-18, "RDSW": 350, "LINT": 2e-8}
HEAT = {"KT1": -0.27, "KT1L": 1.2e-8, "KT2": -0.04, "UTE": -1.25, "UA1": 1.5e-9, "UB1": -1.6e-18, "UC1": -7e-11}
HEAT |= {"AT": 2.4e4, "PRT": 90}
JUNCTION = {"CJ": 1.3e-3, "PB": 0.92, "MJ": 0.44, "CJSW": 2.2e-10, "PBSW": 0.7, "MJSW": 0.22}
GATE = {"CGSO": 2.4e-10, "CGSL": 1.1e-10, "CKAPPA": 1.1, "DLC": 3.5e-8, "VOFFCV": -0.06, "NOFF": 1.7}
CASES = pytest.mark.parametrize(("model", "kind"), [(BSIM3, "p"), (BSIM4, "n")], ids=["bsim3", "bsim4"])


def spelt(model, values):
    names = {alias: spec.name for spec in model.parameters for alias in spec.aliases}
    return {names.get(name, name): value for name, value in values.items()}


def known(model, kind):
    return spelt(model, DC) | {"VTH0": 0.5 if kind == "n" else -0.5}


def true_card(model, kind, values):
    return bsim_sweeps.card_text(8 if model is BSIM3 else 54, kind, known(model, kind) | spelt(model, values))


def fit(model, kind, datasets, parameters):
    """Runs the shipped steps that concern `parameters`, from the true currents at the main temperature."""
    strategy, names = shipped_strategy(model.name), set(spelt(model, dict.fromkeys(parameters, 0)))
    steps = tuple(step for step in strategy.steps if names.intersection(step.free))
    points = model.family.gather(datasets, model.family.settings())
    results = run_strategy(model, points, replace(strategy, steps=steps), known(model, kind))
    return points, results


def assert_found(model, results, truth, rel):
    truth = spelt(model, truth)
    assert {name: results[-1].values[name] for name in truth} == pytest.approx(truth, rel=rel, abs=0)


@pytest.mark.slow
@CASES
def test_temperature_is_recovered(model, kind):
    card = true_card(model, kind, HEAT)
    datasets = [
        data
        for length in (10e-6, 0.25e-6)
        for temp in (-40, 27, 125)
        for data in bsim_sweeps.currents(card, kind, 10e-6, length, SUPPLY, temp)
    ]
    _, results = fit(model, kind, datasets, HEAT)
    assert_found(model, results, HEAT, 0.03)


@CASES
def test_junction_is_recovered(model, kind):
    card = true_card(model, kind, JUNCTION)
    datasets = [bsim_sweeps.junction(card, kind, *size) for size in ((4e-8, 8e-4), (1e-8, 4e-2))]
    datasets += bsim_sweeps.currents(card, kind, 10e-6, 10e-6, SUPPLY)
    _, results = fit(model, kind, datasets, JUNCTION)
    assert_found(model, results, JUNCTION, 0.01)


def test_one_junction_cannot_tell_area_from_perimeter():
    model = BSIM4
    card = true_card(model, "n", JUNCTION)
    datasets = [bsim_sweeps.junction(card, "n", 4e-8, 8e-4), *bsim_sweeps.currents(card, "n", 10e-6, 10e-6, SUPPLY)]
    _, (result,) = fit(model, "n", datasets, JUNCTION)
    assert result.values["CJS"] == pytest.approx(JUNCTION["CJ"], rel=0.03)
    assert result.parameters["CJSWS"].status != "ok"


@pytest.mark.slow
@CASES
def test_gate_capacitance_is_recovered_for_both_sides(model, kind):
    card = true_card(model, kind, GATE | {"CGDO": GATE["CGSO"], "CGDL": GATE["CGSL"], "CF": 0})
    datasets = [bsim_sweeps.gate(card, kind, 1e-3, length, SUPPLY) for length in (0.25e-6, 2e-6)]
    datasets += bsim_sweeps.currents(card, kind, 10e-6, 10e-6, SUPPLY)
    points, results = fit(model, kind, datasets, [*GATE, "CGDO", "CGDL", "CF", "ACDE"])
    assert_found(model, results, GATE, 0.03)
    (written,) = read_cards(model.card(results[-1].values, points))
    assert (written.parameters["CGDO"], written.parameters["CGDL"]) == pytest.approx(
        (GATE["CGSO"], GATE["CGSL"]), rel=0.03, abs=0
    )


@pytest.mark.slow
def test_a_long_gate_cannot_take_the_short_transistors_channel():
    model = BSIM3
    card = true_card(model, "n", {"CGSO": 2e-10, "CGDO": 2e-10, "CF": 0})
    thick = true_card(model, "n", {"CGSO": 2e-10, "CGDO": 2e-10, "CF": 0, "TOX": 1.15 * DC["TOX"]})
    datasets = [bsim_sweeps.gate(thick, "n", 1e-3, 10e-6, SUPPLY)]
    datasets += bsim_sweeps.currents(card, "n", 10e-6, 0.25e-6, SUPPLY)
    points, results = fit(model, "n", datasets, [*GATE, "CGDO", "CGDL", "CF", "ACDE"])
    assert 0.05e-6 < results[-1].values["DLC"] < 0.125e-6
    assert model.simulate(model.card(results[-1].values, points), points, lambda: None)["id"].size == len(points)


def test_a_start_card_keeps_the_drains_overlap_only_where_it_differs():
    values = BSIM3.read(".model dut nmos level=8 cgso=2e-10 cgdo=2e-10 cgsl=1e-10 cgdl=3e-10")
    assert "CGDO" not in values
    assert (values["CGSO"], values["CGSL"], values["CGDL"]) == (2e-10, 1e-10, 3e-10)


def gathered(model, kind, *sizes):
    card = true_card(model, kind, {})
    datasets = [data for w, l in sizes for data in bsim_sweeps.currents(card, kind, w * 1e-6, l * 1e-6, SUPPLY)]
    return model.family.gather(datasets, model.family.settings())


@CASES
def test_something_is_expected_of_every_restrained_parameter_that_the_sizes_can_show(model, kind):
    points = gathered(model, kind, (10, 10), (10, 0.25), (0.4, 10), (0.4, 0.25))
    expected = model.expected(points, model.start(points))
    specs = {spec.name: spec for spec in model.parameters}
    for name in {name for step in shipped_strategy(model.name).steps if step.restrain for name in step.free}:
        assert specs[name].bounds[0] <= expected[name].value <= specs[name].bounds[1], name
        assert expected[name].spread > 0, name
    assert expected["LINT"].value + 3 * expected["LINT"].spread < 0.2 * 0.25e-6

    one_width = points.select(points["w"] > 1e-6)
    assert {"LINT", "WINT", "WU0", "PU0"} & model.expected(one_width, model.start(points)).keys() == {"LINT"}


@CASES
def test_the_slow_law_of_width_changes_the_current_and_not_the_capacitance(model, kind):
    points = gathered(model, kind, (1, 10))
    plain, wider = (model.card(known(model, kind) | more, points) for more in ({}, {"WW": -5e-5}))
    assert "ww" not in plain
    (before, _), (after, _) = (bsim_sweeps.currents(card, kind, 1e-6, 10e-6, SUPPLY) for card in (plain, wider))
    assert abs(after["id"]).max() / abs(before["id"]).max() == pytest.approx(1.1, rel=0.02)
    before, after = (bsim_sweeps.gate(card, kind, 1e-6, 10e-6, SUPPLY)["cgc"].max() for card in (plain, wider))
    assert after / before == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("words", "stated"),
    [
        ("ww=0 wwn=1 lw=0 lwn=1", {}),
        ("ww=2e-15 lw=1e-15", {"WW": 2e-15, "WWN": 1, "WWC": 2e-15, "LW": 1e-15, "LWN": 1}),
        ("ww=-5e-5 wwn=-0.5 wwc=0", {"WW": -5e-5, "WWN": -0.5, "WWC": 0}),
    ],
)
def test_a_start_card_keeps_its_own_laws_of_width(words, stated):
    values = BSIM3.model.settle(BSIM3.read(f".model dut nmos level=8 {words}"))
    assert {name: value for name, value in values.items() if name[:2] in ("WW", "LW")} == stated
