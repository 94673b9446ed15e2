"""The page that compares devices, with its plot of trends. It takes the place of the plots while it is open."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QSignalBlocker
from PySide6.QtWidgets import QSizePolicy, QWidget

from workbench.data import Array
from workbench.data.folders import write_whole
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.core.result import Status
from workbench.extraction.population.statistics import FEWEST, Population
from workbench.extraction.registry import described
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.session import Session
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import (
    Choice,
    button,
    column,
    label,
    menu_button,
    panel,
    row,
    say,
    split,
    tab_bar,
    tool_button,
)
from workbench.ui.compare.comparison import Comparison
from workbench.ui.compare.table import DeviceTable
from workbench.ui.plots.axes import to_position
from workbench.ui.plots.export import KINDS, export_plot, png_of
from workbench.ui.plots.layers import Style
from workbench.ui.plots.legend import legend_html
from workbench.ui.results.analysis import Analysis
from workbench.ui.statistics.pages import HISTOGRAM, MAP, PAGES, SCATTER, CornersPage, PointPlot, StatisticsPages
from workbench.work.comparison.gather import Gathered, rounded
from workbench.work.comparison.gather_views import FACT_TITLES, csv_file, fact_label, plotted, trend
from workbench.work.comparison.limits import limit_settings, limits_of, set_limit

_AGAINST = ("L", "W", "TEMP", "AREA", "PERIM", "TSI")
_EMPTY = "Nothing to compare yet. Select devices, a die or a wafer, and press “Extract for each device” under Results."
_HINT = "Click a row or a point to select it. Double-click a row for its curves."
_MAP_HINT = "Click a die for its curves. The arrow keys go from die to die."
_MOST_FAILURES = 2
TREND, CORNERS = "Trend", "Corners"
_TABS = (*PAGES, TREND, CORNERS)
_POINT_SIZE = 9
_HOLLOW = " &nbsp; <nobr>○&nbsp;hollow:&nbsp;undetermined,&nbsp;unphysical&nbsp;or&nbsp;fixed</nobr>"


class CompareView(QWidget):
    def __init__(self, session: Session, comparison: Comparison, analysis: Analysis) -> None:
        super().__init__()
        self._session, self._comparison = session, comparison
        self.method = Choice(picked=lambda: comparison.open(self.method.currentData()))
        self.only, self.group, self.temperature = (Choice(picked=self._show) for _ in range(3))
        self.against, self.other = Choice(picked=self._draw), Choice(picked=self._draw)
        self.parameter, self.tabs = Choice(picked=self._parameter_chosen), tab_bar()
        for title in _TABS:
            self.tabs.addTab(title)
        self.tabs.setCurrentIndex(_TABS.index(TREND))
        self._page_chosen, self._parameter, self._before_corners = False, "", ""
        self._group = Population("")
        self.statistics = StatisticsPages(session, analysis, comparison.drawing)
        self.corners = CornersPage(session, comparison.drawing)
        self.again = button("Re-extract all", comparison.reextract, "Compute every extraction afresh, on all cores")
        settings, limits = session.guarded(self._ask_settings), session.guarded(self._ask_limits)
        self.settings = button("Settings…", settings, "Change the method's settings for all these devices")
        self.limits = button("Limits…", limits, "The range in which this parameter passes, for a yield")
        self.method.setMinimumContentsLength(14)
        self.table, self.plot, self.state = DeviceTable(), TrendPlot(), label()
        self.log_x = tool_button("Log x", "Logarithmic horizontal axis", checkable=True)
        self.log_y = tool_button("Log y", "Logarithmic vertical axis", checkable=True)
        self.go_on = button("Compute the rest", comparison.refresh)
        self.copy = button("Copy", self.table.copy, "Copy the table, to paste it into a spreadsheet")
        self.export = menu_button("Export")
        self.export_table = self.export.menu().addAction("Table as CSV…", session.guarded(self._export_table))
        self.export_plot = self.export.menu().addAction("Plot…", session.guarded(self._export_plot))
        self.readout = label(_HINT, "muted", wrap=False)
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._versus = label("against", wrap=False)
        for later in (self.statistics, self.corners, self.group, self.temperature, self.other, self.limits):
            later.hide()
        for control in (self.only, self.against, self._versus, self.log_x, self.log_y):
            control.hide()  # until a tab is drawn, or they would push the panels aside
        self._lay_out()
        self.tabs.currentChanged.connect(self._turned)
        self.corners.cards_wanted.connect(comparison.extract_each)
        comparison.opened.connect(self._opened)
        for signal in (self.parameter.activated, self.log_x.clicked, self.log_y.clicked):
            signal.connect(self._draw)
        for picked in (self.table.picked, self.plot.picked):
            picked.connect(lambda extraction: session.select([extraction]))
        self.table.doubleClicked.connect(comparison.leave)
        for part in (self.plot, self.statistics, self.corners.plot):
            part.cursor_read.connect(self._read)
        comparison.shown.connect(self._show)
        comparison.lane.busy_changed.connect(self._tell_state)
        session.selected.connect(self._follow)
        self._opened()

    def _lay_out(self) -> None:
        back = button("Back to curves", self._comparison.leave)
        top = row((self.method, 3), (self.only, 3), (self.group, 3), self.again, self.copy, self.export, back)
        quantities = (self.temperature, self.parameter, self._versus, self.against, self.other)
        axes = row(self.tabs, None, *quantities, self.log_x, self.log_y, self.limits)
        lower = column(axes, (self.plot, 1000), (self.statistics, 1000), (self.corners, 1000), None)
        body, state = split((self.table, 320), (panel(lower), 680)), row((self.state, 1), self.go_on, self.settings)
        self.setLayout(column(top, state, (body, 1), self.readout, margin=4))

    @property
    def page(self) -> str:
        return _TABS[self.tabs.currentIndex()]

    def _turn_to(self, page: str) -> None:
        with QSignalBlocker(self.tabs):
            self.tabs.setCurrentIndex(_TABS.index(page))
        self._comparison.tabulating = page != MAP

    def _opened(self) -> None:
        """A wafer opens on its map. Other devices open on what suits them, until the user has chosen."""
        mapped = self._comparison.wafer is not None
        if not self.isVisible() or (self.page == MAP and not mapped):
            self._page_chosen = mapped
            self._turn_to(MAP if mapped else TREND)
        self.tabs.setTabVisible(_TABS.index(MAP), mapped)

    def _turned(self) -> None:
        self._page_chosen, tabulating = True, self._comparison.tabulating
        self._comparison.tabulating = self.page != MAP
        if self._comparison.tabulating and not tabulating:
            self._comparison.refresh()
        self._change_method()
        self._show()

    def _change_method(self) -> None:
        """Corners turn to the cards, if the devices have any; leaving them turns back."""
        comparison, back, self._before_corners = self._comparison, self._before_corners, ""
        cards = [name for name in comparison.methods if name in CARD_MODELS]
        if self.page == CORNERS and cards and comparison.table.method not in cards:
            self._before_corners = comparison.table.method
            comparison.open(cards[0])
        elif back and comparison.table.method in cards:
            comparison.open(back)

    def _parameter_chosen(self) -> None:
        """Remember the user's choice. Without one, the first parameter that most devices determine is shown."""
        self._parameter = self.parameter.currentData()
        self.table.reveal(self._parameter)

    def _read(self, text: str = "") -> None:
        self.readout.setText(text or {MAP: _MAP_HINT, CORNERS: ""}.get(self.page, _HINT))

    def _show(self) -> None:
        table, population = self._comparison.table, self._comparison.population
        self.method.offer({name: described(name).title for name in self._comparison.methods}, table.method)
        groups = population.groups()
        self.group.offer({key.design: key.design or "All devices" for key in groups})
        self.group.setToolTip(self.group.currentText())
        at = {
            "Not stated" if key.temperature is None else f"{key.temperature:g} °C": members
            for key, members in groups.items()
            if key.design == self.group.currentData()
        }
        self.temperature.offer(at.keys())
        self._group = group = at.get(self.temperature.currentData(), population)
        if not self._page_chosen:
            self._turn_to(HISTOGRAM if len(group.rows) >= FEWEST else TREND)
        subsets = {
            fact_label(key, value): tuple(r for r in table.rows if rounded(r.facts.get(key)) == value)
            for key in table.facts
            if len(values := _values(table, key)) > 1
            for value in values
        }
        self.only.offer({"": "All devices"} | {text: text for text in subsets})
        if self.page == TREND:
            table = replace(table, rows=subsets.get(self.only.currentData(), table.rows))
        else:
            members = {member.extraction for member in group.rows}
            table = replace(table, rows=tuple(r for r in table.rows if r.extraction in members))
        self.table.show_table(table)
        names = list(table.parameters if self.page == TREND else dict.fromkeys((*group.measured, *group.parameters)))
        known = {name: sum(not member.reason(name) for member in group.rows) for name in group.measured}
        common = next((name for name, count in known.items() if 2 * count > max(known.values())), "")
        self.parameter.offer(names, self._parameter if self._parameter in names else common)
        facts = sorted((k for k in _AGAINST if k in table.facts), key=lambda key: len(_values(table, key)) < 2)
        self.against.offer({key: FACT_TITLES[key] for key in facts})
        self.copy.setEnabled(bool(table.rows))
        self.export_table.setEnabled(bool(table.rows))
        self._draw()

    def _draw(self) -> None:
        parameter, against = self.parameter.currentData(), self.against.currentData()
        page, group = self.page, self._group
        drawn = page == TREND and bool(parameter and against)
        parts = (
            (page == TREND, (self.only, self.against, self.log_x, self.log_y)),
            (page != TREND, (self.group,)),
            (page != TREND and self.temperature.count() > 1, (self.temperature,)),
            (drawn, (self.plot,)),
            (page in PAGES, (self.statistics,)),
            (page == SCATTER, (self.other,)),
            (page in (SCATTER, TREND), (self._versus,)),
            (page == CORNERS, (self.corners,)),
            (page != CORNERS, (self.parameter,)),
            (page not in (MAP, CORNERS), (self.table, self.copy, self.settings)),
            (page in (MAP, HISTOGRAM) and self._comparison.plan is None, (self.limits,)),
        )
        for shown, widgets in sorted(parts, key=lambda part: part[0]):  # hide first, or the window would grow
            for widget in widgets:
                widget.setVisible(shown)
        self.export_plot.setEnabled(drawn or (page != TREND and bool(group.parameters)))
        self._read()
        if page == CORNERS and self._comparison.active:
            self.corners.show_group(group)
        elif page in PAGES:
            self.other.offer(name for name in group.measured if name != parameter)
            other = self.other.currentData() or parameter or ""
            self.statistics.show_group(page, group, self._comparison.plan, parameter or "", other)
        elif drawn:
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
        self.again.setEnabled(bool(self._comparison.population.parameters))
        self.settings.setEnabled(
            any(r.extraction for r in table.rows) and bool(described(table.method).settings.specs())
        )
        self.limits.setEnabled(bool(self._group.parameters))
        if self.page in (MAP, CORNERS):
            self.state.hide()
            return
        if not table.rows:
            say(self.state, "Reading…" if busy else _EMPTY, "muted")
            return
        parts = ["Virtual data."] * table.virtual + [f"{done} of {len(table.rows)} extracted."]
        parameter, against = self.parameter.currentData(), self.against.currentData()
        if waiting and busy:
            parts.append("Extracting… Esc cancels.")
        elif self.page == TREND and done and not against:
            parts.append("To plot them, give their sizes or temperatures under Edit > Size and temperature.")
        elif self.page == TREND and parameter and (left_out := done - len(plotted(table, parameter, against))):
            parts.append(f"{left_out} not plotted, since {parameter} or {FACT_TITLES[against]} is not known.")
        if failed:
            parts.append(f"{len(failed)} failed; each reason is under Notes.")
        reasons = [f"\n{r.title}: {r.problem}" for r in failed[:_MOST_FAILURES] if self.page == TREND]
        if mixed := self._group.cautions.get(parameter, ""):
            parts.append(f"{mixed} Choose one under Settings.")
        say(self.state, " ".join(parts) + "".join(reasons), "error" if failed else "badge" if mixed else "muted")

    def _ask_settings(self) -> None:
        """Ask for the method's settings, and give those that were changed to every extraction."""
        project, method = self._session.project, described(self.table.shown.method)
        kind, extractions = method.settings, [r.extraction for r in self.table.shown.rows if r.extraction]
        before = kind.parse(project.node(extractions[0]).attrs["settings"]).dump()
        (form := SettingsForm(kind)).set_values(before)
        intro = (
            f"What you change here holds for all {len(extractions)} devices in the table, which are extracted again."
        )
        if given := dialogs.ask_settings(self, method.title, intro, form):
            changed = {key: value for key, value in given.dump().items() if value != before[key]}
            with project.edit("Change the settings of every device"):
                for each in extractions if changed else ():
                    own = {kind.key(key) or key: value for key, value in project.node(each).attrs["settings"].items()}
                    project.update(each, {"settings": own | changed})

    def _ask_limits(self) -> None:
        project, group, name = self._session.project, self._group, self.parameter.currentData()
        form = SettingsForm(limit_settings(group.unit(name)), blank="no limit")
        form.set_values(dict(zip(("low", "high"), limits_of(project, group).get(name, (None, None)), strict=True)))
        intro = (
            f"A device passes if its {name} is in this range. The yield, here and in the report, counts every limit."
        )
        if given := dialogs.ask_settings(self, f"Limits of {name}", intro, form):
            set_limit(project, group, name, **given.dump())

    def _follow(self) -> None:
        """A device's result is marked here. Whatever else is selected, but for a wafer, shows its curves."""
        selection, comparison = self._session.selection, self._comparison
        known = {r.extraction for r in comparison.table.rows}
        for member in comparison.population.rows:
            known |= {member.extraction, member.device_id if member.excluded or self.page == MAP else None}
        if not comparison.wafer_selected and not set(selection) <= known:
            comparison.leave()
        self.table.mark(selection)
        self.plot.mark(selection)

    def _export_table(self) -> None:
        table = self.table.shown
        if path := dialogs.file_to_save(self, "Export table", table.method, {"CSV table": [".csv"]}):
            write_whole(path, csv_file(table))

    def _export_plot(self) -> None:
        plots = {HISTOGRAM: self.statistics.histogram, SCATTER: self.statistics.scatter, CORNERS: self.corners.plot}
        view, name = plots.get(self.page, self.plot), self.table.shown.method
        if self.page == MAP:
            if path := dialogs.file_to_save(self, "Export plot", name, {"PNG picture": [".png"]}):
                write_whole(path, png_of(self.statistics.map.grab().toImage()))
        elif view.plot is not None and (path := dialogs.file_to_save(self, "Export plot", name, KINDS)):
            export_plot(view, path)


