"""Starting what is set up, after its contact check: one run, or the two runs of a small-signal circuit."""

from dataclasses import dataclass, replace

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.document.corrections import active_corrections, is_virtual, raw_of, sweep_in_use
from workbench.document.filing import device_name, die_near, file_device
from workbench.document.series import add_removal, sources
from workbench.measurement.contact import Verdict
from workbench.measurement.job import Job, prepare_again
from workbench.measurement.runner import Outcome
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.session import Session

_COLD, _CIRCUIT = "series-parasitics", "mosfet-nqs"


@dataclass(frozen=True, eq=False)
class Order:
    """A job, the name that its device is filed under, and whether the contact is checked first.

    One run of an order that takes several has the `method` that its data go to.
    """

    job: Job
    name: str = ""
    check_contact: bool = False
    method: str = ""

    @property
    def is_chain(self) -> bool:
        """Whether it asks for series parasitics, their removal and the small-signal circuit."""
        return getattr(self.job.settings, "analysis", "") == "small-signal"

    @property
    def device(self) -> str:
        return self.name or device_name(self.job.device)


class Runs(QObject):
    """Works through the runs of an order. Stop, a failure or a refused question drops those that are left."""

    filed = Signal(int, object)
    sweep_taken = Signal(object)
    dummies_wanted = Signal(object)

    def __init__(self, window: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(window)
        self._window, self._session, self._control = window, session, control
        self._waiting: list[Order] = []
        self._current: Order | None = None
        self._sweep: dict[str, object] = {}
        self._measurement = 0
        self._place: int | None = None
        control.started.connect(self._started)
        control.stopped.connect(self._waiting.clear)
        control.finished.connect(self._finished)
        control.failed.connect(self._end)

    def start(self, order: Order) -> None:
        """Start an order. All its runs pass the safety check on the present bench before the first is switched on."""
        self._control.check_idle()
        self._sweep, self._place = {}, self._session.place
        if not self._agree_on_sweep(order):
            return
        try:
            job, parts = self._job(order), self._parts(order)
        except UserError as error:
            raise UserError(f"Nothing was switched on. {error}") from None
        if self._pads_settled(order):
            self._waiting[:], self._current = parts, None
            if order.check_contact:
                self._control.check_contact(job, self._contact_known)
            else:
                self._measure()

    def resume(self, order: Order) -> None:
        """Start the order that waited for dummies. The probes are then on the last of those."""
        question = f"Put the probes on {order.device}. The outputs are off."
        if self._control.is_virtual or dialogs.confirm(self._window, "Next device", question, "Measure"):
            self.start(order)

    def _pads_settled(self, order: Order) -> bool:
        project, virtual = self._session.project, self._control.is_virtual
        kinds = [node.attrs["kind"] for node in active_corrections(project) if is_virtual(project, node) == virtual]
        if "deembedding" in kinds or not order.is_chain:
            return True
        question = (
            "No de-embedding is in use, so the pads and leads would count as part of the transistor.\n\n"
            "The wizard takes an open and a short dummy from the bench, files or the project. This run then follows."
        )
        answers = ("De-embed first", "Measure without", "Cancel")
        if (answer := dialogs.choose(self._window, "Small-signal circuit", question, answers)) == answers[0]:
            self.dummies_wanted.emit(order)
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
        return [replace(order, job=each, method=method) for method, each in jobs.items()]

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

    def _agree_on_sweep(self, order: Order) -> bool:
        """Offer the sweep that the corrections in use were made with, if the order has another."""
        if order.job.routine.role != "vna":
            return True
        sweep, specs = order.job.settings.dump(), order.job.settings.specs()
        name, needed = sweep_in_use(self._session.project, virtual=self._control.is_virtual)
        if not (keys := [key for key in needed if sweep.get(key) != needed[key]]):
            return True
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
        job = prepare_again(job, self._control.bench, settings=settings)
        title = "S-parameters at Vds = 0" if order.method == _COLD else job.routine.title
        return replace(job, routine=replace(job.routine, method=order.method, title=title)) if order.method else job

    def _contact_known(self, verdict: Verdict) -> None:
        going = verdict.outputs_off and self._waiting
        if going and (verdict.ok or dialogs.confirm(self._window, "Contact check", verdict.message, "Measure anyway")):
            self._measure()
        else:
            self._end()

    def _measure(self) -> None:
        if not self._waiting:  # all are done, or it was stopped while a question was open
            self._end()
            return
        self._current = order = self._waiting.pop(0)
        project = self._session.project
        try:
            job = self._job(order)
            with project.edit("Add device"):
                self._place = die_near(project, self._place)
                device = file_device(project, self._place, job.device, order.name, job.bench)
        except UserError as error:
            self._fail(error)
            return
        self.filed.emit(device, job.device)
        self._control.measure(job, project, device)

    def _finished(self, outcome: Outcome) -> None:
        if not (outcome.state == "done" and outcome.outputs_off and self._current):
            self._end()
            return
        try:
            if self._current.method == _COLD:
                self._remove_series()
        except UserError as error:
            self._fail(error)
        self._measure()

    def _fail(self, error: UserError) -> None:
        self._session.tell(error)
        self._end()

    def _end(self) -> None:
        self._waiting.clear()
        self._current = None
