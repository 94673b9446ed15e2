"""The spot commands of an HP 4155/4156 B or C in FLEX mode. Its sweeps and other data formats are not emulated."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from instruments.emulators.emulator import Misread
from instruments.emulators.loads import DcLoad
from instruments.emulators.scpi.syntax import ScpiError
from instruments.emulators.scpi.values import Number, expect
from instruments.emulators.smu import CURRENT_RANGES, LINE_PERIOD, MEDIUM_POWER, VOLTAGE_SOURCE, digitise
from instruments.emulators.solver import Source, solve

_CHANNELS = {n: f"SMU{n}" for n in range(1, 7)} | {21: "VSU1", 22: "VSU2", 26: "GNDU"}
_VOLTAGE_RANGES = {0: 100.0, 11: 2.0, 12: 20.0, 13: 40.0, 14: 100.0}
_INTEGRATION = {1: 640e-6, 2: LINE_PERIOD, 3: 16 * LINE_PERIOD}
_FIRST_LIMIT = {"SMU": 100e-6, "VSU": 0.1, "GND": 1.6}
_OVERFLOW, _OTHER_IN_COMPLIANCE, _IN_COMPLIANCE = 1, 4, 8


def _whole(text: str, low: int, high: int) -> int:
    return int(Number(low, high, step=1).parse(text))


class Flex:
    """`sources` holds the units whose output switch is closed."""

    def __init__(self, fitted: Collection[str]) -> None:
        self._fitted = fitted
        self.sources: dict[str, Source] = {}
        self._integration = _INTEGRATION[1]

    def reset(self) -> None:
        self.sources, self._integration = {}, _INTEGRATION[1]

    def commands(self) -> dict[str, Callable[[list[str]], None]]:
        return {"CN": self._connect, "CL": self._disconnect, "FMT": self._format, "SLI": self._integrate}

    def _unit(self, text: str) -> str:
        if (name := _CHANNELS.get(_whole(text, 1, 28), "")) not in self._fitted:
            raise ScpiError(-224, "no such channel")
        return name

    def _connected(self, text: str) -> str:
        if (name := self._unit(text)) not in self.sources:
            raise ScpiError(-221, f"the output switch of {name} is off")
        return name

    def _chosen(self, arguments: list[str]) -> list[str]:
        return [*map(self._unit, arguments)] or [name for name in _CHANNELS.values() if name in self._fitted]

    def _connect(self, arguments: list[str]) -> None:
        for name in self._chosen(arguments):
            self.sources[name] = Source("V", np.zeros(1), np.full(1, _FIRST_LIMIT[name[:3]]))

    def _disconnect(self, arguments: list[str]) -> None:
        for name in self._chosen(arguments):
            self.sources.pop(name, None)

    def _format(self, arguments: list[str]) -> None:
        _whole(expect(arguments, 1)[0], 1, 1)

    def _integrate(self, arguments: list[str]) -> None:
        self._integration = _INTEGRATION[_whole(expect(arguments, 1)[0], 1, 3)]

    def force(self, arguments: list[str], interlock_closed: bool) -> None:
        """DV. The range is the lowest that may be used, and an omitted compliance stays as it was."""
        channel, code, value, *compliance = expect(arguments, 3, 4)
        name, volts = self._connected(channel), Number(-100, 100).parse(value)
        is_smu, source = name.startswith("SMU"), self.sources[name]
        if name == "GNDU" or _whole(code, 0, 14) not in (_VOLTAGE_RANGES if is_smu else (0, 12)):
            raise ScpiError(-224, f"{name} lacks this range")
        limit = abs(Number(-0.1, 0.1).parse(compliance[0])) if compliance and is_smu else float(source.limit[0])
        if not limit or not (MEDIUM_POWER if is_smu else VOLTAGE_SOURCE).allows(volts, limit):
            raise ScpiError(-222, f"output and compliance of {name} exceed its range")
        if abs(volts) > 40 and not interlock_closed:
            raise ScpiError(-221, "the interlock must be closed above 40 V")
        self.sources[name] = replace(source, value=np.full(1, volts), limit=np.full(1, limit))

    def current(self, arguments: list[str], load: DcLoad | None, rng: np.random.Generator, misread: Misread) -> str:
        """TI?, on the auto range: three status digits, the channel's letter, I, and a number of 13 characters."""
        channel, *code = expect(arguments, 1, 2)
        if not (name := self._connected(channel)).startswith("SMU") or (code and _whole(code[0], -20, 20)):
            raise ScpiError(-224)
        operations = solve(load, self.sources)
        amps = misread(name, operations[name].amps)
        (value,), (overflow,) = digitise(amps, CURRENT_RANGES, self._integration, rng)
        limited = {unit for unit, each in operations.items() if unit.startswith("SMU") and each.limited[0]}
        status = _OVERFLOW * overflow + _IN_COMPLIANCE * (name in limited)
        status += _OTHER_IN_COMPLIANCE * bool(limited - {name})
        return f"{status:03d}{'ABCDEF'[int(name[-1]) - 1]}I{value:+.6E}"
