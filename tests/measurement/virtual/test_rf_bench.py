"""Dummies, standards and the test set, as the network analyzers see them, against scikit-rf."""

import numpy as np
import pytest
import skrf
from skrf.calibration import SOLT, NISTMultilineTRL, terminate
from skrf.calibration.deembedding import OpenShort

from instruments.catalog import MODELS
from workbench.data.errors import UserError
from workbench.measurement.device import Device, default_device
from workbench.measurement.virtual import rf as testset
from workbench.measurement.virtual.bench import VirtualBench

FREQUENCY = np.linspace(1e9, 4e10, 14)
BIAS = {"gate": 1.2, "drain": 1.5}


@pytest.fixture
def virtual(monkeypatch):
    virtual = VirtualBench(ideal=True)
    analyzer = virtual.emulators["hp4142"]
    monkeypatch.setattr(type(analyzer), "outputs_on", True)
    monkeypatch.setattr(analyzer, "held_voltages", lambda: {"SMU2": BIAS["gate"], "SMU3": BIAS["drain"]})
    return virtual


def network(s):
    return skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCY, unit="Hz"), s=s, z0=50)


def seen(virtual, kind, structure=None, *, corrected=True, defect=None, **facts):
    virtual.touch_down(Device.parse(default_device(kind).dump() | {"structure": structure} | facts), defect=defect)
    return network(virtual.emulators["pna"].load.scattering(FREQUENCY, corrected))


def raw(virtual, structure, **facts):
    return seen(virtual, "standard", structure, corrected=False, **facts)


def test_the_network_analyzers_share_one_load_and_the_pna_comes_first():
    with VirtualBench(ideal=True) as virtual:
        assert virtual.bench.pick("vna").model == "pna"
        assert len({virtual.emulators[model].load for model, each in MODELS.items() if each.role == "vna"}) == 1


@pytest.mark.parametrize("kind", ["mos", "soi"])
def test_open_short_leaves_the_bare_transistor_at_the_held_bias(virtual, kind):
    method = OpenShort(seen(virtual, "dummy", "open"), seen(virtual, "dummy", "short"))
    padded = seen(virtual, kind)
    bare = virtual.bare_scattering(FREQUENCY, BIAS)
    assert abs(padded.s - bare).max() > 0.1 and abs(bare[0, 1, 0]) > 0.1
    np.testing.assert_allclose(method.deembed(padded).s, bare, rtol=0, atol=1e-9)


def test_the_thru_dummy_is_the_two_leads_between_the_pads(virtual):
    pads, thru, p = seen(virtual, "dummy", "open"), seen(virtual, "dummy", "thru"), virtual.true_parameters
    leads = 2 * (p["RLEAD"] + 2j * np.pi * FREQUENCY * p["LLEAD"])
    np.testing.assert_allclose((thru.y - pads.y) * leads[:, None, None], [[[1, -1], [-1, 1]]] * 14, atol=1e-9)


def test_the_pad_dummy_lacks_the_capacitance_of_the_leads(virtual):
    more = seen(virtual, "dummy", "open").y - seen(virtual, "dummy", "pad").y
    femtofarads = more / (2j * np.pi * FREQUENCY[:, None, None]) * 1e15
    np.testing.assert_allclose(femtofarads, [4 * np.eye(2)] * 14, atol=1e-6)


def test_the_test_set_is_two_error_boxes_and_a_switch(virtual):
    before, after = map(network, testset.error_boxes(FREQUENCY))
    terms = raw(virtual, "switch-terms")
    expected = terminate(before ** seen(virtual, "mos") ** after, terms.s21, terms.s12)
    np.testing.assert_allclose(seen(virtual, "mos", corrected=False).s, expected.s, rtol=0, atol=1e-12)
    assert not seen(virtual, "standard", "switch-terms").s.any()


def test_solt_with_ideal_standards_corrects_it(virtual):
    ideals = {"short": -np.eye(2), "open": np.eye(2), "load": np.zeros((2, 2)), "thru": 1 - np.eye(2)}
    calibration = SOLT(
        [raw(virtual, name) for name in ideals], [network(np.tile(s, (FREQUENCY.size, 1, 1))) for s in ideals.values()]
    )
    corrected = calibration.apply_cal(seen(virtual, "mos", corrected=False))
    np.testing.assert_allclose(corrected.s, seen(virtual, "mos").s, rtol=0, atol=1e-9)


def test_multiline_trl_corrects_it_and_finds_the_permittivity(virtual):
    lengths, terms = [1e-3, 4.5e-3], raw(virtual, "switch-terms")
    measured = [raw(virtual, "thru"), raw(virtual, "reflect"), *(raw(virtual, "line", L=each) for each in lengths)]
    calibration = NISTMultilineTRL(measured, [-1], [0, *lengths], er_est=5, switch_terms=(terms.s21, terms.s12))
    assert calibration.er_eff[-1].real == pytest.approx(virtual.true_parameters["EPS_EFF"], abs=0.005)
    corrected = calibration.apply_cal(seen(virtual, "mos", corrected=False))
    np.testing.assert_allclose(corrected.s, seen(virtual, "mos").s, rtol=0, atol=1e-9)


def test_a_bad_contact_is_a_resistance_in_series_with_port_1(virtual):
    extra = seen(virtual, "dummy", "short", defect="bad-contact").z - seen(virtual, "dummy", "short").z
    np.testing.assert_allclose(extra, [[[30, 0], [0, 0]]] * 14, atol=1e-9)
    lifted = seen(virtual, "standard", "short", defect="open:port2")
    np.testing.assert_allclose(lifted.s, [[[-1, 0], [0, 1]]] * 14, atol=1e-6)
    with pytest.raises(UserError, match="Known: bad-contact"):
        seen(virtual, "dummy", "open", defect="dead")


def test_a_transistors_defects_show_at_radio_frequencies(virtual):
    assert abs(seen(virtual, "mos", defect="open:gate").s[:, 1, 0]).max() < 1e-5
    assert seen(virtual, "mos", defect="shorted-gate").y[0, 0, 0].real == pytest.approx(1 / 200, rel=0.03)
    np.testing.assert_array_equal(seen(virtual, "mos", defect="dead").s, seen(virtual, "dummy", "open").s)


def test_lifted_and_shorted_probes_are_seen_through_the_test_set(virtual):
    for structure, move in (("open", virtual.lift), ("short", virtual.short)):
        expected = raw(virtual, structure).s
        move()
        np.testing.assert_array_equal(virtual.emulators["pna"].load.scattering(FREQUENCY, False), expected)


def test_only_a_transistor_has_a_bare_circuit(virtual):
    assert virtual.true_elements(BIAS)["GM"] > 1e-3
    with pytest.raises(UserError, match="“base” is no terminal"):
        virtual.bare_scattering(1e9, {"base": 0.8})
    virtual.touch_down(default_device("dummy"))
    with pytest.raises(UserError, match="no transistor"):
        virtual.bare_scattering(1e9, {})
