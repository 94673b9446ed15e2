"""What follows the last step of any strategy: a look at the whole card against all the fitted curves at once.

A step sees only its own parameters and points. Here the errors get what the steps cannot see: the other steps'
parameters, and the flaws of a bench. Then each parameter that the data do not tell goes back to its start value, as far
as the others can keep the fitted curves where they are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.data.words import listed
from workbench.extraction.fitting import MISFIT, Estimate, Evidence, Flaw, judge
from workbench.extraction.fitting.batch import BatchProblem
from workbench.extraction.fitting.errors import correlation_length, residual_variance, white_variance
from workbench.extraction.fitting.guard import examine
from workbench.extraction.fitting.problem import FAILED
from workbench.extraction.fitting.verdict import Finding
from workbench.extraction.fitting.wording import remedy
from workbench.extraction.method import ParameterSpec
from workbench.extraction.result import Cause, Notice, Status
from workbench.extraction.strategy.engine import RESOLUTION, REVIEW, StepResult, Trials, choose, free_specs, thin
from workbench.extraction.strategy.format import Step
from workbench.extraction.strategy.misfit import Misfit
from workbench.extraction.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.strategy.points import Points
from workbench.extraction.strategy.verdict import standing

LEADS = Flaw(
    "lead-resistance",
    "the resistance of the leads and probes, which adds to the device's own",
    "Measure with force and sense probes, and set “lead_error” to 0.",
)
RIVAL = Flaw(
    "second-minimum",
    "a second set of values that fits as well",
    "Hold one of these at a known value.",
    Cause.CANNOT_TELL,
)
USUAL_LEAD = 0.3  # Ω

_HARMLESS = 0.02  # the share by which a sum of squares may grow, so 1 % of an rms error
_MOST_NOISE = 3e-3  # rms; a rougher misfit is the model's, and earns no allowance
_GUARD_POINTS, _GUARDED_FILES = 320, 16  # more files than this are watched together, and not one by one
_SEEN_SIGMAS = 3.0
_REACH = 1.0
_PULL = 1e-5
_REFITS, _COSTLY_REFITS = 10, 4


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
    card = {**results[-1].values, **hold}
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
    curves = _Curves(model, points, card, steps, poll)
    if not specs or not curves.computed:
        return None
    specs = [replace(s, bounds=(min(s.bounds[0], card[s.name]), max(s.bounds[1], card[s.name]))) for s in specs]

    last = standing(card, results, hold)
    card, *rivals = _minima(curves, specs)
    if card is not curves.card:
        curves = _Curves(model, points, card, steps, poll)
    doubted = {name for name, result in last.items() if result.parameters[name].status != Status.OK}
    missed = {name for result in results if result.skipped for name in result.step.free}
    guessed = {s.name: s.default for s in model.parameters if s.name in missed and s.name not in card}
    guessed |= model.family.assumed(points, card)
    unfitted = (spec for spec in model.parameters if spec.name not in (*hold, *(free.name for free in specs)))
    lacking = [replace(spec, default=guessed[spec.name]) for spec in unfitted if spec.name in guessed]
    evidence, slopes, correlation = _evidence(curves, specs, lacking, last, lead_error)
    for rival in rivals:
        evidence = evidence.widened(RIVAL, rival)
    told = {name for name, p in judge(evidence).parameters.items() if p.status == Status.OK} - doubted
    candidates = [s.name for s in touched if s.name not in told and card[s.name] != start.get(s.name)]
    values = _returned(curves, specs, slopes, start, candidates)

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


@dataclass(frozen=True, eq=False)
class _Block:
    """One misfit. `rows` are its points among all that are evaluated, and `at` its place among all residuals."""

    misfit: Misfit
    rows: Array
    at: slice


class _Curves:
    """The misfits of the steps that made the card, end to end, and then those of the table of errors.

    The first `fitted` residuals are the steps'. Only they count as evidence; the others must merely not get worse.
    Each block is weighted by its own rms at `card`, so that a curve that fits well is not drowned by one that does not.
    """

    def __init__(self, model: CardModel, points: Points, card: Values, steps: Sequence[Step], poll: Poll) -> None:
        self.model, self.card, self.poll = model, card, poll
        numbered = replace(points, columns={**points.columns, "row": np.arange(len(points))})
        each = [numbered.select(points["file"] == k) for k in np.unique(points["file"])]
        each, most = (each, _GUARD_POINTS // 8) if len(each) <= _GUARDED_FILES else ([numbered], _GUARD_POINTS)
        reported = [Step(regions=(r,), targets={t: 1}, most_points=most) for r, t in model.family.reported]
        parts = []
        for source, step in [*((numbered, step) for step in steps), *product(each, reported)]:
            part = thin(source.select(choose(source, step)), step.most_points)
            parts.append((Misfit(model.family, part, step) if len(part) else None, part["row"]))
        rows = np.unique(np.concatenate([own for _, own in parts]))
        self.points = points.select(rows)
        self.blocks, self.count, self.fitted = list[_Block](), 0, 0
        try:
            with np.errstate(all="ignore"):
                (self.quantities,) = model.evaluate([card], self.points, poll)
        except (UserError, ArithmeticError):
            self.computed = False
            return
        for k, (misfit, own) in enumerate(parts):
            if misfit and misfit.count:
                self.blocks.append(
                    _Block(misfit, np.searchsorted(rows, own), slice(self.count, self.count + misfit.count))
                )
                self.count += misfit.count
                self.fitted = self.count if k < len(steps) else self.fitted
        self.computed = self.fitted > 0
        if self.computed:
            self._weights = np.ones(self.count)
            self._usable = np.isfinite(raw := self._raw(self.quantities))
            raw = np.where(self._usable, raw, 0.0)
            for block in self.blocks:
                self._weights[block.at] = RESOLUTION / max(math.sqrt(np.mean(raw[block.at] ** 2)), RESOLUTION)
            self._weights /= self._weights[: self.fitted].max()
            self.residuals = self(self.quantities)

    def _raw(self, quantities: Quantities) -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate([b.misfit({n: y[b.rows] for n, y in quantities.items()}) for b in self.blocks])

    def __call__(self, quantities: Quantities) -> Array:
        return np.where(self._usable, self._raw(quantities), 0.0) * self._weights

    def of(self, cards: Sequence[Mapping[str, float]]) -> list[Array]:
        """The residuals of whole cards; NaN for one that the model cannot compute."""
        with np.errstate(all="ignore"):
            return Trials(self.model, self.points, self, self.poll)(cards)

    def rms(self, residuals: Array) -> float:
        return math.sqrt(float(np.mean((residuals / self._weights)[: self.fitted] ** 2)))

    def as_good(self, residuals: Array, count: int) -> bool:
        """Whether no block is worse than noise explains when `count` parameters are given up, nor noticeably worse."""
        for block in self.blocks:
            before, after = self.residuals[block.at], residuals[block.at]
            weight = self._weights[block.at.start]
            variance = min(white_variance(before), (_MOST_NOISE * weight) ** 2)
            noise, unseen = min(4 + 2 * count, len(before) / 2) * variance, len(before) * (RESOLUTION * weight) ** 2
            if not after @ after <= before @ before + max(_HARMLESS * (before @ before), noise, unseen):
                return False
        return True


class _Joint(BatchProblem):
    """The fitted residuals of all steps. `slopes` keeps the Jacobian of all residuals, for later use.

    Every other residual has its sign turned, so that all pass for noise. Otherwise the systematic misfit of one step
    would widen the errors of all; `_evidence` allows for each step's own.
    """

    def __init__(self, curves: _Curves, specs: Sequence[ParameterSpec]) -> None:
        def whole(trials: Sequence[Mapping[str, float]]) -> list[Array]:
            return curves.of([{**curves.card, **trial} for trial in trials])

        super().__init__(whole, specs, curves.card, curves.model.step, lambda: None)
        self.slopes = self._slopes(self.start, curves.residuals, np.arange(len(specs)))
        self._residuals_at_start = curves.residuals[: curves.fitted] * (-1.0) ** np.arange(curves.fitted)

    def checked(self, x: Array) -> Array:
        return self._residuals_at_start

    def jacobian(self, x: Array, at: Array) -> Array:
        return self.slopes[: len(at)]


def _minima(curves: _Curves, specs: Sequence[ParameterSpec]) -> list[Values]:
    """The best card, and then the model's rivals that fit as well. The card stays unless one is clearly better."""
    card, fitted, free = curves.card, curves.fitted, {spec.name for spec in specs}

    def misfits(trials: Sequence[Mapping[str, float]]) -> list[Array]:
        return [r[:fitted] for r in curves.of([{**card, **trial} for trial in trials])]

    own = curves.residuals[:fitted]
    margin = _SEEN_SIGMAS**2 * residual_variance(own, len(specs), RESOLUTION)[0]
    found: list[tuple[float, Values]] = []
    for change in curves.model.rivals(card):
        if change.keys() <= free:
            problem = BatchProblem(misfits, specs, {**card, **change}, curves.model.step, lambda: None)
            (r,) = curves.of([rival := {**card, **problem.values(problem.minimize(problem.start, 15)[0])}])
            if curves.as_good(r, len(specs)):
                found.append((float(r[:fitted] @ r[:fitted]), rival))
    found.sort(key=lambda pair: pair[0])
    found.insert(len(found) if found and found[0][0] < own @ own - margin else 0, (float(own @ own), card))
    return [values for squares, values in found if squares < found[0][0] + margin]


