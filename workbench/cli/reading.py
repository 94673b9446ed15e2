"""How commands read data files: folders, `--pattern` and `--map`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import click

from workbench.cli import console, files
from workbench.data import Dataset, UserError
from workbench.formats.batch import Choices, Entry, find_files, read_entry, strays, understood
from workbench.formats.column_map import ColumnMap
from workbench.formats.file_names import Pattern

pattern_option = click.option(
    "--pattern", metavar="PATTERN", help="Where file names hold facts, such as 'w{W:um}_l{L:um}_{TEMP:K}'."
)
map_option = click.option(
    "--map",
    "maps",
    metavar="OLD=NEW",
    multiple=True,
    help="Rename a column: I2=id. I2=-id turns its sign, I2=id*1m scales it, I2= leaves it out. May be repeated.",
)


class Reader:
    """Reads each file once, with the user's pattern and column maps."""

    def __init__(self, pattern: str | None, maps: Sequence[str]) -> None:
        self.choices = Choices(Pattern(pattern) if pattern else None, [ColumnMap.parse(text) for text in maps])
        self._read: dict[Path, Entry] = {}

    def entries(self, paths: Sequence[Path]) -> list[Entry]:
        """The data files among these files and folders. A map that fits none of them is a mistake."""
        found = find_files(paths).entries
        try:
            for number, entry in enumerate(found, 1):
                console.progress(f"Reading {number} of {len(found)}")
                if entry.path not in self._read:
                    self._read[entry.path] = read_entry(entry)
        finally:
            console.progress("")
        as_read = [self._read[entry.path] for entry in found]
        self._check_choices()
        entries = [understood(entry, self.choices) for entry in as_read]
        for path in (others := strays(entries, paths)):
            console.note(f"Passed over {path.name}: no column is a voltage or current.")
        return [entry for entry in entries if entry.path not in others]

    def _check_choices(self) -> None:
        datasets = [entry.data for entry in self._read.values() if entry.data is not None]
        for each in self.choices.columns if datasets else ():
            if not any(each.column_in(data) for data in datasets):
                names = ", ".join(list(dict.fromkeys(name for data in datasets for name in data.columns))[:40])
                raise UserError(f"--map: no file has a column {each.old}. There are: {names}.")
        if datasets and (pattern := self.choices.pattern) and not any(map(pattern.matches, self._read)):
            raise UserError(f"--pattern: {pattern.text} fits no file's name.")

    def read(self, path: Path) -> Dataset:
        """The measurement in one data file."""
        entry = understood(self._read.get(path) or read_entry(Entry(path)), self.choices)
        if entry.data is None:
            raise UserError(entry.problem)
        return entry.data

    def read_all(self, path: Path) -> list[Dataset]:
        """A file's measurement, or those of a project."""
        if not files.is_project(path):
            return [self.read(path)]
        self._refuse_choices(path)
        return files.read_all(path)

    def _refuse_choices(self, project: Path) -> None:
        if not self._read and (self.choices.pattern or self.choices.columns):
            raise UserError(f"--pattern and --map apply to data files, and {project} is a project.")

    def expand(self, paths: Sequence[Path], method: str, suits: Callable[[Dataset], bool]) -> list[Path]:
        """The paths, with each folder replaced by the files in it that suit the method."""
        if not (sources := [path for path in paths if not files.is_project(path)]):
            self._refuse_choices(paths[0])
            return list(paths)
        expanded = [path for path in paths if not path.is_dir()]
        inside = [entry for entry in self.entries(sources) if entry.path not in expanded]
        for entry in inside:
            if entry.problem:
                console.warning(f"Left out: {entry.problem}")
        readable = [entry.data for entry in inside if entry.data is not None]
        suitable = [entry.path for entry in inside if entry.data is not None and suits(entry.data)]
        if (folders := [str(path) for path in paths if path.is_dir()]) and not suitable and not expanded:
            raise UserError(f"No file in {', '.join(folders)} suits {method}.")
        if len(suitable) < len(readable):
            console.note(f"Passed over {len(readable) - len(suitable)} file(s) that do not suit {method}.")
        return expanded + suitable
