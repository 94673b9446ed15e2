"""What a staged fit needs to know of a compact model, and of the family of devices that it describes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from workbench.data.dataset import Array, Dataset
from workbench.data.plot import Plot
from workbench.data.settings import Settings
from workbench.extraction.cards.strategy.bench_flaws import Addition
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Notice

Values = Mapping[str, float]
"""A card's parameters, in SPICE's units and with the card's own signs."""
Quantities = Mapping[str, Array]
"""The model's value of each measured quantity at every point, with the signs of an n device. It may leave out a
quantity that none of the points has measured."""
Estimate = Callable[[Points, Values], Values]
"""Direct estimates of some parameters, from a step's points and the card so far."""
Poll = Callable[[], None]
"""Called now and then during long work. It may raise Cancelled."""


@dataclass(frozen=True)
class Target:
    """What a step compares: a quantity, or its slope against `along` on the curves that sweep that column.

    Slopes of measurement and model are taken by the same differences. `per_point` weighs each point's misfit by its
    own size, where otherwise the curve's size counts. Its floor is `floors` times the quantity's.
    """

    name: str
    quantity: str
    along: str = ""
    log: bool = False
    reciprocal: bool = False
    per_point: bool = False
    unit: str = ""
    floors: float = 1.0


@dataclass(frozen=True)
class Family:
    """MOSFETs, or bipolar transistors. `groups`, `regions` and `ranges` explain the names that steps may use.

    `ranges` are the columns that a step can limit, each with its unit. `reported` are the (region, target) pairs of
    the table of errors. `review` warns of what the fitted model does, such as a negative output conductance.
    `flaws` says what a bench may have added to the readings at these points. `assumed` gives another plausible
    value for each parameter that is only a guess unless a step fits it.
    """

    name: str
    settings: type[Settings]
    needs: tuple[str, ...]
    accepts: Callable[[Dataset], bool]
    expects: str
    gather: Callable[[Sequence[Dataset], Any], Points]
    targets: tuple[Target, ...]
    groups: Mapping[str, str]
    regions: Mapping[str, str]
    ranges: Mapping[str, str]
    reported: tuple[tuple[str, str], ...]
    plots: Callable[[Points, Quantities], Sequence[Plot]]
    review: Callable[[Points, Quantities], Sequence[Notice]]
    enough: Callable[[Dataset], bool] = lambda data: True
    flaws: Callable[[Points], Sequence[Addition]] = lambda points: ()
    assumed: Callable[[Points, Values], Values] = lambda points, values: {}
    likely: Callable[[Dataset], bool] = lambda data: True


@dataclass(frozen=True)
class CardModel:
    """`evaluate` takes several cards at once, so that a simulator is called once for a whole Jacobian.

    - `start` gives first values for all that depends on the data's polarity, supply or sizes.
    - `estimates` are direct estimates that a step can name; each is given the step's points and the card so far.
    - `card` writes the SPICE text, and `read` the values of such a text.
    - `simulate` runs a card's text in ngspice at the points, to verify it.
    - `normalise` puts values that a user gave into the card's units.
    - `rivals` gives changes to a fitted card from which a fit may end in another minimum.
    - `step` is the relative change of a parameter by which slopes are taken: 1e-4 or so for a simulator.
    """

    name: str
    title: str
    summary: str
    family: Family
    parameters: tuple[ParameterSpec, ...]
    evaluate: Callable[[Sequence[Values], Points, Poll], Sequence[Quantities]]
    start: Callable[[Points], Values]
    card: Callable[[Values, Points], str]
    read: Callable[[str], Values]
    simulate: Callable[[str, Points, Poll], Quantities]
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    step: float = 1e-6
    normalise: Callable[[Values], Values] = dict
    rivals: Callable[[Values], Sequence[Values]] = lambda values: ()

    @property
    def costly(self) -> bool:
        """Whether a simulator evaluates it, as its coarse `step` shows. It then gets a profile only on request."""
        return self.step > 1e-5
