"""Plots as plain data, so that methods can describe them without Qt and any front end can draw them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from workbench.data.dataset import Array, Block, Dataset, Mask

Chart = Literal["xy", "smith", "polar"]


@dataclass(frozen=True)
class Axis:
    """An axis of a plot. A logarithmic one shows the magnitudes of negative values."""

    label: str
    unit: str = ""
    log: bool = False


@dataclass(frozen=True, eq=False)
class Series:
    """One curve: "measured" is drawn as points, "model" as a line and "guide" as a dashed construction line.

    A "band" is the outline of a shaded area. Series with the same `color` number share a colour, and `marker`
    tells quantities of one colour apart.
    `flagged` marks points that the instrument or the diagnosis flagged, and `unused` good points that the fit left out.
    Only series with a label enter the legend. The cursor adds the `note` to the label, and on a Smith chart or
    a polar plot each point's `freq`. A series with `z` is a map: a cell per point, coloured by the plot's `z` axis.
    """

    x: Array
    y: Array
    label: str = ""
    kind: Literal["measured", "model", "guide", "band"] = "measured"
    color: int = 0
    marker: int = 0
    flagged: Mask | None = None
    unused: Mask | None = None
    note: str = ""
    freq: Array | None = None
    z: Array | None = None


@dataclass(frozen=True)
class FitWindow:
    """A range of x that the user can drag. Its ends are the settings `low_key` and `high_key`."""

    low_key: str
    high_key: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Frames:
    """The same plot at each of `count` biases, or whatever else `name` says, for a slider that starts at `first`."""

    count: int
    label: Callable[[int], str]
    make: Callable[[int], Plot]
    first: int = 0
    name: str = "Bias"


@dataclass(frozen=True, eq=False)
class Growth:
    """How a plot of measured data takes in the next block of a run, without being made again.

    The plot shows the first `points` of the running measurement. `extend` returns it with one more block.
    """

    points: int
    extend: Callable[[Plot, Dataset], Plot]


@dataclass(frozen=True, eq=False)
class Plot:
    """Curves on one pair of axes. On a Smith chart or a polar plot, x is the real part and y the imaginary one."""

    title: str
    x: Axis
    y: Axis
    series: tuple[Series, ...]
    window: FitWindow | None = None
    chart: Chart = "xy"
    frames: Frames | None = None
    z: Axis | None = None
    growth: Growth | None = None

    def grown(self, blocks: Iterable[Block]) -> Plot:
        """Return this plot with those blocks of a run that it does not show yet."""
        plot = self
        for start, data in blocks:
            if plot.growth is not None and start == plot.growth.points:
                plot = plot.growth.extend(plot, data)
        return plot


@dataclass(frozen=True, eq=False)
class Offer:
    """A plot that is made only when somebody looks at it. A `main` one deserves a tab; `group` heads it in a menu.

    A `slow` one runs a model, and takes a while however few the data are.
    """

    title: str
    make: Callable[[], Plot]
    group: str = ""
    main: bool = False
    slow: bool = False


def framed(
    make: Callable[[int], Plot], count: int, label: Callable[[int], str], first: int = 0, name: str = "Bias"
) -> Plot:
    """Return the plot `first` of `count`, with a slider if there are several."""
    return replace(make(first), frames=Frames(count, label, make, first, name) if count > 1 else None)


def cell_edges(centres: Array, log: bool = False) -> tuple[Array, Array]:
    """Return where the cells of a map begin and end, which is halfway to each neighbour on the grid."""
    grid, index = np.unique((np.log10(centres) if log else centres).round(12), return_inverse=True)
    gaps = np.diff(grid) if len(grid) > 1 else np.array([abs(grid[0]) * 0.1 or 1.0])
    edges = np.r_[grid[0] - gaps[0] / 2, (grid[1:] + grid[:-1]) / 2, grid[-1] + gaps[-1] / 2]
    edges = 10**edges if log else edges
    return edges[index], edges[index + 1]
