"""diode-iv against ngspice's diode, real diodes and data that hold no diode."""

import json

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.formats import read
from workbench.models.engines.ngspice import simulate


def spice_iv(card, temp=27, sweep="-1 1.1 0.01"):
    options = ".option gmin=1e-20 reltol=1e-7 abstol=1e-18"
    (dc,) = simulate(f"I-V\n{card}\nv1 a 0 0\nd1 a 0 dut\n.temp {temp}\n{options}\n.dc v1 {sweep}\n.end\n")
    return dc["v(a)"], -dc["i(v1)"]


def random_diode(seed, more=""):
    rng = np.random.default_rng(seed)
    true = {"IS": 10 ** rng.uniform(-16, -11), "N": rng.uniform(1, 1.3), "RS": 10 ** rng.uniform(0.3, 2)}
    temp = rng.uniform(-20, 100)
    return true, temp, *spice_iv(".model dut d is={IS} n={N} rs={RS}".format(**true) + f" tnom={temp} {more}", temp)


def codes(result):
    return [w.code for w in result.warnings]


@pytest.mark.parametrize("seed", range(6))
def test_ngspice_diodes_come_back_with_either_polarity(ngspice, seed):
    true, temp, v, i = random_diode(seed)
    data = Dataset({"v": (-1) ** seed * v, "i": (-1) ** seed * i}, meta={"TEMP": temp})
    for quick in (True, False):
        result = extract("diode-iv", [data], quick=quick)
        assert result.values() == pytest.approx(true, rel=1e-3, abs=0)
        assert codes(result) == ["sign-reversed"] * (seed % 2)
    assert spice_iv(result.card, temp)[1][v > 0.1] == pytest.approx(i[v > 0.1], rel=1e-3, abs=0)


@pytest.mark.parametrize("seed", range(8))
def test_noise_leakage_and_unflagged_compliance_stay_out_of_the_window(ngspice, seed):
    true, temp, v, i = random_diode(seed)
    a, b = np.random.default_rng(seed).standard_normal((2, len(v)))
    i = np.minimum((i + v / 1e10) * (1 + 0.002 * a) + 2e-11 * b, 0.7 * i.max())
    result = extract("diode-iv", [Dataset({"v": v, "i": i}, meta={"TEMP": temp})])
    assert codes(result) == ["compliance"]
    for name, tolerance in (("IS", 0.05), ("N", 0.003), ("RS", 0.02)):
        p = result.parameters[name]
        assert p.status == "ok"
        assert abs(p.value - true[name]) < min(tolerance * true[name], 4 * p.stderr), name


def test_breakdown_is_not_taken_for_forward_bias(ngspice):
    v, i = spice_iv(".model dut d is=1e-14 n=1.05 rs=5 bv=3", sweep="-3.6 0.8 0.01")
    result = extract("diode-iv", [Dataset({"v": v, "i": i})])
    true = {"IS": 1e-14, "N": 1.05, "RS": 5, "BV": 3}
    assert {name: result.values()[name] for name in true} == pytest.approx(true, rel=1e-3, abs=0)
    assert [w.code for w in result.warnings if w.warns] == ["assumed-temperature"]
    assert spice_iv(result.card, sweep="-3.6 0.8 0.01")[1] == pytest.approx(i, rel=1e-2, abs=1e-12)


@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize("steps", [(1e-4, 1e-2, 100), (0, 1e-2, 101), (1e-3, 2e-2, 20), (1e-6, 1e-4, 100)])
def test_even_steps_of_current_show_no_offset(steps, noise):
    i = np.linspace(*steps)
    v = 1.3 * 0.025864926 * np.log1p(i / 1e-12) + 5 * i + noise * np.random.default_rng(0).standard_normal(len(i))
    result = extract("diode-iv", [Dataset({"i": i, "v": v}, meta={"TEMP": 27.0})])
    assert "leakage" not in codes(result)
    assert result.values()["N"] == pytest.approx(1.3, abs=0.002)
    assert result.parameters["N"].status == "ok" and result.parameters["N"].stderr < 0.015


def test_a_schottky_diode_driven_by_current():
    i = np.geomspace(1e-7, 0.1, 31)
    v = 1.08 * 0.025864926 * np.log1p(i / 2e-6) + 0.8 * i
    result = extract("diode-iv", [Dataset({"i": i, "v": v})])
    assert result.values() == pytest.approx({"IS": 2e-6, "N": 1.08, "RS": 0.8}, rel=1e-4)


def test_a_dragged_window_below_the_bend_leaves_rs_undetermined(ngspice):
    v, i = spice_iv(".model dut d is=1e-14 n=1.05 rs=5")
    data = Dataset({"v": v, "i": i * (1 + 0.002 * np.random.default_rng(0).standard_normal(len(v)))})
    result = extract("diode-iv", [data], {"vmin": 0.2, "vmax": 0.45})
    assert [p.status for p in result.parameters.values()] == ["ok", "ok", "undetermined"]
    curve, ideality, _ = result.plots
    assert (curve.window.low, curve.window.high) == (0.2, 0.45)
    assert (~curve.series[0].unused).sum() == 26
    assert np.median(ideality.series[0].y[~ideality.series[0].unused]) == pytest.approx(1.05, rel=0.01)
    with pytest.raises(UserError, match="usable point"):
        extract("diode-iv", [data], {"vmin": 2})


@pytest.mark.parametrize("kind", ["zeros", "open", "offset", "resistor", "short"])
def test_data_without_a_diode_get_a_message(kind):
    v = np.linspace(-1, 1, 101)
    for seed in range(10):
        noise = 1e-13 * np.random.default_rng(seed).standard_normal(len(v))
        i = {"zeros": 0 * v, "open": noise, "offset": noise + 2e-13 + v / 1e12, "resistor": v / 1e3 + noise}
        i["short"] = np.clip(v / 2, -0.01, 0.01)
        with pytest.raises(UserError, match=r"contact|probes"):
            extract("diode-iv", [Dataset({"v": v, "i": i[kind]})])


def test_real_diodes_agree_with_the_reference(shared_data):
    reference = json.loads((shared_data / "reference.json").read_text())["diode"]
    assert len(reference) == 4
    for name, expected in reference.items():
        data = read(shared_data / name)
        settings = {"imin": 1e-7, "imax": 1e-5, "current": "ip" if "ip" in data else ""}
        matched = extract("diode-iv", [data], settings, hold={"RS": 0})
        assert len(matched.plots[2].series[0].x) == expected["points"]
        for key in ("IS", "N"):
            assert matched.values()[key] == pytest.approx(expected[key], rel=1e-5, abs=0)
        default = extract("diode-iv", [data])
        assert default.values()["N"] == pytest.approx(expected["N"], rel=0.02)
        assert {p.status for p in default.parameters.values()} == {"ok"}


def test_real_reverse_sweeps_get_a_message(shared_data):
    paths = sorted(shared_data.glob("ihp-sg13g2/MOS/*/*Diode_*_rev_*.mdm"))
    assert paths
    for path in paths:
        with pytest.raises(UserError, match="forward bias"):
            extract("diode-iv", [read(path)])
