"""The nodes of a project, read when first needed and then served from memory, without waiting for a commit."""

from __future__ import annotations

import bisect
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from workbench.data.errors import UserError
from workbench.document.cache import Cache
from workbench.document.database import Database, damaged

_CACHED_NODES = 50_000


@dataclass(frozen=True)
class Node:
    """An item of the project as it was when it was read.

    `kind` is a key of `KINDS`. Corrected data show the `state` and `virtual` of their measurement.
    """

    id: int
    parent: int | None
    kind: str
    name: str
    attrs: Mapping[str, Any]


def with_device(device: str, item: str) -> str:
    """Return the device's name and the item's, or only the item's if that begins with the device's."""
    return item if re.match(rf"{re.escape(device)}(?:[~_ -]|\.[A-Za-z]|$)", item) else f"{device}: {item}"


class Row(NamedTuple):
    """A node as stored. `fingerprint` stands for a measurement's blocks, or for what a stored result was made from."""

    id: int
    parent: int | None
    kind: str
    name: str
    attrs: str
    removed: bool = False
    blocks: int = 0
    fingerprint: str = ""


_COLUMNS = ", ".join(Row._fields)


class Tree:
    """Reads nodes through caches. These change only under the database's lock, so they never lag behind the file."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._rows: Cache[Row] = Cache(_CACHED_NODES)
        self._children: Cache[list[int]] = Cache(_CACHED_NODES)
        self._users: Cache[list[int]] = Cache(_CACHED_NODES)
        self.running: set[int] = set()

    def forget(self) -> None:
        for cache in (self._rows, self._children, self._users):
            cache.clear()

    def _load(self, where: str, *values: Any) -> list[Row]:
        with self._database.lock:
            found = self._database.run(f"SELECT {_COLUMNS} FROM node WHERE {where} ORDER BY id", *values)
            return [self._rows.put(values[0], Row(*values)) for values in found]

    def get(self, id: int) -> Row | None:
        """The row, even that of a removed node."""
        return self._rows.get(id) or next(iter(self._load("id = ?", id)), None)

    def __contains__(self, id: int) -> bool:
        return (row := self.get(id)) is not None and not row.removed

    def __getitem__(self, id: int) -> Row:
        if (row := self.get(id)) is None or row.removed:
            raise UserError(f"{f'“{row.name}”' if row else f'Item {id}'} is not in the project any more.")
        return row

    def attrs(self, row: Row) -> dict[str, Any]:
        try:
            return json.loads(row.attrs)
        except ValueError:
            raise damaged(self._database.path, f"the entry for “{row.name}” cannot be read") from None

    def node(self, row: Row) -> Node:
        attrs = self.attrs(row)
        if row.kind == "measurement" and attrs.get("state") == "running" and not self._is_running(row):
            attrs["state"] = "interrupted"
            attrs["message"] = "The run was cut off. The data stored until then are kept."
        elif row.kind == "corrected" and attrs["measurement"] in self:
            raw = self.node(self[attrs["measurement"]]).attrs
            attrs |= {key: raw[key] for key in ("state", "message", "virtual")}
        return Node(row.id, row.parent, row.kind, row.name, attrs)

    def _is_running(self, row: Row) -> bool:
        # A row that has been replaced meanwhile belongs to a run that ended a moment ago.
        return row.id in self.running or self._database.written_elsewhere or self.get(row.id) != row

    def children(self, parent: int | None) -> list[Row]:
        if (ids := self._children.get(parent)) is None:
            with self._database.lock:
                rows = self._load("parent IS ? AND NOT removed", parent)
                self._children.put(parent, [row.id for row in rows])
            return rows
        return [row for id in ids.copy() if (row := self.get(id)) and not row.removed]

    def walk(self, row: Row) -> Iterator[Row]:
        """A node, then all that lies under it."""
        yield row
        for child in self.children(row.id):
            yield from self.walk(child)

    def ancestors(self, id: int) -> list[Row]:
        parent = self[id].parent
        return [] if parent is None else [*self.ancestors(parent), self[parent]]

    def path_of(self, id: int) -> str:
        return " / ".join(row.name for row in (*self.ancestors(id), self[id]))

    def of_kind(self, kind: str) -> list[Row]:
        return self._load("kind = ? AND NOT removed", kind)

    def newest(self, kind: str) -> list[Row]:
        return self._load("id = (SELECT id FROM node WHERE kind = ? AND NOT removed ORDER BY id DESC LIMIT 1)", kind)

    def users(self, id: int) -> list[int]:
        """The derived items that take this one as an input."""
        if (ids := self._users.get(id)) is None:
            with self._database.lock:
                found = self._database.run("SELECT node FROM input WHERE source = ? ORDER BY node", id)
                ids = self._users.put(id, [node for (node,) in found])
        return [user for user in ids.copy() if user in self]

    def insert(self, parent: int | None, kind: str, name: str, attrs: str) -> Row:
        with self._database.lock:
            sql = "INSERT INTO node (parent, kind, name, attrs) VALUES (?, ?, ?, ?)"
            self._database.run(sql, parent, kind, name, attrs)
            row = Row(self._database.run("SELECT last_insert_rowid()")[0][0], parent, kind, name, attrs)
            self._rows.put(row.id, row)
            self._children.put(row.id, [])
            self._users.put(row.id, [])
            _enter(self._children.get(parent), row.id)
        return row

    def change(self, old: Row, **fields: Any) -> Row:
        new = old._replace(**fields)
        with self._database.lock:
            assignments = ", ".join(f"{field} = ?" for field in fields)
            self._database.run(f"UPDATE node SET {assignments} WHERE id = ?", *fields.values(), old.id)
            self._rows.put(new.id, new)
            if (old.parent, old.removed) != (new.parent, new.removed):
                _leave(self._children.get(old.parent), old.id)
                if not new.removed:
                    _enter(self._children.get(new.parent), new.id)
        return new

    def link(self, id: int, sources: Iterable[int]) -> None:
        """Index the inputs of a derived item."""
        with self._database.lock:
            for (source,) in self._database.run("SELECT source FROM input WHERE node = ?", id):
                _leave(self._users.get(source), id)
            self._database.run("DELETE FROM input WHERE node = ?", id)
            for source in set(sources):
                self._database.run("INSERT INTO input VALUES (?, ?)", id, source)
                _enter(self._users.get(source), id)

    def purge(self) -> None:
        """Delete for good what was removed."""
        for table, key in (("block", "node"), ("input", "node"), ("result", "node"), ("node", "id")):
            self._database.run(f"DELETE FROM {table} WHERE {key} IN (SELECT id FROM node WHERE removed)")


def _enter(ids: list[int] | None, id: int) -> None:
    if ids is not None:
        bisect.insort(ids, id)


def _leave(ids: list[int] | None, id: int) -> None:
    if ids is not None and id in ids:
        ids.remove(id)
