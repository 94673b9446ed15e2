"""Standard errors of a least-squares solution, also where it is degenerate or the misfit is systematic."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.dataset import Array

_NO_EFFECT = 1e-9  # rms change of the residuals per unit step, below which a derivative is rounding
_SINGULAR = 1e-6  # singular value of the normalised Jacobian
_TAKES_PART = 1e-3  # share of a parameter in a direction that the data do not see
_WEAK = 0.02


@dataclass(frozen=True, eq=False)
class Errors:
    """The standard errors of a solution, in the units of the problem's vector.

    - `sigma` is infinite for a parameter that can change without changing the residuals.
    - `linked` marks the pairs that trade off. The rows of `blind` span the directions that the data do not see at all.
    - `variance` is the rise in the sum of squares that one standard error causes.
    - `newton_step` leads to the minimum that the solution would have without its bounds.
    - `scatter` is the share of each error that would remain if the model followed the data but for their noise.
    """

    sigma: Array
    correlation: Array
    linked: Array
    blind: Array
    variance: float
    newton_step: Array
    scatter: float


def rms_of(values: ArrayLike) -> float:
    return math.sqrt(np.mean(np.square(values)))


def correlation_length(residuals: Array) -> float:
    """Return how many neighbouring residuals count as one independent point: 1 for noise, more for a misfit."""
    n, total = len(residuals), float(residuals @ residuals)
    if n < 4 or total == 0 or residuals[1:] @ residuals[:-1] < min(2 / math.sqrt(n), 0.5) * total:
        return 1.0
    rho = np.fft.irfft(np.abs(np.fft.rfft(residuals, 2 * n)) ** 2)[1:n] / total
    return 1 + 2 * float(rho[: np.argmax(np.append(rho, 0.0) <= 0)].sum())


def white_variance(residuals: Array) -> float:
    """Return the variance of the residuals that is left when their smooth part is taken away."""
    whole = float(np.mean(residuals**2))
    if correlation_length(residuals) == 1:
        return whole
    # Capping the largest differences keeps the jumps from one curve to the next from passing for noise.
    rough = np.diff(residuals, 2) ** 2 / 6
    return min(whole, float(np.mean(np.minimum(rough, np.quantile(rough, 0.9)))) / 0.82)


def residual_variance(residuals: Array, rank: int, resolution: float) -> tuple[float, float]:
    """Return the rise in the sum of squares that one standard error causes, and the factor that a misfit adds."""
    n = len(residuals)
    inflation = max(n - rank, 1) / max(n / correlation_length(residuals) - rank, 1.0)
    return max(float(residuals @ residuals) / max(n - rank, 1) * inflation, resolution**2), inflation


def estimate_errors(jacobian: Array, residuals: Array, resolution: float, priors: int = 0) -> Errors:
    """Return the standard errors. The noise is taken from the residuals, but never as less than `resolution`.

    The last `priors` rows are no readings: they hold what is known beforehand, weighted to the same variance.
    """
    n, count = jacobian.shape
    readings = residuals[: n - priors]
    norms = np.linalg.norm(jacobian, axis=0)
    dead = norms <= _NO_EFFECT * math.sqrt(n) * min(1.0, norms.max())
    norms = np.where(dead, 1.0, norms)
    scaled = np.vstack([np.where(dead, 0.0, jacobian / norms), np.zeros((max(count - n, 0), count))])
    u, singular, vt = np.linalg.svd(scaled, full_matrices=False)
    seen = singular > _SINGULAR
    u, rank = u[:n, seen], int(seen.sum())
    inverse = (vt[seen].T / singular[seen]) @ u.T

    variance, inflation = residual_variance(readings, rank - priors, resolution)
    # The sandwich estimate holds where the weights are wrong; the classical one is steadier where they are right.
    leverage = np.minimum((u**2).sum(axis=1), 0.9)
    squares = residuals**2 / (1 - leverage) * inflation
    squares[n - priors :] = variance
    sandwich = inverse**2 @ squares
    sigma = np.sqrt(np.maximum((inverse**2).sum(axis=1) * variance, sandwich)) / norms
    blind = vt[~seen]
    sigma[(np.linalg.norm(blind, axis=0) > _TAKES_PART) | (n <= rank)] = np.inf

    shape = inverse @ inverse.T + blind.T @ blind / _SINGULAR**2 * 1e3
    spread = np.sqrt(np.diag(shape))
    correlation = np.clip(shape / np.outer(spread, spread), -1, 1)
    weak = vt[singular < _WEAK]
    linked = (np.abs(correlation) > 0.9) | (np.abs(weak.T @ weak) > 0.05) | (np.abs(blind.T @ blind) > _TAKES_PART)
    scatter = math.sqrt(max(white_variance(readings), resolution**2) / variance) if inflation > 1 else 1.0
    return Errors(sigma, correlation, linked, blind, variance, -(inverse @ residuals) / norms, min(scatter, 1.0))
