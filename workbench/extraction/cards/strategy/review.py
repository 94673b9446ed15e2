"""Reviews the whole card against all the fitted curves at once, after the last step of any strategy.

A step sees only its own parameters and points. Here the errors get what the steps cannot see: the other steps'
parameters, and the flaws of a bench. Then each parameter that the data do not tell goes back to its start value, as far
as the others can keep the fitted curves where they are.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction.cards.strategy.bench_flaws import most_allowed
from workbench.extraction.cards.strategy.errors import error_table
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.objective import Objective
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.report import standing
from workbench.extraction.cards.strategy.steps import (
    RESOLUTION,
    REVIEW,
    StepResult,
    Trials,
    bound_reached,
    free_specs,
)
from workbench.extraction.cards.strategy.trust import BIG, Linearised, trust_of
from workbench.extraction.cards.strategy.unsolved import rms_with_unsolved
from workbench.extraction.core.errors import correlation_length, residual_variance, rms_of, white_variance
from workbench.extraction.core.fitting import MISFIT, Estimate, Evidence, Flaw, examine, judge
from workbench.extraction.core.flaws import LEADS
from workbench.extraction.core.judge import Finding
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, ErrorRow, Status
from workbench.extraction.core.solver import Batched, Problem
from workbench.extraction.core.wording import kept_at_start, remedy
from workbench.models.engines.ngspice import SimulationFailed

_RIVAL = Flaw(
    "second-minimum",
    "a second set of values that fits as well",
    "Hold one of these at a known value.",
    Cause.CANNOT_TELL,
)
USUAL_LEAD = 0.3  # Ω

_SEEN_SIGMAS = 3.0
_REACH = 1.0  # of a parameter's own size
_HARMLESS = 0.02  # the share by which a sum of squares may grow, so 1 % of an rms error
_MOST_NOISE = 3e-3  # rms; a rougher misfit is the model's, and earns no allowance

# Putting parameters back at their start
_PULL = 1e-5
_OFF_BOUND = 0.1  # of a sum of squares, so 5 % of an rms error
_SAMPLE = 60  # points of each region of the table of errors, which the others must keep in place too
_SLIGHT = 0.2  # rms
_STALLED = 0.7  # a round that leaves more of the departure's squares than this is the last
_ROUNDS = 4  # of one refit, with two Jacobians each
_EFFORT = 250  # all rounds, times the number of parameters: a large model is slow
_MOST_MOVED = 12  # parameters that make up for others; each costs one evaluation per Jacobian


def review(
    model: CardModel,
    points: Points,
    start: Values,
    results: Sequence[StepResult],
    hold: Values,
    poll: Poll = lambda: None,
    lead_error: float = USUAL_LEAD,
) -> StepResult | None:
    """Review the card after `results`. Return None if no step has fitted anything, or the card cannot be computed.

    `start` is the card before the steps. `lead_error` is the resistance that each lead may add, as a standard error.
    """
    if not (fitted := {name: r.step for r in results if r.step.free for name in r.parameters if name not in hold}):
        return None
    card: Values = {**results[-1].values, **hold}
    # What a method has judged in a step's estimate stands as it is.
    judged_before = {name for r in results if r.step.estimate and not r.step.free for name in r.parameters}
    given = judged_before.union(*(result.step.set for result in results)) - set(fitted)
    touched = [
        free_specs(model, replace(fitted.get(spec.name, REVIEW), free=(spec.name,)), {})[0]
        for spec in model.parameters
        if spec.name in card and spec.name not in (*hold, *given)
        if spec.name in fitted or card[spec.name] != start.get(spec.name)
    ]
    specs = [spec for spec in touched if card[spec.name] > 0 or not spec.log]
    parts = [part for result in results if result.step in fitted.values() for part in result.step.parts]
    parts = [replace(part, title="", weight=1.0) for part in parts]
    points = points.select(~points.left_out) if points.left_out.any() else points
    curves = _Curves(model, points, card, [part for k, part in enumerate(parts) if part not in parts[:k]], poll)
    if not specs or not curves.computed:
        return None
    specs = [replace(s, bounds=(min(s.bounds[0], card[s.name]), max(s.bounds[1], card[s.name]))) for s in specs]

    last = standing(card, results, hold)
    card, *rivals = _minima(curves, specs)
    if card is not curves.card:
        curves = curves.at(card)
    doubted = {name for name, result in last.items() if result.parameters[name].status != Status.OK}
    missed = {name for result in results if result.skipped for name in result.step.free}
    missed -= set(points.facts.get("absent", ()))
    guessed = {s.name: s.default for s in model.parameters if s.name in missed and s.name not in card}
    guessed |= model.family.assumed(points, card)
    unfitted = (spec for spec in model.parameters if spec.name not in (*hold, *(free.name for free in specs)))
    lacking = [replace(spec, default=guessed[spec.name]) for spec in unfitted if spec.name in guessed]
    joint = _Joint(curves, specs)
    evidence, correlation = _evidence(curves, joint, lacking, last, lead_error)
    for rival in rivals:
        evidence = evidence.widened(_RIVAL, rival)
    judged = judge(evidence).parameters
    told = {name for name, p in judged.items() if p.status == Status.OK} - doubted
    # A misfit as small as noise is no failing of the model.
    causes = (None, Cause.CANNOT_TELL, *[Cause.MODEL_MISFIT] * (curves.rms(curves.residuals) <= _MOST_NOISE))
    untold = {name for name, p in judged.items() if p.cause in causes}
    candidates = [s.name for s in touched if s.name not in told and card[s.name] != start.get(s.name)]
    # A restraint has already kept these as near to a likely value as the curves allow.
    expected = model.expected(points, card)
    restrained = [name for name in expected if name in fitted and fitted[name].restrain]
    candidates = [name for name in candidates if name not in restrained]
    values = _returned(curves, specs, joint.joint, start, candidates, untold)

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
    freed = {spec.name for spec in specs if _on_bound(spec, results[-1].values) and not _on_bound(spec, values)}
    findings = [f for f in findings if f.notice.code != "at-bound" or not freed.issuperset(f.names)]
    findings = list(dict.fromkeys([*findings, *verdict.findings]))
    if back:
        findings.append(Finding(tuple(spec.name for spec in back), kept_at_start(back, values)))
    trust = None
    if len(fitted) >= BIG:
        noise = math.sqrt(curves.variance)
        slopes, residuals = joint.joint / noise, curves.residuals / noise
        linear = Linearised.of(joint, slopes, residuals, curves.objective.devices, expected, start, values)
        trust = trust_of(model, points, values, linear, len(fitted), poll)
    return StepResult(
        REVIEW,
        values,
        parameters,
        tuple(spec.name for spec in specs),
        correlation,
        tuple(finding.notice for finding in findings),
        curves.whole_rms(curves.residuals),
        curves.whole_rms(curves.of([values])[0] if values != card else curves.residuals),
        points=len(curves.points),
        findings=tuple(findings),
        trust=trust,
    )


# The fitted curves


class _Curves:
    """The misfits of the steps that made the card, end to end.

    Each block is weighted by its own rms at `card`, so that a curve that fits well is not drowned by one that does not.
    """

    def __init__(self, model: CardModel, points: Points, card: Values, steps: Sequence[Step], poll: Poll) -> None:
        self.model, self.card, self.poll = model, card, poll
        self.all_points, self._steps = points, steps
        self.objective = Objective(model.family, points, steps)
        self.points, self.blocks, self.count = self.objective.points, self.objective.blocks, self.objective.count
        self.computed = False
        if not self.count:
            return
        try:
            (self.quantities,) = model.evaluate([card], self.points, poll)
        except (UserError, ArithmeticError):
            return
        self._usable = np.isfinite(raw := self.objective.unweighted(self.quantities))
        self._weights, raw = np.ones(self.count), np.where(self._usable, raw, 0.0)
        for block in self.blocks:
            self._weights[block.at] = RESOLUTION / max(rms_of(raw[block.at]), RESOLUTION)
        self._weights /= self._weights.max()
        self.residuals, self.computed = self(self.quantities), bool(self._usable.any())

    def at(self, card: Values) -> _Curves:
        """Return the same curves, with another card as the one to match."""
        return _Curves(self.model, self.all_points, card, self._steps, self.poll)

    @cached_property
    def with_table(self) -> _Curves:
        """The same curves, and a sample of each region of the table of errors, which may lie outside every step."""
        reported = self.model.family.reported
        rows = [Step(regions=(region,), targets={target: 1}, most_points=_SAMPLE) for region, target in reported]
        wider = _Curves(self.model, self.all_points, self.card, [*self._steps, *rows], self.poll)
        return wider if wider.computed else self

    def __call__(self, quantities: Quantities) -> Array:
        return np.where(self._usable, self.objective.unweighted(quantities), 0.0) * self._weights

    def of(self, cards: Sequence[Mapping[str, float]]) -> list[Array]:
        """Return the residuals of whole cards, with NaN for one that the model cannot compute."""
        return Trials(self.model, self.points, self, {}, self.poll)(cards)

    def over(self, card: Values, target: Array | float = 0.0) -> Batched:
        """Return the residuals, less `target`, as a function of trial values that are laid over `card`."""
        return Batched(lambda trials: [r - target for r in self.of([{**card, **trial} for trial in trials])])

    @cached_property
    def alike(self) -> Array:
        """For each residual, how many of its neighbours say the same as it does."""
        blocks = [self.residuals[block.at] for block in self.blocks]
        return np.concatenate([np.full(len(own), correlation_length(own)) for own in blocks])

    @property
    def variance(self) -> float:
        """The variance that independent residuals would need, to tell as little as these."""
        return max(float(np.mean(self.residuals**2 * self.alike)), RESOLUTION**2)

    def rms(self, residuals: Array) -> float:
        return rms_of(residuals / self._weights)

    def whole_rms(self, residuals: Array) -> float:
        """Return the rms error in which the points without a solution count too."""
        return rms_with_unsolved(rms_of((residuals / self._weights)[self._usable]), self._usable)

    def as_good(self, residuals: Array, count: int, harmless: float = _HARMLESS) -> bool:
        """Return whether every block is as good as before, but for the noise that `count` parameters had followed."""
        for block in self.blocks:
            before, after = (r[block.at] / self._weights[block.at] for r in (self.residuals, residuals))
            room = _room(float(np.mean(before**2)), white_variance(before), len(before), count, harmless)
            if not np.mean(after**2) <= room:
                return False
        return True

    def keeps_table(self, card: Values, count: int, harmless: float = _HARMLESS) -> bool:
        """Ask the same as `as_good` of each row of the table of errors, which also has points that no step used."""
        after = self._table(card)
        return all(
            key in after
            and after[key].unsolved <= row.unsolved
            and after[key].relative ** 2 <= _room(row.relative**2, row.relative**2, row.points, count, harmless)
            for key, row in self._own_table.items()
        )

    @cached_property
    def _own_table(self) -> dict[tuple[str, str, str, str], ErrorRow]:
        return self._table(self.card)

    def _table(self, card: Values) -> dict[tuple[str, str, str, str], ErrorRow]:
        try:
            (quantities,) = self.model.evaluate([card], self.all_points, self.poll)
        except (SimulationFailed, ArithmeticError):
            return {}
        rows = error_table(self.model, self.all_points, quantities)
        return {(row.file, row.device, row.region, row.target): row for row in rows}


def _room(square: float, variance: float, points: int, count: int, harmless: float) -> float:
    """Return what a mean `square` may grow to when `count` parameters no longer follow noise of this `variance`."""
    noise = min((4 + 2 * count) / points, 0.5) * min(variance, _MOST_NOISE**2)
    return square + max(harmless * square, noise, RESOLUTION**2)


# The errors with all parameters free at once


class _Joint(Problem):
    """The fitted residuals of all steps. `joint` keeps their Jacobian, for later use.

    Every other residual has its sign turned, so that all pass for noise. Otherwise the systematic misfit of one step
    would widen the errors of all; `_evidence` allows for each step's own.
    """

    def __init__(self, curves: _Curves, specs: Sequence[ParameterSpec]) -> None:
        super().__init__(curves.over(curves.card), specs, curves.card, step=curves.model.step)
        self.joint = self.slopes(self.start, curves.residuals)
        self._residuals_at_start = curves.residuals * (-1.0) ** np.arange(curves.count)

    def checked(self, x: Array) -> Array:
        return self._residuals_at_start

    def jacobian(self, x: Array, at: Array) -> Array:
        return self.joint


def _minima(curves: _Curves, specs: Sequence[ParameterSpec]) -> list[Values]:
    """Return the best card, then the model's rivals that fit as well. The card stays unless one is clearly better."""
    card, free = curves.card, {spec.name for spec in specs}
    own = curves.residuals
    margin = _SEEN_SIGMAS**2 * residual_variance(own, len(specs), RESOLUTION)[0]
    found: list[tuple[float, Values]] = []
    for change in curves.model.rivals(card):
        if change.keys() <= free:
            problem = Problem(curves.over(card), specs, {**card, **change}, step=curves.model.step)
            (r,) = curves.of([rival := {**card, **problem.values(problem.minimize(problem.start, 15)[0])}])
            if curves.rms(r) <= _MOST_NOISE or (
                curves.as_good(r, len(specs)) and curves.keeps_table(rival, len(specs))
            ):
                found.append((float(r @ r), rival))
    found.sort(key=lambda pair: pair[0])
    found.insert(len(found) if found and found[0][0] < own @ own - margin else 0, (float(own @ own), card))
    return [values for squares, values in found if squares < found[0][0] + margin]


