"""Many files at once: finding them in folders, reading them, and laying the user's choices over all."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from workbench import formats
from workbench.data import Dataset, UserError
from workbench.data.columns import unit_of
from workbench.data.quantity import parse_quantity
from workbench.data.structure import infer_structure
from workbench.formats.file_names import Pattern, device_in_name, from_name, with_name_facts, without_name_facts
from workbench.formats.names import as_two_terminal, parse_heading, standard_name
from workbench.formats.text import HEAD

MAX_FILES = 20_000
_MAX_LOOKED_AT = 200_000
_NOTES = re.compile(r"(?:licen[cs]e|copying|notice|read_?me|changelog|authors|sources|notes?)(?:[-_ .].*)?", re.I)

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class ColumnMap:
    """The column `old`, as it was read, times `factor` becomes `new`. An empty `new` leaves it out."""

    old: str
    new: str
    factor: float = 1.0

    @classmethod
    def of(cls, old: str, new: str, factor: str = "") -> "ColumnMap":
        """Make a map from what a user typed into the import preview."""
        if new.strip() and not re.fullmatch(r"[^\W\d]\w*", standard_name(new)):
            raise UserError(f"“{new.strip()}” is no name for a column. Use one such as vg, id or c, with no unit.")
        scale = parse_quantity(factor) if factor.strip() else 1.0
        if not scale or not math.isfinite(scale):
            raise UserError(f"The factor for {old.strip()} must be a number other than 0.")
        return cls(old.strip(), standard_name(new), scale)

    @classmethod
    def parse(cls, text: str) -> "ColumnMap":
        """Make a map from the text OLD=NEW, OLD=-NEW or OLD=NEW*FACTOR.

        >>> ColumnMap.parse("I2=-Id*1m")
        ColumnMap(old='I2', new='id', factor=-0.001)
        """
        old, equals, right = (part.strip() for part in text.rpartition("="))
        if not old or not equals:
            raise UserError(f"“{text}” is not OLD=NEW. Write it like I2=id, I2=-id or I2=id*1m.")
        new, _, factor = right.removeprefix("-").partition("*")
        plain = cls.of(old, new, factor)
        return cls(plain.old, plain.new, -plain.factor) if right.startswith("-") else plain

    def column_in(self, data: Dataset) -> str | None:
        """The column that `old` means, whether it is spelled as in the file or as it was read."""
        if self.old in data:
            return self.old
        name, renamed = parse_heading(self.old).name, data.meta.get("COLUMNS")
        if name not in data and isinstance(renamed, dict):
            name = next((now for now, before in renamed.items() if before == name), name)
        return name if name in data else None


def _mapped(data: Dataset, maps: Sequence[ColumnMap]) -> Dataset:
    """The data after those maps whose column they have. All act at once, so two columns can change places."""
    found = [(name, each) for each in maps if (name := each.column_in(data))]
    if not (rules := dict(found)):
        return data
    if twice := [name for name, each in found if rules[name] != each]:
        raise UserError(f"the column {twice[0]} is mapped twice.")
    columns, units, names = {}, {}, {}
    for old, values in data.columns.items():
        rule = rules.get(old, ColumnMap(old, old))
        if not (new := rule.new):
            continue
        if new in columns:
            raise UserError(f"two columns would be named {new}. Rename one, or leave it out.")
        if new != old and data.units[old] and unit_of(new) and data.units[old] != unit_of(new):
            raise UserError(f"the column {old} is in {data.units[old]}, but {new} is in {unit_of(new)}.")
        columns[new] = values if rule.factor == 1 else values * rule.factor
        units[new], names[old] = data.units[old] or unit_of(new), new
    if not columns:
        raise UserError("no column is left.")
    record = [f"{old} = {rule.new} * {rule.factor:g}" if rule.new else f"{old} left out" for old, rule in rules.items()]
    result = data.replace(
        columns=columns,
        units=units,
        sweeps=[names[name] for name in data.sweeps if name in names],
        meta={**data.meta, "MAPPED": record},
    )
    # Columns of unknown kind gave a poor guess at what was swept.
    learnt = any(not data.units[old] and units[new] for old, new in names.items())
    if learnt or len(result.sweeps) < len(data.sweeps):
        result = as_two_terminal(infer_structure(result).flag_missing())
    return result


@dataclass(frozen=True)
class Entry:
    """One file: its `data`, or the `problem` that keeps it out. `given` names the facts that the user supplied."""

    path: Path
    format: str = ""
    data: Dataset | None = None
    problem: str = ""
    device: str = ""
    given: tuple[str, ...] = ()

    def origin(self, key: str) -> str:
        """Where a fact came from: "file", "name", "you", or "" if it is unknown."""
        if self.data is None or self.data.meta.get(key) is None:
            return ""
        return "you" if key in self.given else "name" if key in from_name(self.data) else "file"

    def missing(self) -> list[str]:
        """The facts that such a device usually needs, and that are unknown."""
        return [] if self.data is None else [key for key in usual_facts(self.data) if not self.origin(key)]


@dataclass(frozen=True)
class Batch:
    entries: list[Entry]
    passed_over: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Choices:
    """What the user has said about a batch of files.

    `facts` fill what a file usually needs and lacks. `corrections` hold for one file, whatever it states.
    """

    pattern: Pattern | None = None
    columns: Sequence[ColumnMap] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    corrections: Mapping[Path, Mapping[str, Any]] = field(default_factory=dict)


def terminals(data: Dataset) -> list[str]:
    """The terminals that have a voltage or current column, in words."""
    letters = {letter for name in data.columns if re.fullmatch("v[dgsbec]{1,2}|i[dgsbec]", name) for letter in name[1:]}
    if not letters:
        ports = [values.shape[1] for values in data.columns.values() if values.ndim == 3]
        return [f"{ports[0]}-port"] if ports else ["two terminals"] * ("v" in data or "i" in data)
    bipolar = "c" in letters or ("e" in letters and not letters & {"g", "d"})
    words = {"d": "drain", "g": "gate", "c": "collector", "s": "source", "b": "body", "e": "back gate"}
    if bipolar:
        words = {"d": "drain", "g": "gate", "c": "collector", "b": "base", "e": "emitter", "s": "substrate"}
    return [word for letter, word in words.items() if letter in letters]


def usual_facts(data: Dataset) -> tuple[str, ...]:
    """The facts that describe the kind of device that was measured."""
    found = set(terminals(data))
    if data.meta.get("AREA") is None and found & {"gate", "collector", "base"}:
        return ("TYPE", "W", "L", "TEMP")
    sized = data.meta.get("W") is not None and data.meta.get("L") is not None
    return ("TEMP",) if sized or not found or any(word.endswith("-port") for word in found) else ("AREA", "TEMP")


def strays(entries: Sequence[Entry], named: Sequence[Path]) -> list[Path]:
    """Find the tables that have no standard column, such as a summary, in a folder of measurements."""
    read = [(entry.path, entry.data) for entry in entries if entry.data is not None]
    found = [path for path, data in read if not terminals(data) and not any(map(unit_of, data.columns))]
    return [path for path in found if path not in named] if 2 * len(found) < len(read) else []


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part.lower() for part in re.split(r"(\d+)", name)]


def _may_hold_data(path: Path) -> bool:
    if path.name.startswith((".", "~$")) or not path.is_file():
        return False
    if _NOTES.fullmatch(path.stem) and path.suffix.lower() in ("", ".txt", ".md"):
        return False
    readable = [entry for entry in formats.FORMATS.values() if entry.can_read]
    if any(entry.has_extension(path.suffix) for entry in readable):
        return True
    if path.suffix.lower() in (".md", ".rst", ".json", ".py", ".html", ".pwb"):
        return False
    with path.open("rb") as file:
        head = file.read(HEAD)
    return any(entry.recognises and entry.recognises(head) for entry in readable)


def find_files(paths: Sequence[str | Path], progress: Progress = lambda done, text: None) -> Batch:
    """The files named, and the data files in the folders named and below them, each once. None is read yet."""
    entries: dict[str, Entry] = {}
    passed_over: list[Path] = []

    def refuse(error: OSError) -> None:
        name = str(error.filename)
        entries[name] = Entry(Path(name), problem=f"Cannot read {name}: {error.strerror}.")

    for path in map(Path, paths):
        if not path.is_dir():
            entries.setdefault(os.path.realpath(path), Entry(path))
            continue
        for folder, below, names in os.walk(path, onerror=refuse):
            below[:] = sorted((name for name in below if not name.startswith((".", "__MACOSX"))), key=_natural)
            for file in (Path(folder, name) for name in sorted(names, key=_natural)):
                progress(0, f"Looking in {folder}")
                try:
                    if _may_hold_data(file):
                        entries.setdefault(os.path.realpath(file), Entry(file))
                    else:
                        passed_over.append(file)
                except OSError as error:
                    refuse(error)
                if len(entries) > MAX_FILES or len(passed_over) > _MAX_LOOKED_AT:
                    raise UserError(f"{path} holds too many files; the limit is {MAX_FILES:,}. Choose a folder in it.")
    if not entries:
        raise UserError(f"There is no data file in {', '.join(map(str, paths))}.")
    return Batch(list(entries.values()), passed_over)


def read_entry(entry: Entry) -> Entry:
    """The entry with what its file holds, or with the reason why it cannot be read."""
    if entry.problem:
        return entry
    try:
        kind, data = formats.read_content(entry.path)
    except UserError as error:
        return replace(entry, problem=str(error))
    return replace(entry, format=kind.title, data=data)


def read_batch(paths: Sequence[str | Path], progress: Progress = lambda done, text: None) -> Batch:
    """Read files and folders as they are written. `understood` then adds what their names state."""
    found, entries = find_files(paths, progress), []
    for number, entry in enumerate(found.entries):
        progress(number / len(found.entries), f"Reading {entry.path.name}")
        entries.append(read_entry(entry))
    return Batch(entries, found.passed_over)


def understood(entry: Entry, choices: Choices) -> Entry:
    """An entry that was just read, with its columns mapped, its facts filled in and its device named."""
    if entry.data is None:
        return entry
    try:
        data = with_name_facts(_mapped(entry.data, choices.columns), entry.path, choices.pattern)
    except UserError as error:
        return replace(entry, data=None, problem=f"{entry.path}: {error}")
    gaps = [key for key in usual_facts(data) if data.meta.get(key) is None]
    given = {key: choices.facts[key] for key in gaps if key in choices.facts}
    given |= choices.corrections.get(entry.path, {})
    if given:
        data = without_name_facts(data, given).with_meta(given)
    return replace(entry, data=data, device=device_in_name(entry.path, choices.pattern), given=tuple(given))
