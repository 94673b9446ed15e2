import pytest

from tests.extraction.cards.strategy.toy_cards import TOY
from workbench.data.errors import UserError
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import (
    check_strategy,
    dump_strategy,
    load_strategy,
    parse_strategy,
    shipped_strategy,
)

HEAD = 'format = 1\nmodel = "toy"\n[[steps]]\ntitle = "Größe \\"1\\""\n'
EVERY_KEY = """devices = "Small"
regions = ["low"]
ranges = { v = [0, inf] }
targets = { i = 1, log-i = 0.5 }
free = ["a", "B"]
restore = ["B"]
bounds = { A = ["10u", 1e20] }
set = { C = -0.25 }
estimate = "slope"
each_device = true
requires = ["large"]
error = "absolute"
relative_to = "file"
floor = 1e-11
optimizer = "simplex"
iterations = 7
most_points = 50
pull = 0.01
profile = false
"""


def test_every_key_survives_saving():
    strategy = parse_strategy(HEAD + EVERY_KEY)
    check_strategy(strategy, TOY)
    assert strategy.steps[0].free == ("A", "B")
    assert strategy.steps[0].bounds["A"] == pytest.approx((1e-5, 1e20))
    assert parse_strategy(dump_strategy(strategy)) == strategy


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_loads_as_any_editor_saves_it(tmp_path, encoding):
    (path := tmp_path / "mine.toml").write_text(HEAD + EVERY_KEY, encoding, newline="\r\n")
    assert load_strategy(path) == parse_strategy(HEAD + EVERY_KEY)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "free = [A]", "not valid TOML.*line 5"),
        (HEAD.replace("= 1", "= 2"), "format 2"),
        ("[[steps]]", "does not name its model"),
        ('model = "toy"', "no steps"),
        (HEAD.replace("toy", "mos3"), "for mos3, not for toy"),
        (HEAD + "fre = []", "Step 1 .*“fre”. Did you mean free"),
        (HEAD + 'devices = ["larg"]', "device group, “larg”. Did you mean large"),
        (HEAD + 'free = ["VTO"]', "parameter, “VTO”. Known: A, B"),
        (HEAD + 'free = ["A"]', "no target"),
        (HEAD + "targets = { i = -1 }", "targets for i must not be negative"),
        (HEAD + "bounds = { B = [2, 1] }", "lower limit first"),
        (HEAD + "bounds = { B = [2, 3] }", "bounds of B leave no room"),
        (HEAD + "set = { C = 9 }", "sets C to 9, outside"),
        (HEAD + "iterations = 0", "whole number"),
        (HEAD + "pull = nan", "must be a number"),
        (HEAD + 'optimizer = "newton"', "least-squares or marquardt or simplex"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(UserError, match=words):
        check_strategy(parse_strategy(text), TOY)


def test_the_shipped_strategies_suit_their_models():
    assert CARD_MODELS
    for name, model in CARD_MODELS.items():
        strategy = shipped_strategy(name)
        check_strategy(strategy, model)
        assert parse_strategy(dump_strategy(strategy)) == strategy
