"""Bounded least squares over named parameters, by scipy's trust-region reflective method.

Every fit of one model to one set of data goes through `Problem`. A method seldom needs the class itself: it calls
`solve` for values alone, or `fit` for values with errors and statuses.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.extraction.core.method import ParameterSpec, Progress, no_progress

Residuals = Callable[[Mapping[str, float]], Array]
"""A function from the values of all parameters to weighted misfits, real or complex. NaN marks a failure of the model.

Weight them so that they are about equally noisy and read as fractions, and keep them in sweep order along the first
axis: the standard errors rely on the likeness of neighbours to detect a systematic misfit.
"""

FAILED = 1e10  # stands in for a residual that the model could not compute, so that the search backs away
_LOG_REACH = 70.0
_DAMPINGS = np.array([1e-3, 0.03, 0.3, 3, 30])  # that `stride` tries, in units of the sum of squares

# The search on a costly model. Lengths are in units of the parameters' sizes.
_GAIN = 2e-3  # a smaller relative fall in the sum of squares is not worth another Jacobian
_HOPE = 2e-5  # a step that promises a smaller one is not worth trying
_EXACT = 1e-8  # an rms misfit that needs no improving
_FIRST_STEP = 1.2  # slopes say little of what lies further off, so a longer step can land in another valley
_NEAR = 2.0  # a bound that is further away does not yet shape the steps
_ON_BOUND = 0.05  # the share of its step that an entry on a bound has room for


@dataclass(frozen=True)
class Batched:
    """`Residuals` of a model that is costly to call, such as a simulator, but takes many sets of values in one call.

    A whole Jacobian then takes one call, and the search stops once a step lowers the rms misfit by under 0.1 %.
    """

    many: Callable[[Sequence[Mapping[str, float]]], Sequence[Array]]

    def __call__(self, values: Mapping[str, float]) -> Array:
        return self.many([values])[0]


class Restraint(NamedTuple):
    """What is known of a parameter beforehand. It adds the residual `weight * (value - expected)` to a fit.

    With a `typical` distance, it follows Student's distribution with three degrees of freedom instead of Gauss's: it
    is about as strong up to that distance from `expected`, and gives way beyond. With `log`, the distance is
    that between the logarithms.
    """

    name: str
    expected: float
    weight: float
    typical: float | None = None
    log: bool = False

    def residual(self, value: float) -> float:
        away = math.log(value / self.expected) if self.log else value - self.expected
        if self.typical:
            away = math.copysign(2 * self.typical * math.sqrt(math.log1p((away / self.typical) ** 2 / 3)), away)
        return self.weight * away


class Problem:
    """A fit, with its free parameters as a vector in which a step of 0.01 is about 1 %, whatever their units.

    - `step` is the relative step of the derivatives.
    - `tick` is called before each call of the model. It may raise Cancelled, which ends the search.
    - `restraints` append their residuals to those of the model, so they count in the standard errors too.
    - `pull` is the weight of the penalty for leaving the start: moving one parameter by its own size costs as much as
      an rms misfit of `pull`. It only steers the search, and does not count in the standard errors.
    """

    def __init__(
        self,
        residuals: Residuals,
        specs: Sequence[ParameterSpec],
        start: Mapping[str, float],
        hold: Mapping[str, float] | None = None,
        step: float = 1e-6,
        tick: Callable[[], None] = lambda: None,
        *,
        restraints: Sequence[Restraint] = (),
        pull: float = 0.0,
    ) -> None:
        hold = hold or {}
        self._residuals, self._step, self._tick = residuals, step, tick
        self.restraints, self._pull = restraints, pull
        self._recent: dict[bytes, Array] = {}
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
        """Return the value of every parameter, free or held, for the vector `x`."""
        numbers = self.unit * np.where(self.log, np.exp(np.where(self.log, x, 0.0)), x)
        return self._all | {
            s.name: min(max(v, s.bounds[0]), s.bounds[1]) for s, v in zip(self.free, numbers.tolist(), strict=True)
        }

    def at(self, x: Array, restrained: bool = True) -> Problem:
        """Return the same problem with `x` as its start and without the pull, as the standard errors need it.

        Unless it is `restrained`, it lacks the restraints too, and the errors then say what the data alone tell.
        """
        values, restraints = self.values(x), self.restraints if restrained else ()
        moved = Problem(self._residuals, self.free, values, {}, self._step, self._tick, restraints=restraints)
        moved._all = values
        if x.tobytes() in self._recent:
            moved._recent[moved.start.tobytes()] = self._recent[x.tobytes()]
        return moved

    # The residuals and their slopes

    def __call__(self, x: Array) -> Array:
        """Return the residuals at `x`. The last few are kept, so asking again does not call the model."""
        if (key := x.tobytes()) not in self._recent:
            self._recent = dict([*self._recent.items()][-7:]) | {key: self._readings([self.values(x)])[0]}
        return self._restrained(self._recent[key], self.values(x)) if self.restraints else self._recent[key]

    def many(self, xs: Sequence[Array]) -> Array:
        """Return the residuals of each vector, as rows."""
        trials = [self.values(x) for x in xs]
        return np.array([self._restrained(*each) for each in zip(self._readings(trials), trials, strict=True)])

    def checked(self, x: Array) -> Array:
        """Return the residuals at `x`, or raise UserError if there are none to work with."""
        r = self(x)
        if not (r[: len(r) - len(self.restraints)] < FAILED).any():
            some = len(r) > len(self.restraints)
            raise UserError("The model cannot be computed for these data." if some else "No points are left to fit.")
        return r

    def computes(self, x: Array) -> bool:
        """Return whether the model gives every residual at `x`."""
        return bool((self(x) < FAILED).all())

    def _readings(self, trials: Sequence[Mapping[str, float]]) -> list[Array]:
        rows: list[Array] = []
        with np.errstate(all="ignore"):
            if isinstance(self._residuals, Batched):
                self._tick()
                return [_real(r) for r in self._residuals.many(trials)]
            for values in trials:
                self._tick()
                rows.append(_real(self._residuals(values)))
        return rows

    def _restrained(self, r: Array, values: Mapping[str, float]) -> Array:
        if not self.restraints:
            return r
        return np.concatenate([r, [each.residual(values[each.name]) for each in self.restraints]])

    def slopes(self, x: Array, at: Array, moving: Array | None = None) -> Array:
        """Return the Jacobian by one-sided differences, for the entries `moving`. `at` holds the residuals at `x`.

        Where the model fails on one side the other side is taken, and where it fails on both the slope is zero.
        """
        moving = np.arange(len(x)) if moving is None else moving
        h = np.minimum(self._step * np.where(self.log, 1, np.maximum(np.abs(x), 1)), (self.high - self.low) / 4)
        h = np.where(x + h > self.high, -h, h)
        slopes, wanted = np.zeros((len(at), len(moving))), np.arange(len(moving))
        for steps in (h, -h):
            if len(wanted):
                changes = self.many(list(x + np.diag(steps)[moving[wanted]])) - at
                good = (np.abs(changes) < FAILED / 2).all(axis=1)
                slopes[:, wanted[good]] = changes[good].T / steps[moving[wanted[good]]]
                wanted = wanted[~good]
        return slopes

    def jacobian(self, x: Array, at: Array) -> Array:
        """Return the Jacobian by second-order differences inside the bounds, which the standard errors need."""
        h = np.minimum(10 * self._step, (self.high - self.low) / 4)
        central = (self.low <= x - h) & (x + h <= self.high)
        h = np.where(x + h <= self.high, h, -h)
        near, far = np.split(self.many([*(x + np.diag(h)), *(x + np.diag(np.where(central, -h, 2 * h)))]), 2)
        slopes = np.where(central, (near - far).T, (4 * (near - at) - (far - at)).T) / (2 * h)
        # Where the model fails on one side, the other side alone must do.
        slopes = np.where(far.T < FAILED, slopes, (near - at).T / h)
        return np.where(near.T < FAILED, slopes, np.where(far < FAILED, far - at, 0.0).T / np.where(central, -h, 2 * h))

    def pulled(self, x: Array) -> Array:
        """Return the residuals at `x`, followed by the penalty for leaving the start. A search minimises these."""
        r = self(x)
        return np.concatenate([r, math.sqrt(len(r)) * self._pull * (x - self.start)]) if self._pull else r

    def pulled_slopes(self, x: Array, moving: Array) -> Array:
        """Return the Jacobian of `pulled`."""
        slopes = self.slopes(x, self(x), moving)
        penalty = math.sqrt(len(slopes)) * self._pull * np.eye(len(x))[:, moving]
        return np.vstack([slopes, penalty]) if self._pull else slopes

    def cost(self, x: Array) -> float:
        r = self.pulled(x)
        return float(r @ r)

    # The searches

    def minimize(self, x: Array, iterations: int, pinned: int | None = None) -> tuple[Array, bool]:
        """Search from `x`, leaving the entry `pinned` alone. Return the best vector, and whether the search converged.

        `iterations` limits the trial steps, or the Jacobians if the residuals are `Batched`.
        """
        x, moving = np.clip(x, self.low, self.high), np.flatnonzero(np.arange(len(x)) != pinned)
        if not moving.size:
            return x, True
        if isinstance(self._residuals, Batched):
            return _SparingSearch(self, x, moving, iterations).run() if self.computes(x) else (x, True)

        def slopes(x: Array) -> Array:
            return self.pulled_slopes(x, moving)

        stop = {"ftol": 1e-7, "xtol": 1e-9, "gtol": 1e-14, "max_nfev": iterations}
        return _least_squares(self.pulled, slopes, x, moving, self.low, self.high, 1.0, stop)

    def stride(self, x: Array) -> Array:
        """Return the vector after one step of Levenberg and Marquardt, or `x` if no step gains. It needs no scipy.

        This is for live estimates. Several dampings are tried together, so `Batched` residuals are called only twice.
        """
        r = self(x)
        slopes = self.slopes(x, r)
        slopes[:, np.where(r @ slopes > 0, x <= self.low, x >= self.high)] = 0  # these press against their bounds
        u, sizes, vt = np.linalg.svd(slopes, full_matrices=False)
        moves = (sizes / (sizes**2 + _DAMPINGS[:, None] * (r @ r + 1e-30)) * (r @ u)) @ vt
        trials = list(np.clip(x - moves, self.low, self.high))
        rows = self.many(trials)
        best = int(np.argmin((rows**2).sum(axis=1)))
        self._recent[trials[best].tobytes()] = rows[best, : len(r) - len(self.restraints)]
        return trials[best] if rows[best] @ rows[best] < r @ r else x

    def simplex(self, x: Array, iterations: int) -> tuple[Array, bool]:
        """As `minimize`, by Nelder and Mead's search, which takes no slopes. An iteration is 10 trials a parameter."""
        from scipy.optimize import minimize

        reach, bounds = np.minimum(0.1, (self.high - self.low) / 2), list(zip(self.low, self.high, strict=True))
        left, cost = 10 * iterations * len(x), self.cost(x)
        while left > len(x):  # a simplex can collapse on its way, so it starts afresh until that gains nothing
            corners = np.vstack([x, x + np.diag(np.where(x + reach > self.high, -reach, reach))])
            stop = {"maxfev": left, "xatol": 1e-4, "fatol": math.inf}
            options = stop | {"initial_simplex": corners, "adaptive": len(x) > 2}
            found = minimize(self.cost, x, method="Nelder-Mead", bounds=bounds, options=options)
            if found.fun >= (1 - _GAIN) * cost:
                return (found.x if found.fun < cost else x), True
            x, cost, left = found.x, found.fun, left - found.nfev
        return x, False


