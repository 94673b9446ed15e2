"""The plan's lists: its tests, extractions and limits, each entry with its settings beside the list."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from PySide6.QtCore import Signal
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QListWidget, QMenu, QPushButton, QWidget

from workbench.data import UserError
from workbench.measurement.wafer.plan import Limit, PlannedExtraction, PlannedTest, WaferPlan
from workbench.ui.common.forms import SettingsForm, add_row, form_layout
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import button, clear, column, label, panel, row, say, scrolled
from workbench.ui.setup.sweep_editor import SweepEditor

E = TypeVar("E", PlannedTest, PlannedExtraction, Limit)
Form = SettingsForm[Any] | SweepEditor


class EntryPage(QWidget, Generic[E]):
    """`entries` keep what was typed, right or wrong. `plan` is the rest of the plan, as far as it is known."""

    edited = Signal()
    hint = ""
    everywhere = "All"

    def __init__(self, plan: WaferPlan) -> None:
        super().__init__()
        self.plan = plan
        self.entries: list[E] = []
        self.form: Form | None = None
        self.list, self.summary, self.problem = QListWidget(), label(role="muted"), label()
        self.add, self.devices = QPushButton("Add"), QPushButton()
        for opener, fill in ((self.add, self._list_choices), (self.devices, self._list_devices)):
            opener.setMenu(menu := QMenu(self))
            menu.aboutToShow.connect(fill)
        self._edits = (button("Remove", self._remove), button("Up", self._up, "Do this one earlier"))
        self.rows, self._box = form_layout(), column()
        add_row(self.rows, "Devices", self.devices, "The devices that this is for.")
        self._detail = scrolled(column(self.summary, self.rows, self.problem, self._box, None, margin=4))
        (side := panel(column(label(self.hint, "muted"), self.list, row(self.add, *self._edits)))).setFixedWidth(320)
        self._detail.setMaximumWidth(620)
        self.setLayout(layout := row(side, self._detail, None, margin=8))
        layout.setStretch(1, 100)
        self.list.currentRowChanged.connect(self.show_entry)

    # What each list has of its own

    def choices(self) -> Mapping[str, E]:
        """What can be added, by title."""
        raise NotImplementedError

    def title(self, entry: E) -> str:
        raise NotImplementedError

    def make_form(self, entry: E) -> Form:
        raise NotImplementedError

    def read_form(self, entry: E, form: Form) -> E:
        raise NotImplementedError

    def check(self, entry: E) -> None:
        raise NotImplementedError

    # What they share

    @property
    def current(self) -> E:
        return self.entries[self.list.currentRow()]

    def set_entries(self, entries: Sequence[E], current: int = 0) -> None:
        self.entries = list(entries)
        self.list.blockSignals(True)
        self.list.clear()
        self.list.addItems([self._line(entry) for entry in entries])
        self.list.setCurrentRow(min(current, len(entries) - 1))
        self.list.blockSignals(False)
        self.show_entry()

    def checked(self, plan: WaferPlan) -> tuple[E, ...]:
        """The entries. A wrong one is marked, and raises UserError."""
        self.plan, first = plan, ""
        for number, entry in enumerate(self.entries):
            error = self._error(entry)
            self.list.item(number).setIcon(icon("warning", theme().bad) if error else QIcon())
            first = first or (f"{self.title(entry)}: {error}" if error else "")
        self._explain()
        if first:
            raise UserError(first)
        return tuple(self.entries)

    def rename(self, old: str, new: str) -> None:
        renamed = [replace(e, devices=tuple(new if name == old else name for name in e.devices)) for e in self.entries]
        self.set_entries(renamed, self.list.currentRow())

    def show_entry(self) -> None:
        clear(self._box)
        self.form = None
        self._detail.setVisible(bool(self.entries))
        for each in self._edits:
            each.setEnabled(bool(self.entries))
        if self.entries:
            self.form = form = self.make_form(self.current)
            self._box.addWidget(form)
            form.edited.connect(lambda: self.keep(self.read_form(self.current, form)))
            self._explain()

    def keep(self, entry: E) -> None:
        self.entries[self.list.currentRow()] = entry
        self.list.currentItem().setText(self._line(entry))
        self._explain()
        self.edited.emit()

    def _line(self, entry: E) -> str:
        return self.title(entry) + (f" on {', '.join(entry.devices)}" if entry.devices else "")

    def _error(self, entry: E) -> UserError | None:
        try:
            for name in entry.devices:
                self.plan.device(name)
            self.check(entry)
        except UserError as error:
            return error
        return None

    def _explain(self) -> None:
        if self.form is not None:
            names = self.current.devices
            text = f"{len(names)} devices" if len(names) > 3 else ", ".join(names)
            self.devices.setText(text.replace("&", "&&") or self.everywhere)
            error = self._error(self.current)
            beside = error is not None and self.form.owns(error)
            self.form.mark(error if beside else None)
            say(self.problem, "" if beside else str(error or ""), "error")

    def _list_choices(self) -> None:
        (menu := self.add.menu()).clear()
        for title in self.choices():
            menu.addAction(title.replace("&", "&&"), partial(self._add, title))
        if menu.isEmpty():
            menu.addAction("Nothing suits the plan so far").setEnabled(False)

    def _add(self, title: str) -> None:
        self.entries.append(self.choices()[title])
        self._set(self.entries, len(self.entries) - 1)

    def _list_devices(self) -> None:
        (menu := self.devices.menu()).clear()
        chosen: tuple[str, ...] = self.current.devices
        for name in dict.fromkeys(["", *(planned.name for planned in self.plan.devices), *chosen]):
            toggled = tuple(each for each in chosen if each != name) if name in chosen else (*chosen, name)
            text = name.replace("&", "&&") or self.everywhere
            action = menu.addAction(text, partial(self._aim, toggled if name else ()))
            action.setCheckable(True)
            action.setChecked(name in chosen if name else not chosen)

    def _aim(self, devices: tuple[str, ...]) -> None:
        self.keep(replace(self.current, devices=devices))

    def _remove(self) -> None:
        at = self.list.currentRow()
        self._set(self.entries[:at] + self.entries[at + 1 :], at)

    def _up(self) -> None:
        if (at := self.list.currentRow()) > 0:
            self.entries.insert(at - 1, self.entries.pop(at))
            self._set(self.entries, at - 1)

    def _set(self, entries: Sequence[E], current: int) -> None:
        self.set_entries(entries, current)
        self.edited.emit()
