"""The gathered table on the screen: sorted by numbers, and copied as text."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QItemSelectionModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QAbstractItemView, QApplication, QTableView

from workbench.data.quantity import format_quantity
from workbench.extraction.core.result import Status
from workbench.ui.common.theme import theme
from workbench.work.comparison.gather import DeviceRow, Gathered
from workbench.work.comparison.gather_views import FACT_TITLES, fact_text, to_csv

Index = QModelIndex | QPersistentModelIndex
_TOP = QModelIndex()
_WIDEST = 280  # pixels


@dataclass(frozen=True)
class Cell:
    """A cell without a `key` sorts last. `ink` names a colour of the theme."""

    text: str
    key: Any = None
    ink: str = "text"


def _name(kind: str, row: DeviceRow) -> Cell:
    name = place.name if (place := getattr(row, kind)) else ""
    natural = [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d{1,18})", name.casefold()))]
    return Cell(name, natural if name else None, "bad" if row.failed and kind == "device" else "text")


def _fact(key: str, row: DeviceRow) -> Cell:
    return Cell(fact_text(key, row.facts.get(key)), row.facts.get(key))


def _parameter(name: str, row: DeviceRow) -> Cell:
    if (p := row.parameter(name)) is None:
        return Cell("")
    text = format_quantity(p.value, p.unit)
    if p.stderr is not None and p.status != Status.FIXED:
        text += f" ± {format_quantity(p.stderr, p.unit, 2)}"
    ink = {Status.OK: "text", Status.FIXED: "muted", Status.UNDETERMINED: "caution"}.get(p.status, "bad")
    key = p.value if p.value is not None and math.isfinite(p.value) else None
    return Cell(text if p.status == Status.OK else f"{p.status}: {text}".removesuffix(": –"), key, ink)


def _notes(row: DeviceRow) -> Cell:
    return Cell(row.notes, (not row.failed, row.notes) if row.notes else None, "bad" if row.failed else "muted")


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.rows: list[DeviceRow] = []
        self.columns: list[tuple[str, Callable[[DeviceRow], Cell]]] = []
        self.cells: dict[tuple[int, int], Cell] = {}

    def rowCount(self, parent: Index = _TOP) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = _TOP) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        shown = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return self.columns[section][0] if shown and section < len(self.columns) else None

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ForegroundRole, Qt.ItemDataRole.ToolTipRole):
            return None
        line, column = index.row(), index.column()
        if (cell := self.cells.get((line, column))) is None:
            cell = self.cells[line, column] = self.columns[column][1](self.rows[line])
        if role == Qt.ItemDataRole.ToolTipRole:
            return f"<p>{cell.text.replace('&', '&amp;').replace('<', '&lt;')}</p>" if cell.text else None
        return cell.text if role == Qt.ItemDataRole.DisplayRole else QColor(getattr(theme(), cell.ink))


class DeviceTable(QTableView):
    """`picked` gives the extraction of the row that the user went to."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._table = Gathered("")
        self._order: tuple[str, bool] = ("", False)
        self._marking = False
        self._model = _Model(self)
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        header = self.horizontalHeader()
        header.setStretchLastSection(True)
        header.setResizeContentsPrecision(12)
        header.setSortIndicatorShown(True)
        header.sectionClicked.connect(self._sort_by)
        self.selectionModel().selectionChanged.connect(self._selected)

    @property
    def titles(self) -> list[str]:
        return [title for title, _ in self._model.columns]

    @property
    def shown(self) -> Gathered:
        """The table in the order on the screen."""
        return replace(self._table, rows=tuple(self._model.rows))

    @property
    def chosen(self) -> list[DeviceRow]:
        return [self._model.rows[line] for line in sorted(i.row() for i in self.selectionModel().selectedRows())]

    def show_table(self, table: Gathered) -> None:
        model, before, chosen = self._model, self.titles, [row.extraction for row in self.chosen]
        scrolled = [(bar, bar.value()) for bar in (self.horizontalScrollBar(), self.verticalScrollBar())]
        grown = sum(bool(r.result) for r in table.rows) > sum(bool(r.result) for r in self._table.rows)
        self._table = table
        places = [kind for kind in ("wafer", "die") if len({getattr(row, kind) for row in table.rows}) > 1]
        model.beginResetModel()
        model.columns = [(kind.title(), partial(_name, kind)) for kind in (*places, "device")]
        facts = [key for key in table.facts if key != "M" or any(row.facts.get(key, 1) != 1 for row in table.rows)]
        model.columns += [(FACT_TITLES[key], partial(_fact, key)) for key in facts]
        model.columns += [(name, partial(_parameter, name)) for name in table.parameters]
        model.columns.append(("Notes", _notes))
        model.rows, model.cells = list(table.rows), {}
        title, descending = self._order
        if (cell := dict(model.columns).get(title)) is not None:
            known = [row for row in table.rows if cell(row).key is not None]
            model.rows = sorted(known, key=lambda row: cell(row).key, reverse=descending)
            model.rows += [row for row in table.rows if cell(row).key is None]
        model.endResetModel()
        order = Qt.SortOrder.DescendingOrder if descending else Qt.SortOrder.AscendingOrder
        self.horizontalHeader().setSortIndicator(self.titles.index(title) if cell else -1, order)
        if grown or before != self.titles:
            self.resizeColumnsToContents()
            for number in range(len(model.columns)):
                self.setColumnWidth(number, min(self.columnWidth(number), _WIDEST))
        self.mark(chosen)
        for bar, value in scrolled:
            bar.setValue(value)

    def mark(self, extractions: Sequence[int | None]) -> None:
        """Select these rows, without `picked`."""
        if {row.extraction for row in self.chosen} == set(extractions):
            return
        self._marking, flags, across = True, QItemSelectionModel.SelectionFlag, self.horizontalScrollBar().value()
        self.clearSelection()
        for line, row in enumerate(self._model.rows):
            if row.extraction in extractions:
                self.selectionModel().setCurrentIndex(self._model.index(line, 0), flags.Select | flags.Rows)
        self.horizontalScrollBar().setValue(across)
        self._marking = False

    def reveal(self, title: str) -> None:
        if title in self.titles:
            self.scrollTo(self._model.index(max(self.rowAt(0), 0), self.titles.index(title)))

    def copy(self, rows: Sequence[DeviceRow] = ()) -> None:
        """These rows, or all, to the clipboard."""
        QApplication.clipboard().setText(to_csv(replace(self._table, rows=tuple(rows or self._model.rows)), "\t"))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy(self.chosen)
        else:
            super().keyPressEvent(event)

    def _sort_by(self, section: int) -> None:
        title = self.titles[section]
        self._order = (title, self._order == (title, False))
        self.show_table(self._table)

    def _selected(self) -> None:
        if not self._marking and len(chosen := self.chosen) == 1:
            self.picked.emit(chosen[0].extraction)
