"""The wafer as it lies on the chuck: a cell per die, with a colour scale and a key."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QKeyEvent, QLinearGradient, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from workbench.data.quantity import format_quantity
from workbench.ui.common.theme import theme
from workbench.ui.plots.cells import colors
from workbench.work.comparison.digest import Die, Look, Sheet

KEY: dict[Look, str] = {
    "outside": "out of limits",
    "dead": "dead or no contact",
    "skipped": "skipped or failed",
    "unknown": "no value",
    "waiting": "not yet measured",
}
_STEPS = {Qt.Key.Key_Left: (-1, 0), Qt.Key.Key_Right: (1, 0), Qt.Key.Key_Up: (0, 1), Qt.Key.Key_Down: (0, -1)}
_MARGIN = 8  # pixels
_CENTRED = Qt.AlignmentFlag.AlignCenter


class WaferMap(QWidget):
    """`picked` gives the node of the die that was clicked, or reached with the arrow keys."""

    picked = Signal(int)
    cursor_read = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.sheet = Sheet()
        self._marked: Sequence[int] = ()
        self._fills: list[QColor] = []
        self._key: list[tuple[Look, str]] = []
        self._reach = 1.0
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAccessibleName("Wafer map")
        self.setMinimumSize(240, 240)

    def show_sheet(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._fills = colors(np.array([sheet.fraction(die.value) for die in sheet.dies])) if sheet.dies else []
        looks = [die.look for die in sheet.dies]
        self._key = [(look, f"{text} ({looks.count(look)})") for look, text in KEY.items() if look in looks]
        edges = (max(abs(d.x) + sheet.pitch[0] / 2, abs(d.y) + sheet.pitch[1] / 2) for d in sheet.dies)
        self._reach = max([sheet.radius, *edges])
        self.update()

    def mark(self, nodes: Sequence[int]) -> None:
        self._marked = nodes
        self.update()

    @property
    def key(self) -> list[str]:
        return [text for _, text in self._key]

    def cell(self, die: Die) -> QRectF:
        """Where a die is drawn."""
        return self._cell(die, *self._placement())

    def die_at(self, point: QPointF) -> Die | None:
        placement = self._placement()
        return next((die for die in self.sheet.dies if self._cell(die, *placement).contains(point)), None)

    def _cell(self, die: Die, centre: QPointF, scale: float) -> QRectF:
        cell = QRectF(0, 0, self.sheet.pitch[0] * scale, self.sheet.pitch[1] * scale)
        cell.moveCenter(centre + QPointF(die.x, -die.y) * scale)
        return cell

    @property
    def _line(self) -> int:
        return self.fontMetrics().height() + 3

    def _key_places(self) -> list[tuple[int, int]]:
        """The left edge and the line of each entry."""
        places, left, line = [], _MARGIN, 0
        for _, text in self._key:
            width = self._line + self.fontMetrics().horizontalAdvance(text) + 14
            if left > _MARGIN and left + width > self.width():
                left, line = _MARGIN, line + 1
            places.append((left, line))
            left += width
        return places

    def _foot(self) -> float:
        """The top of the scale and the key."""
        lines = max([1, *(line for _, line in self._key_places())]) + 1
        return self.height() - (lines + 2) * self._line - _MARGIN / 2

    def _placement(self) -> tuple[QPointF, float]:
        side = max(min(self.width(), self._foot()) - 2 * _MARGIN, 1)
        return QPointF(self.width() / 2, self._foot() / 2), side / 2 / self._reach

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme().base))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            centre, scale = self._placement()
            painter.setPen(QPen(QColor(theme().muted), 1.2))
            painter.setBrush(QColor(theme().window))
            painter.drawEllipse(centre, self.sheet.radius * scale, self.sheet.radius * scale)
            for die, fill in zip(self.sheet.dies, self._fills, strict=True):
                _paint_die(painter, self._cell(die, centre, scale), die.look, fill)
            for die in (die for die in self.sheet.dies if die.node in self._marked):
                painter.setBrush(Qt.BrushStyle.NoBrush)
                for ink, width in ((theme().base, 5), (theme().text, 2.5)):
                    painter.setPen(QPen(QColor(ink), width))
                    painter.drawRect(self._cell(die, centre, scale))
            if self.sheet.virtual:
                painter.setPen(QColor(theme().caution))
                painter.drawText(_MARGIN, self._line, "Virtual data")
            self._paint_scale(painter)
            self._paint_key(painter)

    def _paint_scale(self, painter: QPainter) -> None:
        sheet, line = self.sheet, self._line
        if not math.isfinite(sheet.low):
            return
        bar = QRectF(_MARGIN, self._foot() + 3, self.width() - 2 * _MARGIN, line - 6)
        gradient, stops = QLinearGradient(bar.topLeft(), bar.topRight()), np.linspace(0, 1, 17)
        for stop, color in zip(stops, colors(stops), strict=True):
            gradient.setColorAt(stop, color)
        painter.fillRect(bar, gradient)
        words = bar.adjusted(0, line - 4, 0, line)
        low = "≤ " * any(d.value < sheet.low for d in sheet.dies) + format_quantity(sheet.low, sheet.unit, 4)
        high = "≥ " * any(d.value > sheet.high for d in sheet.dies) + format_quantity(sheet.high, sheet.unit, 4)
        painter.setPen(QColor(theme().text))
        painter.drawText(words, Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter, low)
        painter.drawText(words, _CENTRED, sheet.name + " (log)" * sheet.log)
        painter.drawText(words, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, high)

    def _paint_key(self, painter: QPainter) -> None:
        line, middle = self._line, colors(np.array([0.5]))[0]
        for (look, text), (left, number) in zip(self._key, self._key_places(), strict=True):
            top = self._foot() + (number + 2) * line + 2
            _paint_die(painter, QRectF(left, top, line - 1, line - 1), look, middle)
            painter.setPen(QColor(theme().text))
            painter.drawText(QRectF(left + line + 2, top, self.width(), line - 1), Qt.AlignmentFlag.AlignVCenter, text)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        die = self.die_at(event.position())
        self.setCursor(Qt.CursorShape.PointingHandCursor if die and die.node else Qt.CursorShape.ArrowCursor)
        self.cursor_read.emit(die.text if die else "")

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._pick(self.die_at(event.position()))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        dies = [die for die in self.sheet.dies if die.node is not None]
        if not dies or (step := next((s for key, s in _STEPS.items() if key == event.key()), None)) is None:
            super().keyPressEvent(event)
            return
        if (at := next((die for die in dies if die.node in self._marked), None)) is None:
            self._pick(dies[0])
            return
        offsets = (((d.x - at.x) * step[0] + (d.y - at.y) * step[1], d) for d in dies)
        ahead = [d for along, d in offsets if along > 0]
        self._pick(min(ahead, key=lambda d: math.hypot(d.x - at.x, d.y - at.y), default=None))

    def _pick(self, die: Die | None) -> None:
        if die is not None and die.node is not None:
            self.picked.emit(die.node)
            self.cursor_read.emit(die.text)


def _paint_die(painter: QPainter, cell: QRectF, look: Look, fill: QColor) -> None:
    """Each look has a shape of its own, so that none rests on colour."""
    t, side = theme(), min(cell.width(), cell.height())
    gap, inset = min(0.8, side / 16), 0.27 * side
    cell = cell.adjusted(gap, gap, -gap, -gap)
    if look in ("good", "outside"):
        painter.fillRect(cell, fill)
    else:
        painter.setBrush(QColor({"dead": t.bad_fill, "unknown": t.line}.get(look, t.base)))
        painter.setPen(QPen(QColor(t.bad if look == "dead" else t.line), 1))
        painter.drawRect(cell)
    if look == "outside":
        painter.setBrush(QColor("white"))
        painter.setPen(QPen(QColor("black"), max(side / 20, 0.8)))
        painter.drawEllipse(cell.center(), side / 5, side / 5)
    elif look == "dead":
        inner = cell.adjusted(inset, inset, -inset, -inset)
        painter.setPen(QPen(QColor(t.bad), max(side / 12, 1.2)))
        painter.drawLines([QLineF(inner.topLeft(), inner.bottomRight()), QLineF(inner.bottomLeft(), inner.topRight())])
    elif look == "skipped":
        painter.fillRect(cell, QBrush(QColor(t.muted), Qt.BrushStyle.BDiagPattern))
    elif look == "unknown" and side >= 10:
        painter.setPen(QColor(t.text))
        painter.drawText(cell, _CENTRED, "?")
