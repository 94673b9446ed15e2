"""Transactions, undo and redo. Each transaction is stored whole or not at all, enters the history, and is announced.

The history has no limit, and lasts as long as the project is open.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from workbench.data.dataset import Block
from workbench.data.defects import describe_defect
from workbench.document.database import Database, StorageError, to_json
from workbench.document.tree import Tree

ChangeKind = Literal["added", "removed", "changed", "data", "result", "reset"]


@dataclass(frozen=True)
class Change:
    """What subscribers are told of an edit.

    A branch is "added" or "removed" by its top node, and a move is both. After "reset" anything may have changed.

    A measurement's "data" change carries the `block` that was stored.
    """

    kind: ChangeKind
    id: int | None
    block: Block | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Step:
    """One field of a node changed. For "attrs", the two values hold only the keys that changed, where they existed."""

    id: int
    field: str
    before: Any
    after: Any
    announced: bool = True

    def reversed(self) -> Step:
        return Step(self.id, self.field, self.after, self.before, self.announced)


@dataclass
class Edit:
    label: str
    steps: list[Step] = field(default_factory=list)
    serial: int = 0


class History:
    """The lists of edits to undo and to redo. One thread at a time changes it, and any may read the labels."""

    def __init__(self) -> None:
        self.done: list[Edit] = []
        self.undone: list[Edit] = []
        self.undo_label: str | None = None
        self.redo_label: str | None = None
        self._serial = 0
        self._latest: Edit | None = None
        self._pinned: dict[int, int] = {}

    def push(self, edit: Edit, merge: bool) -> None:
        if merge and self._latest and self._latest.label == edit.label:
            self._latest.steps += edit.steps
            return
        self._serial += 1
        edit.serial = self._serial
        self.done.append(edit)
        self.undone.clear()
        self._settle()
        self._latest = edit

    def pin(self, ids: Iterable[int]) -> None:
        """Protect nodes that hold measured data, so that undoing or redoing an earlier edit never removes them."""
        self._pinned.update(dict.fromkeys(ids, self._serial))
        self.undone.clear()
        self._settle()

    def shift(self, source: list[Edit], target: list[Edit]) -> None:
        target.append(source.pop())
        self._settle()

    def _settle(self) -> None:
        self._latest = None
        while self.done:
            top = self.done[-1]
            top.steps = [
                step
                for step in top.steps
                if step.field not in ("removed", "parent") or self._pinned.get(step.id, 0) < top.serial
            ]
            if top.steps:
                break
            self.done.pop()
        self.undo_label = self.done[-1].label if self.done else None
        self.redo_label = self.undone[-1].label if self.undone else None


@dataclass
class Transaction:
    edit: Edit
    changes: list[Change] = field(default_factory=list)
    pinned: list[int] = field(default_factory=list)
    failure: StorageError | None = None


class Editor:
    """Makes all changes to a project. The one thread that writes holds `lock`, and readers never take it."""

    def __init__(self, database: Database, tree: Tree) -> None:
        self._database = database
        self._tree = tree
        self._current: Transaction | None = None
        self.history = History()
        self.lock = threading.RLock()
        self.subscribers: list[Callable[[Change], None]] = []

    def announce(self, changes: list[Change]) -> None:
        for change, _ in itertools.groupby(changes):
            for callback in self.subscribers.copy():
                try:
                    callback(change)
                except Exception as error:
                    # The change is stored. A view that fails must not end the run that is feeding it.
                    logging.getLogger(__name__).error(describe_defect(error))

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[list[Change]]:
        """Keeps other writers out, and afterwards announces the changes put in the list."""
        changes: list[Change] = []
        try:
            with self.lock:
                if self._current:
                    raise RuntimeError("This cannot be done inside `edit`")
                yield changes
        finally:
            self.announce(changes)

    @contextlib.contextmanager
    def transaction(self, label: str = "", merge: bool = False) -> Iterator[Transaction]:
        """Store the changes inside together, or not at all. A transaction inside another is part of it."""
        changes: list[Change] = []
        try:
            with self.lock, self._joined(self._current) if self._current else self._own(label, merge, changes) as t:
                yield t
        finally:
            self.announce(changes)

    @contextlib.contextmanager
    def _joined(self, transaction: Transaction) -> Iterator[Transaction]:
        # SQLite may have rolled back by itself, so a transaction that failed must not go on, even if the caller does.
        if transaction.failure:
            raise transaction.failure
        try:
            yield transaction
        except StorageError as error:
            transaction.failure = error
            raise

    @contextlib.contextmanager
    def _own(self, label: str, merge: bool, changes: list[Change]) -> Iterator[Transaction]:
        self._database.begin()
        self._current = transaction = Transaction(Edit(label))
        running = self._tree.running.copy()
        try:
            yield transaction
            if transaction.failure:
                raise transaction.failure
            self._spread(transaction.changes)
            self._database.run("COMMIT")
        except BaseException:
            with self._database.lock:
                self._database.rollback()
                self._tree.forget()
                self._tree.running &= running
            if transaction.changes:
                changes.append(Change("reset", None))
            raise
        finally:
            self._current = None
        if transaction.edit.steps:
            self.history.push(transaction.edit, merge)
        if transaction.pinned:
            self.history.pin(transaction.pinned)
        changes += transaction.changes

    def _spread(self, changes: list[Change]) -> None:
        """Add a change for all corrected data that are made from a changed item."""
        pending = [(c.kind, c.id) for c in changes if c.kind in ("data", "changed") and c.id is not None]
        seen = set(pending)
        while pending:
            kind, id = pending.pop()
            for user in self._tree.users(id):
                if (kind, user) not in seen and self._tree[user].kind in ("correction", "corrected"):
                    seen.add((kind, user))
                    pending.append((kind, user))
                    changes.append(Change(kind, user))

    def do(self, transaction: Transaction, step: Step) -> None:
        """Make an undoable change."""
        if step.before != step.after:
            self._apply(transaction, step)
            transaction.edit.steps.append(step)

    def travel(self, back: bool) -> None:
        """Undo or redo one edit."""
        history = self.history
        source, target = (history.done, history.undone) if back else (history.undone, history.done)
        with self.exclusive() as changes:
            if source:
                steps = source[-1].steps
                with self._own("", False, changes) as transaction:
                    for step in [s.reversed() for s in reversed(steps)] if back else steps:
                        self._apply(transaction, step)
                history.shift(source, target)

    def _apply(self, transaction: Transaction, step: Step) -> None:
        row = self._tree.get(step.id)
        assert row is not None
        value, changes = step.after, transaction.changes
        if step.field == "attrs":
            kept = {k: v for k, v in self._tree.attrs(row).items() if k in step.after or k not in step.before}
            value = to_json(kept | step.after)
        self._tree.change(row, **{step.field: value})
        if step.field == "attrs" and "inputs" in step.after:
            self._tree.link(row.id, step.after["inputs"])
        if step.field == "parent":
            changes += [Change("removed", row.id), Change("added", row.id)]
        elif step.field != "removed":
            changes.append(Change("changed", row.id))
        elif step.announced:
            changes.append(Change("removed" if value else "added", row.id))
