"""Fits a model, and gathers the evidence on each parameter, since a good fit can have meaningless parameters.

This module has all that a method needs for a fit:

- `regress` gives a straight line with errors, for direct estimates.
- `solve` gives the best values alone, `assess` the errors and statuses of values however they were found, and `fit`
  both. `Nuisance` makes a flaw of the bench a term of such a fit.
- `Estimate` and `Evidence` hold what speaks against each value, and `judge` turns that into statuses and advice.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core import wording
from workbench.extraction.core.errors import Errors, estimate_errors, residual_variance, rms_of, white_variance
from workbench.extraction.core.evidence import MISFIT, WINDOW, Estimate, Evidence, Flaw
from workbench.extraction.core.judge import Finding, Verdict, estimate_of, judge, parameter_of
from workbench.extraction.core.method import ParameterSpec, Progress
from workbench.extraction.core.regression import Line, regress
from workbench.extraction.core.result import Cause, Notice, Parameter
from workbench.extraction.core.solver import Batched, Problem, Residuals, Restraint, solve, ticker

__all__ = [
    "MISFIT",
    "WINDOW",
    "Batched",
    "Estimate",
    "Evidence",
    "Fit",
    "Flaw",
    "Line",
    "Nuisance",
    "Residuals",
    "Verdict",
    "assess",
    "estimate_of",
    "examine",
    "fit",
    "judge",
    "parameter_of",
    "poor_fit",
    "regress",
    "solve",
]

_PROFILE_FROM = 0.1  # of the tolerance: a smaller error is too short a step for the model to bend in
_PROFILE_SIGMAS = 3.0
_SHOWN_SIGMAS = 4.0  # a nuisance term this many errors from its default is really there
_LOOSE = 10.0  # how much weaker the restraints are in a fit's first round
_ROUNDS = 6
_CHECKING = "Checking the parameters"


@dataclass(frozen=True)
class Nuisance:
    """A flaw as a term of the model, which is fitted beside the parameters and restrained to the size a bench gives it.

    `spec.default` is its expected size, usually zero, and `spec` is never `log`. Where the data say nothing of it, it
    is taken to lie about `typical` from its default, and the errors cover that. Where they show it to be larger, the
    restraint gives way, and a note reports it if it exceeds `harmless`. If `spec` is also one of the fit's parameters,
    the term is reported like any other. For flaws that imitate each other, see `workbench.extraction.core.suspects`.
    """

    spec: ParameterSpec
    flaw: Flaw
    typical: float
    harmless: float = 0.0


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of `fit` or `assess`.

    `rms` is that of the residuals. `correlation` is the matrix of the `free` parameters, in that order.
    `parameters` and `warnings` are the verdict on `evidence`. A method that knows of further flaws adds them to the
    evidence, and asks for `judged`. `values` includes the nuisance terms, and `flaws` has their estimates.
    `notes` are the warnings that concern no parameter.
    """

    values: dict[str, float]
    parameters: dict[str, Parameter]
    warnings: tuple[Notice, ...]
    rms: float
    free: tuple[str, ...]
    correlation: Array
    findings: tuple[Finding, ...] = ()
    evidence: Evidence = field(default_factory=Evidence)
    flaws: Evidence = field(default_factory=Evidence)
    notes: tuple[Notice, ...] = ()

    def judged(self, evidence: Evidence) -> Fit:
        """Return the same fit with the verdict on this evidence."""
        verdict = judge(evidence)
        warnings = (*verdict.warnings, *self.notes)
        return replace(
            self, parameters=verdict.parameters, warnings=warnings, findings=verdict.findings, evidence=evidence
        )


def fit(
    residuals: Residuals,
    specs: Sequence[ParameterSpec],
    start: Mapping[str, float],
    hold: Mapping[str, float] | None = None,
    *,
    progress: Progress | None = None,
    step: float = 1e-6,
    iterations: int = 200,
    resolution: float = 1e-6,
    profile: bool = True,
    nuisances: Sequence[Nuisance] = (),
    mimicry: float = 0.0,
) -> Fit:
    """Fit the parameters that are not in `hold`, from `start` or their defaults, and `assess` the solution.

    `step` is the relative step of the derivatives: raise it for a model with numerical noise, such as a simulator.
    `residuals` gets the values of the `nuisances` along with those of the parameters.
    """
    hold, tick, values, converged = hold or {}, ticker(progress, "Fitting", 0.0, 0.7), start, True
    every, terms = _with_terms(specs, nuisances, hold)
    restraints: list[Restraint] = []
    # The restraints are weighed against the noise, which is known only once the flaws have been fitted.
    for turn in range(_ROUNDS if terms else 1):
        problem = Problem(residuals, every, values, hold, step, tick)
        before, restraints = restraints, _restraints(problem, terms, resolution, loose=not turn)
        if turn and np.allclose([each.weight for each in before], [each.weight for each in restraints], 0.3, 0.0):
            break
        problem.restraints = restraints
        x, converged = problem.minimize(problem.start, iterations)
        values = problem.values(x)
    problem = Problem(residuals, every, values, hold, step, ticker(progress, _CHECKING, 0.7, 1.0))
    problem.restraints = _restraints(problem, terms, resolution)
    result = examine(problem, specs, resolution, profile, terms, mimicry)
    if converged:
        return result
    notice = Notice("not-converged", f"The fit was still moving after {iterations} steps. Hold some parameters.")
    return replace(result, warnings=(*result.warnings, notice), notes=(*result.notes, notice))


