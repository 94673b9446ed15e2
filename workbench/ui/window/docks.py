"""The panels around the plots, and their places for each kind of work."""

from typing import Literal

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QWidget

from workbench.ui.common.preferences import preferences
from workbench.ui.common.widgets import label, panel, row

Work = Literal["start", "measure", "analyse", "spot", "plan"]
_LEFT, _RIGHT, _BOTTOM = (getattr(Qt.DockWidgetArea, f"{side}DockWidgetArea") for side in ("Left", "Right", "Bottom"))
_WIDE = 1600  # pixels
_TITLES = ("Set-up", "Project", "Results", "Instruments")


class Docks:
    """Each kind of `work` has its own layout, which the user can change. The Instruments panel stays as it is."""

    def __init__(self, window: QMainWindow, *panels: QWidget) -> None:
        """`panels` are those of Set-up, Project, Results and Instruments, in that order."""
        self._window = window
        self.all = [self._dock(title, content) for title, content in zip(_TITLES, panels, strict=True)]
        self.setup, self.project, self.results, self.bench = self.all
        self.work: Work = "start"
        window.setCorner(Qt.Corner.BottomRightCorner, _RIGHT)
        window.setCorner(Qt.Corner.BottomLeftCorner, _LEFT)

    def _dock(self, title: str, content: QWidget) -> QDockWidget:
        dock = QDockWidget(title, self._window)
        dock.setObjectName(title)
        dock.setWidget(content)
        dock.setTitleBarWidget(panel(row(label(title.upper(), "caption", wrap=False), margin=(6, 5, 6, 2))))
        dock.hide()
        return dock

    def reset(self) -> None:
        window, work = self._window, self.work
        wide = window.width() > _WIDE
        shown = {
            self.setup: work in ("measure", "spot") or (work == "analyse" and wide),
            self.project: work != "spot",
            self.results: work in ("measure", "analyse"),
            self.bench: self.bench.isVisible(),
        }
        for dock, area in zip(self.all, (_LEFT, _RIGHT, _RIGHT, _BOTTOM), strict=True):
            dock.setFloating(False)
            window.addDockWidget(area, dock)
            dock.setVisible(shown[dock])
        right = {"analyse": 440, "plan": 250}.get(work, 392) + 70 * wide
        window.resizeDocks([self.setup, self.project], [306 + 40 * wide, right], Qt.Orientation.Horizontal)
        tree = round(window.height() * (0.17 if work == "analyse" else 0.27))
        heights = [tree, window.height() - tree - 110, 130]
        window.resizeDocks([self.project, self.results, self.bench], heights, Qt.Orientation.Vertical)

    def arrange(self, work: Work) -> None:
        """Show the panels for this kind of work, where the user left them."""
        if work == self.work:
            return
        if self.work != "start":
            preferences().setValue(f"panels/{self.work}", self._window.saveState())
        self.work, traffic = work, self.bench.isVisible()
        if work == "start":
            for dock in self.all:
                dock.hide()
        elif isinstance(state := preferences().value(f"panels/{work}"), QByteArray):
            self._window.restoreState(state)
            self.bench.setVisible(traffic)
        else:
            self.reset()

    @staticmethod
    def bring_up(dock: QDockWidget) -> None:
        dock.show()
        dock.raise_()
