"""What the RF menu does."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QWidget

from workbench.data import UserError
from workbench.document import corrections
from workbench.document.filing import measurements_in
from workbench.document.project import Node
from workbench.ui.bench_control import BenchControl
from workbench.ui.session import Session


class RfCommands:
    """`wizard` is the one that is open."""

    def __init__(self, window: QWidget, session: Session, control: BenchControl) -> None:
        self._window, self._session, self._control = window, session, control
        self.wizard: QDialog | None = None

    def calibrate(self) -> None:
        from workbench.ui.wizards.calibration import CalibrationWizard

        self._open(CalibrationWizard)

    def deembed(self) -> None:
        from workbench.ui.wizards.deembedding import DeembeddingWizard

        self._open(DeembeddingWizard)

    def _open(self, make: Callable[[QWidget, Session, BenchControl], QDialog]) -> None:
        if self._control.busy:
            raise UserError("A measurement is running. Stop it, or wait until it ends.")
        if self._session.project.read_only:
            raise UserError("This project is read-only. Save As gives a copy to work on.")
        self.close()
        self.wizard = wizard = make(self._window, self._session, self._control)
        wizard.setWindowModality(Qt.WindowModality.WindowModal)
        wizard.finished.connect(self._finished)
        wizard.show()

    def _finished(self) -> None:
        if self.wizard is not None:
            self.wizard.deleteLater()
            self.wizard = None

    def close(self) -> None:
        if self.wizard is not None:
            self.wizard.reject()

    @property
    def correction(self) -> Node | None:
        """The correction that is selected, if it is selected alone."""
        nodes = self._session.nodes
        return nodes[0] if len(nodes) == 1 and nodes[0].kind == "correction" else None

    def toggle_use(self) -> None:
        if (node := self.correction) is not None:
            corrections.set_active(self._session.project, node.id, not node.attrs["active"])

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
