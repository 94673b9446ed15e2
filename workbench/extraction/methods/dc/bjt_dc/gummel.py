"""The figures of a Gummel plot: the ideal line, beta at a bias, and the peak of beta."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.core.diagnosis.stray import Stray, under_junction
from workbench.extraction.core.fitting import regress
from workbench.extraction.methods.dc.bipolar_data import ON, Curve
from workbench.extraction.methods.dc.bjt_dc.declaration import EDGE, Figure

MIN_POINTS = 3
_CLEAR = 3  # times the noise floor, from which a reading counts
_VISIBLE = 2  # times the noise floor, from which a reading may be the peak if the quiet ones bear it out
_QUIET = 30  # times the noise floor, from which a reading is good to a few percent
_SEED = 0.1  # V; the least width of the ideal region, about 1.7 decades
_MATTERS = 0.02  # the share of a reading from which a stray current is subtracted
_ACTIVE = 0.15  # V of Vce, below which the collector injects too


@dataclass(frozen=True, eq=False)
class Gummel:
    """Unflagged points out of saturation, by rising Vbe. `source` is None for a section through output curves.

    The stray currents have been subtracted where the data show them.
    """

    v: Array
    ic: Array
    ib: Array
    vbc: Array
    ic_floor: float
    ib_floor: float
    source: Curve | None
    ic_stray: Stray = field(default_factory=Stray)
    ib_stray: Stray = field(default_factory=Stray)

    def with_strays(self, vt: float) -> Gummel:
        """With the stray currents found, and subtracted where the data show them."""
        ic, ib = (
            under_junction(self.v, i, vt, recombines) if np.isfinite(i).all() else Stray()
            for i, recombines in ((self.ic, False), (self.ib, True))
        )
        return self._less(ic, ib)

    def as_read(self, bias: float) -> Gummel:
        """With a stray current put back if it hardly matters at this bias, so that figures stay plain readings."""
        strays = [
            replace(stray, shown=False) if abs(stray(bias)) < _MATTERS * np.interp(bias, self.v, i) else stray
            for stray, i in ((self.ic_stray, self.ic), (self.ib_stray, self.ib))
        ]
        return self._less(*strays)

    def _less(self, of_ic: Stray, of_ib: Stray) -> Gummel:
        ic = self.ic + self.ic_stray.removed(self.v) - of_ic.removed(self.v)
        ib = self.ib + self.ib_stray.removed(self.v) - of_ib.removed(self.v)
        floors = _floor(self.v, ic), _floor(self.v, ib)
        return Gummel(self.v, ic, ib, self.vbc, *floors, self.source, of_ic, of_ib)

    def stray_share(self, at: int, base: bool = True) -> float:
        """How much of beta, or of Ic alone, may be due to what is left of the stray currents at one point."""
        of_base = self.ib_stray.error(self.v[at]) / self.ib[at] if base else 0.0
        return float(np.nan_to_num(math.hypot(self.ic_stray.error(self.v[at]) / self.ic[at], of_base)))

    def above(self, times: float = _CLEAR, base: bool = True) -> Mask:
        ic, ib = (
            np.fmax(floor, stray.error(self.v) * stray.shown)
            for floor, stray in ((self.ic_floor, self.ic_stray), (self.ib_floor, self.ib_stray))
        )
        return (self.ic > times * ic) & ((self.ib > times * ib) | (not base))

    def scatter(self, at: int, base: bool = True) -> float:
        """The relative noise of beta, or of Ic alone, at one point."""
        clear = self.above(base=base)
        y = np.log((self.ic[clear] / self.ib[clear]) if base else self.ic[clear])
        place = int(np.count_nonzero(clear[:at]))
        third = np.diff(y[max(place - 3, 0) : place + 4], 3)
        local = float(np.median(np.abs(third))) / 3 if len(third) else 0.0  # 0.6745 √20 for white noise
        return max(local, math.hypot(self.ic_floor / self.ic[at], self.ib_floor / self.ib[at] if base else 0.0))


def from_sweep(curve: Curve) -> Gummel:
    at = np.flatnonzero(curve.good & np.isfinite(curve.ic) & (curve.vbe > 0.1) & (curve.vce > _ACTIVE))
    at = at[np.unique(curve.vbe[at], return_index=True)[1]]
    v, ic, ib = curve.vbe[at], curve.ic[at], curve.ib[at]
    return Gummel(v, ic, ib, curve.vbc[at], _floor(v, ic), _floor(v, ib), curve)


def from_outputs(curves: Sequence[Curve]) -> Gummel:
    """One point of each output curve: the one nearest Vbc = 0."""
    rows, noise = [], []
    for curve in curves:
        vbc = np.where(np.isfinite(curve.vbc), curve.vbc, 0.7 - curve.vce)
        at = np.flatnonzero(curve.good & np.isfinite(curve.ic) & (vbc < ON) & (curve.vce > ON))
        if len(at) >= MIN_POINTS:
            k = at[np.abs(vbc[at]).argmin()]
            rows.append((curve.vbe[k], curve.ic[k], curve.ib[k], vbc[k]))
            noise.append([np.median(np.abs(np.diff(i[at], 2))) / 1.65 for i in (curve.ic, curve.ib)])
    v, ic, ib, vbc = np.array(sorted(rows)).reshape(-1, 4).T
    floors = np.nan_to_num(np.min(noise or [[0.0, 0.0]], axis=0))
    return Gummel(v, ic, ib, vbc, float(floors[0]), float(floors[1]), None)


def _floor(v: Array, i: Array) -> float:
    """The noise in amperes: how far the lowest readings lie from the exponential through their neighbours."""
    v, i = v[np.isfinite(i)], i[np.isfinite(i)]
    if len(i) < 5:
        return 0.0
    share = (v[1:-1] - v[:-2]) / (v[2:] - v[:-2])
    before, after = i[:-2], i[2:]
    geometric = np.abs(before) ** (1 - share) * np.abs(after) ** share
    expected = np.where((before > 0) & (after > 0), geometric, before + share * (after - before))
    # Avalanche reverses the base current at high bias, which is no noise.
    buried = np.flatnonzero(i[: int(i.argmax()) + 1] <= 0)
    count = max(7, int(buried[-1]) + 3 if len(buried) else 0)
    return float(np.median(np.abs(i[1:-1] - expected)[:count])) / 0.83  # 0.6745 √1.5 for white noise


def ideal_region(gummel: Gummel, vt: float, window: tuple[float | None, float | None]) -> Mask:
    """The points of the ideal line; an end that is None follows the data."""
    low, high = window
    inside = (gummel.v >= (-np.inf if low is None else low - EDGE)) & (gummel.ic > 0)
    inside &= gummel.v <= (np.inf if high is None else high + EDGE)
    if low is None:
        inside &= gummel.above(base=False)
    if None not in window or inside.sum() < MIN_POINTS:
        return inside
    v = gummel.v[inside]
    first, last = _straightest(v, np.log(gummel.ic[inside]), vt)
    return inside & (gummel.v >= v[first if low is None else 0]) & (gummel.v <= v[last if high is None else -1])


def _straightest(v: Array, y: Array, vt: float) -> tuple[int, int]:
    """The steepest straight stretch, grown for as long as its neighbours lie on its line."""
    best = (math.inf, 0, len(v) - 1, np.zeros(len(v)), 0.0)
    for first in range(0, len(v), max(len(v) // 100, 1)):
        last = max(int(np.searchsorted(v, v[first] + _SEED - EDGE)), first + MIN_POINTS)
        if last >= len(v):
            break
        at = slice(first, last + 1)
        x = v - v[at].mean()
        slope = float(x[at] @ y[at] / (x[at] @ x[at]))
        misfit = y - y[at].mean() - slope * x
        rms = math.sqrt(misfit[at] @ misfit[at] / (last - first - 1))
        # No junction is steeper than kT/q, so excess steepness earns nothing.
        if slope > 0 and (score := max(1 / (slope * vt), 1.0) * (1 + 2 * rms)) < best[0]:
            best = (score, first, last, misfit, rms)
    _, first, last, misfit, rms = best
    near = np.abs(misfit) < max(2 * rms, 0.002)
    while first > 0 and near[first - 1]:
        first -= 1
    while last < len(v) - 1 and near[last + 1]:
        last += 1
    return first, last


def ideal_line(v: Array, ic: Array, vt: float, i0: float | None, n: float | None) -> tuple[Figure, Figure] | None:
    """IS and N, unless they are given. The errors include half the change between the window's two halves."""
    if len(np.unique(v)) < MIN_POINTS:
        return None
    x, y = v / vt, np.log(ic)
    if n is not None:
        offsets = y - x / n
        value = i0 or math.exp(offsets.mean())
        return Figure(value, value * float(offsets.std(ddof=1))), Figure(n, 0.0)
    if i0 is not None:
        each = (y - math.log(i0)) / x
        slope = float(each @ x**2 / (x @ x))
        return (Figure(i0, 0.0), Figure(1 / slope, float(each.std(ddof=1)) / slope**2)) if slope > 0 else None
    line = regress(x, y)
    if line.slope < 0.1 or line.slope < 3 * line.slope_stderr or line.slope > 10:
        return None
    half = len(x) // 2
    bend = 0.0
    if x[0] < x[half] < x[-1]:
        bend = abs(regress(x[: half + 1], y[: half + 1]).slope - regress(x[half:], y[half:]).slope) / 2
    error = math.hypot(line.slope_stderr, bend)
    value = math.exp(line.intercept)
    spread = math.hypot(line.intercept_stderr, bend * float(x.mean()))
    return Figure(value, value * spread), Figure(1 / line.slope, error / line.slope**2)


