"""The title and comment lines of a table, after a spreadsheet has cut them into cells, and the bias they state."""

import csv
import re
from collections.abc import Iterable, Sequence

import numpy as np

from workbench.data import Array, UserError
from workbench.formats.cells import is_number, value_of
from workbench.formats.names import parse_heading
from workbench.formats.text import FormatError, quoted

_KEY = r"[A-Za-z]\w{0,30}\s?(?:[(\[]\w{1,4}[)\]])?"
_ASSIGNMENT = re.compile(rf"({_KEY})\s*=\s*([^=]{{1,40}}?)(?:[,;\s]+(?={_KEY}\s*=)|$)")
_BIAS = re.compile(rf"[#!%/\s]*(?:VAR\s+)?({_KEY})\s*[=:]\s*(.{{1,40}})")


def tidy_notes(notes: Iterable[tuple[int, str]], separator: str) -> list[tuple[int, str]]:
    """The notes as they were typed, with one assignment in each."""
    tidy = []
    for number, line in notes:
        line = _rejoined(line, separator)
        text = line.lstrip("# ")
        found = list(_ASSIGNMENT.finditer(text)) if len(text) < 500 else []
        if len(found) > 1 and "".join(m[0] for m in found) == text and is_number(found[0][2]):
            tidy += [(number, f"{'# ' * line.startswith('#')}{m[1]} = {m[2]}") for m in found]
        else:
            tidy.append((number, line))
    return tidy


def _rejoined(line: str, separator: str) -> str:
    line = line.strip().rstrip(",;\t ")
    if separator == " ":
        return line
    cells = line.split(separator)
    if line.startswith('"'):
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return line
    elif "[" in line or "{" in line or '"' in line:
        return line
    while cells and not cells[-1].strip():
        cells.pop()
    if len(cells) > 1 and re.fullmatch(r"[^=:]*[=:]\s*", cells[0] + "=" * (cells[1].strip() == "=")):
        return " ".join(cell.strip() for cell in cells)
    if len(cells) == 3 and "=" not in cells[0] and is_number(cells[1].strip()) and not is_number(cells[2].strip()):
        return f"{cells[0]}: {cells[1]} {cells[2]}"  # key, value, unit
    return ",".join(cells)


def stated_voltages(notes: Iterable[tuple[int, str]], lines: Sequence[int], present: set[str]) -> dict[str, Array]:
    """A column for each terminal voltage that only lines such as `# Vds = 50 mV` state, for the rows below."""
    stated: dict[str, list[tuple[int, float]]] = {}
    for number, line in sorted(notes):
        if not (match := _BIAS.fullmatch(line)) or not re.match(r"(?i)v[dgsbec]{1,2}\b", match[1]):
            continue
        try:
            heading = parse_heading(match[1].strip())
            if heading.name in present or not is_number(match[2]):
                continue
            value = value_of(match[2], heading, "," if "," in match[2] else ".") * 10.0**heading.power
        except UserError as error:
            raise FormatError(f"cannot use {quoted(line)}: {error}", number) from None
        stated.setdefault(heading.name, []).append((number, value))
    columns = {}
    for name, entries in stated.items():
        starts, values = np.array(entries).T
        if len(set(values)) > 1 and (starts[0] > lines[0] or (np.diff(np.searchsorted(lines, starts)) == 0).any()):
            raise FormatError(f"{name} is stated more than once, but not once above each block.", int(starts[1]))
        columns[name] = values[np.maximum(np.searchsorted(starts, lines) - 1, 0)]
    return columns
