"""Steps of several parts, restraints, and devices that are left out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.extraction.cards.strategy.toy_cards import TOY, TRUE, current, measured
from workbench.data import UserError
from workbench.extraction.cards.strategy.format import Step, check_strategy, dump_strategy, parse_strategy
from workbench.extraction.cards.strategy.model import Expected
from workbench.extraction.cards.strategy.report import summarise
from workbench.extraction.cards.strategy.steps import run_step
from workbench.extraction.core.result import Status

TEXT = """
format = 1
model = "toy"
[[steps]]
title = "High bias"
ranges = { v = [2, 3] }
targets = { each = 1 }
free = ["A"]
restrain = 0.01
[[steps.also]]
regions = ["low"]
targets = { each = 1 }
weight = 3
most_points = 10
[[steps]]
title = "Last"
"""


def test_parts_are_read_and_written_again():
    strategy = parse_strategy(TEXT)
    first, last = strategy.steps
    assert first.also == (Step(regions=("low",), targets={"each": 1}, weight=3, most_points=10),)
    assert (first.restrain, last.also) == (0.01, ())
    assert parse_strategy(dump_strategy(strategy)) == strategy


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weight = 3", 'free = ["B"]', "Step 1 .*part 1 has an unknown key, “free”"),
        ("weight = 3", "weight = 0", "part 1: weight must be above zero"),
        ("[[steps.also]]", "[steps.also]", r"begins with a line \[\[steps.also\]\]"),
        ('["low"]', '["lwo"]', "Step 1 .*unknown region, “lwo”. Did you mean low"),
    ],
)
def test_a_wrong_part_is_named(old, new, message):
    with pytest.raises(UserError, match=message):
        check_strategy(parse_strategy(TEXT.replace(old, new)), TOY)


@pytest.mark.parametrize("weight", [0.5, 1, 3])
def test_a_part_counts_by_its_weight_and_not_by_its_points(weight):
    points, card = measured(), {"A": 1e-3}  # a straight line cannot follow both ends
    low = Step(regions=("low",), targets={"each": 1}, weight=weight)
    step = Step(ranges={"v": (2.8, 3)}, targets={"each": 1}, free=("A",), also=(low,))

    def misses(a):
        miss = current({"A": a[0]}, points["v"], points["area"]) / points["i"] - 1
        ends = miss[points["v"] >= 2.8 - 1e-9], weight * miss[points["v"] < 1]
        return np.concatenate([each / np.sqrt(len(each)) for each in ends])

    best = least_squares(misses, [1e-3], x_scale=1e-3).x[0]
    assert run_step(TOY, points, step, card).values["A"] == pytest.approx(best, rel=5e-3)


def test_a_part_without_points_is_passed_over():
    step = Step(targets={"each": 1}, free=tuple(TRUE), also=(Step(regions=("reverse",), targets={"i": 1}),))
    assert run_step(TOY, measured(), step, {}).values == pytest.approx(TRUE, rel=1e-4)


def test_a_restraint_settles_what_the_data_cannot_and_does_not_make_it_ok():
    model = replace(TOY, expected=lambda points, card: {"D": Expected(2.0, 0.1)})
    step = Step(targets={"each": 1}, free=("A", "B", "C", "D"), restrain=0.003)
    result = run_step(model, measured(noise=1e-3), step, TRUE | {"D": 1.0})
    assert result.values["D"] == pytest.approx(2, rel=0.01)
    assert result.values["A"] == pytest.approx(TRUE["A"] / 2, rel=0.02)
    assert result.parameters["D"].status == Status.UNDETERMINED
    assert result.rms_after == pytest.approx(1e-3, rel=0.2)


def test_clear_data_outweigh_a_wrong_expectation():
    model = replace(TOY, expected=lambda points, card: {"A": Expected(2 * TRUE["A"], 0.3)})
    step = Step(targets={"each": 1}, free=("A",), restrain=0.003)
    assert run_step(model, measured(), step, TRUE | {"A": 1e-3}).values["A"] == pytest.approx(TRUE["A"], rel=1e-3)


def test_a_device_that_is_left_out_moves_nothing_and_tests_the_card():
    points = measured()
    large = points.groups["large"]
    columns = {**points.columns, "i": points["i"] * np.where(large, 1.25, 1)}
    points = replace(points, columns=columns, groups={**points.groups, "left-out": large})
    step = run_step(TOY, points, Step(targets={"each": 1}, free=tuple(TRUE)), {})
    assert step.values == pytest.approx(TRUE, rel=1e-4)
    result = summarise(TOY, points, step.values, [step])
    assert result.to_json()["trust"]["predictions"] == [
        {"device": "large", "error": pytest.approx(0.2, rel=1e-3), "fitted": None}
    ]
    (note,) = (notice for notice in result.warnings if notice.code == "prediction-error")
    assert "20 %" in note.message
    assert not note.warns
