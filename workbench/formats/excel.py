"""Excel workbooks: a Keithley 4200's, our own, or any with a table on one of its sheets."""

import io
import math
import re
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.columns import unit_of
from workbench.formats import plain_csv
from workbench.formats.channels import Channel, assemble, column_name, stated
from workbench.formats.registry import Format
from workbench.formats.sheets import MAX_CELLS, Cell, Rows, is_workbook, read_sheets, text_of
from workbench.formats.text import FormatError, check_size, quoted

_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 1_048_576, 16_384, 32_000  # Excel's own
_DECIMAL_COMMA = re.compile(r"[+-]?(?![1-9]\d{0,2},\d{3}$)\d+,\d+(?:[eE][+-]?\d+)?")
_VIRTUAL = "# Virtual data, not from a real device"


class _Exact(float):
    """XlsxWriter formats numbers with 16 digits, one too few to read back the same."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).upper()


def recognises(head: bytes) -> bool:
    """Whether this is an .xlsx file. An .xls goes by its extension, since many other documents begin as it does."""
    return head.startswith(b"PK") and is_workbook(head) and b"xl/" in head


def parse(content: bytes) -> Dataset:
    if not is_workbook(content):
        return plain_csv.parse(content)  # many instruments call their tab-separated text .xls
    sheets = read_sheets(content)
    if name := _keithley_sheet(sheets):
        return _keithley(sheets, name)
    notes = ["".join(str(cell)[1:] for cell in row) for row in sheets.get("Notes", [])]
    if "Data" in sheets and any(note.startswith(" WORKBENCH_CSV") for note in notes):
        return _table(sheets["Data"], "".join(f"#{note}\n" for note in notes))
    return _best_table({name: rows for name, rows in sheets.items() if rows})


def _best_table(sheets: dict[str, Rows]) -> Dataset:
    """The first sheet with two columns of known units; failing that, the first with any table."""
    found: tuple[str, Dataset] | None = None
    errors = []
    for name, rows in sheets.items():
        try:
            data = _table(rows)
        except FormatError as error:
            errors.append(FormatError(f"on the sheet {quoted(name)}, {error.cause}", error.line))
            if error.line and "no header row" not in error.cause:
                raise errors[-1] from None  # a damaged table must not let another pass for it
            continue
        if sum(map(bool, data.units.values())) >= 2:
            found = name, data
            break
        found = found or (name, data)
    if found is None:
        raise errors[0] if errors else FormatError("every sheet of the workbook is empty.")
    others = [name for name in sheets if name != found[0]]
    return found[1].with_meta({"IGNORED_SHEETS": others}) if others else found[1]


def _table(rows: Rows, notes: str = "") -> Dataset:
    margin = min((next((k for k, cell in enumerate(row) if cell != ""), len(row)) for row in rows), default=0)
    text = "".join("\t".join(map(_written, row[margin:])) + "\n" for row in rows)
    try:
        return plain_csv.parse((notes + text).encode(errors="replace"))
    except FormatError as error:
        row = (error.line or 0) - notes.count("\n")
        raise FormatError(error.cause, row if row > 0 else None) from None


def _written(cell: Cell) -> str:
    """Return a cell as text.

    A number that was typed as text gets a point for its decimal comma, as true numbers have.
    """
    text = text_of(cell)
    return text.replace(",", ".") if "," in text and _DECIMAL_COMMA.fullmatch(text) else text


# The Keithley 4200: a sheet of data with one group of columns per curve, and a sheet of settings

_NUMBERED = re.compile(r"(.+?)\s*\((\d{1,6})\)")
_Settings = dict[str, list[str]]


def _keithley_sheet(sheets: dict[str, Rows]) -> str | None:
    """The name of the sheet with the latest run, if this is a 4200's workbook."""
    described = any(row[:1] == ["Device Terminal"] for row in sheets.get("Settings", []))
    for name, rows in sheets.items():
        if rows and name not in ("Settings", "Calc"):
            wide = any(re.fullmatch(r"[A-Za-z]+[VI]\(1\)", text_of(cell)) for cell in rows[0])
            return name if described or wide else None
    if described:
        raise FormatError("it holds a test's settings, but no data. Run the test before saving it.")
    return None


def _keithley(sheets: dict[str, Rows], name: str) -> Dataset:
    settings = _settings(sheets.get("Settings", []), name)
    channels, names = _channels(settings)
    groups = _groups(sheets[name], names)
    lengths = [max(map(len, group.values())) for group in groups]
    check_size(sum(lengths), len(wanted := list(dict.fromkeys(key for group in groups for key in group))))
    columns = {key: np.full(sum(lengths), np.nan) for key in wanted}
    for group, start in zip(groups, np.cumsum([0, *lengths]), strict=False):
        for key, values in group.items():
            columns[key][start : start + len(values)] = _tidied(values)
    meta = _meta(settings)
    if others := [k for k, rows in sheets.items() if rows and k not in (name, "Settings")]:
        meta["IGNORED_SHEETS"] = others
    return assemble(columns, np.repeat(np.arange(len(groups)), lengths), channels, meta)


