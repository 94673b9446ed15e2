"""Levenberg and Marquardt's search, for a fit of so many parameters that the Jacobian is nearly all of its cost.

Each Jacobian is made to serve well. Several dampings are tried at once, a parameter that meets its bound stops there
while the others go on, and each step is corrected for the bend of its valley, after Transtrum and Sethna,
"Improvements to the Levenberg-Marquardt algorithm for nonlinear least-squares minimization".
"""

from __future__ import annotations

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.solver import Problem

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.03, 1e-5, 1e6  # in units of the sum of squares
_AROUND = np.array([0.04, 0.2, 1.0, 10.0])  # the dampings that are tried, as multiples of the last best one
_CORRECTIONS = 3
_GAIN = 3e-3  # two steps in a row that lower the sum of squares by less end the search


def marquardt(problem: Problem, iterations: int) -> tuple[Array, bool]:
    """Search from the start with at most this many Jacobians. Return the best vector, and whether it has converged."""
    x, everything = np.clip(problem.start, problem.low, problem.high), np.arange(len(problem.start))
    if not problem.computes(x):
        return x, True
    damping, gains = _FIRST_DAMPING, [1.0]
    for _ in range(iterations):
        slopes, cost = problem.pulled_slopes(x, everything), problem.cost(x)
        while cost > 0 and damping < _MOST_DAMPING:
            tried = [(*_step(problem, x, slopes, each * cost), each) for each in damping * _AROUND]
            least, best, chosen = min(tried, key=lambda each: each[0])
            if least < cost:
                break
            damping *= _AROUND[-1] / _AROUND[0]
        else:
            return x, True
        x, damping = best, max(chosen, _LEAST_DAMPING)
        gains.append(1 - least / cost)
        if max(gains[-2:]) < _GAIN:
            return x, True
    return x, gains[-1] < 5 * _GAIN


def _step(problem: Problem, x: Array, slopes: Array, damping: float) -> tuple[float, Array]:
    """Return the lowest sum of squares that these slopes lead to with one damping, and the vector there."""
    normal = slopes.T @ slopes + damping * np.eye(len(x))
    found: list[tuple[float, Array]] = []
    at = x
    for _ in range(1 + _CORRECTIONS):
        downhill = -(problem.pulled(at) @ slopes) - damping * (at - x)
        at = at + _within(normal, downhill, problem.low - at, problem.high - at)
        found.append((problem.cost(at), at))
        if not problem.computes(at) or (len(found) > 1 and found[-1][0] > (1 - _GAIN / 3) * found[-2][0]):
            break
    return min(found, key=lambda each: each[0])


def _within(normal: Array, downhill: Array, low: Array, high: Array) -> Array:
    """Solve the normal equations. An entry that would pass its limit is put on it, and the others make up for that."""
    move, free = np.zeros(len(downhill)), ~np.where(downhill < 0, low >= 0, high <= 0)
    while free.any():
        rest = downhill[free] - normal[np.ix_(free, ~free)] @ move[~free]
        move[free] = np.linalg.solve(normal[np.ix_(free, free)], rest)
        if not (beyond := free & ((move < low) | (move > high))).any():
            break
        move, free = np.clip(move, low, high), free & ~beyond
    return move
