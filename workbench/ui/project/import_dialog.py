"""The preview of an import, with its tables of files and of columns. Nothing is stored before Import is pressed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent
from PySide6.QtWidgets import (
    QDialogButtonBox,
    QHeaderView,
    QLineEdit,
    QProgressBar,
    QTableView,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from workbench.data import Dataset, UserError
from workbench.data.columns import label_of
from workbench.data.facts import Facts, odd_sizes
from workbench.data.quantity import format_quantity
from workbench.data.views import raw_plots
from workbench.document.importing import device_names
from workbench.formats.batch import Batch, Choices, ColumnMap, Entry, read_batch, strays, terminals, understood
from workbench.formats.file_names import Pattern
from workbench.formats.metadata import parse_fact
from workbench.ui.common.dialogs import Dialog, ok_cancel
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.tables import as_list
from workbench.ui.common.tasks import Lane, Task
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import column, label, panel, refusal_in, row, say, split, timer
from workbench.ui.plots.area import PlotArea

_ASKED = {"TYPE": "type", "W": "W", "L": "L", "AREA": "area", "TEMP": "temperature"}
_PATTERN_HELP = (
    "Fields: {W:um} {L:nm} {M} {TYPE} {TEMP:C} {TEMP:K} {DEVICE}. A * is any text. "
    "What a file states itself comes first."
)
_KNOWINGLY = "Import with unknowns"
_ROWS_MEASURED = 30  # for the columns' widths
_FEW = 5
Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole
FACTS = {"TYPE": "Type", "W": "W", "L": "L", "M": "M", "AREA": "Area", "TEMP": "Temperature"}
HEADINGS = ("File", *FACTS.values(), "Sweeps", "Terminals", "Format", "Device")
_KEYS = dict(enumerate(FACTS, 1))
_ORIGINS = {"file": "Stated in the file.", "name": "Taken from the file's name.", "you": "Given by you."}
_TOP = QModelIndex()


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def summary_of(problems: Sequence[str]) -> str:
    """Return the first few problems, one to a line."""
    return "\n".join([*problems[:_FEW], *[f"and {len(problems) - _FEW} more"] * (len(problems) > _FEW)])


class ImportDialog(Dialog):
    """The preview. It is not modal, so that Stop and Outputs off stay within reach.

    `failed` says why there is nothing to preview.
    """

    failed = Signal(str)

    def __init__(self, parent: QWidget, lane: Lane, paths: Sequence[Path]) -> None:
        super().__init__(parent)
        self._lane, self._batch = lane, Batch([])
        self._task: Task | None = None
        self._import_when_ready = False
        self.setWindowTitle("Import data")
        self._make_widgets()
        self._lay_out()
        self._soon = timer(self, 300, self._rework)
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
        self.model, self.table = _FileModel(self), QTableView()
        self.table.setModel(self.model)
        as_list(self.table, 6, grid=True)
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.table.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.horizontalHeader().setResizeContentsPrecision(_ROWS_MEASURED)
        self.pattern = QLineEdit(placeholderText="Usual names need none. Example: w{W:um}_l{L:um}")
        self.pattern.setAccessibleName("Pattern of the file names")
        self.pattern_note = label(_PATTERN_HELP, "muted")
        self.facts = SettingsForm(Facts, _ASKED, "leave unknown")
        self.columns = _ColumnTable()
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
        files, plot = panel(column(*naming, *asking, None)), panel(column(self.cause, self.plots))
        columns = panel(column(label("Columns, in every file", "heading"), self.columns))
        self._body = split((self.table, 290), (panel(row((files, 3), (columns, 3), (plot, 4), spacing=14)), 310))
        self._body.setEnabled(False)
        foot = row((self.unknown, 1), self._buttons)
        self.setLayout(column(self.summary, self.progress, (self._body, 1), self.problem, foot, margin=10))
        self.problem.hide()
        self.cause.hide()
        room = self.screen().availableGeometry()
        self.resize(min(1300, room.width() - 40), min(690, room.height() - 60))

    def _progressed(self, fraction: float, text: str) -> None:
        if not self._batch.entries:
            self.progress.setValue(round(100 * fraction))
            self.summary.setText(text)

    def _lane_changed(self, busy: bool) -> None:
        """Close the preview if its reading was cancelled, as the main window's Stop does."""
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
        """Return what the user has set. If that is not valid, show why and return None."""
        say(self.problem, "")
        try:
            pattern = Pattern(self.pattern.text()) if self.pattern.text().strip() else None
        except UserError as error:
            say(self.pattern_note, str(error), "error")
            return None
        entries = self._batch.entries
        fits = f"Fits {sum(pattern.matches(e.path) for e in entries)} of {len(entries)} names. " if pattern else ""
        say(self.pattern_note, fits + _PATTERN_HELP, "muted")
        with refusal_in(self.problem):
            maps = self.columns.maps()
            if (facts := self.facts.value()) is not None:
                return Choices(pattern, maps, facts.known(), dict(self.model.corrections))
        return None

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
        """Keep the Return key from starting the import, since it also ends an edit."""
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)

    def accept(self) -> None:
        """Start the import, once the last edit has reached every file."""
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


