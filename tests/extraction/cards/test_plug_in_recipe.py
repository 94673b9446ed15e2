"""A recipe from outside the project, with a strategy file of its own, is a method like the built-in ones."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

RECIPE = """
from dataclasses import replace
from pathlib import Path
from tests.extraction.cards.strategy.toy_cards import TOY

RECIPE = replace(TOY, strategy=Path(__file__).with_name("steps.toml"))
"""
STRATEGY = """
model = "toy"

[[steps]]
title = "Everything"
targets = { i = 1 }
free = ["A", "B", "C"]
"""
SCRIPT = """
from workbench.cli.main import main
from workbench.data import Dataset
from workbench.extraction.offers import offered_methods

assert "toy" in str(offered_methods([Dataset({"v": [0.0, 1.0], "i": [0.0, 1.0]})]))
assert main(["extract", "toy", "data.csv", "--card", "toy.lib", "--json"]) == 0
print("\\f")
assert main(["list"]) == 0
"""


@pytest.mark.slow
def test_it_is_offered_listed_and_fitted_by_its_own_strategy(tmp_path):
    (info := tmp_path / "toy-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[probe_workbench.models]\ntoy = toy_plugin:RECIPE\n")
    (tmp_path / "toy_plugin.py").write_text(RECIPE)
    (tmp_path / "steps.toml").write_text(STRATEGY)
    (tmp_path / "data.csv").write_text("v,i\n" + "".join(f"{k / 10},{k / 1000}\n" for k in range(10)))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(__file__).parents[3])])}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result, listing = done.stdout.split("\f")
    found = json.loads(result)["parameters"]
    assert [found[name]["value"] for name in "ABC"] == pytest.approx([2e-3, 5e-4, 0.3], rel=1e-3)
    assert "toy" in listing and ".subckt dut a c" in (tmp_path / "toy.lib").read_text()
