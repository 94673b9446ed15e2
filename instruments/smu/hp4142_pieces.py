"""How a curve is divided into staircase sweeps and single points on a FLEX mainframe."""

from __future__ import annotations

from dataclasses import dataclass

from instruments.smu.hp4155_limits import measured
from instruments.smu.plan import Follow, Listed, SweepPlan

AVERAGING = {"short": 1, "medium": -1, "long": -16}
"""A positive number counts samples, a negative one line cycles."""

_READING_SECONDS = {"short": 1e-3, "medium": 0.02, "long": 0.32}
_STEP_SECONDS = 0.003
_TRANSFER_SECONDS = 0.03
_BUFFER_VALUES = 1023
_LONGEST_SECONDS = 2.0  # keeps the plot alive, and bounds what Stop loses


@dataclass(frozen=True)
class Piece:
    """One trigger's points of a curve: a spot measurement if there is one, else a staircase."""

    first: int
    points: int

    @property
    def part(self) -> slice:
        return slice(self.first, self.first + self.points)


def split(plan: SweepPlan) -> list[Piece]:
    """The pieces of each curve. None spans the turning point of a double sweep."""
    meters = len(measured(plan))
    follows = any(isinstance(channel.drive, Follow) and channel.drive.ratio for channel in plan.channels)
    if plan.pointwise or follows or not meters or isinstance(plan.sweep.spacing, Listed):
        most = 1
    else:
        most = max(1, min(_BUFFER_VALUES // (meters + 1), int(_LONGEST_SECONDS / _point_seconds(plan))))
    leg = plan.sweep.spacing.values().size
    return [
        Piece(start + first, min(most, leg - first))
        for start in range(0, plan.sweep.values().size, leg)
        for first in range(0, leg, most)
    ]


def seconds(plan: SweepPlan, piece: Piece) -> float:
    return plan.hold * (piece.first == 0) + _TRANSFER_SECONDS + piece.points * _point_seconds(plan)


def deadline(plan: SweepPlan, piece: Piece) -> float:
    """Ranging and the lowest current ranges take many times the nominal integration time."""
    slowest = 0.2 + 25 * _READING_SECONDS[plan.integration]
    return 1.5 * seconds(plan, piece) + piece.points * len(measured(plan)) * slowest


def _point_seconds(plan: SweepPlan) -> float:
    return plan.delay + _STEP_SECONDS + len(measured(plan)) * _READING_SECONDS[plan.integration]
