"""Flaws that a model can describe, fitted beside its parameters and restrained to the size that a bench gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.errors import residual_variance, white_variance
from workbench.extraction.core.evidence import Flaw
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.solver import Problem, Residuals

_LOOSE = 10.0


@dataclass(frozen=True)
class Nuisance:
    """A flaw as a term of the model. `spec.default` is its expected size, usually zero, and it is never `log`.

    Where the data say nothing of it, it is taken to lie about `typical` from its default, and the errors cover that.
    Where they show it to be larger, the restraint gives way. A note reports it if it exceeds `harmless`.
    If `spec` is also one of the fit's parameters, the term is reported like any other.
    """

    spec: ParameterSpec
    flaw: Flaw
    typical: float
    harmless: float = 0.0


class Restrained:
    """The residuals, followed by one restraint for each nuisance term that is not held."""

    def __init__(
        self,
        residuals: Residuals,
        specs: Sequence[ParameterSpec],
        nuisances: Sequence[Nuisance],
        hold: Mapping[str, float],
    ) -> None:
        named = {spec.name for spec in specs}
        others = [replace(n.spec, scale=n.spec.scale or n.typical) for n in nuisances if n.spec.name not in named]
        self.specs = [*specs, *others]
        self.terms = [n for n in nuisances if n.spec.name not in hold]
        self._residuals, self._weights = residuals, np.zeros(len(self.terms))

    def __call__(self, values: Mapping[str, float]) -> Array:
        if not self.terms:
            return self._residuals(values)
        r = np.asarray(self._residuals(values)).ravel(order="F")
        parts = (r.real, r.imag) if np.iscomplexobj(r) else (r,)
        return np.concatenate([*parts, self._weights * self._departures(values)])

    def _departures(self, values: Mapping[str, float]) -> Array:
        return np.array([values[term.spec.name] - term.spec.default for term in self.terms])

    def loosen(self, problem: Problem, resolution: float) -> None:
        """Make the restraints so weak that a large flaw can show itself. Until it has, it passes for a misfit."""
        r = problem.checked(problem.start)
        noise = math.sqrt(white_variance(r[: len(r) - len(self.terms)]))
        self._weights = max(noise, resolution) / (_LOOSE * np.array([term.typical for term in self.terms]))

    def weigh(self, problem: Problem, resolution: float) -> bool:
        """Weight the restraints to the misfit at the problem's start. Return whether the weights have settled."""
        if not (count := len(self.terms)):
            return True
        r = problem.checked(problem.start)
        variance, _ = residual_variance(r[:-count], len(problem.free) - count, resolution)
        widths = np.hypot([term.typical for term in self.terms], self._departures(problem.values(problem.start)))
        before, self._weights = self._weights, math.sqrt(variance) / widths
        return bool(np.allclose(before, self._weights, rtol=0.3, atol=0.0))


def shares(correlation: Array, terms: Sequence[int]) -> tuple[Array, Array]:
    """The share of each error that would remain if the `terms` were known, and the share that each term adds.

    The shares of one error add up to 1 in quadrature.
    """
    if not terms:
        return np.ones(len(correlation)), np.zeros((len(correlation), 0))
    cross = correlation[:, terms]
    explained = np.clip(np.sum(cross @ np.linalg.pinv(cross[terms], hermitian=True) * cross, axis=1), 0.0, 1.0)
    weights = cross**2 / np.maximum((cross**2).sum(axis=1, keepdims=True), 1e-300)
    by_data, by_flaw = np.sqrt(1 - explained), np.sqrt(explained[:, None] * weights)
    by_data[terms], by_flaw[terms] = 1.0, 0.0
    return by_data, by_flaw
