"""The description that every DC routine is built on: each terminal a sweep, a step, a follower or a constant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from instruments.smu.plan import Follow, Hold, Integration, Linear, Listed, Log, Step, Sweep
from workbench.measurement.bench import Instrument
from workbench.measurement.device import Device

if TYPE_CHECKING:
    from workbench.measurement.program import Task

Drive = Sweep | Step | Follow | Hold


@dataclass(frozen=True)
class Source:
    """What one terminal is given. `compliance` is in amperes where a voltage is forced, in volts where a current is.

    `needed` says that the routine is of no use without this terminal's reading. The keys name the settings that a
    refusal blames: `key` for the forced value, `start_key` for a sweep's first one, `compliance_key` for the limit.
    """

    terminal: str
    drive: Drive
    compliance: float
    forces: Literal["V", "I"] = "V"
    needed: bool = False
    key: str = ""
    start_key: str = ""
    compliance_key: str = ""


@dataclass(frozen=True)
class Pass:
    """One run of the analyzer: one sweep, at most one step. Sources are listed in the order in which bias goes on.

    `labels` are extra columns that are constant over the pass, such as the `vgs` that a follower keeps.
    """

    sources: tuple[Source, ...]
    labels: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class DcProgram:
    """Passes over the same terminals, with the outputs off between them. `sweeps` is that of the Dataset.

    `unconnected` terminals float. The data name them, since a terminal with no column otherwise counts as at 0 V.
    """

    passes: tuple[Pass, ...]
    sweeps: tuple[str, ...]
    integration: Integration = "medium"
    hold: float = 0.0
    delay: float = 0.0
    cautions: tuple[str, ...] = ()
    pointwise: bool = False
    unconnected: tuple[str, ...] = ()

    roles = ("analyzer",)

    def mirrored(self) -> DcProgram:
        """The same program for a device of the other type."""
        passes = tuple(
            Pass(
                tuple(replace(source, drive=_mirrored(source.drive)) for source in one.sources),
                {name: 0.0 - value for name, value in one.labels.items()},
            )
            for one in self.passes
        )
        return replace(self, passes=passes)

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> Task:
        from workbench.measurement.dc_task import DcTask

        return DcTask(self, device, instruments[0], wiring)


def _mirrored(drive: Drive) -> Drive:
    # Subtracting from zero never makes a negative zero.
    match drive:
        case Hold(value):
            return Hold(0.0 - value)
        case Follow(ratio, offset):
            return Follow(ratio, 0.0 - offset)
        case Step(items):
            return Step(tuple(0.0 - item for item in items))
    spacing = drive.spacing
    if isinstance(spacing, Linear | Log):
        return replace(drive, spacing=replace(spacing, start=0.0 - spacing.start, stop=0.0 - spacing.stop))
    return replace(drive, spacing=Listed(tuple(0.0 - item for item in spacing.items)))
