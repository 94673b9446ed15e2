import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import run

linux = pytest.mark.skipif(sys.platform != "linux", reason="about Linux")
ROOT = Path(run.__file__).parent


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A checkout whose set-up commands are only listed. `outcomes` are what pip's next runs return or raise."""

    class Checkout:
        def __init__(self):
            self.commands, self.outcomes = [], []

        def call(self, command):
            self.commands.append(command)
            if "venv" in command:
                run.PYTHON.parent.mkdir(exist_ok=True)
                run.PYTHON.touch()
            elif self.outcomes:
                if isinstance(outcome := self.outcomes.pop(0), BaseException):
                    raise outcome
                return outcome
            return 0

        def start(self, *args):
            self.commands.clear()
            run.main(list(args))
            return [command[2] for command in self.commands]

    (tmp_path / "pyproject.toml").write_text("one")
    fake, venv = Checkout(), tmp_path / ".venv"
    places = {"ROOT": tmp_path, "VENV": venv, "PYTHON": venv / "python", "STAMP": venv / "installed.txt"}
    for name, value in places.items():
        monkeypatch.setattr(run, name, value)
    monkeypatch.setattr(run, "call", fake.call)
    monkeypatch.setattr(run, "loads", lambda library: True)
    monkeypatch.setattr(run, "become", lambda command: setattr(fake, "program", command))
    monkeypatch.chdir(tmp_path)
    return fake


def test_installs_once_and_again_when_the_requirements_change(checkout):
    assert checkout.start("list") == ["venv", "pip"]
    assert checkout.start("list") == []
    assert checkout.start("test") == ["pip"] and checkout.commands[0][-1].endswith("[test]")
    assert checkout.start("list") == checkout.start("test") == []
    (run.ROOT / "pyproject.toml").write_text("two")
    assert checkout.start("list") == ["pip"]


def test_bench_hands_its_names_to_the_benchmark_command(checkout):
    checkout.start("bench", "runs", "--write")
    assert checkout.program[1:] == ["-m", "tests.benchmarks", "runs", "--write"]


def test_an_interrupted_install_is_redone_and_a_failed_one_costs_nothing(checkout):
    checkout.start("list")
    checkout.outcomes = [1, KeyboardInterrupt()]
    with pytest.raises(SystemExit, match="install failed"):
        checkout.start("test")
    assert checkout.start("list") == []
    with pytest.raises(KeyboardInterrupt):
        checkout.start("test")
    assert checkout.start("list") == ["venv", "pip"]


def test_the_test_command(checkout):
    checkout.start("test", "-k", "x")
    assert checkout.program[1:] == ["-m", "pytest", "-n", "auto", "-m", "not slow", "-k", "x"]
    checkout.start("test", "--all")
    assert checkout.program[1:] == ["-m", "pytest", "-n", "auto"]


def test_old_python(checkout, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=r"3\.11 or newer"):
        patch.setattr(sys, "version_info", (3, 10, 0))
        checkout.start()


@linux
def test_no_display(checkout, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    for args in ([], ["lot.pwb"]):
        with pytest.raises(SystemExit, match=r"(?s)no display.*run\.py measure"):
            checkout.start(*args)
    checkout.start("--help")
    assert checkout.program[1:] == ["--help"]


@linux
@pytest.mark.parametrize(
    ("manager", "line"),
    [
        ("apt-get", "sudo apt-get update && sudo apt-get install -y --no-install-recommends libxcb-cursor0"),
        ("dnf", "sudo dnf install -y 'libxcb-cursor.so.0()(64bit)'"),
        ("pacman", "sudo pacman -S --needed --noconfirm xcb-util-cursor"),
        ("zypper", "sudo zypper --non-interactive install 'libxcb-cursor.so.0()(64bit)'"),
    ],
)
def test_missing_libraries(checkout, monkeypatch, manager, line):
    monkeypatch.setattr(run, "loads", lambda library: library != "libxcb-cursor.so.0")
    monkeypatch.setattr(shutil, "which", lambda name: name == manager)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.delenv("QT_QPA_PLATFORM")
    checkout.start("test")
    with pytest.raises(SystemExit) as caught:
        checkout.start()
    assert str(caught.value).splitlines()[-1] == line and checkout.commands == []
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    checkout.start()
    assert checkout.commands[-1][2] == manager and "cursor" in checkout.commands[-1][-1]


@linux
def test_debian_without_venv(checkout, monkeypatch):
    monkeypatch.setattr(run.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(shutil, "which", lambda name: name == "apt-get")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(SystemExit, match=r"sudo apt-get install .* python3\.\d+-venv"):
        checkout.start("list")


def launcher(*args):
    """The real launcher, with the tests' own environment taken as ready."""
    program = (
        f"import pathlib, sys, sysconfig; sys.path.insert(0, {str(ROOT)!r}); import run;"
        "run.SCRIPTS = pathlib.Path(sysconfig.get_path('scripts')); run.ensure_environment = lambda extra: None;"
        "run.main(sys.argv[1:])"
    )
    return [sys.executable, "-c", program, *args]


def test_folder_and_exit_code_are_the_callers(tmp_path):
    (tmp_path / "a b.csv").write_text("v,c\n0,1e-12\n-1,8e-13\n")
    assert subprocess.run(launcher("convert", "a b.csv", "-o", "out.csv"), cwd=tmp_path).returncode == 0
    assert (tmp_path / "out.csv").exists()
    assert subprocess.run(launcher("list", "--nonsense"), capture_output=True).returncode == 2


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_stdout_and_signals_are_the_programs():
    with subprocess.Popen(launcher("emulate"), stdout=subprocess.PIPE) as process:
        try:
            assert "hp4155" in json.loads(process.stdout.readline())
            process.send_signal(signal.SIGTERM)
            process.communicate(timeout=60)  # returns only when nothing holds the pipe any more
        finally:
            process.kill()


@linux
@pytest.mark.slow
def test_the_window_opens_on_a_real_display():
    if not shutil.which("xvfb-run") or not all(map(run.loads, run.XCB_LIBRARIES)):
        pytest.skip("needs xvfb and Qt's xcb libraries")
    program = """
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from workbench.cli.main import main

def look(app):
    shown = [w for w in app.topLevelWidgets() if w.isVisible() and w.windowHandle().isExposed()]
    if shown:
        print(app.platformName(), shown[0].windowTitle(), flush=True)
        app.closeAllWindows()
    else:
        QTimer.singleShot(50, lambda: look(app))

def watched(*_):
    QTimer.singleShot(0, lambda: look(QApplication.instance()))
    return event_loop()

event_loop, QApplication.exec = QApplication.exec, watched
main()
"""
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb"}
    command = ["xvfb-run", "-a", "timeout", "120", sys.executable, "-c", program]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("xcb") and "Probe Workbench" in done.stdout
