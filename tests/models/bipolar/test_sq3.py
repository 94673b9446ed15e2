"""SQ3 against ngspice's Gummel-Poon, separately computed points, and its own subcircuit in ngspice."""

import numpy as np
import pytest

from tests.models.bipolar.in_ngspice import simulate_bipolar
from workbench.models.builtin import sq3
from workbench.models.builtin.sq3 import subcircuit
from workbench.models.engines.bipolar.network import Bias, solve
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card

# fmt: off
GUMMEL_POON = {
    "IS": 2e-16, "BF": 120, "BR": 3, "ISE": 4e-15, "NE": 1.7, "ISC": 1e-14, "NC": 1.8, "VAF": 45, "VAR": 6,
    "IKF": 8e-3, "IKR": 2e-3, "RE": 2.5, "RB": 60, "RBM": 60, "RC": 18, "CJE": 6e-14, "VJE": 0.9, "MJE": 0.35,
    "CJC": 3e-14, "VJC": 0.65, "MJC": 0.4, "XCJC": 0.6, "FC": 0.7, "TF": 9e-12, "TR": 3e-10,
    "EG": 1.16, "XTI": 3.4, "XTB": 1.2, "TNOM": 27,
}
FULL = sq3.from_gummel_poon(GUMMEL_POON) | {
    "NBF": 1.03, "NBR": 1.05, "RBM": 15, "RBI": 50, "RS": 300, "CJS": 5e-14, "MJS": 0.3, "CBEO": 4e-15, "CBCO": 2e-15,
    "VTA": 0.9, "MTA": -0.2, "ITK": 4e-3, "VTK": 0.8, "MTK": 0.6, "ITG": 1.5e-2, "VTG": 1.1, "MTG": 0.3, "KTK": 2.5,
    "FCTF": 0.4, "FCTFI": 0.3, "FCV": 1.5, "FCVI": 1.0, "TCCJE": 6e-4, "TCVJE": -1.5e-3, "TNOM": 25,
    **{names[0]: 1e-4 * (k - 7.5) for k, names in enumerate(sq3.DRIFTS.values())},
    **{names[1]: 3e-6 for names in sq3.DRIFTS.values() if len(names) == 2},
}
# fmt: on
FREQ = 2e9


def bias(temp):
    """From cut-off through high injection, saturated, active and reverse; Vbc falls in all three cases."""
    vb, vc = np.meshgrid(np.array([-0.5, 0.6, 0.75, 0.9]) - 1.5e-3 * (temp - 27), [-0.1, 0.15, 1.0, 3.0])
    return Bias(vc.ravel(), vb.ravel())


def compare(values, card, at, temp, polarity=1, small_signal=True):
    ours = solve(sq3.circuit(values, temp), at)
    freq = np.full(len(ours.ic), FREQ)
    theirs = simulate_bipolar(card, at, temp, freq if small_signal else None, polarity)
    np.testing.assert_allclose(ours.ic, theirs.ic, rtol=1e-4, atol=2e-11)
    np.testing.assert_allclose(ours.ib, theirs.ib, rtol=1e-4, atol=2e-11)
    np.testing.assert_allclose(ours.vb, theirs.vb, atol=1e-5)
    if small_signal:
        np.testing.assert_allclose(ours.admittance(freq), theirs.y, rtol=1e-3, atol=1e-9)


def test_reduces_to_the_gummel_poon_of_ngspice(ngspice):
    compare(sq3.from_gummel_poon(GUMMEL_POON), model_card("npn", GUMMEL_POON), bias(27), 27)


@pytest.mark.parametrize(("temp", "base"), [(-40, {"RBM": 10}), (150, {"RBM": 10, "IRB": 1e-4})])
def test_its_currents_reduce_at_other_temperatures_and_with_a_falling_base_resistance(ngspice, temp, base):
    card = GUMMEL_POON | base
    compare(sq3.from_gummel_poon(card), model_card("npn", card), bias(temp), temp, small_signal=False)


@pytest.mark.parametrize("temp", [27, *(pytest.param(t, marks=pytest.mark.slow) for t in (-40, 150))])
@pytest.mark.parametrize(("polarity", "more"), [(1, {"PTF": 25}), (-1, {"JRB": 1e-4})], ids=["npn", "pnp"])
def test_the_subcircuit_equals_numpy(ngspice, temp, polarity, more):
    compare(FULL | more, subcircuit(FULL | more, polarity), bias(temp), temp, polarity)


@pytest.mark.parametrize("values", [FULL, {}], ids=["full", "defaults"])
def test_the_subcircuit_converges_with_a_forced_base_current(ngspice, values):
    ib, vc = (grid.ravel() for grid in np.meshgrid([1e-8, 1e-6, 1e-4], [0.05, 0.3, 3.0]))
    compare(values, subcircuit(values), Bias(vc, np.zeros(9), ib=ib), 27, small_signal=False)


@pytest.mark.parametrize("power", [0.6, -0.4, 2.0])
@pytest.mark.parametrize("point", [0.4 * 0.8, -1.5], ids=["forward", "reverse"])
def test_a_bias_factor_keeps_value_and_slope_at_its_branch_points(power, point):
    h = 1e-6
    far_left, left, right, far_right = sq3.bias_factor(point + h * np.array([-3, -1, 1, 3]), 0.8, power, 0.4, 1.5)
    assert left == pytest.approx(right, rel=2e-5)
    assert left - far_left == pytest.approx(far_right - right, rel=1e-4)


