"""The figures that are read off a transfer curve, in the same way for the measurement and for a model.

Each function takes the points of one measured curve. It returns how to read the figure off currents at those points,
or None if the curve does not show it.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from workbench.data import Array
from workbench.extraction.cards.strategy.model import Reader, Target
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.methods.dc.mos_data import COARSE_STEP, roughness

CRITERION = 1e-7
"""The current per square, in A, at which the threshold is taken in saturation."""
_SPAN = 30  # a first estimate takes its tangent over at least this fraction of the gate sweep, against noise
_FEWEST = 5  # points
_LEAST_RISE = 1.0  # 1/V; the slope of ln Id with which a curve goes on beyond the end of its sweep
_NARROWEST = 0.04  # V; of a chord
_WIDEST = 0.2  # of the gate sweep
_STEADY = 0.02  # the share of noise in a chord's slope at which it need be no wider
_TIE = 0.002  # slopes that differ by this share are about equally steep


def _chords(x: Array, y: Array, span: float) -> tuple[Array, Array]:
    """Return both ends of the chords that cover `span`. Those from the off state count only if none other does."""
    ahead = np.searchsorted(x, x + span)
    a = np.flatnonzero(ahead < len(x))
    if (conducts := y[a] > 0.02 * y.max()).any():
        a = a[conducts]
    return a, ahead[a]


def steepest(x: Array, y: Array) -> tuple[float, float, float] | None:
    """Return where the steepest chord meets zero, its middle, and its slope."""
    a, b = _chords(x, y, np.ptp(x) / _SPAN)
    slopes = (y[b] - y[a]) / (x[b] - x[a])
    k = int(np.argmax(slopes))
    if not slopes[k] > 0:
        return None
    return float(x[a[k]] - y[a[k]] / slopes[k]), float(x[a[k]] + x[b[k]]) / 2, float(slopes[k])


def _is(curve: Points, region: str) -> bool:
    """Tell whether this is a transfer curve in the region, on which the device turns on."""
    if len(curve) < _FEWEST or not (curve.regions["transfer"] & curve.regions[region]).all():
        return False
    return bool(curve.regions["strong"][-1] and np.ptp(curve["vgs"]) > 0)


def _step(curve: Points) -> float:
    return float(np.median(np.diff(curve["vgs"])))


class _Tangent:
    """Reads the steepest tangent by chords that suit a measured curve's steps and noise.

    Chords that are about as steep as the steepest are averaged. Noise then cannot pick one, and the reading of a
    model changes smoothly with its parameters.
    """

    def __init__(self, curve: Points) -> None:
        vgs, current, step = curve["vgs"], curve["id"], _step(curve)
        on = current > 0.15 * current.max()
        rough = roughness(vgs[on], current[on])
        noise = 1.5 * float(np.median(rough)) if len(rough) and step <= COARSE_STEP else 0.0
        slope = found[2] if (found := steepest(vgs, current)) else math.inf
        scatter = math.sqrt(2) * max(noise, curve.floors.get("id", 0.0)) / slope  # V
        least = max(_NARROWEST, step if step > COARSE_STEP else 2 * step)
        span = min(max(least, min(scatter / _STEADY, _WIDEST * np.ptp(vgs))), np.ptp(vgs)) - 0.1 * step
        self._a, self._b = _chords(vgs, current if step > COARSE_STEP else np.ones(len(vgs)), span)
        self._from, self._run = vgs[self._a], vgs[self._b] - vgs[self._a]
        self._tie, self._half_vds = max(_TIE, scatter / span / 2), float(curve["vds"][0]) / 2

    def _read(self, current: Array) -> tuple[Array, Array, Array]:
        """Return each chord's first current, its slope and its weight. The weights are NaN unless one rises."""
        first = current[self._a]
        slopes = (current[self._b] - first) / self._run
        weights = np.exp((slopes / (top if (top := slopes.max()) > 0 else math.nan) - 1) / self._tie)
        return first, slopes, weights / weights.sum()

    def slope(self, current: Array) -> float:
        _, slopes, weights = self._read(current)
        return float(weights @ slopes)

    def threshold(self, current: Array) -> float:
        first, slopes, weights = self._read(current)
        return float(weights @ self._from - (weights @ first) / (weights @ slopes)) - self._half_vds


def threshold(curve: Points) -> Reader | None:
    """The foot of the steepest tangent in the linear region, less Vds/2."""
    return _Tangent(curve).threshold if _is(curve, "linear") else None


def peak_gm(curve: Points) -> Reader | None:
    """The slope of that tangent."""
    return _Tangent(curve).slope if _is(curve, "linear") else None


def _gate_at(vgs: Array, level: float, current: Array) -> float:
    """Return the gate voltage at which the current last rises through `level`."""
    logs = np.log(np.maximum(current, 1e-6 * level) / level)
    below = np.flatnonzero(logs[:-1] < 0)
    k = int(below[-1]) if len(below) else 0
    return float(vgs[k] - logs[k] / max((logs[k + 1] - logs[k]) / (vgs[k + 1] - vgs[k]), _LEAST_RISE))


def _level(curve: Points, share: float) -> float | None:
    """Return this share of the threshold's current, if the curve passes through it clear of noise and leakage."""
    level = share * CRITERION * float(curve["m"][0] * curve["w"][0] / curve["l"][0])
    clear = curve["id"][curve.regions["on"]].min() < level < curve["id"][-1] and _step(curve) <= COARSE_STEP
    return level if clear or curve.facts.get("simulated") else None


def saturated_threshold(curve: Points) -> Reader | None:
    """The gate voltage at which a square carries 100 nA, at a high drain voltage."""
    return partial(_gate_at, curve["vgs"], level) if _is(curve, "high-vd") and (level := _level(curve, 1.0)) else None


def swing(curve: Points) -> Reader | None:
    """The gate voltage from 1 to 10 nA a square, in the linear region."""
    vgs = curve["vgs"]
    if not _is(curve, "linear") or not (low := _level(curve, 0.01)):
        return None
    return lambda current: _gate_at(vgs, 10 * low, current) - _gate_at(vgs, low, current)


def _top(region: str, curve: Points) -> Reader | None:
    """The current at the end of the gate sweep."""
    return (lambda current: float(current[-1])) if _is(curve, region) else None


FIGURES = (
    Target("vt", "id", unit="V", figure=threshold, size=1.0),
    Target("vt-sat", "id", unit="V", figure=saturated_threshold, size=1.0),
    Target("peak-gm", "id", unit="S", figure=peak_gm, per_point=True),
    Target("idlin", "id", unit="A", figure=partial(_top, "linear"), per_point=True),
    Target("idsat", "id", unit="A", figure=partial(_top, "high-vd"), per_point=True),
    Target("swing", "id", unit="V/dec", figure=swing, per_point=True),
)
