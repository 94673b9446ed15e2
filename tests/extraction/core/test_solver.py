"""The one problem class, on functions whose minima are known."""

import numpy as np
import pytest

from workbench.data.errors import Cancelled
from workbench.extraction import ParameterSpec
from workbench.extraction.core.fitting import Batched, fit, solve
from workbench.extraction.core.solver import Problem, Restraint

X = np.linspace(0, 1, 40)
MEASURED = 3 * np.exp(-2 * X) + np.random.default_rng(0).normal(0, 0.01, len(X))
SPECS = [ParameterSpec("A", "", "", 1.0, log=True), ParameterSpec("K", "", "", 1.0)]


def decay(p):
    return p["A"] * np.exp(-p["K"] * X) - MEASURED


def batched(function):
    return Batched(lambda trials: [function(trial) for trial in trials])


either = pytest.mark.parametrize("kind", [lambda function: function, batched], ids=["plain", "batched"])


def test_a_batched_model_gives_the_same_values_and_errors():
    plain, costly = (fit(residuals, SPECS, {}).parameters for residuals in (decay, batched(decay)))
    for name, expected in plain.items():
        assert costly[name].value == pytest.approx(expected.value, abs=0.05 * expected.stderr)
        assert costly[name].stderr == pytest.approx(expected.stderr, rel=0.01)


@either
@pytest.mark.parametrize("bound", [1.5, 40.0])
def test_the_search_ends_on_a_bound_however_distant_and_fits_the_rest(kind, bound):
    specs = [ParameterSpec("A", "", "", 1.0, (0, bound)), ParameterSpec("B", "", "", 1.0)]
    found = solve(kind(lambda p: np.array([p["A"] - 1.1 * bound, p["B"] - p["A"]])), specs, {})
    assert found == pytest.approx({"A": bound, "B": bound}, rel=1e-2)
    assert found["A"] == pytest.approx(bound, rel=1e-6)


@either
def test_a_restraint_and_a_pull_each_meet_the_data_halfway(kind):
    spec, residuals = ParameterSpec("A", "", "", 1.0), kind(lambda p: np.array([p["A"] - 3]))
    assert solve(residuals, [spec], {}, restraints=[Restraint("A", 5.0, 1.0)])["A"] == pytest.approx(4, rel=1e-3)
    problem = Problem(residuals, [spec], {}, pull=1.0)
    assert problem.values(problem.minimize(problem.start, 20)[0])["A"] == pytest.approx(2, rel=1e-3)


@either
def test_slopes_are_taken_on_the_side_where_the_model_works(kind):
    assert solve(kind(lambda p: decay(p) + (np.nan if p["K"] > 4 else 0)), SPECS, {"K": 4.0})["K"] == pytest.approx(
        2, rel=0.01
    )


@either
def test_the_search_can_be_cancelled_at_any_call(kind):
    reports = []

    def progress(fraction, text):
        reports.append(fraction)
        if len(reports) == 4:
            raise Cancelled

    with pytest.raises(Cancelled):
        solve(kind(decay), SPECS, {}, progress=progress)
    assert len(reports) == 4


def test_running_out_of_iterations_is_said():
    problem = Problem(batched(decay), SPECS, {})
    assert [problem.minimize(problem.start, iterations)[1] for iterations in (1, 50)] == [False, True]


def test_a_parameter_on_its_bound_does_not_cut_the_others_step_short():
    """Alone, A would rise. Together with B it would fall below its bound, so the best step leaves it there."""

    def misfits(trials):
        return [np.array([v["A"] + v["B"] - 0.5, 0.1 * (v["A"] + 1), 0.01 * v["C"]]) for v in trials]

    specs = [ParameterSpec(name, "", "", 0.0, (low, 9.0), scale=1.0) for name, low in (("A", 0), ("B", -9), ("C", -9))]
    found = solve(Batched(misfits), specs, {"A": 1e-4}, iterations=1, restraints=[Restraint("C", 0.0, 0.01)])
    assert found == pytest.approx({"A": 0, "B": 0.5, "C": 0}, abs=1e-3)
