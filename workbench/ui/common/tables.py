"""Tables whose rows are read and selected whole."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QTableWidget, QTableWidgetItem


def as_list(view: QTableView, padding: int, *, grid: bool = False) -> None:
    """Give a table striped rows of one line and `padding` pixels, of which one at a time is selected."""
    view.verticalHeader().hide()
    view.verticalHeader().setDefaultSectionSize(view.fontMetrics().height() + padding)
    view.setShowGrid(grid)
    view.setWordWrap(False)
    view.setAlternatingRowColors(True)
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)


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
