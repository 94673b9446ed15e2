"""The bulk MOSFET, the bipolar transistor, the MOS capacitor and the diode's negative capacitance."""

import subprocess

import numpy as np
import pytest
from scipy.constants import e, epsilon_0, k

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.measurement.virtual.cards import draw_parameters
from workbench.measurement.virtual.junctions import BipolarTransistor, Diode
from workbench.measurement.virtual.mos import MosCapacitor, Mosfet

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SIGN = {"n": 1, "p": -1}
both_types = pytest.mark.parametrize("polarity", SIGN)
VT = k * 300.15 / e
SAME_VT = bsimsoi_thermal_voltage(27.0) * e / k - 273.15  # the devices use BSIM's rounded k/q
SILICON = 11.7 * epsilon_0


def card(name, **changes):
    return draw_parameters(name, 0, (0, 0)) | changes


def mos(polarity="n", length=0.5e-6, temp=27.0, **changes):
    return Mosfet(card(f"mos-{polarity}", **changes), polarity, 10e-6, length, temp)


def bjt(polarity="n", temp=27.0):
    return BipolarTransistor(card(f"bjt-{polarity}"), polarity, 0.5e-6, 10e-6, temp)


def moscap(polarity="n", temp=27.0, **changes):
    return MosCapacitor(card("moscap", **changes), polarity, 1e-8, temp)


def diode(**changes):
    return Diode(card("diode", **changes), 1e-8, 400e-6, 27.0)


def amps(device, **volts):
    values = np.broadcast_arrays(*(np.array(volts.get(name, 0.0), float, ndmin=1) for name in device.terminals))
    return device.currents(dict(zip(device.terminals, values, strict=True)))


def farads(device, frequency, bias):
    frequency, bias = np.broadcast_arrays(np.array(frequency, float, ndmin=1), np.array(bias, float))
    return device.admittance(frequency, bias).imag / (2 * np.pi * frequency)


@pytest.fixture
def spice(ngspice, tmp_path):
    def run(circuit, analysis, *vectors):
        options = ".options reltol=1e-7 abstol=1e-18 vntol=1e-10 gmin=1e-20"
        control = [".control", "set wr_singlescale", analysis, f"wrdata out.txt {' '.join(vectors)}", "quit", ".endc"]
        (tmp_path / "in.cir").write_text("\n".join(["device", *circuit, options, *control, ".end\n"]))
        subprocess.run([ngspice, "-b", "in.cir"], cwd=tmp_path, capture_output=True, check=True, timeout=60)
        return np.loadtxt(tmp_path / "out.txt").T

    return run


@pytest.mark.parametrize("make", [mos, bjt, moscap])
@both_types
@pytest.mark.parametrize("temp", [-196.0, 27.0, 300.0])
def test_each_device_is_a_load_that_the_solver_can_settle(make, polarity, temp):
    """Currents sum to zero and take power, and each rises with its own terminal's voltage."""
    device, rng = make(polarity, temp=temp), np.random.default_rng(1)
    volts = {name: rng.uniform(-1, 1, 900) * np.repeat([1, 3, 200], 300) for name in device.terminals}
    found = device.currents(volts)
    stacked = np.array(list(found.values()))
    assert np.all(np.abs(stacked.sum(axis=0)) <= 1e-12 * np.abs(stacked).max(axis=0))
    assert np.all(sum(found[name] * volts[name] for name in volts) > 0)
    for name in volts:
        raised = device.currents(volts | {name: volts[name] + 1e-3})[name]
        assert np.all(raised >= found[name] - 1e-9 * np.abs(found[name]))


@both_types
@pytest.mark.parametrize("body", [0.0, -2.0])
def test_a_long_channel_in_strong_inversion_is_ngspices_level_2(spice, polarity, body):
    device, sign = mos(polarity, 10e-6, THETA=0.0, LAMBDAL=0.0), SIGN[polarity]
    p = device.parameters
    circuit = [
        f".model m {polarity}mos level=2 vto={sign * p['VTH0']} kp={p['KP']} gamma={p['GAMMA']} phi={p['PHI']}",
        *("m1 d g 0 b m w=10u l=10u", "vd d 0 0", f"vg g 0 {sign * 2.5}", f"vb b 0 {sign * body}"),
    ]
    vd, drawn = spice(circuit, f"dc vd {sign * 0.05} {sign * 3} {sign * 0.05}", "i(vd)")
    ours = amps(device, drain=vd, gate=sign * 2.5, body=sign * body)["drain"]
    np.testing.assert_allclose(ours[0], -drawn[0], rtol=0.005)
    np.testing.assert_allclose(ours, -drawn, rtol=0.03)


