"""The interface of every DC analyzer."""

from __future__ import annotations

import math
import threading
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from instruments.driver import Driver
from instruments.errors import OutOfRange
from instruments.smu.plan import Channel, Linear, Log, Step, Sweep, SweepBlock, SweepPlan


class Analyzer(Driver):
    units: ClassVar[tuple[str, ...]]

    @classmethod
    @abstractmethod
    def check(cls, plan: SweepPlan) -> list[str]:
        """Raises OutOfRange unless the model can run the plan, and returns cautions. Talks to nothing."""

    @classmethod
    @abstractmethod
    def estimate(cls, plan: SweepPlan) -> float:
        """The seconds that a plan which passed `check` is expected to take."""

    @abstractmethod
    def run(self, plan: SweepPlan, stop: threading.Event) -> Iterator[SweepBlock]:
        """Yields each curve, or piece of one, as soon as it exists. Once `stop` is set, yields what was read and ends.

        It starts from any state, and however it ends the outputs are off or OutputsUnconfirmed is raised. A caller
        that leaves the loop early closes the iterator.
        """


def describe(channel: Channel) -> str:
    return f"{channel.label} ({channel.unit})" if channel.label else channel.unit


def check_structure(plan: SweepPlan, units: tuple[str, ...]) -> None:
    """Refuses a plan that no analyzer with these units could run."""
    used = [channel.unit for channel in plan.channels]
    for unit in used:
        if unit not in units:
            raise OutOfRange(f"The analyzer has no unit {unit}; it has {', '.join(units)}.")
        if used.count(unit) > 1:
            raise OutOfRange(f"{unit} is used for more than one terminal.")
    drives = [type(channel.drive) for channel in plan.channels]
    if drives.count(Sweep) != 1 or drives.count(Step) > 1:
        raise OutOfRange("A plan needs exactly one swept unit and at most one stepped unit.")
    if plan.integration not in ("short", "medium", "long"):
        raise OutOfRange(f"The integration is short, medium or long, not {plan.integration!r}.")
    match plan.sweep.spacing:
        case Log(start, stop, per_decade) if not (0 < start * stop < math.inf and per_decade > 0):
            raise OutOfRange("A log sweep needs two non-zero ends of one sign, and at least one point per decade.")
        case Linear(points=points) if points < 1:
            raise OutOfRange("The sweep has no points.")
    if not plan.curves or not plan.sweep.values().size:
        raise OutOfRange("The sweep has no points.")
    for channel in plan.channels:
        if not np.isfinite(plan.forced(channel)).all():
            raise OutOfRange(f"{describe(channel)} is asked for a value that is not a finite number.")
