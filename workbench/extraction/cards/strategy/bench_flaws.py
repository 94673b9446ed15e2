"""What a bench can add to the readings. No card has a term for these flaws, so they widen its errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workbench.data.dataset import Array
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.fitting import Flaw
from workbench.extraction.core.flaws import LEAKAGE, OFFSET, STRAY_CAPACITANCE

_STRETCH = 5  # points


class Addition(NamedTuple):
    """A flaw that adds to readings: `effect` to each quantity per unit, and `typical` units on an ordinary bench."""

    flaw: Flaw
    typical: float
    effect: Mapping[str, Array | float]


def most_allowed(addition: Addition, points: Points) -> float:
    """Return the largest size of the flaw that the smallest readings allow, such as those of a device that is off.

    A whole stretch of a curve must be small, since the flaw may cancel the device's own current at one bias.
    """
    most = np.inf
    for name, effect in addition.effect.items():
        with np.errstate(all="ignore"):
            ratio = np.abs(points[name] / effect)
        usable = np.isfinite(ratio) & (ratio > 0)
        starts = np.flatnonzero((np.diff(points["curve"][usable]) != 0) | (np.diff(points["file"][usable]) != 0))
        for own in np.split(ratio[usable], starts + 1):
            if len(own) >= _STRETCH:
                most = min(most, sliding_window_view(own, max(_STRETCH, len(own) // 10)).max(axis=1).min())
    return float(most)


def offset(current: str) -> Addition:
    return Addition(OFFSET, 1e-12, {current: 1.0})


def leakage(effect: Mapping[str, Array]) -> Addition:
    """Return a leaking conductance. `effect` is the voltage across it, for each current that it adds to."""
    return Addition(LEAKAGE, 1e-11, effect)


def stray(capacitance: str, frequency: Array) -> Addition:
    """Return a stray capacitance. RF probes and their dummies leave less than the needles of an LCR meter."""
    return Addition(STRAY_CAPACITANCE, 4e-15, {capacitance: np.where(frequency > 5e7, 0.1, 1.0)})
