"""The SQ3 card as a start, and its strategy on real transistors."""

import numpy as np
import pytest

from workbench.data import UserError
from workbench.extraction.bipolar_cards.sq3 import MODEL
from workbench.extraction.strategy.format import check_strategy, shipped_strategy
from workbench.extraction.strategy.method import read_card
from workbench.extraction.strategy.points import Points
from workbench.models.bipolar.sq3 import DEFAULTS

PNP = Points({"curve": np.zeros(1)}, ("file",), ("device",), polarity=-1, facts={"tnom": 25.0})


def test_every_parameter_of_the_model_can_be_held_or_fitted():
    assert sorted(spec.name for spec in MODEL.parameters) == sorted(set(DEFAULTS) - {"TNOM"})
    check_strategy(shipped_strategy("sq3"), MODEL)


def test_a_card_is_read_back():
    values = {"IS": 3.25e-17, "JBF": 0.012, "ITK": 4e-3, "MTA": -0.25, "TCE2": 1e-6}
    assert read_card(MODEL, MODEL.card(values, PNP), PNP) == values | {"TNOM": 25.0}


def test_a_gummel_poon_card_is_a_start():
    values = MODEL.read(".model q pnp is=1f bf=50 br=2 vaf=30 rb=100 rbm=20 xtf=3")
    expected = {"IS": 1e-15, "IBE": 2e-17, "IBC": 5e-16, "VBF": 30, "RBM": 20, "RBI": 80, "TNOM": 27}
    assert values == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".model q pnp level=4", "level 4"),
        (".model q pnp\n.model r pnp", "2 bipolar cards"),
        (".model sq3_values pnp ikf=1m", "no parameter IKF"),
        (".model sq3_values pnp nbf=0", "NBF is 0"),
    ],
)
def test_other_cards_are_refused_with_the_cause(text, cause):
    with pytest.raises(UserError, match=cause):
        MODEL.read(text)
