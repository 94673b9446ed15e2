"""Finds jumps and kinks in a model's curves.

A coarse sweep cannot tell a sharp bend from a corner. So each suspect is swept again and again, five times more finely
each time. A bend then flattens out, and a jump or a kink stays.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workbench.data.dataset import Array
from workbench.extraction.quality.sweeps import Simulator, Sweep

_ROUNDS, _FINER, _REACH = 3, 5, 3  # each round covers this many steps of the one before, on either side
_SUSPECT = 0.004  # of a curve's slope
_PER_CURVE, _MOST = 3, 160  # suspects
_SIDE = 7  # points to which a parabola is fitted
_FLAT = 0.01  # a smaller change over the whole sweep, as a share of the value, does not count as a slope
_ABOVE_NOISE = 20


@dataclass(frozen=True, eq=False)
class Break:
    """The share by which a quantity, or else its slope, changes at once at `t`. `steps` and `values` show it."""

    sweep: Sweep
    quantity: str
    t: float
    jump: float
    kink: float
    steps: Array
    values: Array


def _roughness(y: Array, step: float, floor: float) -> Array:
    """Return the fourth difference around each point as a share of the slope there, or 0 if that is unknown."""

    def of(u: Array, flat: Array | float) -> Array:
        steepest = sliding_window_view(np.abs(np.diff(u)), 4).max(axis=1)
        return np.asarray(np.abs(np.diff(u, 4)) / (steepest + step * flat))

    size = sliding_window_view(np.abs(y), 5).max(axis=1)
    # An exponential is rough on a linear scale, and a zero on a logarithmic one. A kink is rough on both.
    rough = np.minimum(of(y, _FLAT * size + floor), np.nan_to_num(of(np.log(np.abs(y)), _FLAT), nan=np.inf))
    return np.pad(np.where(size > floor, np.nan_to_num(rough), 0.0), 2)


def _suspects(rough: Array) -> list[int]:
    found, rough = list[int](), rough.copy()
    while len(found) < _PER_CURVE and rough[k := int(np.argmax(rough))] > _SUSPECT:
        found.append(k)
        rough[max(k - _REACH, 0) : k + _REACH + 1] = 0
    return found


def _sides(y: Array, k: int, step: float, floor: float) -> tuple[float, float]:
    """Return the jump and the kink at the point `k`, from a parabola through each side."""
    ends, noise = [], 0.0
    for x in (-np.arange(1, _SIDE + 1), np.arange(1, _SIDE + 1)):
        if not np.isfinite(y[k + x]).all():
            return 0.0, 0.0
        fitted = np.polyfit(x, y[k + x] - y[k], 2)
        ends.append(fitted[1:])
        noise = max(noise, _ABOVE_NOISE * float(np.std(np.polyval(fitted, x) - y[k + x] + y[k])))
    (left, before), (right, after), size = *ends, float(np.abs(y[k - 1 : k + 2]).max())
    # A kink that lies between two points parts the parabolas too.
    if abs(after - before) > 1.5 * abs(right - left) + noise + floor:
        return abs(after - before) / size, 0.0
    steepest = max(abs(left), abs(right)) + step * (_FLAT * size + floor)
    # A kink that would stay within the measurement's noise over a tenth of the sweep does no harm.
    return 0.0, abs(right - left) / steepest if abs(right - left) > noise + 10 * step * floor else 0.0


@np.errstate(all="ignore")
def breaks(simulator: Simulator, sweeps: Sequence[Sweep], curves: Sequence[dict[str, Array]]) -> list[Break]:
    ranked = []
    for sweep, curve in zip(sweeps, curves, strict=True):
        for name, y in curve.items():
            rough = _roughness(y, step := 1 / (sweep.count - 1), simulator.floor(name))
            ranked += [(rank, -rough[k], (sweep, name, k * step, step)) for rank, k in enumerate(_suspects(rough))]
    suspects: list[tuple[Sweep, str, float, float, tuple[Array, Array] | None]] = [
        (*each, None) for *_, each in sorted(ranked, key=lambda each: each[:2])[:_MOST]
    ]
    around = np.arange(-_REACH * _FINER, _REACH * _FINER + 1)
    found = []
    for turn in range(_ROUNDS):
        steps = [t + around * step / _FINER for _, _, t, step, _ in suspects]
        finer, earlier, suspects = simulator.along([sweep for sweep, *_ in suspects], steps), suspects, []
        for (sweep, name, _, step, seen), t, curve in zip(earlier, steps, finer, strict=True):
            y, step, floor = curve.get(name, t * np.nan), step / _FINER, simulator.floor(name)
            rough = _roughness(y, step, floor)
            k = _SIDE + int(np.argmax(rough[_SIDE:-_SIDE]))
            if rough[k] <= _SUSPECT:
                continue
            shown = seen or (t, y)
            if turn < _ROUNDS - 1:
                suspects.append((sweep, name, float(t[k]), step, shown))
            elif any(sizes := _sides(y, k, step, floor)):
                found.append(Break(sweep, name, float(t[k]), *sizes, *shown))
    return found
