"""Least squares on S at many biases at once, with standard errors.

Noise on S is the same at every point, so the points first count alike. A misfit that remains above the noise is the
circuit's own, grows with |S|, and is weighted so in a second pass.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.errors import estimate_errors
from workbench.extraction.core.method import Progress, no_progress
from workbench.extraction.methods.rf.small_signal.circuit import Circuit, Sweeps, Values, mean
from workbench.rf.twoport import relative_error, y_to_s

RESOLUTION = 1e-6  # no S-parameter is trusted to better than this
_BLOCK = 4000  # points fitted together, few enough for the processor's cache
_STEPS = 60
_SYSTEMATIC = 2.0  # mean square misfit over that of the noise
_SMALLEST_S = 1e-3


def rebuild(circuit: Circuit, values: Values, omega: Array) -> Array:
    return y_to_s(circuit.admittance(values, omega))


def mean_error(measured: Array, rebuilt: Array) -> Array:
    """Jang's equation 7.43 at each bias: the mean over entries and frequencies of |ΔS| / |S|."""
    return mean(relative_error(measured, rebuilt).reshape(len(measured), -1))[:, 0]


def noise_and_misfit(difference: Array) -> tuple[Array, Array]:
    """The mean squares, at each bias, of the part of ΔS that changes from point to point, and of all of it."""
    rough, whole = (np.abs(d).reshape(len(d), -1) ** 2 for d in (np.diff(difference, 2, axis=1), difference))
    return np.fmax(mean(rough)[:, 0] / 6, RESOLUTION**2), mean(whole)[:, 0]


@dataclass(frozen=True, eq=False)
class _Problem:
    """The unknowns are shaped (biases, free elements), in units of each element's typical value."""

    circuit: Circuit
    sweeps: Sweeps
    s: Array
    weights: Array
    units: dict[str, float]

    def unknowns(self, values: Values) -> Array:
        x = np.hstack([np.broadcast_to(values[name] / unit, (len(self.s), 1)) for name, unit in self.units.items()])
        return np.where(np.isfinite(x), x, 1.0)

    def values(self, x: Array) -> dict[str, Array]:
        held = {name: np.full((len(x), 1), value) for name, value in self.sweeps.hold.items()}
        return held | {name: x[:, k, None] * unit for k, (name, unit) in enumerate(self.units.items())}

    def residuals(self, x: Array, rows: Array) -> Array:
        weighted = (rebuild(self.circuit, self.values(x), self.sweeps.omega) - self.s[rows]) * self.weights[rows]
        return np.asarray(weighted.reshape(len(x), -1).view(float))

    def jacobian(self, x: Array, rows: Array, r: Array) -> Array:
        """Shaped (biases, free elements, residuals)."""
        steps = 1e-7 * np.maximum(np.abs(x), 0.1)
        result = np.empty((*x.shape, r.shape[1]))
        for k, along in enumerate(np.eye(x.shape[1])):
            result[:, k] = (self.residuals(x + steps * along, rows) - r) / steps[:, k, None]
        result[~np.isfinite(result)] = 0.0
        return result

    def minimize(self, start: Array, rows: Array) -> tuple[Array, Array, Mask]:
        """Levenberg and Marquardt's method: the unknowns, their sums of squares and whether they came to rest."""
        x, r = start.copy(), self.residuals(start, rows)
        cost = np.nan_to_num((r**2).sum(axis=1), nan=np.inf, posinf=np.inf)
        damping, moving = np.full(len(x), 1e-6), np.isfinite(cost)
        for _ in range(_STEPS):
            if not len(on := np.flatnonzero(moving)):
                break
            jacobian = self.jacobian(x[on], rows[on], r[on])
            normal = jacobian @ jacobian.transpose(0, 2, 1)
            norms = np.sqrt(np.einsum("bkk->bk", normal)) + 1e-30
            normal /= norms[:, :, None] * norms[:, None, :]
            slope, before = (jacobian @ r[on, :, None]) / norms[..., None], cost[on]
            left = np.arange(len(on))
            for _ in range(10):
                at = on[left]
                damped = normal[left] + damping[at, None, None] * np.eye(x.shape[1])
                trial = x[at] - np.linalg.solve(damped, slope[left])[..., 0] / norms[left]
                misfit = self.residuals(trial, rows[at])
                squares = (misfit**2).sum(axis=1)
                better = squares <= cost[at] * (1 + 1e-12)
                x[at[better]], r[at[better]], cost[at[better]] = trial[better], misfit[better], squares[better]
                damping[at] = np.maximum(damping[at] * np.where(better, 0.1, 10.0), 1e-12)
                if not len(left := left[~better]):
                    break
            # One standard error changes the sum of squares by the mean square.
            moving[on] = before - cost[on] > 1e-3 * np.maximum(cost[on] / r.shape[1], RESOLUTION**2)
        return x, cost, ~moving

    def errors(self, x: Array) -> Array:
        rows = np.arange(len(x))
        r = self.residuals(x, rows)
        jacobian, sigma = self.jacobian(x, rows, r), np.full(x.shape, np.inf)
        order = np.arange(r.shape[1]).reshape(-1, 8)  # each trace along frequency, where a misfit is correlated
        for k in np.flatnonzero(np.isfinite(r).all(axis=1)):
            used = order[self.sweeps.good[k]].T.ravel()
            sigma[k] = estimate_errors(jacobian[k][:, used].T, r[k, used], RESOLUTION).sigma
        return sigma


