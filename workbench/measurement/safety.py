"""The device's limits, checked before anything is switched on. What exceeds them is refused, never clipped."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.measurement.device import Device
from workbench.measurement.terminals import INSULATED, spoken

MAX_POINTS = 100_000


@dataclass(frozen=True)
class Potential:
    """The lowest and highest voltage that a terminal can have at each point, in the order of measurement.

    `keys` names the setting that answers for the first point, and the one that answers for the others.
    """

    terminal: str
    low: Array
    high: Array
    keys: tuple[str, str] = ("", "")

    def reach(self, point: int) -> float:
        return float(max(abs(self.low[point]), abs(self.high[point])))

    def key(self, point: int) -> str:
        return self.keys[0 if self.high[point] == self.high[0] else 1]


def refusal(key: str, reason: str) -> UserError:
    """Return the error for a refused plan; it names the setting where one is to blame."""
    return SettingError(key, reason) if key else UserError(reason)


def exceeds(value: float, limit: float) -> bool:
    """Return whether a value is over a limit.

    A value at the limit passes in spite of rounding; one that is not a number does not.
    """
    return not value <= limit * (1 + 1e-9)


def over_voltage(device: Device) -> str:
    return _over(device, "vmax")


def over_current(device: Device, terminal: str) -> str:
    return _over(device, "igmax" if terminal in INSULATED else "imax")


def _over(device: Device, key: str) -> str:
    spec = device.specs()[key]
    return f"over the device's limit of {format_quantity(getattr(device, key), spec.unit)} (“{spec.label}”)"


def check_size(points: float, key: str = "") -> None:
    if not points <= MAX_POINTS:
        raise refusal(key, f"That makes {points:,.6g} points, and a run takes at most {MAX_POINTS:,}.")


def check_voltages(potentials: Sequence[Potential], device: Device) -> None:
    """Raise UserError if two terminals are too far apart: at a point, between points, or as bias goes on or off."""
    for a, b in itertools.combinations(potentials, 2):
        _check_pair(a, b, device, lag=0)
    # A run can be stopped at any point, and the units do not switch together: one may be at 0 V while another is on.
    for one in potentials:
        point = int(np.argmax(np.maximum(abs(one.low), abs(one.high))))
        if exceeds(one.reach(point), device.vmax):
            raise refusal(
                one.key(point),
                f"While bias goes on or off, the {spoken(one.terminal)} would be "
                f"{format_quantity(one.reach(point), 'V', 6)} away from terminals at 0 V, {over_voltage(device)}.",
            )
    # Nor do they step together: as a sweep returns to its start, its follower may still be at the end.
    for a, b in itertools.permutations(potentials, 2):
        _check_pair(a, b, device, lag=1)


def _check_pair(a: Potential, b: Potential, device: Device, lag: int) -> None:
    """Terminal `a` at each point, against `b` as it was `lag` points earlier."""
    count = len(a.low) - lag
    if count < 1:
        return
    gaps = np.maximum(a.high[lag:] - b.low[:count], b.high[:count] - a.low[lag:])
    point = int(np.argmax(gaps))
    if not exceeds(gaps[point], device.vmax):
        return
    sides = ((a, point + lag), (b, point))
    culprit, where = max(sides, key=lambda side: (bool(side[0].key(side[1])), side[0].reach(side[1])))
    first, second = (_state(*side) for side in sides)
    when = "While stepping from one point to the next, there" if lag else "There"
    raise refusal(
        culprit.key(where),
        f"{when} would be {format_quantity(float(gaps[point]), 'V', 6)} between {first} and {second}, "
        f"{over_voltage(device)}.",
    )


def _state(potential: Potential, point: int) -> str:
    value = format_quantity(float(potential.high[point]), "V")
    floating = potential.low[point] != potential.high[point]
    return f"the {spoken(potential.terminal)} ({f'up to its compliance of ±{value}' if floating else f'at {value}'})"
