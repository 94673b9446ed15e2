"""Finds the readings that a source's compliance held at its limit, in data that do not flag them."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.diagnosis.smoothness import departures
from workbench.extraction.core.regression import regress

_FLAT = 2e-3  # the least scatter that is allowed for at a limit, as a fraction
_MOST_SCATTER = 0.08
_LEAST_LIMIT = 5e-10  # A


def plateau(x: Array, y: Array, curves: Sequence[Array], may_saturate: bool) -> Mask:
    """Mark the readings at the largest size of y, if a curve runs into that level and stays there.

    A device's own saturation bends smoothly into its level; a limit cuts the trend off. Where the sweep is one in which
    a device `may_saturate` sharply, a curve must also be flatter there than the lower curves are at their ends.
    """
    held = np.zeros(len(y), dtype=bool)
    for sign in (1, -1):
        z = sign * y
        rising = [c if z[c[-1]] >= z[c[0]] else c[::-1] for c in curves]
        top = max(rising, key=lambda c: median(z[c[-3:]]))
        level = float(median(z[top[-3:]]))
        if level <= max(_LEAST_LIMIT, *(0.05 * median(np.abs(y[c[:3]])) for c in rising)) or len(top) < 5:
            continue
        band = level * _band(x[top], z[top] / level)
        flat = [c for c in rising if _flat_end(z[c], level, band) >= 2]
        others = [c for c in rising if 0.02 * level < z[c[-1]] < level - 3 * band]
        if any(_cut_off(x[c], z[c], level, band) for c in flat):
            if may_saturate and not _unlike(z, flat, others, level, band):
                continue
        elif not (may_saturate and _level_among_sloped(z, flat, others, level, band)):
            continue
        for c in flat:
            held[c[len(c) - _flat_end(z[c], level, band) :]] = True
    return held


def _band(x: Array, z: Array) -> float:
    """Return the fraction by which readings at a limit may scatter: four times the noise near the curve's top."""
    with np.errstate(all="ignore"):
        rough = np.abs(departures(x, np.log(np.abs(z))))[-25:]
    noise = float(np.median(np.nan_to_num(rough, nan=np.inf, posinf=np.inf))) / 0.6745
    return min(max(4 * noise, _FLAT), _MOST_SCATTER)


def _flat_end(z: Array, level: float, band: float) -> int:
    """Count the readings at the end that lie at the level. A single one that strays does not end the count."""
    off = np.abs(z[::-1] - level) > band
    ends = off & np.r_[off[1:], True]
    return int(np.argmax(np.r_[ends, True]))


def _cut_off(x: Array, z: Array, level: float, band: float) -> bool:
    """Return whether the trend before the flat end would have carried the curve well beyond the level."""
    count = _flat_end(z, level, band)
    free = len(z) - count
    if free < 3 or z[free - 1] > level:
        return False
    run = np.abs(x - x[free - 1]) * np.where(np.arange(len(x)) < free, -1, 1)
    near = max(min(int((z[:free] > level - 25 * band).sum()), free), 3)
    before = slice(free - near, free)
    trends = [np.polyval(np.polyfit(run[before], z[before], 2), run[free:])]
    if (z[before] > 0).all():
        trends.append(np.exp(np.minimum(np.polyval(np.polyfit(run[before], np.log(z[before]), 2), run[free:]), 700)))
    reached = [float(np.max(trend[: max(near, 3)])) for trend in trends]
    # A knee that is still bending rises along its flat end, and a limit does not.
    drift = float(np.mean(z[free + (count + 1) // 2 :]) - np.mean(z[free + (count > 3) : free + count // 2]))
    return reached[0] > level + 3 * band and min(reached) > level and drift < band / 2


def _level_among_sloped(z: Array, flat: Sequence[Array], others: Sequence[Array], level: float, band: float) -> bool:
    """Return whether output curves reach the limit within their knee, so that no trend shows it.

    Their top is then level, while the lower curves go on rising.
    """

    def rise(c: Array) -> tuple[float, float]:
        end = z[c[len(c) // 3 :]] / np.median(z[c[len(c) // 3 :]])
        line = regress(np.linspace(0, 1, len(end)), end)
        return line.slope, line.slope_stderr

    long = [c for c in flat if len(c) >= 9 and _flat_end(z[c], level, band) >= 0.67 * len(c)]
    if not long or not (lower := [rise(c) for c in others if len(c) >= 9]):
        return False
    (top, error), least = rise(long[0]), min(slope - 3 * error for slope, error in lower)
    return abs(top) < 4 * error + 1e-6 and least > max(5 * error, _FLAT) * (1 if len(long) > 1 else 2)


def _unlike(z: Array, flat: Sequence[Array], others: Sequence[Array], level: float, band: float) -> bool:
    """Return whether the flat ends differ from the device's own saturation, as the lower curves show it."""
    count = max(_flat_end(z[c], level, band) for c in flat)
    if not others:
        return len({_flat_end(z[c], level, band) for c in flat}) > 1
    slopes = [z[c[-1]] / z[c[max(-count, -len(c))]] - 1 for c in others if z[c[max(-count, -len(c))]] > 0]
    return len(flat) > 1 or (bool(slopes) and float(np.median(slopes)) > 3 * band / level)
