"""Small building blocks that several panels share."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from itertools import pairwise
from typing import Any, TypeVar

from PySide6.QtCore import QObject, QSize, Qt, QTimer
from PySide6.QtGui import QAction, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSplitter,
    QTabBar,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from workbench.data import UserError
from workbench.ui.common.theme import set_icon, set_role

Item = QWidget | QLayout | tuple[QWidget | QLayout, int] | None
Margin = int | tuple[int, int, int, int]
Options = Mapping[Any, str] | Iterable[str]
B = TypeVar("B", QPushButton, QToolButton)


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


@contextmanager
def refusal_in(widget: QLabel) -> Iterator[None]:
    """End the block at a UserError, and show its message in the label."""
    try:
        yield
    except UserError as error:
        say(widget, str(error), "error")


def literal(text: str) -> str:
    """Return text for a button, a tab or a menu, where a single & would mark a shortcut."""
    return text.replace("&", "&&")


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    widget = QPushButton(text, autoDefault=False)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda: action())
    return widget


def tool_button(text: str, tip: str, *, checkable: bool = False, picture: str = "") -> QToolButton:
    """Make a flat button. With a `picture` it shows only that icon, and its text is its name for a screen reader."""
    widget = QToolButton(autoRaise=True, popupMode=QToolButton.ToolButtonPopupMode.InstantPopup)
    widget.setText(text)
    widget.setToolTip(tip)
    widget.setCheckable(checkable)
    if picture:
        set_icon(widget, picture)
    return widget


def check_box(text: str, tip: str = "", *, checked: bool = False) -> QCheckBox:
    widget = QCheckBox(text)
    widget.setToolTip(tip)
    widget.setChecked(checked)
    return widget


def drop_down(opener: B, fill: Callable[[QMenu], object] | None = None) -> B:
    """Give a button a menu. If there is a `fill`, it fills the menu afresh each time that it opens."""
    opener.setMenu(menu := QMenu(opener))
    if fill:
        menu.aboutToShow.connect(menu.clear)
        menu.aboutToShow.connect(lambda: fill(menu))
    return opener


def menu_button(text: str, fill: Callable[[QMenu], object] | None = None, tip: str = "") -> QPushButton:
    return drop_down(button(text, lambda: None, tip), fill)


def tick(menu: QMenu, text: str, ticked: bool, toggle: Callable[[], object]) -> QAction:
    """Add an entry that can be ticked."""
    action = menu.addAction(literal(text), toggle)
    action.setCheckable(True)
    action.setChecked(ticked)
    return action


def timer(parent: QObject, milliseconds: int, action: Callable[[], object]) -> QTimer:
    """Make a timer that does `action` once, this long after it was last started."""
    made = QTimer(parent, singleShot=True, interval=milliseconds)
    made.timeout.connect(action)
    return made


def _fill(layout: QBoxLayout, items: tuple[Item, ...], margin: Margin, spacing: int) -> None:
    layout.setContentsMargins(*(margin if isinstance(margin, tuple) else (margin,) * 4))
    layout.setSpacing(spacing)
    for item in items:
        part, share = item if isinstance(item, tuple) else (item, 0)
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part, share)
        else:
            layout.addWidget(part, share)


def row(*items: Item, margin: Margin = 0, spacing: int = -1) -> QHBoxLayout:
    """Lay items out side by side. None is space that stretches, and (item, n) takes n shares of the spare room."""
    _fill(layout := QHBoxLayout(), items, margin, spacing)
    return layout


def column(*items: Item, margin: Margin = 0, spacing: int = -1) -> QVBoxLayout:
    """Lay items out below one another, as `row` does side by side. Four margins are left, top, right and bottom."""
    _fill(layout := QVBoxLayout(), items, margin, spacing)
    return layout


def panel(layout: QLayout, width: int = 0) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    if width:
        widget.setFixedWidth(width)
    return widget


def scrolled(layout: QLayout, width: int = 0) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setWidget(panel(layout))
    if width:
        area.setFixedWidth(width)
    return area


def split(*parts: tuple[QWidget, int]) -> QSplitter:
    """Put widgets of these relative heights below one another, with handles between them."""
    splitter = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
    for widget, _ in parts:
        splitter.addWidget(widget)
    splitter.setSizes([height for _, height in parts])
    return splitter


def tab_bar() -> QTabBar:
    set_role(bar := QTabBar(expanding=False, drawBase=False), "tabs")
    return bar


def tabbed() -> QTabWidget:
    tabs = QTabWidget(documentMode=True)
    tabs.tabBar().setDrawBase(False)
    set_role(tabs.tabBar(), "tabs")
    return tabs


def order_tabs(*roots: QWidget) -> None:
    """Let the Tab key go through these widgets as they are read, whenever each field in them was made."""
    for first, second in pairwise(field for root in roots for field in _in_reading_order(root)):
        QWidget.setTabOrder(first, second)


def _in_reading_order(widget: QWidget) -> Iterator[QWidget]:
    if widget.focusPolicy() & Qt.FocusPolicy.TabFocus and not widget.focusProxy():
        yield widget
    children = widget.findChildren(QWidget, options=Qt.FindChildOption.FindDirectChildrenOnly)
    lines: list[list[QWidget]] = []
    for child in sorted((each for each in children if each.isVisible() and not each.isWindow()), key=QWidget.y):
        if lines and child.geometry().center().y() <= lines[-1][0].geometry().bottom():
            lines[-1].append(child)
        else:
            lines.append([child])
    for line in lines:
        for child in sorted(line, key=QWidget.x):
            yield from _in_reading_order(child)


def clear(layout: QLayout) -> None:
    """Delete everything in a layout."""
    while layout.count() and (item := layout.takeAt(0)) is not None:
        if (widget := item.widget()) is not None:
            widget.hide()
            widget.deleteLater()
        elif (inner := item.layout()) is not None:
            clear(inner)
            inner.deleteLater()


def _texts(options: Options) -> Mapping[Any, str]:
    return options if isinstance(options, Mapping) else {text: text for text in options}


class Choice(QComboBox):
    """A combo box that ignores the wheel, so that scrolling a form never changes a setting.

    Its options map each value to the text that shows it, or are plain texts. `picked` is called when the user picks.
    """

    def __init__(self, options: Options = (), picked: Callable[[], object] | None = None, tip: str = "") -> None:
        super().__init__()
        self.refill(options)
        self.setToolTip(tip)
        if picked:
            self.activated.connect(picked)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def choose(self, data: object) -> None:
        self.setCurrentIndex(self.findData(data))

    def refill(self, options: Options, wanted: object = None) -> None:
        """Replace the options unless they are the same, and choose `wanted`, or else the first."""
        texts = list(_texts(options).items())
        if texts != [(self.itemData(k), self.itemText(k)) for k in range(self.count())]:
            self.clear()
            for data, text in texts:
                self.addItem(text, data)
        self.setCurrentIndex(max(self.findData(wanted), 0))

    def offer(self, options: Options, wanted: str = "") -> None:
        """Refill it, keeping what was chosen if it is still there. With no options, it is disabled."""
        self.refill(options, wanted or self.currentData())
        self.setEnabled(self.count() > 0)


class Fold(QWidget):
    """A heading that shows or hides what is below it."""

    def __init__(self, title: str, content: QWidget, *, open_: bool = False) -> None:
        super().__init__()
        self._content = content
        self.heading = tool_button(literal(title), "", checkable=True)
        set_role(self.heading, "heading")
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.toggled.connect(self.set_open)
        self.setLayout(column(self.heading, content))
        self.set_open(open_)

    def set_open(self, open_: bool) -> None:
        self.heading.setChecked(open_)
        self.heading.setArrowType(Qt.ArrowType.DownArrow if open_ else Qt.ArrowType.RightArrow)
        self._content.setVisible(open_)


class Ticker(QWidget):
    """One line of text, shortened if need be. A new text never makes the page lay itself out again."""

    def __init__(self, widest: str = "", *, bold: bool = False) -> None:
        """It has room for `widest`, and takes what more it is given."""
        super().__init__()
        self._text, self._widest = "", widest
        (font := self.font()).setBold(bold)
        self.setFont(font)
        self.setSizePolicy(QSizePolicy.Policy.Minimum, QSizePolicy.Policy.Fixed)

    def sizeHint(self) -> QSize:
        return QSize(self.fontMetrics().horizontalAdvance(self._widest), self.fontMetrics().height() + 4)

    def text(self) -> str:
        return self._text

    def setText(self, text: str) -> None:
        self._text = text
        self.setToolTip(escape(text))
        self.setAccessibleName(text)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setPen(self.palette().color(self.foregroundRole()))
            shown = self.fontMetrics().elidedText(self._text, Qt.TextElideMode.ElideRight, self.width())
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, shown)


class ProgressBar(QProgressBar):
    """A progress bar that waits for its turn to be painted. Qt's own repaints the window at once when it is set."""

    def setValue(self, value: int) -> None:
        if value != self.value():
            self.setUpdatesEnabled(False)
            super().setValue(value)
            self.setUpdatesEnabled(True)


class Banner(QFrame):
    """A message across the top of the plots that stays until it is dismissed."""

    def __init__(self, *buttons: QPushButton) -> None:
        super().__init__()
        self.text = label()
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setLayout(row((self.text, 1), *buttons, button("Dismiss", self.hide), margin=6))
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
