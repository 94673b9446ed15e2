import json
from pathlib import Path

import pypdf
import pytest

from tests.extraction.quality.flawed_cards import SIZES, card, measured
from workbench import write
from workbench.document.importing import import_files
from workbench.document.project import Project
from workbench.extraction.quality.limits import Limits
from workbench.work.card_quality import keep_limits


@pytest.fixture
def files(ngspice):
    Path("data").mkdir()
    for data in measured(SIZES[1:]):
        write(data, Path("data", f"{data.name}.csv"))
    Path("right.lib").write_text(card())
    Path("corners.lib").write_text(f".lib tt\n{card(vt='0.54')}.endl\n.lib ff\n{card(vt='0.4')}.endl\n")


def test_the_exit_status_tells_pass_from_fail(workbench, files):
    assert workbench("quality data --card right.lib").out.splitlines()[-1].startswith("PASS  right.lib: 3 of 3 cases")
    library = "quality data --set library=corners.lib --set section=tt"
    out = workbench(library, status=4).out
    assert "FAIL  corners.lib (tt)" in out and "Vt: over 20 mV in 3 of 3 cases" in out
    Path("loose.toml").write_text('[limits]\ncases = "off"\n')
    workbench(f"{library} --limits loose.toml")
    workbench(f"{library} --limits loose.toml --limit cases=100%", status=4)


@pytest.mark.slow
def test_a_card_stands_beside_a_library_in_json_and_in_the_report(workbench, files):
    ran = workbench("quality data --card right.lib --set library=corners.lib --set section=ff --json -o both.pdf")
    found = json.loads(ran.out)
    assert found["passed"] and [each["passed"] for each in found["cards"]] == [True, False]
    first, *rest = (page.extract_text() for page in pypdf.PdfReader("both.pdf").pages)
    assert all(text in first for text in ("PASS", "A: right.lib", "FAIL", "B: corners.lib (ff)", "Symmetric at Vds"))
    assert "10/2 µm" in first + rest[0] and len(rest) < 8


@pytest.mark.slow
def test_a_project_s_fits_are_judged_by_the_limits_that_they_keep(workbench, files):
    with Project.create("lot.pwb") as project:
        measurements, _ = import_files(project, [Path("data")])
        fit = project.add_extraction(None, "mos1", measurements)
        project.result(fit)
        keep_limits(project, fit, Limits.parse({"vt": "0.001 mV"}))
        assert not project.is_stale(fit)
    before = Path("lot.pwb").read_bytes()
    ours, theirs = json.loads(workbench("quality lot.pwb --fit mos1 --card right.lib --json", status=4).out)["cards"]
    assert next(each["limit"] for each in ours["errors"] if each["target"] == "vt") == 1e-6
    assert theirs["name"] == "right.lib" and Path("lot.pwb").read_bytes() == before
    assert "no card fit is called “bsim3”" in workbench("quality lot.pwb --fit bsim3", status=1).err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 1, "Name a card with --card"),
        ("--card gone.lib", 1, "gone.lib"),
        ("--card corners.lib", 1, "Choose a section"),
        ("--card right.lib --limit gds", 2, "not NAME=VALUE"),
        ("--card right.lib --limit gds=20", 1, "Write it like 5 %"),
        ("--card right.lib --limit symetry=off", 1, "Did you mean symmetry?"),
        ("--card right.lib --set sektion=tt", 1, "Did you mean section?"),
        ("--card right.lib --set Nx=3", 1, "no such parameter"),
        ("--card right.lib --set free=VTO", 1, "fits nothing"),
        ("--card right.lib -o report.doc", 1, ".html or .pdf"),
        ("--fit mos1", 1, "one project"),
    ],
)
def test_mistakes_are_named(workbench, files, line, status, message):
    assert message in workbench(f"quality data {line}", status=status).err
