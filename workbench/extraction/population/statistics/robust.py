"""Estimates of centre and spread that a minority of wild values cannot move. Arrays in, numbers out."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from workbench.data.dataset import Array, Mask

_MAD_TO_SIGMA = 1 / NormalDist().inv_cdf(0.75)
_ROUNDING = 1e-9  # a relative spread below this is the arithmetic's
_CORE = 0.75  # the share of the points that the first covariance rests on
_KEPT = 0.99  # the share of a normal cloud that the later ones rest on
# Parameters that are functions of one another lie on a thin, slightly bent sheet. No direction counts as
# narrower than this share of a sigma, or the bend would make outliers of the sheet's ends.
_THINNEST = 0.1


def robust_sigma(values: Array) -> float:
    """The median absolute deviation, scaled to a normal distribution's sigma.

    Where most values are equal, as on an instrument's last digit, the mean absolute deviation stands in.
    """
    centre = float(np.median(values))
    deviations, floor = abs(values - centre), _ROUNDING * abs(centre)
    sigmas = (_MAD_TO_SIGMA * np.median(deviations), math.sqrt(math.pi / 2) * deviations.mean())
    return next((float(sigma) for sigma in sigmas if sigma > floor), 0.0)


def scores(values: Array) -> Array:
    """Each value's distance from the median in robust sigmas, with its sign."""
    sigma = robust_sigma(values) if values.size else 0.0
    return (values - np.median(values)) / sigma if sigma else np.zeros(values.shape)


def joint_scores(points: Array) -> Array:
    """How far each row lies from the correlated cloud, as the sigmas that are equally rare in one dimension.

    The cloud is the reweighted minimum covariance determinant estimate, by the concentration steps of Rousseeuw and
    Van Driessen. Distances are judged by the beta and F distributions, as in Cerioli, "Multivariate outlier
    detection with high-breakdown estimators".
    """
    from scipy import special

    z = np.column_stack([scores(column) for column in points.T])
    count, size = z.shape
    core = math.ceil(_CORE * count)
    starts = (np.linalg.norm(z, axis=1), _distances(np.tanh(z), np.ones(count, dtype=bool), 1)[0])
    inside = min((_concentrated(z, start, core) for start in starts), key=lambda mask: _distances(z, mask, 1)[1])
    share = core / count
    for _ in range(20):
        # A normal cloud that is cut to its inner share has too small a covariance by this factor.
        widen = share / special.chdtr(size + 2, special.chdtri(size, 1 - share))
        squares, m = _distances(z, inside, widen)[0], int(inside.sum())
        within = special.betainc((m - size - 1) / 2, size / 2, np.clip(1 - squares * m / (m - 1) ** 2, 0, 1))
        beyond = special.fdtrc(size, m - size, squares * m * (m - size) / ((m * m - 1) * size))
        rarity = np.where(inside, within, beyond)
        kept = rarity > 1 - _KEPT
        if kept.sum() < core or ((kept == inside).all() and share == _KEPT):
            break
        inside, share = kept, _KEPT
    return np.asarray(-special.ndtri(np.maximum(rarity, 1e-300) / 2))


def _concentrated(z: Array, squares: Array, core: int) -> Mask:
    inside = np.zeros(len(z), dtype=bool)
    for _ in range(50):
        nearest = np.zeros(len(z), dtype=bool)
        nearest[np.argsort(squares, kind="stable")[:core]] = True
        if (nearest == inside).all():
            break
        inside, squares = nearest, _distances(z, nearest, 1)[0]
    return inside


def _distances(z: Array, inside: Mask, widen: float) -> tuple[Array, float]:
    """Squared Mahalanobis distances from the cloud of the points `inside`, and its log determinant."""
    variances, axes = np.linalg.eigh(widen * np.atleast_2d(np.cov(z[inside].T)))
    variances = np.maximum(variances, _THINNEST**2)
    return (((z - z[inside].mean(axis=0)) @ axes) ** 2 / variances).sum(axis=1), float(np.log(variances).sum())
