"""The de-embedding wizard and its pages: method, dummies, their check, and the measurements that it applies to."""

from __future__ import annotations

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QListWidgetItem,
    QRadioButton,
    QWidget,
    QWizardPage,
)

from workbench.data import Dataset, UserError
from workbench.data.plot import Plot
from workbench.document import corrections
from workbench.document.corrections import inputs_for
from workbench.document.deembedding import KIND, Target, before, dummy_warnings, survey
from workbench.document.stages import SERIES
from workbench.rf.deembedding import METHODS, deembed, parasitic_plots
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Latest, Task
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import button, check_box, clear, column, label, panel, refusal_in, row, say, scrolled
from workbench.ui.plots.view import PlotView
from workbench.ui.wizards.circuit import Circuit
from workbench.ui.wizards.series import CorrectionWizard, MeasurementsPage, Reader, SeriesPage
from workbench.ui.wizards.sources import SourcePicker, Sources

_DUMMIES = {
    "pad": "The probe pads alone, without leads.",
    "open": "The device's pads and leads, without the device.",
    "short": "The pads and leads, joined to each other and to ground where the device would be.",
    "thru": "The same pads, with port 1 joined straight to port 2.",
}
_NONE_YET = "The project holds no S-parameters of a device yet. After Finish, new ones are de-embedded as they arrive."


