"""The page that compares devices. It takes the place of the plots while it is open."""

from collections.abc import Sequence
from dataclasses import replace

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu, QSizePolicy, QSplitter, QWidget

from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.document.gather import Gathered, rounded
from workbench.document.gather_views import FACT_TITLES, csv_file, fact_label, plotted
from workbench.extraction import METHODS
from workbench.ui import dialogs
from workbench.ui.compare.comparison import Comparison
from workbench.ui.compare.plot import TrendPlot
from workbench.ui.compare.table import DeviceTable
from workbench.ui.plots.export import KINDS, export_plot
from workbench.ui.session import Session
from workbench.ui.widgets import Choice, button, column, label, panel, row, say, tool_button

_AGAINST = ("L", "W", "TEMP", "AREA", "PERIM", "TSI")
_EMPTY = "Nothing to compare yet. Select devices, a die or a wafer, and press “Extract for each device” under Results."
_HINT = "Click a row or a point to select it. Double-click a row for its curves."
_MOST_FAILURES = 2


class CompareView(QWidget):
    def __init__(self, session: Session, comparison: Comparison) -> None:
        super().__init__()
        self._session, self._comparison = session, comparison
        self.method, self.only, self.parameter, self.against = Choice(), Choice(), Choice(), Choice()
        self.method.setMinimumContentsLength(16)
        for choice in (self.only, self.parameter, self.against):
            choice.setMinimumContentsLength(10)
        self.table, self.plot, self.state = DeviceTable(), TrendPlot(), label()
        self.log_x = tool_button("Log x", "Logarithmic horizontal axis", checkable=True)
        self.log_y = tool_button("Log y", "Logarithmic vertical axis", checkable=True)
        self.go_on = button("Compute the rest", comparison.refresh)
        self.copy = button("Copy", self.table.copy, "Copy the table, to paste it into a spreadsheet")
        self.export = button("Export", lambda: None)
        self.export.setMenu(menu := QMenu(self))
        self.export_table, self.export_plot = menu.addAction("Table as CSV…"), menu.addAction("Plot…")
        self.export_table.triggered.connect(lambda: self._export(plot=False))
        self.export_plot.triggered.connect(lambda: self._export(plot=True))
        self.readout = label(_HINT, "muted", wrap=False)
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._lay_out()
        self.method.activated.connect(lambda: comparison.open(self.method.currentData()))
        self.only.activated.connect(self._show)
        self.parameter.activated.connect(lambda: self.table.reveal(self.parameter.currentData()))
        for signal in (self.parameter.activated, self.against.activated, self.log_x.clicked, self.log_y.clicked):
            signal.connect(self._draw)
        for picked in (self.table.picked, self.plot.picked):
            picked.connect(lambda extraction: session.select([extraction]))
        self.table.doubleClicked.connect(comparison.leave)
        self.plot.cursor_read.connect(lambda text: self.readout.setText(text or _HINT))
        comparison.shown.connect(self._show)
        comparison.lane.busy_changed.connect(self._tell_state)
        session.selected.connect(self._follow)

    def _lay_out(self) -> None:
        back = button("Back to curves", self._comparison.leave)
        top = row(self.method, self.only, None, self.copy, self.export, back)
        words = label("Plot", wrap=False), label("against", wrap=False)
        axes = row(words[0], self.parameter, words[1], self.against, None, self.log_x, self.log_y)
        self._lower = panel(lower := column(axes, self.plot))
        lower.setStretch(1, 1)
        splitter = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        splitter.addWidget(self.table)
        splitter.addWidget(self._lower)
        splitter.setSizes([360, 640])
        state = row(self.state, self.go_on)
        state.setStretch(0, 1)
        self.setLayout(layout := column(top, state, splitter, self.readout, margin=4))
        layout.setStretch(2, 1)

    def _show(self) -> None:
        table = self._comparison.table
        _offer(self.method, [(METHODS[name].title, name) for name in self._comparison.methods], table.method)
        subsets = {
            fact_label(key, value): tuple(r for r in table.rows if rounded(r.facts.get(key)) == value)
            for key in table.facts
            if len(values := _values(table, key)) > 1
            for value in values
        }
        _offer(self.only, [("All devices", ""), *((text, text) for text in subsets)])
        table = replace(table, rows=subsets.get(self.only.currentData(), table.rows))
        self.table.show_table(table)
        _offer(self.parameter, [(name, name) for name in table.parameters])
        facts = sorted((k for k in _AGAINST if k in table.facts), key=lambda key: len(_values(table, key)) < 2)
        _offer(self.against, [(FACT_TITLES[key], key) for key in facts])
        self.copy.setEnabled(bool(table.rows))
        self.export.setEnabled(bool(table.rows))
        self._draw()

    def _draw(self) -> None:
        parameter, against = self.parameter.currentData(), self.against.currentData()
        self._lower.setVisible(drawn := bool(parameter and against))
        self.export_plot.setEnabled(drawn)
        if drawn:
            self.plot.show_trend(self.table.shown, parameter, against, self.log_x.isChecked(), self.log_y.isChecked())
        self.plot.mark(self._session.selection)
        if len(self.table.chosen) < 2:
            self.table.mark(self._session.selection)
        self._tell_state()

    def _tell_state(self) -> None:
        table, busy = self.table.shown, self._comparison.lane.busy
        failed, done = [r for r in table.rows if r.failed], sum(r.result is not None for r in table.rows)
        waiting = len(table.rows) - done - len(failed)
        self.go_on.setVisible(bool(waiting) and not busy)
        if not table.rows:
            say(self.state, "Reading…" if busy else _EMPTY, "muted")
            return
        parts = ["Virtual data."] * table.virtual + [f"{done} of {len(table.rows)} extracted."]
        parameter, against = self.parameter.currentData(), self.against.currentData()
        if waiting and busy:
            parts.append("Extracting… Esc cancels.")
        elif done and not against:
            parts.append("To plot them, give their sizes or temperatures under Edit > Size and temperature.")
        elif parameter and (left_out := done - len(plotted(table, parameter, against))):
            parts.append(f"{left_out} not plotted, since {parameter} or {FACT_TITLES[against]} is not known.")
        if failed:
            parts.append(f"{len(failed)} failed; each reason is under Notes.")
        reasons = [f"\n{r.title}: {r.problem}" for r in failed[:_MOST_FAILURES]]
        say(self.state, " ".join(parts) + "".join(reasons), "error" if failed else "muted")

    def _follow(self) -> None:
        """A row's extraction is marked here. Whatever else is selected is seen on its curves."""
        selection = self._session.selection
        if not set(selection) <= {r.extraction for r in self._comparison.table.rows}:
            self._comparison.leave()
        self.table.mark(selection)
        self.plot.mark(selection)

    def _export(self, plot: bool) -> None:
        table = self.table.shown
        kinds = KINDS if plot else {"CSV table": [".csv"]}
        path = dialogs.file_to_save(self, "Export plot" if plot else "Export table", table.method, kinds)
        try:
            if path and plot:
                export_plot(self.plot, path)
            elif path:
                write_whole(path, csv_file(table))
        except UserError as error:
            self._session.told.emit(str(error))


def _values(table: Gathered, key: str) -> list[float | str]:
    return sorted({rounded(r.facts[key]) for r in table.rows if key in r.facts})


def _offer(choice: Choice, items: Sequence[tuple[str, str]], wanted: str = "") -> None:
    """Refill a box, keeping what was chosen if it is still there."""
    wanted = wanted or choice.currentData()
    if [data for _, data in items] != [choice.itemData(k) for k in range(choice.count())]:
        choice.clear()
        for text, data in items:
            choice.addItem(text, data)
    choice.setCurrentIndex(max(choice.findData(wanted), 0))
    choice.setEnabled(bool(items))
