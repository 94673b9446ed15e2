"""The workspace's part of the Results panel: the steps, the buttons that run them, and a tab for each detail."""

from collections.abc import Callable, Collection
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu, QSplitter, QTabWidget, QWidget

from workbench.data import UserError
from workbench.data.quantity import format_quantity
from workbench.document.oxide import OXIDE_SETTING
from workbench.document.staged import CardFit
from workbench.extraction import METHODS, Method, Result
from workbench.extraction.cards.strategy.model import CardModel
from workbench.extraction.cards.strategy.points import Points
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.notices import notices_label, say_notices
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import (
    Fold,
    ProgressBar,
    button,
    clear,
    column,
    label,
    panel,
    row,
    say,
    scrolled,
    tool_button,
)
from workbench.ui.results.parameter_table import NAME, ParameterTable
from workbench.ui.strategy.commands import Commands
from workbench.ui.strategy.outcome import OutcomeView
from workbench.ui.strategy.step_editor import StepEditor
from workbench.ui.strategy.tables import Cell, Table, percent
from workbench.ui.strategy.workspace import Workspace

CHECKS, STEP, OUTCOME, PARAMETERS = range(4)
_STATES = {
    "edited": "This step has been edited since it ran.",
    "old data": "The data or their settings have changed since this step ran.",
}


class _CardTable(ParameterTable):
    """A card has too many parameters to show at once, so the table scrolls and the slider stays in sight.

    Only the parameters in `holding` are ticked, and not those that are fixed because no step has fitted them.
    """

    holding: Collection[str] = ()

    def show_result(self, method: Method, result: Result) -> None:
        super().show_result(method, result)
        self.table.blockSignals(True)
        for line, name in enumerate(result.parameters):
            self.cell(line, NAME).setCheckState(
                Qt.CheckState.Checked if name in self.holding else Qt.CheckState.Unchecked
            )
        self.table.blockSignals(False)
        self.table.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.table.setMinimumHeight(60)
        self.table.setMaximumHeight(2**24 - 1)


def _inventory(fit: CardFit, points: Points) -> str:
    units = {spec.name: spec.unit for spec in fit.model.parameters}
    held = ", ".join(f"{name} = {format_quantity(v, units.get(name, ''))}" for name, v in fit.hold.items())
    devices, files = len(points.devices), len(points.files)
    text = (
        f"{len(points)} points of {devices} device{'s' * (devices > 1)}, from {files} measurement{'s' * (files > 1)}."
    )
    if oxide := fit.settings.get(OXIDE_SETTING):
        text += f" The measured oxide is {format_quantity(oxide, 'm')}."
    return text + " The start is an imported card." * bool(fit.settings.get("start")) + f" Held: {held}." * bool(held)