def _effects(curves: _Curves, lacking: Sequence[ParameterSpec]) -> Iterator[tuple[Flaw, Array]]:
    """How the residuals change with each flaw of a typical size, and with each `lacking` parameter at its default."""
    for flaw, typical, effect in curves.model.family.flaws(curves.points):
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
    specs: Sequence[ParameterSpec],
    lacking: Sequence[ParameterSpec],
    last: Mapping[str, StepResult],
    lead_error: float,
) -> tuple[Evidence, Array, Array]:
    """The evidence with all parameters free at once, the Jacobian of all residuals, and the correlation matrix."""
    problem = _Joint(curves, specs)
    found = examine(problem, specs, RESOLUTION, False)
    r, slopes = curves.residuals[: curves.fitted], problem.slopes[: curves.fitted]
    # Slopes hold only so far, so a parameter that would have to move by much more than its own size absorbs nothing.
    blocks = [curves.residuals[block.at] for block in curves.blocks]
    alike = np.concatenate([np.full(len(own), correlation_length(own)) for own in blocks])[: curves.fitted]
    stiffness = max(float(np.mean(r**2 * alike)), RESOLUTION**2) / _REACH**2
    inverse = np.linalg.solve(slopes.T @ slopes + stiffness * np.eye(len(specs)), slopes.T)
    left = r - slopes @ (inverse @ r)
    variance = np.maximum(np.mean(left**2) * alike, RESOLUTION**2)

    # A step that took the later steps' effects for absent leaves its values short of the joint optimum.
    shifts = {MISFIT: np.sqrt((inverse @ r) ** 2 + inverse**2 @ (np.mean(r**2) * (alike - 1)))}
    for flaw, effect in _effects(curves, lacking):
        column = np.nan_to_num(effect[: curves.fitted])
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
    return Evidence(estimates), problem.slopes, found.correlation


