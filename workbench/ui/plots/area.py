"""The middle of the window: one tab per plot, several plots side by side, or the data as a table."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QMenu, QSizePolicy, QStackedWidget, QWidget

from workbench.data import Dataset
from workbench.data.dataset import Block
from workbench.data.plot import Axis, Offer, Plot
from workbench.ui.common.preferences import preferences, remembered
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Task
from workbench.ui.common.widgets import column, label, panel, row, tick, timer, tool_button
from workbench.ui.plots.choices import choices_for
from workbench.ui.plots.controls import AxisPicker, FrameSlider, PlotTabs, Tab
from workbench.ui.plots.data_table import DataTable

if TYPE_CHECKING:
    from workbench.ui.plots.formulas import FormulaPanel
    from workbench.ui.plots.tools import ToolView

_MOST_TILES = 4
_MANY_PLOTS = 6  # more of them leave no room for the set-up's tab
_MOST_POINTS_AT_ONCE = 50_000  # plots of more are made off the window's thread
_BACK_TO_BACK = 0.003  # seconds
_RANKS = {"Formulas": 1, "Measured": 3}  # of the tabs that are not the main ones
CUSTOM, TABLE = "Custom", "Table"
_BUSY = "Computing…"
_HINT = "Wheel zooms, drag pans, right-click for tools"


class PlotArea(QWidget):
    window_moved = Signal(dict, bool)
    failed = Signal(str)

    def __init__(self, session: Session | None = None) -> None:
        """A preview has no `session`, and so no formulas."""
        super().__init__()
        preview = session is None
        self._session = session = session or Session(self)
        self._turn_to: list[str] = []
        self._seconds: list[Plot | None] = []
        self.plots: list[Plot] = []
        self.views: list[ToolView] = []
        self.lane = Lane("plots", self)
        self._task: Task | None = None
        self._entries: list[Plot | Offer] = []
        self._made: dict[Offer, Plot] = {}
        self._shown: Sequence[Plot] = ()
        self._blocks: Sequence[Block] = ()
        self._planned: Sequence[Plot] = ()
        self._datasets: Sequence[Dataset] = ()
        self._measured: Sequence[Dataset] = ()
        self._painted_at, self._catch_up = 0.0, timer(self, 0, self._paint_blocks)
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
        self.tile = tool_button("Tile", "Show this plot and the next three", checkable=True, picture="layout-grid")
        self.tile.setChecked(remembered("tile") == "True")
        self.tile.toggled.connect(lambda on: preferences().setValue("tile", str(on)))
        self.tile.toggled.connect(self.redraw)
        self.copy = tool_button("Copy", "Copy the plot as a picture for a slide (Ctrl+C)", picture="copy")
        self.copy.clicked.connect(lambda: self.views[0].copy())
        self.export = tool_button("Export…", "Save this plot as PNG, SVG or CSV", picture="download")
        self.export.clicked.connect(lambda: self.views[0].export())
        self.formula_button = tool_button("Formulas", "Add columns such as gm = diff(id, vg)", checkable=True)
        self.formula_button.toggled.connect(self._show_formulas)
        self.strip.add_button(self.formula_button)
        self.formula_button.setVisible(not preview)
        if preview:
            session.told.connect(self.failed)
        self.readout = label(_HINT, "muted", wrap=False)
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._grid = QGridLayout()
        self._grid.setSpacing(2)
        self.tools = row(self.readout, self.log_x, self.log_y, self.tile, self.copy, self.export, margin=(6, 0, 0, 0))
        self.tools.setStretch(0, 1)
        self._pages = QStackedWidget()
        self._pages.addWidget(panel(drawing := column(self.picker, self._grid, self.frames, self.tools)))
        self._pages.addWidget(self.table)
        self._layout = column(self.strip, (self._pages, 1), spacing=0)
        self.setLayout(self._layout)
        drawing.setSpacing(0)
        drawing.setStretch(1, 1)

    @cached_property
    def formulas(self) -> "FormulaPanel":
        from workbench.ui.plots.formulas import FormulaPanel

        self._layout.insertWidget(1, made := FormulaPanel(self._session))
        made.added.connect(self._turn_to.append)
        made.hide()
        return made

    def show_plots(
        self,
        plots: Sequence[Plot],
        offers: Sequence[Offer] = (),
        planned: Sequence[Plot] = (),
        datasets: Sequence[Dataset] = (),
        blocks: Sequence[Block] = (),
        turn_to: Sequence[str] = (),
        measured: Sequence[Dataset] = (),
    ) -> None:
        """Give tabs to the `plots` and `offers` of `datasets`.

        The tab in view becomes the first whose title is in `turn_to`. Otherwise it stays, if one still has its title.
        `blocks` are those that a run has added to the last dataset. A plot that lacks some of them takes them in
        before it is drawn, so a plot of older data never takes points off the screen.
        `measured` are the datasets without the columns that formulas have given them.
        """
        self.plots, self._planned, self._blocks = [*plots, *planned], planned, blocks
        self._datasets = [data for data in datasets if len(data)]
        self._entries, self._measured = [*plots, *offers, *planned], [data for data in measured if len(data)]
        if self.formula_button.isChecked():
            self.formulas.try_on(self._measured)
        if new := [
            offer.title for offer in offers if offer.group == "Formulas" and offer.title.strip("|") in self._turn_to
        ]:
            turn_to, self._turn_to[:] = new, []
        self._made = {offer: plot for offer, plot in self._made.items() if offer in offers}
        tabs = [Tab(plot.title, "", 2 if number else 0) for number, plot in enumerate(plots)]
        tabs += [
            Tab(o.title, o.group, _RANKS.get(o.group) if o.group == "Formulas" or not o.main else 2) for o in offers
        ]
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
            self._seconds = []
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
            for view, plot, second in drawn:
                view.show_curves(plot, second)
            for view, _, _ in drawn:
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
        self._make(
            wanted, lambda plots: self._make([self._second_of(plot) for plot in plots], partial(self._draw, plots))
        )

    def _second_of(self, plot: Plot) -> Plot | Offer:
        """Return the entry that is chosen for a plot's second axis. With none, it is the plot itself."""
        title = choices_for(plot).second
        return next((entry for entry in self._entries if title and _plain(entry.title) == title), plot)

    def _make(self, wanted: Sequence[Plot | Offer], then: Callable[[list[Plot]], object]) -> None:
        """Make the plots that are only offered so far. Large ones are made off the window's thread."""
        missing = [entry for entry in wanted if isinstance(entry, Offer) and entry not in self._made]

        def make(_: object = None) -> dict[Offer, Plot]:
            return {offer: replace(offer.make(), title=offer.title) for offer in missing}

        def draw(made: dict[Offer, Plot]) -> None:
            self._made |= made
            if self.readout.text() == _BUSY:
                self.readout.setText(_HINT)
            then([self._made[entry] if isinstance(entry, Offer) else entry for entry in wanted])

        small = sum(map(len, self._datasets)) <= _MOST_POINTS_AT_ONCE
        if not missing or (small and not any(offer.slow for offer in missing)):
            draw(make())
            return
        if not (self.views and self.views[0].plot and self.views[0].plot.title == self.strip.title):
            self._draw([Plot("", Axis(""), Axis(""), ())], [])
        self.readout.setText(_BUSY)
        self._task = task = self.lane.start(
            make, lambda made: None if task.stop.is_set() else draw(made), lambda error: self.failed.emit(str(error))
        )

    def add_view(self) -> None:
        from workbench.ui.plots.tools import ToolView  # the start page shows before pyqtgraph is loaded

        view = ToolView()
        view.window_moved.connect(self.window_moved)
        view.cursor_read.connect(lambda text: self.readout.setText(text or _HINT))
        view.menu_opening.connect(partial(self._add_to_menu, len(self.views)))
        view.chosen.connect(self.redraw)
        view.noted.connect(self._session.noted)
        view.failed.connect(self.failed)
        self._grid.addWidget(view, *divmod(len(self.views), 2))
        view.hide()
        self.views.append(view)

    def _arrange(self, shown: Sequence[Plot]) -> list[tuple["ToolView", Plot, Plot | None]]:
        """Give each plot a view. Return the views with their plots at the user's bias and scales, and second plots."""
        self._shown = shown
        while len(self.views) < len(shown):
            self.add_view()
        for number, view in enumerate(self.views):
            view.setVisible(number < len(shown))
        if not shown:
            self.readout.setText(_HINT)
        self._seconds = [each and each.grown(self._blocks) for each in self._seconds]
        seconds = [each and _scaled(self.frames.at_bias(each)) for each in self._seconds] + [None] * len(shown)
        return list(zip(self.views, map(_scaled, self.frames.pick(list(shown))), seconds, strict=False))

    def _draw(self, shown: Sequence[Plot], seconds: Sequence[Plot]) -> None:
        virtual = any(data.virtual for data in self._datasets)
        self._seconds = [other if _shares_x(other, plot) else None for plot, other in zip(shown, seconds, strict=False)]
        arranged = self._arrange([plot.grown(self._blocks) for plot in shown])
        for (view, plot, second), given in zip(arranged, shown, strict=True):
            view.show_plot(plot, virtual and given not in self._planned, second)
        for tool in (self.export, self.copy):
            tool.setEnabled(bool(shown))
        for tool in (self.log_x, self.log_y):
            tool.setEnabled(bool(shown) and shown[0].chart == "xy")
        self.tile.setVisible(len(self._entries) > 1)
        if shown and (drawn := self.views[0].plot):
            self.log_x.setChecked(drawn.x.log)
            self.log_y.setChecked(drawn.y.log)

    def _set_log(self, axis: str, log: bool, number: int = 0) -> None:
        view = self.views[number]
        limits = {key: end for key, end in view.choices.limits.items() if not key.startswith(axis)}
        view.choose(log=view.choices.log | {axis: log}, limits=limits)

    def _add_to_menu(self, number: int, menu: QMenu) -> None:
        view, plot = self.views[number], self.views[number].plot
        if plot is None or plot.z is not None:
            return
        if plot.chart == "xy":
            for axis in "xy":
                log = getattr(plot, axis).log
                tick(menu, f"Logarithmic {axis} axis", log, partial(self._set_log, axis, not log, number))
            seconds = menu.addMenu("Second Y axis")
            seconds.aboutToShow.connect(partial(self._list_seconds, number, seconds))
        menu.addSeparator()
        menu.addAction("Overlay from another project…", self._session.guarded(partial(self._overlay, view)))

    def _list_seconds(self, number: int, menu: QMenu) -> None:
        """Offer the other plots that have the same horizontal axis."""
        view, plot = self.views[number], self._shown[number]
        menu.clear()
        tick(menu, "None", not view.choices.second, partial(view.choose, second=""))
        small = sum(map(len, self._datasets)) <= _MOST_POINTS_AT_ONCE
        for entry in (each for each in self._entries if each not in self._planned and each.title != plot.title):
            other = entry if isinstance(entry, Plot) else entry.make() if small and not entry.slow else None
            if other is None or _shares_x(other, plot):
                title = _plain(entry.title)
                tick(menu, entry.title, title == view.choices.second, partial(view.choose, second=title))

    def _overlay(self, view: "ToolView") -> None:
        from workbench.ui.plots.elsewhere import ask_references

        if view.plot is not None and (found := ask_references(self, view.plot, self._session.formulas)):
            view.choose(references=[*view.choices.references, *found])

    def _show_formulas(self, shown: bool) -> None:
        self.formulas.setVisible(shown)
        if shown:
            self.formulas.try_on(self._measured)
            self.formulas.rows[-1].field.setFocus()

    def copy_in_view(self) -> None:
        """Copy the table, or else the picture of the plot that was clicked last."""
        if self._pages.currentWidget() is self.table:
            self.table.copy()
        elif self._shown:
            next((view for view in self.views if view.hasFocus()), self.views[0]).copy()


def _plain(title: str) -> str:
    return title.removeprefix("Data: ")


def _shares_x(other: Plot, plot: Plot) -> bool:
    """Whether another plot can be drawn against this one's horizontal axis."""
    flat = other.chart == plot.chart == "xy" and other.z is None
    return flat and other is not plot and (other.x.label, other.x.unit) == (plot.x.label, plot.x.unit)


def _scaled(plot: Plot) -> Plot:
    """Return a plot with the logarithmic axes that the user has chosen for it."""
    if not (log := choices_for(plot).log):
        return plot
    x, y = replace(plot.x, log=log.get("x", plot.x.log)), replace(plot.y, log=log.get("y", plot.y.log))
    # A log axis folds the signs together, so a window dragged on it could not be told from its mirror image.
    return replace(plot, x=x, y=y, window=None if x.log and not plot.x.log else plot.window)
