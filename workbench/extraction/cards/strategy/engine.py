"""Runs the steps of a strategy. It knows nothing of any one model or kind of device."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.words import listed
from workbench.extraction.cards.strategy.format import Step, Strategy, check_step, check_strategy
from workbench.extraction.cards.strategy.misfit import Misfit, curve_starts
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.fitting import Fit, examine
from workbench.extraction.core.judge import Finding
from workbench.extraction.core.method import ParameterSpec, Progress, no_progress
from workbench.extraction.core.result import Notice, Parameter
from workbench.extraction.core.solver import Batched, Problem
from workbench.extraction.core.wording import at_bound, together
from workbench.models.engines.ngspice import SimulationFailed

RESOLUTION = 1e-4  # no measurement is trusted further, so that noiseless data do not determine everything
NOT_COMPUTABLE = "the model cannot be computed from the card so far"
REVIEW = Step("Review of the whole card")
"""Stands for `review` among the results of the steps."""
_AS_WELL = 1.05  # a ratio of rms errors that a few parameters more or less explain
_MOST_PROFILED = 8  # free parameters; a profile refits all the others twice for each doubtful one


@dataclass(frozen=True, eq=False)
class StepResult:
    """`values` is the whole card after the step. `skipped` says why the step did not run, and is empty if it did.

    `parameters` holds the verdict on those that were fitted and kept. `correlation` is the matrix of `free`, which
    includes the restored ones. `findings` are the guard's notices with the parameters that each concerns.
    The rms errors are fractions, taken over the step's `points` before anything is restored.
    """

    step: Step
    values: dict[str, float]
    parameters: dict[str, Parameter] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    correlation: Array = field(default_factory=lambda: np.zeros((0, 0)))
    notices: tuple[Notice, ...] = ()
    rms_before: float | None = None
    rms_after: float | None = None
    skipped: str = ""
    points: int = 0
    findings: tuple[Finding, ...] = ()

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        """Each pair of free parameters once, the strongest correlation first."""
        pairs = {
            (a, b): float(self.correlation[j, k]) for k, b in enumerate(self.free) for j, a in enumerate(self.free[:k])
        }
        return dict(sorted(pairs.items(), key=lambda pair: -abs(pair[1])))


def choose(points: Points, step: Step) -> Mask:
    """The points of any of the step's devices that lie in all of its regions and ranges."""
    chosen = np.full(len(points), not step.devices)
    for name in step.devices:
        chosen |= points.groups.get(name, name == "all")
    for name in step.regions:
        chosen &= points.regions.get(name, name == "all")
    for name, (low, high) in step.ranges.items():
        slack = 1e-9 * np.abs(points[name])
        chosen &= (points[name] + slack >= low) & (points[name] - slack <= high)
    return chosen


def thin(points: Points, most: int) -> Points:
    """About `most` points, evenly along each curve. Where that would leave under four a curve, whole curves go."""
    if len(points) <= most:
        return points
    starts = np.flatnonzero(curve_starts(points))
    counts = np.diff(starts, append=len(points))
    share = most / len(points)
    curves = np.arange(len(starts))
    if 4 * len(starts) > most:
        files, kept = points["file"][starts], most / (4 * len(starts))
        own = (np.flatnonzero(files == file) for file in np.unique(files))
        curves = np.concatenate([each[_spread(len(each), max(round(kept * len(each)), 2))] for each in own])
        share = most / counts[curves].sum()
    rows = [starts[k] + _spread(counts[k], max(round(share * counts[k]), 4)) for k in np.sort(curves)]
    return points.select(np.concatenate(rows))


def _spread(count: int, wanted: int) -> Array:
    return np.linspace(0, count - 1, min(count, wanted)).round().astype(int)


def start_values(model: CardModel, points: Points, hold: Values | None = None) -> dict[str, float]:
    """The card from which a strategy starts if it is given none."""
    return {s.name: s.default for s in model.parameters if s.held} | dict(model.start(points)) | dict(hold or {})


