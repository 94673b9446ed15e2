"""Fitting a model that is costly to call, but takes many sets of values in one call."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.solver import FAILED, Problem

Batch = Callable[[Sequence[Mapping[str, float]]], Sequence[Array]]
"""The real residuals for each set of values. NaN marks what the model cannot compute."""

_GAIN = 1e-3  # a smaller relative fall in the sum of squares is not worth another Jacobian
_EXACT = 1e-8  # rms
_LONGEST = 1e3


class BatchProblem(Problem):
    """A whole Jacobian takes one call. Values that the model cannot compute make the search back away.

    `pull` is the rms misfit that it is worth to keep a parameter from moving by its own size. It steers `minimize`
    and `simplex` only, so the standard errors are those of the data alone.
    """

    def __init__(
        self,
        batch: Batch,
        specs: Sequence[ParameterSpec],
        start: Mapping[str, float],
        step: float,
        tick: Callable[[], None],
        pull: float = 0.0,
    ) -> None:
        super().__init__(lambda values: batch([values])[0], specs, start, {}, step, tick)
        self._batch, self._pull = batch, pull
        self._last: dict[bytes, Array] = {}

    def __call__(self, x: Array) -> Array:
        if (key := x.tobytes()) not in self._last:
            self._last = {key: self.many([x])[0]}
        return self._last[key]

    def many(self, xs: Sequence[Array]) -> Array:
        self._tick()
        with np.errstate(all="ignore"):
            r = np.array(self._batch([self.values(x) for x in xs]), dtype=float)
        return np.where(np.abs(r) < FAILED, r, FAILED)

    def _cost(self, x: Array, r: Array) -> float:
        return float(r @ r + len(r) * self._pull**2 * ((x - self.start) ** 2).sum())

    def _slopes(self, x: Array, r: Array, moving: Array) -> Array:
        """One-sided differences, from the other side where the first fails. Zero where both do."""
        h = np.minimum(self._step * np.where(self.log, 1, np.maximum(np.abs(x), 1)), (self.high - self.low) / 4)
        h = np.where(x + h > self.high, -h, h)
        slopes, wanted = np.zeros((len(r), len(x))), moving
        for shifts in (np.diag(h), -np.diag(h)):
            if len(wanted):
                shifted = self.many(list(x + shifts[wanted]))
                good = (shifted < FAILED).all(axis=1)
                slopes[:, wanted[good]] = (shifted[good] - r).T / np.diag(shifts)[wanted[good]]
                wanted = wanted[~good]
        return slopes

    def _find_walls(self, x: Array, move: Array, walls: Array) -> bool:
        """Note in `walls` each entry of a failed `move` that fails by itself, so that the others can go on."""
        moved, shares = np.flatnonzero(move), (1.0, 0.01)
        trials = [x + share * shift for share in shares for shift in np.diag(move)[moved]]
        failed = (self.many(trials) >= FAILED).any(axis=1).reshape(len(shares), -1)
        for share, guilty in zip(shares, failed, strict=True):
            k = moved[guilty]
            walls[(move[k] > 0).astype(int), k] = x[k] + share * move[k]
        return bool(failed.any())

    def minimize(self, x: Array, iterations: int, pinned: int | None = None) -> tuple[Array, bool]:
        """Levenberg-Marquardt in a trust region (Moré, "The Levenberg-Marquardt algorithm: implementation and theory").

        `iterations` counts Jacobians.
        """
        x, moving = np.clip(x, self.low, self.high), np.flatnonzero(np.arange(len(x)) != pinned)
        r = self(x)
        if not moving.size or (r >= FAILED).any():
            return x, True
        cost, radius, slow, stiffness = self._cost(x, r), 1.0, 0, len(r) * self._pull**2
        walls, failures = np.array([[-np.inf], [np.inf]]).repeat(len(x), axis=1), 0
        for _ in range(iterations):
            if cost < len(r) * _EXACT**2:
                return x, True
            slopes = self._slopes(x, r, moving)
            curvature = slopes.T @ slopes + stiffness * np.eye(len(x))
            gradient = slopes.T @ r + stiffness * (x - self.start)
            while True:
                low, high = np.maximum(self.low, (x + walls[0]) / 2), np.minimum(self.high, (x + walls[1]) / 2)
                move = _move(curvature, gradient, low - x, high - x, moving, radius)
                hoped, length = -float(2 * gradient @ move + move @ curvature @ move), float(np.linalg.norm(move))
                if hoped <= 1e-3 * _GAIN * cost or length < 1e-9:
                    self._last = {x.tobytes(): r}
                    return x, True
                trial = np.clip(x + move, self.low, self.high)
                gain = cost - self._cost(trial, self(trial))
                if gain > 0:
                    break
                failures += (failed := bool((self(trial) >= FAILED).any()))
                if not (failed and failures > 1 and self._find_walls(x, move, walls)):
                    radius = length / 4
            growing = gain > 0.7 * hoped and length > 0.9 * radius and radius < _LONGEST
            radius = 2.5 * radius if growing else length / 2 if gain < 0.25 * hoped else radius
            slow = slow + 1 if gain < _GAIN * cost else 0
            x, r, cost = trial, self(trial), cost - gain
            if slow >= (3 if growing else 1 if length < 0.5 * radius else 2):
                return x, True
        return x, iterations > 0 and gain < 10 * _GAIN * cost

    def simplex(self, x: Array, iterations: int) -> tuple[Array, bool]:
        """Nelder and Mead's search, which takes no slopes. An iteration is ten evaluations per parameter."""
        from scipy.optimize import minimize

        reach = np.minimum(0.1, (self.high - self.low) / 2)
        left, cost = 10 * iterations * len(x), self._cost(x, self(x))
        while left > len(x):  # a simplex can collapse on its way, so it starts afresh until that gains nothing
            corners = np.vstack([x, x + np.diag(np.where(x + reach > self.high, -reach, reach))])
            options = {"initial_simplex": corners, "maxfev": left, "xatol": 1e-4, "fatol": math.inf}
            found = minimize(
                lambda y: self._cost(y, self(y)),
                x,
                method="Nelder-Mead",
                bounds=list(zip(self.low, self.high, strict=True)),
                options=options | {"adaptive": len(x) > 2},
            )
            if found.fun >= (1 - _GAIN) * cost:
                return (found.x if found.fun < cost else x), True
            x, cost, left = found.x, found.fun, left - found.nfev
        return x, False


