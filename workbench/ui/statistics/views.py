"""Plots that need more weight than curves have."""

import numpy as np
import pyqtgraph as pg

from workbench.data.plot import Plot
from workbench.ui.common.theme import theme
from workbench.ui.plots.axes import to_position
from workbench.ui.plots.layers import Style
from workbench.ui.plots.view import PlotView

_CORNER_SIZE = 13  # pixels


class HistogramView(PlotView):
    """Fills the outline that the first series draws."""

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


class CloudView(PlotView):
    """Whatever has a marker of its own stands out from the devices' dots."""

    def _size_of(self, style: Style) -> float | None:
        return _CORNER_SIZE if style.marker else None
