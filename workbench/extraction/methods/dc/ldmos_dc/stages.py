"""The fit in Jang's order: the channel at low bias, then the drift region, then both together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.core.fitting import solve
from workbench.extraction.core.method import Progress
from workbench.extraction.methods.dc.ldmos_dc.declaration import PARAMETERS, QUASI_SATURATION, SPECS
from workbench.extraction.methods.dc.ldmos_dc.points import Points
from workbench.models.builtin.ldmos import operating_point

_CHANNEL = ("VTH", "BETA", "N", "GAMMA", "KSAT", "ETA", "ETAB", "RDRIFT")
_DRIFT = ("RDRIFT", "KG", *QUASI_SATURATION)
HEAT = "HEAT"  # the nuisance term: the share of the current that self-heating takes at the highest power
_ROBUST = 0.05  # misfits beyond this count less and less while the solution is being sought


class Misfit:
    """Relative misfits above the floor and absolute ones below it, at no more than `most` of the points `among`."""

    def __init__(self, points: Points, among: Mask, most: int) -> None:
        index = np.flatnonzero(among)
        if len(index) > most:
            # Points near threshold are few, and alone in telling it, so they are the last to be thinned out.
            current = points.current[index]
            rare = points.gate_sweep[index] & (current > points.floor / 4) & (current < 10 * points.floor)
            share = np.cumsum(np.where(rare, 3.0, 1.0))
            index = index[np.unique(np.searchsorted(share, np.linspace(1, share[-1], most)))]
        self.bias = points.vg[index], points.vd[index], points.vb[index]
        self._points, self._measured = points, self.scaled(points.current[index], points.floor)
        self._power = np.abs(points.current * points.vd)[index] / (points.current * points.vd)[among].max()
        self._guess: Array | None = None

    @staticmethod
    def scaled(current: Array, floor: float) -> Array:
        return np.asarray(np.arcsinh(2 * current / floor))

    def of(self, current: Array) -> Array:
        return np.asarray(self.scaled(current, self._points.floor) - self._measured)

    def __call__(self, values: Mapping[str, float]) -> Array:
        solution = operating_point(values, *self.bias, self._points.celsius, self._guess)
        self._guess = solution.middle
        return self.of(solution.current) - values.get(HEAT, 0.0) * self._power


def first_guess(points: Points, hold: Mapping[str, float]) -> dict[str, float]:
    """The threshold, body factor and gain of the plain square law that suits the data best."""
    misfit = Misfit(points, points.usable, 200)
    vg, vd, vb = misfit.bias
    largest = float(points.current[points.usable].max())
    body = np.sqrt(np.maximum(0.8 - vb, 0.2)) - math.sqrt(0.8)
    span = float(np.ptp(vg))
    thresholds = np.linspace(vg.min() - max(span, 3.0), vg.max(), 160)[:, None]
    best = (math.inf, 0.0, 0.0, 0.0, 0.0)
    gammas = (0.0, 0.25, 0.5, 0.8, 1.2, 2.0) if np.ptp(vb) else (SPECS["GAMMA"].default,)
    for gamma, loss in itertools.product(gammas, np.array([2.0, 8.0, 25.0]) / max(span, 1.0)):
        drive = 0.04 * np.logaddexp(0, (vg - thresholds - gamma * body) / 0.04)
        drop = np.minimum(vd, drive + 0.05)
        shape = drive * drop * (1 - drop / (2 * drive + 0.1)) / (1 + loss * drive) + 1e-30
        gain = largest / shape.max(axis=1, keepdims=True)
        for _ in range(2):
            gain = gain * np.exp(-np.median(misfit.of(gain * shape), axis=1, keepdims=True))
        cost = np.abs(misfit.of(gain * shape)).mean(axis=1)
        k = int(np.argmin(cost))
        if cost[k] < best[0]:
            best = (float(cost[k]), float(thresholds[k, 0]), gamma, float(gain[k, 0]), float(loss))
    _, vth, gamma, beta, loss = best
    drift = 0.75 * loss / beta
    found = {"VTH": vth, "GAMMA": gamma, "BETA": 1.5 * beta, "BETA2": 4 * beta, "RDRIFT": drift, "RQS": 2 * drift}
    return {spec.name: spec.default for spec in PARAMETERS} | found | {"IQS": largest} | dict(hold)


class Stages:
    """Each stage improves `values`. A weak pull towards the first guess keeps what the data cannot tell plausible."""

    def __init__(self, points: Points, hold: Mapping[str, float], progress: Progress) -> None:
        self._points, self._hold, self._progress = points, hold, progress
        self._typical = first_guess(points, hold)
        self.values = dict(self._typical)

    def channel(self) -> None:
        """The lower currents, where the drift region acts as a small constant resistance."""
        points = self._points
        limit = np.quantile(points.current[points.usable & (points.current > points.floor)], 0.5)
        self._run("Fitting the channel", 0.05, points.usable & (points.current <= limit), _CHANNEL, 300, 12, True)

    def drift(self) -> None:
        self._run("Fitting the drift region", 0.2, self._points.usable, _DRIFT, 300, 6, True)

    def together(self) -> None:
        self._run("Fitting channel and drift region", 0.3, self._points.usable, SPECS, 400, 20, True)

    def polish(self, among: Mask) -> None:
        """Plain least squares. The pull shrinks with the misfit, so it does not bias what good data do tell."""
        for fraction in (0.55, 0.7, 0.8):
            before = self._run("Refining", fraction, among, SPECS, 900, 20, False)
            if np.std(Misfit(self._points, among, 900)(self.values)) > before / 2:
                break

    def _run(
        self, text: str, fraction: float, among: Mask, free: Collection[str], most: int, steps: int, robust: bool
    ) -> float:
        """Returns the spread of the misfits at the start."""
        misfit = Misfit(self._points, among, most)
        spread = float(np.std(misfit(self.values)))
        pull = min(spread, 0.02)
        hold = {name: value for name, value in self.values.items() if name in self._hold or name not in free}
        pulled = [(spec, self._typical[spec.name]) for spec in PARAMETERS if spec.name not in hold]

        def residuals(values: Mapping[str, float]) -> Array:
            r = misfit(values)
            if robust:
                r = np.sign(r) * _ROBUST * np.sqrt(np.log1p((r / _ROBUST) ** 2))
            away = [
                math.log(values[spec.name] / usual) if spec.log else (values[spec.name] - usual) / (2 * spec.scale)
                for spec, usual in pulled
            ]
            return np.concatenate([r, pull * np.array(away)])

        self.values = solve(
            residuals, PARAMETERS, self.values, hold, iterations=steps, step=1e-5,
            progress=lambda done, _: self._progress(fraction + 0.1 * done, text),
        )  # fmt: skip
        return spread
