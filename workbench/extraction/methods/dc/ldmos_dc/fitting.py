"""Fits the channel and the drift region of one device, and then all devices with their laws."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.core.fitting import solve
from workbench.extraction.core.method import ParameterSpec as Spec
from workbench.extraction.core.method import Progress
from workbench.extraction.methods.dc.ldmos_dc.parameters import (
    OF_TEMPERATURE,
    OF_WIDTH,
    PARAMETERS,
    QUASI_SATURATION,
    SPECS,
)
from workbench.extraction.methods.dc.ldmos_dc.points import Points
from workbench.models.builtin.ldmos import Size, at_conditions, operating_point

_CHANNEL = ("VTH", "BETA", "N", "GAMMA", "KSAT", "ETA", "ETAB", "RDRIFT")
_DRIFT = ("RDRIFT", "KG", *QUASI_SATURATION)
HEAT = "HEAT"  # the nuisance term: the share of the current that self-heating takes at the highest power
_ROBUST = 0.05  # misfits beyond this count less and less while the solution is being sought


Chosen = Sequence[tuple[Points, Mask]]
"""Some points of each of several devices."""


def laws_shown(devices: Sequence[Points], hold: Collection[str]) -> list[Spec]:
    """Return the parameters of width and temperature that these devices can show, and those that the user holds."""
    sizes = {device.size for device in devices if device.size}
    widths, totals = {size.width for size in sizes}, {size.width * size.count for size in sizes}
    # Two widths cannot tell a fixed resistance from the edges of the drift region.
    fixed = len(totals) > 2 or len(totals) > len(widths)
    shown = [spec for spec in OF_WIDTH if (fixed if spec.name == "RFIX" else len(widths) > 1)]
    shown += OF_TEMPERATURE if np.ptp([device.celsius for device in devices]) > 2 else ()
    return [spec for spec in (*OF_WIDTH, *OF_TEMPERATURE) if spec in shown or spec.name in hold]


def _thinned(points: Points, among: Mask, most: int) -> Points:
    index = np.flatnonzero(among)
    if len(index) > most:
        # Points near threshold are few, and alone in telling it, so they are the last to be thinned out.
        current = points.current[index]
        rare = points.gate_sweep[index] & (current > points.floor / 4) & (current < 10 * points.floor)
        share = np.cumsum(np.where(rare, 3.0, 1.0))
        index = index[np.unique(np.searchsorted(share, np.linspace(1, share[-1], most)))]
    return points.select(index)


class Misfit:
    """The residuals at no more than `most` points of each device: relative above its floor, and absolute below it.

    The values are those of the first device.
    """

    def __init__(self, chosen: Chosen, most: int) -> None:
        parts = [_thinned(points, among, most) for points, among in chosen]
        self.points, counts = Points.join(parts), [len(part) for part in parts]
        self._reference = parts[0].reference
        self._floor, self._celsius = (
            np.repeat([getattr(p, name) for p in parts], counts) for name in ("floor", "celsius")
        )
        self._size = parts[0].size and Size(*np.repeat([p.size or (0, 0) for p in parts], counts, axis=0).T)
        self._measured = self._scaled(self.points.current)
        hottest = np.repeat([(p.current * p.vd)[among].max() for p, among in chosen], counts)
        self._power = np.abs(self.points.current * self.points.vd) / hottest
        self._guess: Array | None = None

    def _scaled(self, current: Array) -> Array:
        return np.asarray(np.arcsinh(2 * current / self._floor))

    def of(self, current: Array) -> Array:
        return np.asarray(self._scaled(current) - self._measured)

    def __call__(self, values: Mapping[str, float]) -> Array:
        p, own = self.points, at_conditions({**values, **self._reference}, self._size, self._celsius)
        solution = operating_point(own, p.vg, p.vd, p.vb, self._celsius, self._guess)
        self._guess = solution.middle
        return self.of(solution.current) - values.get(HEAT, 0.0) * self._power


def _first_guess(points: Points, hold: Mapping[str, float]) -> dict[str, float]:
    """Return start values from the threshold, body factor and gain of the plain square law that suits the data best."""
    misfit = Misfit([(points, points.usable)], 200)
    vg, vd, vb = misfit.points.vg, misfit.points.vd, misfit.points.vb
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
    """The stages of the fit, in Jang's order. Each improves `values`, which are those of the device `points`.

    A weak pull towards the first guess keeps those parameters plausible that the data cannot tell.
    """

    def __init__(self, points: Points, hold: Mapping[str, float], progress: Progress) -> None:
        self._points, self._hold, self.progress = points, hold, progress
        self._typical = _first_guess(points, hold)
        self.values = dict(self._typical)

    @property
    def specs(self) -> list[Spec]:
        return [spec for spec in SPECS.values() if spec.name in self.values]

    def apart(self) -> None:
        """Fit the channel to the lower currents, where the drift region is a small constant resistance, then that."""
        points = self._points
        limit = np.quantile(points.current[points.usable & (points.current > points.floor)], 0.5)
        self._run("Fitting the channel", 0.05, [(points, points.usable & (points.current <= limit))], _CHANNEL, 300, 12)
        self._run("Fitting the drift region", 0.3, [(points, points.usable)], _DRIFT, 300, 6)

    def together(self) -> None:
        self._run("Fitting channel and drift region", 0.6, [(self._points, self._points.usable)], SPECS, 400, 20)

    def laws(self, chosen: Chosen, specs: Sequence[Spec], hold: Mapping[str, float]) -> None:
        """Take in the other devices, by fitting these parameters of width and temperature alone."""
        usual = {spec.name: hold.get(spec.name, spec.default) for spec in specs}
        self._hold, self._typical, self.values = hold, self._typical | usual, self.values | usual
        if len(chosen) > 1:
            self._run("Fitting width and temperature", 0.0, chosen, usual, 150, 10, robust=False)

    def polish(self, chosen: Chosen) -> None:
        """Finish by plain least squares. The pull shrinks with the misfit, so it does not bias what good data tell."""
        most = int(np.clip(1800 // len(chosen), 200, 900))
        for fraction in (0.2, 0.6, 0.8):
            before = self._run("Refining", fraction, chosen, SPECS, most, 20, robust=False)
            if np.std(Misfit(chosen, most)(self.values)) > before / 2:
                break

    def _run(
        self,
        text: str,
        fraction: float,
        chosen: Chosen,
        free: Collection[str],
        most: int,
        steps: int,
        robust: bool = True,
    ) -> float:
        """Fit the `free` parameters, and return the spread that the misfits had before."""
        misfit = Misfit(chosen, most)
        spread = float(np.std(misfit(self.values)))
        pull = min(spread, 0.02)
        hold = {name: value for name, value in self.values.items() if name in self._hold or name not in free}
        pulled = [(spec, self._typical[spec.name]) for spec in self.specs if spec.name not in hold]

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
            residuals, self.specs, self.values, hold, iterations=steps, step=1e-5,
            progress=lambda done, _: self.progress(fraction + 0.1 * done, text),
        )  # fmt: skip
        return spread
