"""The SQLite file behind a project.

It keeps SQLite's rollback journal, since a write-ahead log needs shared memory, which network shares do not have.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from workbench.data.errors import UserError
from workbench.data.folders import Locked, LockFile, replace_file, scratch_beside, why_not_written
from workbench.data.settings import Settings
from workbench.document import schema

# What can go wrong, in the user's words


class StorageError(UserError):
    """The project's file cannot be read or written. What it held before is untouched."""


class ProjectInUse(StorageError):
    """Another window or script has the project open for writing. It can still be opened read-only."""


def damaged(path: Path, detail: str) -> StorageError:
    return StorageError(f"{path} is damaged ({detail}). Keep the file, and restore a backup if you have one.")


def _foreign(path: Path) -> StorageError:
    return StorageError(f"{path} is not a Probe Workbench project, or its start is damaged.")


def _explain(error: sqlite3.Error | OSError, path: Path) -> StorageError:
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
            return _foreign(path)
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return ProjectInUse(f"Another program is holding {path}. Close it there and try again.")
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM | sqlite3.SQLITE_IOERR:
            return StorageError(
                f"Cannot read or write {path} ({error}). Check that its drive is connected and has room, "
                "and that the file is still in its place and not write-protected."
            )
    return damaged(path, str(error))


# One writer per project. The operating system holds the lock, so it ends with the process, however that ends.


def _lock_for_writing(project: Path) -> LockFile:
    if not project.parent.is_dir():
        raise StorageError(f"The folder {project.parent} does not exist.")
    try:
        return LockFile(_lock_path(project))
    except Locked:
        raise ProjectInUse(
            f"{project} is already open in another window or script. Close it there, or open it read-only."
        ) from None
    except OSError as error:
        raise _explain(error, project) from None


def _lock_path(project: Path) -> Path:
    return project.with_name(project.name + ".lock")


def _in_use(project: Path) -> bool:
    """Whether a living process has the project open for writing."""
    try:
        if _lock_path(project).exists():
            _lock_for_writing(project).release()
    except StorageError as error:
        return isinstance(error, ProjectInUse)
    return False


def _writable(project: Path) -> bool:
    """Whether the file can be written, and a journal made beside it. It tries, since a share's permissions mislead."""
    probe = scratch_beside(project)
    try:
        project.open("r+b").close()
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


# The file


def to_json(value: Any, *, sort_keys: bool = False) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"), sort_keys=sort_keys)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Settings):
        return value.dump()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"A project stores JSON values, not {type(value).__name__}")


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise _explain(error, path) from None


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    # Quoting the separators too keeps SQLite from taking the server of a UNC path for a URI's authority.
    uri = f"file:{quote(os.fsencode(path), safe='')}?mode={mode}"
    return sqlite3.connect(uri, uri=True, timeout=10, isolation_level=None, check_same_thread=False)


