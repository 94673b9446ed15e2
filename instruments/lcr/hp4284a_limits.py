"""The ranges, frequency grid and reading times of the HP 4284A."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from instruments.driver import require_within
from instruments.errors import OutOfRange
from instruments.lcr.base import FUNCTIONS
from instruments.lcr.plan import ImpedancePlan

LEAST_LEVEL = 0.005
_PLAIN_BIASES = (0.0, 1.5, 2.0)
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


def reading_seconds(plan: ImpedancePlan, frequency: float) -> float:
    """Published for 1 kHz. Below that, a reading also waits for about 25 periods of the signal."""
    slow = max(25 / nearest_frequency(frequency) - 0.025, 0.0)
    return plan.delay + plan.averages * (_READING_SECONDS[plan.integration] + slow)


def needs_option_001(plan: ImpedancePlan) -> bool:
    return plan.level > 2 or any(round(bias, 9) not in _PLAIN_BIASES for bias in plan.biases)


def check_cable(cable: float | None) -> None:
    if cable not in (None, 0, 1, 2, 4):
        raise OutOfRange(f"The cable length is {cable:g} m; the instrument allows 0, 1, 2 or 4 m.")


def check(plan: ImpedancePlan) -> list[str]:
    if not plan.biases or not plan.frequencies:
        raise OutOfRange("The plan needs at least one bias and one frequency.")
    for what, value, choices in (
        ("function", plan.function, FUNCTIONS),
        ("integration", plan.integration, _READING_SECONDS),
        ("inner sweep", plan.inner, ("bias", "frequency")),
    ):
        if value not in choices:
            raise OutOfRange(f"The {what} is one of {', '.join(choices)}, not {value!r}.")
    for bias in plan.biases:
        require_within("The bias", bias, -40, 40, "V")
    for frequency in plan.frequencies:
        require_within("The frequency", frequency, 20, 1e6, "Hz")
    require_within("The signal level", plan.level, LEAST_LEVEL, 20, "V")
    require_within(
        "The bias plus the signal's peak", max(map(abs, plan.biases)) + math.sqrt(2) * plan.level, 0, 42, "V"
    )
    require_within("The averaging", plan.averages, 1, 128, "readings")
    require_within("The delay", plan.delay, 0, 60, "s")
    require_within("The hold time", plan.hold, 0, 86400, "s")
    check_cable(plan.cable)

    cautions = []
    used = {frequency: nearest_frequency(frequency) for frequency in plan.frequencies}
    if moved := [asked for asked, real in used.items() if abs(real / asked - 1) > 1e-3]:
        worst = max(moved, key=lambda asked: abs(used[asked] / asked - 1))
        others = f", and moves {len(moved) - 1} more to its nearest frequency" if len(moved) > 1 else ""
        cautions.append(f"The meter cannot make {worst:g} Hz: it measures at {used[worst]:g} Hz{others}.")
    if plan.cable in (2, 4):
        cautions.append(f"A {plan.cable:g} m cable needs option 006.")
    return cautions
