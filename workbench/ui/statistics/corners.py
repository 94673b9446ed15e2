"""Fast and slow cards over the cloud of the devices, beside the naive corners."""

from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QDoubleSpinBox, QWidget

from workbench.data import UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.population.corners import Corners, cloud_plot, figures_of, library
from workbench.extraction.population.statistics import Population
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane
from workbench.ui.common.widgets import Choice, button, column, label, menu_button, row, say
from workbench.ui.plots.layers import Style
from workbench.ui.plots.view import PlotView
from workbench.ui.results.card_dialog import CardDialog
from workbench.ui.statistics.findings import Findings
from workbench.work.comparison.corners import corners_of, model_of
from workbench.work.comparison.digest import Finding

_CORNER_SIZE = 13  # pixels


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
            self.fit.menu().addAction(model.title, partial(self._fit, model.name)).setData(model.name)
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
