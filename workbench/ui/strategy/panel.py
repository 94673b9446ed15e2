"""The workspace's widgets: its steps and their details in the Results panel, and the bar and errors at the plots."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QMenu, QWidget

from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.data.quantity import format_quantity
from workbench.data.text import read_text
from workbench.document.filing import OXIDE_SETTING
from workbench.document.staged import CardFit
from workbench.extraction import METHODS, Result
from workbench.extraction.cards.strategy.format import (
    Step,
    Strategy,
    check_strategy,
    dump_strategy,
    find_strategy,
    load_strategy,
    own_path,
    own_strategies,
    parse_strategy,
)
from workbench.extraction.cards.strategy.model import CardModel
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import StepResult
from workbench.extraction.model_comparison import relatives
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.notices import notices_label, say_notices
from workbench.ui.common.tables import Cell, Table
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import (
    Choice,
    Fold,
    ProgressBar,
    button,
    check_box,
    clear,
    column,
    drop_down,
    label,
    literal,
    panel,
    row,
    say,
    scrolled,
    split,
    tabbed,
    tick,
    tool_button,
)
from workbench.ui.results.parameter_table import error_text, status_color
from workbench.ui.results.start_card import CARD_FILES
from workbench.ui.strategy.card_table import CardTable, Marks
from workbench.ui.strategy.error_table import ErrorTable
from workbench.ui.strategy.step_editor import StepEditor
from workbench.ui.strategy.workspace import Workspace
from workbench.work.card_drawing import devices_in, percent

CHECKS, STEP, OUTCOME, PARAMETERS = range(4)
_STATES = {
    "edited": "This step has been edited since it ran.",
    "old data": "The data or their settings have changed since this step ran.",
}
_STRATEGIES = {"Strategy": [".toml"]}
_STRONG = 0.95
_MOST_IN_MATRIX, _MOST_PAIRS = 8, 20


def _outline(model: CardModel) -> object:
    """What the forms depend on. A library is loaded again for each change of its settings, and its forms may stay."""
    return model.name, model.family.name, model.parameters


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
        self._workspace, self.commands, self._guarded = workspace, _Commands(self, workspace), workspace.session.guarded
        self._model: CardModel | None = None
        self._subject: int | None = None
        self._shown: Result | None = None
        self._edited_step, self._by_ticks = -1, False
        self._running: int | None = None
        self.editor: StepEditor | None = None
        self.settings: SettingsForm[Any] | None = None
        self.steps = Table(wide=1)
        self.steps.setMinimumHeight(80)
        self.steps.currentCellChanged.connect(lambda line, *_: workspace.choose_step(line))
        self.state, self.problem = label(), label()
        self.progress = ProgressBar(textVisible=False)
        self.progress.setFixedHeight(8)
        self.verify = button(
            "Verify card", self._guarded(workspace.verify), "Run the exported text in ngspice, and draw it"
        )
        self.hand_on = button(
            "", self._guarded(workspace.hand_on), "A new fit to the same data. This one stays as it is."
        )
        self.checks, self.warnings, self.outcome = notices_label(), notices_label(), _OutcomeView()
        self.start = label(role="muted")
        self.oxide = button("", self._guarded(workspace.take_oxide))
        self.parameters = CardTable()
        self.parameters.freed.connect(lambda name, freed: self._edit(workspace.free, name, freed))
        self.parameters.held.connect(lambda name, value: self._edit(workspace.hold, name, value))
        self.parameters.slid.connect(workspace.slide)
        self._editor_box, self._settings_box = column(), column()
        self.tabs = tabbed()
        checks = column(self.start, self.oxide, self.checks, self.warnings, self._settings_box, None, margin=4)
        self.tabs.addTab(scrolled(checks), "Checks")
        self.tabs.addTab(panel(column(self.problem, scrolled(column(self._editor_box, None, margin=4)))), "Edit step")
        self.tabs.addTab(scrolled(column(self.outcome, None, margin=4)), "Step result")
        self.tabs.addTab(self.parameters, "Parameters")
        self.problem.hide()
        self._body = body = split((panel(column(self.steps, self._strategy_tools())), 2000), (self.tabs, 3000))
        self.setLayout(column(self._run_buttons(), self.state, self.progress, (body, 1), self.hand_on, spacing=4))
        workspace.changed.connect(self._show)
        self.tabs.currentChanged.connect(lambda: self._show_editor())
        workspace.lane.progressed.connect(self._progressed)

    def _run_buttons(self) -> QWidget:
        work = self._workspace
        self.run_all = button(
            "Run all", self._guarded(lambda: self._run(work.run_all, CHECKS)), "Every step, from the start"
        )
        self.run_step = button("Run step", self._guarded(lambda: self._run(work.run_step)), "From the present values")
        self.undo = button("Undo step", self._guarded(work.undo_step))
        self.cancel = button("Cancel", work.lane.cancel, "Stop, and keep the steps that have finished (Esc)")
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
            tool.clicked.connect(self._guarded(command))
        menus: dict[str, dict[str, Callable[[], object]]] = {
            "Strategy": {
                "Run from this step on": lambda: self._run(work.run_rest),
                "Open…": commands.open_strategy,
                "Save as…": commands.save_strategy,
                "Keep among my strategies…": commands.keep_strategy,
                "Reset to the shipped strategy": lambda: work.change_settings("Reset strategy", strategy=None),
            },
            "Card": {
                "Import card as the start…": commands.import_start,
                "Forget the imported start": lambda: work.start_from(None),
                "Reset all values to the start": work.start_afresh,
                "Lay a card over the measurements…": commands.import_overlay,
            },
        }
        self.entries = {}
        openers = [drop_down(tool_button(f"{title}  ", "")) for title in menus]
        for opener, entries in zip(openers, menus.values(), strict=True):
            for text, entry in entries.items():
                self.entries[text] = opener.menu().addAction(text, self._guarded(entry))
        self.own = QMenu("My strategies", openers[0], toolTipsVisible=True)
        self.own.aboutToShow.connect(self._list_own)
        openers[0].menu().insertMenu(self.entries["Open…"], self.own)
        self._tools = panel(row(*tools, None, *openers, spacing=0))
        return self._tools

    def _list_own(self) -> None:
        """Fill the menu from the user's folder. Choosing a broken file says what is wrong with it."""
        self.own.clear()
        usable, broken = own_strategies(self._workspace.opened.model)
        for name in (*usable, *broken):
            action = self.own.addAction(literal(name) + " (broken)" * (name in broken))
            action.setToolTip(f"<p>{escape(broken.get(name) or usable[name].title or name)}</p>")
            action.triggered.connect(self._guarded(partial(self.commands.choose_strategy, name)))
        if self.own.isEmpty():
            self.own.addAction("None for this model yet").setEnabled(False)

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
        if (old := self._model) is None or (old is not fit.model and _outline(old) != _outline(fit.model)):
            self._adopt(fit.model)
        if node.id != self._subject:
            self._subject, self._edited_step = node.id, -1
            self.parameters.abandon()
            self.parameters.show_all()
            self.tabs.setCurrentIndex(PARAMETERS if fit.runs or fit.unguided else CHECKS)
        if fit.by_ticks != self._by_ticks:  # a single step leaves its room to the parameters
            self._by_ticks = fit.by_ticks
            self._body.setSizes([1, 5000] if fit.by_ticks else [2000, 3000])
            self.steps.setMinimumHeight(48 if fit.by_ticks else 80)
            self.run_step.setText("Fit ticked" if fit.by_ticks else "Run step")
            self.entries["Reset to the shipped strategy"].setEnabled(not fit.by_ticks)
        self.entries["Reset to the shipped strategy"].setText(
            "Forget the strategy" if fit.unguided else "Reset to the shipped strategy"
        )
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
        for tab in (STEP, OUTCOME):
            self.tabs.setTabEnabled(tab, bool(lines))
        if (chosen := work.chosen_step) is not None:
            state, latest = work.state_of(work.step)
            self.outcome.show_run(work.step, chosen, state, latest.result if latest else None)

    def _show_editor(self) -> None:
        """The editor is made when its tab is first opened."""
        work, fit = self._workspace, self._workspace.fit
        if fit is None or not fit.strategy.steps or (self.editor is None and self.tabs.currentIndex() != STEP):
            return
        if self.editor is None:
            self.editor = StepEditor(fit.model)
            self.editor.setEnabled(not work.running_here)
            self.editor.edited.connect(self._step_edited)
            self._editor_box.addWidget(self.editor)
        step = fit.strategy.steps[work.step]
        if (work.step, step) != (self._edited_step, self.editor.step):
            self._edited_step = work.step
            with QSignalBlocker(self.editor):
                self.editor.show_step(step)
            say(self.problem, "")

    def _show_state(self) -> None:
        work, fit, picture = self._workspace, self._workspace.fit, self._workspace.picture
        assert fit is not None
        idle = not work.lane.busy
        for widget in (self.run_all, self.run_step, self.verify, self.hand_on):
            widget.setEnabled(idle and picture is not None and not work.loading)
        for part in (self._tools, self.editor, self.settings, self.parameters):
            if part is not None:
                part.setEnabled(not work.running_here)
        for widget in () if fit.strategy.steps else (self.run_all, self.run_step):
            widget.setEnabled(False)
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
        found = [notice for notice in picture.result.warnings if notice not in checks] if picture else []
        found = found if fit.runs or fit.unguided else []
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
        free = {name for each in fit.strategy.steps for name in each.free}
        ticked = frozenset(self._workspace.ticked) if fit.unguided else None
        self.parameters.mark(Marks(set(fit.hold), self._workspace.changed_names, free - set(fit.hold), ticked))
        if result is not self._shown:
            self._shown = result
            self.parameters.show_result(fit.method, fit.with_all_parameters(result) if picture else result)

    def _progressed(self, fraction: float) -> None:
        self.progress.setValue(round(100 * fraction))

    def _step_edited(self) -> None:
        editor = self.editor
        if editor is None or self._workspace.fit is None or self._edited_step != self._workspace.step:
            return
        if self._workspace.chosen_step is None:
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
            work = self._workspace
            work.session.attempt(lambda: work.change_settings("Change data settings", **settings.dump()))

    def _edit(self, change: Callable[[str, Any], None], name: str, value: object) -> None:
        try:
            change(name, value)
        except UserError as error:
            self._workspace.refresh()
            self.parameters.complain(str(error))


