"""The circuit of pads and leads that a de-embedding method assumes."""

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QSizePolicy, QWidget

from workbench.rf.deembedding import METHODS
from workbench.ui.common.theme import theme

# The drawing's own coordinates. x is measured from the middle.
_WIDTH, _HEIGHT = 680, 340
_SIGNAL, _INNER, _GROUND = 100, 185, 280
_PORT, _DEVICE = 305, 42
_COLORS = {"open": 0, "short": 1, "pad": 2, "thru": 2}


class Circuit(QWidget):
    """Draws a de-embedding method's circuit. Each element has the colour of the dummy that reveals it."""

    def __init__(self) -> None:
        super().__init__()
        self.method = "open-short"
        self.setMinimumSize(480, 240)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def show_method(self, method: str) -> None:
        self.method = method
        self.setAccessibleName(f"Circuit of {METHODS[method].title}")
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            drawing, scale = _Drawing(painter, self, 13), min(self.width() / _WIDTH, self.height() / _HEIGHT)
            painter.translate(0, (self.height() - scale * _HEIGHT) / 2)
            painter.scale(scale, scale)
            drawing.draw(METHODS[self.method].order)


class SeriesCircuit(QWidget):
    """The resistance and inductance at each terminal of a transistor."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(132)
        self.setAccessibleName("Circuit of the series parasitics")

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            _Drawing(painter, self, 12).draw_terminals()


class _Drawing:
    def __init__(self, painter: QPainter, widget: QWidget, font_size: int) -> None:
        self._painter = painter
        painter.fillRect(widget.rect(), QColor(theme().base))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(widget.width() / 2, 0)
        (font := painter.font()).setPixelSize(font_size)
        painter.setFont(font)
        self._ink(theme().text)

    def _ink(self, color: str) -> None:
        self._color = color
        self._painter.setPen(QPen(QColor(color), 1.8))
        self._painter.setBrush(QColor(theme().base))

    def _line(self, x1: float, y1: float, x2: float, y2: float) -> None:
        self._painter.drawLine(QLineF(x1, y1, x2, y2))

    def _text(self, x: float, y: float, text: str) -> None:
        self._painter.setPen(QColor(theme().text))
        self._painter.drawText(QRectF(x - 150, y - 10, 300, 20), Qt.AlignmentFlag.AlignCenter, text)
        self._ink(self._color)

    def _dot(self, x: float, y: float) -> None:
        self._painter.setBrush(QColor(self._color))
        self._painter.drawEllipse(QPointF(x, y), 2.2, 2.2)
        self._ink(self._color)

    def _box(self, x: float, y: float, width: float, height: float, text: str) -> None:
        self._painter.drawRect(QRectF(x - width / 2, y - height / 2, width, height))
        self._text(x, y, text)

    def _ground(self, top: float, bottom: float) -> None:
        self._line(0, top, 0, bottom)
        for step, half in enumerate((11, 7, 3)):
            self._line(-half, bottom + 4 * step, half, bottom + 4 * step)

    def draw(self, order: tuple[str, ...]) -> None:
        self._line(-_PORT, _SIGNAL, _PORT, _SIGNAL)
        self._line(-_PORT, _GROUND, _PORT, _GROUND)
        self._ground(_SIGNAL, _GROUND + 10)
        self._dot(0, _GROUND)
        self._box(0, _SIGNAL, 2 * _DEVICE, 50, "Device")
        for port, end in ((1, -_PORT), (2, _PORT)):
            self._text(end, _SIGNAL - 20, f"Port {port}")
            for y in (_SIGNAL, _GROUND):
                self._painter.drawEllipse(QPointF(end, y), 4, 4)
        elements = ("thru", "thru") if order == ("thru",) else order
        inside, key = False, dict[str, list[str]]()
        for number, role in enumerate(elements):
            x = _DEVICE + (_PORT - _DEVICE) * (len(elements) - number) / (len(elements) + 1)
            self._ink(theme().curve(_COLORS[role]))
            if role == "short" or (role == "thru" and number):
                name, inside = self._series(x, role), True
            else:
                name = self._shunt(x, role, inside)
            key.setdefault(role, []).append(name)
        for number, (role, names) in enumerate(key.items()):
            x, text = 215 * (number - (len(key) - 1) / 2), f"{' and '.join(names)}: from the {role}"
            self._ink(theme().curve(_COLORS[role]))
            left = x - self._painter.fontMetrics().horizontalAdvance(text) / 2
            self._painter.fillRect(QRectF(left - 20, _HEIGHT - 24, 12, 12), QColor(self._color))
            self._text(x, _HEIGHT - 18, text)

    def draw_terminals(self) -> None:
        self._line(-160, 28, 160, 28)
        self._ground(28, 116)
        self._box(0, 28, 76, 40, "Intrinsic")
        self._text(44, 118, "Source")
        for x, name in ((-160, "Gate"), (160, "Drain")):
            self._painter.drawEllipse(QPointF(x, 28), 4, 4)
            self._text(x, 48, name)
        for number, (letter, x, y) in enumerate((("R", 72, 68), ("L", 118, 96))):
            self._ink(theme().curve(number))
            for end, at in (("G", (-x, 28)), ("D", (x, 28)), ("S", (0, y))):
                self._box(*at, 34, 20, letter + end)

    def _series(self, x: float, role: str) -> str:
        for port, side in ((1, -x), (2, x)):
            self._box(side, _SIGNAL, 48, 24, "Z/2" if role == "thru" else f"Z{port}")
            self._text(side, _SIGNAL + 24, "R + jωL")
        if role != "thru":
            self._box(0, (_INNER + _GROUND) / 2, 30, 44, "Z3")
        return "Z" if role == "thru" else "Z1 to Z3"

    def _shunt(self, x: float, role: str, inside: bool) -> str:
        """Inside the leads, an admittance returns to the device's own common terminal."""
        bottom, top, letter = _INNER if inside else _GROUND, 52 if inside else 22, "Yp" if role == "pad" else "Y"
        for port, side in ((1, -x), (2, x)):
            self._line(side, _SIGNAL if role == "thru" else top, side, bottom)
            self._box(side, (_SIGNAL + bottom) / 2, 32, 44, letter if role == "thru" else f"{letter}{port}")
            self._dot(side, _SIGNAL)
            if not inside:
                self._dot(side, bottom)
        if role == "thru":
            return letter
        if inside:
            self._line(-x, bottom, x, bottom)
            self._dot(0, bottom)
        self._line(-x, top, x, top)
        self._box(0, top, 48, 22, f"{letter}3")
        return f"{letter}1 to {letter}3"
