import os
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass

import pytest

from workbench.cli.main import main


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def workbench(capsys):
    """Runs a command line in this process, and checks its exit status."""

    def run(line, *more, status=0):
        ran = Ran(main([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert ran.status in (status if isinstance(status, tuple) else (status,)), ran.err
        assert "Traceback" not in ran.err
        return ran

    return run


@pytest.fixture
def spawn(pytestconfig):
    """Starts a command line as a process of its own, which does not outlive the test."""
    with ExitStack() as stack:

        def start(line, **variables):
            process = subprocess.Popen(
                [sys.executable, "-m", "workbench", *line.split()],
                env={**os.environ, "PYTHONPATH": str(pytestconfig.rootpath), "PYTHONIOENCODING": "utf-8", **variables},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                encoding="utf-8",
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start
