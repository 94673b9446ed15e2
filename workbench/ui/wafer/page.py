"""The wafer's page: the plan's tabs, and then that of the run with its prompts, its map and its curves."""

import math
from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QKeySequence, QShortcut, QShowEvent
from PySide6.QtWidgets import QFrame, QProgressBar, QWidget

from workbench.data import UserError
from workbench.data.plot import Axis, Plot
from workbench.data.quantity import format_quantity
from workbench.data.views import raw_offers
from workbench.data.words import duration
from workbench.document.project import Change, Project
from workbench.extraction import METHODS
from workbench.measurement.bench import Instrument
from workbench.measurement.wafer.plan import WaferPlan, parameter_of
from workbench.measurement.wafer.schedule import Visit
from workbench.rf.views import network_offers
from workbench.ui.bench.control import UNCONFIRMED, BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Latest, Task
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import Choice, button, check_box, column, label, panel, row, say, timer, tool_button
from workbench.ui.plots.view import PlotView
from workbench.ui.statistics.wafer_map import KEY, WaferMap
from workbench.ui.wafer.editor import PlanEditor
from workbench.work.comparison.digest import LOOKS, Die, Look, Sheet, sheet_of
from workbench.work.wafer.ledger import Mark, Site, Standing, marks, standing, tested
from workbench.work.wafer.run import WaferControl, WaferEvent, WaferOutcome, find_wafer, run_wafer

_ON, _OFF = "Measuring, bias on", "Outputs off"
_READY = "Run (F5) measures the wafer by this plan."
_REST, _NEXT = "Run (F5) measures the rest.", "For the next wafer, give the plan another name."
_PACE = 300  # milliseconds between two redraws, however fast the devices come
_PACE_PER_DIE = 2  # a large map takes longer to draw
_AT_HAND = -1  # stands for the node of the device under the probes, which may have none yet
_BLANK = Plot("", Axis(""), Axis(""), ())


class Sitting(QObject):
    """Runs a wafer on the bench's lane. The bench's Stop and Outputs off end the run.

    `buttons` controls the run in progress, and is None between runs.
    """

    happened = Signal(object)
    ended = Signal(object)
    refused = Signal(str)
    changed = Signal()

    def __init__(self, control: BenchControl) -> None:
        super().__init__(control)
        self._control = control
        self.buttons: WaferControl | None = None
        self._used: list[Instrument] = []
        self._state = ""
        control.stopped.connect(self._stop)
        control.lane.busy_changed.connect(self._lane_changed)

    def start(
        self, project: Project, plan: WaferPlan, visits: list[Visit], *, by_hand: bool = False, retry: bool = False
    ) -> None:
        """`visits` are one die's. `by_hand` leaves the virtual prober out; `retry` measures excluded devices again."""
        control = self._control
        control.check_idle()
        virtual, present = control.virtual if control.is_virtual else None, control.bench
        used = [each for visit in visits for hookup in visit.hookups for each in hookup.instruments]
        self._used, self._state = list({each.model: each for each in used}.values()), ""
        self.buttons = buttons = WaferControl()

        def work(task: Task) -> WaferOutcome:
            def tell(event: WaferEvent) -> None:
                if virtual and event.prompt and event.die is not None:
                    virtual.place(event.die, event.device, event.temperature)
                task.post(self._happened, event)

            bench = present
            if virtual:
                virtual.load_wafer(plan)
                bench = present if by_hand else virtual.wafer_bench
            return run_wafer(
                project,
                plan,
                bench,
                buttons,
                tell,
                retry_excluded=retry,
                on_traffic=control.traffic.append,
                on_state=lambda model, state: task.post(control.set_state, model, state),
            )

        def done(outcome: WaferOutcome) -> None:
            self.buttons = None
            if self._state or not outcome.outputs_off:
                self._show(_OFF if outcome.outputs_off else UNCONFIRMED)
            self.ended.emit(outcome)
            if not outcome.outputs_off:
                control.alarmed.emit(outcome.message)

        control.perform(self._used[0], "Starting a wafer", work, done, lambda error: self.refused.emit(str(error)))
        self.changed.emit()

    def _happened(self, event: WaferEvent) -> None:
        """The run waits only after the outputs have been confirmed off."""
        if event.kind in ("prompt", "paused"):
            self._show(_OFF)
        elif event.kind in ("step", "measuring"):
            self._show(_ON)
        self._control.progressed.emit(event.fraction, event.text)
        self.happened.emit(event)

    def _show(self, state: str) -> None:
        if state != self._state:
            self._state = state
            self._control.set_states(self._used, state)

    def _stop(self) -> None:
        if self.buttons is not None:
            self.buttons.stop()
            self.changed.emit()

    def _lane_changed(self, busy: bool) -> None:
        if not busy:
            self.buttons = None
            self.changed.emit()


