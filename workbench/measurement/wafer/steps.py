"""The steps that a sequence or a wafer plan takes on each device: routines, and the loops round them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import islice, pairwise
from typing import Any

from workbench.data.errors import SettingError, UserError, within
from workbench.data.quantity import format_quantity, parse_quantities
from workbench.data.settings import only_keys, unknown_key
from workbench.measurement.presets import find_preset
from workbench.measurement.routines import find_routine
from workbench.measurement.routines.free_sweep import TerminalLines
from workbench.measurement.routines.sweep_language import read_line
from workbench.measurement.terminals import TERMINALS
from workbench.measurement.wafer.tables import (
    Table,
    as_list,
    device_names,
    entries_of,
    number_of,
    table_of,
    text_of,
    toml_lines,
)

MOST_ACTIONS = 2000
"""The most measurements on one device at one temperature."""
SHORTEST_STRESS = 0.01
STRESS_TIMING = ("interval", "points", "spacing", "per_decade", "hold")
"""The settings of the routine `sampling` that a stress decides by itself."""


@dataclass(frozen=True)
class PlannedTest:
    """`settings` go on top of the preset. With no `devices`, it is run on every device of a kind that it suits."""

    routine: str
    preset: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    devices: tuple[str, ...] = ()

    def resolved(self) -> dict[str, Any]:
        """Return the routine's complete settings, as JSON data."""
        settings = find_routine(self.routine).settings
        base = find_preset(self.routine, self.preset) if self.preset else {}
        return settings.parse(base | {settings.key(key) or key: value for key, value in self.settings.items()}).dump()


