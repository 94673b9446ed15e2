"""A wafer's run on the bench's thread, and what the window knows of it."""

from PySide6.QtCore import QObject, Signal

from workbench.data import UserError
from workbench.document.project import Project
from workbench.document.wafer_run import WaferControl, WaferEvent, WaferOutcome, run_wafer
from workbench.measurement.bench import MEASURING
from workbench.measurement.wafer.plan import WaferPlan
from workbench.ui.bench_control import UNCONFIRMED, BenchControl
from workbench.ui.tasks import Task

_STATE = "Wafer run, bias may be on"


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
        self._touched = False
        control.stopped.connect(self._stop)
        control.lane.busy_changed.connect(self._lane_changed)

    def start(self, project: Project, plan: WaferPlan, *, by_hand: bool = False, retry: bool = False) -> None:
        """`by_hand` leaves the virtual bench's prober out, and `retry` measures the excluded devices again."""
        control = self._control
        if control.busy:
            raise UserError("A measurement is running. Stop it, or wait until it ends.")
        virtual, present = control.virtual if control.is_virtual else None, control.bench
        self.buttons = buttons = WaferControl()
        sources = [each for each in present.instruments if each.spec.role in MEASURING]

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
                project, plan, bench, buttons, tell, retry_excluded=retry, on_traffic=control.traffic.append
            )

        def done(outcome: WaferOutcome) -> None:
            self.buttons = None
            if not outcome.outputs_off:
                control.set_states(sources, UNCONFIRMED)
            elif self._touched:
                control.set_states(sources, "Outputs off")
            self.ended.emit(outcome)
            if not outcome.outputs_off:
                control.alarmed.emit(outcome.message)

        self._touched = False
        first = next((each for each in sources if each.spec.role == "analyzer"), present.instruments[0])
        control.perform(first, _STATE, work, done, lambda error: self.refused.emit(str(error)))
        self.changed.emit()

    def _happened(self, event: WaferEvent) -> None:
        """A prompt or a step comes only after the outputs have been confirmed off."""
        self._touched |= event.kind in ("prompt", "step")
        self._control.progressed.emit(event.fraction, event.text)
        self.happened.emit(event)

    def _stop(self) -> None:
        if self.buttons is not None:
            self.buttons.stop()
            self.changed.emit()

    def _lane_changed(self, busy: bool) -> None:
        if not busy:
            self.buttons = None
            self.changed.emit()
