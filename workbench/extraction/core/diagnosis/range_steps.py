"""Finds small jumps in a curve where the instrument changes its range, and the two ranges do not agree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.diagnosis.smoothness import local_noise

_SIDE = 6  # readings on each side of a jump
_FEWEST = 2  # readings in the upper range
_SIGMAS = 10.0  # of all curves together
_SIGMAS_ALONE = 6.0
_WORTH_JOINING = 0.01  # below this, the readings stay as they are, and the errors alone allow for the step
_SMALLEST, _LARGEST = 0.005, 0.2  # a larger jump is the device's own: a kink, or latching


class RangeStep(NamedTuple):
    """The readings of the `lower` range, which ends near `level`, must be multiplied by `gain` to meet the others.

    The step is `pure` if it is worth closing, and most of the curves that cross its level show it. One curve of a
    family is not enough, since a device or a contact can jump too.
    """

    level: float
    gain: float
    pure: bool
    lower: Mask


class _Gap(NamedTuple):
    """The jump in ln|y| before reading `at` of a curve. Without it, the curve would pass from `below` to `above`."""

    curve: int
    at: int
    rising: bool
    below: float
    above: float
    size: float
    error: float


def range_step(x: Array, y: Array, curves: Sequence[Array]) -> RangeStep | None:
    """Return the clearest jump, if every curve that crosses its level shows it."""
    gaps = [gap for k, c in enumerate(curves) if len(c) >= 2 * _SIDE for gap in _gaps(k, x[c], y[c])]
    clear = [g for g in gaps if _SMALLEST < abs(g.size) < _LARGEST and abs(g.size) > _SIGMAS_ALONE * g.error]
    if not clear:
        return None
    best = max(clear, key=lambda gap: abs(gap.size) / gap.error)
    alike: dict[int, _Gap] = {}
    for gap in gaps:
        if gap.below <= best.above and best.below <= gap.above:
            alike[gap.curve] = min(gap, alike.get(gap.curve, gap), key=lambda each: abs(each.size - best.size))
    size, error = np.array([(gap.size, gap.error) for gap in alike.values()]).T
    if (np.abs(size - best.size) > 4 * np.hypot(error, best.error) + 0.2 * abs(best.size)).any():
        return None
    weights = 1 / error**2
    jump = float(weights @ size / weights.sum())
    if abs(jump) * np.sqrt(weights.sum()) < _SIGMAS:
        return None
    sure = [gap for gap in alike.values() if abs(gap.size) > 4 * gap.error]
    level = float(np.sqrt(max(gap.below for gap in sure) * min(gap.above for gap in sure)))
    lower = np.abs(y) < level * np.exp(-jump / 2)
    # Near the level the two ranges' readings overlap, and only their place on the curve tells them apart.
    for gap in sure:
        c = curves[gap.curve]
        before, sizes = np.arange(len(c)) < gap.at, np.abs(y[c])
        near = (sizes > gap.below * np.exp(-2 * abs(jump))) & (sizes < gap.above * np.exp(2 * abs(jump)))
        lower[c[near]] = (before == gap.rising)[near]
    crossed = sum(np.abs(y[c]).min() < level < np.abs(y[c]).max() for c in curves)
    pure = abs(jump) > _WORTH_JOINING and len(sure) > crossed / 2 and len(sure) >= min(len(curves), 2)
    return RangeStep(level, float(np.exp(jump)), pure, lower)


def _gaps(curve: int, x: Array, y: Array) -> list[_Gap]:
    """Return the jump at each gap along which the curve keeps its sign, and rises or falls."""
    # The last change of range can come just before a sweep's end, so there the gap lies off the middle of its points.
    after = np.arange(_FEWEST, len(x) - _FEWEST + 1)
    at = np.clip(after - _SIDE, 0, len(x) - 2 * _SIDE)[:, None] + np.arange(2 * _SIDE)
    rising = np.abs(y[at[:, -1]]) > np.abs(y[at[:, 0]])
    usable = (y[at] * y[at[:, :1]] > 0).all(axis=1) & (
        np.where(rising, after - at[:, 0], at[:, -1] + 1 - after) >= _SIDE
    )
    if not usable.any():
        return []
    after, at, rising = after[usable], at[usable], rising[usable]
    size, later = np.abs(y[at]), at >= after[:, None]
    upper = np.where(rising[:, None], later, ~later)
    u = (x[at] - x[at].mean(axis=1, keepdims=True)) / np.ptp(x[at], axis=1, keepdims=True)
    z = size / size.max(axis=1, keepdims=True)
    log, powers = np.log(z), [u**power for power in range(4)]
    # Each gap is judged by the shape that suits it: an exponential, a polynomial, or a junction behind a resistance.
    trials = [_jump(powers, log, upper), _jump([power / z for power in powers], z**0, upper)]
    steepness = np.gradient(log, axis=1) / np.gradient(u, axis=1)
    steep = (steepness * steepness[:, :1] > 0).all(axis=1) & (np.abs(np.diff(log)).min(axis=1) > 0.1)
    if steep.any():
        scale = np.where(steep[:, None], steepness, 1.0)
        jump, error = _jump([scale * term for term in (z**0, log, np.sqrt(z), z)], scale * u, upper)
        trials.append((-jump, np.where(steep, error, np.inf)))
    jumps, errors = np.array(trials).transpose(1, 0, 2)
    chosen = errors.argmin(axis=0), np.arange(len(at))
    jump, error = jumps[chosen], errors[chosen]
    first, second = np.abs(y[after - 1]), np.abs(y[after])
    below, above = np.where(rising, first, second) * np.exp(np.clip(jump, -1, 1)), np.where(rising, second, first)
    slack = np.exp(np.minimum(2 * error, 0.1))
    ends = np.minimum(below, above) / slack, np.maximum(below, above) * slack
    # A level curve changes its range nowhere.
    moves = ((first > size[:, 0]) == rising) & ((size[:, -1] > second) == rising)
    rows = zip(*(each[moves].tolist() for each in (after, rising, *ends, jump, error)), strict=True)
    return [_Gap(curve, *row) for row in rows]


def _jump(terms: list[Array], target: Array, upper: Mask) -> tuple[Array, Array]:
    """Return, for each row, the step at `upper` that is needed beside the smooth `terms`, and its error."""
    q, r = np.linalg.qr(np.stack([*terms, upper], axis=2))
    along = np.einsum("wpk,wp->wk", q, target)
    scatter = np.linalg.norm(target - np.einsum("wpk,wk->wp", q, along), axis=1) / np.sqrt(2 * _SIDE - 5)
    # Seven degrees of freedom can be quiet by chance, so the neighbouring gaps have a say.
    wider = np.minimum(0.6745 * local_noise(scatter), 3 * scatter)
    pivot = np.where(np.abs(r[:, -1, -1]) > 1e-9, r[:, -1, -1], 1e-9)
    return along[:, -1] / pivot, np.maximum(np.maximum(scatter, wider), 1e-5) / np.abs(pivot)


def step_in_residuals(read: Array, residuals: Array, slopes: Array, size: Array) -> float:
    """Return the level of `read` below which another gain would remove most of what a fit's parameters cannot.

    The columns of `slopes` are the changes of the residuals with each parameter, and `size` is that with the gain.
    This finds steps that hide on a steep curve. Whether the step is real is for a fit with it to show.
    """
    u, strengths, _ = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-30), full_matrices=False)
    u, order = u[:, strengths > 1e-4], np.argsort(read)
    left, size = (residuals - u @ (u.T @ residuals))[order], size[order]
    unexplained = np.cumsum(size**2) - (np.cumsum(u[order] * size[:, None], axis=0) ** 2).sum(axis=1)
    best = int(np.argmax((np.cumsum(size * left) ** 2 / np.maximum(unexplained, 1e-6))[:-1]))
    return float(read[order[best : best + 2]].mean())
