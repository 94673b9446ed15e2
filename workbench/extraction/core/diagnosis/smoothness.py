"""How smooth a curve is, and which single readings leave a curve that is smooth without them.

Smoothness is measured by how far each reading lies from the cubic through its four nearest neighbours.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from workbench.data.dataset import Array, Mask

LEAST_POINTS = 9  # of a curve: a shorter one cannot show what is smooth
_NOISE_POINTS = 31
_NOISE_SIGMAS = 7.0
_FLOOR_SIGMAS = 12.0
_ROUGHNESS = 8.0  # how much smoother the curve must be without the reading; removing a knee's point gains about 3
_END_ROUGHNESS = 15.0  # the last reading may also be the first of a breakdown
_REACH = 4
_MOST_TRIED = 40


def one_way_curves(x: Array, curve: Array, good: Array) -> list[Array]:
    """Return the indices of the good points of each stretch along which x only rises or only falls."""
    index = np.flatnonzero(good & np.isfinite(x))
    way = np.where(np.diff(curve[index]) == 0, np.sign(np.diff(x[index])), 0)
    breaks = (way == 0) | (way * np.r_[0, way[:-1]] < 0)
    return [part for part in np.split(index, np.flatnonzero(breaks) + 1) if len(part)]


def even_axis(x: Array) -> Array:
    """Return x, or its logarithm if the sweep is logarithmic."""
    if len(x) < 3 or not (x * x[0] > 0).all():
        return x
    log = np.log(np.abs(x))
    unevenness = [np.std(np.diff(axis)) / abs(np.mean(np.diff(axis))) for axis in (log, x)]
    return log if unevenness[0] < 0.5 * unevenness[1] else x


def _cubic_weights(at: Array, x: Array) -> Array:
    """Return the weights that interpolate to each of `at` from the readings at the four positions in its row of `x`."""
    apart = x[:, :, None] - x[:, None, :]
    ratio = (at[:, None, None] - x[:, None, :]) / np.where(apart == 0, 1.0, apart)
    return np.where(apart == 0, 1.0, ratio).prod(axis=2)


def departures(x: Array, y: Array) -> Array:
    """Return each reading's distance from the cubic through its neighbours, scaled so that noise keeps its size."""
    around, weights, gain = _stencil(np.asarray(x, dtype=float).tobytes())
    with np.errstate(invalid="ignore"):
        return (y - (weights * y[around]).sum(axis=1)) / gain


@lru_cache(maxsize=64)
def _stencil(positions: bytes) -> tuple[Array, Array, Array]:
    """Return each reading's neighbours, their weights, and the gain for noise. The curves of a family share these."""
    x = np.frombuffer(positions)
    k = np.arange(len(x))
    around = np.minimum(np.maximum(k - 2, 0), len(x) - 5)[:, None] + np.arange(4)
    around += around >= k[:, None]
    weights = _cubic_weights(x, x[around])
    return around, weights, np.sqrt(1 + (weights**2).sum(axis=1))


