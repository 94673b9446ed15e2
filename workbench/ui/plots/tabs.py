"""The tabs above the plot: as many as fit, and a menu of them all."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QMenu, QSizePolicy, QTabBar, QWidget

from workbench.ui.common.widgets import row, tool_button

_MOST_TABS = 10
_TAB_PADDING = 28  # pixels


@dataclass(frozen=True)
class Tab:
    """A plot's tab. The lowest `rank` gets room first. Rank 0 is always shown, and None only while it is open."""

    title: str
    group: str
    rank: int | None


class PlotTabs(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._tabs: list[Tab] = []
        self.bar = QTabBar(expanding=False, drawBase=False, usesScrollButtons=True)
        self.bar.currentChanged.connect(self._fit)
        self.more = tool_button("More plots  ", "Every measured and derived plot of the selection")
        self.menu = QMenu(self.more)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.more.setMenu(self.menu)
        self.setLayout(layout := row(self.bar, self.more))
        layout.setStretch(0, 1)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    @property
    def title(self) -> str:
        """The title of the open tab."""
        return self._tabs[self.bar.currentIndex()].title if self._tabs else ""

    def set_tabs(self, tabs: Sequence[Tab], turn_to: Sequence[str] = ()) -> None:
        """Show these tabs, and open the first that is named in `turn_to`, or else the one that was open."""
        if list(tabs) == self._tabs and not turn_to:
            return
        titles = [tab.title for tab in tabs]
        wanted = [title for title in titles if title in turn_to] + [self.title] * (self.title in titles)
        self._tabs = list(tabs)
        self.bar.blockSignals(True)
        self.bar.hide()  # a visible bar lays all its tabs out again after each change
        while self.bar.count():
            self.bar.removeTab(self.bar.count() - 1)
        for title in titles:
            self.bar.addTab(title.replace("&", "&&"))
        self.bar.setCurrentIndex(titles.index(wanted[0]) if wanted else 0)
        self._fit()
        self.bar.show()
        self.bar.blockSignals(False)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        ranks = {n: tab.rank for n, tab in enumerate(self._tabs) if tab.rank is not None}
        if self._tabs:
            ranks[self.bar.currentIndex()] = 0
        room, shown = self.width() - self.more.sizeHint().width() - 8, set[int]()
        for number in sorted(ranks, key=lambda n: (ranks[n], n)):
            room -= self.bar.fontMetrics().horizontalAdvance(self._tabs[number].title) + _TAB_PADDING
            if ranks[number] and (room < 0 or len(shown) >= _MOST_TABS):
                break
            shown.add(number)
        for number in range(len(self._tabs)):
            if self.bar.isTabVisible(number) != (number in shown):
                self.bar.setTabVisible(number, number in shown)
        self.bar.setIconSize(self.bar.iconSize())  # makes the bar lay its tabs out again
        self.more.setVisible(len(shown) < len(self._tabs))

    def _fill_menu(self) -> None:
        self.menu.clear()
        for group in dict.fromkeys(tab.group for tab in self._tabs):
            self.menu.addSeparator()
            for number, tab in enumerate(self._tabs):
                if tab.group == group:
                    action = self.menu.addAction(self.bar.tabText(number))
                    action.triggered.connect(lambda _=False, n=number: self.open(n))

    def open(self, number: int) -> None:
        if number < self.bar.count():
            self.bar.setTabVisible(number, True)
            self.bar.setCurrentIndex(number)
