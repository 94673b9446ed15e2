"""The panels around the plots, and their places."""

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabBar, QTabWidget, QWidget

from workbench.ui.common.preferences import preferences

_LEFT, _RIGHT, _BOTTOM = (getattr(Qt.DockWidgetArea, f"{side}DockWidgetArea") for side in ("Left", "Right", "Bottom"))
_LOW = 900  # pixels
_TITLES = ("Project", "Set-up", "Results", "Queue", "Instruments")


class Docks:
    def __init__(self, window: QMainWindow, *panels: QWidget) -> None:
        """`panels` are those of Project, Set-up, Results, Queue and Instruments, in that order."""
        self._window = window
        self.all = [self._dock(title, content) for title, content in zip(_TITLES, panels, strict=True)]
        self.project, self.setup, self.results, self.queue, self.bench = self.all
        self._shown = self._made_room = False
        self._before: QByteArray | None = None
        window.setCorner(Qt.Corner.BottomRightCorner, _RIGHT)
        window.setCorner(Qt.Corner.BottomLeftCorner, _LEFT)
        window.setTabPosition(_RIGHT, QTabWidget.TabPosition.North)

    def _dock(self, title: str, content: QWidget) -> QDockWidget:
        dock = QDockWidget(title, self._window)
        dock.setObjectName(title)
        dock.setWidget(content)
        dock.hide()
        return dock

    def reset(self) -> None:
        window = self._window
        for dock, area in zip(self.all, (_LEFT, _RIGHT, _RIGHT, _RIGHT, _BOTTOM), strict=True):
            dock.setFloating(False)
            window.addDockWidget(area, dock)
            dock.show()
        window.tabifyDockWidget(self.setup, self.results)
        window.tabifyDockWidget(self.results, self.queue)
        self.setup.raise_()
        wide = window.width() > 1600
        window.resizeDocks([self.project, self.setup], [300, 460] if wide else [226, 416], Qt.Orientation.Horizontal)
        window.resizeDocks([self.bench], [160 if wide else 110], Qt.Orientation.Vertical)

    def set_shown(self, shown: bool) -> None:
        """Hide the panels for the start page, or bring them back where the user left them."""
        self.make_room(False)
        if shown and not self._shown:
            self.reset()
            if isinstance(state := preferences().value("layout"), QByteArray):
                self._restore(state)
        elif self._shown and not shown:
            preferences().setValue("layout", self._window.saveState())
            for dock in self.all:
                dock.hide()
        self._shown = shown

    def _restore(self, state: QByteArray) -> None:
        """Restore a layout. The old tab bars are hidden first, since Qt would leave them in view."""
        for bar in self._window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
            bar.hide()
        self._window.restoreState(state)

    def make_room(self, wanted: bool) -> None:
        """In a low window, hide the Instruments panel while the plot needs the room."""
        under = not self.bench.isFloating() and self._window.dockWidgetArea(self.bench) == _BOTTOM
        if wanted and under and self.bench.isVisible() and self._window.height() < _LOW and not self._made_room:
            self._made_room = True
            self.bench.hide()
        elif self._made_room and not wanted:
            self._made_room = False
            self.bench.show()

    def set_aside(self, wanted: bool) -> None:
        """Hide the panels of a single run for a page that has no use for them, or bring them back."""
        if wanted and self._before is None:
            self.make_room(False)
            self._before = self._window.saveState()
            for dock in (self.setup, self.results, self.queue):
                dock.hide()
        elif not wanted and self._before is not None:
            self._restore(self._before)
            self._before = None

    @staticmethod
    def bring_up(dock: QDockWidget) -> None:
        dock.show()
        dock.raise_()