def read_at(gummel: Gummel, bias: float, base: bool) -> Figure | None:
    """Beta, or Ic alone, at a bias that the clear points reach. Its logarithm is interpolated."""
    at = np.flatnonzero(gummel.above(base=base) & np.isfinite(gummel.v))
    v = gummel.v[at]
    if not len(at) or not v[0] - EDGE <= bias <= v[-1] + EDGE:
        return None
    y = np.log(gummel.ic[at] / gummel.ib[at] if base else gummel.ic[at])
    nearest = int(np.abs(v - bias).argmin())
    value = math.exp(np.interp(bias, v, y))
    return Figure(value, value * gummel.scatter(int(at[nearest]), base))


def peak(gummel: Gummel, start: float) -> tuple[Figure, int, float | None] | None:
    """The largest beta from `start` up, its point, and the largest among the points that noise hardly touches.

    The largest of noisy readings is too high, so the error is at least the distance between the two.
    """
    counted = gummel.above(_VISIBLE) & ~(gummel.v < start - EDGE)
    if not counted.any():
        return None
    beta = np.divide(gummel.ic, gummel.ib, out=np.zeros(len(counted)), where=counted)
    quiet = float(beta[gummel.above(_QUIET)].max(initial=0.0)) or None
    beta[beta > 1.25 * quiet if quiet else ~gummel.above()] = 0.0
    if not beta.any():
        return None
    at = int(beta.argmax())
    value = float(beta[at])
    return Figure(value, max(value * gummel.scatter(at), value - (quiet or value))), at, quiet
