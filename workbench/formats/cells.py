"""From a table's cells to numbers: decimal commas, digit groups, SI prefixes and gaps."""

import re
from collections.abc import Sequence

import numpy as np

from workbench.data import Array, UserError
from workbench.data.columns import unit_of
from workbench.data.quantity import parse_quantity
from workbench.formats.names import Heading
from workbench.formats.text import FormatError, quoted

SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
MISSING = frozenset(("", "-", "--", "---", "nan", "na", "n/a", "null", "none", *SPREADSHEET_ERRORS))

_NUMBER = re.compile(
    r"'?([+\-−]?(?:\d(?:[\d.,'’]|(?: (?=\d{3}(?!\d))))*|[.,]\d+))([eEdD][+\-−]?\d+)?\s*([A-Za-zµμΩ]{0,5})", re.ASCII
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}
# A comma that cannot be a thousands separator.
_DECIMAL_COMMA = re.compile(r",(?!\d{3}(?![\deE]))\d|(?<!\d)0,\d|\d{4},\d")
_OTHER = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    return len(cell) < 100 and (bool(_NUMBER.fullmatch(cell)) or cell.lower().lstrip("+-") == "inf")


def fast_numbers(rows: list[str], separator: str, width: int) -> Array | None:
    """All rows at numpy's speed, or None if a cell needs a closer look."""
    if separator != "," and any("," in row for row in rows):
        text = "\n".join(rows)
        if "." in text or not _DECIMAL_COMMA.search(text):
            return None
        rows = text.replace(",", ".").split("\n")
    if rows[0].endswith(separator):
        rows = [row.rstrip(separator) for row in rows]
    try:
        block = np.loadtxt(rows, delimiter=separator.strip(" ") or None, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return block if block.shape == (len(rows), width) else None


def convert(
    columns: Sequence[Sequence[str]], headings: list[Heading], lines: list[int], separator: str
) -> list[Array | None]:
    """Each column's numbers, still in its heading's unit; None for a column of text."""
    numeric = [_is_numeric(cells, heading) for cells, heading in zip(columns, headings, strict=True)]
    mark = _decimal_mark([c for c, wanted in zip(columns, numeric, strict=True) if wanted], lines, separator)
    return [
        _column(cells, heading, mark, lines) if wanted else None
        for cells, heading, wanted in zip(columns, headings, numeric, strict=True)
    ]


def _is_numeric(cells: Sequence[str], heading: Heading) -> bool:
    if not heading.label:
        return False
    if (unit_of(heading.name) and heading.name != "time") or heading.name.endswith(("_re", "_im")):
        return True
    filled = [cell for cell in cells[:: len(cells) // 200 + 1] if cell.lower() not in MISSING]
    dates = any(re.fullmatch(r"\d\d?\.\d\d?\.\d{2,4}", cell) for cell in filled)
    return not dates and sum(map(is_number, filled)) > len(filled) / 2


def _decimal_mark(columns: list[Sequence[str]], lines: list[int], separator: str) -> str:
    """The mark that the table's own numbers prove. A table has one."""
    if not any("," in "".join(cells) for cells in columns):
        return "."
    proof: dict[str, tuple[int, str]] = {}
    doubt = None
    for cells in columns:
        for line, cell in zip(lines, cells, strict=True):
            if not (match := _NUMBER.fullmatch(cell)) or (at := max(map(match[1].rfind, ".,"))) < 0:
                continue
            mark = match[1][at]
            if match[2] or not _GROUPED[mark].fullmatch(match[1].replace("−", "-")):
                proof.setdefault(mark, (line, cell))
            elif match[1].count(mark) > 1:
                proof.setdefault(_OTHER[mark], (line, cell))
            elif mark == ",":
                doubt = doubt or (line, cell)
    if len(proof) == 2:
        (line, cell), (later, other) = sorted(proof.values())
        cause = f"{quoted(other)} and {quoted(cell)} on line {line} have different decimal marks. Use one throughout."
        raise FormatError(cause, later)
    if not proof and doubt and separator != ";":
        cause = f"the comma in {quoted(doubt[1])} could mark decimals or thousands. Write it with a point or without."
        raise FormatError(cause, doubt[0])
    return next(iter(proof), ",")


def _column(cells: Sequence[str], heading: Heading, mark: str, lines: list[int]) -> Array:
    values = np.empty(len(cells))
    for k, cell in enumerate(cells):
        try:
            if _OTHER[mark] in cell or "_" in cell:
                raise ValueError
            values[k] = float(cell.replace(mark, "."))
        except ValueError:
            try:
                values[k] = _value(cell, heading, mark)
            except UserError as error:
                raise FormatError(f"in the column {quoted(heading.label)}, {error}", lines[k]) from None
    return values


def _value(cell: str, heading: Heading, mark: str) -> float:
    if cell.lower() in MISSING:
        return np.nan
    if len(cell) >= 100 or not (match := _NUMBER.fullmatch(cell)):
        raise UserError(f"{quoted(cell)} is not a number.")
    whole, _, fraction = re.sub("[ '’]", _OTHER[mark], match[1].replace("−", "-")).partition(mark)
    if (_OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole)) or (fraction and not fraction.isdigit()):
        raise UserError(f"{quoted(cell)} is not a number.")
    number = f"{whole.replace(_OTHER[mark], '')}.{fraction or 0}{'e' + match[2][1:] if match[2] else ''}"
    number = number.replace("−", "-")
    if not match[3] or match[3] == heading.written_unit:
        return float(number)
    value = parse_quantity(f"{number} {match[3]}", heading.unit)
    if heading.power and not match[3].endswith(heading.unit):
        raise UserError(f"{quoted(cell)} has a prefix, and so has the column's unit. Keep one of them.")
    return value / 10.0**heading.power


def check_last_cell(cells: list[str], values: Array, line: int) -> None:
    """Refuses a file that ends with no line break in a number that looks cut short beside those above it."""
    *above, last = cells
    if len(above) < 2:
        return
    shapes = {re.sub(r"\d", "0", re.sub(r"^[+-]?\d*", "", cell)).replace("+", "-") for cell in above}
    shape = re.sub(r"\d", "0", re.sub(r"^[+-]?\d*", "", last)).replace("+", "-")
    fixed_width = len(above) >= 5 and len(shapes) == 1 and any(re.search(r"[.,]\d*0(?!\d)", cell) for cell in above)
    shorter = fixed_width and shape not in shapes and shapes.pop().startswith(shape)
    lost_exponent = all("e" in cell.lower() for cell in above[-3:]) and abs(values[-1]) > 1e3 * abs(values[:-1]).max()
    if shorter or lost_exponent:
        cause = f"the file seems cut off in the number {quoted(last)}. If it is whole, end it with a line break."
        raise FormatError(cause, line)