def _groups(rows: Rows, names: dict[str, str]) -> list[dict[str, Array]]:
    """Each curve's columns, without the empty cells below them. A column with no number serves every curve."""
    groups: dict[int, dict[str, Array]] = {}
    for head, *cells in zip(*rows, strict=True):
        if not (label := text_of(head)):
            continue
        match = _NUMBERED.fullmatch(label)
        stem, group = (match[1], groups.setdefault(int(match[2]), {})) if match else (label, groups.setdefault(-1, {}))
        if (key := names.get(stem) or column_name(stem)) in group:
            raise FormatError(f"{quoted(label)} is the second column that means {key}. Rename or remove one.", 1)
        while cells and cells[-1] == "":
            cells.pop()
        group[key] = np.array([_number(cell, label, key, line) for line, cell in enumerate(cells, 2)])
    shared = groups.pop(-1, {})
    curves = [shared | groups[k] for k in sorted(groups) if any(map(len, groups[k].values()))] or [shared]
    if not any(map(len, curves[0].values())):
        raise FormatError("its data sheet holds no measured values.")
    return curves


def _number(cell: Cell, label: str, key: str, line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        if unit_of(key) and not re.fullmatch(r"|#.*|N/A", text_of(cell)):
            raise FormatError(f"in the column {quoted(label)}, {quoted(text_of(cell))} is no number.", line) from None
        return np.nan


def _tidied(values: Array) -> Array:
    """Single-precision numbers as their shortest decimals, so that 0.20000000298 is 0.2 again."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    same = np.allclose(single.astype(float), values, rtol=1e-14, atol=0, equal_nan=True)  # Excel keeps 15 digits
    return single.astype(str).astype(float) if same else values


def _settings(rows: Rows, sheet: str) -> _Settings:
    """Return the block of settings that is headed by the data sheet's name, or else the first block."""
    lines = [[text_of(cell) for cell in row] for row in rows if row]
    start = next((k for k, line in enumerate(lines) if line[0].replace(" ", "") == sheet.replace(" ", "")), 0)
    settings: _Settings = {}
    for key, *values in lines[start:]:
        if key in settings and key in ("Test Name", "Device Terminal"):
            break
        settings.setdefault(key, values)
    return settings


def _channels(settings: _Settings) -> tuple[list[Channel], dict[str, str]]:
    """The sources, and the standard names of those that the user has renamed."""
    channels, names = [], {}
    for k, terminal in enumerate(settings.get("Device Terminal", [])):
        own = {key: values[k] for key, values in settings.items()}
        function = (own.get("Forcing Function") or own.get("Operation Mode", "")).lower()
        if not function.startswith(("voltage", "current")):
            continue
        force, sense = "VI" if function.startswith("voltage") else "IV"
        label = own.get("Name", "N/A").replace("N/A", "") or terminal + force
        forced, sensed = column_name(terminal + force), column_name(terminal + sense)
        names[label] = forced = forced if unit_of(forced) else column_name(label)
        if label.upper().startswith(force):
            names[sense + label[1:]] = names[sense.lower() + label[1:]] = sensed
        role = next((word for word in ("sweep", "step", "bias") if word in function), "")
        even = "list" not in function and "log" not in function and own.get("Dual Sweep Mode") != "Enabled"
        start = stated(own.get("Start/Level") or own.get("Start") or own.get("Bias", ""))
        step = stated(own.get("Step", "")) if even else np.nan
        if stated(own.get("Stop", "")) < start:
            step = -abs(step)
        unit = "V" if force == "V" else "A"
        channels.append(Channel(forced, sensed, unit, role, start, step, stated(own.get("Compliance", ""))))
    return channels, names


def _meta(settings: _Settings) -> dict[str, Any]:
    meta = {"INSTRUMENT": "Keithley 4200"}
    for key, label in (("TEST", "Test Name"), ("SITE", "Site Coordinate"), ("RECORDED", "Last Executed")):
        if any(settings.get(label, [])[:1]):
            meta[key] = settings[label][0]
    return meta


# Writing


def render(data: Dataset, extension: str = ".xlsx") -> bytes:
    """The plain table's rows on the sheet Data, and its `# KEY = VALUE` lines on the sheet Notes."""
    import xlsxwriter

    width = sum(v[:1].size * (2 if v.ndim > 1 or v.dtype.kind == "c" else 1) for v in data.columns.values()) + 2
    if len(data) + 2 > _MAX_ROWS or width > _MAX_COLUMNS or (len(data) + 2) * width > MAX_CELLS:
        raise UserError(f"{len(data):,} points in {width:,} columns are too many for a workbook. Save them as .csv.")
    lines = plain_csv.render(data, ".tsv").splitlines()
    header, *rows = (line for line in lines if not line.startswith("#"))
    target = io.BytesIO()
    with xlsxwriter.Workbook(target, {"in_memory": True}) as book:
        sheet, notes, bold = book.add_worksheet("Data"), book.add_worksheet("Notes"), book.add_format({"bold": True})
        top = int(data.virtual)
        if data.virtual:
            sheet.write_string(0, 0, _VIRTUAL, bold)
        for column, label in enumerate(header.split("\t")):
            sheet.write_string(top, column, label, bold)
        sheet.freeze_panes(top + 1, 0)
        sheet.set_column(0, width - 1, 14)
        for row, line in enumerate(rows, top + 1):
            for column, cell in enumerate(line.split("\t")):
                if math.isfinite(value := _Exact(cell)):
                    sheet.write_number(row, column, value)
                else:
                    sheet.write_string(row, column, cell)
        for row, note in enumerate(line[1:] for line in lines if line.startswith("#")):
            for column, start in enumerate(range(0, len(note), _MAX_TEXT)):
                notes.write_string(row, column, "#" + note[start : start + _MAX_TEXT])
    return target.getvalue()


XLSX = Format("xlsx", "Excel workbook", (".xlsx",), parse, render, recognises)
XLS = Format("xls", "Keithley 4200 or Excel 97 workbook", (".xls",), parse)
