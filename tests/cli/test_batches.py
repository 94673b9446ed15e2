import json
from pathlib import Path

import pytest

from workbench.cli.files import read_all

MAPS = "--map U=v --map Cm=c*1p"


@pytest.fixture(autouse=True)
def lot(in_an_empty_folder):
    Path("lot/die1").mkdir(parents=True)
    rows = "".join(f"{-k / 5},{2 / (1 + k / 5 / 0.7) ** 0.5}\n" for k in range(20))
    Path("lot/die1/d_t300.csv").write_text(f"U,Cm\n{rows}")
    Path("lot/die1/fet_t350.csv").write_text("vg,id\n0,0\n1,1e-3\n")
    Path("lot/README.txt").write_text("Measured on Monday")


def test_a_batch_goes_on_past_a_bad_file(workbench):
    Path("lot/bad.csv").write_text("")
    ran = workbench(f"convert lot -o lot.pwb {MAPS} --pattern _t{{TEMP:K}}", status=1)
    assert "bad.csv: the file is empty" in ran.err
    assert "W is unknown in 1 file" in ran.err
    diode, fet = read_all(Path("lot.pwb"))
    assert (diode["c"][0], diode.meta["TEMP"], fet.meta["TEMP"]) == (2e-12, 26.85, 76.85)


def test_extract_takes_what_suits_from_a_folder(workbench):
    ran = workbench(f"extract junction-cv lot {MAPS} --json")
    assert json.loads(ran.out)["parameters"]["VJ"]["value"] == pytest.approx(0.7, rel=1e-3)
    assert "Passed over 1 file" in ran.err
    ran = workbench(f"extract junction-cv lot {MAPS} --each --pattern _t{{TEMP:K}} --json")
    assert "26.85" in ran.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("convert lot -o a.csv", "lot.pwb"),
        ("convert lot -o a.pwb --map X=v", "no file has a column X"),
        ("convert lot -o a.pwb --pattern w{W:um}", "fits no file"),
        ("convert lot/die1/fet_t350.csv -o a.csv --map vg=ig", "vg is in V"),
        ("extract junction-cv lot", "No file in lot suits"),
    ],
)
def test_mistakes(workbench, line, cause):
    assert cause in workbench(line, status=1).err
    assert not list(Path().glob("a.*"))
