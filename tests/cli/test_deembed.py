import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from workbench import formats
from workbench.cli.files import read_all
from workbench.data import Dataset
from workbench.document.corrections import add_correction
from workbench.document.project import Project

BOTH = "--open open.mdm --short short.mdm"


@pytest.fixture(autouse=True)
def hbt(shared_data, in_an_empty_folder):
    folder = shared_data / "ihp-sg13g2" / "HBT" / "npn13g2_T03"
    for pattern, name in (("dummy_open*", "open"), ("dummy_short*", "short"), ("spar_vcb025*", "hbt")):
        shutil.copy(next(folder.glob(pattern)), f"{name}.mdm")
    return formats.read("hbt.mdm")


@pytest.mark.parametrize("suffix", [".mdm", ".csv", ".s2p", ".pwb"])
def test_the_output_equals_the_foundry(workbench, hbt, suffix):
    Path("out").mkdir()
    ran = workbench(f"deembed hbt.mdm --method open-short {BOTH} -o out/bare{suffix}")
    assert "Warning" not in ran.err
    parts = [data for path in Path("out").glob(f"*{suffix}") for data in read_all(path)]
    assert {data.meta["DEEMBEDDED"] for data in parts} == {"open-short"}
    bare = Dataset.concatenate(sorted(parts, key=lambda data: data["vb"][0]))
    assert np.abs(bare["s"] - hbt["s_deemb"]).max() < 3e-4
    for name in ("freq", "vb", "ic"):
        np.testing.assert_allclose(bare[name], hbt[name], rtol=1e-9)


def test_not_twice_unasked(workbench):
    assert "by open-short" in workbench(f"deembed hbt.mdm {BOTH} -o once.csv").err
    assert "--again" in workbench(f"deembed once.csv {BOTH} -o twice.csv", status=1).err
    assert not Path("twice.csv").exists()
    workbench("deembed once.csv --open open.mdm --again -o twice.csv")
    assert formats.read("twice.csv").meta["DEEMBEDDED"] == "open-short, then open"


def test_other_grids(workbench, hbt):
    short = formats.read("short.mdm")
    formats.write(short.select(np.r_[0:73:2, 73]), "coarse.s2p")
    formats.write(short.select(slice(50)), "narrow.s2p")
    line = "deembed hbt.mdm --open open.mdm -o bare.mdm --short"
    assert "--resample" in workbench(line, "coarse.s2p", status=1).err
    assert "never extrapolated" in workbench(line, "narrow.s2p", "--resample", status=1).err
    workbench(line, "coarse.s2p", "--resample")
    assert np.median(np.abs(formats.read("bare.mdm")["s"] - hbt["s_deemb"])) < 1e-3


def test_swapped_dummies_are_warned_of(workbench):
    swapped = "hbt.mdm --open short.mdm --short open.mdm"
    assert "swapped" in workbench(f"deembed {swapped} -o bare.csv").err
    ran = workbench(f"extract ft-fmax {swapped} --json", status=(0, 1))
    assert "swapped" in ran.out + ran.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-o x.csv", "Give the dummies"),
        ("--method open-short --open open.mdm -o x.csv", "needs --short FILE"),
        (f"--method open {BOTH} -o x.csv", "does not use --short"),
        (f"--method trl {BOTH} -o x.csv", "The methods are open,"),
        ("--open absent.s2p -o x.csv", "absent.s2p"),
        (f"{BOTH} -o short.mdm", "already uses"),
        ("--open hbt.mdm -o x.csv", "several sweeps"),
        ("--open open.mdm --short open.mdm -o x.csv", "given twice"),
    ],
)
def test_mistakes(workbench, line, words):
    assert words in workbench(f"deembed hbt.mdm {line}", status=1).err
    assert not Path("x.csv").exists()


def test_extract_deembeds_first(workbench, hbt):
    def peak(result):
        return result["parameters"]["FT_PEAK"]["value"]

    def extracted(line):
        return json.loads(workbench(f"extract ft-fmax {line} --set f0=30e9 --json").out)

    columns = {name: values for name, values in hbt.columns.items() if name != "s_deemb"}
    formats.write(hbt.replace(columns=columns), "raw.csv")
    formats.write(hbt.replace(columns=columns | {"s": hbt["s_deemb"]}), "foundry.csv")
    expected = pytest.approx(peak(extracted("foundry.csv")), rel=1e-3)
    assert peak(extracted("raw.csv")) != expected
    assert peak(extracted(f"raw.csv {BOTH}")) == expected
    assert peak(extracted(f"raw.csv {BOTH} --each")["devices"][0]["result"]) == expected
    # The dummies decide, not the file's own de-embedded column.
    assert peak(extracted("hbt.mdm --open open.mdm")) != expected
    Path("raw.csv").unlink()
    Path("foundry.csv").unlink()
    assert peak(extracted(f". {BOTH}")) == expected


def test_a_project_gives_its_deembedded_data(workbench):
    def peak(line):
        result = json.loads(workbench(f"extract ft-fmax {line} --set f0=30e9 --json").out)
        (result,) = [row["result"] for row in result["devices"]] if "--each" in line else [result]
        return result["parameters"]["FT_PEAK"]["value"]

    for name in ("hbt", "open", "short"):
        workbench(f"convert {name}.mdm -o lot.pwb")
    with Project.open(Path("lot.pwb")) as project:
        ids = dict(zip(("hbt", "open", "short"), sorted(node.id for node in project.find("measurement")), strict=True))
        add_correction(project, "deembedding", "open", {"open": ids["open"]}, apply_to=[ids["hbt"]])
        add_correction(project, "deembedding", "open-short", {role: ids[role] for role in ("open", "short")})
    for each in ("", "--each"):
        assert peak(f"lot.pwb {each}") == pytest.approx(peak("hbt.mdm --open open.mdm"))
        assert peak(f"lot.pwb {BOTH} {each}") == pytest.approx(peak(f"hbt.mdm {BOTH}"))


def test_extract_refuses_dummies_for_dc_data(workbench):
    Path("iv.csv").write_text("v,i\n0.5,1e-6\n0.6,4e-5\n")
    assert "none in iv" in workbench(f"extract diode-iv iv.csv {BOTH}", status=1).err
