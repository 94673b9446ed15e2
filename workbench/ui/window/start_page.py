"""What the window shows before there is a project."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QPushButton, QWidget

from workbench.document.recent import recent_projects, recoverable_projects
from workbench.measurement.routines import ROUTINES
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import button, clear, column, label, literal, panel, row, scrolled

_FEATURED = ("int-bjt", "junction-cv", "mos-id-vg", "bjt-gummel", "mos-cv", "sweep")


def _tile(title: str, text: str, action: Callable[[], object]) -> QPushButton:
    tile = button("", action)
    set_role(tile, "tile")
    tile.setAccessibleName(title)
    tile.setCursor(Qt.CursorShape.PointingHandCursor)
    tile.setMinimumHeight(6 * tile.fontMetrics().height())
    tile.setLayout(column(label(title, "heading"), label(text, "muted"), None, margin=10))
    return tile


class StartPage(QWidget):
    routine_wanted = Signal(str)
    rf_wanted = Signal()
    wafer_wanted = Signal()
    bench_wanted = Signal()
    files_wanted = Signal()
    project_wanted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.tiles = {
            name: _tile(ROUTINES[name].title, ROUTINES[name].summary, partial(self.routine_wanted.emit, name))
            for name in _FEATURED
        }
        chain = "De-embeds a MOSFET's S-parameters, removes its series parasitics and fits its circuit at each bias."
        self.tiles["rf"] = _tile("RF small-signal circuit", chain, self.rf_wanted.emit)
        wafer = "Steps over the dies by a plan, marks dead devices, and maps any parameter as it goes."
        self.tiles["wafer"] = _tile("A whole wafer", wafer, self.wafer_wanted.emit)
        routines = QGridLayout()
        for number, tile in enumerate(self.tiles.values()):
            routines.addWidget(tile, *divmod(number, 3), 1, 2 if tile is self.tiles["wafer"] else 1)
        own = row(
            _tile(
                "Use my instruments", "Say where they are and how they are wired, then measure.", self.bench_wanted.emit
            ),
            _tile(
                "Open data files",
                "Instrument exports, Excel, CSV, Touchstone, .mdm and more. Or drop files or a folder here.",
                self.files_wanted.emit,
            ),
            _tile("Open a project", "Measurements and results that you saved.", lambda: self.project_wanted.emit(None)),
        )
        self._recover, self._recent = column(), column()
        page = column(
            label("Probe Workbench", "title"),
            label(
                "Measure a device, and see whether its parameters can be trusted while the probes are down.", "muted"
            ),
            self._recover,
            label("\nTry it on the virtual bench; no instruments needed", "heading"),
            routines,
            label("\nWork with your own devices", "heading"),
            own,
            self._recent,
            None,
            margin=16,
        )
        (content := panel(page)).setMaximumWidth(880)
        centred = row(None, (content, 100), None)
        self.setLayout(column(scrolled(centred)))
        self.projects: dict[Path, QPushButton] = {}

    def refresh(self) -> None:
        self.projects = {}
        for box, heading, paths in (
            (self._recover, "Unsaved work was found", recoverable_projects()),
            (self._recent, "Recent projects", recent_projects()[:5]),
        ):
            clear(box)
            if paths:
                box.addWidget(label(f"\n{heading}", "heading"))
            for path in paths:
                text, note = literal(path.stem), str(path.parent)
                if box is self._recover:
                    text, note = "Recover", time.strftime("from %d %B %Y, %H:%M", time.localtime(path.stat().st_mtime))
                self.projects[path] = button(text, partial(self.project_wanted.emit, path))
                line = row(self.projects[path], (label(note, "muted"), 1))
                box.addLayout(line)
