"""Least squares for a stack of small, independent problems, such as one fit at each of a thousand biases.

One call of scipy for each problem would spend its time in Python, so these functions solve the whole stack with array
operations. The points of a problem lie along the last axis, and the problems along the axes before it. Weights are
proportional to 1 / variance. The unknowns are real and have no bounds.

>>> x = np.array([0.0, 1.0, 2.0])
>>> linear([1.0, x], np.array([1 + 2 * x, 5 - x])).x.round(9).tolist()
[[1.0, 2.0], [5.0, -1.0]]
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.errors import estimate_errors

StackedResiduals = Callable[[Array, Array], Array]
"""Takes unknowns shaped (n, unknowns) and the indices of their n problems, and returns real residuals (n, points)."""

_RIDGE = 1e-14  # keeps normal equations with a unit diagonal solvable where columns are dependent
_NEARLY_DEPENDENT = 1e5  # entry of their inverse from which they lose digits that matter
_FIRST_DAMPING, _LEAST_DAMPING = 1e-6, 1e-12
_RETRIES = 10  # how often a failed step is tried again with more damping


def mean(values: Array, weights: Array | float = 1.0) -> Array:
    """Return the weighted mean of each problem's finite points, or NaN if it has none. The last axis is kept."""
    with np.errstate(all="ignore"):
        terms = values * weights
        if not (known := np.isfinite(terms)).all():
            terms, weights = np.where(known, terms, 0.0), np.where(known, weights, 0.0)
        total = np.broadcast_to(weights, terms.shape).sum(axis=-1, keepdims=True)
        return np.asarray(terms.sum(axis=-1, keepdims=True) / total)


class LinearFit(NamedTuple):
    """`x` is shaped (..., unknowns), and is NaN for a problem with fewer equations than unknowns.

    `covariance` holds if the weights are exactly 1 / variance; otherwise scale it by `squares` per degree of freedom.
    `residuals` are the target less the fit, times the root of the weight, and `squares` is the sum of their squares.
    """

    x: Array
    covariance: Array
    residuals: Array
    squares: Array


@np.errstate(all="ignore")
def linear(columns: Sequence[Array | float], target: Array, weights: Array | float = 1.0) -> LinearFit:
    """Find the real multiples of `columns` whose sum comes nearest to `target`. All arguments broadcast together.

    A complex point counts as two equations. A point is left out if its target, its weight or a column is not finite.
    """
    root, parts = np.sqrt(weights), [*columns, target]
    *problems, points = np.broadcast_shapes(np.shape(root), *map(np.shape, parts))
    system = np.empty((*problems, len(parts), points), dtype=np.result_type(float, *parts))
    for k, part in enumerate(parts):
        np.multiply(part, root, out=system[..., k, :])
    real, used = system.view(float), np.broadcast_to(root > 0, (*problems, points))
    normal, norms = _normal_equations(real)
    if not np.isfinite(norms).all():
        used = used & np.isfinite(system.sum(axis=-2))
        system.mT[~used] = 0.0
        normal, norms = _normal_equations(real)

    # The target is the last row, so the normal matrix also holds the right-hand side.
    design, sizes = real[..., :-1, :], norms[..., :-1, None]
    square = normal[..., :-1, :-1] + _RIDGE * np.eye(len(columns))
    inverse = np.linalg.inv(square)
    x = np.linalg.solve(square, normal[..., :-1, -1:]) * norms[..., -1:, None] / sizes
    left = real[..., -1:, :] - x.mT @ design
    if (inverse > _NEARLY_DEPENDENT).any():  # solving again for what is left restores the digits that were lost
        x += np.linalg.solve(square, design @ left.mT / sizes) / sizes
        left = real[..., -1:, :] - x.mT @ design
    x[used.sum(axis=-1) * (2 if np.iscomplexobj(system) else 1) < len(columns)] = np.nan
    left = left[..., 0, :]
    return LinearFit(x[..., 0], inverse / (sizes * sizes.mT), left.view(system.dtype), _squares(left))


@np.errstate(all="ignore")
def scan(columns: Sequence[Array], trials: Array, target: Array, weights: Array) -> Array:
    """Return how far each row of `trials` would lower the sum of squares as one more column: (problems, trials).

    This finds a nonlinear parameter on a grid. All problems must share the columns and the trials, which makes it
    much faster than one `linear` for each trial. `target` and `weights` are shaped (problems, points).
    """
    weights = np.where(np.isfinite(target + weights), weights, 0.0)
    without = linear(columns, target, weights)
    overlap = ((without.residuals * np.sqrt(weights)) @ trials.conj().T).real
    shared = np.stack([weights @ (trials * np.conj(column)).real.T for column in columns], axis=-1)
    new = weights @ np.abs(trials.T) ** 2 - (shared @ without.covariance * shared).sum(axis=-1)
    return np.asarray(np.nan_to_num(overlap**2 / new))