def test_the_subthreshold_swing_is_that_of_the_capacitive_divider():
    device = mos(length=10e-6)
    p = device.parameters
    low, high = amps(device, drain=0.2, gate=[0.25, 0.3])["drain"]
    potential = (np.sqrt(0.275 - p["VFB"] + p["GAMMA"] ** 2 / 4) - p["GAMMA"] / 2) ** 2
    depletion = np.sqrt(e * SILICON * p["NSUB"] / (2 * potential))
    expected = np.log(10) * VT * (1 + depletion * p["TOX"] / (3.9 * epsilon_0))
    assert 0.05 / np.log10(high / low) == pytest.approx(expected, rel=0.02)


def test_the_channel_is_smooth_and_symmetric():
    gate = np.linspace(0.2, 3, 561)
    efficiency = np.diff(np.log(amps(mos(), drain=1.0, gate=gate)["drain"]))
    assert np.all(efficiency > 0)
    assert np.all(np.abs(np.diff(np.log(efficiency))) < 0.05)
    forward, swapped = (amps(mos(), gate=gate, body=-1, **{end: 1.0})[end] for end in ("drain", "source"))
    np.testing.assert_allclose(forward, swapped, rtol=1e-9)


def test_short_channels_lower_the_barrier_and_strong_fields_the_mobility():
    def shift(length):
        gate = np.linspace(0, 0.6, 61)
        curves = (np.log(amps(mos(length=length), drain=vd, gate=gate)["drain"] * length) for vd in (0.2, 2.2))
        return -np.diff([np.interp(np.log(1e-15), curve, gate) for curve in curves])[0] / 2

    assert shift(0.2e-6) > 0.04
    assert 0 < shift(5e-6) < 0.001
    gm = np.diff(amps(mos(), drain=0.05, gate=np.linspace(0, 3, 61))["drain"])
    assert gm[-1] < 0.6 * gm.max()


def test_the_mosfets_junctions_conduct_one_way():
    reverse, forward = amps(mos(), gate=-2.0, body=[-2.0, 0.7])["body"]
    assert -1e-12 < reverse < 0
    assert forward > 1e-6


@both_types
def test_the_gates_capacitance_dips_below_threshold_and_recovers(polarity):
    device, gate = mos(polarity), np.linspace(-3, 3, 121)
    p = device.parameters
    share = (farads(device, 1e6, SIGN[polarity] * gate) - 2 * p["CGSO"] * 10e-6) / p["COX"]
    assert 0.95 < share[0] < 1
    assert 0.95 < share[-1] < 1
    assert share.min() < 0.35
    assert p["VTH0"] - 0.25 < gate[share.argmin()] < p["VTH0"]


@both_types
@pytest.mark.parametrize(
    ("swept", "start", "stop", "base"),
    [("emitter", -0.3, -1.3, 0.0), ("collector", -0.3, -1.3, 0.0), ("collector", 0.0, 3.0, 0.85)],
    ids=["forward", "reverse", "output"],
)
def test_the_bipolar_transistor_is_that_of_ngspice(spice, polarity, swept, start, stop, base):
    device, sign = bjt(polarity), SIGN[polarity]
    names = ["IS", "BF", "BR", "VAF", "VAR", "IKF", "IKR", "ISE", "NE", "ISC", "NC", "RE", "RB", "RC"]
    circuit = [
        f".model q {'npn' if sign > 0 else 'pnp'} " + " ".join(f"{n}={device.parameters[n]}" for n in names),
        f".options temp={SAME_VT} tnom={SAME_VT}",
        *("q1 c b e q", "ve e 0 0", "vc c 0 0", f"vb b 0 {sign * base}"),
    ]
    sweep = f"dc v{swept[0]} {sign * start} {sign * stop} {sign * (stop - start) / 20}"
    volts, ib, ic = spice(circuit, sweep, "i(vb)", "i(vc)")
    ours = amps(device, base=sign * base, **{swept: volts})
    np.testing.assert_allclose([ours["base"], ours["collector"]], [-ib, -ic], rtol=1e-4)


@both_types
def test_the_capacitor_has_the_textbooks_flat_band_and_least_capacitance(polarity):
    device = moscap(polarity, HYST=0.0, DIT=0.0)
    p = device.parameters
    assert SIGN[polarity] * p["VFB"] < 0

    def with_silicon(depth):
        return 1e-8 / (p["TOX"] / (3.9 * epsilon_0) + depth / SILICON)

    debye = np.sqrt(SILICON * VT / (e * p["NSUB"]))
    np.testing.assert_allclose(farads(device, 1e4, p["VFB"]), with_silicon(debye), rtol=1e-3)
    # Nicollian and Brews, "MOS Physics and Technology": the depletion width in strong inversion.
    onset = 2 * np.log(p["NSUB"] / 1e16)
    widest = debye * np.sqrt(2 * (onset - 1 + np.log(1.15 * (onset / 2 - 1))))
    np.testing.assert_allclose(farads(device, 1e5, SIGN[polarity] * 3), with_silicon(widest), rtol=0.01)
    assert 0.95 < farads(device, 1e4, -SIGN[polarity] * 4)[0] / p["COX"] < 1


