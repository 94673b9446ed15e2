"""What a staged fit needs to know of a compact model, and of the family of devices that it describes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from workbench.data.biases import MissingBias
from workbench.data.dataset import Array, Dataset
from workbench.data.errors import UserError
from workbench.data.plot import Offer, Plot
from workbench.data.settings import Settings
from workbench.extraction.cards.strategy.bench_flaws import Addition
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Notice, Parameter, Result
from workbench.extraction.core.trust import Trust
from workbench.models.engines.batch import Ngspice
from workbench.models.model import Model
from workbench.models.model import Poll as Poll
from workbench.models.model import Values as Values

Quantities = Mapping[str, Array]
"""The model's value of each measured quantity at every point, with the signs of an n device. It may leave out a
quantity that none of the points has measured."""
Estimate = Callable[[Points, Values], Values]
"""Direct estimates of some parameters, from a step's points and the card so far. The fact "held" is the user's hold."""
Reader = Callable[[Array], float]
"""Reads one figure, such as a threshold, off a quantity's values along a curve."""
Predict = Callable[[Points], Sequence[Quantities]]
"""Evaluates a card at any points, followed by other cards that the data allow as well, if such are known."""
T = TypeVar("T")
_ALONG = 10  # times the engine's step


class Judged(dict[str, float]):
    """What an `Estimate` returns if it runs a whole method. A step that frees nothing keeps that method's verdicts."""

    def __init__(self, values: Values, parameters: Mapping[str, Parameter], notices: Sequence[Notice]) -> None:
        super().__init__(values)
        self.parameters, self.notices = dict(parameters), tuple(notices)


class Expected(NamedTuple):
    """What physics or a direct extraction says of a parameter. `spread` is its standard error.

    For a parameter that is fitted by its logarithm, `spread` is that of the natural logarithm: 0.1 is about 10 %.
    """

    value: float
    spread: float


@dataclass(frozen=True)
class Target:
    """What a step compares: a quantity, or its slope against `along` on the curves that sweep that column.

    Slopes of measurement and model are taken by the same differences. `per_point` weighs each point's misfit by its
    own size, where otherwise the curve's size counts. Its floor is `floors` times the quantity's. Targets that share
    a name are the parts of one complex value, and are compared together.

    - `own_scale` takes each curve's errors relative to that curve, however much larger the others in its file are.
    - `log_slope` takes the slope of the quantity's logarithm, as gm/Id is.
    - `figure` makes it one number for each curve. Given a measured curve, it returns how to read that number, or None.
    - `size` is a fixed size of which the errors are fractions, such as 1 V for a threshold.
    """

    name: str
    quantity: str
    along: str = ""
    log: bool = False
    reciprocal: bool = False
    per_point: bool = False
    unit: str = ""
    floors: float = 1.0
    own_scale: bool = False
    log_slope: bool = False
    figure: Callable[[Points], Reader | None] | None = None
    size: float = 0.0


def _no_trends(predict: Predict, points: Points) -> Sequence[Offer]:
    return ()


@dataclass(frozen=True)
class Family:
    """MOSFETs, or bipolar transistors. `groups`, `regions` and `ranges` explain the names that steps may use.

    `compute` evaluates a model's cards at the points, and turns the terminals' currents and admittances into the
    measured quantities. `simulator` is ngspice as it suits these devices; it verifies the text of a card.
    `ranges` are the columns that a step can limit, each with its unit. `reported` are the (region, target) pairs of
    the table of errors. `review` warns of what the fitted model does, such as a negative output conductance.
    `flaws` says what a bench may have added to the readings at these points. `assumed` gives another plausible
    value for each parameter that is only a guess unless a step fits it. `predictions` offers plots of what a card
    says about quantities that were not measured. `overall` are the reported pairs that make up the overall error; by
    default that is the first one that the data have. `trends` offers plots of figures against size and temperature.
    """

    name: str
    settings: type[Settings]
    needs: tuple[str, ...]
    accepts: Callable[[Dataset], bool]
    expects: str
    gather: Callable[[Sequence[Dataset], Any], Points]
    compute: Callable[[Model, Sequence[Values], Points, Poll], Sequence[Quantities]]
    targets: tuple[Target, ...]
    groups: Mapping[str, str]
    regions: Mapping[str, str]
    ranges: Mapping[str, str]
    reported: tuple[tuple[str, str], ...]
    plots: Callable[[Points, Quantities], Sequence[Plot]]
    review: Callable[[Points, Quantities], Sequence[Notice]] = lambda points, quantities: ()
    simulator: Ngspice = field(default_factory=Ngspice)
    enough: Callable[[Dataset], bool] = lambda data: True
    flaws: Callable[[Points], Sequence[Addition]] = lambda points: ()
    assumed: Callable[[Points, Values], Values] = lambda points, values: {}
    likely: Callable[[Dataset], bool] = lambda data: True
    predictions: Callable[[Model, Values, Points], Sequence[Offer]] = lambda model, values, points: ()
    asks: Callable[[Dataset], MissingBias | None] = lambda data: None
    overall: tuple[tuple[str, str], ...] = ()
    trends: Callable[[Predict, Points], Sequence[Offer]] = _no_trends


