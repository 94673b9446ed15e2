"""The parameters of a card, which may be a thousand: a table that scrolls, with a search above it."""

from collections.abc import Collection
from dataclasses import dataclass

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QLineEdit, QTableWidgetItem

from workbench.data.words import listed
from workbench.extraction.core.method import Method
from workbench.extraction.core.result import Parameter, Result
from workbench.extraction.core.trust import Trust
from workbench.ui.common.widgets import Choice, label, row
from workbench.ui.results.parameter_table import HOLD, NAME, STATUS, VALUE, ParameterTable

FIT = HOLD + 1
_KINDS = {"": "All", "changed": "Changed", "free": "Free", "held": "Held"}
_KINDS_TIP = "Changed: the value differs from the start. Free: a step fits it. Held: no step may move it."
_WIDEST_VALUE = "-8.888e-18 F/m² "
_STATE = {True: Qt.CheckState.Checked, False: Qt.CheckState.Unchecked}


@dataclass(frozen=True)
class Marks:
    """The names of the parameters that are held, that differ from the start, and that some step fits.

    `ticked` are those that the chosen step fits. Without it the table has no column for them.
    """

    held: Collection[str] = ()
    changed: Collection[str] = ()
    free: Collection[str] = ()
    ticked: Collection[str] | None = None


class CardTable(ParameterTable):
    """Only the parameters that the user holds are ticked under Hold, and not those that no step has fitted.

    `freed` gives a parameter, and whether the chosen step is to fit it.
    """

    freed = Signal(str, bool)

    def __init__(self) -> None:
        super().__init__()
        self._marks, self._trust = Marks(), Trust()
        self.search = QLineEdit(placeholderText="Search names and descriptions", clearButtonEnabled=True)
        self.search.setAccessibleName("Search the parameters")
        self.search.textChanged.connect(self._sift)
        self.search.returnPressed.connect(self._take_best)
        self.kind = Choice(_KINDS, self._sift, _KINDS_TIP)
        self.kind.setAccessibleName("Parameters shown")
        self.count = label(role="muted", wrap=False)
        self._layout.insertLayout(0, row((self.search, 1), self.kind, self.count, margin=(0, 3, 0, 0), spacing=4))
        self._layout.setSpacing(3)
        table = self.table
        table.setColumnCount(FIT + 1)
        table.setHorizontalHeaderItem(FIT, QTableWidgetItem("Fit"))
        table.setColumnHidden(FIT, True)
        table.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        table.setMinimumHeight(60)
        table.setTextElideMode(Qt.TextElideMode.ElideRight)

    def show_result(self, method: Method, result: Result) -> None:
        self._trust = result.trust or Trust()
        super().show_result(method, result)

    def mark(self, marks: Marks) -> None:
        if marks != self._marks:
            self._marks = marks
            self.table.setColumnHidden(FIT, marks.ticked is None)
            self._fill()

    def show_all(self) -> None:
        self.kind.choose("")
        self.search.clear()
        self._sift()

    def _looks(self, name: str) -> object:
        marks = self._marks
        ticks = name in marks.held, name in marks.changed, name in (marks.ticked or ())
        return super()._looks(name), ticks, self._trust.partners(name)

    def _show_row(self, line: int, name: str, parameter: Parameter) -> None:
        super()._show_row(line, name, parameter)
        spec, marks = self._holdable(name), self._marks
        if spec is not None:
            self.cell(line, HOLD).setCheckState(_STATE[name in marks.held])
            (value := self.cell(line, VALUE)).setToolTip(f"{value.text()}. Double-click to type another value.")
        if partners := self._trust.partners(name):
            status = self.cell(line, STATUS)
            status.setToolTip(f"{status.toolTip()} It trades off with {listed(partners)}.")
        (font := self.font()).setBold(name in marks.changed)
        self.cell(line, NAME).setFont(font)
        if (box := self.table.item(line, FIT)) is None:
            self.table.setItem(line, FIT, box := QTableWidgetItem())
        can_fit = spec is not None and not spec.held
        box.setFlags(self.cell(line, HOLD if can_fit else NAME).flags())
        box.setToolTip("Tick to have the chosen step fit it." * can_fit)
        if can_fit:
            box.setCheckState(_STATE[name in (marks.ticked or ())])
        else:
            box.setData(Qt.ItemDataRole.CheckStateRole, None)

    def _filled(self) -> None:
        """One long unit among hundreds is cut short, so that it does not take the names' room."""
        header, widest = self.table.horizontalHeader(), self.fontMetrics().horizontalAdvance(_WIDEST_VALUE)
        header.setSectionResizeMode(VALUE, header.ResizeMode.Fixed)
        header.resizeSection(VALUE, min(max(self.table.sizeHintForColumn(VALUE), widest // 2), widest))
        self._sift()

    def _edited(self, item: QTableWidgetItem) -> None:
        if item.column() != FIT:
            super()._edited(item)
            return
        self._rows.pop(item.row(), None)
        self.freed.emit(self.cell(item.row(), NAME).text(), item.checkState() == Qt.CheckState.Checked)

    def _sift(self) -> None:
        """Show the parameters of the chosen kind that have every word of the search, or of a part between commas."""
        parts = [words for part in self.search.text().casefold().split(",") if (words := part.split())] or [[]]
        kind, marks, shown = self.kind.currentData(), self._marks, 0
        among = {"changed": marks.changed, "free": marks.free, "held": marks.held}.get(kind, self._parameters)
        for line, name in enumerate(self._parameters):
            text = f"{name} {spec.help if (spec := self._specs.get(name)) else ''}".casefold()
            found = name in among and any(all(word in text for word in words) for words in parts)
            shown += found
            if found == self.table.isRowHidden(line):
                self.table.setRowHidden(line, not found)
        total = len(self._parameters)
        self.count.setText(str(total) if shown == total else f"{shown} of {total}")
        if self._sliding is None and self.table.isRowHidden(self.table.currentRow()):
            with QSignalBlocker(self.table):
                self.table.setCurrentCell(-1, -1)
            self._offer_slider()
        if self.search.hasFocus() and (best := self._best()) is not None:
            self.table.scrollToItem(self.cell(best, NAME), self.table.ScrollHint.PositionAtTop)

    def _best(self) -> int | None:
        """The line of the name that was typed, or else of the first name that begins so, or else the first line."""
        typed = self.search.text().strip().casefold()
        lines = {
            line: name.casefold() for line, name in enumerate(self._parameters) if not self.table.isRowHidden(line)
        }
        return min(lines, key=lambda line: (lines[line] != typed, not lines[line].startswith(typed)), default=None)

    def _take_best(self) -> None:
        if (best := self._best()) is not None:
            self.table.setCurrentCell(best, NAME)
