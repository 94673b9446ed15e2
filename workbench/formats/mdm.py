"""IC-CAP's measured data format: a header, then one block of rows per curve."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from workbench.data import Array, Dataset, Flag, UserError
from workbench.data.columns import unit_of
from workbench.formats.channels import AT_LIMIT
from workbench.formats.mdm_extras import restore
from workbench.formats.mdm_header import Header, describe, number, parse_header
from workbench.formats.names import as_two_terminal, complex_from
from workbench.formats.text import FormatError, check_size, decode_lines, encoding_of, quoted

_UNITS = {"V": "V", "I": "A", "C": "F", "G": "S", "R": "Ω", "F": "Hz", "T": "s", "Y": "S", "Z": "Ω"}
_NETWORKS = ("S", "Y", "Z", "H", "K", "A")
_PART = re.compile(r"([ri]):(.+?)(?:\((\d{1,3}),(\d{1,3})\))?")


@dataclass
class _Block:
    line: int
    variables: dict[str, float] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def recognises(head: bytes) -> bool:
    text = head.decode(encoding_of(head), errors="replace")
    return bool(re.search(r"(?:^|[\r\n\ufeff])[ \t]{0,20}BEGIN_HEADER\s", text)) and "ICCAP_" in text


def parse(content: bytes) -> Dataset:
    lines = decode_lines(content)
    header, start = parse_header(lines)
    blocks = _blocks(lines, start)
    _check_counts(header, blocks)
    sizes = [len(block.rows) for block in blocks]
    check_size(sum(sizes), len(blocks[0].names) + len(blocks[0].variables) + len(header.inputs))

    tables = [_numbers(block) for block in blocks]
    columns = _joined({name: np.concatenate([table[name] for table in tables]) for name in tables[0]}, header)
    for name in blocks[0].variables:
        columns.setdefault(name, np.repeat([block.variables[name] for block in blocks], sizes))
    _add_implied(columns, header, sum(sizes))
    if absent := [name for name in (*header.sweeps(), *header.outputs) if name not in columns]:
        raise FormatError(f"the header lists {quoted(absent[0])}, but the data do not hold it.", blocks[0].line)

    if wrong := [k for k in header.inputs if k in columns and (columns[k].ndim > 1 or np.iscomplexobj(columns[k]))]:
        raise FormatError(f"the input {quoted(wrong[0])} must be one real number per point.", blocks[0].line)

    user = [k for k in header.inputs if not header.modes[k] and k in columns and columns[k].ndim == 1]
    data = Dataset(
        columns,
        units={k: _UNITS.get(header.modes.get(k, ""), "" if header.modes.get(k) else unit_of(k)) for k in columns},
        sweeps=[k for n, k in enumerate(header.sweeps()) if n == 0 or header.inputs[k].points != 1],
        curve=np.repeat(np.arange(len(blocks)), sizes),
        meta=describe(header, {k: float(columns[k][0].real) for k in user if (columns[k] == columns[k][0]).all()}),
    )
    ours = restore(data, lines[:start], header.values)
    return as_two_terminal(_flag_compliance(data, header).flag_missing()) if ours is None else ours


def _flag_compliance(data: Dataset, header: Header) -> Dataset:
    """Flags readings at their source's limit. One well beyond it shows that the limit did not apply."""
    flags = data.flags.copy()
    for source, limit in header.compliances.items():
        if limit and (name := header.sensed.get(source)) and data[name].ndim == 1:
            size = np.abs(data[name])
            flags[(size >= AT_LIMIT * limit) & (size <= 1.05 * limit)] |= np.uint16(Flag.COMPLIANCE)
    return data.replace(flags=flags)


