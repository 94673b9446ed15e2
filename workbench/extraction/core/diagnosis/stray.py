"""The noise, the offset and the leakage in a current.

`baseline` reads them where the device is off. `under_junction` and `under_channel` find them under a current that
rises exponentially, also where the curve has no flat foot.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.dataset import Array, Mask
from workbench.data.quantity import format_quantity
from workbench.extraction.core.diagnosis.smoothness import departures
from workbench.extraction.core.flaws import STRAY_CURRENT
from workbench.extraction.core.result import Notice

_LEAST_FLAT_POINTS = 5
_LEAST_POINTS = 6
_RISE = 300.0  # the readings count until they exceed those at the foot by this factor
_SLACK = 0.003  # no current follows an exponential more closely
_SHOWN_SIGMAS = 4.0
_MOST_HIDDEN = 3e-9  # A


@dataclass(frozen=True, eq=False)
class Baseline:
    """The line `offset + conductance * v`, its errors, and the `noise` about it. `points` marks the readings on it."""

    offset: float
    conductance: float
    offset_error: float
    conductance_error: float
    noise: float
    points: Mask

    def __call__(self, v: Array) -> Array:
        return self.offset + self.conductance * v


def baseline(v: Array, i: Array, drive: Array | None = None) -> Baseline | None:
    """Return the straight line through the readings of least `drive`, as far as they follow it, or None if few do.

    `v` is the voltage across the leak, and `drive` is what turns the device on; by default that is `v` too.
    Where `v` does not vary, the leakage cannot be told from the offset, and counts as part of it.
    """
    order = np.argsort(v if drive is None else drive, kind="stable")
    x, y = v[order], i[order]
    for count in np.unique(np.geomspace(_LEAST_FLAT_POINTS, max(len(x), _LEAST_FLAT_POINTS), 40).astype(int))[::-1]:
        if count > len(x):
            break
        sloped = bool(np.ptp(x[:count]))
        design = np.vander(x[:count], 1 + sloped, increasing=True)
        inverse = np.linalg.pinv(design)
        line = inverse @ y[:count]
        misfit = y[:count] - design @ line
        noise = math.sqrt(float(misfit @ misfit) / (count - len(line)))
        rough = float(np.median(np.abs(np.diff(misfit, 2)))) / 0.6745 / math.sqrt(6)
        if noise <= 1.5 * rough + 1e-9 * np.abs(y[:count]).max() and abs(misfit[-1]) <= 3 * noise:
            errors = noise * np.linalg.norm(inverse, axis=1)
            slope, slope_error = (line[1], errors[1]) if sloped else (0.0, 0.0)
            points = np.isin(np.arange(len(v)), order[:count])
            return Baseline(float(line[0]), float(slope), float(errors[0]), float(slope_error), noise, points)
    return None


@dataclass(frozen=True, eq=False)
class Stray:
    """The current `offset + conductance * v`, with the covariance of the two. `shown` says that it is surely there.

    `noise` is the scatter of the lowest readings.
    """

    offset: float = 0.0
    conductance: float = 0.0
    covariance: Array = field(default_factory=lambda: np.zeros((2, 2)))
    shown: bool = False
    noise: float = 0.0

    def __call__(self, v: ArrayLike) -> Array:
        return np.asarray(self.offset + self.conductance * np.asarray(v))

    def removed(self, v: ArrayLike) -> Array:
        """Return what a method should subtract from its readings. That is zero unless the data show a stray current."""
        return np.asarray(self(v) * self.shown)

    def error(self, v: ArrayLike) -> Array:
        """Return how much stray current may be left in a reading after `removed` has been subtracted."""
        (a, b), (_, c), x = *self.covariance, np.asarray(v)
        return np.asarray(np.hypot(np.sqrt(np.maximum(a + 2 * b * x + c * x**2, 0.0)), self(v) - self.removed(v)))

    def notice(self, current: str, v: float = 0.0) -> Notice:
        size = format_quantity(float(self(v)), "A", 2) + (f" at {v:.2g} V" if self.conductance else "")
        text = f"{current} includes {size} of leakage or offset, which was subtracted."
        return Notice(STRAY_CURRENT.code, text, "note", STRAY_CURRENT.cause)


def under_junction(v: Array, i: Array, vt: float, recombines: bool = True) -> Stray:
    """Find the stray current under a forward-biased junction, given by rising v.

    If the junction `recombines`, its own current may have a second, less steep part.
    """
    noise = _foot(v, i)
    if noise is None:
        return Stray()
    x, y = v[: len(noise)], i[: len(noise)]
    if _bent_by_resistance(x, y, vt):
        hidden = min(0.15 * float(y[y > 0].min()), _MOST_HIDDEN)
        return Stray(covariance=np.diag([hidden**2, 0.0]), noise=float(noise.min()))
    ideal = [np.expm1(np.minimum(x / vt, 600.0))] if recombines else []
    slopes = vt * (np.geomspace(1.02, 4.0, 30) if recombines else np.geomspace(0.9, 2.0, 30))
    owns = [np.expm1(np.minimum(x / slope, 600.0)) for slope in slopes]
    trials = [np.column_stack([np.ones(len(x)), x, own, *ideal, x * (own + 1)]) for own in owns]
    level = _best([np.delete(trial, 1, axis=1) for trial in trials], y, noise, (1.0,))
    both = _best(trials, y, noise, (1.0, 1 / max(abs(x[0]), 0.1)))
    # Only a foot that is mostly stray current can tell leakage from an offset.
    foot = x[np.abs(y - both(x)) < 0.3 * np.abs(both(x)) + 3 * noise]
    if both.shown and len(foot) >= 3 and both.conductance > _SHOWN_SIGMAS * math.sqrt(both.covariance[1, 1]):
        return both
    if len(foot) >= 3 and x[0] < 0.1:
        return level
    # Any share of the level may be leakage, which grows with the bias.
    start = max(float(x[0]), 0.1)
    size = min(abs(level.offset) / (2 * start), abs(both.conductance) + math.sqrt(both.covariance[1, 1]))
    return replace(level, covariance=level.covariance + size**2 * np.outer([-start, 1], [-start, 1]))


def _bent_by_resistance(v: Array, i: Array, vt: float) -> bool:
    """Tell whether the lowest readings are all the junction's own, and bend as behind a resistance.

    A sweep in even steps of current has no foot. A negative offset would bend it the same way, but in another shape.
    """
    if abs(v[0]) < vt and v[1] > 6 * vt:  # the step from no current at all
        v, i = v[1:], i[1:]
    if v[0] < 3 * vt or i.min() <= 0 or math.log(i[2] / i[0]) < 2 * math.log(v[2] / v[0]):
        return False

    def regressed(*terms: Array) -> tuple[Array, float]:
        design = np.column_stack([*terms, np.ones(len(v))])
        found = np.linalg.lstsq(design, v, rcond=None)[0]
        return found, float(np.linalg.norm(design @ found - v))

    (slope, drop, _), misfit = regressed(np.log(i), i / i.max())
    by_offset = min(regressed(np.log(i + offset))[1] for offset in i[0] * np.geomspace(0.01, 100, 40))
    return bool(slope > vt / 2 and drop > 0.02 * slope and misfit < by_offset)


def under_channel(vg: Array, i: Array) -> Stray:
    """Find the stray current under weak inversion, given by rising vg at one drain voltage. It is all offset."""
    noise = _foot(vg, i)
    if noise is None:
        return Stray()
    x = vg[: len(noise)] - vg[len(noise) - 1]
    owns = (np.exp(x / slope) for slope in np.geomspace(0.012, 0.3, 40))
    trials = [np.column_stack([np.ones(len(x)), own, x * own]) for own in owns]
    return _best(trials, i[: len(x)], noise, (1.0,))


def _foot(x: Array, i: Array) -> Array | None:
    """Return the noise of each of the lowest readings, as far as they bear on the stray current."""
    if len(x) < _LEAST_POINTS or not (np.diff(x) > 0).all() or not i.any():
        return None
    level = float(np.sort(np.abs(i[:4]))[-2])
    high = i > _RISE * level
    count = max(int(np.argmax(np.r_[high & np.r_[high[1:], True], True])), _LEAST_POINTS)
    rough, size = np.abs(departures(x[:count], i[:count])), np.abs(i[:count])
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(np.abs(departures(x, np.log(np.abs(i)))), nan=np.inf, posinf=np.inf)
    ripple = min(1.48 * float(np.median(relative[max(count - 4, 0) : count + 12])), 0.1)
    floor = 1.48 * float(np.median(np.fmin(rough, relative[:count] * np.maximum(size, 1e-30))[: max(count // 2, 5)]))
    return np.asarray(np.hypot(max(floor, 1e-6 * level, 1e-30), max(ripple, _SLACK) * size))


def _best(trials: list[Array], i: Array, noise: Array, reach: tuple[float, ...]) -> Stray:
    """Fit the readings with each of the design matrices `trials`, and return the stray terms of the best.

    The first columns of a trial are the stray terms. The last lets the exponent vary, so that the errors allow for it.
    No stray term much exceeds the lowest readings, times its `reach`.
    """
    count = len(reach)
    widths = 2 * float(np.abs(i[:3]).max() + noise[0]) * np.array(reach)
    restraints = np.eye(count, trials[0].shape[1]) / widths[:, None]
    target = np.r_[i / noise, np.zeros(count)]
    designs = np.array([np.vstack([trial / noise[:, None], restraints]) for trial in trials])
    norms = np.maximum(np.abs(designs).max(axis=1, keepdims=True), 1e-300)
    designs /= norms
    weight = np.ones(len(target))
    for _ in range(2):  # the second round drops wild readings, which the foot's noise hid from the diagnosis
        plain = designs[:, :, :-1] * weight[:, None]
        misfits = (plain @ (np.linalg.pinv(plain) @ (target * weight))[:, :, None])[:, :, 0] - target * weight
        k = int(np.argmin((misfits**2).sum(axis=1)))
        wild = np.abs(misfits[k, :-count]) > max(4.0, 6 * float(np.median(np.abs(misfits[k]))))
        if not wild.any():
            break
        weight[:-count][wild] = 0.0
    design = designs[k] * weight[:, None]
    inverse = np.linalg.pinv(design)
    misfit = design @ (inverse @ (target * weight)) - target * weight
    scale = max(1.0, float(misfit @ misfit) / max(weight.sum() - design.shape[1], 1))
    rows = inverse[:count] / norms[k, 0, :count, None]
    terms, covariance = np.zeros(2), np.zeros((2, 2))
    terms[:count], covariance[:count, :count] = rows @ (target * weight), scale * rows @ rows.T
    sigmas = math.sqrt(abs(terms @ np.linalg.pinv(covariance, hermitian=True) @ terms))
    # A slight bend of the device's own curve can pass for a small stray current, but not for most of a reading.
    size = np.abs(trials[k][:3, :count] @ terms[:count])
    shown = sigmas > _SHOWN_SIGMAS and (size > np.maximum(0.3 * np.abs(i[:3]), 2 * noise[:3])).any()
    shown = shown or (count > 1 and sigmas > 3 * _SHOWN_SIGMAS)
    if not shown:  # a larger one would have stood out, unless the curve starts far above any bench's floor
        most = min(0.15 * abs(float(i[0])), _MOST_HIDDEN) + float(noise.min())
        covariance *= min(1.0, most**2 / (covariance[0, 0] or 1.0))
        terms *= min(1.0, most / (abs(terms[0]) or 1.0))
    return Stray(float(terms[0]), float(terms[1]), covariance, bool(shown), float(noise.min()))
