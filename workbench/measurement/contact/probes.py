"""The contact check's measurements."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from instruments.errors import OutOfRange
from instruments.smu.plan import Follow, Hold, Linear, Sweep
from workbench.data import Array, Flag, UserError
from workbench.data.settings import Settings
from workbench.measurement.bench import Bench
from workbench.measurement.contact.verdict import Verdict
from workbench.measurement.dc import DcProgram, Drive, Pass, Source
from workbench.measurement.dc_safety import check_wiring
from workbench.measurement.device import Device
from workbench.measurement.job import Job
from workbench.measurement.routines.routine import Routine
from workbench.measurement.runner import run
from workbench.measurement.terminals import INSULATED, TERMINALS, TERMINALS_OF_KIND, spoken

if TYPE_CHECKING:
    from workbench.measurement.bench import OnTraffic

_REACH = 1.0  # V: turns a silicon or GaAs junction on
_SMALL = 0.02  # V: turns nothing on
_POINTS = 21
GATE_AMPS = 1e-4
OHMIC_AMPS = 1e-3  # only ever driven by _SMALL
_CONTACT_AMPS = 1e-8  # above the leakage of cables and chuck
_UNREAD = Flag.OVERFLOW | Flag.OSCILLATION | Flag.NOT_MEASURED | Flag.FAULT


class Ended(Exception):
    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


@dataclass(frozen=True)
class Curve:
    """The current into every terminal while one is swept. `limited` marks the points in compliance."""

    terminal: str
    volts: Array
    currents: Mapping[str, Array]
    limited: Array
    floor: float

    @property
    def amps(self) -> Array:
        return np.abs(self.currents[self.terminal])

    @property
    def conducts(self) -> bool:
        return bool(self.amps.max() > self.floor)

    @property
    def limited_at_once(self) -> bool:
        """Whether the first step to either side of 0 V is in compliance."""
        middle = len(self.volts) // 2
        return bool(self.limited[middle - 1] and self.limited[middle + 1])

    def partners(self) -> list[str]:
        """The terminals through which its current returns."""
        least = 0.1 * self.amps.max()
        return [name for name, amps in self.currents.items() if name != self.terminal and abs(amps).max() > least]


class Probes:
    """The measurements. Each one passes the safety check and goes through the runner."""

    def __init__(
        self, device: Device, bench: Bench, model: str | None, stop: threading.Event, on_traffic: OnTraffic | None
    ) -> None:
        self.device, self._bench, self._stop, self._on_traffic = device, bench, stop, on_traffic
        self._analyzer = analyzer = bench.pick("analyzer", model)
        self._wiring = bench.wiring_of(analyzer)
        held = [Source(name, Hold(0.0), 0.0) for name in TERMINALS_OF_KIND[device.kind]]
        check_wiring(held, self._wiring, analyzer)
        self._units = {source.terminal: analyzer.units.named(self._wiring[source.terminal]) for source in held}
        # The back gate can only be checked on an SMU.
        self.terminals = [name for name, unit in self._units.items() if name != "backgate" or unit.is_smu]
        self.reach = min(_REACH, 0.9 * device.vmax)
        self.small = min(_SMALL, 0.1 * device.vmax)

    def sweep(self, terminal: str, reach: float, amps: float, points: int = _POINTS) -> Curve:
        """From -reach to reach against all the others. For a terminal on the ground unit, the others move instead."""
        moved, sign = [terminal], 1.0
        if self._units[terminal].is_ground:
            others = [name for name in self.terminals if name != terminal]
            moved, sign = [name for name in others if name not in INSULATED] or others, -1.0
        drives: dict[str, Drive] = dict.fromkeys(moved, Follow())
        drives[moved[0]] = Sweep(Linear(-sign * reach, sign * reach, points))
        amps = min(amps, self._most(terminal), self.device.imax / 2)
        # The held terminals are allowed more, so that they stay at 0 V.
        currents, limited = self._measure(drives, {name: amps if name in moved else 2 * amps for name in self._units})
        return Curve(terminal, np.linspace(-reach, reach, points), currents, limited, min(_CONTACT_AMPS, amps / 10))

    def channel(self) -> Array:
        """The channel's conductance while the gate is swept. In compliance it is at least that."""
        end = "source" if self._units["drain"].is_ground else "drain"
        drives: dict[str, Drive] = {"gate": Sweep(Linear(-self.reach, self.reach, _POINTS)), end: Hold(self.small)}
        amps = min(OHMIC_AMPS, self._most(end) / 2)
        limits = dict.fromkeys(self._units, 2 * amps) | {end: amps, "gate": GATE_AMPS}
        return np.abs(self._measure(drives, limits)[0][end]) / self.small

    def _most(self, terminal: str) -> float:
        """A terminal whose unit has no compliance is protected by the other compliances together."""
        exposed = [name for name in self.terminals if not self._units[name].limits]
        shares = [self.device.current_limit(name) / len(self._units) for name in exposed]
        if (unit := self._units[terminal]).limits:
            shares.append(unit.most_amps(self.reach))
        return min([self.device.current_limit(terminal), *shares])

    def _measure(self, drives: Mapping[str, Drive], wanted: Mapping[str, float]) -> tuple[dict[str, Array], Array]:
        sources = tuple(
            Source(name, drives.get(name, Hold(0.0)), min(wanted[name], self._most(name))) for name in self._units
        )
        swept = next(name for name, drive in drives.items() if isinstance(drive, Sweep))
        # The delay lets the cables charge, whose current would pass for contact.
        program = DcProgram((Pass(sources),), (TERMINALS[swept][0],), delay=0.01)
        outcome = run(self._job(program), stop=self._stop, on_traffic=self._on_traffic)
        data = outcome.dataset
        if outcome.state == "stopped" and outcome.outputs_off:
            raise Ended(Verdict(False, "stopped", "The contact check was stopped."))
        if outcome.state != "done" or data is None:
            raise Ended(Verdict(False, "failed", outcome.message, outcome.outputs_off))
        if unread := int(np.bitwise_or.reduce(data.flags)) & _UNREAD:
            why = f"Readings were flagged ({Flag(unread).describe()}) while the {spoken(swept)} was swept"
            raise Ended(Verdict(False, "unknown", f"{why}, so the contact cannot be judged."))
        read = {name: data.columns[TERMINALS[name][1]] for name in self.terminals if self._units[name].measures}
        rest = -np.sum(list(read.values()), axis=0)
        limited = data.flags & int(Flag.COMPLIANCE | Flag.OTHER_COMPLIANCE) != 0
        return {name: read.get(name, rest) for name in self.terminals}, limited

    def _job(self, program: DcProgram) -> Job:
        routine = Routine(
            "contact", "Contact check", "", "analyzer", self.device.kind, Settings, None, lambda *_: program
        )
        try:
            task = program.bind(self.device, (self._analyzer,), self._wiring)
        except OutOfRange as error:
            raise UserError(str(error)) from error
        return Job(routine, Settings(), self.device, self._bench, (self._analyzer,), task)
