"""The map, histogram, scatter plot and corners of one design at one temperature, each with what stands out."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QPointF, QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QColor, QResizeEvent, QShowEvent
from PySide6.QtWidgets import (
    QDoubleSpinBox,
    QSizePolicy,
    QSplitter,
    QStackedWidget,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from workbench.data import Array, UserError
from workbench.data.plot import Plot
from workbench.data.quantity import format_quantity
from workbench.document.filing import lineage
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.population.corners import Corners, cloud_plot, figures_of, library
from workbench.extraction.population.statistics import Population
from workbench.measurement.wafer.plan import WaferPlan
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import Choice, button, column, label, literal, menu_button, row, say, split
from workbench.ui.plots.axes import to_position
from workbench.ui.plots.layers import Style
from workbench.ui.plots.tools import ToolView
from workbench.ui.plots.view import PlotView
from workbench.ui.results.analysis import Analysis
from workbench.ui.results.card_dialog import CardDialog
from workbench.ui.statistics.wafer_map import WaferMap
from workbench.work import pool
from workbench.work.comparison.corners import corners_of, model_of
from workbench.work.comparison.digest import Digest, Finding, digest
from workbench.work.comparison.limits import limits_of

MAP, HISTOGRAM, SCATTER = PAGES = "Map", "Histogram", "Scatter"
_REACH = 14  # pixels
_CORNER_SIZE = 13  # pixels
_NODE = Qt.ItemDataRole.UserRole
_HEADING = Qt.ItemDataRole.UserRole + 1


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


class PointPlot(ToolView):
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

    def show_plot(self, plot: Plot, virtual: bool = False, second: Plot | None = None) -> None:
        super().show_plot(plot, virtual, second)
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
        self.plot = ToolView()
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


class _CloudView(PlotView):
    """Whatever has a marker of its own stands out from the devices' dots."""

    def _size_of(self, style: Style) -> float | None:
        return _CORNER_SIZE if style.marker else None


class CornersPage(QWidget):
    """`cards_wanted` gives a card model, and the measurements of the devices that are to be fitted with it."""

    cards_wanted = Signal(str, list)

    def __init__(self, session: Session, lane: Lane) -> None:
        super().__init__()
        self._session, self._lane = session, lane
        self._group = Population("")
        self.corners: Corners | None = None
        self.figure, self.against, self.state = Choice(picked=self._compute), Choice(picked=self._draw), label()
        for choice in (self.figure, self.against):
            choice.setMinimumContentsLength(11)
        self.sigma = QDoubleSpinBox(suffix=" σ", decimals=1, minimum=0.5, maximum=6, singleStep=0.5, value=3)
        self.sigma.setKeyboardTracking(False)
        self.export = button("Export library…", self._export, "Save the typical, fast and slow cards for SPICE")
        self.fit = menu_button("Fit a card to each device")
        for model in CARD_MODELS.values():
            self.fit.menu().addAction(literal(model.title), partial(self._fit, model.name)).setData(model.name)
        self.plot, self.findings = _CloudView(), Findings()
        self.findings.setMinimumHeight(8 * self.fontMetrics().height() + 20)
        top = row(self.figure, self.sigma, label("against", wrap=False), self.against, None, self.fit, self.export)
        self.setLayout(column(top, self.state, (self.plot, 700), (self.findings, 300), None))
        self.sigma.valueChanged.connect(self._compute)

    def show_group(self, group: Population) -> None:
        self._group = group
        self._compute()

    def _fit(self, model: str) -> None:
        self.cards_wanted.emit(model, [each for row in self._group.rows if not row.excluded for each in row.inputs])

    def _compute(self) -> None:
        self._lane.cancel()
        self.fit.setVisible(self._group.method not in CARD_MODELS)
        self.fit.setEnabled(bool(self._group.parameters))
        try:
            self.figure.offer({each.name: each.title for each in figures_of(model_of(self._group.method))})
        except UserError as error:
            self.figure.offer([])
            self._show(None, str(error))
            return
        self._show(None, "Placing the corners… Esc cancels; choose a figure to start again.")
        asked = self._group, self._session.project, self.figure.currentData(), self.sigma.value()
        self._lane.request(
            lambda task: corners_of(*asked, task.progress), self._show, lambda e: self._show(None, str(e))
        )

    def _show(self, corners: Corners | None, text: str = "") -> None:
        self.corners = corners
        say(self.state, text or (corners.probe.describe(corners.model) if corners else ""), "muted")
        self.export.setEnabled(corners is not None)
        for widget in (self.plot, self.findings):
            widget.setVisible(corners is not None)
        if corners is None:
            return
        figure, titles = corners.figure, {each.name: each.title for each in corners.figures}
        self.against.offer({key: titles.get(key, key) for key in corners.cloud if key != figure.name})
        values = ((card, format_quantity(card.figures[figure.name], figure.unit)) for card in corners.cards)
        lines = [Finding(f"{card.name.capitalize()}: {value}, at {card.sigmas:+z.1f} σ") for card, value in values]
        lines += [Finding("⚠ " * notice.warns + notice.message) for notice in corners.warnings]
        left = tuple(Finding(f"{device}: {why}") for device, why in corners.left_out)
        self.findings.show_findings([*lines, Finding(f"Left out: {len(left) or 'none'}", None, left, "Left out")])
        self._draw()

    def _draw(self) -> None:
        if self.corners is not None:
            self.plot.show_plot(cloud_plot(self.corners, self.against.currentData()), self.corners.virtual)

    def _export(self) -> None:
        if (corners := self.corners) is not None:
            dialog = CardDialog(self, "Export corners", "corners")
            dialog.offer(partial(library, corners), " ".join(notice.message for notice in corners.warnings))
            dialog.open()


