"""What a current reads where the device is off: noise, an offset, and leakage that grows with the bias."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array, Mask

_LEAST_POINTS = 5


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
    """The straight line through the readings of least `drive`, as far as they follow it. None if too few do.

    `v` is the voltage across the leak, and `drive` is what turns the device on; by default that is `v` too.
    Where `v` does not vary, the leakage cannot be told from the offset, and counts as part of it.
    """
    order = np.argsort(v if drive is None else drive, kind="stable")
    x, y = v[order], i[order]
    for count in np.unique(np.geomspace(_LEAST_POINTS, max(len(x), _LEAST_POINTS), 40).astype(int))[::-1]:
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
