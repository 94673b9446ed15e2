"""One transfer curve, its noise, and readings from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data import Array
from workbench.extraction.core.diagnosis.stray import Stray, under_channel
from workbench.extraction.methods.dc.mos_data import SAME_VOLTAGE

COARSE_STEP = 0.25  # gate steps wider than this pass over the whole of weak inversion
_WEAK = 0.002  # of the largest current: inversion is weak below it
_MAD = 1.4826  # standard deviations per median absolute deviation


@dataclass(frozen=True, eq=False)
class Curve:
    """Good points in order of rising `vg`. The noise is `floor` amperes, and the fraction `ripple` of the current.

    `stray` is the current that does not pass through the channel, once `channel` has looked for it.
    """

    vds: float
    vg: Array
    i: Array
    ig: Array
    flagged: tuple[Array, Array]
    disagreement: float
    floor: float
    ripple: float
    stray: Stray = field(default_factory=Stray)

    @classmethod
    def measured(
        cls, vds: float, vg: Array, i: Array, ig: Array, flagged: tuple[Array, Array], disagreement: float
    ) -> Curve:
        floor = _floor(vg, i)
        on = i > 0.15 * np.abs(i).max()
        excess = ((_MAD * roughness(vg[on], i[on])) ** 2 - floor**2) / i[on][2:-2] ** 2
        ripple = math.sqrt(max(float(np.median(excess)), 0.0)) if len(excess) else 0.0
        return cls(vds, vg, i, ig, flagged, disagreement, floor, ripple)

    def channel(self) -> Curve:
        """The channel's own current, without the leakage and the offset that the curve's foot shows."""
        if len(self.i) < 8 or self.step > COARSE_STEP or not self.responds():
            return self
        # Leakage that the gate induces at the drain falls as the gate rises, and is no part of the foot.
        typical = np.median(np.lib.stride_tricks.sliding_window_view(self.i, 3), axis=1)
        least = float(typical.min())
        start = int(np.argmax(typical <= least + 0.2 * abs(least) + 5 * self.floor))
        weak = self.i[start:] < least + _WEAK * (typical.max() - least)
        foot = slice(start, start + int(np.flatnonzero(weak).max(initial=0)) + 1)
        stray = under_channel(self.vg[foot], self.i[foot])
        if stray.offset > 1.2 * least + 0.4 * abs(least) + 5 * self.floor:
            return self
        return replace(self, i=self.i - stray.removed(0.0), stray=stray)

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.vg))) if len(self.vg) > 1 else math.inf

    @property
    def noise(self) -> Array:
        return np.asarray(np.hypot(self.floor, self.ripple * self.i))

    @property
    def clear_from(self) -> float:
        """The current from which noise, and what is left of a stray current, hardly matter."""
        left = 2 * abs(self.stray.offset) + 50 * float(self.stray.error(0.0))
        return max(10 * self.floor, left * self.stray.shown)

    def responds(self) -> bool:
        """Whether the gate turns the current on."""
        peak = int(np.argmax(self.i))
        top = float(self.i[peak])
        rise = top - float(np.median(self.i[: max(peak // 3, 1)]))
        rough = roughness(self.vg, self.i)
        noise = max(self.floor, _MAD * float(np.median(rough)) if len(rough) > 6 else 0.0)
        return rise > max(8 * noise, 0.05 * abs(top))

    def gate_leaks(self, vg: float) -> bool:
        """Whether the gate carries over a tenth of the drain current at the point nearest `vg`."""
        k = int(np.argmin(np.abs(self.vg - vg)))
        return bool(self.ig[k] > max(0.1 * abs(self.i[k]), 10 * self.floor))

    def current_at(self, vg: float) -> tuple[float, float] | None:
        """The current and its error; None outside the sweep, or in a gap that flagged points leave."""
        k = int(np.argmin(np.abs(self.vg - vg)))
        if abs(self.vg[k] - vg) <= SAME_VOLTAGE:
            return float(self.i[k]), float(self.noise[k])
        k = int(np.searchsorted(self.vg, vg))
        if not 0 < k < len(self.vg) or self.vg[k] - self.vg[k - 1] > 2.5 * self.step:
            return None
        near = slice(max(k - 2, 0), k + 2)
        if (self.i[near] > 0).all():
            value, error = _interpolate(self.vg[near], np.log(self.i[near]), vg)
            value, error = math.exp(value), math.exp(value) * error
        else:
            value, error = _interpolate(self.vg[near], self.i[near], vg)
        return value, math.hypot(error, self.noise[k])

    def gate_at(self, current: float) -> tuple[float, float] | None:
        """Where the curve last rises through `current`, and the error; None if that is unseen or in the noise."""
        below = np.flatnonzero(self.i < current)
        if not len(below) or (k := int(below[-1])) == len(self.i) - 1 or current < 5 * self.floor:
            return None
        width = float(self.vg[k + 1] - self.vg[k])
        if self.i[k] <= 0:
            return float(self.vg[k] + width / 2), width / 2
        near = slice(max(k - 1, 0), k + 3)
        if (self.i[near] <= 3 * self.floor).any() or (np.diff(self.i[near]) <= 0).any():
            near = slice(k, k + 2)
        value, error = _interpolate(np.log(self.i[near]), self.vg[near], math.log(current))
        # The slope over a factor of two either way, which noise between close points does not upset.
        a = int(np.flatnonzero(self.i < current / 2).max(initial=0))
        a = a if self.i[a] > 0 else k
        slope = math.log(self.i[k + 1] / self.i[a]) / (self.vg[k + 1] - self.vg[a]) if self.i[a] < current else 0.0
        noise = math.hypot(self.floor / current, self.ripple) / slope if slope else width
        return value, math.hypot(error, noise)


def roughness(x: Array, y: Array) -> Array:
    """How far each inner point lies from the cubic through its four neighbours, scaled to one point's noise."""
    if len(x) < 5:
        return np.zeros(0)
    xs, ys = (np.lib.stride_tricks.sliding_window_view(v, 5) for v in (x, y))
    weights = 1 / np.prod(xs[:, :, None] - xs[:, None, :] + np.eye(5), axis=2)
    return np.asarray(np.abs((weights * ys).sum(axis=1)) / np.linalg.norm(weights, axis=1))


