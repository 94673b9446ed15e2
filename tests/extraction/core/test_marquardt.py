"""The search for many parameters: its minima against scipy's, and what it does at bounds and where a model fails."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from workbench.extraction.core.marquardt import marquardt
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.solver import Problem


def test_a_linear_fit_with_many_parameters_on_their_bounds():
    rng = np.random.default_rng(0)
    matrix, wanted = rng.normal(size=(80, 30)) + 0.7, rng.normal(size=80)
    specs = [ParameterSpec(f"P{k}", "", "", 0.0, (0, 0.2), scale=1.0) for k in range(30)]
    problem = Problem(lambda values: matrix @ np.array(list(values.values())) - wanted, specs, {})
    x, converged = marquardt(problem, 10)
    assert converged and problem.cost(x) == pytest.approx(2 * lsq_linear(matrix, wanted, (0, 0.2)).cost, rel=3e-3)


def test_it_follows_a_bent_valley_and_says_when_it_has_not_arrived():
    specs = [ParameterSpec(name, "", "", first, scale=1.0) for name, first in (("X", -1.2), ("Y", 1.0))]
    problem = Problem(lambda p: np.array([30 * (p["Y"] - p["X"] ** 2), 1 - p["X"]]), specs, {})
    assert problem.values(marquardt(problem, 12)[0]) == pytest.approx({"X": 1, "Y": 1}, abs=1e-4)
    assert not marquardt(problem, 1)[1]


def test_it_stays_where_the_model_can_be_computed():
    problem = Problem(lambda p: np.array([p["X"] - 3 if p["X"] < 2 else np.nan]), [ParameterSpec("X", "", "", 1.0)], {})
    assert 1.9 < problem.values(marquardt(problem, 20)[0])["X"] < 2