def _real(residuals: Array) -> Array:
    """Return the residuals as one real vector, with FAILED in place of those that are not numbers."""
    r = np.asarray(residuals).ravel(order="F")
    if np.iscomplexobj(r):
        r = np.concatenate([r.real, r.imag])
    return r if np.abs(r).max(initial=0.0) < FAILED else np.where(np.abs(r) < FAILED, r, FAILED)


def _least_squares(
    function: Callable[[Array], Array],
    slopes: Callable[[Array], Array],
    x: Array,
    moving: Array,
    low: Array,
    high: Array,
    origin: float,
    stop: Mapping[str, Any],
) -> tuple[Array, bool]:
    """Run scipy's search over the entries `moving` of `x`. Return the best vector, and whether the search converged.

    scipy sizes its first step by its start, so every entry starts at `origin` for it. With 1 that step may be long,
    and with 0 its length is the option `x_scale`.
    """
    from scipy.optimize import least_squares

    def whole(y: Array) -> Array:
        full = x.copy()
        full[moving] += y - origin
        return full

    # scipy would move a start that lies on a bound, and then size its first step by that move.
    bounds = origin + np.minimum(low - x, -1e-9)[moving], origin + np.maximum(high - x, 1e-9)[moving]
    with np.errstate(all="ignore"):
        start = np.full(moving.size, origin)
        found = least_squares(lambda y: function(whole(y)), start, lambda y: slopes(whole(y)), bounds, **stop)
    return np.clip(whole(found.x), low, high), found.status > 0


