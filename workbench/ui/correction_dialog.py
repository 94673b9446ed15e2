"""Leads through the LCR meter's open and short correction."""

from typing import Literal

from PySide6.QtWidgets import QDialog, QProgressBar, QWidget

from workbench.measurement.runner import correct_lcr
from workbench.ui.bench_control import BenchControl
from workbench.ui.forms import add_row, form_layout
from workbench.ui.tasks import Task
from workbench.ui.widgets import Choice, button, column, label, row, say

_STEPS: tuple[tuple[Literal["open", "short"], str], ...] = (
    ("open", "Lift the probes, and leave them as far apart as they will be on the device."),
    ("short", "Put both probes on one pad, or on a short structure."),
)


class CorrectionDialog(QDialog):
    def __init__(self, parent: QWidget, control: BenchControl) -> None:
        super().__init__(parent)
        self._control, self._meter = control, control.bench.pick("lcr")
        self._step, self._closing = 0, False
        self._done: list[str] = []
        self.setWindowTitle(f"Open and short correction: {self._meter.spec.title}")
        self.setMinimumWidth(480)
        self.heading, self.instruction, self.problem = label(role="heading"), label(), label()
        self.cable = Choice()
        for metres in (0, 1, 2, 4):
            self.cable.addItem(f"{metres} m", metres)
        self.cable.choose(1)
        add_row(
            cable := form_layout(), "Cable length", self.cable, "The test leads' length. 2 m and 4 m need option 006."
        )
        self._busy = QProgressBar(maximum=0)
        self.measure, self.skip = button("", self._measure), button("Skip", self._next)
        self.leave = button("Cancel", self.reject)
        buttons = row(None, self.measure, self.skip, self.leave)
        self.setLayout(
            column(self.heading, self.instruction, cable, self.problem, self._busy, None, buttons, margin=12)
        )
        control.state_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        busy, finished = self._control.busy, self._step == len(_STEPS)
        self._busy.setVisible(busy)
        self.cable.setEnabled(not busy and not self._done and not finished)
        for each in (self.measure, self.skip):
            each.setEnabled(not busy)
            each.setVisible(not finished)
        if finished:
            self.heading.setText("Finished")
            stored = f"The meter has stored the {' and '.join(self._done)} correction, and C-V runs apply it."
            self.instruction.setText(stored if self._done else "Nothing was measured.")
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

        def work(task: Task) -> bool:
            if virtual:
                (virtual.lift if kind == "open" else virtual.short)()
            correct_lcr(self._meter, kind, cable=cable, stop=task.stop, on_traffic=control.traffic.append)
            return not task.stop.is_set()

        def done(complete: bool) -> None:
            if complete:
                self._done.append(kind)
                self._next()

        say(self.problem, "")
        control.perform(self._meter, "Correcting", work, done, lambda error: say(self.problem, str(error), "error"))

    def _next(self) -> None:
        self._step += 1
        self._show()

    def reject(self) -> None:
        self._closing = True
        self._control.stop()
        self._show()
