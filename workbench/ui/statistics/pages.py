"""The map, the histogram and the scatter plot of one design at one temperature, with what stands out beside them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QSizePolicy, QSplitter, QStackedWidget, QWidget

from workbench.data import Array
from workbench.data.plot import Plot
from workbench.document.filing import lineage
from workbench.extraction.population.statistics import Population
from workbench.measurement.wafer.plan import WaferPlan
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import Choice, column, label, row, say, split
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
        self._page = MAP
        self.map, self.histogram, self.scatter = WaferMap(), _HistogramView(), PointPlot()
        self.findings, self.curves = Findings(), _DeviceCurves(session, analysis)
        self._pages = QStackedWidget()
        for page in (self.map, self.histogram, self.scatter):
            self._pages.addWidget(page)
            page.cursor_read.connect(self.cursor_read)
        self.curves.hide()
        self.addWidget(self._pages)
        self.addWidget(split((self.curves, 600), (self.findings, 400)))
        self.setSizes([550, 450])
        for picked in (self.map.picked, self.findings.picked, self.scatter.picked):
            picked.connect(lambda node: session.select([node]))
        session.selected.connect(self._follow)

    def show_group(self, page: str, group: Population, plan: WaferPlan | None, name: str, other: str) -> None:
        self._page = page
        self._pages.setCurrentIndex(PAGES.index(page))
        self._follow()
        self._lane.cancel()

        def done(found: Digest) -> None:
            self.map.show_sheet(found.sheet)
            self.findings.show_findings(found.findings)
            if (cloud := found.scatter) is not None:
                self.scatter.set_points(found.points, cloud, cloud.series[0].x, cloud.series[0].y)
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
            self._session.tell,
        )

    def _follow(self) -> None:
        self.map.mark(self._session.selection)
        self.curves.setVisible(self._page == MAP and any(node.kind != "wafer" for node in self._session.nodes))


class PointPlot(PlotView):
    """A plot whose points stand for items of the project. `picked` gives the item whose point was clicked."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._nodes: Sequence[int | None] = ()
        self._positions = np.empty((2, 0))
        self.canvas.scene().sigMouseClicked.connect(self._point_clicked)

    def set_points(self, nodes: Sequence[int | None], plot: Plot, x: Array, y: Array) -> None:
        self._nodes, self._positions = nodes, np.array([to_position(x, plot.x.log), to_position(y, plot.y.log)])

    def node_at(self, position: QPointF) -> int | None:
        (x, y), (width, height) = self._positions, self.box.viewPixelSize()
        distance = np.nan_to_num(np.hypot((x - position.x()) / width, (y - position.y()) / height), nan=np.inf)
        return self._nodes[int(distance.argmin())] if self._nodes and distance.min() <= _REACH else None

    def _point_clicked(self, click: Any) -> None:
        node = self.node_at(self.box.mapSceneToView(click.scenePos()))
        if click.button() == Qt.MouseButton.LeftButton and node is not None:
            self.picked.emit(node)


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
        self.title, self.which, self.note = label(role="heading", wrap=False), Choice(picked=self._show), label()
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.plot = PlotView()
        self.plot.legend.setMaximumHeight(0)  # the cursor names the curves
        self.setLayout(column(row((self.title, 3), (self.which, 2)), self.note, (self.plot, 1000), None, spacing=2))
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
        self.which.offer(plot.title for plot in view.plots)
        self.which.setVisible(len(view.plots) > 1)
        self.plot.setEnabled(True)
        self.plot.setVisible(bool(view.plots))
        if view.plots:
            chosen = next(plot for plot in view.plots if plot.title == self.which.currentData())
            self.plot.show_plot(chosen, view.virtual)
            self.plot.region.hide()
