import ast
import math
from pathlib import Path

import numpy as np
import pytest

import workbench
from workbench.extraction import ParameterSpec, Result
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, Nuisance, fit, judge
from workbench.extraction.core.judge import while_live
from workbench.extraction.core.result import Notice
from workbench.extraction.core.wording import absent, remedy, together

X = np.linspace(1, 2, 60)
A, B = ParameterSpec("A", "V", "", 1.0, settle="at a higher bias"), ParameterSpec("B", "V", "", 1.0, scale=0.1)
OFFSET = Flaw("offset", "an offset of the meter", "Zero the meter.")


def with_offset(offset, typical, seed=0, noise=0.002, x=X):
    measured = 2 * x + offset + np.random.default_rng(seed).normal(0, noise, len(x))
    term = Nuisance(ParameterSpec("OFFSET", "V", "", 0.0), OFFSET, typical)
    return fit(lambda p: p["A"] * x + p["OFFSET"] - measured, [A], {}, nuisances=[term])


@pytest.mark.parametrize("offset", [0.02, 0.3, 5.0])
def test_a_flaw_that_the_data_show_is_fitted_however_large(offset):
    found = with_offset(offset, typical=0.01)
    a = found.parameters["A"]
    assert (list(found.parameters), a.status) == (["A"], "ok")
    assert abs(a.value - 2) < 3 * a.stderr < 0.005
    assert found.flaws["OFFSET"].value == pytest.approx(offset, abs=0.005)
    assert [(n.code, n.warns) for n in found.warnings] == [("offset", False)]


def test_an_absent_flaw_is_not_mentioned():
    assert all(with_offset(0.0, 0.01, seed).warnings == () for seed in range(20))


def test_a_flaw_that_the_data_cannot_rule_out_is_in_the_error_and_is_named():
    x = np.ones(60)
    slight, grave = with_offset(0.2, typical=0.2, x=x), with_offset(0.2, typical=1.0, x=x)
    assert slight.parameters["A"].stderr == pytest.approx(0.2, rel=0.05)
    assert (slight.parameters["A"].status, slight.warnings[0].warns) == ("ok", False)
    assert "comes from an offset of the meter. Zero the meter." in slight.warnings[0].message
    assert (grave.parameters["A"].status, grave.parameters["A"].cause) == ("undetermined", "flawed-data")
    assert "Zero the meter" in grave.warnings[0].message and "Measure" not in grave.warnings[0].message


def test_a_misfit_is_told_from_noise():
    misfit = fit(lambda p: p["A"] * X - 2 * X - 9 * np.sin(7 * X), [A], {})
    noise = fit(lambda p: p["A"] * X - 2 * X - np.random.default_rng(0).normal(0, 12, 60), [A], {})
    assert (misfit.parameters["A"].cause, noise.parameters["A"].cause) == ("model-misfit", "cannot-tell")
    assert "cannot follow" in misfit.warnings[0].message and "Measure" not in misfit.warnings[0].message
    assert "Measure at a higher bias" in noise.warnings[0].message


def test_mimicry_covers_an_effect_that_the_parameters_absorb():
    def slope(**options):
        return fit(lambda p: p["A"] * X + p["B"] - 2 * X - 0.02 * X**2, [A, B], {}, **options).parameters["A"]

    assert abs(slope().value - 2) > 10 * slope().stderr
    assert abs(slope().value - 2) < 4 * slope(mimicry=3).stderr


def test_the_warning_states_the_error_of_the_table():
    verdict = judge([Estimate(A, 1.0, 0.3).widened(OFFSET, 0.4)])
    assert verdict.parameters["A"].stderr == pytest.approx(0.5)
    assert "50 % of its value" in verdict.warnings[0].message


def test_no_error_is_zero_and_no_value_is_ok_without_one():
    exact, unknown = judge([Estimate(A, 1.0, 0.0), Estimate(B, 1.0)]).parameters.values()
    assert (exact.status, unknown.status) == ("ok", "undetermined")
    assert exact.stderr > 0


def test_a_held_value_is_fixed_and_a_doubt_is_said_once():
    doubt = Notice("ports", "The ports are swapped.")
    evidence = Evidence([Estimate(A, 1.0, 0.01), Estimate(B, 1.0, 0.01)]).doubted("AB", doubt)
    assert judge(evidence).warnings == (doubt,)
    assert [(p.value, p.status) for p in judge(evidence, {"B": 3}).parameters.values()] == [
        (1, "undetermined"),
        (3, "fixed"),
    ]


def test_a_derived_value_inherits_correlation_and_flaws():
    estimates = [Estimate(A, 3.0, 0.1).widened(OFFSET, 0.2), Estimate(B, 1.0, 0.1)]
    evidence = Evidence(estimates, ("A", "B"), np.array([[1, 0.98], [0.98, 1]]))
    gap = evidence.derived(ParameterSpec("GAP", "V", "", 1.0), lambda p: p["A"] - p["B"])["GAP"]
    assert (gap.value, gap.noise, gap.error) == pytest.approx((2, 0.02, math.hypot(0.02, 0.2)), rel=1e-4)


def test_a_live_value_within_its_error_of_zero_is_not_ok():
    result = Result("test", judge([Estimate(B, 0.001, 0.01)]).parameters)
    assert (result.parameters["B"].status, while_live(result).parameters["B"].status) == ("ok", "undetermined")


def test_only_the_judge_gives_a_status():
    def gives_one(node):
        name = getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""
        return name == "Parameter" or (name == "replace" and "status" in {k.arg for k in node.keywords})

    files = (Path(workbench.__file__).parent / "extraction").rglob("*.py")
    givers = {path.name for path in files if any(map(gives_one, ast.walk(ast.parse(path.read_bytes()))))}
    assert givers == {"judge.py", "result.py"}  # the second reads stored results


def test_causes_survive_a_project():
    verdict = judge([Estimate(A, 1.0, 0.01).widened(OFFSET, 1.0)])
    result = Result("test", verdict.parameters, warnings=verdict.warnings)
    assert result.to_json()["causes"] == {"A": "flawed-data"}
    stored = Result.from_json(result.to_stored())
    assert stored.parameters["A"].cause == stored.warnings[0].cause == "flawed-data"


def test_advice_that_is_a_sentence_stays_one_in_every_warning():
    spec = ParameterSpec("S", "", "", 1.0, settle="Lower “Fit from”.")
    for text in (remedy([spec, A]), absent([spec, A]).message, together("undetermined", [[spec], [A]]).message):
        assert "Lower “Fit from”. Measure at a higher bias" in text
    assert absent([spec]).message == "These data do not give S. Lower “Fit from”."
