"""From a routine's settings to a job that is safe to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from instruments.errors import OutOfRange
from workbench import __version__
from workbench.data import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.settings import Settings
from workbench.measurement.bench import Bench, Instrument
from workbench.measurement.device import FACTS_OF_KIND, Device
from workbench.measurement.program import Task
from workbench.measurement.routines import Routine, find_routine


@dataclass(frozen=True, eq=False)
class Job:
    """One routine on one device, checked against its limits and the instruments' ranges. It can be run many times."""

    routine: Routine
    settings: Settings
    device: Device
    bench: Bench
    instruments: tuple[Instrument, ...]
    task: Task

    @property
    def instrument(self) -> Instrument:
        """The instrument that plays the routine's main role."""
        return self.instruments[0]

    @property
    def preview(self) -> Dataset:
        """Every terminal's forced value at every point."""
        return self.task.preview

    @property
    def points(self) -> int:
        return len(self.preview)

    @property
    def seconds(self) -> float:
        """An estimate for the real instrument."""
        return self.task.seconds

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.task.cautions

    def setup(self) -> dict[str, Any]:
        """Everything that decides the measurement, as JSON data to be stored with it."""
        return {
            "routine": self.routine.name,
            "settings": self.settings.dump(),
            "device": self.device.dump(),
            "bench": self.bench.name,
            "instruments": [instrument.dump() for instrument in self.instruments],
            "wiring": dict(self.task.wiring),
            "points": self.points,
            "version": __version__,
        }


def prepare(
    routine: str, settings: Mapping[str, Any] | Settings | None, device: Device, bench: Bench, model: str | None = None
) -> Job:
    """Do the whole safety check, without a word to any instrument.

    A refusal is a UserError; it is a SettingError where one setting is to blame. `model` chooses among several
    instruments that could play the routine's main role.
    """
    chosen = find_routine(routine)
    parsed = chosen.settings.parse(settings)
    if device.kind not in chosen.device_kinds:
        kinds = " or ".join(chosen.device_kinds)
        raise UserError(f"{chosen.name} measures a device of kind {kinds}, and this one is {device.kind}.")
    if device.TYPE is None and "TYPE" in FACTS_OF_KIND[device.kind]:
        raise SettingError("TYPE", "The device's type, n or p, decides the sign of every bias and must be stated.")
    program = chosen.plan(parsed, device)
    instruments = tuple(bench.pick(role, model if role == chosen.role else None) for role in program.roles)
    try:
        task = program.bind(device, instruments, bench.wiring)
    except OutOfRange as error:
        raise UserError(str(error)) from error
    return Job(chosen, parsed, device, bench, instruments, task)
