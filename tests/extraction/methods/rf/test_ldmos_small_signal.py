"""ldmos-small-signal on circuits that ngspice solves."""

import numpy as np
import pytest

from tests.extraction.methods.dc.ldmos_circuits import RANGES, random_elements, solve, solve_card, switched_off
from tests.extraction.methods.rf.rf_devices import network
from tests.extraction.methods.rf.small_signal_bench import assert_covered
from workbench.extraction import extract
from workbench.extraction.methods.rf.ldmos_small_signal import admittance
from workbench.formats import read
from workbench.rf.twoport import y_to_s

pytestmark = pytest.mark.usefixtures("ngspice")
NOISE = 2e-4


def run(*datasets, hold=None, **settings):
    return extract("ldmos-small-signal", datasets, {"bare": True} | settings, hold=hold)


def sweep(elements, noise=NOISE, seed=0, vg=5.0, vd=20.0):
    return network(*solve(elements), noise, seed, vg=[vg], vd=[vd])


def unbiased(elements, noise=NOISE):
    return sweep(switched_off(elements), noise, 999, 0.0, 0.0)


def errors(result, true):
    return {name: abs(result.parameters[name].value / value - 1) for name, value in true.items()}


def statuses(result):
    return {name: result.parameters[name].status for name in RANGES}


@pytest.mark.parametrize("seed", range(8))
def test_with_a_zero_bias_sweep_every_element_is_within_two_percent(seed):
    true = random_elements(seed)
    result = run(sweep(true, seed=seed), unbiased(true | {"RD": 2.5}))
    assert max(errors(result, true | {"RD0": 2.5}).values()) < 0.02
    assert set(statuses(result).values()) == {"ok"}
    assert not result.warnings


@pytest.mark.parametrize("seed", range(8))
def test_one_sweep_alone_gives_every_element_within_two_percent(seed):
    true = random_elements(seed)
    result = run(network(*solve(true), NOISE, seed))
    assert max(errors(result, true).values()) < 0.02
    assert not result.warnings


@pytest.mark.slow
def test_one_sweep_alone_never_ends_in_a_false_minimum():
    worst = []
    for seed in range(20):
        true = random_elements(100 + seed)
        result = run(sweep(true, seed=seed))
        assert all(abs(result.parameters[n].value - v) < 4 * result.parameters[n].stderr for n, v in true.items())
        worst.append(max(errors(result, true).values()))
    assert np.mean(np.array(worst) < 0.02) >= 0.9


def test_a_bias_below_threshold_has_no_delay_but_keeps_its_capacitances():
    true = switched_off(random_elements(0)) | {"RI": 2.0}
    found = statuses(run(sweep(true, vg=0.5)))
    assert [found[name] for name in ("GM", "TAU", "CGD")] == ["undetermined", "undetermined", "ok"]


def test_a_negative_delay_is_unphysical():
    assert statuses(run(sweep(random_elements(0) | {"TAU": -2e-12})))["TAU"] == "unphysical"


@pytest.mark.parametrize("solution", ["direct", "paper"])
@pytest.mark.parametrize("zero_bias", [False, True])
def test_the_closed_forms_are_exact_without_noise(solution, zero_bias):
    true = random_elements(11)
    result = run(sweep(true, 0), *[unbiased(true, 0)] * zero_bias, solution=solution)
    assert max(errors(result, true).values()) < 1e-3


def test_the_drain_resistance_follows_the_bias():
    true, drains = random_elements(1), {3.0: 4.0, 5.0: 9.0, 7.0: 25.0}
    grid = [unbiased(true), *(sweep(true | {"RD": rd}, seed=int(vg), vg=vg) for vg, rd in drains.items())]
    for vg, rd in drains.items():
        result = run(*grid, at_vgs=vg)
        assert result.parameters["RD"].value == pytest.approx(rd, rel=0.005)
    curves = [each for plot in result.plots for each in plot.series if len(each.x) == 3 and "RD" in plot.title]
    assert any(
        np.allclose(each.x, list(drains)) and np.allclose(each.y, list(drains.values()), 0.005) for each in curves
    )


def test_a_zero_bias_sweep_alone_gives_the_resistances_and_capacitances():
    true = switched_off(random_elements(2))
    result = run(sweep(true, vg=0.0, vd=0.0))
    assert max(errors(result, {name: true[name] for name in ("RG", "RS", "RD", "CGS", "CGD", "CDS")}).values()) < 0.02
    assert statuses(result)["GM"] == "fixed"


def test_a_conducting_sweep_at_zero_bias_is_not_taken_for_the_off_state():
    true = random_elements(2)
    result = run(sweep(true), sweep(true, vg=0.0, vd=0.0))
    assert "zero-bias-unused" in {each.code for each in result.warnings}
    assert max(errors(result, true).values()) < 0.02


def test_held_resistances_win_over_the_zero_bias_sweep():
    true = random_elements(3)
    result = run(sweep(true), unbiased(true), hold={"RG": true["RG"]})
    assert (result.parameters["RG"].value, statuses(result)["RG"]) == (true["RG"], "fixed")
    assert max(errors(result, true).values()) < 0.02


def test_a_low_band_cannot_tell_the_gate_resistance_from_the_channel():
    result = run(sweep(random_elements(4)), f_high=3e9)
    assert "ok" not in {statuses(result)[name] for name in ("RG", "RI")}
    assert result.warnings


@pytest.mark.parametrize("hold", [{}, {"TAU": 0.0, "RS": 0.0}])
def test_the_subcircuit_gives_the_rebuilt_s_parameters(hold):
    result = run(sweep(random_elements(5)), hold=hold)
    freq, y = solve_card(result.card)
    ours = admittance({name: np.full((1, 1), value) for name, value in result.values().items()}, 2 * np.pi * freq)
    assert np.abs(y_to_s(y) - y_to_s(ours)).max() < 1e-6


def test_a_negative_element_is_unphysical():
    result = run(sweep(random_elements(6) | {"CDS": -5e-14}))
    assert statuses(result)["CDS"] == "unphysical"
    assert result.warnings


@pytest.mark.parametrize("zero_bias", [False, True])
def test_pads_that_remain_give_no_confident_numbers(zero_bias):
    def padded(elements, vg, vd):
        freq, y = solve(elements)
        s = 2j * np.pi * freq[:, None, None]
        leads = np.linalg.inv(np.linalg.inv(y) + s * np.array([[70e-12, 15e-12], [15e-12, 70e-12]]))
        return network(freq, leads + s * 60e-15 * np.eye(2), NOISE, vg=[vg], vd=[vd])

    true = random_elements(7)
    result = run(padded(true, 5.0, 20.0), *[padded(switched_off(true), 0.0, 0.0)] * zero_bias, bare=False)
    assert "ok" not in statuses(result).values()
    assert result.warnings


def test_a_measured_hbt_gives_no_confident_numbers(shared_data):
    data = read(min(shared_data.rglob("spar_vb*")))
    curves = list(data.curves())
    result = run(data.select(curves[len(curves) * 2 // 3]))
    assert "ok" not in statuses(result).values()
    assert result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("zero_bias", [False, True])
def test_two_standard_errors_cover_the_truth(zero_bias):
    true = random_elements(0)
    on, off = solve(true), solve(switched_off(true))
    pairs = (
        [network(*on, NOISE, seed, vg=[5.0], vd=[20.0]), network(*off, NOISE, seed + 200, vg=[0.0], vd=[0.0])]
        for seed in range(40)
    )
    assert_covered((run(*data[: 1 + zero_bias]) for data in pairs), true)
