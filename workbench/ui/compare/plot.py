"""One parameter against size or temperature, with points that can be clicked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt, Signal

from workbench.ui.common.theme import theme
from workbench.ui.plots.axes import to_position
from workbench.ui.plots.layers import Style
from workbench.ui.plots.legend import legend_html
from workbench.ui.plots.view import PlotView
from workbench.work.comparison.gather import DeviceRow, Gathered
from workbench.work.comparison.gather_views import plotted, trend

_REACH = 14  # pixels
_POINT_SIZE = 9
_HOLLOW = " &nbsp; <nobr>○&nbsp;hollow:&nbsp;undetermined,&nbsp;unphysical&nbsp;or&nbsp;fixed</nobr>"


class TrendPlot(PlotView):
    """`picked` gives the extraction behind the point that was clicked."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._rows: list[DeviceRow] = []
        self._positions = np.empty((2, 0))
        self._halo = pg.ScatterPlotItem(size=17, brush=None)
        self.box.addItem(self._halo, ignoreBounds=True)
        self.canvas.scene().sigMouseClicked.connect(self._point_clicked)

    def show_trend(self, table: Gathered, parameter: str, against: str, log_x: bool, log_y: bool) -> None:
        plot, points = trend(table, parameter, against, log_x, log_y), plotted(table, parameter, against)
        self.show_plot(plot, table.virtual)
        plain = replace(plot, series=tuple(replace(series, unused=None) for series in plot.series))
        hollow = any(series.unused is not None and series.unused.any() for series in plot.series)
        self.legend.setText(legend_html(plain, table.virtual) + _HOLLOW * hollow)
        self._rows = [row for row, *_ in points]
        x, y = np.array([point[1:] for point in points]).reshape(-1, 2).T
        self._positions = np.array([to_position(x, log_x), to_position(y, log_y)])

    def _size_of(self, style: Style) -> float:
        return _POINT_SIZE

    def mark(self, extractions: Sequence[int]) -> None:
        chosen = np.array([row.extraction in extractions for row in self._rows], dtype=bool)
        x, y = self._positions[:, chosen & np.isfinite(self._positions).all(axis=0)]
        self._halo.setData(x=x, y=y, pen=pg.mkPen(theme().accent, width=2))

    def row_at(self, position: QPointF) -> DeviceRow | None:
        (x, y), (width, height) = self._positions, self.box.viewPixelSize()
        distance = np.nan_to_num(np.hypot((x - position.x()) / width, (y - position.y()) / height), nan=np.inf)
        return self._rows[int(distance.argmin())] if distance.size and distance.min() <= _REACH else None

    def read_at(self, position: QPointF) -> str:
        row = self.row_at(position)
        return super().read_at(position) + (f"   {row.device.name}" if row else "")

    def _point_clicked(self, click: Any) -> None:
        if click.button() == Qt.MouseButton.LeftButton and (
            row := self.row_at(self.box.mapSceneToView(click.scenePos()))
        ):
            self.picked.emit(row.extraction)
