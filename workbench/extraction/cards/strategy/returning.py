"""Puts parameters that the data do not tell back at their start values, as far as the fitted curves allow."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.cards.strategy.curves import HARMLESS, Curves
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.solver import Batched, Problem

_PULL = 1e-5
_OFF_BOUND = 0.1  # of a sum of squares, so 5 % of an rms error
_SLIGHT = 0.2  # rms
_STALLED = 0.7  # a round that leaves more of the departure's squares than this is the last
_ROUNDS = 4  # of one refit, with two Jacobians each
_EFFORT = 250  # all rounds, times the number of parameters: a large model is slow
_MOST_MOVED = 12  # parameters that make up for others; each costs one evaluation per Jacobian


def returned(
    curves: Curves,
    specs: Sequence[ParameterSpec],
    slopes: Array,
    start: Values,
    candidates: Sequence[str],
    untold: Collection[str],
) -> dict[str, float]:
    """The card with as many of the `candidates` back at their start as leaves the curves as good as they were.

    Those that matter least go first. The others move to make up only for those that are `untold`, and not for one
    that a misfit or a flaw makes doubtful. There a linear model proposes, and the real one decides.
    """
    card, names = dict(curves.card), [spec.name for spec in specs]
    rounds = allowed = max(_EFFORT // len(specs), 3)

    def without(values: Values, back: Sequence[str]) -> dict[str, float]:
        return {n: v for n, v in values.items() if n not in back} | {n: start[n] for n in back if n in start}

    def acceptable(trial: Values, count: int, harmless: float = HARMLESS) -> bool:
        if any(on_bound(spec, trial) and not on_bound(spec, card) for spec in specs):
            return False
        return curves.as_good(curves.of([trial])[0], count, harmless) and curves.keeps_table(trial, count, harmless)

    def plausible(back: Sequence[str]) -> bool:
        """Whether the others could make up for these in the steps' own curves, to judge by their slopes."""
        rest = slopes[:, [k for k, name in enumerate(names) if name not in back]]
        change = np.sum([changes[name] for name in back], axis=0)
        ridge = curves.count * _PULL**2 * np.eye(rest.shape[1])
        left = change - rest @ np.linalg.solve(rest.T @ rest + ridge, rest.T @ change)
        return curves.as_good(curves.residuals + left, len(back))

    def refitted(back: Sequence[str], harmless: float = HARMLESS) -> dict[str, float] | None:
        """The others are fitted to the card's own curves, so that they move only to make up for what went back."""
        nonlocal rounds
        base, others = without(card, back), [k for k, name in enumerate(names) if name not in back]
        change = np.nan_to_num(curves.of([base])[0] - curves.residuals)
        rest = [specs[others[k]] for k in _most_useful(slopes[:, others], change)]

        def departures(trials: Sequence[Mapping[str, float]]) -> list[Array]:
            return [r - curves.residuals for r in curves.of([{**base, **trial} for trial in trials])]

        problem = Problem(Batched(departures), rest, base, step=curves.model.step, pull=_PULL)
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
        """Adds to `back` what needs no making up for. Returns the card, and what each return alone would change.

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
    for name in [spec.name for spec in specs if spec.name in changes and on_bound(spec, card)]:
        if rounds and (found := refitted([*back, name], _OFF_BOUND)) is not None:
            card, back = found, [*back, name]
    if len(back) > count:
        curves = curves.at(card)
    # A parameter may have lost its effect with another, as an ideality does with its saturation current.
    return directly(card, changes)[0] if 0 < len(back) < len(candidates) else card


def on_bound(spec: ParameterSpec, values: Values) -> bool:
    value = values.get(spec.name, math.nan)
    return any(math.isclose(value, bound, abs_tol=1e-9 * spec.scale) for bound in spec.bounds)


def _most_useful(slopes: Array, change: Array) -> list[int]:
    """The few columns that can best cancel `change`, chosen one by one for what each adds to those before it."""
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
