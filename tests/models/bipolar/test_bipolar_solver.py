"""The network solver against ngspice and against closed forms."""

import numpy as np
import pytest

from tests.benchmarks import bench_vbic
from tests.models.bipolar.in_ngspice import simulate_bipolar
from workbench.data.constants import NGSPICE_K_OVER_Q
from workbench.data.errors import UserError
from workbench.models.builtin import gummel_poon
from workbench.models.engines.bipolar.dual import Dual, limexp, maximum, minimum, where
from workbench.models.engines.bipolar.network import Bias, Circuit, Flows, solve
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card

CARD = {"IS": 1e-16, "BF": 120, "BR": 3, "VAF": 40, "IKF": 0.02, "RE": 2, "RB": 60, "RC": 15}
CARD |= {"CJE": 1e-13, "CJC": 5e-14, "TF": 1e-11, "TR": 1e-9}


@pytest.mark.parametrize(
    "f",
    [
        lambda x: (2 - x) * x / (1 + x**2) - 3 / x + np.ones(3) / x - (np.ones(3) - x),
        lambda x: np.exp(-x) + np.log(x) * np.sqrt(x) + np.tanh(x) + np.log1p(x) * np.expm1(x),
        lambda x: x**x + 2**x + x**-0.3 + abs(1 - x),
        lambda x: maximum(x, 1.0) * minimum(x, 2.0) + where(x > 1, x * x, 0.0) + limexp(x, 1.0),
    ],
)
def test_derivatives_equal_central_differences(f):
    x = np.array([0.4, 1.3, 2.5])
    found = f(Dual(x, {"x": 1.0}))
    np.testing.assert_allclose(found.value, f(x))
    np.testing.assert_allclose(found.gradient["x"], (f(x + 1e-6) - f(x - 1e-6)) / 2e-6, rtol=1e-7)


@pytest.mark.parametrize("polarity", [1, -1])
def test_currents_and_admittances_equal_those_of_ngspice(ngspice, polarity):
    vb, ib = np.array([0.7, 0.95, 0.8, 0.1, 0, 0]), np.array([np.nan] * 4 + [1e-6, 1e-3])
    bias = Bias(np.array([2, 1, 0.05, -0.7, 3, 0.1]), vb, ib=ib)
    temp, freq = np.array([27, 27, 27, 27, -40, 150]), np.array([1e9, 1e8, 3e9, 1e9, 1e9, 1e7])
    ours = solve(gummel_poon.circuit(CARD, temp), bias)
    theirs = simulate_bipolar(model_card("npn" if polarity > 0 else "pnp", CARD), bias, temp, freq, polarity)
    for name in ("ic", "ib", "ie", "vb"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-5)
    np.testing.assert_allclose(ours.admittance(freq), theirs.y, rtol=1e-4)


def test_collector_noise_equals_that_of_ngspice(ngspice):
    lines = ["noise", model_card("npn", CARD), "vb b 0 0.8 ac 1", "vc c 0 2", "q1 c b 0 dut", "h1 out 0 vc 1"]
    found = simulate("\n".join([*lines, ".options reltol=1e-7", ".noise v(out) vb lin 2 1e9 2e9", ".end\n"]))
    theirs = next(v for each in found for name, v in each.items() if "onoise_spectrum" in name)
    ours = solve(gummel_poon.circuit(CARD, 27.0), Bias(2.0, np.full(2, 0.8))).noise(np.array([1e9, 2e9]))
    np.testing.assert_allclose(ours.collector, theirs**2, rtol=1e-3)


def test_scattering_equals_that_of_scikit_rf():
    skrf = pytest.importorskip("skrf")
    state, freq = solve(gummel_poon.circuit(CARD, 27.0), Bias(2.0, 0.8)), np.array([[1e8, 1e10]])
    np.testing.assert_allclose(state.scattering(freq)[0], skrf.network.y2s(state.admittance(freq)[0]), rtol=1e-9)


@pytest.mark.parametrize("ohms", [0.0, 1e-12, 1e-7, 1e-3])
def test_femtoamperes_survive_tiny_resistances(ohms):
    card = {"IS": 1e-18, "BF": 100, "RE": ohms, "RB": ohms, "RC": ohms}
    state = solve(gummel_poon.circuit(card, 27.0), Bias(vc=5.25, vb=5.25, ve=5.0))
    ideal = 1e-18 * np.expm1(0.25 / (NGSPICE_K_OVER_Q * 300.15))
    np.testing.assert_allclose([state.ic[0], state.ib[0]], [ideal, ideal / 100], rtol=1e-9)


def test_every_point_converges_and_a_start_changes_nothing():
    u = np.random.default_rng(0).uniform
    forced = np.where(u(size=400) < 0.5, 10 ** u(-12, -2, 400), np.nan)
    bias, temp = Bias(u(-1.5, 8, 400), u(-2, 1.6, 400), ib=forced), u(-40, 150, 400)
    other = solve(gummel_poon.circuit(CARD | {"IS": 1e-13, "RB": 2000, "RE": 0.01}, temp), bias)
    cold, warm = (solve(gummel_poon.circuit(CARD, temp), bias, start) for start in (None, other))
    assert other.converged.all() and cold.converged.all()
    np.testing.assert_allclose(warm.ic, cold.ic, rtol=1e-6)


def test_heating_takes_the_cool_solution_and_gives_nan_beyond_runaway():
    """dt = vc exp(dt / 20) has solutions up to vc = 20 / e, by Lambert's function."""
    from scipy.special import lambertw

    def flows(v, charges):
        current = 1e-3 * np.exp(v("dt") / 20)
        return Flows([("c", "e", current), ("0", "dt", current * v("c", "e"))])

    vc = np.array([1.0, 7.0, 7.35, 7.5, np.nan])
    state = solve(Circuit({"RTH": ("dt", "0", 1e3)}, ("dt",), (), flows), Bias(vc, 0.0))
    assert state.converged.tolist() == [True, True, True, False, False]
    np.testing.assert_allclose(state.voltages["dt"][:3], -20 * lambertw(-vc[:3] / 20).real, rtol=1e-6)
    assert np.isnan(state.ic[3:]).all()


@pytest.mark.parametrize("line", [".control\necho hello\n.endc", ".include other.lib", "v1 1 0 1"])
def test_a_text_with_more_than_definitions_is_refused(line):
    with pytest.raises(UserError, match="no part of a model"):
        simulate_bipolar(f".model dut npn\n{line}\n", Bias(1.0, 0.7), 27.0)


def test_a_subcircuit_of_three_terminals_equals_its_card(ngspice):
    card = model_card("npn", CARD, name="inner")
    texts = (card, f".subckt part 1 2 3\nq1 1 2 3 inner\n{card}.ends\n")
    bare, wrapped = (simulate_bipolar(text, Bias(1.0, 0.7), 27.0).ic[0] for text in texts)
    assert wrapped == pytest.approx(bare, rel=1e-6)


def test_vbic_settles_in_quasi_saturation_and_soon_after_a_change():
    cold = bench_vbic.in_numpy(bench_vbic.CARD)
    moved = bench_vbic.CARD | {"RCI": 63, "IS": 1.05e-16}
    warm = bench_vbic.in_numpy(moved, cold)
    assert cold.converged.all() and warm.converged.all() and warm.iterations <= 6
    np.testing.assert_allclose(warm.ic, bench_vbic.in_numpy(moved).ic, rtol=1e-6, atol=1e-12)
