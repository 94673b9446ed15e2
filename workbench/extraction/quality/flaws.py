"""What a check finds: each flaw says where it is, and has a plot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.words import counted
from workbench.extraction.quality import biases
from workbench.extraction.quality.sweeps import Sweep

TITLES = {
    "solves": "Solves everywhere",
    "jump": "No jump in a current",
    "kink": "No jump in a slope",
    "monotonic": "Monotonic, no negative gm",
    "negative-gds": "No negative output conductance",
    "symmetry": "Symmetric at Vds = 0",
    "zero-bias": "No current at zero bias",
    "wiggle": "No wiggle in a current's trend",
    "vt-wiggle": "No wiggle in the trend of Vt",
}
FAILURES = {
    "solves": "Does not solve",
    "jump": "Not continuous",
    "kink": "Not smooth",
    "monotonic": "Not monotonic",
    "negative-gds": "Negative output conductance",
    "symmetry": "Not symmetric at Vds = 0",
    "zero-bias": "Current at zero bias",
    "wiggle": "A trend wiggles",
    "vt-wiggle": "A trend wiggles",
}
_MOST_MARKS = 5
MARK = 1  # the colour of the place of a flaw


Curves = Sequence[dict[str, Array]]


@dataclass(frozen=True, eq=False)
class Flaw:
    """`size` is compared with the check's limit. `reach` is "measured", "between" or "beyond"."""

    size: float
    what: str
    where: str
    reach: str
    plot: Plot | None = None


@dataclass(frozen=True, eq=False)
class Check:
    """`flaws` are the largest first, and may all be within the limit. `tried` says on what, as in "20 sweeps"."""

    name: str
    tried: str
    flaws: tuple[Flaw, ...] = ()
    note: str = ""

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def worst(self) -> float:
        return self.flaws[0].size if self.flaws else 0.0

    def beyond(self, limit: float | None) -> list[Flaw]:
        return [] if limit is None else [flaw for flaw in self.flaws if flaw.size > limit]


def checked(name: str, count: int, noun: str, flaws: Iterator[Flaw] | Sequence[Flaw], note: str = "") -> list[Check]:
    ordered = tuple(sorted(flaws, key=lambda flaw: -flaw.size))
    return [Check(name, counted(count, noun), ordered, note)] if count else []


def where_in(sweep: Sweep, polarity: int, t: float | None) -> str:
    return "; ".join(filter(None, (sweep.place.words(), sweep.bias(polarity, t))))


def sweep_plot(sweep: Sweep, title: str, y: Axis, polarity: int, curve: tuple[Array, Array], marked: Series) -> Plot:
    """`curve` and `marked` have fractions of the sweep for x."""
    line = Series(polarity * sweep.x(curve[0]), curve[1], kind="model")
    marked = replace(marked, x=polarity * sweep.x(marked.x), color=MARK)
    return Plot(f"{title}\n{sweep.place.words()}\n{sweep.bias(polarity)}", sweep.axis, y, (line, marked))


def kind_of_marks(marks: Array, line: Literal["guide", "model"]) -> Literal["measured", "guide", "model"]:
    """Many marks are drawn as a line, since a plot frames its points and would cut off the curve."""
    return line if len(marks) > _MOST_MARKS else "measured"


def slope_axis(sweep: Sweep, name: str) -> Axis:
    usual = {("id", "vgs"): "gm", ("id", "vds"): "gds", ("id", "vbs"): "gmb"}.get((name, sweep.along))
    unit = {"AV": "S", "VA": "Ω"}.get(biases.unit_of(name) + biases.unit_of(sweep.along), "")
    return Axis(usual or f"d{biases.label_of(name)} / d{biases.label_of(sweep.along)}", unit)


def slope_of(sweep: Sweep, t: Array, y: Array) -> tuple[Array, Array]:
    return (t[1:] + t[:-1]) / 2, np.diff(y) / np.diff(sweep.x(t))
