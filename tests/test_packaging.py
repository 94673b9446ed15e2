import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        yield wheel


def test_resources_travel_inside_the_package(wheel):
    names = set(wheel.namelist())
    files = [path for path in (ROOT / "resources").rglob("*") if path.is_file()]
    assert files and {f"workbench/_{path.relative_to(ROOT).as_posix()}" for path in files} <= names
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"instruments", "workbench"}


def test_the_wheel_runs_from_another_folder(wheel, tmp_path):
    site = tmp_path / "site"
    wheel.extractall(site)
    program = (
        "import importlib.metadata, pathlib, sys; from workbench.data.resources import resource_path;"
        "site = pathlib.Path(sys.argv.pop(1)).resolve(); assert resource_path().is_relative_to(site);"
        "(ours,) = importlib.metadata.distributions(path=[str(site)]);"
        "sys.exit(ours.entry_points['workbench'].load()())"
    )
    command = [sys.executable, "-c", program, site, "measure", "int-bjt", "--bench", "virtual", "-o", "out.csv"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert "VIRTUAL" in (tmp_path / "out.csv").read_text("utf-8")
