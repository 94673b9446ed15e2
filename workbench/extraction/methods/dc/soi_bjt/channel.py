"""Finds where the MOS channel adds to the drain current, from the data alone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.methods.dc.soi_bjt.curves import SAME_VOLTAGE, levels
from workbench.extraction.methods.dc.soi_bjt.points import Points

_SHARE = 0.002  # of Id: a channel current below this is negligible
_FLAT = 2.8  # an ideality that no bipolar current has, even in high injection
_RAISED, _SWAMPED = 1.1, 2.0  # Id under a fixed gate over that of the IC/VCE curves: in doubt, and mostly the channel's
_STRIDE = 0.08  # volts over which a slope is taken


@dataclass(frozen=True, eq=False)
class Channel:
    """`on` marks the curves to leave out whole, and `leaking` the points at which Id alone is spoilt.

    `doubtful` marks points that are kept although the channel may not be quite off.
    `ratio` is Id over that of the lowest VGS at the same junction voltages, NaN where there is no such point.
    """

    on: Mask
    leaking: Mask
    doubtful: Mask
    ratio: Array


def find_channel(points: Points) -> Channel:
    on, leaking, doubtful = np.zeros((3, len(points.vbs)), dtype=bool)
    ratio = np.full(len(on), np.nan)
    active, sigma = points.active, points.drain.sigma
    traces = {c.start: c.start + np.flatnonzero(active[c]) for c in points.curves}
    curves = sorted((c for c in points.curves if traces[c.start].size), key=lambda c: points.vgs[c.start])
    for device in {points.device[c.start] for c in curves}:
        mine = [c for c in curves if points.device[c.start] == device]
        for k, curve in enumerate(mine):
            for lower in mine[:k]:
                if on[lower.start] or points.vgs[lower.start] > points.vgs[curve.start] - 0.01:
                    continue
                if found := _compare(points, sigma, traces[curve.start], lower):
                    at, ratio[at], on[curve] = found
                    break
        _judge_slopes(points, sigma, [(c, traces[c.start]) for c in mine if not on[c.start]], on, leaking, doubtful)
        outputs = [traces[c.start] for c in mine if points.output[c.start] and not on[c.start]]
        for curve in (c for c in mine if not points.output[c.start] and np.ptp(points.vgs[c]) > 0.01):
            raised = _over_outputs(points, traces[curve.start], outputs)
            on[curve] |= raised > _SWAMPED
            doubtful[curve] |= raised > _RAISED
    return Channel(on, leaking & ~on, doubtful & ~on & ~leaking, ratio)


def _over_outputs(points: Points, at: Array, outputs: list[Array]) -> float:
    """The typical ratio of a sweep's Id to that of the IC/VCE curves that cross it at a lower VGS; 1 if none does.

    Where the source is swept under a fixed gate, the channel's current below threshold rises just as steeply as the
    bipolar one, so the sweep alone cannot show it.
    """
    p, ratios = points, []
    for other in outputs:
        vbs = p.vbs[other[len(other) // 2]]
        vgs, vds, log_id = (np.interp(vbs, p.vbs[at], y) for y in (p.vgs[at], p.vds[at], np.log(p.drain.value[at])))
        nearest = other[np.argmin(np.abs(p.vds[other] - vds))]
        crosses = p.vbs[at[0]] <= vbs <= p.vbs[at[-1]] and abs(p.vds[nearest] - vds) < 0.3
        if crosses and vgs > p.vgs[nearest] + 0.01:
            ratios.append(np.exp(log_id + (p.vbs[nearest] - vbs) / p.vt[nearest]) / p.drain.value[nearest])
    return float(np.median(ratios)) if ratios else 1.0


def _compare(points: Points, sigma: Array, at: Array, lower: slice) -> tuple[Array, Array, bool] | None:
    """Those points of `at` that `lower` passes through, their ratio of Id, and whether the gate raised it."""
    other = lower.start + np.flatnonzero(points.good[lower])
    swept, kept = (points.vds, points.vbs) if points.output[lower.start] else (points.vbs, points.vbd)
    if len(other) < 2:
        return None
    x, current = swept[at], points.drain.value
    apart = np.abs(np.interp(x, swept[other], kept[other], np.inf, np.inf) - kept[at])
    # Id changes by some 4 % per millivolt of Vbs, but only through the Early effect with Vbd.
    slack = apart * (40 if points.output[lower.start] else 0.5)
    if not (near := slack < 0.03).any():
        return None
    at, x = at[near], x[near]
    floor = points.drain.floor[other]
    reference = np.exp(np.interp(x, swept[other], np.log(np.maximum(current[other], floor))))
    between = np.abs(x[:, None] - swept[other]).min(axis=1) > SAME_VOLTAGE
    allowed = 6 * np.hypot(sigma[at], floor[0]) + reference * (_SHARE + slack[near] + 0.03 * between)
    return at, current[at] / reference, bool(np.mean(current[at] - reference > allowed) > 0.04)


def _judge_slopes(
    points: Points, sigma: Array, curves: list[tuple[slice, Array]], on: Mask, leaking: Mask, doubtful: Mask
) -> None:
    """Marks what is too flat to be a bipolar current, for curves of one device that no lower VGS has convicted."""
    outputs = [(c, at) for c, at in curves if points.output[c.start]]
    for curve, at in curves:
        if points.output[curve.start]:
            continue
        start, sure = _bipolar_from(points, sigma, at)
        if start == math.inf:
            on[curve] = True
        leaking[curve] = points.vbs[curve] < start
        doubtful[curve] = not sure
        for output, within in outputs:
            if points.vgs[output.start] > points.vgs[curve].max() - 0.01 and points.vbs[within[-1]] < start:
                # A sweep that ends before its bipolar current shows says nothing of higher biases.
                on[output] |= points.vbs[within[-1]] <= points.vbs[at[-1]]
    # The steps of an IC/VCE family make a coarse Gummel plot.
    middles = np.array([at[len(at) // 2] for _, at in outputs], dtype=int)
    gates = levels(points.vgs[middles])
    for gate in set(gates.tolist()):
        steps = middles[gates == gate]
        if _bipolar_from(points, sigma, steps[np.argsort(points.vbs[steps])])[0] == math.inf:
            for k in np.flatnonzero(gates == gate):
                on[outputs[k][0]] = True


def _bipolar_from(points: Points, sigma: Array, at: Array) -> tuple[float, bool]:
    """The Vbs from which Id is bipolar (infinite if it never is), and whether the channel has died away by then.

    The channel follows the body far less steeply than a junction does, so it flattens the foot of the curve.
    """
    v, current = points.vbs[at], points.drain.value[at]
    upper = np.searchsorted(v, v + _STRIDE - SAME_VOLTAGE)
    lower = np.flatnonzero(upper < len(v))
    if not lower.size:
        return -math.inf, True
    upper = upper[lower]
    span = v[upper] - v[lower]
    slope = np.log(current[upper] / current[lower]) / span
    error = 1.5 * sigma[at][lower] / current[lower] / span
    best = int(np.argmax(slope - 3 * error))
    if slope[best] * points.vt[at[0]] * _FLAT < 1:
        return math.inf, True
    deficit = 1 - slope[:best] / slope[best]
    flat = np.flatnonzero(deficit > 0.03 + 4 * (error[:best] + error[best]) / slope[best])
    if not flat.size:
        return -math.inf, True
    # The channel's share of Id falls at the difference of the two slopes.
    last, gap = flat[-1], min(max(float(deficit[flat].max()), 0.4), 1.0)
    share = min(deficit[last] / gap, 1.0)
    start = float(v[last] + span[last] / 2 + math.log(share / _SHARE) / (gap * slope[best]))
    limit = float(v[best])
    return min(start, limit), start <= limit + _STRIDE
