"""Puts parameters that the data do not tell back at their start values, as far as the fitted curves allow."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.fitting.batch import BatchProblem
from workbench.extraction.fitting.problem import FAILED
from workbench.extraction.method import ParameterSpec
from workbench.extraction.strategy.curves import HARMLESS, Curves
from workbench.extraction.strategy.model import Values

_PULL = 1e-5
_OFF_BOUND = 0.1  # of a sum of squares, so 5 % of an rms error
_SLIGHT = 0.2  # rms
_ROUNDS = 5  # of one refit, with two Jacobians each
_EFFORT = 6000  # all rounds, times the square of the number of parameters: a large model is slow in two ways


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
    card, names, fitted = dict(curves.card), [spec.name for spec in specs], curves.fitted
    rounds = allowed = max(_EFFORT // len(specs) ** 2, 3)

    def without(values: Values, back: Sequence[str]) -> dict[str, float]:
        return {n: v for n, v in values.items() if n not in back} | {n: start[n] for n in back if n in start}

    def plausible(back: Sequence[str]) -> bool:
        """Whether the others could make up for these in the steps' own curves, to judge by their slopes."""
        rest = slopes[:, [k for k, name in enumerate(names) if name not in back]]
        change = np.sum([changes[name][:fitted] for name in back], axis=0)
        ridge = fitted * _PULL**2 * np.eye(rest.shape[1])
        left = change - rest @ np.linalg.solve(rest.T @ rest + ridge, rest.T @ change)
        return curves.as_good(curves.residuals + np.pad(left, (0, curves.count - fitted)), len(back))

    def refitted(back: Sequence[str], harmless: float = HARMLESS) -> dict[str, float] | None:
        """The others are fitted to the card's own curves, so that they move only to make up for what went back."""
        nonlocal rounds
        base, rest = without(card, back), [spec for spec in specs if spec.name not in back]

        def departures(trials: Sequence[Mapping[str, float]]) -> list[Array]:
            return [r - curves.core.residuals for r in curves.core.of([{**base, **trial} for trial in trials])]

        problem = BatchProblem(departures, rest, base, curves.model.step, lambda: None, _PULL)
        x = problem.start
        for _ in range(min(_ROUNDS, rounds)):
            rounds -= 1
            if not rest or (problem(x) >= FAILED).any():
                return None
            x, settled = problem.minimize(x, 2)
            if curves.as_good(curves.of([trial := base | problem.values(x)])[0], len(back), harmless):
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
    bounded = [
        s.name
        for s in specs
        if s.name in changes and any(math.isclose(card.get(s.name, math.nan), b) for b in s.bounds)
    ]
    rounds = allowed
    for name in bounded:
        if rounds and name not in back and (found := refitted([*back, name], _OFF_BOUND)) is not None:
            card, back = found, [*back, name]
    # A parameter may have lost its effect with another, as an ideality does with its saturation current.
    return directly(card)[0] if 0 < len(back) < len(candidates) else card
