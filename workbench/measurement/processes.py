"""The limits of a process, kept under its name in the user's own folder, so that they are typed only once."""

from collections.abc import Mapping
from pathlib import Path

import tomli_w

from workbench.data.errors import UserError, within
from workbench.data.folders import user_folder, write_whole
from workbench.data.toml_file import read_toml
from workbench.measurement.device import parse_limits

FORMAT = 1


def _path() -> Path:
    return user_folder() / "processes.toml"


def processes() -> dict[str, dict[str, float]]:
    """Return the limits of every process, by its name."""
    found = {}
    for name, table in (read_toml(path, FORMAT) if (path := _path()).exists() else {}).items():
        with within(f"{path}, [{name}]"):
            found[name] = parse_limits(table)
    return found


def find_process(name: str) -> dict[str, float]:
    """Return the limits of the process of this name, in any letter case."""
    known = processes()
    for key, limits in known.items():
        if key.casefold() == name.strip().casefold():
            return limits
    raise UserError(f"{_path()} has no process “{name}”. It has {', '.join(f'“{key}”' for key in known) or 'none'}.")


def save_process(name: str, limits: Mapping[str, float] | None) -> None:
    """Keep these limits under a name, in place of any that it had. None removes the process."""
    if not (name := name.strip()) or name == "format":
        raise UserError(f"“{name}” cannot be the name of a process.")
    kept = {key: each for key, each in processes().items() if key.casefold() != name.casefold()}
    kept |= {} if limits is None else {name: parse_limits(limits)}
    write_whole(_path(), tomli_w.dumps({"format": FORMAT, **kept}))
