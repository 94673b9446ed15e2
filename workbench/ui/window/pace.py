"""Keeping the window's thread prompt: its share of the interpreter, garbage collection, and what is loaded ahead."""

import gc
import importlib
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from PySide6 import QtCore, QtGui, QtWidgets
from PySide6.QtCore import QObject, QTimer

from workbench.extraction import METHODS
from workbench.work import pool

if TYPE_CHECKING:
    from workbench.ui.window.main_window import MainWindow

_TURN = 0.0002  # seconds
_FIRST_PAINT = 100  # milliseconds
_CLASSES_AT_ONCE = 25
_WIDGET_MODULES = ("pyqtgraph", "workbench.ui.compare.view", "workbench.ui.wafer.page")
_WORK_MODULES = ("workbench.measurement.virtual.bench", "filelock", "pyvisa_py", "scipy.optimize")


def take_short_turns() -> None:
    """A redraw passes between Qt and Python hundreds of times, and each time may wait out a fitting thread's turn."""
    sys.setswitchinterval(_TURN)


def collect_on_this_thread(owner: QObject) -> QTimer:
    """Python's collector runs on whichever thread allocates, and Qt crashes if that thread frees a widget.

    The timer's ticks also let Python see signals while Qt waits for events.
    """

    def collect() -> None:
        counts, limits = gc.get_count(), gc.get_threshold()
        if counts[0] > limits[0]:
            gc.collect(max(g for g in range(3) if g == 0 or counts[g] > limits[g] > 0))

    gc.disable()
    timer = QTimer(owner, interval=200)
    timer.timeout.connect(collect)
    timer.start()
    return timer


def load_ahead(window: "MainWindow") -> None:
    """Load what the start page does not need, in short steps while the user reads it, or else on demand."""
    steps, timer = _loading_steps(window), QTimer(window, interval=_FIRST_PAINT)
    timer.setObjectName("loading")

    def step() -> None:
        timer.setInterval(5)
        if any(lane.busy for lane in window.lanes):
            return
        if not window.isVisible() or next(steps, timer) is timer:
            timer.stop()

    gc.freeze()  # modules live for ever, and a full collection would spend its time on them
    timer.timeout.connect(step)
    timer.start()


def _loading_steps(window: "MainWindow") -> Iterator[object]:
    pool.warm_up()
    for module in (QtCore, QtGui, QtWidgets):  # PySide makes a class at its first use, and pyqtgraph asks for all
        for number, name in enumerate(dir(module)):
            getattr(module, name)
            if number % _CLASSES_AT_ONCE == 0:
                yield None
    for name in _WIDGET_MODULES:
        yield importlib.import_module(name)
        gc.freeze()
    for name in METHODS:
        yield METHODS[name]
    gc.freeze()
    if not window.plots.views:
        window.plots.add_view()
    yield None
    yield window.compare
    from workbench.ui.plots.cells import colors

    yield colors(np.zeros(1))  # the maps' colours are read from a file, and then kept

    def load() -> None:
        for name in _WORK_MODULES:
            importlib.import_module(name)

    loader = threading.Thread(target=load, name="loading")
    loader.start()
    while loader.is_alive():
        yield None
    gc.freeze()
    yield window.control.bench
    yield window.setup.form.value()
    yield window.setup.device_form.value()
