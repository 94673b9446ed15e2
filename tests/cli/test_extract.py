import json
import re
import subprocess
from pathlib import Path

import pytest

from workbench.measurement.device import default_device
from workbench.measurement.virtual.bench import VirtualBench

TRUTH = {"CJ0": 2e-12, "VJ": 0.75, "M": 0.4, "CPAR": 0.3e-12}


@pytest.fixture(autouse=True)
def table(in_an_empty_folder):
    rows = (f"{-k / 10},{2e-12 / (1 + k / 7.5) ** 0.4 + 0.3e-12:.6e}" for k in range(51))
    Path("cv.csv").write_text("v,c\n" + "\n".join(rows))


def extracted(workbench, arguments):
    ran = workbench(f"extract {arguments} --json")
    assert ran.err == ""
    return json.loads(ran.out, parse_constant=pytest.fail)


def test_the_json_form(workbench):
    result = extracted(workbench, "junction-cv cv.csv")
    assert set(result) == {"method", "parameters", "rms", "warnings"}
    assert result["method"] == "junction-cv" and result["rms"] < 1e-5
    for name, unit in {"CJ0": "F", "VJ": "V", "M": "", "CPAR": "F"}.items():
        found = result["parameters"][name]
        assert set(found) == {"value", "unit", "stderr", "status"}
        assert found["value"] == pytest.approx(TRUTH[name], rel=1e-3, abs=0)
        assert (found["unit"], found["status"]) == (unit, "ok")
    assert extracted(workbench, "junction-cv cv.csv ./cv.csv") == result


def test_the_table_for_people(workbench):
    out = workbench("extract junction-cv cv.csv").out
    assert re.search(r"^CJ0 +2(\.0*\d)? pF .* ok$", out, re.MULTILINE) and "rms error" in out


def test_set_holds_a_parameter_and_gives_a_setting(workbench):
    whole = extracted(workbench, "junction-cv cv.csv --set CPAR=0")
    assert (whole["parameters"]["CPAR"]["value"], whole["parameters"]["CPAR"]["status"]) == (0, "fixed")
    assert whole["parameters"]["M"]["value"] < 0.35
    assert extracted(workbench, "junction-cv cv.csv --set CPAR=0 --set vmin=-1V")["rms"] < whole["rms"] / 3


def test_ngspice_runs_the_card(workbench, ngspice):
    workbench("extract junction-cv cv.csv --card dut.lib")
    device = "X1" if ".subckt" in Path("dut.lib").read_text(encoding="utf-8").lower() else "D1"
    Path("ac.cir").write_text(
        f"card\n.include dut.lib\nV1 a 0 dc -3 ac 1\n{device} a 0 dut\n"
        ".control\nac lin 1 1e6 1e6\nlet c = -imag(i(V1)) / (2e6 * pi)\nprint c\nquit\n.endc\n.end\n"
    )
    out = subprocess.run([ngspice, "-b", "ac.cir"], capture_output=True, text=True, check=True).stdout
    junction = float(re.search(r"^c = (\S+)", out, re.MULTILINE)[1]) - (TRUTH["CPAR"] if device == "X1" else 0)
    assert junction == pytest.approx(2e-12 / 5**0.4, rel=2e-3, abs=0)


def test_missing_facts_are_asked_for_and_given_by_set(workbench):
    workbench("measure int-bjt --bench virtual --set step=0.025 --set vgs=-0.6 -o iv.csv")
    lines = Path("iv.csv").read_text().splitlines()
    Path("bare.csv").write_text("\n".join(line for line in lines if not line.startswith(("# L ", "# TSI "))))
    assert "--set L=<m> --set TSI=<m>" in workbench("extract soi-bjt bare.csv", status=1).err
    result = extracted(workbench, "soi-bjt bare.csv --set L=0.25u --set TSI=100n --card dut.lib")
    assert result["parameters"] == extracted(workbench, "soi-bjt iv.csv")["parameters"]
    assert {result["parameters"][name]["status"] for name in ("NBJT", "AELY")} == {"undetermined"}
    assert result["warnings"] and all(set(warning) == {"code", "message"} for warning in result["warnings"])
    card = Path("dut.lib").read_text(encoding="utf-8")
    assert ".model dut nmos" in card and "virtual bench" in card


def test_a_project_of_three_lengths_gives_the_virtual_device_back(workbench):
    for length in ("0.25u", "0.5u", "1u"):
        workbench(f"measure int-bjt --bench virtual --set L={length} --set step=0.02 --set vgs=-0.6 -o lot.pwb")
        workbench(f"measure soi-ic-vce --bench virtual --set L={length} --set step=0.1 --set vb=0.7,0.8 -o lot.pwb")
    assert "suits junction-cv" in workbench("extract junction-cv lot.pwb", status=1).err
    workbench("convert cv.csv -o lot.pwb")
    virtual = VirtualBench()
    virtual.touch_down(default_device("soi"))
    found = extracted(workbench, "soi-bjt lot.pwb")["parameters"]
    for name, tolerance in {"ISBJT": 0.03, "NBJT": 0.03, "AHLI": 0.05, "VABJT": 0.1, "AELY": 0.1}.items():
        assert found[name]["value"] == pytest.approx(virtual.true_parameters[name], rel=tolerance, abs=0), name
        assert found[name]["status"] == "ok"
