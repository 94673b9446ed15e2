"""The log of errors that are the program's own fault."""

import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

from workbench import __version__
from workbench.data.errors import UserError
from workbench.data.folders import user_folder

_LARGEST_BYTES = 1_000_000
_writing = threading.Lock()


def log_defect(error: BaseException) -> str:
    """Write down the traceback. Returns the sentence that tells the user where it is, and never fails."""
    text = "".join(traceback.format_exception(error))
    entry = (
        f"{time.strftime('%Y-%m-%d %H:%M:%S')}, version {__version__}, Python {sys.version.split()[0]} "
        f"on {sys.platform}\n{text}\n"
    )
    with suppress(OSError, UserError), _writing:
        _append(path := user_folder() / "errors.log", entry)
        return f"The details are in {path}; please send us that file."
    with suppress(OSError, ValueError):
        if sys.stderr:
            print(entry, file=sys.stderr, flush=True)
            return "No log could be written, so the details went to the terminal."
    return "No log could be written."


def describe_defect(error: BaseException) -> str:
    """Log the error, and say what it was and where the log is."""
    what = f"{type(error).__name__}: {error}".rstrip(".: ")
    return f"Probe Workbench met an error of its own ({what}). {log_defect(error)}"


def _append(path: Path, entry: str) -> None:
    # An error that comes with every repaint must not fill the disk.
    with suppress(OSError):
        if path.stat().st_size > _LARGEST_BYTES:
            path.replace(path.with_suffix(".old.log"))
    with path.open("a", encoding="utf-8", errors="backslashreplace") as log:
        log.write(entry)
