"""The de-embedding wizard and its pages. The last one, of series parasitics, is also a wizard by itself."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QListWidget,
    QListWidgetItem,
    QRadioButton,
    QWidget,
)

from workbench.data import Dataset, UserError
from workbench.data.plot import Plot
from workbench.data.quantity import format_quantity
from workbench.document import corrections, series
from workbench.document.corrections import inputs_for
from workbench.document.deembedding import KIND, Target, before, dummy_warnings, survey
from workbench.document.filing import measurements_in
from workbench.document.project import Node, Project
from workbench.document.stages import SERIES
from workbench.document.tree import with_device
from workbench.extraction.core.result import Result
from workbench.rf.deembedding import METHODS, deembed, parasitic_plots
from workbench.rf.series import UNITS, Elements, remove_series
from workbench.rf.views import network_offers
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Latest, Task
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import (
    Choice,
    button,
    check_box,
    clear,
    column,
    label,
    panel,
    refusal_in,
    row,
    say,
    scrolled,
)
from workbench.ui.plots.area import PlotArea
from workbench.ui.plots.view import PlotView
from workbench.ui.wizards.circuit import Circuit, SeriesCircuit
from workbench.ui.wizards.frame import Page, Wizard
from workbench.ui.wizards.sources import SourcePicker, Sources

Reader = Callable[[int], Dataset]
_DUMMIES = {
    "pad": "The probe pads alone, without leads.",
    "open": "The device's pads and leads, without the device.",
    "short": "The pads and leads, joined to each other and to ground where the device would be.",
    "thru": "The same pads, with port 1 joined straight to port 2.",
}
_NONE_YET = "The project holds no S-parameters of a device yet. After Finish, new ones are de-embedded as they arrive."


class MeasurementsPage(Page):
    """A page with a `list` of measurements to tick, and `plots` of the current one before and after a correction.

    `selected` are the raw measurements behind the project's selection.
    """

    def __init__(self, sources: Sources, title: str, subtitle: str) -> None:
        super().__init__(title, subtitle)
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


def _with_holder(project: Project, node: Node) -> str:
    """Return an extraction's name after that of its device or die, unless it names that already."""
    holder = next((each.name for each in reversed(project.ancestors(node.id)) if each.kind != "measurement"), "")
    return node.name if holder in node.name else f"{holder}: {node.name}"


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
        self.list.itemChanged.connect(self.complete_changed)
        self.later.toggled.connect(self.complete_changed)
        details, heading = (
            scrolled(column(self.form, self.values, self.doubts, None)),
            label("Remove them from", "heading"),
        )
        self.lay_out(panel(column(SeriesCircuit(), self.source, details, heading, self.list, self.later), 370))

    def enter(self) -> None:
        project = self.sources.project
        nodes = reversed(series.sources(project))
        found = {node.id: _with_holder(project, node) for node in nodes}
        self.source.refill(found | {series.TYPED: "Typed values"}, self.sources.session.current)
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
        self.complete_changed.emit()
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
        self.complete_changed.emit()

    def is_complete(self) -> bool:
        follows = self.later.isChecked() and self.source.currentData() != series.TYPED
        return self._usable and (follows or bool(self.checked()))

    def store(self) -> int:
        """Add the removal, and return the item to show."""
        project, source, chosen = self.sources.project, self.source.currentData(), self.checked()
        given = Elements.parse(self.form.texts()).dump() if source == series.TYPED else source
        correction = series.add_removal(project, given, chosen, active=self.later.isChecked())
        return corrections.most_corrected(project, chosen[-1]) if chosen else correction


class CorrectionWizard(Wizard):
    """A wizard that stays open if its correction cannot be stored."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl, title: str) -> None:
        super().__init__(parent, title)
        self.sources = Sources(self, session, control)

    def store(self) -> bool:
        """Add the correction and select what it gives. If that is refused, show why and return False."""
        raise NotImplementedError

    def done(self, result: int) -> None:
        if result != Wizard.DialogCode.Accepted or self.store():
            self.sources.close()
            for plots in self.findChildren(PlotArea):
                plots.lane.close()
            super().done(result)


class SeriesWizard(CorrectionWizard):
    """The series page as a wizard by itself, for data that are de-embedded already."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent, session, control, "Remove series parasitics")
        project = session.project
        self.series_page = SeriesPage(
            self.sources, lambda: lambda each: project.dataset(corrections.most_corrected(project, each, SERIES))
        )
        self.set_pages(self.series_page)

    def store(self) -> bool:
        with refusal_in(self.series_page.note):
            self.sources.session.select([self.series_page.store()])
            return True
        return False


