"""From an analyzer's columns and its description of each source to a measurement."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, Flag
from workbench.data.columns import unit_of
from workbench.data.structure import infer_structure, passes
from workbench.formats.names import as_two_terminal, standard_name
from workbench.formats.text import FormatError, check_size, quoted

AT_LIMIT = 0.995  # a unit in compliance reads a little either side of its limit
_NO_READING = 1e22  # analyzers put 7e22, 9.9e37 or 1.99e101 for a value out of range
_SPELLINGS = {"anodev": "v", "anodei": "i", "vanode": "v", "ianode": "i"}
_SPELLINGS |= {s: q + "b" for q in "vi" for word in ("sub", "subs", "substrate") for s in (q + word, word + q)}


@dataclass(frozen=True)
class Channel:
    """One source. `forced` and `sensed` are column names; `role` is "sweep", "step", "bias" or "" for any other.

    `start` and `step` give the programmed values, and are NaN where the file does not.
    """

    forced: str
    sensed: str
    unit: str
    role: str
    start: float = np.nan
    step: float = np.nan
    compliance: float = np.nan


def column_name(label: str) -> str:
    name = standard_name(label)
    return _SPELLINGS.get(name, name)


def stated(text: str) -> float:
    """Return the number in a setting's text, or NaN."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return np.nan
    return value if abs(value) < _NO_READING else np.nan


def assemble(columns: dict[str, Array], curve: Array, channels: list[Channel], meta: dict[str, Any]) -> Dataset:
    """Adds the sources that have no column, flags compliance and sets calculated columns with gaps aside."""
    check_size(len(curve), len(columns) + len(channels))
    units = {c.forced: c.unit for c in channels} | {c.sensed: "A" if c.unit == "V" else "V" for c in channels}
    gappy = [k for k, v in columns.items() if np.isnan(v).all() or (np.isnan(v).any() and not units.get(k, unit_of(k)))]
    columns = {name: values for name, values in columns.items() if name not in gappy}
    if not columns:
        raise FormatError("it holds no measured values.")
    with suppress(KeyError, ValueError):
        meta = {**meta, "RECORDED": datetime.strptime(meta["RECORDED"], "%m/%d/%Y %H:%M:%S").isoformat()}
    if gappy:
        meta = {**meta, "IGNORED_COLUMNS": gappy}
    for channel in channels:
        if channel.forced and channel.forced not in columns:
            _add_programmed(columns, channel, curve)
    flags = np.zeros(len(curve), dtype=np.uint16)
    for name, values in columns.items():
        if units.get(name, unit_of(name)):
            flags[np.isnan(values)] |= np.uint16(Flag.NOT_MEASURED)
            flags[np.abs(values) > _NO_READING] |= np.uint16(Flag.OVERFLOW)
    for channel in channels:
        if channel.sensed in columns and abs(channel.compliance) > 0:
            size = np.abs(columns[channel.sensed])
            flags[(size >= AT_LIMIT * abs(channel.compliance)) & (size <= _NO_READING)] |= np.uint16(Flag.COMPLIANCE)
    data = Dataset(columns, units=units, curve=curve, flags=flags, meta=meta)
    return as_two_terminal(_to_ground(_structured(data, channels), channels))


def _add_programmed(columns: dict[str, Array], channel: Channel, curve: Array) -> None:
    if channel.role == "bias" and np.isfinite(channel.start):
        columns[channel.forced] = np.full(len(curve), channel.start)
    elif channel.role in ("sweep", "step"):
        if not np.isfinite(channel.start + channel.step):
            cause = f"neither a column nor the settings give the values of {quoted(channel.forced)}. Export it too."
            raise FormatError(cause)
        count = curve if channel.role == "step" else np.arange(len(curve)) - np.searchsorted(curve, curve)
        columns[channel.forced] = np.round(channel.start + channel.step * count, 12 if channel.unit == "V" else 18)


def _structured(data: Dataset, channels: list[Channel]) -> Dataset:
    inner, outer = ([c.forced for c in channels if c.role == role and c.forced in data] for role in ("sweep", "step"))
    if not inner:
        found = infer_structure(data)
        return found if found.curve[-1] >= data.curve[-1] else found.replace(curve=data.curve)
    starts = np.r_[False, np.diff(data.curve) != 0]
    for points in data.curves():
        values = data[inner[0]][points]
        turns = passes(values) if np.isfinite(values).all() else None
        if turns is not None and turns[-1] == 1 and min(np.bincount(turns)) > 1:  # there and back
            starts[points.start + int(turns.argmax())] = True
    return data.replace(sweeps=list(dict.fromkeys(inner[:1] + outer[:1])), curve=np.cumsum(starts))


def _to_ground(data: Dataset, channels: list[Channel]) -> Dataset:
    """Rename a source that its user called Vgs or Vce: it drives its terminal against ground, like any other."""
    names = {
        channel.forced: channel.forced[:2]
        for channel in channels
        if re.fullmatch("v[gdb]s|v[bc]e", channel.forced)
        and channel.forced[:2] not in data
        and not data.voltage("v" + channel.forced[2]).any()
    }
    return data.renamed(names) if len(set(names.values())) == len(names) else data
