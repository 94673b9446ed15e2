"""One Early voltage from a family of output curves, whose slopes a bench's flaws tilt in different ways.

A curve at the current I has the relative slope 1/VA + h I + G/I. Self-heating and series resistance give h, and
leakage gives G. Few curves cannot fix all three, so several accounts of them are weighed by how likely each makes the
slopes that were measured: ordinary flaws, much leakage, much heating, or one curve that is spoiled.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.data import Array
from workbench.extraction.core.diagnosis.bench import DRIFT, DRIFT_OF_CURRENT, STRAY
from workbench.extraction.core.fitting import Estimate, Flaw
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.dc.bipolar_data import ON, Curve
from workbench.extraction.methods.dc.bjt_dc.early import Slope

TILT = Flaw(
    "self-heating",
    "self-heating and series resistance, which tilt a curve more the higher its current is",
    "Add output curves at lower currents, or measure with pulses.",
)
DISAGREEMENT = Flaw(
    "curves-disagree",
    "the disagreement between the slopes of the output curves",
    "Look at the plot of the Early voltage, and measure the curves that stand out again.",
    Cause.FLAWED_DATA,
)
BEND = Flaw(
    "misfit",
    "the bend of the output curves, as from avalanche or quasi-saturation",
    "A straight line cannot follow them. Set the window of the Early lines to their straightest part.",
    Cause.MODEL_MISFIT,
)
_COUNTED = 5
_MOST_DRIFT = 0.15  # of the slope; flat curves would else be doubted for a drift that few benches have
_CURVATURE = 0.15  # models of the Early effect agree only to first order in Vcb / VA, and noise can hide the rest
_THERMAL_RESISTANCE = 500.0  # K/W
_PER_KELVIN = {False: 0.06, True: 0.005}  # the relative rise of Ic at a held Vbe, and at a forced Ib
_LEAKAGE = 1e-10  # S
_SLACK = 0.02  # by this fraction the slopes of a real transistor's curves differ
_RARE = 0.03  # the odds of each flaw that is larger than usual


@dataclass(frozen=True)
class Family:
    """`spoiled` is a curve that was left out, and `leakage` a conductance that the curves show, or zero."""

    estimate: Estimate
    spoiled: Slope | None = None
    leakage: float = 0.0


class _Account(NamedTuple):
    """`terms` are 1/VA, h and G. `errors` are the parts of the error of 1/VA from noise, h, G and misfit."""

    likelihood: float
    terms: Array
    errors: Array
    leaks: bool
    spoiled: int | None


def telling(slopes: Sequence[Slope]) -> list[Slope]:
    """The lowest curves that noise does not drown."""
    if not slopes:
        return []
    enough = max(
        0.2 * abs(float(np.median([s.inverse for s in slopes]))), 3 * float(np.median([s.error for s in slopes]))
    )
    return sorted((each for each in slopes if each.error <= enough), key=lambda each: each.line.intercept)[:_COUNTED]


def early_voltage(spec: ParameterSpec, slopes: Sequence[Slope], curves: int, resistance: float, vt: float) -> Family:
    """`curves` counts all curves of the measurement, and `resistance` is that in the emitter's lead."""
    if not slopes:
        return Family(Estimate(spec))
    y, current = np.array([(each.inverse, each.line.intercept) for each in slopes]).T
    usual = abs(float(np.median(y)))
    noise = np.hypot([each.error for each in slopes], _SLACK * usual * (len(y) > 1))
    forced = slopes[0].curve.forced
    tilt = math.hypot(_THERMAL_RESISTANCE * _PER_KELVIN[forced], 0.0 if forced else usual * resistance / vt)
    # The leakage is a part of the line's own height, too.
    design = np.column_stack([np.ones(len(y)), current, (1 - usual * np.array([s.vbe for s in slopes])) / current])
    spread = float(np.ptp(y))
    tilts = (tilt, max(spread / current.max(), 3 * tilt))
    leaks = (_LEAKAGE, max(spread * current.min(), 3 * _LEAKAGE))
    accounts = [
        _account(design, y, noise, (tilts[hot], leaks[leaky]), _RARE ** (hot + leaky + (odd is not None)), leaky, odd)
        for hot, leaky, odd in itertools.product((0, 1), (0, 1), (None, *range(len(y) if len(y) > 1 else 0)))
    ]
    best = max(accounts, key=lambda each: each.likelihood)
    if not (inverse := float(best.terms[0])):
        return Family(Estimate(spec))
    odds = np.exp([each.likelihood - best.likelihood for each in accounts])
    odds[odds < 0.1] = 0.0
    rivals = math.sqrt(float(odds @ [(each.terms[0] - inverse) ** 2 for each in accounts]) / odds.sum())
    span = float(np.mean([np.ptp(each.curve.vce[each.curve.good]) for each in slopes]))
    shifts = {
        TILT: best.errors[1],
        STRAY: best.errors[2],
        DISAGREEMENT: math.hypot(best.errors[3], rivals),
        DRIFT: DRIFT_OF_CURRENT / (curves * span),
        BEND: math.hypot(np.median([each.bend for each in slopes[:3]]), _CURVATURE * inverse**2 * span),
    }
    # A slope that is too steep by two errors lowers VA by more than two of its own, so the errors are taken there.
    share = math.hypot(best.errors[0], *shifts.values()) / abs(inverse)
    scale = 1 / max(1 - 2.5 * share, 0.7) / inverse**2
    shifts = {flaw: scale * shift for flaw, shift in shifts.items()}
    shifts[DRIFT] = min(shifts[DRIFT], _MOST_DRIFT / abs(inverse))
    estimate = Estimate(spec, 1 / inverse, scale * best.errors[0], shifts)
    spoiled = None
    # One curve is blamed only if two others agree so well that no smooth trend can have tilted it.
    if best.spoiled is not None and len(y) > 2:
        others = np.delete(y, best.spoiled)
        if np.abs(y[best.spoiled] - others).min() > max(0.2 * abs(inverse), 2 * np.ptp(others), 5 * noise.max()):
            spoiled = slopes[best.spoiled]
    shown = best.leaks and best.terms[2] > 0.1 * inverse * current.min() > 0
    return Family(estimate, spoiled, float(best.terms[2]) if shown else 0.0)


