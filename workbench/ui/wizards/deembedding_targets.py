"""The de-embedding wizard's page that chooses the measurements, and shows each before and after."""

from collections.abc import Callable, Collection

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QListWidget, QListWidgetItem, QWizardPage

from workbench.data import Dataset
from workbench.document.corrections import inputs_for
from workbench.document.deembedding import KIND, Target, before, survey
from workbench.rf.deembedding import deembed
from workbench.rf.views import network_offers
from workbench.ui.common.tasks import Task
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import button, column, label, panel, row, say
from workbench.ui.plots.area import PlotArea
from workbench.ui.wizards.sources import Sources

_NONE_YET = "The project holds no S-parameters of a device yet. After Finish, new ones are de-embedded as they arrive."
_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class TargetsPage(QWizardPage):
    """A measurement starts ticked unless there is a doubt about it, or it has a de-embedding and is not `selected`."""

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
