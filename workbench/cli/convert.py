"""`workbench convert`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from workbench import formats
from workbench.cli import console, files
from workbench.cli.assignments import override_option, set_option, sort_keys, wanted, with_facts_or_warning
from workbench.cli.corrected import choose
from workbench.cli.reading import Reader, map_option, pattern_option
from workbench.data import Dataset, UserError
from workbench.data.facts import Facts
from workbench.document.importing import device_names, file_batch
from workbench.formats.batch import Entry
from workbench.formats.file_names import without_name_facts


@click.command()
@click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=files.FILE)
@click.option("-o", "--out", metavar="OUT", required=True, type=files.FILE, help="Its extension picks the format.")
@set_option("A fact that the files lack, such as TEMP=27. May be repeated.")
@override_option
@pattern_option
@map_option
@click.option("--measurement", "number", metavar="N", type=int, help="Which of a project's measurements, from 1.")
def command(
    paths: Sequence[Path],
    out: Path,
    assignments: dict[str, str],
    override: bool,
    pattern: str | None,
    maps: Sequence[str],
    number: int | None,
) -> None:
    """Write a measurement in another format, or import many into a project.

    FILE may be a project (.pwb). So may OUT: any number of files and folders are then added to it, sorted into devices.
    A file that cannot be read is listed, the others are imported, and the exit status is 1.
    """
    facts = Facts.parse(sort_keys(assignments, Facts)[0]).known()
    reader = Reader(pattern, maps)
    files.check_output(out, paths)
    if len(paths) > 1 or paths[0].is_dir():
        if not files.is_project(out):
            raise UserError(f"Cannot read a folder or several files into {out}. Name a project, such as -o lot.pwb.")
        if number is not None or any(map(files.is_project, paths)):
            raise UserError("A project is converted by itself, and --measurement goes only with that.")
        _import(reader.entries(paths), out, facts, override)
        return
    (file,) = paths
    entry = Entry(file) if files.is_project(file) else reader.entries(paths)[0]
    data = _completed(choose(reader.read_all(file), number, file), facts, override)
    written = [out]
    if files.is_project(out):
        with files.open_project(out) as project:
            file_batch(project, [replace(entry, data=data)])
    else:
        written = formats.write(data, out)
    where = written[0] if len(written) == 1 else f"{len(written)} files, {written[0]} to {written[-1]}"
    console.note(f"Wrote {len(data)} points to {where}.")


def _completed(data: Dataset, facts: Mapping[str, Any], override: bool) -> Dataset:
    data = with_facts_or_warning(data, facts, override)
    return without_name_facts(data, facts).with_meta(facts) if override else data


def _import(entries: list[Entry], out: Path, facts: Mapping[str, Any], override: bool) -> None:
    good = [replace(e, data=_completed(e.data, facts, override)) for e in entries if e.data is not None]
    for entry in entries:
        if entry.problem:
            console.warning(entry.problem)
    if good:
        with files.open_project(out) as project:
            file_batch(project, good)
        console.note(f"Imported {len(good)} file(s) of {len(set(device_names(good)))} device(s) into {out}.")
        for key in Facts.specs():
            if count := sum(key in entry.missing() for entry in good):
                console.note(f"{key} is unknown in {count} file(s); {wanted([key])} gives it.")
    if len(good) < len(entries):
        raise UserError(f"{len(entries) - len(good)} of {len(entries)} files could not be imported.")
