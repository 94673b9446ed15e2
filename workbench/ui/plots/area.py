"""The middle of the window: one tab per plot, several plots side by side, or the data as a table."""

import re
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QStackedWidget, QWidget

from workbench.data import Dataset, UserError
from workbench.data.dataset import Block
from workbench.data.plot import Axis, Offer, Plot
from workbench.ui.common import dialogs
from workbench.ui.common.tasks import Lane, Task
from workbench.ui.common.widgets import column, label, panel, row, timer, tool_button
from workbench.ui.plots.controls import AxisPicker, FrameSlider, PlotTabs, Tab
from workbench.ui.plots.data_table import DataTable

if TYPE_CHECKING:
    from workbench.ui.plots.view import PlotView

_MOST_TILES = 4
_MANY_PLOTS = 6  # more of them leave no room for the set-up's tab
_MOST_POINTS_AT_ONCE = 50_000  # plots of more are made off the window's thread
_BACK_TO_BACK = 0.003  # seconds
CUSTOM, TABLE = "Custom", "Table"
_BUSY = "Computing…"
_HINT = "Wheel to zoom, drag to pan, double-click to see all"


class PlotArea(QWidget):
    window_moved = Signal(dict, bool)
    failed = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Plot] = []
        self.views: list[PlotView] = []
        self.lane = Lane("plots", self)
        self._task: Task | None = None
        self._entries: list[Plot | Offer] = []
        self._made: dict[Offer, Plot] = {}
        self._shown: Sequence[Plot] = ()
        self._blocks: Sequence[Block] = ()
        self._planned: Sequence[Plot] = ()
        self._datasets: Sequence[Dataset] = ()
        self._painted_at, self._catch_up = 0.0, timer(self, 0, self._paint_blocks)
        self._log: dict[tuple[str, str, str], bool] = {}
        self.strip, self.picker, self.table = PlotTabs(), AxisPicker(), DataTable(self.lane)
        self.picker.changed.connect(self.redraw)
        self.picker.hide()
        self.frames = FrameSlider()
        self.frames.moved.connect(self.redraw)
        self.tabs = self.strip.bar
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
        self._pages = QStackedWidget()
        self._pages.addWidget(panel(drawing := column(self.picker, self._grid, self.frames, self.tools)))
        self._pages.addWidget(self.table)
        self.setLayout(whole := column(self.strip, self._pages))
        for layout in (drawing, whole):
            layout.setSpacing(0)
            layout.setStretch(1, 1)

    def show_plots(
        self,
        plots: Sequence[Plot],
        offers: Sequence[Offer] = (),
        planned: Sequence[Plot] = (),
        datasets: Sequence[Dataset] = (),
        blocks: Sequence[Block] = (),
        turn_to: Sequence[str] = (),
    ) -> None:
        """Give tabs to the `plots` and `offers` of `datasets`.

        The tab in view becomes the first whose title is in `turn_to`. Otherwise it stays, if one still has its title.
        `blocks` are those that a run has added to the last dataset. A plot that lacks some of them takes them in
        before it is drawn, so a plot of older data never takes points off the screen.
        """
        self.plots, self._planned, self._blocks = [*plots, *planned], planned, blocks
        self._datasets = [data for data in datasets if len(data)]
        self._entries = [*plots, *offers, *planned]
        self._made = {offer: plot for offer, plot in self._made.items() if offer in offers}
        tabs = [Tab(plot.title, "", 2 if number else 0) for number, plot in enumerate(plots)]
        tabs += [Tab(o.title, o.group, 2 if o.main else 3 if o.group == "Measured" else None) for o in offers]
        tabs += [
            Tab(plot.title, "Set-up", 1 if plot is planned[0] and len(plots) <= _MANY_PLOTS else 4) for plot in planned
        ]
        tabs += [Tab(title, "Your choice", 0) for title in (CUSTOM, TABLE) if self._datasets]
        self.strip.set_tabs(tabs, turn_to)
        self.redraw()

    def append(self, blocks: Sequence[Block], first: Plot | None = None) -> None:
        """Paint a run's newest block at once, by appending it to the plots in view.

        The first block has nothing to be appended to, so it brings its plot as `first`.
        """
        self._blocks = blocks
        if first is not None:
            self._pages.setCurrentIndex(0)
            self._paint([first])
        elif time.monotonic() - self._painted_at > _BACK_TO_BACK:
            self._paint_blocks()
        elif not self._catch_up.isActive():  # blocks come faster than they are painted, so several share a painting
            self._catch_up.start()

    def _paint_blocks(self) -> None:
        self._paint([plot.grown(self._blocks) for plot in self._shown])

    def _paint(self, shown: Sequence[Plot]) -> None:
        if shown != self._shown:
            drawn = self._arrange(shown)
            for view, plot in drawn:
                view.show_curves(plot)
            for view, _ in drawn:
                view.paint_now()
            self._painted_at = time.monotonic()

    def show_planned(self) -> None:
        if self._planned:
            self.tabs.setCurrentIndex(len(self._entries) - len(self._planned))

    def show_one_of(self, titles: Sequence[str]) -> None:
        """Go to the first of these plots, unless one of them is in view."""
        numbers = [number for number, entry in enumerate(self._entries) if entry.title in titles]
        if numbers and self.tabs.currentIndex() not in numbers:
            self.tabs.setCurrentIndex(numbers[0])

    def redraw(self) -> None:
        if self._task:
            self._task.stop.set()
        first = max(self.tabs.currentIndex(), 0)
        page = self.strip.title if first >= len(self._entries) else ""
        self._pages.setCurrentIndex(int(page == TABLE))
        self.picker.setVisible(page == CUSTOM)
        self.table.show_data(self._datasets if page == TABLE else ())
        if page == TABLE:
            self._shown = ()
            return
        tiles = _MOST_TILES if self.tile.isChecked() else 1
        entries = self._entries[first:] + self._entries[:first]
        wanted = [self.picker.offer(self._datasets)] if page == CUSTOM else entries[:tiles]
        missing = [entry for entry in wanted if isinstance(entry, Offer) and entry not in self._made]

        def make(_: object = None) -> dict[Offer, Plot]:
            return {offer: replace(offer.make(), title=offer.title) for offer in missing}

        def draw(made: dict[Offer, Plot]) -> None:
            self._made |= made
            if self.readout.text() == _BUSY:
                self.readout.setText(_HINT)
            self._draw([self._made[entry] if isinstance(entry, Offer) else entry for entry in wanted])

        if not missing or sum(map(len, self._datasets)) <= _MOST_POINTS_AT_ONCE:
            draw(make())
            return
        if not (self.views and self.views[0].plot and self.views[0].plot.title == wanted[0].title):
            self._draw([Plot("", Axis(""), Axis(""), ())])
        self.readout.setText(_BUSY)
        self._task = task = self.lane.start(
            make, lambda made: None if task.stop.is_set() else draw(made), lambda error: self.failed.emit(str(error))
        )

    def add_view(self) -> None:
        from workbench.ui.plots.view import PlotView  # the start page shows before pyqtgraph is loaded

        view = PlotView()
        view.window_moved.connect(self.window_moved)
        view.cursor_read.connect(lambda text: self.readout.setText(text or _HINT))
        self._grid.addWidget(view, *divmod(len(self.views), 2))
        view.hide()
        self.views.append(view)

    def _arrange(self, shown: Sequence[Plot]) -> list[tuple["PlotView", Plot]]:
        """Give each plot a view, and return the views with their plots at the user's bias and scales."""
        self._shown = shown
        while len(self.views) < len(shown):
            self.add_view()
        for number, view in enumerate(self.views):
            view.setVisible(number < len(shown))
        return list(zip(self.views, map(self._scaled, self.frames.pick(list(shown))), strict=False))

    def _scaled(self, plot: Plot) -> Plot:
        x = replace(plot.x, log=self._log.get((plot.title, plot.x.label, "x"), plot.x.log))
        y = replace(plot.y, log=self._log.get((plot.title, plot.y.label, "y"), plot.y.log))
        # A log axis folds the signs together, so a window dragged on it could not be told from its mirror image.
        return replace(plot, x=x, y=y, window=None if x.log and not plot.x.log else plot.window)

    def _draw(self, shown: Sequence[Plot]) -> None:
        virtual = any(data.virtual for data in self._datasets)
        for (view, plot), given in zip(self._arrange([p.grown(self._blocks) for p in shown]), shown, strict=True):
            view.show_plot(plot, virtual and given not in self._planned)
        self.export.setEnabled(bool(shown))
        for tool in (self.log_x, self.log_y):
            tool.setEnabled(bool(shown) and shown[0].chart == "xy")
        self.tile.setVisible(len(self._entries) > 1)
        if shown and (drawn := self.views[0].plot):
            self.log_x.setChecked(drawn.x.log)
            self.log_y.setChecked(drawn.y.log)

    def _set_log(self, axis: str, log: bool) -> None:
        if plot := self.views[0].plot:
            self._log[plot.title, getattr(plot, axis).label, axis] = log
            self.redraw()

    def _export(self) -> None:
        from workbench.ui.plots.export import KINDS, export_plot

        name = re.sub(r'[\\/:*?"<>|]+', "_", self.strip.title).strip("_")
        if path := dialogs.file_to_save(self, "Export plot", name, KINDS):
            try:
                export_plot(self.views[0], path)
            except UserError as error:
                self.failed.emit(str(error))
