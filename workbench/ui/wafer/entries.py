"""The plan's lists: its tests, extractions and limits, each entry with its settings beside the list."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QListWidget, QMenu, QWidget

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings
from workbench.extraction import METHODS
from workbench.measurement.presets import presets
from workbench.measurement.routines import ROUTINES
from workbench.measurement.routines.free_sweep import SweepSettings
from workbench.measurement.wafer.plan import (
    Limit,
    PlannedDevice,
    PlannedExtraction,
    PlannedTest,
    WaferPlan,
    parameter_of,
)
from workbench.ui.common.forms import SettingsForm, add_row, form_layout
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
from workbench.ui.setup.sweep_editor import SweepEditor
from workbench.work.comparison.limits import limit_settings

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
        self.add, self.devices = menu_button("Add", self._list_choices), menu_button("", self._list_devices)
        self._edits = (button("Remove", self._remove), button("Up", self._up, "Do this one earlier"))
        self.rows, self._box = form_layout(), column()
        add_row(self.rows, "Devices", self.devices, "The devices that this is for.")
        self._detail = scrolled(column(self.summary, self.rows, self.problem, self._box, None, margin=4))
        side = panel(column(label(self.hint, "muted"), self.list, row(self.add, *self._edits)), 320)
        self._detail.setMaximumWidth(620)
        self.setLayout(row(side, (self._detail, 100), None, margin=8))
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
        with QSignalBlocker(self.list):
            self.list.clear()
            self.list.addItems([self._line(entry) for entry in entries])
            self.list.setCurrentRow(min(current, len(entries) - 1))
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
            self.devices.setText(literal(text) or self.everywhere)
            error = self._error(self.current)
            beside = error is not None and self.form.owns(error)
            self.form.mark(error if beside else None)
            say(self.problem, "" if beside else str(error or ""), "error")

    def _list_choices(self, menu: QMenu) -> None:
        for title in self.choices():
            menu.addAction(literal(title), partial(self._add, title))
        if menu.isEmpty():
            menu.addAction("Nothing suits the plan so far").setEnabled(False)

    def _add(self, title: str) -> None:
        self.entries.append(self.choices()[title])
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


def _departures(kind: type[Settings], form: Form, base: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that differ from `base`; or all the texts, while one of them is wrong."""
    try:
        values, usual = kind.parse(form.texts()).dump(), kind.parse(base).dump()
    except UserError:
        return form.texts()
    return {key: value for key, value in values.items() if value != usual[key]}


class RoutinesPage(EntryPage[PlannedTest]):
    hint = "The routines that are run on each device, in this order."
    everywhere = "All that it suits"

    def __init__(self, plan: WaferPlan, try_out: Callable[[PlannedTest, PlannedDevice], object]) -> None:
        """`try_out` raises UserError if the bench or the device's limits do not allow a test."""
        super().__init__(plan)
        self._try_out = try_out
        self.preset = Choice(picked=self._take_preset)
        add_row(self.rows, "Preset", self.preset, "Choosing one replaces the settings below.")

    def choices(self) -> dict[str, PlannedTest]:
        kinds = {planned.device.kind for planned in self.plan.devices}
        return {each.title: PlannedTest(name) for name, each in ROUTINES.items() if kinds & set(each.device_kinds)}

    def title(self, entry: PlannedTest) -> str:
        return ROUTINES[entry.routine].title

    def make_form(self, entry: PlannedTest) -> Form:
        routine = ROUTINES[entry.routine]
        self.summary.setText(routine.summary)
        names = ("", *presets(routine.name), entry.preset)
        self.preset.refill({name: name or "Defaults" for name in names}, entry.preset)
        form: Form
        kinds = [str(planned.device.kind) for planned in self._measured(entry)] or [routine.device_kind]
        if routine.settings is SweepSettings:
            (form := SweepEditor()).set_kind(kinds[0])
        else:
            shown = [key for key in routine.settings.specs() if any(key not in routine.idle(kind) for kind in kinds)]
            form = SettingsForm(routine.settings, shown)
        try:
            form.set_values(entry.resolved())
        except UserError:
            with suppress(UserError):
                form.set_values(entry.settings)
        return form

    def read_form(self, entry: PlannedTest, form: Form) -> PlannedTest:
        base = replace(entry, settings={}).resolved() if entry.preset else {}
        return replace(entry, settings=_departures(ROUTINES[entry.routine].settings, form, base))

    def check(self, entry: PlannedTest) -> None:
        entry.resolved()
        if not (devices := self._measured(entry)):
            raise UserError(
                f"It measures a {' or '.join(ROUTINES[entry.routine].device_kinds)}, and the plan has none."
            )
        # Sizes do not bear on safety, so one device stands for all of its kind, type and limits.
        for planned in {(d.kind, d.TYPE, d.vmax, d.imax, d.igmax): p for p in devices for d in [p.device]}.values():
            try:
                self._try_out(entry, planned)
            except SettingError as error:
                raise SettingError(error.key, f"on {planned.name}, {error.reason}") from None
            except UserError as error:
                raise UserError(f"On {planned.name}: {error}") from None

    def _measured(self, entry: PlannedTest) -> list[PlannedDevice]:
        alone = replace(self.plan, tests=(entry,))
        return [planned for planned in alone.devices if alone.tests_of(planned)]

    def _take_preset(self) -> None:
        self.keep(replace(self.current, preset=self.preset.currentData(), settings={}))
        self.show_entry()