def run_step(
    model: CardModel,
    points: Points,
    step: Step,
    values: Values,
    hold: Values | None = None,
    progress: Progress | None = None,
) -> StepResult:
    """Run one step from the card `values`, which is left as it is. `progress` may raise Cancelled."""
    check_step(step, model)
    hold, report = hold or {}, progress or no_progress
    before = {**values, **hold}
    report(0.0, step.title)
    present = {**points.groups, **points.regions}
    if lacking := [name for name in step.requires if not np.any(present.get(name, False))]:
        return StepResult(step, before, skipped=f"the data have no {listed(lacking)} points")
    chosen = points.select(choose(points, step))
    if not len(chosen):
        return StepResult(step, before, skipped="no points match its devices and regions")
    if step.each_device:
        from workbench.extraction.cards.strategy.per_device import fit_each_device

        return fit_each_device(model, points, step, before, hold, report)

    specs = [spec for spec in free_specs(model, step, hold) if spec.name not in points.facts.get("unseen", ())]
    used = thin(chosen, step.most_points)
    misfit = Misfit(model.family, used, step)
    if specs and not misfit.count:
        return StepResult(step, before, skipped=f"its points have no {listed(step.targets)}")
    starts = [{**before, **step.set, **hold}]
    if step.estimate:
        starts.insert(0, {**starts[0], **_estimate(model, chosen, step, starts[0]), **hold})
    if specs:
        result = _fit(model, used, step, misfit, specs, [*starts, before], report)
    else:
        result = StepResult(step, starts[0], points=len(chosen))
    if step.keep_below is not None and (result.rms_after or 0.0) > step.keep_below:
        return StepResult(step, before, skipped=f"it does not bring the error below {100 * step.keep_below:g} %")
    if step.keep_below is not None and result.rms_after:
        with np.errstate(all="ignore"):
            (was,) = Trials(model, used, misfit, lambda: None)([before])
        if result.rms_after > _AS_WELL * math.sqrt(np.mean(was**2)) + RESOLUTION:
            return StepResult(step, before, skipped="the card fits better without it")
    after = {name: value for name, value in result.values.items() if name not in step.restore}
    return replace(result, values=after | {name: before[name] for name in step.restore if name in before})


def run_strategy(
    model: CardModel,
    points: Points,
    strategy: Strategy,
    values: Values | None = None,
    hold: Values | None = None,
    progress: Progress | None = None,
) -> list[StepResult]:
    """Run every step, each from the card of the one before. The last result's `values` are the finished card."""
    check_strategy(strategy, model)
    card = start_values(model, points) if values is None else values
    report, results = progress or no_progress, []
    efforts = np.cumsum([0, *(1 + len(step.free) for step in strategy.steps)])
    for k, step in enumerate(strategy.steps):
        text = f"Step {k + 1} of {len(strategy.steps)}{step.title and ': '}{step.title}"

        def within(done: float, _: str, k: int = k, text: str = text) -> None:
            report(float((efforts[k] + done * (efforts[k + 1] - efforts[k])) / efforts[-1]), text)

        results.append(run_step(model, points, step, card, hold, within))
        card = results[-1].values
    return results


def free_specs(model: CardModel, step: Step, hold: Values) -> list[ParameterSpec]:
    specs, free = {spec.name: spec for spec in model.parameters}, []
    for spec in (specs[name] for name in step.free if name not in hold):
        low, high = step.bounds.get(spec.name, spec.bounds)
        free.append(replace(spec, bounds=(max(low, spec.bounds[0]), min(high, spec.bounds[1]))))
    return free


def _estimate(model: CardModel, points: Points, step: Step, card: Values) -> dict[str, float]:
    """What is finite, brought within its bounds."""
    with np.errstate(all="ignore"):
        found = {n: float(v) for n, v in model.estimates[step.estimate](points, card).items() if math.isfinite(v)}
    for spec in model.parameters:
        if spec.name in found and found[spec.name] != card.get(spec.name):
            found[spec.name] = min(max(found[spec.name], spec.bounds[0]), spec.bounds[1])
    return found


