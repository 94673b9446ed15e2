"""The files that commands write: any format, or a project."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from workbench import formats
from workbench.cli import console
from workbench.data import Dataset, UserError
from workbench.data.folders import why_not_written
from workbench.document.importing import file_batch
from workbench.document.project import SUFFIX, Project
from workbench.formats.batch import Entry


def is_project(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def check_writable(path: Path | None, others: Iterable[Path | None] = ()) -> None:
    """Refuse now what could not be written later, or would overwrite another of the command's files."""
    if path is None:
        return
    if any(other and other.resolve() == path.resolve() for other in others):
        raise UserError(f"Cannot write {path}: the command already uses that file. Choose another name.")
    if path.is_dir():
        raise UserError(f"Cannot write {path}: it is a folder.")
    if not path.parent.is_dir():
        raise UserError(f"Cannot write {path}: there is no folder {path.parent}.")
    try:
        if path.exists():
            # On Windows this also finds a file that a spreadsheet holds open.
            os.close(os.open(path, os.O_WRONLY))
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UserError(f"Cannot write {path}: {why_not_written(error)}") from None


def check_output(path: Path | None, others: Iterable[Path | None] = ()) -> None:
    """Do what `check_writable` does, and also refuse an extension that names no format."""
    writable = [entry for entry in formats.FORMATS.values() if entry.can_write]
    extensions = [e for entry in writable for e in entry.extensions] + [SUFFIX]
    if path and not is_project(path) and not any(entry.has_extension(path.suffix) for entry in writable):
        raise UserError(f"Cannot write {path}: the extension picks the format. Writable: {', '.join(extensions)}.")
    check_writable(path, others)


def check_table(path: Path | None, others: Iterable[Path]) -> None:
    if path and path.suffix.lower() != ".csv":
        raise UserError(f"Cannot write {path}: the table is CSV, so its name must end in .csv.")
    check_writable(path, others)


def open_project(path: Path) -> Project:
    """The project to add to, made if there is none."""
    return Project.open(path) if path.exists() else Project.create(path)


def deliver(data: Dataset, entry: Entry, out: Path, done: str = "") -> None:
    """Write the data to a file, or add them to a project in the place of `entry`, and say so."""
    written = [out]
    if is_project(out):
        with open_project(out) as project:
            file_batch(project, [replace(entry, data=data)])
    else:
        written = formats.write(data, out)
    where = written[0] if len(written) == 1 else f"{len(written)} files, {written[0]} to {written[-1]}"
    console.note(f"Wrote {len(data)} points{done and f', {done},'} to {where}.")
