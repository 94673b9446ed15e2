"""What a run has found so far, beside the curves of one device: a wafer's map, or a sequence's table."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from html import escape

from PySide6.QtCore import QEvent
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.data.plot import Axis, Plot
from workbench.data.quantity import format_quantity
from workbench.data.views import raw_offers
from workbench.document.filing import lineage
from workbench.document.project import Change, Project
from workbench.extraction import METHODS
from workbench.measurement.wafer.plan import WaferPlan, figures_of, parameter_of
from workbench.rf.views import network_offers
from workbench.ui.common.session import Session
from workbench.ui.common.tables import Cell, Table
from workbench.ui.common.tasks import Lane, Latest, Task
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import (
    Choice,
    Ticker,
    button,
    column,
    label,
    panel,
    row,
    say,
    timer,
)
from workbench.ui.plots.tools import ToolView
from workbench.ui.statistics.wafer_map import KEY, WaferMap
from workbench.work.comparison.digest import LOOKS, Die, Look, Sheet, sheet_of
from workbench.work.jobs import result_of
from workbench.work.wafer.drift import drifts_at
from workbench.work.wafer.ledger import Mark, Site, marks, tested
from workbench.work.wafer.run import WaferEvent

_PACE = 300  # milliseconds between two redraws, however fast the devices come
_PACE_PER_DIE = 2  # a large map takes longer to draw
_AT_HAND = -1  # stands for the node of the device under the probes, which may have none yet
_VERDICTS = {"outside": "outside the limits", "contact": "no contact"}
_BLANK = Plot("", Axis(""), Axis(""), ())


class LiveRun(QWidget):
    """A click on a die or a line holds its curves in view, until `follow_again` is pressed or there is a prompt."""

    hint = ""

    def __init__(self, session: Session, lane: Lane) -> None:
        super().__init__()
        self._session, self._lane = session, lane
        self._plan: WaferPlan | None = None
        self._marks: dict[Site, Mark] = {}
        self._at: Site | None = None
        self._held: Site | None = None
        self._measurement: int | None = None
        self._celsius: float | None = None  # of that measurement
        self._caption = ""
        self._virtual = False
        self._loading, self.reading = Latest(lane), Ticker()
        self.plot = self._add_plot()
        self.title, self.why = Ticker(bold=True), label()
        self.follow_again = button("Follow the run", self._let_go, "Show the device under the probes again")
        self._soon = timer(self, _PACE, self._draw)
        session.changed.connect(self._changed)
        session.replaced.connect(self._forget)

    def _add_plot(self) -> ToolView:
        view = ToolView()
        view.cursor_read.connect(self.reading.setText)
        view.noted.connect(self._session.noted)
        view.failed.connect(self._session.told)
        return view

    def _offer(self, plan: WaferPlan) -> None:
        """Make ready for a plan."""
        raise NotImplementedError

    def _draw_found(self, plan: WaferPlan, held: Mark | None) -> None:
        """Draw the map or the table."""
        raise NotImplementedError

    def follow(self, plan: WaferPlan, wafer: int | None, virtual: bool) -> None:
        """Begin with what the project holds of this plan, under the node `wafer`."""
        self._forget()
        self._plan, self._virtual = plan, virtual
        self._offer(plan)
        self._draw()
        if wafer is None:
            return
        project = self._session.project

        def read(task: Task) -> dict[Site, Mark]:
            found = {}
            for site, mark in marks(project, wafer, plan):
                task.progress(0.0, "Reading the wafer")
                found[site] = mark
            return found

        def loaded(found: dict[Site, Mark]) -> None:
            self._marks = found | self._marks
            self._draw()

        self._loading.start(read, loaded, lambda error: say(self.why, str(error), "error"))

    def note(self, event: WaferEvent) -> None:
        self._at = site = None if event.die is None else Site(event.die, event.device, event.temperature)
        if site and event.kind == "device" and event.node is not None:
            self._marks[site] = Mark(event.node, event.status, event.text, event.values)
        elif site and event.kind in ("prompt", "step", "measuring"):
            self._marks.pop(site, None)  # it is being retried
        if site and event.kind == "measuring":
            self._celsius = site.temperature
            self._measurement, self._caption = event.node, self._title(site)
        if event.prompt:
            self._held = None
            self._draw()  # the die to go to is framed at once
        else:
            self._draw_soon()

    def showEvent(self, event: QShowEvent) -> None:
        self._draw()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and self.isVisible():
            self._draw_soon()

    def _forget(self) -> None:
        self._loading.drop()
        self._plan = self._at = self._held = self._measurement = None
        self._marks, self._caption = {}, ""
        self.plot.show_plot(_BLANK)

    def _changed(self, change: Change) -> None:
        if change.kind == "data" and change.id == self._measurement:
            self._draw_soon()

    def _draw_soon(self) -> None:
        if not self._soon.isActive():
            self._soon.start()

    def _let_go(self) -> None:
        self._held = None
        self._draw()

    def _draw(self) -> None:
        if self._plan is None or not self.isVisible():
            return
        self._soon.stop()
        held = self._marks.get(self._held) if self._held else None
        self._draw_found(self._plan, held)
        self.follow_again.setVisible(bool(held and self._at))
        say(self.why, held.message if held and held.status != "passed" else "", "error")
        title = self._title(self._held) if self._held and held else self._caption
        if self._lane.busy:
            self._draw_soon()
        elif node := held.node if held else self._measurement:
            celsius = self._held.temperature if self._held and held else self._celsius
            work = partial(self._read, self._session.project, node, celsius)
            self._lane.start(work, partial(self._show, title), lambda error: say(self.why, str(error), "error"))
        else:
            self.title.setText(self.hint if self._marks else "")

    def _read(self, project: Project, node: int, celsius: float | None, task: Task) -> list[Plot]:
        """Make the plots of a measurement or of a device. This runs on the lane."""
        return [_curves(project, node, celsius)]

    def _show(self, title: str, plots: list[Plot]) -> None:
        self.title.setText(title)
        self.plot.show_plot(plots[0], self._virtual)

    def _title(self, site: Site) -> str:
        die = f" on die {site.die}" if self._plan and self._plan.on_wafer else ""
        return site.device + die + ("" if site.temperature is None else f" at {site.temperature:g} °C")


class LiveSequence(LiveRun):
    """A table with a line for each device and temperature, above its curves and the drift under stress."""

    hint = "Click a line to see its curves."

    def __init__(self, session: Session, lane: Lane) -> None:
        super().__init__(session, lane)
        self._sites: list[Site] = []
        self.table, self.drift = Table(), self._add_plot()
        self.table.setAccessibleName("Devices")
        self.table.cellClicked.connect(self._hold)
        heading, plots = row((self.title, 1), self.follow_again), row((self.plot, 1), (self.drift, 1))
        self.setLayout(column(self.table, heading, self.why, (plots, 1), self.reading, spacing=3))
        self.drift.hide()

    def _offer(self, plan: WaferPlan) -> None:
        self._sites = [Site((0, 0), name, heat) for heat in plan.temperatures or (None,) for name in tested(plan)]
        self.drift.hide()

    def _hold(self, line: int) -> None:
        self._held = self._sites[line]
        self._draw()

    def _draw_found(self, plan: WaferPlan, held: Mark | None) -> None:
        units = figures_of(plan)
        found = (name for name in units if any(name in mark.values for mark in self._marks.values()))
        names, lines = list(dict.fromkeys([*(limit.parameter for limit in plan.limits), *found])), []
        for site in self._sites:
            mark = self._marks.get(site)
            verdict = Cell("in hand", theme().accent) if site == self._at else Cell("waiting", theme().muted)
            if mark:
                color = theme().good if mark.status == "passed" else theme().bad
                verdict = Cell(_VERDICTS.get(mark.status, mark.status), color, escape(mark.message), bold=True)
            values = mark.values if mark else {}
            numbers = (format_quantity(values[name], units[name]) if name in values else "" for name in names)
            lines.append([Cell(self._title(site)), verdict, *map(Cell, numbers)])
        shown = self._held if held else self._at
        current = next((line for line, site in enumerate(self._sites) if site == shown), None)
        self.table.fill(["Device", "Verdict", *names], lines, current)
        self.table.fit_height(self.height() // 3)

    def _read(self, project: Project, node: int, celsius: float | None, task: Task) -> list[Plot]:
        plots = super()._read(project, node, celsius, task)
        drifts = drifts_at(project, lineage(project, node)["device"].id, celsius) if node in project else []
        for fit in (each for each in reversed(drifts) if each.kind == "extraction"):
            with suppress(UserError):  # the table is shown until there is a fit
                return [*plots, replace(result_of(project, fit.id, task.progress).plots[0], window=None)]
        return plots + [_curves(project, each.id, None) for each in drifts if each.kind == "measurement"][-1:]

    def _show(self, title: str, plots: list[Plot]) -> None:
        super()._show(title, plots)
        self.drift.setVisible(len(plots) > 1)
        if len(plots) > 1:
            self.drift.show_plot(plots[1], self._virtual)


class LiveWafer(LiveRun):
    hint = "Click a die to see its curves."

    def __init__(self, session: Session, lane: Lane) -> None:
        super().__init__(session, lane)
        self.map = WaferMap()
        self.map.setMinimumSize(200, 200)
        self.parameter, self.device, self.temperature = Choice(), Choice(), Choice()
        for box, name in ((self.parameter, "Parameter"), (self.device, "Device"), (self.temperature, "Temperature")):
            box.setAccessibleName(name)
            box.setToolTip(f"{name} on the map")
            box.activated.connect(self._draw)
        left = column(row(self.parameter, self.device, self.temperature), (self.map, 1))
        right = column(row((self.title, 1), self.follow_again), self.why, (self.plot, 1))
        self.setLayout(column((row((panel(left), 2), (panel(right), 3)), 1), self.reading))
        self.map.picked.connect(self._hold)
        self.map.cursor_read.connect(self.reading.setText)

    def _offer(self, plan: WaferPlan) -> None:
        self._soon.setInterval(max(_PACE, _PACE_PER_DIE * len(plan.map.dies)))
        self.parameter.offer([*(limit.parameter for limit in plan.limits), *figures_of(plan)])
        self.device.offer(tested(plan))
        self.temperature.offer({celsius: f"{celsius:g} °C" for celsius in plan.temperatures})
        for box in (self.parameter, self.temperature):
            box.setVisible(box.count() > 0)

    def note(self, event: WaferEvent) -> None:
        if event.die is not None and event.temperature not in (None, self._at and self._at.temperature):
            self.temperature.choose(event.temperature)
        super().note(event)

    def _forget(self) -> None:
        super()._forget()
        self.map.show_sheet(Sheet())

    def _hold(self, node: int) -> None:
        sites = (site for site, mark in self._marks.items() if mark.node == node)
        self._held = next((site for site in sites if site.temperature == self.temperature.currentData()), None)
        self._draw()

    def _draw_found(self, plan: WaferPlan, held: Mark | None) -> None:
        self.map.show_sheet(sheet := self._sheet(plan))
        at = self._at and self._at.die in plan.map.dies and sheet.dies[plan.map.dies.index(self._at.die)]
        self.map.mark([held.node] if held else [at.node] if at and at.node else [])

    def _sheet(self, plan: WaferPlan) -> Sheet:
        name = self.parameter.currentData() or ""
        unit, dies = parameter_of(plan, name)[1] if name else "", []
        for die in plan.map.dies:
            mark = self._marks.get(Site(die, self.device.currentData(), self.temperature.currentData()))
            value = mark.values.get(name, math.nan) if mark else math.nan
            known: Look = "unknown" if name and math.isnan(value) else "good"
            look: Look = "waiting"
            if mark:
                look = LOOKS.get(mark.status) or ("outside" if mark.status == "outside" else known)
            words = [f"{name} = {format_quantity(value, unit)}"] * math.isfinite(value) + [KEY.get(look, "")]
            text = f"Die {die}: {', '.join(filter(None, words)) or 'measured'}"
            text += f". {mark.message}" if mark and mark.status != "passed" else ""
            node = mark.node if mark else _AT_HAND if self._at and self._at.die == die else None
            dies.append(Die(*plan.map.position(die), look, text, value, node))
        method = next((each.method for each in plan.extractions if METHODS[each.method].parameter(name)), "")
        return sheet_of(plan.map, dies, method, name, unit, self._virtual)


def _curves(project: Project, node: int, celsius: float | None) -> Plot:
    """Make the plot of a measurement, or of a device's first at this temperature."""
    chosen = [node] if node in project else []
    if chosen and project.node(node).kind == "device":
        counted = (each.id for each in project.find("measurement", node) if not each.attrs.get("excluded"))
        chosen = [each for each in counted if celsius is None or project.facts(each).get("TEMP") == celsius]
    datasets = [data for data in map(project.dataset, chosen[:1]) if len(data)]
    offers = network_offers(datasets) or raw_offers(datasets)
    return offers[0].make() if offers else _BLANK
