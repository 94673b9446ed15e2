"""BSIM4 cards, judged by running them in ngspice one size at a time, as a user would."""

import numpy as np
import pytest

from tests.extraction.cards.mos import bsim_sweeps
from workbench.extraction import extract, split_assignments
from workbench.extraction.cards.mos.recipes import BSIM4
from workbench.extraction.cards.strategy.format import check_strategy, shipped_strategy
from workbench.models.spice.reader import read_cards

SUPPLY = 3.3
TRUTH = {"TOXE": 7.5e-9, "VTH0": -0.68, "K1": 0.62, "K2": 0.015, "K3": 6, "W0": 1e-6, "LPE0": 6e-8, "DVT0": 1.4}
TRUTH |= {"U0": 140, "UA": 9e-10, "UB": 8e-19, "UC": -2e-11, "RDSW": 900, "LINT": 2.5e-8, "WINT": 3e-8}
TRUTH |= {"VSAT": 7e4, "A0": 1.1, "AGS": 0.2, "KETA": -0.01, "ETA0": 0.05, "ETAB": -0.01, "PCLM": 2, "PSCBE2": 1e-8}
CARD = bsim_sweeps.card_text(54, "p", TRUTH)


def sweeps(card, width, length, temp=27.0):
    return list(bsim_sweeps.currents(card, "p", width * 1e-6, length * 1e-6, SUPPLY, temp))


def errors(card, width, length):
    pairs = zip(sweeps(card, width, length), sweeps(CARD, width, length), strict=True)
    return [np.linalg.norm(ours["id"] - true["id"]) / np.linalg.norm(true["id"]) for ours, true in pairs]


def test_the_strategy_suits_the_model():
    strategy = shipped_strategy("bsim4")
    check_strategy(strategy, BSIM4)
    assert {"LPE0", "KT1", "CJS", "CKAPPAS"} <= {name for step in strategy.steps for name in step.free}


@pytest.mark.parametrize("name", ["TOX", "toxe"])
def test_the_oxide_is_held_under_either_name(ngspice, name):
    settings, _, hold = split_assignments("bsim4", {name: "7.5n", "steps": "1"})
    result = extract("bsim4", sweeps(CARD, 10, 10), settings, hold=hold)
    (card,) = read_cards(result.card)
    assert card.parameters["TOXE"] == pytest.approx(7.5e-9, abs=0)
    assert "TOX" not in card.parameters
    assert "tox-not-measured" not in {notice.code for notice in result.warnings}
    assert result.parameters["VTH0"].value == pytest.approx(TRUTH["VTH0"], abs=0.02)
    assert result.parameters["U0"].value == pytest.approx(TRUTH["U0"], rel=0.1)


def test_a_cold_current_does_not_depend_on_the_other_sizes(ngspice):
    """With PRT above zero, RDSWMIN is negative in the cold, and BSIM4's check would alter it for one size only."""
    values = TRUTH | {"PRT": 400}
    sizes = [sweeps(CARD, 10, length, -40) + sweeps(CARD, 10, length) for length in (0.35, 0.5)]
    points = BSIM4.family.gather([*sizes[0], *sizes[1]], BSIM4.family.settings())
    (together,) = BSIM4.evaluate([values], points, lambda: None)
    for length in np.unique(points["l"]):
        own = points["l"] == length
        (alone,) = BSIM4.evaluate([values], points.select(own), lambda: None)
        assert together["id"][own] == pytest.approx(alone["id"], rel=1e-4, abs=1e-12)


@pytest.mark.slow
def test_one_card_holds_for_sizes_that_it_has_not_seen(ngspice):
    fitted = [(10, 10), (10, 1), (10, 0.35), (0.5, 10), (0.5, 0.35)]
    result = extract("bsim4", [data for size in fitted for data in sweeps(CARD, *size)], hold={"TOX": 7.5e-9})
    assert max(error for size in fitted for error in errors(result.card, *size)) < 0.01
    assert max(error for size in [(10, 0.5), (1.5, 0.7)] for error in errors(result.card, *size)) < 0.03
    assert result.parameters["CJS"].status == "undetermined"
