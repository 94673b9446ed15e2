"""The free sweep: any terminal of any device as sweep, step, follower or constant."""

from dataclasses import replace
from typing import Any, ClassVar

from pydantic import ValidationInfo, field_validator

from instruments.smu.plan import Follow, Step, Sweep
from workbench.data.errors import SettingError, UserError
from workbench.data.settings import setting
from workbench.data.words import listed
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import Device
from workbench.measurement.routines.iv import Timing
from workbench.measurement.routines.routine import RoutineSettings
from workbench.measurement.routines.sweep_language import EXAMPLES, PARTS, read_line
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND, spoken

_HELP = (
    f"One of: {', '.join(f'“{example}”' for example in EXAMPLES.values())}. "
    "Add “current”, “double” or “compliance 1m”. Signs are as written, for a p device too."
)


class TerminalLines(RoutineSettings):
    """Settings with a line for every terminal that a device can have. `roles` are those that a line may have."""

    roles: ClassVar[tuple[str, ...]] = tuple(PARTS)

    @field_validator(*TERMINALS, check_fields=False)
    @classmethod
    def _readable(cls, text: str, info: ValidationInfo) -> str:
        if (line := read_line(str(info.field_name), text)).role not in cls.roles:
            raise SettingError(line.terminal, f"Here a terminal is {listed(cls.roles, 'or')}, and cannot {line.role}.")
        line.source()
        return text.strip()

    def changed(self) -> list[str]:
        """Return the terminals whose lines say something other than their defaults."""
        specs = self.specs()
        return [t for t in TERMINALS if read_line(t, getattr(self, t)).text() != specs[t].default]

    def sources(self, device: Device) -> tuple[list[Source], tuple[str, ...], tuple[str, ...]]:
        """Return the sources of the device's terminals, the terminals that are left open, and the cautions."""
        terminals = TERMINALS_OF_KIND[device.kind]
        # Running the defaults in place of what was asked for would put an unexpected bias on the device.
        for terminal in self.changed():
            if terminal not in terminals:
                kinds = " or ".join(kind for kind, has in TERMINALS_OF_KIND.items() if terminal in has)
                reason = f"A device of kind {device.kind} has no {spoken(terminal)}. Only the kind {kinds} has one."
                raise SettingError(terminal, reason)
        sources, unconnected = [], []
        cautions: list[str] = []
        for terminal in terminals:
            source, notes = read_line(terminal, getattr(self, terminal)).source()
            cautions += notes
            if source is None:
                unconnected.append(terminal)
                cautions.append(f"Lift the {spoken(terminal)}'s probe: a unit that is not in use may not float.")
            else:
                sources.append(source)
        return sources, tuple(unconnected), tuple(cautions)


def _terminal(name: str, default: str) -> Any:
    return setting(default, spoken(name).capitalize(), group="Terminals", help=_HELP)


class SweepSettings(TerminalLines, Timing):
    """The defaults make a sweep for each kind of device."""

    gate: str = _terminal("gate", "sweep 0V 1.2V 20mV")
    drain: str = _terminal("drain", "constant 50mV")
    source: str = _terminal("source", "constant 0V")
    body: str = _terminal("body", "constant 0V")
    backgate: str = _terminal("backgate", "constant 0V")
    base: str = _terminal("base", "sweep 300mV 800mV 10mV")
    collector: str = _terminal("collector", "follow")
    emitter: str = _terminal("emitter", "constant 0V")
    anode: str = _terminal("anode", "sweep -1V 800mV 20mV")
    cathode: str = _terminal("cathode", "constant 0V")

    def plan(self, device: Device) -> DcProgram:
        sources, unconnected, cautions = self.sources(device)
        swept, stepped = self._only(sources, Sweep, "swept"), self._only(sources, Step, "stepped")
        if not swept:
            last = spoken(TERMINALS_OF_KIND[device.kind][-1])
            raise UserError(f"No terminal is swept. Give the {last} or another a sweep, such as “{EXAMPLES['sweep']}”.")
        for source in sources:
            if isinstance(source.drive, Follow) and source.forces != swept[0].forces:
                what = "voltage" if swept[0].forces == "V" else "current"
                follows = f"The {spoken(source.terminal)} follows the {spoken(swept[0].terminal)}"
                raise SettingError(source.terminal, f"{follows}, so it too needs a {what}.")
        sweeps = tuple(TERMINALS[source.terminal][source.forces == "I"] for source in (*swept, *stepped))
        return replace(self.timed([Pass(tuple(sources))], sweeps, cautions), unconnected=unconnected)

    def _only(self, sources: list[Source], role: type, verb: str) -> list[Source]:
        """Return the source that has this role, if any. Of two, one that was left at its default is blamed."""
        found = [source for source in sources if isinstance(source.drive, role)]
        if len(found) > 1:
            changed = self.changed()
            first, second = sorted((source.terminal for source in found), key=lambda t: t not in changed)[:2]
            reason = f"Only one terminal can be {verb}, and the {spoken(first)} is."
            raise SettingError(second, f"{reason} Give the {spoken(second)} another role.")
        return found


SWEEP = SweepSettings.routine(
    name="sweep",
    title="Free sweep",
    summary="Gives each terminal a sweep, a step, a follower or a constant. Signs are as written, for a p device too.",
    device_kind="mos",
    other_kinds=tuple(kind for kind in TERMINALS_OF_KIND if kind != "mos"),
    method=None,
)
