"""What a wafer plan consists of. Lengths are in metres; x and the column grow to the right, y and the row upwards."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from workbench.data.errors import UserError
from workbench.data.settings import unknown_key
from workbench.measurement.device import Device
from workbench.measurement.presets import presets

# An offset that is typed with no unit is taken to be in metres up to this.
LARGEST_OFFSET = 0.03
Die = tuple[int, int]
"""(column, row). The home die is (0, 0)."""

MAX_DIES = 100_000


@dataclass(frozen=True)
class WaferMap:
    """`dies` are in the order in which they are measured."""

    diameter: float
    pitch_x: float
    pitch_y: float
    dies: tuple[Die, ...]

    def position(self, die: Die) -> tuple[float, float]:
        """From the home die."""
        return die[0] * self.pitch_x, die[1] * self.pitch_y

    @property
    def centre(self) -> tuple[float, float]:
        """The middle of the dies' extent, from the home die. It stands for the wafer's centre."""
        columns, rows = zip(*(self.dies or ((0, 0),)), strict=True)
        return (min(columns) + max(columns)) / 2 * self.pitch_x, (min(rows) + max(rows)) / 2 * self.pitch_y

    @property
    def drawn_centre(self) -> tuple[float, float]:
        """Where a picture has the wafer's centre: at the home die, unless the dies show that it cannot be."""
        fits = all(math.hypot(*self.position(die)) <= self.diameter / 2 for die in self.dies)
        return (0.0, 0.0) if fits else self.centre


@dataclass(frozen=True)
class PlannedDevice:
    """A device that every die has. `device` holds its kind, its facts and its electrical limits.

    (`x`, `y`) is its offset within the die. `pins` maps a terminal to the matrix's output pin, if there is a matrix.
    `unitless` names the sizes that a plan's file gives as bare numbers too large to be plausible. Such a plan opens,
    but does not run.
    """

    name: str
    device: Device
    x: float = 0.0
    y: float = 0.0
    pins: Mapping[str, int] = field(default_factory=dict)
    unitless: tuple[str, ...] = field(default=(), compare=False)

    def at(self, celsius: float | None) -> Device:
        """The device on a chuck at this temperature; None leaves its own."""
        return self.device if celsius is None else Device.parse(self.device.dump() | {"TEMP": celsius})


@dataclass(frozen=True)
class PlannedTest:
    """`settings` go on top of the preset. With no `devices`, it is run on every device of a kind that it suits."""

    routine: str
    preset: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    devices: tuple[str, ...] = ()

    def resolved(self) -> dict[str, Any]:
        """The routine's complete settings, as JSON data."""
        from workbench.measurement.routines import find_routine

        settings, base = find_routine(self.routine).settings, {}
        if self.preset:
            known = presets(self.routine)
            name = next((name for name in known if name.casefold() == self.preset.strip().casefold()), None)
            if name is None:
                raise UserError(f"{self.routine} has no preset “{self.preset}”. Known: {', '.join(known) or 'none'}.")
            base = known[name]
        return settings.parse(base | {settings.key(key) or key: value for key, value in self.settings.items()}).dump()


@dataclass(frozen=True)
class PlannedExtraction:
    """With no `devices`, it is tried on every device that has data which suit the method."""

    method: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    devices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Limit:
    """The range in which an extracted parameter passes, in its own unit.

    With no `devices` it holds for all, and with no `temperatures` (°C) at each one.
    """

    parameter: str
    low: float | None = None
    high: float | None = None
    devices: tuple[str, ...] = ()
    temperatures: tuple[float, ...] = ()

    def passes(self, value: float) -> bool:
        return (-math.inf if self.low is None else self.low) <= value <= (math.inf if self.high is None else self.high)


@dataclass(frozen=True)
class WaferPlan:
    """With no `temperatures` (°C), the chuck is left as it is. Nothing is checked here: see `check_plan`."""

    name: str
    map: WaferMap
    devices: tuple[PlannedDevice, ...]
    tests: tuple[PlannedTest, ...]
    extractions: tuple[PlannedExtraction, ...] = ()
    limits: tuple[Limit, ...] = ()
    temperatures: tuple[float, ...] = ()
    contact_check: bool = True

    def device(self, name: str) -> PlannedDevice:
        for planned in self.devices:
            if planned.name == name:
                return planned
        hint = unknown_key(name, [planned.name for planned in self.devices]).removeprefix("no such setting. ")
        raise UserError(f"The plan has no device “{name}”. {hint}")

    def tests_of(self, device: PlannedDevice) -> tuple[PlannedTest, ...]:
        from workbench.measurement.routines import find_routine

        return tuple(
            test
            for test in self.tests
            if device.name in test.devices
            or (not test.devices and device.device.kind in find_routine(test.routine).device_kinds)
        )

    def extractions_of(self, device: PlannedDevice) -> tuple[PlannedExtraction, ...]:
        return tuple(each for each in self.extractions if not each.devices or device.name in each.devices)

    def limits_of(self, device: str, celsius: float | None = None) -> dict[str, tuple[float | None, float | None]]:
        """Each parameter's (low, high) for the device of this name. The more specific limit wins."""
        holding = (
            limit
            for limit in sorted(self.limits, key=lambda limit: (bool(limit.devices), bool(limit.temperatures)))
            if (not limit.devices or device in limit.devices)
            and (
                not limit.temperatures
                or (celsius is not None and any(abs(celsius - t) < 0.5 for t in limit.temperatures))
            )
        )
        return {limit.parameter: (limit.low, limit.high) for limit in holding}

    def position(self, die: Die, device: PlannedDevice) -> tuple[float, float]:
        """Where the prober goes for this device, from the home die."""
        x, y = self.map.position(die)
        return x + device.x, y + device.y


def circular_map(diameter: float, pitch_x: float, pitch_y: float | None = None, edge: float = 0.0) -> WaferMap:
    """Every whole die further than `edge` from the rim, with the home die at the centre.

    The rows run from the top, to and fro, so that each step is short.
    """
    pitch_y = pitch_x if pitch_y is None else pitch_y
    if not all(0 < length < math.inf for length in (diameter, pitch_x, pitch_y)) or not edge >= 0:
        raise UserError("The diameter and the pitch must be above zero, and the edge must not be below it.")
    radius = max(diameter / 2 - edge, 0.0)
    if math.pi * radius * radius > MAX_DIES * pitch_x * pitch_y or radius > MAX_DIES * min(pitch_x, pitch_y):
        raise UserError(f"This map would have more than {MAX_DIES:,} dies. Check the units of the diameter and pitch.")
    columns, rows = int(radius / pitch_x), int(radius / pitch_y)
    dies = tuple(
        (column, row)
        for row in range(rows, -rows - 1, -1)
        for column in range(-columns, columns + 1)[:: -1 if row % 2 else 1]
        if math.hypot((abs(column) + 0.5) * pitch_x, (abs(row) + 0.5) * pitch_y) <= radius * (1 + 1e-9)
    )
    if not dies:
        raise UserError("No whole die fits on this wafer. Check the diameter, the pitch and the edge.")
    return WaferMap(diameter, pitch_x, pitch_y, dies)
