"""The user's own folders, and writing to a file without risking what it held."""

import errno
import os
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path

import platformdirs

from workbench.data.errors import UserError


def user_folder(*parts: str) -> Path:
    """A folder inside the user's data folder, made if need be. PROBE_WORKBENCH_HOME moves that folder."""
    home = os.environ.get("PROBE_WORKBENCH_HOME") or platformdirs.user_data_dir("probe-workbench", appauthor=False)
    folder = Path(home).joinpath(*parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    return folder


def write_whole(path: str | Path, content: str | bytes) -> None:
    """Write all of `content` (text as UTF-8), or leave the file as it was."""
    # A name from a file system of another encoding may have found its way into the text.
    raw = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            Path(path).write_bytes(raw)
        else:
            _swap_in(Path(os.path.realpath(path)), raw)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {why_not_written(error)}") from None


def _swap_in(path: Path, content: bytes) -> None:
    with suppress(FileNotFoundError):
        os.close(os.open(path, os.O_WRONLY))  # replacing it would ignore its write protection
    scratch = scratch_beside(path)
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # a share may say only now that it is full
        with suppress(OSError):
            shutil.copymode(path, scratch)
        replace_file(scratch, path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def scratch_beside(path: Path) -> Path:
    return path.parent / f".{uuid.uuid4().hex}.part"


def replace_file(source: Path, target: Path) -> None:
    """Rename `source` to `target`, and try again for a moment if that is refused.

    Windows renames no file that is open, and a virus scanner briefly opens each new one.
    """
    for pause in (0.01, 0.05, 0.2):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def why_not_written(error: OSError) -> str:
    """Say why a file could not be written, and what to do about it."""
    reason = f"{error.strerror or error}".rstrip(".")
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{reason}. The disk is full: free some space, or choose another drive."
    if isinstance(error, PermissionError) or error.errno == errno.EROFS:
        return f"{reason}. The file or its folder is write-protected, or another program has the file open."
    return f"{reason}."


class Locked(Exception):
    """Something else holds the lock."""


class LockFile:
    """The system's own lock on a file, held from creation to `release`. A crash releases it too.

    Raises Locked if the lock is already held, and OSError if the file cannot be made.
    """

    def __init__(self, path: Path) -> None:
        from filelock import FileLock, Timeout

        self._path = path
        self._lock = FileLock(path, thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise Locked from None

    def release(self) -> None:
        # Windows refuses to delete an open file; there, filelock deletes it on release.
        with suppress(OSError):
            self._path.unlink()
        with suppress(OSError):
            self._lock.release()
