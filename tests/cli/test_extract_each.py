import csv
import json
from pathlib import Path

import pytest

from tests.document.junctions import fill_die, junction
from workbench.document.project import Project
from workbench.formats import write
from workbench.models.spice.reader import read_cards


def test_a_bad_file_is_listed_and_the_others_are_written(workbench):
    write(junction(1e-12, TEMP=27.0), Path("small_27C.csv"))
    write(junction(1.1e-12, TEMP=85.0), Path("small_85C.csv"))
    write(junction(5e-12, TEMP=27.0), Path("large.csv"))
    Path("bad.csv").write_text("v,c\n0,1e-12\n1,oops\n")
    line = "extract junction-cv small_27C.csv small_85C.csv large.csv bad.csv --each --set M=0.4 --table out.csv"
    ran = workbench(line, status=1)
    assert "line 3" in ran.err and "1 of 4" in ran.err and "0.4 (fixed)" in ran.out
    bad, *rows = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert bad["CJ0 (F)"] == "" and "line 3" in bad["notes"]
    assert [(r["device"], float(r["TEMP (°C)"])) for r in rows] == [("small", 27), ("small", 85), ("large", 27)]
    assert [1e12 * float(r["CJ0 (F)"]) for r in rows] == pytest.approx([1, 1.1, 5], rel=0.01)


def test_each_result_is_that_of_the_file_alone(workbench):
    for folder, cj0 in (("A1", 1e-12), ("A2", 2e-12)):
        Path(folder).mkdir()
        write(junction(cj0), Path(folder, "dut.csv"))
    devices = json.loads(workbench("extract junction-cv A1/dut.csv A2/dut.csv --each --json").out)["devices"]
    assert [d["die"] for d in devices] == ["A1", "A2"]
    assert devices[1]["result"] == json.loads(workbench("extract junction-cv A2/dut.csv --json").out)


def test_a_name_gives_one_card_or_one_for_each_device(workbench):
    for name, temp in (("small_27C", 27.0), ("small_85C", 85.0), ("large-2", 27.0)):
        write(junction(1e-12, TEMP=temp), Path(f"{name}.csv"))
    workbench("extract junction-cv large-2.csv --set CPAR=0 --card one.lib --name dn")
    assert [card.name for card in read_cards(Path("one.lib").read_text())] == ["dn"]
    workbench(
        "extract junction-cv small_27C.csv small_85C.csv large-2.csv --set CPAR=0 --each --card all.lib --name dn"
    )
    names = [card.name for card in read_cards(Path("all.lib").read_text())]
    assert names == ["dn_small_27C", "dn_small_85C", "dn_large_2_27C"]


def test_a_project_gives_its_own_devices(workbench):
    with Project.create("lot.pwb") as project:
        fill_die(project)
    devices = json.loads(workbench("extract junction-cv lot.pwb --each --json").out)["devices"]
    assert [(d["wafer"], d["device"], d["facts"]["TEMP"]) for d in devices[:2]] == [
        ("W7", "D10", 27),
        ("W7", "D10", 125),
    ]
    assert len(devices) == 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--table t.csv", "Add --each"),
        ("--each --card c.lib", "one model"),
        ("--name dn", "Add --card"),
        ("--card c.lib --name 1st", "cannot name a SPICE model"),
        ("--each --table t.xlsx", "end in .csv"),
        ("--each --table cv.csv", "already uses"),
    ],
)
def test_mistakes(workbench, options, words):
    write(junction(1e-12), Path("cv.csv"))
    assert words in workbench(f"extract junction-cv cv.csv {options}", status=1).err


def test_real_sweeps_of_one_transistor_are_joined_at_each_temperature(workbench, shared_data):
    paths = sorted(shared_data.glob("ihp-sg13g2/MOS/*nmos*/*W10u0_L0u13*dc_id*.mdm"))
    out = workbench("extract mos-dc --each --table vth.csv", *paths).out
    rows = csv.DictReader(Path("vth.csv").read_text("utf-8-sig").splitlines())
    temperatures, thresholds = zip(*sorted((float(r["TEMP (°C)"]), float(r["VTH (V)"])) for r in rows), strict=True)
    assert len(paths) > 4 and temperatures == (-40, 27, 70, 125)
    assert list(thresholds) == sorted(thresholds, reverse=True)
    assert "give all the parameters" in out
