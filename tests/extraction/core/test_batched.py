import numpy as np
import pytest
from scipy import linalg, optimize

from workbench.extraction.core import batched

T = np.linspace(0.1, 4, 40)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_linear_agrees_with_scipy_on_columns_of_any_size_with_missing_points(rng):
    columns = [1.0, 1e12 * T, 1e-15 * rng.standard_normal((6, 40))]
    y, weights = rng.standard_normal((6, 40)), rng.uniform(0.1, 3, (6, 40))
    y[1, 3], weights[2, 5], weights[3, 6], columns[2][4, 7] = np.nan, 0, np.nan, np.inf
    found = batched.linear(columns, y, weights)
    for k in range(6):
        design, units = np.column_stack([T**0, T, 1e15 * columns[2][k]]), np.array([1, 1e-12, 1e15])
        on = np.isfinite(y[k] + weights[k] + design[:, 2])
        design, target = (design.T * weights[k] ** 0.5).T[on], (y[k] * weights[k] ** 0.5)[on]
        x, squares, _, _ = linalg.lstsq(design, target)
        assert found.x[k] / units == pytest.approx(x, rel=1e-10)
        assert found.squares[k] == pytest.approx(squares)
        assert found.residuals[k, on] == pytest.approx(target - design @ x)
        assert found.covariance[k] / np.outer(units, units) == pytest.approx(linalg.inv(design.T @ design))


def test_a_complex_point_is_two_equations_for_real_unknowns():
    found = batched.linear([1.0, 1j * T[:1]], np.array([[2 + 0.3j], [np.nan]]))
    assert found.x[0] == pytest.approx([2, 3])
    assert np.isnan(found.x[1]).all()


def test_nearly_dependent_columns_keep_their_digits_and_dependent_ones_show_in_the_covariance():
    near = 1 / (T**2 + 1e5)
    assert batched.linear([1.0, near], 2 + 3e5 * near).x == pytest.approx([2, 3e5], rel=1e-8)
    same = batched.linear([T, T, 1.0], 4 * T + 1)
    assert [same.x[0] + same.x[1], same.x[2]] == pytest.approx([4, 1])
    assert same.covariance[0, 0] > 1e9 * same.covariance[2, 2]


def test_mean_agrees_with_numpy(rng):
    y = rng.standard_normal((3, 40))
    y[0, :5] = np.nan
    assert batched.mean(y, T)[0, 0] == pytest.approx(np.average(y[0, 5:], weights=T[5:]))


def test_a_scan_equals_one_fit_for_each_trial(rng):
    s, columns = 1j * T, [T**0, 1j * T]
    trials = s / (1 + s * np.geomspace(0.1, 10, 7)[:, None])
    y, weights = trials[[2, 5]] + 0.01 * rng.standard_normal((2, 40)), rng.uniform(0.5, 2, (2, 40))
    y[0, 4] = np.nan
    each = batched.linear([*columns, trials], y[:, None], weights[:, None]).squares
    found = batched.scan(columns, trials, y, weights)
    assert found == pytest.approx(batched.linear(columns, y, weights).squares[:, None] - each)
    assert found.argmax(axis=1).tolist() == [2, 5]


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def decays(y):
    return lambda x, rows: decay(T, *x.T[:, :, None]) - y[rows]


def test_nonlinear_finds_scipys_minima_and_errors(rng):
    y = decay(T, *rng.uniform(0.5, 3, (3, 20, 1))) + 0.01 * rng.standard_normal((20, 40))
    found = batched.nonlinear(decays(y), np.ones((20, 3)), 1e-9)
    errors = batched.standard_errors(decays(y), found.x, 1e-9, lambda k: np.arange(40))
    assert found.settled.all()
    ratios = []
    for k in range(20):
        x, expected = optimize.curve_fit(decay, T, y[k], np.ones(3))
        assert (np.abs(found.x[k] - x) < 0.01 * np.diag(expected) ** 0.5).all()
        ratios.append(errors[k] ** 2 / np.diag(expected))
    # Ours is the larger of the classical and the sandwich estimate, and scipy's the classical one.
    assert np.min(ratios) > 0.999
    assert np.median(ratios) < 1.2


def test_a_problem_that_cannot_be_solved_leaves_the_others_alone():
    y = np.array([decay(T, 2, 1.5, 0.3), np.full(40, np.nan), decay(T, 0, 1, 0.5)])
    found = batched.nonlinear(decays(y), np.array([[1.0, 1, 1], [1, 1, 1], [0, 1, 0.5]]), 1e-9)
    errors = batched.standard_errors(decays(y), found.x, 1e-9, lambda k: np.arange(40))
    assert found.x[0] == pytest.approx([2, 1.5, 0.3])
    assert found.squares[1] == np.inf
    assert np.isinf(errors).tolist() == [[False] * 3, [True] * 3, [False, True, False]]


def test_some_rows_can_be_solved_alone_and_too_few_steps_are_reported():
    y = np.array([decay(T, 2, 1.5, 0.3), decay(T, 5, 4, 1)])
    assert batched.nonlinear(decays(y), np.ones((1, 3)), 1e-9, np.array([1])).x[0] == pytest.approx([5, 4, 1])
    assert not batched.nonlinear(decays(y), np.ones((2, 3)), 1e-9, steps=1).settled.any()
