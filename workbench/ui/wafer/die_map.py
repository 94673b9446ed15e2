"""The dies of a wafer, drawn to scale and picked with the mouse."""

import math

from PySide6.QtCore import QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QSizePolicy, QWidget

from workbench.measurement.wafer.parts import MAX_DIES, Die, WaferMap
from workbench.ui.common.theme import theme

_MARGIN = 8
_SMALLEST_LABELLED = 34  # pixels


class DieMap(QWidget):
    """Columns count to the right and rows upwards. A click or a drag turns `sites` on or off, and emits `picked`."""

    picked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.sites: set[Die] = set()
        self.dies: set[Die] = set()
        self.diameter, self.pitch = 1.0, (1.0, 1.0)
        self._reach, self._centre = (0.5, 0.5), (0.0, 0.0)
        self._drag: tuple[Die, set[Die]] | None = None
        self.setAccessibleName("Dies")
        self.setMouseTracking(True)
        self.setMinimumSize(160, 160)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(420, 420)

    def set_wafer(self, wafer: WaferMap) -> None:
        self.diameter, self.pitch = wafer.diameter, (wafer.pitch_x, wafer.pitch_y)
        self._centre = wafer.drawn_centre
        self.dies = set(wafer.dies)
        self.sites = self.dies | self.inside(0.0)
        x, y = (
            max([self.diameter / 2, *(abs(die[n] * pitch - self._centre[n]) + pitch / 2 for die in self.sites)])
            for n, pitch in enumerate(self.pitch)
        )
        self._reach = (x, y)
        self.update()

    def inside(self, edge: float) -> set[Die]:
        """The whole dies that are further than `edge` from the rim."""
        (width, height), (x, y), radius = self.pitch, self._centre, self.diameter / 2 - edge
        if math.pi * radius * radius > MAX_DIES * width * height or radius > MAX_DIES * min(width, height):
            return set()
        return {
            (column, row)
            for column in range(int((x - radius) / width), int((x + radius) / width) + 1)
            for row in range(int((y - radius) / height), int((y + radius) / height) + 1)
            if math.hypot(abs(column * width - x) + width / 2, abs(row * height - y) + height / 2) <= radius + 1e-12
        }

    @property
    def _home(self) -> QPointF:
        return QRectF(self.rect()).center() - QPointF(self._centre[0], -self._centre[1]) * self._scale

    @property
    def _scale(self) -> float:
        x, y = self._reach
        return min((self.width() / 2 - _MARGIN) / x, (self.height() / 2 - _MARGIN) / y)

    def cell(self, die: Die) -> QRectF:
        width, height = (self._scale * each for each in self.pitch)
        left, top = self._home.x() + (die[0] - 0.5) * width, self._home.y() - (die[1] + 0.5) * height
        return QRectF(left, top, width, height)

    def die_at(self, point: QPointF) -> Die:
        x, y = point.x() - self._home.x(), self._home.y() - point.y()
        return round(x / self._scale / self.pitch[0]), round(y / self._scale / self.pitch[1])

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, radius = theme(), self._scale * self.diameter / 2
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(colours.muted))
            painter.setBrush(QColor(colours.base))
            painter.drawEllipse(QRectF(self.rect()).center(), radius, radius)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            font = painter.font()
            font.setPointSizeF(0.8 * font.pointSizeF())
            painter.setFont(font)
            for die in self.sites:
                cell, chosen = self.cell(die), die in self.dies
                painter.setPen(QColor(colours.line))
                painter.setBrush(QColor(colours.accent if chosen else colours.base))
                painter.drawRect(cell)
                if cell.width() >= _SMALLEST_LABELLED and cell.height() >= painter.fontMetrics().height():
                    painter.setPen(QColor(colours.base if chosen else colours.muted))
                    painter.drawText(cell, Qt.AlignmentFlag.AlignCenter, f"{die[0]},{die[1]}")
            painter.setPen(QPen(QColor(colours.text), 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRect(self.cell((0, 0)))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._drag = self.die_at(event.position()), set(self.dies)
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        here = self.die_at(event.position())
        self.setToolTip(f"Column {here[0]}, row {here[1]}" if here in self.sites else "")
        if self._drag is not None:
            first, before = self._drag
            (left, right), (low, high) = (sorted(pair) for pair in zip(first, here, strict=True))
            swept = {die for die in self.sites if left <= die[0] <= right and low <= die[1] <= high}
            self.dies = before - swept if first in before else before | swept
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._drag is not None:
            before, self._drag = self._drag[1], None
            if before != self.dies:
                self.picked.emit()
