"""The import preview: what was understood of each file, and the user's corrections for the whole batch."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QLineEdit, QProgressBar, QSplitter, QTableView, QWidget

from workbench.data import UserError
from workbench.data.facts import Facts, odd_sizes
from workbench.data.views import raw_plots
from workbench.document.importing import device_names
from workbench.formats.batch import Batch, Choices, Entry, read_batch, strays, understood
from workbench.formats.file_names import Pattern
from workbench.ui.common.dialogs import ok_cancel
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.tasks import Lane, Task
from workbench.ui.common.widgets import column, label, panel, row, say
from workbench.ui.plots.area import PlotArea
from workbench.ui.project.import_tables import FACTS, HEADINGS, ColumnTable, FileModel

_ASKED = {"TYPE": "type", "W": "W", "L": "L", "AREA": "area", "TEMP": "temperature"}
_PATTERN_HELP = (
    "Fields: {W:um} {L:nm} {M} {TYPE} {TEMP:C} {TEMP:K} {DEVICE}. A * is any text. "
    "What a file states itself comes first."
)
_KNOWINGLY = "Import with unknowns"
_ROWS_MEASURED = 30  # for the columns' widths
_FEW = 5


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def summary_of(problems: Sequence[str]) -> str:
    """The first few problems, one to a line."""
    return "\n".join([*problems[:_FEW], *[f"and {len(problems) - _FEW} more"] * (len(problems) > _FEW)])


class ImportDialog(QDialog):
    """Not modal, so that Stop and Outputs off stay within reach. `failed` says why there is nothing to preview."""

    failed = Signal(str)

    def __init__(self, parent: QWidget, lane: Lane, paths: Sequence[Path]) -> None:
        super().__init__(parent)
        self._lane, self._batch = lane, Batch([])
        self._task: Task | None = None
        self._import_when_ready = False
        self.setWindowTitle("Import data")
        self._make_widgets()
        self._lay_out()
        self._soon = QTimer(self, singleShot=True, interval=300)
        self._soon.timeout.connect(self._rework)
        self.pattern.textEdited.connect(lambda: self._soon.start())
        self.facts.edited.connect(self._soon.start)
        self.pattern.returnPressed.connect(self._rework)
        self.facts.committed.connect(self._rework)
        self.columns.itemChanged.connect(lambda: self._rework())
        self.model.corrected.connect(self._rework)
        self.model.ticked.connect(self._sum_up)
        self.model.refused.connect(lambda text: say(self.problem, text, "error"))
        self.table.selectionModel().currentRowChanged.connect(lambda: self._plot())
        lane.progressed.connect(self._progressed)
        lane.busy_changed.connect(self._lane_changed)
        self._named, self._strays = paths, list[Path]()
        self._task = lane.start(lambda task: read_batch(paths, task.progress), self._read, self._give_up)

    def _make_widgets(self) -> None:
        self.summary, self.unknown, self.problem = label("Reading…", "heading"), label(), label()
        self.progress = QProgressBar(textVisible=False)
        self.model = FileModel()
        self.model.setParent(self)
        self.model.setParent(self)
        self.table = QTableView(wordWrap=False)
        self.table.setAlternatingRowColors(True)
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.table.setModel(self.model)
        self.table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.table.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.horizontalHeader().setResizeContentsPrecision(60)
        self.pattern = QLineEdit(placeholderText="Usual names need none. Example: w{W:um}_l{L:um}")
        self.pattern.setAccessibleName("Pattern of the file names")
        self.pattern_note = label(_PATTERN_HELP, "muted")
        self.facts = SettingsForm(Facts, _ASKED, "leave unknown")
        self.columns = ColumnTable()
        self.plots, self.cause = PlotArea(), label()
        self.plots.failed.connect(lambda text: say(self.problem, text, "error"))
        self._buttons = ok_cancel(self, "Import")
        self.import_button = self._buttons.button(QDialogButtonBox.StandardButton.Ok)
        self.import_button.setEnabled(False)
        self.import_button.setMinimumWidth(self.fontMetrics().horizontalAdvance(_KNOWINGLY) + 48)
        self.plots.readout.setText("")

    def _lay_out(self) -> None:
        naming = (label("Pattern of the file names", "heading"), self.pattern, self.pattern_note)
        asking = (label("For the files that do not say", "heading"), self.facts)
        lower = row(
            panel(column(*naming, *asking, None)),
            panel(column(label("Columns, in every file", "heading"), self.columns)),
            panel(column(self.cause, self.plots)),
        )
        lower.setSpacing(14)
        for place, share in enumerate((3, 3, 4)):
            lower.setStretch(place, share)
        self._body = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        self._body.addWidget(self.table)
        self._body.addWidget(panel(lower))
        self._body.setSizes([290, 310])
        self._body.setEnabled(False)
        foot = row(self.unknown, self._buttons)
        foot.setStretch(0, 1)
        layout = column(self.summary, self.progress, self._body, self.problem, foot, margin=10)
        layout.setStretch(2, 1)
        self.setLayout(layout)
        self.problem.hide()
        self.cause.hide()
        room = self.screen().availableGeometry()
        self.resize(min(1300, room.width() - 40), min(690, room.height() - 60))

    def _progressed(self, fraction: float, text: str) -> None:
        if not self._batch.entries:
            self.progress.setValue(round(100 * fraction))
            self.summary.setText(text)

    def _lane_changed(self, busy: bool) -> None:
        """The main window's Stop cancels the reading too."""
        if not busy and self._task is not None and self._task.stop.is_set():
            self.reject()

    def _give_up(self, reason: object) -> None:
        if self._task is not None:
            self.failed.emit(str(reason))
            self.reject()

    def _read(self, batch: Batch) -> None:
        if self._task is None:
            return
        if len(batch.entries) <= _FEW and all(entry.problem for entry in batch.entries):
            self._give_up(summary_of([entry.problem for entry in batch.entries]))
            return
        self._batch = Batch(sorted(batch.entries, key=lambda entry: not entry.problem), batch.passed_over)
        self._strays = strays(batch.entries, self._named)
        self.model.left_out.update(self._strays)
        self.columns.fill([entry.data for entry in batch.entries if entry.data is not None])
        self.plots.add_view()  # in a turn of its own, before the table is filled
        self.progress.hide()
        self._body.setEnabled(True)
        self._rework()

    def _choices(self) -> Choices | None:
        """What the user has set; or None, with the reason shown."""
        say(self.problem, "")
        try:
            pattern = Pattern(self.pattern.text()) if self.pattern.text().strip() else None
        except UserError as error:
            say(self.pattern_note, str(error), "error")
            return None
        entries = self._batch.entries
        fits = f"Fits {sum(pattern.matches(e.path) for e in entries)} of {len(entries)} names. " if pattern else ""
        say(self.pattern_note, fits + _PATTERN_HELP, "muted")
        try:
            maps = self.columns.maps()
        except UserError as error:
            say(self.problem, str(error), "error")
            return None
        facts = self.facts.value()
        return None if facts is None else Choices(pattern, maps, facts.known(), dict(self.model.corrections))

    def _rework(self) -> None:
        """Lay the choices over the files as they were read."""
        self._soon.stop()
        if not self._batch.entries:
            return
        if self._task is not None:
            self._task.stop.set()
            self._task = None
        if (choices := self._choices()) is None:
            self._import_when_ready = False
            self.import_button.setEnabled(False)
            return
        as_read = self._batch.entries

        def work(_: Task) -> tuple[list[Entry], list[str]]:
            entries = [understood(entry, choices) for entry in as_read]
            return entries, device_names(entries)

        def done(outcome: tuple[list[Entry], list[str]]) -> None:
            if self._task is task:
                self._task = None
                self._show(*outcome)

        self._task = task = self._lane.start(work, done, self._give_up)

    def _show(self, entries: list[Entry], devices: list[str]) -> None:
        first = self.model.rowCount() == 0
        self.model.show(entries, devices)
        self.table.clearSpans()
        self.table.horizontalHeader().setResizeContentsPrecision(_ROWS_MEASURED)
        self.table.resizeColumnToContents(0)
        self.table.setColumnWidth(0, min(self.table.columnWidth(0), 290))
        for line in (line for line, entry in enumerate(entries) if entry.problem):
            self.table.setSpan(line, 1, 1, len(HEADINGS) - 1)
        for place in range(1, len(HEADINGS)):
            self.table.resizeColumnToContents(place)
            self.table.setColumnWidth(
                place, min(self.table.columnWidth(place), 220 if HEADINGS[place] in ("Sweeps", "Terminals") else 130)
            )
        for key in ("M", "AREA"):
            used = any(entry.origin(key) or key in entry.missing() for entry in self.model.chosen())
            self.table.setColumnHidden(HEADINGS.index(FACTS[key]), not used)
        if not self.table.currentIndex().isValid():
            self.table.selectRow(next((line for line, entry in enumerate(entries) if not entry.problem), 0))
            self.table.scrollToTop()
        else:
            self._plot()
        self._sum_up()
        if first:  # until now only Cancel could take the focus
            self.import_button.setFocus()
        if self._import_when_ready:
            self._import_when_ready = False
            self.accept()

    def _sum_up(self) -> None:
        chosen, others = self.model.chosen(), self._batch.passed_over
        parts = [f"{_count(len(chosen), 'file')} of {_count(len(set(device_names(chosen))), 'device')} to import."]
        if bad := sum(bool(entry.problem) for entry in self.model.entries):
            parts.append(f"{_count(bad, 'file')} cannot be imported.")
        if unticked := [path.name for path in self._strays if path in self.model.left_out]:
            parts.append(
                f"Unticked, with no voltage or current: {', '.join(unticked[:3])}{' …' * (len(unticked) > 3)}."
            )
        if others:
            names = ", ".join([*dict.fromkeys(path.name for path in others)][:3])
            parts.append(f"Passed over: {_count(len(others), 'other file')} ({names}).")
        self.summary.setText(" ".join(parts))
        self.summary.setToolTip("\n".join(map(str, others[:30])))
        gaps = Counter(key for entry in chosen for key in entry.missing())
        listed = ", ".join(f"{word} in {_count(gaps[key], 'file')}" for key, word in _ASKED.items() if gaps[key])
        unknown = f"Unknown: {listed}. Fill in what you know; an extraction that needs the rest will ask." * bool(gaps)
        odd = (
            f"{e.path.name}: {text}" for e in chosen if e.data is not None for text in odd_sizes(e.data.meta).values()
        )
        self.unknown.setText(f"{next(odd, '')} {unknown}".strip())
        self.import_button.setText(_KNOWINGLY if gaps else "Import")
        self.import_button.setEnabled(bool(chosen) and self._task is None and self._choices() is not None)

    def _plot(self) -> None:
        if (line := self.table.currentIndex().row()) < 0:
            return
        entry = self.model.entries[line]
        plots = [] if entry.data is None else raw_plots([entry.data])
        say(self.cause, entry.problem, "error")
        self.plots.show_plots(plots, datasets=[] if entry.data is None else [entry.data])
        self.plots.setVisible(bool(plots))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Return ends an edit. It imports only from the button."""
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)

    def accept(self) -> None:
        """Waits until the last edit has reached every file."""
        if self._soon.isActive() or self._task is not None:
            self._import_when_ready = True
            self._rework()
        elif self.model.chosen() and self._choices() is not None:
            super().accept()

    def done(self, result: int) -> None:
        self._soon.stop()
        self._batch = Batch([])
        if self._task is not None:
            self._task.stop.set()
            self._task = None
        super().done(result)
