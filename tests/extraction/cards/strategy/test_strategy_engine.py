import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares

from tests.extraction.cards.strategy.toy_cards import TOY, TRUE, current, evaluate, evaluated_by, measured
from workbench.data.errors import Cancelled, SettingError
from workbench.extraction.cards.card_method import make_method
from workbench.extraction.cards.strategy.format import Step, Strategy, dump_strategy
from workbench.extraction.cards.strategy.report import error_table, summarise, verify
from workbench.extraction.cards.strategy.steps import choose, run_step, run_strategy, thin
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Result, Status
from workbench.models.engines.batch import Ngspice
from workbench.models.engines.ngspice import SimulationFailed, SimulatorError

ALL = Step("All", targets={"each": 1}, free=("A", "B", "C"))


def summary(*steps, points=None, hold=None):
    points = points or measured(noise=1e-3)
    results = run_strategy(TOY, points, Strategy("toy", "", steps), hold=hold)
    return summarise(TOY, points, results[-1].values, results, hold)


def codes(result):
    return [notice.code for notice in result.warnings]


def watched(calls, refuse=lambda card: False, error=SimulationFailed):
    def recording(cards, points, poll):
        calls.append(cards)
        if any(map(refuse, cards)):
            raise error("ngspice says no")
        return evaluate(cards, points, poll)

    return evaluated_by(recording)


@pytest.mark.parametrize("target", ["i", "each", "log-i", "g", "r"])
@pytest.mark.parametrize("optimizer", ["least-squares", "simplex"])
def test_every_target_finds_the_card(target, optimizer):
    step = replace(ALL, targets={target: 1}, free=("A", "B"), optimizer=optimizer, most_points=40)
    found = run_step(TOY, measured(), step, {"C": 0.3})
    assert found.values == pytest.approx(TRUE, rel=1e-3)
    assert found.rms_after < 1e-4 < 0.1 < found.rms_before


def test_values_errors_and_correlations_agree_with_scipy():
    points = measured(noise=0.01, count=200)
    found = run_step(TOY, points, replace(ALL, free=("A", "B")), {"C": 0.3})

    def model(v, a, b):
        return current({"A": a, "B": b, "C": 0.3}, v, points["area"])

    best, covariance = curve_fit(model, points["v"], points["i"], [1e-3, 1e-4], sigma=points["i"])
    errors = np.sqrt(np.diag(covariance))
    assert [found.values[name] for name in "AB"] == pytest.approx(best, rel=1e-4)
    assert [found.parameters[name].stderr for name in "AB"] == pytest.approx(errors, rel=0.15)
    assert found.correlations["A", "B"] == pytest.approx(covariance[0, 1] / errors.prod(), abs=1e-3)


def test_a_bound_gives_the_constrained_optimum_and_is_reported():
    points = measured()
    found = run_step(TOY, points, replace(ALL, bounds={"C": (-1, 0.2)}), {})
    best = least_squares(
        lambda x: current(dict(zip("ABC", x, strict=True)), points["v"], points["area"]) / points["i"] - 1,
        [1e-3, 1e-4, 0],
        bounds=([0, -1, -1], [1, 1, 0.2]),
        x_scale="jac",
    )
    assert list(found.values.values()) == pytest.approx(best.x, rel=1e-3)
    assert found.parameters["C"].status is Status.UNDETERMINED
    assert (("C",), "at-bound") in [(names, notice.code) for names, notice in found.findings]


def test_a_bound_is_named_even_where_a_misfit_leaves_the_parameter_vague():
    result = summary(replace(ALL, bounds={"C": (-3, -1)}), points=measured(TRUE | {"C": 1.0}))
    assert {"poor-fit", "at-bound"} <= set(codes(result))
    assert result.values()["C"] == pytest.approx(-1)


