"""The map, the histogram and the scatter plot of one design at one temperature, with what stands out beside them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QSizePolicy, QSplitter, QStackedWidget, QWidget

from workbench.data.plot import Plot
from workbench.document.filing import lineage
from workbench.extraction.population.statistics import Population
from workbench.measurement.wafer.plan import WaferPlan
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import Choice, column, label, row, say
from workbench.ui.plots.axes import to_position
from workbench.ui.plots.view import PlotView
from workbench.ui.results.analysis import Analysis
from workbench.ui.statistics.findings import Findings
from workbench.ui.statistics.wafer_map import WaferMap
from workbench.work import pool
from workbench.work.comparison.digest import Digest, digest
from workbench.work.comparison.limits import limits_of

MAP, HISTOGRAM, SCATTER = PAGES = "Map", "Histogram", "Scatter"
_REACH = 14  # pixels


class StatisticsPages(QSplitter):
    cursor_read = Signal(str)

    def __init__(self, session: Session, analysis: Analysis, lane: Lane) -> None:
        super().__init__(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self._session, self._lane = session, lane
        self._points: Sequence[int | None] = ()
        self._page = MAP
        self.map, self.histogram, self.scatter = WaferMap(), _HistogramView(), PlotView()
        self.findings, self.curves = Findings(), _DeviceCurves(session, analysis)
        self._pages, side = QStackedWidget(), QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        for page in (self.map, self.histogram, self.scatter):
            self._pages.addWidget(page)
            page.cursor_read.connect(self.cursor_read)
        side.addWidget(self.curves)
        side.addWidget(self.findings)
        self.curves.hide()
        side.setSizes([600, 400])
        self.addWidget(self._pages)
        self.addWidget(side)
        self.setSizes([550, 450])
        for picked in (self.map.picked, self.findings.picked):
            picked.connect(lambda node: session.select([node]))
        self.scatter.canvas.scene().sigMouseClicked.connect(self._point_clicked)
        session.selected.connect(self._follow)

    def show_group(self, page: str, group: Population, plan: WaferPlan | None, name: str, other: str) -> None:
        self._page = page
        self._pages.setCurrentIndex(PAGES.index(page))
        self._follow()
        self._lane.cancel()

        def done(found: Digest) -> None:
            self.map.show_sheet(found.sheet)
            self.findings.show_findings(found.findings)
            self._points = found.points
            for view, plot in ((self.histogram, found.histogram), (self.scatter, found.scatter)):
                view.canvas.setVisible(plot is not None)
                if plot is None:
                    view.legend.setText("No device has a value yet.")
                elif view is self._pages.currentWidget():
                    view.show_plot(plot, group.virtual)

        limits = limits_of(self._session.project, group) if group.rows and self._session.is_open else {}
        self._lane.start(
            lambda task: pool.call(digest, group, plan, limits, name, other, progress=task.progress, quick=True),
            done,
            lambda e: self._session.told.emit(str(e)),
        )

    def _follow(self) -> None:
        self.map.mark(self._session.selection)
        self.curves.setVisible(self._page == MAP and any(node.kind != "wafer" for node in self._session.nodes))

    def _point_clicked(self, click: Any) -> None:
        if click.button() != Qt.MouseButton.LeftButton or (plot := self.scatter.plot) is None or not self._points:
            return
        at, (width, height) = self.scatter.box.mapSceneToView(click.scenePos()), self.scatter.box.viewPixelSize()
        x, y = to_position(plot.series[0].x, plot.x.log), to_position(plot.series[0].y, plot.y.log)
        distance = np.hypot((x - at.x()) / width, (y - at.y()) / height)
        if distance.min() <= _REACH and (node := self._points[int(distance.argmin())]) is not None:
            self._session.select([node])


class _HistogramView(PlotView):
    """A histogram, which fills the outline that the first series draws."""

    def __init__(self) -> None:
        super().__init__()
        self._fill = pg.PlotCurveItem(fillLevel=0)
        self._fill.setPen(None)
        self.box.addItem(self._fill, ignoreBounds=True)

    def show_plot(self, plot: Plot, virtual: bool = False) -> None:
        super().show_plot(plot, virtual)
        (color := pg.mkColor(theme().curve(0))).setAlpha(90)
        self._fill.setBrush(color)
        self._fill.setData(x=to_position(plot.series[0].x, plot.x.log), y=np.asarray(plot.series[0].y))


class _DeviceCurves(QWidget):
    """The curves of the selected device, beside the map. They are drawn only while they are in view."""

    def __init__(self, session: Session, analysis: Analysis) -> None:
        super().__init__()
        self._session, self._analysis = session, analysis
        self.title, self.which, self.note = label(role="heading", wrap=False), Choice(), label()
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.plot = PlotView()
        self.plot.legend.setMaximumHeight(0)  # the cursor names the curves
        self.setLayout(layout := column(top := row(self.title, self.which), self.note, self.plot, None))
        layout.setSpacing(2)
        layout.setStretch(2, 1000)
        top.setStretch(0, 3)
        top.setStretch(1, 2)
        self.which.activated.connect(self._show)
        analysis.shown.connect(self._show)

    def showEvent(self, event: QShowEvent) -> None:
        self._show()

    def _show(self) -> None:
        view, current = self._analysis.view, self._session.current if self._session.is_open else None
        if not self.isVisible() or current is None:
            return
        above = lineage(self._session.project, current)
        self.title.setText(", ".join(above[kind].name for kind in ("die", "device") if kind in above))
        if view.stage == "pending":
            self.plot.setEnabled(False)
            return
        excluded = above["device"].attrs.get("excluded") if "device" in above else None
        why = excluded.get("message", "") if excluded else str(view.problem or "")
        say(self.note, why or "Nothing has been measured here." * (not view.plots), "error" if why else "muted")
        self.which.offer([(plot.title, plot.title) for plot in view.plots])
        self.which.setVisible(len(view.plots) > 1)
        self.plot.setEnabled(True)
        self.plot.setVisible(bool(view.plots))
        if view.plots:
            self.plot.show_plot(view.plots[self.which.currentIndex()], view.virtual)
            self.plot.region.hide()
