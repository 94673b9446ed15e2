"""The SCPI lines that set an HP 4155/4156 up for one piece of a plan."""

from __future__ import annotations

import math

from instruments.scpi import number
from instruments.smu.hp4155_limits import is_smu, measured
from instruments.smu.hp4155_pieces import Piece
from instruments.smu.plan import Channel, Follow, Hold, Step, Sweep, SweepPlan

_MOST_LISTED = 8
_INTEGRATION = {"short": "SHOR", "medium": "MED", "long": "LONG"}


def source_name(channel: Channel) -> str:
    return channel.forces + channel.unit


def reading_name(channel: Channel) -> str:
    return ("I" if channel.forces == "V" else "V") + channel.unit


def read_back(plan: SweepPlan) -> list[Channel]:
    """The sources whose values are fetched and compared with the plan, the swept one first."""
    varying = [channel for channel in plan.channels if not isinstance(channel.drive, Hold)]
    varying.sort(key=lambda channel: (Sweep, Step, Follow).index(type(channel.drive)))
    return varying[: _MOST_LISTED - len(measured(plan))]


def definition(channel: Channel, piece: Piece) -> str:
    unit = channel.unit
    line = f":PAGE:CHAN:{unit}:VNAM 'V{unit}'"
    if is_smu(channel):
        line += f";INAM 'I{unit}';MODE {channel.forces}"
    return line if unit == "GNDU" else f"{line};FUNC {piece.function(channel)}"


def conditions(plan: SweepPlan) -> list[str]:
    """What holds for every piece. Only variables on the display page are measured."""
    names = [*map(source_name, read_back(plan)), *map(reading_name, measured(plan))]
    return [
        f":PAGE:MEAS:MSET:ITIM {_INTEGRATION[plan.integration]}",
        f":PAGE:MEAS:HTIM {number(_round_up(plan.hold, 0.01))}",
        f":PAGE:MEAS:DEL {number(_round_up(plan.delay, 1e-4))}",
        ":PAGE:MEAS:SST OFF",
        ":PAGE:DISP:MODE LIST",
        ":PAGE:DISP:LIST:DEL:ALL",
        ":PAGE:DISP:LIST " + ",".join(f"'{name}'" for name in names),
    ]


def outputs(plan: SweepPlan, piece: Piece) -> dict[str, str]:
    """Header and value of every source setting."""
    settings: dict[str, str] = {}
    for channel in plan.channels:
        if channel.unit == "GNDU":
            continue
        function = piece.function(channel)
        node = f":PAGE:MEAS:CONS:{channel.unit}" if function == "CONS" else f":PAGE:MEAS:{function}"
        forced = piece.forced(plan, channel)[:, 0]
        if function == "VAR1":
            settings[f"{node}:MODE"] = "DOUB" if piece.double else "SING"
            settings[f"{node}:SPAC"] = piece.spacing
            settings[f"{node}:STAR"] = number(piece.start)
            settings[f"{node}:STOP"] = number(piece.stop)
            if piece.spacing == "LIN":
                settings[f"{node}:STEP"] = number(piece.step)
        elif function == "VAR2":
            settings[f"{node}:STAR"] = number(forced[0])
            settings[f"{node}:STEP"] = number((forced[-1] - forced[0]) / (piece.curves - 1))
            settings[f"{node}:POIN"] = str(piece.curves)
        elif function == "VARD" and isinstance(channel.drive, Follow):
            settings[f"{node}:RAT"] = number(channel.drive.ratio)
            settings[f"{node}:OFFS"] = number(channel.drive.offset)
        else:
            settings[node] = number(forced[0])
        if is_smu(channel):
            settings[f"{node}:COMP"] = number(channel.compliance)
    return settings


def _round_up(seconds: float, step: float) -> float:
    return math.ceil(seconds / step - 1e-6) * step
