"""The ranges, frequency grid and reading times of the HP 4284A."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from instruments.lcr.limits import Limits

_READING_SECONDS = {"short": 0.039, "medium": 0.19, "long": 0.83}
# The meter makes m/n kHz. Per band: the three m in Hz, and the range of n.
_BANDS = (
    ((60e3, 62.5e3, 75e3), 13, 3750),
    ((120e3, 125e3, 150e3), 13, 29),
    ((240e3, 250e3, 300e3), 13, 29),
    ((480e3, 500e3, 600e3), 2, 29),
    ((960e3, 1000e3, 1200e3), 2, 4),
    ((1920e3, 2000e3, 2400e3), 2, 4),
)
_BAND_EDGES = (20.0, 5e3, 10e3, 20e3, 250e3, 500e3, 1e6)


@functools.cache
def frequency_grid() -> NDArray[np.float64]:
    bands = []
    for (numerators, least, most), low, high in zip(_BANDS, _BAND_EDGES, _BAND_EDGES[1:], strict=False):
        band = np.divide.outer(numerators, np.arange(least, most + 1)).ravel()
        bands.append(band[(band >= low) & (band <= high)])
    return np.unique(np.concatenate(bands))


def nearest_frequency(frequency: float) -> float:
    grid = frequency_grid()
    return float(grid[np.abs(grid - frequency).argmin()])


def _reading_seconds(integration: str, frequency: float) -> float:
    """Published for 1 kHz. Below that, a reading also waits for about 25 periods of the signal."""
    return _READING_SECONDS[integration] + max(25 / nearest_frequency(frequency) - 0.025, 0.0)


LIMITS = Limits(
    top_frequency=1e6,
    list_points=10,
    averages=128,
    delay=60.0,
    spots=3,
    nearest_frequency=nearest_frequency,
    reading_seconds=_reading_seconds,
    cable_option="006",
)
