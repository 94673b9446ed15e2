"""Keeping other copies of the program off an instrument, and hearing their request to stop."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from workbench.data.errors import UserError
from workbench.data.folders import LockFile, user_folder

_LISTEN_EVERY = 0.1


def _files(connection: str) -> tuple[Path, Path]:
    """Return the lock file, and the file whose presence asks the lock's holder to stop."""
    stem = user_folder("locks") / hashlib.sha256(connection.encode(errors="replace")).hexdigest()[:16]
    return stem.with_suffix(".lock"), stem.with_suffix(".stop")


class Lease:
    """A lock on a connection. `on_request` is called when another process asks its holder to stop.

    Raises Locked if another process has it, and OSError or UserError if the user's folder cannot be written.
    """

    def __init__(self, connection: str, on_request: Callable[[], None]) -> None:
        path, self._request = _files(connection)
        self._lock = LockFile(path)
        self._forget_request()
        self._over = threading.Event()
        threading.Thread(target=self._listen, args=(on_request,), name="lease", daemon=True).start()

    def release(self) -> None:
        self._over.set()
        self._forget_request()
        self._lock.release()

    def _listen(self, on_request: Callable[[], None]) -> None:
        while not self._over.wait(_LISTEN_EVERY):
            if self._forget_request():
                on_request()

    def _forget_request(self) -> bool:
        """Delete a request to stop, and return whether there was one."""
        try:
            self._request.unlink()
        except OSError:
            return False
        return True


def ask_holder_to_stop(connection: str) -> None:
    with suppress(OSError, UserError):
        lock, request = _files(connection)
        if lock.exists():
            request.touch()
