"""A fit per device, and then the law P0 + PL / Leff + PW / Weff through the devices' values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.data.words import listed
from workbench.extraction.cards.strategy import engine
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.misfit import Misfit
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.fitting import examine
from workbench.extraction.core.method import ParameterSpec, Progress, no_progress
from workbench.extraction.core.solver import Batched, Problem

_PULL = 1e-3  # towards a device's start, unless the step gives one; it settles what one device cannot tell
_DISTINCT = 0.02  # sizes closer than this share cannot tell a term apart from the others


@dataclass(frozen=True)
class Scaling:
    """`terms` names the coefficients of a parameter, and `factors` gives what each multiplies on one device."""

    terms: Callable[[str], Sequence[str]]
    factors: Callable[[Values, Points], Sequence[float]]


def _per_micron(values: Values, device: Points) -> list[float]:
    sizes = [1e6 * float(device[size][0]) - values.get(loss, 0.0) for size, loss in (("l", "DL"), ("w", "DW"))]
    if not all(size > 0 for size in sizes):
        raise UserError(f"DL and DW, in µm, leave no channel in {device.devices[int(device['device'][0])]}.")
    return [1 / size for size in sizes]


BSIM = Scaling(lambda name: (f"L{name}", f"W{name}"), _per_micron)
"""BSIM1 and BSIM2: VFB + LVFB / (L - DL) + WVFB / (W - DW), in µm."""


def fit_each_device(
    model: CardModel,
    points: Points,
    step: Step,
    values: Values,
    hold: Values,
    progress: Progress = no_progress,
    scaling: Scaling = BSIM,
) -> engine.StepResult:
    """Fit the step's parameters to each of its devices, and then their law to the devices.

    A device counts in the law by how well its data tell each combination of the parameters. A term that is held, or
    that these sizes cannot tell, stays as it is; a parameter without terms gets one value for all devices.
    """
    prepared = engine.run_step(model, points, replace(step, free=(), restore=(), each_device=False), values, hold)
    if prepared.skipped or not (specs := engine.free_specs(model, step, hold)):
        return replace(prepared, step=step)
    card = {spec.name: spec.default for spec in specs} | prepared.values
    chosen = points.select(engine.choose(points, step))
    parts = (engine.thin(chosen.select(chosen["device"] == k), step.most_points) for k in np.unique(chosen["device"]))
    devices = [part for part in parts if Misfit(model.family, part, step).count]
    if not devices:
        return engine.StepResult(step, dict(values), skipped=f"its points have no {listed(step.targets)}")
    done = 0

    def poll() -> None:
        progress(done / (len(devices) + 1), step.title)

    def trials_on(part: Points, base: Values) -> engine.Trials:
        trials = engine.Trials(model, part, Misfit(model.family, part, step), poll)
        trials.card = base
        return trials

    known = {spec.name: spec for spec in (*model.parameters, *specs)}
    laws = [(spec.name, *scaling.terms(spec.name)) for spec in specs]
    factors = np.array([[1.0, *scaling.factors(card, device)] for device in devices])
    told = _told_apart(factors)
    unknowns = [(j, k) for j, law in enumerate(laws) for k in told if law[k] in known and law[k] not in hold]
    free = [known[laws[j][k]] for j, k in unknowns]
    coefficients = np.array([[card.get(name, 0.0) for name in law] for law in laws])
    unscaled = card | {name: 0.0 for law in laws for name in law[1:] if name in card}

    rows, wanted = [], []
    for device, factor in zip(devices, factors, strict=True):
        first = coefficients @ factor
        if found := _fit_one(trials_on(device, unscaled), specs, first, step, model.step):
            best, weight = found
            rows.append(np.column_stack([weight[:, j] * factor[k] for j, k in unknowns]))
            wanted.append(weight @ (best - first))
        done += 1

    together = engine.thin(chosen, step.most_points * len(devices))
    trials = trials_on(together, card)
    candidates = _laws(np.vstack(rows), np.concatenate(wanted), free, card) if rows else [card]
    errors = [math.sqrt(float(np.mean(r**2))) for r in trials(candidates)]
    if not rows or np.isnan(errors).all():
        return engine.StepResult(step, dict(values), skipped=engine.NOT_COMPUTABLE)
    trials.card = candidates[int(np.nanargmin(errors))]
    verdict = examine(Problem(Batched(trials), free, trials.card, step=model.step), free, engine.RESOLUTION, False)
    restored = {term for name in step.restore for term in (name, *scaling.terms(name))}
    return engine.StepResult(
        step,
        {n: v for n, v in trials.card.items() if n not in restored} | {n: values[n] for n in restored if n in values},
        {name: parameter for name, parameter in verdict.parameters.items() if name not in restored},
        verdict.free,
        verdict.correlation,
        tuple(finding.notice for finding in verdict.findings),
        errors[-1] if math.isfinite(errors[-1]) else None,
        verdict.rms,
        points=len(together),
        findings=tuple(verdict.findings),
    )


def _told_apart(factors: Array) -> list[int]:
    """The columns that differ from every blend of those before them."""
    unit, told = factors / np.linalg.norm(factors, axis=0), [0]
    for k in range(1, unit.shape[1]):
        if np.linalg.matrix_rank(unit[:, [*told, k]], tol=_DISTINCT) > len(told):
            told.append(k)
    return told


def _fit_one(
    trials: engine.Trials, specs: Sequence[ParameterSpec], first: Array, step: Step, difference: float
) -> tuple[Array, Array] | None:
    """One device's best values, and the matrix that turns a departure from them into a misfit."""
    names, pull = [spec.name for spec in specs], step.pull or _PULL

    def named(numbers: Array) -> dict[str, float]:
        return dict(zip(names, numbers.tolist(), strict=True))

    problem = Problem(Batched(trials), specs, named(first), step=difference, pull=pull)
    if not problem.computes(problem.start):
        return None
    search = problem.simplex if step.optimizer == "simplex" else problem.minimize
    solved = problem.values(search(problem.start, step.iterations)[0])
    best = np.array([solved[name] for name in names])
    sizes = np.array([max(abs(value), spec.scale) or 1.0 for spec, value in zip(specs, best, strict=True)])
    nudges = 10 * difference * sizes
    at, *moved = trials([named(best), *(named(best + nudge) for nudge in np.diag(nudges))])
    slopes = np.nan_to_num((np.array(moved) - at).T / nudges)
    return best, np.vstack([slopes, np.diag(pull * math.sqrt(len(at)) / sizes)])


def _laws(matrix: Array, wanted: Array, free: Sequence[ParameterSpec], card: Values) -> list[dict[str, float]]:
    """The card with the law that suits the devices best, cards part of the way there, and last the card as it was.

    A device's weights hold only near its own optimum, so a law that passes far from it may overshoot.
    """
    from scipy.optimize import lsq_linear

    names = [spec.name for spec in free]
    low, high = np.array([spec.bounds for spec in free]).T
    before = np.array([card.get(name, 0.0) for name in names])
    norms = np.linalg.norm(matrix, axis=0)
    change = lsq_linear(matrix / norms, wanted, ((low - before) * norms, (high - before) * norms), "bvls").x / norms
    steps = (np.clip(before + share * change, low, high).tolist() for share in (1, 0.5, 0.25, 0))
    return [{**card, **dict(zip(names, numbers, strict=True))} for numbers in steps]
