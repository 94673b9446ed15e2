import subprocess

import numpy as np
import pytest

from instruments.emulators.solver import Source, solve
from workbench.measurement.virtual.cards import draw_parameters
from workbench.measurement.virtual.junctions import Diode
from workbench.measurement.virtual.mos import SoiTransistor

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SIGN = {"n": 1, "p": -1}
both_types = pytest.mark.parametrize("polarity", SIGN)


def transistor(polarity="n", length=0.25e-6, temp=27.0):
    return SoiTransistor(draw_parameters(f"soi-{polarity}", 0, (0, 0)), polarity, 10e-6, length, 100e-9, temp)


def diode(area=1e-8, perimeter=400e-6, temp=27.0):
    return Diode(draw_parameters("diode", 0, (0, 0)), area, perimeter, temp)


def bias(polarity="n", length=0.25e-6, temp=27.0, **volts):
    """Voltages and currents are given as for an n device."""
    device, sign = transistor(polarity, length, temp), SIGN[polarity]
    values = np.broadcast_arrays(*(sign * np.atleast_1d(volts.get(name, 0.0)) for name in device.terminals))
    amps = device.currents(dict(zip(device.terminals, values, strict=True)))
    return {name: sign * value for name, value in amps.items()}


def source(mode, value, limit, count):
    return Source(mode, np.zeros(count) + value, np.zeros(count) + limit)


@pytest.mark.parametrize("device", [transistor("n"), transistor("p", 2e-6), diode()], ids=["n", "p", "diode"])
@pytest.mark.parametrize("reach", [1.0, 3.0, 200.0])
def test_currents_sum_to_zero_and_take_power(device, reach):
    volts = np.random.default_rng(1).uniform(-reach, reach, (len(device.terminals), 2000))
    amps = np.array(list(device.currents(dict(zip(device.terminals, volts, strict=True))).values()))
    assert np.all(np.abs(amps.sum(axis=0)) <= 1e-12 * np.abs(amps).max(axis=0))
    assert np.all((amps * volts).sum(axis=0) > 0)


@both_types
def test_the_transistor_is_symmetric_and_idle_without_bias(polarity):
    assert not np.any(list(bias(polarity, **dict.fromkeys(SoiTransistor.terminals, 0.7)).values()))
    forward, swapped = bias(polarity, drain=1.0, gate=0.8, body=0.5), bias(polarity, source=1.0, gate=0.8, body=0.5)
    np.testing.assert_allclose(forward["drain"], swapped["source"], rtol=1e-6)


@both_types
def test_the_bipolar_current_is_exponential_and_gain_falls_with_length(polarity):
    gains = []
    for length in (0.25e-6, 0.5e-6, 1e-6):
        amps = bias(polarity, length, source=[-0.6, -0.66], gate=[-1.1, -1.16])
        assert amps["drain"][1] / amps["drain"][0] == pytest.approx(9.5, rel=0.05)
        gains.append(amps["drain"][1] / amps["body"][1])
    assert gains[0] > 1
    assert gains[0] > gains[1] > gains[2] > 0


@both_types
def test_the_gate_opens_a_channel_and_leaves_the_body_current(polarity):
    amps = bias(polarity, source=-0.6, gate=np.array([-0.8, -0.5, 0, 0.5]) - 0.6)
    off, also_off, weak, on = amps["drain"]
    assert also_off == pytest.approx(off, rel=1e-2, abs=0)
    assert weak > 1.1 * off
    assert on > 1000 * off
    assert np.ptp(amps["body"]) == 0


@both_types
def test_the_channel(polarity):
    low, high = bias(polarity, drain=0.1, gate=[0.1, 0.2])["drain"]
    assert 0.06 < 0.1 / np.log10(high / low) < 0.1
    short, long = (bias(polarity, length, drain=0.05, gate=1.2)["drain"] for length in (1e-6, 2e-6))
    assert short / long == pytest.approx(2, rel=0.01)
    assert np.all(np.diff(bias(polarity, drain=0.1, gate=0.4, backgate=[-5, 0, 5])["drain"]) > 0)


def test_warmth_lowers_a_junctions_voltage_by_one_or_two_millivolts_a_kelvin():
    def drop(device, fed):
        sources = {name: source("V", 0, 0.1, 1) for name in device.terminals} | {fed: source("I", 1e-7, 2, 1)}
        return solve(device, sources)[fed].volts[0]

    for make, fed in ((diode, "anode"), (transistor, "body")):
        assert 1e-3 < (drop(make(temp=27), fed) - drop(make(temp=77), fed)) / 50 < 2.5e-3


def assert_solved(device, sources):
    """The device carries the currents that were found, and each unit either forces its value or is at its limit."""
    found = solve(device, sources)
    amps = device.currents({name: unit.volts for name, unit in found.items()})
    for name, unit in found.items():
        asked = sources[name]
        forced, free = (unit.volts, unit.amps) if asked.mode == "V" else (unit.amps, unit.volts)
        np.testing.assert_allclose(unit.amps, amps[name], rtol=1e-6, atol=3e-13)
        np.testing.assert_allclose(forced[~unit.limited], asked.value[~unit.limited], rtol=1e-4, atol=1e-15)
        np.testing.assert_allclose(np.abs(free[unit.limited]), asked.limit[unit.limited], rtol=1e-4)
        assert np.all(np.abs(free) <= asked.limit * (1 + 1e-4))
        assert np.all(((asked.value - forced) * free)[unit.limited] >= 0)
    return found


