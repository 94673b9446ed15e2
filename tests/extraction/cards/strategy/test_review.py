"""The review after a strategy's last step. ngspice makes the transistors' data."""

from dataclasses import replace

import numpy as np
import pytest

from tests.campaign import cards
from tests.campaign.frame import attempt
from tests.extraction.cards.strategy.toy_cards import TOY, TRUE, current, evaluated_by, measured
from workbench.document.staged import CardFit, Run
from workbench.extraction import extract
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.bench_flaws import leakage, most_allowed
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.review import review
from workbench.extraction.cards.strategy.steps import StepResult, run_step
from workbench.models.spice.card import model_card

SUBJECTS = {subject.method: subject for subject in cards.SUBJECTS}
ONE_SIZE = {"sizes": [(2e-5, 2e-5)], "bodies": (0,)}


def trial(method, *flaws, seed=1, **choice):
    return SUBJECTS[method].make(np.random.default_rng(seed), frozenset(flaws), **choice)


def reviewed(start, drifted, *free, hold=None):
    points = measured(noise=1e-3)
    result = run_step(TOY, points, Step(targets={"each": 1}, free=free), drifted, hold)
    return review(TOY, points, start, [result], hold or {})


def test_what_has_no_effect_goes_back_to_its_start_or_off_the_card():
    assert reviewed({"E": 3.0}, {"E": 7.0}, *"ABCE").values["E"] == 3.0
    found = reviewed({}, {}, *"ABCE")
    assert "E" not in found.values
    assert (found.parameters["E"].value, found.parameters["E"].status) == (None, "undetermined")
    assert [(notice.code, notice.warns) for notice in found.notices] == [("kept-at-start", False)]
    assert {found.parameters[name].status for name in "ABC"} == {"ok"}


def test_of_parameters_that_trade_off_one_goes_back_and_the_others_make_up_for_it():
    found = reviewed({"D": 3.0}, {**TRUE, "A": TRUE["A"] / 5, "B": TRUE["B"] / 5, "D": 5.0}, *"ABCD")
    assert found.values["D"] == 3.0
    assert found.values["A"] == pytest.approx(TRUE["A"] / 3, rel=0.01)
    assert found.rms_after < 1.1e-3
    assert found.parameters["A"].status == "undetermined"


def test_a_value_is_not_ok_merely_because_its_partner_had_a_step_of_its_own():
    points = measured(noise=1e-3)
    first = run_step(TOY, points, Step(targets={"each": 1}, free=tuple("ABC")), {})
    second = run_step(TOY, points, Step(targets={"each": 1}, free=("D",)), first.values)
    assert first.parameters["A"].status == second.parameters["D"].status == "ok"
    assert review(TOY, points, {}, [first, second], {}).parameters["A"].status == "undetermined"


def test_one_file_of_many_keeps_what_it_needs_even_where_no_step_looked():
    """E acts on one file of forty, and only above the voltages that the step fitted."""

    def evaluate(cards, points, poll):
        bent = (points["file"] == 23) & (points["v"] > 2.9)
        return [{"i": current(c, points["v"], 1.0) * np.where(bent, c.get("E", 1.0), 1.0)} for c in cards]

    v, k = np.tile(np.linspace(0.05, 3, 60), 40), np.repeat(range(40), 60)
    names, columns = tuple(map(str, range(40))), {"v": v, "file": k, "device": k, "curve": k}
    points = Points(columns, names, names, 1, {}, {"low": v < 1}, {"i": 1e-9})
    clean = evaluate([{**TRUE, "E": 1.1}], points, None)[0]["i"]
    points = replace(points, columns={**columns, "i": clean * (1 + 0.05 * np.sin(40 * v))})
    model, step = evaluated_by(evaluate), Step(regions=("low",), targets={"each": 1}, free=("A", "E"))
    result = run_step(model, points, step, {**TRUE, "E": 1.1})
    assert review(model, points, {**TRUE, "E": 0.9}, [result], {}).values["E"] == pytest.approx(1.1)


def test_a_bound_that_the_curves_need_stays_with_a_warning():
    points, step = measured(noise=1e-3), Step(targets={"each": 1}, free=("C",), bounds={"C": (0, 0.25)})
    start = {**TRUE, "C": 0.0}
    found = review(TOY, points, start, [run_step(TOY, points, step, start)], {})
    assert (found.values["C"], found.parameters["C"].status) == (pytest.approx(0.25), "undetermined")
    assert "at-bound" in [notice.code for notice in found.notices]


def test_small_readings_bound_a_leak_but_one_that_it_cancels_does_not():
    points = measured()
    v = points["v"]
    for leak in (0.0, -1e-10):
        i = 1e-14 * np.exp(8 * v) + leak * v
        most = most_allowed(leakage({"i": v}), replace(points, columns={**points.columns, "i": i}))
        assert 0.5 * abs(leak) < most < abs(leak) + 1e-12


def test_a_step_that_fits_worse_than_the_card_before_it_is_not_kept():
    step = Step(targets={"each": 1}, free=("A", "B"), set={"C": 0.28}, keep_below=0.01)
    assert run_step(TOY, measured(), step, TRUE).skipped == "the card fits better without it"
    assert not run_step(TOY, measured(), step, {"A": 1e-3}).skipped


