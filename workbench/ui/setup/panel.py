"""The set-up of the next run: device, routine and settings, checked against the limits at every keystroke."""

from functools import partial
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFormLayout, QMenu, QWidget

from workbench.data import UserError
from workbench.data.quantity import format_quantity
from workbench.data.words import duration
from workbench.document.filing import KIND_TITLES, device_name
from workbench.measurement.device import Device
from workbench.measurement.job import Job, prepare
from workbench.measurement.presets import delete_preset, is_shipped, presets, save_preset
from workbench.measurement.routines import ROUTINES, Routine
from workbench.measurement.routines.free_sweep import SweepSettings
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.forms import Form, SettingsForm, add_row, form_layout
from workbench.ui.common.preferences import preferences, remembered
from workbench.ui.common.session import Session
from workbench.ui.common.widgets import (
    Choice,
    Fold,
    button,
    check_box,
    column,
    drop_down,
    label,
    literal,
    row,
    say,
    scrolled,
    tool_button,
)
from workbench.ui.setup.device_panel import DevicePanel
from workbench.ui.setup.runs import Order
from workbench.ui.setup.sweep_editor import SweepEditor


class SetupPanel(QWidget):
    """The form of the next run. `job` is what Run would do, or None if `problem` says why it cannot."""

    planned = Signal()
    queued = Signal(object)

    def __init__(self, session: Session, control: BenchControl) -> None:
        super().__init__()
        self._control = control
        self.job: Job | None = None
        self.problem = ""
        self._forms: dict[str, Form[Any]] = {}
        self._chosen = ""
        self.routines = Choice({routine.name: routine.title for routine in ROUTINES.values()})
        self.routines.setMaxVisibleItems(30)
        self.routines.activated.connect(lambda: self.choose(self.routines.currentData()))
        self.presets = drop_down(tool_button("Presets ", "Load or save this routine's settings"), self._list_presets)
        self._summary, self.estimate, self._cautions = label(role="muted"), label(), label()
        self.device, self._routine_box = DevicePanel(session, control), column()
        self.name = self.device.name
        self.device.edited.connect(self.plan)
        self.kinds, self._choices = Choice(picked=lambda: self.choose(self.routine.name)), form_layout()
        self.instruments, self.bias_sources = Choice(picked=self.plan), Choice(picked=self.plan)
        add_row(self._choices, "Kind of device", self.kinds, "It decides which terminals there are.")
        add_row(self._choices, "Instrument", self.instruments, "The bench has several that can run this routine.")
        add_row(self._choices, "Bias from", self.bias_sources, "The analyzer that is wired to the bias tees.")
        tip = "Looks for an open probe or a shorted gate with small biases, before the run."
        self.contact = check_box("Check contact first", tip, checked=remembered("contact check") == "True")
        self.contact.toggled.connect(lambda on: preferences().setValue("contact check", str(on)))
        self._add = button("Add to queue", lambda: self.queued.emit(self.order()), "Run this later, with others")
        self._device_fold = Fold("Device", self.device, open_=True)
        top = row((self.routines, 1), self.presets)
        body = scrolled(column(self._summary, self._choices, self._device_fold, self._routine_box, None, margin=2))
        self.setLayout(column(top, body, self._cautions, self.estimate, row(self.contact, None, self._add), margin=6))
        control.bench_changed.connect(self._bench_changed)

    @property
    def routine(self) -> Routine:
        return ROUTINES[self.routines.currentData()]

    @property
    def kind(self) -> str:
        return self.kinds.currentData() or self.routine.device_kind

    @property
    def form(self) -> Form[Any]:
        if (routine := self.routine).name not in self._forms:
            self._forms[routine.name] = form = (
                SweepEditor() if routine.settings is SweepSettings else SettingsForm(routine.settings)
            )
            form.edited.connect(self.plan)
            self._routine_box.addWidget(form)
        return self._forms[routine.name]

    @property
    def device_form(self) -> SettingsForm[Device]:
        return self.device.form(self.kind)

    def choose(self, routine: str) -> None:
        """Show a routine, with the device at hand if it can measure that, or else with its usual kind of device."""
        self.routines.choose(routine)
        if routine != self._chosen and not self.device.at_hand:
            self.kinds.clear()
        self._chosen = routine
        self._offer_choices()
        self.device.show_kind(self.kind)
        self._summary.setText(self.routine.summary)
        if isinstance(self.form, SweepEditor):
            self.form.set_kind(self.kind)
        else:
            self._hide_idle(self.form)
        for form in self._forms.values():
            form.setVisible(form is self.form)
        self.plan()

    def _hide_idle(self, form: Form[Any]) -> None:
        """Hide the settings that this kind of device ignores, such as a bipolar transistor's gate voltage."""
        idle = self.routine.idle
        for key in {key for kind in self.routine.device_kinds for key in idle(kind)}:
            for layout in form.findChildren(QFormLayout):
                if layout.indexOf(form.fields[key]) >= 0:
                    layout.setRowVisible(form.fields[key], key not in idle(self.kind))

    def _offer_choices(self) -> None:
        """Offer the routine's kinds of device and instruments. A list with nothing to choose is hidden."""
        routine = self.routine
        able, others = (
            {i.model: i.spec.title for i in self._control.bench.instruments if i.spec.role in roles}
            for roles in ((routine.role,), routine.other_roles)
        )
        kinds = {kind: KIND_TITLES[kind] for kind in routine.device_kinds}
        for box, items in ((self.kinds, kinds), (self.instruments, able), (self.bias_sources, others)):
            box.refill(items, box.currentData())
            self._choices.setRowVisible(box, len(items) > 1)

    def order(self) -> Order:
        """Return the set-up as an order, or raise a UserError that says why it cannot run."""
        self.device.settle()
        self.plan()
        if self.job is None:
            raise UserError(f"Nothing was switched on. {self.estimate.text()}")
        return Order(self.job, self.name.text().strip(), self.contact.isChecked() and self.contact.isEnabled())

    def plan(self) -> None:
        """Check the set-up, and say how long it takes or why it cannot run."""
        self.job, self.problem = None, "Correct the marked field."
        settings, device = self.form.value(), self.device_form.value()
        if settings is not None and device is not None:
            self.name.setPlaceholderText(device_name(device))
            self.device.refresh()
            try:
                models = [box.currentData() for box in (self.instruments, self.bias_sources) if box.count()]
                self.job = prepare(self.routine.name, settings, device, self._control.bench, models)
            except UserError as error:
                owner = next((form for form in (self.form, self.device_form) if form.owns(error)), None)
                if owner is not None:
                    owner.mark(error)
                self.problem = getattr(error, "reason", str(error))
        if self.device_form.problem.text() or self.device.note.text():
            self._device_fold.set_open(True)
        if self.job is None:
            say(self.estimate, f"Cannot run. {self.problem[:1].upper()}{self.problem[1:]}", "error")
        else:
            time = f"about {duration(self.job.seconds)} on the {self.job.instrument_titles}"
            limits = f"{format_quantity(self.job.device.vmax, 'V')} and {format_quantity(self.job.device.imax, 'A')}"
            say(self.estimate, f"✓ Within the limits of {limits}. {self.job.points} points, {time}.", "good")
        say(self._cautions, "\n".join(self.job.cautions) if self.job else "", "badge")
        # The check needs the analyzer on every terminal.
        unconnected = self.job is not None and "UNCONNECTED" in self.job.preview.meta
        self.contact.setEnabled(self.routine.role == "analyzer" and not unconnected)
        self._add.setEnabled(self.job is not None)
        self.planned.emit()

    def _bench_changed(self) -> None:
        if self._forms:
            self._offer_choices()
            self.plan()

    def _list_presets(self, menu: QMenu) -> None:
        routine = self.routine.name
        menu.addAction("Defaults", lambda: self.load({}))
        saved = presets(routine)
        for name, values in saved.items():
            menu.addAction(literal(name), partial(self.load, values))
        menu.addSeparator()
        menu.addAction("Save these settings…", self._save_preset)
        if own := [name for name in saved if not is_shipped(routine, name)]:
            delete = menu.addMenu("Delete")
            for name in own:
                delete.addAction(literal(name), partial(delete_preset, routine, name))

    def load(self, values: dict[str, Any]) -> None:
        self.form.set_values(values)
        self.plan()

    def _save_preset(self) -> None:
        settings = self.routine.settings.parse(self.form.texts())
        if name := dialogs.ask_text(self, "Save preset", "Name of the preset"):
            question = f"Replace the preset “{name}”?"
            if name not in presets(self.routine.name) or dialogs.confirm(self, "Save preset", question, "Replace"):
                save_preset(self.routine.name, name, settings)
