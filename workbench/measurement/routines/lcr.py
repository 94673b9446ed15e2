"""The settings and sweeps that the routines for the LCR meter share."""

import math
from typing import Any, Literal

import numpy as np

from instruments.lcr.plan import ImpedancePlan
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.measurement.routines.routine import linear


class MeterSettings(Settings):
    level: float = setting(
        0.025, "Level", "V", gt=0, group="Signal", help="The signal, rms. More is less noisy, but smears the curve."
    )
    integration: Literal["short", "medium", "long"] = setting(
        "medium", "Integration", group="Signal", help="Longer is slower and less noisy. Use long below about 1 pF."
    )
    correct: bool = setting(
        True, "Open/short correction", group="Signal", help="Apply the correction that the meter has stored."
    )
    averages: int = setting(1, "Averages", ge=1, group="Advanced", help="Readings that are averaged into each point.")
    hold: float = setting(0.0, "Hold time", "s", ge=0, group="Advanced", help="Wait before each sweep's first point.")
    delay: float = setting(0.0, "Delay", "s", ge=0, group="Advanced", help="Wait at each point before measuring.")
    cable: float | None = setting(
        None,
        "Cable length",
        "m",
        ge=0,
        largest=math.inf,
        group="Advanced",
        help="0, 1, 2 or 4 m. Empty keeps the meter's own setting.",
    )

    def plan(self, biases: tuple[float, ...], frequencies: tuple[float, ...], **more: Any) -> ImpedancePlan:
        shared = {key: getattr(self, key) for key in MeterSettings.model_fields}
        return ImpedancePlan(biases, frequencies, **shared, **more)


def frequency_list(*default: float) -> Any:
    """Declares the frequencies of a bias sweep."""
    return setting(
        default,
        "Frequencies",
        "Hz",
        min_length=1,
        max_length=1000,
        group="Signal",
        help="One sweep each. The meter takes the nearest frequency that it has, and that one is stored.",
    )


def bias_sweep(start: float, stop: float, step: float, passes: int) -> tuple[list[float], tuple[str, ...]]:
    """Return the biases of one pass, and cautions."""
    spacing, cautions = linear(start, stop, step, passes)
    return (np.round(spacing.values(), 12) + 0.0).tolist(), cautions


def frequency_sweep(start: float, stop: float, per_decade: int) -> list[float]:
    if start == stop:
        raise SettingError("freq_stop", "must differ from the start")
    decades = abs(math.log10(stop) - math.log10(start))
    return np.geomspace(start, stop, max(round(decades * per_decade), 1) + 1).tolist()
