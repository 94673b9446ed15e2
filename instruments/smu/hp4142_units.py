"""From a unit's name in the wiring to a channel of a FLEX mainframe, by the modules that it reports."""

from __future__ import annotations

import re
from collections.abc import Sequence

from instruments.errors import OutOfRange
from instruments.smu.base import describe
from instruments.smu.hp4155_limits import units
from instruments.smu.plan import SweepPlan
from instruments.units import Units

STAND_INS = {"VSU1": "SMU5", "VSU2": "SMU6"}
"""The SMUs that serve as voltage sources in a mainframe that takes no VS/VM module."""

_SMU = re.compile(r"(HP)?4142[01][AB]|E52(8[017]|9[01])[AB]|B151[017][AB]")
_VS_VM = re.compile(r"(HP)?41424A")


def unit_names(slots: int, has_sources: bool) -> Units:
    """SMU2 is the second SMU counted from slot 1, and SMU@2 the one in slot 2."""
    numbers = range(1, slots + 1)
    kinds = ("SMU", "VSU1", "VSU2") if has_sources else ("SMU",)
    placed = (f"{kind}@{slot}" for kind in kinds for slot in numbers)
    return units(*(f"SMU{n}" for n in numbers), "VSU1", "VSU2", "GNDU", *placed)


def assign(plan: SweepPlan, modules: Sequence[str], has_sources: bool) -> dict[str, int]:
    """The channel number of each of the plan's units but GNDU. `modules` names what is in each slot."""
    smus = [slot for slot, module in enumerate(modules, 1) if _SMU.fullmatch(module)]
    pairs = [slot for slot, module in enumerate(modules, 1) if _VS_VM.fullmatch(module)]
    known = {f"SMU{n}": slot for n, slot in enumerate(smus, 1)} | {f"SMU@{slot}": slot for slot in smus}
    known |= {f"VSU{n}@{slot}": 10 * n + slot for slot in pairs for n in (1, 2)}
    known |= {f"VSU{n}": 10 * n + slot for slot in pairs[:1] for n in (1, 2)}
    if not has_sources:
        known |= {source: known[smu] for source, smu in STAND_INS.items() if smu in known}
    taken: dict[int, str] = {}
    for channel in plan.channels:
        if channel.unit == "GNDU":
            continue
        if (number := known.get(channel.unit)) is None:
            fitted = ", ".join(f"{module} in slot {slot}" for slot, module in enumerate(modules, 1) if module != "0")
            raise OutOfRange(
                f"The analyzer has no module for {describe(channel)}; it holds {fitted or 'none'}. "
                "Change the wiring: SMU@3 is the SMU in slot 3, and GNDU is the ground unit."
            )
        if number in taken:
            raise OutOfRange(f"{taken[number]} and {describe(channel)} are the same unit, channel {number}.")
        taken[number] = describe(channel)
    return {channel.unit: known[channel.unit] for channel in plan.channels if channel.unit != "GNDU"}
