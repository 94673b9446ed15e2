"""The frame that every wizard has: its steps across the top, one page at a time, and Back and Next."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QStackedWidget, QWidget

from workbench.ui.common.dialogs import Dialog
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import button, column, label, row, say


class Page(QWidget):
    """A page emits `complete_changed` when `is_complete` or `is_last` may have another answer."""

    complete_changed = Signal()

    def __init__(self, title: str, subtitle: str) -> None:
        super().__init__()
        self.title, self.subtitle = title, subtitle

    def enter(self) -> None:
        """Make ready, on arriving from the page before."""

    def go_back(self) -> None:
        """Drop what is under way, on going back to the page before."""

    def is_complete(self) -> bool:
        return True

    def is_last(self) -> bool:
        """Whether the wizard ends here although it has further pages."""
        return False


class Wizard(Dialog):
    """`problem` is the line in which a refusal is shown."""

    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.resize(1040, 640)
        self.pages, self.problem, self._subtitle = QStackedWidget(), label(), label(role="muted")
        self._pages: list[Page] = []
        self._steps = row(spacing=22)
        self.back_button, self.next_button = button("&Back", self._back), button("&Next", self.go_on)
        set_role(self.next_button, "primary")
        buttons = row(None, self.back_button, self.next_button, button("Cancel", self.reject))
        top = column(row(self._steps, None), self._subtitle, spacing=4)
        self.setLayout(column(top, (self.pages, 1), self.problem, buttons, margin=14, spacing=10))

    def set_pages(self, *pages: Page) -> None:
        self._pages = list(pages)
        for number, page in enumerate(pages, 1):
            self.pages.addWidget(page)
            self._steps.addWidget(label(f"{number}.  " * (len(pages) > 1) + page.title, wrap=False))
            page.complete_changed.connect(self.enable)
        self.back_button.setVisible(len(pages) > 1)
        self.page.enter()
        self._turn_to(0)

    @property
    def page(self) -> Page:
        return self._pages[self.pages.currentIndex()]

    @property
    def _at_end(self) -> bool:
        return self.page is self._pages[-1] or self.page.is_last()

    def enable(self) -> None:
        self.back_button.setEnabled(self.pages.currentIndex() > 0)
        self.next_button.setEnabled(self.page.is_complete())
        self.next_button.setText("&Finish" if self._at_end else "&Next")

    def go_on(self) -> None:
        if self._at_end:
            self.accept()
        else:
            self._pages[self.pages.currentIndex() + 1].enter()
            self._turn_to(self.pages.currentIndex() + 1)

    def _back(self) -> None:
        self.page.go_back()
        self._turn_to(self.pages.currentIndex() - 1)

    def _turn_to(self, step: int) -> None:
        self.pages.setCurrentIndex(step)
        self._subtitle.setText(self.page.subtitle)
        for number in range(len(self._pages)):
            if (item := self._steps.itemAt(number)) and (name := item.widget()):
                set_role(name, "heading" if number == step else "muted")
        say(self.problem, "")
        self.enable()