def _blocks(lines: list[str], start: int) -> list[_Block]:
    blocks: list[_Block] = []
    block = None
    for at, line in enumerate(lines[start:], start + 1):
        text = line.strip()
        if not text or text[0] == "!":
            continue
        keyword = text.split()[0].upper() if text[0].isalpha() else ""
        if block is None:
            if keyword != "BEGIN_DB":
                raise FormatError(f"expected BEGIN_DB, found {quoted(text)}. The file is cut off or damaged.", at)
            block = _Block(at)
        elif keyword == "END_DB":
            blocks.append(block)
            block = None
        elif keyword == "BEGIN_DB":
            raise FormatError("the block before this one has no END_DB.", at)
        elif keyword in ("ICCAP_VAR", "USER_VAR"):
            try:
                _, name, value = text.split()
                block.variables[name.lower()] = number(value)
            except (ValueError, UserError):
                raise FormatError(f"{quoted(text)} needs a name and a number.", at) from None
        elif text[0] == "#":
            block.names = block.names or text[1:].lower().split()
        else:
            block.rows.append(text)
            block.lines.append(at)
    if block is not None:
        raise FormatError("the file is cut off: the block that begins here has no END_DB.", block.line)
    if not blocks:
        raise FormatError("it has a header but no data.")
    return blocks


def _check_counts(header: Header, blocks: list[_Block]) -> None:
    inner, *outer = [header.inputs[name].points for name in header.sweeps()] or [1]
    first = blocks[0]
    for block in blocks:
        if not block.names or len(set(block.names)) != len(block.names):
            raise FormatError("this block needs a # line that names each column once.", block.line)
        if set(block.names) != set(first.names) or set(block.variables) != set(first.variables):
            raise FormatError("this block has other columns or variables than the first.", block.line)
        if len(block.rows) != (expected := inner or len(first.rows) or 1):
            raise FormatError(f"this block holds {len(block.rows)} points where {expected} belong.", block.line)
    expected = math.prod(points or 1 for points in outer)
    if len(blocks) % expected if None in outer else len(blocks) != expected:
        hint = ", so it is cut off" if len(blocks) < expected else ""
        raise FormatError(f"the header states {expected} curves but the file holds {len(blocks)}{hint}.")


def _numbers(block: _Block) -> dict[str, Array]:
    try:
        table = np.loadtxt(block.rows, comments="!", ndmin=2)
    except ValueError:
        table = np.empty((0, 0))
    if table.shape != (len(block.rows), len(block.names)):
        table = np.array([_row(row, line, len(block.names)) for row, line in zip(block.rows, block.lines, strict=True)])
    return dict(zip(block.names, table.T, strict=True))


def _row(row: str, line: int, width: int) -> list[float]:
    cells = row.partition("!")[0].split()
    if len(cells) != width:
        raise FormatError(f"this row has {len(cells)} value(s), but the block names {width} columns.", line)
    try:
        return [number(cell[:100]) for cell in cells]
    except UserError as error:
        raise FormatError(str(error), line) from None


def _joined(raw: dict[str, Array], header: Header) -> dict[str, Array]:
    """The columns R:name(i,j) and I:name(i,j) as one: a matrix, or a plain number where that is all they hold."""
    columns: dict[str, Array] = {}
    parts: dict[str, dict[tuple[str, int, int], Array]] = {}
    for label, values in raw.items():
        if match := _PART.fullmatch(label):
            parts.setdefault(match[2], {})[match[1], int(match[3] or 1), int(match[4] or 1)] = values
        columns[match[2] if match else label] = values
    for name, found in parts.items():
        ports = range(1, math.isqrt(len(found) // 2) + 1)
        order = [(row, column) for row in ports for column in ports]
        if set(found) != {(part, *place) for part in "ri" for place in order}:
            raise FormatError(f"{quoted(name)} lacks a real or an imaginary part of one of its elements.")
        matrix = np.stack([complex_from(found["r", i, j], found["i", i, j]) for i, j in order], axis=1)
        if len(ports) > 1 or header.modes.get(name) in _NETWORKS:
            columns[name] = matrix.reshape(-1, len(ports), len(ports))
        else:
            columns[name] = matrix[:, 0] if matrix.imag.any() else matrix[:, 0].real
    return columns


def _add_implied(columns: dict[str, Array], header: Header, points: int) -> None:
    """Constants and followers that only the header states."""
    for name, entry in header.inputs.items():
        if entry.kind == "CON" and name not in columns:
            columns[name] = np.full(points, entry.numbers[0])
    for name, entry in header.inputs.items():
        if entry.kind in ("SYNC", "LSYNC") and name not in columns:
            if entry.master not in columns or entry.kind == "LSYNC":
                raise FormatError(f"the header lists {quoted(name)}, but the data do not give its values.")
            columns[name] = entry.numbers[0] * columns[entry.master] + entry.numbers[1]
