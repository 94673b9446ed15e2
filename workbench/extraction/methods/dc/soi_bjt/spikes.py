"""Finds gross outliers that the shared diagnosis cannot judge: on a short curve, at its end, or beside another.

Over its ideal exponential, each current of this transistor changes slowly and in one direction along a curve, outside
saturation. One such reading would pass for a channel, for ionisation or for heat in the searches that follow.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workbench.data.dataset import Array, Mask
from workbench.extraction.methods.dc.soi_bjt.high_bias import UNSATURATED
from workbench.extraction.methods.dc.soi_bjt.points import Points

_FEWEST = 6
_SIGMAS = 8.0
_GROSS = 0.05  # the least departure, as a fraction
_STEPS = 3.0  # and as a multiple of the change from one reading to the next


def without_spikes(points: Points) -> Points:
    p, spikes = points, np.zeros(len(points.vbs), dtype=bool)
    bent = bent_by_the_drain(p)
    for current in (p.drain, p.body):
        sigma = current.sigma
        usable = p.good & ~bent & current.clear & (p.vbs > 0.15) & ((p.vds > 0.12) | (p.vbd < 0.1) & ~p.output)
        for c in p.curves:
            if len(at := c.start + np.flatnonzero(usable[c])) >= _FEWEST:
                y, x = np.log(current.value[at]) - p.vbs[at] / p.vt[at], (p.vds if p.output[c.start] else p.vbs)[at]
                spikes[at] |= _spikes(x, y, sigma[at] / current.value[at])
    return replace(p, good=p.good & ~spikes, spikes=spikes)


def bent_by_the_drain(p: Points) -> Mask:
    """The points of IC/VCE curves at which the drain junction's own current shows in Id.

    Where the gain is low, this bend is sharp enough to pass for an outlier.
    """
    injected = np.nan_to_num(np.abs(p.body.value)) * np.exp(-np.maximum(p.vds, 0) / p.vt)
    return p.output & (p.vds < UNSATURATED) & (injected > 0.2 * _GROSS * p.drain.value)


def _spikes(x: Array, y: Array, noise: Array) -> Mask:
    """Compares each reading with the median of what its six nearest neighbours predict along their median slope."""
    size = min(7, len(x))
    first = np.clip(np.arange(len(x)) - size // 2, 0, len(x) - size)
    xs, ys = sliding_window_view(x, size)[first], sliding_window_view(y, size)[first]
    i, j = np.triu_indices(size, 1)
    slope = _median((ys[:, j] - ys[:, i]) / np.maximum(xs[:, j] - xs[:, i], 1e-6))
    predicted = ys + slope[:, None] * (x[:, None] - xs)
    centre = _median(predicted)
    bend, step = _median(np.abs(predicted - centre[:, None])), np.abs(slope) * np.ptp(xs, axis=1) / (size - 1)
    off = np.abs(y - centre)
    # The end of a curve may be the start of a breakdown, in which the neighbour has moved too.
    alone = np.ones(len(x), dtype=bool)
    alone[[0, -1]] = np.abs(np.diff(y)[[0, -1]]) > 2 * _STEPS * np.abs(np.diff(y)[[1, -2]])
    limit = np.maximum(np.maximum(_GROSS, _SIGMAS * np.maximum(noise, bend)), np.minimum(_STEPS * step, 0.2 + step))
    peak = np.r_[True, np.diff(y)[1:] * np.diff(y)[:-1] < 0, True] | (off > 0.2)
    return (off > limit) & alone & peak


def _median(rows: Array) -> Array:
    return np.sort(rows, axis=1)[:, rows.shape[1] // 2]
