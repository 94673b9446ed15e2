"""Finds the reading of a C-V curve that explains it best, and fits it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.extraction.fitting import Fit, assess, fit, solve
from workbench.extraction.fitting.errors import correlation_length
from workbench.extraction.method import ParameterSpec, Request
from workbench.extraction.mos_cv.curve import Curve
from workbench.extraction.mos_cv.declaration import SPECS
from workbench.extraction.mos_cv.direct import estimate
from workbench.extraction.mos_cv.selection import MIN_BIASES
from workbench.models.mos_capacitor import Response

_EXACT = 1e-3  # rms; a smaller misfit needs no explanation
_RESOLUTION = 1e-4


@dataclass(frozen=True, eq=False)
class Reading:
    """`hold` includes the parameters that have no part in this reading."""

    curve: Curve
    values: dict[str, float]
    hold: dict[str, float]

    @cached_property
    def rms(self) -> float:
        return self.curve.rms(self.values)

    @property
    def cost(self) -> float:
        """The Bayesian information criterion, so that a further parameter has to earn its place."""
        n = len(self.curve.v)
        return 2 * n * math.log(self.rms + 1e-5) - 2 * len(self.hold) * math.log(n)

    @property
    def systematic(self) -> bool:
        return self.rms > _EXACT and correlation_length(self.curve.residuals(self.values)) > 2

    @property
    def specs(self) -> list[ParameterSpec]:
        cpar = replace(SPECS["CPAR"], scale=0.1 * float(self.curve.c.max()))
        return [*(SPECS[name] for name in ("COX", "VFB", "NSUB", "PHI", "HYST")), cpar]

    def solved(self, request: Request) -> Reading:
        def progress(fraction: float, text: str) -> None:
            request.progress(0.0, "Comparing kinds of curve")

        values = solve(self.curve.residuals, self.specs, self.values, self.hold, progress=progress, iterations=40)
        return replace(self, values=values)


def best_reading(curve: Curve, signs: Sequence[int], hold: dict[str, float], request: Request) -> Reading:
    wanted = request.settings.response
    responses: Sequence[Response] = ("deep", "high", "low") if wanted == "auto" else (wanted,)
    signs = _evident(curve, signs) if request.quick else signs
    readings, rough = [], request.quick and len(signs) == 1
    for sign in signs:
        for response in responses:
            one = replace(curve, sign=sign, response=response)
            held = _held(hold, response)
            readings.append(Reading(one, estimate(one, held, rough), held))
    first = min(readings, key=lambda r: r.cost)
    if request.quick:
        return replace(first, values=estimate(first.curve, first.hold)) if rough else first
    readings = [r.solved(request) for r in readings if r.rms < max(4 * first.rms, 0.03)]
    best = min(readings, key=lambda r: r.cost)
    if best.systematic:
        best = _mended(best, readings, request)
    return replace(best, curve=best.curve.reweighted(best.values))


def _evident(curve: Curve, signs: Sequence[int]) -> Sequence[int]:
    """Where one end of the curve stands well above the other, that end is accumulation."""
    c = replace(curve, sign=1).smoothed()[1]
    sign = 1 if c[0] > c[-1] else -1
    return (sign,) if sign in signs and abs(c[0] - c[-1]) > 0.5 * np.ptp(c) else signs


def finish(reading: Reading, request: Request) -> Fit:
    if reading.curve.response == "high" and not request.quick:
        reading = _discount_inversion(reading, request)
    arguments = (reading.curve.residuals, reading.specs, reading.values, reading.hold)
    if request.quick:
        return assess(*arguments, resolution=_RESOLUTION, profile=False)
    return fit(*arguments, progress=request.progress, resolution=_RESOLUTION)


def _discount_inversion(reading: Reading, request: Request) -> Reading:
    """Weights inversion by its own misfit: traps and slow generation shape it, and must not pull NSUB and VFB."""
    curve = reading.curve
    inverted = curve.bias(reading.values) > curve.bias_at(reading.values["PHI"] / curve.vt - 5, reading.values)
    if min(inverted.sum(), (~inverted).sum()) < 2 * MIN_BIASES:
        return reading
    for _ in range(3):
        inside, outside = (curve.only(part).rms(reading.values) for part in (inverted, ~inverted))
        if (ratio := inside / max(outside, _RESOLUTION)) < 1.3:
            break
        weighted = replace(curve, scale=np.where(inverted, ratio, 1.0) * curve.scale)
        reading = replace(reading, curve=weighted).solved(request)
    return reading


def _held(hold: Mapping[str, float], response: Response) -> dict[str, float]:
    return ({"PHI": SPECS["PHI"].default} if response == "deep" else {}) | dict(hold)


def _mended(best: Reading, readings: Sequence[Reading], request: Request) -> Reading:
    """Frees CPAR, or leaves out inversion, but only where that removes the misfit: either could hide another cause."""
    if "CPAR" not in request.hold:
        freed = [replace(r, hold={k: v for k, v in r.hold.items() if k != "CPAR"}).solved(request) for r in readings]
        other = min(freed, key=lambda r: r.cost)
        if other.rms < 0.7 * best.rms and not other.systematic:
            return other
    if request.settings.response != "auto":
        return best
    options = []
    for sign in sorted({r.curve.sign for r in readings}):
        curve = replace(best.curve, sign=sign, response="deep")
        x, c = curve.smoothed()
        if c[-1] - c.min() < 0.05 * np.ptp(c):
            continue
        curve = curve.only(sign * curve.v < x[max(int(np.argmin(c)) - 2, 0)])
        if len(np.unique(curve.v)) >= 2 * MIN_BIASES:
            held = _held(best.hold, "deep")
            options.append(Reading(curve, estimate(curve, held), held).solved(request))
    other = min(options, key=lambda r: r.rms, default=best)
    return other if other.rms < 0.3 * best.rms and (other.rms < 3 * _EXACT or not other.systematic) else best
