"""mosfet-quasistatic, and with it the small-signal frame, against circuits that ngspice solves."""

import json

import numpy as np
import pytest

from tests.extraction.methods.rf.rf_devices import admittances, dummies
from tests.extraction.methods.rf.small_signal_bench import assert_covered, network, scattering, solve, subcircuit
from workbench.cli.main import main
from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.formats import read
from workbench.rf.deembedding import deembed

NAME = "mosfet-quasistatic"
KWON = {"RG": 20, "CGS": 150e-15, "CGD": 40e-15, "CDG": 70e-15, "CDS": 20e-15}
KWON |= {"GM": 16.6e-3, "GDS": 0.31e-3, "CJD": 80e-15, "RSUBD": 200}
BSIM4 = """.subckt dut d g s
m1 d g s s n w=100u l=0.25u nf=20 ad=30p as=30p pd=110u ps=110u
.model n nmos level=14 version=4.8 toxe=5n vth0=0.45 u0=0.035 rgatemod=1 rshg=8 rbodymod=1 cgso=3e-10 cgdo=3e-10
.ends
"""


def circuit(v, outside=()):
    """From the paper's charges, and so unlike the exported netlist: a 1 H inductor differentiates Qd."""
    lines = [f"rg g i {v['RG']}", f"c1 i s {v['CGS']}", f"c2 i copy {v['CGD']}", "e1 copy s d s 1"]
    lines += [f"g1 d s i s {v['GM']}", f"r2 d s {1 / v['GDS']}", f"c3 d b {v['CJD']}", f"r3 b s {v['RSUBD']}"]
    lines += [f"g2 s q d i {v['CDG']}", f"g3 s q d s {v['CDS']}", "l1 q s 1", "g4 d s q s 1"]
    return subcircuit([*lines, *outside])


def run(freq, y, settings=None, noise=2e-4, **options):
    return extract(NAME, [network(freq, y, noise)], settings, **options)


def codes(result):
    return {w.code for w in result.warnings}


def distrusted(result):
    return "unsuited" in codes(result) and all(p.status != "ok" for p in result.parameters.values())


@pytest.fixture
def kwon(ngspice):
    return solve([circuit(KWON)])


def test_random_elements_come_back(ngspice):
    rng = np.random.default_rng(1)
    truths = [{name: value * 2.5 ** rng.uniform(-1, 1) for name, value in KWON.items()} for _ in range(30)]
    freq, y = solve([circuit(truth) for truth in truths])
    worst = 0
    for k, truth in enumerate(truths):
        result = extract(NAME, [network(freq, y[[k]], 2e-4, k)], {"bare": True})
        assert not result.warnings
        assert all(p.status == "ok" for p in result.parameters.values())
        worst = max(worst, *(abs(result.values()[name] / value - 1) for name, value in truth.items()))
    print("worst", worst)
    assert worst < 0.02


@pytest.mark.slow
def test_two_standard_errors_cover_the_truth(kwon):
    assert_covered((extract(NAME, [network(*kwon, 2e-4, seed)]) for seed in range(40)), KWON)


def test_the_direct_solution_is_exact_and_the_papers_holds_at_low_frequencies(kwon):
    exact = run(*kwon, noise=0, quick=True).values()
    assert exact.pop("VALIDITY") == pytest.approx((2 * np.pi * 20e9 * 190e-15 * 20) ** 2)
    assert exact == pytest.approx(KWON, rel=1e-6, abs=0)
    low = run(*kwon, {"solution": "paper", "f_high": "3G"}, noise=0).values()
    assert {name: low[name] for name in KWON} == pytest.approx(KWON, rel=0.05, abs=0)
    wide = run(*kwon, {"solution": "paper"})
    assert {"beyond-validity", "differs-from-fit"} <= codes(wide)
    assert wide.parameters["CGD"].stderr >= 0.99 * abs(wide.values()["CGD"] - KWON["CGD"]) > 2e-15


@pytest.mark.parametrize("hold", [{}, {"RG": 0.0, "CDS": -5e-15}, KWON])
def test_the_subcircuit_gives_the_rebuilt_s_and_jangs_error(kwon, hold):
    data = network(*kwon, 2e-4)
    result = extract(NAME, [data], hold=hold)
    assert all(result.values()[k] == v and result.parameters[k].status == "fixed" for k, v in hold.items())
    s = scattering(solve([result.card])[1][0])
    lines = [c.x + 1j * c.y for p in result.plots if p.chart != "xy" for c in p.series if c.kind == "model"]
    difference = np.abs(np.array(lines) - s[:, [0, 1, 1, 0], [0, 1, 0, 1]].T).max()
    print("card", difference)
    assert difference < 1e-4
    assert result.rms == pytest.approx(np.mean(np.abs(s - data["s"]) / np.abs(data["s"])), rel=1e-4)


@pytest.mark.parametrize(("vg", "vd"), [(0.7, 1.5), (1.2, 1.5), (1.5, 0.3)])
def test_bsim4_up_to_a_third_of_ft(ngspice, vg, vd):
    freq, y = solve([BSIM4], "lin 1 1g 1g", vg, vd)
    ft = freq[0] * abs(y[0, 0, 1, 0] / y[0, 0, 0, 0])
    result = run(*solve([BSIM4], f"lin 101 0.2g {ft / 3}", vg, vd), {"bare": True}, noise=0)
    print("bsim", ft, result.rms, result.warnings)
    assert result.rms < 0.02


