import threading

import pytest

from workbench.data import Dataset
from workbench.ui.project.file_commands import SELECTION, WHOLE
from workbench.work import report


@pytest.fixture
def diodes(user):
    data = Dataset({"v": [0.1, 0.2, 0.3], "i": [1e-9, 1e-8, 1e-7]}, sweeps=("v",))
    devices = [user.project.add("device", name) for name in ("First diode", "Second diode")]
    for device in devices:
        user.project.add_measurement(device, data)
    user.window.session.select(devices[:1])
    user.settle()


@pytest.mark.slow
def test_a_report_is_on_the_selection_or_the_whole_project(user, diodes, tmp_path):
    for answer in (SELECTION, WHOLE):
        user.answers += [answer, path := tmp_path / f"{answer}.html"]
        user.window.menus.report.trigger()
        user.settle()
        text = path.read_text("utf-8")
        assert "First diode" in text and ("Second diode" in text) == (answer == WHOLE)


def test_stop_cancels_a_report_while_the_window_answers(user, diodes, tmp_path, monkeypatch):
    go_on, compose = threading.Event(), report.compose
    monkeypatch.setattr(report, "compose", lambda *arguments: go_on.wait(60) and compose(*arguments))
    user.answers += [WHOLE, tmp_path / "report.pdf"]
    user.window.menus.report.trigger()
    assert user.window.menus.stop.isEnabled()
    user.window.menus.stop.trigger()
    go_on.set()
    user.settle()
    assert not (tmp_path / "report.pdf").exists() and not user.banner
