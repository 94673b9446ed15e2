"""The cells of an Excel workbook.

The library that decodes workbooks is compiled code, and a damaged file can make it abort or exhaust the memory.
So this file is also run as a program of its own, where that costs an error message instead of the user's work.
"""

import io
import json
import subprocess
import sys
import zipfile
from contextlib import suppress

Cell = str | float
Rows = list[list[Cell]]

MAX_CELLS = 20_000_000
_MAX_MEMORY = 3 * 2**30
_OLE, _ZIP = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", b"PK\x03\x04"
_STRAY = "Delete any stray cells far from the table, or export it again."


def is_workbook(head: bytes) -> bool:
    return head.startswith((_OLE, _ZIP))


def read_sheets(content: bytes) -> dict[str, Rows]:
    """Each sheet's rows from A1, all of one length. An empty cell is "", and a date is text."""
    from workbench.formats.text import FormatError  # the program below starts faster without the package

    seconds = 30 + len(content) / 200_000
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__],
            input=content,
            capture_output=True,
            timeout=seconds,
            check=False,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except subprocess.TimeoutExpired:
        raise FormatError(f"the workbook was not read within {seconds:.0f} s, and may be damaged.") from None
    except OSError as error:
        raise FormatError(f"the reader for workbooks did not start: {error.strerror}.") from None
    if done.returncode:
        raise FormatError(f"the workbook is damaged, or too large to read. {_STRAY}")
    if isinstance(answer := json.loads(done.stdout.splitlines()[-1]), str):
        raise FormatError(answer)
    return answer


def text_of(cell: Cell) -> str:
    """A cell on one line. A number keeps every digit."""
    return " ".join(cell.replace("\0", "").split()) if isinstance(cell, str) else repr(cell)


def _decoded(content: bytes) -> object:
    """Return the rows of each sheet, or a sentence that says why the workbook is refused."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum

    if content.startswith(_ZIP):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        # Measured numbers pack about tenfold.
        if (size := sum(part.file_size for part in parts)) > min(1e9, max(20e6, 200 * len(content))):
            return f"it would unpack to {size / 1e6:,.0f} MB, which is beyond the limit."
        if not any(part.filename.lower().startswith("xl") for part in parts):
            return "it is a zip archive, but no Excel workbook. Unpack it, or save it as .xlsx."
    else:
        import olefile

        # calamine would read a file that is cut off as far as it goes, without a word.
        container = olefile.OleFileIO(io.BytesIO(content))
        for stream in container.listdir():
            if len(container.openstream(stream).read()) < container.get_size(stream):
                raise EOFError
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except PasswordError:
        return "the workbook has a password. Save a copy without it."
    room, sheets = MAX_CELLS, {}
    for entry in book.sheets_metadata:
        if entry.typ == SheetTypeEnum.WorkSheet:
            try:
                sheet = book.get_sheet_by_name(entry.name)
            except CalamineError as error:
                return f"the sheet “{entry.name}” cannot be read: {error}. {_STRAY}"
            last_row, last_column = sheet.end or (0, 0)
            if (room := room - (last_row + 1) * (last_column + 1)) < 0:
                return f"its sheets span more than the limit of {MAX_CELLS:,} cells. {_STRAY}"
            sheets[entry.name] = sheet.to_python(skip_empty_area=False)
    return sheets


def _main() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY, _MAX_MEMORY))
    try:
        answer = _decoded(sys.stdin.buffer.read())
    except ImportError as error:
        answer = f"reading a workbook needs the module {error.name}. Install Probe Workbench again."
    except Exception:
        answer = "the workbook is cut off or damaged. Copy or export it again."
    print(json.dumps(answer, default=str))


if __name__ == "__main__":
    _main()