def assess(
    residuals: Residuals,
    specs: Sequence[ParameterSpec],
    values: Mapping[str, float],
    hold: Mapping[str, float] | None = None,
    *,
    progress: Progress | None = None,
    step: float = 1e-6,
    resolution: float = 1e-6,
    profile: bool = True,
    nuisances: Sequence[Nuisance] = (),
    mimicry: float = 0.0,
) -> Fit:
    """Return the standard errors, statuses and warnings at `values`, however they were found.

    No residual is trusted to better than `resolution`, so noiseless data do not determine everything.
    `profile` refits the others around each doubtful parameter; without it this is quick and needs no scipy.
    The errors include what the `nuisances` may do. Parameters can also absorb most of an effect that the model lacks:
    with `mimicry`, each error includes the change that would move the curves by that many times their smooth misfit.
    """
    hold, tick = hold or {}, ticker(progress, _CHECKING, 0.0, 1.0)
    every, terms = _with_terms(specs, nuisances, hold)
    problem = Problem(residuals, every, values, hold, step, tick)
    problem.restraints = _restraints(problem, terms, resolution)
    return examine(problem, specs, resolution, profile, terms, mimicry)


def examine(
    problem: Problem,
    specs: Sequence[ParameterSpec],
    resolution: float,
    profile: bool,
    terms: Sequence[Nuisance] = (),
    mimicry: float = 0.0,
) -> Fit:
    """Do what `assess` does, for a problem that starts at its solution and has one restraint for each of `terms`."""
    x, free = problem.start, problem.free
    r, found = problem.checked(x), problem.values(x)
    readings, names = r[: len(r) - len(terms)], tuple(s.name for s in free)
    rms = rms_of(readings)
    evidence = Evidence(Estimate(s, found[s.name], held=True) for s in specs)
    if not free:
        return Fit(found, {}, (), rms, (), np.zeros((0, 0))).judged(evidence)

    jacobian = problem.jacobian(x, r)
    errors = estimate_errors(jacobian, r, resolution, len(terms))
    own = [k for k, name in enumerate(names) if name in evidence]
    size = np.array([max(abs(found[s.name]), s.scale, 1e-300) for s in free]) / problem.unit
    allowed = size * [s.tolerance for s in free]
    sigma = errors.sigma.copy()
    for k in own if profile else ():
        if _PROFILE_FROM * allowed[k] < sigma[k] <= allowed[k]:
            sigma[k] = _profiled(problem, k, float(r @ r), errors)
    strained = _strained(problem, jacobian, r, errors, resolution, len(terms))
    stderr = sigma * problem.unit
    at = {term: names.index(term.spec.name) for term in terms}
    by_data, by_flaw = _shares(errors.correlation, list(at.values()))
    smooth = max(float(readings @ readings) - len(readings) * white_variance(readings), 0.0) if mimicry else 0.0
    misfit = math.sqrt(max(1 - errors.scatter**2, mimicry**2 * smooth / errors.variance))

    estimates = []
    for k in own:
        spec, partners = free[k], [j for j in own if j != k and errors.linked[k, j]]
        estimate = Estimate(
            spec,
            found[spec.name],
            partners=tuple(names[j] for j in partners),
            offset_by=float(errors.correlation[k, partners[0]]) if partners else 0.0,
            unseen=float((errors.blind[:, k] ** 2).sum()) if len(r) > len(free) else 0.0,
        )
        if math.isfinite(stderr[k]):
            shifts = {MISFIT: float(stderr[k] * by_data[k] * misfit)}
            for term, share in zip(terms, by_flaw[k], strict=True):
                shifts[term.flaw] = math.hypot(shifts.get(term.flaw, 0.0), stderr[k] * share)
            estimate = replace(estimate, noise=float(stderr[k] * by_data[k] * errors.scatter), shifts=shifts)
        side = _side_at_bound(problem, k, sigma[k])
        if side is not None and (sigma[k] <= allowed[k] or strained[k]) and k not in at.values():
            outward = errors.newton_step[k] * (1 if side else -1)
            pushed = bool(spec.bounds[side] == spec.physical[side] and (strained[k] or outward > 3 * sigma[k]))
            notice = wording.at_bound(spec, spec.bounds[side], pushed)
            estimate = estimate.rejected(notice) if pushed else estimate.doubted(notice)
        estimates.append(estimate)

    flaws = Evidence(Estimate(term.spec, found[term.spec.name], float(stderr[k])) for term, k in at.items())
    notes = tuple(
        wording.fitted_flaw(term.flaw, term.spec, value, float(stderr[k]))
        for term, k in at.items()
        if abs((value := found[term.spec.name]) - term.spec.default) > max(_SHOWN_SIGMAS * stderr[k], term.harmless)
    )
    shown, correlation = tuple(names[k] for k in own), errors.correlation[np.ix_(own, own)]
    evidence = Evidence([*evidence.values(), *estimates], shown, correlation)
    return Fit(found, {}, (), rms, shown, correlation, flaws=flaws, notes=notes).judged(evidence)


