"""diode-admittance against circuits that ngspice solves, and against data that hold no diode."""

import json

import numpy as np
import pytest

from workbench.cli.main import main
from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.models.engines.ngspice import simulate

pytestmark = pytest.mark.usefixtures("ngspice")

TYPICAL = {"GD": 5e-3, "CT": 5e-11, "GS": 0.05, "CS": 5e-13, "RF": 200.0, "LF": 2e-5}


def circuit(p):
    branch = f"r3 a f {p['RF']}\nl1 f k {p['LF']}\n" if "RF" in p else ""
    junction = f"r1 a m {1 / p['GD']}\nc1 a m {p['CT']}\n"
    return f".subckt dut a k\n{junction}r2 m k {1 / p['GS']}\nc2 m k {p['CS']}\n{branch}.ends\n"


def spice(card, sweep="dec 10 1k 100g", leads=0.0):
    lead = f"l0 in a {leads}" if leads else "v0 in a 0"
    (ac,) = simulate(f"AC\n{card}v1 in 0 dc 0 ac 1\n{lead}\nx1 a 0 dut\n.ac {sweep}\n.end\n")
    return ac["frequency"], -ac["i(v1)"]


def measured(freq, y, bias=0.8, noise=0.0, seed=0):
    a, b = noise * np.random.default_rng(seed).standard_normal((2, len(y)))
    y = y * (1 + a + 1j * b)
    return Dataset({"v": np.full(len(y), bias), "freq": freq, "c": y.imag / (2 * np.pi * freq), "g": y.real})


def random_circuit(seed):
    rng = np.random.default_rng(seed)
    gd, ct, gs, ratio, rf, tau = 10 ** rng.uniform([-3.5, -11.5, -2, 2, 1.3, -7], [-1.5, -10, -0.7, 3, 3, -5.5])
    return {"GD": gd, "CT": ct, "GS": gs, "CS": ct / ratio, "RF": rf, "LF": rf * tau}


def picked(result, names):
    return {name: result.values()[name] for name in names}


def codes(result):
    return [w.code for w in result.warnings]


@pytest.mark.parametrize("seed", range(12))
def test_random_circuits_come_back(seed):
    true = random_circuit(seed)
    freq, y = spice(circuit(true))
    for quick in (True, False):
        exact = extract("diode-admittance", [measured(freq, y)], quick=quick)
        assert picked(exact, true) == pytest.approx(true, rel=1e-5, abs=0)
    assert spice(exact.card)[1] == pytest.approx(y, rel=1e-5, abs=0)

    noisy = extract("diode-admittance", [measured(freq, y, noise=1e-3, seed=seed)])
    assert picked(noisy, true) == pytest.approx(true, rel=0.02, abs=0)
    for name, value in true.items():
        p = noisy.parameters[name]
        assert p.status == "ok"
        assert abs(p.value - value) < 4 * p.stderr, name


