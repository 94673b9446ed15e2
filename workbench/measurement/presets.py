"""Named sets of a routine's settings: one TOML file each, shipped or the user's own."""

from __future__ import annotations

import hashlib
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from workbench.data.errors import UserError, within
from workbench.data.folders import user_folder, write_whole
from workbench.data.resources import resource_path
from workbench.data.settings import Settings
from workbench.data.toml_file import read_toml
from workbench.measurement.routines import find_routine

FORMAT = 1
_log = logging.getLogger(__name__)
_Found = dict[str, tuple[Path, dict[str, Any]]]


def presets(routine: str) -> dict[str, dict[str, Any]]:
    """Every preset's complete settings, by name: first the shipped ones, then the user's.

    A file that cannot be read is left alone and logged as a warning; it does not hide the others.
    """
    shipped = _shipped(routine)
    own = {name: found for name, found in _own(routine).items() if name not in shipped}
    return {name: settings for name, (_, settings) in (shipped | own).items()}


def find_preset(routine: str, name: str) -> dict[str, Any]:
    """Return the complete settings of the preset of this name, in any letter case."""
    known = presets(routine)
    for key, settings in known.items():
        if key.casefold() == name.strip().casefold():
            return settings
    names = ", ".join(f"“{key}”" for key in known) or "none"
    raise UserError(f"{routine} has no preset “{name}”. It has {names}.")


def is_shipped(routine: str, name: str) -> bool:
    return _find(_shipped(routine), name) is not None


def read_preset(routine: str, path: Path) -> tuple[str, dict[str, Any]]:
    """The name and the complete settings in a preset file."""
    table, chosen = read_toml(path, FORMAT), find_routine(routine)
    if table.get("routine", chosen.name) != chosen.name:
        raise UserError(f"{path} is a preset for {table['routine']}, not for {chosen.name}.")
    if not isinstance(table.get("settings"), dict):
        raise UserError(f"{path} is not a preset: it has no [settings] table.")
    if stray := table.keys() - {"routine", "name", "settings"}:
        raise UserError(f"{path}: {', '.join(sorted(stray))} must be under [settings].")
    with within(str(path)):
        return str(table.get("name", path.stem)), chosen.settings.parse(table["settings"]).dump()


def save_preset(routine: str, name: str, settings: Mapping[str, Any] | Settings) -> None:
    """Store a preset of the user's, in place of any of that name. It holds every setting, defaults included."""
    chosen, name = find_routine(routine), name.strip()
    if not name:
        raise UserError("A preset needs a name.")
    if is_shipped(routine, name):
        raise UserError(f"“{name}” is a shipped preset. Choose another name.")
    values = {key: value for key, value in chosen.settings.parse(settings).dump().items() if value is not None}
    # The name may hold anything; the file's name must suit every file system.
    stem = f"{re.sub('[^a-z0-9]+', '-', name.lower())[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    path = _find(_own(routine), name) or user_folder("presets", chosen.name) / f"{stem.strip('-')}.toml"
    write_whole(path, tomli_w.dumps({"format": FORMAT, "routine": chosen.name, "name": name, "settings": values}))


def delete_preset(routine: str, name: str) -> None:
    if (path := _find(_own(routine), name)) is None:
        shipped = is_shipped(routine, name)
        raise UserError(f"“{name}” is a shipped preset, and stays." if shipped else f"There is no preset “{name}”.")
    try:
        path.unlink()
    except OSError as error:
        raise UserError(f"Cannot delete {path}: {error.strerror}.") from None


def _shipped(routine: str) -> _Found:
    return _read_folder(routine, resource_path("presets", find_routine(routine).name))


def _own(routine: str) -> _Found:
    name = find_routine(routine).name
    try:
        return _read_folder(routine, user_folder("presets", name))
    except UserError as error:
        _log.warning("Your own presets are not available. %s", error)
        return {}


def _read_folder(routine: str, folder: Path) -> _Found:
    found: _Found = {}
    for path in sorted(folder.glob("*.toml")):
        try:
            name, settings = read_preset(routine, path)
            found[name] = (path, settings)
        except UserError as error:
            _log.warning("A preset was skipped. %s", error)
    return found


def _find(found: _Found, name: str) -> Path | None:
    return next((path for key, (path, _) in found.items() if key.casefold() == name.strip().casefold()), None)
