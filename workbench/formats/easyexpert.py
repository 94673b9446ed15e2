"""The CSV export of Keysight EasyEXPERT (B1500, 4155 and 4156), in which each line starts with its kind."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.data import Array, Dataset
from workbench.formats.cells import check_last_cell
from workbench.formats.channels import Channel, assemble, column_name, stated
from workbench.formats.registry import Format
from workbench.formats.text import FormatError, check_size, decode_lines, head_text, quoted

_START = re.compile(r'(?:^|[\r\n\ufeff])[ "]{0,9}SetupTitle[ "]{0,9}([,;\t])', re.IGNORECASE)
_ROLES = {"VAR1": "sweep", "VAR2": "step", "CONST": "bias"}


@dataclass
class _Record:
    """One test's lines. `entries` has them by their kind or by a parameter's name, in lower case."""

    line: int
    entries: dict[str, list[str]] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)

    def get(self, key: str, index: int = 0) -> str:
        return "".join(self.entries.get(key, [])[index : index + 1])

    def setup(self) -> dict[str, list[str]]:
        keys = ("channel.", "measurement.", "dataname", "dimension", "testrecord.testtarget")
        return {key: values for key, values in self.entries.items() if key.startswith(keys)}


def recognises(head: bytes) -> bool:
    return bool(_START.search(head_text(head)[:4096]))


def parse(content: bytes) -> Dataset:
    lines = decode_lines(content)
    first, *repeats = records = _records(lines)
    blocks = [_measurement(record, len(lines)) for record in records]
    for k, record in enumerate(repeats, 1):
        if record.setup() != first.setup() or set(blocks[k].columns) != set(blocks[0].columns):
            raise FormatError("another test or device begins here. Export each to a file of its own.", record.line)
        blocks[k] = blocks[k].replace(curve=blocks[k].curve + blocks[k - 1].curve[-1] + 1)
    check_size(sum(map(len, blocks)), len(blocks[0].columns))
    return Dataset.concatenate(blocks)


def _records(lines: list[str]) -> list[_Record]:
    records: list[_Record] = []
    separator = ","
    for number, line in enumerate(lines, 1):
        if start := _START.match(line):
            separator = start[1]
            records.append(_Record(number))
        if not records:
            continue
        kind, *cells = (cell.strip(' \t"') for cell in line.split(separator))
        if (kind := kind.lower()) == "datavalue":
            records[-1].rows.append((number, cells))
        elif kind in ("testparameter", "metadata") and cells:
            records[-1].entries[cells[0].lower()] = cells[1:]
        elif kind and number == len(lines) and "setuptitle".startswith(kind):
            raise FormatError("the file is cut off where another test begins.", number)
        else:
            records[-1].entries.setdefault(kind, cells)
    if not records:
        raise FormatError("an EasyEXPERT file starts with SetupTitle.")
    return records


def _measurement(record: _Record, last_line: int) -> Dataset:
    labels = list(record.entries.get("dataname", []))
    while labels and not labels[-1]:
        labels.pop()
    if not labels or not record.rows:
        raise FormatError("the test that begins here has no DataName and DataValue lines: it is cut off.", record.line)
    points, curves = (_dimension(record, key) for key in ("dimension1", "dimension2"))
    check_size(points * curves, len(labels))
    if len(record.rows) != points * curves:
        hint = ", so it is cut off" if len(record.rows) < points * curves else ""
        cause = f"it states {curves} curve(s) of {points} points but holds {len(record.rows)} points{hint}."
        raise FormatError(cause, record.rows[-1][0])
    names = [column_name(label) for label in labels]
    if len(set(names)) < len(names) or not all(names):
        raise FormatError("the DataName line must name each column once.", record.line)
    table = np.array([_row(cells, len(names), line) for line, cells in record.rows])
    if record.rows[-1][0] == last_line and len(record.rows[-1][1]) == len(names):
        _check_end([cells[len(names) - 1] for _, cells in record.rows[-20:]], table[-20:, -1], last_line)
    columns = dict(zip(names, table.T, strict=True))
    curve = np.repeat(np.arange(curves), points)
    frequencies = [stated(text) for text in record.entries.get("measurement.secondary.frequency", []) if text]
    if len(frequencies) == curves and np.isfinite(frequencies).all():
        columns.setdefault("freq", np.repeat(frequencies, points))
    channels = _channels(record)
    stepped = any((values.reshape(curves, points) == values[::points, None]).all() for values in columns.values())
    if curves > 1 and not stepped and not any(channel.role == "step" for channel in channels):
        cause = f"nothing says what was stepped between its {curves} curves. Export that variable as a column too."
        raise FormatError(cause, record.line)
    return assemble(columns, curve, channels, _meta(record))


def _dimension(record: _Record, key: str) -> int:
    counts = [text for text in record.entries.get(key, []) if text]
    if not counts or not all(re.fullmatch(r"[0-9]{1,12}", text) for text in counts):
        raise FormatError(f"the test that begins here needs a {key.capitalize()} line of whole numbers.", record.line)
    return max(map(int, counts))


def _row(cells: list[str], width: int, line: int) -> list[float]:
    if len(cells) < width or any(cells[width:]):
        raise FormatError(f"this row has {len(cells)} value(s) for {width} columns: it is cut off or damaged.", line)
    values = []
    for cell in cells[:width]:
        try:
            values.append(float(cell.replace(",", ".").replace("−", "-") or "nan"))
        except ValueError:
            raise FormatError(f"{quoted(cell)} is not a number.", line) from None
    return values


def _check_end(cells: list[str], values: Array, line: int) -> None:
    """Refuse a file that has no final line break, if its last row looks cut off."""
    *above, last = cells
    lost_exponent = "e" in "".join(above).lower() and abs(values[-1]) > 1e3 * np.abs(values[:-1]).max()
    if lost_exponent or (not last and all(above)):
        raise FormatError("the file seems cut off in its last value. If it is whole, end it with a line break.", line)
    check_last_cell(cells, values, line)


def _channels(record: _Record) -> list[Channel]:
    channels = []
    for k, voltage in enumerate(record.entries.get("channel.vname", [])):
        mode, role = record.get("channel.mode", k).upper()[:1], _ROLES.get(record.get("channel.func", k).upper(), "")
        if mode not in ("V", "I"):
            continue
        names = [column_name(voltage), column_name(record.get("channel.iname", k))]
        forced, sensed = names if mode == "V" else names[::-1]
        start = step = limit = np.nan
        if role == "bias":
            start, limit = (stated(record.get(f"measurement.bias.{key}", k)) for key in ("source", "compliance"))
        elif role:
            group = "measurement.primary." if role == "sweep" else "measurement.secondary."
            start, step, limit = (stated(record.get(group + key)) for key in ("start", "step", "compliance"))
            if record.get(group + "scale").upper().startswith("LOG") or record.get(group + "locus").upper() == "DOUBLE":
                step = np.nan
            if stated(record.get(group + "stop")) < start:
                step = -abs(step)
        elif forced not in map(column_name, record.entries["dataname"]) and record.get("channel.func", k):
            role = "sweep"  # a follower with no column must not pass for a terminal at 0 V
        channels.append(Channel(forced, sensed, "V" if mode == "V" else "A", role, start, step, limit))
    return channels


def _meta(record: _Record) -> dict[str, Any]:
    keys = {"TEST": "setuptitle", "DEVICE": "testrecord.testtarget", "RECORDED": "testrecord.recordtime"}
    return {key: record.get(entry) for key, entry in keys.items() if record.get(entry)}


FORMAT = Format("easyexpert", "Keysight EasyEXPERT CSV", (), parse, recognises=recognises)
