import gc

import pytest
from PySide6.QtCore import QEvent

from tests.ui.garbage import left_to_the_collector
from tests.ui.user import User
from workbench.ui.common import dialogs
from workbench.ui.window.main_window import MainWindow


@pytest.fixture
def open_window(qtbot, qapp, monkeypatch):
    """Opens a window and returns its user. Only the modal boxes are replaced: a user's `answers` fill them in.

    A test fails if the window has left a widget or a plot item to the cyclic collector.
    """
    users = []

    def answer(*args, **kwargs):
        assert users[-1].answers, f"unexpected question: {args[1:]}"
        return users[-1].answers.pop(0)

    for name in ("choose", "ask_text", "file_to_save", "files_to_open", "folder_to_fill"):
        monkeypatch.setattr(dialogs, name, answer)
    monkeypatch.setattr(dialogs, "alarm", lambda parent, title, text: users[-1].alarms.append(text))

    def open_(time_scale=0.0):
        window = MainWindow(time_scale)
        window.showNormal()
        window.resize(1366, 768)
        qtbot.waitExposed(window)
        window.activateWindow()
        users.append(User(window, qtbot))
        return users[-1]

    gc.disable()  # so that all the test's garbage is there to be looked at
    yield open_
    orphans = left_to_the_collector()
    for user in users:
        if user.window.isVisible():
            user.window.quit_now()
            user.wait(lambda window=user.window: not window.isVisible())
        user.window.deleteLater()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    gc.freeze()  # or every later test's collections would go through all that this one has left
    gc.enable()
    assert not orphans


@pytest.fixture
def user(open_window):
    return open_window()
