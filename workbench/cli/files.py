"""The files that commands read and write: any format, or a project."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import click

from workbench import formats
from workbench.data import Dataset, UserError
from workbench.data.folders import why_not_written
from workbench.document.project import SUFFIX, Project

FILE = click.Path(path_type=Path, readable=False)


def is_project(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def read_all(path: Path) -> list[Dataset]:
    """A file's measurement, or every one of a project's that has points."""
    if not is_project(path):
        return [formats.read(path)]
    with Project.open(path, read_only=True) as project:
        found = [data for node in project.find("measurement") if len(data := project.dataset(node.id))]
    if not found:
        raise UserError(f"{path} holds no measured points.")
    return found


def check_writable(path: Path, others: Iterable[Path | None] = ()) -> None:
    """Refuse now what could not be written later, or would overwrite another of the command's files."""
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


def check_output(path: Path, others: Iterable[Path | None] = ()) -> None:
    """Do what `check_writable` does, and also refuse an extension that names no format."""
    extensions = [e for entry in formats.FORMATS.values() if entry.can_write for e in entry.extensions] + [SUFFIX]
    if not is_project(path) and not any(f.can_write and f.has_extension(path.suffix) for f in formats.FORMATS.values()):
        raise UserError(f"Cannot write {path}: the extension picks the format. Writable: {', '.join(extensions)}.")
    check_writable(path, others)


def open_project(path: Path) -> Project:
    """The project to add to, made if there is none."""
    return Project.open(path) if path.exists() else Project.create(path)
