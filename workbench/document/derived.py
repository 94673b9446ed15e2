"""The value of each item: raw data with the facts and given biases laid over them, and what is computed from those.

A derived item's fingerprint covers its settings, its inputs' data and facts, and the program's version.
It is computed again when that changes.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import workbench
from workbench.data.biases import with_biases, write_biases
from workbench.data.constants import KELVIN
from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.data.facts import UNCLEAR_TEMP, Facts
from workbench.data.words import counted
from workbench.document.cache import Cache
from workbench.document.database import Database, StorageError, damaged, to_json
from workbench.document.editing import Change, Editor
from workbench.document.kinds import KINDS
from workbench.document.model_files import ModelFiles, ModelWithheld
from workbench.document.origin import in_words, setup_lines
from workbench.document.raw import RawData, size_of
from workbench.document.tree import Row, Tree, with_device
from workbench.extraction import METHODS
from workbench.extraction.core.method import Progress
from workbench.extraction.core.result import Notice, Result

Caller = Callable[..., Any]
"""Makes a call elsewhere: `caller(function, *arguments, progress=p)` returns `function(*arguments, p)`."""

_CACHED_BYTES = 64 * 2**20
_CACHED_RESULTS = 250
_SAME_CHUCK = 2.0  # K


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _known(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in facts.items() if value is not None}


def _weight(value: Dataset | Result) -> int:
    if isinstance(value, Dataset):
        return size_of(value)
    return 2**16 + sum(16 * len(series.x) for plot in value.plots for series in plot.series)


class Values:
    def __init__(self, database: Database, tree: Tree, raw: RawData, editor: Editor) -> None:
        self._database = database
        self._tree = tree
        self._raw = raw
        self._editor = editor
        self._computed: Cache[Dataset | Result] = Cache(_CACHED_BYTES)
        self.allowed: set[tuple[str, str]] = set()  # the paths and hashes of the model files that a script has named

    def _facts(self, row: Row) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the facts that only fill gaps in a measurement's metadata, and those that overrule it."""
        assert row.parent is not None
        device = self._tree.attrs(self._tree[row.parent])
        over = _known({key: device.get(key) for key in Facts.model_fields})
        under = _known({"TEMP": over.pop("TEMP", None)})
        return under, over | _known(self._tree.attrs(row).get("facts") or {})

    def _with_facts(self, row: Row, recorded: Mapping[str, Any]) -> dict[str, Any]:
        under, over = self._facts(row)
        if isinstance(bare := recorded.get(UNCLEAR_TEMP), int | float) and under:
            # The device's temperature settles an unclear one only if it is one of its two readings.
            under = under if min(abs(under["TEMP"] - bare + zero) for zero in (0, KELVIN)) <= _SAME_CHUCK else {}
        meta = {**under, **recorded, **over}
        return meta | {key: value for key, value in under.items() if meta[key] is None}

    def facts(self, row: Row) -> dict[str, Any]:
        if row.kind == "corrected":
            row = self._tree[self._tree.attrs(row)["measurement"]]
        if row.kind != "measurement":
            raise UserError(f"“{row.name}” holds no data.")
        meta = self._with_facts(row, self._raw.meta(row))
        return _known({key: meta.get(key) for key in Facts.model_fields})

    def fingerprint(self, row: Row) -> str:
        if row.kind == "measurement":
            parts = [row.id, row.fingerprint, self._facts(row)]
            if biases := self._tree.attrs(row).get("biases"):  # without any, stored results stay up to date
                parts.append(biases)
        else:
            attrs = self._tree.attrs(row)
            for key in ("active", "note", "drift", "quality"):  # these have no bearing on the value
                attrs.pop(key, None)
            inputs = [self.fingerprint(self._tree[id]) if id in self._tree else None for id in attrs["inputs"]]
            parts = [row.id, attrs, inputs, workbench.__version__]
        return hashlib.sha256(to_json(parts, sort_keys=True).encode()).hexdigest()

    def dataset(self, row: Row, progress: Progress | None = None) -> Dataset:
        if not KINDS[row.kind].gives_data:
            raise UserError(f"“{row.name}” holds no data.")
        if row.kind == "measurement":
            data = with_biases(self._raw.read(row), self._tree.attrs(row).get("biases") or {})
            meta = self._with_facts(row, data.meta)
        else:
            computed = self.compute(row, progress)
            assert isinstance(computed, Dataset)
            data, meta = computed, dict(computed.meta)
        devices = [above.name for above in self._tree.ancestors(row.id) if above.kind == "device"]
        return data.replace(meta=meta, name=with_device(devices[-1], row.name) if devices else row.name)

    def compute(self, row: Row, progress: Progress | None, through: Caller | None = None) -> Dataset | Result:
        compute = KINDS[row.kind].compute
        assert compute is not None
        fingerprint, attrs = self.fingerprint(row), self._tree.attrs(row)
        if row.kind == "extraction" and (files := ModelFiles.of(attrs, self.allowed)).obstacle:
            if self.is_stale(row) or (last := self.latest(row)) is None:
                raise ModelWithheld(files)
            return replace(last, warnings=(files.notice, *last.warnings))
        if (value := self._computed.get(fingerprint)) is None:
            inputs = self._inputs(row)
            if row.kind == "extraction" and attrs["method"] not in METHODS:
                return self._without_its_method(row, fingerprint, attrs["method"])
            if row.kind == "corrected":
                source, correction = inputs
                attrs, inputs = self._tree.attrs(correction), [source, *self._inputs(correction)]
            datasets = [self.dataset(each, progress) for each in inputs]
            consistent = self.fingerprint(row) == fingerprint
            value = (
                through(compute, datasets, attrs, progress=progress) if through else compute(datasets, attrs, progress)
            )
            if not consistent:
                return value
            # The file keeps a result's numbers, so a long day of runs need not keep all their curves in memory.
            stored = isinstance(value, Result) and not self._database.read_only
            self._computed.put(fingerprint, value, max(_weight(value), stored * _CACHED_BYTES // _CACHED_RESULTS))
        elif self._database.read_only:
            return value
        if isinstance(value, Result) and row.fingerprint != fingerprint:
            self._store(row.id, fingerprint, value)
        return value

    def _without_its_method(self, row: Row, fingerprint: str, method: str) -> Result:
        """Return the stored result of a plug-in that is absent, unless it is out of date."""
        absent = f"There is no method “{method}”. If it comes from a plug-in, install that"
        if row.fingerprint != fingerprint or (stored := self.latest(row)) is None:
            raise UserError(f"{absent} to compute this result.")
        notice = Notice(
            "absent-method", f"{absent} to see the fit or to change it. These are the stored values.", "note"
        )
        return replace(stored, warnings=(*stored.warnings, notice))

    def _inputs(self, row: Row) -> list[Row]:
        inputs = self._tree.attrs(row)["inputs"]
        if not all(id in self._tree for id in inputs):
            raise UserError(f"An input of “{row.name}” has been removed. Undo that, or choose other inputs.")
        return [self._tree[id] for id in inputs]

    def _store(self, id: int, fingerprint: str, result: Result) -> None:
        """Store a result. If the file cannot take it, it is kept in memory, since it is still good."""
        if self._database.read_only:
            self._editor.announce([Change("result", id)])
            return
        with contextlib.suppress(StorageError), self._editor.transaction():
            if id in self._tree and self.fingerprint(row := self._tree[id]) == fingerprint:
                self.keep(row, result)

    def keep(self, row: Row, result: Result) -> None:
        content = result.to_stored() | {"card": result.card, "virtual": result.virtual}
        content |= {"conditions": dict(result.conditions)} if result.conditions else {}
        content |= {"own_model": result.own_model} if result.own_model else {}
        content |= {"time": now(), "version": workbench.__version__}
        with self._editor.transaction() as transaction:
            self._database.run("INSERT OR REPLACE INTO result VALUES (?, ?)", row.id, to_json(content))
            self._tree.change(row, fingerprint=self.fingerprint(row))
            transaction.changes.append(Change("result", row.id))

    def is_stale(self, row: Row) -> bool:
        if KINDS[row.kind].compute is None:
            return False
        fingerprint = self.fingerprint(row)
        if KINDS[row.kind].gives_data or self._database.read_only or self._database.troubled:
            return fingerprint != row.fingerprint and self._computed.get(fingerprint) is None
        return fingerprint != row.fingerprint

    def record(self, row: Row) -> dict[str, Any] | None:
        """The stored result as JSON, with its time and the program's version."""
        found = self._database.run("SELECT content FROM result WHERE node = ?", row.id) if row.fingerprint else []
        try:
            return json.loads(found[0][0]) if found else None
        except ValueError:
            raise damaged(self._database.path, f"the result of “{row.name}” cannot be read") from None

    def latest(self, row: Row) -> Result | None:
        for fingerprint in (self.fingerprint(row), row.fingerprint):
            if isinstance(value := self._computed.get(fingerprint), Result):
                return value
        if (record := self.record(row)) is None:
            return None
        return replace(
            Result.from_json(record),
            card=record["card"],
            virtual=record["virtual"],
            conditions=record.get("conditions", {}),
            own_model=record.get("own_model", ""),
        )

    def dependents(self, row: Row) -> list[int]:
        found: set[int] = set()
        pending = [below.id for below in self._tree.walk(row)]
        while pending:
            users = set(self._tree.users(pending.pop())) - found
            found |= users
            pending += users
        return sorted(found)


# The path from a result back to its raw data, as labelled lines of text

Line = tuple[str, str]
_REMOVED = "removed from the project"


def trace(tree: Tree, values: Values, row: Row) -> Iterator[Line]:
    yield "Corrected data" if row.kind == "corrected" else row.kind.capitalize(), _path(tree, row.id)
    if row.kind == "measurement":
        yield from ((label, text) for label, text in _measurement(tree, values, row) if text)
    elif KINDS[row.kind].has_inputs:
        yield from _derived(tree, values, row)


def _path(tree: Tree, id: int) -> str:
    return tree.path_of(id) if id in tree else _REMOVED


def _derived(tree: Tree, values: Values, row: Row) -> Iterator[Line]:
    attrs = tree.attrs(row)
    inputs = attrs.pop("inputs")
    roles = list(attrs.pop("roles", ()))
    for key in ("stage", "measurement", "kind", "active", "drift"):
        attrs.pop(key, None)
    if runs := attrs.pop("runs", None):
        yield "Steps run", str(len(runs))
    for path, digest in attrs.pop("files", {}).items():
        yield "Model file", f"{path}\nSHA-256 {digest}" if digest else f"{path} (missing)"
    if "method" in attrs and row.kind == "extraction" and (method := METHODS.get(attrs["method"])):
        attrs["method"] = f"{method.title} ({method.name})"
        attrs["settings"] = "\n".join(in_words(method.settings, attrs.get("settings", {})).values())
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
    yield "Meter's correction", as_text(data.meta.get("CORRECTION"))
    yield "Virtual", "These data come from the virtual bench." if data.virtual else ""
    yield "Note", as_text(attrs.get("note"))
    yield from setup_lines(attrs["setup"]) if attrs.get("setup") else ()
    facts = [(spec, data.meta[key]) for key, spec in Facts.specs().items() if data.meta.get(key) is not None]
    yield "Facts", ", ".join(f"{s.key} = {v if isinstance(v, str) else s.format(v)}" for s, v in facts)
    yield "Corrected facts", as_text(attrs.get("facts"))
    yield "Given biases", write_biases(attrs.get("biases") or {})
    yield "Raw data", f"{len(data)} points in {counted(row.blocks, 'block')}, {int((~data.good).sum())} flagged"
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
