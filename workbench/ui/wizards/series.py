"""The page that removes series parasitics: the last of the de-embedding wizard, or a wizard by itself."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QWidget, QWizard, QWizardPage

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
from workbench.ui.common.tasks import Latest, Task
from workbench.ui.common.widgets import Choice, check_box, column, label, panel, refusal_in, row, say, scrolled
from workbench.ui.plots.area import PlotArea
from workbench.ui.wizards.circuit import SeriesCircuit
from workbench.ui.wizards.sources import Sources

Reader = Callable[[int], Dataset]


class MeasurementsPage(QWizardPage):
    """A page with a `list` of measurements to tick, and `plots` of the current one before and after a correction.

    `selected` are the raw measurements behind the project's selection.
    """

    def __init__(self, sources: Sources, title: str, subtitle: str) -> None:
        super().__init__(title=title, subTitle=subtitle)
        self.sources, project = sources, sources.project
        self.selected = {corrections.raw_of(project, i) for i in measurements_in(project, sources.session.selection)}
        self.list, self.plots, self.note = QListWidget(), PlotArea(), label()
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.plots.failed.connect(self.complain)

    def lay_out(self, side: QWidget) -> None:
        self.setLayout(row(side, (column(self.note, (self.plots, 1)), 1)))

    def complain(self, problem: object) -> None:
        say(self.note, str(problem), "error")

    def is_ticked(self, line: int) -> bool:
        return self.list.item(line).checkState() == Qt.CheckState.Checked

    def set_ticked(self, line: int, ticked: bool) -> None:
        self.list.item(line).setCheckState(Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked)

    def draw(self, datasets: list[Dataset]) -> None:
        self.plots.show_plots((), network_offers(datasets), datasets=datasets)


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


class SeriesPage(MeasurementsPage):
    """The page of series parasitics. `reader()` returns a function that reads data as earlier pages leave them."""

    def __init__(self, sources: Sources, reader: Callable[[], Reader]) -> None:
        subtitle = "Remove the resistance and inductance at the transistor's own gate, source and drain."
        super().__init__(sources, "Series parasitics", subtitle)
        self._reader, self._usable, self._trial = reader, False, Latest(sources.lane)
        self._targets: list[int] = []
        self.source, self.form = Choice(picked=self._source_picked), SettingsForm(Elements)
        self.values, self.doubts = label(), label()
        self.values.setTextFormat(Qt.TextFormat.RichText)
        self.list.setFixedHeight(84)
        self.later = check_box("Also from later measurements of these devices", checked=True)
        self.form.edited.connect(self._try)
        self.list.currentRowChanged.connect(self._try)
        self.list.itemChanged.connect(self.completeChanged)
        self.later.toggled.connect(self.completeChanged)
        details, heading = (
            scrolled(column(self.form, self.values, self.doubts, None)),
            label("Remove them from", "heading"),
        )
        self.lay_out(panel(column(SeriesCircuit(), self.source, details, heading, self.list, self.later), 370))

    def initializePage(self) -> None:
        project = self.sources.project
        nodes = reversed(series.sources(project))
        found = {node.id: ": ".join(n.name for n in (*project.ancestors(node.id)[-1:], node)) for node in nodes}
        self.source.refill({**found, series.TYPED: "Typed values"}, self.sources.session.current)
        self.sources.lane.start(lambda _: corrections.targets(project, SERIES), self._fill, self.complain)

    def _fill(self, targets: list[int]) -> None:
        project, self._targets = self.sources.project, targets
        self.list.clear()
        for each in targets:
            self.list.addItem(with_device(project.ancestors(each)[-1].name, project.node(each).name))
        self._source_picked()

    def _source_picked(self) -> None:
        """Tick the measurements that the chosen values belong to, which for an extraction are its device's."""
        project, source = self.sources.project, self.source.currentData()
        own = [] if source == series.TYPED else series.sweeps_of(project, project.node(source))
        devices = {project.node(each).parent for each in own}
        wanted = [i for i in self._targets if (project.node(i).parent in devices if own else i in self.selected)]
        wanted = [each for each in wanted if each not in own] or wanted
        for number, each in enumerate(self._targets):
            self.set_ticked(number, each in wanted)
        self.list.setCurrentRow(self._targets.index(wanted[-1]) if wanted else 0)
        self.form.setVisible(source == series.TYPED)
        self._try()

    def checked(self) -> list[int]:
        return [each for n, each in enumerate(self._targets) if self.is_ticked(n)]

    def _try(self) -> None:
        project, source, read = self.sources.project, self.source.currentData(), self._reader()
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

        self._usable = False
        self.completeChanged.emit()
        say(self.note, "Working…", "muted")
        self._trial.start(work, self._show, self.complain)

    def _show(self, trial: _Trial) -> None:
        result, self._usable = trial.result, not trial.problem
        say(self.values, _listing(result, trial.values) if result else "")
        doubts = [f"⚠ {n.message}" for n in (result.warnings if result else ()) if n.warns]
        say(self.doubts, "\n".join(doubts), "error")
        follows = "The removal follows this extraction when it changes. " if result else ""
        say(self.note, trial.problem or f"{follows}The raw data stay.", "error" if trial.problem else "muted")
        self.draw(trial.datasets)
        self.completeChanged.emit()

    def isComplete(self) -> bool:
        follows = self.later.isChecked() and self.source.currentData() != series.TYPED
        return self._usable and (follows or bool(self.checked()))

    def store(self) -> int:
        """Add the removal, and return the item to show."""
        project, source, chosen = self.sources.project, self.source.currentData(), self.checked()
        given = Elements.parse(self.form.texts()).dump() if source == series.TYPED else source
        correction = series.add_removal(project, given, chosen, active=self.later.isChecked())
        return corrections.most_corrected(project, chosen[-1]) if chosen else correction


class CorrectionWizard(QWizard):
    """A wizard that stays open if its correction cannot be stored."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl, title: str) -> None:
        super().__init__(parent, wizardStyle=QWizard.WizardStyle.ClassicStyle)
        self.setWindowTitle(title)
        self.resize(1040, 640)
        self.sources = Sources(self, session, control)

    def store(self) -> bool:
        """Add the correction and select what it gives. If that is refused, show why and return False."""
        raise NotImplementedError

    def done(self, result: int) -> None:
        if result != QWizard.DialogCode.Accepted or self.store():
            self.sources.close()
            for plots in self.findChildren(PlotArea):
                plots.lane.close()
            super().done(result)


class SeriesWizard(CorrectionWizard):
    """The series page as a wizard by itself, for data that are de-embedded already."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent, session, control, "Remove series parasitics")
        self.setOption(QWizard.WizardOption.NoBackButtonOnStartPage)
        project = session.project
        self.series_page = SeriesPage(
            self.sources, lambda: lambda each: project.dataset(corrections.most_corrected(project, each, SERIES))
        )
        self.addPage(self.series_page)

    def store(self) -> bool:
        with refusal_in(self.series_page.note):
            self.sources.session.select([self.series_page.store()])
            return True
        return False
