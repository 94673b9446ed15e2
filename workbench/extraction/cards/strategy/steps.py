"""Runs the steps of a strategy, after Bendix, "Parameter Extraction for Analog Circuit Simulation".

A step chooses points, may set or estimate some values, and then fits a few parameters to those points. Nothing here
knows of any one model or kind of device.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.data.words import listed
from workbench.extraction.cards.strategy.format import Step, Strategy, check_step, check_strategy
from workbench.extraction.cards.strategy.misfit import Misfit
from workbench.extraction.cards.strategy.model import CardModel, Expected, Judged, Poll, Quantities, Values
from workbench.extraction.cards.strategy.objective import Objective
from workbench.extraction.cards.strategy.objective import choose as choose
from workbench.extraction.cards.strategy.objective import thin as thin
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.unsolved import not_fitted, rms_with_unsolved
from workbench.extraction.core.errors import rms_of
from workbench.extraction.core.fitting import Fit, examine
from workbench.extraction.core.judge import Finding
from workbench.extraction.core.marquardt import marquardt
from workbench.extraction.core.method import ParameterSpec, Progress, no_progress, part_of
from workbench.extraction.core.result import Notice, Parameter
from workbench.extraction.core.solver import FAILED, Batched, Problem, Restraint
from workbench.extraction.core.trust import Trust
from workbench.extraction.core.wording import at_bound, together
from workbench.models.engines.ngspice import SimulationFailed

RESOLUTION = 1e-4  # no measurement is trusted further, so that noiseless data do not determine everything
NOT_COMPUTABLE = "the model cannot be computed from the card so far"
REVIEW = Step("Review of the whole card")
"""Stands for `review` among the results of the steps."""
_AS_WELL = 1.05  # a ratio of rms errors that a few parameters more or less explain
_MOST_PROFILED = 8  # free parameters; a profile refits all the others twice for each doubtful one
_LEAST_SOLVED = 0.5  # the share of a step's readings that a start card must solve
_REJOININGS = 3  # further searches, each with the points that the one before has come to solve
_DEVICE_PULL = 1e-3  # towards a device's start, unless the step gives one; it settles what one device cannot tell
_DISTINCT = 0.02  # sizes closer than this share cannot tell a term apart from the others


@dataclass(frozen=True, eq=False)
class StepResult:
    """What one step did.

    `values` is the whole card after the step. `skipped` says why the step did not run, and is empty if it did.
    `parameters` holds the verdict on those that were fitted and kept. `correlation` is the matrix of `free`, which
    includes the restored ones. `findings` are the judge's notices, with the parameters that each concerns.
    The rms errors are fractions, taken over the step's `points` before anything is restored.
    Only the review of a big card has `trust`.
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
    trust: Trust | None = None

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        """Each pair of free parameters once, the strongest correlation first."""
        pairs = {
            (a, b): float(self.correlation[j, k]) for k, b in enumerate(self.free) for j, a in enumerate(self.free[:k])
        }
        return dict(sorted(pairs.items(), key=lambda pair: -abs(pair[1])))


def start_values(model: CardModel, points: Points, hold: Values | None = None) -> dict[str, float]:
    """Return the card from which a strategy starts if it is given none."""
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
        return _fit_each_device(model, points, step, before, hold, report)

    specs = [spec for spec in free_specs(model, step, hold) if spec.name not in points.facts.get("unseen", ())]
    objective = Objective(model.family, points, step.parts if specs else ())
    if specs and step.parts[0] not in (block.part for block in objective.blocks):
        return StepResult(step, before, skipped=f"its points have no {listed(step.targets)}")
    starts, estimated = [{**before, **step.set, **hold}], Judged({}, {}, ())
    if step.estimate:
        estimated = _estimate(model, replace(chosen, facts={**chosen.facts, "held": hold}), step, starts[0])
        starts.insert(0, {**starts[0], **estimated, **hold})
    if specs:
        expected = model.expected(points.select(~points.left_out), starts[0]) if step.restrain else {}
        result = _fit(model, objective, step, specs, expected, [*starts, before], report)
    else:
        result = StepResult(step, starts[0], estimated.parameters, notices=estimated.notices, points=len(chosen))
    if step.keep_below is not None and (result.rms_after or 0.0) > step.keep_below:
        return StepResult(step, before, skipped=f"it does not bring the error below {100 * step.keep_below:g} %")
    if step.keep_below is not None and result.rms_after:
        (was,) = Trials(model, objective.points, objective, before)([{}])
        if result.rms_after > _AS_WELL * rms_of(was) + RESOLUTION:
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
    efforts = np.cumsum([0, *(1 + len(step.free) for step in strategy.steps)]).tolist()
    for k, step in enumerate(strategy.steps):
        text = f"Step {k + 1} of {len(strategy.steps)}{step.title and ': '}{step.title}"
        within = part_of(report, efforts[k] / efforts[-1], efforts[k + 1] / efforts[-1], text)
        results.append(run_step(model, points, step, card, hold, within))
        card = results[-1].values
    return results


