"""The options that name de-embedding dummies, shared by `deembed` and `extract`."""

from __future__ import annotations

from pathlib import Path

import click

from workbench.cli.options import (
    FILE,
    Decorator,
    spelled,
    together,
)
from workbench.cli.reading import read_all
from workbench.data import Dataset, UserError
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