class RunView(QWidget):
    """The run's prompt, progress and buttons, above the widget `below`, which shows the wafer.

    Space and Enter answer a prompt only while the run waits, and never repeat.
    """

    retry_wanted = Signal()
    report_wanted = Signal()
    statistics_wanted = Signal()

    def __init__(self, sitting: Sitting, below: QWidget) -> None:
        super().__init__()
        self._sitting = sitting
        self._waiting = ""
        self._warnings: list[str] = []
        self._excluded, self._prompted = 0, False
        self.instruction, self.step, self.left = label(), Ticker(), Ticker("100 %, about 88 min left ")
        font = self.instruction.font()
        font.setPointSize(20)
        font.setBold(True)
        self.instruction.setFont(font)
        self.note, self.progress = label(), QProgressBar(textVisible=False)
        self.progress.setRange(0, 1000)
        self.progress.setFixedHeight(10)
        self.go = button("Continue\n(Space or Enter)", self._go)
        self.call = QFrame()
        self.call.setLayout(row((self.instruction, 1), self.go, margin=10))
        self.pause = button("&Pause", self._pause, "Wait after this measurement, with the outputs off")
        self.skip = button("&Skip", lambda: self._press(WaferControl.skip), "Give up this device, and mark it")
        afresh = "Touch down again and measure this device afresh; between two devices, the one before"
        self.retry = button("Re&try", lambda: self._press(WaferControl.retry), afresh)
        self.again = button("Measure the excluded again", self.retry_wanted.emit)
        self.statistics = button("Statistics", self.statistics_wanted.emit, "Yield, histograms, outliers and corners")
        self.report = button("Report…", self.report_wanted.emit, "Write the maps, the yield and every device's results")
        for each in (self.go, self.pause, self.skip, self.retry, self.again):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # so that a stray Space presses none of them
        self._keys = [QShortcut(QKeySequence(key), self) for key in ("Space", "Return", "Enter")]
        for key in self._keys:
            key.setAutoRepeat(False)
            key.activated.connect(self._go)
        top = row(
            (self.step, 1), self.left, self.pause, self.skip, self.retry, self.again, self.statistics, self.report
        )
        self.setLayout(column(top, self.progress, self.note, self.call, (below, 1), margin=8))
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        sitting.happened.connect(self._happened)
        sitting.ended.connect(self._ended)
        sitting.changed.connect(self._enable)
        self.show_standing(0, 0, 0)

    def show_standing(self, finished: int, total: int, excluded: int) -> None:
        """How far the wafer is while nothing runs."""
        rest = _REST if finished < total else _NEXT
        self.step.setText(f"{finished} of {total} devices are finished. {rest}" if total else _READY)
        self.progress.setValue(round(1000 * finished / total) if total else 0)
        self._excluded = excluded
        self.left.setText("")
        say(self.note, "")
        self._enable()

    def _happened(self, event: WaferEvent) -> None:
        if event.kind == "started":
            self._warnings.clear()
            say(self.note, "")
        if event.kind == "warning":
            self._warnings.append(event.text)
            say(self.note, " ".join(self._warnings[:3]), "badge")
        elif event.kind != "measured":
            self.step.setText("Waiting for you, with the outputs off." if event.prompt else event.text)
        self.progress.setValue(round(1000 * event.fraction))
        left = f", about {duration(event.seconds_left)} left" if event.seconds_left else ""
        self.left.setText(f"{int(100 * event.fraction)} %{left} ")
        self._waiting = event.kind if event.kind in ("prompt", "paused") else ""
        if self._waiting:
            self.instruction.setText(event.text)
        self._enable()

    def _ended(self, outcome: WaferOutcome) -> None:
        self.show_standing(outcome.passed + outcome.outside + outcome.excluded, outcome.total, outcome.excluded)
        self.step.setText(_NEXT if outcome.state == "done" else _REST)
        say(self.note, outcome.message, "error" if outcome.state == "failed" else "heading")

    def _go(self) -> None:
        if self._waiting:
            self._press(WaferControl.answer if self._waiting == "prompt" else WaferControl.resume)

    def _press(self, press: Callable[[WaferControl], None]) -> None:
        if (buttons := self._sitting.buttons) is not None:
            self._waiting = ""
            press(buttons)
            self._enable()

    def _pause(self) -> None:
        if (buttons := self._sitting.buttons) is not None:
            buttons.resume() if buttons.paused else buttons.pause()
            self._enable()

    def _enable(self) -> None:
        buttons = self._sitting.buttons
        running = buttons is not None and not buttons.stopping.is_set()
        self._waiting = self._waiting if running else ""
        # Once there has been a prompt its place is kept, so that the map does not jump at every device.
        self._prompted = running and (self._prompted or self._waiting == "prompt")
        if self.call.isHidden() == (wanted := bool(self._waiting) or self._prompted):
            self.call.setVisible(wanted)
        set_role(self.call, "caution" if self._waiting else "")
        set_role(self.instruction, "" if self._waiting else "muted")
        self.go.setEnabled(bool(self._waiting))
        if not self._waiting:
            self.instruction.setText("Measuring. Keep clear of the probes.")
        for key in self._keys:
            key.setEnabled(bool(self._waiting))
        for each in (self.pause, self.skip, self.retry):
            each.setEnabled(running)
            each.setVisible(buttons is not None)
        self.pause.setText("Res&ume" if buttons is not None and buttons.paused else "&Pause")
        self.left.setVisible(buttons is not None)
        for each in (self.statistics, self.report):
            each.setVisible(buttons is None and self.progress.value() > 0)
        self.again.setVisible(buttons is None and self._excluded > 0)


