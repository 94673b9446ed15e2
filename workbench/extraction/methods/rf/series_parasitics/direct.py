"""Estimates that need no fit of the circuit: the start of the joint fit, and Jang's closed form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.methods.rf.series_parasitics.declaration import NAMES
from workbench.extraction.methods.rf.series_parasitics.sweeps import Sweeps


def linear(columns: list[Array], y: Array, weights: Array) -> tuple[Array, float]:
    """The coefficients of `columns` by weighted least squares, and the sum of squares."""
    keep = weights > 0
    design, target = (np.column_stack(columns) * weights[:, None])[keep], (y * weights)[keep]
    norms = np.linalg.norm(design, axis=0) + 1e-300
    found = np.linalg.lstsq(design / norms, target, rcond=None)[0] / norms
    return found, float(np.sum((design @ found - target) ** 2))


def apparent(name: str, arm: Array, omega: Array) -> Array:
    """What an arm's impedance makes of the element `name` at each frequency."""
    return np.asarray(arm.real if name[0] == "R" else arm.imag / omega)


def level(sweeps: Sweeps, name: str, k: int, capacitor: bool) -> Array:
    """An arm's resistance or inductance over the band in sweep `k`; then 1/C of a series `capacitor`."""
    w, omega = sweeps.weights[name[1]][k], sweeps.omega
    columns = [np.ones_like(omega), *([-(omega**-2.0)] if capacitor else [])]
    return linear(columns, apparent(name, sweeps.arms[name[1]][k], omega), w if name[0] == "R" else w * omega)[0]


def levels(sweeps: Sweeps, name: str) -> Array:
    return np.array([level(sweeps, name, k, name == "LG")[0] for k in range(len(sweeps))])


def start(sweeps: Sweeps) -> tuple[dict[str, float], Array, Array]:
    """The series elements, and the channel's resistance and capacitance at each bias.

    Well below its cut-off the line adds R/2 to the source's and the drain's arm, and -R/6 to the gate's.
    """
    total = sweeps.output.real
    ends = 0.3 * total[0]
    if len(np.unique(sweeps.vgs.round(3))) >= 3:
        trials = np.linspace(0, 0.98, 50) * total[0]
        basis = [np.ones(len(total)), sweeps.vgs]
        ends = min(trials, key=lambda r: linear(basis, 1 / (total - r), (total - r) ** 2 / total)[1])
    r = total - ends
    c = 1 / np.maximum([abs(level(sweeps, "LG", k, True)[1]) for k in range(len(sweeps))], 1e6)
    found = {name: float(level(sweeps, name, 0, name == "LG")[0]) for name in NAMES}
    for name, share in (("RG", -1 / 6), ("RS", 0.5), ("RD", 0.5)):
        found[name] -= share * r[0]
    return found, r, c


@dataclass(frozen=True, eq=False)
class Asymptote:
    """8.26 through the `points` of one element, against `x` = |Vgs|."""

    x: Array
    points: Array
    value: float
    stderr: float
    x1: float
    x2: float
    power: float

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.value + self.x1 / (x**self.power + self.x2))


def closed_form(sweeps: Sweeps, name: str, power: float | None) -> Asymptote:
    """8.23 at each bias, then 8.26. Where 8.23 bends too little to see, the low band's level does better."""
    x = np.abs(sweeps.vgs)
    limits = np.array([_limit(sweeps, name, k) for k in range(len(sweeps))])
    counts = np.cumsum(sweeps.used, axis=1)
    lows = [
        Sweeps(sweeps.biases, sweeps.band & np.any(counts - sweeps.used < max(4, counts.max() // n), axis=0))
        for n in (3, 10)
    ]
    choices = [limits, *(levels(low, name) for low in lows)]
    return min((_extrapolate(x, y, power) for y in choices), key=lambda found: found.stderr)


def _limit(sweeps: Sweeps, name: str, k: int) -> float:
    """r of r + C/(ω² + B), by least squares over the band in place of three points."""
    from scipy.optimize import minimize_scalar

    x = sweeps.omega / sweeps.omega[sweeps.band][-1]
    y, w = apparent(name, sweeps.arms[name[1]][k], sweeps.omega), sweeps.weights[name[1]][k] * x ** (name[0] == "L")

    def at(log_b: float) -> tuple[Array, float]:
        return linear([np.ones_like(x), 1 / (x**2 + 10**log_b)], y, w)

    coarse = min(np.arange(-9.0, 4.0), key=lambda b: at(b)[1])
    return float(at(minimize_scalar(lambda b: at(b)[1], bounds=(coarse - 1, coarse + 1), method="bounded").x)[0][0])


def _extrapolate(x: Array, y: Array, power: float | None) -> Asymptote:
    from scipy.optimize import least_squares

    size = float(np.abs(y).max()) or 1.0
    w = 1 / (1 + np.abs(y - y[0]) / (abs(y[0]) + 0.05 * size))

    def parts(q: Array) -> tuple[float, float, Array]:
        p = power or float(q[1])
        x2 = float(np.exp(q[0]) - x.min() ** p)
        return p, x2, linear([np.ones_like(x), 1 / (x**p + x2)], y / size, w)[0]

    def misfit(q: Array) -> Array:
        p, x2, (limit, x1) = parts(q)
        return np.asarray(w * (limit + x1 / (x**p + x2) - y / size))

    count = 1 if power else 2
    best = least_squares(misfit, [-1.0, 1.0][:count], bounds=([-8, 0.2][:count], [4, 4][:count]), gtol=1e-14)
    p, x2, (limit, x1) = parts(best.x)
    u = 1 / (x**p + x2)
    slopes = np.column_stack([np.ones_like(x), u, u**2, u**2 * x**p * np.log(x + 1e-12)][: count + 2]) * w[:, None]
    stderr = np.linalg.norm(np.linalg.pinv(slopes)[0]) * np.sqrt(2 * best.cost / (len(x) - count - 2))
    return Asymptote(x, y, float(limit * size), float(stderr * size), float(x1 * size), x2, p)
