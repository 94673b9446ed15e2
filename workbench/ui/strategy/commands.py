"""Edits of the list of steps, and the workspace's files: strategies and cards."""

from collections.abc import Sequence
from dataclasses import replace

from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.data.text import read_text
from workbench.extraction.cards.strategy.format import (
    Step,
    Strategy,
    check_strategy,
    dump_strategy,
    load_strategy,
    parse_strategy,
)
from workbench.ui.common import dialogs
from workbench.ui.results.start_card import CARD_FILES
from workbench.ui.strategy.workspace import Workspace

_STRATEGIES = {"Strategy": [".toml"]}


class Commands:
    """Each is one step of the project's undo, and raises UserError if it is refused."""

    def __init__(self, parent: QWidget, workspace: Workspace) -> None:
        self._parent, self._workspace = parent, workspace

    @property
    def _steps(self) -> list[Step]:
        return list(self._workspace.opened.strategy.steps)

    def _keep(self, what: str, strategy: Strategy, chosen: int) -> None:
        if not strategy.steps:
            raise UserError("A strategy needs at least one step.")
        text = dump_strategy(strategy)
        check_strategy(parse_strategy(text), self._workspace.opened.model)
        self._workspace.change_settings(what, strategy=text)
        self._workspace.choose_step(chosen)

    def _keep_steps(self, what: str, steps: Sequence[Step], chosen: int) -> None:
        self._keep(what, replace(self._workspace.opened.strategy, steps=tuple(steps)), chosen)

    def replace_step(self, step: Step) -> None:
        steps, number = self._steps, self._workspace.step
        steps[number] = step
        self._keep_steps("Edit step", steps, number)

    def add_step(self) -> None:
        steps, number = self._steps, self._workspace.step
        steps.insert(number + 1, replace(steps[number], title=f"{steps[number].title}, again"))
        self._keep_steps("Add step", steps, number + 1)

    def remove_step(self) -> None:
        steps, number = self._steps, self._workspace.step
        del steps[number]
        self._keep_steps("Remove step", steps, min(number, len(steps) - 1))

    def move_step(self, by: int) -> None:
        steps, number = self._steps, self._workspace.step
        if 0 <= number + by < len(steps):
            steps.insert(number + by, steps.pop(number))
            self._keep_steps("Move step", steps, number + by)

    def open_strategy(self) -> None:
        for path in dialogs.files_to_open(self._parent, "Open a strategy", _STRATEGIES):
            self._keep("Open strategy", load_strategy(path), 0)

    def save_strategy(self) -> None:
        fit = self._workspace.opened
        if path := dialogs.file_to_save(self._parent, "Save the strategy", fit.model.name, _STRATEGIES):
            write_whole(path, dump_strategy(fit.strategy))
            self._workspace.noted.emit(f"Wrote {path}")

    def reset_strategy(self) -> None:
        self._workspace.change_settings("Reset strategy", strategy=None)

    def import_start(self) -> None:
        for path in dialogs.files_to_open(self._parent, "Import a card as the start", CARD_FILES):
            self._workspace.start_from(read_text(path))

    def forget_start(self) -> None:
        self._workspace.start_from(None)

    def import_overlay(self) -> None:
        for path in dialogs.files_to_open(self._parent, "Lay a card over the measurements", CARD_FILES):
            self._workspace.lay_over(path.name, read_text(path))
