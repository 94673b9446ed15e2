import gc

import pytest
from PySide6.QtCore import QEvent

from tests.ui.user import User
from workbench.ui.common import dialogs
from workbench.ui.window.main_window import MainWindow
from workbench.ui.window.pace import collect_on_this_thread


@pytest.fixture
def open_window(qtbot, qapp, monkeypatch):
    """Opens a window and returns its user. Only the modal boxes are replaced: a user's `answers` fill them in."""
    users = []

    def answer(*args, **kwargs):
        assert users[-1].answers, f"unexpected question: {args[1:]}"
        return users[-1].answers.pop(0)

    for name in ("choose", "ask_text", "file_to_save", "files_to_open"):
        monkeypatch.setattr(dialogs, name, answer)
    monkeypatch.setattr(dialogs, "alarm", lambda parent, title, text: users[-1].alarms.append(text))

    def open_(time_scale=0.0):
        window = MainWindow(time_scale)
        collect_on_this_thread(window)
        window.showNormal()
        window.resize(1366, 768)
        qtbot.waitExposed(window)
        window.activateWindow()
        users.append(User(window, qtbot))
        return users[-1]

    yield open_
    for user in users:
        if user.window.isVisible():
            user.window.quit_now()
            user.wait(lambda window=user.window: not window.isVisible())
        user.window.deleteLater()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    gc.enable()


@pytest.fixture
def user(open_window):
    return open_window()