class _Interrupt(Exception):
    """Ends one run of scipy's search from inside its callbacks."""


class _SparingSearch:
    """Runs scipy's search on a costly model, and watches it so that no call of the model is wasted.

    It stops the search as soon as a step gains or promises too little. It starts the search afresh, with other bounds,
    when a step has reached a distant bound or a wall: a value beyond which the model cannot be computed.
    """

    def __init__(self, problem: Problem, x: Array, moving: Array, iterations: int) -> None:
        self.problem, self.moving, self.iterations = problem, moving, iterations
        self.x, self.r = x, problem.pulled(x)
        self.slopes, self.slopes_at = np.zeros((len(self.r), len(moving))), np.full(len(x), np.nan)
        self.walls = np.array([[-np.inf], [np.inf]]).repeat(len(x), axis=1)
        self.gains: list[float] = []  # of each step so far, as a share of the sum of squares
        self.length, self.failures, self.again = 0.5, 0, iterations > 0

    def run(self) -> tuple[Array, bool]:
        problem = self.problem
        while self.again and self.r @ self.r > len(self.r) * _EXACT**2:
            self.again = False
            # scipy lets an entry move the further the more distant its bound is, which would undo the scaling.
            low = np.maximum(np.where(self.x - problem.low < _NEAR, problem.low, -np.inf), (self.x + self.walls[0]) / 2)
            high = np.minimum(
                np.where(problem.high - self.x < _NEAR, problem.high, np.inf), (self.x + self.walls[1]) / 2
            )
            with suppress(_Interrupt):
                stop = {
                    "x_scale": _FIRST_STEP,
                    "ftol": None,
                    "xtol": 1e-9,
                    "gtol": None,
                    "max_nfev": 10 * self.iterations + 10,
                }
                _least_squares(self._padded, self._slopes, self.x, self.moving, low, high, 0.0, stop)
        still_moving = len(self.gains) >= self.iterations and min(self.gains[-1:], default=1.0) > 5 * _GAIN
        return self._onto_bounds(), not still_moving

    def _slopes(self, _: Array) -> Array:
        """Return the Jacobian at the best vector so far, which is the only one at which scipy asks for it.

        If a parameter has no effect, scipy stretches every step to the longest that it allows. Rows of slight damping
        prevent that.
        """
        if not np.array_equal(self.x, self.slopes_at):
            self.slopes, self.slopes_at = self.problem.pulled_slopes(self.x, self.moving), self.x
            if self.problem.restraints:
                self.slopes[:, self._blocked()] = 0
        damping = 3e-7 * (np.linalg.norm(self.slopes) or 1.0)
        return np.vstack([self.slopes, damping * np.eye(len(self.moving))])

    def _blocked(self) -> Mask:
        """Mark the entries that lie on a bound, beyond which Gauss and Newton's step would take them.

        scipy would cut the whole step short there, and so waste a Jacobian. Only restraints make that step telling.
        """
        below, above = ((self.x - self.problem.low)[self.moving], (self.problem.high - self.x)[self.moving])
        normal, downhill = self.slopes.T @ self.slopes, -self.r @ self.slopes
        blocked = np.zeros(len(self.moving), dtype=bool)
        while True:
            step = np.zeros(len(blocked))
            step[~blocked] = np.linalg.lstsq(normal[~blocked][:, ~blocked], downhill[~blocked])[0]
            if not (more := (step != 0) & (np.where(step < 0, below, above) < _ON_BOUND * np.abs(step))).any():
                return blocked
            blocked |= more

    def _padded(self, wanted: Array) -> Array:
        return np.concatenate([self._tried(wanted), np.zeros(len(self.moving))])

    def _tried(self, wanted: Array) -> Array:
        """Return the residuals of a trial step, and take note of it. Interrupt the search if it should not go on."""
        if np.array_equal(wanted, self.x):
            return self.r
        x = np.clip(wanted, self.problem.low, self.problem.high)
        cost, move = float(self.r @ self.r), x - self.x
        hoped = cost - float(np.sum((self.r + self.slopes @ (wanted - self.x)[self.moving]) ** 2))
        if not hoped > _HOPE * cost:
            raise _Interrupt
        r = self.problem.pulled(x)
        if not self.problem.computes(x):
            self.failures += 1
            if self.failures > 1 and self._found_walls(move):
                self.again = self.failures < 10 * self.iterations
                raise _Interrupt
        elif (gain := 1 - float(r @ r) / cost) > 0:
            self.x, self.r = x, r
            self.gains.append(gain)
            if self._done(float(np.linalg.norm(move)), gain * cost / hoped):
                raise _Interrupt
            self.again = bool(np.abs(x - wanted).max() > 1e-6 or np.isfinite(self.walls).any())
            if self.again:
                raise _Interrupt
        return r

    def _done(self, length: float, kept: float) -> bool:
        """Return whether to stop after a step of this `length`, which has `kept` this share of the gain it promised.

        One small gain is the end only if the steps get shorter and gain what they promise, as they do near a minimum.
        """
        shorter, self.length = length < self.length, length
        slow = 1 if shorter and kept > 0.25 else 2
        exact = self.r @ self.r <= len(self.r) * _EXACT**2
        return bool(
            exact or len(self.gains) >= self.iterations or (len(self.gains) >= slow and max(self.gains[-slow:]) < _GAIN)
        )

    def _found_walls(self, move: Array) -> bool:
        """Note each entry of a failed `move` that fails by itself, so that the other entries can go on."""
        moved, shares = np.flatnonzero(move), (1.0, 0.01)
        trials = [self.x + share * shift for share in shares for shift in np.diag(move)[moved]]
        failed = (self.problem.many(trials) >= FAILED).any(axis=1).reshape(len(shares), -1)
        for share, guilty in zip(shares, failed, strict=True):
            k = moved[guilty]
            self.walls[(move[k] > 0).astype(int), k] = self.x[k] + share * move[k]
        return bool(failed.any())

    def _onto_bounds(self) -> Array:
        """Return the best vector, with the entries that press against a bound put on it. scipy only approaches one."""
        x, low, high = self.x.copy(), self.problem.low, self.problem.high
        alone = x[self.moving] - self.r @ self.slopes / ((self.slopes**2).sum(axis=0) + 1e-300)
        inside = np.clip(alone, low[self.moving], high[self.moving])
        x[self.moving] = np.where(inside != alone, inside, x[self.moving])
        return x if np.array_equal(x, self.x) or self.problem.cost(x) <= self.r @ self.r else self.x


def ticker(progress: Progress | None, text: str, begin: float, end: float) -> Callable[[], None]:
    """Return a `tick` that reports progress from `begin` towards `end`, so that even a slow fit can be cancelled."""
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
    restraints: Sequence[Restraint] = (),
) -> dict[str, float]:
    """Return the best values of all parameters, without errors or statuses, as for one stage of a fit. See `fit`."""
    tick = ticker(progress, "Fitting", 0.0, 1.0)
    problem = Problem(residuals, specs, start, hold, step, tick, restraints=restraints)
    problem.checked(problem.start)
    return problem.values(problem.minimize(problem.start, iterations)[0])
