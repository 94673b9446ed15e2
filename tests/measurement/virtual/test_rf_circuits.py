"""The transistors' small-signal circuits, against ngspice and against their own DC curves."""

import itertools
import subprocess

import numpy as np
import pytest
from scipy.constants import e, k

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.measurement.bench import DEFAULT_WIRING
from workbench.measurement.device import Device, default_device
from workbench.measurement.virtual.cards import draw_parameters
from workbench.measurement.virtual.probing import probe
from workbench.rf.twoport import y_to_s

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SIGN = {"n": 1, "p": -1}
FREQUENCY = np.linspace(1e8, 2e10, 9)
SAME_VT = bsimsoi_thermal_voltage(27.0) * e / k - 273.15  # the devices use BSIM's rounded k/q


def probed(kind, **facts):
    return probe(Device.parse(default_device(kind).dump() | facts), seed=0)


def dc_slopes(device, volts):
    """The conductances between SMU2 and SMU3."""
    at = dict.fromkeys(device.dc.terminals, 0.0) | {DEFAULT_WIRING[name]: value for name, value in volts.items()}
    columns = []
    for moved in ("SMU2", "SMU3"):
        amps = device.dc.currents({unit: v + (unit == moved) * np.array([-5e-5, 5e-5]) for unit, v in at.items()})
        columns.append([np.diff(amps[unit])[0] / 1e-4 for unit in ("SMU2", "SMU3")])
    return np.array(columns).T


@pytest.fixture
def spice_y(ngspice, tmp_path):
    def run(circuit, first=0.0, second=0.0):
        """Y between the nodes p1 and p2, at these biases."""
        lines = ["two-port", ".subckt dut p1 p2", *circuit, ".ends"]
        for n, drive in enumerate([(1, 0), (0, 1)]):
            lines += [f"x{n} a{n} b{n} dut", f"va{n} a{n} 0 dc {first} ac {drive[0]}"]
            lines += [f"vb{n} b{n} 0 dc {second} ac {drive[1]}"]
        lines += [f".options reltol=1e-8 abstol=1e-18 vntol=1e-10 gmin=1e-20 temp={SAME_VT} tnom={SAME_VT}"]
        lines += [".control", "set wr_singlescale", f"ac lin {FREQUENCY.size} {FREQUENCY[0]} {FREQUENCY[-1]}"]
        lines += ["wrdata out.txt i(va0) i(va1) i(vb0) i(vb1)", "quit", ".endc", ".end\n"]
        (tmp_path / "in.cir").write_text("\n".join(lines))
        subprocess.run([ngspice, "-b", "in.cir"], cwd=tmp_path, capture_output=True, check=True, timeout=60)
        table = np.loadtxt(tmp_path / "out.txt")
        return -(table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, 2, 2)

    return run


def around_channel(p, gate="p1", drain="p2", source="0"):
    """What surrounds a MOSFET's channel, whose nodes are g, d and s."""
    lines = []
    for name, outer in (("G", gate), ("D", drain), ("S", source)):
        lines += [f"l{name} {outer} m{name} {p['L' + name]}", f"r{name} m{name} {name} {p['R' + name]}"]
    lines += [f"cos g s {p['COV']}", f"cod g d {p['COV']}", f"cgb g s {p['CGB']}"]
    return [*lines, f"cj d b {p['CJD']}", f"rsub b s {p['RSUB']}", f"csub b s {p['CSUB']}"]


@pytest.mark.parametrize(
    ("polarity", "base", "collector"), [("n", 0, 1), ("n", 0.8, 1.5), ("n", 0.95, 2), ("n", 0.85, 0.1), ("p", 0.87, 1)]
)
def test_the_bipolar_transistor_equals_gummel_poon_in_ngspice(spice_y, polarity, base, collector):
    device, sign = probed("bjt", TYPE=polarity, L=15e-6), SIGN[polarity]
    card = " ".join(f"{n}={v}" for n, v in device.truth.items() if n not in ("AREA", "RPROBE", "TNOM", "EG"))
    circuit = ["q1 p2 p1 0 m", f".model m {'npn' if sign > 0 else 'pnp'} {card}"]
    ours = device.bare.admittance(FREQUENCY, {"base": sign * base, "collector": sign * collector})
    np.testing.assert_allclose(ours, spice_y(circuit, sign * base, sign * collector), rtol=1e-4)


def test_the_bipolar_transistors_ft_has_a_peak():
    bare, bases = probed("bjt").bare, np.arange(0.7, 1.0, 0.01)
    y = np.array([bare.admittance(np.array([2e9]), {"base": base, "collector": 1.5})[0] for base in bases])
    ft = 2e9 * abs(y[:, 1, 0] / y[:, 0, 0])
    assert ft.max() == pytest.approx(27e9, rel=0.03) and bases[ft.argmax()] == pytest.approx(0.83, abs=0.011)
    assert max(ft[0], ft[-1]) < ft.max() / 3


