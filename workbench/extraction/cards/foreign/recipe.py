"""Joins the user's device to the data: chooses the family, wires the terminals, and makes the step that fits."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from workbench.data.dataset import Dataset, Mask
from workbench.data.errors import SettingError, UserError
from workbench.data.words import first_few, listed
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.foreign.settings import ForeignSettings
from workbench.extraction.cards.foreign.subject import Subject, stated_by, states_fingers, whole_sizes
from workbench.extraction.cards.general.family import default_targets, general_family
from workbench.extraction.cards.general.terminals import match_terminals
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.gathering import OF_NEW_CARDS
from workbench.extraction.cards.strategy.format import Step, Strategy, dump_strategy
from workbench.extraction.cards.strategy.model import CardModel, Family, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Notice
from workbench.models.engines.wired import Size, Wired
from workbench.models.library.devices import SIZE
from workbench.models.parameters import ParameterSpec

_TERMINALS = {MOS.name: ("d", "g", "s", "b"), BIPOLAR.name: ("c", "b", "e", "s")}
_COMPARED = "compared"
_MOST_POINTS, _FEW_POINTS = 2000, 80
_ABOVE_ZERO = 0.3  # of the curve's largest current
_TARGETS = {
    # A little of the logarithm lets weak inversion tell what only it can, and leaves the error to the currents.
    MOS.name: {"id": 1.0, "log-id": 0.02, **dict.fromkeys(("cj", "cgg", "cgc", "cgd"), 1.0)},
    BIPOLAR.name: {"weighted-ib": 0.3, "vb": 10.0} | dict.fromkeys(("weighted-ic", "cbe", "cbc", "ccs", "ft"), 1.0),
}


@dataclass(frozen=True)
class ForeignModel(CardModel):
    """`stated` are the values that the measurements' files give, such as W. A start card does not change them."""

    subject: Subject = field(kw_only=True)
    stated: Values = field(kw_only=True)

    def read(self, text: str) -> Values:
        return {**CardModel.read(self, text), **self.stated}

    def card(self, values: Values, points: Points) -> str:
        return self.subject.model.card(values, points.polarity)

    def simulate(self, text: str, points: Points, poll: Poll = lambda: None) -> Quantities:
        raise TypeError("A text alone does not say which instance was measured. Use verifying.as_library.")


def foreign_model(
    subject: Subject,
    settings: ForeignSettings,
    datasets: Sequence[Dataset],
    held: Collection[str] = (),
    starts: Values | None = None,
) -> ForeignModel:
    """Return the recipe for these data. The files are not asked for the parameters that are `held`.

    `starts` are values from which free parameters start, whatever the model or a start card has.
    """
    own, family = subject.model, _family(subject, settings, datasets)
    terminals = _TERMINALS.get(family.name, own.terminals)
    wiring = {pin: pin for pin in own.terminals}
    if family.name in _TERMINALS:
        wiring = match_terminals(own.terminals, terminals, settings.terminals)
    specs = {spec.name: spec for spec in own.parameters}
    free = free_parameters(subject, settings)
    readable = [name for name in subject.readable if name not in held and (family is not MOS or name != "NF")]
    sizes, given = dict(subject.sizes), {*held, *free}
    fingered = _fingered(family, datasets) if subject.fingers and states_fingers(datasets) else {}
    if fingered and subject.fingers not in given:
        sizes[subject.fingers.lower()] = Size("nf")
        given.add(subject.fingers)
    stated = stated_by(datasets, [name for name in readable if name.lower() not in sizes])
    notices = (*subject.notices, *_instance_notices(subject, stated, given), *_namesakes(specs, [*free, *held]))
    gather = partial(_gathered, family, subject.title, subject.polarity, notices)
    targets = _TARGETS.get(family.name) or (default_targets(gather(datasets, settings)) if free else {})
    step = Step(f"Fit {first_few(free)}", regions=(_COMPARED,), targets=targets, free=tuple(free))
    step = replace(step, most_points=_MOST_POINTS, relative_to="file" if family is MOS else step.relative_to)
    regions = {**family.regions, _COMPARED: "The points that a fit without a strategy compares"}
    fixed = {**{name: value for name, value in stated.items() if name not in free}, **(starts or {})}
    first = {name: specs[name].default for name in free} | stated | fixed
    wired = Wired(own, wiring, sizes, subject.given, subject.optional, fingered)
    typed = "TYPE" in specs and own.name == "veriloga"
    if typed and family.name not in _TERMINALS and _of_p_transistor(datasets, settings):
        first["TYPE"] = -1.0
    return ForeignModel(
        replace(own, terminals=terminals, engine=wired),
        subject.title,
        "",
        replace(family, gather=gather, regions=regions, assumed=_nothing_assumed),
        partial(_start, first, typed),
        strategy=dump_strategy(Strategy(own.name, subject.title, (step,) if free else ())),
        subject=subject,
        stated=fixed,
    )


def _fingered(family: Family, datasets: Sequence[Dataset]) -> dict[tuple[float, ...], tuple[float, ...]]:
    """A MOS card's points count each finger as a device. A model that knows fingers gets the whole device."""
    found: dict[tuple[float, ...], tuple[float, ...]] = {}
    for w, l, m, nf in (each.values() for each in whole_sizes(datasets)):
        size = (float(f"{w / nf:.6g}"), l, m * nf) if family is MOS else (w, l, m)
        if (other := found.setdefault(size, (w, m, nf))[2]) != nf:
            raise UserError(f"Two devices differ only in NF, which is {other:g} and {nf:g}. Fit one of them at a time.")
    return found


