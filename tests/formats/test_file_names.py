from pathlib import Path

import pytest

from workbench import formats
from workbench.data import UserError
from workbench.formats.file_names import Pattern, device_in_name, facts_in_name


def near(facts):
    return {key: value if key == "TYPE" else pytest.approx(value, rel=1e-9, abs=0) for key, value in facts.items()}


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("sky130_fd_pr__pfet_01v8_w0p42u_l0p15u_m1(2605_1_9_IDVG)", {"TYPE": "p", "W": 0.42e-6, "L": 0.15e-6, "M": 1}),
        ("sky130_fd_pr__nfet_20v0_nvt_w30_l5p5_m2(4451_1_2_IDVG)", {"TYPE": "n", "W": 30e-6, "L": 5.5e-6, "M": 2}),
        ("SG13_nmos~W0u15_L10u0_S547_2~dc_idvd~300K", {"TYPE": "n", "W": 0.15e-6, "L": 10e-6, "TEMP": 26.85}),
        ("lateral_pnp_bjt_0p68_by_0p68_m1(5211_1_2_3_rearly)", {"TYPE": "p", "M": 1}),
        ("CBC_pnpMPA_DUT16", {"TYPE": "p"}),
        ("W10_L0.5um T=85C", {"W": 10e-6, "L": 0.5e-6, "TEMP": 85}),
        ("NMOS2 W=2.5um, L=180nm, M=4, -40C", {"TYPE": "n", "W": 2.5e-6, "L": 180e-9, "M": 4, "TEMP": -40}),
        ("w10ul1u_m40C", {"W": 10e-6, "L": 1e-6, "TEMP": -40}),
        ("dev-125C", {"TEMP": 125}),
        ("W10_L180nm", {"L": 180e-9}),
        ("W1u_L1u_M1", {"W": 1e-6, "L": 1e-6}),
        ("W03_L1um_W10um", {"L": 1e-6, "W": 10e-6}),
        ("varactor_w40_l40", {}),
        ("cv_100K_T25", {}),
        ("dev-40C", {}),
        ("die_25C", {}),
        ("25C_to_85C_nmos_pmos", {}),
        ("MPI_line_0900u", {}),
        ("input_launch", {}),
    ],
)
def test_usual_names_and_those_in_doubt(name, facts):
    assert facts_in_name(Path(f"{name}.csv")) == near(facts)


@pytest.mark.parametrize(
    ("pattern", "name", "facts"),
    [
        ("w{W:um}_l{L:um}", "varactor_w40_l0p5", {"W": 40e-6, "L": 0.5e-6}),
        ("w{W:um}_l{L:um}", "w40_l130n", {"W": 40e-6, "L": 130e-9}),
        ("w{W}um_l{L}nm", "w4um_l130nm", {"W": 4e-6, "L": 130e-9}),
        ("*{W:um}_by_{L:um}", "d_39p985_by_0p52", {"W": 39.985e-6, "L": 0.52e-6}),
        ("T{TEMP:K}/{type}_*x{M}", "T100/p_a_x12", {"TEMP": -173.15, "TYPE": "p", "M": 12}),
        (r"re:_(?P<L_nm>\d+)$", "a_90", {"L": 90e-9}),
        ("w{W:um}", "other", {}),
    ],
)
def test_a_users_pattern(pattern, name, facts):
    assert facts_in_name(Path(f"{name}.csv"), Pattern(pattern)) == near(facts)


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("w{W", "brace"), ("{X}", "Fields"), ("{W:K}", "nm, um"), ("w", "no field"), ("re:(", "cannot"), ("w{W}", "unit")],
)
def test_a_wrong_pattern_is_explained(pattern, cause):
    with pytest.raises(UserError, match=cause):
        Pattern(pattern).facts(Path("w10.csv"))


def test_the_header_wins_and_the_rest_is_marked(tmp_path):
    (path := tmp_path / "nfet_w1u_l2u.csv").write_text("# W = 5u\nvg,id\n0,0\n1,1e-3\n")
    assert formats.read(path).meta == {"W": 5e-6, "L": 2e-6, "TYPE": "n", "FROM_NAME": ["TYPE", "L"]}


def test_names_agree_with_real_headers(shared_data):
    paths = sorted((shared_data / "ihp-sg13g2").rglob("*~W*dc_idvg*.mdm"))
    assert len(paths) > 28
    for path in paths:
        meta, named = formats.read(path).meta, facts_in_name(path)
        assert "FROM_NAME" not in meta
        assert named.pop("TEMP") == pytest.approx(meta["TEMP"], abs=0.2)
        assert named == near({key: meta[key] for key in ("TYPE", "W", "L")})


@pytest.mark.parametrize(
    ("name", "device"),
    [
        ("a~W1u0_L1u0_S5_2~dc_idvd~300K", "a~W1u0_L1u0_S5_2"),
        ("nfet_m1(7211_9_10_IDVD_D2)", "nfet_m1(7211_9_10_D2)"),
        ("fg_vcb0_d0406_DUT1", "d0406_DUT1"),
        ("M7 Id-Vg 85C", "M7"),
        ("T03/fg_vcb05_RF", "T03"),
    ],
)
def test_the_device_is_the_name_without_set_up_and_temperature(name, device):
    assert device_in_name(Path(f"{name}.mdm")) == device
