"""The path from a result back to its raw data, as labelled lines of text."""

from collections.abc import Iterator, Mapping
from typing import Any

from workbench.data.facts import Facts
from workbench.document.derived import Values
from workbench.document.kinds import KINDS
from workbench.document.tree import Row, Tree
from workbench.extraction import METHODS

Line = tuple[str, str]
_REMOVED = "removed from the project"


def trace(tree: Tree, values: Values, row: Row) -> Iterator[Line]:
    yield "Corrected data" if row.kind == "corrected" else row.kind.capitalize(), _path(tree, row.id)
    if row.kind == "measurement":
        yield from ((label, text) for label, text in _measurement(tree, values, row) if text)
    elif KINDS[row.kind].has_inputs:
        yield from _derived(tree, values, row)


def _path(tree: Tree, id: int) -> str:
    return " / ".join(item.name for item in (*tree.ancestors(id), tree[id])) if id in tree else _REMOVED


def _derived(tree: Tree, values: Values, row: Row) -> Iterator[Line]:
    attrs = tree.attrs(row)
    inputs = attrs.pop("inputs")
    roles = list(attrs.pop("roles", ()))
    for key in ("stage", "measurement", "kind", "active"):
        attrs.pop(key, None)
    if runs := attrs.pop("runs", None):
        yield "Steps run", str(len(runs))
    if "method" in attrs and row.kind == "extraction" and (method := METHODS.get(attrs["method"])):
        attrs["method"] = f"{method.title} ({method.name})"
    if isinstance(attrs.get("source"), int):
        attrs["source"] = _path(tree, attrs["source"])
    if "devices" in attrs:
        attrs["devices"] = [_path(tree, id) for id in attrs["devices"]]
    for key, value in attrs.items():
        if text := as_text(value):
            yield "Held" if key == "hold" else key.capitalize(), text
    if record := values.record(row):
        if values.fingerprint(row) == row.fingerprint or values.is_stale(row):
            note = "; out of date" * values.is_stale(row)
            yield "Computed", f"{record['time']} by Probe Workbench {record['version']}{note}"
        else:
            yield "Computed", "since the project was opened, and not stored"
    for number, id in enumerate(inputs):
        if roles:
            yield "Used as", roles[number]
        if id in tree:
            yield from trace(tree, values, tree[id])
        else:
            yield "Input", _REMOVED


def _measurement(tree: Tree, values: Values, row: Row) -> Iterator[Line]:
    attrs, data = tree.node(row).attrs, values.dataset(row)
    yield "State", ": ".join(filter(None, (attrs.get("state"), attrs.get("message"))))
    yield "Time", as_text(data.meta.get("TIME") or attrs.get("time"))
    yield "Source", as_text(attrs.get("source"))
    yield "Instrument", as_text(data.meta.get("INSTRUMENT"))
    yield "Correction", as_text(data.meta.get("CORRECTION"))
    yield "Virtual", "These data come from the virtual bench." if data.virtual else ""
    yield "Set-up", as_text(attrs.get("setup"))
    facts = [(spec, data.meta[key]) for key, spec in Facts.specs().items() if data.meta.get(key) is not None]
    yield "Facts", ", ".join(f"{s.key} = {v if isinstance(v, str) else s.format(v)}" for s, v in facts)
    yield "Corrected facts", as_text(attrs.get("facts"))
    yield "Raw data", f"{len(data)} points in {row.blocks} block(s), {int((~data.good).sum())} flagged"
    yield "Checksum", row.fingerprint and f"SHA-256 {row.fingerprint}"


def as_text(value: Any, nested: bool = False) -> str:
    """JSON data on one line."""
    if isinstance(value, Mapping):
        text = ", ".join(f"{key} = {as_text(item, True)}" for key, item in value.items() if item is not None)
    elif isinstance(value, list):
        text = "; ".join(as_text(item, True) for item in value)
    else:
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
    return f"({text})" if nested else text
