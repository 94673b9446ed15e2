from pathlib import Path

import pytest

from workbench import formats

TABLE = "# TEMP = 25\nv,c\n-2,1.25e-12\n-1,1.5e-12\n0,2e-12\n"


@pytest.fixture(autouse=True)
def table(in_an_empty_folder):
    Path("cv.csv").write_text(TABLE)


def test_through_a_project_and_back(workbench):
    workbench("convert cv.csv -o lot.pwb --set AREA=1e-8")
    assert workbench("convert lot.pwb -o back.tsv").err == "Wrote 3 points to back.tsv.\n"
    back = formats.read("back.tsv")
    assert "v\tc" in Path("back.tsv").read_text()
    assert (list(back["v"]), list(back["c"])) == ([-2, -1, 0], [1.25e-12, 1.5e-12, 2e-12])
    assert (back.meta["TEMP"], back.meta["AREA"]) == (25, 1e-8)


def test_a_fact_of_the_file_stands_unless_overridden(workbench):
    assert "Add --override" in workbench("convert cv.csv -o kept.csv --set TEMP=85").err
    workbench("convert cv.csv -o changed.csv --set TEMP=85 --override")
    assert [formats.read(name).meta["TEMP"] for name in ("kept.csv", "changed.csv")] == [25, 85]


def test_one_of_several_measurements(workbench):
    for area in (1e-8, 2e-8):
        workbench(f"convert cv.csv -o lot.pwb --set AREA={area}")
    for choice in ("", "--measurement 0", "--measurement 3"):
        assert "--measurement N: 1 = " in workbench(f"convert lot.pwb -o one.csv {choice}", status=1).err
    workbench("convert lot.pwb -o one.csv --measurement 2")
    assert formats.read("one.csv").meta["AREA"] == 2e-8


def test_a_real_mdm_file(workbench, shared_data):
    source = min(shared_data.rglob("*.mdm"), key=lambda path: (path.stat().st_size, path))
    workbench("convert -o out.csv", source)
    before, after = formats.read(source), formats.read("out.csv")
    assert len(before) > 0
    for name, values in before.columns.items():
        assert list(after[name]) == list(values)
