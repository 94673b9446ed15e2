"""Finds which of several flaws a bench has, where they imitate the parameters and each other.

Fitting all of them would cost a good bench its accuracy, and fitting none makes a flawed bench lie. So every
combination of the suspects is weighed by how well it explains the data, as in Hoeting, Madigan, Raftery and Volinsky,
"Bayesian Model Averaging: A Tutorial". The likeliest one is fitted, and the errors cover all others by their weights.
A smooth error that no suspect describes, such as ripple, is weighed with them as noise that neighbours share.
Where no credible flaws explain a misfit, the model is at fault: it is fitted alone, with wider errors.

This module only chooses the flaws. Those that it chooses are fitted as any `Nuisance` is: as terms beside the
parameters, each held to its size by a `Restraint` of the solver.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.evidence import MISFIT, Evidence, Flaw
from workbench.extraction.core.fitting import Fit, assess
from workbench.extraction.core.method import ParameterSpec, Progress
from workbench.extraction.core.solver import Problem, Residuals, Restraint, solve, ticker

_LEVELS = np.array([0.0, 1.0, 3.5])  # sizes of a flaw, in units of its typical one
_CHANCES = np.array([0.75, 0.18, 0.07])
_DOUBT = 0.01  # a flaw is fitted only once a clean bench is less likely than this
_REACH = 10.0  # how far a parameter is taken to be able to move, in units of its own size
_COSINES = 48  # along a trace, in which a smooth error may lie
_CORNERS = (2.0, 6.0, 18.0)  # the cosine from which a smooth error falls off
_CLEAN = 2.0  # how much likelier a bench with no flaw at all is than the chances of the single flaws imply
_MOST_FLAWS, _UNEXPLAINED = 3, 0.2
_ROUGHLY = 3e-4  # rms; no model follows a real device more closely, so a smaller misfit convicts no bench
_STILL_CLEAN = 0.1  # the odds on a fresh start, where more of the data suggested flaws that were not credible
_AMBIGUITY = 0.5  # share of the distance to a solution with flaws that are not credible, which counts as error
_RESOLUTION = 1e-6
_ROUNDS, _KEPT = 4, 3


@dataclass(frozen=True, eq=False)
class Suspect:
    """A flaw that a bench may have. Each of its `terms` is zero without it, and typically its `scale` with it.

    The terms named in `details` come only with a large flaw, so that their absence does not speak against a small one.
    `plausible` tells from the fitted terms whether a bench can have them.
    """

    flaw: Flaw
    terms: tuple[ParameterSpec, ...]
    details: tuple[str, ...] = ()
    plausible: Callable[[Mapping[str, float]], bool] = lambda values: True


def terms(unit: str, **typical: float) -> tuple[ParameterSpec, ...]:
    """Return terms of one unit, given their typical sizes. Lower-case names keep them apart from the parameters."""
    return tuple(ParameterSpec(name, unit, "", 0.0, scale=size) for name, size in typical.items())


class Trace(NamedTuple):
    """`length` consecutive residuals along a sweep. `reach` is the relative size that a smooth error has in them."""

    length: int
    reach: float = 1.0


@dataclass(frozen=True, eq=False)
class Inquiry:
    """The outcome of `inquire`.

    - `fit.values` has every term. Those of the suspects that were not `found` are zero.
    - `weights` has the chance of each combination of suspects.
    - `rippled` says that a smooth error swings along the traces.
    - `tried` has the values with the likeliest flaws, credible or not.
    - `misfit` is the smooth rms misfit without any flaws.
    """

    fit: Fit
    found: tuple[Suspect, ...]
    weights: Array
    rippled: bool
    tried: Mapping[str, float]
    misfit: float

    @property
    def acquitted(self) -> bool:
        """Whether flaws were tried, and the model was found to be at fault instead."""
        return self.tried != self.fit.values

    @property
    def suspicious(self) -> bool:
        """Whether the bench is unlikely to be clean."""
        return bool(self.weights[0] <= _DOUBT)


class _Smooth(NamedTuple):
    """A smooth error: its rms, and the cosine from which it falls off."""

    size: float = 0.0
    corner: float = 1.0


def inquire(
    residuals: Residuals,
    specs: Sequence[ParameterSpec],
    start: Mapping[str, float],
    hold: Mapping[str, float],
    suspects: Sequence[Suspect],
    traces: Sequence[Trace],
    *,
    refit: bool = True,
    earlier: Inquiry | None = None,
    resumed: Inquiry | None = None,
    repeats: int = 1,
    progress: Progress | None = None,
) -> Inquiry:
    """Weigh the suspects, given the best fit without them as `start`. The residuals are real, trace after trace.

    Without `refit` the values stay, and the errors include how far the flaws would move them. `earlier` is an inquiry
    into more of the same data, whose suspicions carry over. `repeats` sweeps share one smooth error.
    With `resumed`, `start` is instead the best fit given the flaws that this inquiry tried.
    """
    added = [term for suspect in suspects for term in suspect.terms]
    every, clean = [*specs, *added], {term.name: 0.0 for term in added}
    choices = np.array(list(itertools.product(range(len(_LEVELS)), repeat=len(suspects))), dtype=int)
    prior = _CHANCES[choices].prod(axis=1)
    prior[0] *= _CLEAN
    prior /= prior.sum()
    if earlier is not None:
        prior = (_DOUBT**3 if earlier.found else _STILL_CLEAN) * prior + earlier.weights
    owner = [k for k, suspect in enumerate(suspects) for _ in suspect.terms]
    levels = choices[:, owner]
    details = [term.name in suspects[k].details for term, k in zip(added, owner, strict=True)]
    widths = np.where((levels < len(_LEVELS) - 1) & np.array(details), 0.0, _LEVELS[levels])
    tick, cosines = ticker(progress, "Looking for flaws of the bench", 0.0, 1.0), _Cosines(traces)

    def weighed(values: Mapping[str, float]) -> _Weighing:
        problem = Problem(residuals, every, values, hold, 1e-6, tick)
        return _Weighing(problem, cosines, widths, prior)

    def settled(weighing: _Weighing) -> Fit:
        fixed = {name: weighing.values[name] for name in clean}
        found = assess(lambda v: residuals({**v, **fixed}), specs, weighing.values, hold, profile=False)
        evidence = weighing.widen(found.evidence, [suspect.flaw for suspect in suspects], choices, repeats)
        return replace(found.judged(evidence), values=weighing.values)

    begun = {name: resumed.tried[name] if resumed else 0.0 for name in clean}
    weighing, plain = weighed({**start, **begun}), not any(begun.values())
    first, chosen, smooth = weighing, 0 if plain else -1, _Smooth()
    for _ in range(_ROUNDS if refit and first.own else 0):
        best, wanted = weighing.likeliest()
        if plain and not best and wanted.corner <= _CORNERS[0]:
            weighing = first
            break
        if chosen == best and smooth.size <= 3 * max(wanted.size, weighing.noise) and (smooth.size or not wanted.size):
            break
        chosen, smooth = best, wanted
        sizes = {term.name: term.scale * width for term, width in zip(added, widths[best], strict=True)}
        weighing = weighed(weighing.refitted(residuals, every, hold, sizes, smooth, progress))

    fit, smooth = settled(weighing), weighing.likeliest()[1]
    guilty = tuple(suspect for suspect in suspects if any(fit.values[term.name] for term in suspect.terms))
    misfit, rippled = resumed.misfit if resumed else first.misfit, smooth.corner > _CORNERS[0]
    if not guilty or (earlier and earlier.found) or _credible(guilty, fit, start, smooth, misfit):
        return Inquiry(fit, guilty, weighing.weights.sum(axis=0), rippled, fit.values, misfit)

    def alone(values: Mapping[str, float]) -> Array:
        return residuals({**values, **clean})

    found = assess(alone, specs, start if plain else solve(alone, specs, start, hold), hold, profile=False)
    widened = [
        e.widened(MISFIT, _AMBIGUITY * math.hypot(fit.values[name] - found.values[name], fit.evidence[name].error))
        for name, e in found.evidence.items()
        if not e.held
    ]
    found = replace(found.judged(found.evidence.including(*widened)), values=found.values | clean)
    return Inquiry(found, (), weighing.weights.sum(axis=0), False, fit.values, misfit)


def _credible(guilty: Sequence[Suspect], fit: Fit, start: Mapping[str, float], left: _Smooth, misfit: float) -> bool:
    """Return whether these flaws are the bench's, and not a disguise for something that the model lacks.

    They must be few and of a bench's size, and leave the device physical. Of the `misfit` without them only ripple
    may be `left`, which counts as one more flaw, or a share that is the smaller the more flaws it took.
    """
    rippled = left.corner > _CORNERS[0]
    explained = rippled or left.size <= _UNEXPLAINED / len(guilty) ** 2 * misfit
    # Three large flaws have enough terms to imitate most of what a model lacks, and a bench seldom has them at once.
    largest = _LEVELS[-1] * (4 if len(guilty) < _MOST_FLAWS else 1.5)
    sized = all(abs(fit.values[t.name]) <= largest * t.scale for suspect in guilty for t in suspect.terms)
    sized &= misfit > _ROUGHLY and all(suspect.plausible(fit.values) for suspect in guilty)
    spoiled = any(
        fit.values[name] + 3 * e.error < e.spec.physical[0] <= start.get(name, -math.inf)
        for name, e in fit.evidence.items()
    )
    return len(guilty) + rippled <= _MOST_FLAWS and sized and explained and not spoiled


@lru_cache(maxsize=16)
def _basis(count: int) -> Array:
    """Return the slowest cosines along a trace, as orthonormal columns."""
    basis = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(min(count, _COSINES))) / count)
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


class _Cosines:
    """Splits residuals into slow cosines along each trace, in which a smooth error is independent, and the rest."""

    def __init__(self, traces: Sequence[Trace]) -> None:
        ends = np.cumsum([trace.length for trace in traces])
        self.parts = [(slice(end - t.length, end), _basis(t.length)) for end, t in zip(ends, traces, strict=True)]
        self.order = np.concatenate([np.arange(basis.shape[1]) for _, basis in self.parts])
        self.power = np.concatenate([np.full(min(t.length, _COSINES), t.length * t.reach**2) for t in traces])

    def split(self, rows: Array) -> tuple[Array, Array]:
        slow = [basis.T @ rows[at] for at, basis in self.parts]
        rest = [rows[at] - basis @ part for (at, basis), part in zip(self.parts, slow, strict=True)]
        return np.concatenate(slow), np.concatenate(rest)

    def variances(self, noise: float, smooth: _Smooth) -> tuple[Array, float]:
        """Return the variance of each cosine, and that of the rest. A twentieth of a smooth error counts as rough."""
        rough = noise**2 + (0.05 * smooth.size) ** 2
        shape = 1 / (1 + (self.order / smooth.corner) ** 4) / (1.1 * smooth.corner + 0.5)
        return rough + smooth.size**2 * self.power * shape, rough

    def noise(self, r: Array, rank: int) -> float:
        rough = np.concatenate([np.diff(r[at], 4) for at, _ in self.parts])
        whole = float(r @ r) / max(len(r) - rank, 1)
        return max(math.sqrt(min(float(np.mean(rough**2)) / 70, whole) if len(rough) > 30 else whole), _RESOLUTION)


class _Models(NamedTuple):
    """For each combination of suspects: its log-likelihood, and the move and the variance of every unknown."""

    likelihood: Array
    moves: Array
    variances: Array


class _Weighing:
    """All combinations of suspects, with the model taken as linear about the problem's start.

    `widths` has a row for each combination: the size of each term in units of its typical one.
    """

    def __init__(self, problem: Problem, cosines: _Cosines, widths: Array, prior: Array) -> None:
        x = problem.start
        r = problem.checked(x)
        self.problem, self.cosines, self.values = problem, cosines, problem.values(x)
        self.own, self.count = len(x) - widths.shape[1], len(r)
        # The terms are counted from zero, in units of their typical sizes.
        self.unit = np.r_[problem.unit[: self.own], [spec.scale for spec in problem.free[self.own :]]]
        slopes = problem.jacobian(x, r) * (self.unit / problem.unit)
        self.origin = np.r_[np.zeros(self.own), (x * problem.unit / self.unit)[self.own :]]
        rows = np.column_stack([slopes, r - slopes @ self.origin])
        self.slow, rest = cosines.split(rows)
        self.rest = rest.T @ rest
        norms = np.linalg.norm(slopes, axis=0) + 1e-300
        left = r - slopes / norms @ np.linalg.lstsq(slopes / norms, r, rcond=1e-8)[0]
        self.noise = cosines.noise(left, len(x))
        self.misfit = math.sqrt(max(float(np.mean(r**2)) - self.noise**2, _RESOLUTION**2))
        self.widths = np.hstack([np.full((len(widths), self.own), _REACH), widths])

        top = 3 * math.sqrt(float(np.mean(r**2)))
        sizes = np.geomspace(0.3 * self.noise, max(top, self.noise), 8)
        offers = [_Smooth(), *(_Smooth(float(size), corner) for size in sizes for corner in _CORNERS)]
        chances = np.log(np.r_[0.7, np.full(len(offers) - 1, 0.3 / (len(offers) - 1))])
        # A few combinations suffice to tell which smooth errors are worth weighing with all of them.
        few = np.unique([*np.flatnonzero(np.count_nonzero(widths, axis=1) == 0), *np.argsort(-prior)[:8]])
        few = np.r_[few, len(widths) // 2, len(widths) - 1]
        scores = np.array([(self._models(each, few).likelihood + np.log(prior[few])).max() for each in offers])
        kept = np.argsort(-(scores + chances))[:_KEPT]
        self.smooths = [offers[k] for k in kept]
        self.models = [self._models(each, slice(None)) for each in self.smooths]
        posterior = np.array([m.likelihood for m in self.models]) + chances[kept, None] + np.log(prior)
        self.weights = np.exp(posterior - posterior.max())
        self.weights /= self.weights.sum()

    def _models(self, smooth: _Smooth, which: Array | slice) -> _Models:
        slow, rough = self.cosines.variances(self.noise, smooth)
        gram = (self.slow.T / slow) @ self.slow + self.rest / rough
        widths = self.widths[which]
        normal = gram[:-1, :-1] * widths[:, :, None] * widths[:, None, :]
        diagonal = np.einsum("mkk->mk", normal)
        diagonal += 1 + 1e-13 * diagonal
        inverse, pull = np.linalg.inv(normal), gram[:-1, -1] * widths
        steps = -np.einsum("mjk,mk->mj", inverse, pull)
        freedom = max(self.count - self.own, 1)
        # A misfit below the noise that was assumed is chance or rounding, and no merit.
        scale = np.maximum((gram[-1, -1] + (steps * pull).sum(axis=1)) / freedom, 0.5)
        volume = np.log(slow).sum() + (self.count - len(slow)) * math.log(rough) + np.linalg.slogdet(normal)[1]
        variances = np.abs(np.einsum("mkk->mk", inverse)) * widths**2 * scale[:, None]
        return _Models(-(freedom * np.log(scale) + volume) / 2, steps * widths, variances)

    def likeliest(self) -> tuple[int, _Smooth]:
        """Return the likeliest combination and smooth error. The first, a clean bench, has the benefit of the doubt."""
        chances = self.weights.sum(axis=0)
        best = 0 if chances[0] > _DOUBT else int(chances.argmax())
        return best, self.smooths[int(self.weights[:, best].argmax())]

    def refitted(
        self,
        residuals: Residuals,
        specs: Sequence[ParameterSpec],
        hold: Mapping[str, float],
        sizes: Mapping[str, float],
        smooth: _Smooth,
        progress: Progress | None,
    ) -> dict[str, float]:
        """Return the best values, with each term restrained to its size in `sizes`."""
        slow, rough = self.cosines.variances(self.noise, smooth)
        lose = 1 - np.sqrt(rough / slow)
        restraints = [Restraint(name, 0.0, math.sqrt(rough) / size) for name, size in sizes.items() if size]

        def whitened(values: Mapping[str, float]) -> Array:
            r, first = residuals(values), 0
            for at, basis in self.cosines.parts if smooth.size else ():
                r[at] -= basis @ (lose[first : (first := first + basis.shape[1])] * (r[at] @ basis))
            return r

        held = {**hold, **{name: 0.0 for name, size in sizes.items() if not size}}
        return solve(whitened, specs, self.values, held, progress=progress, iterations=30, restraints=restraints)

    def widen(self, evidence: Evidence, flaws: Sequence[Flaw], choices: Array, repeats: int) -> Evidence:
        """Add each combination's effect to the errors, shared among its flaws by what each would add alone."""
        own, added = slice(self.own), np.zeros((len(flaws) + 1, self.own))
        white = self._models(_Smooth(), np.zeros(1, dtype=int))
        alone = choices * len(_LEVELS) ** np.arange(len(flaws))[::-1]
        # The typical sizes are rough guesses, so the odds between two flawed benches count by their square root only.
        tempered = self.weights.copy()
        tempered[:, 1:] = np.sqrt(tempered[:, 1:])
        tempered[:, 1:] *= self.weights[:, 1:].sum() / max(tempered[:, 1:].sum(), 1e-300)
        for weights, models, smooth in zip(tempered, self.models, self.smooths, strict=True):
            variances = models.variances[:, own]
            bare = variances[0] if smooth.size else np.zeros(self.own)
            shares = np.where(choices[..., None] > 0, np.abs(variances[alone] - variances[0]) + 1e-30, 0.0)
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            excess = np.maximum(variances - variances[0], 0) + models.moves[:, own] ** 2
            added[:-1] += np.einsum("m,mfk,mk->fk", weights, shares, excess)
            added[-1] += weights.sum() * repeats * np.maximum(bare - np.minimum(white.variances[0, own], bare / 2), 0)
            added[-1] += weights[0] * excess[0]
        changed = []
        for spec, shifts in zip(self.problem.free[own], (np.sqrt(added) * self.unit[own]).T, strict=True):
            estimate = evidence[spec.name]
            for flaw, shift in zip((*flaws, MISFIT), shifts.tolist(), strict=True):
                estimate = estimate.widened(flaw, shift)
            changed.append(estimate)
        return evidence.including(*changed)
