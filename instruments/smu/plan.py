"""What an analyzer is asked to do, in terms that hold for every model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Integration = Literal["short", "medium", "long"]


@dataclass(frozen=True)
class Linear:
    start: float
    stop: float
    points: int

    def values(self) -> Values:
        return np.linspace(self.start, self.stop, self.points)


@dataclass(frozen=True)
class Log:
    """Whole steps of 1/per_decade decades from start towards stop, never beyond it. Both ends share a sign."""

    start: float
    stop: float
    per_decade: int

    def values(self) -> Values:
        decades = math.log10(self.stop / self.start)
        steps = np.arange(math.floor(abs(decades) * self.per_decade + 1e-9) + 1)
        return self.start * 10.0 ** (math.copysign(1, decades) * steps / self.per_decade)


@dataclass(frozen=True)
class Listed:
    items: tuple[float, ...]

    def values(self) -> Values:
        return np.array(self.items, dtype=float)


@dataclass(frozen=True)
class Sweep:
    """The inner sweep. A double sweep goes there and back, and repeats the turning point."""

    spacing: Linear | Log | Listed
    double: bool = False

    def values(self) -> Values:
        forward = self.spacing.values()
        return np.concatenate([forward, forward[::-1]]) if self.double else forward


@dataclass(frozen=True)
class Step:
    """One curve per value."""

    items: tuple[float, ...]


@dataclass(frozen=True)
class Follow:
    """Sweep value x ratio + offset."""

    ratio: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Hold:
    value: float = 0.0


Drive = Sweep | Step | Follow | Hold


def mirrored(drive: Drive) -> Drive:
    """Return the drive with the opposite sign. Subtracting from zero never makes a negative zero."""
    match drive:
        case Hold(value):
            return Hold(0.0 - value)
        case Follow(ratio, offset):
            return Follow(ratio, 0.0 - offset)
        case Step(items):
            return Step(tuple(0.0 - item for item in items))
    spacing = drive.spacing
    if isinstance(spacing, Linear | Log):
        return replace(drive, spacing=replace(spacing, start=0.0 - spacing.start, stop=0.0 - spacing.stop))
    return replace(drive, spacing=Listed(tuple(0.0 - item for item in spacing.items)))


@dataclass(frozen=True)
class Channel:
    """One unit's part in a plan.

    `unit` is the name of one of the analyzer's units. `compliance` is a magnitude: amperes when the unit forces a
    voltage, volts when it forces a current. A unit that cannot limit or measure ignores `compliance` or `measure`.
    `label` names the terminal in messages and is never sent to the instrument.
    """

    unit: str
    drive: Drive
    compliance: float
    forces: Literal["V", "I"] = "V"
    measure: bool = True
    label: str = ""

    @property
    def symbol(self) -> str:
        """The symbol of what is forced: "V" or "A"."""
        return "V" if self.forces == "V" else "A"


@dataclass(frozen=True)
class SweepPlan:
    """Exactly one swept channel and at most one stepped one.

    Where the driver decides the order, bias goes on in the order of `channels` and off in reverse. `pointwise` asks
    for one point at a time in place of the analyzer's own sweep; a model that has no such mode ignores it.
    """

    channels: tuple[Channel, ...]
    integration: Integration = "medium"
    hold: float = 0.0
    delay: float = 0.0
    pointwise: bool = False

    @property
    def swept(self) -> Channel:
        return next(c for c in self.channels if isinstance(c.drive, Sweep))

    @property
    def followers(self) -> list[tuple[Channel, Follow]]:
        """The channels that move with the sweep, each with its drive. One with a ratio of zero stands still."""
        return [(c, c.drive) for c in self.channels if isinstance(c.drive, Follow) and c.drive.ratio]

    @property
    def sweep(self) -> Sweep:
        return next(c.drive for c in self.channels if isinstance(c.drive, Sweep))

    @property
    def curves(self) -> int:
        return next((len(c.drive.items) for c in self.channels if isinstance(c.drive, Step)), 1)

    def forced(self, channel: Channel) -> Values:
        """Return what the channel forces at every point, shaped (curves, points)."""
        swept = self.sweep.values()
        values: Values | float
        match channel.drive:
            case Sweep():
                values = swept
            case Follow(ratio, offset):
                values = swept * ratio + offset
            case Step(items):
                values = np.array(items, dtype=float)[:, None]
            case Hold(value):
                values = float(value)
        return np.broadcast_to(values, (self.curves, swept.size))

    def peak(self, channel: Channel) -> float:
        """Return the channel's forced value that is furthest from zero, with its sign."""
        forced = self.forced(channel)
        return float(forced.flat[np.abs(forced).argmax()])


@dataclass(frozen=True)
class SweepBlock:
    """Consecutive points of one curve, starting at point `first`.

    `measured` holds, by unit, the current of each measured voltage source and the voltage of each measured current
    source. A value that was not obtained is NaN, and its point is flagged.
    """

    curve: int
    first: int
    measured: dict[str, Values]
    flags: NDArray[np.uint16]


@dataclass(frozen=True)
class SampleBlock:
    """Consecutive readings against time, as in a SweepBlock. `time` counts the seconds since the bias went on."""

    time: Values
    measured: dict[str, Values]
    flags: NDArray[np.uint16]