class _Commands:
    """Edits of the list of steps, and the files of strategies and cards.

    Each is one step of the project's undo, and raises UserError if it is refused.
    """

    def __init__(self, parent: QWidget, workspace: Workspace) -> None:
        self._parent, self._workspace = parent, workspace

    @property
    def _steps(self) -> list[Step]:
        if not (steps := self._workspace.opened.strategy.steps):
            raise UserError("There is no step yet. Tick a parameter under Fit to get one, or open a strategy.")
        return list(steps)

    def _keep(self, what: str, strategy: Strategy, chosen: int) -> None:
        if not strategy.steps:
            raise UserError("A strategy needs at least one step.")
        text = dump_strategy(strategy)
        check_strategy(parse_strategy(text), self._workspace.opened.model)
        self._workspace.change_settings(what, strategy=text, free=None)
        self._workspace.choose_step(chosen)

    def _keep_steps(self, what: str, steps: Sequence[Step], chosen: int) -> None:
        self._keep(what, replace(self._workspace.opened.strategy, steps=tuple(steps)), chosen)

    def replace_step(self, step: Step) -> None:
        steps, number = self._steps, self._workspace.step
        steps[number] = step
        self._keep_steps("Edit step", steps, number)

    def add_step(self) -> None:
        steps, number = self._steps, self._workspace.step
        steps.insert(number + 1, replace(steps[number], title=f"{steps[number].title}, again"))
        self._keep_steps("Add step", steps, number + 1)

    def remove_step(self) -> None:
        steps, number = self._steps, self._workspace.step
        del steps[number]
        self._keep_steps("Remove step", steps, min(number, len(steps) - 1))

    def move_step(self, by: int) -> None:
        steps, number = self._steps, self._workspace.step
        if 0 <= number + by < len(steps):
            steps.insert(number + by, steps.pop(number))
            self._keep_steps("Move step", steps, number + by)

    def open_strategy(self) -> None:
        for path in dialogs.files_to_open(self._parent, "Open a strategy", _STRATEGIES):
            self._keep("Open strategy", load_strategy(path), 0)

    def save_strategy(self) -> None:
        name = self._workspace.opened.model.name
        if path := dialogs.file_to_save(self._parent, "Save the strategy", name, _STRATEGIES):
            self._write(path)

    def _write(self, path: Path) -> None:
        write_whole(path, dump_strategy(self._workspace.opened.strategy))
        self._workspace.session.noted.emit(f"Wrote {path}")

    def choose_strategy(self, name: str) -> None:
        self._keep("Choose strategy", find_strategy(name, self._workspace.opened.model), 0)

    def keep_strategy(self) -> None:
        if name := dialogs.ask_text(self._parent, "Keep the strategy", "Its name among your strategies:"):
            path, question = own_path(name), f"You have a strategy “{name}” already. Replace it?"
            if not path.exists() or dialogs.confirm(self._parent, "Keep the strategy", question, "Replace"):
                self._write(path)

    def import_start(self) -> None:
        for path in dialogs.files_to_open(self._parent, "Import a card as the start", CARD_FILES):
            self._workspace.start_from(read_text(path))

    def import_overlay(self) -> None:
        for path in dialogs.files_to_open(self._parent, "Lay a card over the measurements", CARD_FILES):
            self._workspace.lay_over(path.name, read_text(path))


