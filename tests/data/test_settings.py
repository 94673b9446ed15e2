from typing import Literal

import pytest

from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting


class Sweep(Settings):
    v_stop: float = setting(1.0, "Stop", "V", gt=0, le=5, help="Last voltage.")
    points: int = setting(11, "Points", help="How many.")
    steps: tuple[float, ...] = setting((0.0, 0.5), "Steps", "V", min_length=1, help="Outer sweep.")
    speed: Literal["short", "long"] = setting("short", "Speed", help="Integration.")
    double: bool = setting(False, "Double", help="There and back.")
    limit: float | None = setting(None, "Limit", "A", help="Compliance.")


def test_text_and_any_spelling_of_keys():
    given = {"V-Stop": "1500 mV", "POINTS": "1k", "steps": "0:1:1", "speed": "LONG", "double": "yes", "limit": "auto"}
    parsed = Sweep.parse(given)
    assert parsed == Sweep(v_stop=1.5, points=1000, steps=(0, 1), speed="long", double=True)
    assert Sweep.parse(parsed.dump()) == parsed
    assert Sweep.parse({key: spec.format(getattr(parsed, key)) for key, spec in Sweep.specs().items()}) == parsed
    assert Sweep.parse({"steps": 2}).steps == (2,)


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("v_stop", "6", "at most 5 V"),
        ("v_stop", "1 mA", "not a number in V"),
        ("limit", float("nan"), "finite"),
        ("points", "1.5", "whole number"),
        ("steps", "", "at least 1"),
        ("speed", "fast", "'short' or 'long'"),
        ("double", "maybe", "yes or no"),
        ("vstop", "1", "Did you mean v_stop"),
    ],
)
def test_a_mistake_names_its_key(key, value, reason):
    with pytest.raises(SettingError, match=reason) as caught:
        Sweep.parse({key: value})
    assert caught.value.key == key


def test_specs_describe_the_form():
    specs = Sweep.specs()
    assert [spec.kind for spec in specs.values()] == ["number", "integer", "numbers", "choice", "flag", "number"]
    assert (specs["limit"].optional, specs["limit"].unit, specs["speed"].choices) == (True, "A", ("short", "long"))
