"""A plan: what it consists of, whether it makes sense, and its TOML file. A sequence is a plan with no wafer map.

Lengths are in metres. x and the column grow to the right, and y and the row upwards.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from workbench.data.errors import UserError, within
from workbench.data.facts import Facts, odd_sizes
from workbench.data.folders import write_whole
from workbench.data.quantity import format_quantity
from workbench.data.settings import only_keys, unknown_key
from workbench.data.toml_file import parse_toml, read_toml
from workbench.measurement.device import FACTS_OF_KIND, Device
from workbench.measurement.routines import find_routine
from workbench.measurement.terminals import TERMINALS_OF_KIND
from workbench.measurement.wafer.steps import (
    Action,
    Loop,
    Step,
    Stress,
    actions_of,
    check_loop,
    read_steps,
    routines_in,
    steps_text,
)
from workbench.measurement.wafer.steps import PlannedTest as PlannedTest
from workbench.measurement.wafer.tables import (
    Table,
    as_list,
    device_names,
    entries_of,
    number_of,
    table_of,
    text_of,
    toml_lines,
)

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
        """Return the die's distance from the home die, in x and in y."""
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


NO_MAP = WaferMap(0.0, 0.0, 0.0, ((0, 0),))
"""The map of a sequence, which measures each of its devices once."""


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
        """Return the device on a chuck at this temperature; None leaves its own."""
        return self.device if celsius is None else Device.parse(self.device.dump() | {"TEMP": celsius})


@dataclass(frozen=True)
class PlannedExtraction:
    """With no `devices`, it is tried on every device that has data which suit the method."""

    method: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    devices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Limit:
    """The range in which an extracted parameter or a formula passes, in its own unit.

    With no `devices` it holds for all, and with no `temperatures` (°C) at each one. With a `change`, the range is
    that of the difference from the device's first value. A miss can `stop` the steps on that device, or on all.
    """

    parameter: str
    low: float | None = None
    high: float | None = None
    devices: tuple[str, ...] = ()
    temperatures: tuple[float, ...] = ()
    change: Literal["", "absolute", "percent"] = ""
    stop: Literal["", "device", "all"] = ""

    def applies(self, device: str, celsius: float | None) -> bool:
        near = celsius is not None and any(abs(celsius - each) < 0.5 for each in self.temperatures)
        return (not self.devices or device in self.devices) and (not self.temperatures or near)

    def passes(self, value: float) -> bool:
        return (-math.inf if self.low is None else self.low) <= value <= (math.inf if self.high is None else self.high)


@dataclass(frozen=True)
class WaferPlan:
    """With no `temperatures` (°C), the chuck is left as it is. Nothing is checked here: see `check_plan`."""

    name: str
    map: WaferMap
    devices: tuple[PlannedDevice, ...]
    tests: tuple[Step, ...]
    extractions: tuple[PlannedExtraction, ...] = ()
    limits: tuple[Limit, ...] = ()
    temperatures: tuple[float, ...] = ()
    contact_check: bool = True
    formulas: tuple[str, ...] = ()

    @property
    def on_wafer(self) -> bool:
        """Whether it steps over a wafer's dies. Otherwise it is a sequence."""
        return self.map != NO_MAP

    def device(self, name: str) -> PlannedDevice:
        for planned in self.devices:
            if planned.name == name:
                return planned
        hint = unknown_key(name, [planned.name for planned in self.devices]).removeprefix("no such setting. ")
        raise UserError(f"The plan has no device “{name}”. {hint}")

    def tests_of(self, device: PlannedDevice) -> tuple[PlannedTest, ...]:
        """Return the routines that measure a device, each once, however often a loop takes it."""
        mine = routines_in(self.tests, device.name)
        return tuple(t for t in mine if t.devices or device.device.kind in find_routine(t.routine).device_kinds)

    def actions_of(self, device: PlannedDevice) -> tuple[Action, ...]:
        return actions_of(self.tests, device.name, device.device.kind)

    def extractions_of(self, device: PlannedDevice) -> tuple[PlannedExtraction, ...]:
        return tuple(each for each in self.extractions if not each.devices or device.name in each.devices)

    def limits_of(self, device: str, celsius: float | None = None) -> dict[str, tuple[float | None, float | None]]:
        """Return each parameter's (low, high) for the device of this name. The more specific limit wins."""
        return {each.parameter: (each.low, each.high) for each in self.applying(device, celsius) if not each.change}

    def applying(self, device: str, celsius: float | None) -> list[Limit]:
        """Return the limits for the device of this name. Of two of the same sort, the more specific wins."""
        ranked = sorted(self.limits, key=lambda limit: (bool(limit.devices), bool(limit.temperatures)))
        return list({(e.parameter, e.change, e.stop): e for e in ranked if e.applies(device, celsius)}.values())

    def position(self, die: Die, device: PlannedDevice) -> tuple[float, float]:
        """Return where the prober goes for this device, from the home die."""
        x, y = self.map.position(die)
        return x + device.x, y + device.y