@dataclass(frozen=True)
class Repeat:
    """Takes its steps `count` times. Like every loop, it is for the `devices` that it names, or else for all."""

    count: int = 2
    steps: tuple[Step, ...] = ()
    devices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Vary:
    """Takes its steps once for each value of a setting. The value goes to every routine that has that setting.

    For a terminal that is held constant, a number replaces its value and keeps its compliance.
    """

    setting: str = ""
    values: tuple[float | str, ...] = ()
    steps: tuple[Step, ...] = ()
    devices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stress:
    """Takes its steps before any stress, and again once the stress has lasted each of the `times` in all.

    `settings` are the biases, as the routine `sampling` takes them. A power law is fitted to the drift of each of
    the parameters or formulas in `watch`.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    times: tuple[float, ...] = (1.0, 10.0, 100.0)
    steps: tuple[Step, ...] = ()
    watch: tuple[str, ...] = ()
    devices: tuple[str, ...] = ()

    def test(self, seconds: float) -> PlannedTest:
        """Return the run that stresses for this long. Its readings show afterwards how long a stress has lasted."""
        gaps = math.ceil(seconds / min(max(seconds / 100, 0.1), 60.0) - 1e-9)
        timing = {"interval": seconds / gaps, "points": gaps + 1}
        return PlannedTest("sampling", settings={"integration": "short", **self.settings, **timing})


Loop = Repeat | Vary | Stress
Step = PlannedTest | Loop


@dataclass(frozen=True)
class Action:
    """One measurement. `round` says in words which turn of each loop it belongs to.

    Inside a stress loop, `stress` is that loop, and `series` tells its table of drift from the device's others.
    `seconds` is above zero for the stress itself.
    """

    test: PlannedTest
    round: tuple[str, ...] = ()
    stress: Stress | None = None
    series: tuple[object, ...] = ()
    seconds: float = 0.0


def routines_in(steps: Sequence[Step], name: str | None = None) -> Iterator[PlannedTest]:
    """Yield each routine once, from inside the loops too. With a `name`, leave out those for other devices."""
    for step in steps:
        if name is None or not step.devices or name in step.devices:
            yield from (step,) if isinstance(step, PlannedTest) else routines_in(step.steps, name)


def actions_of(steps: Sequence[Step], name: str, kind: str) -> tuple[Action, ...]:
    """Return the measurements on the device of this name and kind, in order."""
    found = tuple(islice(_actions(steps, name, kind), MOST_ACTIONS + 1))
    if len(found) > MOST_ACTIONS:
        raise UserError(f"The loops make more than {MOST_ACTIONS:,} measurements of {name}.")
    return found


def _actions(steps: Sequence[Step], name: str, kind: str) -> Iterator[Action]:
    for number, step in enumerate(steps):
        if step.devices and name not in step.devices:
            continue
        if isinstance(step, PlannedTest):
            if step.devices or kind in find_routine(step.routine).device_kinds:
                yield Action(step)
            continue
        if not (inner := actions_of(step.steps, name, kind)):
            continue  # a device that nothing would measure is not stressed either
        if isinstance(step, Stress):
            yield from _stressed(step, number, inner)
        elif isinstance(step, Repeat):
            for turn in range(1, step.count + 1):
                yield from (_in_round(action, f"run {turn}", number) for action in inner)
        else:
            for value in step.values:
                words = _vary_words(step, value)
                varied = (replace(each, test=_with_value(each.test, step.setting, value)) for each in inner)
                yield from (_in_round(action, words, number) for action in varied)


def _in_round(action: Action, words: str, number: int) -> Action:
    series = (number, words, *action.series) if action.stress else ()
    return replace(action, round=(words, *action.round), series=series)


def _stressed(stress: Stress, number: int, inner: Sequence[Action]) -> Iterator[Action]:
    def measured(words: str) -> Iterator[Action]:
        return (Action(each.test, (words, *each.round), stress, (number,)) for each in inner)

    yield from measured("before stress")
    for before, until in pairwise((0.0, *stress.times)):
        time = format_quantity(until, "s")
        yield Action(stress.test(until - before), (f"to {time}",), stress, (number,), until - before)
        yield from measured(f"after {time}")


def _with_value(test: PlannedTest, setting: str, value: float | str) -> PlannedTest:
    settings = find_routine(test.routine).settings
    if (key := settings.key(setting)) is None:
        return test
    if key in TERMINALS and issubclass(settings, TerminalLines) and not isinstance(value, str):
        if (line := read_line(key, test.resolved()[key])).role != "constant":
            raise SettingError(key, "is not held constant, so each value must be a whole line, such as “sweep 0 1 10m”")
        value = replace(line, parts={**line.parts, "value": repr(value)}).text()
    return replace(test, settings={k: v for k, v in test.settings.items() if settings.key(k) != key} | {key: value})


def _varied(vary: Vary) -> list[PlannedTest]:
    """Return what a loop could vary: its routines, and the biases of its stresses."""

    def within_(steps: Sequence[Step]) -> Iterator[PlannedTest]:
        for step in steps:
            yield from (step.test(1.0),) if isinstance(step, Stress) else ()
            yield from (step,) if isinstance(step, PlannedTest) else within_(step.steps)

    return list(within_(vary.steps))


def varied_unit(vary: Vary) -> str:
    """Return the unit of the setting that a loop varies, or raise UserError if none of its routines has that."""
    kinds = [(test, find_routine(test.routine).settings) for test in _varied(vary)]
    for test, kind in kinds:
        if key := kind.key(vary.setting):
            terminal = key in TERMINALS and issubclass(kind, TerminalLines)
            return read_line(key, test.resolved()[key]).unit("value") if terminal else kind.specs()[key].unit
    known = list(dict.fromkeys(key for _, kind in kinds for key in kind.specs()))
    raise SettingError("setting", f"“{vary.setting}”: {unknown_key(vary.setting, known)}")


def _vary_words(vary: Vary, value: float | str) -> str:
    return f"{vary.setting} = {value if isinstance(value, str) else format_quantity(value, varied_unit(vary))}"


def read_values(vary: Vary, given: Sequence[Any]) -> tuple[float | str, ...]:
    """Return a loop's values as numbers where they are such, which may be given as a list or a range in text."""
    unit, values = varied_unit(vary), list[float | str]()
    for each in given:
        if not isinstance(each, str):
            values.append(number_of(each, "values", unit))
        elif each.strip()[:1].isalpha():
            values.append(each.strip())
        else:
            values += parse_quantities(each, unit)
    return tuple(values)


