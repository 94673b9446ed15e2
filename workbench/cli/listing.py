"""`workbench list`."""

from __future__ import annotations

import json
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import click

from instruments.catalog import MODELS
from workbench.cli import console
from workbench.cli.options import (
    json_option,
    spelled,
)
from workbench.data import UserError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, SettingSpec
from workbench.extraction import METHODS
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import own_strategies
from workbench.formats import FORMATS
from workbench.measurement.device import Device
from workbench.measurement.presets import presets
from workbench.measurement.routines import ROUTINES


@click.command()
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List routines, methods and formats, with their settings.

    With NAME, only the routine and the method of that name.
    """
    found = _catalogue()
    if name:
        key = spelled(name)
        found = {part: {key: found[part][key]} for part in ("routines", "methods") if key in found[part]}
        if not found:
            raise UserError(f"There is no routine or method “{name}”. Known: {', '.join({**ROUTINES, **METHODS})}.")
    print(json.dumps(found, indent=2, allow_nan=False) if as_json else "\n".join(_text(found)).strip())


def _settings(owner: type[Settings]) -> dict[str, Any]:
    hidden = ("key", "largest", "usual")  # `largest` can be infinite, which JSON cannot say
    return {key: {k: v for k, v in asdict(spec).items() if k not in hidden} for key, spec in owner.specs().items()}


def _strategies(method: str) -> dict[str, Any]:
    """Return the titles of the user's own strategies for a card's method, and the faults of the broken ones."""
    if method not in CARD_MODELS:
        return {}
    usable, broken = own_strategies(CARD_MODELS[method])
    return {"strategies": {name: each.title for name, each in usable.items()}, "broken_strategies": broken}


def _catalogue() -> dict[str, Any]:
    routines = {
        name: {"title": r.title, "summary": r.summary, "role": r.role, "device": r.device_kind, "method": r.method}
        | {"presets": list(presets(name)), "settings": _settings(r.settings)}
        for name, r in ROUTINES.items()
    }
    methods = {
        name: {"title": m.title, "summary": m.summary, "expects": m.expects, "needs": m.needs}
        | {"settings": _settings(m.settings)}
        | {"parameters": {p.name: {"unit": p.unit, "help": p.help} for p in m.parameters}}
        | _strategies(name)
        for name, m in METHODS.items()
    }
    return {
        "routines": routines,
        "device": {key: spec for key, spec in _settings(Device).items() if key != "kind"},
        "methods": methods,
        "formats": {
            name: {"title": f.title, "extensions": f.extensions, "read": f.can_read, "write": f.can_write}
            for name, f in FORMATS.items()
        },
        "instruments": {key: {"title": m.title, "role": m.role, "units": m.units} for key, m in MODELS.items()},
    }


def _text(found: dict[str, Any]) -> Iterator[str]:
    if "routines" in found:
        yield "ROUTINES, for `workbench measure`"
        for name, routine in found["routines"].items():
            yield f"\n{name}: {routine['summary']}\n  Presets: {', '.join(routine['presets'])}"
            yield from _wrapped(_rows(routine["settings"]))
    if "device" in found:
        yield "\nDEVICE facts and limits, for --set\n"
        yield from _wrapped(_rows(found["device"]))
    if "methods" in found:
        yield "\nMETHODS, for `workbench extract`"
        for name, method in found["methods"].items():
            facts = f"; the facts {', '.join(method['needs'])}" if method["needs"] else ""
            yield f"\n{name}: {method['title']}. {method['summary']}\n  Needs: {method['expects']}{facts}"
            yield from _wrapped(_rows(method["settings"]))
            if method.get("strategies") or method.get("broken_strategies"):
                yield "  Your strategies, for --set strategy=NAME:"
                yield from _wrapped((key, "", title or "No title.") for key, title in method["strategies"].items())
                yield from _wrapped((key, "broken", why) for key, why in method["broken_strategies"].items())
            yield "  Parameters, which --set holds at a value:"
            yield from _wrapped((key, p["unit"], p["help"]) for key, p in method["parameters"].items())
    if "formats" in found:
        yield "\nFORMATS\n"
        rows = [
            (name, f["title"], " ".join(f["extensions"]), ", ".join(verb for verb in ("read", "write") if f[verb]))
            for name, f in found["formats"].items()
        ]
        yield console.table([*rows, ("pwb", "Project", ".pwb", "read, write")], "  ")
        yield "\nINSTRUMENTS\n"
        yield console.table(((k, m["title"], " ".join(m["units"])) for k, m in found["instruments"].items()), "  ")


def _rows(settings: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    for key, fields in settings.items():
        spec = SettingSpec(key, **fields)
        default = spec.format(spec.default) or (f"({spec.unit})" if spec.unit else "")
        if spec.kind == "numbers" and spec.default:
            default = ",".join(f"{value:g}" for value in spec.default) + f" {spec.unit}"
        elif spec.kind == "number" and spec.default is not None:
            default = format_quantity(spec.default, spec.unit)
        choices = f" One of {', '.join(spec.choices)}." if spec.choices else ""
        yield key, default, f"{spec.label}. {spec.help}{choices}"


def _wrapped(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    width = min(max(shutil.get_terminal_size((120, 24)).columns, 80), 140)
    for key, default, words in rows:
        yield textwrap.fill(words, width, initial_indent=f"  {key:<16} {default:<14} ", subsequent_indent=" " * 34)
