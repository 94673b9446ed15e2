"""The commands that put a plan on an HP 4145, and the reading of its replies."""

from __future__ import annotations

import math
import re

from instruments.flags import Flag
from instruments.scpi import MISSING
from instruments.smu.hp4145_limits import LOG_MODES, followers, swept
from instruments.smu.hp4155_limits import is_smu, measured
from instruments.smu.hp4155_setup import reading_name, source_name
from instruments.smu.plan import Channel, Log, SweepPlan

INTEGRATION = {"short": "IT1", "medium": "IT2", "long": "IT3"}
ALL_OFF = ("US", "DV1", "DV2", "DV3", "DV4", "DS1,0", "DS2,0")

_VS_AMPS = 0.01
_NUMBER = r"([ +-]?) *(\d+\.\d*E(?:[+-]\d\d|\+[1-9]\d\d))"
_LETTERS = {
    "N": Flag(0),
    "L": Flag.UNSETTLED,
    "V": Flag.OVERFLOW,
    "X": Flag.OSCILLATION,
    "C": Flag.COMPLIANCE,
    "T": Flag.OTHER_COMPLIANCE,
}

Reading = tuple[float, Flag]


def number(value: float) -> str:
    """At most 12 characters. What is left of zero after rounding errors is sent as zero."""
    return f"{value if abs(value) > 1e-14 else 0:.6G}"


def set_up(plan: SweepPlan) -> list[str]:
    """System mode: everything but the constant sources."""
    source, values = swept(plan), plan.sweep.values()
    functions = {source.unit: 1} | {channel.unit: 4 for channel, _ in followers(plan)}
    lines = [INTEGRATION[plan.integration], "CA1", "DE", "CH1", "CH2", "CH3", "CH4", "VS1", "VS2", "VM1", "VM2"]
    for channel in plan.channels:
        unit, function = channel.unit, functions.get(channel.unit, 3)
        if is_smu(channel):
            lines.append(f"CH{unit[-1]},'V{unit}','I{unit}',{1 if channel.forces == 'V' else 2},{function}")
        else:
            lines.append(f"VS{unit[-1]},'V{unit}',{function}")
    if isinstance(spacing := plan.sweep.spacing, Log):
        sweep = [LOG_MODES[spacing.per_decade], spacing.start, spacing.stop]
    else:
        sweep = [1, values[0], values[-1], (values[-1] - values[0]) / (values.size - 1)]
    sweep.append(source.compliance if is_smu(source) else _VS_AMPS)
    lines += ["SS", f"{source.forces}R{','.join(map(number, sweep))}"]
    for _, drive in followers(plan):
        lines.append(f"FS {number(drive.offset)}" if drive.ratio == 1 else f"RT {number(drive.ratio)}")
    lines += [f"HT {math.ceil(plan.hold * 100 - 1e-6) / 100:g}", f"DT {math.ceil(plan.delay * 1000 - 1e-6) / 1000:g}"]
    names = [*map(reading_name, measured(plan))] or [source_name(source)]
    return [*lines, "SM", "DM2", "LI " + ",".join(f"'{name}'" for name in names)]


def constants(plan: SweepPlan, curve: int) -> list[str]:
    """System mode: the sources that stand still during one curve."""
    moving = [swept(plan), *(channel for channel, _ in followers(plan))]
    lines = ["SS"]
    for channel in plan.channels:
        if channel not in moving:
            setting = f"{channel.unit[-1]},{number(plan.forced(channel)[curve, 0])}"
            limit = number(channel.compliance)
            lines.append(f"{channel.forces}C{setting},{limit}" if is_smu(channel) else f"SC{setting}")
    return lines


def force(channel: Channel, value: float) -> str:
    """User mode: one output, on the auto range."""
    if not is_smu(channel):
        return f"DS{channel.unit[-1]},{number(value)}"
    return f"D{channel.forces}{channel.unit[-1]},0,{number(value)},{number(channel.compliance)}"


def spot(channel: Channel) -> tuple[str, str]:
    """User mode: the query for one reading, and the two letters that mark its reply."""
    quantity, unit = reading_name(channel)[0], int(channel.unit[-1])
    return f"T{quantity}{unit}", "ABCD"[unit - 1] + quantity


def parse(item: str, mark: str = "") -> Reading | None:
    """None unless this is one whole reading. A value that was not obtained is NaN."""
    if not (match := re.fullmatch(f"([NLVXCT]){mark}{_NUMBER}", item.strip())):
        return None
    value, flag = float(match[2] + match[3]), _LETTERS[match[1]]
    if flag == Flag.OVERFLOW:
        return math.nan, flag
    return (math.nan, flag | Flag.NOT_MEASURED) if abs(value) >= MISSING else (value, flag)
