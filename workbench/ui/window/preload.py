"""Starts the workers, and loads what the start page does not need, while the user reads that page."""

import importlib
import threading
from collections.abc import Iterator

import numpy as np
from PySide6 import QtCore, QtGui, QtWidgets
from PySide6.QtCore import QTimer

from workbench.extraction import METHODS
from workbench.measurement.routines import ROUTINES
from workbench.ui.bench.control import BenchControl
from workbench.ui.window.main_window import MainWindow
from workbench.work import pool

_FIRST_PAINT = 100  # milliseconds
_CLASSES_AT_ONCE = 25
_MODULES = (
    "pyqtgraph",
    "numpy.ma",
    "quantiphy",
    "filelock",
    "pyvisa_py",
    "workbench.extraction.cards.card_method",
    "workbench.extraction.offers",
    "workbench.ui.compare.view",
    "workbench.ui.strategy.panel",
    "workbench.ui.wafer.page",
    "workbench.ui.spot.page",
    "workbench.ui.plots.formulas",
    "workbench.ui.project.import_dialog",
    "workbench.ui.bench.dialog",
    "workbench.ui.wizards.calibration",
    "workbench.ui.wizards.deembedding",
)


def preload(window: MainWindow) -> None:
    """Load in short steps once the window has shown. Whatever is needed sooner is loaded on demand."""
    steps, timer = _steps(window), QTimer(window, interval=_FIRST_PAINT)
    timer.setObjectName("loading")

    def step() -> None:
        timer.setInterval(5)
        if any(lane.busy for lane in window.lanes):
            return
        if not window.isVisible() or next(steps, timer) is timer:
            timer.stop()

    QTimer.singleShot(_FIRST_PAINT, window, pool.warm_up)
    timer.timeout.connect(step)
    timer.start()


def _steps(window: MainWindow) -> Iterator[object]:
    for module in (QtCore, QtGui, QtWidgets):  # PySide makes a class at its first use, and pyqtgraph asks for all
        for number, name in enumerate(dir(module)):
            getattr(module, name)
            if number % _CLASSES_AT_ONCE == 0:
                yield None
    loader = threading.Thread(target=_load, args=(window.control,), name="loading")
    loader.start()
    while loader.is_alive():
        yield None
    if not window.plots.views:
        window.plots.add_view()
    yield None
    yield window.compare
    yield window.workspace
    yield window.control.bench
    yield window.setup.form.value()
    yield window.setup.device_form.value()
    yield window.wafer.make_page()
    yield window.sequence.make_page()


def _load(control: BenchControl) -> None:
    """Load all that makes no widget. One import can take a third of a second, so it has a thread."""
    for name in _MODULES:
        importlib.import_module(name)
    from workbench.ui.plots.cells import colors

    if control.is_virtual:
        control.make_virtual()
    colors(np.zeros(1))  # the maps' colours are read from a file, and then kept
    for kind in [each.settings for each in ROUTINES.values()] + [each.settings for each in METHODS.values()]:
        kind.model_rebuild()  # a class of settings builds its checks at its first use
