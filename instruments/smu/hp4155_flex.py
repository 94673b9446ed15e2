"""The FLEX commands with which an HP 4155/4156 B or C holds a bias. In SCPI it only has outputs around a run."""

from __future__ import annotations

import math
import re

from instruments.flags import Flag
from instruments.scpi import MISSING
from instruments.smu.hp4155_limits import is_smu, output_range
from instruments.smu.plan import Channel, SweepPlan

_NUMBERS = {f"SMU{n}": n for n in range(1, 7)} | {"VSU1": 21, "VSU2": 22, "GNDU": 26}
_INTEGRATION = {"short": 1, "medium": 2, "long": 3}
_STATUS_BITS = {1: Flag.OVERFLOW, 2: Flag.OSCILLATION, 4: Flag.OTHER_COMPLIANCE, 8: Flag.COMPLIANCE, 64: Flag.FAULT}


def set_up(plan: SweepPlan) -> list[str]:
    """Leaves every unit connected at 0 V."""
    channels = ",".join(str(_NUMBERS[channel.unit]) for channel in plan.channels)
    return ["FMT 1", f"SLI {_INTEGRATION[plan.integration]}", f"CN {channels}"]


def force(plan: SweepPlan, channel: Channel, volts: float) -> str:
    line = f"DV {_NUMBERS[channel.unit]},{output_range(plan, channel)},{volts + 0.0:.7G}"
    return f"{line},{channel.compliance:.7G}" if is_smu(channel) else line


def spot(channel: Channel) -> str:
    return f"TI? {_NUMBERS[channel.unit]},0"


def parse(reply: str, channel: Channel) -> tuple[float, Flag] | None:
    """None unless this is one whole current of this unit. A value that was not obtained is NaN."""
    letter = "ABCDEF"[_NUMBERS[channel.unit] - 1]
    if not (match := re.fullmatch(rf"(\d{{3}}){letter}I([+-](?=[\d.]{{8}}E)\d+\.\d+E[+-]\d\d)", reply.strip())):
        return None
    value = float(match[2])
    flag = Flag(sum(flag for bit, flag in _STATUS_BITS.items() if int(match[1]) & bit))
    if flag & (Flag.OVERFLOW | Flag.FAULT):
        return math.nan, flag
    return (math.nan, flag | Flag.NOT_MEASURED) if abs(value) >= MISSING else (value, flag)