def local_noise(departure: Array) -> Array:
    """Return the noise near each reading, from the median size of the departures around it."""
    size = np.abs(departure)
    width = min(_NOISE_POINTS, len(size))
    first = np.minimum(np.maximum(np.arange(len(size)) - width // 2, 0), len(size) - width)
    return np.sort(size[first[:, None] + np.arange(width)], axis=1)[:, width // 2] / 0.6745


def _last_digit(y: Array) -> float:
    """Return the step of the instrument's last digit, if repeated readings show it, and else 0."""
    values = np.unique(y)
    return float(np.abs(np.diff(values)).min()) if 2 < len(values) < len(y) else 0.0


def outliers(x: Array, y: Array, least: float = 0.01) -> Mask:
    """Mark the outliers of one curve, along which x only rises or only falls. y may be complex.

    A reading must be off by the fraction `least`. To search the residuals of a fit, pass 1 + residuals.
    """
    wild = np.zeros(len(x), dtype=bool)
    if len(x) < LEAST_POINTS or not np.ptp(np.abs(y)):
        return wild
    digit, tried = _last_digit(y), np.zeros(len(x), dtype=bool)
    for _ in range(_MOST_TRIED):
        kept = np.flatnonzero(~wild)
        if len(kept) < LEAST_POINTS:
            break
        curve = _Curve(x[kept], y[kept], least, digit)
        found: tuple[int, ...] = ()
        for k in (suspects := curve.suspects()):
            if not tried[kept[k]]:
                tried[kept[k]] = True
                if found := curve.culprits(k, suspects):
                    break
        if not found:
            break
        wild[kept[list(found)]] = True
        tried[kept[max(k - 2 * _REACH, 0) : k + 2 * _REACH]] = False
    return wild


def _zigzags(y: Array) -> Mask:
    """Mark the ends, and where the curve bends one way and at once the other, as at an outlier but not at a knee."""
    bend = np.diff(y, 2)
    against = (bend[1:] * bend[:-1].conj()).real < -0.2 * np.maximum(np.abs(bend[1:]), np.abs(bend[:-1])) ** 2
    return np.r_[True, np.r_[against, False] | np.r_[False, against] | ~np.isfinite(bend), True]


class _Curve:
    """A curve on two scales, linear and logarithmic. A reading is judged on the one that is smoother around it."""

    def __init__(self, x: Array, y: Array, least: float, digit: float) -> None:
        self.x, self.y, self.least = x, y, least
        self.cleared: set[frozenset[int]] = set()
        with np.errstate(divide="ignore"):
            self.scales = [y] if np.iscomplexobj(y) else [y, np.log(np.abs(y))]
        self.departures = [departures(x, scale) for scale in self.scales]
        self.noise = [local_noise(each) for each in self.departures]
        # The noise of the smallest readings is far from Gaussian, and on a logarithmic scale it is far from even.
        size = np.abs(y)
        floor = np.sqrt(np.mean(np.abs(self.departures[0][np.argsort(size)[:5]]) ** 2))
        lowest = np.partition(size, 4)[4]
        self.floor = max(_FLOOR_SIGMAS * min(floor, lowest) * (lowest < 1e-3 * size.max()), 3 * digit)

    def suspects(self) -> list[int]:
        """Return the readings that depart most on every scale, the worst first."""
        sizes = [np.abs(each) for each in self.departures]
        with np.errstate(all="ignore"):
            relative = np.fmin.reduce([sizes[0] / np.abs(self.y), *sizes[1:]])
            clear = [
                (size > 0.6 * _NOISE_SIGMAS * noise) & _zigzags(scale)
                for size, noise, scale in zip(sizes, self.noise, self.scales, strict=True)
            ]
        suspect = np.any(clear, axis=0) & (relative > 0.1 * self.least) & (sizes[0] > 0.5 * self.floor)
        at = np.flatnonzero(suspect)
        return at[np.argsort(-relative[at], kind="stable")][:_MOST_TRIED].tolist()

    def culprits(self, k: int, suspects: list[int]) -> tuple[int, ...]:
        """Return the one or two outliers that explain the departure at reading k, if there are any."""
        partners = [j for j in suspects if 0 < abs(j - k) <= _REACH + 1]
        for group in itertools.chain([(k,)], ((j,) for j in partners), ((k, j) for j in partners)):
            if frozenset(group) not in self.cleared and self._are_outliers(group):
                return group
            self.cleared.add(frozenset(group))
        return ()

    def _are_outliers(self, group: tuple[int, ...]) -> bool:
        low, high, last = min(group), max(group), len(self.x) - 1
        span = range(max(min(low - _REACH - 1, last - 8), 0), min(max(high + _REACH + 1, 8), last) + 1)
        rest = np.array([j for j in span if j not in group])
        if len(rest) < 7:
            return False
        one_sign = np.isrealobj(self.y) and bool((self.y[rest] * self.y[rest[0]] > 0).all())
        with np.errstate(all="ignore"):
            rough = [np.abs(departures(self.x[rest], scale[rest])) for scale in self.scales[: 1 + one_sign]]
        return all(self._is_outlier(k, rest, rough, len(group)) for k in group)

    def _is_outlier(self, k: int, rest: Array, rough: list[Array], company: int) -> bool:
        order = np.argsort(np.abs(rest - k), kind="stable")
        around, end = rest[order[:4]], not rest[0] < k < rest[-1]
        weights = _cubic_weights(self.x[[k]], self.x[around][None])[0]
        gain = float(np.sqrt(1 + weights @ weights))
        expected = [weights @ scale[around] for scale in self.scales[: len(rough)]]
        roughness = [float(np.sqrt(np.mean(each[order[:6]] ** 2))) for each in rough]
        logarithmic = len(rough) > 1 and bool(roughness[1] * np.exp(expected[1]) < roughness[0])
        value = np.sign(self.y[around[0]]) * np.exp(expected[1]) if logarithmic else expected[0]
        off = abs(self.y[k] - value)
        if off < max(self.least * abs(value), gain * self.floor):
            return False
        if end and abs(self.x[k]) < 0.5 * abs(self.x[around[0]]):
            return False  # at zero bias a current falls to zero, however far that is from the trend
        noise = self.noise[logarithmic][k]
        if logarithmic:
            off = abs(self.scales[1][k] - expected[1]) if self.y[k] * value > 0 else np.inf
        elif len(rough) > 1:
            noise = max(noise, self.noise[1][k] * abs(value))  # noise may grow with the reading
        needed = (_ROUGHNESS if rest[1] < k < rest[-2] else _END_ROUGHNESS) * company * roughness[logarithmic]
        return bool(off / gain > max(needed, _NOISE_SIGMAS * noise))
