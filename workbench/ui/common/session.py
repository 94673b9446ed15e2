"""The open project and the selection, which every panel follows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal

from workbench.data import UserError
from workbench.document.filing import lineage
from workbench.document.formulas import KIND, formulas_of, set_formulas
from workbench.document.project import Change, Node, Project
from workbench.ui.common.preferences import keep, recall


class Session(QObject):
    """The project's changes arrive here on the window's thread, whichever thread made them.

    `place` is the die or the wafer that was selected last. New runs are filed there, whatever is selected since.
    `told` gives a message for the banner, and `noted` one for the status bar.
    """

    changed = Signal(object)
    replaced = Signal()
    selected = Signal()
    told = Signal(str)
    noted = Signal(str)
    _relayed = Signal(object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.selection: list[int] = []
        self.place: int | None = None
        self._project: Project | None = None
        self._relayed.connect(self._relay, Qt.ConnectionType.QueuedConnection)

    @property
    def is_open(self) -> bool:
        return self._project is not None

    @property
    def project(self) -> Project:
        """The open project. An unsaved one is begun when there is none."""
        if self._project is None:
            self.replace(Project.create())
        assert self._project is not None
        return self._project

    @property
    def has_unsaved_work(self) -> bool:
        return self.is_open and self.project.unsaved and self.project.newest("measurement") is not None

    @cached_property
    def formulas(self) -> list[str]:
        """The project's formulas. One that has never had any takes those that the user typed last."""
        if self.is_open and (self.project.newest(KIND) or self.project.read_only):
            return formulas_of(self.project)
        return [str(text) for text in recall("formulas", [])]

    def set_formulas(self, texts: Sequence[str]) -> None:
        if not self.project.newest(KIND):
            self.adopt_formulas()  # so that Undo has something to go back to
        set_formulas(self.project, texts)
        keep("formulas", list(texts))
        self._forget_formulas()

    def _forget_formulas(self) -> None:
        vars(self).pop("formulas", None)

    def adopt_formulas(self) -> None:
        """Write the formulas in use into the project, so that they travel with its data."""
        if texts := self.formulas:
            with suppress(UserError), self.project.recording():  # the run or the import says why nothing is stored
                set_formulas(self.project, texts)

    def holds(self, project: Project) -> bool:
        """Whether this project is still the open one."""
        return self._project is project

    def tell(self, error: Exception) -> None:
        self.told.emit(str(error))

    def attempt(self, command: Callable[..., object], *arguments: Any) -> None:
        """Carry out a command, and show why if it is refused."""
        try:
            command(*arguments)
        except UserError as error:
            self.tell(error)

    def guarded(self, command: Callable[[], object]) -> Callable[[], None]:
        """Return a slot that attempts the command."""
        return lambda: self.attempt(command)

    def replace(self, project: Project | None, *, discard: bool = False) -> None:
        """Close the open project. An unsaved one with measurements is kept for recovery, unless `discard` is set."""
        keep = self.has_unsaved_work and not discard
        old, self._project, self.selection = self._project, project, []
        self.place = None
        self._forget_formulas()
        if project is not None:
            project.subscribe(lambda change: self._relayed.emit(project, change))
        self.selected.emit()
        self.replaced.emit()
        if old is not None and old.unsaved and not keep:
            old.discard()
        elif old is not None:
            old.close()

    def select(self, nodes: Sequence[int]) -> None:
        if (wanted := [n for n in nodes if n in self.project]) != self.selection:
            self.selection = wanted
            self._move_to(wanted[0] if wanted else None)
            self.selected.emit()

    def _move_to(self, node: int | None) -> None:
        above = lineage(self.project, node) if node is not None else {}
        here = lineage(self.project, self.place) if self.place is not None and self.place in self.project else {}
        if "die" in above:
            self.place = above["die"].id
        elif "wafer" in above and ("wafer" not in here or here["wafer"].id != above["wafer"].id):
            self.place = above["wafer"].id

    @property
    def nodes(self) -> list[Node]:
        return [self.project.node(n) for n in self.selection if n in self.project]

    @property
    def current(self) -> int | None:
        return next((node for node in self.selection if node in self.project), None)

    def _relay(self, project: Project, change: Change) -> None:
        if project is self._project:
            if change.kind not in ("data", "result"):
                self._forget_formulas()
            self.select(self.selection)
            self.changed.emit(change)
