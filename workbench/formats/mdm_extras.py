"""What an .mdm header cannot say (flags, units, curves, metadata), as JSON in comments that IC-CAP skips."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.formats.metadata import is_fact, parse_fact
from workbench.formats.text import FormatError

COUNTER = "column_0"  # the input of data that have no sweep
_MARK = "! WORKBENCH "
_VERSION = 1


def facts_of(data: Dataset) -> list[str]:
    """The facts that the header alone holds, so that a user can correct them there."""
    keys = []
    for key, value in data.meta.items():
        with suppress(UserError):
            if is_fact(key) and key != "VIRTUAL" and value is not None and parse_fact(key, str(value)) == value:
                keys.append(key)
    return keys


def extras_of(data: Dataset, names: dict[str, str]) -> list[str]:
    """The comment lines. `names` gives each column's name in the file."""
    facts = facts_of(data)
    extras = {
        "version": _VERSION,
        "columns": [[names[k], k, data.units[k], v.ndim] for k, v in data.columns.items()],
        "sweeps": data.sweeps,
        "curve": _runs(data.curve),
        "flags": _runs(data.flags),
        "meta": {key: value for key, value in data.meta.items() if key not in facts},
    }
    text = json.dumps(extras, separators=(",", ":"), default=lambda item: item.tolist()).replace(" ", "\\u0020")
    return [_MARK + text[start : start + 100] for start in range(0, len(text), 100)]


def restore(data: Dataset, head: list[str], values: dict[str, str]) -> Dataset | None:
    """The measurement as it was written, or None if the lines of the header hold no such comments."""
    if not (text := "".join(line.strip()[len(_MARK) :] for line in head if line.lstrip().startswith(_MARK))):
        return None
    facts = {}
    for key, value in values.items():
        try:
            if is_fact(key) and key != "VIRTUAL" and value:
                facts[key] = parse_fact(key, value)
        except UserError:
            facts[f"MDM.{key}"] = value
    try:
        extras = json.loads(text)
        if extras["version"] != _VERSION:
            raise FormatError("a later Probe Workbench wrote it. Update, or remove its WORKBENCH comment lines.")
        columns, units = {}, {}
        for written, name, unit, axes in extras["columns"]:
            column = data.columns[written]
            columns[str(name)] = column.reshape(-1, 1, 1) if axes == 3 and column.ndim == 1 else column
            units[str(name)] = str(unit)
        if len(columns) != len(set(data.columns) - {COUNTER}):
            raise ValueError
        curve, flags = (_expanded(extras[key], len(data)) for key in ("curve", "flags"))
        meta = {**extras["meta"], **facts}
        return Dataset(columns, units=units, sweeps=extras["sweeps"], curve=curve, flags=flags, meta=meta)
    except FormatError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise FormatError("its WORKBENCH comment lines do not fit its data. Remove them to read the rest.") from None


def _runs(values: Array) -> list[Any]:
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return np.column_stack([values[starts], np.diff(np.r_[starts, len(values)])]).tolist()


def _expanded(runs: list[Any], points: int) -> Array:
    values, counts = np.array(runs, dtype=np.int32).T
    if counts.sum(dtype=np.int64) != points or min(counts.min(), values.min()) < 0:
        raise ValueError
    return np.repeat(values, counts)
