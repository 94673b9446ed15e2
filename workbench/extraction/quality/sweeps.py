"""Sweeps that were not measured, and the simulator that runs a card along them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis
from workbench.extraction.cards.strategy.model import Family, Quantities
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.quality import biases
from workbench.extraction.quality.places import BETWEEN, BEYOND, MEASURED, Place, sized_devices
from workbench.models.engines.ngspice import SimulationFailed

Run = Callable[[Points], Quantities]
"""Computes one card at any points."""
MARGIN = 0.1
"""How far the sweeps go beyond the measured biases, as a share of them."""
_AT_ANY_BIAS = re.compile(r"(?i)fatal|finds no model")
_LEAST = {"A": 1e-12, "V": 1e-6}


@dataclass(frozen=True, eq=False)
class Sweep:
    """Each of the columns in `ends` goes from its first value to its last, as a fraction t goes from 0 to 1.

    The measured point `row` lends all other columns. The first of the `quantities` is the main one.

    - `known` is the range of t that lies within the measured biases, and `held` names the biases that stay.
    - `direction` is 1 if the main quantity must rise with t, -1 if it must fall, and 0 if it may do both.
    - `leaks` says that it may fall before that, as a MOSFET's leakage does.
    - `shown` is the share by which the measured currents go the other way in a device that is on.
    - A `floating` body can latch, so that the true current jumps and falls.
    - A current above `most` would destroy the device, and is not judged.
    """

    place: Place
    row: int
    along: str
    ends: Mapping[str, tuple[float, float]]
    quantities: tuple[str, ...]
    count: int = 2
    held: tuple[str, ...] = ()
    known: tuple[float, float] = (0.0, 1.0)
    direction: int = 0
    leaks: bool = False
    shown: float = 0.0
    most: float = np.inf
    log: bool = False
    floating: bool = False

    @property
    def steps(self) -> Array:
        return np.linspace(0.0, 1.0, self.count)

    def column(self, name: str, t: Array) -> Array:
        first, last = self.ends[name]
        if self.log and name == self.along:
            return np.asarray(first * (last / first) ** t)
        return np.asarray(first + (last - first) * t)

    def x(self, t: Array) -> Array:
        return self.column(self.along, t)

    @property
    def axis(self) -> Axis:
        return biases.axis_of(self.along, self.log)

    def reach(self, t: float) -> str:
        """Tell whether this point lies between the measured ones or beyond them."""
        inside = self.known[0] - 1e-6 <= t <= self.known[1] + 1e-6 and self.place.reach != BEYOND
        return (MEASURED if self.place.reach == MEASURED else BETWEEN) if inside else BEYOND

    def bias(self, polarity: int, t: float | None = None) -> str:
        """Return the held biases in words, after the swept one at `t`."""
        swept = {} if t is None else {self.along: float(self.x(np.array(t)))}
        words = biases.in_words(swept | {name: self.ends[name][0] for name in self.held}, polarity)
        return words + ", floating body" * self.floating


@dataclass(eq=False)
class Simulator:
    """Runs one card on the family's points. `refusals` has the simulator's words for each place that it refused."""

    family: Family
    points: Points
    run: Run
    refusals: dict[Place, str] = field(default_factory=dict)

    def floor(self, quantity: str) -> float:
        """Return the size below which a quantity is not judged."""
        return max(self.points.floors.get(quantity, 0.0), _LEAST[biases.unit_of(quantity)])

    def along(self, sweeps: Sequence[Sweep], steps: Sequence[Array] | None = None) -> list[dict[str, Array]]:
        """Return each sweep's quantities, at its own steps or at these. They are NaN where there is no solution."""
        if not sweeps:
            return []
        steps = steps or [sweep.steps for sweep in sweeps]
        number = np.repeat(np.arange(len(sweeps)), list(map(len, steps)))
        points = self.points.select(np.array([sweep.row for sweep in sweeps])[number])
        unwanted = {"freq", *(target.quantity for target in self.family.targets)} & {*points.columns}
        columns = {name: np.array(values, dtype=float) for name, values in points.columns.items()}
        columns |= {name: np.full(len(number), np.nan) for name in unwanted}
        ends = np.cumsum([0, *map(len, steps)])
        for k, (sweep, t) in enumerate(zip(sweeps, steps, strict=True)):
            own = {name: sweep.column(name, t) for name in sweep.ends}
            for name, value in {**sweep.place.columns, **own, **dict.fromkeys(sweep.quantities, 1.0)}.items():
                columns.setdefault(name, np.full(len(number), np.nan))[ends[k] : ends[k + 1]] = value
        places = {place: k for k, place in enumerate(dict.fromkeys(sweep.place for sweep in sweeps))}
        place = np.array([places[sweep.place] for sweep in sweeps])[number]
        points = replace(points, columns=columns | {"curve": number}, facts={**points.facts, "simulated": True})
        found, refused = in_parts(self.run, _with_devices(points, list(places), place), [place, number])
        self.refusals |= {sweeps[number[row]].place: why for row, why in refused.items()}
        nothing = np.full(len(number), np.nan)
        return [
            {name: found.get(name, nothing)[a:b] for name in sweep.quantities if name in found or not found}
            for sweep, a, b in zip(sweeps, ends, ends[1:], strict=False)
        ]


def _with_devices(points: Points, places: Sequence[Place], place: Array) -> Points:
    """Where a size belongs to a device and not to a point, each size of the places becomes a device."""
    if not (sizes := sized_devices(points)):
        return points
    own = [sizes[0]._replace(**{k: v for k, v in each.columns.items() if k != "temp"}) for each in places]
    distinct = list(dict.fromkeys([sizes[0], *own]))
    columns = {**points.columns, "device": np.array(list(map(distinct.index, own)))[place]}
    facts = {**points.facts, "sizes": tuple(distinct)}
    return replace(points, columns=columns, devices=tuple(map(str, distinct)), facts=facts)


def in_parts(run: Run, points: Points, labels: Sequence[Array]) -> tuple[dict[str, Array], dict[int, str]]:
    """Compute the points. If the simulator refuses them as a whole, split them by each of the `labels` in turn.

    Return the quantities, which are NaN in the parts that still fail, and the reason under the first row of each.
    """
    try:
        with np.errstate(all="ignore"):
            return dict(run(points)), {}
    except SimulationFailed as error:
        # The first labels tell sizes and temperatures apart. A fault of the card's parameters holds at any bias.
        if not np.ptp(labels[0]) and _AT_ANY_BIAS.search(str(error)):
            return {}, {0: str(error)}
        if (label := next((each for each in labels if np.ptp(each)), None)) is None:
            return {}, {0: str(error)}
    found: dict[str, Array] = {}
    refused: dict[int, str] = {}
    for half in np.array_split(np.unique(label), 2):
        rows = np.flatnonzero(np.isin(label, half))
        own, why = in_parts(run, points.select(rows), [each[rows] for each in labels])
        refused |= {int(rows[row]): text for row, text in why.items()}
        for name, values in own.items():
            found.setdefault(name, np.full(len(points), np.nan))[rows] = values
    return found, refused


def setback(y: Array, floor: float) -> tuple[float, int, int]:
    """Return the largest share by which `y` falls below an earlier value, and the places of those two."""
    highest = np.fmax.accumulate(y)
    fall = np.nan_to_num(np.where(highest - y > floor, (highest - y) / np.fmax(np.abs(highest), np.abs(y)), 0.0))
    last = int(np.argmax(fall))
    return float(fall[last]), int(np.argmax(y[: last + 1] == highest[last])), last
