"""Statistics of one method's results over many devices, for one design and one temperature at a time."""

from workbench.extraction.population.statistics.members import REASONS, Group, LeftOut, Member, Population, Sample
from workbench.extraction.population.statistics.plots import histogram, scatter, wafer_map
from workbench.extraction.population.statistics.screening import (
    Outlier,
    Outliers,
    Typical,
    outliers,
    typical,
    typical_die,
)
from workbench.extraction.population.statistics.summaries import Correlation, Summary, correlation, summaries, summary
from workbench.extraction.population.statistics.yields import Limits, Yield, yield_of

__all__ = [
    "REASONS",
    "Correlation",
    "Group",
    "LeftOut",
    "Limits",
    "Member",
    "Outlier",
    "Outliers",
    "Population",
    "Sample",
    "Summary",
    "Typical",
    "Yield",
    "correlation",
    "histogram",
    "outliers",
    "scatter",
    "summaries",
    "summary",
    "typical",
    "typical_die",
    "wafer_map",
    "yield_of",
]
