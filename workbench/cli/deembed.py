"""`workbench deembed`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from workbench import formats
from workbench.cli import console, corrected, files
from workbench.cli.convert import _choose
from workbench.cli.dummies import Dummies, dummy_options
from workbench.document.importing import file_batch
from workbench.formats.batch import Entry


@click.command()
@click.argument("file", type=files.FILE)
@dummy_options("--method")
@click.option("-o", "--out", metavar="OUT", required=True, type=files.FILE, help="Its extension picks the format.")
@click.option("--measurement", "number", metavar="N", type=int, help="Which of a project's measurements, from 1.")
def command(file: Path, out: Path, number: int | None, **options: Any) -> None:
    """Remove pads and leads from a two-port measurement.

    OUT holds the bare device's S-parameters at 50 Ω, with FILE's biases and currents. Dummies that look swapped,
    non-passive or badly contacted get a warning.
    """
    dummies = Dummies(**options)
    files.check_output(out, [file, *dummies.paths.values()])
    for _, message in dummies.warnings:
        console.warning(message)
    data = dummies.remove_from(_choose(corrected.read_all(file, embedded=True), number, file))
    written = [out]
    if files.is_project(out):
        with files.open_project(out) as project:
            file_batch(project, [Entry(file, data=data, device=f"{file.stem}, de-embedded")])
    else:
        written = formats.write(data, out)
    where = written[0] if len(written) == 1 else f"{len(written)} files, {written[0]} to {written[-1]}"
    console.note(f"Wrote {len(data)} points, de-embedded by {dummies.method}, to {where}.")
