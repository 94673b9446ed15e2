"""The files that commands read and write: data files, folders of them, and projects."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from workbench import formats
from workbench.cli import console
from workbench.data import Dataset, UserError
from workbench.data.facts import Facts
from workbench.data.folders import why_not_written
from workbench.document.corrections import most_corrected, raw_of, structure_kind
from workbench.document.importing import file_batch
from workbench.document.project import SUFFIX, Project
from workbench.extraction import METHODS
from workbench.formats.batch import Choices, ColumnMap, Entry, find_files, read_entry, strays, understood
from workbench.formats.file_names import Pattern


def is_project(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


# Reading


class Reader:
    """Reads each file once, with the user's pattern and column maps."""

    def __init__(self, pattern: str | None, maps: Sequence[str], override: bool) -> None:
        self.choices = Choices(Pattern(pattern) if pattern else None, [ColumnMap.parse(text) for text in maps])
        self.customised, self.override = bool(pattern or maps), override
        self._read: dict[Path, Entry] = {}

    def entries(self, paths: Sequence[Path]) -> list[Entry]:
        """The data files among these files and folders. A map that fits none of them is a mistake."""
        found = find_files(paths).entries
        with console.working() as progress:
            for number, entry in enumerate(found):
                progress(number / len(found), f"Reading {entry.path.name}")
                if entry.path not in self._read:
                    self._read[entry.path] = read_entry(entry)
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

    def refuse_choices(self, project: Path) -> None:
        if self.customised:
            raise UserError(f"--pattern and --map apply to data files, and {project} is a project.")

    def expand(self, paths: Sequence[Path], method: str) -> list[Path]:
        """The paths, with each folder replaced by the files in it that suit the method."""
        if not (sources := [path for path in paths if not is_project(path)]):
            self.refuse_choices(paths[0])
            return _once(paths)
        expanded = [path for path in paths if not path.is_dir()]
        inside = [entry for entry in self.entries(sources) if entry.path not in expanded]
        for entry in inside:
            if entry.problem:
                console.warning(f"Left out: {entry.problem}")
        readable = [entry.data for entry in inside if entry.data is not None]
        suitable = [entry.path for entry in inside if entry.data is not None and METHODS[method].accepts(entry.data)]
        if (folders := [str(path) for path in paths if path.is_dir()]) and not suitable and not expanded:
            raise UserError(f"No file in {', '.join(folders)} suits {method}.")
        if len(suitable) < len(readable):
            console.note(f"Passed over {len(readable) - len(suitable)} file(s) that do not suit {method}.")
        return _once(expanded + suitable)

    def datasets(self, paths: Sequence[Path], method: str, *, embedded: bool = False) -> Iterator[Dataset]:
        """Yield the measurement of each file, and those of each project that suit the method."""
        for path in paths:
            if not is_project(path):
                yield self.read(path)
            elif found := [*filter(METHODS[method].accepts, read_all(path, embedded=embedded, structures=False))]:
                yield from found
            else:
                raise UserError(f"No measurement in {path} suits {method}.")

    def with_facts(
        self, data: Dataset, facts: Mapping[str, Any], warn: Callable[[str], None] = console.warning
    ) -> Dataset:
        """Add the user's facts. One that contradicts the data is reported, and is used only with --override."""
        applied = dict(facts)
        for key, value in facts.items():
            own = data.meta.get(key)
            if own is None or own == value or (_is_number(own) and _is_number(value) and math.isclose(own, value)):
                continue
            stated, given = (Facts.specs()[key].format(v) if _is_number(v) else v for v in (own, value))
            if self.override:
                warn(f"{data.name} states {key} = {stated}; {given} is used instead.")
            else:
                del applied[key]
                warn(f"{data.name} states {key} = {stated}, which is kept. Add --override to use {given}.")
        return data.with_meta(applied)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)


def _once(paths: Sequence[Path]) -> list[Path]:
    """Leave out repeats. A file that is named twice would count twice, and shrink the standard errors."""
    return list({path.resolve(): path for path in paths}.values())


def reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for reading data files. They reach the command as its argument `reader`."""

    @click.option(
        "--override",
        is_flag=True,
        help="Let a fact given by --set replace the file's own, instead of only filling gaps.",
    )
    @click.option(
        "--pattern", metavar="PATTERN", help="Where file names hold facts, such as 'w{W:um}_l{L:um}_{TEMP:K}'."
    )
    @click.option(
        "--map",
        "maps",
        metavar="OLD=NEW",
        multiple=True,
        help="Rename a column: I2=id. I2=-id turns its sign, I2=id*1m scales it, I2= leaves it out. May be repeated.",
    )
    @wraps(command)
    def with_reader(pattern: str | None, maps: Sequence[str], override: bool, **others: Any) -> None:
        command(reader=Reader(pattern, maps, override), **others)

    return with_reader


def corrected(project: Project, item: int, *, embedded: bool, before: str | None = None) -> Dataset:
    """A measurement with its corrections up to the stage `before`; if `embedded`, up to de-embedding."""
    return project.dataset(most_corrected(project, raw_of(project, item), "deembedding" if embedded else before))


def read_all(
    path: Path, *, embedded: bool = False, structures: bool = True, before: str | None = None
) -> list[Dataset]:
    """A file's measurement, or a project's that have points. `structures` are its dummies and standards."""
    if not is_project(path):
        return [formats.read(path)]
    with Project.open(path, read_only=True) as project:
        filled = [node.id for node in project.find("measurement") if len(project.dataset(node.id))]
        if not filled:
            raise UserError(f"{path} holds no measured points.")
        kept = [each for each in filled if structures or not structure_kind(project, each)]
        return [corrected(project, each, embedded=embedded, before=before) for each in kept]


def choose(found: list[Dataset], number: int | None, file: Path) -> Dataset:
    """The measurement that --measurement names, or the only one."""
    if number is None and len(found) == 1:
        return found[0]
    if number is None or not 1 <= number <= len(found):
        listed = "; ".join(f"{n} = {data.name}" for n, data in enumerate(found, 1))
        raise UserError(f"Choose one of the measurements in {file} with --measurement N: {listed}.")
    return found[number - 1]


# Writing


def check_writable(path: Path | None, others: Iterable[Path | None] = ()) -> None:
    """Refuse now what could not be written later, or would overwrite another of the command's files."""
    if path is None:
        return
    if any(other and other.resolve() == path.resolve() for other in others):
        raise UserError(f"Cannot write {path}: the command already uses that file. Choose another name.")
    if path.is_dir():
        raise UserError(f"Cannot write {path}: it is a folder.")
    if not path.parent.is_dir():
        raise UserError(f"Cannot write {path}: there is no folder {path.parent}.")
    try:
        if path.exists():
            # On Windows this also finds a file that a spreadsheet holds open.
            os.close(os.open(path, os.O_WRONLY))
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UserError(f"Cannot write {path}: {why_not_written(error)}") from None


def check_output(path: Path | None, others: Iterable[Path | None] = ()) -> None:
    """Do what `check_writable` does, and also refuse an extension that names no format."""
    writable = [entry for entry in formats.FORMATS.values() if entry.can_write]
    extensions = [e for entry in writable for e in entry.extensions] + [SUFFIX]
    if path and not is_project(path) and not any(entry.has_extension(path.suffix) for entry in writable):
        raise UserError(f"Cannot write {path}: the extension picks the format. Writable: {', '.join(extensions)}.")
    check_writable(path, others)


def check_table(path: Path | None, others: Iterable[Path]) -> None:
    if path and path.suffix.lower() != ".csv":
        raise UserError(f"Cannot write {path}: the table is CSV, so its name must end in .csv.")
    check_writable(path, others)


def open_project(path: Path) -> Project:
    """The project to add to, made if there is none."""
    return Project.open(path) if path.exists() else Project.create(path)


def deliver(data: Dataset, entry: Entry, out: Path, done: str = "") -> None:
    """Write the data to a file, or add them to a project in the place of `entry`, and say so."""
    written = [out]
    if is_project(out):
        with open_project(out) as project:
            file_batch(project, [replace(entry, data=data)])
    else:
        written = formats.write(data, out)
    where = written[0] if len(written) == 1 else f"{len(written)} files, {written[0]} to {written[-1]}"
    console.note(f"Wrote {len(data)} points{done and f', {done},'} to {where}.")
