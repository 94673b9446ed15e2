"""Tables whose rows are read and selected whole."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QAbstractItemView, QApplication, QHeaderView, QTableView, QTableWidget, QTableWidgetItem

from workbench.formats.text import as_text


def as_list(view: QTableView, padding: int, *, grid: bool = False) -> None:
    """Give a table striped rows of one line and `padding` pixels, of which one at a time is selected."""
    view.verticalHeader().hide()
    view.verticalHeader().setDefaultSectionSize(view.fontMetrics().height() + padding)
    view.setShowGrid(grid)
    view.setWordWrap(False)
    view.setAlternatingRowColors(True)
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)


def copy_rows(view: QTableView) -> None:
    """Put the selected rows on the clipboard under their headings, or all rows if at most one is selected."""
    model, text = view.model(), io.StringIO()
    places = [place for place in range(model.columnCount()) if not view.isColumnHidden(place)]
    chosen = sorted({index.row() for index in view.selectionModel().selectedIndexes()})
    lines = [[model.headerData(place, Qt.Orientation.Horizontal) for place in places]]
    for line in chosen if len(chosen) > 1 else range(model.rowCount()):
        lines.append([model.index(line, place).data() for place in places])
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([map(_inert, line) for line in lines])
    QApplication.clipboard().setText(text.getvalue())


def _inert(cell: object) -> str:
    """Return a cell's text so that a spreadsheet takes it for no formula. A negative number stays as it is."""
    text = " ".join(str(cell or "").split())
    return text if re.fullmatch(r"-[\d.]+(e[+-]?\d+)?( \S+)?", text) else as_text(text)


@dataclass(frozen=True)
class Cell:
    text: str
    color: str = ""
    tip: str = ""
    bold: bool = False


class Table(QTableWidget):
    """The column `wide` takes the spare room."""

    def __init__(self, wide: int | None = None) -> None:
        super().__init__()
        self._wide = wide
        self.verticalHeader().setMinimumSectionSize(10)
        as_list(self, 4)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setMinimumSectionSize(20)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)

    def fill(self, titles: Sequence[str], lines: Sequence[Sequence[Cell]], current: int | None = None) -> None:
        self.blockSignals(True)
        self.setColumnCount(len(titles))
        self.setRowCount(len(lines))
        self.setHorizontalHeaderLabels(list(titles))
        for line, cells in enumerate(lines):
            for place, cell in enumerate(cells):
                item = QTableWidgetItem(cell.text)
                item.setToolTip(cell.tip)
                if cell.color:
                    item.setForeground(QColor(cell.color))
                if cell.bold:
                    (font := self.font()).setBold(True)
                    item.setFont(font)
                self.setItem(line, place, item)
        self.resizeColumnsToContents()
        if self._wide is not None and titles:
            self.horizontalHeader().setSectionResizeMode(self._wide, QHeaderView.ResizeMode.Stretch)
        if current is not None and current != self.currentRow():
            self.setCurrentCell(current, 0)
        self.blockSignals(False)

    def fit_height(self, most: int = 2**20) -> None:
        """Be as tall as the lines, up to `most` pixels."""
        scroll = self.horizontalScrollBar().sizeHint().height() * (self.horizontalHeader().length() > self.width())
        whole = self.horizontalHeader().sizeHint().height() + self.verticalHeader().length() + scroll + 4
        self.setFixedHeight(min(whole, most))
