"""Principal components of many cards' parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.method import ParameterSpec

_WILD = 4.0  # robust sigmas at which a value is cut off, so that a parameter that runs away steers no component
_KEPT = 0.9999


@dataclass(frozen=True, eq=False)
class Components:
    """Of the correlation matrix of the parameters `names`, those marked `log` by their logarithms.

    Row k of `loadings` is what one sigma of component k moves each parameter by, in that parameter's sigmas.
    `shares` are the components' fractions of the variance, and `scores` each device's place along them, in sigmas.
    """

    names: tuple[str, ...]
    log: Mask
    mean: Array
    sigma: Array
    loadings: Array
    shares: Array
    scores: Array
    bounds: Array

    def values(self, shifts: Array) -> dict[str, float]:
        """The parameters when each is moved from the mean by so many of its sigmas, within the model's bounds."""
        moved = self.mean + shifts * self.sigma
        moved[self.log] = np.exp(np.clip(moved[self.log], -700, 700))
        return dict(zip(self.names, np.clip(moved, *self.bounds).tolist(), strict=True))

    def at(self, scores: Array) -> dict[str, float]:
        return self.values(scores @ self.loadings)


def scaled(table: Array, specs: Sequence[ParameterSpec]) -> tuple[Array, Mask]:
    """Logarithms for the columns that are fitted so and are positive throughout, and which these are."""
    log = np.array([spec.log for spec in specs], dtype=bool) & (table > 0).all(axis=0)
    return np.where(log, np.log(np.where(log, table, 1.0)), table), log


def robust_sigmas(table: Array) -> Array:
    """Each value's distance from its column's median, in sigmas as the median deviation gives them.

    It is zero throughout a column in which most values are equal.
    """
    centre = np.median(table, axis=0)
    spread = 1.4826 * np.median(np.abs(table - centre), axis=0)
    return np.asarray((table - centre) / np.where(spread > 1e-9 * np.abs(centre), spread, np.inf))


def principal_components(table: Array, specs: Sequence[ParameterSpec]) -> Components:
    """`table` has a row for each device and a column for each of `specs`. No column may be constant."""
    values, log = scaled(table, specs)
    centre, reach = np.median(values, axis=0), np.maximum(np.abs(robust_sigmas(values)) / _WILD, 1.0)
    values = centre + (values - centre) / reach
    mean, sigma = values.mean(axis=0), values.std(axis=0, ddof=1)
    left, singular, right = np.linalg.svd((values - mean) / sigma, full_matrices=False)
    shares = singular**2 / np.sum(singular**2)
    count = int(np.searchsorted(np.cumsum(shares), _KEPT)) + 1
    signs = np.sign(right[np.arange(len(right)), np.abs(right).argmax(axis=1)])  # the decomposition leaves them open
    root = np.sqrt(len(values) - 1)
    loadings, scores = (right.T * signs * singular).T / root, left * signs * root
    names, bounds = tuple(spec.name for spec in specs), np.array([spec.bounds for spec in specs]).T
    return Components(names, log, mean, sigma, loadings[:count], shares[:count], scores[:, :count], bounds)