def _account(
    design: Array, y: Array, noise: Array, sizes: tuple[float, float], odds: float, leaks: int, spoiled: int | None
) -> _Account:
    """Least squares with h and G restrained to their `sizes`, and the marginal likelihood of the slopes."""
    noise = np.hypot(noise, 0.2 * sizes[0] * design[:, 1] * (len(y) > 1))  # the tilt is only roughly in proportion
    if spoiled is not None:
        noise[spoiled] = max(3 * float(np.ptp(y)), 10 * noise[spoiled])
    widths = np.array([1.0, *sizes])
    rows, target = np.vstack([design * widths / noise[:, None], np.eye(3)]), np.r_[y / noise, np.zeros(3)]
    inverse = np.linalg.pinv(rows)
    terms = inverse @ target
    squares = float(np.sum((rows @ terms - target) ** 2))
    volume = float(np.log(np.linalg.svd(rows, compute_uv=False)).sum() + np.log(noise).sum())
    parts = np.array([np.linalg.norm(inverse[0, : len(y)]), abs(inverse[0, -2]), abs(inverse[0, -1])])
    misfit = float(np.linalg.norm(parts)) * math.sqrt(max(squares / max(len(y) - 1, 1) - 1, 0.0))
    # Leakage only ever steepens a curve.
    likelihood = math.log(odds) - squares / 2 - volume - (math.inf if leaks and terms[2] < 0 else 0.0)
    return _Account(likelihood, terms * widths, np.r_[parts, misfit], bool(leaks), spoiled)


def lost_curves(outputs: Sequence[Curve]) -> list[Curve]:
    """The curves that carry far less current than one of the same measurement with less drive."""

    def level(curve: Curve) -> tuple[float, float]:
        drive = (curve.ib if curve.forced else curve.vbe)[curve.good]
        active = curve.ic[curve.good & (curve.vce > ON) & np.isfinite(curve.ic)]
        return float(np.median(drive)), float(np.median(active)) if len(active) else math.nan

    levels = [(curve, *level(curve)) for curve in outputs]
    return [
        curve
        for curve, drive, current in levels
        if any(
            (other.name, other.forced) == (curve.name, curve.forced) and less < drive and more > max(5 * current, 1e-7)
            for other, less, more in levels
        )
    ]