@pytest.mark.parametrize("kind", ["mos", "soi"])
def test_a_saturated_mosfet_in_its_pads_equals_the_circuit_in_ngspice(spice_y, kind):
    device, volts = probed(kind), {"gate": 1.2, "drain": 1.8}
    p = device.truth | device.bare.circuit.elements(volts) | draw_parameters("rf-pads", 0, (0, 0))
    circuit = around_channel(p, "i1", "i2", "i0")
    circuit += [f"cgs g c {p['CGS']}", f"rgs c s {p['RGS']}", f"rds d s {1 / p['GDS']}", "e1 t0 0 g c 1"]
    circuit += [f"t1 t0 0 t1 0 z0=50 td={p['TAU']}", "rt t1 0 50", f"gm d s t1 0 {p['GM']}"]
    circuit += [f"cc p1 p2 {p['CCOUPLE']}", f"r0 i0 n0 {p['RGROUND']}", f"l0 n0 0 {p['LGROUND']}"]
    for n in (1, 2):
        circuit += [f"cp{n} p{n} 0 {p['CPAD']}", f"cq{n} p{n} q{n} {p['CPADSUB']}", f"rq{n} q{n} 0 {p['RPADSUB']}"]
        circuit += [f"r{n} p{n} n{n} {p['RLEAD']}", f"l{n} n{n} i{n} {p['LLEAD']}"]
    np.testing.assert_allclose(device.tips(FREQUENCY, volts), y_to_s(spice_y(circuit)), rtol=0, atol=1e-5)


@pytest.mark.parametrize("gate", [1.0, 2.0])
def test_the_channel_is_an_rc_line_at_zero_drain_voltage(spice_y, gate):
    device, volts, sections = probed("mos", L=1e-6), {"gate": gate}, 100
    p = device.truth | device.bare.circuit.elements(volts)
    ohms, farads = 1 / dc_slopes(device, volts)[1, 1] - p["RS"] - p["RD"], p["CGS"] + p["CGD"]
    assert farads == pytest.approx(p["COX"], rel=0.06, abs=0)
    nodes = ["s", *(f"k{n}" for n in range(1, 2 * sections)), "d"]
    circuit = around_channel(p) + [f"ck{node} g {node} {farads / sections}" for node in nodes[1::2]]
    circuit += [f"rk{a} {a} {b} {ohms / sections / 2}" for a, b in itertools.pairwise(nodes)]
    np.testing.assert_allclose(device.bare.admittance(FREQUENCY, volts), spice_y(circuit), rtol=1e-3)


@pytest.mark.parametrize("polarity", SIGN)
@pytest.mark.parametrize("kind", ["mos", "soi", "bjt"])
def test_at_low_frequency_the_terminals_show_the_dc_slopes(kind, polarity):
    device, sign = probed(kind, TYPE=polarity, M=3), SIGN[polarity]
    first, second, _ = device.bare.circuit.ports
    for one, two in itertools.product([0.7, 0.9, 1.5], [-0.2, 0.0, 0.3, 1.5]):
        volts = {first: sign * one, second: sign * two}
        y = device.bare.admittance(np.array([1.0]), volts)[0]
        np.testing.assert_allclose(y.real, dc_slopes(device, volts), rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("length", [5e-8, 5e-7, 2e-5])
@pytest.mark.parametrize("kind", ["mos", "soi", "bjt"])
def test_any_bias_gives_finite_numbers_and_no_bias_gives_no_gain(kind, length):
    device, frequency = probed(kind, L=length), np.geomspace(1e4, 1.1e11, 15)
    first, second, _ = device.bare.circuit.ports
    for one, two in itertools.product([-20, -1, 0, 0.5, 3, 20], repeat=2):
        s = device.tips(frequency, {first: one, second: two})
        assert np.isfinite(s).all()
        if two == 0 and (one == 0 or kind != "bjt"):
            assert np.linalg.norm(s, 2, axis=(1, 2)).max() < 1 + 1e-6


def test_the_multiplier_scales_currents_and_admittances_but_not_the_truth():
    one, four, volts = probed("mos"), probed("mos", M=4), {"gate": 1.0, "drain": 1.0}
    np.testing.assert_allclose(dc_slopes(four, volts), 4 * dc_slopes(one, volts))
    np.testing.assert_allclose(four.bare.admittance(FREQUENCY, volts), 4 * one.bare.admittance(FREQUENCY, volts))
    at = np.array([1e5]), np.array([1.0])
    np.testing.assert_allclose(four.ac.admittance(*at), 4 * one.ac.admittance(*at))
    assert one.truth == four.truth
