"""The Early voltage, from straight lines through the flat part of output curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.bipolar_data import ON, Curve
from workbench.extraction.bjt_dc.declaration import EDGE, Estimate
from workbench.extraction.fitting import Line, regress

_TYPICAL_VBE = 0.7  # V; stands in where a base current was forced and its voltage not recorded
_LEAST_SPAN = 0.2  # V
_COUNTED = 3


@dataclass(frozen=True, eq=False)
class Slope:
    """Ic against Vcb on one curve. `inverse` is 1 / VA, which stays finite on a flat curve."""

    curve: Curve
    used: Mask
    vbe: float
    line: Line
    inverse: float
    error: float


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
    while high is None and used.sum() >= 12 and _curves_up(vcb[used], curve.ic[used]):
        used = used & (vcb <= np.quantile(vcb[used], 0.85)) & (vcb < vcb[used].max())
    x, ic = vcb[used], curve.ic[used]
    if not np.ptp(x) or not np.ptp(ic):  # a constant reading is the compliance
        return None
    line = regress(x, ic)
    if line.intercept <= 0 or np.std(ic - line(x)) > 0.1 * line.intercept:
        return None
    inverse = line.slope / line.intercept
    variance = line.slope_stderr**2 + (inverse * line.intercept_stderr) ** 2 - 2 * inverse * line.covariance
    error = max(math.sqrt(max(variance, 0.0)) / line.intercept, 1e-9)
    return Slope(curve, used, float(vbe[used].mean()), line, inverse, error)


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
    return [each for each in clear[:_COUNTED] if each is clear[0] or _alike(each, clear[0])]


def _alike(one: Slope, lowest: Slope) -> bool:
    return one.line.intercept < 10 * lowest.line.intercept


def voltage(slopes: Sequence[Slope]) -> Estimate | None:
    """The weighted mean over the curves, with an error that covers their disagreement."""
    if not slopes:
        return None
    inverse = np.array([each.inverse for each in slopes])
    weight = np.array([math.hypot(each.error, 0.01 * each.inverse) for each in slopes]) ** -2
    mean = float(np.average(inverse, weights=weight))
    noise = float(np.linalg.norm(weight * [each.error for each in slopes]) / weight.sum())
    spread = float(inverse.std(ddof=1)) if len(slopes) > 1 else 0.0
    return Estimate(1 / mean, max(noise, spread) / mean**2) if mean else None


def separated(own: Estimate, own_bias: float, other: Estimate, other_bias: float) -> Estimate:
    """Gummel and Poon's Early voltage, from the intercepts VAF (1 − Vbe / VAR) and VAR (1 − Vbc / VAF)."""
    factor = (1 - own_bias * other_bias / (own.value * other.value)) / (1 - own_bias / other.value)
    shift = own.value * own_bias * other.stderr / other.value**2
    return Estimate(own.value * factor, math.hypot(own.stderr, shift) * factor)
