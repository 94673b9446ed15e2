import json
import math

import numpy as np
import pytest
from scipy.stats import linregress
from scipy.stats import t as student

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.extraction import ParameterSpec, Result, extract, split_assignments
from workbench.extraction.core.fitting import fit, poor_fit, regress, solve
from workbench.extraction.core.solver import Batched, Problem, Restraint

X = np.linspace(0, 1, 60)
DECAY = [ParameterSpec("A", "A", "", 1e-12, log=True), ParameterSpec("K", "", "", 1.0)]


def noise(seed, size=0.01):
    return np.random.default_rng(seed).normal(0, size, len(X))


def decay(errors):
    measured = 3e-12 * np.exp(-2 * X) * (1 + errors)
    return lambda p: p["A"] * np.exp(-p["K"] * X) / measured - 1


def line(slope, **spec):
    measured = 1 + slope * X + noise(0)
    specs = [ParameterSpec("A", "", "", 1.0), ParameterSpec("R", "Ω", "", 1.0, **spec)]
    return fit(lambda p: p["A"] + p["R"] * X - measured, specs, {})


def drifting(seed):
    return np.convolve(np.random.default_rng(seed).normal(0, 0.004, len(X) + 4), np.ones(5), "valid")


def coverage(errors, runs=300):
    """The shares of fits that lie within one and two standard errors of the truth."""
    fits = [fit(decay(errors(seed)), DECAY, {}).parameters for seed in range(runs)]
    z = np.abs([(p[name].value - true) / p[name].stderr for p in fits for name, true in (("A", 3e-12), ("K", 2))])
    return np.mean(z < 1), np.mean(z < 2)


def test_standard_errors_cover_white_noise():
    one, two = coverage(noise)
    assert 0.63 < one < 0.75
    assert 0.93 < two < 0.98


@pytest.mark.parametrize("errors", [lambda seed: noise(seed) * (0.1 + 2 * X**3), drifting], ids=["uneven", "drifting"])
def test_standard_errors_widen_for_other_noise(errors):
    assert coverage(errors)[1] > 0.85


def test_ok_and_fixed():
    result = fit(decay(noise(1)), DECAY, {}, {"K": 2.0})
    a, k = result.parameters.values()
    assert (a.status, k.status, k.value, k.stderr, result.warnings) == ("ok", "fixed", 2.0, None, ())
    assert a.value / 3e-12 == pytest.approx(1, abs=0.005)
    assert result.rms == pytest.approx(0.01, rel=0.25)


def test_a_parameter_without_effect_names_its_measurement():
    result = fit(decay(noise(1)), [*DECAY, ParameterSpec("EG", "", "", 1.1, settle="at two temperatures")], {})
    assert [p.status for p in result.parameters.values()] == ["ok", "ok", "undetermined"]
    assert result.parameters["EG"].stderr is None
    assert "do not depend on EG. Measure at two temperatures" in result.warnings[0].message


def test_a_parameter_lost_in_the_noise_is_undetermined_unless_zero_is_an_answer():
    assert line(0.0).parameters["R"].status == "undetermined"
    assert line(0.0, scale=1.0).parameters["R"].status == "ok"


@pytest.mark.parametrize("size", [0.0, 0.01])
def test_a_trade_off_is_named_however_good_the_fit(size):
    residuals = decay(noise(2, size))
    specs = [*DECAY, ParameterSpec("B", "", "", 1.0, log=True)]
    result = fit(lambda p: residuals({"A": p["A"] * p["B"], "K": p["K"]}), specs, {})
    assert [p.status for p in result.parameters.values()] == ["undetermined", "ok", "undetermined"]
    (notice,) = result.warnings
    assert notice.code == "degenerate"
    assert "A and B apart: a rise in one is offset by a fall" in notice.message


@pytest.mark.parametrize("bounds", [(-math.inf, math.inf), (0, math.inf)])
def test_a_negative_resistance_is_unphysical(bounds):
    result = line(-0.5, physical=(0, math.inf), bounds=bounds, scale=1.0)
    assert result.parameters["R"].status == "unphysical"
    assert any(w.code == "unphysical" and "physical limit of 0" in w.message for w in result.warnings)


def test_a_parameter_on_a_mere_bound_is_undetermined():
    result = line(3.0, bounds=(0, 2))
    assert (result.parameters["R"].status, result.warnings[-1].code) == ("undetermined", "at-bound")


