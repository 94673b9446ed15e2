"""The Early voltage, from straight lines through the flat part of output curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.core.fitting import Line, regress
from workbench.extraction.methods.dc.bipolar_data import ON, Curve
from workbench.extraction.methods.dc.bjt_dc.declaration import EDGE

_TYPICAL_VBE = 0.7  # V; stands in where a base current was forced and its voltage not recorded
_LEAST_SPAN = 0.2  # V
_COUNTED = 3
_LEAST_EARLY = 1.0  # V; a line that meets zero sooner is a resistor's


@dataclass(frozen=True, eq=False)
class Slope:
    """Ic against Vcb on one curve. `inverse` is 1 / VA, which stays finite on a flat curve.

    `bend` is how far that differs at the start of the line, by the slope of its lower half.
    """

    curve: Curve
    used: Mask
    vbe: float
    line: Line
    inverse: float
    error: float
    bend: float


def across(gummels: Sequence[Curve]) -> list[Curve]:
    """Output curves made of the points at equal Vbe, from three Gummel plots or more of one measurement."""
    family = [curve for curve in gummels if curve.name == gummels[0].name]
    if len(family) < 3:
        return []
    keys = ("vbe", "vce", "vbc", "ib", "ic", "ie", "good")
    joined = {key: np.concatenate([getattr(curve, key) for curve in family]) for key in keys}
    bias = np.round(joined["vbe"], 5)
    levels = np.unique(bias[bias > ON])
    # Four points say little about their own noise, so only the upper decades of current are taken.
    clear = [level for level in levels if np.all(joined["ic"][bias == level] > 1e-6)]
    rows = ({key: values[bias == level] for key, values in joined.items()} for level in clear[:_COUNTED])
    return [replace(family[0], kind="output", **row) for row in rows]


def slope(curve: Curve, window: tuple[float | None, float | None]) -> Slope | None:
    """The line through one curve's flat part, if it has one."""
    low, high = window
    vbe = np.where(np.isfinite(curve.vbe), curve.vbe, _TYPICAL_VBE)
    vcb = curve.vce - vbe
    used = curve.good & np.isfinite(curve.ic) & (vcb > -0.1 - EDGE if low is None else curve.vce > low - EDGE)
    if high is not None:
        used &= curve.vce < high + EDGE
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
    """Whether the upper part is steeper than the lower, as avalanche makes it."""
    upper = x > np.median(x)
    if min(len(np.unique(x[part])) for part in (upper, ~upper)) < 3:
        return False
    below, above = regress(x[~upper], y[~upper]), regress(x[upper], y[upper])
    return above.slope - below.slope > max(3 * below.slope_stderr, 0.03 * abs(below.slope))


def chosen(slopes: Sequence[Slope]) -> list[Slope]:
    """The lowest curves whose slope is clear; heating and series resistance tilt the higher ones."""
    rising = sorted(slopes, key=lambda each: each.line.intercept)
    clear = [each for each in rising if each.error < 0.1 * abs(each.inverse)]
    if not clear:
        return sorted(slopes, key=lambda each: each.error)[:_COUNTED]
    return [each for each in clear[:_COUNTED] if each.line.intercept < 10 * clear[0].line.intercept]


def separated(own: float, own_bias: float, other: float, other_bias: float) -> float:
    """Gummel and Poon's Early voltage, from the intercepts VAF (1 − Vbe / VAR) and VAR (1 − Vbc / VAF)."""
    return own * (1 - own_bias * other_bias / (own * other)) / (1 - own_bias / other)