class Minimum(NamedTuple):
    """The unknowns of each problem, its sum of squares, and whether it came to rest within the allowed steps."""

    x: Array
    squares: Array
    settled: Mask


def nonlinear(
    residuals: StackedResiduals, start: Array, resolution: float, rows: Array | None = None, steps: int = 60
) -> Minimum:
    """Minimize each problem's sum of squares by the method of Levenberg and Marquardt, each with its own damping.

    `start` is shaped (problems, unknowns), in units that make the unknowns about 1. If it holds only some of the
    problems, `rows` has their indices. A problem is at rest once a step gains far less than one standard error, where
    the noise of a residual counts as at least `resolution`. One whose start gives no finite residuals stays there.
    """
    rows = np.arange(len(start)) if rows is None else rows
    x, r = start.astype(float), residuals(start, rows)
    squares = np.nan_to_num(_squares(r), nan=np.inf, posinf=np.inf)
    damping, moving = np.full(len(x), _FIRST_DAMPING), np.isfinite(squares)
    for _ in range(steps):
        if not len(on := np.flatnonzero(moving)):
            break
        jacobian = _jacobian(residuals, x[on], rows[on], r[on])
        normal, norms = _normal_equations(jacobian)
        slope, before = (jacobian @ r[on, :, None]) / norms[..., None], squares[on]
        left = np.arange(len(on))
        for _ in range(_RETRIES):
            at = on[left]
            damped = normal[left] + damping[at, None, None] * np.eye(x.shape[1])
            trial = x[at] - np.linalg.solve(damped, slope[left])[..., 0] / norms[left]
            misfit = residuals(trial, rows[at])
            reached = _squares(misfit)
            better = reached <= squares[at] * (1 + 1e-12)
            x[at[better]], r[at[better]], squares[at[better]] = trial[better], misfit[better], reached[better]
            damping[at] = np.maximum(damping[at] * np.where(better, 0.1, 10.0), _LEAST_DAMPING)
            if not len(left := left[~better]):
                break
        # One standard error changes the sum of squares by the mean square.
        moving[on] = before - squares[on] > 1e-3 * np.maximum(squares[on] / r.shape[1], resolution**2)
    return Minimum(x, squares, ~moving)


def standard_errors(residuals: StackedResiduals, x: Array, resolution: float, points: Callable[[int], Array]) -> Array:
    """Return the standard errors of each problem's unknowns at its minimum `x`, as `estimate_errors` works them out.

    An unknown that the data do not determine has an infinite error. `points(problem)` gives the indices of the
    residuals that count, in sweep order, so that a misfit which neighbours share widens the errors.
    """
    rows = np.arange(len(x))
    r = residuals(x, rows)
    jacobian, found = _jacobian(residuals, x, rows, r), np.full(x.shape, np.inf)
    for k in np.flatnonzero(np.isfinite(r).all(axis=1)).tolist():
        used = points(k)
        found[k] = estimate_errors(jacobian[k][:, used].T, r[k, used], resolution).sigma
    return found


def _squares(residuals: Array) -> Array:
    return np.asarray(np.einsum("...p,...p->...", residuals, residuals))


def _normal_equations(design: Array) -> tuple[Array, Array]:
    """Return the normal matrix, scaled to a unit diagonal, and the norms of the columns that it was divided by."""
    normal = design @ design.mT
    norms = np.sqrt(np.einsum("...kk->...k", normal))
    norms[norms == 0] = 1.0
    return normal / (norms[..., :, None] * norms[..., None, :]), norms


def _jacobian(residuals: StackedResiduals, x: Array, rows: Array, r: Array) -> Array:
    """Return the forward differences of the residuals `r`, shaped (problems, unknowns, points)."""
    steps = 1e-7 * np.maximum(np.abs(x), 0.1)
    result = np.empty((*x.shape, r.shape[1]))
    for k, along in enumerate(np.eye(x.shape[1])):
        result[:, k] = (residuals(x + steps * along, rows) - r) / steps[:, k, None]
    result[~np.isfinite(result)] = 0.0
    return result
