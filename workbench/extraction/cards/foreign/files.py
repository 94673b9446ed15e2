"""The files on which a fit of the user's own model rests. They are only read."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from workbench.data.errors import UserError
from workbench.data.settings import Settings
from workbench.data.text import read_bytes
from workbench.extraction.cards.foreign.settings import SETTINGS, LibrarySettings, SourceSettings
from workbench.models.library.files import all_files
from workbench.models.veriloga.compiler import source_files

_COARSEST_CLOCK = 2 * 10**9  # ns; some file systems stamp two changes this close alike


def model_files(method: str, settings: Mapping[str, Any] | Settings) -> dict[str, str]:
    """Return the SHA-256 of each file that the settings bring in, by its whole path, or "" for one that is gone."""
    if method not in SETTINGS:
        return {}
    given = settings.dump() if isinstance(settings, Settings) else settings
    named = {key: value for key, value in given.items() if key.lower() in ("library", "source")}
    parsed = SETTINGS[method].parse(named)
    assert isinstance(parsed, SourceSettings)
    paths = list(all_files(parsed.path)) if isinstance(parsed, LibrarySettings) and parsed.library.strip() else []
    for source in parsed.sources:
        paths.append(source)
        with suppress(UserError):
            paths += source_files(source)
    return {str(path): _digest(path) for path in dict.fromkeys(paths)}


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(read_bytes(path)).hexdigest()
    except UserError:
        return ""


@dataclass(frozen=True)
class Watched:
    """The `digests` of a model's files, and `stamps` that tell without reading them that they still hold.

    There are no stamps while a file is so new that a further change might not alter its own.
    """

    digests: Mapping[str, str]
    stamps: tuple[tuple[int, ...], ...] | None

    @classmethod
    def of(cls, method: str, settings: Settings) -> Watched:
        settled = time.time_ns() - _COARSEST_CLOCK
        stamps = tuple(map(_stamp, digests := model_files(method, settings)))
        return cls(digests, stamps if all(max(stamp[:2], default=0) < settled for stamp in stamps) else None)

    @property
    def untouched(self) -> bool:
        return self.stamps == tuple(map(_stamp, self.digests))


def _stamp(path: str) -> tuple[int, ...]:
    try:
        found = Path(path).stat()
    except (OSError, ValueError):
        return ()
    return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino
