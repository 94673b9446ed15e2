"""Cuts a plan into pieces that an HP 4155/4156 can each run as one sweep."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from instruments.smu.hp4155_limits import curve_seconds, full_scale, measured, resolution
from instruments.smu.plan import Channel, Follow, Log, Step, Sweep, SweepPlan, Values

Function = Literal["VAR1", "VAR2", "VARD", "CONS"]

MOST_POINTS = 1001
BUFFER_VALUES = 8000
_MOST_STEPS = 128
_MOST_POINTS_IN_ALL = 10001
_SHORT_CURVE_SECONDS = 0.25
_BATCH_SECONDS = 2.0


@dataclass(frozen=True)
class Piece:
    """Points `first`.. of `curves` curves from `curve` on. Two or more curves mean that VAR2 steps.

    The analyzer cannot sweep a single point. Such a piece sweeps on to `stop`, one step of the source's resolution
    away, with every other unit constant, and the second reading is dropped.
    """

    first: int
    points: int
    start: float
    stop: float
    spacing: str = "LIN"
    double: bool = False
    curve: int = 0
    curves: int = 1

    @property
    def swept_points(self) -> int:
        """Per curve, as the analyzer counts them."""
        return max(self.points, 2)

    @property
    def step(self) -> float:
        return (self.stop - self.start) / (self.swept_points // (2 if self.double else 1) - 1)

    def function(self, channel: Channel) -> Function:
        match channel.drive:
            case Sweep():
                return "VAR1"
            case Follow(ratio=ratio) if ratio and self.points > 1:
                return "VARD"
            case Step() if self.curves > 1:
                return "VAR2"
        return "CONS"

    def forced(self, plan: SweepPlan, channel: Channel) -> Values:
        return plan.forced(channel)[self.curve : self.curve + self.curves, self.first : self.first + self.points]


def follows_natively(plan: SweepPlan) -> bool:
    """Whether VAR1' can do all the following: there is only one, and it forces what VAR1 forces."""
    swept = _swept(plan)
    followers = [(c, c.drive) for c in plan.channels if isinstance(c.drive, Follow) and c.drive.ratio]
    return len(followers) <= 1 and all(
        c.forces == swept.forces and abs(drive.ratio) <= 1000 and abs(drive.offset) <= full_scale(c)
        for c, drive in followers
    )


def split(plan: SweepPlan, var2: bool | None = None, buffer_values: int = BUFFER_VALUES) -> list[Piece]:
    """`var2` None steps with VAR2 only where curves are too short to be worth a sweep each."""
    room = min(max(buffer_values // max(len(measured(plan)), 1), 2), _MOST_POINTS_IN_ALL)
    along = _along_curve(plan, room)
    stepped = next((channel for channel in plan.channels if isinstance(channel.drive, Step)), None)
    if stepped is None or var2 is False or len(along) > 1 or along[0].points == 1:
        return [replace(piece, curve=curve) for curve in range(plan.curves) for piece in along]
    (whole,) = along
    most = min(_MOST_STEPS, room // whole.points)
    if var2 is None:
        seconds = curve_seconds(plan, whole.points)
        most = min(most, int(_BATCH_SECONDS / seconds)) if seconds < _SHORT_CURVE_SECONDS else 1
    steps = plan.forced(stepped)[:, 0]
    return [replace(whole, curve=first, curves=count) for first, count in _even_runs(steps, stepped, most)]


def _swept(plan: SweepPlan) -> Channel:
    return next(channel for channel in plan.channels if isinstance(channel.drive, Sweep))


def _along_curve(plan: SweepPlan, room: int) -> list[Piece]:
    swept, spacing = _swept(plan), plan.sweep.spacing
    values = spacing.values()
    most = min(MOST_POINTS, room) if follows_natively(plan) else 1
    log = isinstance(spacing, Log) and spacing.per_decade in (10, 25, 50)
    kind = f"L{spacing.per_decade}" if isinstance(spacing, Log) and log else "LIN"

    def one_way(leg: Values, offset: int) -> list[Piece]:
        whole = ((first, min(most, leg.size - first)) for first in range(0, leg.size, most))
        return [
            Piece(offset + first, count, leg[first], leg[first + count - 1], kind)
            if count > 1
            else Piece(offset + first, 1, leg[first], _beside(leg[first], values, swept))
            for first, count in (whole if log else _even_runs(leg, swept, most))
        ]

    out = one_way(values, 0)
    if not plan.sweep.double:
        return out
    if len(out) == 1 and 1 < values.size <= room // 2:
        return [replace(out[0], points=2 * values.size, double=True)]
    return out + one_way(values[::-1], values.size)


def _even_runs(values: Values, channel: Channel, most: int) -> Iterator[tuple[int, int]]:
    """Start and length of each stretch of equal steps that the source can resolve."""
    items = values.tolist()
    first = 0
    while first < len(items):
        end = first + 1
        while end < min(first + most, len(items)):
            step = items[first + 1] - items[first]
            finest = resolution(channel, max(abs(items[first]), abs(items[end])))
            if abs(step) < finest * (1 - 1e-6) or abs(items[end] - items[end - 1] - step) > 1e-7 * abs(step):
                break
            # One range serves a whole linear sweep, and a small current is lost on a large current's range.
            if channel.forces == "I" and end == first + 1 and _too_coarse(items[first : end + 1], finest):
                break
            end += 1
        yield first, end - first
        first = end


def _too_coarse(values: list[float], finest: float) -> bool:
    return any(0 < abs(value) < 10 * finest for value in values)


def _beside(value: float, values: Values, channel: Channel) -> float:
    """The nearest other output, on the side that stays among the planned values, or else towards zero."""
    middle = (values.min() + values.max()) / 2 if np.ptp(values) else 0.0
    step = resolution(channel, abs(value))
    if value <= middle:
        return value + resolution(channel, max(abs(value), abs(value + step)))
    return value - resolution(channel, max(abs(value), abs(value - step)))
