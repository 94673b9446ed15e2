"""Many runs in one window, and what the process holds after them."""

import gc
import socket
import threading
import time

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QApplication, QGraphicsView

# One routine for each kind of instrument.
ROUTINES = ("mos-id-vg", "junction-cv", "s-standard")


def settle(window):
    quiet = 0
    while quiet < 3:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        quiet = 0 if any(lane.busy for lane in window.lanes) else quiet + 1
        time.sleep(0.002)


def measure(window, routine):
    """Set the routine up and press Run, and wait until its extraction is drawn."""
    window.set_up(routine)
    window.menus.run.trigger()
    settle(window)
    assert not window.banner.isVisible(), window.banner.text.text()


def counts(window):
    """The emulators run in this process, so their ends of the connections count too."""
    for thread in threading.enumerate():
        if thread.name == "emulator-client":
            thread.join(10)  # it ends as soon as it sees that the driver has hung up
    gc.collect()
    settle(window)
    views = window.findChildren(QGraphicsView)
    return {
        "threads": threading.active_count(),
        "open sockets": sum(issubclass(type(each), socket.socket) and each.fileno() >= 0 for each in gc.get_objects()),
        "Qt objects": len({*window.findChildren(QObject), *QApplication.allWidgets()}),
        "plot items": sum(len(view.scene().items()) for view in views),
    }