def check_loop(loop: Loop, stressed: bool = False) -> None:
    """Raise UserError if a loop makes no sense. Its routines are checked elsewhere."""
    if not loop.steps:
        raise UserError("A loop needs at least one step inside it.")
    if isinstance(loop, Repeat) and not (type(loop.count) is int and 1 <= loop.count <= MOST_ACTIONS):
        raise SettingError("count", f"must be a whole number from 1 to {MOST_ACTIONS:,}")
    if isinstance(loop, Vary):
        varied_unit(loop)
        if not loop.values or len(set(loop.values)) < len(loop.values):
            raise SettingError("values", "must list at least one value, and none of them twice")
    if isinstance(loop, Stress):
        if stressed:
            raise UserError("A stress cannot lie inside another stress.")
        if not loop.times or any(b - a < SHORTEST_STRESS * 0.999 for a, b in pairwise((0.0, *loop.times))):
            raise SettingError("times", "are totals, so each must be at least 10 ms more than the one before")
        kind = find_routine("sampling").settings
        if timing := [key for key in loop.settings if kind.key(key) in STRESS_TIMING]:
            raise SettingError(timing[0], "follows from the stress times, and cannot be set")
        loop.test(1.0).resolved()
    for step in loop.steps:
        if not isinstance(step, PlannedTest):
            check_loop(step, stressed or isinstance(loop, Stress))


# In a file


def read_steps(table: Table, key: str) -> tuple[Step, ...]:
    steps = []
    for number, entry in entries_of(table, key):
        with within(f"{'Test' if key == 'tests' else 'Step'} {number}"):
            steps.append(_step(entry))
    return tuple(steps)


def _step(entry: Table) -> Step:
    devices = device_names(entry)
    if "repeat" in entry:
        only_keys(entry, "repeat", "steps", "devices")
        return Repeat(entry["repeat"], read_steps(entry, "steps"), devices)
    if "vary" in entry:
        only_keys(entry, "vary", "values", "steps", "devices")
        vary = Vary(text_of(entry, "vary"), (), read_steps(entry, "steps"), devices)
        return replace(vary, values=read_values(vary, as_list(entry.get("values", []))) if vary.steps else ())
    if "stress" in entry:
        only_keys(entry, "stress", "times", "watch", "steps", "devices")
        biases = {
            k: v if isinstance(v, str) else str(v) for k, v in table_of(entry, "stress", 'gate = "2.5 V"').items()
        }
        times = tuple(number_of(each, "times", "s") for each in as_list(entry.get("times", [])))
        watch = tuple(str(name).strip() for name in as_list(entry.get("watch", [])))
        return Stress(biases, times, read_steps(entry, "steps"), watch, devices)
    only_keys(entry, "routine", "preset", "settings", "devices", "repeat", "vary", "stress")
    routine = find_routine(text_of(entry, "routine")).name
    return PlannedTest(routine, str(entry.get("preset", "")), table_of(entry, "settings", "stop = 1.8"), devices)


def steps_text(steps: Sequence[Step], header: str) -> Iterator[str]:
    """Yield the table of each step, under a `header` such as "steps"."""
    names = {Repeat: {"count": "repeat"}, Vary: {"setting": "vary"}, Stress: {"settings": "stress"}}
    for step in steps:
        own = {names.get(type(step), {}).get(f.name, f.name): getattr(step, f.name) for f in fields(step)}
        inner = own.pop("steps", ())
        yield f"[[{header}]]\n" + "stress = {}\n" * (own.get("stress") == {}) + toml_lines(own)
        yield from steps_text(inner, f"{header}.steps")