def test_as_many_points_as_parameters_determine_nothing():
    result = fit(lambda p: decay(noise(0))(p)[[0, -1]], DECAY, {})
    assert {p.status for p in result.parameters.values()} == {"undetermined"}


def test_complex_residuals():
    s = 2j * np.pi * np.geomspace(1e8, 1e10, 30)
    specs = [ParameterSpec("R", "Ω", "", 10.0), ParameterSpec("C", "F", "", 1e-13, log=True)]
    found = solve(lambda p: (p["R"] + 1 / (s * p["C"])) / (47 + 1 / (s * 2e-12)) - 1, specs, {})
    assert (found["R"], found["C"] * 1e12) == pytest.approx((47, 2), rel=1e-5)


def test_an_unfinished_fit_and_a_poor_one_say_so():
    assert "not-converged" in [w.code for w in fit(decay(noise(0)), DECAY, {"A": 1e-6}, iterations=2).warnings]
    assert poor_fit(0.01, 0.05) == ()
    assert "20 % rms" in poor_fit(0.2, 0.05)[0].message


@pytest.mark.parametrize(("residuals", "words"), [([], "No points"), ([math.nan] * 5, "cannot be computed")])
@pytest.mark.parametrize("fitter", [fit, solve])
def test_nothing_to_fit_gets_a_message(fitter, residuals, words):
    with pytest.raises(UserError, match=words):
        fitter(lambda p: np.array(residuals), DECAY, {})


def test_regression_agrees_with_scipy():
    y = 2 - 3 * X + noise(3)
    ours, theirs = regress([*X, 2.0], [*y, math.nan]), linregress(X, y)
    assert (ours.slope, ours.intercept, ours.r) == pytest.approx((theirs.slope, theirs.intercept, theirs.rvalue))
    assert (ours.slope_stderr, ours.intercept_stderr) == pytest.approx((theirs.stderr, theirs.intercept_stderr))
    with pytest.raises(UserError, match="two different values"):
        regress([1, 1], [1, 2])


def test_a_result_survives_json():
    found = fit(decay(noise(1)), [*DECAY, ParameterSpec("EG", "", "", 1.1)], {})
    result = Result("decay", found.parameters, found.rms, found.warnings)
    again = Result.from_json(json.loads(json.dumps(result.to_json(), allow_nan=False)))
    assert (again.parameters, again.rms, again.warnings) == (result.parameters, result.rms, result.warnings)


def test_assignments_are_sorted_and_checked():
    split = split_assignments("soi-bjt", {"vbs_max": "800m", "L": "0.25u", "nbjt": "1.5"})
    assert split == ({"vbs_max": 0.8}, {"L": 0.25e-6}, {"NBJT": 1.5})
    for wrong in ({"NBJTT": "1"}, {"AHLI": "-1"}, {"NBJT": "much"}):
        with pytest.raises(SettingError):
            split_assignments("soi-bjt", wrong)
    with pytest.raises(UserError, match="The methods are"):
        extract("soi", [])


def test_a_notice_gives_the_error_as_a_share_of_the_value_and_not_of_the_scale():
    found = line(-0.004, scale=0.01)
    slope = found.parameters["R"]
    assert abs(slope.value) < slope.stderr < 0.01
    assert "its error is larger than its value" in found.warnings[0].message


def test_strides_reach_the_minimum_with_two_calls_each_and_respect_a_bound():
    residuals, calls = decay(noise(0)), []

    def many(trials):
        calls.append(len(trials))
        return [residuals(values) for values in trials]

    for specs in (DECAY, [DECAY[0], ParameterSpec("K", "", "", 1.0, (0, 1.5))]):
        problem = Problem(Batched(many), specs, {})
        calls.clear()
        x = problem.start
        for _ in range(8):
            x = problem.stride(x)
        assert len(calls) <= 1 + 2 * 8
        assert problem.values(x) == pytest.approx(solve(residuals, specs, {}), rel=1e-4, abs=0)


def test_a_restraint_with_a_typical_distance_follows_students_distribution():
    restraint = Restraint("K", 1.0, 1 / 0.2, typical=0.2)
    for z in (-30, -1, 0.1, 5):
        assert restraint.residual(1 + 0.2 * z) ** 2 == pytest.approx(2 * (student.logpdf(0, 3) - student.logpdf(z, 3)))