def _values(table: Gathered, key: str) -> list[float | str]:
    return sorted({rounded(r.facts[key]) for r in table.rows if key in r.facts})


class TrendPlot(PointPlot):
    """One parameter against size or temperature. Each point stands for an extraction."""

    def __init__(self) -> None:
        super().__init__()
        self._devices: dict[int | None, str] = {}
        self._bar_ends = np.empty(0)
        self._halo = pg.ScatterPlotItem(size=17, brush=None)
        self.box.addItem(self._halo, ignoreBounds=True)

    def show_trend(self, table: Gathered, parameter: str, against: str, log_x: bool, log_y: bool) -> None:
        plot, points = trend(table, parameter, against, log_x, log_y), plotted(table, parameter, against)
        found = ((row.parameter(parameter), y) for row, _, y in points)
        bars = [(y, p.stderr) for p, y in found if p and p.stderr and p.status == Status.OK]
        self._bar_ends = to_position(np.array([y + sign * error for y, error in bars for sign in (-1, 1)]), log_y)
        self.show_plot(plot, table.virtual)
        plain = replace(plot, series=tuple(replace(series, unused=None) for series in plot.series))
        hollow = any(series.unused is not None and series.unused.any() for series in plot.series)
        self.legend.setText(legend_html(plain, table.virtual) + _HOLLOW * hollow)
        self._devices = {each.extraction: f"   {each.device.name}" for each, *_ in points if each.extraction}
        x, y = np.array([point[1:] for point in points]).reshape(-1, 2).T
        self.set_points([each.extraction for each, *_ in points], plot, x, y)

    def _framed(self, limits: Array) -> Array:
        """The error bar of a value that is ok is always in view. An undetermined one's would leave the rest no room."""
        ends = np.r_[(limits := super()._framed(limits))[1], self._bar_ends[np.isfinite(self._bar_ends)]]
        return np.array([limits[0], [ends.min(), ends.max()]])

    def _size_of(self, style: Style) -> float:
        return _POINT_SIZE

    def mark(self, extractions: Sequence[int]) -> None:
        chosen = np.array([node in extractions for node in self._nodes], dtype=bool)
        x, y = self._positions[:, chosen & np.isfinite(self._positions).all(axis=0)]
        self._halo.setData(x=x, y=y, pen=pg.mkPen(theme().accent, width=2))

    def read_at(self, position: QPointF) -> str:
        return super().read_at(position) + self._devices.get(self.node_at(position), "")