def _floor(vg: Array, i: Array) -> float:
    """The scatter of the points before the curve rises for good; zero if it rises from the start."""
    if i.max() > 0 and np.median(np.diff(vg) if len(vg) > 1 else 0) > COARSE_STEP:
        i = i[: np.argmax(i) + 1]  # beyond its peak, a leaking gate can reverse the current
    off = i[: np.flatnonzero(i <= max(i[:3].max(), 0.0))[-1] + 1]
    against = off[off < 0]
    floor = float(np.sqrt(np.mean(against**2))) if len(against) else 0.0
    if len(off) < 4 or np.median(np.diff(vg)) > COARSE_STEP:
        return floor
    before, here, after = off[:-2], off[1:-1], off[2:]
    # Leakage and weak inversion are exponentials, which the geometric mean follows.
    expected = (before + after) / 2 if len(against) else np.sqrt(before * after)
    return max(floor, _MAD * float(np.median(np.abs(here - expected))) / math.sqrt(1.5))


def _interpolate(x: Array, y: Array, at: float) -> tuple[float, float]:
    """Linear interpolation, and its distance from a parabola as the error."""
    value = float(np.interp(at, x, y))
    if len(x) < 3:
        return value, abs(float(y[-1] - y[0])) / 8
    curvature = np.diff(np.diff(y) / np.diff(x)) / (x[2:] - x[:-2])
    k = int(np.clip(np.searchsorted(x, at), 1, len(x) - 1))
    return value, abs(float(curvature.mean() * (at - x[k - 1]) * (x[k] - at)))