def circular_map(diameter: float, pitch_x: float, pitch_y: float | None = None, edge: float = 0.0) -> WaferMap:
    """Return every whole die further than `edge` from the rim, with the home die at the centre.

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


# Whether a plan makes sense, as far as that can be told without a bench

_LARGEST_WAFER = 0.5


def check_plan(plan: WaferPlan) -> WaferPlan:
    """Return the plan, or raise a UserError that names the first thing wrong with it."""
    with within("[map]"):
        if plan.on_wafer:
            _check_map(plan.map)
    if not plan.devices or not plan.tests:
        raise UserError(f"A {'plan' if plan.on_wafer else 'sequence'} needs at least one device and one {_word(plan)}.")
    check_devices(plan.devices)
    for planned in plan.devices:
        if max(abs(planned.x), abs(planned.y)) > (plan.map.diameter or _LARGEST_WAFER):
            raise UserError(f"Device {planned.name}: its offset is larger than the wafer. Write it like “200 um”.")
    for text in plan.formulas:
        from workbench.extraction.formulas import parse_formula

        with within(f"The formula “{text}”"):
            parse_formula(text)
    _check_steps(plan, plan.tests, _word(plan).capitalize() + " ")
    for number, extraction in enumerate(plan.extractions, 1):
        from workbench.extraction import METHODS

        with within(f"Extraction {number}"):
            if extraction.method not in METHODS:
                raise UserError(f"There is no method “{extraction.method}”. The methods are {', '.join(METHODS)}.")
            METHODS[extraction.method].settings.parse(extraction.settings)
            for name in extraction.devices:
                plan.device(name)
    for limit in plan.limits:
        with within(f"The limit of {limit.parameter}"):
            _check_limit(plan, limit)
    with within("temperatures"):
        for celsius in plan.temperatures:
            Facts.parse({"TEMP": celsius})
            if plan.temperatures.count(celsius) > 1:
                raise UserError(f"{celsius:g} °C is listed twice.")
    return plan


def check_devices(devices: tuple[PlannedDevice, ...]) -> None:
    names = Counter(planned.name.casefold() for planned in devices)
    for planned in devices:
        if not planned.name.strip():
            raise UserError("Every device needs a name.")
        if names[planned.name.casefold()] > 1:
            raise UserError(f"Two devices are named {planned.name}.")
        with within(f"Device {planned.name}"):
            kind = planned.device.kind
            terminals = TERMINALS_OF_KIND.get(kind, ())
            for terminal, pin in planned.pins.items():
                if terminal not in terminals:
                    raise UserError(f"a {kind} has no terminal “{terminal}”. It has {', '.join(terminals) or 'none'}.")
                if type(pin) is not int or pin < 1:
                    raise UserError(f"the pin of the {terminal} must be a whole number from 1 up, not “{pin}”.")


def _check_map(wafer: WaferMap) -> None:
    if not 0 < wafer.diameter <= _LARGEST_WAFER:
        raise UserError("the diameter must be above 0 and at most 500 mm. A bare number is in metres: write “150 mm”.")
    if not all(0 < pitch <= wafer.diameter for pitch in (wafer.pitch_x, wafer.pitch_y)):
        raise UserError("the pitch must be above 0 and at most the diameter. A bare number is in metres: write “9 mm”.")
    if not wafer.dies:
        raise UserError("there are no dies.")
    for die, count in Counter(wafer.dies).items():
        if count > 1:
            raise UserError(f"die {die} is listed twice.")
        # The home die may be anywhere on the wafer.
        if math.hypot(*wafer.position(die)) > wafer.diameter:
            raise UserError(f"die {die} lies off a wafer of {format_quantity(wafer.diameter, 'm')}.")


def _word(plan: WaferPlan) -> str:
    return "test" if plan.on_wafer else "step"


def _check_steps(plan: WaferPlan, steps: Sequence[Step], prefix: str) -> None:
    for number, step in enumerate(steps, 1):
        if isinstance(step, PlannedTest):
            with within(f"{prefix}{number} ({step.routine})"):
                _check_test(plan, step)
        else:
            _check_steps(plan, step.steps, f"{prefix}{number}.")
            with within(f"{prefix}{number}"):
                check_planned_loop(plan, step)


def check_planned_loop(plan: WaferPlan, loop: Loop) -> None:
    check_loop(loop)
    for name in loop.devices:
        plan.device(name)
    for name in loop.watch if isinstance(loop, Stress) else ():
        with within(f"The drift of {name}"):
            parameter_of(plan, name)


def _check_test(plan: WaferPlan, test: PlannedTest) -> None:
    routine = find_routine(test.routine)
    test.resolved()
    kinds = " or ".join(routine.device_kinds)
    for name in test.devices:
        if (kind := plan.device(name).device.kind) not in routine.device_kinds:
            raise UserError(f"it measures a device of kind {kinds}, and {name} is {kind}.")
    if not (measured := [planned for planned in plan.devices if test in plan.tests_of(planned)]):
        raise UserError(f"it measures a device of kind {kinds}, and the plan has none.")
    for planned in measured:
        if planned.device.TYPE is None and "TYPE" in FACTS_OF_KIND[planned.device.kind]:
            raise UserError(f"{planned.name} needs a TYPE, n or p, which decides the sign of every bias.")


def _check_limit(plan: WaferPlan, limit: Limit) -> None:
    if limit.low is None and limit.high is None:
        raise UserError("it needs low, high or both.")
    if limit.low is not None and limit.high is not None and not limit.low < limit.high:
        raise UserError("low must be below high.")
    for name in limit.devices:
        plan.device(name)
    for celsius in limit.temperatures:
        if celsius not in plan.temperatures:
            raise UserError(f"{celsius:g} °C is not among the plan's temperatures.")
    if limit.change not in ("", "absolute", "percent"):
        raise UserError(f'change is "absolute" or "percent", not “{limit.change}”.')
    if limit.stop not in ("", "device", "all"):
        raise UserError(f'stop is "device" or "all", not “{limit.stop}”.')
    parameter_of(plan, limit.parameter)


def figures_of(plan: WaferPlan) -> dict[str, str]:
    """Return the unit of each formula, and of each parameter that the plan's extractions give."""
    from workbench.extraction import METHODS
    from workbench.extraction.formulas import units_of

    specs = (spec for each in plan.extractions if each.method in METHODS for spec in METHODS[each.method].parameters)
    return {spec.name: spec.unit for spec in specs} | (units_of(plan.formulas) if plan.formulas else {})