def _effects(curves: _Curves, lacking: Sequence[ParameterSpec]) -> Iterator[tuple[Flaw, Array]]:
    """Yield how the residuals change with each flaw of typical size, and each `lacking` parameter at its default."""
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
    curves: _Curves,
    problem: _Joint,
    lacking: Sequence[ParameterSpec],
    last: Mapping[str, StepResult],
    lead_error: float,
) -> tuple[Evidence, Array]:
    """Return the evidence with all parameters free at once, and the correlation matrix."""
    specs = problem.free
    found = examine(problem, specs, RESOLUTION, False)
    r, slopes = curves.residuals, problem.joint
    # Slopes hold only so far, so a parameter that would have to move by much more than its own size absorbs nothing.
    alike, stiffness = curves.alike, curves.variance / _REACH**2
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
    return Evidence(estimates), found.correlation


# Putting parameters back at their start


def _returned(
    curves: _Curves,
    specs: Sequence[ParameterSpec],
    slopes: Array,
    start: Values,
    candidates: Sequence[str],
    untold: Collection[str],
) -> dict[str, float]:
    """Return the card with as many of the `candidates` back at their start as leaves the curves as good as they were.

    Those that matter least go first. The others move to make up only for those that are `untold`, and not for one
    that a misfit or a flaw makes doubtful. There a linear model proposes, and the real one decides.
    """
    card, names = dict(curves.card), [spec.name for spec in specs]
    rounds = allowed = max(_EFFORT // len(specs), 3)

    def without(values: Values, back: Sequence[str]) -> dict[str, float]:
        return {n: v for n, v in values.items() if n not in back} | {n: start[n] for n in back if n in start}

    def acceptable(trial: Values, count: int, harmless: float = _HARMLESS) -> bool:
        if any(_on_bound(spec, trial) and not _on_bound(spec, card) for spec in specs):
            return False
        return curves.as_good(curves.of([trial])[0], count, harmless) and curves.keeps_table(trial, count, harmless)

    def plausible(back: Sequence[str]) -> bool:
        """Return whether the others could make up for these, to judge by their slopes."""
        rest = slopes[:, [k for k, name in enumerate(names) if name not in back]]
        change = np.sum([changes[name] for name in back], axis=0)
        ridge = curves.count * _PULL**2 * np.eye(rest.shape[1])
        left = change - rest @ np.linalg.solve(rest.T @ rest + ridge, rest.T @ change)
        return curves.as_good(curves.residuals + left, len(back))

    def refitted(back: Sequence[str], harmless: float = _HARMLESS) -> dict[str, float] | None:
        """Put these back, and fit the others to the card's own curves, so that they move only to make up for that."""
        nonlocal rounds
        base, others = without(card, back), [k for k, name in enumerate(names) if name not in back]
        change = np.nan_to_num(curves.of([base])[0] - curves.residuals)
        rest = [specs[others[k]] for k in _most_useful(slopes[:, others], change)]
        kept = curves.with_table
        problem = Problem(kept.over(base, kept.residuals), rest, base, step=curves.model.step, pull=_PULL)
        x = problem.start
        for _ in range(min(_ROUNDS, rounds)):
            rounds -= 1
            if not rest or not problem.computes(x):
                return None
            before = problem(x) @ problem(x)
            x, settled = problem.minimize(x, 2)
            if acceptable(trial := base | problem.values(x), len(back), harmless):
                return trial
            if settled or problem(x) @ problem(x) > _STALLED * before:
                break
        return None

    def directly(values: Values, earlier: Mapping[str, Array]) -> tuple[dict[str, float], dict[str, Array]]:
        """Add to `back` what needs no making up for. Return the card, and what each return alone would change.

        What was tried `earlier` is tried again only if it has since lost most of its effect.
        """
        left = [name for name in candidates if name not in back]
        now, *alone = curves.of([values, *(without(values, [name]) for name in left)])
        found = {name: r - now for name, r in zip(left, alone, strict=True) if np.isfinite(r).all()}
        found = dict(sorted(found.items(), key=lambda pair: float(pair[1] @ pair[1])))
        group: list[str] = []
        for name, change in found.items():
            if name in earlier and 4 * (change @ change) > earlier[name] @ earlier[name]:
                continue
            if curves.as_good(now + change, len(back) + len(group) + 1):
                group.append(name)
                now = now + change
        groups = [group] if group else []
        while groups:  # a group that does harm is halved, until the culprits stand alone
            group = groups.pop()
            if acceptable(without(values, [*back, *group]), len(back) + len(group)):
                back.extend(group)
            elif half := len(group) // 2:
                groups += [group[half:], group[:half]]
        return without(values, back), found

    if not candidates:
        return card
    back: list[str] = []
    card, changes = directly(card, {})
    # A simulator's default is no better a guess than a fitted value that shapes the curves.
    slight = [n for n, change in changes.items() if n in start or curves.rms(change) < _SLIGHT]
    left, most = [name for name in slight if name in untold and name not in back], len(changes)
    while rounds:
        group: list[str] = []
        for name in left:
            if len(group) < most and plausible([*back, *group, name]):
                group.append(name)
        if not group:
            break
        if (found := refitted([*back, *group])) is not None:
            card, back = found, [*back, *group]
        if found is not None or len(group) == 1:
            left, most = [name for name in left if name not in group], len(changes)
        else:
            most = len(group) // 2
    # A bound is where the search was stopped, and no property of the device. Leaving it is worth a little more misfit.
    rounds, count = allowed, len(back)
    for name in [spec.name for spec in specs if spec.name in changes and _on_bound(spec, card)]:
        if rounds and (found := refitted([*back, name], _OFF_BOUND)) is not None:
            card, back = found, [*back, name]
    if len(back) > count:
        curves = curves.at(card)
    # A parameter may have lost its effect with another, as an ideality does with its saturation current.
    return directly(card, changes)[0] if 0 < len(back) < len(candidates) else card


def _on_bound(spec: ParameterSpec, values: Values) -> bool:
    return bound_reached(spec, values) is not None


def _most_useful(slopes: Array, change: Array) -> list[int]:
    """Return the few columns that best cancel `change`, chosen one by one for what each adds to those before it."""
    if slopes.shape[1] <= _MOST_MOVED:
        return list(range(slopes.shape[1]))
    chosen: list[int] = []
    for _ in range(_MOST_MOVED):
        sizes = (slopes**2).sum(axis=0) + len(change) * _PULL**2
        gains = (change @ slopes) ** 2 / sizes
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        slopes = slopes - np.outer(slopes[:, best], slopes[:, best] @ slopes / sizes[best])
    return sorted(chosen)
