"""What a meter of the HP 4284A's family can do, and the check of a plan against it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

from instruments.driver import require_within
from instruments.errors import OutOfRange
from instruments.lcr.base import FUNCTIONS
from instruments.lcr.plan import ImpedancePlan, Integration

LEAST_LEVEL = 0.005
_PLAIN_BIASES = (0.0, 1.5, 2.0)


@dataclass(frozen=True)
class Limits:
    """`reading_seconds(integration, frequency)` is one reading. `cable_option` is what 2 m and 4 m need, if any."""

    top_frequency: float
    list_points: int
    averages: int
    delay: float
    spots: int
    nearest_frequency: Callable[[float], float]
    reading_seconds: Callable[[str, float], float]
    cable_option: str = ""

    def point_seconds(self, plan: ImpedancePlan, frequency: float) -> float:
        return plan.delay + plan.averages * self.reading_seconds(plan.integration, frequency)

    def check(self, plan: ImpedancePlan) -> list[str]:
        if not plan.biases or not plan.frequencies:
            raise OutOfRange("The plan needs at least one bias and one frequency.")
        for what, value, choices in (
            ("function", plan.function, FUNCTIONS),
            ("integration", plan.integration, get_args(Integration)),
            ("inner sweep", plan.inner, ("bias", "frequency")),
        ):
            if value not in choices:
                raise OutOfRange(f"The {what} is one of {', '.join(choices)}, not {value!r}.")
        for bias in plan.biases:
            require_within("The bias", bias, -40, 40, "V")
        for frequency in plan.frequencies:
            require_within("The frequency", frequency, 20, self.top_frequency, "Hz")
        require_within("The signal level", plan.level, LEAST_LEVEL, 20, "V")
        require_within(
            "The bias plus the signal's peak", max(map(abs, plan.biases)) + math.sqrt(2) * plan.level, 0, 42, "V"
        )
        require_within("The averaging", plan.averages, 1, self.averages, "readings")
        require_within("The delay", plan.delay, 0, self.delay, "s")
        require_within("The hold time", plan.hold, 0, 86400, "s")
        check_cable(plan.cable)

        cautions = []
        used = {frequency: self.nearest_frequency(frequency) for frequency in plan.frequencies}
        if moved := [asked for asked, real in used.items() if abs(real / asked - 1) > 1e-3]:
            worst = max(moved, key=lambda asked: abs(used[asked] / asked - 1))
            others = f", and moves {len(moved) - 1} more to its nearest frequency" if len(moved) > 1 else ""
            cautions.append(f"The meter cannot make {worst:g} Hz: it measures at {used[worst]:g} Hz{others}.")
        if self.cable_option and plan.cable in (2, 4):
            cautions.append(f"A {plan.cable:g} m cable needs option {self.cable_option}.")
        return cautions


def needs_option_001(plan: ImpedancePlan) -> bool:
    return plan.level > 2 or any(round(bias, 9) not in _PLAIN_BIASES for bias in plan.biases)


def check_cable(cable: float | None) -> None:
    if cable not in (None, 0, 1, 2, 4):
        raise OutOfRange(f"The cable length is {cable:g} m; the instrument allows 0, 1, 2 or 4 m.")
