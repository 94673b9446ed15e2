"""Plug-ins, as a user installs and uses them. Each runs in a new process, since a registry is filled only once."""

import json
from pathlib import Path

import pytest

import workbench.extend
from tests.manual.pages import DOCS, code_words, prose, text

PYTEST = ("-m", "pytest", "-q", "-p", "no:cacheprovider")
IN_THE_WINDOW = Path(__file__).with_name("in_the_window.py")


def test_the_page_describes_every_name():
    described = {word.partition("(")[0].partition(".")[0] for word in code_words(prose(DOCS / "plug-ins.md"))}
    assert set(workbench.extend.__all__) - described == set()


def test_the_example_takes_only_documented_names():
    files = (DOCS / "example-plugin" / "workbench_example").glob("*.py")
    lines = [line for file in files for line in text(file).splitlines() if line.startswith(("from ", "import "))]
    assert {line.split()[1] for line in lines if "workbench" in line or "instruments" in line} == {"workbench.extend"}


@pytest.mark.slow
def test_the_examples_own_tests_pass(python, example_site):
    assert " passed" in python([example_site], *PYTEST, example_site.parent / "source" / "tests").stdout


def test_the_example_is_listed(python, example_site):
    done = python([example_site], "-m", "workbench", "list", "--json")
    listed = json.loads(done.stdout)
    assert (list(listed["methods"]["resistor"]["settings"]), done.stderr) == (["vmax"], "")
    assert (listed["instruments"]["sm2"]["units"], listed["formats"]["ivlog"]["write"]) == (["A", "B", "LO"], True)


def test_one_command_after_another_uses_the_driver_the_format_and_the_method(python, example_site):
    def workbench(line):
        return python([example_site], "-m", "workbench", *line.split()).stdout

    workbench("measure diode-iv --bench ideal --instrument sm2 -o own.ivlog")
    workbench("measure diode-iv --bench ideal -o usual.csv")
    own, usual = (json.loads(workbench(f"extract diode-iv {name} --json")) for name in ("own.ivlog", "usual.csv"))
    assert own["parameters"]["N"]["value"] == pytest.approx(usual["parameters"]["N"]["value"], rel=0.01)
    straight = json.loads(workbench("extract resistor own.ivlog --json"))
    assert straight["parameters"]["R"]["status"] != "ok"  # a diode is no resistor


def test_a_plug_in_can_be_imported_before_the_workbench(python, example_site):
    code = "import workbench_example.sm2; from instruments.catalog import MODELS; print('sm2' in MODELS)"
    assert python([example_site], "-c", code).stdout.strip() == "True"


def test_a_broken_plug_in_is_reported_and_skipped(python, broken_site):
    done = python([broken_site], "-m", "workbench", "list", "--json")
    listed = json.loads(done.stdout)
    assert "sound" in listed["methods"] and "VTH" in listed["methods"]["mos-dc"]["parameters"]
    causes = {
        "misnamed": "It calls itself “sound”",
        "mos-dc": "That name is already taken",
        "number": "where a Method is needed",
        "absent": "No module named 'not_installed'",
        "quits": "No licence was found",
        "typo": "SyntaxError",
        "gone": "has no attribute 'GONE'",
    }
    told = {line.split("“")[1].split("”")[0]: line for line in done.stderr.splitlines()}
    assert len(done.stderr.splitlines()) == len(causes)
    assert [name for name, cause in causes.items() if cause not in told[name] or "shaky" not in told[name]] == []
    assert {name for part in listed.values() for name in part} & causes.keys() == {"mos-dc"}


@pytest.mark.slow
def test_plug_ins_in_the_window(python, example_site, broken_site):
    assert "3 passed" in python([example_site, broken_site], *PYTEST, IN_THE_WINDOW).stdout


@pytest.mark.slow
def test_a_project_opens_without_the_plug_in_that_made_a_result(python, example_site, tmp_path):
    make = """
import numpy as np, workbench as wb
v = np.linspace(-1, 1, 21)
with wb.Project.create("lot.pwb") as project:
    device = project.add("device", "R1", None, {"kind": "diode"})
    curve = project.add_measurement(device, wb.Dataset({"v": v, "i": v / 470}, sweeps=["v"]), "I-V")
    project.result(project.add_extraction(device, "resistor", [curve]))
"""
    python([example_site], "-c", make)
    python([], "-m", "workbench", "report", "lot.pwb", "-o", "lot.html")
    assert "470" in (tmp_path / "lot.html").read_text("utf-8")
    assert "1 passed" in python([], *PYTEST, IN_THE_WINDOW.with_name("without_the_plug_in.py")).stdout
