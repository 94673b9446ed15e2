"""One parameter against size or temperature, with points that can be clicked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF

from workbench.ui.common.theme import theme
from workbench.ui.plots.layers import Style
from workbench.ui.plots.legend import legend_html
from workbench.ui.statistics.pages import PointPlot
from workbench.work.comparison.gather import Gathered
from workbench.work.comparison.gather_views import plotted, trend

_POINT_SIZE = 9
_HOLLOW = " &nbsp; <nobr>○&nbsp;hollow:&nbsp;undetermined,&nbsp;unphysical&nbsp;or&nbsp;fixed</nobr>"


class TrendPlot(PointPlot):
    """One parameter against size or temperature. Each point stands for an extraction."""

    def __init__(self) -> None:
        super().__init__()
        self._devices: dict[int | None, str] = {}
        self._halo = pg.ScatterPlotItem(size=17, brush=None)
        self.box.addItem(self._halo, ignoreBounds=True)

    def show_trend(self, table: Gathered, parameter: str, against: str, log_x: bool, log_y: bool) -> None:
        plot, points = trend(table, parameter, against, log_x, log_y), plotted(table, parameter, against)
        self.show_plot(plot, table.virtual)
        plain = replace(plot, series=tuple(replace(series, unused=None) for series in plot.series))
        hollow = any(series.unused is not None and series.unused.any() for series in plot.series)
        self.legend.setText(legend_html(plain, table.virtual) + _HOLLOW * hollow)
        self._devices = {each.extraction: f"   {each.device.name}" for each, *_ in points if each.extraction}
        x, y = np.array([point[1:] for point in points]).reshape(-1, 2).T
        self.set_points([each.extraction for each, *_ in points], plot, x, y)

    def _size_of(self, style: Style) -> float:
        return _POINT_SIZE

    def mark(self, extractions: Sequence[int]) -> None:
        chosen = np.array([node in extractions for node in self._nodes], dtype=bool)
        x, y = self._positions[:, chosen & np.isfinite(self._positions).all(axis=0)]
        self._halo.setData(x=x, y=y, pen=pg.mkPen(theme().accent, width=2))

    def read_at(self, position: QPointF) -> str:
        return super().read_at(position) + self._devices.get(self.node_at(position), "")
