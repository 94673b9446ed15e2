"""Running a plan from the window: its prompts, its progress and its buttons."""

import time
from collections.abc import Callable

from PySide6.QtCore import QObject, Qt, QTimer, Signal
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QFrame, QProgressBar, QWidget

from workbench.data.words import duration
from workbench.document.project import Project
from workbench.measurement.bench import Instrument
from workbench.measurement.wafer.plan import WaferPlan
from workbench.measurement.wafer.schedule import Visit
from workbench.ui.bench.control import OFF, UNCONFIRMED, BenchControl
from workbench.ui.common.tasks import Task
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import (
    Ticker,
    button,
    column,
    label,
    row,
    say,
)
from workbench.work.wafer.run import WaferControl, WaferEvent, WaferOutcome, run_sequence, run_wafer

_ON, _OFF = "Measuring, bias on", OFF
_READY = {True: "Run (F5) measures the wafer by this plan.", False: "Run (F5) starts the sequence."}
_NEXT = {True: "For the next wafer, give the plan another name.", False: "Run (F5) offers to measure all again."}
_REST = "Run (F5) measures the rest."


class Sitting(QObject):
    """Runs a wafer or a sequence on the bench's lane. The bench's Stop and Outputs off end the run.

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
        virtual, present = control.virtual if control.is_virtual and plan.on_wafer else None, control.bench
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
            run: Callable[..., WaferOutcome] = run_wafer if plan.on_wafer else run_sequence
            return run(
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

        control.perform(self._used[0], "Starting", work, done, lambda error: self.refused.emit(str(error)))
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
    """The run's prompt, progress and buttons, above the widget `below`, which shows what has been found.

    Space and Enter answer a prompt only while the run waits, and never repeat.
    """

    retry_wanted = Signal()
    report_wanted = Signal()
    statistics_wanted = Signal()

    def __init__(self, sitting: Sitting, below: QWidget, on_wafer: bool) -> None:
        super().__init__()
        self._sitting, self._on_wafer = sitting, on_wafer
        self._last: tuple[WaferEvent, float] | None = None  # with the time at which it came
        self._clock = QTimer(self, interval=1000)
        self._clock.timeout.connect(self._show_time_left)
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
        if not on_wafer:
            self.statistics.setText("Compare devices")
            self.statistics.setToolTip("All devices in one table and one plot")
        self.setLayout(column(top, self.progress, self.note, self.call, (below, 1), margin=8))
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        sitting.happened.connect(self._happened)
        sitting.ended.connect(self._ended)
        sitting.changed.connect(self._enable)
        self.show_standing(0, 0, 0)

    def show_standing(self, finished: int, total: int, excluded: int) -> None:
        """Say how far the plan has come, while nothing runs."""
        self._clock.stop()
        rest = _REST if finished < total else _NEXT[self._on_wafer]
        self.step.setText(f"{finished} of {total} devices are finished. {rest}" if total else _READY[self._on_wafer])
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
        self._waiting, self._last = event.kind if event.kind in ("prompt", "paused") else "", (event, time.monotonic())
        self._clock.start()
        self._show_time_left()
        if self._waiting:
            self.instruction.setText(event.text)
        self._enable()

    def _show_time_left(self) -> None:
        """The time counts down through a long measurement, and stands while the run waits."""
        assert self._last is not None
        event, since = self._last
        seconds = (event.seconds_left or 0.0) - (0.0 if self._waiting else time.monotonic() - since)
        self.left.setText(f"{int(100 * event.fraction)} %{f', about {duration(seconds)} left' if seconds > 0 else ''} ")

    def _ended(self, outcome: WaferOutcome) -> None:
        self.show_standing(outcome.passed + outcome.outside + outcome.excluded, outcome.total, outcome.excluded)
        self.step.setText(_NEXT[self._on_wafer] if outcome.state == "done" else _REST)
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
