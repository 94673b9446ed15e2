"""Reading CITIfile, as network analysers and circuit simulators write it."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from workbench.data import Array, Dataset
from workbench.formats import network
from workbench.formats.names import standard_name
from workbench.formats.network import Row, Variable
from workbench.formats.registry import Format
from workbench.formats.text import MAX_POINTS, FormatError, check_size, decode_lines, head_text, quoted

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db", "MAG": "", "DB": ""}
_ENDS = {"VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END", "BEGIN": "END"}


@dataclass
class _File:
    variables: list[tuple[int, str, int]] = field(default_factory=list)  # line, name, count; outermost first
    traces: list[tuple[int, str, str]] = field(default_factory=list)  # line, name, form
    constants: list[Variable] = field(default_factory=list)
    lists: list[tuple[int, str, list[Row]]] = field(default_factory=list)  # line, keyword, rows
    blocks: list[tuple[int, list[Row]]] = field(default_factory=list)


def recognises(head: bytes) -> bool:
    return bool(re.search(r"^CITIFILE[ \t]+A\.", head_text(head)[:4096], re.MULTILINE))


def parse(content: bytes) -> Dataset:
    file = _scan(decode_lines(content))
    if not file.variables or not file.traces:
        raise FormatError("it declares no VAR or no DATA, so it holds no measurement.")
    shape = [count for _, _, count in file.variables]
    points = math.prod(shape)
    check_size(points, len(shape) + len(file.traces))
    if len(file.blocks) != len(file.traces):
        raise FormatError(
            f"it declares {len(file.traces)} DATA but holds {len(file.blocks)}: it is cut off or damaged."
        )
    if len(file.lists) != len(shape):
        raise FormatError(f"it declares {len(shape)} VAR but lists the values of {len(file.lists)}.")
    traces: dict[str, Array] = {}
    for (line, name, form), (start, rows) in zip(file.traces, file.blocks, strict=True):
        table = network.records(rows, 2 if form else 1, f"a value of {quoted(name)}")
        if len(table) != points:
            raise FormatError(f"{quoted(name)} has {len(table)} values, where {points} are declared.", start)
        values = network.to_complex(table[:, 0], table[:, 1], form) if form else table[:, 0]
        network.add_column(traces, name.lower(), values, line)
    columns: dict[str, Array] = {}
    inner = points
    for (line, name, count), listed in zip(file.variables, file.lists, strict=True):
        inner //= count
        network.add_column(columns, name, np.resize(np.repeat(_values(count, *listed), inner), points), line)
    if "freq" not in columns or "z0" in columns:
        raise FormatError("it needs a VAR named FREQ, and none named Z0.")
    sweeps = list(columns)[::-1]
    biases, meta = network.parse_variables(file.constants)
    for name, values in (*((k, np.full(points, v)) for k, v in biases.items()), *network.from_traces(traces).items()):
        network.add_column(columns, name, values)
    return network.assemble(columns, meta, sweeps, curve=np.arange(points) // shape[-1])


def _scan(lines: list[str]) -> _File:
    file = _File()
    end, opened = "", False
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        words = line.replace(",", " ").split() if end else line.split()
        if not words or words[0][0] in "#!":
            continue
        key = words[0].upper()
        if end:
            if key == end:
                end = ""
            else:
                rows.append((number, words))
        elif key in _ENDS:
            end, rows = _ENDS[key], []
            if key == "BEGIN":
                file.blocks.append((number, rows))
            else:
                file.lists.append((number, key, rows))
        elif key == "CITIFILE":
            if opened and file.traces:
                raise FormatError("a second package begins here. Save each measurement in a file of its own.", number)
            opened = True
        elif key == "VAR" and len(words) == 4 and len(file.variables) < 32:
            count = network.parse_count(words[3], "points", MAX_POINTS, number)
            file.variables.append((number, standard_name(words[1]), count))
        elif key == "DATA" and len(words) == 3 and words[2].upper() in _FORMS:
            name = f"{words[1]}_db" if words[2].upper() == "DB" else words[1]
            file.traces.append((number, name, _FORMS[words[2].upper()]))
        elif key == "CONSTANT" and len(words) > 2:
            file.constants.append((number, words[1], " ".join(words[2:])))
        elif key not in ("NAME", "COMMENT"):
            raise FormatError(f"{quoted(line)} is not a line that a CITIfile has here.", number)
    if end:
        raise FormatError(f"{end} is missing, so the file is cut off.", len(lines))
    return file


def _values(count: int, start: int, keyword: str, rows: list[Row]) -> Array:
    """A variable's values, listed one by one or as linear segments."""
    if keyword == "VAR_LIST_BEGIN":
        values = network.records(rows, 1, "a value of a VAR")[:, 0]
    else:
        segments = [np.empty(0)]
        left = count
        for line, row in rows:
            if len(row) != 4 or row[0].upper() != "SEG":
                raise FormatError("a segment is written “SEG start stop points”.", line)
            first, last = network.numbers([(line, row[1:3])])
            with np.errstate(all="ignore"):
                segments.append(np.linspace(first, last, network.parse_count(row[3], "points", left, line)))
            left -= len(segments[-1])
        values = np.concatenate(segments)
    if len(values) != count:
        raise FormatError(f"the list has {len(values)} values, where {count} are declared.", start)
    return values


FORMAT = Format("citi", "CITIfile", (".cti", ".citi"), parse, recognises=recognises)
