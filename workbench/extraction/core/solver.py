"""Bounded least squares over named parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction.core.method import ParameterSpec, Progress, no_progress

Residuals = Callable[[Mapping[str, float]], Array]
"""Weighted misfits, real or complex, for the values of all parameters.

Weight them so that they are about equally noisy and read as fractions, and keep them in sweep order along the first
axis: the standard errors rely on the likeness of neighbours to detect a systematic misfit.
"""

FAILED = 1e10  # stands in for a residual that the model could not compute, so that the optimizer backs away
_LOG_REACH = 70.0


class Problem:
    """The free parameters as a vector in which a step of 0.01 is about 1 %, whatever their units."""

    def __init__(
        self,
        residuals: Residuals,
        specs: Sequence[ParameterSpec],
        start: Mapping[str, float],
        hold: Mapping[str, float],
        step: float,
        tick: Callable[[], None],
    ) -> None:
        self._residuals, self._step, self._tick = residuals, step, tick
        self.free = [s for s in specs if s.name not in hold]
        self._all = {s.name: float(hold.get(s.name, start.get(s.name, s.default))) for s in specs}
        self.log = np.array([s.log for s in self.free], dtype=bool)
        self.unit, self.low, self.high, self.start = np.zeros((4, len(self.free)))
        for k, spec in enumerate(self.free):
            value, (low, high) = self._all[spec.name], spec.bounds
            if not math.isfinite(value) or (spec.log and value <= 0):
                value = spec.default
            value = min(max(value, low), high)
            if spec.log:
                self.unit[k] = value = value or 1.0
                self.low[k] = math.log(low / value) if low > 0 else -_LOG_REACH
                self.high[k] = min(math.log(high / value), _LOG_REACH)
            else:
                # A start that is zero but for rounding would give steps too small to have an effect.
                unit = max(abs(value), spec.scale or 1e-3 * abs(spec.default)) or 1.0
                self.unit[k], self.low[k], self.high[k], self.start[k] = unit, low / unit, high / unit, value / unit

    def values(self, x: Array) -> dict[str, float]:
        numbers = self.unit * np.where(self.log, np.exp(np.where(self.log, x, 0.0)), x)
        return self._all | {
            s.name: min(max(v, s.bounds[0]), s.bounds[1]) for s, v in zip(self.free, numbers.tolist(), strict=True)
        }

    def __call__(self, x: Array) -> Array:
        self._tick()
        with np.errstate(all="ignore"):
            r = np.asarray(self._residuals(self.values(x))).ravel(order="F")
        if np.iscomplexobj(r):
            r = np.concatenate([r.real, r.imag])
        return r if np.abs(r).max(initial=0.0) < FAILED else np.where(np.abs(r) < FAILED, r, FAILED)

    def many(self, xs: Sequence[Array]) -> Array:
        """The residuals of each vector, as rows."""
        return np.array([self(x) for x in xs])

    def checked(self, x: Array) -> Array:
        """The residuals, or a UserError if there are none to work with."""
        r = self(x)
        if not (r < FAILED).any():
            raise UserError("The model cannot be computed for these data." if r.size else "No points are left to fit.")
        return r

    def jacobian(self, x: Array, at: Array) -> Array:
        """Second-order differences that stay inside the bounds; `at` holds the residuals at `x`."""
        h = np.minimum(10 * self._step, (self.high - self.low) / 4)
        central = (self.low <= x - h) & (x + h <= self.high)
        h = np.where(x + h <= self.high, h, -h)
        near, far = np.split(self.many([*(x + np.diag(h)), *(x + np.diag(np.where(central, -h, 2 * h)))]), 2)
        slopes = np.where(central, (near - far).T, (4 * (near - at) - (far - at)).T) / (2 * h)
        # Where the model fails on one side, the other side alone must do.
        slopes = np.where(far.T < FAILED, slopes, (near - at).T / h)
        return np.where(near.T < FAILED, slopes, np.where(far < FAILED, far - at, 0.0).T / np.where(central, -h, 2 * h))

    def minimize(self, x: Array, iterations: int, pinned: int | None = None) -> tuple[Array, bool]:
        """The best vector from the start `x`, with the entry `pinned` left alone, and whether the search converged."""
        from scipy.optimize import least_squares

        moving = np.flatnonzero(np.arange(len(x)) != pinned)
        if not moving.size:
            return x, True
        # scipy sizes its first step and its differences by the start, so every entry starts at 1.
        origin = np.clip(x, self.low, self.high)
        offset = origin[moving] - 1

        def whole(y: Array) -> Array:
            full = origin.copy()
            full[moving] = y + offset
            return full

        low, high = np.minimum(self.low[moving] - offset, 1), np.maximum(self.high[moving] - offset, 1)
        last: list[Array] = []

        def function(y: Array) -> Array:
            last[:] = y.copy(), self(whole(y))
            return last[1]

        def slopes(y: Array) -> Array:
            at = last[1] if np.array_equal(y, last[0]) else function(y)
            steps = np.diag(np.where(y + self._step > high, -self._step, self._step))
            return np.column_stack([(self(whole(y + h)) - at) / h.sum() for h in steps])

        with np.errstate(all="ignore"):
            found = least_squares(
                function,
                np.ones(moving.size),
                slopes,
                (low, high),
                ftol=1e-7,
                xtol=1e-9,
                gtol=1e-14,
                max_nfev=iterations,
            )
        return whole(found.x), found.status > 0


def ticker(progress: Progress | None, text: str, begin: float, end: float) -> Callable[[], None]:
    """Reports at every evaluation of the model, so that even a slow one can be cancelled promptly."""
    report, count = progress or no_progress, 0

    def tick() -> None:
        nonlocal count
        count += 1
        report(begin + (end - begin) * count / (count + 150), text)

    return tick


def solve(
    residuals: Residuals,
    specs: Sequence[ParameterSpec],
    start: Mapping[str, float],
    hold: Mapping[str, float] | None = None,
    *,
    progress: Progress | None = None,
    step: float = 1e-6,
    iterations: int = 100,
) -> dict[str, float]:
    """The best values of all parameters, without errors or statuses: one stage of a staged fit. See `fit`."""
    problem = Problem(residuals, specs, start, hold or {}, step, ticker(progress, "Fitting", 0.0, 1.0))
    problem.checked(problem.start)
    return problem.values(problem.minimize(problem.start, iterations)[0])