def _version(connection: sqlite3.Connection, path: Path) -> int:
    if connection.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
        raise _foreign(path)
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > schema.current_version():
        raise StorageError(
            f"{path} has project format {version}, and this Probe Workbench reads up to format "
            f"{schema.current_version()}. Update Probe Workbench to open it."
        )
    connection.execute("SELECT id FROM node LIMIT 1").fetchall()
    # SQLite would fill up a last page that is cut short with zeros.
    page, pages = (connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_size", "page_count"))
    if (size := path.stat().st_size) % page and size < page * pages:
        raise damaged(path, "its end is missing")
    return version


def _open(path: Path, read_only: bool, may_repair: bool) -> sqlite3.Connection:
    """A connection to a file of the current format. An older one that must not change is upgraded in memory."""
    with _explained(path), contextlib.ExitStack() as on_failure:
        connection = _connect(path, "rw" if may_repair else "ro")
        on_failure.callback(connection.close)
        if (version := _version(connection, path)) < schema.current_version():
            if read_only:
                original, connection = connection, sqlite3.connect("", isolation_level=None, check_same_thread=False)
                on_failure.callback(connection.close)
                original.backup(connection)
                original.close()
            else:
                shutil.copyfile(path, path.with_name(f"{path.name}.format{version}"))
            schema.migrate(connection, version)
        connection.execute("PRAGMA synchronous = FULL")
        on_failure.pop_all()
    return connection


def _put_in_place(scratch: Path, path: Path) -> None:
    with scratch.open("r+b") as file:
        os.fsync(file.fileno())
    journal = path.with_name(path.name + "-journal")
    if journal.exists():
        # Left by a crash. SQLite would play it into the new file, so let it mend the old one first.
        with contextlib.suppress(sqlite3.Error), contextlib.closing(_connect(path, "rw")) as old:
            old.execute("PRAGMA schema_version")
        journal.unlink(missing_ok=True)
    replace_file(scratch, path)


class Database:
    """One connection for all threads. `lock` is held for a statement at a time, never for a whole transaction."""

    def __init__(self, path: Path, *, read_only: bool = False, create: bool = False) -> None:
        self.path = path
        self.lock = threading.RLock()
        self.closed = False
        self.troubled = False
        with _explained(path):
            if create and path.exists():
                raise StorageError(f"{path} already exists. Open it, or choose another name.")
            if not create and not path.is_file():
                raise StorageError(f"There is no project file at {path}.")
        may_write = create or _writable(path)
        self.read_only = read_only or not may_write
        self.written_elsewhere = self.read_only and _in_use(path)
        self._writer = None if self.read_only else _lock_for_writing(path)
        try:
            if create:
                self._create()
            self._connection = _open(path, self.read_only, may_write)
        except BaseException:
            self._release()
            raise

    def _create(self) -> None:
        with self._scratch(self.path) as scratch:
            with contextlib.closing(_connect(scratch, "rwc")) as connection:
                schema.migrate(connection, 0)
            _put_in_place(scratch, self.path)

    @staticmethod
    @contextlib.contextmanager
    def _scratch(path: Path) -> Iterator[Path]:
        scratch = scratch_beside(path)
        try:
            with _explained(path):
                yield scratch
        finally:
            with contextlib.suppress(OSError):
                scratch.unlink()

    def run(self, sql: str, *values: Any) -> list[Any]:
        with self.lock:
            self.require_open()
            try:
                return self._connection.execute(sql, values).fetchall()
            except sqlite3.Error as error:
                self.troubled = True
                raise _explain(error, self.path) from None

    def require_open(self) -> None:
        if self.closed:
            raise StorageError(f"The project {self.path.name} has been closed.")

    def begin(self) -> None:
        if self.read_only:
            raise StorageError(f"{self.path} is open read-only. Save it under another name to change it.")
        self.run("BEGIN IMMEDIATE")

    def rollback(self) -> None:
        with self.lock, contextlib.suppress(sqlite3.Error):
            self._connection.rollback()

    def copy_to(self, path: Path) -> None:
        """Continue in a copy at `path`, which appears whole or not at all. No transaction may be under way."""
        self.require_open()
        with _explained(path):
            if path.exists() and not _writable(path):
                raise StorageError(f"Cannot write {path}: it is write-protected, or a folder.")
        writer = _lock_for_writing(path)
        try:
            if path != self.path:  # Windows could not replace the file that this connection holds
                with self._scratch(path) as scratch:
                    with contextlib.closing(_connect(scratch, "rwc")) as copy:
                        self._connection.backup(copy, pages=256, progress=_give_up_if_busy)
                    _put_in_place(scratch, path)
            connection = _open(path, read_only=False, may_repair=True)
        except BaseException:
            writer.release()
            raise
        with self.lock:
            self._connection.close()
            self._release()
            self.path, self._connection, self._writer = path, connection, writer
            self.read_only = self.written_elsewhere = False

    def close(self) -> None:
        with self.lock:
            self.closed = True
            self._connection.close()
            self._release()

    def _release(self) -> None:
        if self._writer:
            self._writer.release()
            self._writer = None


def _give_up_if_busy(status: int, remaining: int, total: int) -> None:
    """End a backup that meets a locked file, which Python would otherwise retry for ever."""
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise StorageError("Another program is holding the project's file. Close it there and try again.")
