"""mos-dc on real measurements, against independently computed values."""

import csv
import json

import pytest

from workbench.cli.main import main
from workbench.extraction import extract
from workbench.formats import read

# The reference takes its tangent through a spike at Vg = 0.95 V. The readings around it rise by 41 µS from 0.77 V.
SPIKED = "7200_9_10_IDVG"


@pytest.fixture(scope="module")
def reference(shared_data):
    return json.loads((shared_data / "reference.json").read_text())


@pytest.mark.parametrize(("source", "count", "slack"), [("ihp", 40, 5e-3), ("sky130", 43, 10e-3)])
def test_foundry_files_through_the_command(shared_data, reference, capsys, source, count, slack):
    files = {name: known for name, known in reference["mos"].items() if name.startswith(source)}
    assert len(files) == count
    for name, known in files.items():
        assert main(["extract", "mos-dc", str(shared_data / name), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)["parameters"]
        if SPIKED in name:
            assert (found["VTH"]["value"], found["GM_MAX"]["value"]) == pytest.approx((0.77, 41e-6), rel=0.05)
            continue
        assert found["VTH"]["value"] == pytest.approx(known["vth"], abs=slack), name
        for body, vth in known["vth_at_vb"].items():
            assert found[f"VTH_VB{body}"]["value"] == pytest.approx(vth, abs=slack), (name, body)
        assert found["GM_MAX"]["value"] == pytest.approx(known["gm_max"], rel=0.01), name
        assert found["ION"]["value"] == pytest.approx(abs(known["id_on"]), rel=1e-4), name
        if source == "ihp":
            assert {found[key]["status"] for key in ("VTH", "SS", "DIBL", "IOFF", "RON", "GAMMA")} == {"ok"}, name
            # The reference looks only above 100 pA, which is past weak inversion in the narrowest long devices.
            if known["ss_fixed_mV_dec"]:
                assert 1e3 * found["SS"]["value"] == pytest.approx(known["ss_min_mV_dec"], rel=0.04), name
        elif "nvt" not in name:
            assert found["IOFF"]["status"] == "undetermined", name
            assert found["SS"]["status"] == "undetermined" or 0.07 < found["SS"]["value"] < 0.12, name


@pytest.mark.slow
def test_output_curves_agree_with_their_authors_summary(shared_data):
    folder = shared_data / "keithley4200-nmos"
    rows = list(csv.DictReader((folder / "nmos_summary_rows.csv").read_text().splitlines()))
    assert len(rows) == 48
    for row in rows:
        data = read(folder / row["filename"])
        result = extract("mos-dc", [data], {"vdd": 5, "vg_on": data["vg"].max()})
        values = result.values()
        assert values["VTH"] + 0.1 == pytest.approx(float(row["Vth_Vd200mV"]), abs=1e-3), row["filename"]
        assert values["ION"] == pytest.approx(float(row["Ion_A"]), rel=1e-4), row["filename"]
        assert values["IOFF"] == pytest.approx(float(row["Ioff_A"]), rel=1e-4), row["filename"]
        assert not {"SS", "DIBL", "GAMMA"} & set(values)
        assert "coarse-steps" in {notice.code for notice in result.warnings}