class _Wrapped(QStyledItemDelegate):
    def __init__(self, tree: QTreeWidget) -> None:
        super().__init__(tree)
        self._tree = tree

    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex) -> QSize:
        self.initStyleOption(option, index)
        width = self._tree.viewport().width() - (2 + index.parent().isValid()) * self._tree.indentation()
        room = option.fontMetrics.boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, option.text)
        return QSize(width, room.height() + 2)


class Findings(QTreeWidget):
    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.findings: Sequence[Finding] = ()
        self._shown_in = theme()
        self.setHeaderHidden(True)
        self.setIndentation(12)
        self.setWordWrap(True)
        self.setItemDelegate(_Wrapped(self))
        self.setVerticalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.setAccessibleName("Findings")
        self.setMinimumSize(160, 70)
        self.currentItemChanged.connect(self._pick)
        self.itemClicked.connect(self._pick)

    def show_findings(self, findings: Sequence[Finding]) -> None:
        """What the user has folded or scrolled to stays so."""
        if (findings, theme()) == (self.findings, self._shown_in):
            return
        self.findings, self._shown_in, scrolled = findings, theme(), self.verticalScrollBar().value()
        tops = (self.topLevelItem(k) for k in range(self.topLevelItemCount()))
        folded = {top.data(0, _HEADING) for top in tops if top and top.childCount() and not top.isExpanded()}
        with QSignalBlocker(self):
            self.clear()
            for finding in findings:
                self.addTopLevelItem(top := _item(finding))
                top.addChildren([_item(each) for each in finding.below])
                top.setExpanded(finding.topic not in folded)
        self.doItemsLayout()
        self.verticalScrollBar().setValue(scrolled)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self.scheduleDelayedItemsLayout()

    def _pick(self, item: QTreeWidgetItem | None) -> None:
        if item is not None and (node := item.data(0, _NODE)) is not None:
            self.picked.emit(node)


def _item(finding: Finding) -> QTreeWidgetItem:
    item = QTreeWidgetItem([finding.text])
    item.setData(0, _NODE, finding.node)
    item.setData(0, _HEADING, finding.topic)
    if finding.node is not None:
        item.setForeground(0, QColor(theme().accent))
    elif finding.below:
        (font := item.font(0)).setBold(True)
        item.setFont(0, font)
    return item
