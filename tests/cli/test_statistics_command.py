import csv
import json
from pathlib import Path

import pytest

from workbench.document.project import Project
from workbench.document.raw import RawData
from workbench.formats import read
from workbench.work.comparison.gather import extract_each, gather
from workbench.work.comparison.population import Census


@pytest.mark.slow
def test_a_folder_of_real_transistors(workbench, shared_data):
    folder = shared_data / "keithley4200-nmos"
    ran = workbench("statistics --json --table t.csv --histogram IOFF --set vdd=5 --set vg_on=6 mos-dc", folder)
    (group,) = json.loads(ran.out)["groups"]
    theirs = csv.DictReader((folder / "nmos_summary_rows.csv").read_text().splitlines())
    leakage = {row["filename"].removesuffix(".xls"): float(row["Ioff_A"]) for row in theirs}
    assert {row["device"]: row["values"]["IOFF"] for row in group["devices"]} == pytest.approx(leakage, rel=1e-4)
    assert sum(group["histograms"]["IOFF"]["counts"]) == 48
    assert group["outliers"][0]["device"] == max(leakage, key=leakage.get)
    assert len(Path("t.csv").read_text("utf-8-sig").splitlines()) == 49


def test_a_project_gives_stored_results_and_marks_by_temperature(workbench, shared_data, monkeypatch):
    data = read(shared_data / "keithley4200-nmos" / "nmos6 pattern1 chip19.xls")
    with Project.create("lot.pwb") as project:
        dies = [project.add("die", f"Die {k}", None, {"column": k, "row": 0}) for k in range(2)]
        devices = [project.add("device", "N1", die) for die in dies]
        runs = [project.add_measurement(d, data.with_meta({"TEMP": t})) for d in devices for t in (25, 85)]
        extract_each(project, "mos-dc", runs)
        gather(project, "mos-dc")
        monkeypatch.setattr(RawData, "read", lambda *_: pytest.fail("raw data were read"))
        with Census(project, None, "mos-dc") as census:
            before = census.refresh()
            assert census.refresh() is before and not before.excluded
            project.update(devices[1], {"excluded": {"reason": "dead", "message": "Open.", "temperatures": [85]}})
            assert [(e.member.die, e.member.temperature) for e in census.refresh().excluded] == [("Die 1", 85)]
    groups = json.loads(workbench("statistics lot.pwb --json").out)["groups"]
    assert [(g["temperature"], g["yield"]["fraction"]) for g in groups] == [(25, 1), (85, 0.5)]
    assert "Failed: Die 1: N1: Open." in workbench("statistics lot.pwb").out
    assert "not a limit" in workbench("statistics lot.pwb --limit VTH=1", status=1).err
