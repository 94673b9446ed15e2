"""The middle of the window: one tab per plot, or several plots side by side."""

from collections.abc import Sequence
from dataclasses import replace

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QTabBar, QWidget

from workbench.data.errors import UserError
from workbench.data.plot import Plot
from workbench.ui import dialogs
from workbench.ui.plots.export import KINDS, export_plot
from workbench.ui.plots.view import PlotView
from workbench.ui.widgets import column, label, row, tool_button

_MOST_TILES = 4
_HINT = "Wheel to zoom, drag to pan, double-click to see all"


class PlotArea(QWidget):
    window_moved = Signal(dict, bool)
    failed = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Plot] = []
        self.views: list[PlotView] = []
        self._virtual: set[Plot] = set()
        self._log: dict[tuple[str, str], bool] = {}
        self.tabs = QTabBar(expanding=False, drawBase=False, usesScrollButtons=True)
        self.tabs.currentChanged.connect(self.redraw)
        self.log_x = tool_button("Log x", "Logarithmic horizontal axis", checkable=True)
        self.log_y = tool_button("Log y", "Logarithmic vertical axis", checkable=True)
        self.log_x.clicked.connect(lambda on: self._set_log("x", on))
        self.log_y.clicked.connect(lambda on: self._set_log("y", on))
        self.tile = tool_button("Tile", "Show this plot and the next three side by side", checkable=True)
        self.tile.toggled.connect(self.redraw)
        self.export = tool_button("Export…", "Save this plot as PNG, SVG or CSV")
        self.export.clicked.connect(self._export)
        self.readout = label(_HINT, "muted", wrap=False)
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._grid = QGridLayout()
        self._grid.setSpacing(2)
        self.tools = row(self.readout, self.log_x, self.log_y, self.tile, self.export)
        self.tools.setStretch(0, 1)
        layout = column(self.tabs, self._grid, self.tools)
        layout.setSpacing(0)
        layout.setStretch(1, 1)
        self.setLayout(layout)

    def show_plots(self, plots: Sequence[Plot], virtual: Sequence[Plot] = ()) -> None:
        """`virtual` are those of virtual data. The tab in view stays if there still is one of its title."""
        current = self.tabs.tabText(self.tabs.currentIndex())
        titles = [p.title for p in plots]
        if titles != [p.title for p in self.plots]:
            self.tabs.blockSignals(True)
            while self.tabs.count():
                self.tabs.removeTab(0)
            for title in titles:
                self.tabs.addTab(title)
            self.tabs.setCurrentIndex(titles.index(current) if current in titles else 0)
            self.tabs.blockSignals(False)
        self.plots, self._virtual = list(plots), set(virtual)
        self.redraw()

    def redraw(self) -> None:
        first = max(self.tabs.currentIndex(), 0)
        shown = (self.plots[first:] + self.plots[:first])[: _MOST_TILES if self.tile.isChecked() else 1]
        while len(self.views) < len(shown):
            view = PlotView()
            view.window_moved.connect(self.window_moved)
            view.cursor_read.connect(lambda text: self.readout.setText(text or _HINT))
            self._grid.addWidget(view, *divmod(len(self.views), 2))
            self.views.append(view)
        for number, view in enumerate(self.views):
            view.setVisible(number < len(shown))
        for view, plot in zip(self.views, shown, strict=False):
            x = replace(plot.x, log=self._log.get((plot.title, "x"), plot.x.log))
            y = replace(plot.y, log=self._log.get((plot.title, "y"), plot.y.log))
            # A log axis folds the signs together, so a window dragged on it could not be told from its mirror image.
            window = None if x.log and not plot.x.log else plot.window
            view.show_plot(replace(plot, x=x, y=y, window=window), plot in self._virtual)
        for tool in (self.log_x, self.log_y, self.export):
            tool.setEnabled(bool(shown))
        self.tile.setVisible(len(self.plots) > 1)
        if shown and (drawn := self.views[0].plot):
            self.log_x.setChecked(drawn.x.log)
            self.log_y.setChecked(drawn.y.log)

    def _set_log(self, axis: str, log: bool) -> None:
        self._log[self.tabs.tabText(self.tabs.currentIndex()), axis] = log
        self.redraw()

    def _export(self) -> None:
        if path := dialogs.file_to_save(self, "Export plot", self.tabs.tabText(self.tabs.currentIndex()), KINDS):
            try:
                export_plot(self.views[0], path)
            except UserError as error:
                self.failed.emit(str(error))
