"""The two constructions on a transfer curve: the steepest tangent, and the steepest decade."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array
from workbench.extraction.methods.dc.mos_dc.curve import Curve, roughness

_LEAST_CURRENT = 1e-15  # amperes; below it even a simulator's currents are mostly rounding
_WIDEST_AVERAGE = 0.05  # volts; averaging over more would flatten the peak of gm
_LAST_RESORT = 0.15  # volts; in much noise, a flattened peak is the lesser evil


@dataclass(frozen=True, eq=False)
class Tangent:
    """It touches at `vg[peak]`. `cut_off` says that the slope still grows at an end of the sweep."""

    vg: Array
    slopes: Array
    peak: int
    slope_error: float
    intercept: float
    intercept_error: float
    cut_off: bool

    @property
    def slope(self) -> float:
        return float(self.slopes[self.peak])


@dataclass(frozen=True)
class Decade:
    """`swing` in volts per decade, between the points `first` and `last` of a curve."""

    swing: float
    error: float
    first: int
    last: int


def steepest_tangent(vg: Array, y: Array, noise: Array) -> Tangent | None:
    """By central differences. Fine steps are averaged, as far as the noise asks for it."""
    step = float(np.median(np.diff(vg)))
    widest = _LAST_RESORT if step < 0.9 * _WIDEST_AVERAGE else _WIDEST_AVERAGE
    for count in range(1, max(min(int(widest / step + 1e-6), len(vg) // 8), 1) + 1):
        x, mean, sigma = (v[len(v) % count :].reshape(-1, count).mean(axis=1) for v in (vg, y, noise))
        sigma = sigma / math.sqrt(count)
        slopes = np.gradient(mean, x)
        spans = np.r_[x[1] - x[0], x[2:] - x[:-2], x[-1] - x[-2]]
        errors = math.sqrt(2) * sigma / spans
        # Among the many slopes of a fine sweep that noise cannot tell apart, the better measured one wins.
        k = int(np.argmax(slopes - 2 * errors if step < 0.9 * _WIDEST_AVERAGE else slopes))
        if errors[k] < (0.004 if (count + 1) * step < _WIDEST_AVERAGE + 1e-6 else 0.03) * slopes[k]:
            break
    if slopes[k] <= 0:
        return None
    reach = mean[k] / slopes[k]
    intercept = float(x[k] - reach)
    # Noise picks the peak among the points that it cannot tell apart, and picks it too high.
    rivals = (slopes >= max(slopes[k] - 3 * errors[k], slopes[k] / 2)) & (errors <= 4 * errors[k])
    choice = math.sqrt(np.mean((x[rivals] - mean[rivals] / slopes[rivals] - intercept) ** 2))
    # The steeper of the two chords that a central difference averages shows what the step size costs.
    chords = np.diff(mean) / np.diff(x)
    chord = chords[max(k - 1, 0) : k + 1].max() if 0 < k < len(x) - 1 else slopes[k - 1 if k else 1]
    coarseness = 2 * max((chord - slopes[k]) ** 2 - 3 * errors[k] ** 2, 0.0)
    relative = math.sqrt(errors[k] ** 2 + coarseness) / slopes[k]
    inward = {0: 1, len(x) - 1: len(x) - 2}.get(k)
    return Tangent(
        x,
        slopes,
        k,
        math.hypot(relative * slopes[k], np.sqrt(np.mean((slopes[k] - slopes[rivals]) ** 2))),
        intercept,
        math.hypot(relative * reach, sigma[k] / slopes[k], choice),
        inward is not None and bool(slopes[k] - slopes[inward] > 0.005 * slopes[k] + 2 * errors[k]),
    )


def _hidden_floor(curve: Curve) -> float:
    """A sweep that starts just above its noise has no flat foot, but its first points zigzag about the exponential."""
    start = int(np.flatnonzero(curve.i <= 0).max(initial=-1)) + 1
    vg, i = curve.vg[start : start + 8], curve.i[start : start + 8]
    if start > 3 or len(i) < 8:
        return 0.0
    return float(min(2 * (roughness(vg, np.log(i)) * i[2:-2]).max(), i[:2].max()))


def steepest_decade(curve: Curve, ceiling: float) -> Decade | None:
    """Among the stretches over which the current grows tenfold, well above the noise and below `ceiling`."""
    curve = replace(curve, floor=max(curve.floor, _hidden_floor(curve)))
    start = int(np.flatnonzero(curve.i <= max(curve.clear_from, _LEAST_CURRENT)).max(initial=-1)) + 1
    vg, i = curve.vg[start:], curve.i[start:]
    if len(i) < 3:
        return None
    last = np.searchsorted(np.maximum.accumulate(i), 10 * i)
    first = np.flatnonzero((last < len(i)) & (last > np.arange(len(i))))
    first = first[i[last[first]] <= ceiling]
    if not len(first):
        return None
    last = last[first]
    folds = np.log(i[last] / i[first])
    swings = math.log(10) * (vg[last] - vg[first]) / folds
    noise = curve.noise[start:] / i
    errors = swings * np.hypot(noise[first], noise[last]) / folds
    best = int(np.argmin(swings + 2 * errors))
    # Where noise or leakage ends the search, the curve may be steeper below: by about as much as it is flatter above.
    a, b = int(first[best]), int(last[best])
    middle = int(np.searchsorted(np.maximum.accumulate(i), 3 * i[a]))
    weak = int(np.searchsorted(np.maximum.accumulate(i), 2 * ceiling))
    end = min(max(min(b + middle - a, weak), middle + 1), len(i) - 1)
    above = math.log(10) * (vg[end] - vg[middle]) / math.log(i[end] / i[middle]) if i[end] > i[middle] else math.inf
    return Decade(float(swings[best]), math.hypot(errors[best], above - swings[best]), start + a, start + b)
