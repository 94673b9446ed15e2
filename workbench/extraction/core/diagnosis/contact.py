"""Probes that do not touch, or that lose their contact during a sweep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.diagnosis.smoothness import LEAST_POINTS

_MOST_NOISE = 1e-8  # A: the noise of a poor bench with its probes up
_DROP = 1e-3


def only_noise(y: Array, curves: Sequence[Array]) -> bool:
    """Whether a current is tiny, and varies along its curves no more than it does from one reading to the next."""
    long = [y[c] for c in curves if len(c) >= LEAST_POINTS]
    if not long or np.quantile(np.abs(np.concatenate(long)), 0.98) > _MOST_NOISE:
        return False
    noise = np.median(np.abs(np.concatenate([np.diff(part) for part in long]))) / 0.6745 / np.sqrt(2)
    return bool(np.std(np.concatenate(long)) <= 2 * noise)


def dropouts(x: Array, y: Array, curves: Sequence[Array]) -> Mask:
    """The stretches in which a large current suddenly falls to almost nothing, against its trend."""
    lost = np.zeros(len(y), dtype=bool)
    for c in curves:
        size = np.abs(y[c])
        for way in (np.arange(len(c)), np.arange(len(c))[::-1]):
            s, bias = size[way], np.abs(x[c][way])
            falls = (s[3:] < _DROP * s[2:-1]) & (s[2:-1] > 100 * _MOST_NOISE) & (s[2:-1] >= 0.99 * s[1:-2])
            falls &= (s[1:-2] > _DROP * s[2:-1] * 100) & (s[1:-2] >= 0.99 * s[:-3]) & (bias[3:] > 0.5 * bias[2:-1])
            for k in np.flatnonzero(falls) + 3:
                count = int(np.argmax(np.r_[s[k:] > 10 * _DROP * s[k - 1], True]))
                lost[c[way[k : k + count]]] |= count > 1
    return lost
