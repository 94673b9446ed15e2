"""The de-embedding wizard: method, dummies, their check, and the measurements that it applies to."""

from __future__ import annotations

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QRadioButton, QWidget, QWizard, QWizardPage

from workbench.data import Dataset, UserError
from workbench.data.plot import Plot
from workbench.document import corrections
from workbench.document.deembedding import KIND, before, dummy_warnings
from workbench.document.filing import measurements_in
from workbench.document.stages import SERIES
from workbench.rf.deembedding import METHODS, deembed, parasitic_plots
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Task
from workbench.ui.common.widgets import clear, column, label, panel, row, say, scrolled
from workbench.ui.plots.view import PlotView
from workbench.ui.wizards.circuit import Circuit
from workbench.ui.wizards.deembedding_targets import TargetsPage
from workbench.ui.wizards.series import Reader, SeriesPage
from workbench.ui.wizards.sources import SourcePicker, Sources

_DUMMIES = {
    "pad": "The probe pads alone, without leads.",
    "open": "The device's pads and leads, without the device.",
    "short": "The pads and leads, joined to each other and to ground where the device would be.",
    "thru": "The same pads, with port 1 joined straight to port 2.",
}


class DeembeddingWizard(QWizard):
    """Nothing but the dummies' own data is stored before Finish. `correction` is then the new item."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent)
        self.setWindowTitle("De-embed")
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.setWizardStyle(QWizard.WizardStyle.ClassicStyle)
        self.resize(1040, 640)
        self.correction: int | None = None
        self.sources = Sources(self, session, control)
        project = session.project
        selected = {corrections.raw_of(project, each) for each in measurements_in(project, session.selection)}
        self.method_page = MethodPage()
        self.dummies_page = DummiesPage(self.sources, self.method_page)
        self.check_page = CheckPage(self.sources, self.dummies_page)
        self.targets_page = TargetsPage(self.sources, self.dummies_page.chosen, selected)
        self.series_page = SeriesPage(self.sources, self._reader)
        for page in (self.method_page, self.dummies_page, self.check_page, self.targets_page, self.series_page):
            self.addPage(page)

    def _reader(self) -> Reader:
        project, (method, roles) = self.sources.project, self.dummies_page.chosen()
        chosen, resample = {each.id for each in self.targets_page.checked()}, self.targets_page.resample.isChecked()

        def read(measurement: int) -> Dataset:
            if measurement not in chosen:
                return project.dataset(corrections.most_corrected(project, measurement, SERIES))
            dummies = corrections.inputs_for(project, KIND, roles)
            return deembed(before(project, measurement), method, dummies, resample=resample, warn=False)

        return read

    def done(self, result: int) -> None:
        if result == QWizard.DialogCode.Accepted and not self._store():
            return
        self.sources.close()
        self.targets_page.plots.lane.close()
        self.series_page.plots.lane.close()
        super().done(result)

    def _store(self) -> bool:
        page, project = self.targets_page, self.sources.project
        (method, roles), chosen = self.dummies_page.chosen(), [target.id for target in page.checked()]
        settings = {"resample": page.resample.isChecked()}
        try:
            with project.edit(f"Add {METHODS[method].title} de-embedding"):
                self.correction = corrections.add_correction(
                    project, KIND, method, roles, settings, apply_to=chosen, active=page.later.isChecked()
                )
                if page.series.isChecked():
                    self.series_page.store()
        except UserError as error:
            say(self.series_page.note if page.series.isChecked() else page.problem, str(error), "error")
            return False
        shown = next((each for each in (page.previewed, *chosen) if each in chosen), None)
        self.sources.session.select([self.correction if shown is None else corrections.most_corrected(project, shown)])
        return True


class MethodPage(QWizardPage):
    def __init__(self) -> None:
        super().__init__()
        self.setTitle("Method")
        self.setSubTitle("Choose the circuit that best describes what lies between the probes and the device.")
        self.circuit, self.summary, self.needs = Circuit(), label(), label("", "muted")
        self.buttons = {name: QRadioButton(method.title) for name, method in METHODS.items()}
        for name, choice in self.buttons.items():
            choice.toggled.connect(lambda on, name=name: self._show(name) if on else None)
        right = column(self.circuit, self.summary, self.needs)
        self.setLayout(layout := row(column(*self.buttons.values(), None), right))
        layout.setStretch(1, 1)
        layout.setSpacing(12)
        self.buttons["open-short"].setChecked(True)

    @property
    def method(self) -> str:
        return self.circuit.method

    def _show(self, name: str) -> None:
        self.circuit.show_method(name)
        self.summary.setText(METHODS[name].summary)
        self.needs.setText(f"Dummies needed: {', '.join(METHODS[name].dummies)}.")


class DummiesPage(QWizardPage):
    def __init__(self, sources: Sources, methods: MethodPage) -> None:
        super().__init__()
        self._sources, self._methods = sources, methods
        self.setTitle("Dummies")
        self.setSubTitle("Measure each dummy now, read it from a file, or take it from the project.")
        self.pickers = {role: SourcePicker(sources, "dummy", role) for role in _DUMMIES}
        self._rows = {}
        for role, picker in self.pickers.items():
            picker.changed.connect(self.completeChanged)
            what = label(_DUMMIES[role], "muted")
            what.setIndent(picker.note.indent())
            self._rows[role] = panel(lines := column(picker, what))
            lines.setSpacing(1)
            lines.setContentsMargins(0, 0, 0, 10)
        sources.busy_changed.connect(self.completeChanged)
        advice = label("Use the frequencies of the device's own measurements.", "muted")
        sweep = scrolled(column(label("Sweep for Measure", "heading"), advice, sources.sweep, None))
        sweep.setFixedWidth(320)
        self.setLayout(layout := row(column(*self._rows.values(), None), sweep))
        layout.setStretch(0, 1)
        layout.setSpacing(18)

    def initializePage(self) -> None:
        for role, each in self._rows.items():
            each.setVisible(role in METHODS[self._methods.method].dummies)

    def chosen(self) -> tuple[str, dict[str, int]]:
        """The method, and those of its dummies that have been given."""
        given = ((role, self.pickers[role].measurement) for role in METHODS[self._methods.method].dummies)
        return self._methods.method, {role: each for role, each in given if each is not None}

    def isComplete(self) -> bool:
        method, roles = self.chosen()
        return len(roles) == len(METHODS[method].dummies) and not self._sources.busy


class CheckPage(QWizardPage):
    def __init__(self, sources: Sources, dummies: DummiesPage) -> None:
        super().__init__()
        self._sources, self._dummies, self._usable = sources, dummies, False
        self._task: Task | None = None
        self.setTitle("Check the dummies")
        self.setSubTitle("Capacitance and inductance are flat against frequency as far as the circuit holds.")
        self.views: list[PlotView] = []
        self.titles: list[QLabel] = []
        self.verdict, self._plots = label(), row()
        notes = scrolled(column(self.verdict, None))
        notes.setFixedHeight(100)
        self.setLayout(layout := column(self._plots, notes))
        layout.setStretch(0, 1)

    def initializePage(self) -> None:
        project, (method, roles) = self._sources.project, self._dummies.chosen()

        def work(task: Task) -> tuple[dict[str, Dataset], list[Plot], list[str], str]:
            dummies, warnings = corrections.inputs_for(project, KIND, roles), dummy_warnings(project, method, roles)
            try:
                return dummies, parasitic_plots(method, dummies), warnings, ""
            except UserError as error:
                return dummies, [], warnings, str(error)

        def show(dummies: dict[str, Dataset], plots: list[Plot], warnings: list[str], problem: str) -> None:
            if task is self._task:
                self._draw(plots, any(data.virtual for data in dummies.values()))
                text = "\n".join(f"⚠ {line}" for line in (problem, *warnings) if line)
                say(
                    self.verdict,
                    text or "The checks found nothing wrong with the dummies.",
                    "error" if text else "good",
                )
                self._usable = not problem
                self.completeChanged.emit()

        self._usable = False
        self._draw([], False)
        say(self.verdict, "Checking…", "muted")
        self._task = task = self._sources.lane.start(work, lambda r: show(*r), lambda e: show({}, [], [], str(e)))

    def _draw(self, plots: list[Plot], virtual: bool) -> None:
        clear(self._plots)
        self.titles, self.views = [label(plot.title, "heading") for plot in plots], [PlotView() for _ in plots]
        for title, view, plot in zip(self.titles, self.views, plots, strict=True):
            self._plots.addWidget(panel(column(title, view)), 1)
            view.show_plot(plot, virtual)

    def isComplete(self) -> bool:
        return self._usable
