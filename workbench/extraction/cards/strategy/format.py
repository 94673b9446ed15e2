"""Strategy files: ordered steps as TOML, read from the shipped ones, the user's own folder, or any path."""

from __future__ import annotations

import difflib
import json
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_type_hints

from workbench.data.errors import UserError
from workbench.data.folders import user_folder
from workbench.data.quantity import parse_quantity
from workbench.data.resources import resource_path
from workbench.data.text import read_text
from workbench.data.toml_file import parse_toml
from workbench.data.words import listed
from workbench.extraction.cards.strategy.model import CardModel

FORMAT = 1


# Each of these reads one kind of value in a step, or raises a UserError that completes "Step 3: floor ...".


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise UserError("must be text in quotes")
    return value


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise UserError("must be true or false")
    return value


def _number(value: Any, unit: str = "", infinite: bool = False) -> float:
    try:
        number = parse_quantity(value, unit) if isinstance(value, str) else value
    except UserError:
        number = None
    if isinstance(number, bool) or not isinstance(number, int | float) or math.isnan(number):
        raise UserError(f"must be a number, not “{value}”")
    if math.isinf(number) and not infinite:
        raise UserError("must be finite")
    return float(number)


def _size(value: Any, unit: str = "") -> float:
    if (number := _number(value, unit)) < 0:
        raise UserError("must not be negative")
    return number


def _count(value: Any) -> int:
    if (number := _number(value)) < 1 or not number.is_integer():
        raise UserError("must be a whole number, at least 1")
    return int(number)


def _limits(value: Any, unit: str) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise UserError("must be two numbers, [low, high]")
    low, high = (_number(each, unit, infinite=True) for each in value)
    if low > high:
        raise UserError("must give the lower limit first")
    return low, high


