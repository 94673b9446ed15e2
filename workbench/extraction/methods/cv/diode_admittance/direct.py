"""Ershov's form fitted to one spectrum. It is linear but for its two time constants, so no start is needed."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from workbench.data import Array

RESOLUTION = 1e-6
_REACH = 300.0  # how far outside the band a corner frequency is looked for
_GRID = 36
_SIGNIFICANT = 25.0  # fall of chi-square that a relaxation must bring
_SHARES = (1.0, 0.1, 0.01, 0.001)
_SIGN = {"1": 1.0, "2": -1.0}


@dataclass(frozen=True, eq=False)
class Estimate:
    """`values` lack a relaxation that the data do not show. `weights` are those of G, then of ωC."""

    values: dict[str, float]
    weights: Array
    residuals: Array
    jacobian: Array
    noise: float


def stacked(y: Array) -> Array:
    """Real parts, then imaginary parts."""
    return np.concatenate([y.real, y.imag])


def estimate(freq: Array, y: Array, has_g: bool = True) -> Estimate:
    """The simplest form that explains `y`, with the weights that suit its scatter.

    A bridge's error is a share of |Y| in both parts, while a simulator's is a share of each part: the likelier is used.
    """
    size = np.maximum(np.abs(y), 1e-30)
    if not has_g:
        floor = 0.1 * np.median(size / freq) * freq
        return _simplest(freq, y, np.concatenate([np.zeros(len(y)), 1 / np.hypot(size, floor)]))
    first = _simplest(freq, y, 1 / np.tile(size, 2))
    misfit = first.residuals / first.weights
    choices = [1 / np.maximum(np.abs(stacked(y) + misfit), share * np.tile(size, 2)) for share in _SHARES]
    # Solved again for each choice, since a fit with the wrong weights leaves its misfit in the wrong part.
    design = first.jacobian / first.weights[:, None]
    costs = []
    for w in choices:
        r = _linear(design * w[:, None], misfit * w)[1]
        costs.append(len(r) * math.log(max(float(r @ r), 1e-24)) - 2 * float(np.log(w).sum()))
    best = int(np.argmin(costs))
    return _simplest(freq, y, choices[best]) if costs[best] < costs[0] - _SIGNIFICANT else first


def _linear(design: Array, target: Array) -> tuple[Array, Array]:
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    x = np.linalg.lstsq(design / norms, target, rcond=1e-13)[0] / norms
    return x, design @ x - target


def _design(s: Array, taus: Array) -> Array:
    return stacked(np.column_stack([np.ones(len(s)), s, *(s * tau / (1 + s * tau) for tau in taus)]))


def slopes(freq: Array, values: dict[str, float]) -> Array:
    """Derivatives of G, then of ωC, by G0, C0, the strengths and the logarithms of the time constants."""
    s, terms = 2j * np.pi * freq, [k for k in _SIGN if f"A{k}" in values]
    taus = np.array([values[f"TAU{k}"] for k in terms])
    bends = [stacked(s * tau / (1 + s * tau) ** 2) for tau in taus]
    return np.column_stack([_design(s, taus), *bends])


def passive(freq: Array, y: Array, weights: Array) -> list[dict[str, float]]:
    """Starts with both relaxations and no negative element, for data whose free fit has one."""
    from scipy.optimize import nnls

    s, found = 2j * np.pi * freq, []
    grid = np.geomspace(0.03 / np.abs(s).max(), 3 / np.abs(s).min(), 24).tolist()
    for tau1, tau2 in itertools.permutations(grid, 2):
        design = np.column_stack([_design(s, np.array([tau1])), stacked(1 / (1 + s * tau2))]) * weights[:, None]
        norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        try:
            x, misfit = nnls(design / norms, stacked(y) * weights)
        except (RuntimeError, np.linalg.LinAlgError):
            continue
        g, c0, a1, a2 = (np.maximum(x, 1e-4) / norms).tolist()
        found.append((misfit, {"G0": g + a2, "C0": c0, "A1": a1, "TAU1": tau1, "A2": a2, "TAU2": tau2}))
    return [values for _, values in sorted(found, key=lambda f: f[0])[:3]]


def _simplest(freq: Array, y: Array, weights: Array) -> Estimate:
    s, target, count = 2j * np.pi * freq, stacked(y) * weights, int(np.count_nonzero(weights))
    limits = -math.log(_REACH * np.abs(s).max()), math.log(_REACH / np.abs(s).min())
    grid = np.linspace(*limits, _GRID)
    fits: list[tuple[float, Array, Array, Array, list[str]]] = []
    for order in range(3):
        if count < 2 * order + 4:
            break
        starts = _starts(s, target, weights, grid, order)
        if order == 2 and len(fits) > 1:  # a weak relaxation shows only once the strong one is placed exactly
            starts += _starts(s, target, weights, grid, 1, min(fits[1:], key=lambda f: f[0])[1])
        for start in starts:
            logs, x, r = _descend(s, target, weights, start, limits)
            terms = ["1" if a > 0 else "2" for a in x[2:]]
            if len(set(terms)) == order:
                fits.append((float(r @ r), logs, x, r, terms))
    least = min(fits, key=lambda f: f[0])
    freedom = max(count - 2 - 2 * len(least[1]), 1)
    variance = max(least[0] / freedom, RESOLUTION**2 / count)
    price = _SIGNIFICANT * variance * (1 + 8 / freedom)
    squares, logs, x, r, terms = min(fits, key=lambda f: f[0] + price * len(f[1]))
    values = {"G0": float(x[0]), "C0": float(x[1])}
    for k, a, log in zip(terms, x[2:], logs, strict=True):
        values |= {f"A{k}": abs(float(a)), f"TAU{k}": math.exp(log)}
    noise = max(math.sqrt(squares / max(count - len(values), 1)), RESOLUTION)
    return Estimate(values, weights, r, slopes(freq, values) * weights[:, None], noise)


def _starts(
    s: Array, target: Array, weights: Array, grid: Array, order: int, known: Array | None = None
) -> list[Array]:
    """The best few sets of time constants on the grid, beside the `known` ones."""
    known = np.zeros(0) if known is None else known
    if not order:
        return [known]
    design = _design(s, np.exp(np.concatenate([known, grid]))) * weights[:, None]
    fixed = design[:, : 2 + len(known)]
    basis = np.linalg.qr(fixed[:, fixed.any(axis=0)])[0]
    free, rest = (a - basis @ (basis.T @ a) for a in (design[:, 2 + len(known) :], target))
    free = free / np.maximum(np.linalg.norm(free, axis=0), 1e-300)
    gram, along = free.T @ free, free.T @ rest
    sets = np.array(list(itertools.combinations(range(len(grid)), order)))
    x = np.linalg.solve(gram[sets[:, :, None], sets[:, None, :]] + 1e-12 * np.eye(order), along[sets][..., None])[
        ..., 0
    ]
    gain = (x * along[sets]).sum(axis=1)
    if order == 2:
        gain[x.prod(axis=1) > 0] = 0
    chosen: list[Array] = []
    for at in sets[np.argsort(-gain)[:60]]:
        if len(chosen) < order + 1 and all(np.abs(at - other).max() > 2 for other in chosen):
            chosen.append(at)
    return [np.concatenate([known, grid[at]]) for at in chosen]


def _descend(
    s: Array, target: Array, weights: Array, logs: Array, limits: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """Gauss-Newton steps in the time constants, solving the linear parameters anew at each (variable projection)."""

    def solved(at: Array) -> tuple[Array, Array, Array]:
        design = _design(s, np.exp(at)) * weights[:, None]
        return design, *_linear(design, target)

    design, x, r = solved(logs)
    for _ in range(30 * bool(len(logs))):
        st = s[:, None] * np.exp(logs)
        bends = stacked(x[2:] * st / (1 + st) ** 2) * weights[:, None]
        step = _linear(np.hstack([design, bends]), -r)[0][-len(logs) :]
        if (stuck := np.clip(logs + 1e-9 * np.sign(step), *limits) == logs).any():
            step[~stuck] = _linear(np.hstack([design, bends[:, ~stuck]]), -r)[0][design.shape[1] :]
            step[stuck] = 0
        step /= max(1.0, np.abs(step).max())
        before = float(r @ r)
        for share in (1, 0.3, 0.1, 0.01):
            trial = np.clip(logs + share * step, *limits)
            if (found := solved(trial))[2] @ found[2] < before:
                logs, (design, x, r) = trial, found
                break
        if r @ r > before * (1 - 1e-4):
            break
    return logs, x, r
