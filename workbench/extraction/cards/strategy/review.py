"""What follows the last step of any strategy: a look at the whole card against all the fitted curves at once.

A step sees only its own parameters and points. Here the errors get what the steps cannot see: the other steps'
parameters, and the flaws of a bench. Then each parameter that the data do not tell goes back to its start value, as far
as the others can keep the fitted curves where they are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.words import listed
from workbench.extraction.cards.strategy.bench_flaws import most_allowed
from workbench.extraction.cards.strategy.curves import MOST_NOISE, Curves
from workbench.extraction.cards.strategy.engine import RESOLUTION, REVIEW, StepResult, free_specs
from workbench.extraction.cards.strategy.model import CardModel, Poll, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.returning import on_bound, returned
from workbench.extraction.cards.strategy.verdict import standing
from workbench.extraction.core.errors import correlation_length, residual_variance
from workbench.extraction.core.fitting import MISFIT, Estimate, Evidence, Flaw, examine, judge
from workbench.extraction.core.flaws import LEADS
from workbench.extraction.core.judge import Finding
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, Notice, Status
from workbench.extraction.core.solver import Batched, Problem
from workbench.extraction.core.wording import remedy

RIVAL = Flaw(
    "second-minimum",
    "a second set of values that fits as well",
    "Hold one of these at a known value.",
    Cause.CANNOT_TELL,
)
USUAL_LEAD = 0.3  # Ω

_SEEN_SIGMAS = 3.0
_REACH = 1.0  # of a parameter's own size


def review(
    model: CardModel,
    points: Points,
    start: Values,
    results: Sequence[StepResult],
    hold: Values,
    poll: Poll = lambda: None,
    lead_error: float = USUAL_LEAD,
) -> StepResult | None:
    """The card after `results`, reviewed. None if no step has fitted anything, or the card cannot be computed.

    `start` is the card before the steps. `lead_error` is the resistance that each lead may add, as a standard error.
    """
    if not (fitted := {name: r.step for r in results if r.step != REVIEW for name in r.parameters if name not in hold}):
        return None
    card: Values = {**results[-1].values, **hold}
    given = {name for result in results for name in result.step.set} - set(fitted)
    touched = [
        free_specs(model, replace(fitted.get(spec.name, REVIEW), free=(spec.name,)), {})[0]
        for spec in model.parameters
        if spec.name in card and spec.name not in (*hold, *given)
        if spec.name in fitted or card[spec.name] != start.get(spec.name)
    ]
    specs = [spec for spec in touched if card[spec.name] > 0 or not spec.log]
    steps = [result.step for result in results if result.step in fitted.values()]
    steps = [step for k, step in enumerate(steps) if step not in steps[:k]]
    curves = Curves(model, points, card, steps, poll)
    if not specs or not curves.computed:
        return None
    specs = [replace(s, bounds=(min(s.bounds[0], card[s.name]), max(s.bounds[1], card[s.name]))) for s in specs]

    last = standing(card, results, hold)
    card, *rivals = _minima(curves, specs)
    if card is not curves.card:
        curves = curves.at(card)
    doubted = {name for name, result in last.items() if result.parameters[name].status != Status.OK}
    missed = {name for result in results if result.skipped for name in result.step.free}
    guessed = {s.name: s.default for s in model.parameters if s.name in missed and s.name not in card}
    guessed |= model.family.assumed(points, card)
    unfitted = (spec for spec in model.parameters if spec.name not in (*hold, *(free.name for free in specs)))
    lacking = [replace(spec, default=guessed[spec.name]) for spec in unfitted if spec.name in guessed]
    evidence, slopes, correlation = _evidence(curves, specs, lacking, last, lead_error)
    for rival in rivals:
        evidence = evidence.widened(RIVAL, rival)
    judged = judge(evidence).parameters
    told = {name for name, p in judged.items() if p.status == Status.OK} - doubted
    # A misfit as small as noise is no failing of the model.
    causes = (None, Cause.CANNOT_TELL, *[Cause.MODEL_MISFIT] * (curves.rms(curves.residuals) <= MOST_NOISE))
    untold = {name for name, p in judged.items() if p.cause in causes}
    candidates = [s.name for s in touched if s.name not in told and card[s.name] != start.get(s.name)]
    values = returned(curves, specs, slopes, start, candidates, untold)

    back = [s for s in touched if s.name not in told and values.get(s.name) == start.get(s.name)]
    kept = [name for name in evidence if name in fitted and name not in {spec.name for spec in back}]
    verdict = judge(replace(evidence[name], value=values[name]) for name in kept if name not in doubted)
    parameters = {name: replace(last[name].parameters[name], value=values[name]) for name in kept if name in doubted}
    parameters |= verdict.parameters
    parameters |= judge(Estimate(spec, values.get(spec.name)) for spec in back).parameters
    findings = [
        finding
        for result in results
        for finding in result.findings
        if any(
            last.get(name) is result and name in kept and (name in doubted or finding.notice.code == "not-converged")
            for name in finding.names
        )
    ]
    # A value that made up for another may have left its bound.
    freed = {spec.name for spec in specs if on_bound(spec, results[-1].values) and not on_bound(spec, values)}
    findings = [f for f in findings if f.notice.code != "at-bound" or not freed.issuperset(f.names)]
    findings = list(dict.fromkeys([*findings, *verdict.findings, *_kept_at_start(back, values)]))
    return StepResult(
        REVIEW,
        values,
        parameters,
        tuple(spec.name for spec in specs),
        correlation,
        tuple(finding.notice for finding in findings),
        curves.rms(curves.residuals),
        curves.rms(curves.of([values])[0] if values != card else curves.residuals),
        points=len(curves.points),
        findings=tuple(findings),
    )


def _kept_at_start(specs: Sequence[ParameterSpec], values: Values) -> list[Finding]:
    if not specs:
        return []
    text = (
        f"These data do not determine {listed(spec.name for spec in specs)}, and are fitted as well without a change:"
    )
    kinds = {spec.name in values for spec in specs}
    fate = " or ".join(["keeps its start value"] * (True in kinds) + ["stays off the card"] * (False in kinds))
    text += f" {'it' if len(specs) == 1 else 'each'} {fate}. {remedy(specs[:3])}"
    return [Finding(tuple(s.name for s in specs), Notice("kept-at-start", text, "note", Cause.CANNOT_TELL))]


class _Joint(Problem):
    """The fitted residuals of all steps. `slopes` keeps their Jacobian, for later use.

    Every other residual has its sign turned, so that all pass for noise. Otherwise the systematic misfit of one step
    would widen the errors of all; `_evidence` allows for each step's own.
    """

    def __init__(self, curves: Curves, specs: Sequence[ParameterSpec]) -> None:
        def whole(trials: Sequence[Mapping[str, float]]) -> list[Array]:
            return curves.of([{**curves.card, **trial} for trial in trials])

        super().__init__(Batched(whole), specs, curves.card, step=curves.model.step)
        self.joint = self.slopes(self.start, curves.residuals)
        self._residuals_at_start = curves.residuals * (-1.0) ** np.arange(curves.count)

    def checked(self, x: Array) -> Array:
        return self._residuals_at_start

    def jacobian(self, x: Array, at: Array) -> Array:
        return self.joint


def _minima(curves: Curves, specs: Sequence[ParameterSpec]) -> list[Values]:
    """The best card, and then the model's rivals that fit as well. The card stays unless one is clearly better."""
    card, free = curves.card, {spec.name for spec in specs}

    def misfits(trials: Sequence[Mapping[str, float]]) -> list[Array]:
        return curves.of([{**card, **trial} for trial in trials])

    own = curves.residuals
    margin = _SEEN_SIGMAS**2 * residual_variance(own, len(specs), RESOLUTION)[0]
    found: list[tuple[float, Values]] = []
    for change in curves.model.rivals(card):
        if change.keys() <= free:
            problem = Problem(Batched(misfits), specs, {**card, **change}, step=curves.model.step)
            (r,) = curves.of([rival := {**card, **problem.values(problem.minimize(problem.start, 15)[0])}])
            if curves.rms(r) <= MOST_NOISE or (curves.as_good(r, len(specs)) and curves.keeps_table(rival, len(specs))):
                found.append((float(r @ r), rival))
    found.sort(key=lambda pair: pair[0])
    found.insert(len(found) if found and found[0][0] < own @ own - margin else 0, (float(own @ own), card))
    return [values for squares, values in found if squares < found[0][0] + margin]


