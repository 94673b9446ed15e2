"""A map: one coloured cell per point."""

from html import escape

import numpy as np
import pyqtgraph as pg

from workbench.data import Array
from workbench.data.plot import Plot, cell_edges
from workbench.data.quantity import format_quantity
from workbench.ui.common.theme import theme
from workbench.ui.plots.axes import to_position

_SCALE_STEPS = 14


def colors(fractions: Array) -> list[pg.QtGui.QColor]:
    return list(pg.colormap.get("viridis").map(np.clip(fractions, 0, 1), mode="qcolor"))


def _values(plot: Plot) -> Array:
    """Return rows of x, y and z positions. z is NaN where it is not known."""
    maps = [np.array([s.x, s.y, s.z], dtype=float) for s in plot.series if s.z is not None]
    x, y, z = np.concatenate([np.empty((3, 0)), *maps], axis=1)
    logs = (plot.x.log, plot.y.log, plot.z is not None and plot.z.log)
    values = np.array([to_position(v, log) for v, log in zip((x, y, z), logs, strict=True)])
    return values[:, np.isfinite(values[:2]).all(axis=0)]


def cells(plot: Plot) -> tuple[pg.BarGraphItem, Array] | None:
    """Return the cells and their extent, or None if the plot is no map."""
    x, y, z = _values(plot)
    if not x.size:
        return None
    known = np.isfinite(z)
    low, span = (z[known].min(), np.ptp(z[known])) if known.any() else (0.0, 0.0)
    fills = colors(np.nan_to_num((z - low) / span) if span else np.full(z.size, 0.5))
    blank = pg.mkColor(theme().muted)
    blank.setAlpha(60)
    (x0, x1), (y0, y1) = cell_edges(x), cell_edges(y)
    brushes = [color if ok else blank for color, ok in zip(fills, known, strict=True)]
    item = pg.BarGraphItem(x0=x0, x1=x1, y0=y0, y1=y1, brushes=brushes, pen=theme().base if x.size < 2000 else None)
    item.setZValue(-3)
    return item, np.array([[x0.min(), x1.max()], [y0.min(), y1.max()]])


def scale_html(plot: Plot) -> str:
    """Return the colour bar, for the legend."""
    z = _values(plot)[2]
    if plot.z is None or not (known := z[np.isfinite(z)]).size:
        return ""
    low, high = (format_quantity(10**v if plot.z.log else v, plot.z.unit, 4) for v in (known.min(), known.max()))
    bar = "".join(f'<span style="color:{c.name()}">█</span>' for c in colors(np.linspace(0, 1, _SCALE_STEPS)))
    rest = " &nbsp; grey: not known" * (known.size < z.size)
    return f"<nobr>{escape(plot.z.label)}: {escape(low)} {bar} {escape(high)}{rest}</nobr>"
