"""Starting measurements: one run or a queue of them, each after its contact check."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.document.corrections import active_corrections, is_virtual, raw_of, sweep_in_use
from workbench.document.filing import device_name, die_near, file_device
from workbench.document.series import add_removal, sources
from workbench.measurement.contact import Verdict
from workbench.measurement.device import Device
from workbench.measurement.job import Job, prepare_again
from workbench.measurement.runner import Outcome
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.session import Session

_COLD, _CIRCUIT = "series-parasitics", "mosfet-nqs"


@dataclass(frozen=True, eq=False)
class Order:
    """A job, the name that its device is filed under, and whether the contact is checked first.

    One run of an order that takes several is `part_of` it, and has the `method` that its data go to.
    `limits` are tighter ones that the device has been given since the order was made.
    """

    job: Job
    name: str = ""
    check_contact: bool = False
    method: str = ""
    part_of: "Order | None" = None
    limits: dict[str, float] = field(default_factory=dict)

    @property
    def allowed(self) -> Device:
        return self.job.device.within(self.limits)

    @property
    def is_chain(self) -> bool:
        """Whether it asks for series parasitics, their removal and the small-signal circuit."""
        return getattr(self.job.settings, "analysis", "") == "small-signal"

    @property
    def device(self) -> str:
        return self.name or device_name(self.job.device)

    def same_device(self, other: "Order") -> bool:
        return self.is_for(other.name, other.job.device) and self.job.device.TEMP == other.job.device.TEMP

    def is_for(self, name: str, device: Device) -> bool:
        """Whether it is for the device of this name and size, at whatever temperature."""
        ours, theirs = (each.facts() | {"TEMP": None, "kind": each.kind} for each in (self.job.device, device))
        return (self.device, ours) == (name or device_name(device), theirs)


class Runs(QObject):
    """Works through orders in turn. Stop, a failure or a refused question drops those that are left."""

    filed = Signal(int, object)
    advanced = Signal(object, str)
    sweep_taken = Signal(object)
    dummies_wanted = Signal(object)

    def __init__(self, window: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(window)
        self._window, self._session, self._control = window, session, control
        self._waiting: list[Order] = []
        self._current: Order | None = None
        self._checked = False
        self._sweep: dict[str, object] = {}
        self._measurement = 0
        self._place: int | None = None
        control.started.connect(self._started)
        control.stopped.connect(self._waiting.clear)
        control.finished.connect(self._finished)
        control.failed.connect(lambda: self._end("failed"))

    def start(self, orders: Sequence[Order]) -> None:
        """Start these orders. All must pass the safety check on the present bench before the first is switched on."""
        self._control.check_idle()
        self._sweep, self._place = {}, self._session.place
        if not self._agree_on_sweep(orders):
            return
        for number, order in enumerate(orders, 1):
            try:
                self._job(order)
            except UserError as error:
                raise UserError(f"Nothing was switched on. Run {number}, {order.job.routine.title}: {error}") from None
        if self._pads_settled(orders):
            self._waiting[:], self._current = [part for order in orders for part in self._parts(order)], None
            self._next()

    def resume(self, orders: Sequence[Order]) -> None:
        """Start the orders that waited for dummies. The probes are then on the last of those."""
        if self._probes_moved(orders[0]):
            self.start(orders)

    def _pads_settled(self, orders: Sequence[Order]) -> bool:
        project, virtual = self._session.project, self._control.is_virtual
        kinds = [node.attrs["kind"] for node in active_corrections(project) if is_virtual(project, node) == virtual]
        if "deembedding" in kinds or not any(order.is_chain for order in orders):
            return True
        question = (
            "No de-embedding is in use, so the pads and leads would count as part of the transistor.\n\n"
            "The wizard takes an open and a short dummy from the bench, files or the project. This run then follows."
        )
        answers = ("De-embed first", "Measure without", "Cancel")
        if (answer := dialogs.choose(self._window, "Small-signal circuit", question, answers)) == answers[0]:
            self.dummies_wanted.emit(list(orders))
        return answer == answers[1]

    def _parts(self, order: Order) -> list[Order]:
        """Split a small-signal chain into two runs, so that the series parasitics are known before the second."""
        if not order.is_chain:
            return [order]
        job = self._job(order)
        settings = job.settings.dump() | {"analysis": "ft-fmax"}
        drains = {_COLD: [0.0], _CIRCUIT: [v for v in settings["vds"] if v]}
        jobs = {
            method: prepare_again(job, job.bench, settings=settings | {"vds": vds}) for method, vds in drains.items()
        }
        return [replace(order, job=each, method=method, part_of=order) for method, each in jobs.items()]

    def _started(self, measurement: int) -> None:
        self._measurement = measurement

    def _remove_series(self) -> None:
        """Let later runs of the device pass through the result of the run that has just ended."""
        project, cold = self._session.project, self._measurement
        for node in reversed(sources(project)):
            if cold in (raw_of(project, each) for each in node.attrs["inputs"] if each in project):
                add_removal(project, node.id)
                return
        raise UserError("The extraction of the series parasitics has been removed, so the run ends here.")

    def _report(self, order: Order, state: str) -> None:
        self.advanced.emit(order.part_of or order, state)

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
        if self._sweep:
            self.sweep_taken.emit(needed)
        return answer != answers[-1]

    def _job(self, order: Order) -> Job:
        job = order.job
        settings = job.settings.dump() | self._sweep if job.routine.role == "vna" else job.settings
        job = prepare_again(job, self._control.bench, settings=settings, device=order.allowed)
        title = "S-parameters at Vds = 0" if order.method == _COLD else job.routine.title
        return replace(job, routine=replace(job.routine, method=order.method, title=title)) if order.method else job

    def _next(self) -> None:
        if not self._waiting:
            self._current = None
            return
        last, order = self._current, self._waiting[0]
        self._current = order
        moved = last is None or not order.same_device(last)
        self._checked &= not moved
        if last and moved and not self._probes_moved(order):
            self._end("cancelled")
        elif order.check_contact and not self._checked:
            self._report(order, "checking contact")
            try:
                self._control.check_contact(self._job(order), self._contact_known)
            except UserError as error:
                self._fail(error)
        else:
            self._measure()

    def _probes_moved(self, order: Order) -> bool:
        question = f"Put the probes on {order.device}. The outputs are off."
        return self._control.is_virtual or dialogs.confirm(self._window, "Next device", question, "Measure")

    def _contact_known(self, verdict: Verdict) -> None:
        self._checked = True
        if not (verdict.outputs_off and self._waiting):
            self._end("stopped")
        elif verdict.ok or dialogs.confirm(self._window, "Contact check", verdict.message, "Measure anyway"):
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
                self._place = die_near(project, self._place)
                device = file_device(project, self._place, job.device, order.name, job.bench)
        except UserError as error:
            self._fail(error)
            return
        self.filed.emit(device, job.device)
        self._report(order, "running")
        self._control.measure(job, project, device)

    def _finished(self, outcome: Outcome) -> None:
        if outcome.state == "done" and outcome.outputs_off and self._current:
            try:
                if self._current.method == _COLD:
                    self._remove_series()
                else:
                    self._report(self._current, "done")
            except UserError as error:
                self._fail(error)
                return
            self._next()
        else:
            self._end(outcome.state)

    def _fail(self, error: UserError) -> None:
        self._session.tell(error)
        self._end("failed")

    def _end(self, state: str) -> None:
        if self._current:
            self._report(self._current, state)
        self._waiting.clear()
        self._current = None
