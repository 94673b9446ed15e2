"""The calibration wizard: method, standards, verdict. Only Finish stores a calibration."""

from __future__ import annotations

from collections.abc import Mapping

from PySide6.QtWidgets import QDialog, QStackedWidget, QWidget

from workbench.data import UserError
from workbench.document import corrections
from workbench.document.project import Project
from workbench.rf.calibration import solve, verify
from workbench.rf.standards import CHECK, Kit, correction_state
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Task
from workbench.ui.common.widgets import button, column, label, row, say
from workbench.ui.wizards.calibration_pages import MethodPage, Solved, StandardsPage, VerdictPage
from workbench.ui.wizards.sources import Sources

_KIND = "calibration"
_STEPS = ("Choose the method", "Measure or load the standards", "Verify")


def _solve(project: Project, method: str, kit: Kit, roles: Mapping[str, int], task: Task) -> Solved:
    standards = corrections.inputs_for(project, _KIND, roles)
    virtual = [data.virtual for data in standards.values()]
    if any(virtual) and not all(virtual):
        raise UserError("Some of these standards come from the virtual bench and some do not. They cannot be mixed.")
    calibration = solve(method, standards, kit)
    raw: list[int] = []
    unstated: list[int] = []
    for each in corrections.targets(project, _KIND):
        task.progress(1.0, "Looking for raw measurements")
        data, stages = project.dataset(each), [node.attrs["stage"] for node in corrections.chain(project, each)]
        if each in roles.values() or _KIND in stages or data.virtual != any(virtual):
            continue
        try:
            calibration.apply(data)
        except UserError:
            continue
        (raw if correction_state(data) else unstated).append(each)
    return Solved(verify(calibration), any(virtual), kit.second_tier, raw, unstated)


class CalibrationWizard(QDialog):
    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate the network analyzer")
        self._session, self._kit = session, Kit()
        self._task: Task | None = None
        self.sources = Sources(self, session, control, {"correction": "off"})
        self.methods, self.standards, self.verdict = MethodPage(), StandardsPage(self.sources), VerdictPage()
        self.pages = QStackedWidget()
        for page in (self.methods, self.standards, self.verdict):
            self.pages.addWidget(page)
        self._heading, self.problem = label(role="heading"), label()
        self.back_button, self.next_button = button("&Back", self._back), button("&Next", self._next)
        buttons = row(None, self.back_button, self.next_button, button("Cancel", self.reject))
        self.setLayout(whole := column(self._heading, self.pages, self.problem, buttons, margin=14))
        whole.setStretch(1, 1)
        whole.setSpacing(10)
        self.resize(1040, 620)
        self.sources.busy_changed.connect(self._enable)
        self.standards.changed.connect(self._standards_changed)
        session.replaced.connect(self.reject)
        self._go(0)

    @property
    def analyzer_correction(self) -> str:
        """The setting that later runs need."""
        return "keep" if self._kit.second_tier else "off"

    def _go(self, step: int) -> None:
        self.pages.setCurrentIndex(step)
        method = f" ({self.methods.method.title})" if step else ""
        self._heading.setText(f"Step {step + 1} of {len(_STEPS)}: {_STEPS[step]}{method}")
        self.next_button.setText("&Finish" if step == 2 else "&Next")
        self._standards_changed()

    def _standards_changed(self) -> None:
        """What is being solved no longer counts."""
        if self._task is not None:
            self._task.stop.set()
        say(self.problem, "")
        self._enable()

    def _enable(self) -> None:
        step = self.pages.currentIndex()
        self.back_button.setEnabled(step > 0 and self.sources.measuring is None)
        self.next_button.setEnabled(step != 1 or not (self.sources.busy or self.standards.missing))
        self.standards.setEnabled(not (self.sources.lane.busy and self._task and not self._task.stop.is_set()))

    def _back(self) -> None:
        self._go(self.pages.currentIndex() - 1)

    def _next(self) -> None:
        if (step := self.pages.currentIndex()) == 0 and (kit := self.methods.kit()) is not None:
            self._kit = kit
            self.standards.set_up(self.methods.method, kit)
            self._go(1)
        elif step == 1:
            self._start_solving()
        elif step == 2:
            self._finish()

    def _start_solving(self) -> None:
        given = (self.sources.project, self.methods.method.name, self._kit, self.standards.roles)

        def solved(result: Solved) -> None:
            if not task.stop.is_set():
                self.verdict.show_solved(result)
                self._go(2)

        def failed(error: Exception) -> None:
            if not task.stop.is_set():
                self._standards_changed()
                say(self.problem, str(error), "error")

        self._task = task = self.sources.lane.start(lambda running: _solve(*given, running), solved, failed)
        say(self.problem, "Solving…", "muted")
        self._enable()

    def _finish(self) -> None:
        method, project = self.methods.method, self.sources.project
        roles = {role: each for role, each in self.standards.roles.items() if role != CHECK}
        settings = {key: value for key, value in self._kit.dump().items() if key in method.keys}
        try:
            correction = corrections.add_correction(
                project,
                _KIND,
                method.name,
                roles,
                settings,
                apply_to=self.verdict.chosen,
                name=f"{method.title} calibration",
            )
        except UserError as error:
            say(self.problem, str(error), "error")
            return
        self._session.select([correction])
        self.accept()

    def done(self, result: int) -> None:
        self.sources.close()
        super().done(result)