@dataclass(frozen=True)
class CardModel:
    """The recipe for a card: a model, the family of devices that it describes, and how its fit starts and proceeds.

    - `start` gives first values for all that depends on the data's polarity, supply or sizes.
    - `estimates` are direct estimates that a step can name; each is given the step's points and the card so far.
    - `strategy` is the file, or the text, of the steps that run by default. Built-in recipes have theirs as resources.
    - `normalise` puts values that a user gave into the card's units.
    - `rivals` gives changes to a fitted card from which a fit may end in another minimum.
    - `admits` gives a test of whether a card is usable for these devices. One that is not evaluates to NaN.
    - `derived` adds quantities that only this recipe's steps compare.
    - `successor` names a richer model that can start from this one's card.
    - `expected` gives the values near which a step with the key `restrain` keeps its parameters. It is given all the
      points that may be fitted, and the card before the step.
    """

    model: Model
    title: str
    summary: str
    family: Family
    start: Callable[[Points], Values]
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    strategy: Path | str | None = None
    normalise: Callable[[Values], Values] = dict
    rivals: Callable[[Values], Sequence[Values]] = lambda values: ()
    admits: Callable[[Points], Callable[[Values], bool]] = lambda points: lambda values: True
    derived: Callable[[Points, Quantities], Quantities] = lambda points, quantities: {}
    successor: str = ""
    expected: Callable[[Points, Values], Mapping[str, Expected]] = lambda points, values: {}

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def parameters(self) -> tuple[ParameterSpec, ...]:
        return self.model.parameters

    @property
    def step(self) -> float:
        """The relative change of a parameter by which slopes are taken."""
        return self.model.engine.step

    @property
    def costly(self) -> bool:
        """Whether its engine is slow. It then gets a profile only on request."""
        return self.model.engine.costly

    @np.errstate(all="ignore")
    def evaluate(self, cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
        """Return each card's quantities. It takes several, so that a simulator is called once for a whole Jacobian."""
        usable = list(map(self.admits(points), cards))
        chosen = [self._with_tnom(card, points) for card, good in zip(cards, usable, strict=True) if good]
        computed = self.family.compute(self.model, chosen, points, poll) if chosen else ()
        found = ({**quantities, **self.derived(points, quantities)} for quantities in computed)
        nothing = {} if all(usable) else {each.quantity: np.full(len(points), np.nan) for each in self.family.targets}
        return [next(found) if good else nothing for good in usable]

    def card(self, values: Values, points: Points) -> str:
        """Return the SPICE text, for the points' polarity and main temperature."""
        return self.model.card(self._with_tnom(values, points), points.polarity)

    def read(self, text: str) -> Values:
        """Return the values of a card's text."""
        return self.model.read(text)

    def simulate(self, text: str, points: Points, poll: Poll = lambda: None) -> Quantities:
        """Run a card's text in ngspice at the points, to verify it."""
        model, values = self.family.simulator.of_text(self.model, text, points.polarity)
        return self.family.compute(model, [values], points, poll)[0]

    @np.errstate(all="ignore")
    def linearly(self, values: Values, changes: Sequence[Values], points: Points, poll: Poll) -> list[Quantities]:
        """Return the card's quantities, and then those that each of the `changes` would give, to judge by its slope.

        A change along which parameters make up for one another does that only to the first order.
        """
        share = _ALONG * self.step
        cards = [{**values, **{n: values[n] + share * by for n, by in change.items()}} for change in changes]
        own, *others = self.evaluate([values, *cards], points, poll)
        return [own, *({name: y + (other.get(name, y) - y) / share for name, y in own.items()} for other in others)]

    def predictions(self, values: Values, points: Points, trust: Trust | None = None) -> Sequence[Offer]:
        """Offer plots of what the card predicts. Nothing is computed until one of them is made.

        With the `trust` in this card, the trends have bands.
        """

        def predict(at: Points) -> Sequence[Quantities]:
            try:
                return self.linearly(values, trust.nearby if trust else (), at, lambda: None)
            except UserError:  # a library need not have a model for a size between the measured ones
                return [{}]

        own = self.family.predictions(self.model, self._with_tnom(values, points), points)
        return (*self.family.trends(predict, points), *own)

    def with_predictions(self, result: Result, values: Values, points: Points) -> Result:
        """Return a finished result with those plots added."""
        made = (offer.make() for offer in self.predictions(values, points, result.trust))
        return replace(result, plots=(*result.plots, *made))

    def _with_tnom(self, values: Values, points: Points) -> Values:
        tnom = points.facts.get("tnom")
        return {"TNOM": tnom, **values} if self.model.has_tnom and tnom is not None else values


def once_per_points(make: Callable[[Points], T]) -> Callable[[Points], T]:
    """Keep a function's result for as long as its points live, so that engines meet the same BiasPoints again."""
    kept: WeakKeyDictionary[Points, T] = WeakKeyDictionary()

    @wraps(make)
    def keeping(points: Points) -> T:
        if points not in kept:
            kept[points] = make(points)
        return kept[points]

    return keeping
