"""What the window shows before there is a project."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QLabel, QPushButton, QWidget

from workbench.document.recent import recent_projects, recoverable_projects
from workbench.measurement.routines import ROUTINES
from workbench.ui.common.theme import icon, set_role
from workbench.ui.common.widgets import button, clear, column, label, literal, panel, row, scrolled

_FEATURED = {
    "mos-id-vg": "chart-spline",
    "bjt-gummel": "chart-line",
    "int-bjt": "layers",
    "junction-cv": "activity",
    "mos-cv": "audio-waveform",
    "sweep": "sliders-horizontal",
    "spot": "spot",
}
_ACROSS = 3
_SIGN = "#2f8fce"  # stands out in both the light and the dark colours


def _tile(title: str, text: str, picture: str, action: Callable[[], object]) -> QPushButton:
    tile = button("", action)
    set_role(tile, "tile")
    tile.setAccessibleName(title)
    tile.setCursor(Qt.CursorShape.PointingHandCursor)
    tile.setMinimumHeight(4 * tile.fontMetrics().height() + 24)
    (sign := QLabel()).setPixmap(icon(picture, _SIGN).pixmap(30))
    words = column(label(title, "heading"), label(text, "muted"), None, spacing=2)
    tile.setLayout(row(column(sign, None), (words, 1), margin=10, spacing=12))
    return tile


class StartPage(QWidget):
    routine_wanted = Signal(str)
    rf_wanted = Signal()
    wafer_wanted = Signal()
    sequence_wanted = Signal()
    bench_wanted = Signal()
    files_wanted = Signal()
    project_wanted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.tiles = {
            name: _tile(ROUTINES[name].title, ROUTINES[name].summary, sign, partial(self.routine_wanted.emit, name))
            for name, sign in _FEATURED.items()
        }
        chain = "De-embeds a MOSFET's S-parameters, and fits its small-signal circuit at each bias."
        self.tiles["rf"] = _tile("RF small-signal circuit", chain, "radio", self.rf_wanted.emit)
        stress = "Stresses two transistors in turn, and fits a power law to the drift of their thresholds."
        self.tiles["sequence"] = _tile("A stress sequence", stress, "sequence", self.sequence_wanted.emit)
        wafer = "Steps over the dies by a plan, marks dead devices, and maps any parameter as it goes."
        self.tiles["wafer"] = _tile("A whole wafer", wafer, "wafer", self.wafer_wanted.emit)
        routines = QGridLayout()
        for number, tile in enumerate(self.tiles.values()):
            routines.addWidget(tile, *divmod(number, _ACROSS), 1, _ACROSS if tile is self.tiles["wafer"] else 1)
        bench = "Say where they are and how they are wired, then measure."
        files = "Instrument exports, Excel, CSV, Touchstone, .mdm and more. Or drop files or a folder here."
        saved = "Measurements and results that you saved."
        own = row(
            _tile("Use my instruments", bench, "bench", self.bench_wanted.emit),
            _tile("Open data files", files, "import", self.files_wanted.emit),
            _tile("Open a project", saved, "open", lambda: self.project_wanted.emit(None)),
        )
        self._recover, self._recent = column(), column()
        page = column(
            label("Probe Workbench", "title"),
            label(
                "Measure a device, and see whether its parameters can be trusted while the probes are down.", "muted"
            ),
            self._recover,
            self._recent,
            label("\nWork with your own devices", "heading"),
            own,
            label("\nTry it on the virtual bench, which needs no instruments", "heading"),
            routines,
            None,
            margin=16,
        )
        (content := panel(page)).setMaximumWidth(1120)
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
