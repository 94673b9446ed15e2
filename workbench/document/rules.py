"""Which edits a project accepts. Each is checked before anything is written."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from workbench.data.errors import UserError
from workbench.data.facts import Facts
from workbench.document.database import to_json
from workbench.document.kinds import KINDS
from workbench.document.tree import Row, Tree
from workbench.extraction.cards.card_method import with_strategy_text

_RECORDED = ("state", "message", "setup", "source", "time", "virtual")


def checked_name(name: str) -> str:
    if not name.strip():
        raise UserError("A name cannot be empty.")
    # A file name that the system could not decode holds lone surrogates, which SQLite refuses.
    return name.strip().encode(errors="replace").decode()


def check_place(tree: Tree, kind: str, parent: int | None, moving: int | None = None) -> None:
    if kind not in KINDS:
        raise UserError(f"A project holds no “{kind}”. It holds: {', '.join(KINDS)}.")
    above = None if parent is None else tree[parent]
    if (above and above.kind) not in KINDS[kind].parents:
        place = f"under the {above.kind} “{above.name}”" if above else "at the top of the project"
        raise UserError(f"This {kind} cannot go {place}.")
    if parent is not None and moving in (parent, *(row.id for row in tree.ancestors(parent))):
        raise UserError(f"This {kind} cannot go under itself.")


def checked_attrs(kind: str, attrs: Mapping[str, Any], method: str = "") -> dict[str, Any]:
    """Return a copy of the attributes as they will read back from the file, with facts such as "10u" as numbers.

    An extraction keeps the text of the strategy that it names. `method` is its method, if `attrs` leave that out.
    """
    copy: dict[str, Any] = json.loads(to_json(attrs))
    if kind == "device":
        copy = _with_parsed_facts(copy)
    elif kind == "measurement" and copy.get("facts"):
        copy["facts"] = _with_parsed_facts(copy["facts"])
    elif kind == "extraction" and isinstance(copy.get("settings"), dict):
        copy["settings"] = with_strategy_text(copy.get("method", method), copy["settings"])
    return copy


def _with_parsed_facts(values: dict[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in values.items() if key in Facts.model_fields}
    parsed = Facts.parse(given).dump() if given else {}
    return values | {key: parsed[key] for key in given}


def check_update(row: Row, attrs: Mapping[str, Any]) -> None:
    if row.kind == "measurement" and (fixed := [key for key in _RECORDED if key in attrs]):
        raise UserError(f"The record of how “{row.name}” was measured cannot be changed ({', '.join(fixed)}).")


def check_inputs(tree: Tree, kind: str, inputs: list[int] | None, forbidden: Collection[int] = ()) -> None:
    if not inputs:
        raise UserError("Choose at least one measurement as the input.")
    if kind == "corrected" and [tree[id].kind == "correction" for id in inputs] != [False, True]:
        raise UserError("Corrected data have two inputs: the data, and then the correction.")
    for row in (tree[id] for id in inputs):
        if not KINDS[row.kind].gives_data and (kind, row.kind) != ("corrected", "correction"):
            raise UserError(f"The {row.kind} “{row.name}” holds no data, so it cannot be an input.")
        if row.id in forbidden:
            raise UserError(f"“{row.name}” cannot be an input of an item that it is computed from.")