class DeembeddingWizard(CorrectionWizard):
    """The wizard. Only the dummies' data are stored before Finish."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent, session, control, "De-embed")
        self.method_page = _MethodPage()
        self.dummies_page = _DummiesPage(self.sources, self.method_page)
        self.check_page = _CheckPage(self.sources, self.dummies_page)
        self.targets_page = _TargetsPage(self.sources, self.dummies_page.chosen)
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

    def store(self) -> bool:
        page, project = self.targets_page, self.sources.project
        (method, roles), chosen = self.dummies_page.chosen(), [target.id for target in page.checked()]
        settings = {"resample": page.resample.isChecked()}
        with refusal_in(self.series_page.note if page.series.isChecked() else page.problem):
            with project.edit(f"Add {METHODS[method].title} de-embedding"):
                added = corrections.add_correction(
                    project, KIND, method, roles, settings, apply_to=chosen, active=page.later.isChecked()
                )
                if page.series.isChecked():
                    self.series_page.store()
            shown = next((each for each in (page.previewed, *chosen) if each in chosen), None)
            self.sources.session.select([added if shown is None else corrections.most_corrected(project, shown)])
            return True
        return False


class _MethodPage(QWizardPage):
    def __init__(self) -> None:
        super().__init__(title="Method")
        self.setSubTitle("Choose the circuit that best describes what lies between the probes and the device.")
        self.circuit, self.summary, self.needs = Circuit(), label(), label("", "muted")
        self.buttons = {name: QRadioButton(method.title) for name, method in METHODS.items()}
        for name, choice in self.buttons.items():
            choice.toggled.connect(lambda on, name=name: self._show(name) if on else None)
        right = column(self.circuit, self.summary, self.needs)
        self.setLayout(row(column(*self.buttons.values(), None), (right, 1), spacing=12))
        self.buttons["open-short"].setChecked(True)

    @property
    def method(self) -> str:
        return self.circuit.method

    def _show(self, name: str) -> None:
        self.circuit.show_method(name)
        self.summary.setText(METHODS[name].summary)
        self.needs.setText(f"Dummies needed: {', '.join(METHODS[name].dummies)}.")


class _DummiesPage(QWizardPage):
    def __init__(self, sources: Sources, methods: _MethodPage) -> None:
        super().__init__(title="Dummies")
        self._sources, self._methods = sources, methods
        self.setSubTitle("Measure each dummy now, read it from a file, or take it from the project.")
        self.pickers = {role: SourcePicker(sources, "dummy", role) for role in _DUMMIES}
        self._rows = {}
        for role, picker in self.pickers.items():
            picker.changed.connect(self.completeChanged)
            what = label(_DUMMIES[role], "muted")
            what.setIndent(picker.note.indent())
            self._rows[role] = panel(column(picker, what, margin=(0, 0, 0, 10), spacing=1))
        sources.busy_changed.connect(self.completeChanged)
        advice = label("Use the frequencies of the device's own measurements.", "muted")
        sweep = scrolled(column(label("Sweep for Measure", "heading"), advice, sources.sweep, None), 320)
        self.setLayout(row((column(*self._rows.values(), None), 1), sweep, spacing=18))

    def initializePage(self) -> None:
        for role, each in self._rows.items():
            each.setVisible(role in METHODS[self._methods.method].dummies)

    def chosen(self) -> tuple[str, dict[str, int]]:
        """Return the method, and those of its dummies that have been given."""
        given = ((role, self.pickers[role].measurement) for role in METHODS[self._methods.method].dummies)
        return self._methods.method, {role: each for role, each in given if each is not None}

    def isComplete(self) -> bool:
        method, roles = self.chosen()
        return len(roles) == len(METHODS[method].dummies) and not self._sources.busy


class _CheckPage(QWizardPage):
    def __init__(self, sources: Sources, dummies: _DummiesPage) -> None:
        super().__init__(title="Check the dummies")
        self._sources, self._dummies, self._usable, self._check = sources, dummies, False, Latest(sources.lane)
        self.setSubTitle("Capacitance and inductance are flat against frequency as far as the circuit holds.")
        self.views: list[PlotView] = []
        self.verdict, self._plots = label(), row()
        notes = scrolled(column(self.verdict, None))
        notes.setFixedHeight(100)
        self.setLayout(column((self._plots, 1), notes))

    def initializePage(self) -> None:
        project, (method, roles) = self._sources.project, self._dummies.chosen()

        def work(task: Task) -> tuple[dict[str, Dataset], list[Plot], list[str], str]:
            dummies, warnings = corrections.inputs_for(project, KIND, roles), dummy_warnings(project, method, roles)
            try:
                return dummies, parasitic_plots(method, dummies), warnings, ""
            except UserError as error:
                return dummies, [], warnings, str(error)

        def show(dummies: dict[str, Dataset], plots: list[Plot], warnings: list[str], problem: str) -> None:
            self._draw(plots, any(data.virtual for data in dummies.values()))
            text = "\n".join(f"⚠ {line}" for line in (problem, *warnings) if line)
            say(self.verdict, text or "The checks found nothing wrong with the dummies.", "error" if text else "good")
            self._usable = not problem
            self.completeChanged.emit()

        self._usable = False
        self._draw([], False)
        say(self.verdict, "Checking…", "muted")
        self._check.start(work, lambda r: show(*r), lambda e: show({}, [], [], str(e)))

    def _draw(self, plots: list[Plot], virtual: bool) -> None:
        clear(self._plots)
        self.views = [PlotView() for _ in plots]
        for view, plot in zip(self.views, plots, strict=True):
            self._plots.addWidget(panel(column(label(plot.title, "heading"), view)), 1)
            view.show_plot(plot, virtual)

    def isComplete(self) -> bool:
        return self._usable


class _TargetsPage(MeasurementsPage):
    """The page that chooses the measurements, and shows each before and after.

    A measurement starts ticked unless it is in doubt, or has a de-embedding and is not `selected`.
    """

    def __init__(self, sources: Sources, chosen: Callable[[], tuple[str, dict[str, int]]]) -> None:
        subtitle = "Tick those to de-embed, and click one to see it before and after. The raw data stay."
        super().__init__(sources, "Measurements", subtitle)
        self._chosen, self._ready, self.problem = chosen, False, label()
        self.targets: list[Target] = []
        self.previewed: int | None = None
        self._ticks: dict[int, bool] = {}
        self.list.currentRowChanged.connect(self._preview)
        self.list.itemChanged.connect(self._ticked)
        between = "Only between the dummies' own frequencies. They are never extrapolated."
        self.resample = check_box("Interpolate dummies to other frequencies", between)
        self.later = check_box("De-embed later measurements too", checked=True)
        further = "A further page removes the transistor's own RG, RS, RD, LG, LS and LD."
        self.series = check_box("Then remove series parasitics", further)
        self.series.toggled.connect(lambda on: self.setFinalPage(not on))
        for box in (self.resample, self.later):
            box.toggled.connect(self._judge)
        self.resample.toggled.connect(self._preview)
        every = row(button("All", lambda: self._tick_all(True)), button("None", lambda: self._tick_all(False)), None)
        self.lay_out(panel(column(self.list, every, self.problem, self.resample, self.later, self.series), 320))

    def initializePage(self) -> None:
        method, roles = self._chosen()
        self._ready, self.targets = False, []
        self.list.clear()
        self.draw([])
        say(self.note, "Trying the dummies on each measurement…", "muted")
        self.problem.hide()
        project = self.sources.project
        self.sources.lane.request(lambda task: survey(project, method, roles, task.progress), self._fill, self.complain)

    def cleanupPage(self) -> None:
        self.sources.lane.cancel()

    def _fill(self, targets: list[Target]) -> None:
        self.targets, self._ready = targets, True
        for target in targets:
            item = QListWidgetItem(target.title)
            item.setToolTip(f"{target.title}\n{self._remark(target)}".strip())
            if target.problem or target.caution or target.other_grid:
                item.setIcon(icon("warning", theme().bad if target.problem else theme().caution))
            if not target.problem:
                wanted = not target.caution and (not target.present or target.id in self.selected)
                item.setCheckState(
                    Qt.CheckState.Checked if self._ticks.get(target.id, wanted) else Qt.CheckState.Unchecked
                )
            self.list.addItem(item)
        say(self.note, _NONE_YET, "muted")
        self.plots.setVisible(bool(targets))
        self.list.setCurrentRow(next((n for n, target in enumerate(targets) if target.id in self.selected), 0))
        self._judge()

    @staticmethod
    def _remark(target: Target) -> str:
        present = f"Ticking it replaces “{target.present}”." if target.present else ""
        return target.problem or " ".join(filter(None, (target.caution, target.other_grid, present)))

    def checked(self) -> list[Target]:
        return [target for n, target in enumerate(self.targets) if self.is_ticked(n)]

    def _tick_all(self, on: bool) -> None:
        for number, target in enumerate(self.targets):
            if not target.problem:
                self.set_ticked(number, on)

    def _ticked(self, item: QListWidgetItem) -> None:
        self._ticks[self.targets[self.list.row(item)].id] = item.checkState() == Qt.CheckState.Checked
        self._judge()

    def _obstacle(self) -> str:
        checked = self.checked()
        if (count := sum(bool(target.other_grid) for target in checked)) and not self.resample.isChecked():
            return (
                f"{count} of the ticked measurements {'has' if count == 1 else 'have'} frequencies that the dummies "
                "lack. Allow interpolation below, untick, or go back and measure the dummies with the same sweep."
            )
        return "" if checked or self.later.isChecked() else "Tick a measurement, or de-embed later ones."

    def _judge(self) -> None:
        say(self.problem, self._obstacle(), "error")
        self.completeChanged.emit()

    def nextId(self) -> int:
        return super().nextId() if self.series.isChecked() else -1

    def isComplete(self) -> bool:
        return self._ready and not self._obstacle()

    def _preview(self) -> None:
        if not 0 <= self.list.currentRow() < len(self.targets):
            return
        target, project, (method, roles) = self.targets[self.list.currentRow()], self.sources.project, self._chosen()
        resample, self.previewed = self.resample.isChecked(), target.id
        say(self.note, self._remark(target), "error" if target.problem or target.caution else "muted")

        def work(_: Task) -> list[Dataset]:
            data = before(project, target.id).replace(name="Before")
            if target.problem or (target.other_grid and not resample):
                return [data]
            after = deembed(data, method, inputs_for(project, KIND, roles), resample=resample, warn=False)
            return [data, after.replace(name="After")]

        self.sources.lane.cancel()
        self.sources.lane.start(work, self.draw, lambda _: self.draw([]))