def free_specs(model: CardModel, step: Step, hold: Values) -> list[ParameterSpec]:
    """Return the parameters that the step fits, with the step's bounds."""
    specs, free = {spec.name: spec for spec in model.parameters}, []
    for spec in (specs[name] for name in step.free if name not in hold):
        low, high = step.bounds.get(spec.name, spec.bounds)
        free.append(replace(spec, bounds=(max(low, spec.bounds[0]), min(high, spec.bounds[1]))))
    return free


def _estimate(model: CardModel, points: Points, step: Step, card: Values) -> Judged:
    """Run the step's direct estimate. Return the values that are finite, brought within their bounds."""
    with np.errstate(all="ignore"):
        given = model.estimates[step.estimate](points, card)
    found = {name: float(value) for name, value in given.items() if math.isfinite(value)}
    for spec in model.parameters:
        if spec.name in found and found[spec.name] != card.get(spec.name):
            found[spec.name] = min(max(found[spec.name], spec.bounds[0]), spec.bounds[1])
    return Judged(found, given.parameters, given.notices) if isinstance(given, Judged) else Judged(found, {}, ())


# One fit to all of a step's points


@dataclass(eq=False)
class Trials:
    """Computes the residuals of trial values laid over `card`. Those that the simulator rejects get NaN.

    `misfit` turns a card's quantities into residuals, and gives NaN for the quantities that are missing.
    `complaint` is the simulator's last reason for a rejection.
    """

    model: CardModel
    points: Points
    misfit: Callable[[Quantities], Array]
    card: Values
    poll: Poll = lambda: None
    complaint: str = ""

    @np.errstate(all="ignore")
    def __call__(self, trials: Sequence[Mapping[str, float]]) -> list[Array]:
        try:
            found = self.model.evaluate([{**self.card, **trial} for trial in trials], self.points, self.poll)
        except (SimulationFailed, ArithmeticError) as error:
            self.complaint = str(error)
            if len(trials) == 1:
                return [self.misfit({})]
            return self(trials[: len(trials) // 2]) + self(trials[len(trials) // 2 :])
        return [self.misfit(quantities) for quantities in found]


def _fit(
    model: CardModel,
    objective: Objective,
    step: Step,
    specs: Sequence[ParameterSpec],
    expected: Mapping[str, Expected],
    starts: Sequence[Values],
    report: Progress,
) -> StepResult:
    """Fit from the first of `starts` that the model can compute, or else from the one that it computes best.

    Points without a solution stay out of the search, and join it once the card solves them.
    """
    calls, points, strength = 0, objective.points, step.restrain * math.sqrt(objective.count)
    known = [(spec, expected[spec.name]) for spec in specs if spec.name in expected]
    restraints = [Restraint(spec.name, value, strength / spread, log=spec.log) for spec, (value, spread) in known]

    def poll() -> None:
        report(calls / (calls + step.iterations), step.title)

    def tick() -> None:
        nonlocal calls
        calls += 1
        poll()

    def posed(card: Values, solved: Mask | slice = slice(None)) -> tuple[Trials, Problem]:
        trials = Trials(model, points, lambda quantities: objective(quantities)[solved], card, poll)
        residuals = Batched(trials)
        return trials, Problem(residuals, specs, card, {}, model.step, tick, restraints=restraints, pull=step.pull)

    def first(problem: Problem) -> Array:
        """Return the residuals at the start, without the restraints."""
        residuals = problem(problem.start)
        return residuals[: len(residuals) - len(restraints)]

    tried = []
    for card in starts:
        trials, problem = posed(card)
        tried.append((first(problem) < FAILED, card))
        if tried[-1][0].all():
            break
    solved, card = max(tried, key=lambda pair: pair[0].sum())
    if solved.mean() < _LEAST_SOLVED:
        reason = f"{NOT_COMPUTABLE}{trials.complaint and f' ({trials.complaint})'}"
        return StepResult(step, dict(starts[-1]), skipped=reason)
    if not solved.all():
        problem = posed(card, solved)[1]
    rms_before = rms_with_unsolved(rms_of(first(problem)), solved)
    x, converged = _search(problem, step)
    for _ in range(_REJOININGS):
        if solved.all():
            break
        whole = posed(fitted := {**card, **problem.values(x)})[1]
        if (now := first(whole) < FAILED).sum() <= solved.sum():
            break
        solved, problem = now, posed(fitted, now)[1]
        x, converged = _search(problem, step)
    affordable = not model.costly and len(specs) <= _MOST_PROFILED
    found = examine(
        problem.at(x, restrained=False), specs, RESOLUTION, affordable if step.profile is None else step.profile
    )
    findings = [*found.findings, *_on_bounds(specs, found)]
    if not converged:
        text = f"The fit was still moving after {step.iterations} iterations. Run the step again, or allow it more."
        findings.append(Finding(found.free, Notice("not-converged", text)))
    return StepResult(
        step,
        {**card, **found.values},
        {name: parameter for name, parameter in found.parameters.items() if name not in step.restore},
        found.free,
        found.correlation,
        (*_condensed(specs, findings), *not_fitted(step.title, solved)),
        rms_before,
        found.rms if found.rms is None else rms_with_unsolved(found.rms, solved),
        points=len(points),
        findings=tuple(findings),
    )


def _search(problem: Problem, step: Step) -> tuple[Array, bool]:
    if step.optimizer == "marquardt":
        return marquardt(problem, step.iterations)
    return (problem.simplex if step.optimizer == "simplex" else problem.minimize)(problem.start, step.iterations)


def bound_reached(spec: ParameterSpec, values: Values) -> float | None:
    """Return the bound on which the parameter rests, or None."""
    value = values.get(spec.name, math.nan)
    return next((bound for bound in spec.bounds if math.isclose(value, bound, abs_tol=1e-9 * spec.scale)), None)


def _on_bounds(specs: Sequence[ParameterSpec], found: Fit) -> list[Finding]:
    """Report each parameter on a bound. The judge omits this for undetermined ones, but a step's author must know."""
    said = {name for names, notice in found.findings if notice.code in ("at-bound", "unphysical") for name in names}
    return [
        Finding((spec.name,), at_bound(spec, bound, pushed=False))
        for spec in specs
        if spec.name not in said and (bound := bound_reached(spec, found.values)) is not None
    ]


def _condensed(specs: Sequence[ParameterSpec], findings: Sequence[Finding]) -> tuple[Notice, ...]:
    """Return the findings' notices, with more than two of a kind joined into one."""
    notices = []
    for code in dict.fromkeys(finding.notice.code for finding in findings):
        alike = [finding for finding in findings if finding.notice.code == code]
        if len(alike) > 2:
            notices.append(together(code, [[s for s in specs if s.name in names] for names, _ in alike]))
        else:
            notices += [finding.notice for finding in alike]
    return tuple(notices)


# A fit to each device, and then the law P0 + PL / Leff + PW / Weff through the devices' values


def _law(name: str) -> tuple[str, str, str]:
    """Return the coefficients of a parameter of BSIM1 or BSIM2: VFB + LVFB / (L - DL) + WVFB / (W - DW), in µm."""
    return name, f"L{name}", f"W{name}"


def _factors(values: Values, device: Points) -> list[float]:
    """Return what each coefficient of `_law` multiplies on one device."""
    sizes = [1e6 * float(device[size][0]) - values.get(loss, 0.0) for size, loss in (("l", "DL"), ("w", "DW"))]
    if not all(size > 0 for size in sizes):
        raise UserError(f"DL and DW, in µm, leave no channel in {device.devices[int(device['device'][0])]}.")
    return [1.0, *(1 / size for size in sizes)]


def _fit_each_device(
    model: CardModel, points: Points, step: Step, values: Values, hold: Values, progress: Progress
) -> StepResult:
    """Fit the step's parameters to each of its devices, and then their law to the devices.

    A device counts in the law by how well its data tell each combination of the parameters. A term that is held, or
    that these sizes cannot tell, stays as it is; a parameter without terms gets one value for all devices.
    """
    prepared = run_step(model, points, replace(step, free=(), restore=(), each_device=False), values, hold)
    if prepared.skipped or not (specs := free_specs(model, step, hold)):
        return replace(prepared, step=step)
    card = {spec.name: spec.default for spec in specs} | prepared.values
    chosen = points.select(choose(points, step))
    parts = (thin(chosen.select(chosen["device"] == k), step.most_points) for k in np.unique(chosen["device"]))
    devices = [part for part in parts if Misfit(model.family, part, step).count]
    if not devices:
        return StepResult(step, dict(values), skipped=f"its points have no {listed(step.targets)}")
    done = 0

    def poll() -> None:
        progress(done / (len(devices) + 1), step.title)

    def trials_on(part: Points, base: Values) -> Trials:
        return Trials(model, part, Misfit(model.family, part, step), base, poll)

    known = {spec.name: spec for spec in (*model.parameters, *specs)}
    laws = [_law(spec.name) for spec in specs]
    factors = np.array([_factors(card, device) for device in devices])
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

    all_devices = thin(chosen, step.most_points * len(devices))
    trials = trials_on(all_devices, card)
    candidates = _laws(np.vstack(rows), np.concatenate(wanted), free, card) if rows else [card]
    errors = [rms_of(r) for r in trials(candidates)]
    if not rows or np.isnan(errors).all():
        return StepResult(step, dict(values), skipped=NOT_COMPUTABLE)
    trials.card = candidates[int(np.nanargmin(errors))]
    verdict = examine(Problem(Batched(trials), free, trials.card, step=model.step), free, RESOLUTION, False)
    restored = {term for name in step.restore for term in _law(name)}
    return StepResult(
        step,
        {n: v for n, v in trials.card.items() if n not in restored} | {n: values[n] for n in restored if n in values},
        {name: parameter for name, parameter in verdict.parameters.items() if name not in restored},
        verdict.free,
        verdict.correlation,
        tuple(finding.notice for finding in verdict.findings),
        errors[-1] if math.isfinite(errors[-1]) else None,
        verdict.rms,
        points=len(all_devices),
        findings=tuple(verdict.findings),
    )


def _told_apart(factors: Array) -> list[int]:
    """Return the columns that differ from every blend of those before them."""
    unit, told = factors / np.linalg.norm(factors, axis=0), [0]
    for k in range(1, unit.shape[1]):
        if np.linalg.matrix_rank(unit[:, [*told, k]], tol=_DISTINCT) > len(told):
            told.append(k)
    return told


def _fit_one(
    trials: Trials, specs: Sequence[ParameterSpec], first: Array, step: Step, difference: float
) -> tuple[Array, Array] | None:
    """Return one device's best values, and the matrix that turns a departure from them into a misfit."""
    names, pull = [spec.name for spec in specs], step.pull or _DEVICE_PULL

    def named(numbers: Array) -> dict[str, float]:
        return dict(zip(names, numbers.tolist(), strict=True))

    problem = Problem(Batched(trials), specs, named(first), step=difference, pull=pull)
    if not problem.computes(problem.start):
        return None
    solved = problem.values(_search(problem, step)[0])
    best = np.array([solved[name] for name in names])
    sizes = np.array([max(abs(value), spec.scale) or 1.0 for spec, value in zip(specs, best, strict=True)])
    nudges = 10 * difference * sizes
    at, *moved = trials([named(best), *(named(best + nudge) for nudge in np.diag(nudges))])
    slopes = np.nan_to_num((np.array(moved) - at).T / nudges)
    return best, np.vstack([slopes, np.diag(pull * math.sqrt(len(at)) / sizes)])


def _laws(matrix: Array, wanted: Array, free: Sequence[ParameterSpec], card: Values) -> list[dict[str, float]]:
    """Return the card with the law that suits the devices best, cards part of the way there, and the card as it was.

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