class LiveWafer(QWidget):
    """A click on a die holds its curves in view, until `follow_again` is pressed or the run asks for something."""

    def __init__(self, session: Session, lane: Lane) -> None:
        super().__init__()
        self._session, self._lane = session, lane
        self._plan: WaferPlan | None = None
        self._marks: dict[Site, Mark] = {}
        self._at: Site | None = None
        self._held: Site | None = None
        self._measurement: int | None = None
        self._caption = ""
        self._virtual = False
        self._loading = Latest(lane)
        self.map, self.plot = WaferMap(), PlotView()
        self.map.setMinimumSize(200, 200)
        self.parameter, self.device, self.temperature = Choice(), Choice(), Choice()
        for box, name in ((self.parameter, "Parameter"), (self.device, "Device"), (self.temperature, "Temperature")):
            box.setAccessibleName(name)
            box.setToolTip(f"{name} on the map")
            box.activated.connect(self._draw)
        self.title, self.why, self.reading = Ticker(bold=True), label(), Ticker()
        self.follow_again = button("Follow the run", self._let_go, "Show the device under the probes again")
        left = column(row(self.parameter, self.device, self.temperature), (self.map, 1))
        right = column(row((self.title, 1), self.follow_again), self.why, (self.plot, 1))
        self.setLayout(column((row((panel(left), 2), (panel(right), 3)), 1), self.reading))
        self._soon = timer(self, _PACE, self._draw)
        self.map.picked.connect(self._hold)
        for source in (self.map, self.plot):
            source.cursor_read.connect(self.reading.setText)
        session.changed.connect(self._changed)
        session.replaced.connect(self._forget)

    def follow(self, plan: WaferPlan, wafer: int | None, virtual: bool) -> None:
        """Begin with what the project's wafer holds of this plan."""
        self._forget()
        self._plan, self._virtual = plan, virtual
        self._soon.setInterval(max(_PACE, _PACE_PER_DIE * len(plan.map.dies)))
        given = (spec.name for each in plan.extractions for spec in METHODS[each.method].parameters)
        self.parameter.offer([*(limit.parameter for limit in plan.limits), *given])
        self.device.offer(tested(plan))
        self.temperature.offer({celsius: f"{celsius:g} °C" for celsius in plan.temperatures})
        for box in (self.parameter, self.temperature):
            box.setVisible(box.count() > 0)
        self._draw()
        if wafer is None:
            return
        project = self._session.project

        def read(task: Task) -> dict[Site, Mark]:
            found = {}
            for site, mark in marks(project, wafer, plan):
                task.progress(0.0, "Reading the wafer")
                found[site] = mark
            return found

        def loaded(found: dict[Site, Mark]) -> None:
            self._marks = found | self._marks
            self._draw()

        self._loading.start(read, loaded, lambda error: say(self.why, str(error), "error"))

    def note(self, event: WaferEvent) -> None:
        before = self._at
        self._at = site = None if event.die is None else Site(event.die, event.device, event.temperature)
        if site and event.temperature is not None and (before is None or before.temperature != event.temperature):
            self.temperature.choose(event.temperature)
        if site and event.kind == "device" and event.node is not None:
            self._marks[site] = Mark(event.node, event.status, event.text, event.values)
        elif site and event.kind in ("prompt", "step", "measuring"):
            self._marks.pop(site, None)  # it is being retried
        if site and event.kind == "measuring":
            self._measurement, self._caption = event.node, _title(site)
        if event.prompt:
            self._held = None
            self._draw()  # the die to go to is framed at once
        else:
            self._draw_soon()

    def showEvent(self, event: QShowEvent) -> None:
        self._draw()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and self.isVisible():
            self._draw_soon()

    def _forget(self) -> None:
        self._loading.drop()
        self._plan = self._at = self._held = self._measurement = None
        self._marks, self._caption = {}, ""
        self.map.show_sheet(Sheet())
        self.plot.show_plot(_BLANK)

    def _changed(self, change: Change) -> None:
        if change.kind == "data" and change.id == self._measurement:
            self._draw_soon()

    def _draw_soon(self) -> None:
        if not self._soon.isActive():
            self._soon.start()

    def _hold(self, node: int) -> None:
        sites = (site for site, mark in self._marks.items() if mark.node == node)
        self._held = next((site for site in sites if site.temperature == self.temperature.currentData()), None)
        self._draw()

    def _let_go(self) -> None:
        self._held = None
        self._draw()

    def _draw(self) -> None:
        if self._plan is None or not self.isVisible():
            return
        self._soon.stop()
        held = self._marks.get(self._held) if self._held else None
        self.map.show_sheet(sheet := self._sheet(self._plan))
        at = self._at and self._at.die in self._plan.map.dies and sheet.dies[self._plan.map.dies.index(self._at.die)]
        self.map.mark([held.node] if held else [at.node] if at and at.node else [])
        self.follow_again.setVisible(bool(held and self._at))
        say(self.why, held.message if held and held.status != "passed" else "", "error")
        title = _title(self._held) if self._held and held else self._caption
        if self._lane.busy:
            self._draw_soon()
        elif node := held.node if held else self._measurement:
            project, celsius = self._session.project, self.temperature.currentData()

            def show(made: tuple[Plot, bool]) -> None:
                self.title.setText(title)
                self.plot.show_plot(*made)

            self._lane.start(lambda _: _curves(project, node, celsius), show, lambda e: say(self.why, str(e), "error"))
        else:
            self.title.setText("Click a die to see its curves." if self._marks else "")

    def _sheet(self, plan: WaferPlan) -> Sheet:
        name = self.parameter.currentData() or ""
        unit, dies = parameter_of(plan, name)[1] if name else "", []
        for die in plan.map.dies:
            mark = self._marks.get(Site(die, self.device.currentData(), self.temperature.currentData()))
            value = mark.values.get(name, math.nan) if mark else math.nan
            known: Look = "unknown" if name and math.isnan(value) else "good"
            look: Look = "waiting"
            if mark:
                look = LOOKS.get(mark.status) or ("outside" if mark.status == "outside" else known)
            words = [f"{name} = {format_quantity(value, unit)}"] * math.isfinite(value) + [KEY.get(look, "")]
            text = f"Die {die}: {', '.join(filter(None, words)) or 'measured'}"
            text += f". {mark.message}" if mark and mark.status != "passed" else ""
            node = mark.node if mark else _AT_HAND if self._at and self._at.die == die else None
            dies.append(Die(*plan.map.position(die), look, text, value, node))
        method = next((each.method for each in plan.extractions if METHODS[each.method].parameter(name)), "")
        return sheet_of(plan.map, dies, method, name, unit, self._virtual)