def test_a_jacobian_is_one_call():
    calls = []
    run_step(watched(calls), measured(noise=0.01), replace(ALL, profile=False), {})
    assert {len(cards) for cards in calls} == {1, 3, 6}
    assert len(calls) < 25


@pytest.mark.parametrize("edge", [0.305, 0.3000001])
def test_the_search_backs_away_from_a_rejected_card(edge):
    calls = []
    found = run_step(watched(calls, lambda card: card["C"] > edge), measured(), ALL, {"A": 1e-4})
    assert any(card["C"] > edge for cards in calls for card in cards)
    assert found.values == pytest.approx(TRUE, rel=0.02)
    assert found.parameters["C"].status is Status.OK


def test_a_rejected_estimate_is_dropped_and_a_rejected_start_skips_the_step():
    step = replace(ALL, set={"C": 4.0})
    model = watched([], lambda card: card["C"] > 3)
    assert run_step(model, measured(), step, {}).values == pytest.approx(TRUE, rel=1e-4)
    assert "ngspice says no" in run_step(model, measured(), step, {"C": 3.5}).skipped


def test_a_hung_simulator_ends_the_fit():
    with pytest.raises(SimulatorError):
        run_step(watched([], lambda card: card["C"] > 0.01, SimulatorError), measured(), ALL, {})


def test_restore_set_estimate_and_hold():
    step = replace(ALL, restore=("B", "C"), set={"D": 2.0, "E": 3.0}, estimate="slope")
    found = run_step(TOY, measured(), step, {"B": 1e-4}, {"D": 1.0})
    assert found.values == pytest.approx({"A": 2e-3, "B": 1e-4, "D": 1, "E": 3}, rel=1e-4)
    assert list(found.parameters) == ["A"]
    assert run_step(TOY, measured(), Step(estimate="slope"), {}).values == pytest.approx({"A": 2e-3}, rel=0.03)


def test_choosing_and_thinning():
    points = measured()
    chosen = points.select(choose(points, Step(devices=("large",), regions=("low",), ranges={"v": (0.5, 9)})))
    assert set(chosen["area"]) == {10}
    assert chosen["v"] == pytest.approx(np.arange(0.5, 0.96, 0.05))
    assert thin(points, 8)["v"] == pytest.approx([0.05, 1.05, 2, 3] * 2)


def test_a_pull_keeps_a_valley_in_place_without_hiding_it():
    found = run_step(TOY, measured(noise=0.01), replace(ALL, free=("A", "B", "D"), pull=0.01), TRUE)
    assert found.values["D"] == pytest.approx(1, abs=0.02)
    assert found.parameters["D"].status is Status.UNDETERMINED


def test_a_trade_off_is_named_until_a_later_step_settles_it():
    vague = replace(ALL, free=("A", "B", "C", "D", "E"))
    result = summary(vague, vague)
    assert codes(result) == ["degenerate", "undetermined"]
    assert "cannot tell A, B and D apart" in result.warnings[0].message
    assert "the area" in result.warnings[0].message
    later = summary(vague, ALL)
    assert [later.parameters[name].status for name in "AD"] == [Status.OK, Status.UNDETERMINED]
    assert "degenerate" not in codes(summary(vague, ALL, replace(ALL, free=("D",))))


def test_many_findings_of_a_kind_make_one_warning():
    model = evaluated_by(lambda cards, points, poll: evaluate([TRUE] * len(cards), points, poll))
    found = run_step(model, measured(), ALL, {})
    assert (len(found.findings), len(found.notices)) == (3, 1)
    assert "A, B and C. Measure at low bias" in found.notices[0].message
    assert summarise(model, measured(), found.values, [found]).warnings[:-1] == found.notices


def test_a_good_fit_with_an_unphysical_value_says_so():
    result = summary(replace(ALL, free=("A", "B")), points=measured(TRUE | {"B": -2e-4}), hold={"C": 0.3})
    assert result.rms < 1e-6
    assert [result.parameters[name].status for name in "ABC"] == [Status.OK, Status.UNPHYSICAL, Status.FIXED]
    assert codes(result)[0] == "unphysical"


