"""Finds the header, the separator and the rows of a delimited table, however it was saved."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data import Array
from workbench.data.columns import unit_of
from workbench.formats.cells import MISSING, SPREADSHEET_ERRORS, check_last_cell, convert, fast_numbers, is_number
from workbench.formats.metadata import tidy_notes
from workbench.formats.names import Heading, is_unit, parse_heading, standard_name
from workbench.formats.text import MAX_COLUMNS, MAX_LINE, FormatError, check_size, quoted

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = ("#", "!", "%", "//", '"#')
_PADDING = ' \t,;|"'
_RULE = re.compile(r"[\s|:+,;]*(?:[-=_]{3}[-=_\s|:+,;]*|```\w*)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_HEADER_WITHIN = 2000  # lines
_RIVALS_WITHIN = 100  # lines after the first possible header in which a better one is looked for


@dataclass(frozen=True)
class Table:
    """A table that has been read, with its `columns` in SI units.

    `notes` are the numbered title and comment lines, and `ignored` has the labels of the columns of text.
    """

    headings: list[Heading]
    columns: list[Array]
    notes: list[tuple[int, str]]
    ignored: list[str]
    lines: list[int] = field(default_factory=list)  # the line of each row


@dataclass(frozen=True)
class _Header:
    index: int
    body: int
    separator: str
    labels: list[str]
    units: list[str]

    def headings(self) -> list[Heading]:
        units = self.units + [""] * len(self.labels)
        try:
            return [parse_heading(label, unit) for label, unit in zip(self.labels, units, strict=False)]
        except FormatError as error:
            raise FormatError(error.cause, self.index + 1) from None


def parse_table(lines: list[str]) -> Table:
    if max(map(len, lines), default=0) > MAX_LINE:
        number = next(k for k, line in enumerate(lines, 1) if len(line) > MAX_LINE)
        raise FormatError(f"the line is too long; the limit is {MAX_LINE:,} characters.", number)
    lines = _unquoted(lines)
    header = _find_header(lines)
    headings = header.headings()
    check_size(len(lines) - header.body - lines[header.body :].count(""), len(headings))
    notes = [(k + 1, line) for k, line in enumerate(lines[: header.body]) if k != header.index]
    repeats = {lines[k] for k in range(header.index, header.body)}
    rows, numbers = [], []
    for number, line in enumerate(lines[header.body :], header.body + 1):
        if _is_comment(line):
            notes.append((number, line))
        elif not _is_blank(line) and line not in repeats:
            rows.append(line)
            numbers.append(number)
    while len(rows) > 1 and _is_footer(rows[-1], header.separator):
        notes.append((numbers.pop(), rows.pop()))
    if not rows:
        raise FormatError("no rows of numbers follow the header.", header.index + 1)

    columns: list[Array | None]
    if (block := fast_numbers(rows, header.separator, len(headings))) is not None:
        columns = list(block.T)
    else:
        # One flat list: a list per row would keep the garbage collector busy for longer than the reading takes.
        cells = [cell for row, number in zip(rows, numbers, strict=True) for cell in _row(row, number, header)]
        width = len(headings)
        columns = convert([cells[k::width] for k in range(width)], headings, numbers, header.separator)
    for k, values in enumerate(columns):  # an unnamed first column only counts the rows
        if k and not headings[k].label and values is not None and not np.isnan(values).all():
            headings[k] = replace(headings[k], label=f"column {k + 1}", name=f"column_{k + 1}")
    kept = [(h, _scaled(v, h.power)) for h, v in zip(headings, columns, strict=True) if h.label and v is not None]
    if not kept:
        raise FormatError("no column holds numbers.", header.index + 1)
    if numbers[-1] == len(lines):
        _check_end(rows[-200:], header, columns[-1], len(lines))
    elif lines[-1].strip() in ("-", '"', '"-'):
        raise FormatError("the file is cut off at the start of a row.", len(lines))
    ignored = [h.label for h, values in zip(headings, columns, strict=True) if h.label and values is None]
    notes = tidy_notes(notes, header.separator)
    return Table([h for h, _ in kept], [values for _, values in kept], notes, ignored, numbers)


def _check_end(rows: list[str], header: _Header, values: Array | None, line: int) -> None:
    """Refuse a file that has no final line break, if its last row looks cut off."""
    if rows[-1].count('"') % 2 and _OPEN_QUOTE.search(rows[-1]):
        raise FormatError("the file is cut off inside a quoted cell.", line)
    width = len(header.labels)
    last = _split(rows[-1], header.separator)
    if values is not None and len(last) == width and not rows[-1].endswith('"'):
        check_last_cell([_row(row, line, header)[-1] for row in rows], values, line)


def _unquoted(lines: list[str]) -> list[str]:
    """Undoes quotes around whole rows, and line breaks inside quoted words. Each line keeps its number."""
    if not any('"' in line for line in lines):
        return lines
    head = [line for line in lines[:100] if line.strip() and not _is_comment(line)]
    if all(re.fullmatch(r'"[^"]*"', line) and re.search(r"[,;\t]", line) for line in head):
        return [line[1:-1] if line.count('"') == 2 and line[0] == line[-1] == '"' else line for line in lines]
    lines = list(lines)
    for k, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not line.startswith("#"):
            for end in range(k + 1, min(k + 10, len(lines))):
                if re.match(r'"?[-+.]?\d', lines[end]):
                    break
                if (joined := " ".join(lines[k : end + 1])).count('"') % 2 == 0:
                    lines[k : end + 1] = [joined, *[""] * (end - k)]
                    break
    return lines


def _is_blank(line: str) -> bool:
    """Whether a line holds only separators, or is a rule drawn with dashes."""
    return not line.strip(_PADDING) or bool(not line[-1].isdigit() and _RULE.fullmatch(line))


def _is_comment(line: str) -> bool:
    text = line.lstrip()
    return text.startswith(_COMMENT) and not text.lower().startswith(SPREADSHEET_ERRORS)


def _scaled(values: Array, power: int) -> Array:
    with np.errstate(over="ignore"):
        return values * 10.0**power if power >= 0 else values / 10.0**-power


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip() for cell in cells]


def _row(line: str, number: int, header: _Header) -> list[str]:
    cells, width = _split(line, header.separator), len(header.labels)
    if len(cells) < width or any(cells[width:]):
        hint = "The file is cut off or damaged there."
        if len(cells) > width:
            hint = "With decimal commas, separate the columns by semicolons." if header.separator == "," else ""
        cause = f"{quoted(line)} has {len(cells)} value(s), but the header names {width} columns. {hint}"
        raise FormatError(cause.rstrip(), number)
    return cells[:width]


def _is_footer(line: str, separator: str) -> bool:
    """Whether a line is only words below the table, such as "End of data"."""
    cells = [cell for cell in _split(line, separator) if cell]
    if not cells or cells[0].lower() in MISSING or not re.match(r"[^\W\d]|[-=*]{3}", cells[0]):
        return False
    return not any(map(is_number, cells))


def _find_header(lines: list[str]) -> _Header:
    """The first row of names above numbers that has two standard names; failing that, the first of any."""
    first = None
    for index in range(min(len(lines), _HEADER_WITHIN)):
        if first and index > first.index + _RIVALS_WITHIN:
            break
        for header in _headers_at(lines, index):
            if _standard_names(header) >= 2 and not (first and _is_units_of(first, header)):
                return header
            first = first or header
    if first:
        return first
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        if any(_is_data(_split(line[:10_000], separator), 2) for separator in _SEPARATORS):
            raise FormatError("the numbers have no header row above them that names each column, such as v,c.", number)
    raise FormatError("it holds no table: a header row such as v,c, with rows of numbers below it.")


def _is_units_of(header: _Header, rival: _Header) -> bool:
    """Whether `rival` is the row of units under `header`. V,C,G could be either, and is taken for names."""
    return rival.index < header.body and bool(header.units) and not {"c", "g", "i"} & set(map(str.lower, rival.labels))


def _standard_names(header: _Header) -> int:
    count = 0
    for label in header.labels:
        try:
            name = parse_heading(label).name
        except FormatError:
            name = "v"  # a standard name with a wrong unit, which is reported once this header is chosen
        count += bool(unit_of(name)) or name.endswith(("_re", "_im", "_db", "_mag", "_deg"))
    return count


def _headers_at(lines: list[str], index: int) -> Iterator[_Header]:
    line = lines[index]
    if _is_comment(line):  # numpy.savetxt writes its header as a comment
        if "=" in line:
            return
        line = line.lstrip().lstrip("#!%/")
    if _is_blank(line):
        return
    below: list[int] = []
    for k in range(index + 1, min(len(lines), index + 200)):
        if not _is_blank(lines[k]) and not _is_comment(lines[k]):
            below.append(k)
            if len(below) == 3:
                break
    if not below:
        return
    for separator in _SEPARATORS:
        if line.count(separator) > MAX_COLUMNS and separator != " ":
            check_size(1, line.count(separator) + 1)
        labels = _split(line, separator) if separator != " " else re.findall(r"\S+(?:\s+[(\[][^\s]*[)\]])?", line)
        labels = [label.strip("\"'") for label in labels]
        while labels and not labels[-1]:
            labels.pop()
        single = len(labels) == 1 and separator == "," and labels[0].isidentifier()
        if (len(labels) < 2 and not single) or any(len(label) > 200 or is_number(label) for label in labels):
            continue
        cells = _split(lines[below[0]], separator)
        if (single or separator == " ") and len(cells) != len(labels):
            continue
        aligned = separator == "\t" and "" in labels and line.split() == [label for label in labels if label]
        if aligned and len(lines[below[0]].split()) == len(line.split()):
            continue  # tabs that only align the columns count as spaces
        if _is_data(cells, len(labels)):
            comments = (_split(text.lstrip("#!%/ "), separator) for text in lines[index + 1 : below[0]])
            units = next((row for row in comments if len(row) == len(labels) and _are_units(labels, row)), [])
            yield _Header(index, below[0], separator, labels, units)
        elif _are_units(labels, cells):
            body = next((k for k in below[1:] if _is_data(_split(lines[k], separator), len(labels))), None)
            if body and (body == below[1] or _is_remark(_split(lines[below[1]], separator), labels)):
                yield _Header(index, body, separator, labels, cells)


def _is_remark(cells: list[str], labels: list[str]) -> bool:
    """Whether `cells` are the row of comments that Origin puts below the units, and not the real header."""
    own, above = (sum(bool(unit_of(standard_name(cell))) for cell in row) for row in (cells, labels))
    return own < above and not any(map(is_number, cells))


def _are_units(labels: list[str], cells: list[str]) -> bool:
    """Whether `cells` are a row of units. Those of unknown columns may be any word."""
    if not any(cells) or any(len(cell) > 30 for cell in cells):
        return False
    standard = [cell for label, cell in zip(labels, cells, strict=False) if unit_of(standard_name(label))]
    return all(map(is_unit, cells)) or (len(standard) >= 2 and all(cell and is_unit(cell) for cell in standard))


def _is_data(cells: list[str], width: int) -> bool:
    numbers = sum(map(is_number, cells))
    gaps = sum(cell.lower() in MISSING for cell in cells[:width])
    return numbers >= min(2, width) or (numbers > 0 and numbers + gaps >= width)
