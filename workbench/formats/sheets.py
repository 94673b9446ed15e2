"""The cells of an Excel workbook, once it is known to be whole and of a sane size."""

import io
import json
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np

from workbench.formats.text import FormatError

Cell = str | float
Rows = list[list[Cell]]

MAX_CELLS = 20_000_000
MAX_UNPACKED = 1_000_000_000
MAX_PACKING = 200  # measured numbers pack about tenfold
_OLE, _ZIP = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", b"PK\x03\x04"
_FILLED_CELL = re.compile(rb'<(?:\w{1,9}:)?c r="([A-Z]{1,7})(\d{1,12})"[^<>/]{0,200}>')
_DAMAGED = "the workbook is cut off or damaged. Copy or export it again."
_TOO_LARGE = f"its sheets span more than the limit of {MAX_CELLS:,} cells. Delete any stray cells far from the table."


def is_workbook(head: bytes) -> bool:
    return head.startswith((_OLE, _ZIP))


def read_sheets(content: bytes) -> dict[str, Rows]:
    """Each sheet's rows from A1, all of one length. An empty cell is "", and a date is text."""
    if content.startswith(_ZIP):
        _check_archive(content)
    else:
        _check_sectors(content)
    worker = Path(__file__).with_name("sheet_worker.py")
    seconds = 30 + len(content) / 200_000
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(worker), str(MAX_CELLS)],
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
    if b"ModuleNotFoundError" in done.stderr:
        raise FormatError("reading a workbook needs the package python-calamine. Install Probe Workbench again.")
    if done.returncode:
        raise FormatError(_DAMAGED)
    sheets = json.loads(done.stdout.splitlines()[-1])
    if isinstance(sheets, str):
        raise FormatError(_TOO_LARGE if sheets == "size" else "the workbook has a password. Save a copy without it.")
    return sheets


def text_of(cell: Cell) -> str:
    """A cell on one line. A number keeps every digit."""
    return " ".join(cell.replace("\0", "").split()) if isinstance(cell, str) else repr(cell)


def _check_archive(content: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = archive.infolist()
            size = sum(part.file_size for part in parts)
            if size > min(MAX_UNPACKED, max(20e6, MAX_PACKING * len(content))) or len(parts) > 10_000:
                raise FormatError(f"it would unpack to {size / 1e6:,.0f} MB in {len(parts):,} parts, beyond the limit.")
            if not any(part.filename.lower().startswith("xl") for part in parts):
                raise FormatError("it is a zip archive, but no Excel workbook. Unpack it, or save it as .xlsx.")
            if sum(_extent(archive, part) for part in parts) > MAX_CELLS:
                raise FormatError(_TOO_LARGE)
    except FormatError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError, struct.error):
        raise FormatError(_DAMAGED) from None


def _extent(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> int:
    """The cells from A1 to the last filled one. Reading the part to its end also proves its checksum."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FormatError(_DAMAGED)
    rows, columns, tail = 0, 0, b""
    with archive.open(part) as stream:
        while (chunk := stream.read(2**20)) and rows * columns <= MAX_CELLS:
            if cells := _FILLED_CELL.findall(tail + chunk):
                rows = max(rows, *(int(row) for _, row in cells))
                letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
                columns = max(columns, sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))))
            tail = chunk[-300:]
    return rows * columns


def _check_sectors(content: bytes) -> None:
    """An .xls file lists the sectors that it uses; a cut one lists some that are not there."""
    if len(content) < 1024 or content[30] not in (9, 12):
        raise FormatError(_DAMAGED)
    size = 1 << content[30]
    present = len(content) // size - 1
    for page, sector in enumerate(struct.unpack_from("<109i", content, 76)):
        if sector >= present:
            raise FormatError(_DAMAGED)
        if sector >= 0:
            used = np.flatnonzero(np.frombuffer(content, "<i4", size // 4, (sector + 1) * size) != -1)
            # Some programs do not pad the last sector.
            if len(used) and (page * (size // 4) + used[-1] + 1) * size >= len(content):
                raise FormatError(_DAMAGED)
