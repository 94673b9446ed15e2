"""ft-fmax on measured HBTs, against an independent calculation and the foundry's own figures."""

import json
import re

import pytest

from tests.extraction.methods.rf.rf_devices import dummies, reference
from workbench.cli.main import main
from workbench.extraction import extract
from workbench.formats import read
from workbench.rf.deembedding import deembed

HBT = "ihp-sg13g2/HBT/"
FILES = [f"{HBT}npn13g2_T03/spar_{n}.mdm" for n in ("vcb0", "vcb025", "vce")] + [f"{HBT}npn13g2l_T01/spar_vcb025.mdm"]


@pytest.mark.parametrize("name", FILES)
def test_peaks_after_open_short(shared_data, name):
    path = shared_data / name
    data = deembed(read(path), "open-short", {role: read(p) for role, p in dummies(path).items()})
    spots = {f0: extract("ft-fmax", [data], {"f0": f0 * 1e9}).values() for f0 in (30, 40)}
    cases = {key: known for key, known in reference(shared_data, "hbt_rf")[name].items() if "f0" in key}
    assert cases
    for key, known in cases.items():
        bias, level, f0 = re.fullmatch(r"(\w+)=([\d.]+), f0=(\d+)GHz", key).groups()
        found, suffix = spots[int(f0)], f"_VCE{level}" if bias == "vce" else ""
        assert found[f"FT_PEAK{suffix}"] == pytest.approx(known["ft_peak"], rel=1e-4)
        assert found[f"FMAX_PEAK{suffix}"] == pytest.approx(known["fmax_peak"], rel=1e-4)
        if not suffix:
            at = [found[k] for k in ("V_AT_FT", "I_AT_FT", "V_AT_FMAX")]
            assert at == pytest.approx([known[k] for k in ("vbe_at_ft", "ic_at_ft", "vbe_at_fmax")], rel=1e-4)
    band = extract("ft-fmax", [data]).values()
    for peak in ("FT_PEAK", "FMAX_PEAK"):
        assert band[peak] == pytest.approx(spots[30][peak], rel=0.02)


def test_the_command_line_de_embeds_and_extracts(shared_data, capsys):
    path = shared_data / FILES[1]
    options = [word for role, dummy in dummies(path).items() for word in (f"--{role}", str(dummy))]
    assert not main(["extract", "ft-fmax", str(path), *options, "--set", "f0=30e9", "--json"])
    result, known = (
        json.loads(capsys.readouterr().out),
        reference(shared_data, "hbt_rf")[FILES[1]]["vcb=0.25, f0=30GHz"],
    )
    for name in ("FT_PEAK", "FMAX_PEAK"):
        assert result["parameters"][name]["value"] == pytest.approx(known[name.lower()], rel=1e-4)
    assert any("de-embedded here" in warning["message"] for warning in result["warnings"])


def test_curves_equal_the_foundrys(shared_data):
    path = shared_data / FILES[3]
    foundry = read(path.with_name("ftfmax_vcb025.mdm"))
    ft, fmax = extract("ft-fmax", [read(path)], {"f0": 30e9}).plots[1].series
    assert len(ft.x) == 37
    assert ft.x == pytest.approx(foundry["vb"])
    assert ft.y == pytest.approx(foundry["ft"], rel=1e-4)
    assert fmax.y == pytest.approx(foundry["fmax"], rel=1e-4)


def test_the_raw_column_is_slower_and_says_why(shared_data):
    result = extract("ft-fmax", [read(shared_data / FILES[0])], {"f0": 30e9, "column": "s"})
    assert result.values()["FT_PEAK"] < 0.95 * 355e9
    assert {"pads-included", "column-used"} <= {w.code for w in result.warnings}


@pytest.mark.parametrize("name", ["spar_vb.mdm", "spar_vc.mdm"])
def test_a_cold_device_has_no_peaks(shared_data, name):
    result = extract("ft-fmax", [read(shared_data / HBT / "npn13g2_T03" / name)])
    assert result.parameters["FT_PEAK"].status == result.parameters["FMAX_PEAK"].status == "undetermined"