class ExtractionsPage(EntryPage[PlannedExtraction]):
    hint = "What is extracted from each device as soon as it is measured. The map shows these parameters."
    everywhere = "All whose data suit it"

    def choices(self) -> dict[str, PlannedExtraction]:
        """The methods that the plan's routines are meant for come first."""
        meant = [name for test in self.plan.tests if (name := ROUTINES[test.routine].method)]
        return {METHODS[name].title: PlannedExtraction(name) for name in (*meant, *METHODS)}

    def title(self, entry: PlannedExtraction) -> str:
        return METHODS[entry.method].title

    def make_form(self, entry: PlannedExtraction) -> Form:
        kind = METHODS[entry.method].settings
        self.summary.setText(METHODS[entry.method].summary)
        (form := SettingsForm(kind)).set_values({kind.key(key) or key: value for key, value in entry.settings.items()})
        return form

    def read_form(self, entry: PlannedExtraction, form: Form) -> PlannedExtraction:
        return replace(entry, settings=_departures(METHODS[entry.method].settings, form, {}))

    def check(self, entry: PlannedExtraction) -> None:
        METHODS[entry.method].settings.parse(entry.settings)


def _degrees(limit: Limit) -> str:
    return ", ".join(f"{celsius:g} °C" for celsius in limit.temperatures)


class LimitsPage(EntryPage[Limit]):
    hint = "A device passes, and counts towards the yield, if each of these parameters is within its limits."

    def __init__(self, plan: WaferPlan) -> None:
        super().__init__(plan)
        self.temperatures = menu_button("", self._list_temperatures)
        add_row(self.rows, "Temperatures", self.temperatures, "Where this limit holds. The Dies tab lists the plan's.")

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
        specs = (spec for each in self.plan.extractions for spec in METHODS[each.method].parameters)
        return {spec.name: Limit(spec.name) for spec in specs}

    def title(self, entry: Limit) -> str:
        unit = self._unit(entry)
        low, high = (format_quantity(v, unit) if isinstance(v, int | float) else "" for v in (entry.low, entry.high))
        at = _degrees(entry)
        return f"{low} ≤ " * bool(low) + entry.parameter + f" ≤ {high}" * bool(high) + (at and f" at {at}")

    def make_form(self, entry: Limit) -> Form:
        self.summary.setText(f"The limits of {entry.parameter}. One of the two is enough.")
        self.temperatures.setText(_degrees(entry) or "All")
        form = SettingsForm(limit_settings(self._unit(entry)), blank="no limit")
        form.set_values({"low": entry.low, "high": entry.high})
        return form

    def read_form(self, entry: Limit, form: Form) -> Limit:
        try:
            return replace(entry, **limit_settings(self._unit(entry)).parse(form.texts()).dump())
        except UserError:
            return replace(entry, **form.texts())

    def check(self, entry: Limit) -> None:
        unit = parameter_of(self.plan, entry.parameter)[1]
        low, high = limit_settings(unit).parse({"low": entry.low, "high": entry.high}).dump().values()
        if low is None and high is None:
            raise SettingError("high", "give the lowest value, the highest or both")
        if low is not None and high is not None and low >= high:
            raise SettingError("high", "must be above the lowest")
        if others := [celsius for celsius in entry.temperatures if celsius not in self.plan.temperatures]:
            raise UserError(f"{others[0]:g} °C is not among the plan's temperatures.")

    def _unit(self, entry: Limit) -> str:
        try:
            return parameter_of(self.plan, entry.parameter)[1]
        except UserError:
            return ""
