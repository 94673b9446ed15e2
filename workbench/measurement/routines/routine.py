"""What a routine is, and the parts that routines share.

A routine turns its settings into a Program. Bound to a device and a bench, that becomes a checked Task.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Protocol

from instruments.smu.plan import Linear
from workbench.data import Dataset
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, SettingSpec, setting
from workbench.measurement.bench import Instrument
from workbench.measurement.device import Device
from workbench.measurement.safety import check_size


class Task(Protocol):
    """A program that has passed the safety check for one device on one bench."""

    preview: Dataset
    """What is forced at every point."""
    seconds: float
    cautions: tuple[str, ...]
    wiring: dict[str, str]
    """The connections that are used, in the order in which bias goes on."""

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        """Measure, with one driver per role. Blocks carry their final curve numbers."""


class Program(Protocol):
    """What the device's terminals are to be given, whatever the bench."""

    @property
    def roles(self) -> tuple[str, ...]:
        """The instruments that are needed. They are switched off in reverse order."""

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> Task:
        """Do the whole safety check, with no I/O. Raises UserError or OutOfRange."""


@dataclass(frozen=True)
class Routine:
    """`role` is that of the main instrument, and `method` names the extraction that the data are meant for.

    `plan` turns the settings, which are written for an n device, into the program for the device at hand.
    `other_roles` are the further instruments that it needs; `idle` names the settings that a kind of device ignores.
    `plots` names those of the method's plots that show its curves. A run ends on the first of them.
    `live_plot` is the title of the plot of measured data that is shown during a run, if that is not the first one.
    """

    name: str
    title: str
    summary: str
    role: str
    device_kind: str
    settings: type[Settings]
    method: str | None
    plan: Callable[[Any, Device], Program]
    other_kinds: tuple[str, ...] = ()
    other_roles: tuple[str, ...] = ()
    idle: Callable[[str], tuple[str, ...]] = lambda kind: ()
    plots: tuple[str, ...] = ()
    live_plot: str = ""

    @property
    def device_kinds(self) -> tuple[str, ...]:
        """The kinds of device that it can measure, the usual one first."""
        return (self.device_kind, *self.other_kinds)


class RoutineSettings(Settings):
    """Settings that plan their own program. A class's own fields are listed before those that it inherits."""

    role: ClassVar[str]

    @classmethod
    def routine(cls, **declared: Any) -> Routine:
        """Make the routine of these settings. `declared` are its other fields."""
        return Routine(role=cls.role, settings=cls, plan=cls.plan, **declared)

    def plan(self, device: Device) -> Program:
        raise NotImplementedError

    @classmethod
    @cache
    def specs(cls) -> dict[str, SettingSpec]:
        bases = [base for base in cls.__mro__ if issubclass(base, Settings)]
        return dict(sorted(super().specs().items(), key=lambda item: sum(item[0] in b.model_fields for b in bases)))

    def dump(self) -> dict[str, Any]:
        return dict.fromkeys(self.specs()) | super().dump()


def sweep_end(default: float, label: str, help: str) -> Any:
    return setting(default, label, "V", group="Sweep", help=help)


def step_setting(default: float) -> Any:
    return setting(default, "Step", "V", group="Sweep", help="Distance between points. Its sign does not matter.")


def double_setting() -> Any:
    help = "Sweep back to the start too, to show hysteresis or drift."
    return setting(False, "Double sweep", group="Advanced", help=help)


def linear(start: float, stop: float, step: float, curves: int, unit: str = "V") -> tuple[Linear, tuple[str, ...]]:
    """Whole steps from start towards stop and never beyond it, with a caution if they fall short.

    The step's sign does not matter. `curves` is how often the sweep will be made.
    """
    if start == stop:
        raise SettingError("stop", "must differ from the start")
    if step == 0:
        raise SettingError("step", "must not be zero")
    exact = abs((stop - start) / step)
    check_size((exact + 1e-6) // 1 * curves + curves if math.isfinite(exact) else exact, "step")
    if (steps := math.floor(exact + 1e-6)) < 1:
        raise SettingError("step", "is larger than the whole sweep")
    if exact - steps < 1e-6:
        return Linear(start, stop, steps + 1), ()
    last = round(start + math.copysign(steps * step, stop - start), 12 if unit == "V" else 18)
    short = format_quantity(abs(stop - last), unit)
    return Linear(start, last, steps + 1), (f"The step does not divide the sweep, which ends {short} before its stop.",)


def unused(settings: Settings, keys: tuple[str, ...], reason: str) -> tuple[str, ...]:
    """Return a caution if any of these settings was changed although, for this `reason`, it has no effect."""
    specs = (settings.specs()[key] for key in keys)
    changed = [f"“{spec.label}”" for spec in specs if getattr(settings, spec.key) != spec.default]
    return (f"Not used, because {reason}: {', '.join(changed)}.",) if changed else ()