class Residuals(Protocol):
    """Turns a model's quantities into `count` residuals, as a Misfit does."""

    count: int

    def __call__(self, quantities: Quantities) -> Array: ...


class Trials:
    """The residuals of trial values on top of a card; NaN for those that the simulator rejects."""

    def __init__(self, model: CardModel, points: Points, misfit: Residuals, poll: Poll) -> None:
        self._model, self._points, self._misfit, self._poll = model, points, misfit, poll
        self.card: Values = {}
        self.complaint = ""

    def __call__(self, trials: Sequence[Mapping[str, float]]) -> list[Array]:
        try:
            found = self._model.evaluate([{**self.card, **trial} for trial in trials], self._points, self._poll)
        except (SimulationFailed, ArithmeticError) as error:
            self.complaint = str(error)
            if len(trials) == 1:
                return [np.full(self._misfit.count, np.nan)]
            return self(trials[: len(trials) // 2]) + self(trials[len(trials) // 2 :])
        return [self._misfit(quantities) for quantities in found]


def _fit(
    model: CardModel,
    points: Points,
    step: Step,
    misfit: Misfit,
    specs: Sequence[ParameterSpec],
    starts: Sequence[Values],
    report: Progress,
) -> StepResult:
    """Fit from the first of `starts` that the model can compute."""
    calls = 0

    def poll() -> None:
        report(calls / (calls + step.iterations), step.title)

    def tick() -> None:
        nonlocal calls
        calls += 1
        poll()

    trials = Trials(model, points, misfit, poll)
    for trials.card in starts:
        problem = Problem(Batched(trials), specs, trials.card, step=model.step, tick=tick, pull=step.pull)
        if problem.computes(problem.start):
            break
    else:
        reason = f"{NOT_COMPUTABLE}{trials.complaint and f' ({trials.complaint})'}"
        return StepResult(step, dict(starts[-1]), skipped=reason)
    r = problem(problem.start)
    search = problem.simplex if step.optimizer == "simplex" else problem.minimize
    x, converged = search(problem.start, step.iterations)
    affordable = not model.costly and len(specs) <= _MOST_PROFILED
    found = examine(problem.at(x), specs, RESOLUTION, affordable if step.profile is None else step.profile)
    findings = [*found.findings, *_on_bounds(specs, found)]
    if not converged:
        text = f"The fit was still moving after {step.iterations} iterations. Run the step again, or allow it more."
        findings.append(Finding(found.free, Notice("not-converged", text)))
    return StepResult(
        step,
        {**trials.card, **found.values},
        {name: parameter for name, parameter in found.parameters.items() if name not in step.restore},
        found.free,
        found.correlation,
        _condensed(specs, findings),
        math.sqrt(float(np.mean(r**2))),
        found.rms,
        points=len(points),
        findings=tuple(findings),
    )


def _on_bounds(specs: Sequence[ParameterSpec], found: Fit) -> list[Finding]:
    """The guard leaves the bound of an undetermined parameter unsaid, but a step's author must know of it."""
    said = {name for names, notice in found.findings if notice.code in ("at-bound", "unphysical") for name in names}
    return [
        Finding((spec.name,), at_bound(spec, bound, pushed=False))
        for spec in specs
        for bound in spec.bounds
        if spec.name not in said and math.isclose(found.values[spec.name], bound, abs_tol=1e-9 * spec.scale)
    ]


def _condensed(specs: Sequence[ParameterSpec], findings: Sequence[Finding]) -> tuple[Notice, ...]:
    """More than two findings of a kind become one notice."""
    notices = []
    for code in dict.fromkeys(finding.notice.code for finding in findings):
        alike = [finding for finding in findings if finding.notice.code == code]
        if len(alike) > 2:
            notices.append(together(code, [[s for s in specs if s.name in names] for names, _ in alike]))
        else:
            notices += [finding.notice for finding in alike]
    return tuple(notices)
