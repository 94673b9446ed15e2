"""`workbench deembed`, and the options that name dummies, which `extract` has too."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from workbench.cli import console, files
from workbench.cli.files import choose, read_all
from workbench.cli.options import (
    FILE,
    Decorator,
    measurement_option,
    out_option,
    set_option,
    spelled,
    together,
)
from workbench.data import Dataset, UserError
from workbench.data.text import read_bytes
from workbench.document.series import removable
from workbench.document.stages import SERIES
from workbench.extraction.core.result import Result
from workbench.formats.batch import Entry
from workbench.rf.deembedding import (
    METHODS,
    ROLES,
    AlreadyDeembedded,
    Finding,
    GridMismatch,
    check_dummies,
    deembed,
    method_named,
)
from workbench.rf.series import MARK, UNITS, Elements, remove_series

_HELP = {
    "open": "The open dummy: pads and leads, with no device.",
    "short": "The short dummy: the leads joined to ground where the device would be.",
    "thru": "The thru dummy: port 1 joined to port 2.",
    "pad": "The pad dummy: the pads alone.",
}


def dummy_options(method_option: str) -> Decorator:
    """Add the options that name dummies. They reach the command as the keyword arguments of `Dummies`."""
    choice = f"One of {', '.join(METHODS)}. By default the first of these that takes the dummies given."
    return together(
        click.option(method_option, "deembedding", metavar="NAME", help=choice),
        *(click.option(f"--{role}", metavar="FILE", type=FILE, help=_HELP[role]) for role in ROLES),
        click.option("--resample", is_flag=True, help="Interpolate dummies that were measured at other frequencies."),
        click.option("--again", is_flag=True, help="De-embed even data that say they are de-embedded."),
    )


class Dummies:
    """A de-embedding method and its dummies, read from their files and checked."""

    def __init__(self, deembedding: str | None, resample: bool, again: bool, **paths: Path | None) -> None:
        self.paths = {role: path for role in ROLES if (path := paths[role])}
        self.method = _method(deembedding, set(self.paths))
        self._resample, self._again = resample, again
        self._data = {role: _read(role, path) for role, path in self.paths.items()}
        self.warnings: list[Finding] = check_dummies(self.method, self._data)

    def include(self, path: Path) -> bool:
        return any(path.resolve() == own.resolve() for own in self.paths.values())

    def remove_from(self, data: Dataset) -> Dataset:
        try:
            return deembed(data, self.method, self._data, resample=self._resample, again=self._again, warn=False)
        except GridMismatch as error:
            raise UserError(f"{error} Add --resample to interpolate it.") from None
        except AlreadyDeembedded as error:
            raise UserError(f"{error} Leave out the dummies, or add --again to de-embed it once more.") from None


def _method(name: str | None, roles: set[str]) -> str:
    if name is None:
        if fitting := [method.name for method in METHODS.values() if set(method.dummies) == roles]:
            return fitting[0]
        forms = "; ".join(f"{m.name} takes {_listed(m.dummies)}" for m in METHODS.values())
        raise UserError(f"Give the dummies of one de-embedding method: {forms}.")
    method = method_named(spelled(name))
    if missing := tuple(role for role in method.dummies if role not in roles):
        raise UserError(f"{method.name} needs {_listed(missing)}.")
    if spare := tuple(sorted(roles - set(method.dummies))):
        raise UserError(f"{method.name} does not use {_listed(spare)}. It takes {_listed(method.dummies)}.")
    return method.name


def _listed(roles: tuple[str, ...]) -> str:
    return " ".join(f"--{role} FILE" for role in roles)


def _read(role: str, path: Path) -> Dataset:
    found = read_all(path, embedded=True)
    if len(found) > 1:
        found = [data for data in found if data.meta.get("STRUCTURE") == role]
    if len(found) != 1:
        raise UserError(f"--{role}: {path} holds {len(found)} {role} dummies. Export one with `workbench convert`.")
    return found[0]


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
