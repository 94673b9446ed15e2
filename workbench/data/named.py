"""Tables of settings that the user keeps under names, all in one TOML file in the user's own folder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from workbench.data.errors import UserError, within
from workbench.data.folders import user_folder, write_whole
from workbench.data.toml_file import read_toml

FORMAT = 1


@dataclass(frozen=True)
class NamedTables:
    """`noun` says what one table is, such as "process". `check` returns a table in good order, or raises UserError."""

    file_name: str
    noun: str
    check: Callable[[Any], dict[str, Any]]

    @property
    def path(self) -> Path:
        return user_folder() / self.file_name

    def all(self) -> dict[str, dict[str, Any]]:
        found = {}
        for name, table in (read_toml(self.path, FORMAT) if self.path.exists() else {}).items():
            with within(f"{self.path}, [{name}]"):
                found[name] = self.check(table)
        return found

    def find(self, name: str) -> dict[str, Any]:
        """Return the table of this name, in any letter case."""
        known = self.all()
        for key, table in known.items():
            if key.casefold() == name.strip().casefold():
                return table
        names = ", ".join(f"“{key}”" for key in known) or "none"
        raise UserError(f"{self.path} has no {self.noun} “{name}”. It has {names}.")

    def save(self, name: str, table: Mapping[str, Any] | None) -> None:
        """Keep a table under a name, in place of any that it had. None removes the name."""
        if not (name := name.strip()) or name == "format":
            raise UserError(f"“{name}” cannot be the name of a {self.noun}.")
        kept = {key: each for key, each in self.all().items() if key.casefold() != name.casefold()}
        kept |= {} if table is None else {name: self.check(table)}
        write_whole(self.path, tomli_w.dumps({"format": FORMAT, **kept}))
