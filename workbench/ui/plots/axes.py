"""Axes with SI prefixes, and the mapping between values and positions on them."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QTimer
from PySide6.QtGui import QFont

from workbench.data import Array
from workbench.data.plot import Axis
from workbench.data.quantity import format_quantity, takes_prefix
from workbench.ui.common.theme import theme


def to_position(values: Array, log: bool) -> Array:
    """Return where values lie on an axis, with NaN for those that it cannot show."""
    with np.errstate(all="ignore"):
        positions = np.log10(np.abs(values)) if log else np.asarray(values, dtype=float)
    return np.where(np.isfinite(positions), positions, np.nan)


class UnitAxis(pg.AxisItem):
    """Ticks read "10 µA" rather than 1e-05, and a log axis holds the logarithms of magnitudes."""

    fixedWidth: int
    _largest = 0.0  # of all labelled ticks, so that major and minor ones are written alike

    def __init__(self, orientation: str) -> None:
        super().__init__(orientation)
        self._axis = Axis("")
        self._ink = ""
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTextLevel=1, maxTickLevel=1)
        if orientation != "bottom":
            self.setWidth(78)

    def enlarge(self, font: QFont) -> None:
        self.setTickFont(font)
        self.label.setFont(font)
        (self.setHeight if self.orientation == "bottom" else self.setWidth)(
            font.pointSize() * (4 if self.orientation == "bottom" else 9)
        )

    def describe(self, axis: Axis) -> None:
        if (axis, theme().text) == (self._axis, self._ink):
            return
        self._axis, self._ink = axis, theme().text
        self.setPen(theme().muted)
        self.setTextPen(theme().text)
        text = f"{axis.label} ({axis.unit})" if axis.unit else axis.label
        self.setLabel(text.replace("&", "&amp;").replace("<", "&lt;"), color=theme().text)

    def tickValues(self, low: float, high: float, size: float) -> Any:
        low, high = sorted((low, high))
        if not self._axis.log or not (low > -300 and high < 300):
            levels = super().tickValues(low, high, size)
            self._largest = max((abs(v) for _, values in levels[:2] for v in values), default=0.0)
            return levels
        decades = range(math.floor(low), math.ceil(high) + 1)
        if high - low < 0.8:
            ticks = super().tickValues(10**low, 10**high, size)
            return [(step, [math.log10(v) for v in values if v > 0]) for step, values in ticks[:1]]
        if high - low < 3:
            return [(1, [d + math.log10(m) for d in decades for m in (1, 2, 5) if low <= d + math.log10(m) <= high])]
        every = max(1, math.ceil((high - low) * (60 if self.orientation == "bottom" else 26) / max(size, 1)))
        return [(every, [d for d in decades if d % every == 0 and low <= d <= high])]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self._axis.log:
            numbers = [10.0 ** min(v, 300) for v in values]
        else:
            numbers = [round(v / spacing) * spacing for v in values]
        largest = max([self._largest, *map(abs, numbers)])
        unit = self._axis.unit
        if not takes_prefix(unit) or (not self._axis.log and 0.05 <= largest < 1000):
            return [format_quantity(n, "", 6) for n in numbers]
        texts = [format_quantity(n, unit, 6) for n in numbers]
        if self.orientation != "bottom" and self.style["tickFont"] is None:
            self._widen(max(map(len, texts), default=0))
        return texts

    def _widen(self, letters: int) -> None:
        """Make room for ticks such as "10.5065 pF". The axis never shrinks again, so that a live plot holds still."""
        if (wanted := 22 + 7 * letters) > self.fixedWidth:
            self.fixedWidth = wanted
            QTimer.singleShot(0, self, self._updateWidth)  # not while it is being painted