def test_what_no_step_fitted_is_said_once_and_left_off_the_card():
    absent = replace(ALL, free=("A", "D"))
    result = summary(
        ALL,
        replace(absent, regions=("reverse",)),
        replace(absent, requires=("reverse",)),
        replace(absent, targets={"by-area": 1}),
    )
    assert codes(result) == ["step-skipped", "not-fitted"]
    assert "leave D unfitted" in result.warnings[0].message
    assert [result.parameters[name].status for name in "ADE"] == [Status.OK, Status.UNDETERMINED, Status.FIXED]
    assert set(TOY.read(result.card)) == set(result.values()) == set("ABC")


def test_the_error_table_follows_its_formulas():
    points = measured()
    model = {"i": 1.1 * points["i"]}
    plain, log = error_table(TOY, points, model)[:2]
    assert (plain.file, plain.device, plain.points, log.points) == ("s.csv", "small", 60, (points["v"][:60] < 1).sum())
    assert (plain.relative, plain.absolute) == pytest.approx((0.1, 0.1 * np.sqrt(np.mean(points["i"][:60] ** 2))))
    assert log.absolute == pytest.approx(np.log10(1.1))
    floored = error_table(TOY, replace(points, floors={"i": 1.0}), model)[0]
    assert floored.relative == pytest.approx(plain.absolute / 1.0)


def test_the_errors_are_in_the_json_and_the_card_verifies(ngspice):
    result = summary(ALL)
    assert Result.from_json(json.loads(json.dumps(result.to_json()))).errors == result.errors != ()
    assert verify(TOY, measured(noise=1e-3), result.card).rms == pytest.approx(result.rms, rel=1e-4)


def test_progress_rises_and_cancels():
    seen, strategy = [], Strategy("toy", "", (ALL, ALL))
    run_strategy(TOY, measured(), strategy, progress=lambda *report: seen.append(report))
    assert seen == sorted(seen)
    assert seen[-1][0] <= 1
    assert seen[-1][1] == "Step 2 of 2: All"

    def cancel(done, text):
        if done > 0.05:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_strategy(TOY, measured(), strategy, progress=cancel)


def extracted(model=TOY, hold=None, quick=False, **settings):
    method = make_method(model)
    text = dump_strategy(Strategy("toy", "", (Step(estimate="slope"), ALL)))
    return method.run(Request((), method.settings.parse({"strategy": text} | settings), hold or {}, quick))


def test_holding_everything_only_evaluates():
    calls = []
    result = extracted(watched(calls), TRUE | {"D": 1.1, "E": 1.0})
    assert len(calls) == 1
    assert result.rms == pytest.approx(0.1)


def test_quick_spares_a_simulator_the_fits():
    calls = []
    assert set(extracted(replace(watched(calls), model=replace(TOY.model, engine=Ngspice())), quick=True).values()) == {
        "A"
    }
    assert len(calls) == 1


def test_a_start_card_is_laid_over_the_data_or_refined(tmp_path):
    (path := tmp_path / "old.lib").write_text(".model other npn a=1\n.model old d a=2m b=0.5m c=0.3 d=1.2 z=7\n")
    assert extracted(start=str(path), steps="none").rms == pytest.approx(0.2)
    refined = extracted(start=str(path), steps="2")
    assert refined.rms < 1e-6
    assert TOY.read(refined.card)["Z"] == 7


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"steps": "1-3"}, "steps 1 to 2"),
        ({"steps": "first"}, "no step"),
        ({"strategy": "absent.toml"}, "Cannot read absent.toml"),
        ({"start": ".model q npn a=1"}, "kind d, but q is npn"),
    ],
)
def test_a_wrong_setting_is_named(settings, words):
    with pytest.raises(SettingError, match=words):
        extracted(**settings)
