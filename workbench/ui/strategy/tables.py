"""A plain table to read."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem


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
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(10)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setMinimumSectionSize(20)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setAlternatingRowColors(True)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)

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

    def texts(self) -> list[list[str]]:
        places = range(self.columnCount())
        return [[item.text() if (item := self.item(n, k)) else "" for k in places] for n in range(self.rowCount())]