def parameter_of(plan: WaferPlan, name: str) -> tuple[str, str]:
    """Return the proper spelling and the unit of a formula, or of a parameter that one of the extractions gives."""
    from workbench.extraction import METHODS

    known = figures_of(plan)
    specs = (METHODS[each.method].parameter(name) for each in plan.extractions if each.method in METHODS)
    spellings = (name, *(spec.name for spec in specs if spec), *(key for key in known if key.lower() == name.lower()))
    if found := next((each for each in spellings if each in known), None):
        return found, known[found]
    raise UserError(f"no extraction or formula of the plan gives this. They give {', '.join(known) or 'none'}.")


# The file

FORMAT = 1


def load_plan(path: str | Path) -> WaferPlan:
    table = read_toml(Path(path), FORMAT)
    with within(str(path)):
        return _plan(table, Path(path).stem, on_wafer=True)


def parse_plan(text: str) -> WaferPlan:
    return _plan(parse_toml(text, "The wafer plan", FORMAT), "Wafer", on_wafer=True)


def load_sequence(path: str | Path) -> WaferPlan:
    table = read_toml(Path(path), FORMAT)
    with within(str(path)):
        return _plan(table, Path(path).stem, on_wafer=False)


def parse_sequence(text: str) -> WaferPlan:
    return _plan(parse_toml(text, "The sequence", FORMAT), "Sequence", on_wafer=False)


