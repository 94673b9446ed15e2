"""`workbench deembed`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from workbench.cli import console, files
from workbench.cli.dummies import Dummies, dummy_options
from workbench.cli.options import (
    FILE,
    measurement_option,
    out_option,
    set_option,
)
from workbench.cli.reading import choose, read_all
from workbench.data import UserError
from workbench.data.text import read_bytes
from workbench.document.series import removable
from workbench.document.stages import SERIES
from workbench.extraction.core.result import Result
from workbench.formats.batch import Entry
from workbench.rf.series import MARK, UNITS, Elements, remove_series


@click.command()
@click.argument("file", type=FILE)
@dummy_options("--method")
@click.option("--series", metavar="RESULT.json", type=FILE, help="What `extract series-parasitics --json` printed.")
@set_option("A series parasitic to remove: RG, RS, RD, LG, LS or LD, such as LG=30p. May be repeated.")
@out_option(required=True)
@measurement_option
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
    data = choose(read_all(file, embedded=bool(dummies), before=SERIES), number, file)
    steps = []
    if dummies:
        for _, message in dummies.warnings:
            console.warning(message)
        data = dummies.remove_from(data)
        steps.append(f"de-embedded by {dummies.method}")
    if inner:
        data = remove_series(data, _series_values(series, assignments))
        steps.append(f"without {data.meta[MARK]}")
    files.deliver(data, Entry(file, device=f"{file.stem}, de-embedded"), out, ", ".join(steps))


def _series_values(path: Path | None, assignments: dict[str, str]) -> dict[str, float]:
    """Return the series elements to remove. A typed value overrules that of the result."""
    parsed = Elements.parse(assignments).dump()
    typed = {key: parsed[key] for name in assignments if (key := Elements.key(name))}
    if path is None:
        return typed
    try:
        result = Result.from_json(json.loads(read_bytes(path)))
        values = removable(result) | typed
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UserError(f"{path} is not a result as `workbench extract --json` prints it.") from None
    for name in UNITS:
        if name not in values and (p := result.parameters.get(name)) and p.value != 0:
            console.warning(f"{name} is {p.status} in {path.name}, and stays in the data. --set gives it a value.")
    return values