def poor_fit(rms: float, limit: float, advice: str = "") -> tuple[Notice, ...]:
    """Return a warning if the relative `rms` exceeds `limit`; `advice` names the likely causes."""
    if rms <= limit:
        return ()
    text = f"The model misses the data by {100 * rms:.3g} % rms, so its parameters may not mean what their names say."
    return (Notice("poor-fit", f"{text} {advice}".strip(), cause=Cause.MODEL_MISFIT),)


def _with_terms(
    specs: Sequence[ParameterSpec], nuisances: Sequence[Nuisance], hold: Mapping[str, float]
) -> tuple[list[ParameterSpec], list[Nuisance]]:
    """Return the parameters together with the nuisance terms, and the nuisances that are not held."""
    named = {spec.name for spec in specs}
    others = [replace(n.spec, scale=n.spec.scale or n.typical) for n in nuisances if n.spec.name not in named]
    return [*specs, *others], [n for n in nuisances if n.spec.name not in hold]


def _restraints(problem: Problem, terms: Sequence[Nuisance], resolution: float, loose: bool = False) -> list[Restraint]:
    """Return a restraint for each term, weighed against the misfit at the start of the unrestrained `problem`.

    `loose` ones are so weak that a large flaw can show itself. Until it has, it passes for a misfit.
    """
    r, values = problem.checked(problem.start), problem.values(problem.start)
    if not terms:
        return []
    if loose:
        noise, widths = max(math.sqrt(white_variance(r)), resolution), [_LOOSE * term.typical for term in terms]
    else:
        noise = math.sqrt(residual_variance(r, len(problem.free) - len(terms), resolution)[0])
        widths = [math.hypot(term.typical, values[term.spec.name] - term.spec.default) for term in terms]
    return [Restraint(t.spec.name, t.spec.default, noise / width) for t, width in zip(terms, widths, strict=True)]


def _shares(correlation: Array, terms: Sequence[int]) -> tuple[Array, Array]:
    """Return the share of each error that would remain if the `terms` were known, and the share that each term adds.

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


def _profiled(problem: Problem, k: int, best: float, errors: Errors) -> float:
    """Return the error of parameter `k` by how the misfit rises on its flatter side when the others are refitted."""
    sigma = linear = float(errors.sigma[k])
    for sign in (-1, 1):
        x = problem.start.copy()
        x[k] = np.clip(x[k] + sign * _PROFILE_SIGMAS * linear, problem.low[k], problem.high[k])
        if (distance := abs(x[k] - problem.start[k])) < linear:
            continue
        r = problem(problem.minimize(x, 20, pinned=k)[0])
        rise = (float(r @ r) - best) / errors.variance
        sigma = max(sigma, distance / math.sqrt(max(rise, 1e-4)))
    return sigma


def _strained(problem: Problem, jacobian: Array, r: Array, errors: Errors, resolution: float, priors: int) -> Mask:
    """Mark the parameters whose bound causes most of the misfit. Their errors are large only because of that misfit."""
    strained = np.zeros(len(problem.free), dtype=bool)
    released = r + jacobian @ errors.newton_step
    if released @ released < 0.25 * (r @ r):
        sigma = estimate_errors(jacobian, released, resolution, priors).sigma
        for k in np.flatnonzero(np.isfinite(sigma)).tolist():
            if (side := _side_at_bound(problem, k, sigma[k])) is not None:
                strained[k] = errors.newton_step[k] * (1 if side else -1) > 3 * sigma[k]
    return strained


def _side_at_bound(problem: Problem, k: int, sigma: float) -> int | None:
    """Return 0 if parameter `k` rests on its lower bound, 1 if on its upper one, and else None."""
    gaps = (problem.start[k] - problem.low[k], problem.high[k] - problem.start[k])
    return int(np.argmin(gaps)) if min(gaps) <= max(0.01 * sigma, 1e-7) else None
