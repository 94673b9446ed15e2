"""The wafer map, the histogram and the scatter plot. Each one's legend counts the devices that it leaves out."""

from __future__ import annotations

import math

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.population.statistics.members import REASONS, Member, Population, Sample
from workbench.extraction.population.statistics.robust import robust_sigma
from workbench.extraction.population.statistics.summaries import correlation

_MOST_BINS = 60


def wafer_map(population: Population, name: str, log: bool | None = None) -> Plot:
    """A cell at each die's column and row. One without a value is blank, and has a marker for its reason."""
    sample = population.sample([name])
    name = sample.names[0]
    rows = [row for row in population.rows if row.column is not None and row.row is not None]
    if population.rows and not rows:
        raise UserError("These dies have no column and row, so there is no map. A wafer plan gives them theirs.")
    if len({(row.wafer, row.wafer_id) for row in rows}) > 1:
        raise UserError("A map shows one wafer, and these devices are on several. Choose one.")
    if len({(row.column, row.row) for row in rows}) < len(rows):
        raise UserError("A map shows one device per die, and some dies have several of this design.")
    z = np.array([row.value(name) for row in rows], dtype=float)
    series = [Series(*_places(rows), z=z)]
    for number, (reason, words) in enumerate(REASONS.items(), 1):
        if marked := [row for row in rows if row.reason(name) == reason]:
            series.append(Series(*_places(marked), f"{len(marked)} {words}", color=number, marker=number))
    if unplaced := len(population.rows) - len(rows):
        series.append(_remark(f"{unplaced} not on the map"))
    scale = _axis(population, name, sample.values[:, 0], log)
    return Plot(f"Map of {name}", Axis("Column"), Axis("Row"), tuple(series), z=scale)


def _places(rows: list[Member]) -> tuple[Array, Array]:
    return np.array([row.column for row in rows], dtype=float), np.array([row.row for row in rows], dtype=float)


def bins(values: Array, log: bool = False, count: int | None = None) -> tuple[Array, Array]:
    """Edges and counts that take in every value. Their width is Freedman and Diaconis's, or Sturges's if less."""
    if count is not None and count < 1:
        raise UserError("A histogram needs at least one bin.")
    drawn = np.log10(abs(values)) if log else values
    low, high = float(drawn.min()), float(drawn.max())
    if not robust_sigma(drawn):
        margin = abs(low) * 0.01 or 0.5
        low, high, count = low - margin, high + margin, 1
    elif count is None:
        width = 2 * float(np.ptp(np.percentile(drawn, [25, 75]))) / len(drawn) ** (1 / 3)
        count = math.ceil(min(max((high - low) / width if width else 0, math.log2(len(drawn)) + 1), _MOST_BINS))
    counts, edges = np.histogram(drawn, count, (low, high))
    return 10**edges if log else edges, counts.astype(float)


def histogram(population: Population, name: str, log: bool | None = None, count: int | None = None) -> Plot:
    """The outline of `count` bars, and the median. The scale is logarithmic by itself where values span decades."""
    sample = population.sample([name])
    name, values = sample.names[0], sample.values[:, 0]
    axis = _axis(population, name, values, log)
    series = [_remark(sample.note)]
    if values.size:
        edges, counts = bins(values, axis.log, count)
        x = np.c_[edges[:-1], edges[:-1], edges[1:], edges[1:]].ravel() * (np.sign(values[0]) if axis.log else 1)
        y = np.outer(counts, [0, 1, 1, 0]).ravel()
        median = float(np.median(values))
        label = f"Median {format_quantity(median, axis.unit)}"
        line = Series(np.full(2, median), np.array([0, 1.08 * counts.max()]), label, "guide", 1)
        series = [Series(x, y, sample.note, "model"), line]
    return Plot(f"Histogram of {name}", axis, Axis("Devices"), tuple(series))


def scatter(population: Population, x: str, y: str) -> Plot:
    """The first series has a point for each member of `population.sample([x, y])`, in that order."""
    found = correlation(population, x, y)
    sample: Sample = found.sample
    series = [Series(sample.values[:, 0], sample.values[:, 1], sample.note)]
    if found.pearson is not None:
        series.append(_remark(f"Correlation {found.pearson:.2f}, of ranks {found.spearman:.2f}"))
    across, up = (_axis(population, *column) for column in zip(sample.names, sample.values.T, strict=True))
    return Plot(f"{up.label} against {across.label}", across, up, tuple(series))


def _axis(population: Population, name: str, values: Array, log: bool | None = None) -> Axis:
    if log and not ((values > 0).all() or (values < 0).all()):
        raise UserError(f"{name} is zero or changes sign among these devices, so it has no logarithmic scale.")
    return Axis(name, population.unit(name), population.wide(name, values) if log is None else log)


def _remark(text: str) -> Series:
    """An entry in the legend, with nothing to draw."""
    return Series(np.empty(0), np.empty(0), text, "guide")
