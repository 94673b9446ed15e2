"""Makes a bipolar recipe scale over the number and the length of the emitters.

A recipe says which law each of its parameters follows, and `scalable` does the rest:

    LAWS = follow("IC", "IS IKF") | follow("IC", "RCI", -1) | follow("CE", "CJE") | follow("TH", "RTH", -1)
    MODEL = scalable(RECIPE, LAWS)

The card's values are those of the main transistor, which the recipe's own steps fit. Each law has the size
(Nx + DN) (Le + DL), and one more step fits its DN and DL to the other transistors.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from workbench.data import Array, Dataset
from workbench.data.plot import Offer
from workbench.data.words import listed
from workbench.extraction.cards.bipolar.direct import starts
from workbench.extraction.cards.bipolar.sizes import GROUPS, Gather, Size, SizedSettings, gather_sizes
from workbench.extraction.cards.strategy.format import Step, dump_strategy, find_strategy
from workbench.extraction.cards.strategy.model import (
    CardModel,
    Estimate,
    Expected,
    Poll,
    Quantities,
    Values,
    once_per_points,
)
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.core.trust import Trust
from workbench.models.parameters import ParameterSpec, linear
from workbench.models.spice.scaled import scaled_card, unscaled

Laws = Mapping[str, tuple[str, int]]
"""For each parameter that scales, its law and the power of that law's size."""

_LAWS = {
    # What it is for; the spreads of DN and of DL in µm around zero; the regions that show it.
    "IC": ("the transport current", 0.1, 0.3, ("on",)),
    "IB": ("the base currents", 0.1, 0.3, ("on",)),
    "CE": ("the emitter capacitance", 0.3, 0.5, ("cbe", "ft")),
    "CC": ("the collector capacitance", 1.0, 1.0, ("cbc", "rf")),
    "CS": ("the substrate junction", 3.0, 3.0, ("ccs", "rf")),
    "RE": ("the emitter resistance", 0.5, 0.5, ("high",)),
    "RB": ("the base resistances", 1.0, 1.0, ("high", "rf")),
    "RC": ("the collector resistance", 2.0, 2.0, ("saturation", "high")),
    "TH": ("the thermal resistance", 2.0, 2.0, ("high",)),
}
_MAIN = ("NX_MAIN", "LE_MAIN")


def _specs(law: str) -> tuple[ParameterSpec, ParameterSpec]:
    of = _LAWS[law][0]
    counts, lengths = (f"transistors with other {what}" for what in ("numbers of emitters", "emitter lengths"))
    return (
        linear(f"DN_{law}", "", f"Added to the emitter count, for {of}", 0, -0.9, 1e3, 1, counts),
        linear(f"DL_{law}", "m", f"Added to the emitter length, for {of}", 0, -1e-7, 1e-3, 1e-6, lengths),
    )


_OFFSETS = tuple(spec.name for law in _LAWS for spec in _specs(law))


def follow(law: str, names: str, power: int = 1) -> dict[str, tuple[str, int]]:
    """Declare that the parameters `names` grow with this power of the size of `law`. A resistance has the power -1.

    The laws are IC and IB for the transport and the base currents; CE, CC and CS for the three junctions; RE, RB and RC
    for the series resistances; and TH for the heat.
    """
    if law not in _LAWS:
        raise ValueError(f"The laws are {listed(_LAWS)}, not {law}")
    return dict.fromkeys(names.split(), (law, power))


def _plain(values: Values) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in (*_OFFSETS, *_MAIN)}


@dataclass(frozen=True)
class _Settle:
    """Hands the model only its own values. Unlike a partial function, it is still equal to itself after pickling."""

    own: Callable[[Values], Values]

    def __call__(self, values: Values) -> Values:
        return self.own(_plain(values))


def _ratios(values: Values, size: Size, main: Size) -> dict[str, float]:
    """Return each law's ratio of `size` to the one that the values are of. Unless they state it, that is `main`."""
    main, ratios = _main(values, main), {}
    for law in _LAWS:
        dn, dl = (values.get(f"{offset}_{law}", 0.0) for offset in ("DN", "DL"))
        along = (size.le + dl) / (main.le + dl) if size.le and main.le else 1.0
        ratios[law] = along * ((size.nx + dn) / (main.nx + dn))
    return ratios


def _times(laws: Laws, values: Values, ratios: Mapping[str, float], power: int = 1) -> Values:
    scaled = {name: law for name, law in laws.items() if name in values}
    return {**values, **{name: values[name] * ratios.get(law, 1.0) ** (n * power) for name, (law, n) in scaled.items()}}


def _to_main(values: Values, points: Points) -> dict[str, float]:
    """Return the ratios of the main transistor. They differ from 1 only where a start card is of another size."""
    sizes = points.facts.get("sizes")
    return _ratios(values, sizes[0], sizes[0]) if sizes else {}


@once_per_points
def _by_device(points: Points) -> list[tuple[Size, Array, Points]]:
    rows = {int(k): np.flatnonzero(points["device"] == k) for k in np.unique(points["device"])}
    return [(points.facts["sizes"][k], at, points.select(at)) for k, at in rows.items()]


