"""What the RF menu does."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QDialog, QWidget

from workbench.data import UserError
from workbench.document import corrections, series
from workbench.document.filing import measurements_in
from workbench.document.project import Change
from workbench.measurement.presets import presets
from workbench.measurement.routines import ROUTINES, role_of
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.session import Session
from workbench.ui.setup.panel import SetupPanel
from workbench.ui.setup.runs import Order, Runs

_Wizard = TypeVar("_Wizard", bound=QDialog)


class RfCommands:
    """The commands of the RF menu. `wizard` is the one that is open."""

    def __init__(self, window: QWidget, session: Session, control: BenchControl, setup: SetupPanel, runs: Runs) -> None:
        self._window, self._session, self._control = window, session, control
        self._setup, self._runs = setup, runs
        self.wizard: QDialog | None = None
        self._unwritten: dict[str, dict[str, Any]] = {}
        setup.planned.connect(self._write_form)
        runs.sweep_taken.connect(self._adopt)
        runs.dummies_wanted.connect(lambda order: session.attempt(self._deembed_before, order))
        session.changed.connect(self._follow)

    def _follow(self, change: Change) -> None:
        project = self._session.project
        if change.kind == "changed" and change.id in project and project.node(change.id or 0).kind == "extraction":
            self._session.attempt(series.follow_sources, project)

    def _adopt(self, values: Mapping[str, Any]) -> None:
        """Write settings into the set-up of each routine of the network analyzer: now, or when it is next shown."""
        for routine in ROUTINES.values():
            if routine.role == "vna":
                self._unwritten.setdefault(routine.name, {}).update(values)
        self._write_form()

    def _write_form(self) -> None:
        if values := self._unwritten.pop(self._setup.routine.name, None):
            self._setup.load(self._setup.form.texts() | values)

    def load_small_signal(self) -> None:
        """Put the preset of the whole chain in the set-up of S-parameters, which is in view."""
        _, sweep = corrections.sweep_in_use(self._session.project, virtual=self._control.is_virtual)
        self._setup.load(presets("s-parameters")["Small-signal circuit"] | sweep)

    def calibrate(self) -> None:
        from workbench.ui.wizards.calibration import CalibrationWizard

        wizard = self._open(CalibrationWizard)
        self._lend_sweep(wizard.sources.sweep, frequencies=True)
        wizard.accepted.connect(lambda: self._adopt({"correction": wizard.analyzer_correction}))

    def deembed(self) -> None:
        from workbench.ui.wizards.deembedding import DeembeddingWizard

        setups = (node.attrs.get("setup") or {} for node in self._session.project.find("measurement"))
        earlier = any(role_of(setup) == "vna" for setup in setups)  # the dummies must match those
        self._lend_sweep(self._open(DeembeddingWizard).sources.sweep, frequencies=not earlier)

    def _lend_sweep(self, sweep: SettingsForm[Any], *, frequencies: bool) -> None:
        """Give a wizard the power and the other settings of the set-up of S-parameters."""
        routine = self._setup.routine
        planned = self._setup.texts_of(routine.name if routine.role == "vna" else "s-parameters")
        own = {"correction", *(() if frequencies else ("start", "stop", "points", "spacing"))}
        sweep.set_values(sweep.texts() | {key: planned[key] for key in planned.keys() & sweep.fields.keys() - own})

    def remove_series(self) -> None:
        from workbench.ui.wizards.deembedding import SeriesWizard

        self._open(SeriesWizard)

    def _deembed_before(self, order: Order) -> None:
        from workbench.ui.wizards.deembedding import DeembeddingWizard

        wizard = self._open(DeembeddingWizard)
        wizard.sources.sweep.set_values(order.job.settings.dump())
        resume = self._session.guarded(lambda: self._runs.resume(order))
        wizard.accepted.connect(lambda: QTimer.singleShot(0, self._window, resume))

    def _open(self, make: Callable[[QWidget, Session, BenchControl], _Wizard]) -> _Wizard:
        self._control.check_idle()
        if self._session.project.read_only:
            raise UserError("This project is read-only. Save As gives a copy to work on.")
        self.close()
        self.wizard = wizard = make(self._window, self._session, self._control)
        wizard.setWindowModality(Qt.WindowModality.WindowModal)
        wizard.finished.connect(self._finished)
        wizard.show()
        return wizard

    def _finished(self) -> None:
        if self.wizard is not None:
            self.wizard.deleteLater()
            self.wizard = None

    def close(self) -> None:
        if self.wizard is not None:
            self.wizard.reject()

    def toggle_use(self) -> None:
        if len(nodes := self._session.nodes) == 1 and nodes[0].kind == "correction":
            corrections.set_active(self._session.project, nodes[0].id, not nodes[0].attrs["active"])

    def correct_selection(self) -> None:
        """Pass the selected measurements through the corrections in use."""
        project = self._session.project
        chosen = [corrections.raw_of(project, each) for each in measurements_in(project, self._session.selection)]
        with project.edit("Apply the corrections"):
            ends = [
                corrections.pass_through(project, each, virtual=project.node(each).attrs["virtual"], asked=True)
                for each in chosen
            ]
        if ends == chosen:
            raise UserError("No calibration or de-embedding that is in use suits the selected measurements.")
        self._session.select([end for end in ends if end not in chosen])

    def uncorrect_selection(self) -> None:
        project = self._session.project
        chosen = [corrections.raw_of(project, each) for each in measurements_in(project, self._session.selection)]
        if not (chosen := [each for each in chosen if corrections.chain(project, each)]):
            raise UserError("The selected measurements have no corrections.")
        with project.edit("Take the corrections off"):
            for each in chosen:
                corrections.take_off(project, each)
        self._session.select(chosen)
