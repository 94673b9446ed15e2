"""What an HP 4145 can force, what its own sweep can do, and how long it takes."""

from __future__ import annotations

import math

import numpy as np

from instruments.errors import OutOfRange
from instruments.smu.base import check_plan, describe
from instruments.smu.hp4155_limits import check_steps, full_scale, is_smu, measured, units
from instruments.smu.plan import Channel, Follow, Linear, Log, Sweep, SweepPlan

UNITS = units("SMU1", "SMU2", "SMU3", "SMU4", "VSU1", "VSU2")
LOG_MODES = {10: 2, 25: 3, 50: 4}
READING_SECONDS = {"short": 0.004, "medium": 0.02, "long": 0.32}
POINT_SECONDS = 6.5e-3

_RANGING_SECONDS = 0.074


def swept(plan: SweepPlan) -> Channel:
    return next(channel for channel in plan.channels if isinstance(channel.drive, Sweep))


def followers(plan: SweepPlan) -> list[tuple[Channel, Follow]]:
    return [(c, c.drive) for c in plan.channels if isinstance(c.drive, Follow) and c.drive.ratio]


def resolution(channel: Channel, magnitude: float) -> float:
    """The source's smallest step on the range that holds `magnitude`."""
    if channel.forces == "V":
        return 1e-3 if magnitude <= 20 else 2e-3 if magnitude <= 40 else 5e-3
    return 10.0 ** (math.ceil(math.log10(max(magnitude, 1e-9)) - 1e-9) - 3)


def slowest_reading(plan: SweepPlan) -> float:
    """The lowest current ranges take many times the nominal integration time."""
    return _RANGING_SECONDS + 25 * READING_SECONDS[plan.integration]


def curve_seconds(plan: SweepPlan, reading: float) -> float:
    return plan.hold + plan.sweep.values().size * (plan.delay + POINT_SECONDS + len(measured(plan)) * reading)


def check_outputs(plan: SweepPlan) -> list[str]:
    """The SMUs have the 4155's envelope, with coarser steps."""
    cautions = check_steps(plan)
    for channel in plan.channels:
        values = np.unique(plan.forced(channel))
        steps = np.array([resolution(channel, abs(value)) for value in values.tolist()])
        linear = isinstance(channel.drive, Sweep) and isinstance(channel.drive.spacing, Linear)
        if linear and values.size > 1 and (step := values[1] - values[0]) < steps.max() * (1 - 1e-6):
            raise OutOfRange(
                f"{describe(channel)} cannot step by {step:g} {_symbol(channel)}; "
                f"its resolution is {steps.max():g} {_symbol(channel)}."
            )
        errors = np.abs(values - np.round(values / steps) * steps)
        if (errors > 1e-3 * steps).any():
            cautions.append(
                f"{describe(channel)} rounds its output by up to {errors.max():.2g} {_symbol(channel)}, "
                "and the data hold the values that were asked for."
            )
    return cautions


def obstacle(plan: SweepPlan, most_points: int) -> str | None:
    """What keeps the analyzer's own sweep from running the plan, if anything."""
    spacing, source, values = plan.sweep.spacing, swept(plan), plan.sweep.values()
    if plan.sweep.double:
        return "has no double sweep"
    if not 2 <= values.size <= most_points or values[0] == values[-1]:
        return f"sweeps 2 to {most_points} different points"
    if isinstance(spacing, Linear):
        # A rounded step would add up along the sweep, and the settings cannot be read back.
        counts = values[:2] / resolution(source, float(np.abs(values).max()))
        if np.abs(counts - np.round(counts)).max() > 1e-6:
            return "sweeps only in whole steps of its resolution"
    elif not (isinstance(spacing, Log) and spacing.per_decade in LOG_MODES):
        return "sweeps only linearly, or with 10, 25 or 50 points per decade"
    if plan.hold > 650 or plan.delay > 6.5:
        return "holds for at most 650 s and delays for at most 6.5 s"
    return _obstacle_to_following(plan)


def _obstacle_to_following(plan: SweepPlan) -> str | None:
    source = swept(plan)
    if len(followers(plan)) > 1:
        return "has one follower (VAR1')"
    for channel, drive in followers(plan):
        if drive.ratio != 1 and drive.offset:
            return "follows with a ratio or an offset, never both"
        if channel.forces != source.forces:
            return "follows a voltage only with a voltage, and a current with a current"
        if not 0.01 <= abs(drive.ratio) <= 10 or abs(drive.offset) > full_scale(channel):
            return "follows with a ratio of 0.01 to 10, or an offset within the unit's range"
        if is_smu(channel) and not (is_smu(source) and _can_share(plan, channel, source)):
            return f"cannot give {describe(channel)} its compliance as a follower"
    return None


def _can_share(plan: SweepPlan, follower: Channel, source: Channel) -> bool:
    """The sweep's compliance must be no less than the follower's, and within the follower's reach."""
    ends = plan.forced(follower)[0]
    alone = Channel(follower.unit, Sweep(Linear(ends[0], ends[-1], 2)), source.compliance, follower.forces)
    try:
        check_plan(SweepPlan((alone,)), UNITS)
        check_steps(SweepPlan((alone,)))
    except OutOfRange:
        return False
    return source.compliance >= follower.compliance


def unprotected(plan: SweepPlan) -> list[Channel]:
    """The followers that the analyzer's own sweep would give more than their compliance."""
    return [c for c, _ in followers(plan) if is_smu(c) and c.compliance < swept(plan).compliance]


def shared_compliance(plan: SweepPlan, follower: Channel) -> str:
    source, symbol = swept(plan), "A" if follower.forces == "V" else "V"
    return (
        f"On the HP 4145, the follower (VAR1') probably shares the sweep's compliance: {describe(follower)} is then "
        f"limited at the {source.compliance:g} {symbol} of {describe(source)}, not at its own "
        f"{follower.compliance:g} {symbol}. Set pointwise=yes to measure point by point, each unit with its own limit."
    )


def _symbol(channel: Channel) -> str:
    return "V" if channel.forces == "V" else "A"
