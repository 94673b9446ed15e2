"""Starting the window, and what happens to it on Ctrl-C, SIGTERM or an unexpected error."""

import gc
import signal
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import QObject, QTimer
from PySide6.QtWidgets import QApplication, QDialog

from workbench import __version__
from workbench.data import UserError
from workbench.data.folders import user_folder
from workbench.ui.main_window import MainWindow


def launch(project: Path | None = None) -> int:
    """Show the window until it is closed. Returns the exit code."""
    app = QApplication(["workbench"])
    app.setApplicationName("Probe Workbench")
    collect_on_this_thread(app)
    window = MainWindow()
    sys.excepthook = lambda kind, error, trace: report_error(window, error, trace)
    window.control.alarmed.connect(lambda message: print(message, file=sys.stderr))
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: QTimer.singleShot(0, lambda: _quit(window)))
    window.show()
    if project is not None:
        window.attempt(lambda: window.files.open_paths([project]))
    try:
        return app.exec()
    finally:
        window.control.close()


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


def _quit(window: MainWindow) -> None:
    for widget in QApplication.topLevelWidgets():
        if isinstance(widget, QDialog):
            widget.reject()
    window.quit_now()


def report_error(window: MainWindow, error: BaseException, trace: TracebackType | None) -> None:
    """A refusal is shown as it is. Anything else ends the run, which switches the outputs off, and is logged."""
    if isinstance(error, UserError):
        window.banner.tell(str(error))
        return
    running = window.control.busy
    window.control.stop()
    text = "".join(traceback.format_exception(type(error), error, trace))
    where = ""
    with suppress(OSError, UserError), (path := user_folder() / "errors.log").open("a", encoding="utf-8") as log:
        log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}, version {__version__}\n{text}\n")
        where = f" The details are in {path}; please send us that file."
    if not where:
        print(text, file=sys.stderr)
    stopped = " The run was stopped, which switches the outputs off." if running else ""
    window.banner.tell(f"Probe Workbench met an error of its own.{stopped} Your data are kept.{where}", alarm=True)
