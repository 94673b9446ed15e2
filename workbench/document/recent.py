"""The projects that the start page offers: recent ones, and unsaved ones left by a crash."""

import contextlib
import json
from pathlib import Path

from workbench.data.errors import UserError
from workbench.data.folders import user_folder, write_whole
from workbench.document.project import SUFFIX, UNSAVED, Project

_KEPT = 10


def _listed() -> list[Path]:
    try:
        return [Path(text) for text in json.loads((user_folder() / "recent.json").read_bytes())["projects"]]
    except (OSError, ValueError, KeyError, TypeError, UserError):
        return []


def recent_projects() -> list[Path]:
    """Return the recent projects, the latest first. One whose drive is absent is left out until it is back."""
    found = []
    for path in _listed():
        with contextlib.suppress(OSError):
            if path.is_file():
                found.append(path)
    return found


def remember(path: str | Path) -> None:
    """Put a saved project at the head of the recent ones. The list is a convenience, so this never fails."""
    path = Path(path).resolve()
    with contextlib.suppress(UserError):
        if path.parent != user_folder(UNSAVED).resolve():
            paths = [str(p) for p in dict.fromkeys([path, *_listed()])][:_KEPT]
            write_whole(user_folder() / "recent.json", json.dumps({"format": 1, "projects": paths}, indent=1))


def recoverable_projects() -> list[Path]:
    """Unsaved projects that hold something and that nobody has open, the latest first. Empty ones are deleted."""
    found = []
    for path in sorted(user_folder(UNSAVED).glob(f"*{SUFFIX}"), reverse=True):
        with contextlib.suppress(UserError), Project.open(path) as project:
            if project.children(None):
                found.append(project.path)
    return found
