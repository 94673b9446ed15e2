"""Finds a channel that opens only at the top of a sweep, where the forward-biased body lowers the threshold.

It does not flatten the curve, so only the bipolar model can reveal it: as a surplus of Id that the lower points lack.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.fitting.errors import correlation_length
from workbench.extraction.soi_bjt.selection import Selection, misfit

Solver = Callable[[Selection], Mapping[str, float]]

_STEP = 0.04  # volts taken off the top at a time
_STEPS = 7
_NEGLIGIBLE = 0.3  # misfit in units of the noise, which is never taken as less than 0.1 %
_NEAR_NOISE = 2.0
_FEWEST = 12


def without_excess(selection: Selection, solver: Solver) -> Selection:
    """The selection less the top of Id, if the rest then fits to its noise and the top lies above the model."""
    p = selection.points
    whole = solver(selection)
    before, systematic = _judge(selection, whole)
    errors = misfit(p.model(whole).drain, p.drain) / p.drain.relative
    if not systematic:
        return selection
    chosen, best = selection, min(_NEAR_NOISE, 0.9 * before)
    trial = selection
    for _ in range(_STEPS):
        if (shorter := _shortened(trial)) is None:
            break
        trial = shorter
        values = solver(trial)
        score, systematic = _judge(trial, values)
        surplus = -misfit(p.model(values).drain, p.drain)[trial.excess & p.active]
        gained = np.sum(errors[selection.active] ** 2) - score**2 * np.count_nonzero(trial.active)
        real = gained > _by_chance(errors[trial.excess & p.active])
        if real and score < best and surplus.mean() > 0.5 * np.abs(surplus).mean():
            chosen, best = trial, 0.9 * score
        if not systematic:
            break
    if chosen is selection:
        return selection
    # A remainder that hides in the noise still biases the Early voltage, so go one step further if its data survive.
    safer = _shortened(chosen)
    return safer if safer and safer.has_output_slope == chosen.has_output_slope else chosen


def _shortened(selection: Selection) -> Selection | None:
    """With one more step of Id taken off the top; None if too few points would be left."""
    vbs = selection.points.vbs
    above = selection.drain & (vbs > vbs[selection.active].max() - _STEP + 1e-6)
    shorter = replace(selection, drain=selection.drain & ~above, excess=selection.excess | above)
    return shorter if np.count_nonzero(shorter.active) >= _FEWEST else None


def _by_chance(dropped: Array) -> float:
    """The most that the sum of squares falls by if these misfits are mere noise, judged by their roughness."""
    n = len(dropped)
    variance = float(np.mean(np.diff(dropped) ** 2)) / 2 if n > 1 else 1.0
    return min(variance, 1.0) * (n + 4 * np.sqrt(2 * n))


def _judge(selection: Selection, values: Mapping[str, float]) -> tuple[float, bool]:
    """The rms misfit of Id in units of its noise, and whether it is more than noise."""
    p = selection.points
    errors = (misfit(p.model(values).drain, p.drain) / p.drain.relative)[selection.active]
    score = float(np.sqrt(np.mean(errors**2)))
    return score, score > _NEGLIGIBLE and correlation_length(errors) > 1
