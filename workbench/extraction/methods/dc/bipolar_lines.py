"""The two straight lines of a bipolar transistor's DC curves, which bjt-dc and the bipolar cards both start from.

The ideal line is ln Ic against Vbe on a Gummel plot. The Early line is Ic against Vcb on an output curve.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.core.curves import distinct_rows, within
from workbench.extraction.core.diagnosis.stray import Stray, under_junction
from workbench.extraction.core.fitting import Line, regress
from workbench.extraction.methods.dc.bipolar_data import ACTIVE, ON, Curve

MIN_POINTS = 3
_CLEAR = 3  # times the noise floor, from which a reading counts
_SEED = 0.1  # V; the least width of the ideal region, about 1.7 decades
_MATTERS = 0.02  # the share of a reading from which a stray current is subtracted
EDGE = 1e-6  # V; sweeps reach their values only to rounding


class Figure(NamedTuple):
    """A value read from the curves, with the error that their scatter gives it."""

    value: float
    stderr: float


# The ideal line of a Gummel plot


@dataclass(frozen=True, eq=False)
class Gummel:
    """The unflagged points of a Gummel plot that are out of saturation, by rising Vbe, with their noise floors.

    `source` is the measured curve, or None if the points were taken across output curves. The stray currents have been
    subtracted where the data show them.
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
        """Look for stray currents, and return the points with those subtracted that the data show."""
        ic, ib = (
            under_junction(self.v, i, vt, recombines) if np.isfinite(i).all() else Stray()
            for i, recombines in ((self.ic, False), (self.ib, True))
        )
        return self._less(ic, ib)

    def as_read(self, bias: float) -> Gummel:
        """Put a stray current back if it hardly matters at this bias, so that figures stay plain readings."""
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
        """Return the share of beta, or of Ic alone, that may be due to what is left of the stray currents."""
        of_base = self.ib_stray.error(self.v[at]) / self.ib[at] if base else 0.0
        return float(np.nan_to_num(math.hypot(self.ic_stray.error(self.v[at]) / self.ic[at], of_base)))

    def above(self, times: float = _CLEAR, base: bool = True) -> Mask:
        """Mark the points at which Ic, and Ib too if `base` is true, exceed their noise so many `times`."""
        ic, ib = (
            np.fmax(floor, stray.error(self.v) * stray.shown)
            for floor, stray in ((self.ic_floor, self.ic_stray), (self.ib_floor, self.ib_stray))
        )
        return (self.ic > times * ic) & ((self.ib > times * ib) | (not base))

    def scatter(self, at: int, base: bool = True) -> float:
        """Return the relative noise of beta, or of Ic alone, at one point."""
        clear = self.above(base=base)
        y = np.log((self.ic[clear] / self.ib[clear]) if base else self.ic[clear])
        place = int(np.count_nonzero(clear[:at]))
        third = np.diff(y[max(place - 3, 0) : place + 4], 3)
        local = float(np.median(np.abs(third))) / 3 if len(third) else 0.0  # 0.6745 √20 for white noise
        return max(local, math.hypot(self.ic_floor / self.ic[at], self.ib_floor / self.ib[at] if base else 0.0))


def gummel_from_sweep(curve: Curve) -> Gummel:
    at = distinct_rows(curve.vbe, curve.good & np.isfinite(curve.ic) & (curve.vbe > 0.1) & (curve.vce > ACTIVE))
    v, ic, ib = curve.vbe[at], curve.ic[at], curve.ib[at]
    return Gummel(v, ic, ib, curve.vbc[at], _floor(v, ic), _floor(v, ib), curve)


def gummel_from_outputs(curves: Sequence[Curve]) -> Gummel:
    """Make a Gummel plot of one point from each output curve, the one nearest Vbc = 0."""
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
    """Return the noise in amperes: how far the lowest readings lie from the exponential through their neighbours."""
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
    """Mark the points of the ideal line. An end of the window that is None follows the data."""
    low, high = window
    inside = within(gummel.v, low, high) & (gummel.ic > 0)
    if low is None:
        inside &= gummel.above(base=False)
    if None not in window or inside.sum() < MIN_POINTS:
        return inside
    v = gummel.v[inside]
    first, last = _straightest(v, np.log(gummel.ic[inside]), vt)
    return inside & (gummel.v >= v[first if low is None else 0]) & (gummel.v <= v[last if high is None else -1])


def _straightest(v: Array, y: Array, vt: float) -> tuple[int, int]:
    """Return the ends of the steepest straight stretch, grown for as long as its neighbours lie on its line."""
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
    """Return IS and N of the line through ln Ic, or None if there is no such line. `i0` and `n` hold them.

    The errors include half the change between the two halves of the points.
    """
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