class WorkspacePanel(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self.commands = workspace, Commands(self, workspace)
        self._model: CardModel | None = None
        self._subject: int | None = None
        self._shown: Result | None = None
        self._edited_step = -1
        self._running: int | None = None
        self.editor: StepEditor | None = None
        self.settings: SettingsForm[Any] | None = None
        self.steps = Table(wide=1)
        self.steps.setMinimumHeight(80)
        self.steps.currentCellChanged.connect(lambda line, *_: workspace.choose_step(line))
        self.state, self.problem = label(), label()
        self.progress = ProgressBar(textVisible=False)
        self.progress.setFixedHeight(8)
        self.verify = button("Verify card", self._do(workspace.verify), "Run the exported text in ngspice, and draw it")
        self.hand_on = button("", self._do(workspace.hand_on), "A new fit to the same data. This one stays as it is.")
        self.checks, self.warnings, self.outcome = notices_label(), notices_label(), OutcomeView()
        self.start = label(role="muted")
        self.oxide = button("", self._do(workspace.take_oxide))
        self.parameters = _CardTable()
        self.parameters.held.connect(self._hold)
        self.parameters.slid.connect(workspace.slide)
        self._editor_box, self._settings_box = column(), column()
        self.tabs = QTabWidget(documentMode=True)
        checks = column(self.start, self.oxide, self.checks, self.warnings, self._settings_box, None, margin=4)
        self.tabs.addTab(scrolled(checks), "Checks")
        self.tabs.addTab(panel(column(self.problem, scrolled(column(self._editor_box, None, margin=4)))), "Edit step")
        self.tabs.addTab(scrolled(column(self.outcome, None, margin=4)), "Step result")
        self.tabs.addTab(self.parameters, "Parameters")
        self.problem.hide()
        split = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        split.addWidget(panel(column(self.steps, self._strategy_tools())))
        split.addWidget(self.tabs)
        split.setSizes([2000, 3000])
        self.setLayout(layout := column(self._run_buttons(), self.state, self.progress, split, self.hand_on))
        layout.setSpacing(4)
        layout.setStretch(3, 1)
        workspace.changed.connect(self._show)
        self.tabs.currentChanged.connect(lambda: self._show_editor())
        workspace.lane.progressed.connect(self._progressed)

    def _do(self, command: Callable[[], object]) -> Callable[[], None]:
        return lambda: self._workspace.attempt(command)

    def _run_buttons(self) -> QWidget:
        work = self._workspace
        self.run_all = button(
            "Run all", self._do(lambda: self._run(work.run_all, CHECKS)), "Every step, from the start"
        )
        self.run_step = button("Run step", self._do(lambda: self._run(work.run_step)), "From the present values")
        self.undo = button("Undo step", self._do(work.undo_step))
        self.cancel = button("Cancel", work.cancel, "Stop, and keep the steps that have finished (Esc)")
        return panel(row(self.run_all, self.run_step, self.undo, self.cancel))

    def _strategy_tools(self) -> QWidget:
        commands, work = self.commands, self._workspace
        tools = []
        for text, tip, command in (
            ("Add", "Add a copy of this step below it", commands.add_step),
            ("Remove", "Remove this step", commands.remove_step),
            ("Up", "Run this step earlier", lambda: commands.move_step(-1)),
            ("Down", "Run this step later", lambda: commands.move_step(1)),
        ):
            tools.append(tool := tool_button(text, tip))
            tool.clicked.connect(self._do(command))
        menus: dict[str, dict[str, Callable[[], object]]] = {
            "Strategy": {
                "Run from this step on": lambda: self._run(work.run_rest),
                "Open…": commands.open_strategy,
                "Save as…": commands.save_strategy,
                "Reset to the shipped strategy": commands.reset_strategy,
            },
            "Card": {
                "Import card as the start…": commands.import_start,
                "Forget the imported start": commands.forget_start,
                "Lay a card over the measurements…": commands.import_overlay,
            },
        }
        self.entries = {}
        openers = [tool_button(f"{title}  ", "") for title in menus]
        for opener, entries in zip(openers, menus.values(), strict=True):
            opener.setMenu(menu := QMenu(opener))
            for text, entry in entries.items():
                self.entries[text] = menu.addAction(text)
                self.entries[text].triggered.connect(self._do(entry))
        self._tools = panel(layout := row(*tools, None, *openers))
        layout.setSpacing(0)
        return self._tools

    def _run(self, command: Callable[[], None], tab: int = OUTCOME) -> None:
        self._step_edited()
        if self.problem.text():
            self.tabs.setCurrentIndex(STEP)
            raise UserError(f"Correct the step first. {self.problem.text()}")
        command()
        if self.tabs.currentIndex() != PARAMETERS:
            self.tabs.setCurrentIndex(tab)

    def _adopt(self, model: CardModel) -> None:
        self._model, self.editor, self.settings = model, None, None
        clear(self._editor_box)
        clear(self._settings_box)
        say(self.problem, "")
        if model.family.settings.specs():
            self.settings = SettingsForm(model.family.settings)
            self.settings.committed.connect(self._settings_edited)
            self._settings_box.addWidget(Fold("Data settings", self.settings))

    def _show(self) -> None:
        work = self._workspace
        if (fit := work.fit) is None or (node := work.node) is None:
            self._subject = None
            return
        if fit.model is not self._model:
            self._adopt(fit.model)
        if node.id != self._subject:
            self._subject, self._edited_step = node.id, -1
            self.parameters.abandon()
            self.tabs.setCurrentIndex(PARAMETERS if fit.runs else CHECKS)
        if self.settings is not None and not self.settings.isAncestorOf(self.focusWidget() or self):
            self.settings.set_values({k: v for k, v in fit.settings.items() if k in fit.model.family.settings.specs()})
        self._show_steps()
        self._show_state()
        self._show_picture()

    def _show_steps(self) -> None:
        work, fit = self._workspace, self._workspace.fit
        assert fit is not None
        colors = {"done": theme().good, "running": theme().accent, "skipped": theme().muted}
        lines = []
        for number, step in enumerate(fit.strategy.steps):
            state, latest = work.state_of(number)
            run = latest.result if latest else None
            warned = state == "done" and run is not None and any(notice.warns for notice in run.notices)
            tip = _STATES.get(state) or "\n".join(notice.message for notice in (run.notices if run else ()))
            lines.append(
                [
                    Cell(str(number + 1), theme().muted),
                    Cell(step.title, tip=f"{step.title}: {', '.join(step.free) or 'no free parameters'}"),
                    Cell(state + " ⚠" * warned, theme().caution if warned else colors.get(state, theme().caution), tip),
                    Cell(percent(run.rms_after if run else None), tip="The step's rms error after it ran"),
                ]
            )
        self.steps.fill(["", "Step", "State", "Error"], lines, work.step)
        running = next((number for number, line in enumerate(lines) if line[2].text == "running"), None)
        if running not in (None, self._running):
            self.steps.scrollTo(self.steps.model().index(running or 0, 0))
        self._running = running
        self._show_editor()
        state, latest = work.state_of(work.step)
        self.outcome.show_run(work.step, fit.strategy.steps[work.step], state, latest.result if latest else None)

    def _show_editor(self) -> None:
        """The editor is made when its tab is first opened."""
        work, fit = self._workspace, self._workspace.fit
        if fit is None or (self.editor is None and self.tabs.currentIndex() != STEP):
            return
        if self.editor is None:
            self.editor = StepEditor(fit.model)
            self.editor.setEnabled(not work.running_here)
            self.editor.edited.connect(self._step_edited)
            self._editor_box.addWidget(self.editor)
        step = fit.strategy.steps[work.step]
        if (work.step, step) != (self._edited_step, self.editor.step):
            self._edited_step = work.step
            self.editor.blockSignals(True)
            self.editor.show_step(step)
            self.editor.blockSignals(False)
            say(self.problem, "")

    def _show_state(self) -> None:
        work, fit, picture = self._workspace, self._workspace.fit, self._workspace.picture
        assert fit is not None
        idle = not work.lane.busy
        for widget in (self.run_all, self.run_step, self.verify, self.hand_on):
            widget.setEnabled(idle and picture is not None)
        for part in (self._tools, self.editor, self.settings, self.parameters):
            if part is not None:
                part.setEnabled(not work.running_here)
        self.undo.setEnabled(bool(fit.runs) and not work.running_here)
        self.undo.setToolTip(f"Take back “{fit.runs[-1].result.step.title}”" if fit.runs else "")
        successor = METHODS.get(fit.model.successor)
        self.hand_on.setVisible(successor is not None and bool(fit.runs or fit.settings.get("start")))
        self.hand_on.setText(f"Start {successor.name.upper()} from this card" if successor else "")
        self.cancel.setEnabled(not idle)
        self.progress.setVisible(not idle)
        self.entries["Forget the imported start"].setEnabled(bool(fit.settings.get("start")))
        if not idle:
            say(self.state, work.doing, "muted")
        elif work.trouble or (picture and picture.trouble):
            say(self.state, work.trouble or (picture.trouble if picture else ""), "error")
        else:
            self.progress.setValue(0)
            say(self.state, work.summary(), "muted")

    def _show_picture(self) -> None:
        fit, picture = self._workspace.fit, self._workspace.picture
        assert fit is not None
        checks = sorted(picture.data.points.notices, key=lambda n: n.code == "files-left-out") if picture else []
        found = [notice for notice in picture.result.warnings if notice not in checks] if picture and fit.runs else []
        say(self.start, _inventory(fit, picture.data.points) if picture else "", "muted")
        say_notices(self.checks, "Before the fit", checks, "The checks of the data found nothing." if picture else "")
        say_notices(self.warnings, "The card as it stands", found)
        self.oxide.setVisible(bool(oxide := self._workspace.oxide_on_offer()))
        if oxide:
            self.oxide.setText(f"Use the measured TOX, {format_quantity(oxide[1], 'm')}")
            self.oxide.setToolTip(f"From “{oxide[0].name}”")
        count = sum(notice.warns for notice in (*checks, *found))
        self.tabs.setTabText(CHECKS, f"Checks ⚠ {count}" if count else "Checks")
        result = picture.result if picture else Result(fit.model.name, {})
        if result is not self._shown:
            self._shown, self.parameters.holding = result, fit.hold
            self.parameters.show_result(METHODS[fit.model.name], result)

    def _progressed(self, fraction: float, _: str) -> None:
        self.progress.setValue(round(100 * fraction))

    def _step_edited(self) -> None:
        editor = self.editor
        if editor is None or self._workspace.fit is None or self._edited_step != self._workspace.step:
            return
        before = editor.step
        try:
            editor.step = editor.value()  # so that the fields are not made anew under the user's hands
            if editor.step != before:
                self.commands.replace_step(editor.step)
            say(self.problem, "")
        except UserError as error:
            editor.step = before
            say(self.problem, str(error), "error")

    def _settings_edited(self) -> None:
        if self.settings is not None and (settings := self.settings.value()) is not None:
            self._workspace.attempt(lambda: self._workspace.change_settings("Change data settings", **settings.dump()))

    def _hold(self, name: str, value: float | None) -> None:
        try:
            self._workspace.hold(name, value)
        except UserError as error:
            self._workspace.refresh()
            self.parameters.complain(str(error))
