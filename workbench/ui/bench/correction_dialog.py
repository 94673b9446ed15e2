"""Leads through the LCR meter's open and short correction."""

from PySide6.QtWidgets import QProgressBar, QWidget

from workbench.measurement.residuals import Fixture, Residuals, Standard
from workbench.measurement.runner import correct_lcr
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.dialogs import Dialog
from workbench.ui.common.forms import SettingsForm, add_row, form_layout
from workbench.ui.common.tasks import Task
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import Choice, Fold, button, column, label, row, say

_STEPS: tuple[tuple[Standard, str], ...] = (
    ("open", "Lift the probes, and leave them as far apart as they will be on the device."),
    ("short", "Put both probes on one pad, or on a short structure."),
)


class CorrectionDialog(Dialog):
    def __init__(self, parent: QWidget, control: BenchControl) -> None:
        super().__init__(parent)
        self._control, self._meter = control, control.bench.pick("lcr")
        self._step, self._closing = 0, False
        self._done: dict[str, Residuals] = {}
        self.setWindowTitle(f"Open and short correction: {self._meter.spec.title}")
        self.setMinimumWidth(560)
        self.heading, self.instruction, self.problem = label(role="heading"), label(), label()
        self.cable, cable = Choice({metres: f"{metres} m" for metres in (0, 1, 2, 4)}), form_layout()
        self.cable.choose(1)
        add_row(cable, "Cable length", self.cable, "The test leads' length. 2 m and 4 m need option 006.")
        self.residuals, self.caution = label(), label()
        self.fixture = SettingsForm(Fixture, [key for key in Fixture.specs() if key != "cable"])
        self._allowed = Fold("The most that the probes and cables may read", self.fixture)
        for each in (self.problem, self.residuals, self.caution):
            each.hide()
        self._busy = QProgressBar(maximum=0)
        self.measure, self.skip = button("", self._measure), button("Skip", self._next)
        set_role(self.measure, "primary")
        self.leave = button("Cancel", self.reject)
        buttons = row(None, self.measure, self.skip, self.leave)
        top = column(self.heading, self.instruction, cable, self._allowed)
        self.setLayout(column(top, self.residuals, self.caution, self.problem, self._busy, None, buttons, margin=12))
        self.setMinimumHeight(400)  # room for the limits and a refusal together
        control.state_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        busy, finished = self._control.busy, self._step == len(_STEPS)
        self._busy.setVisible(busy)
        self._allowed.setVisible(not finished)
        self.fixture.setEnabled(not busy)
        say(self.residuals, "\n".join(f"✓ {each}" for each in self._done.values()), "good")
        say(self.caution, " ".join(each.caution for each in self._done.values()).strip(), "badge")
        self.cable.setEnabled(not busy and not self._done and not finished)
        for each in (self.measure, self.skip):
            each.setEnabled(not busy)
            each.setVisible(not finished)
        if finished:
            self.heading.setText("Finished" if len(self._done) == len(_STEPS) else "Not complete")
            stored = f"The meter has stored the {' and '.join(self._done)} correction, and C-V runs apply it."
            skipped = (f"No new {kind} correction was stored." for kind, _ in _STEPS if kind not in self._done)
            self.instruction.setText(" ".join([*[stored] * bool(self._done), *skipped]))
            self.leave.setText("Close")
        else:
            kind, instruction = _STEPS[self._step]
            self.heading.setText(f"Step {self._step + 1} of {len(_STEPS)}: {kind}")
            aside = "The virtual probes move by themselves." if self._control.is_virtual else "This takes about 90 s."
            self.instruction.setText(f"{instruction} {aside}")
            self.measure.setText(f"Measure {kind}")
        if self._closing and not busy:
            super().reject()

    def _measure(self) -> None:
        kind, cable, control = _STEPS[self._step][0], self.cable.currentData(), self._control
        virtual = control.virtual if control.is_virtual else None
        if (fixture := self.fixture.value()) is None:
            self._allowed.set_open(True)
            return

        def work(task: Task) -> Residuals | None:
            if virtual:
                (virtual.lift if kind == "open" else virtual.short)()
            log = control.traffic.append
            return correct_lcr(self._meter, kind, cable=cable, fixture=fixture, stop=task.stop, on_traffic=log)

        def done(residuals: Residuals | None) -> None:
            if residuals:
                self._done[kind] = residuals
                self._next()

        say(self.problem, "")
        control.perform(self._meter, "Correcting", work, done, lambda error: say(self.problem, str(error), "error"))

    def _next(self) -> None:
        self._step += 1
        say(self.problem, "")
        self._show()

    def reject(self) -> None:
        self._closing = True
        self._control.stop()
        self._show()
