import threading

from PySide6.QtCore import QObject

from workbench.ui.common.tasks import Lane, Latest


def test_only_the_newest_work_reports(qtbot):
    owner, began, may_end, reports = QObject(), threading.Event(), threading.Event(), []
    lane = Lane("test", owner)
    latest = Latest(lane)

    def slow(task):
        began.set()
        may_end.wait(60)
        return "old"

    latest.start(slow, reports.append, reports.append)
    assert began.wait(60)
    latest.start(lambda task: "new", reports.append, reports.append)
    may_end.set()
    qtbot.waitUntil(lambda: not lane.busy, timeout=60_000)
    lane.close()
    owner.deleteLater()
    assert reports == ["new"]
