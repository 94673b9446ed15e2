"""Excel workbooks: a Keithley 4200's, our own, or any with a table on one of its sheets."""

import io
import math
import re

from workbench.data import Dataset, UserError
from workbench.formats import keithley, plain_csv
from workbench.formats.registry import Format
from workbench.formats.sheets import MAX_CELLS, Cell, Rows, is_workbook, read_sheets, text_of
from workbench.formats.text import FormatError, quoted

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
    if name := keithley.data_sheet(sheets):
        return keithley.parse(sheets, name)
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
