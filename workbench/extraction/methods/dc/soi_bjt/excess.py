"""Finds a channel that opens only at the top of a sweep, where the forward-biased body lowers the threshold.

It does not flatten the curve, so only the bipolar model can reveal it: as a surplus of Id that the lower points lack.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.extraction.methods.dc.soi_bjt.comparison import Comparison
from workbench.extraction.methods.dc.soi_bjt.refine import Fitter, Solution
from workbench.extraction.methods.dc.soi_bjt.selection import Selection, misfit

_STEP = 0.04  # volts taken off the top at a time
_STEPS = 7
_FEWEST = 12
_SURPLUS = 10.0  # in units of the noise
_REAL_MISFIT = 0.01
_FOOT_PER_MISFIT, _MOST_FOOT = 10.0, 0.12


def without_excess(whole: Solution, fitter: Fitter) -> Solution:
    """The fit without the top of Id, if the rest then fits to its noise and the top lies above the model."""
    selection = whole.comparison.selection
    trials = [trial for steps in range(1, _STEPS + 1) if (trial := _shortened(selection, steps))]
    if whole.follows or not trials or _gate_has_no_effect(selection):
        return whole
    fits: dict[int, Solution] = {}

    def follows(k: int) -> bool:
        if k not in fits:
            near = next((fit for fit in fits.values() if fit.follows), None)
            start = replace(near, comparison=Comparison(trials[k], fitter.leads)) if near else fitter.direct(trials[k])
            fits[k] = fitter.fitted(replace(start, terms=start.terms | whole.terms & {"ISREC"}))
        return fits[k].follows

    if not follows(high := len(trials) - 1):
        return whole
    low = 0
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if follows(middle) else (middle + 1, high)
    p, found = selection.points, fits[high]
    surplus = -misfit(found.comparison.model(found.values).drain, p.drain) / p.drain.relative
    surplus = surplus[trials[high].excess & p.active]
    if not surplus.size or surplus.max() < _SURPLUS or surplus.mean() < 0.5 * np.abs(surplus).mean():
        return whole
    # A remainder that hides in the noise still biases the Early voltage, so go one step further if its data survive.
    safer = min(high + 1, len(trials) - 1)
    survive = trials[safer].has_output_slope == trials[high].has_output_slope
    return fits[safer] if survive and follows(safer) else found


def with_foot(found: Solution, fitter: Fitter) -> Solution:
    """The fit with more of a flat foot of Id, if the model misses the device by more than the channel adds there.

    In a real device the current under a depleted gate joins the bipolar one by degrees, and the card should cover it.
    """
    selection, misses = found.comparison.selection, found.comparison.drain.level
    p, allowed = selection.points, min(_FOOT_PER_MISFIT * misses, _MOST_FOOT)
    left_out = selection.inside & selection.channel.leaking & p.active
    surplus = -misfit(found.comparison.model(found.values).drain, p.drain)
    taken = np.zeros_like(left_out)
    for c in p.curves:
        too_high = left_out[c] & ~(surplus[c] < allowed)
        taken[c] = left_out[c] & (p.vbs[c] > p.vbs[c][too_high].max(initial=0.0))
    if misses < _REAL_MISFIT or not taken.any():
        return found
    channel = replace(selection.channel, leaking=selection.channel.leaking & ~taken)
    wider = replace(selection, channel=channel, drain=selection.drain | taken)
    return fitter.fitted(replace(found, comparison=Comparison(wider, fitter.leads)))


def _gate_has_no_effect(selection: Selection) -> bool:
    """Whether each device has a curve at a higher VGS that agrees with the lowest, and so clears it of suspicion."""
    p, compared = selection.points, selection.active & np.isfinite(selection.channel.ratio)
    return set(p.device[compared]) == set(p.device[selection.active])


def _shortened(selection: Selection, steps: int) -> Selection | None:
    """With the top of Id taken off; None if too few points would be left."""
    vbs = selection.points.vbs
    above = selection.drain & (vbs > vbs[selection.active].max() - steps * _STEP + 1e-6)
    shorter = replace(selection, drain=selection.drain & ~above, excess=above)
    return shorter if np.count_nonzero(shorter.active) >= _FEWEST else None