def save_plan(plan: WaferPlan, path: str | Path) -> None:
    write_whole(path, plan_text(check_plan(plan)))


def plan_text(plan: WaferPlan) -> str:
    """Return the TOML that `parse_plan` or `parse_sequence` reads back."""
    head = {"format": FORMAT, "name": plan.name, "contact_check": plan.contact_check}
    wafer = {"diameter": plan.map.diameter, "pitch_x": plan.map.pitch_x, "pitch_y": plan.map.pitch_y}
    dies = [f"[{column}, {row}]," for column, row in plan.map.dies]
    lines = "".join(f"    {' '.join(dies[start : start + 10])}\n" for start in range(0, len(dies), 10))
    parts = [toml_lines(head | {"temperatures": plan.temperatures, "formulas": plan.formulas})]
    parts += [f"[map]\n{toml_lines(wafer)}dies = [\n{lines}]\n"] * plan.on_wafer
    for planned in plan.devices:
        place = {"x": planned.x, "y": planned.y} if plan.on_wafer or planned.x or planned.y else {}
        sizes = {key: text for key, text in _large_sizes(planned.device).items() if key not in planned.unitless}
        entry = {"name": planned.name, "kind": planned.device.kind} | planned.device.dump() | sizes | place
        entry |= {"pins": planned.pins}
        parts.append(f"[[devices]]\n{toml_lines(entry)}")
    parts += steps_text(plan.tests, f"{_word(plan)}s")
    for key, entries in (("extractions", plan.extractions), ("limits", plan.limits)):
        parts += [f"[[{key}]]\n" + toml_lines(asdict(entry)) for entry in entries]
    return "\n".join(parts)


def example_plan(*, cards: bool = False) -> WaferPlan:
    """Return a plan with two transistors on each die of a 150 mm wafer.

    With `cards`, each is also fitted with one, for corners.
    """
    devices = tuple(
        PlannedDevice(
            name,
            Device.parse({"kind": "mos", "TYPE": "n", "W": 10e-6, "L": length}),
            y=y,
            pins={"source": 1, "body": 2, "gate": gate, "drain": gate + 1},
        )
        for name, length, y, gate in (("short", 0.5e-6, 0.0, 3), ("long", 5e-6, 200e-6, 5))
    )
    return WaferPlan(
        "Example wafer",
        circular_map(0.15, 0.015, 0.016, edge=0.003),
        devices,
        (PlannedTest("mos-id-vg", settings={"step": 0.025, "integration": "short"}),),
        (PlannedExtraction("mos-dc"), *[PlannedExtraction("mos1")] * cards),
        (Limit("VTH", 0.48, 0.63), Limit("SS", high=0.1)),
    )


def example_sequence() -> WaferPlan:
    """Return a sequence that stresses the gates of two transistors, and follows their threshold voltages."""
    sizes = (("M1", 0.5e-6), ("M2", 1e-6))
    devices = tuple(
        PlannedDevice(n, Device.parse({"kind": "mos", "TYPE": "n", "W": 10e-6, "L": l, "TEMP": 27})) for n, l in sizes
    )
    transfer = PlannedTest("mos-id-vg", settings={"step": 0.025, "integration": "short"})
    biases = {"gate": "constant 3V", "drain": "constant 0V"}
    stress = Stress(biases, (0.3, 1.0, 3.0, 10.0, 30.0), (transfer,), ("VTH",))
    limit = Limit("VTH", high=0.05, change="absolute", stop="device")
    return WaferPlan("Gate stress", NO_MAP, devices, (stress,), (PlannedExtraction("mos-dc"),), (limit,))


