"""One measurement of an HP 4155/4156: its data, and when each point comes to exist."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.emulator import Misread
from instruments.emulators.hp4155_setup import Setup, Unit
from instruments.emulators.loads import Array, DcLoad
from instruments.emulators.scpi.syntax import ScpiError
from instruments.emulators.smu import digitise
from instruments.emulators.solver import Source, solve

NEVER_MEASURED = 9.91e307
_OVERFLOWED = 9.9e37
_OVERFLOW, _OTHER_IN_COMPLIANCE, _IN_COMPLIANCE = 16, 64, 128
_SETTLING_SECONDS = 1e-3


class Run:
    """All of it is computed at the start, and revealed as the clock goes. `begin(seconds)` gives the start."""

    def __init__(
        self,
        setup: Setup,
        load: DcLoad | None,
        rng: np.random.Generator,
        time_scale: float,
        begin: Callable[[float], float],
        buffer_size: int,
        interlock_closed: bool,
        misread: Misread,
    ) -> None:
        self._misread = misread
        sources, per_curve = setup.sources(interlock_closed)
        count = len(next(iter(sources.values())).value)
        meters = [unit for unit in setup.enabled() if unit.measured_name and unit.measured_name in setup.displayed()]
        if count * len(meters) > buffer_size:
            raise ScpiError(7, "Data buffer full. Too many points.")
        self.values = {name: np.full(count, NEVER_MEASURED) for name in setup.names()}
        self._status = {name: np.zeros(count, dtype=np.int16) for name in self.values}
        for name, source in sources.items():
            if forced := setup.units[name].forced_name:
                self.values[forced] = source.value
        self._limited = self._measure(setup, load, sources, meters, rng)

        seconds = _schedule(setup, count, per_curve, len(meters))
        if setup.mode == "SAMP":
            self.values |= {"@TIME": seconds - seconds[0], "@INDEX": np.arange(1.0, count + 1)}
            if not isinstance(period := setup.sampling.period, str):
                seconds = seconds[seconds - seconds[0] <= period]
        abnormal = self._limited | (self._overflowed() & (setup.stop_on == "ABN"))
        if setup.stops_at_compliance() and abnormal.any():
            seconds = seconds[: abnormal.argmax() + 1]
        self._due = begin(float(seconds[-1])) + time_scale * seconds
        self.end = float(self._due[-1])
        self.done = 0
        self.running = True

    def advance(self) -> int:
        """Reveal the points that are due. Returns their bits for the measurement event register."""
        if not self.running:
            return 0
        fresh = slice(self.done, int(np.searchsorted(self._due, time.monotonic(), side="right")))
        self.done = fresh.stop
        self.running = self.done < len(self._due)
        return int(self._overflowed()[fresh].any()) + 8 * int(self._limited[fresh].any())

    def data(self, name: str) -> Array:
        values = self.values[name].copy()
        values[self.done :] = NEVER_MEASURED
        return values

    def status(self, name: str) -> NDArray[np.int16]:
        status = self._status[name].copy()
        status[self.done :] = 0
        return status

    def _overflowed(self) -> NDArray[np.bool_]:
        return np.asarray(np.any([status & _OVERFLOW for status in self._status.values()], axis=0))

    def _measure(
        self,
        setup: Setup,
        load: DcLoad | None,
        sources: dict[str, Source],
        meters: list[Unit],
        rng: np.random.Generator,
    ) -> NDArray[np.bool_]:
        """Fill in the measured variables. Returns where any SMU is in compliance."""
        zero = np.zeros_like(next(iter(sources.values())).value)
        monitors = {name: Source("I", zero, zero + 100) for name in ("VMU1", "VMU2")}
        operations = solve(load, sources | monitors)
        limited = sum((operations[name].limited for name in sources if setup.units[name].is_smu), zero)
        for unit in meters:
            operation = operations[unit.name]
            reads_volts = unit.is_monitor or unit.forces == "I"
            true = operation.volts if reads_volts else self._misread(unit.name, operation.amps)
            if unit.mode == "DVOL":
                true = operations["VMU1"].volts - operations["VMU2"].volts
            values, overflow = digitise(true, unit.ranges(), setup.integration_time, rng)
            own = operation.limited & unit.is_smu
            status = _OVERFLOW * overflow + _IN_COMPLIANCE * own + _OTHER_IN_COMPLIANCE * (limited > own)
            self.values[unit.measured_name] = np.where(overflow, _OVERFLOWED, values)
            self._status[unit.measured_name] = status.astype(np.int16)
        return limited > 0


def _schedule(setup: Setup, count: int, per_curve: int, meters: int) -> Array:
    """The seconds from the start to the end of each point. Units measure one after another."""
    reading = meters * setup.integration_time
    index = np.arange(count, dtype=float)
    if setup.mode == "SAMP":
        return max(setup.sampling.hold, 0) + reading + index * max(setup.sampling.interval, reading)
    return (index // per_curve + 1) * setup.hold + (index + 1) * (setup.delay + _SETTLING_SECONDS + reading)