class DeembeddingWizard(CorrectionWizard):
    """The wizard. Only the dummies' data are stored before Finish."""

    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent, session, control, "De-embed")
        self.method_page = _MethodPage()
        self.dummies_page = _DummiesPage(self.sources, self.method_page)
        self.check_page = _CheckPage(self.sources, self.dummies_page)
        self.targets_page = _TargetsPage(self.sources, self.dummies_page.chosen)
        self.series_page = SeriesPage(self.sources, self._reader)
        self.set_pages(self.method_page, self.dummies_page, self.check_page, self.targets_page, self.series_page)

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


class _MethodPage(Page):
    def __init__(self) -> None:
        super().__init__(
            "Method", "Choose the circuit that best describes what lies between the probes and the device."
        )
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


class _DummiesPage(Page):
    def __init__(self, sources: Sources, methods: _MethodPage) -> None:
        super().__init__("Dummies", "Measure each dummy now, read it from a file, or take it from the project.")
        self._sources, self._methods = sources, methods
        self.pickers = {role: SourcePicker(sources, "dummy", role) for role in _DUMMIES}
        self._rows = {}
        for role, picker in self.pickers.items():
            picker.changed.connect(self.complete_changed)
            what = label(_DUMMIES[role], "muted")
            what.setIndent(picker.note.indent())
            self._rows[role] = panel(column(picker, what, margin=(0, 0, 0, 10), spacing=1))
        sources.busy_changed.connect(self.complete_changed)
        advice = label("Use the frequencies of the device's own measurements.", "muted")
        sweep = scrolled(column(label("Sweep for Measure", "heading"), advice, sources.sweep, None), 320)
        self.setLayout(row((column(*self._rows.values(), None), 1), sweep, spacing=18))

    def enter(self) -> None:
        for role, each in self._rows.items():
            each.setVisible(role in METHODS[self._methods.method].dummies)

    def chosen(self) -> tuple[str, dict[str, int]]:
        """Return the method, and those of its dummies that have been given."""
        given = ((role, self.pickers[role].measurement) for role in METHODS[self._methods.method].dummies)
        return self._methods.method, {role: each for role, each in given if each is not None}

    def is_complete(self) -> bool:
        method, roles = self.chosen()
        return len(roles) == len(METHODS[method].dummies) and not self._sources.busy


class _CheckPage(Page):
    def __init__(self, sources: Sources, dummies: _DummiesPage) -> None:
        super().__init__(
            "Check the dummies", "Capacitance and inductance are flat against frequency as far as the circuit holds."
        )
        self._sources, self._dummies, self._usable, self._check = sources, dummies, False, Latest(sources.lane)
        self.views: list[PlotView] = []
        self.verdict, self._plots = label(), row()
        notes = scrolled(column(self.verdict, None))
        notes.setFixedHeight(100)
        self.setLayout(column((self._plots, 1), notes))

    def enter(self) -> None:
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
            self.complete_changed.emit()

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

    def is_complete(self) -> bool:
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
        self.series.toggled.connect(self.complete_changed)
        for box in (self.resample, self.later):
            box.toggled.connect(self._judge)
        self.resample.toggled.connect(self._preview)
        every = row(button("All", lambda: self._tick_all(True)), button("None", lambda: self._tick_all(False)), None)
        self.lay_out(panel(column(self.list, every, self.problem, self.resample, self.later, self.series), 320))

    def enter(self) -> None:
        method, roles = self._chosen()
        self._ready, self.targets = False, []
        self.list.clear()
        self.draw([])
        say(self.note, "Trying the dummies on each measurement…", "muted")
        self.problem.hide()
        project = self.sources.project
        self.sources.lane.request(lambda task: survey(project, method, roles, task.progress), self._fill, self.complain)

    def go_back(self) -> None:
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
        self.complete_changed.emit()

    def is_last(self) -> bool:
        return not self.series.isChecked()

    def is_complete(self) -> bool:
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