def test_a_step_that_misses_its_mark_is_not_kept():
    step = Step(targets={"each": 1}, free=("A",), keep_below=0.01)
    missed = run_step(TOY, measured(), step, {"A": 1e-3})
    assert (missed.values, missed.skipped) == ({"A": 1e-3}, "it does not bring the error below 1 %")
    assert not run_step(TOY, measured(), replace(step, free=tuple("ABC")), {"A": 1e-3}).skipped


@pytest.mark.parametrize(
    ("method", "choice", "untouched"),
    [
        ("gummel-poon", {"kinds": ["gummel"]}, {"VAF": 77.0, "IKR": 0.02, "ISC": 1e-15}),
        ("sq3", {"kinds": ["gummel"]}, {"VBF": 77.0, "JBR": 0.02}),
        ("vbic", {"kinds": ["gummel"]}, {"IBCN": 2e-15, "IKR": 0.02}),
        ("mos3", ONE_SIZE, {"LD": 1e-7, "WD": 1e-7, "ETA": 0.05}),
        pytest.param("bsim3", ONE_SIZE, {"LINT": 3e-8, "WINT": 3e-8, "DVT0": 1.1}, marks=pytest.mark.slow),
    ],
)
def test_part_of_the_data_leaves_the_rest_of_a_start_card_alone(ngspice, method, choice, untouched):
    given = trial(method, **choice)
    first = extract(method, given.datasets, given.settings)
    model, kind = CARD_MODELS[method], "pmos" if "pmos" in first.card else "nmos"
    if model.family.name == "MOS":
        start = model_card(kind, {"LEVEL": 3 if method == "mos3" else 8, **model.read(first.card), **untouched})
    else:
        assert not set(untouched) & set(first.values())
        start = first.card.replace("+ ", "+ " + " ".join(f"{k}={v}" for k, v in untouched.items()) + " ", 1)
    result = extract(method, given.datasets, given.settings | {"start": start})
    assert {name: model.read(result.card)[name] for name in untouched} == untouched
    assert not [name for name in untouched if result.parameters[name].status == "ok"]
    assert result.rms < 0.004


@pytest.mark.parametrize(("method", "early"), [("gummel-poon", " vaf="), ("sq3", " vbf=")])
def test_gummel_plots_alone_export_no_early_voltage(ngspice, method, early):
    """The reverse current bends as no model has it, which a very low forward Early voltage would mimic."""
    forward, reverse = trial("gummel-poon", kinds=["gummel", "reverse"]).datasets
    bent = reverse.with_columns({"ie": reverse["ie"] * (1 - abs(reverse["vb"]) / 1.2)})
    result = extract(method, [forward, bent])
    assert early not in result.card and result.rms < 0.1


def test_the_windows_steps_end_as_a_script_does_and_spare_what_was_set_by_hand(ngspice):
    given = trial("mos1", **ONE_SIZE)
    fit = CardFit(CARD_MODELS["mos1"], given.settings, {}, ())
    data = fit.gather(given.datasets)

    def finished(fit):
        runs = fit.run(data, range(len(fit.strategy.steps)), lambda *_: None)
        stored = tuple(Run.from_json(run.to_json()) for run in (*fit.runs, *runs))
        return replace(fit, runs=stored).assess(data, lambda: None).result

    assert finished(fit).to_stored() == extract("mos1", given.datasets, given.settings).to_stored()
    by_hand = Run(StepResult(Step("LD by hand"), fit.values(data.points) | {"LD": 2e-7}))
    assert finished(replace(fit, runs=(by_hand,))).values()["LD"] == 2e-7


def test_the_leads_widen_the_errors_of_resistances_unless_the_user_rules_them_out(ngspice):
    datasets = trial("gummel-poon", kinds=["gummel"]).datasets
    usual, sensed = (extract("gummel-poon", datasets, s).parameters["RE"].stderr for s in ({}, {"lead_error": 0}))
    assert usual == pytest.approx(np.hypot(sensed, 0.3))


@pytest.mark.parametrize(("method", "seed"), [("gummel-poon", 20016), ("sq3", 20015)])
def test_a_leakage_current_near_the_noise_is_found_without_a_warning(ngspice, method, seed):
    outcome = attempt(SUBJECTS[method], (), seed)
    assert (outcome.misled, outcome.lost, outcome.warned) == ((), (), ())


@pytest.mark.parametrize(
    ("method", "flaws", "seed"),
    [
        ("mos3", (), 9),  # a second minimum, at four times the doping
        ("mos3", ("outliers", "compliance"), 1),
        ("mos1", ("open-probe", "leakage"), 2),
        pytest.param("gummel-poon", ("stray",), 7, marks=pytest.mark.slow),
        pytest.param("sq3", (), 18, marks=pytest.mark.slow),
        pytest.param("vbic", ("outliers",), 20000, marks=pytest.mark.slow),
        pytest.param("bsim1", (), 8, marks=pytest.mark.slow),  # VFB rests on a PHI that no step fits
    ],
)
def test_ok_values_are_right(ngspice, method, flaws, seed):
    outcome = attempt(SUBJECTS[method], flaws, seed)
    assert not outcome.misled
    assert len(outcome.lost) <= 0.25 * outcome.values
