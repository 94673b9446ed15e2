"""The values in the tables of a plan's file: reading them with a clear refusal, and writing them one to a line."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from workbench.data.errors import UserError, within
from workbench.data.quantity import parse_quantity

Table = dict[str, Any]


def entries_of(table: Table, key: str) -> Iterator[tuple[int, Table]]:
    entries = as_list(table.get(key, []))
    if not all(isinstance(entry, dict) for entry in entries):
        raise UserError(f"Each of the {key} needs a table of its own, headed [[{key}]].")
    return enumerate(entries, 1)


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def device_names(entry: Table) -> tuple[str, ...]:
    return tuple(str(name).strip() for name in as_list(entry.get("devices", [])))


def text_of(entry: Table, key: str) -> str:
    if not isinstance(text := entry.get(key), str) or not text.strip():
        raise UserError(f"it needs a {key}, in quotes.")
    return text.strip()


def table_of(entry: Table, key: str, example: str) -> Table:
    if not isinstance(table := entry.get(key, {}), dict):
        raise UserError(f"{key} must be a table, such as {{ {example} }}.")
    return table


def number_of(value: Any, key: str, unit: str) -> float:
    if value is None:
        raise UserError(f"{key} is missing.")
    with within(key):
        if isinstance(value, str):
            return parse_quantity(value, unit)
        if type(value) not in (int, float) or not math.isfinite(value):
            raise UserError(f"“{value}” is not a number.")
        return float(value)


def toml_lines(table: Mapping[str, Any]) -> str:
    """Return one line for each key that has a value."""
    return "".join(f"{key} = {_inline(value)}\n" for key, value in table.items() if value not in (None, "", (), {}))


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{key if key.isidentifier() and key.isascii() else _inline(key)} = {_inline('' if each is None else each)}"
            for key, each in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
