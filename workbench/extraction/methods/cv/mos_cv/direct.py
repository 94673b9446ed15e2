"""Direct estimates of a MOS capacitor from its largest and smallest capacitance and the slope between them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from statistics import median

import numpy as np

from workbench.data import Array
from workbench.extraction.methods.cv.mos_cv.curve import Curve
from workbench.models.builtin.mos_capacitor import debye_capacitance, fermi_potential, silicon

_U = np.r_[np.linspace(-20, 2, 67), np.geomspace(2.3, 2e3, 50)]
_CHARGE, _SLOPE = silicon(_U)
_NUDGE, _LONGEST_MOVE = 0.01, np.array([1.5, 0.8])


def estimate(curve: Curve, known: Mapping[str, float], hold: Mapping[str, float]) -> dict[str, float]:
    """Searches COX and the band bending at the smallest C; NSUB and VFB follow from each pair in closed form.

    The other terms of the model are as `known`.
    """
    x, c, cmin = _falling(curve, hold)
    thinned = curve.only(slice(None, None, max(len(curve.v) // 50, 1)))
    flat_band = _flat_band(curve, x, c)
    largest = float(c.max())

    def trial(excess: float, bending: float) -> dict[str, float]:
        cox = hold.get("COX", largest * (1 + math.exp(excess)))
        u = math.exp(bending)
        debye = _in_series(cmin, cox) / float(np.interp(u, _U, _SLOPE))
        nsub = hold.get("NSUB", min(max((debye / debye_capacitance(1.0, curve.area, curve.vt)) ** 2, 1e10), 1e34))
        onset = 0.0 if curve.response == "deep" else max(u * curve.vt, 0.25) - 2 * fermi_potential(nsub, curve.vt)
        return {**known, "COX": cox, "NSUB": nsub, "ONSET": onset, "VFB": flat_band(cox, nsub), **hold}

    with np.errstate(all="ignore"):
        return trial(*_search(lambda pairs: thinned.misfits([trial(*pair) for pair in pairs]), 1))


def _search(misfits: Callable[[Array], Array], steps: int) -> Array:
    """The best pair of a coarse grid, and from there Gauss-Newton steps, which can follow a slanting valley."""
    grid = np.array(list(itertools.product((-5.0, -3.5, -2.0), (1.8, 2.8, 3.5, 4.8))))
    best = here = grid[np.argmin(_costs(misfits(grid)))]
    least, move = np.inf, np.zeros(2)
    for _ in range(steps + 1):
        found = misfits(here + _NUDGE * np.array([[0, 0], [1, 0], [0, 1]]))
        if (cost := _costs(found)[0]) < least and np.isfinite(found).all():
            best, least = here, cost
            move = np.linalg.lstsq((found[1:] - found[0]).T / _NUDGE, -found[0], rcond=1e-4)[0]
            move /= max(1.0, *np.abs(move) / _LONGEST_MOVE)
        else:
            move /= 3
        here = best + move
    return np.asarray(best)


def _costs(misfits: Array) -> Array:
    return np.asarray(np.nan_to_num((misfits**2).sum(axis=1), nan=np.inf, posinf=np.inf))


def from_extremes(curve: Curve, hold: Mapping[str, float]) -> dict[str, float]:
    """The textbook recipe: COX is the largest C, NSUB gives the smallest at 2 φF, and VFB is where C equals CFB."""
    own = curve.c - hold.get("CPAR", 0.0)
    cox = hold.get("COX", float(own.max()))
    least = _in_series(max(float(own.min()), 1e-4 * cox), cox)
    nsub, phi = 1e22, 0.7
    for _ in range(20):
        nsub = hold.get("NSUB", 2 * phi / curve.vt * (least / debye_capacitance(1.0, curve.area, curve.vt)) ** 2)
        phi = max(2 * fermi_potential(nsub, curve.vt), 0.05)
    x, c, _ = _falling(curve, hold)
    cfb = 1 / (1 / cox + 1 / debye_capacitance(nsub, curve.area, curve.vt))
    vfb = curve.sign * float(np.interp(-cfb, -np.minimum.accumulate(c), x))
    return {"COX": cox, "NSUB": nsub, "VFB": vfb, "PHI": phi}


def _in_series(c: float, cox: float) -> float:
    """The silicon's part of `c`."""
    return c / max(1 - c / cox, 1e-4)


def _falling(curve: Curve, hold: Mapping[str, float]) -> tuple[Array, Array, float]:
    """The curve from accumulation down to its minimum, and that minimum."""
    x, c = curve.smoothed()
    c = np.maximum(c - hold.get("CPAR", 0.0), 1e-3 * curve.c.max())
    end = max(int(np.argmin(c)), 2) + 1
    cmin = float(np.percentile(c, 10) if curve.response == "high" else c.min())
    return x[:end], c[:end], cmin


def _flat_band(curve: Curve, x: Array, c: Array) -> Callable[[float, float], float]:
    """VFB for a COX and an NSUB: each point on the slope tells its band bending, and so its distance from flat band."""
    height = (c - c.min()) / max(float(np.ptp(c)), 1e-30)
    on = np.abs(height - 0.55) <= max(0.3, float(np.abs(height - 0.55).min()))
    x, c = x[on], c[on]

    def voltage(cox: float, nsub: float) -> float:
        debye = debye_capacitance(nsub, curve.area, curve.vt)
        u = np.interp(-c / np.maximum(1 - c / cox, 1e-4) / debye, -_SLOPE, _U)
        return curve.sign * float(median((x - curve.vt * (u + debye / cox * np.interp(u, _U, _CHARGE))).tolist()))

    return voltage
