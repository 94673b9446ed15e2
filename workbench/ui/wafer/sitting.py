"""A wafer's run on the bench's thread, and what the window knows of it."""

from PySide6.QtCore import QObject, Signal

from workbench.data import UserError
from workbench.document.project import Project
from workbench.measurement.bench import Instrument
from workbench.measurement.wafer.plan import WaferPlan
from workbench.measurement.wafer.schedule import Visit
from workbench.ui.bench.control import UNCONFIRMED, BenchControl
from workbench.ui.common.tasks import Task
from workbench.work.wafer.run import WaferControl, WaferEvent, WaferOutcome, run_wafer

_ON, _OFF = "Measuring, bias on", "Outputs off"


class Sitting(QObject):
    """`buttons` are those of the run in progress, or None. The bench's Stop and Outputs off end it."""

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
        if control.busy:
            raise UserError("A measurement is running. Stop it, or wait until it ends.")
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
