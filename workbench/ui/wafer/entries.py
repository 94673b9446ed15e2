"""The plan's lists: each entry with its settings beside the list. The list of steps has a file of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QListWidget, QMenu, QPlainTextEdit, QWidget

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings
from workbench.document.formulas import merged
from workbench.extraction import METHODS
from workbench.measurement.routines import ROUTINES
from workbench.measurement.wafer.plan import (
    Limit,
    PlannedExtraction,
    WaferPlan,
    figures_of,
    parameter_of,
)
from workbench.measurement.wafer.steps import Step, routines_in
from workbench.ui.common.forms import Form, SettingsForm, add_row, form_layout
from workbench.ui.common.session import Session
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import (
    Choice,
    button,
    clear,
    column,
    label,
    literal,
    menu_button,
    panel,
    row,
    say,
    scrolled,
    tick,
)
from workbench.work.comparison.limits import limit_settings

_CHANGES = {"": "The value", "absolute": "Its change", "percent": "Its change in percent"}
_STOPS = {"": "Mark the device and go on", "device": "Leave this device", "all": "Stop the run"}
_FORMULAS_HINT = "Type one formula on each line. One that gives a single number can have limits, and a drift."
_FORMULA_EXAMPLES = "gm = diff(id, vg)\ngm_peak = max(gm)"
E = TypeVar("E", Step, PlannedExtraction, Limit)


class EntryPage(QWidget, Generic[E]):
    """`entries` keep what was typed, right or wrong. `plan` is the rest of the plan, as far as it is known."""

    edited = Signal()
    hint = ""
    everywhere = "All"

    def __init__(self, plan: WaferPlan) -> None:
        super().__init__()
        self.plan = plan
        self.entries: list[E] = []
        self.form: Form[Any] | None = None
        self.list, self.summary, self.problem = QListWidget(), label(role="muted"), label()
        self.add, self.devices = menu_button("Add", self._list_choices), menu_button("", self._list_devices)
        self._edits = (button("Remove", self._remove), button("Up", self._up, "Do this one earlier"))
        self._side = column(label(self.hint, "muted"), self.list, row(self.add, *self._edits))
        self.rows, self._box = form_layout(), column()
        add_row(self.rows, "Devices", self.devices, "The devices that this is for.")
        self._detail = scrolled(column(self.summary, self.rows, self.problem, self._box, None, margin=4))
        self._detail.setMaximumWidth(620)
        self.setLayout(row(panel(self._side, 360), (self._detail, 100), None, margin=8))
        self.list.currentRowChanged.connect(self.show_entry)

    # What each list has of its own

    def choices(self) -> Mapping[str, E]:
        """What can be added, by title."""
        raise NotImplementedError

    def title(self, entry: E) -> str:
        raise NotImplementedError

    def make_form(self, entry: E) -> Form[Any]:
        raise NotImplementedError

    def read_form(self, entry: E, form: Form[Any]) -> E:
        raise NotImplementedError

    def check(self, entry: E) -> None:
        raise NotImplementedError

    def whole(self, number: int) -> E:
        """Return an entry as it stands in the plan."""
        return self.entries[number]

    # What they share

    @property
    def current(self) -> E:
        return self.entries[self.list.currentRow()]

    def set_entries(self, entries: Sequence[E], current: int = 0) -> None:
        self.entries = list(entries)
        with QSignalBlocker(self.list):
            self.list.clear()
            self.list.addItems([self._line(number) for number in range(len(entries))])
            self.list.setCurrentRow(min(current, len(entries) - 1))
        self.show_entry()

    def checked(self, plan: WaferPlan) -> tuple[E, ...]:
        """The entries. A wrong one is marked, and raises UserError."""
        self.plan, first = plan, ""
        for number, entry in enumerate(self.entries):
            error = self._error(self.whole(number))
            self.list.item(number).setIcon(icon("warning", theme().bad, in_row=True) if error else QIcon())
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
        self.list.currentItem().setText(self._line(self.list.currentRow()))
        self._explain()
        self.edited.emit()

    def _line(self, number: int) -> str:
        entry = self.entries[number]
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
            self.devices.setText(literal(text) or self.everywhere)
            error = self._error(self.whole(self.list.currentRow()))
            beside = error is not None and self.form.owns(error)
            self.form.mark(error if beside else None)
            say(self.problem, "" if beside else str(error or ""), "error")

    def _list_choices(self, menu: QMenu) -> None:
        for title, entry in self.choices().items():
            menu.addAction(literal(title), partial(self.append, entry))
        if menu.isEmpty():
            menu.addAction("Nothing suits the plan so far").setEnabled(False)

    def append(self, entry: E) -> None:
        self.entries.append(entry)
        self._set(self.entries, len(self.entries) - 1)

    def _list_devices(self, menu: QMenu) -> None:
        chosen: tuple[str, ...] = self.current.devices
        tick(menu, self.everywhere, not chosen, partial(self._aim, ()))
        for name in dict.fromkeys([*(planned.name for planned in self.plan.devices), *chosen]):
            toggled = tuple(each for each in chosen if each != name) if name in chosen else (*chosen, name)
            tick(menu, name, name in chosen, partial(self._aim, toggled))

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


def departures(kind: type[Settings], form: Form[Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that differ from `base`; or all the texts, while one of them is wrong."""
    try:
        values, usual = kind.parse(form.texts()).dump(), kind.parse(base).dump()
    except UserError:
        return form.texts()
    return {key: value for key, value in values.items() if value != usual[key]}


