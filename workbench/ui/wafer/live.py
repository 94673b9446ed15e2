"""The wafer while it is measured: the map of one parameter, beside the curves of the device under the probes."""

import math

from PySide6.QtCore import QEvent
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from workbench.data.plot import Axis, Plot
from workbench.data.quantity import format_quantity
from workbench.data.views import raw_offers
from workbench.document.project import Change, Project
from workbench.extraction import METHODS
from workbench.measurement.wafer.plan import WaferPlan, parameter_of
from workbench.rf.views import network_offers
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Latest, Task
from workbench.ui.common.widgets import Choice, button, column, label, panel, row, say, timer
from workbench.ui.plots.view import PlotView
from workbench.ui.statistics.wafer_map import KEY, WaferMap
from workbench.ui.wafer.standing import Mark, Site, marks, tested
from workbench.ui.wafer.ticker import Ticker
from workbench.work.comparison.digest import LOOKS, Die, Look, Sheet, sheet_of
from workbench.work.wafer.run import WaferEvent

_PACE = 300  # milliseconds between two redraws, however fast the devices come
_PACE_PER_DIE = 2  # a large map takes longer to draw
_AT_HAND = -1  # stands for the node of the device under the probes, which may have none yet
_BLANK = Plot("", Axis(""), Axis(""), ())


class LiveWafer(QWidget):
    """A click on a die holds its curves in view, until `follow_again` is pressed or the run asks for something."""

    def __init__(self, session: Session, lane: Lane) -> None:
        super().__init__()
        self._session, self._lane = session, lane
        self._plan: WaferPlan | None = None
        self._marks: dict[Site, Mark] = {}
        self._at: Site | None = None
        self._held: Site | None = None
        self._measurement: int | None = None
        self._caption = ""
        self._virtual = False
        self._loading = Latest(lane)
        self.map, self.plot = WaferMap(), PlotView()
        self.map.setMinimumSize(200, 200)
        self.parameter, self.device, self.temperature = Choice(), Choice(), Choice()
        for box, name in ((self.parameter, "Parameter"), (self.device, "Device"), (self.temperature, "Temperature")):
            box.setAccessibleName(name)
            box.setToolTip(f"{name} on the map")
            box.activated.connect(self._draw)
        self.title, self.why, self.reading = Ticker(bold=True), label(), Ticker()
        self.follow_again = button("Follow the run", self._let_go, "Show the device under the probes again")
        left = column(row(self.parameter, self.device, self.temperature), (self.map, 1))
        right = column(row((self.title, 1), self.follow_again), self.why, (self.plot, 1))
        self.setLayout(column((row((panel(left), 2), (panel(right), 3)), 1), self.reading))
        self._soon = timer(self, _PACE, self._draw)
        self.map.picked.connect(self._hold)
        for source in (self.map, self.plot):
            source.cursor_read.connect(self.reading.setText)
        session.changed.connect(self._changed)
        session.replaced.connect(self._forget)

    def follow(self, plan: WaferPlan, wafer: int | None, virtual: bool) -> None:
        """Begin with what the project's wafer holds of this plan."""
        self._forget()
        self._plan, self._virtual = plan, virtual
        self._soon.setInterval(max(_PACE, _PACE_PER_DIE * len(plan.map.dies)))
        given = (spec.name for each in plan.extractions for spec in METHODS[each.method].parameters)
        self.parameter.offer([*(limit.parameter for limit in plan.limits), *given])
        self.device.offer(tested(plan))
        self.temperature.offer({celsius: f"{celsius:g} °C" for celsius in plan.temperatures})
        for box in (self.parameter, self.temperature):
            box.setVisible(box.count() > 0)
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
        before = self._at
        self._at = site = None if event.die is None else Site(event.die, event.device, event.temperature)
        if site and event.temperature is not None and (before is None or before.temperature != event.temperature):
            self.temperature.choose(event.temperature)
        if site and event.kind == "device" and event.node is not None:
            self._marks[site] = Mark(event.node, event.status, event.text, event.values)
        elif site and event.kind in ("prompt", "step", "measuring"):
            self._marks.pop(site, None)  # it is being retried
        if site and event.kind == "measuring":
            self._measurement, self._caption = event.node, _title(site)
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
        self.map.show_sheet(Sheet())
        self.plot.show_plot(_BLANK)

    def _changed(self, change: Change) -> None:
        if change.kind == "data" and change.id == self._measurement:
            self._draw_soon()

    def _draw_soon(self) -> None:
        if not self._soon.isActive():
            self._soon.start()

    def _hold(self, node: int) -> None:
        sites = (site for site, mark in self._marks.items() if mark.node == node)
        self._held = next((site for site in sites if site.temperature == self.temperature.currentData()), None)
        self._draw()

    def _let_go(self) -> None:
        self._held = None
        self._draw()

    def _draw(self) -> None:
        if self._plan is None or not self.isVisible():
            return
        self._soon.stop()
        held = self._marks.get(self._held) if self._held else None
        self.map.show_sheet(sheet := self._sheet(self._plan))
        at = self._at and self._at.die in self._plan.map.dies and sheet.dies[self._plan.map.dies.index(self._at.die)]
        self.map.mark([held.node] if held else [at.node] if at and at.node else [])
        self.follow_again.setVisible(bool(held and self._at))
        say(self.why, held.message if held and held.status != "passed" else "", "error")
        title = _title(self._held) if self._held and held else self._caption
        if self._lane.busy:
            self._draw_soon()
        elif node := held.node if held else self._measurement:
            project, celsius = self._session.project, self.temperature.currentData()

            def show(made: tuple[Plot, bool]) -> None:
                self.title.setText(title)
                self.plot.show_plot(*made)

            self._lane.start(lambda _: _curves(project, node, celsius), show, lambda e: say(self.why, str(e), "error"))
        else:
            self.title.setText("Click a die to see its curves." if self._marks else "")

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


def _title(site: Site) -> str:
    return f"{site.device} on die {site.die}" + ("" if site.temperature is None else f" at {site.temperature:g} °C")


def _curves(project: Project, node: int, celsius: float | None) -> tuple[Plot, bool]:
    """The plot of a measurement, or of a device's first at this temperature; and whether it is virtual."""
    chosen = [node] if node in project else []
    if chosen and project.node(node).kind == "device":
        counted = (each.id for each in project.find("measurement", node) if not each.attrs.get("excluded"))
        chosen = [each for each in counted if celsius is None or project.facts(each).get("TEMP") == celsius]
    datasets = [data for data in map(project.dataset, chosen[:1]) if len(data)]
    offers = network_offers(datasets) or raw_offers(datasets)
    return offers[0].make() if offers else _BLANK, any(data.virtual for data in datasets)