def _title(site: Site) -> str:
    return f"{site.device} on die {site.die}" + ("" if site.temperature is None else f" at {site.temperature:g} °C")


def _curves(project: Project, node: int, celsius: float | None) -> tuple[Plot, bool]:
    """The plot of a measurement, or of a device's first at this temperature; and whether it is virtual."""
    chosen = [node] if node in project else []
    if chosen and project.node(node).kind == "device":
        counted = (each.id for each in project.find("measurement", node) if not each.attrs.get("excluded"))
        chosen = [each for each in counted if celsius is None or project.facts(each).get("TEMP") == celsius]
    datasets = [data for data in map(project.dataset, chosen[:1]) if len(data)]
    offers = network_offers(datasets) or raw_offers(datasets)
    return offers[0].make() if offers else _BLANK, any(data.virtual for data in datasets)


class WaferPage(QWidget):
    """`wanted` asks to be brought into view, because the run waits for the operator."""

    wanted = Signal()
    left = Signal()

    def __init__(self, session: Session, control: BenchControl, lane: Lane) -> None:
        super().__init__()
        self._session, self._control, self._lane = session, control, lane
        self.editor, self.sitting = PlanEditor(session, control), Sitting(control)
        self.live = LiveWafer(session, lane)
        self.view = RunView(self.sitting, self.live)
        tip = "Leave out the virtual bench's prober and matrix, to see how a run by hand goes."
        self.by_hand = check_box("Manual prober", tip)
        back = tool_button("Back to the plots", "A run goes on meanwhile. Wafer, in the tool bar, comes back here.")
        back.clicked.connect(self.left)
        self.editor.tabs.addTab(self.view, "Run")
        self.editor.tabs.setCornerWidget(panel(row(self.by_hand, back)))
        self.editor.tabs.currentChanged.connect(self._look)
        self.setLayout(column(self.editor, margin=2))
        self.view.retry_wanted.connect(session.guarded(lambda: self.run(retry=True)))
        self.sitting.happened.connect(self._happened)
        self.sitting.ended.connect(self._ended)
        self.sitting.refused.connect(lambda why: session.told.emit(f"Nothing was switched on or moved. {why}"))
        self.sitting.changed.connect(self._lock)
        control.bench_changed.connect(self._lock)
        self._lock()

    @property
    def running(self) -> bool:
        return self.sitting.buttons is not None

    def take_up(self, plan: WaferPlan) -> None:
        """Show the plan of one of the project's wafers, and how far that has come."""
        if not self.running and (self.editor.plan == plan or self.editor.may_drop()):
            self.editor.set_plan(plan)
            self.editor.tabs.setCurrentWidget(self.view)
            self._look()

    def run(self, retry: bool = False) -> None:
        try:
            plan = self.editor.finished_plan()
        except UserError as error:
            raise UserError(f"Nothing was switched on or moved. {error}") from None
        if not self._control.is_virtual and self._control.bench.has("prober"):
            question = (
                f"The prober will step over {len(plan.map.dies)} dies and touch down on each.\n\n"
                f"Is “{plan.name}” on the chuck and aligned, with its home die and the contact height set?"
            )
            if not dialogs.confirm(self, "Run the wafer", question, "Start"):
                return
        wafer = find_wafer(project := self._session.project, plan.name)
        self.sitting.start(project, plan, self.editor.visits, by_hand=self.by_hand.isChecked(), retry=retry)
        self.live.follow(plan, wafer.id if wafer else None, self._control.is_virtual)
        self._bring_up()

    def _bring_up(self) -> None:
        self.editor.tabs.setCurrentWidget(self.view)
        self.view.setFocus()

    def _look(self) -> None:
        """While nothing runs, the run's tab shows what the project holds of the plan's wafer."""
        if self.running or self.editor.tabs.currentWidget() is not self.view or (plan := self.editor.plan) is None:
            return
        project = self._session.project
        wafer = find_wafer(project, plan.name)
        virtual = bool(wafer.attrs.get("virtual")) if wafer else self._control.is_virtual
        self.live.follow(plan, wafer.id if wafer else None, virtual)
        self.view.show_standing(0, 0, 0)
        if wafer is not None:
            self._lane.start(lambda _: standing(project, wafer.id, plan), self._show_standing, self._session.tell)

    def _show_standing(self, found: Standing) -> None:
        if not self.running:
            self.view.show_standing(found.finished, found.total, found.excluded)

    def _happened(self, event: WaferEvent) -> None:
        self.live.note(event)
        if event.kind == "started":
            self.editor.keep()  # the project holds it now
        elif event.prompt:
            self.wanted.emit()
            self._bring_up()

    def _ended(self, outcome: WaferOutcome) -> None:
        if outcome.state == "failed":
            self._control.failed.emit(outcome.message)

    def _lock(self) -> None:
        self.editor.lock(self.running)
        self.by_hand.setEnabled(not self.running)
        self.by_hand.setVisible(self._control.is_virtual)
