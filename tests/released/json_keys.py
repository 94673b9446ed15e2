"""The keys of everything that the commands print as JSON.

`python -m tests.released.json_keys` adds today's to `json_keys.txt`. Run it before each release.
"""

import contextlib
import io
import json
import tempfile
from pathlib import Path

from workbench.cli.main import main

PINNED = Path(__file__).with_name("json_keys.txt")
_BY_NAME = {"routines", "methods", "settings", "device", "formats", "instruments"}
_PLAN = """
name = "Six dies"
map = { diameter = "150 mm", pitch = "15 mm", dies = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]] }
devices = [{ name = "N1", kind = "mos", TYPE = "n", W = "10 um", L = "0.5 um" }]
tests = [{ routine = "mos-id-vg" }, { routine = "mos-id-vd" }]
extractions = [{ method = "mos-dc" }, { method = "mos1" }]
limits = [{ parameter = "VTH", low = 0.1, high = 0.55 }]
"""
_COMMANDS = {
    "list": "list",
    "extract": "extract mos-dc one.csv",
    "extract-card": "extract mos1 one.csv --verify",
    "extract-each": "extract mos-dc wafer.pwb --each",
    "reextract": "reextract wafer.pwb",
    "statistics": "statistics wafer.pwb --method mos-dc --histogram VTH",
    "corners": "corners wafer.pwb --method mos1",
}


def _paths(path, value, by_name=False):
    """Such as `extract.parameters.*.stderr`, where `*` stands for any name or any entry of a list."""
    yield path
    if isinstance(value, list):
        for each in value:
            yield from _paths(f"{path}.*", each)
    elif isinstance(value, dict):
        for key, each in value.items():
            named = by_name or not (key.isidentifier() and key.islower())
            yield from _paths(f"{path}.{'*' if named else key}", each, not named and key in _BY_NAME)


def _printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(line.split()) == 0, line
    return out.getvalue()


def keys(folder):
    with contextlib.chdir(folder):
        Path("plan.toml").write_text(_PLAN, "utf-8")
        _printed("measure mos-id-vg --bench virtual -o one.csv")
        _printed("wafer plan.toml --bench virtual -o wafer.pwb")
        printed = {name: json.loads(_printed(f"{line} --json")) for name, line in _COMMANDS.items()}
    return {path for name, value in printed.items() for path in _paths(name, value)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        PINNED.write_text("\n".join(sorted({*PINNED.read_text("utf-8").split(), *keys(scratch)})) + "\n", "utf-8")
