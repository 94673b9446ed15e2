"""Nothing of the window is destroyed on another thread, and nothing of it outlives the program."""

import gc
import os
import signal
import subprocess
import sys
import threading

import pytest
from PySide6.QtCore import QObject, Qt
from PySide6.QtWidgets import QApplication, QGraphicsView, QWidget

from tests.rf.test_dummies import lines
from tests.ui.garbage import left_to_the_collector
from tests.ui.test_rf_wizards import press, start
from tests.work.test_pool import running
from workbench import formats


def test_the_check_finds_a_widget_in_a_cycle(qapp):
    left_to_the_collector()
    widget = QWidget()
    widget.itself = widget
    del widget
    assert left_to_the_collector() == ["QWidget"]
    gc.collect()


@pytest.mark.slow
def test_collections_on_another_thread_destroy_no_widget_and_no_plot_item(user, tmp_path):
    window, watched, threads = user.window, set(), []

    def watch_and_collect():
        items = [item for view in window.findChildren(QGraphicsView) for item in view.scene().items()]
        for each in (*QApplication.allWidgets(), *window.findChildren(QObject), *items):
            if isinstance(each, QObject) and id(each) not in watched:
                watched.add(id(each))
                each.destroyed.connect(note, Qt.ConnectionType.DirectConnection)
        (collector := threading.Thread(target=gc.collect)).start()
        collector.join()

    def note():
        threads.append(threading.current_thread())

    user.measure("junction-cv")
    dialog = user.card_dialog()
    watch_and_collect()
    dialog.reject()
    for role in ("open", "short"):
        formats.write(lines(20e-12)[role], tmp_path / f"{role}.s2p")
    preview = user.preview_files(tmp_path / "open.s2p", tmp_path / "short.s2p")
    watch_and_collect()
    user.click(preview.import_button)
    user.settle()
    for tab in range(window.plots.tabs.count()):  # the Smith chart's grid comes and goes
        window.plots.tabs.setCurrentIndex(tab)
        user.settle()
        watch_and_collect()
    start(user, window.menus.deembed)
    for button in ("Next", "Next", "Cancel"):
        watch_and_collect()
        press(user, button)
    start(user, window.menus.calibrate)
    watch_and_collect()
    window.rf.close()
    del dialog, preview
    user.measure("mos-id-vg")
    watch_and_collect()
    assert len(threads) > 100 and set(threads) == {threading.main_thread()}


IDLE = """
from PySide6.QtCore import QTimer
from workbench.ui import app
from workbench.work import pool

class Window(app.MainWindow):
    def showEvent(self, event):
        QTimer.singleShot(0, self.report)

    def report(self):
        if self.findChild(QTimer, "loading").isActive():
            QTimer.singleShot(50, self.report)
        else:
            self.bench_panel.findChild(QTimer).stop()
            print(*pool.worker_ids(), flush=True)

app.MainWindow = Window
raise SystemExit(app.launch())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_ctrl_c_closes_an_idle_window_and_leaves_no_process():
    with subprocess.Popen([sys.executable, "-c", IDLE], stdout=subprocess.PIPE) as program:
        try:
            workers = [int(word) for word in program.stdout.readline().split()]
            assert len(workers) == 2 and all(map(running, workers))
            os.kill(program.pid, signal.SIGINT)
            assert program.wait(60) == 0
        finally:
            program.kill()
    assert not any(map(running, workers))
