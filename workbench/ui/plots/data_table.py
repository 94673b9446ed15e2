"""A measurement as a table. Cells are read from the arrays as they scroll into view."""

import csv
import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QItemSelectionModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QApplication, QHeaderView, QTableView, QToolTip, QWidget

from workbench.data import Array, Dataset
from workbench.data.flat import Column, cell_text, flag_words, flat_columns
from workbench.data.views import legend_names
from workbench.ui.common.tasks import Lane
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import Choice, button, column, label, row

Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole
_BLOCK = 20_000  # rows copied between two reports of progress


class DataModel(QAbstractTableModel):
    """The measurement's columns, and then its flags."""

    def __init__(self) -> None:
        super().__init__()
        self.dataset = Dataset({})
        self.columns: list[Column] = []
        self.headings: list[str] = []

    def show_data(self, data: Dataset) -> None:
        """Show a measurement. If it has only grown, the table keeps its place and its selection."""
        columns, had = flat_columns(data), len(self.dataset)
        headings = [*(c.heading for c in columns), "Flags"] if columns else []
        grown = (headings, data.name) == (self.headings, self.dataset.name) and len(data) > had
        if grown:
            self.beginInsertRows(_ROOT, had, len(data) - 1)
        else:
            self.beginResetModel()
        self.dataset, self.columns, self.headings = data, columns, headings
        (self.endInsertRows if grown else self.endResetModel)()

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.dataset)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if role != _Role.DisplayRole:
            return None
        return self.headings[section] if orientation == Qt.Orientation.Horizontal else section + 1

    def data(self, index: Index, role: int = _Role.DisplayRole) -> Any:
        numeric = index.column() < len(self.columns)
        if role == _Role.DisplayRole:
            if not numeric:
                return flag_words(int(self.dataset.flags[index.row()]))
            value = self.columns[index.column()].values[index.row()]
            return "–" if np.isnan(value) else f"{value + 0.0:.7g}"
        if role == _Role.TextAlignmentRole and numeric:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role == _Role.BackgroundRole and self.dataset.flags[index.row()]:
            return QColor(theme().bad_fill)
        return None


def as_text(data: Dataset, rows: Array, picked: Sequence[int], progress: Callable[[float, str], None]) -> str:
    """Return these rows and columns under their headings, separated by tabs for a spreadsheet."""
    columns, text = flat_columns(data), io.StringIO()
    text.write("# VIRTUAL = true\n" if data.virtual else "")
    headings = [*(c.heading for c in columns), "Flags"]
    inert = ["'" * headings[n].lstrip().startswith(("=", "+", "-", "@")) + headings[n] for n in picked]
    csv.writer(text, delimiter="\t", lineterminator="\n").writerow(inert)
    words = {flags: flag_words(flags) for flags in np.unique(data.flags).tolist()}
    for start in range(0, len(rows), _BLOCK):
        progress(start / len(rows), "Copying the table")
        block = rows[start : start + _BLOCK]
        notes = [words[flags] for flags in data.flags[block].tolist()]
        cells = [cell_text(columns[n].values[block]) if n < len(columns) else notes for n in picked]
        text.writelines("\t".join(line) + "\n" for line in zip(*cells, strict=True))
    return text.getvalue()


class DataTable(QWidget):
    def __init__(self, lane: Lane) -> None:
        super().__init__()
        self._lane = lane
        self._datasets: Sequence[Dataset] = ()
        self.model, self.view, self.which = DataModel(), QTableView(), Choice()
        self.model.setParent(self)
        self.view.setModel(self.model)
        self.view.setAlternatingRowColors(True)
        self.view.setWordWrap(False)
        across, down = self.view.horizontalHeader(), self.view.verticalHeader()
        across.setStretchLastSection(True)
        down.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        down.setDefaultSectionSize(self.fontMetrics().height() + 6)
        # A header that shares the selection asks about every row of a selected column each time it is painted.
        across.setSelectionModel(QItemSelectionModel(self.model, self))
        self.which.setAccessibleName("Measurement")
        self.which.activated.connect(self._show_chosen)
        self.summary = label("", "muted", wrap=False)
        copy = button("Copy", self.copy, "Copy the selected cells, or else the whole table, with their headings")
        self.view.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.view.addAction("Copy").triggered.connect(self.copy)
        self.view.addAction("Select all").triggered.connect(self.view.selectAll)
        top = row(self.which, self.summary, copy, margin=4)
        top.setStretch(0, 1)
        self.setLayout(layout := column(top, self.view))
        layout.setSpacing(0)

    def show_data(self, datasets: Sequence[Dataset]) -> None:
        self._datasets = datasets
        names = legend_names(datasets)
        if names != [self.which.itemText(n) for n in range(self.which.count())]:
            self.which.clear()
            self.which.addItems(names)
        self._show_chosen()

    def _show_chosen(self) -> None:
        if not self._datasets and not self.model.headings:
            return
        data = self._datasets[self.which.currentIndex()] if self._datasets else Dataset({})
        if data is self.model.dataset:
            return
        headings = self.model.headings
        self.model.show_data(data)
        if headings != self.model.headings:
            for number, heading in enumerate(self.model.headings):
                widest = max(map(self.fontMetrics().horizontalAdvance, (heading, "-8.888888e-08")))
                self.view.setColumnWidth(number, widest + 16)
        flagged = np.count_nonzero(data.flags)
        words = ("Virtual data" * data.virtual, f"{len(data):,} points", f"{flagged:,} flagged" if flagged else "")
        self.summary.setText(", ".join(filter(None, words)))

    def copy(self) -> None:
        data = self.model.dataset
        ranges = self.view.selectionModel().selection()
        rows, columns = (np.full(size, ranges.isEmpty()) for size in (len(data), self.model.columnCount()))
        for part in map(ranges.at, range(ranges.count())):
            rows[part.top() : part.bottom() + 1] = columns[part.left() : part.right() + 1] = True
        self._lane.start(
            lambda task: as_text(data, np.flatnonzero(rows), np.flatnonzero(columns).tolist(), task.progress),
            self._copied,
            lambda error: self.summary.setText(str(error)),
        )

    def _copied(self, text: str) -> None:
        QApplication.clipboard().setText(text)
        QToolTip.showText(self.summary.mapToGlobal(self.summary.rect().bottomLeft()), "Copied", self)