def _choice(*choices: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        if str(value).lower() not in choices:
            raise UserError(f"must be {' or '.join(choices)}, not “{value}”")
        return str(value).lower()

    return read


def _names(case: Callable[[str], str]) -> Callable[[Any], tuple[str, ...]]:
    def read(value: Any) -> tuple[str, ...]:
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise UserError('must be a list of names in quotes, such as ["a", "b"]')
        return tuple(dict.fromkeys(case(name.strip()) for name in names))

    return read


def _table(case: Callable[[str], str], entry: Callable[[Any, str], Any]) -> Callable[[Any], dict[str, Any]]:
    def read(value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise UserError("must be a table, such as { name = value }")
        table = {}
        for name, each in value.items():
            try:
                table[case(name)] = entry(each, "°C" if name.lower() in ("temp", "tnom") else "")
            except UserError as error:
                raise UserError(f"for {name} {error}") from None
        return table

    return read


OF_A_PART = (
    *("title", "devices", "regions", "ranges", "targets", "weight"),
    *("error", "relative_to", "floor", "most_points"),
)


def _weight(value: Any) -> float:
    if (number := _number(value)) <= 0:
        raise UserError("must be above zero")
    return number


def _parts(value: Any) -> tuple[Step, ...]:
    if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
        raise UserError("must be tables, each of which begins with a line [[steps.also]]")
    try:
        return tuple(_step(f"part {number}", table, OF_A_PART) for number, table in enumerate(value, 1))
    except UserError as error:
        raise UserError(str(error).removesuffix(".")) from None


@dataclass(frozen=True)
class Step:
    """One fit of a few parameters to a choice of points. docs/methods/strategies.md explains each key.

    Each key is annotated with the function that reads it from a file.
    """

    title: Annotated[str, _text] = ""
    devices: Annotated[tuple[str, ...], _names(str.lower)] = ()
    regions: Annotated[tuple[str, ...], _names(str.lower)] = ()
    ranges: Annotated[Mapping[str, tuple[float, float]], _table(str.lower, _limits)] = field(default_factory=dict)
    targets: Annotated[Mapping[str, float], _table(str.lower, _size)] = field(default_factory=dict)
    free: Annotated[tuple[str, ...], _names(str.upper)] = ()
    restore: Annotated[tuple[str, ...], _names(str.upper)] = ()
    bounds: Annotated[Mapping[str, tuple[float, float]], _table(str.upper, _limits)] = field(default_factory=dict)
    set: Annotated[Mapping[str, float], _table(str.upper, _number)] = field(default_factory=dict)
    estimate: Annotated[str, _text] = ""
    each_device: Annotated[bool, _flag] = False
    requires: Annotated[tuple[str, ...], _names(str.lower)] = ()
    error: Annotated[str, _choice("relative", "absolute")] = "relative"
    relative_to: Annotated[str, _choice("curve", "file", "point")] = "curve"
    floor: Annotated[float | None, _size] = None
    optimizer: Annotated[str, _choice("least-squares", "marquardt", "simplex")] = "least-squares"
    iterations: Annotated[int, _count] = 30
    most_points: Annotated[int, _count] = 600
    pull: Annotated[float, _size] = 0.0
    profile: Annotated[bool | None, _flag] = None
    keep_below: Annotated[float | None, _size] = None
    restrain: Annotated[float, _size] = 0.0
    weight: Annotated[float, _weight] = 1.0
    also: Annotated[tuple[Step, ...], _parts] = ()

    @property
    def parts(self) -> tuple[Step, ...]:
        """All that the step compares: its own points and targets, and those of `also`."""
        return (Step(**{key: getattr(self, key) for key in OF_A_PART}), *self.also)


_READERS = {key: hint.__metadata__[0] for key, hint in get_type_hints(Step, include_extras=True).items()}


@dataclass(frozen=True)
class Strategy:
    model: str
    title: str
    steps: tuple[Step, ...]


def parse_strategy(text: str) -> Strategy:
    """Return the strategy that TOML `text` holds. Its names are checked against a model by `check_strategy`."""
    table = parse_toml(text, "The strategy", FORMAT)
    _known("The strategy", "key", table, ("format", "model", "title", "steps"))
    model, steps = table.get("model"), table.get("steps")
    if not isinstance(model, str) or not model.strip():
        raise UserError('The strategy does not name its model. Add a line such as model = "mos3".')
    if not isinstance(steps, list) or not all(isinstance(step, dict) for step in steps):
        raise UserError("The strategy has no steps. Each begins with a line [[steps]].")
    parsed = tuple(_step(_place(number, step.get("title")), step, _READERS) for number, step in enumerate(steps, 1))
    return Strategy(model.strip().lower(), str(table.get("title", "")), parsed)


def dump_strategy(strategy: Strategy) -> str:
    """Return text that `parse_strategy` turns back into `strategy`. Keys at their default are left out."""

    def spelled(value: Any) -> str:
        if isinstance(value, Mapping):
            pairs = (
                f"{k if k.isascii() and k.isidentifier() else spelled(k)} = {spelled(v)}" for k, v in value.items()
            )
            return f"{{ {', '.join(pairs)} }}"
        if isinstance(value, tuple | list):
            return f"[{', '.join(map(spelled, value))}]"
        if isinstance(value, float):
            return repr(float(value)).removesuffix(".0")
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    lines, plain = [f"format = {FORMAT}", f"model = {spelled(strategy.model)}"], Step()
    lines += [f"title = {spelled(strategy.title)}", *([] if strategy.steps else ["steps = []"])]
    for step in strategy.steps:
        for heading, each in (("steps", step), *(("steps.also", part) for part in step.also)):
            changed = (key for key in _READERS if key != "also" and getattr(each, key) != getattr(plain, key))
            lines += ["", f"[[{heading}]]", *(f"{key} = {spelled(getattr(each, key))}" for key in changed)]
    return "\n".join(lines) + "\n"


def load_strategy(path: str | Path) -> Strategy:
    text = read_text(path)
    try:
        return parse_strategy(text)
    except UserError as error:
        raise UserError(f"{Path(path).name}: {error}") from None


def shipped_strategy(model_name: str) -> Strategy:
    path = resource_path("strategies", f"{model_name}.toml")
    if not path.is_file():
        raise UserError(f"No strategy is shipped for {model_name}.")
    return parse_strategy(path.read_text("utf-8"))


class OwnStrategies(NamedTuple):
    """The user's strategies for one model, by name, and why each of the `broken` files cannot be used."""

    usable: dict[str, Strategy]
    broken: dict[str, str]


def own_strategies(model: CardModel) -> OwnStrategies:
    """Read the user's folder of strategies. A strategy's name is that of its file, without the ending.

    A file that is too broken to tell its model is reported for every model.
    """
    found = OwnStrategies({}, {})
    try:
        paths = sorted(path for path in user_folder("strategies").glob("[!.]*") if path.suffix.lower() == ".toml")
    except UserError as error:
        return OwnStrategies({}, {"strategies": str(error)})
    for path in paths:
        try:
            text = read_text(path)
            named = parse_toml(text, "The strategy", FORMAT).get("model")
            if isinstance(named, str) and named.strip().lower() not in (model.name, ""):
                continue
            check_strategy(strategy := parse_strategy(text), model)
            found.usable[path.stem] = strategy
        except UserError as error:
            found.broken[path.stem] = f"{path.name}: {error}"
    return found


def own_path(name: str) -> Path:
    """Return the file that holds the user's strategy of this name, in any letter case, or that would hold it."""
    if not re.fullmatch(r"\w[\w .+()-]{0,99}", name):
        raise UserError(f"“{name}” cannot name a strategy. Use letters, digits, spaces and dashes.")
    folder, wanted = user_folder("strategies"), f"{name}.toml"
    return next((path for path in folder.glob("*") if path.name.casefold() == wanted.casefold()), folder / wanted)


def find_strategy(given: str, model: CardModel) -> Strategy:
    """Return the strategy that `given` stands for: its text, its name in the user's folder, or its file.

    Without one, or for the model's own name, it is the model's default.
    """
    if "\n" in given:
        return parse_strategy(given)
    if Path(given).name != given or given.lower().endswith(".toml"):
        return load_strategy(given)
    own = own_strategies(model) if given else OwnStrategies({}, {})
    for name in (*own.usable, *own.broken):
        if name.casefold() == given.casefold():
            if name in own.broken:
                raise UserError(own.broken[name])
            return own.usable[name]
    if given.lower() in ("", model.name):
        if isinstance(model.strategy, str) and "\n" in model.strategy:
            return parse_strategy(model.strategy)
        return load_strategy(model.strategy) if model.strategy else shipped_strategy(model.name)
    if os.path.isfile(given):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        return load_strategy(given)
    yours = f"Yours are {listed(own.usable)}" if own.usable else "You have none"
    raise UserError(f"There is no strategy “{given}” for “{model.title}”. {yours} in {user_folder('strategies')}.")


def check_strategy(strategy: Strategy, card_model: CardModel) -> None:
    """Raise a UserError that names the first step which `card_model` cannot run, and why."""
    if strategy.model != card_model.name:
        raise UserError(f"This strategy is for {strategy.model}, not for {card_model.name}.")
    for number, step in enumerate(strategy.steps, 1):
        check_step(step, card_model, _place(number, step.title))


def check_step(step: Step, model: CardModel, place: str = "") -> None:
    place, family = place or f"The step “{step.title}”", model.family
    specs = {spec.name: spec for spec in model.parameters}
    _known(place, "device group", step.devices, (*family.groups, "all"))
    _known(place, "region", step.regions, (*family.regions, "all"))
    _known(place, "group or region", step.requires, (*family.groups, *family.regions))
    _known(place, "range", step.ranges, family.ranges)
    _known(place, "target", step.targets, [target.name for target in family.targets])
    _known(place, "parameter", (*step.free, *step.restore, *step.bounds, *step.set), specs)
    _known(place, "estimate", [step.estimate] if step.estimate else [], model.estimates)
    for part in step.also:
        check_step(part, model, place)
    if step.free and not any(step.targets.values()):
        raise UserError(f"{place} frees parameters but has no target with a weight above zero.")
    for name, (low, high) in step.bounds.items():
        least, most = specs[name].bounds
        if max(low, least, 0 if specs[name].log else -math.inf) >= min(high, most):
            raise UserError(f"{place}: the bounds of {name} leave no room within its limits, {least:g} to {most:g}.")
    for name, value in step.set.items():
        least, most = specs[name].bounds
        if not least <= value <= most:
            raise UserError(f"{place} sets {name} to {value:g}, outside its limits, {least:g} to {most:g}.")


def _place(number: int, title: Any) -> str:
    return f"Step {number} (“{title}”)" if title else f"Step {number}"


def _known(place: str, kind: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {near[0]}?" if near else f"Known: {', '.join(dict.fromkeys(known)) or 'none'}."
            raise UserError(f"{place} has an unknown {kind}, “{name}”. {hint}")


def _step(place: str, table: Mapping[str, Any], keys: Collection[str]) -> Step:
    _known(place, "key", table, keys)
    parsed = {}
    for key, value in table.items():
        try:
            parsed[key] = _READERS[key](value)
        except UserError as error:
            raise UserError(f"{place}: {key} {error}.") from None
    return Step(**parsed)