def _plan(table: Table, name: str, *, on_wafer: bool) -> WaferPlan:
    lists = ("devices", "tests", "steps", "extractions", "formulas", "limits")
    only_keys(table, "name", "contact_check", "temperatures", "map", *lists)
    if on_wafer and not isinstance(table.get("map"), dict):
        raise UserError("A wafer plan needs a [map] table, with diameter and pitch. Without one it is a sequence.")
    if not on_wafer and "map" in table:
        raise UserError("It has a [map], so it is a wafer plan and not a sequence.")
    if "tests" in table and "steps" in table:
        raise UserError("It has both [[tests]] and [[steps]], which mean the same. Use one of them.")
    if not isinstance(check := table.get("contact_check", True), bool):
        raise UserError("contact_check must be true or false, without quotes.")
    with within("[map]"):
        wafer = _map(table["map"]) if on_wafer else NO_MAP
    if on_wafer and wafer == NO_MAP:
        _check_map(wafer)
    plan = WaferPlan(
        str(table.get("name", name)),
        wafer,
        tuple(_device(entry, number) for number, entry in entries_of(table, "devices")),
        read_steps(table, "steps" if "steps" in table else "tests"),
        tuple(_extraction(entry, number) for number, entry in entries_of(table, "extractions")),
        temperatures=_temperatures(table),
        contact_check=check,
        formulas=tuple(str(text) for text in as_list(table.get("formulas", []))),
    )
    check_plan(plan)
    return check_plan(replace(plan, limits=tuple(_limit(plan, entry, n) for n, entry in entries_of(table, "limits"))))


def _map(table: Table) -> WaferMap:
    only_keys(table, "diameter", "pitch", "pitch_x", "pitch_y", "edge", "dies")
    diameter = number_of(table.get("diameter"), "diameter", "m")
    pitch_x, pitch_y = (number_of(table.get(key, table.get("pitch")), key, "m") for key in ("pitch_x", "pitch_y"))
    if "dies" not in table:
        return circular_map(diameter, pitch_x, pitch_y, number_of(table.get("edge", 0), "edge", "m"))
    dies = as_list(table["dies"])
    if not all(isinstance(die, list) and [type(index) for index in die] == [int, int] for die in dies):
        raise UserError("dies is a list of [column, row] in whole numbers, such as [[0, 0], [1, 0]].")
    return WaferMap(diameter, pitch_x, pitch_y, tuple((column, row) for column, row in dies))


def _device(entry: Table, number: int) -> PlannedDevice:
    name = str(entry.get("name", "")).strip()
    with within(f"Device {name or number}"):
        own = ("name", "x", "y", "pins")
        facts = {key: value for key, value in entry.items() if key not in own}
        only_keys({Device.key(key) or key: None for key in facts}, *own, *Device.model_fields)
        device = Device.parse(facts)
        if not name or "kind" not in device.model_fields_set:
            raise UserError("it needs both a name and a kind.")
        pins = {terminal.lower(): pin for terminal, pin in table_of(entry, "pins", "gate = 3").items()}
        x, y = (number_of(entry.get(key, 0), key, "m") for key in "xy")
        bare = {Device.key(key) for key, value in facts.items() if not isinstance(value, str)}
        return PlannedDevice(name, device, x, y, pins, tuple(key for key in _large_sizes(device) if key in bare))


def _large_sizes(device: Device) -> dict[str, str]:
    """Return the sizes that need their unit to be believed, written with it."""
    specs, facts = Device.specs(), device.facts()
    return {key: specs[key].format(facts[key]) for key in odd_sizes(facts) if facts[key] > specs[key].largest}


def _extraction(entry: Table, number: int) -> PlannedExtraction:
    with within(f"Extraction {number}"):
        only_keys(entry, "method", "settings", "devices")
        return PlannedExtraction(
            text_of(entry, "method").lower(), table_of(entry, "settings", "vdd = 1.8"), device_names(entry)
        )


def _limit(plan: WaferPlan, entry: Table, number: int) -> Limit:
    with within(f"The limit of {entry['parameter']}" if entry.get("parameter") else f"Limit {number}"):
        only_keys(entry, "parameter", "low", "high", "devices", "temperatures", "change", "stop")
        name, unit = parameter_of(plan, text_of(entry, "parameter"))
        change, stop = entry.get("change", ""), entry.get("stop", "")
        unit = "%" if change == "percent" else unit
        low, high = (number_of(entry[key], key, unit) if key in entry else None for key in ("low", "high"))
        return Limit(name, low, high, device_names(entry), _temperatures(entry), change, stop)


def _temperatures(table: Table) -> tuple[float, ...]:
    return tuple(number_of(each, "temperatures", "°C") for each in as_list(table.get("temperatures", [])))