def test_the_three_cases_by_hand():
    a = (1 - 0.5 * 3 + 2 * 0.75) / 0.5**3
    b = 1 / 2**2
    c = 1 / (1 + 2 + 0.1 * (1 - 0.36787944)) ** 2
    found = sq3.bias_factor(np.array([0.75, -1.0, -2.1, -50.0]), 1.0, 2.0, 0.5, 2.0)
    np.testing.assert_allclose(found, [a, b, c, 1 / 3.1**2], rtol=1e-7)


def test_the_transit_time_by_hand():
    card = {"TF": 1e-11, "VTA": 1, "MTA": 0.5, "ITK": 1e-3, "VTK": 3, "MTK": 1, "ITG": 1e-3, "VTG": 1, "MTG": 1}
    # At Vbc = -3 V the factors are 1/2, 1/2 and 1/4, so that 4 mA give (1 + 2²) / (1 + 1²).
    found = sq3.transit_time(sq3.at_temperature(card, 27.0), np.full(3, -3.0), np.array([4e-3, 0.0, -1e-3]))
    np.testing.assert_allclose(found, [1.25e-11, 5e-12, 5e-12])


def test_the_transit_time_has_no_kink_where_the_current_reverses():
    times = sq3.transit_time(sq3.at_temperature(FULL, 27.0), np.zeros(3), np.array([-1e-9, 0.0, 1e-9]))
    assert np.ptp(times) < 1e-12 * times[1]


def test_the_temperature_rules_by_hand():
    card = {"TNOM": 26.85, "IS": 1e-16, "IBE": 1e-18, "TCIBE": 1e-3, "TCNBF": 1e-3, "TB": 1, "EG": 1.2, "PT": 3}
    card |= {"RE": 10, "TCE1": 2e-3, "TCE2": 1e-5, "VBF": 50, "TCVBF": -1e-3, "CJE": 1e-13, "TCCJE": 1e-3}
    hot = sq3.at_temperature(card | {"CJC": 1e-13, "VJC": 0.8, "MJC": 0.5}, 126.85)
    # From 300 K to 400 K: 3 ln(4/3) + 0.4 V / 34.469 mV = 12.4676, and VJC = 1.06667 - 0.02975 - 0.4 - 0.01465.
    by_hand = {"IS": 2.5978e-11, "IBE": 1.1e-18 * 0.75 * 83631, "NBF": 1.1, "RE": 13, "VBF": 45, "CJE": 1.1e-13}
    by_hand |= {"VJE": 0.75, "VJC": 0.62227, "CJC": 1.13385e-13}
    assert {name: hot[name] for name in by_hand} == pytest.approx(by_hand, rel=3e-4, abs=0)


def test_the_base_current_is_independent_of_the_transport_current():
    card = {"IS": 1e-16, "IBE": 1e-17, "NBF": 1.25, "JLE": 1e-14, "NLE": 2.5, "IBC": 0}
    at = Bias(np.full(1, 25 * 0.025864917), np.full(1, 25 * 0.025864917))
    one, other = (solve(sq3.circuit(card | {"IS": saturation}, 27.0), at) for saturation in (1e-16, 1e-15))
    assert one.ib == pytest.approx(1e-17 * 485165194 + 1e-14 * 22025.5, rel=1e-3)
    assert other.ib == pytest.approx(one.ib, rel=1e-9, abs=0)
    assert one.ic == pytest.approx(1e-16 * 7.20049e10, rel=1e-4)


def test_the_noise_densities_by_hand():
    card = {"IS": 1e-16, "IBE": 1e-18, "IBC": 0, "KF": 1e-10, "AF": 2, "RBM": 30, "RBI": 70}
    state = solve(sq3.circuit(card, 126.85), Bias(np.full(1, 2.0), 0.0, ib=np.full(1, 1e-5)))
    by_hand = {"IC": 3.20435e-22, "IB": 3.20435e-24, "flicker": 1e-23, "RB": 2.20904e-22}
    assert {name: own[0] for name, own in state.noise(1e3).sources.items()} == pytest.approx(by_hand, rel=1e-4, abs=0)


@pytest.mark.parametrize("polarity", [1, -1])
def test_the_subcircuit_sweeps_and_switches_with_default_options_and_an_open_substrate(ngspice, polarity):
    netlist = f"""inverter
{subcircuit(FULL, polarity)}x1 c b 0 s dut
vc supply 0 {3 * polarity}
rc supply c 1k
vb in 0 dc 0 pulse(0 {2 * polarity} 0.1n 0.1n 0.1n 50n)
rb in b 5k
.dc vb 0 {2 * polarity} {0.1 * polarity}
.tran 200p 40n
.end
"""
    swept, switched = (polarity * each["v(c)"] for each in simulate(netlist))
    assert swept[0] == pytest.approx(3, abs=1e-6)
    assert 0 < swept[-1] < 0.3
    assert switched[-1] == pytest.approx(swept[-1], rel=0.01)