class ExtractionsPage(EntryPage[PlannedExtraction]):
    hint = "What is extracted from each device as soon as it is measured. The run shows these parameters."
    everywhere = "All whose data suit it"

    def choices(self) -> dict[str, PlannedExtraction]:
        """The methods that the plan's routines are meant for come first."""
        meant = [name for test in routines_in(self.plan.tests) if (name := ROUTINES[test.routine].method)]
        return {METHODS[name].title: PlannedExtraction(name) for name in (*meant, *METHODS)}

    def title(self, entry: PlannedExtraction) -> str:
        return METHODS[entry.method].title

    def make_form(self, entry: PlannedExtraction) -> Form[Any]:
        kind = METHODS[entry.method].settings
        self.summary.setText(METHODS[entry.method].summary)
        (form := SettingsForm(kind)).set_values({kind.key(key) or key: value for key, value in entry.settings.items()})
        return form

    def read_form(self, entry: PlannedExtraction, form: Form[Any]) -> PlannedExtraction:
        return replace(entry, settings=departures(METHODS[entry.method].settings, form, {}))

    def check(self, entry: PlannedExtraction) -> None:
        METHODS[entry.method].settings.parse(entry.settings)


class FormulasPage(QWidget):
    edited = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.text, self.problem = QPlainTextEdit(placeholderText=_FORMULA_EXAMPLES, tabChangesFocus=True), label()
        self.text.setAccessibleName("Formulas")
        self.text.textChanged.connect(self.edited)
        take = button("Take the project's", session.guarded(self._take), "Add the formulas of the plots")
        self.setLayout(column(label(_FORMULAS_HINT, "muted"), self.text, self.problem, row(take, None), margin=8))

    def _lines(self) -> list[str]:
        return [line.strip() for line in self.text.toPlainText().splitlines() if line.strip()]

    def _take(self) -> None:
        self.text.setPlainText("\n".join(merged(self._lines(), self._session.formulas)))

    def checked(self) -> tuple[str, ...]:
        say(self.problem, "")
        try:
            return tuple(merged(self._lines(), ()))
        except UserError as error:
            say(self.problem, str(error), "error")
            raise


def _degrees(limit: Limit) -> str:
    return ", ".join(f"{celsius:g} °C" for celsius in limit.temperatures)


class LimitsPage(EntryPage[Limit]):
    hint = "A device passes if each of these parameters is within its limits. A miss can also stop the run."

    def __init__(self, plan: WaferPlan) -> None:
        super().__init__(plan)
        self.temperatures = menu_button("", self._list_temperatures)
        add_row(self.rows, "Temperatures", self.temperatures, "Where this limit holds.")
        self.change = Choice(_CHANGES, self._chosen)
        add_row(self.rows, "Limit on", self.change, "In a loop, a limit can hold for the change since the first round.")
        self.stop = Choice(_STOPS, self._chosen)
        add_row(self.rows, "On a miss", self.stop, "What happens when a device is outside this limit.")

    def _chosen(self) -> None:
        self.keep(replace(self.current, change=self.change.currentData(), stop=self.stop.currentData()))
        self.show_entry()

    def _list_temperatures(self, menu: QMenu) -> None:
        chosen = self.current.temperatures
        tick(menu, "All", not chosen, partial(self._hold_at, ()))
        for celsius in dict.fromkeys((*self.plan.temperatures, *chosen)):
            toggled = tuple(sorted({*chosen} ^ {celsius}))
            tick(menu, f"{celsius:g} °C", celsius in chosen, partial(self._hold_at, toggled))

    def _hold_at(self, temperatures: tuple[float, ...]) -> None:
        self.keep(replace(self.current, temperatures=temperatures))
        self.show_entry()

    def choices(self) -> dict[str, Limit]:
        return {name: Limit(name) for name in figures_of(self.plan)}

    def title(self, entry: Limit) -> str:
        unit = self._unit(entry)
        low, high = (format_quantity(v, unit) if isinstance(v, int | float) else "" for v in (entry.low, entry.high))
        at = _degrees(entry)
        bounds = f"{low} ≤ " * bool(low) + "Δ" * bool(entry.change) + entry.parameter + f" ≤ {high}" * bool(high)
        return bounds + (at and f" at {at}") + ", or stop" * bool(entry.stop)

    def make_form(self, entry: Limit) -> Form[Any]:
        self.summary.setText(f"The limits of {entry.parameter}. One of the two is enough.")
        self.change.choose(entry.change)
        self.stop.choose(entry.stop)
        self.temperatures.setText(_degrees(entry) or "All")
        form = SettingsForm(limit_settings(self._unit(entry)), blank="no limit")
        form.set_values({"low": entry.low, "high": entry.high})
        return form

    def read_form(self, entry: Limit, form: Form[Any]) -> Limit:
        try:
            return replace(entry, **limit_settings(self._unit(entry)).parse(form.texts()).dump())
        except UserError:
            return replace(entry, **form.texts())

    def check(self, entry: Limit) -> None:
        parameter_of(self.plan, entry.parameter)
        low, high = limit_settings(self._unit(entry)).parse({"low": entry.low, "high": entry.high}).dump().values()
        if low is None and high is None:
            raise SettingError("high", "give the lowest value, the highest or both")
        if low is not None and high is not None and low >= high:
            raise SettingError("high", "must be above the lowest")
        if others := [celsius for celsius in entry.temperatures if celsius not in self.plan.temperatures]:
            raise UserError(f"{others[0]:g} °C is not among the plan's temperatures.")

    def _unit(self, entry: Limit) -> str:
        try:
            return "%" if entry.change == "percent" else parameter_of(self.plan, entry.parameter)[1]
        except UserError:
            return ""
