"""`workbench convert`."""

from __future__ import annotations

from pathlib import Path

import click

from workbench import formats
from workbench.cli import console, files
from workbench.cli.assignments import override_option, set_option, sort_keys, with_facts
from workbench.data import Dataset, UserError
from workbench.data.facts import Facts
from workbench.document.filing import file_import


@click.command()
@click.argument("file", type=files.FILE)
@click.option("-o", "--out", metavar="OUT", required=True, type=files.FILE, help="Its extension picks the format.")
@set_option("A fact that the file lacks, such as TEMP=27. May be repeated.")
@override_option
@click.option("--measurement", "number", metavar="N", type=int, help="Which of a project's measurements, from 1.")
def command(file: Path, out: Path, assignments: dict[str, str], override: bool, number: int | None) -> None:
    """Write a measurement in another format.

    FILE may be a project (.pwb). So may OUT: the measurement is then added to it, under a new device.
    """
    facts = Facts.parse(sort_keys(assignments, Facts)[0]).known()
    files.check_output(out, [file])
    data, conflicts = with_facts(_choose(files.read_all(file), number, file), facts, override)
    for conflict in conflicts:
        console.warning(conflict)
    if files.is_project(out):
        with files.open_project(out) as project:
            file_import(project, data, file.resolve())
    else:
        formats.write(data, out)
    console.note(f"Wrote {len(data)} points to {out}.")


def _choose(found: list[Dataset], number: int | None, file: Path) -> Dataset:
    if number is None and len(found) == 1:
        return found[0]
    if number is None or not 1 <= number <= len(found):
        listed = "; ".join(f"{n} = {data.name}" for n, data in enumerate(found, 1))
        raise UserError(f"Choose one of the measurements in {file} with --measurement N: {listed}.")
    return found[number - 1]