def _effects(curves: Curves, lacking: Sequence[ParameterSpec]) -> Iterator[tuple[Flaw, Array]]:
    """How the residuals change with each flaw of a typical size, and with each `lacking` parameter at its default."""
    flaws, points = curves.model.family.flaws, curves.all_points
    for (flaw, usual, effect), everywhere in zip(flaws(curves.points), flaws(points), strict=True):
        typical = min(usual, most_allowed(everywhere, points))
        changed = {name: y + 0.01 * typical * effect.get(name, 0.0) for name, y in curves.quantities.items()}
        yield flaw, 100 * (curves(changed) - curves.residuals)
    # A value on the card is moved only a little of the way, so that the change is one that the others can follow.
    card = curves.card
    ways = [(s, card[s.name], 0.02) if s.name in card else (s, 0.0, 1.0) for s in lacking]
    cards = [{**card, spec.name: now + share * (spec.default - now)} for spec, now, share in ways]
    for (spec, _, share), residuals in zip(ways, curves.of(cards) if cards else (), strict=True):
        name = f"the value of {spec.name}, which was not fitted"
        yield Flaw("unfitted-effect", name, remedy([spec]), Cause.CANNOT_TELL), (residuals - curves.residuals) / share


def _evidence(
    curves: Curves,
    specs: Sequence[ParameterSpec],
    lacking: Sequence[ParameterSpec],
    last: Mapping[str, StepResult],
    lead_error: float,
) -> tuple[Evidence, Array, Array]:
    """The evidence with all parameters free at once, the Jacobian, and the correlation matrix."""
    problem = _Joint(curves, specs)
    found = examine(problem, specs, RESOLUTION, False)
    r, slopes = curves.residuals, problem.joint
    # Slopes hold only so far, so a parameter that would have to move by much more than its own size absorbs nothing.
    blocks = [curves.residuals[block.at] for block in curves.blocks]
    alike = np.concatenate([np.full(len(own), correlation_length(own)) for own in blocks])
    stiffness = max(float(np.mean(r**2 * alike)), RESOLUTION**2) / _REACH**2
    inverse = np.linalg.solve(slopes.T @ slopes + stiffness * np.eye(len(specs)), slopes.T)
    left = r - slopes @ (inverse @ r)
    variance = np.maximum(np.mean(left**2) * alike, RESOLUTION**2)

    # A step that took the later steps' effects for absent leaves its values short of the joint optimum.
    shifts = {MISFIT: np.sqrt((inverse @ r) ** 2 + inverse**2 @ (np.mean(r**2) * (alike - 1)))}
    for flaw, effect in _effects(curves, lacking):
        column = np.nan_to_num(effect)
        absorbed = inverse @ column
        visible = column - slopes @ absorbed
        # In units of its typical size: what the data show of the flaw, and how much of it they could hide.
        seen = float(visible @ visible) + 1e-300
        size, error = float(visible @ left) / seen, math.sqrt(float(visible**2 @ variance)) / seen or math.inf
        if abs(size) < _SEEN_SIGMAS * error:
            size, error = size / (1 + error * error), 1 / math.hypot(1, 1 / error)
        shifts[flaw] = np.hypot(shifts.get(flaw, 0.0), absorbed * math.hypot(size, error))

    estimates = []
    for k, spec in enumerate(specs):
        estimate = found.evidence[spec.name]
        for flaw, shift in shifts.items():
            estimate = estimate.widened(flaw, float(shift[k] * problem.unit[k]))
        if spec.name in last and (own := last[spec.name].parameters[spec.name].stderr or 0.0) > estimate.error:
            estimate = replace(estimate, noise=math.sqrt(estimate.noise**2 + own**2 - estimate.error**2))
        estimates.append(estimate.widened(LEADS, lead_error) if spec.unit == "Ω" else estimate)
    return Evidence(estimates), problem.joint, found.correlation
