"""Finding the Qt objects that only Python's cyclic collector would destroy.

That collector runs on whichever thread allocates, and Qt may crash if a widget or a plot item is destroyed on another
thread than the window's. So each of them must have a Qt parent, or be deleted with `deleteLater`.
"""

import gc

import shiboken6
from PySide6.QtCore import QEvent, QEventLoop, QObject
from PySide6.QtWidgets import QApplication, QGraphicsItem, QGraphicsLayoutItem, QLayoutItem


def left_to_the_collector():
    """Collect on this thread, and return the class name of each Qt object that this destroys."""
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        gc.collect()
    finally:
        gc.set_debug(0)
    kinds = QObject, QGraphicsItem, QGraphicsLayoutItem, QLayoutItem
    # The event loops are those of pytest-qt, with which a test waits.
    wrappers = [each for each in gc.garbage if issubclass(type(each), kinds) and type(each) is not QEventLoop]
    gc.garbage.clear()
    return sorted(type(each).__name__ for each in wrappers if shiboken6.isValid(each) and shiboken6.ownedByPython(each))
