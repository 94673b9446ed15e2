"""The direct estimate of a diode's IS, N and RS, and the search for the stretch of a curve that they describe."""

from __future__ import annotations

import math

import numpy as np

from workbench.data import Array

MIN_POINTS = 4
_EDGES = 28  # candidates for each end of the window
_QUICK_EDGES = 12  # while the points are still arriving
_TOLERANCE = 0.004  # rms misfit of ln I that a window may have, however quiet the data
_NOISIEST = 0.15
_RISE = 3.0  # by this factor I/V grows in a window, which it does not in a resistor or an offset


def estimate(v: Array, i: Array, vt: float) -> tuple[dict[str, float], float]:
    """IS, N, RS and the rms misfit of ln I, by regressing V on ln(I + IS) and I. No diode gives an infinite misfit."""
    saturation, weight = 0.0, np.ones(len(v))
    for _ in range(8):
        design = np.column_stack([np.log(i + saturation), np.ones(len(v)), i / i.max()])
        x = np.linalg.lstsq(design * weight[:, None], v * weight, rcond=None)[0]
        if x[2] < 0:
            x = np.append(np.linalg.lstsq(design[:, :2], v, rcond=None)[0], 0.0)
        if x[0] < 0.3 * vt or not -200 < -x[1] / x[0] < math.log(i.max()):
            return {}, math.inf
        saturation, earlier = math.exp(-x[1] / x[0]), saturation
        weight = 1 / (x[0] * i / (i + saturation) + x[2] * design[:, 2])
        if earlier and (saturation < 1e-4 * i.min() or abs(saturation - earlier) < 1e-4 * saturation):
            break
    misfit = (design @ x - v) * weight
    values = {"IS": saturation, "N": float(x[0]) / vt, "RS": float(x[2] / i.max())}
    return values, math.sqrt(float(misfit @ misfit) / max(len(v) - 3, 1))


def find_window(v: Array, i: Array, vt: float, floor: float, quick: bool = False) -> tuple[float, float] | None:
    """The voltages between which the model holds, or None where the current is nowhere exponential.

    Of the stretches that it fits to within the scatter, the one wins that spans most decades with the least N. That
    leaves out noise, leakage and recombination below, and high injection above. `v` rises, and `i` is positive.
    """
    if len(v) < MIN_POINTS:
        return None
    thin = len(v) // 400 + 1
    v, i = v[::thin], i[::thin]
    span = max(7, len(v) // 16)
    local = [estimate(v[k : k + span], i[k : k + span], vt)[1] for k in range(0, max(len(v) - span, 0) + 1, span // 2)]
    scatter = float(np.quantile([min(x, 1.0) for x in local if x < math.inf] or [0.0], 0.3))
    edges = np.unique(np.linspace(0, len(v) - 1, _QUICK_EDGES if quick else _EDGES).round().astype(int)).tolist()
    candidates = []
    for low in edges:
        for high in edges:
            if high - low + 1 < min(MIN_POINTS + 1, len(v)) or i[high] < max(10 * i[low], 20 * floor):
                continue
            at = slice(low, high + 1)
            if (i[at] / v[at]).max() < _RISE * i[low] / v[low] or np.median(i[high:]) < 0.5 * i[high]:
                continue
            reach = math.log(i[high] / i[low]) + 0.2 * min((v[high] - v[low]) / vt, 60)
            candidates.append((reach, at))
    tolerance = min(max(_TOLERANCE, 2 * scatter), _NOISIEST)
    for allowed in (tolerance, max(tolerance, 0.02), max(tolerance, 0.06)):
        best, window = 0.0, None
        for reach, at in sorted(candidates, key=lambda c: -c[0]):
            if reach <= best:
                break
            values, misfit = estimate(v[at], i[at], vt)
            if misfit <= allowed and (score := reach / max(values["N"], 1.0) ** 2) > best:
                best, window = score, (float(v[at][0]), float(v[at][-1]))
        if window:
            return window
    return None