def _move(curvature: Array, gradient: Array, low: Array, high: Array, moving: Array, radius: float) -> Array:
    """Downhill on the quadratic model, within about `radius`. An entry that meets a bound stays, and the rest go on."""
    move = np.zeros(len(gradient))
    resting = ((low > -1e-12) & (gradient > 0)) | ((high < 1e-12) & (gradient < 0))
    moving = moving[~resting[moving]]
    while moving.size:
        strengths, axes = np.linalg.eigh(curvature[np.ix_(moving, moving)])
        if strengths[-1] <= 0:
            break
        others = move.copy()
        others[moving] = 0
        along = axes.T @ (gradient + curvature @ others)[moving]
        strengths = np.maximum(strengths, 0) + 1e-13 * strengths[-1]
        for _ in range(30):  # Newton's method for the damping that gives this length
            length = float(np.linalg.norm(along / strengths))
            if length <= 1.05 * radius:
                break
            strengths = strengths + (length / radius - 1) * length**2 / (along**2 / strengths**3).sum()
        ahead = -axes @ (along / strengths) - move[moving]
        room = np.where(ahead > 0, high[moving], low[moving]) - move[moving]
        share = np.divide(room, ahead, out=np.full(len(ahead), np.inf), where=ahead != 0)
        move[moving] += min(max(float(share.min()), 0.0), 1.0) * ahead
        if share.min() >= 1:
            break
        moving = np.delete(moving, share.argmin())
    return move