def _each_size(points: Points, compute: Callable[[Size, Points], Sequence[Quantities]]) -> Sequence[Quantities]:
    """Return each card's quantities at all the points, from those at each size."""
    found: dict[int, dict[str, Array]] = {}
    for size, rows, own in _by_device(points):
        if len(rows) == len(points):
            return compute(size, points)
        for k, quantities in enumerate(compute(size, own)):
            whole = found.setdefault(k, {})
            for name, values in quantities.items():
                if name not in whole:
                    whole[name] = np.full(len(points), np.nan)
                whole[name][rows] = values
    return list(found.values())


@dataclass(frozen=True)
class ScalableModel(CardModel):
    """A recipe whose card holds for any size. NX_MAIN and LE_MAIN say which size its plain values are of."""

    laws: Laws = field(kw_only=True)

    def evaluate(self, cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
        if not (sizes := points.facts.get("sizes")) or not len(points):
            return CardModel.evaluate(self, cards, points, poll)

        def compute(size: Size, own: Points) -> Sequence[Quantities]:
            # The offsets do not move the main size, so their trials are all one card there.
            sized = [_times(self.laws, card, _ratios(card, size, sizes[0])) for card in cards]
            keys = [tuple(_plain(card).items()) for card in sized]
            distinct = dict(zip(keys, sized, strict=True))
            found = dict(zip(distinct, CardModel.evaluate(self, list(distinct.values()), own, poll), strict=True))
            return [found[key] for key in keys]

        return _each_size(points, compute)

    def card(self, values: Values, points: Points) -> str:
        sizes = points.facts.get("sizes", ())
        if len(sizes) < 2 and _MAIN[0] not in values:
            return CardModel.card(self, values, points)
        main = _main(values, sizes[0] if sizes else Size(1.0))
        laws = list(dict.fromkeys(law for name, (law, _) in self.laws.items() if values.get(name)))
        instance = {"nx": main.nx} | ({"le": main.le} if main.le else {})
        offsets, factors = {}, {}
        for law in laws:
            terms = []
            for (size, number), offset in zip(instance.items(), (f"DN_{law}", f"DL_{law}"), strict=False):
                offsets[name := offset.lower()] = values.get(offset, 0.0)
                terms.append(f"({size}+{name})/({number:.10g}+{name})")
            factors[f"s_{law.lower()}"] = "*".join(terms)

        def doubled(factor: str) -> str:
            return CardModel.card(self, _times(self.laws, values, {factor.removeprefix("s_").upper(): 2.0}), points)

        example = " ".join(f"{name}={number:g}" for name, number in instance.items())
        what = "nx is the number of emitters" + ", and le the length of each in metres" * bool(main.le)
        use = f"the subcircuit scales, as in x1 c b e s dut {example}: {what}."
        return scaled_card(doubled, instance, offsets, factors, f"The plain model holds only for {main}.", use)

    def read(self, text: str) -> Values:
        plain, instance, numbers = unscaled(text)
        main = {name: instance[key] for name, key in zip(_MAIN, ("NX", "LE"), strict=True) if key in instance}
        return {**CardModel.read(self, plain), **main, **{n: x for n, x in numbers.items() if n in _OFFSETS}}

    def simulate(self, text: str, points: Points, poll: Poll = lambda: None) -> Quantities:
        if not points.facts.get("sizes") or not (instance := unscaled(text)[1]):
            return CardModel.simulate(self, text, points, poll)

        def compute(size: Size, own: Points) -> Sequence[Quantities]:
            given = {name: x for name, x in size._asdict().items() if x and name.upper() in instance}
            return [CardModel.simulate(self, text, replace(own, facts={**own.facts, "instance": given}), poll)]

        return _each_size(points, compute)[0]

    def predictions(self, values: Values, points: Points, trust: Trust | None = None) -> Sequence[Offer]:
        of_main = _plain(_times(self.laws, values, _to_main(values, points)))
        return CardModel.predictions(self, of_main, _of_main(points), trust)


def _main(values: Values, otherwise: Size) -> Size:
    return Size(values[_MAIN[0]], values.get(_MAIN[1], 0.0)) if _MAIN[0] in values else otherwise


def _of_main(points: Points) -> Points:
    return points.select(points.groups["main"]) if len(points.devices) > 1 else points


def _gather(gather: Gather, datasets: Sequence[Dataset], settings: Any) -> Points:
    """Gather all sizes. An offset that these sizes or these curves cannot show is not fitted."""
    if not isinstance(settings, SizedSettings):  # a script may give those of the plain family
        settings = SizedSettings.parse(settings.dump())
    points = gather_sizes(gather, datasets, settings)
    sizes, others = points.facts["sizes"], ~points.groups["main"] & ~points.left_out
    fitted = [sizes[0], *(sizes[int(k)] for k in np.unique(points["device"][others]))] if sizes else []
    counts, lengths = ({size[k] for size in fitted} for k in (0, 1))
    unseen = [name for name in points.facts.get("unseen", ()) if name not in _OFFSETS]
    for law, (*_, regions) in _LAWS.items():
        shown = any((points.regions[region] & others).any() for region in regions)
        unseen += [f"{name}_{law}" for name, of in (("DN", counts), ("DL", lengths)) if len(of) < 2 or not shown]
    notices = _scaling_notices(fitted) if len(sizes) > 1 else []
    return replace(points, facts={**points.facts, "unseen": tuple(unseen)}, notices=(*points.notices, *notices))


def _scaling_notices(fitted: Sequence[Size]) -> list[Notice]:
    """Say what the card scales over, and which part of that these sizes leave open."""
    text = f"The card scales with the emitters. It is fitted to {listed(map(str, fitted))}, and its values are those of"
    notices = [Notice("scalable", f"{text} {fitted[0]}.", "note")]
    varied = [len({size[k] for size in fitted}) > 1 for k in (0, 1)]
    fixed = [what for k, what in enumerate(("count", "length")) if fitted[0][k] and not varied[k]]
    if fixed:
        text = f"The fitted transistors share their emitter {listed(fixed)}, so the card is just proportional to it."
        notices.append(Notice("one-size", text, "note", Cause.CANNOT_TELL))
    elif all(varied) and len(fitted) == 2:
        text = "The two transistors differ in both emitter count and length, so they cannot tell the effects apart."
        text += " Measure a third that shares its count with one of them, before you rely on other sizes."
        notices.append(Notice("unpaired-sizes", text, cause=Cause.CANNOT_TELL))
    return notices


def _estimate(estimate: Estimate, laws: Laws, points: Points, card: Values) -> Values:
    ratios = _to_main(card, points)
    return _times(laws, estimate(points, _times(laws, card, ratios)), ratios, -1)


def _expected(recipe: CardModel, laws: Laws, points: Points, card: Values) -> Mapping[str, Expected]:
    own = {f"DN_{law}": Expected(0.0, dn) for law, (_, dn, _, _) in _LAWS.items()}
    own |= {f"DL_{law}": Expected(0.0, 1e-6 * dl) for law, (_, _, dl, _) in _LAWS.items()}
    ratios = _to_main(card, points)
    found = recipe.expected(_of_main(points), _times(laws, card, ratios))
    values = _times(laws, starts(found), ratios, -1)
    return {name: each._replace(value=values[name]) for name, each in found.items()} | own


def _part(title: str, region: str, weight: float, most: int, **targets: float) -> Step:
    named = {name.replace("_", "-"): each for name, each in targets.items()}
    return Step(title, regions=(region,), targets=named, weight=weight, most_points=most)


def _scaling_step(offsets: Sequence[str]) -> Step:
    """Return the step that fits the offsets. Its first part has points whichever curves were measured."""
    others = (
        _part("Output curves", "output-active", 0.4, 300, log_ic=1, vb=5),
        _part("fT and fmax up to the peak", "to-peak", 0.5, 200, log_ft=1, log_fmax=1),
        _part("fT and fmax past the peak", "past-peak", 0.2, 150, log_ft=1, log_fmax=1),
        *(_part(name.capitalize(), name, 0.4, 60, **{name: 1}) for name in ("cbe", "cbc", "ccs")),
        _part("Y, switched on", "rf-to-peak", 0.15, 200, y11=1, y12=1, y21=1, y22=1),
        _part("Gummel plots", "gummel-on", 1.0, 400, log_ic=1, log_ib=0.5),
    )
    first = replace(_part("Scaling with the emitters", "on", 0.2, 100, log_ic=1), regions=("on", "active"))
    return replace(first, free=tuple(offsets), also=others, restrain=0.001, iterations=30, profile=False)


def _on_main(step: Step) -> Step:
    return replace(step, devices=("main",), also=tuple(map(_on_main, step.also)))


def scalable(recipe: CardModel, laws: Laws) -> ScalableModel:
    """Return the recipe for one transistor or for several sizes. With one, it gives the same card as before."""
    if unknown := set(laws) - {spec.name for spec in recipe.parameters}:
        raise ValueError(f"{recipe.name} has no {listed(sorted(unknown))}")
    specs = [spec for law in dict.fromkeys(law for law, _ in laws.values()) for spec in _specs(law)]
    model, family, strategy = recipe.model, recipe.family, find_strategy("", recipe)
    steps = (*map(_on_main, strategy.steps), _scaling_step([spec.name for spec in specs]))
    changed = replace(
        recipe,
        model=replace(model, parameters=(*model.parameters, *specs), settle=_Settle(model.settle)),
        family=replace(family, settings=SizedSettings, gather=partial(_gather, family.gather), groups=GROUPS),
        start=lambda points: recipe.start(_of_main(points)),
        strategy=dump_strategy(replace(strategy, steps=steps)),
        expected=partial(_expected, recipe, laws),
        estimates={name: partial(_estimate, estimate, laws) for name, estimate in recipe.estimates.items()},
    )
    return ScalableModel(**{each.name: getattr(changed, each.name) for each in fields(CardModel)}, laws=laws)