class _OutcomeView(QWidget):
    """What one step found: standard errors, correlations, and in words what the data cannot tell."""

    def __init__(self) -> None:
        super().__init__()
        self.summary, self.notices = label(), notices_label()
        self.parameters, self.correlations = Table(wide=1), Table()
        self._shown: object = None
        self._heading = label("Correlations", "heading")
        self.setLayout(column(self.summary, self.notices, self.parameters, self._heading, self.correlations))

    def show_run(self, number: int, step: Step, state: str, run: StepResult | None) -> None:
        if (shown := (number, step, state, run, theme())) == self._shown:
            return
        self._shown = shown
        if run is None:
            text = "is running." if state == "running" else "has not been run."
        elif run.skipped:
            text = f"was skipped: {run.skipped}."
        elif run.rms_after is None:
            text = "has run."
        else:
            text = f"took its error from {percent(run.rms_before) or 'unknown'} to {percent(run.rms_after)} rms."
            text += f" It fitted {run.points} points." + f" Put back: {', '.join(step.restore)}." * bool(step.restore)
        again = " Run it again: it or its data have changed since." * (state in ("edited", "old data"))
        self.summary.setText(f"Step {number + 1}, “{step.title}”, {text}{again}")
        say_notices(self.notices, "", run.notices if run and not run.skipped else ())
        lines = [
            [
                Cell(name),
                Cell(format_quantity(p.value, p.unit)),
                Cell(error_text(p), tip=f"One standard error: {format_quantity(p.stderr, p.unit, 2)}"),
                Cell(p.status, status_color(p.status)),
            ]
            for name, p in (run.parameters.items() if run else ())
        ]
        self.parameters.fill(["Parameter", "Value", "Error", "Status"], lines)
        pairs, names = (run.correlations, run.free) if run else ({}, ())
        if len(names) <= _MOST_IN_MATRIX:
            self._heading.setText("Correlations")
            matrix = [[Cell(a), *(_correlation(pairs.get((b, a))) for b in names[:-1])] for a in names[1:]]
            self.correlations.fill(["", *names[:-1]], matrix)
        else:
            self._heading.setText("Strongest correlations")
            strongest = list(pairs.items())[:_MOST_PAIRS]
            self.correlations.fill(["", "with", ""], [[Cell(a), Cell(b), _correlation(r)] for (a, b), r in strongest])
        for table in (self.parameters, self.correlations):
            table.setVisible(table.rowCount() > 0)
            table.fit_height()
        self._heading.setVisible(bool(pairs))


