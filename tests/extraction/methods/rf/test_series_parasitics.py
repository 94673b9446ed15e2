"""series-parasitics, and cold-fet beside it, on RC ladders that ngspice solves and on the virtual MOSFET."""

import numpy as np
import pytest

from tests.extraction.methods.rf.rc_channel import (
    NAMES,
    VGS,
    assert_card_is_rebuilt,
    assert_doubted,
    assert_recovered,
    channel,
    codes,
    cold,
    random_elements,
    switched_off,
)
from tests.extraction.methods.rf.rf_devices import admittances, network, one_bias_files
from tests.extraction.methods.rf.small_signal_bench import assert_covered
from workbench.data import UserError
from workbench.extraction import extract
from workbench.extraction.core.result import Status
from workbench.measurement.device import Device, default_device
from workbench.measurement.virtual.bench import VirtualBench
from workbench.rf.deembedding import deembed
from workbench.rf.twoport import s_to_y

pytestmark = pytest.mark.usefixtures("ngspice")
NOISE = 2e-4
CASES = {
    "plain": {},
    "junctions": {"body": "si"},
    "mobility": {"body": "s", "theta": 0.3, "power": 0.8},
    "substrate": {"body": "b", "theta": 0.2, "more": ["Rb b s 80"]},
}


def measured(swept, seed=0, noise=NOISE, vgs=VGS):
    return network(*swept, noise, seed, vg=vgs, vd=0 * vgs)


def series(data, **settings):
    return extract("series-parasitics", [data], {"bare": True, **settings})


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_the_elements_of_a_distributed_channel_come_back_and_its_subcircuit_is_the_model(case, seed):
    true = random_elements(seed)
    result = series(measured(channel(true, **CASES[case]), seed))
    assert_recovered(result, true)
    assert result.rms < 0.003 and codes(result) <= {"channel-law"}
    assert_card_is_rebuilt(result)


def test_a_p_channel_is_picked_out_of_a_grid_of_files():
    true = random_elements(3)
    freq, y = channel(true)
    active = y + np.array([[0, 0], [0.02, 0]])
    grid = np.concatenate([active, switched_off(true)[1], y])
    data = network(freq, grid, NOISE, vg=-np.r_[VGS, 0, VGS], vd=-np.r_[0 * VGS + 1, 0, 0 * VGS])
    result = extract("series-parasitics", one_bias_files(data))
    assert_recovered(result, true)
    assert "pads-included" in codes(result)
    assert result.parameters["RG_CHANNEL"].value == pytest.approx(true["K"] / 1.35 / 12, rel=0.02)
    for plot in result.plots:
        assert plot.series and (plot.frames is None or plot.frames.make(len(VGS) - 1).series)
    assert_recovered(extract("series-parasitics", [data], quick=True), true, 0.05)
    assert_recovered(cold(data), true)


@pytest.mark.slow
def test_a_channel_too_fast_to_show_its_delay_is_taken_as_ideal_and_says_so():
    true = random_elements(4) | {"K": 3, "C": 40e-15, "CJ": 15e-15, "COV": 8e-15}
    result = series(measured(channel(true, "si")))
    assert_recovered(result, true)
    assert "channel-law" in codes(result)


def test_the_closed_form_is_compared_with_the_fit_and_is_worse_with_the_exponent_of_the_thesis():
    true = random_elements(0)
    data = measured(channel(true))
    fitted, fixed = series(data, solution="paper"), series(data, solution="paper", power=0.5)
    errors = [max(abs(r.values()[name] / true[name] - 1) for name in NAMES[:3]) for r in (fitted, fixed)]
    assert errors[0] < 0.1 and errors[1] > 0.5
    assert "closed-form" in codes(fitted) and "closed form" in fitted.plots[0].title


def test_a_held_element_stays():
    true = random_elements(0)
    result = extract("series-parasitics", [measured(channel(true))], hold={"RS": true["RS"]}, quick=True)
    assert (result.parameters["RS"].value, result.parameters["RS"].status) == (true["RS"], Status.FIXED)
    assert result.values()["RD"] == pytest.approx(true["RD"], rel=0.005)


@pytest.mark.slow
def test_pads_left_on_are_found_in_the_data():
    pads = ["Cp1 g s 30f", "Cp2 d s 25f"]
    result = series(measured(channel(random_elements(0), "si", more=pads)))
    assert "pads-found" in codes(result)
    assert_doubted(result)
    assert "pads-included" in codes(cold(network(*switched_off(random_elements(0), pads), NOISE), bare=False))


def test_a_negative_resistance_is_unphysical():
    result = series(measured(channel(random_elements(0) | {"RS": -1.5})))
    assert result.parameters["RS"].status is Status.UNPHYSICAL
    assert_doubted(result)


@pytest.mark.slow
def test_a_bipolar_transistor_gives_no_confident_number():
    vb = np.array([0.85, 0.9, 0.95])
    unlabelled = network(*admittances(vb, [1.0] * 3, "lin 20 0.5g 20g"), NOISE, vg=vb)
    result = cold(unlabelled)
    assert "not-reciprocal" in codes(result)
    assert_doubted(result)
    assert_doubted(series(network(*admittances(vb, 0 * vb, "lin 20 0.5g 20g"), NOISE, vb=vb, vc=0 * vb)))


def test_missing_biases_are_named():
    true = random_elements(0)
    freq, y = channel(true)
    with pytest.raises(UserError, match="no sweep at Vds = 0"):
        series(network(freq, y, vg=VGS, vd=VGS))
    with pytest.raises(UserError, match="No channel conducts"):
        series(network(*switched_off(true)))
    with pytest.raises(UserError, match="Widen the band"):
        series(measured((freq, y)), f_low=1e11)
    single = series(network(freq, y[-1:], NOISE))
    assert "few-biases" in codes(single)
    assert_doubted(single)
    assert "channel-on" in codes(cold(measured((freq, y))))


@pytest.mark.slow
def test_the_errors_of_the_joint_fit_cover_the_truth():
    true = random_elements(0)
    freq, y = channel(true, "si")
    few = freq[::5], y[1::2, ::5]
    # The quick fit has this circuit's elements, and spares the search for others in each draw.
    draws = ([measured(few, k, vgs=VGS[1::2])] for k in range(40))
    assert_covered((extract("series-parasitics", each, quick=True) for each in draws), {n: true[n] for n in NAMES})


@pytest.mark.slow
def test_the_virtual_mosfet_after_open_and_short(monkeypatch):
    virtual, freq, vgs = VirtualBench(ideal=True), np.linspace(0.5e9, 20e9, 100), np.r_[0, VGS]
    analyzer = virtual.emulators["hp4142"]
    monkeypatch.setattr(type(analyzer), "outputs_on", True)

    def seen(kind, structure=None, vg=0.0):
        monkeypatch.setattr(analyzer, "held_voltages", lambda: {"SMU2": vg, "SMU3": 0.0})
        virtual.touch_down(Device.parse(default_device(kind).dump() | {"structure": structure}))
        return s_to_y(virtual.emulators["pna"].load.scattering(freq, True))

    dummies = {role: network(freq, seen("dummy", role)[None]) for role in ("open", "short")}
    padded = measured((freq, np.array([seen("mos", vg=vg) for vg in vgs])), vgs=vgs)
    bare, true = deembed(padded, "open-short", dummies), virtual.true_parameters
    result = series(bare)
    for name in NAMES:
        assert abs(result.values()[name] - true[name]) < 3 * result.parameters[name].stderr, name
    assert result.values()["RG"] == pytest.approx(true["RG"], rel=0.02)
    assert result.rms < 0.005
    assert_doubted(cold(bare))
