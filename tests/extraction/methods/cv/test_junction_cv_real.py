"""junction-cv on the measurements of the IHP SG13G2 process."""

import json

import numpy as np
import pytest

from workbench.cli.main import main
from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.formats import read


@pytest.fixture(scope="module")
def reference(shared_data):
    return json.loads((shared_data / "reference.json").read_text())["junction_cv"]


@pytest.mark.parametrize("hold", [{}, {"CPAR": 0}], ids=["free", "held"])
def test_every_junction_fits_in_reverse_bias(shared_data, hold):
    files = [*shared_data.rglob("*~c_b[ds]_*.mdm"), *shared_data.rglob("CB[CE]_*.mdm")]
    assert len(files) >= 34
    for file in files:
        result = extract("junction-cv", [read(file)], hold=hold)
        assert result.rms < 0.0056, file.name
        assert "not-a-junction" not in [w.code for w in result.warnings], file.name


def test_the_command_line_agrees_with_the_reference(shared_data, reference, capsys):
    assert len(reference) >= 6
    for name, expected in reference.items():
        assert main(["extract", "junction-cv", str(shared_data / name), "--set", "CPAR=0", "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        for key in ("CJ0", "VJ", "M"):
            assert printed["parameters"][key]["value"] == pytest.approx(expected[key], rel=1e-4, abs=0), name
        assert printed["rms"] == pytest.approx(expected["rms_rel"], rel=1e-4)
        assert printed["parameters"]["CPAR"] == {"value": 0, "unit": "F", "stderr": None, "status": "fixed"}


def test_the_area_part_agrees_with_the_reference(shared_data, reference):
    pairs = {name: entry["area_perimeter"] for name, entry in reference.items() if "area_perimeter" in entry}
    assert len(pairs) >= 2
    v = np.linspace(-5, 0, 51)
    for name, expected in pairs.items():
        area = shared_data / name
        data = [read(area), read(next(area.parent.glob("*~c_bd_perim~300K.mdm")))]
        result = extract("junction-cv", data, hold={"CPAR": 0})
        ours, theirs = result.values(), expected["area"]
        curve = ours["CJ"] / (1 - v / ours["VJ"]) ** ours["M"]
        wanted = theirs["CJ0"] / (1 - v / theirs["VJ"]) ** theirs["M"]
        assert curve == pytest.approx(wanted, rel=0.007)
        assert result.rms < 0.01


@pytest.mark.parametrize("device", ["npn13g2_T03", "npn13g2l_T01"])
def test_the_offset_of_a_small_hbt_is_undetermined(shared_data, device):
    data = read(shared_data / "ihp-sg13g2/HBT" / device / "spar_vb.mdm")
    s, one = data["s_deemb"], np.eye(2)
    y = (one - s) @ np.linalg.inv(one + s) / 50
    cbe = ((y[:, 0, 0] + y[:, 0, 1]).imag / (2 * np.pi * data["freq"])).reshape(len(data.curves()), -1)
    band = (data.grid("freq")[0] >= 1e9) & (data.grid("freq")[0] <= 10e9)
    curve = Dataset({"v": data.grid(data.sweeps[1])[:, 0], "c": cbe[:, band].mean(axis=1)})
    result = extract("junction-cv", [curve])
    assert result.rms < 0.01
    assert result.parameters["CPAR"].status == "undetermined"


def test_no_other_capacitor_passes_for_a_junction(shared_data):
    files = [*shared_data.rglob("*~c_[odg]*.mdm"), *shared_data.rglob("CV/*.mdm")]
    assert len(files) >= 29
    for file in files:
        data = read(file)
        if "mim" in file.name:
            with pytest.raises(UserError, match="does not change with bias"):
                extract("junction-cv", [data])
            continue
        result = extract("junction-cv", [data])
        assert "not-a-junction" in [w.code for w in result.warnings], file.name
        assert all(p.status != "ok" for p in result.parameters.values()), file.name
