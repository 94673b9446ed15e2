"""The user's own folders, and writing to a file without risking what it held."""

import os
import uuid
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
    path = Path(path)
    scratch = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        try:
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from None
