"""Direct estimates with errors: the straight line through points, and one value from several curves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.extraction.core.errors import correlation_length


@dataclass(frozen=True)
class Line:
    """A fitted straight line. Two points leave its errors infinite.

    `r` is the correlation coefficient of the points, and `covariance` is that of slope and intercept.
    """

    slope: float
    intercept: float
    slope_stderr: float
    intercept_stderr: float
    covariance: float
    r: float

    def __call__(self, x: ArrayLike) -> Array:
        return self.intercept + self.slope * np.asarray(x)


def regress(x: ArrayLike, y: ArrayLike, weights: ArrayLike = 1.0) -> Line:
    """Fit a line to the finite points. `weights` are proportional to 1 / standard deviation of y."""
    xs, ys, w = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float), np.square(weights))
    keep = np.isfinite(xs) & np.isfinite(ys) & np.isfinite(w) & (w > 0)
    xs, ys, w = xs[keep], ys[keep], w[keep]
    if len(xs) < 2 or xs.min() == xs.max():
        raise UserError("A straight line needs points at two different values or more.")
    total = float(w.sum())
    x_mean, y_mean = float(w @ xs) / total, float(w @ ys) / total
    dx, dy = xs - x_mean, ys - y_mean
    sxx, sxy, syy = float(w @ dx**2), float(w @ (dx * dy)), float(w @ dy**2)
    slope = sxy / sxx
    misfit = (dy - slope * dx) * np.sqrt(w)
    freedom = max(len(xs) / correlation_length(misfit) - 2, 1.0)
    variance = float(misfit @ misfit) / freedom if len(xs) > 2 else math.inf
    return Line(
        slope,
        y_mean - slope * x_mean,
        math.sqrt(variance / sxx),
        math.sqrt(variance * (1 / total + x_mean**2 / sxx)),
        -x_mean * variance / sxx,
        sxy / math.sqrt(sxx) / math.sqrt(syy) if syy else 0.0,
    )


@dataclass(frozen=True, eq=False)
class Consensus:
    """One value from several curves that should each give the same.

    `noise` is the error that the curves' own errors give, and `spread` is what their disagreement adds.
    `dissenting` marks the curves that were left out, because most others agree with each other and not with them.
    """

    value: float
    noise: float
    spread: float
    dissenting: Mask


def consensus(values: ArrayLike, errors: ArrayLike, slack: float = 0.1) -> Consensus:
    """Average so that no curve outvotes the others by its small error. Curves may differ by the fraction `slack`."""
    y, e = np.asarray(values, float), np.asarray(errors, float)
    centre = float(np.median(y))
    usual = 1.48 * float(np.median(np.abs(y - centre)))
    dissenting = (np.abs(y - centre) > np.maximum(4 * np.hypot(usual, e), slack * abs(centre))) & (len(y) > 2)
    y, e = y[~dissenting], np.maximum(e[~dissenting], 1e-9 * abs(centre) + 1e-100)
    between = float(np.var(y))
    for _ in range(20):  # the variance between curves that their own errors leave unexplained
        weights = 1 / (e**2 + between)
        mean = float(weights @ y / weights.sum())
        excess = (y - mean) ** 2 * len(y) / max(len(y) - 1, 1) - e**2
        between = max(float(weights**2 @ excess / (weights**2).sum()), 0.0)
    noise = math.sqrt(float(weights**2 @ e**2)) / float(weights.sum())
    return Consensus(mean, noise, math.sqrt(between), dissenting)
