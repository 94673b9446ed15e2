"""The device's circuit symbol, with the unit and the bias at each terminal."""

from collections.abc import Mapping

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QFrame

from workbench.measurement.terminals import spoken
from workbench.ui.common.theme import set_role, theme

Point = tuple[float, float]
Strokes = tuple[tuple[Point, ...], ...]

# A symbol is drawn in a square from -1 to 1, with y downwards. Each terminal has a side, and a line from 0 to 2.
_MOS: Strokes = (
    ((-0.6, 0), (-0.25, 0)),
    ((-0.25, -0.32), (-0.25, 0.32)),
    ((-0.12, -0.45), (-0.12, 0.45)),
    ((-0.12, -0.32), (0.25, -0.32), (0.25, -0.72), (0.6, -0.72)),
    ((-0.12, 0.32), (0.25, 0.32), (0.25, 0.72), (0.6, 0.72)),
    ((-0.12, 0), (0.6, 0)),
)
_MOS_PLACES = {"gate": (-1, 1), "drain": (1, 0), "body": (1, 1), "source": (1, 2)}
_LEADS: Strokes = (((-0.6, 0), (-0.2, 0)), ((0.2, 0), (0.6, 0)), ((0.2, -0.3), (0.2, 0.3)))
_SYMBOLS: dict[str, tuple[Strokes, dict[str, tuple[int, int]]]] = {
    "mos": (_MOS, _MOS_PLACES),
    "soi": (
        (*_MOS, ((-0.2, 0.6), (0.1, 0.6)), ((-0.05, 0.6), (-0.05, 0.72), (-0.6, 0.72))),
        _MOS_PLACES | {"backgate": (-1, 2)},
    ),
    "bjt": (
        (
            ((-0.6, 0), (-0.15, 0)),
            ((-0.15, -0.4), (-0.15, 0.4)),
            ((-0.15, -0.15), (0.25, -0.45), (0.25, -0.72), (0.6, -0.72)),
            ((-0.15, 0.15), (0.25, 0.45), (0.25, 0.72), (0.6, 0.72)),
        ),
        {"base": (-1, 1), "collector": (1, 0), "emitter": (1, 2)},
    ),
    "diode": ((*_LEADS, ((0.2, 0), (-0.2, -0.3), (-0.2, 0.3), (0.2, 0))), {"anode": (-1, 1), "cathode": (1, 1)}),
    "moscap": (
        (
            ((-0.6, 0), (-0.08, 0)),
            ((0.08, 0), (0.6, 0)),
            ((-0.08, -0.35), (-0.08, 0.35)),
            ((0.08, -0.35), (0.08, 0.35)),
        ),
        {"gate": (-1, 1), "body": (1, 1)},
    ),
}
_TWO_PORT = (
    (((-0.6, 0), (-0.3, 0)), ((0.3, 0), (0.6, 0)), ((-0.3, -0.3), (0.3, -0.3), (0.3, 0.3), (-0.3, 0.3), (-0.3, -0.3))),
    {"port 1": (-1, 1), "port 2": (1, 1)},
)
# The tail and the tip of the arrow of an n device.
_ARROWS = {"mos": ((0.25, 0), (-0.05, 0)), "soi": ((0.25, 0), (-0.05, 0)), "bjt": ((-0.02, 0.25), (0.22, 0.43))}


class DeviceSymbol(QFrame):
    """`lines` has the two lines of text at each terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._kind, self._polarity = "", ""
        self.lines: dict[str, tuple[str, str]] = {}
        self.setAccessibleName("Device symbol")
        self.setFixedHeight(6 * self.fontMetrics().height() + 2)
        set_role(self, "card")

    def show_device(self, kind: str, polarity: str, biases: Mapping[str, tuple[str, str]]) -> None:
        """`biases` has the unit and the bias of each terminal, as far as they are known."""
        self._kind, self._polarity, self.lines = kind, polarity, {}
        for terminal in _SYMBOLS.get(kind, _TWO_PORT)[1]:
            unit, bias = biases.get(terminal, ("", ""))
            self.lines[terminal] = " · ".join(filter(None, (spoken(terminal).capitalize(), unit))), bias
        self.setToolTip("\n".join(": ".join(filter(None, pair)) for pair in self.lines.values()))
        self.setAccessibleDescription(self.toolTip())
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        (strokes, places), centre = _SYMBOLS.get(self._kind, _TWO_PORT), QRectF(self.rect()).center()
        scale = self.height() * 0.44

        def at(point: Point) -> QPointF:
            return centre + QPointF(*point) * scale

        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(theme().text), 1.6, c=Qt.PenCapStyle.RoundCap))
            for stroke in strokes:
                painter.drawPolyline([at(point) for point in stroke])
            if self._polarity and self._kind in _ARROWS:
                tail, tip = map(at, _ARROWS[self._kind][:: 1 if self._polarity == "n" else -1])
                for turn in (-28, 28):
                    painter.drawLine(QLineF.fromPolar(7, QLineF(tip, tail).angle() + turn).translated(tip))
            (font := painter.font()).setPointSizeF(0.92 * font.pointSizeF())
            painter.setFont(font)
            metrics, near = painter.fontMetrics(), 0.6 * scale + 5
            room, high = centre.x() - near - 4, metrics.height() - 1
            for terminal, (side, line) in places.items():
                left, middle = centre.x() + near if side > 0 else 4, centre.y() + (line - 1) * 0.72 * scale
                align = Qt.AlignmentFlag.AlignLeft if side > 0 else Qt.AlignmentFlag.AlignRight
                name, bias = self.lines.get(terminal, ("", ""))
                for text, top, color in (
                    (name, -high if bias else -high / 2, theme().muted),
                    (bias, 0, theme().accent),
                ):
                    painter.setPen(QColor(color))
                    shown = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(room))
                    painter.drawText(QRectF(left, middle + top, room, high + 2), align, shown)
