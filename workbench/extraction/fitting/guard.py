"""The guard against a good fit with meaningless parameters. It knows nothing of any one model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.fitting import wording
from workbench.extraction.fitting.errors import Errors, estimate_errors
from workbench.extraction.fitting.problem import Problem, Residuals, ticker
from workbench.extraction.method import ParameterSpec, Progress
from workbench.extraction.result import Notice, Parameter, Status

_PROFILE_FROM = 0.1  # of the tolerance: a smaller error is too short a step for the model to bend in
_PROFILE_SIGMAS = 3.0


class Finding(NamedTuple):
    """A warning, and the parameters that it concerns."""

    names: tuple[str, ...]
    notice: Notice


@dataclass(frozen=True, eq=False)
class Fit:
    """`rms` is that of the residuals. `correlation` is the matrix of the `free` parameters, in that order."""

    values: dict[str, float]
    parameters: dict[str, Parameter]
    warnings: tuple[Notice, ...]
    rms: float
    free: tuple[str, ...]
    correlation: Array
    findings: tuple[Finding, ...] = ()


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
) -> Fit:
    """Fit the parameters that are not in `hold`, from `start` or their defaults, and `assess` the solution.

    `step` is the relative step of the derivatives: raise it for a model with numerical noise, such as a simulator.
    """
    problem = Problem(residuals, specs, start, hold or {}, step, ticker(progress, "Fitting", 0.0, 0.7))
    problem.checked(problem.start)
    x, converged = problem.minimize(problem.start, iterations)
    later = progress and (lambda fraction, text: progress(0.7 + 0.3 * fraction, text))
    result = assess(
        residuals, specs, problem.values(x), hold, progress=later, step=step, resolution=resolution, profile=profile
    )
    if converged:
        return result
    notice = Notice("not-converged", f"The fit was still moving after {iterations} steps. Hold some parameters.")
    return replace(result, warnings=(*result.warnings, notice))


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
) -> Fit:
    """Standard errors, statuses and warnings at `values`, however they were found.

    No residual is trusted to better than `resolution`, so noiseless data do not determine everything.
    `profile` refits the others around each doubtful parameter; without it this is quick and needs no scipy.
    """
    problem = Problem(residuals, specs, values, hold or {}, step, ticker(progress, "Checking the parameters", 0.0, 1.0))
    return judge(problem, specs, resolution, profile)


def judge(problem: Problem, specs: Sequence[ParameterSpec], resolution: float, profile: bool) -> Fit:
    """`assess` for a problem that starts at its solution."""
    x, free = problem.start, problem.free
    r, found = problem.checked(x), problem.values(x)
    rms = math.sqrt(float(np.mean(r**2)))
    parameters = {s.name: Parameter(found[s.name], s.unit, None, Status.FIXED) for s in specs}
    if not free:
        return Fit(found, parameters, (), rms, (), np.zeros((0, 0)))

    jacobian = problem.jacobian(x, r)
    errors = estimate_errors(jacobian, r, resolution)
    per_step = problem.unit
    size = np.array([max(abs(found[s.name]), s.scale, 1e-300) for s in free]) / per_step
    allowed = size * [s.tolerance for s in free]
    sigma = errors.sigma.copy()
    if profile:
        for k in np.flatnonzero((sigma > _PROFILE_FROM * allowed) & (sigma <= allowed)):
            sigma[k] = _profiled(problem, int(k), float(r @ r), errors)
    strained = _strained(problem, jacobian, r, errors, resolution)
    vague = (sigma > allowed) & ~strained

    findings = []
    for group in _groups(errors.linked, vague):
        members, first = [free[k] for k in group], group[0]
        if len(group) > 1:
            unseen = round(float((errors.blind[:, group] ** 2).sum()))
            notice = wording.trade_off(members, len(group) - unseen, errors.correlation[first, group[1]])
        elif math.isinf(sigma[first]) and len(r) > len(free):
            notice = wording.no_effect(members[0])
        else:
            notice = wording.uncertain(members[0], found[members[0].name], float(sigma[first] * per_step[first]))
        findings.append(Finding(tuple(s.name for s in members), notice))
    for j, spec in enumerate(free):
        status, value = Status.UNDETERMINED if vague[j] else Status.OK, found[spec.name]
        if not spec.physical[0] <= value <= spec.physical[1]:
            status = Status.UNPHYSICAL
            findings.append(Finding((spec.name,), wording.unphysical(spec, value)))
        elif not vague[j] and (side := _side_at_bound(problem, j, sigma[j])) is not None:
            outward = errors.newton_step[j] * (1 if side else -1)
            pushed = bool(spec.bounds[side] == spec.physical[side] and (strained[j] or outward > 3 * sigma[j]))
            status = Status.UNPHYSICAL if pushed else Status.UNDETERMINED
            findings.append(Finding((spec.name,), wording.at_bound(spec, spec.bounds[side], pushed)))
        stderr = float(sigma[j] * per_step[j])
        parameters[spec.name] = Parameter(value, spec.unit, stderr if math.isfinite(stderr) else None, status)
    warnings = tuple(finding.notice for finding in findings)
    return Fit(found, parameters, warnings, rms, tuple(s.name for s in free), errors.correlation, tuple(findings))


def poor_fit(rms: float, limit: float, advice: str = "") -> tuple[Notice, ...]:
    """A warning if the relative `rms` exceeds `limit`; `advice` names the likely causes."""
    if rms <= limit:
        return ()
    text = f"The model misses the data by {100 * rms:.3g} % rms, so its parameters may not mean what their names say."
    return (Notice("poor-fit", f"{text} {advice}".strip()),)


def _profiled(problem: Problem, k: int, best: float, errors: Errors) -> float:
    """The error of parameter `k` by how far the misfit really rises on its flatter side, the others being refitted."""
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


def _strained(problem: Problem, jacobian: Array, r: Array, errors: Errors, resolution: float) -> Mask:
    """The parameters whose bound causes most of the misfit. Their errors are large only because of that misfit."""
    strained = np.zeros(len(problem.free), dtype=bool)
    released = r + jacobian @ errors.newton_step
    if released @ released < 0.25 * (r @ r):
        sigma = estimate_errors(jacobian, released, resolution).sigma
        for k in np.flatnonzero(np.isfinite(sigma)).tolist():
            if (side := _side_at_bound(problem, k, sigma[k])) is not None:
                strained[k] = errors.newton_step[k] * (1 if side else -1) > 3 * sigma[k]
    return strained


def _side_at_bound(problem: Problem, k: int, sigma: float) -> int | None:
    gaps = (problem.start[k] - problem.low[k], problem.high[k] - problem.start[k])
    return int(np.argmin(gaps)) if min(gaps) <= max(0.01 * sigma, 1e-7) else None


def _groups(linked: Mask, among: Mask) -> list[list[int]]:
    """The sets of parameters `among` these that are linked, directly or through each other."""
    groups: list[list[int]] = []
    for k in np.flatnonzero(among).tolist():
        touching = [g for g in groups if linked[k, g].any()]
        groups = [g for g in groups if g not in touching] + [sorted([k, *(j for g in touching for j in g)])]
    return sorted(groups)
