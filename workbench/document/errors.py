"""What can go wrong with a project's file, in the user's words."""

import sqlite3
from pathlib import Path

from workbench.data.errors import UserError
from workbench.data.folders import why_not_written


class StorageError(UserError):
    """The project's file cannot be read or written. What it held before is untouched."""


class ProjectInUse(StorageError):
    """Another window or script has the project open for writing. It can still be opened read-only."""


def damaged(path: Path, detail: str) -> StorageError:
    return StorageError(f"{path} is damaged ({detail}). Keep the file, and restore a backup if you have one.")


def foreign(path: Path) -> StorageError:
    return StorageError(f"{path} is not a Probe Workbench project, or its start is damaged.")


def explain(error: sqlite3.Error | OSError, path: Path) -> StorageError:
    if isinstance(error, OSError):
        return StorageError(f"Cannot use {path}: {why_not_written(error)}")
    code = getattr(error, "sqlite_errorcode", 0)
    if code == sqlite3.SQLITE_READONLY_ROLLBACK:
        return StorageError(
            f"{path} was cut off while being written and cannot be repaired where it is. "
            f"Copy it together with {path.name}-journal to a folder that you can write to, and open the copy."
        )
    match code & 0xFF:
        case sqlite3.SQLITE_FULL:
            return StorageError(f"The disk that holds {path} is full. Free some space, or save the project elsewhere.")
        case sqlite3.SQLITE_NOTADB:
            return foreign(path)
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return ProjectInUse(f"Another program is holding {path}. Close it there and try again.")
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM | sqlite3.SQLITE_IOERR:
            return StorageError(
                f"Cannot read or write {path} ({error}). Check that its drive is connected and has room, "
                "and that the file is still in its place and not write-protected."
            )
    return damaged(path, str(error))