@pytest.mark.parametrize("quick", [False, True])
def test_a_grid_with_gaps(ngspice, quick):
    vg, vd = np.tile([0.6, 0.9, 1.2], 2), np.repeat([1.0, 2.0], 3)
    gm = 0.01 * vg * vd
    data = network(*solve([circuit(KWON | {"GM": g}) for g in gm]), 2e-4, vg=vg, vd=vd)
    s = data["s"].copy()
    s[:201] = s[250:260] = np.nan
    data = data.with_columns({"s": s})
    result = extract(NAME, [data], {"f_high": 15e9}, quick=quick)
    assert result.values()["GM"] == pytest.approx(gm[-1], rel=2e-3)
    assert codes(result) == {"bias-chosen", "points-left-out", "pads-included"}
    chosen = extract(NAME, [data], {"at_vgs": 0.88, "at_vds": 1}, quick=quick)
    assert chosen.values()["GM"] == pytest.approx(gm[1], rel=2e-3)
    plots = {plot.title: plot for plot in result.plots}
    assert np.concatenate([c.y for c in plots["GM against bias"].series]) == pytest.approx(gm[1:], rel=2e-3)
    flat = plots["GM against frequency"]
    assert 14.9e9 < flat.window.high <= 15e9
    assert flat.frames.make(2).series[0].y == pytest.approx(gm[2], rel=0.01)
    assert all(not len(c.x) for plot in result.plots if plot.frames for c in plot.frames.make(0).series)


@pytest.mark.parametrize("name", ["RG", "CGS", "CGD", "GDS", "RSUBD"])
def test_a_negative_element(ngspice, name):
    result = run(*solve([circuit(KWON | {name: -0.2 * KWON[name]})]), {"bare": True})
    assert distrusted(result)
    assert result.parameters[name].status == "unphysical"


def test_too_much_removed_from_the_drain(ngspice):
    assert distrusted(run(*solve([circuit(KWON, ["cx d s -120f"])]), {"bare": True}))


@pytest.mark.parametrize("leads", [0, 40e-12])
def test_pads_left_in(kwon, leads):
    jw = 2j * np.pi * kwon[0][:, None, None]
    y = np.linalg.inv(np.linalg.inv(kwon[1]) + jw * leads * np.array([[1, 0.2], [0.2, 1]])) + jw * 25e-15 * np.eye(2)
    result = run(kwon[0], y)
    print("pads", result.rms)
    assert distrusted(result)
    assert "pads-suspected" in codes(result)


def test_without_a_substrate_its_elements_are_undetermined(ngspice):
    found = run(*solve([circuit(KWON | {"RSUBD": 1e-3})])).parameters
    assert found["RSUBD"].status == found["CJD"].status == "undetermined"
    assert found["GM"].status == found["RG"].status == "ok"


def test_a_simulated_bipolar_that_states_no_bias(ngspice):
    result = run(*admittances([0.85], [1.5], "lin 101 0.5g 20g"), {"bare": True})
    assert distrusted(result)
    assert "not-a-mosfet" in codes(result)


def test_a_measured_hbt(shared_data):
    path = shared_data / "ihp-sg13g2/HBT/npn13g2_T03/spar_vcb0.mdm"
    data = deembed(read(path), "open-short", {role: read(p) for role, p in dummies(path).items()})
    assert distrusted(extract(NAME, [data], quick=True))
    for curve in data.curves()[len(data.curves()) // 2 :: 4]:
        nameless = Dataset({"freq": data["freq"][curve], "s": data["s"][curve]})
        assert distrusted(extract(NAME, [nameless], {"bare": True}))


@pytest.mark.parametrize("s", [np.zeros((2, 2)), np.eye(2), [[0, 1], [1, 0]], -np.eye(2)])
def test_standards_are_refused_or_distrusted(s):
    data = Dataset({"freq": np.linspace(1e9, 2e10, 21), "s": np.tile(np.array(s, complex), (21, 1, 1))})
    try:
        result = extract(NAME, [data])
    except UserError as error:
        assert "usable frequencies" in str(error)
    else:
        assert distrusted(result)


def test_an_empty_band_is_refused(kwon):
    with pytest.raises(UserError, match="fewer than three"):
        run(*kwon, {"f_low": 30e9})


def test_the_command_line(kwon, tmp_path, capsys):
    s = scattering(kwon[1][0]).transpose(0, 2, 1).reshape(-1, 4).copy()
    np.savetxt(tmp_path / "a.s2p", np.c_[kwon[0], s.view(float)], header="! VAR vg=1\n# Hz S RI R 50", comments="")
    assert not main(["extract", NAME, str(tmp_path / "a.s2p"), "--json", "--card", str(tmp_path / "a.cir")])
    found = json.loads(capsys.readouterr().out)["parameters"]
    assert {name: found[name]["value"] for name in KWON} == pytest.approx(KWON, rel=1e-5, abs=0)
    assert ".subckt dut d g s" in (tmp_path / "a.cir").read_text()


def test_lifted_probes():
    result = run(np.linspace(5e8, 2e10, 21), np.zeros((1, 21, 2, 2)))
    assert distrusted(result)
    assert "no-device" in codes(result)
