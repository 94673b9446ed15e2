"""The centre and spread of a parameter, and the correlation of two."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.population.statistics.members import Population, Sample
from workbench.extraction.population.statistics.robust import robust_sigma


@dataclass(frozen=True, eq=False)
class Summary:
    """`sigma` is robust, and `deviation` the sample standard deviation. What too few values leave open is None.

    Where the values span decades, `factor` is the robust sigma of their logarithms, as a ratio.
    """

    name: str
    unit: str
    sample: Sample
    median: float | None = None
    sigma: float | None = None
    mean: float | None = None
    deviation: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    factor: float | None = None

    @property
    def count(self) -> int:
        return len(self.sample.members)


def summary(population: Population, name: str) -> Summary:
    sample = population.sample([name])
    name, values = sample.names[0], sample.values[:, 0]
    if not values.size:
        return Summary(name, population.unit(name), sample)
    several = values.size > 1
    return Summary(
        name,
        population.unit(name),
        sample,
        median=float(np.median(values)),
        sigma=robust_sigma(values) if several else None,
        mean=float(values.mean()),
        deviation=float(values.std(ddof=1)) if several else None,
        minimum=float(values.min()),
        maximum=float(values.max()),
        factor=math.exp(robust_sigma(np.log(abs(values)))) if population.wide(name, values) else None,
    )


def summaries(population: Population) -> list[Summary]:
    """Of every parameter, also those that no device determines."""
    return [summary(population, name) for name in population.parameters]


@dataclass(frozen=True, eq=False)
class Correlation:
    """`pearson` is of the values as the scatter plot draws them, so of the logarithms of those that span decades.

    `spearman` is of their ranks, which an outlier hardly moves. Both need three devices and some spread.
    """

    sample: Sample
    pearson: float | None
    spearman: float | None


def correlation(population: Population, x: str, y: str) -> Correlation:
    sample = population.sample([x, y])
    if len(sample.members) < 3 or not all(map(robust_sigma, sample.values.T)):
        return Correlation(sample, None, None)
    columns = zip(sample.names, sample.values.T, strict=True)
    drawn = [np.log(abs(values)) if population.wide(name, values) else values for name, values in columns]
    return Correlation(sample, float(np.corrcoef(drawn)[0, 1]), float(np.corrcoef([*map(_ranks, drawn)])[0, 1]))


def _ranks(values: Array) -> Array:
    """Equal values share the mean of their ranks."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[index])
