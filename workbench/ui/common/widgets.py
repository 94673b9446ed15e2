"""Small building blocks that several panels share."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from workbench.ui.common.theme import set_role

Item = QWidget | QLayout | None


def label(text: str = "", role: str = "", *, wrap: bool = True) -> QLabel:
    """Make a label of plain text, so that a name from a file is never taken for markup."""
    widget = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    set_role(widget, role)
    return widget


def say(widget: QLabel, text: str, role: str = "") -> None:
    """Show `text`, or hide the label when there is none."""
    widget.setText(text)
    set_role(widget, role)
    widget.setVisible(bool(text))


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    widget = QPushButton(text, autoDefault=False)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda: action())
    return widget


def tool_button(text: str, tip: str, *, checkable: bool = False) -> QToolButton:
    widget = QToolButton(autoRaise=True, popupMode=QToolButton.ToolButtonPopupMode.InstantPopup)
    widget.setText(text)
    widget.setToolTip(tip)
    widget.setCheckable(checkable)
    return widget


def _fill(layout: QBoxLayout, items: tuple[Item, ...], margin: int) -> None:
    layout.setContentsMargins(margin, margin, margin, margin)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item)


def row(*items: Item, margin: int = 0) -> QHBoxLayout:
    """Lay items out side by side. None is space that stretches."""
    _fill(layout := QHBoxLayout(), items, margin)
    return layout


def column(*items: Item, margin: int = 0) -> QVBoxLayout:
    """Lay items out below one another. None is space that stretches."""
    _fill(layout := QVBoxLayout(), items, margin)
    return layout


def panel(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolled(layout: QLayout) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(panel(layout))
    return area


def clear(layout: QLayout) -> None:
    """Delete everything in a layout."""
    while layout.count() and (item := layout.takeAt(0)) is not None:
        if (widget := item.widget()) is not None:
            widget.hide()
            widget.deleteLater()
        elif (inner := item.layout()) is not None:
            clear(inner)
            inner.deleteLater()


class Choice(QComboBox):
    """A combo box that ignores the wheel, so that scrolling a form never changes a setting."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def choose(self, data: object) -> None:
        self.setCurrentIndex(self.findData(data))

    def offer(self, items: Sequence[tuple[str, object]], wanted: str = "") -> None:
        """Refill it with texts and their data, keeping what was chosen if it is still there."""
        wanted = wanted or self.currentData()
        if [data for _, data in items] != [self.itemData(k) for k in range(self.count())]:
            self.clear()
            for text, data in items:
                self.addItem(text, data)
        self.setCurrentIndex(max(self.findData(wanted), 0))
        self.setEnabled(bool(items))


class Fold(QWidget):
    """A heading that shows or hides what is below it."""

    def __init__(self, title: str, content: QWidget, *, open_: bool = False) -> None:
        super().__init__()
        self._content = content
        self.heading = tool_button(title, "", checkable=True)
        set_role(self.heading, "heading")
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.toggled.connect(self.set_open)
        self.setLayout(column(self.heading, content))
        self.set_open(open_)

    def set_open(self, open_: bool) -> None:
        self.heading.setChecked(open_)
        self.heading.setArrowType(Qt.ArrowType.DownArrow if open_ else Qt.ArrowType.RightArrow)
        self._content.setVisible(open_)


class ProgressBar(QProgressBar):
    """A progress bar that waits for its turn to be painted. Qt's own repaints the window at once when it is set."""

    def setValue(self, value: int) -> None:
        if value != self.value():
            self.setUpdatesEnabled(False)
            super().setValue(value)
            self.setUpdatesEnabled(True)


class Banner(QFrame):
    """A message across the top of the plots that stays until it is dismissed."""

    def __init__(self) -> None:
        super().__init__()
        self.text = label()
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        layout = row(self.text, button("Dismiss", self.hide), margin=6)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.hide()

    def tell(self, message: str, *, alarm: bool = False) -> None:
        self.text.setText(message)
        set_role(self, "alarm" if alarm else "caution")
        self.show()

    def add(self, message: str) -> None:
        """Show a message without displacing one that has not been dismissed."""
        if self.isHidden():
            self.tell(message)
        else:
            self.text.setText(f"{self.text.text()}\n{message}")
