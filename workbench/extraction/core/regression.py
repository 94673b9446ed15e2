"""The straight line through points, with errors: the heart of most direct estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction.core.errors import correlation_length


@dataclass(frozen=True)
class Line:
    """`r` is the correlation coefficient of the points, and `covariance` that of slope and intercept.

    Two points leave the errors infinite.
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
    """The least-squares line through the finite points. `weights` are proportional to 1 / standard deviation of y."""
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
