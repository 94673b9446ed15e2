import subprocess
import sys

SCRIPT = """
import sys
from workbench.extraction.cards.strategy.format import shipped_strategy
from workbench.measurement.presets import presets
from workbench.measurement.virtual.cards import read_card
from workbench.data.resources import resource_path

assert presets("mos-id-vg") and shipped_strategy("mos3").steps
assert read_card(min(resource_path("devices").glob("*.toml")).stem)
assert "chardet" not in sys.modules
"""


def test_shipped_files_are_read_without_loading_chardet(tmp_path, monkeypatch):
    monkeypatch.setenv("PROBE_WORKBENCH_HOME", str(tmp_path))
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
