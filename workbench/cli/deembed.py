"""`workbench deembed`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from workbench import formats
from workbench.cli import console, corrected, files
from workbench.cli.assignments import set_option
from workbench.cli.dummies import Dummies, dummy_options
from workbench.data import UserError
from workbench.document.importing import file_batch
from workbench.document.series import removable
from workbench.document.stages import SERIES
from workbench.extraction.core.result import Result
from workbench.formats.batch import Entry
from workbench.rf.series import MARK, UNITS, Elements, remove_series


@click.command()
@click.argument("file", type=files.FILE)
@dummy_options("--method")
@click.option(
    "--series", metavar="RESULT.json", type=files.FILE, help="What `extract series-parasitics --json` printed."
)
@set_option("A series parasitic to remove: RG, RS, RD, LG, LS or LD, such as LG=30p. May be repeated.")
@click.option("-o", "--out", metavar="OUT", required=True, type=files.FILE, help="Its extension picks the format.")
@click.option("--measurement", "number", metavar="N", type=int, help="Which of a project's measurements, from 1.")
def command(
    file: Path, out: Path, number: int | None, series: Path | None, assignments: dict[str, str], **options: Any
) -> None:
    """Remove pads and leads from a two-port measurement.

    OUT holds the bare device's S-parameters at 50 Ω, with FILE's biases and currents. Dummies that look swapped,
    non-passive or badly contacted get a warning. Series parasitics are removed after the dummies, or alone.
    """
    inner = bool(series or assignments)
    dummies = Dummies(**options) if any(options.values()) or not inner else None
    files.check_output(out, [file, series, *(dummies.paths.values() if dummies else ())])
    data = corrected.choose(corrected.read_all(file, embedded=bool(dummies), before=SERIES), number, file)
    steps = []
    if dummies:
        for _, message in dummies.warnings:
            console.warning(message)
        data = dummies.remove_from(data)
        steps.append(f"de-embedded by {dummies.method}")
    if inner:
        data = remove_series(data, _series_values(series, assignments))
        steps.append(f"without {data.meta[MARK]}")
    written = [out]
    if files.is_project(out):
        with files.open_project(out) as project:
            file_batch(project, [Entry(file, data=data, device=f"{file.stem}, de-embedded")])
    else:
        written = formats.write(data, out)
    where = written[0] if len(written) == 1 else f"{len(written)} files, {written[0]} to {written[-1]}"
    console.note(f"Wrote {len(data)} points, {', '.join(steps)}, to {where}.")


def _series_values(path: Path | None, assignments: dict[str, str]) -> dict[str, float]:
    """Return the series elements to remove. A typed value overrules that of the result."""
    parsed = Elements.parse(assignments).dump()
    typed = {key: parsed[key] for name in assignments if (key := Elements.key(name))}
    if path is None:
        return typed
    try:
        result = Result.from_json(json.loads(path.read_bytes()))
        values = removable(result) | typed
    except UserError:
        raise
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UserError(f"{path} is not a result as `workbench extract --json` prints it.") from None
    for name in UNITS:
        if name not in values and (p := result.parameters.get(name)) and p.value != 0:
            console.warning(f"{name} is {p.status} in {path.name}, and stays in the data. --set gives it a value.")
    return values
