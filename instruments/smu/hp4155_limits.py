"""What the units of an HP 4155/4156 can force, how finely, and how long they take to read."""

from __future__ import annotations

import math

import numpy as np

from instruments.driver import require_within
from instruments.errors import OutOfRange
from instruments.smu.base import describe
from instruments.smu.plan import Channel, Hold, Linear, Sweep, SweepPlan

UNITS = ("SMU1", "SMU2", "SMU3", "SMU4", "VSU1", "VSU2", "SMU5", "SMU6", "GNDU")
EXPANDER_UNITS = ("SMU5", "SMU6", "GNDU")
READING_SECONDS = {"short": 640e-6, "medium": 0.02, "long": 0.32}

_POINT_SECONDS = 0.002
_SMU_CORNERS = ((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))
_VOLTAGE_RESOLUTIONS = ((2.0, 1e-4), (20.0, 1e-3), (40.0, 2e-3), (math.inf, 5e-3))
_RANGE_CODES = ((2.0, 11), (20.0, 12), (40.0, 13), (math.inf, 14))
_INTERLOCK_VOLTS = 40.0
_SLACK = 1 + 1e-9


def is_smu(channel: Channel) -> bool:
    return channel.unit.startswith("SMU")


def measured(plan: SweepPlan) -> list[Channel]:
    return [channel for channel in plan.channels if channel.measure and is_smu(channel)]


def full_scale(channel: Channel) -> float:
    if not is_smu(channel):
        return 20.0
    return 100.0 if channel.forces == "V" else 0.1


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


def check_ranges(plan: SweepPlan, least_compliance: float) -> list[str]:
    require_within("The hold time", plan.hold, 0, 655.35, "s")
    require_within("The delay", plan.delay, 0, 65.535, "s")
    cautions = []
    for channel in plan.channels:
        name = describe(channel)
        if channel.unit in EXPANDER_UNITS:
            cautions.append(f"{name} needs the 41501 expander.")
        if channel.unit == "GNDU":
            if channel.forces != "V" or channel.drive != Hold(0.0):
                raise OutOfRange(f"{name} is the ground unit: it can only hold 0 V.")
            continue
        if channel.forces != "V" and not is_smu(channel):
            raise OutOfRange(f"{name} is a voltage source and cannot force a current. Wire the terminal to an SMU.")
        forced = plan.forced(channel)
        peak = float(forced.flat[np.abs(forced).argmax()])
        symbol = "V" if channel.forces == "V" else "A"
        require_within(f"The output of {name}", peak, -full_scale(channel), full_scale(channel), symbol)
        if isinstance(channel.drive, Sweep) and isinstance(spacing := channel.drive.spacing, Linear):
            step = abs(spacing.stop - spacing.start) / max(spacing.points - 1, 1)
            if 0 < step * _SLACK < (finest := resolution(channel, abs(peak))):
                raise OutOfRange(f"{name} cannot step by {step:g} {symbol}; its resolution is {finest:g} {symbol}.")
        if is_smu(channel) and _check_compliance(channel, abs(peak), least_compliance) > _INTERLOCK_VOLTS:
            cautions.append(f"{name} may exceed {_INTERLOCK_VOLTS:g} V, which needs the interlock closed.")
    return cautions


def _check_compliance(channel: Channel, peak: float, least: float) -> float:
    """Returns the highest voltage that the SMU may reach."""
    what = f"The compliance of {describe(channel)} at {peak:g}"
    if channel.forces == "V":
        most = max(amperes for volts, amperes in _SMU_CORNERS if peak <= volts * _SLACK)
        require_within(f"{what} V", channel.compliance, least, most, "A")
        return peak
    most = max(volts for volts, amperes in _SMU_CORNERS if peak <= amperes * _SLACK)
    require_within(f"{what} A", channel.compliance, 1e-3, most, "V")
    return channel.compliance
