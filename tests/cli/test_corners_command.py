"""`corners` and `reextract`, from measured curves on."""

import json
from pathlib import Path

import numpy as np
import pytest

from workbench import formats
from workbench.document.project import Project
from workbench.models.engines.ngspice import simulate
from workbench.work import pool as workers


def write_lot(count=8):
    """Square-law transistors, and a dead one, as files. Returns the drive currents of the working ones."""
    Path("lot").mkdir()
    vg, vd = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 3, 31), [0.1, 1.5, 3]))
    drives = []
    for k, (a, b) in enumerate([*np.random.default_rng(0).standard_normal((count, 2)), (300, 0)]):
        over = np.maximum(vg - 0.6 - 0.03 * a, 0)
        across = np.minimum(vd, over)
        current = 1e-3 * (1 + 0.01 * a + 0.03 * b) * (over - across / 2) * across * (1 + 0.03 * vd)
        head = "# W = 1e-5\n# L = 1e-6\n# TYPE = n\n# TEMP = 27\nvg,vd,vb,id"
        np.savetxt(f"lot/n{k}.csv", np.column_stack([vg, vd, 0 * vg, current]), "%.9g", ",", header=head, comments="")
        drives.append(current[-1])
    return np.array(drives[:-1])


def write_project(name="lot.pwb"):
    with Project.create(name) as project:
        for path in sorted(Path("lot").glob("*.csv")):
            project.add_measurement(project.add("device", path.stem), formats.read(path))


def test_a_project_goes_from_curves_to_a_library_that_ngspice_loads(workbench, ngspice):
    drives = write_lot()
    write_project()
    assert "reextract" in workbench("corners lot.pwb", status=1).err
    ran = workbench("reextract lot.pwb --method mos1 --jobs 1", status=1)
    assert "Re-extracted 8 of 9" in ran.out and "n8" in ran.err
    assert "0 of 1" in workbench("reextract lot.pwb --stale", status=1).out
    ran = workbench("corners lot.pwb --sigma 2 -o c.lib --name nch")
    assert "Naive fast" in ran.out and "Left out: n8" in ran.out
    circuit = "vd d 0 3\nm1 d d 0 0 nch w=10u l=1u\n.op\n.end\n"
    for section, side in (("fast", 2), ("slow", -2)):
        current = -simulate(f"c\n.lib {Path('c.lib').resolve()} {section}\n{circuit}")[0]["i(vd)"][0]
        assert (current - drives.mean()) / drives.std(ddof=1) == pytest.approx(side, abs=0.05)


def test_corners_of_a_folder(workbench):
    drives = write_lot(5)
    found = json.loads(workbench("corners lot --method mos1 --figure threshold --json").out)
    assert found["corners"]["typical"]["figures"]["drive"] == pytest.approx(drives.mean(), rel=0.005)
    assert found["corners"]["fast"]["parameters"]["VTO"] == pytest.approx(
        found["mean"] - 3 * found["deviation"], abs=0.01
    )
    assert [each["device"] for each in found["left_out"]] == ["n5"]


def test_a_virtual_device_has_no_part_in_the_corners_of_real_ones(workbench):
    drives = write_lot(6)
    Path("lot/n0.csv").write_text("# VIRTUAL = true\n" + Path("lot/n0.csv").read_text())
    found = json.loads(workbench("corners lot --method mos1 --json").out)
    assert not found["virtual"] and "n0" in [each["device"] for each in found["left_out"]]
    assert found["corners"]["typical"]["figures"]["drive"] == pytest.approx(drives[1:].mean(), rel=0.005)


def test_a_folder_of_projects_takes_a_held_parameter_and_survives_a_broken_one(workbench):
    write_lot(1)
    write_project("lot/a.pwb")
    Path("lot/0.pwb").write_text("no project")
    rows = json.loads(workbench("reextract lot --method mos1 --set LAMBDA=0.02 --json", status=1).out)["extractions"]
    assert [bool(row["error"]) for row in rows] == [True, False, True]
    assert rows[1]["result"]["parameters"]["LAMBDA"]["value"] == 0.02


@pytest.mark.slow
def test_data_files_give_the_same_on_processes(workbench, monkeypatch):
    write_lot(3)
    serial = workbench("extract mos1 lot --each --jobs 1 --json", status=1).out
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", -1.0)
    assert workbench("reextract lot --method mos1 --jobs 2 --json", status=1).out == serial


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("corners lot", "--method"),
        ("corners lot --method mos-dc", "fits none"),
        ("corners lot --method mos1", "at least 5"),
        ("corners lot.pwb -o other.pwb", "SPICE text"),
        ("corners lot.pwb --method mos1", "No device has"),
        ("reextract lot", "--method"),
        ("reextract lot.pwb", "no extraction yet"),
        ("reextract nothing.pwb", "There is no"),
        ("reextract lot.pwb --set W=1u", "needs --method"),
    ],
)
def test_mistakes(workbench, line, words):
    write_lot(1)
    write_project()
    assert words in workbench(line, status=1).err
