"""The promise of docs/scripting.md: its names, arguments and members may be added to, and never taken away."""

import ast
import inspect
import re
import subprocess
import sys

import pytest

import workbench
from tests.manual.pages import DOCS, ROOT, code_words, rows, section
from workbench.document.tree import Node
from workbench.extraction.core.result import Notice, Parameter
from workbench.extraction.quality.verdict import Quality
from workbench.measurement.job import Job
from workbench.measurement.runner import Outcome
from workbench.work.wafer.run import WaferEvent

PROMISED = {
    *("Dataset", "Flag", "read", "read_all", "write", "UserError", "MissingMetadata"),
    *("extract", "Result", "card_text", "write_card", "calibrate", "deembed", "remove_series"),
    *("Device", "load_bench", "VirtualBench", "prepare", "run", "outputs_off"),
    *("Project", "record", "import_files", "load_plan", "run_wafer", "WaferControl"),
    *("load_sequence", "run_sequence", "with_columns", "prepare_like"),
    *("compose_report", "ReportOptions", "write_report", "check_quality", "quality_report"),
}
RETURNED = {
    "A parameter": Parameter,
    "A warning": Notice,
    "A job": Job,
    "A quality": Quality,
    "An outcome": Outcome,
    "An item": Node,
    "A wafer's event": WaferEvent,
}
NAMES = [code_words(row[0])[0] for row in rows(section(DOCS / "scripting.md", "The public names"))]
MEMBERS = rows(section(DOCS / "scripting.md", "Their members"))


def check_call(function, documented):
    """The documented arguments come in that order, by position and by name, and no others are needed."""
    before, _, after = re.search(r"\((.*)\)", documented)[1].partition("*")
    positional, keywords = re.findall(r"\w+", before), re.findall(r"\w+", after)
    signature = inspect.signature(function)
    own = ["self"] * ("self" in signature.parameters)
    bound = signature.bind(*own, *positional, **{name: name for name in keywords})
    assert bound.arguments == {name: name for name in (*own, *positional, *keywords)}


def test_the_package_and_the_page_have_the_promised_names():
    assert set(workbench.__all__) == {name.partition("(")[0] for name in NAMES} == PROMISED
    assert set(dir(workbench)) == {*PROMISED, "__version__"}
    with pytest.raises(AttributeError, match="no attribute 'extrct'"):
        _ = workbench.extrct


@pytest.mark.parametrize("documented", NAMES)
def test_a_name_takes_its_documented_arguments(documented):
    found = getattr(workbench, documented.partition("(")[0])
    if "(" in documented:
        check_call(found, documented)
    else:
        assert inspect.isclass(found)


@pytest.mark.parametrize(("owner", "members"), MEMBERS, ids=[owner for owner, _ in MEMBERS])
def test_the_documented_members_exist(owner, members):
    kind = RETURNED.get(owner) or getattr(workbench, owner.strip("`"))
    example = workbench.Dataset({}) if kind is workbench.Dataset else kind
    for member in code_words(members):
        if "(" in member:
            check_call(getattr(kind, member.partition("(")[0]), member)
        else:
            assert member in {*dir(example), *inspect.get_annotations(kind)}


def test_importing_the_package_imports_nothing_else():
    code = "import sys, workbench; print([m for m in sys.modules if m.startswith(('workbench.', 'numpy', 'PySide'))])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"


def test_no_package_takes_a_public_name_from_the_top():
    """That would get round the rule that a package imports only those before it."""
    lines = [line for file in (ROOT / "workbench").rglob("*.py") for line in file.read_text("utf-8").splitlines()]
    imports = [ast.parse(line.strip()).body[0] for line in lines if re.match(r"\s*from workbench import \w", line)]
    assert {alias.name for statement in imports for alias in statement.names} & PROMISED == set()
