"""Reads the data of a FLEX mainframe in format 1, where each item has a status, a channel and a quantity."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from instruments.flags import Flag
from instruments.scpi import MISSING
from instruments.smu.hp4155_limits import measured, resolution
from instruments.smu.plan import Channel, SweepPlan, Values

_ITEM = re.compile(r"([A-Z])([A-Z][VI])([+-](?=[\d.]{7}E)\d{1,3}\.\d+E[+-]\d\d)")
_STATUS = {
    "N": Flag(0),
    "T": Flag.OTHER_COMPLIANCE,
    "C": Flag.COMPLIANCE,
    "V": Flag.OVERFLOW,
    "X": Flag.OSCILLATION,
    "F": Flag.UNSETTLED,
    "G": Flag.FAULT,
    "S": Flag.FAULT,
}


def parse(
    reply: str, plan: SweepPlan, numbers: Mapping[str, int], swept: Channel, forced: Values
) -> tuple[dict[str, Values], NDArray[np.uint16]]:
    """The readings and flags at the points `forced`. A ValueError says what is wrong with the reply.

    In a staircase, each point's readings are followed by the value that the sweep source was set to.
    """
    meters = measured(plan)
    width = len(meters) + (forced.size > 1)
    items = [match.groups() for field in reply.split(",") if (match := _ITEM.fullmatch(field))]
    if len(items) != reply.count(",") + 1:
        raise ValueError("garbled data")
    if len(items) != width * forced.size:
        raise ValueError(f"{len(items)} values instead of {width * forced.size}")
    readings = {}
    flags = np.zeros(forced.size, np.uint16)
    for index, channel in enumerate(meters):
        statuses, headers, texts = zip(*items[index::width], strict=True)
        header = chr(ord("A") + numbers[channel.unit] - 1) + ("I" if channel.forces == "V" else "V")
        if set(headers) != {header} or not set(statuses) <= _STATUS.keys():
            raise ValueError(f"data that are not the readings of {channel.unit}")
        values = np.array(texts, dtype=float)
        own = np.array([_STATUS[status] for status in statuses], np.uint16)
        overflow, dummy = own == Flag.OVERFLOW, np.abs(values) >= MISSING
        own[dummy & ~overflow] |= np.uint16(Flag.NOT_MEASURED)
        readings[channel.unit] = np.where(overflow | dummy, np.nan, values)
        flags |= own
    # To the other units, the one in compliance is "another unit".
    flags[flags & Flag.COMPLIANCE != 0] &= ~np.uint16(Flag.OTHER_COMPLIANCE)
    if forced.size > 1:
        peak = float(np.abs(plan.forced(swept)).max())
        for (status, _, text), planned in zip(items[width - 1 :: width], forced, strict=True):
            if status not in "WE" or abs(float(text) - planned) > resolution(swept, peak):
                raise ValueError(f"the source value {text} where the plan has {planned:g}")
    return readings, flags
