"""The page that removes series parasitics: the last of the de-embedding wizard, or a wizard by itself."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QListWidget, QWidget, QWizard, QWizardPage

from workbench.data import Dataset, UserError
from workbench.data.quantity import format_quantity
from workbench.document import corrections, series
from workbench.document.filing import measurements_in
from workbench.document.stages import SERIES
from workbench.document.titles import with_device
from workbench.extraction.core.result import Result
from workbench.rf.series import UNITS, Elements, remove_series
from workbench.rf.views import network_offers
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Task
from workbench.ui.common.widgets import Choice, column, label, panel, row, say, scrolled
from workbench.ui.plots.area import PlotArea
from workbench.ui.wizards.circuit import SeriesCircuit
from workbench.ui.wizards.sources import Sources

Reader = Callable[[int], Dataset]
_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


@dataclass(frozen=True)
class _Trial:
    result: Result | None
    values: Mapping[str, float]
    datasets: list[Dataset]
    problem: str


def _listing(result: Result, removed: Collection[str]) -> str:
    lines = []
    for name, p in ((name, result.parameters[name]) for name in UNITS if name in result.parameters):
        error = f"± {format_quantity(p.stderr, p.unit, 2)}" if p.stderr else ""
        status = str(p.status) if name in removed or p.value == 0 else f"<b>{p.status}, stays in</b>"
        cells = (name, format_quantity(p.value, p.unit, 4), error, status)
        lines.append("".join(f"<td>{text}&nbsp;&nbsp;</td>" for text in cells))
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"


class SeriesPage(QWizardPage):
    """The page of series parasitics. `reader()` returns a function that reads data as earlier pages leave them."""

    def __init__(self, sources: Sources, reader: Callable[[], Reader]) -> None:
        super().__init__()
        self._sources, self._reader, self._usable = sources, reader, False
        self._task: Task | None = None
        self._targets: list[int] = []
        project = sources.project
        self._selected = {corrections.raw_of(project, i) for i in measurements_in(project, sources.session.selection)}
        self.setTitle("Series parasitics")
        self.setSubTitle("Remove the resistance and inductance at the transistor's own gate, source and drain.")
        self.source, self.form, self.circuit = Choice(), SettingsForm(Elements), SeriesCircuit()
        self.values, self.doubts, self.note = label(), label(), label()
        self.values.setTextFormat(Qt.TextFormat.RichText)
        self.list, self.plots = QListWidget(), PlotArea()
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setFixedHeight(84)
        self.later = QCheckBox("Also from later measurements of these devices")
        self.later.setChecked(True)
        self.source.activated.connect(self._source_picked)
        self.form.edited.connect(self._try)
        self.list.currentRowChanged.connect(self._try)
        self.list.itemChanged.connect(self.completeChanged)
        self.later.toggled.connect(self.completeChanged)
        self.plots.failed.connect(lambda message: say(self.note, message, "error"))
        details = scrolled(column(self.form, self.values, self.doubts, None))
        left = panel(
            column(self.circuit, self.source, details, label("Remove them from", "heading"), self.list, self.later)
        )
        left.setFixedWidth(370)
        self.setLayout(layout := row(left, right := column(self.note, self.plots)))
        layout.setStretch(1, 1)
        right.setStretch(1, 1)

    def initializePage(self) -> None:
        project = self._sources.project
        self.source.clear()
        for node in reversed(series.sources(project)):
            self.source.addItem(": ".join(n.name for n in (*project.ancestors(node.id)[-1:], node)), node.id)
        self.source.addItem("Typed values", series.TYPED)
        self.source.setCurrentIndex(max(self.source.findData(self._sources.session.current), 0))
        self._sources.lane.start(
            lambda _: corrections.targets(project, SERIES), self._fill, lambda e: say(self.note, str(e), "error")
        )

    def _fill(self, targets: list[int]) -> None:
        project, self._targets = self._sources.project, targets
        self.list.clear()
        for each in targets:
            self.list.addItem(with_device(project.ancestors(each)[-1].name, project.node(each).name))
        self._source_picked()

    def _source_picked(self) -> None:
        """Tick the measurements that the chosen values belong to, which for an extraction are its device's."""
        project, source = self._sources.project, self.source.currentData()
        own = [] if source == series.TYPED else series.sweeps_of(project, project.node(source))
        devices = {project.node(each).parent for each in own}
        wanted = [i for i in self._targets if (project.node(i).parent in devices if own else i in self._selected)]
        wanted = [each for each in wanted if each not in own] or wanted
        for number, each in enumerate(self._targets):
            self.list.item(number).setCheckState(_CHECKED if each in wanted else _UNCHECKED)
        self.list.setCurrentRow(self._targets.index(wanted[-1]) if wanted else 0)
        self.form.setVisible(source == series.TYPED)
        self._try()

    def checked(self) -> list[int]:
        return [each for n, each in enumerate(self._targets) if self.list.item(n).checkState() == _CHECKED]

    def _try(self) -> None:
        project, source, read = self._sources.project, self.source.currentData(), self._reader()
        node, typed = None if source == series.TYPED else project.node(source), self.form.value()
        shown = self._targets[self.list.currentRow()] if self.list.currentRow() >= 0 else None

        def work(_: Task) -> _Trial:
            result, values, datasets = None, typed.dump() if typed else {}, []
            try:
                if shown is None:
                    raise UserError("The project holds no S-parameters of a device yet.")
                datasets.append(read(shown).replace(name="Before"))
                if node is not None:
                    sweeps = [read(each) for each in series.sweeps_of(project, node)]
                    values, result = {}, series.extracted(node.attrs["method"], sweeps, node.attrs)
                    values = series.removable(result)
                elif not any(values.values()):
                    raise UserError("Type the values, or first extract series parasitics from sweeps at Vds = 0.")
                datasets.append(remove_series(datasets[0], values).replace(name="After"))
            except UserError as error:
                return _Trial(result, values, datasets, str(error))
            return _Trial(result, values, datasets, "")

        if self._task is not None:
            self._task.stop.set()
        self._usable = False
        self.completeChanged.emit()
        say(self.note, "Working…", "muted")
        self._task = task = self._sources.lane.start(
            work, lambda trial: self._show(trial) if task is self._task else None, lambda _: None
        )

    def _show(self, trial: _Trial) -> None:
        result, self._usable = trial.result, not trial.problem
        say(self.values, _listing(result, trial.values) if result else "")
        doubts = [f"⚠ {n.message}" for n in (result.warnings if result else ()) if n.warns]
        say(self.doubts, "\n".join(doubts), "error")
        follows = "The removal follows this extraction when it changes. " if result else ""
        say(self.note, trial.problem or f"{follows}The raw data stay.", "error" if trial.problem else "muted")
        self.plots.show_plots((), network_offers(trial.datasets), datasets=trial.datasets)
        self.completeChanged.emit()

    def isComplete(self) -> bool:
        follows = self.later.isChecked() and self.source.currentData() != series.TYPED
        return self._usable and (follows or bool(self.checked()))

    def store(self) -> int:
        """Add the removal, and return the item to show."""
        project, source, chosen = self._sources.project, self.source.currentData(), self.checked()
        given = Elements.parse(self.form.texts()).dump() if source == series.TYPED else source
        correction = series.add_removal(project, given, chosen, active=self.later.isChecked())
        return corrections.most_corrected(project, chosen[-1]) if chosen else correction


class SeriesWizard(QWizard):
    """The series page as a wizard by itself, for data that are de-embedded already."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent)
        self.setWindowTitle("Remove series parasitics")
        self.setWizardStyle(QWizard.WizardStyle.ClassicStyle)
        self.setOption(QWizard.WizardOption.NoBackButtonOnStartPage)
        self.resize(1040, 640)
        self.sources = Sources(self, session, control)
        project = session.project
        self.series_page = SeriesPage(
            self.sources, lambda: lambda each: project.dataset(corrections.most_corrected(project, each, SERIES))
        )
        self.addPage(self.series_page)

    def done(self, result: int) -> None:
        if result == QWizard.DialogCode.Accepted:
            try:
                self.sources.session.select([self.series_page.store()])
            except UserError as error:
                say(self.series_page.note, str(error), "error")
                return
        self.sources.close()
        self.series_page.plots.lane.close()
        super().done(result)