def _correlation(value: float | None) -> Cell:
    if value is None or value != value:
        return Cell("")
    return Cell(f"{value:+.2f}", theme().caution if abs(value) >= _STRONG else "", f"{value:+.4f}")


class WorkspaceBar(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._covered = workspace, False
        self.errors = ErrorTable(workspace)
        self.device = Choice(tip="The device that is drawn")
        self.drawn = Choice(tip="The card that the lines and the errors are of")
        self.device.activated.connect(lambda: workspace.look_at(device=self.device.currentData()))
        self.drawn.activated.connect(lambda: workspace.look_at(drawn=self.drawn.currentData()))
        self.marking = check_box("Step's points", "Draw hollow the points that the chosen step leaves out")
        self.marking.clicked.connect(lambda on: workspace.look_at(marking=on))
        self.corners = check_box("Corners", "Draw the library's other sections as a band")
        self.corners.clicked.connect(workspace.show_corners)
        self.table = tool_button("Errors", "The table of error per device and region", checkable=True)
        self.table.setChecked(True)
        self.table.toggled.connect(self._show)
        self.compare = tool_button("Compare models  ", "Draw other models' fits to these data, and list their errors")
        drop_down(self.compare, self._list_models)
        self.quality = tool_button("Quality…", "Pass or fail for every size and temperature, with checks of the card")
        self.quality.clicked.connect(workspace.session.guarded(self._judge))
        tools = self.marking, self.corners, self.compare, self.table, self.quality
        self.setLayout(row((self.device, 4), (self.drawn, 3), *tools, margin=3))
        workspace.changed.connect(self._show)
        self.hide()

    def _judge(self) -> None:
        from workbench.ui.strategy.quality_dialog import QualityDialog

        if (node := self._workspace.node) is not None:
            QualityDialog(self, self._workspace.session, node.id).open()

    def _list_models(self, menu: QMenu) -> None:
        work = self._workspace
        models, compare = relatives(work.opened.model), partial(work.session.attempt, work.compare)
        for model in models:
            toggled = [m.name for m in models if (m.name in work.compared) != (m is model)]
            text = model.title + "\tfit it now" * (not work.has_fitted(model.name))
            tick(menu, text, model.name in work.compared, partial(compare, toggled))
        menu.addSeparator()
        menu.addAction("All of them", lambda: compare([model.name for model in models]))
        menu.addAction("None", lambda: compare([]))

    def cover(self, covered: bool) -> None:
        """Give way to another page in the middle of the window."""
        self._covered = covered
        self._show()

    def _show(self) -> None:
        work, picture = self._workspace, self._workspace.picture
        shown = work.fit is not None and picture is not None and not self._covered
        self.setVisible(shown)
        self.errors.setVisible(shown and self.table.isChecked())
        if work.fit is None or picture is None:
            return
        has_card = bool(work.fit.runs) or work.fit.model.name == "library"
        self.quality.setEnabled(has_card and not (work.running_here or work.loading or picture.trouble))
        self.marking.setChecked(work.marking)
        self.marking.setText(f"Points of step {work.step + 1}")
        self.marking.setVisible(work.chosen_step is not None)
        self.corners.setVisible(work.fit.model.name == "library" and bool(work.fit.settings.get("section")))
        self.corners.setChecked(work.corners)
        self.corners.setEnabled(not work.compared and not work.drawn)
        points = picture.data.points
        used = devices_in(points, work.chosen_step if work.marking else None)
        names = {name: name + " (not in this step)" * (name not in used) for name in devices_in(points)}
        self.device.refill(names, work.device)
        self.device.setEnabled(len(names) > 1)
        own = "Fitted card" if work.fit.runs else "Start card"
        self.drawn.refill({"": own} | {name: name for name in work.lines}, work.drawn)
        self.drawn.setEnabled(not work.compared)
        model, rows = work.fit.model, work.lines[work.drawn].rows if work.drawn else picture.result.errors
        if work.rivals:
            tables = {model.title: rows} | {title: each.rows for title, each in work.rivals.items()}
            self.errors.show_models(model.family, tables, work.device)
        else:
            self.errors.show_devices(model.family, rows, work.device)
