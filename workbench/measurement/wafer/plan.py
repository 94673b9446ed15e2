"""A wafer plan, and its TOML file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import tomli_w

from workbench.data.errors import SettingError, UserError
from workbench.data.facts import odd_sizes
from workbench.data.folders import write_whole
from workbench.data.quantity import parse_quantity
from workbench.data.settings import unknown_key
from workbench.data.toml_file import parse_toml, read_toml
from workbench.measurement.device import Device
from workbench.measurement.routines import find_routine
from workbench.measurement.wafer.device_table import read_device_table
from workbench.measurement.wafer.parts import (
    Die,
    Limit,
    PlannedDevice,
    PlannedExtraction,
    PlannedTest,
    WaferMap,
    WaferPlan,
    circular_map,
)
from workbench.measurement.wafer.plan_check import check_plan, parameter_of, within

__all__ = [
    "Die",
    "Limit",
    "PlannedDevice",
    "PlannedExtraction",
    "PlannedTest",
    "WaferMap",
    "WaferPlan",
    "check_plan",
    "circular_map",
    "example_plan",
    "load_plan",
    "parse_plan",
    "plan_text",
    "read_device_table",
    "save_plan",
]

FORMAT = 1
Table = dict[str, Any]


def load_plan(path: str | Path) -> WaferPlan:
    table = read_toml(Path(path), FORMAT)
    with within(str(path)):
        return _plan(table, Path(path).stem)


def parse_plan(text: str) -> WaferPlan:
    return _plan(parse_toml(text, "The wafer plan", FORMAT), "Wafer")


def save_plan(plan: WaferPlan, path: str | Path) -> None:
    write_whole(path, plan_text(check_plan(plan)))


def plan_text(plan: WaferPlan) -> str:
    """The TOML that `parse_plan` reads back."""
    head = {"format": FORMAT, "name": plan.name, "contact_check": plan.contact_check}
    wafer = {"diameter": plan.map.diameter, "pitch_x": plan.map.pitch_x, "pitch_y": plan.map.pitch_y}
    dies = [f"[{column}, {row}]," for column, row in plan.map.dies]
    lines = "".join(f"    {' '.join(dies[start : start + 10])}\n" for start in range(0, len(dies), 10))
    parts = [_lines(head | {"temperatures": plan.temperatures}), f"[map]\n{_lines(wafer)}dies = [\n{lines}]\n"]
    for planned in plan.devices:
        place = {"x": planned.x, "y": planned.y, "pins": planned.pins}
        sizes = {key: text for key, text in _large_sizes(planned.device).items() if key not in planned.unitless}
        parts.append(
            "[[devices]]\n"
            + _lines({"name": planned.name, "kind": planned.device.kind} | planned.device.dump() | sizes | place)
        )
    for key, entries in (("tests", plan.tests), ("extractions", plan.extractions), ("limits", plan.limits)):
        parts += [f"[[{key}]]\n" + _lines(asdict(entry)) for entry in entries]
    return "\n".join(parts)


def example_plan(*, cards: bool = False) -> WaferPlan:
    """Two transistors on each die of a 150 mm wafer. With `cards`, each is also fitted with one, for corners."""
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


def _lines(table: Mapping[str, Any]) -> str:
    """One line for each key that has a value."""
    return "".join(f"{key} = {_inline(value)}\n" for key, value in table.items() if value not in (None, "", (), {}))


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{key} = {_inline('' if each is None else each)}" for key, each in value.items()) + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()


def _plan(table: Table, name: str) -> WaferPlan:
    _only(table, "name", "contact_check", "temperatures", "map", "devices", "tests", "extractions", "limits")
    if not isinstance(table.get("map"), dict):
        raise UserError("A wafer plan needs a [map] table, with diameter and pitch.")
    if not isinstance(check := table.get("contact_check", True), bool):
        raise UserError("contact_check must be true or false, without quotes.")
    with within("[map]"):
        wafer = _map(table["map"])
    plan = WaferPlan(
        str(table.get("name", name)),
        wafer,
        tuple(_device(entry, number) for number, entry in _entries(table, "devices")),
        tuple(_test(entry, number) for number, entry in _entries(table, "tests")),
        tuple(_extraction(entry, number) for number, entry in _entries(table, "extractions")),
        temperatures=_temperatures(table),
        contact_check=check,
    )
    check_plan(plan)
    return check_plan(replace(plan, limits=tuple(_limit(plan, entry, n) for n, entry in _entries(table, "limits"))))


def _map(table: Table) -> WaferMap:
    _only(table, "diameter", "pitch", "pitch_x", "pitch_y", "edge", "dies")
    diameter = _number(table.get("diameter"), "diameter", "m")
    pitch_x, pitch_y = (_number(table.get(key, table.get("pitch")), key, "m") for key in ("pitch_x", "pitch_y"))
    if "dies" not in table:
        return circular_map(diameter, pitch_x, pitch_y, _number(table.get("edge", 0), "edge", "m"))
    dies = _list(table["dies"])
    if not all(isinstance(die, list) and [type(index) for index in die] == [int, int] for die in dies):
        raise UserError("dies is a list of [column, row] in whole numbers, such as [[0, 0], [1, 0]].")
    return WaferMap(diameter, pitch_x, pitch_y, tuple((column, row) for column, row in dies))


def _device(entry: Table, number: int) -> PlannedDevice:
    name = str(entry.get("name", "")).strip()
    with within(f"Device {name or number}"):
        own = ("name", "x", "y", "pins")
        facts = {key: value for key, value in entry.items() if key not in own}
        _only({Device.key(key) or key: None for key in facts}, *own, *Device.model_fields)
        device = Device.parse(facts)
        if not name or "kind" not in device.model_fields_set:
            raise UserError("it needs both a name and a kind.")
        pins = {terminal.lower(): pin for terminal, pin in _table(entry, "pins", "gate = 3").items()}
        x, y = (_number(entry.get(key, 0), key, "m") for key in "xy")
        bare = {Device.key(key) for key, value in facts.items() if not isinstance(value, str)}
        return PlannedDevice(name, device, x, y, pins, tuple(key for key in _large_sizes(device) if key in bare))


def _large_sizes(device: Device) -> dict[str, str]:
    """The sizes that need their unit to be believed, written with it."""
    specs, facts = Device.specs(), device.facts()
    return {key: specs[key].format(facts[key]) for key in odd_sizes(facts) if facts[key] > specs[key].largest}


def _test(entry: Table, number: int) -> PlannedTest:
    with within(f"Test {number}"):
        _only(entry, "routine", "preset", "settings", "devices")
        routine = find_routine(_text(entry, "routine")).name
        settings = _table(entry, "settings", "stop = 1.8")
        return PlannedTest(routine, str(entry.get("preset", "")), settings, _names(entry))


def _extraction(entry: Table, number: int) -> PlannedExtraction:
    with within(f"Extraction {number}"):
        _only(entry, "method", "settings", "devices")
        return PlannedExtraction(_text(entry, "method").lower(), _table(entry, "settings", "vdd = 1.8"), _names(entry))


def _limit(plan: WaferPlan, entry: Table, number: int) -> Limit:
    with within(f"The limit of {entry['parameter']}" if entry.get("parameter") else f"Limit {number}"):
        _only(entry, "parameter", "low", "high", "devices", "temperatures")
        name, unit = parameter_of(plan, _text(entry, "parameter"))
        low, high = (_number(entry[key], key, unit) if key in entry else None for key in ("low", "high"))
        return Limit(name, low, high, _names(entry), _temperatures(entry))


def _temperatures(table: Table) -> tuple[float, ...]:
    return tuple(_number(each, "temperatures", "°C") for each in _list(table.get("temperatures", [])))


def _only(table: Mapping[str, Any], *known: str) -> None:
    for key in table:
        if key not in known:
            raise SettingError(key, unknown_key(key, list(known)))


def _entries(table: Table, key: str) -> Iterator[tuple[int, Table]]:
    entries = _list(table.get(key, []))
    if not all(isinstance(entry, dict) for entry in entries):
        raise UserError(f"Each of the {key} needs a table of its own, headed [[{key}]].")
    return enumerate(entries, 1)


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _names(entry: Table) -> tuple[str, ...]:
    return tuple(str(name).strip() for name in _list(entry.get("devices", [])))


def _text(entry: Table, key: str) -> str:
    if not isinstance(text := entry.get(key), str) or not text.strip():
        raise UserError(f"it needs a {key}, in quotes.")
    return text.strip()


def _table(entry: Table, key: str, example: str) -> Table:
    if not isinstance(table := entry.get(key, {}), dict):
        raise UserError(f"{key} must be a table, such as {{ {example} }}.")
    return table


def _number(value: Any, key: str, unit: str) -> float:
    if value is None:
        raise UserError(f"{key} is missing.")
    with within(key):
        if isinstance(value, str):
            return parse_quantity(value, unit)
        if type(value) not in (int, float) or not math.isfinite(value):
            raise UserError(f"“{value}” is not a number.")
        return float(value)