def test_a_plain_csv_through_the_command_line(tmp_path, capsys):
    data = measured(*spice(circuit(TYPICAL), "dec 8 100 10g"))
    path = tmp_path / "diode.csv"
    np.savetxt(path, np.column_stack(list(data.columns.values())), "%.6g", ",", header="v,freq,c,g", comments="")
    assert main(["extract", "diode-admittance", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["parameters"]
    assert {name: found[name]["value"] for name in TYPICAL} == pytest.approx(TYPICAL, rel=1e-3, abs=0)
    zero = found["FZERO"]["value"]
    assert np.sign(spice(circuit(TYPICAL), f"lin 3 {zero * 0.999} {zero * 1.001}")[1].imag[::2]).tolist() == [-1, 1]


@pytest.mark.parametrize("with_g", [True, False])
def test_ershov_form_gives_the_capacitance_by_its_printed_equation(with_g):
    data = measured(*spice(circuit(TYPICAL)))
    given = data if with_g else Dataset({k: data[k] for k in ("freq", "c")})
    result = extract("diode-admittance", [given], {"form": "ershov"})
    p, omega = result.values(), 2 * np.pi * data["freq"]
    first, second = (p[f"A{k}"] * p[f"TAU{k}"] / (1 + (omega * p[f"TAU{k}"]) ** 2) for k in (1, 2))
    assert p["C0"] + first - second == pytest.approx(data["c"], rel=1e-4, abs=0)
    assert (p["A2"], p["TAU2"]) == pytest.approx((1 / 200, 1e-7), rel=1e-4, abs=0)
    assert ("G0" in p) == with_g
    assert spice(result.card)[1].imag / omega == pytest.approx(data["c"], rel=1e-4, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_several_biases_give_the_sign_change_and_the_elements_against_bias(sign):
    data = []
    for bias in np.arange(0.6, 0.81, 0.025):
        p = TYPICAL | {"GD": 1e-4, "RF": 2000 * np.exp((0.71 - bias) / 0.05)}  # LF / RF² equals CT at 0.71 V
        data.append(measured(*spice(circuit(p | {"LF": 1e-7 * p["RF"]})), sign * bias, 1e-4))
    result = extract("diode-admittance", data)
    zero = result.parameters["VZERO"]
    assert zero.status == "ok"
    assert zero.value == pytest.approx(sign * 0.71, abs=0.003)
    assert result.values()["RF"] == pytest.approx(p["RF"], rel=0.01)
    plots = {plot.title: plot for plot in result.plots}
    assert not plots["C against frequency"].y.log
    assert plots["C against frequency"].series[0].y == pytest.approx(data[-1]["c"], abs=0)
    assert plots["C against frequency"].series[0].y.min() < 0 > plots["C-V"].series[0].y.min()
    (rf,) = plots["Resistance"].series
    assert rf.y == pytest.approx(2000 * np.exp((0.71 - sign * rf.x) / 0.05), rel=0.02)
    assert extract("diode-admittance", data, {"bias": sign * 0.7}).values()["RF"] == pytest.approx(2443, rel=0.01)

    single = extract("diode-admittance", [d.select(slice(20, 21)) for d in data])
    assert single.values() == pytest.approx({"VZERO": sign * 0.71}, abs=0.003)


def test_a_band_that_ends_at_1_mhz_tells_only_the_inductive_branch():
    true = TYPICAL | {"LF": 2e-4}
    result = extract("diode-admittance", [measured(*spice(circuit(true), "dec 10 1k 1meg"), noise=2e-4)])
    assert picked(result, ["RF", "LF"]) == pytest.approx({"RF": 200, "LF": 2e-4}, rel=0.01)
    assert [name for name, p in result.parameters.items() if p.status == "ok"] == ["RF", "LF"]


def test_a_diode_without_negative_capacitance_gets_no_branch():
    true = {name: TYPICAL[name] for name in ("GD", "CT", "GS", "CS")}
    result = extract("diode-admittance", [measured(*spice(circuit(true)), noise=1e-3)])
    assert result.values() == pytest.approx(true, rel=0.01, abs=0)
    assert "no-inductive-branch" in codes(result)


def test_leads_are_told_from_the_inductive_branch():
    true = TYPICAL | {"GD": 0.5, "GS": 0.1, "RF": 50.0, "LF": 2e-5}
    data = measured(*spice(circuit(true), "dec 10 10k 1meg", leads=1e-7), noise=1e-4)
    result = extract("diode-admittance", [data])
    assert "lead-inductance" in codes(result)
    assert picked(result, ["RF", "LF"]) == pytest.approx({"RF": 50, "LF": 2e-5}, rel=0.02)
    wide = extract("diode-admittance", [measured(*spice(circuit(TYPICAL), leads=1e-9))], hold={"LS": 1e-9})
    assert picked(wide, TYPICAL) == pytest.approx(TYPICAL, rel=1e-4, abs=0)


@pytest.mark.parametrize("shape", [(1, 25), (6, 25), (30, 1)], ids=str)
@pytest.mark.parametrize("kind", ["zeros", "noise", "stray"])
def test_data_without_a_diode_get_a_message(kind, shape):
    v, freq = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, shape[0]), np.geomspace(1e3, 1e6, shape[1])))
    for seed in range(4):
        a, b = 1e-16 * (kind != "zeros") * np.random.default_rng(seed).standard_normal((2, len(v)))
        data = Dataset({"v": v, "freq": freq, "c": a + 5e-14 * (kind == "stray"), "g": 2 * np.pi * freq * b})
        with pytest.raises(UserError, match="probes"):
            extract("diode-admittance", [data])
