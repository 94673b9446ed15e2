"""mosfet-nqs on circuits that ngspice solves."""

import numpy as np
import pytest

from tests.extraction.methods.rf.nqs_devices import RANGES, bsim4, distributed, elements, jang
from tests.extraction.methods.rf.rf_devices import admittances
from tests.extraction.methods.rf.small_signal_bench import SWEEP, assert_covered, network, scattering, solve
from workbench.extraction import extract
from workbench.extraction.core.result import Status
from workbench.extraction.methods.rf import mosfet_nqs

pytestmark = pytest.mark.usefixtures("ngspice")
ORDERS = ["first-order", "second-order"]
NOISE = 2e-4


def run(freq, y, noise=NOISE, seed=0, dc=None, **settings):
    return extract("mosfet-nqs", [network(freq.real, y, noise, seed, **(dc or {}))], {"bare": True} | settings)


def worst(result, truth):
    return max(abs(result.parameters[name].value / value - 1) for name, value in truth.items())


def codes(result):
    return {notice.code for notice in result.warnings if notice.warns}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("solution", ["fit", "direct"])
def test_random_elements_come_back_through_noise(order, solution):
    truths = [elements(seed) for seed in range(12)]
    freq, y = solve([jang(truth, order == "second-order") for truth in truths])
    for k, truth in enumerate(truths):
        result = run(freq, y[k : k + 1], seed=k, gate_network=order, solution=solution)
        assert worst(result, truth) < 0.02
        assert {result.parameters[name].status for name in truth} == {Status.OK}
        assert not codes(result)


@pytest.mark.parametrize("ratio", [0.0, mosfet_nqs.SECOND_ORDER])
def test_closed_forms_are_exact_and_every_element_is_flat_despite_gaps(ratio):
    truth = elements(1) | {"TAU": 40e-12}  # the phase wraps inside the band
    freq, y = solve([jang(truth, bool(ratio))])
    omega = 2 * np.pi * freq.real
    y[0, [0, 50, 200]] = np.nan
    found = mosfet_nqs.least_squares(y, omega, ratio)
    three = mosfet_nqs.three_point(y, omega, ratio)
    each = mosfet_nqs.by_frequency(y, omega, truth, ratio)
    for name, value in truth.items():
        assert found[name][0] / value == pytest.approx(1, rel=1e-5)
        assert three[name][0] / value == pytest.approx(1, rel=1e-6)
        assert each[name][0, 1:50] / value == pytest.approx(1, rel=1e-6)


def test_three_points_amplify_noise_more_than_least_squares():
    truth = elements(2)
    freq, y = solve([jang(truth)])
    paper, direct = (
        np.mean([worst(run(freq, y, seed=k, solution=s), truth) for k in range(5)]) for s in ("paper", "direct")
    )
    assert 5 * direct < paper < 0.3


@pytest.mark.slow
def test_two_standard_errors_cover_the_truth():
    truth = elements(0)
    freq, y = solve([jang(truth)])
    assert_covered((run(freq, y, seed=seed) for seed in range(40)), truth)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("tau", [3e-12, 0.0, -1e-12])
def test_the_subcircuit_gives_our_s_parameters(order, tau):
    freq, y = solve([jang(elements(3) | {"TAU": tau or 1e-15}, order == "second-order")])
    data = network(freq.real, y, NOISE)
    result = extract("mosfet-nqs", [data], {"gate_network": order}, hold={} if tau else {"TAU": 0.0})
    ours = mosfet_nqs.admittance(result.values(), 2 * np.pi * freq.real, 0.2 * ORDERS.index(order))
    assert np.abs(scattering(solve([result.card])[1][0]) - scattering(ours)).max() < 1e-6


def test_fnqs_is_where_the_simulated_capacitance_has_fallen_by_a_tenth():
    truth = elements(4) | {"RGS": 60.0, "RGD": 150.0}
    fine, y = solve([jang(truth)], "dec 200 10meg 1t")
    fine, (y11, y12, y21) = fine.real, (y[0, :, 0, 0], y[0, :, 0, 1], y[0, :, 1, 0])
    found = run(*solve([jang(truth)])).values()
    for name, branch in (("CGG", y11), ("CGS", y11 + y12), ("CGD", -y12)):
        c = branch.imag / fine
        assert found[f"FNQS_{name}"] == pytest.approx(np.interp(-0.9, -c / c[0], fine), rel=5e-3)
    assert found["FT"] == pytest.approx(fine[0] * abs(y21[0] / y11[0]), rel=1e-3)


def test_an_onset_above_the_band_is_called_extrapolated():
    freq, y = solve([jang(elements(4) | {"CGS": 200e-15, "RGS": 50.0, "CGD": 30e-15, "RGD": 20.0})])
    (notice,) = run(freq, y).warnings
    assert notice.code == "fnqs-extrapolated"
    assert "FNQS_CGD" in notice.message
    assert "FNQS_CGS" not in notice.message


