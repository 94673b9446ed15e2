"""The controls round the plots: the tabs, the slider through the biases, and the custom plot's choice of axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QMenu, QSizePolicy, QSlider, QTabBar, QWidget

from workbench.data import Dataset
from workbench.data.plot import Frames, Offer, Plot
from workbench.data.views import OWN_SWEEP, custom_plot, quantities, raw_offers
from workbench.ui.common.preferences import keep, recall
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import Choice, label, row, tool_button

_MOST_TABS = 10
_TAB_PADDING = 24  # pixels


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
        set_role(self.bar, "tabs")
        self.bar.currentChanged.connect(self._fit)
        self.more = tool_button("More  ", "Every measured and derived plot of the selection")
        self.menu = QMenu(self.more)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.more.setMenu(self.menu)
        self._buttons: list[QWidget] = [self.more]
        self._row = row((self.bar, 1), self.more, spacing=0)
        self.setLayout(self._row)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def add_button(self, button: QWidget) -> None:
        self._buttons.append(button)
        self._row.addWidget(button)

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
        room, shown = self.width() - sum(each.sizeHint().width() for each in self._buttons) - 8, set[int]()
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


class FrameSlider(QWidget):
    """A slider that stays at the bias that the user chose. Without that bias, it shows the plot's own choice."""

    moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.slider, self.text = QSlider(Qt.Orientation.Horizontal), label(wrap=False)
        self.slider.setAccessibleName("Bias")
        self.slider.setPageStep(1)
        self.slider.valueChanged.connect(self._moved)
        self.text.setMinimumWidth(260)
        self._frames: Frames | None = None
        self._chosen: tuple[int, str] | None = None
        self.name = label("Bias", wrap=False)
        self.setLayout(layout := row(self.name, self.slider, self.text, margin=3))
        layout.setStretch(1, 1)
        self.hide()

    def _moved(self, index: int) -> None:
        if self._frames:
            self._chosen = (index, self._frames.label(index))
            self.moved.emit()

    def _index(self, frames: Frames) -> int:
        index, text = self._chosen or (frames.count, "")
        return index if index < frames.count and frames.label(index) == text else frames.first

    def pick(self, plots: list[Plot]) -> list[Plot]:
        """Return each plot at the chosen bias, and set the slider by the first plot that has several biases."""
        self._frames = frames = next((p.frames for p in plots if p.frames and p.frames.count > 1), None)
        self.setVisible(frames is not None)
        if frames:
            self.name.setText(frames.name)
            self.slider.setAccessibleName(frames.name)
            self.slider.blockSignals(True)
            self.slider.setRange(0, frames.count - 1)
            self.slider.setValue(index := self._index(frames))
            self.slider.blockSignals(False)
            self.text.setText(f"{frames.label(index)}  ({index + 1} of {frames.count})")
        return [self.at_bias(plot) for plot in plots]

    def at_bias(self, plot: Plot) -> Plot:
        if plot.frames is None or (index := self._index(plot.frames)) == plot.frames.first:
            return plot
        return replace(plot.frames.make(index), title=plot.title)


class AxisPicker(QWidget):
    """Picks the custom plot's axes. The choice stays for other selections and sessions, if the data have it."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.vertical, self.horizontal = Choice(), Choice()
        self._wanted: dict[Choice, str] = dict(
            zip((self.vertical, self.horizontal), recall("custom plot", []), strict=False)
        )
        self._datasets: Sequence[Dataset] = ()
        self._known: list[dict[str, str]] = []
        self._offer: Offer | None = None
        self.note = label("", "muted")
        for choice, name in ((self.vertical, "Vertical axis"), (self.horizontal, "Horizontal axis")):
            choice.setAccessibleName(name)
            choice.setMinimumContentsLength(16)
            choice.setMaxVisibleItems(24)
            choice.activated.connect(lambda _, choice=choice: self._picked(choice))
        words = (label(text, wrap=False) for text in ("Plot", "against"))
        self.setLayout(layout := row(next(words), self.vertical, next(words), self.horizontal, self.note, margin=4))
        layout.setStretch(4, 1)

    def offer(self, datasets: Sequence[Dataset]) -> Offer:
        """Offer the plot of the chosen quantities of these measurements."""
        if list(map(id, datasets)) != list(map(id, self._datasets)):
            self._datasets, self._offer = datasets, None
            self._list()
        if self._offer is None:
            x, y = self.horizontal.currentData(), self.vertical.currentData()
            lacking = sum(not (y in own and (x in own or x == OWN_SWEEP)) for own in self._known)
            self.note.setText(f"Not in {lacking} of {len(datasets)} measurements" if lacking else "")
            self._offer = Offer("Custom", partial(custom_plot, datasets, x, y))
        return self._offer

    def _list(self) -> None:
        self._known = [{name: q.unit for name, q in quantities(data).items()} for data in self._datasets]
        units = {name: unit for own in self._known for name, unit in own.items()}
        first = next((offer.title for offer in raw_offers(self._datasets[:1])), "")
        for choice, names, usual in ((self.vertical, [*units], first), (self.horizontal, [OWN_SWEEP, *units], "")):
            if names != [choice.itemData(n) for n in range(choice.count())]:
                choice.clear()
                for name in names:
                    choice.addItem(f"{name} ({units[name]})" if units.get(name) else name, name)
                choice.choose(next(n for n in (self._wanted.get(choice), usual, names[0]) if n in names))

    def _picked(self, choice: Choice) -> None:
        self._wanted[choice], self._offer = choice.currentData(), None
        keep("custom plot", [self._wanted.get(each) for each in (self.vertical, self.horizontal)])
        self.changed.emit()