def refine(
    circuit: Circuit, sweeps: Sweeps, s: Array, start: Values, progress: Progress = no_progress
) -> tuple[dict[str, Array], dict[str, Array], Mask]:
    """The fitted elements, their standard errors (infinite if the data do not tell) and where the fit came to rest."""
    values = {name: value.copy() for name, value in start.items()}
    errors = {name: np.full_like(value, np.nan) for name, value in start.items()}
    settled = np.ones(len(s), dtype=bool)
    units = {e.name: abs(e.default) or e.scale or 1.0 for e in circuit.elements if e.name not in sweeps.hold}
    usable, size = np.flatnonzero(sweeps.good.sum(axis=1) >= 3), max(_BLOCK // len(sweeps.omega), 1)
    for first in range(0, len(usable) if units else 0, size):
        progress(first / len(usable), f"Fitting bias {first + 1} of {len(usable)}")
        at = usable[first : first + size]
        weights = np.isfinite(s[at]).astype(float)
        problem = _Problem(circuit, replace(sweeps, y=sweeps.y[at]), np.nan_to_num(s[at]), weights, units)
        x, sigma, settled[at] = _solve(problem, s[at], {name: value[at] for name, value in start.items()})
        for k, (name, unit) in enumerate(units.items()):
            values[name][at, 0], errors[name][at, 0] = x[:, k] * unit, sigma[:, k] * unit
    return values, errors, settled


def _solve(problem: _Problem, s: Array, start: Values) -> tuple[Array, Array, Mask]:
    circuit, sweeps = problem.circuit, problem.sweeps
    x, cost, settled = problem.minimize(problem.unknowns(start), np.arange(len(s)))

    def left_over() -> tuple[Array, Array]:
        return noise_and_misfit(rebuild(circuit, problem.values(x), sweeps.omega) - s)

    noise, misfit = left_over()
    doubtful = ~(misfit < 1.2 * noise) | ~settled
    for element in circuit.elements:
        doubtful |= problem.values(x)[element.name][:, 0] < element.physical[0]
    if len(rows := np.flatnonzero(doubtful)):
        for other in circuit.restarts(sweeps, start):
            found, squares, rested = problem.minimize(problem.unknowns({**start, **other})[rows], rows)
            better = squares < cost[rows]
            x[rows[better]], cost[rows[better]], settled[rows[better]] = found[better], squares[better], rested[better]
        noise, misfit = left_over()

    if len(rows := np.flatnonzero(misfit > _SYSTEMATIC * noise)):
        power = np.abs(s[rows]) ** 2 + _SMALLEST_S**2
        share = (misfit - noise)[rows] / mean(power.reshape(len(rows), -1))[:, 0]
        variance = noise[rows, None, None, None] + share[:, None, None, None] * power
        problem.weights[rows] = np.nan_to_num(np.sqrt(misfit[rows, None, None, None] / variance))
        x[rows], _, settled[rows] = problem.minimize(x[rows], rows)
    return x, problem.errors(x), settled