@both_types
@pytest.mark.parametrize("limit", [1e-2, 1e-5])
def test_output_curves_under_forced_body_current(polarity, limit):
    sign = SIGN[polarity]
    vce, ib = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 2, 21), [0, 1e-10, 1e-8, 1e-6, 1e-4]))
    plan = {
        "source": ("V", 0, 0.1),
        "gate": ("V", -0.5, 1e-6),
        "drain": ("V", vce, limit),
        "body": ("I", ib, 2),
        "backgate": ("V", 0, 0.1),
    }
    sources = {name: source(mode, sign * value, most, 105) for name, (mode, value, most) in plan.items()}
    found = assert_solved(transistor(polarity), sources)
    assert not found["body"].limited.any()
    assert found["drain"].limited.any() == (limit < 1e-2)
    assert np.all(np.diff(sign * found["drain"].amps.reshape(5, 21)) > -1e-6 * limit)


@both_types
@pytest.mark.parametrize("body", ["V", "I"])
def test_the_solver_converges_at_random_bias_and_compliance(polarity, body):
    rng, count = np.random.default_rng(2), 40
    sources = {
        name: source("V", rng.uniform(-1.5, 1.5, count), 10 ** rng.uniform(-7, -2, count), count)
        for name in ("source", "gate", "drain", "body")
    }
    sources["backgate"] = source("V", 0, 0.1, count)
    if body == "I":
        sources["body"] = source("I", rng.choice([-1, 1], count) * 10 ** rng.uniform(-11, -3, count), 2, count)
    found = assert_solved(transistor(polarity), sources)
    assert found["body"].limited.any()


def test_the_diode_in_compliance_and_breakdown():
    ground = source("V", 0, 0.1, 4)
    found = assert_solved(diode(), {"anode": source("V", [-30, -5, 0.5, 5], 1e-3, 4), "cathode": ground})["anode"]
    assert found.limited.tolist() == [True, False, False, True]
    assert -16 < found.volts[0] < -15
    assert 0.6 < found.volts[3] < 0.9
    found = assert_solved(diode(), {"anode": source("I", [-1e-6, 0, 1e-9, 0.05], 5, 4), "cathode": ground})["anode"]
    assert found.limited.tolist() == [True, False, False, False]


def test_the_diodes_conductance_is_the_slope_of_its_current():
    volts, device = np.linspace(0.1, 1.2, 12), diode()
    low, high = (device.currents({"anode": volts + step, "cathode": 0 * volts})["anode"] for step in (-1e-5, 1e-5))
    np.testing.assert_allclose(device.admittance(np.full(12, 1e-3), volts).real, (high - low) / 2e-5, rtol=1e-4)


def test_the_diodes_capacitance_is_that_of_ngspice(ngspice, tmp_path):
    device, volts = diode(), np.array([-5.0, -2.0, -0.5, 0.0, 0.3])
    p = device.parameters
    lines = [
        "diode",
        f".model bottom d is={p['IS']} n={p['N']} cjo={p['CJ'] * 1e-8} vj={p['VJ']} m={p['M']} fc={p['FC']}",
        f".model side d is=1e-28 cjo={p['CJSW'] * 400e-6} vj={p['VJSW']} m={p['MSW']} fc={p['FC']}",
        *("v1 a 0 dc 0 ac 1", f"r1 a j {p['RS']}", "d1 j 0 bottom", "d2 j 0 side", f"c1 a 0 {p['CPAR']}", ".control"),
        *(f"alter v1 dc={v}\nac lin 1 1e6 1e6\nlet b=-imag(i(v1))\nprint b" for v in volts),
        *("quit", ".endc", ".end"),
    ]
    (tmp_path / "diode.cir").write_text("\n".join(lines) + "\n")
    output = subprocess.run([ngspice, "-b", "diode.cir"], cwd=tmp_path, capture_output=True, text=True).stdout
    expected = [float(line.split("=")[1]) for line in output.splitlines() if line.startswith("b =")]
    np.testing.assert_allclose(device.admittance(np.full(5, 1e6), volts).imag, expected, rtol=1e-4)


def test_units_that_are_in_compliance_together_take_few_evaluations(monkeypatch):
    """Nested searches alone take over a thousand."""
    device, rng, calls = transistor(), np.random.default_rng(1), []
    currents = device.currents
    monkeypatch.setattr(device, "currents", lambda volts: calls.append(1) or currents(volts))
    sources = {
        name: source("V", rng.uniform(-1.5, 1.5, 100), 10 ** rng.uniform(-7, -2, 100), 100) for name in device.terminals
    }
    found = assert_solved(device, sources)
    assert (sum(unit.limited for unit in found.values()) >= 2).sum() > 10
    assert len(calls) < 500


def test_nested_searches_settle_what_newtons_method_leaves(monkeypatch):
    monkeypatch.setattr("instruments.emulators.solver._NEWTON_STEPS", 0)
    volts = {"source": 0, "gate": -0.5, "drain": np.linspace(0, 3, 16), "backgate": 0}
    sources = {name: source("V", value, 1e-5, 16) for name, value in volts.items()} | {"body": source("I", 1e-5, 2, 16)}
    assert assert_solved(transistor(), sources)["source"].limited.any()