def _sweeps_of(data: Dataset) -> str:
    """Describe the sweeps of a file, such as "Vg, Vd: 37 × 3 points"."""
    curves = data.curves()
    even = len(curves) > 1 and len({curve.stop - curve.start for curve in curves}) == 1
    size = f"{len(data) // len(curves)} × {len(curves)}" if even else str(len(data))
    return f"{', '.join(map(label_of, data.sweeps)) or 'None found'}: {size} points"


def _cause_of(entry: Entry) -> str:
    """Return the problem without the file's path, which its row shows."""
    return entry.problem.removeprefix("Cannot read ").removeprefix(str(entry.path)).lstrip(",: ")


class _FileModel(QAbstractTableModel):
    """One row for each file. A tick leaves a file in, and a fact can be typed over."""

    corrected = Signal()
    ticked = Signal()
    refused = Signal(str)

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.entries: list[Entry] = []
        self.left_out: set[Path] = set()
        self.corrections: dict[Path, dict[str, Any]] = {}
        self._devices: Sequence[str] = ()

    def show(self, entries: list[Entry], devices: Sequence[str]) -> None:
        if len(entries) == len(self.entries):
            self.entries, self._devices = entries, devices
            self.dataChanged.emit(self.index(0, 0), self.index(len(entries) - 1, len(HEADINGS) - 1))
        else:
            self.beginResetModel()
            self.entries, self._devices = entries, devices
            self.endResetModel()

    def chosen(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.data is not None and entry.path not in self.left_out]

    def rowCount(self, parent: Index = _TOP) -> int:
        return 0 if parent.isValid() else len(self.entries)

    def columnCount(self, parent: Index = _TOP) -> int:
        return len(HEADINGS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> str | None:
        return HEADINGS[section] if role == Role.DisplayRole and orientation == Qt.Orientation.Horizontal else None

    def flags(self, index: Index) -> Qt.ItemFlag:
        flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        if not index.isValid() or self.entries[index.row()].data is None:
            return flags
        if index.column() in _KEYS:
            return flags | Qt.ItemFlag.ItemIsEditable
        return flags if index.column() else flags | Qt.ItemFlag.ItemIsUserCheckable

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        entry, column = self.entries[index.row()], index.column()
        key = _KEYS.get(column, "")
        if role == Role.DisplayRole:
            return self._text(entry, index)
        if role == Role.ForegroundRole and (
            entry.data is None or key in (*entry.missing(), *odd_sizes(entry.data.meta))
        ):
            return QColor(theme().bad if entry.data is None else theme().caution)
        if entry.data is None:
            return entry.problem if role == Role.ToolTipRole else None
        if role == Role.CheckStateRole and not column:
            return Qt.CheckState.Unchecked if entry.path in self.left_out else Qt.CheckState.Checked
        if role == Role.EditRole and key:
            return Facts.specs()[key].format(entry.data.meta.get(key))
        if role == Role.ToolTipRole:
            if key:
                return f"{_ORIGINS.get(entry.origin(key), 'Not known.')} Double-click to set it for this file."
            return self._text(entry, index) if column else str(entry.path)
        return None

    def _text(self, entry: Entry, index: Index) -> str:
        if not (column := index.column()):
            return entry.path.name
        if entry.data is None:
            return _cause_of(entry) if column == 1 else ""
        if key := _KEYS.get(column):
            if not (origin := entry.origin(key)):
                return "unknown" if key in entry.missing() else ""
            value, unit = entry.data.meta[key], Facts.specs()[key].unit
            if key == "AREA":
                value, unit = value * 1e12, "µm²"
            return f"{value if isinstance(value, str) else format_quantity(value, unit, 5)} ({origin})"
        if HEADINGS[column] == "Sweeps":
            return _sweeps_of(entry.data)
        if HEADINGS[column] == "Terminals":
            return ", ".join(terminals(entry.data)) or "none recognised"
        return entry.format if HEADINGS[column] == "Format" else self._devices[index.row()]

    def setData(self, index: Index, value: Any, role: int = Role.EditRole) -> bool:
        path = self.entries[index.row()].path
        if role == Role.CheckStateRole:
            (self.left_out.discard if Qt.CheckState(value) == Qt.CheckState.Checked else self.left_out.add)(path)
            self.dataChanged.emit(index, index)
            self.ticked.emit()
            return True
        if value == self.data(index, Role.EditRole):
            return False
        key = _KEYS[index.column()]
        try:
            typed = parse_fact(key, value, typed=True) if value.strip() else None
        except UserError as error:
            self.refused.emit(f"{path.name}: {error}")
            return False
        facts = self.corrections.get(path, {}) | {key: typed}
        self.corrections[path] = {key: fact for key, fact in facts.items() if fact is not None}
        self.corrected.emit()
        return True


class _ColumnTable(QTableWidget):
    """Every column that some file of the batch has, and what is to become of it."""

    NAME, FACTOR, FLIP = 1, 2, 3

    def __init__(self) -> None:
        super().__init__(0, 4)
        self.names: list[str] = []
        self.setHorizontalHeaderLabels(["Column", "Read as", "Multiply by", "Flip sign"])
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.setEditTriggers(QTableWidget.EditTrigger.AllEditTriggers)

    def fill(self, datasets: Sequence[Dataset]) -> None:
        counts = Counter(name for data in datasets for name in data.columns)
        units = {name: unit for data in datasets for name, unit in data.units.items()}
        self.names = list(counts)
        self.blockSignals(True)
        self.setRowCount(len(counts))
        for line, name in enumerate(self.names):
            items = [QTableWidgetItem(text) for text in (f"{name} ({units[name] or 'no unit'})", name, "1", "")]
            tips = (
                f"In {counts[name]} of {len(datasets)} files.",
                "Such as vg, vd, id, ic, v, c or freq. Clear it to leave the column out.",
                "1m turns milliamperes into amperes. A unit that the file states is already allowed for.",
                "Currents count as positive into the terminal.",
            )
            items[0].setFlags(Qt.ItemFlag.ItemIsEnabled)
            items[self.FLIP].setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsUserCheckable)
            items[self.FLIP].setCheckState(Qt.CheckState.Unchecked)
            for place, (item, tip) in enumerate(zip(items, tips, strict=True)):
                item.setToolTip(tip)
                self.setItem(line, place, item)
        self.blockSignals(False)

    def cell(self, name: str, column: int) -> QTableWidgetItem:
        item = self.item(self.names.index(name), column)
        assert item is not None
        return item

    def maps(self) -> list[ColumnMap]:
        """Return the rows that change something. Raise UserError if one is not valid."""
        maps = []
        for name in self.names:
            new, factor = self.cell(name, self.NAME).text(), self.cell(name, self.FACTOR).text()
            typed = ColumnMap.of(name, "x" if new == name else new, factor)
            sign = -1 if self.cell(name, self.FLIP).checkState() == Qt.CheckState.Checked else 1
            maps.append(ColumnMap(name, name if new == name else typed.new, sign * typed.factor))
        return [each for each in maps if each != ColumnMap(each.old, each.old)]