def test_the_second_order_suits_a_distributed_channel_better():
    truth = elements(5) | {"CGS": 200e-15}
    freq, y = solve([distributed(truth, 150.0)])
    first, second = (worst(run(freq, y, gate_network=order), {"CGS": 200e-15, "RGS": 50.0}) for order in ORDERS)
    assert second < 0.02 < first / 5


def grid(substrate, **settings):
    vg, vd = (each.ravel() for each in np.meshgrid([0.8, 1.2, 1.6], [0.6, 1.2, 1.8]))
    truths = [elements(6) | {"GM": 0.02 * g, "RGS": 30 / g} | substrate(d) for g, d in zip(vg, vd, strict=True)]
    return truths, run(*solve([jang(truth) for truth in truths]), dc={"vg": vg, "vd": vd}, **settings)


def test_a_grid_is_mapped_and_a_constant_substrate_passes():
    truths, result = grid(lambda vd: {"RB": 200 / vd, "CB": 30e-15 * vd})
    assert not codes(result)
    assert result.values()["TAU_SUB"] == pytest.approx(6e-12, rel=0.02, abs=0)
    assert result.values()["TAU_SUB_SPREAD"] < 0.02
    maps = {plot.title: plot.series[0].z for plot in result.plots if plot.z}
    assert maps["Map of fT"] == pytest.approx([t["GM"] / (2 * np.pi * (t["CGS"] + t["CGD"])) for t in truths], rel=1e-3)
    assert maps["Map of fNQS of Cgs"] == pytest.approx(
        [1 / (6 * np.pi * t["RGS"] * t["CGS"]) for t in truths], rel=0.01
    )
    assert maps["Map of fT − fNQS"] == pytest.approx(maps["Map of fT"] - maps["Map of fNQS of Cgg"])


def test_a_substrate_that_follows_the_bias_is_reported():
    _, result = grid(lambda vd: {"RB": 200.0, "CB": 30e-15 * vd})
    assert codes(result) == {"substrate-not-constant"}
    assert result.values()["TAU_SUB_SPREAD"] == pytest.approx(0.5, abs=0.02)


def test_the_noise_of_three_points_is_not_blamed_on_the_substrate():
    _, result = grid(lambda vd: {"RB": 80.0, "CB": 10e-15}, solution="paper")
    assert "substrate-not-constant" not in codes(result)
    assert result.parameters["TAU_SUB_SPREAD"].status == Status.UNDETERMINED


def test_without_gain_the_delay_is_undetermined_and_the_rest_stands():
    truth = elements(9) | {"GM": 0.0}
    freq, y = solve([jang(truth)])
    for seed in range(5):
        result = run(freq, y, seed=seed)
        assert "no-gain" in codes(result)
        assert {name for name in truth if result.parameters[name].status != Status.OK} == {"TAU"}


def test_an_hbt_gets_no_confident_numbers():
    result = run(*admittances([0.85], [1.5], SWEEP))
    assert "not-a-mosfet" in codes(result)
    assert Status.OK not in {p.status for p in result.parameters.values()}


def test_pads_and_leads_that_were_left_in_are_noticed():
    pads = ["lg go g 60p", "ld do d 60p", "cg go x 40f", "rx x s 20", "cd do z 40f", "rz z s 20", ".ends"]
    card = jang(elements(7)).replace("dut d g s", "dut do go s").replace(".ends", "\n".join(pads))
    result = run(*solve([card]), bare=False)
    assert {"pads-suspected", "unsuited"} <= codes(result)
    assert Status.OK not in {result.parameters[name].status for name in RANGES}


def test_a_negative_element_is_unphysical():
    result = run(*solve([jang(elements(8) | {"RGD": -20.0})]))
    assert result.parameters["RGD"].status == Status.UNPHYSICAL
    assert result.parameters["FNQS_CGD"].status != Status.OK
    assert any("RGD" in notice.message for notice in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "nqs"), [(0.18e-6, 0), (0.18e-6, 1), (0.5e-6, 1)])
@pytest.mark.parametrize(("vg", "vd"), [(0.7, 1.2), (1.2, 1.2), (1.2, 0.2)])
def test_a_bsim4_transistor_is_rebuilt_up_to_a_third_of_ft(length, nqs, vg, vd):
    card = bsim4(length, nqs)
    freq, y = solve([card], "lin 3 10meg 30meg", vg, vd)
    ft = freq[0].real * abs(y[0, 0, 1, 0] / y[0, 0, 0, 0])
    band = f"lin 101 {ft / 120} {ft / 3}"
    freq, y = solve([card], band, vg, vd)
    for method in ("mosfet-nqs", "mosfet-quasistatic"):
        result = extract(method, [network(freq.real, y)], {"bare": True})
        error = np.abs(scattering(solve([result.card], band)[1]) / scattering(y) - 1).mean()
        assert error < 0.02
        assert result.rms == pytest.approx(error, rel=1e-3)
