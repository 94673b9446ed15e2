"""The de-embedding wizard and its pages: method, dummies, their check, and the measurements that it applies to."""

from __future__ import annotations

from collections.abc import Callable, Collection

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QRadioButton,
    QWidget,
    QWizard,
    QWizardPage,
)

from workbench.data import Dataset, UserError
from workbench.data.plot import Plot
from workbench.document import corrections
from workbench.document.corrections import inputs_for
from workbench.document.deembedding import KIND, Target, before, dummy_warnings, survey
from workbench.document.filing import measurements_in
from workbench.document.stages import SERIES
from workbench.rf.deembedding import METHODS, deembed, parasitic_plots
from workbench.rf.views import network_offers
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Task
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import button, clear, column, label, panel, row, say, scrolled
from workbench.ui.plots.area import PlotArea
from workbench.ui.plots.view import PlotView
from workbench.ui.wizards.circuit import Circuit
from workbench.ui.wizards.series import Reader, SeriesPage
from workbench.ui.wizards.sources import SourcePicker, Sources

_DUMMIES = {
    "pad": "The probe pads alone, without leads.",
    "open": "The device's pads and leads, without the device.",
    "short": "The pads and leads, joined to each other and to ground where the device would be.",
    "thru": "The same pads, with port 1 joined straight to port 2.",
}
_NONE_YET = "The project holds no S-parameters of a device yet. After Finish, new ones are de-embedded as they arrive."
_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class DeembeddingWizard(QWizard):
    """The wizard. Only the dummies' data are stored before Finish, and `correction` is then the new item."""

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
        self.method_page = _MethodPage()
        self.dummies_page = _DummiesPage(self.sources, self.method_page)
        self.check_page = _CheckPage(self.sources, self.dummies_page)
        self.targets_page = _TargetsPage(self.sources, self.dummies_page.chosen, selected)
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


class _MethodPage(QWizardPage):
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


class _DummiesPage(QWizardPage):
    def __init__(self, sources: Sources, methods: _MethodPage) -> None:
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
        """Return the method, and those of its dummies that have been given."""
        given = ((role, self.pickers[role].measurement) for role in METHODS[self._methods.method].dummies)
        return self._methods.method, {role: each for role, each in given if each is not None}

    def isComplete(self) -> bool:
        method, roles = self.chosen()
        return len(roles) == len(METHODS[method].dummies) and not self._sources.busy


class _CheckPage(QWizardPage):
    def __init__(self, sources: Sources, dummies: _DummiesPage) -> None:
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


class _TargetsPage(QWizardPage):
    """The page that chooses the measurements, and shows each before and after.

    A measurement starts ticked unless it is in doubt, or has a de-embedding and is not `selected`.
    """

    def __init__(
        self, sources: Sources, chosen: Callable[[], tuple[str, dict[str, int]]], selected: Collection[int]
    ) -> None:
        super().__init__()
        self._sources, self._chosen, self._selected = sources, chosen, selected
        self.targets: list[Target] = []
        self.previewed: int | None = None
        self._ticks: dict[int, bool] = {}
        self._ready = False
        self._task: Task | None = None
        self.setTitle("Measurements")
        self.setSubTitle("Tick those to de-embed, and click one to see it before and after. The raw data stay.")
        self.list, self.plots, self.note, self.problem = QListWidget(), PlotArea(), label(), label()
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.currentRowChanged.connect(self._preview)
        self.list.itemChanged.connect(self._ticked)
        self.resample = QCheckBox("Interpolate dummies to other frequencies")
        self.resample.setToolTip("Only between the dummies' own frequencies. They are never extrapolated.")
        self.later = QCheckBox("De-embed later measurements too")
        self.later.setChecked(True)
        self.series = QCheckBox("Then remove series parasitics")
        self.series.setToolTip("A further page removes the transistor's own RG, RS, RD, LG, LS and LD.")
        self.series.toggled.connect(lambda on: self.setFinalPage(not on))
        for box in (self.resample, self.later):
            box.toggled.connect(self._judge)
        self.resample.toggled.connect(self._preview)
        self.plots.failed.connect(lambda message: say(self.note, message, "error"))
        every = row(button("All", lambda: self._tick_all(True)), button("None", lambda: self._tick_all(False)), None)
        left = panel(column(self.list, every, self.problem, self.resample, self.later, self.series))
        left.setFixedWidth(320)
        self.setLayout(layout := row(left, right := column(self.note, self.plots)))
        layout.setStretch(1, 1)
        right.setStretch(1, 1)

    def initializePage(self) -> None:
        method, roles = self._chosen()
        self._ready, self.targets = False, []
        self.list.clear()
        self._draw([])
        say(self.note, "Trying the dummies on each measurement…", "muted")
        self.problem.hide()
        self._task = task = self._sources.lane.start(
            lambda task: survey(self._sources.project, method, roles, task.progress),
            lambda targets: self._fill(targets) if task is self._task else None,
            lambda error: say(self.note, str(error), "error"),
        )

    def cleanupPage(self) -> None:
        self._task = None
        self._sources.lane.cancel()

    def _fill(self, targets: list[Target]) -> None:
        self.targets, self._ready = targets, True
        for target in targets:
            item = QListWidgetItem(target.title)
            item.setToolTip(f"{target.title}\n{self._remark(target)}".strip())
            if target.problem or target.caution or target.other_grid:
                item.setIcon(icon("warning", theme().bad if target.problem else theme().caution))
            if not target.problem:
                wanted = not target.caution and (not target.present or target.id in self._selected)
                item.setCheckState(_CHECKED if self._ticks.get(target.id, wanted) else _UNCHECKED)
            self.list.addItem(item)
        say(self.note, _NONE_YET, "muted")
        self.plots.setVisible(bool(targets))
        self.list.setCurrentRow(next((n for n, target in enumerate(targets) if target.id in self._selected), 0))
        self._judge()

    @staticmethod
    def _remark(target: Target) -> str:
        present = f"Ticking it replaces “{target.present}”." if target.present else ""
        return target.problem or " ".join(filter(None, (target.caution, target.other_grid, present)))

    def checked(self) -> list[Target]:
        return [target for n, target in enumerate(self.targets) if self.list.item(n).checkState() == _CHECKED]

    def _tick_all(self, on: bool) -> None:
        for number, target in enumerate(self.targets):
            if not target.problem:
                self.list.item(number).setCheckState(_CHECKED if on else _UNCHECKED)

    def _ticked(self, item: QListWidgetItem) -> None:
        self._ticks[self.targets[self.list.row(item)].id] = item.checkState() == _CHECKED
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
        target, project, (method, roles) = self.targets[self.list.currentRow()], self._sources.project, self._chosen()
        resample, self.previewed = self.resample.isChecked(), target.id
        say(self.note, self._remark(target), "error" if target.problem or target.caution else "muted")

        def work(_: Task) -> list[Dataset]:
            data = before(project, target.id).replace(name="Before")
            if target.problem or (target.other_grid and not resample):
                return [data]
            after = deembed(data, method, inputs_for(project, KIND, roles), resample=resample, warn=False)
            return [data, after.replace(name="After")]

        self._sources.lane.cancel()
        self._sources.lane.start(work, self._draw, lambda _: self._draw([]))

    def _draw(self, datasets: list[Dataset]) -> None:
        self.plots.show_plots((), network_offers(datasets), datasets=datasets)
