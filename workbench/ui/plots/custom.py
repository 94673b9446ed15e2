"""The choice of axes for the custom plot."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from workbench.data import Dataset
from workbench.data.plot import Offer
from workbench.data.views import OWN_SWEEP, custom_plot, quantities, raw_offers
from workbench.ui.common.widgets import Choice, label, row


class AxisPicker(QWidget):
    """The user's choice stays from one selection to the next, wherever the data have it."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.vertical, self.horizontal = Choice(), Choice()
        self._wanted: dict[Choice, str] = {}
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
        """The plot of what is chosen, among what these measurements have."""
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
        self.changed.emit()