def _namesakes(specs: Mapping[str, ParameterSpec], names: Sequence[str]) -> list[Notice]:
    """Say which number a name means, where the library has several of that name."""
    notices = []
    for name in dict.fromkeys(name for name in names if name in specs and name not in ("W", "L")):
        if others := [other for other in specs if other.endswith(f".{name}")]:
            meaning = specs[name].help.rstrip(".")
            text = f"{name} is taken as “{meaning}”. The library also has {first_few(others)}."
            notices.append(Notice("same-name", text, "note"))
    return notices


def _of_p_transistor(datasets: Sequence[Dataset], settings: Any) -> bool:
    """Tell the type where the general family, which knows none, is used for a transistor."""
    for family in (MOS, BIPOLAR):
        if all(map(family.accepts, datasets)) and any(map(family.enough, datasets)):
            with suppress(UserError):
                return family.gather(datasets, settings).polarity < 0
    return False


def free_parameters(subject: Subject, settings: ForeignSettings) -> list[str]:
    names = {name: spec.name for spec in subject.model.parameters for name in (*spec.aliases, spec.name)}
    for name in settings.free_names:
        if name not in names:
            near = difflib.get_close_matches(name, names, 3)
            hint = f"Did you mean {listed(near, 'or')}?" if near else f"It has {first_few(list(names), 20)}."
            raise SettingError("free", f"{subject.title} has no number {name} to tune. {hint}")
    return list(dict.fromkeys(names[name] for name in settings.free_names))


def _family(subject: Subject, settings: ForeignSettings, datasets: Sequence[Dataset]) -> Family:
    """A transistor's own family has more to say than the general one, and is taken where it suits all the data."""
    pins = subject.model.terminals

    def suits(family: Family) -> bool:
        return all(map(family.accepts, datasets)) and any(map(family.enough, datasets))

    if chosen := {"mosfet": MOS, "bipolar": BIPOLAR}.get(settings.family):
        if not suits(chosen):
            raise SettingError("family", f"this kind of device needs {chosen.expects}.")
        return chosen
    if settings.family == "auto" and len(pins) >= 3:
        if subject.sized and suits(MOS):
            return MOS
        if suits(BIPOLAR) and any({"vb", "vbe", "ib"} & set(data.columns) for data in datasets) and not suits(MOS):
            return BIPOLAR
    return general_family(pins)


def _gathered(
    family: Family, title: str, polarity: int, notices: Sequence[Notice], datasets: Sequence[Dataset], settings: Any
) -> Points:
    points = family.gather(datasets, settings)
    if family.name in _TERMINALS and polarity and polarity != points.polarity:
        kinds = ("an n", "a p")[:: 1 if polarity > 0 else -1]
        raise UserError(f"{title} is {kinds[0]} device, and these data are of {kinds[1]} device.")
    # What a card of one's own would lack does not matter to a model that is given.
    kept = [notice for notice in points.notices if notice.code not in OF_NEW_CARDS]
    return replace(points, regions={**points.regions, _COMPARED: _compared(family, points)}, notices=(*notices, *kept))


def _compared(family: Family, points: Points) -> Mask:
    """Mark the points of the table of errors. A long file gives only some, so that it does not drown the others."""
    chosen = np.any([points.regions.get(region, np.ones(len(points), bool)) for region, _ in family.reported], axis=0)
    if family.name == BIPOLAR.name:  # in deep saturation Ic passes through zero, where its logarithm tells nothing
        for run in points.runs(points.regions["output"]):
            size = np.nan_to_num(points["ic"][run])
            chosen[run] &= points.regions["output-active"][run] | (size > _ABOVE_ZERO * size.max())
    files = [np.flatnonzero(chosen & (points["file"] == file)) for file in np.unique(points["file"][chosen])]
    most = max(2 * min(map(len, files), default=0), _FEW_POINTS)
    for rows in (rows for rows in files if len(rows) > most):
        chosen[np.delete(rows, np.linspace(0, len(rows) - 1, most).round().astype(int))] = False
    return np.asarray(chosen)


def _start(first: Values, typed: bool, points: Points) -> Values:
    return {**first, **({"TYPE": -1.0} if typed and points.polarity < 0 else {})}


def _nothing_assumed(points: Points, values: Values) -> Values:
    return {}


def _instance_notices(subject: Subject, stated: Values, given: Collection[str]) -> list[Notice]:
    """Say which instance was simulated, where the user has not said it."""
    notices = []
    if stated:
        values = listed(f"{name} = {value:g}" for name, value in stated.items())
        text = f"{subject.title} is simulated with {values}, as the files state. Give another value if that is wrong."
        notices.append(Notice("instance-from-files", text, "note"))
    specs = [spec for spec in subject.model.parameters if spec.name in subject.instance and SIZE.fullmatch(spec.name)]
    if rest := [spec for spec in specs if spec.name not in {*stated, *given, *subject.given} and spec.default]:
        known = subject.sized or (len(rest) < len(specs) and any(spec.name in {*stated, *given} for spec in specs))
        values = listed(f"{spec.name} = {spec.default:g}" for spec in rest)
        text = f"{subject.title} is simulated with its default {values}. Give those that differ on the measured device."
        notices.append(Notice("instance-defaults", text, "note" if known else "warning"))
    return notices
