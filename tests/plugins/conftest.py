import os
import shutil
import subprocess
import sys

import pytest

from tests.manual.pages import DOCS, ROOT


@pytest.fixture(scope="session")
def example_site(tmp_path_factory):
    """A folder into which pip has installed the example plug-in. The other tests do not see it."""
    folder = tmp_path_factory.mktemp("example")
    source = shutil.copytree(DOCS / "example-plugin", folder / "source")
    options = ["-q", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    return folder / "site"


@pytest.fixture
def python(tmp_path):
    """Runs Python with these folders of plug-ins on its path, and returns the finished process."""

    def run(sites, *arguments, status=0):
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [ROOT, *sites])), "PYTHONUTF8": "1"}
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, encoding="utf-8", check=False)
        assert done.returncode == status, done.stdout[-4000:] + done.stderr[-4000:]
        return done

    return run


@pytest.fixture
def broken_site(tmp_path):
    """A package whose entries are wrong in every way, but for the method `sound`."""
    info = tmp_path / "site" / "shaky-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shaky\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("""
[probe_workbench.methods]
sound = shaky:SOUND
misnamed = shaky:SOUND
mos-dc = shaky:SOUND
number = shaky:NUMBER
[probe_workbench.drivers]
absent = not_installed:DRIVER
[probe_workbench.formats]
quits = quits:FORMAT
[probe_workbench.routines]
typo = typo:ROUTINE
[probe_workbench.models]
gone = shaky:GONE
""")
    (info.parent / "quits.py").write_text("raise SystemExit('No licence was found')")
    (info.parent / "typo.py").write_text("def plan(:")
    (info.parent / "shaky.py").write_text("""
from workbench.extend import Method, Result, Settings
NUMBER = 7
SOUND = Method("sound", "Sound", "It works.", Settings, (), (), lambda data: False, lambda request: Result("sound", {}))
""")
    return info.parent
