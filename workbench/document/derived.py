"""The value of each item: raw data with the facts laid over them, and what is computed from those.

A derived item's fingerprint covers its settings, its inputs' data and facts, and the program's version.
It is computed again when that changes.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import workbench
from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.data.facts import Facts
from workbench.document.cache import Cache
from workbench.document.database import Database, to_json
from workbench.document.editing import Change, Editor
from workbench.document.errors import StorageError, damaged
from workbench.document.kinds import KINDS
from workbench.document.raw import RawData, size_of
from workbench.document.titles import with_device
from workbench.document.tree import Row, Tree
from workbench.extraction import METHODS
from workbench.extraction.core.method import Progress
from workbench.extraction.core.result import Notice, Result

Caller = Callable[..., Any]
"""Makes a call elsewhere: `caller(function, *arguments, progress=p)` returns `function(*arguments, p)`."""

_CACHED_BYTES = 64 * 2**20
_CACHED_RESULTS = 250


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

    def _facts(self, row: Row) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the facts that only fill gaps in a measurement's metadata, and those that overrule it."""
        assert row.parent is not None
        device = self._tree.attrs(self._tree[row.parent])
        over = _known({key: device.get(key) for key in Facts.model_fields})
        under = _known({"TEMP": over.pop("TEMP", None)})
        return under, over | _known(self._tree.attrs(row).get("facts") or {})

    def _with_facts(self, row: Row, recorded: Mapping[str, Any]) -> dict[str, Any]:
        under, over = self._facts(row)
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
        else:
            attrs = self._tree.attrs(row)
            attrs.pop("active", None)
            inputs = [self.fingerprint(self._tree[id]) if id in self._tree else None for id in attrs["inputs"]]
            parts = [row.id, attrs, inputs, workbench.__version__]
        return hashlib.sha256(to_json(parts, sort_keys=True).encode()).hexdigest()

    def dataset(self, row: Row, progress: Progress | None = None) -> Dataset:
        if not KINDS[row.kind].gives_data:
            raise UserError(f"“{row.name}” holds no data.")
        if row.kind == "measurement":
            data = self._raw.read(row)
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
        fingerprint = self.fingerprint(row)
        if (value := self._computed.get(fingerprint)) is None:
            attrs, inputs = self._tree.attrs(row), self._inputs(row)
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
        return dataclasses.replace(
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
