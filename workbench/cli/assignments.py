"""`--set KEY=VALUE`: reading the pairs, and laying facts about the device over what a file states."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import click

from workbench.cli import console
from workbench.data import Dataset
from workbench.data.errors import SettingError
from workbench.data.facts import Facts
from workbench.data.settings import Settings, unknown_key

_Command = TypeVar("_Command", bound=Callable[..., Any])

override_option = click.option(
    "--override", is_flag=True, help="Let a fact given by --set replace the file's own, instead of only filling gaps."
)


def set_option(help: str) -> Callable[[_Command], _Command]:
    """The option, which reaches the command as the mapping `assignments`."""
    return click.option("--set", "assignments", metavar="KEY=VALUE", multiple=True, callback=_pairs, help=help)


def _pairs(ctx: click.Context, option: click.Parameter, items: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, tuple[str, str]] = {}
    for item in items:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise click.BadParameter(f"“{item}” is not KEY=VALUE.")
        earlier = pairs.setdefault(key.lower().replace("-", "_"), (key, value))[1]
        if earlier != value:
            raise click.BadParameter(f"{key} is given twice, as {earlier} and as {value}.")
    return dict(pairs.values())


def sort_keys(assignments: Mapping[str, str], *owners: type[Settings]) -> list[dict[str, str]]:
    """The assignments of each owner, under its own spelling of their keys."""
    shares: list[dict[str, str]] = [{} for _ in owners]
    for name, value in assignments.items():
        for owner, share in zip(owners, shares, strict=True):
            if key := owner.key(name):
                share[key] = value
                break
        else:
            raise SettingError(name, unknown_key(name, [key for owner in owners for key in owner.model_fields]))
    return shares


def wanted(keys: Iterable[str]) -> str:
    """The options that would give these facts."""
    specs = Facts.specs()
    units = {key: "|".join(specs[key].choices) or f"<{specs[key].unit}>" if key in specs else "..." for key in keys}
    return " ".join(f"--set {key}={unit}" for key, unit in units.items())


def with_options(message: str, settings: type[Settings]) -> str:
    """The message, followed by the option for each setting that it names by its label."""
    named = [(key, spec) for key, spec in settings.specs().items() if f"“{spec.label}”" in message]
    options = [f"“{spec.label}” is --set {key}={'|'.join(spec.choices) or '...'}" for key, spec in named]
    return f"{message} ({'; '.join(options)})" if options else message


def with_facts(data: Dataset, facts: Mapping[str, Any], override: bool) -> tuple[Dataset, list[str]]:
    """The data with these facts, and a sentence on each that contradicts their own, which stands unless `override`."""
    applied, conflicts = dict(facts), []
    for key, value in facts.items():
        own = data.meta.get(key)
        if own is None or own == value or (_is_number(own) and _is_number(value) and math.isclose(own, value)):
            continue
        stated, given = (Facts.specs()[key].format(v) if _is_number(v) else v for v in (own, value))
        if override:
            conflicts.append(f"{data.name} states {key} = {stated}; {given} is used instead.")
        else:
            del applied[key]
            conflicts.append(f"{data.name} states {key} = {stated}, which is kept. Add --override to use {given}.")
    return data.with_meta(applied), conflicts


def with_facts_or_warning(data: Dataset, facts: Mapping[str, Any], override: bool) -> Dataset:
    """`with_facts`, with each contradiction printed as a warning."""
    data, conflicts = with_facts(data, facts, override)
    for conflict in conflicts:
        console.warning(conflict)
    return data


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)
