"""Small jumps in a curve where the instrument changes its range, and the two ranges do not agree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.diagnosis.smoothness import local_noise

_SIDE = 6  # readings on each side of a jump
_SIGMAS = 10.0
_WORTH_JOINING = 0.01  # below this, the readings stay as they are, and the errors alone allow for the step
_SMALLEST, _LARGEST = 0.005, 0.2  # a larger jump is the device's own: a kink, or latching


class RangeStep(NamedTuple):
    """The readings smaller than `level` must be multiplied by `gain` to meet the larger ones.

    The step is `pure` if most of the curves that cross its level show it, and joining the parts leaves only noise.
    """

    level: float
    gain: float
    pure: bool


def range_step(x: Array, y: Array, curves: Sequence[Array]) -> RangeStep | None:
    """The clearest jump, if every curve that crosses its level shows it."""
    jumps = [jump for c in curves if len(c) >= 2 * _SIDE for jump in _jumps(x[c], y[c]).T]
    if not jumps:
        return None
    below, above, size, error, smooth = np.array(jumps).T
    clear = np.where((np.abs(size) > _SMALLEST) & (np.abs(size) < _LARGEST), np.abs(size) / error, 0.0)
    best = int(np.argmax(clear))
    if clear[best] < _SIGMAS:
        return None
    levels = np.geomspace(below[best], above[best], 23)[1:-1, None]
    crossing = (below < levels) & (levels < above)
    against = (crossing & (np.abs(size - size[best]) > 4 * np.hypot(error, error[best]) + 0.2 * abs(size[best]))).sum(1)
    if against.min():
        return None
    level = float(np.median(levels[against == 0]))
    weights = ((below < level) & (level < above)) / error**2
    showing = np.count_nonzero((weights > 0) & (clear > _SIGMAS / 2))
    crossed = sum(np.abs(y[c]).min() < level < np.abs(y[c]).max() for c in curves)
    pure = smooth[best] and abs(size[best]) > _WORTH_JOINING and showing > crossed / 2
    return RangeStep(level, float(np.exp(weights @ size / weights.sum())), bool(pure))


def _jumps(x: Array, y: Array) -> Array:
    """A column for each gap between readings whose level the curve crosses there alone.

    Its rows are the sizes on either side, the jump in ln|y|, its error, and whether the joined curve is smooth.
    """
    at = np.arange(len(x) - 2 * _SIDE + 1)[:, None] + np.arange(2 * _SIDE)
    size = np.abs(y[at])
    upper = np.where(size[:, -1:] > size[:, :1], np.arange(2 * _SIDE) >= _SIDE, np.arange(2 * _SIDE) < _SIDE)
    below, above = np.where(upper, 0, size).max(axis=1), np.where(upper, size, np.inf).min(axis=1)
    usable = (y[at] * y[at[:, :1]] > 0).all(axis=1) & (below < above)
    if not usable.any():
        return np.zeros((5, 0))
    at, upper, log = at[usable], upper[usable], np.log(size[usable])
    u = (x[at] - x[at].mean(axis=1, keepdims=True)) / np.ptp(x[at], axis=1, keepdims=True)
    q, r = np.linalg.qr(np.stack([*(u**power for power in range(4)), upper], axis=2))
    along = np.einsum("wpk,wp->wk", q, log)
    scatter = np.linalg.norm(log - np.einsum("wpk,wk->wp", q, along), axis=1) / np.sqrt(2 * _SIDE - 5)
    # Seven degrees of freedom can be quiet by chance, so the neighbouring gaps have a say.
    wider = 0.6745 * local_noise(scatter)
    error = np.maximum(np.maximum(scatter, wider), 1e-5) / np.abs(r[:, -1, -1])
    jump = along[:, -1] / r[:, -1, -1]
    return np.array([below[usable], above[usable], jump, error, scatter < np.maximum(1.5 * wider, 0.01 * np.abs(jump))])
