"""How far each reading lies from the cubic through its four nearest neighbours on its curve."""

from __future__ import annotations

import numpy as np

from workbench.data.dataset import Array

LEAST_POINTS = 9  # of a curve: a shorter one cannot show what is smooth
_NOISE_POINTS = 31


def one_way_curves(x: Array, curve: Array, good: Array) -> list[Array]:
    """The indices of the good points of each stretch along which x only rises or only falls."""
    index = np.flatnonzero(good & np.isfinite(x))
    way = np.where(np.diff(curve[index]) == 0, np.sign(np.diff(x[index])), 0)
    breaks = (way == 0) | (way * np.r_[0, way[:-1]] < 0)
    return [part for part in np.split(index, np.flatnonzero(breaks) + 1) if len(part)]


def even_axis(x: Array) -> Array:
    """x, or its logarithm if the sweep is logarithmic."""
    if len(x) < 3 or not (x * x[0] > 0).all():
        return x
    log = np.log(np.abs(x))
    unevenness = [np.std(np.diff(axis)) / abs(np.mean(np.diff(axis))) for axis in (log, x)]
    return log if unevenness[0] < 0.5 * unevenness[1] else x


def cubic_weights(at: Array, x: Array) -> Array:
    """The weights that give the value at each of `at` from the readings at the four positions in its row of `x`."""
    apart = x[:, :, None] - x[:, None, :]
    ratio = (at[:, None, None] - x[:, None, :]) / np.where(apart == 0, 1.0, apart)
    return np.where(apart == 0, 1.0, ratio).prod(axis=2)


def departures(x: Array, y: Array) -> Array:
    """Each reading's distance from that cubic, scaled so that white noise gives its own standard deviation."""
    k = np.arange(len(x))
    first = np.minimum(np.maximum(k - 2, 0), len(x) - 5)
    around = first[:, None] + np.arange(4)
    around += around >= k[:, None]
    weights = cubic_weights(x, x[around])
    with np.errstate(invalid="ignore"):
        return (y - (weights * y[around]).sum(axis=1)) / np.sqrt(1 + (weights**2).sum(axis=1))


def local_noise(departure: Array) -> Array:
    """The noise near each reading, from the median size of the departures around it."""
    size = np.abs(departure)
    width = min(_NOISE_POINTS, len(size))
    first = np.minimum(np.maximum(np.arange(len(size)) - width // 2, 0), len(size) - width)
    return np.sort(size[first[:, None] + np.arange(width)], axis=1)[:, width // 2] / 0.6745


def resolution(y: Array) -> float:
    """The step of the instrument's last digit, if repeated readings show it, and else 0."""
    values = np.unique(y)
    return float(np.abs(np.diff(values)).min()) if 2 < len(values) < len(y) else 0.0
