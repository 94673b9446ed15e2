"""The gathered table of the open project, computed off the window's thread as the project changes."""

from PySide6.QtCore import QObject, QTimer, Signal

from workbench.data import UserError
from workbench.document.filing import measurements_in
from workbench.document.gather import Gathered, extract_each, gather, methods_in
from workbench.document.project import Change
from workbench.ui.session import Session
from workbench.ui.tasks import Lane, Task


class Comparison(QObject):
    """Nothing is computed unless it is `active`. `toggled` tells when that changes."""

    shown = Signal()
    toggled = Signal(bool)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self.lane = Lane("comparison", self)
        self.active = False
        self.table = Gathered("")
        self.methods: list[str] = []
        self._task: Task | None = None
        self._soon = QTimer(self, singleShot=True, interval=0)
        self._soon.timeout.connect(self.refresh)
        session.changed.connect(self._changed)
        session.replaced.connect(self._replaced)

    def open(self, method: str = "") -> None:
        """Compare by this method; else by that of the selected extraction, or as before."""
        selected = (node.attrs["method"] for node in self._session.nodes if node.kind == "extraction")
        if (method := method or next(selected, self.table.method)) != self.table.method:
            self.table = Gathered(method)
        self.active = True
        self.refresh()
        self.toggled.emit(True)
        self.shown.emit()

    def leave(self) -> None:
        if self.active:
            self.active = False
            self.toggled.emit(False)

    def extract_each(self, method: str) -> None:
        """Make an extraction for each selected device and temperature, and compare them."""
        project = self._session.project
        chosen = measurements_in(project, self._session.selection)

        def made(_: list[int]) -> None:
            if self._session.is_open and self._session.project is project:
                self.open(method)

        self.lane.start(lambda task: extract_each(project, method, chosen, task.progress), made, self._tell)

    def cancel(self) -> None:
        """Stop computing, and show what there is."""
        if self.lane.busy:
            self.lane.cancel()
            self.refresh(compute=False)

    def refresh(self, compute: bool = True) -> None:
        self._soon.stop()
        if not self.active:
            return
        if self._task is not None:
            self._task.stop.set()
        project, earlier = self._session.project, self.table

        def work(task: Task) -> None:
            methods = methods_in(project)
            method = earlier.method if earlier.method in methods or not methods else methods[0]
            for computing in (False, True) if compute else (False,):
                table = gather(project, method, task.progress, compute=computing, earlier=earlier)
                task.post(self._show, task, table, methods)
                if all(row.result or row.failed for row in table.rows):
                    break

        def failed(error: UserError) -> None:
            if task is self._task and not self._soon.isActive():  # else the project changed while it was read
                self._tell(error)

        self._task = task = self.lane.start(work, lambda _: None, failed)

    def _show(self, task: Task, table: Gathered, methods: list[str]) -> None:
        if task is self._task:
            self.table, self.methods = table, methods
            self.shown.emit()

    def _changed(self, change: Change) -> None:
        if self.active and change.kind not in ("data", "result"):
            self._soon.start()

    def _replaced(self) -> None:
        self.leave()
        if self.lane.busy:
            self.lane.drain()
        self._task, self.table, self.methods = None, Gathered(""), []

    def _tell(self, error: Exception) -> None:
        self._session.told.emit(str(error))