def test_the_depleted_capacitor_gives_back_its_doping():
    device = moscap(DIT=0.0)
    low, high = (farads(device, 1e4, [-0.3, -0.1]) / 1e-8) ** -2
    assert 2 * 0.2 / (e * SILICON * (high - low)) == pytest.approx(device.parameters["NSUB"], rel=0.01)


def test_the_inversion_layer_follows_only_slow_signals():
    device = moscap()
    slow, middle, fast = farads(device, [1, 100, 1e4], 3.0) / device.parameters["COX"]
    assert slow > 0.95
    assert 0.3 < middle < 0.7
    assert fast < 0.25


def test_the_area_under_the_traps_conductance_peak_gives_their_density():
    device, freq = moscap(HYST=0.0, RC=0.0, RSPREAD=0.0, JGATE=0.0, EDIT=10.0), np.geomspace(1, 1e10, 201)
    p, s = device.parameters, 2j * np.pi * freq
    peaks = [-(1 / (s / device.admittance(freq, np.full(201, v)) - 1 / p["COX"])).imag for v in (-0.55, -0.45)]
    # Whatever the time constants, the integral of Gp/ω over ln ω is π/2 times the traps' capacitance.
    for peak in peaks:
        assert peak.sum() * np.log(freq[1] / freq[0]) == pytest.approx(np.pi / 2 * e * p["DIT"] * 1e-8, rel=0.03, abs=0)
    assert freq[peaks[0].argmax()] > 3 * freq[peaks[1].argmax()]


def test_the_capacitors_series_resistance_and_leakage():
    device = moscap()
    z = 1 / device.admittance(np.array([1e6]), np.array([-3.0]))
    assert z.real[0] == pytest.approx(device.parameters["RS"], rel=1e-3)
    assert 1e-12 < amps(device, gate=3.0)["gate"][0] < 1e-10


@both_types
def test_the_way_back_from_inversion_is_shifted_by_the_trapped_charge(polarity):
    device, sign = moscap(polarity), SIGN[polarity]
    out = sign * np.linspace(-3, 3, 601)
    there, back = farads(device, 1e5, out), farads(device, 1e5, out[::-1])[::-1]
    falling = slice(150, 300)
    first, second = (np.interp(-2e-11, -curve[falling], out[falling]) for curve in (there, back))
    assert sign * (second - first) == pytest.approx(device.parameters["HYST"], rel=0.02)
    np.testing.assert_allclose(farads(device, 1e5, out), there)


def test_the_diodes_capacitance_turns_negative_only_in_strong_forward_bias():
    for frequency in (1e3, 1e4, 1e5, 1e6):
        assert np.all(farads(diode(), frequency, np.linspace(-5, 0.7, 58)) > 0)
        assert np.all(farads(diode(), frequency, np.linspace(0.76, 1.1, 35)) < 0)
    assert np.sign(farads(diode(), [1e3, 1e6], 0.73)).tolist() == [-1, 1]
    reverse = np.linspace(-5, 0, 11)
    np.testing.assert_array_equal(farads(diode(), 1e6, reverse), farads(diode(KMOD=0.0), 1e6, reverse))


def test_the_forward_diode_is_jangs_circuit_in_ngspice(spice):
    device, plain, bias = diode(), diode(KMOD=0.0, CPAR=0.0), np.array([0.8])
    p, current = device.parameters, amps(device, anode=bias)["anode"][0]
    junction = 1 / (1 / plain.admittance(np.array([1e6]), bias)[0] - p["RS"])
    bulk = p["RS"] * (1 + p["KMOD"] * current / (current + p["JMOD"] * 1e-8))
    slope = np.diff(amps(device, anode=[0.8 - 1e-5, 0.8 + 1e-5])["anode"])[0] / 2e-5
    rf = 1 / (slope - 1 / (1 / junction.real + bulk))
    circuit = [
        *("v1 a 0 dc 0 ac 1", f"rd a j {1 / junction.real}", f"ct a j {junction.imag / (2e6 * np.pi)}"),
        *(f"rs j 0 {bulk}", f"rf a f {rf}", f"lf f 0 {rf * p['TAUM']}", f"cp a 0 {p['CPAR']}"),
    ]
    frequency, g, b = spice(circuit, "ac dec 3 1e3 1e6", "real(i(v1))", "imag(i(v1))")
    ours = device.admittance(frequency, np.full_like(frequency, 0.8))
    np.testing.assert_allclose([ours.real, ours.imag], [-g, -b], rtol=1e-4)
