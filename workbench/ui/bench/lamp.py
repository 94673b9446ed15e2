"""The lamp that shows from across the room whether a bias is on."""

from collections.abc import Collection

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from workbench.ui.bench.control import OFF, UNCONFIRMED, BenchControl
from workbench.ui.common.theme import theme

BIAS_ON, SIGNAL_ON, CHECK, IDLE = "BIAS ON", "SIGNAL ON", "CHECK OUTPUTS", "Idle"
_RED, _AMBER = ("#d32f0f", "#ffffff"), ("#ffc233", "#1c2128")
_TIPS = {
    BIAS_ON: "The device is under bias. Keep clear of the probes.",
    SIGNAL_ON: "An instrument is measuring with its test signal, and applies no bias.",
    CHECK: "An instrument has not confirmed that its outputs are off. Check it by hand.",
    OFF: "The instruments that were used have confirmed that their outputs are off.",
    IDLE: "Nothing has been switched on from here.",
}


def lamp_text(states: Collection[str]) -> str:
    if UNCONFIRMED in states:
        return CHECK
    if any(state.endswith("bias on") for state in states):
        return BIAS_ON
    if any(state in ("Measuring", "Correcting") for state in states):
        return SIGNAL_ON
    return OFF if OFF in states else IDLE


class Lamp(QWidget):
    def __init__(self, control: BenchControl) -> None:
        super().__init__()
        self._control, self.text = control, ""
        (font := self.font()).setPointSize(15)
        font.setBold(True)
        self.setFont(font)
        self.setFixedSize(self.fontMetrics().horizontalAdvance(CHECK) + 28, self.fontMetrics().height() + 12)
        control.state_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        self.text = lamp_text(self._control.states.values())
        self.setAccessibleName(self.text)
        self.setToolTip(_TIPS[self.text])
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        quiet = (theme().good_fill, theme().good) if self.text == OFF else (theme().window, theme().muted)
        fill, ink = {BIAS_ON: _RED, SIGNAL_ON: _AMBER, CHECK: _AMBER}.get(self.text, quiet)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(fill))
            painter.drawRoundedRect(QRectF(self.rect()), 6, 6)
            painter.setPen(QColor(_RED[0] if self.text == CHECK else ink))
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.text)
