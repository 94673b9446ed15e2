"""Starting measurements: one run or a queue of them, each after its contact check."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.document.corrections import sweep_in_use
from workbench.document.filing import device_name, die_near, file_device
from workbench.measurement.contact import Verdict
from workbench.measurement.job import Job, prepare
from workbench.measurement.runner import Outcome
from workbench.ui import dialogs
from workbench.ui.bench_control import BenchControl
from workbench.ui.session import Session


@dataclass(frozen=True, eq=False)
class Order:
    """A job, the name that its device is filed under, and whether the contact is checked first."""

    job: Job
    name: str = ""
    check_contact: bool = False

    @property
    def device(self) -> str:
        return self.name or device_name(self.job.device)

    def same_device(self, other: "Order") -> bool:
        return (self.device, self.job.device.facts()) == (other.device, other.job.device.facts())


class Runs(QObject):
    """Works through orders in turn. Stop, a failure or a refused question drops those that are left."""

    filed = Signal(int)
    advanced = Signal(object, str)

    def __init__(self, window: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(window)
        self._window, self._session, self._control = window, session, control
        self._waiting: list[Order] = []
        self._current: Order | None = None
        self._checked = False
        self._sweep: dict[str, object] = {}
        control.stopped.connect(self._waiting.clear)
        control.finished.connect(self._finished)
        control.failed.connect(lambda: self._end("failed"))

    def start(self, orders: Sequence[Order]) -> None:
        """All of them pass the safety check on the present bench before the first is switched on."""
        if self._control.busy:
            raise UserError("A measurement is running. Stop it, or wait until it ends.")
        self._sweep = {}
        if not self._agree_on_sweep(orders):
            return
        for number, order in enumerate(orders, 1):
            try:
                self._job(order)
            except UserError as error:
                raise UserError(f"Nothing was switched on. Run {number}, {order.job.routine.title}: {error}") from None
        self._waiting[:], self._current = orders, None
        self._next()

    def _agree_on_sweep(self, orders: Sequence[Order]) -> bool:
        """Offer the sweep that the corrections in use were made with, where an order has another."""
        sweeps = [order.job.settings.dump() for order in orders if order.job.routine.role == "vna"]
        name, needed = sweep_in_use(self._session.project, virtual=self._control.is_virtual) if sweeps else ("", {})
        if not (keys := [key for key in needed if any(sweep.get(key) != needed[key] for sweep in sweeps)]):
            return True
        specs = next(order for order in orders if order.job.routine.role == "vna").job.settings.specs()
        shown = {key: needed[key] if isinstance(needed[key], str) else specs[key].format(needed[key]) for key in keys}
        listed = "\n".join(f"{specs[key].label}: {text}" for key, text in shown.items())
        question = f"“{name}” is in use, and may not fit this run. It was measured with:\n\n{listed}"
        answers = ("Use these settings", "Measure as set up", "Cancel")
        answer = dialogs.choose(self._window, "Network analyzer", question, answers)
        self._sweep = needed if answer == answers[0] else {}
        return answer != answers[-1]

    def _job(self, order: Order) -> Job:
        job, bench = order.job, self._control.bench
        model = next((i.model for i in bench.instruments if i.model == job.instrument.model), None)
        settings = job.settings.dump() | self._sweep if job.routine.role == "vna" else job.settings
        return prepare(job.routine.name, settings, job.device, bench, model)

    def _next(self) -> None:
        if not self._waiting:
            self._current = None
            return
        last, order = self._current, self._waiting[0]
        self._current = order
        moved = last is None or not order.same_device(last)
        self._checked &= not moved
        question = f"Put the probes on {order.device}. The outputs are off."
        if last and moved and not self._control.is_virtual and not self._ask("Next device", question, "Measure"):
            self._end("cancelled")
        elif order.check_contact and not self._checked:
            self.advanced.emit(order, "checking contact")
            self._control.check_contact(self._job(order), self._contact_known)
        else:
            self._measure()

    def _ask(self, title: str, question: str, yes: str) -> bool:
        return dialogs.choose(self._window, title, question, (yes, "Cancel")) == yes

    def _contact_known(self, verdict: Verdict) -> None:
        self._checked = True
        if not (verdict.outputs_off and self._waiting):
            self._end("stopped")
        elif verdict.ok or self._ask("Contact check", verdict.message, "Measure anyway"):
            self._measure()
        else:
            self._end("no contact")

    def _measure(self) -> None:
        if not self._waiting:  # stopped while a question was open
            self._end("stopped")
            return
        order, project = self._waiting.pop(0), self._session.project
        try:
            job = self._job(order)
            with project.edit("Add device"):
                device = file_device(project, die_near(project, self._session.current), job.device, order.name)
        except UserError as error:
            self._session.told.emit(str(error))
            self._end("failed")
            return
        self.filed.emit(device)
        self.advanced.emit(order, "running")
        self._control.measure(job, project, device)

    def _finished(self, outcome: Outcome) -> None:
        if outcome.state == "done" and outcome.outputs_off and self._current:
            self.advanced.emit(self._current, "done")
            self._next()
        else:
            self._end(outcome.state)

    def _end(self, state: str) -> None:
        if self._current:
            self.advanced.emit(self._current, state)
        self._waiting.clear()
        self._current = None