def _returned(
    curves: _Curves, specs: Sequence[ParameterSpec], slopes: Array, start: Values, candidates: Sequence[str]
) -> dict[str, float]:
    """The card with as many of the `candidates` back at their start as leaves the curves as good as they were.

    Those that matter least go first. A linear model proposes, and the real one decides.
    """
    card, names, fitted = dict(curves.card), [spec.name for spec in specs], curves.fitted

    def without(values: Values, back: Sequence[str]) -> dict[str, float]:
        return {n: v for n, v in values.items() if n not in back} | {n: start[n] for n in back if n in start}

    def plausible(back: Sequence[str]) -> bool:
        rest = slopes[:, [k for k, name in enumerate(names) if name not in back]]
        change = sum(changes[name] for name in back)
        ridge = fitted * _PULL**2 * np.eye(rest.shape[1])
        move = np.linalg.solve(rest[:fitted].T @ rest[:fitted] + ridge, rest[:fitted].T @ change[:fitted])
        return curves.as_good(curves.residuals + change - rest @ move, len(back))

    def refitted(back: Sequence[str]) -> dict[str, float] | None:
        """The others are fitted to the card's own curves, so that they move only to make up for what went back."""
        base, rest = without(card, back), [spec for spec in specs if spec.name not in back]

        def departures(trials: Sequence[Mapping[str, float]]) -> list[Array]:
            return [(r - curves.residuals)[:fitted] for r in curves.of([{**base, **trial} for trial in trials])]

        problem = BatchProblem(departures, rest, base, curves.model.step, lambda: None, _PULL)
        x = problem.start
        for _ in range(3 if curves.model.costly else 6):
            if not rest or (problem(x) >= FAILED).any():
                return None
            x, settled = problem.minimize(x, 2)
            if curves.as_good(curves.of([trial := base | problem.values(x)])[0], len(back)):
                return trial
            if settled:
                break
        return None

    def directly(values: Values) -> tuple[dict[str, float], dict[str, Array]]:
        """Adds to `back` what needs no making up for. Returns the card, and what each return alone would change."""
        left = [name for name in candidates if name not in back]
        now, *alone = curves.of([values, *(without(values, [name]) for name in left)])
        found = {name: r - now for name, r in zip(left, alone, strict=True) if np.isfinite(r).all()}
        found = dict(sorted(found.items(), key=lambda pair: float(pair[1] @ pair[1])))
        for name, change in found.items():
            if not curves.as_good(now + change, len(back) + 1):
                continue
            if curves.as_good(r := curves.of([without(values, [*back, name])])[0], len(back) + 1):
                back.append(name)
                now = r
        return without(values, back), found

    if not candidates:
        return card
    back: list[str] = []
    card, changes = directly(card)
    left, most = [name for name in changes if name not in back], len(changes)
    for _ in range(_COSTLY_REFITS if curves.model.costly else _REFITS):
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
    # A parameter may have lost its effect with another, as an ideality does with its saturation current.
    return directly(card)[0] if 0 < len(back) < len(candidates) else card
