"""HICUM/L2's equations against ngspice's, and its cards."""

import numpy as np
import pytest

from tests.models.bipolar.hicum_cards import CORE, FEATURES, VBE, VCE, card_with
from tests.models.bipolar.in_ngspice import simulate_bipolar
from workbench.data import UserError
from workbench.models.builtin.hicum_l2 import MODEL, card_text
from workbench.models.builtin.hicum_l2_circuit import circuit
from workbench.models.builtin.hicum_l2_parameters import DEFAULTS
from workbench.models.engines.bipolar.network import Bias, solve
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.names import renamed
from workbench.models.spice.reader import read_cards

EVERYTHING = card_with(*(name for name in FEATURES if name != "all-heat"))
BIAS = Bias(VCE, VBE, vs=-1.0)


def assert_agrees(card, temp, polarity=1, bias=BIAS, within=0.04):
    """ngspice's Y is not quite the slope of its own currents and charges, hence the wider tolerance."""
    theirs = simulate_bipolar(card_text(card, polarity), bias, temp, 2e10, polarity)
    ours = solve(circuit(card, temp), bias)
    for name in ("ic", "ib", "isub", "vb"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-4, 2e-14, False, name)
    np.testing.assert_allclose(ours.admittance(2e10), theirs.y, within, 1e-8, False)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_effect_equals_that_of_ngspice_away_from_tnom(ngspice, feature):
    assert_agrees(card_with(feature), 90.0)


@pytest.mark.parametrize(("temp", "polarity"), [(-40.0, 1), (27.0, 1), (125.0, 1), (27.0, -1)])
def test_all_effects_together_equal_ngspice(ngspice, temp, polarity):
    assert_agrees(EVERYTHING, temp, polarity, within=0.015)


def test_a_forced_base_current_gives_the_same_voltage(ngspice):
    assert_agrees(EVERYTHING, 27.0, bias=Bias(np.array([0.1, 1.0, 1.5]), 0.7, ib=np.array([1e-5, 1e-7, 5e-5])))


def test_an_empty_card_has_the_defaults_of_ngspice(ngspice):
    assert_agrees({}, 60.0, bias=Bias(np.array([1.0, 0.1]), np.array([0.7, 0.7])))
    assert {spec.name for spec in MODEL.parameters} <= set(DEFAULTS)


def test_the_predicted_noise_is_that_of_ngspice(ngspice):
    card = card_with("perimeter", "outer-collector", "high-current") | {"KF": 1e-9, "AF": 1.8}
    lines = "vb b 0 0.82 ac 1\nvc c 0 1.2\nq1 c b 0 0 dut\nhout out 0 vc 1\n.noise v(out) vb dec 1 1e2 1e9\n.end\n"
    theirs = next(plot for plot in simulate(f"noise\n{card_text(card)}{lines}") if "frequency" in plot)
    freq = theirs["frequency"].real
    ours = solve(circuit(card, 27.0), Bias(1.2, np.full(len(freq), 0.82))).noise(freq).collector
    assert ours == pytest.approx(theirs["onoise_spectrum"] ** 2, rel=0.03)


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_card_switches_on_what_it_has_values_for_and_is_read_back(polarity):
    values = CORE | {"RTH": 900.0, "ALIT": 0.4}
    text = renamed(MODEL.card(values, polarity), "mine")
    stated = read_cards(text)[0].parameters
    assert (stated["FLSH"], stated["FLNQS"], stated["FLCOMP"]) == (1, 1, 2.4)
    assert stated["RTH"] * stated["CTH"] == pytest.approx(1e-5)
    assert MODEL.read(text) == values | {"FLSH": 1, "FLNQS": 1}


def test_what_a_start_card_does_not_switch_on_stays_off():
    values = MODEL.settle(MODEL.read(".model q npn level=8 rth=900 alit=0.4"))
    assert (values["FLSH"], values["FLNQS"]) == (0, 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".model q npn level=4", "no HICUM/L2 card"),
        (".model a npn level=8\n.model b npn level=8", "2 HICUM/L2 cards"),
        (".model q npn level=8 latb=3", "current spreading"),
    ],
)
def test_a_card_that_cannot_be_a_start_is_refused(text, cause):
    with pytest.raises(UserError, match=cause):
        MODEL.read(text)
