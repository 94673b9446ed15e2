"""Undo and redo, without a limit, for as long as the project is open."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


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
