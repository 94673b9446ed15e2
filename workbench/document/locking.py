"""One writer per project. The operating system holds the lock, so it ends with the process, however that ends."""

import contextlib
from pathlib import Path

from workbench.data.folders import scratch_beside
from workbench.document.errors import ProjectInUse, StorageError, explain


class WriterLock:
    """Holds `<project>.lock` from creation to `release`."""

    def __init__(self, project: Path) -> None:
        from filelock import FileLock, Timeout

        self._path = _lock_path(project)
        if not project.parent.is_dir():
            raise StorageError(f"The folder {project.parent} does not exist.")
        self._lock = FileLock(self._path, thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise ProjectInUse(
                f"{project} is already open in another window or script. Close it there, or open it read-only."
            ) from None
        except OSError as error:
            raise explain(error, project) from None

    def release(self) -> None:
        # Windows refuses to delete an open file; there, filelock deletes it on release.
        with contextlib.suppress(OSError):
            self._path.unlink()
        with contextlib.suppress(OSError):
            self._lock.release()


def _lock_path(project: Path) -> Path:
    return project.with_name(project.name + ".lock")


def in_use(project: Path) -> bool:
    """Whether a living process has the project open for writing."""
    try:
        if _lock_path(project).exists():
            WriterLock(project).release()
    except StorageError as error:
        return isinstance(error, ProjectInUse)
    return False


def writable(project: Path) -> bool:
    """Whether the file can be written, and a journal made beside it. It tries, since a share's permissions mislead."""
    probe = scratch_beside(project)
    try:
        project.open("r+b").close()
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True