# The Early line of an output curve

_TYPICAL_VBE = 0.7  # V; stands in where a base current was forced and its voltage not recorded
_LEAST_SPAN = 0.2  # V
_COUNTED = 3
_LEAST_EARLY = 1.0  # V; a line that meets zero sooner is a resistor's


@dataclass(frozen=True, eq=False)
class Slope:
    """The line of Ic against Vcb through one output curve. `inverse` is 1 / VA, which stays finite on a flat curve.

    `bend` says how far `inverse` differs at the start of the line, judged by the slope of its lower half.
    """

    curve: Curve
    used: Mask
    vbe: float
    line: Line
    inverse: float
    error: float
    bend: float


def outputs_across(gummels: Sequence[Curve]) -> list[Curve]:
    """Make output curves of the points at equal Vbe, if one measurement holds three Gummel plots or more."""
    family = [curve for curve in gummels if curve.name == gummels[0].name]
    if len(family) < 3:
        return []
    joined = replace(Curve.join(family), kind="output")
    bias = np.round(joined.vbe, 5)
    # Four points say little about their own noise, so only the upper decades of current are taken.
    clear = [level for level in np.unique(bias[bias > ON]) if np.all(joined.ic[bias == level] > 1e-6)]
    return [joined.select(bias == level) for level in clear[:_COUNTED]]


def early_slope(curve: Curve, window: tuple[float | None, float | None]) -> Slope | None:
    """Return the line through one curve's flat part, or None if it has no such part."""
    low, high = window
    vbe = np.where(np.isfinite(curve.vbe), curve.vbe, _TYPICAL_VBE)
    vcb = curve.vce - vbe
    used = curve.good & np.isfinite(curve.ic) & within(curve.vce, low, high)
    if low is None:
        used &= within(vcb, -0.1, None)
    if used.sum() < 3 or np.ptp(curve.vce[used]) < _LEAST_SPAN - EDGE or not np.ptp(vcb[used]):
        return None
    while high is None and used.sum() >= 7 and _curves_up(vcb[used], curve.ic[used]):
        used = used & (vcb <= np.quantile(vcb[used], 0.85)) & (vcb < vcb[used].max())
    x, ic = vcb[used], curve.ic[used]
    if not np.ptp(x) or not np.ptp(ic):  # a constant reading is the compliance
        return None
    line = regress(x, ic)
    if line.intercept <= max(_LEAST_EARLY * line.slope, 0) or np.std(ic - line(x)) > 0.1 * line.intercept:
        return None
    inverse = line.slope / line.intercept
    variance = line.slope_stderr**2 + (inverse * line.intercept_stderr) ** 2 - 2 * inverse * line.covariance
    error = max(math.sqrt(max(variance, 0.0)) / line.intercept, 1e-9)
    half = x <= np.median(x)
    bend = 0.0
    if len(np.unique(x[half])) >= 3:
        first = regress(x[half], ic[half])
        bend = 2 * math.sqrt(max((first.slope - line.slope) ** 2 - 4 * first.slope_stderr**2, 0.0)) / line.intercept
    return Slope(curve, used, float(vbe[used].mean()), line, inverse, error, bend)


def _curves_up(x: Array, y: Array) -> bool:
    """Return whether the upper part is steeper than the lower, as avalanche makes it."""
    upper = x > np.median(x)
    if min(len(np.unique(x[part])) for part in (upper, ~upper)) < 3:
        return False
    below, above = regress(x[~upper], y[~upper]), regress(x[upper], y[upper])
    return above.slope - below.slope > max(3 * below.slope_stderr, 0.03 * abs(below.slope))


def lowest_clear_slopes(slopes: Sequence[Slope]) -> list[Slope]:
    """Return the lowest curves whose slope is clear, since heating and series resistance tilt the higher ones."""
    rising = sorted(slopes, key=lambda each: each.line.intercept)
    clear = [each for each in rising if each.error < 0.1 * abs(each.inverse)]
    if not clear:
        return sorted(slopes, key=lambda each: each.error)[:_COUNTED]
    return [each for each in clear[:_COUNTED] if each.line.intercept < 10 * clear[0].line.intercept]


def separated_early_voltage(own: float, own_bias: float, other: float, other_bias: float) -> float:
    """Return Gummel and Poon's Early voltage, from the intercepts VAF (1 − Vbe / VAR) and VAR (1 − Vbc / VAF)."""
    return own * (1 - own_bias * other_bias / (own * other)) / (1 - own_bias / other)
