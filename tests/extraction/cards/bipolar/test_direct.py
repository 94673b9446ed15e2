"""The direct extractions, on transistors of known values that ngspice has simulated."""

import math

import pytest

from tests.extraction.cards.bipolar.hbt_bench import card_text, measure, vbic_card
from workbench.extraction.cards.bipolar.direct import direct_values
from workbench.extraction.cards.bipolar.family import BIPOLAR

# fmt: off
GUMMEL_POON = {
    "LEVEL": 1, "IS": 2e-17, "BF": 150, "BR": 3, "VAF": 60, "IKF": 0.1, "RE": 6, "RB": 60, "RC": 15, "CJE": 4e-14,
    "MJE": 0.2, "CJC": 2e-14, "XCJC": 0.35, "CJS": 1e-14, "TF": 1.5e-12, "XTF": 5, "ITF": 0.03,
}
# fmt: on


def found_for(card, rf=True):
    files = measure(card_text(card), rf=rf)
    return direct_values(BIPOLAR.gather(files, BIPOLAR.settings()))


def assert_honest(found, truth):
    for name in found.keys() & truth.keys():
        assert abs(math.log(found[name].value / truth[name])) < 2 * found[name].spread, name


@pytest.mark.parametrize("changes", [{}, {"RBX": 12, "RBI": 60, "RE": 8, "TF": 1.2e-12}])
def test_the_values_of_a_vbic_transistor_lie_within_their_spreads(ngspice, changes):
    card = vbic_card() | {"RTH": 0} | changes
    truth = card | {"RB": card["RBX"] + card["RBI"], "RC": card["RCX"] + card["RCI"]}
    found = found_for(card)
    assert_honest(found, truth | {"XCJC": card["CJC"] / (card["CJC"] + card["CJEP"]), "RTH": 1e-9})
    assert all(found[name].spread < 0.35 for name in ("RB", "RE", "TF"))
    assert {"RBX", "RBI", "RC"} <= set(found)


def test_a_gummel_poon_transistor_gives_its_split_of_cbc(ngspice):
    found = found_for(GUMMEL_POON)
    assert_honest(found, GUMMEL_POON)
    assert found["XCJC"].value == pytest.approx(0.35, rel=0.2)
    assert found["RB"].value == pytest.approx(60, rel=0.15)


def test_dc_curves_give_the_thermal_resistance_and_admit_how_little_they_say_of_the_base(ngspice):
    card = vbic_card()
    found = found_for(card, rf=False)
    assert_honest(found, card | {"RB": card["RBX"] + card["RBI"], "RC": card["RCX"] + card["RCI"]})
    assert set(found) == {"RE", "RB", "RC", "RTH"}
    assert found["RB"].spread >= 1
