"""The error that a choice of the method causes, such as its window, and that the residuals do not show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from workbench.extraction.fitting.evidence import WINDOW
from workbench.extraction.fitting.guard import Fit
from workbench.extraction.method import ParameterSpec


def widened(found: Fit, specs: Sequence[ParameterSpec], other: Mapping[str, float]) -> Fit:
    """`found` with the distance to the values of an equally fair choice added to its errors, in quadrature."""
    return found.judged(found.evidence.widened(WINDOW, {s.name: other[s.name] for s in specs if s.name in other}))
