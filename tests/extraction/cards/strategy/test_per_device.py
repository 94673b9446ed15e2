"""The fit per device, on a toy whose law is known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from tests.extraction.cards.strategy.toy_cards import evaluated_by
from workbench.data.errors import UserError
from workbench.extraction.cards.mos.recipes import BSIM1
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import run_step
from workbench.extraction.core.method import ParameterSpec

TRUTH = {"A": 2.0, "LA": 0.5, "WA": -0.3, "B": 1.0, "LB": -0.2, "WB": 0.4, "DL": 0.2}
START = {"A": 1.0, "B": 0.5, "DL": 0.2}
STEP = Step(title="Each", targets={"id": 1}, free=("A", "B"), each_device=True)


def current(p, points):
    per_l, per_w = 1 / (1e6 * points["l"] - p["DL"]), 1 / (1e6 * points["w"])
    a, b = (p[name] + p.get(f"L{name}", 0) * per_l + p.get(f"W{name}", 0) * per_w for name in "AB")
    return a * points["vgs"] ** b


SPECS = tuple(ParameterSpec(name, "", name, 0.0, scale=0.5) for name in TRUTH)
TOY = evaluated_by(
    lambda cards, points, poll: [{"id": current(card, points)} for card in cards],
    replace(BSIM1, model=replace(BSIM1.model, parameters=SPECS)),
)


def chip(*sizes):
    device = np.repeat(np.arange(len(sizes)), 12)
    width, length = 1e-6 * np.array(sizes)[device].T
    columns = {"w": width, "l": length, "vgs": np.tile(np.linspace(0.2, 3, 12), len(sizes))}
    columns |= dict.fromkeys(("device", "file", "curve"), device)
    names = tuple(map(str, sizes))
    return Points(columns | {"id": current(TRUTH, columns)}, names, names)


FOUR = chip((10, 10), (10, 1), (1, 10), (1, 1))


def test_the_law_is_found():
    result = run_step(TOY, FOUR, STEP, START)
    assert result.values == pytest.approx(TRUTH, rel=1e-3)
    assert result.rms_after < 1e-4 < 0.3 < result.rms_before
    assert {str(parameter.status) for parameter in result.parameters.values()} == {"ok"}


@pytest.mark.parametrize(
    ("sizes", "free"),
    [
        ([(10, 10)], {"A", "B"}),
        ([(10, 10), (10, 1)], {"A", "B", "LA", "LB"}),
        ([(10, 10), (1, 10)], {"A", "B", "WA", "WB"}),
        ([(10, 10), (1, 1)], {"A", "B", "LA", "LB"}),
    ],
)
def test_only_terms_that_the_sizes_can_tell_are_fitted(sizes, free):
    result = run_step(TOY, chip(*sizes), STEP, START)
    assert set(result.free) == free == set(result.values) - {"DL"}
    assert result.rms_after < 1e-4


def test_held_terms_stay_and_restored_ones_go_back():
    result = run_step(TOY, FOUR, replace(STEP, restore=("B",)), START, hold={"LA": 0.5})
    assert result.values == pytest.approx(START | {"A": 2.0, "LA": 0.5, "WA": -0.3}, rel=1e-3)
    assert set(result.parameters) == {"A", "WA"}


def test_a_device_without_a_channel_is_named():
    with pytest.raises(UserError, match=r"no channel in \(10, 1\)"):
        run_step(TOY, FOUR, STEP, START | {"DL": 1.5})
