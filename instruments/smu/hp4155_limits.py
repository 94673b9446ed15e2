"""What the units of an HP 4155/4156 can force, how finely, and how long they take to read."""

from __future__ import annotations

import math

import numpy as np

from instruments.driver import require_within
from instruments.errors import OutOfRange
from instruments.smu.base import describe
from instruments.smu.plan import Channel, Linear, SweepPlan
from instruments.units import Unit, Units

SMU = Unit.smu((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))
VSU = Unit.voltage_source(20.0, 0.1)
FAMILY = {f"SMU{n}": SMU for n in range(1, 11)} | {"VSU1": VSU, "VSU2": VSU, "GNDU": Unit.ground()}
FAMILY |= {f"{kind}@{n}": SMU if kind == "SMU" else VSU for kind in ("SMU", "VSU1", "VSU2") for n in range(1, 11)}
"""Every unit that an analyzer of this family may have."""
EXPANDER_UNITS = ("SMU5", "SMU6", "GNDU")
READING_SECONDS = {"short": 640e-6, "medium": 0.02, "long": 0.32}

_POINT_SECONDS = 0.002
_VOLTAGE_RESOLUTIONS = ((2.0, 1e-4), (20.0, 1e-3), (40.0, 2e-3), (math.inf, 5e-3))
_RANGE_CODES = ((2.0, 11), (20.0, 12), (40.0, 13), (math.inf, 14))
_INTERLOCK_VOLTS = 40.0
_SLACK = 1 + 1e-9


def units(*names: str, smu: Unit = SMU) -> Units:
    return Units({name: smu if FAMILY[name].is_smu else FAMILY[name] for name in names})


def is_smu(channel: Channel) -> bool:
    return FAMILY[channel.unit].is_smu


def measured(plan: SweepPlan) -> list[Channel]:
    return [channel for channel in plan.channels if channel.measure and is_smu(channel)]


def full_scale(channel: Channel) -> float:
    unit = FAMILY[channel.unit]
    return unit.most_volts() if channel.forces == "V" else unit.most_amps()


def resolution(channel: Channel, magnitude: float) -> float:
    """The source's smallest step on the range that holds `magnitude`."""
    if not is_smu(channel):
        return 1e-3
    if channel.forces == "V":
        return next(step for top, step in _VOLTAGE_RESOLUTIONS if magnitude <= top * _SLACK)
    return 10.0 ** (math.ceil(math.log10(max(magnitude, 1e-9)) - 1e-9) - 4)


def output_range(plan: SweepPlan, channel: Channel) -> int:
    """The FLEX code of one voltage range for the whole plan, because a change of range disturbs the output."""
    if channel.forces == "I":
        return 0
    peak = max(float(np.abs(plan.forced(channel)).max()), 0.0 if is_smu(channel) else 20.0)
    return next(code for top, code in _RANGE_CODES if peak <= top * _SLACK)


def curve_seconds(plan: SweepPlan, points: int) -> float:
    reading = len(measured(plan)) * READING_SECONDS[plan.integration]
    return plan.hold + points * (plan.delay + _POINT_SECONDS + reading)


def check_steps(plan: SweepPlan) -> list[str]:
    """Raise OutOfRange for times and steps that these analyzers cannot make. Return cautions about the interlock."""
    require_within("The hold time", plan.hold, 0, 655.35, "s")
    require_within("The delay", plan.delay, 0, 65.535, "s")
    if isinstance(spacing := plan.sweep.spacing, Linear):
        swept, step = plan.swept, abs(spacing.stop - spacing.start) / max(spacing.points - 1, 1)
        if 0 < step * _SLACK < (finest := resolution(swept, abs(plan.peak(swept)))):
            symbol = "V" if swept.forces == "V" else "A"
            raise OutOfRange(
                f"{describe(swept)} cannot step by {step:g} {symbol}; its resolution is {finest:g} {symbol}."
            )
    return [
        f"{describe(channel)} may exceed {_INTERLOCK_VOLTS:g} V, which needs the interlock closed."
        for channel in plan.channels
        if (abs(plan.peak(channel)) if channel.forces == "V" else channel.compliance) > _INTERLOCK_VOLTS
    ]
