"""Checks a card around zero bias: Gummel's symmetry test, and that no current flows at rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.quality import biases
from workbench.extraction.quality.flaws import (
    MARK,
    Check,
    Flaw,
    checked,
    sweep_plot,
)
from workbench.extraction.quality.limits import amount
from workbench.extraction.quality.places import Place
from workbench.extraction.quality.plans import Plan
from workbench.extraction.quality.sweeps import Simulator, Sweep

_RANGES_OF_VX = {0.1: 81, 0.004: 33, 0.0003: 33}  # V, with the number of points
_STRAIGHT = 0.05  # 1/V; a smaller second derivative, as a share of the first, counts as this
_LEAK_BEND = 100.0  # 1/V², the most by which a leakage current bends


def symmetry_and_rest(simulator: Simulator, plan: Plan, places: Sequence[Place]) -> list[Check]:
    ranges = [[s for place in places for s in plan.through_zero(place, *each)] for each in _RANGES_OF_VX.items()]
    rest = [sweep for place in places for sweep in plan.at_rest(place)]
    sweeps = [*(sweep for each in ranges for sweep in each), *rest]
    curves = dict(zip(sweeps, simulator.along(sweeps), strict=True))
    found = (
        _asymmetry(simulator, same[0], [curves[each]["id"] for each in same]) for same in zip(*ranges, strict=True)
    )
    flaws = [flaw for flaw in found if flaw]
    flowing = [
        Flaw(size, f"{biases.label_of(name)} is {amount(size, 'A', 2)}", sweep.place.words(), sweep.place.reach)
        for sweep in rest
        for name, y in curves[sweep].items()
        if (size := abs(float(y[0]))) > 0
    ]
    flowing.sort(key=lambda flaw: -flaw.size)
    if flowing and flowing[0].size > 1e-15:
        worst = next(s for s in rest if s.place.words() == flowing[0].where)
        flowing[0] = replace(flowing[0], plot=_around_rest(simulator, worst, flowing[0].what))
    return checked("symmetry", len(flaws), "sweep", flaws) + checked("zero-bias", len(rest), "place", flowing)


def _around_rest(simulator: Simulator, rest: Sweep, what: str) -> Plot:
    sweep = replace(rest, ends={**rest.ends, rest.along: (-0.01, 0.01)}, count=21, held=())
    name, y = max(simulator.along([sweep])[0].items(), key=lambda pair: abs(pair[1][10]))
    marked = Series(sweep.steps[10:11], y[10:11])
    return sweep_plot(
        sweep, f"{what} at zero bias", biases.axis_of(name), simulator.points.polarity, (sweep.steps, y), marked
    )


def _bends_at_zero(current: Array, reach: float) -> Array:
    """Return the second derivative on either side of the middle, as far as it rises above the simulator's rounding."""
    x, middle, found = np.linspace(-1, 1, len(current)), len(current) // 2, []
    for part in (slice(middle + 1), slice(middle, None)):
        terms, covariance = np.polyfit(x[part], current[part] - current[middle], 4, cov=True)
        found.append(np.sign(terms[2]) * max(abs(terms[2]) - 4 * math.sqrt(max(covariance[2, 2], 0.0)), 0.0))
    return 2 * np.array(found) / reach**2


def _asymmetry(simulator: Simulator, sweep: Sweep, currents: Sequence[Array]) -> Flaw | None:
    """Gummel's test: the current is odd in Vx, so its second derivative passes through zero without a step.

    PSP's does so within a millivolt. A step counts only if both of the narrow ranges show it.
    """
    (wide, *narrow), (far, *near) = currents, _RANGES_OF_VX
    if not np.isfinite(np.concatenate(currents)).all() or np.ptp(wide) < 1e4 * simulator.floor("id"):
        return None

    def fault(bends: Array) -> float:  # the gate's leakage is even in Vx, and is no fault
        return float(np.ptp(bends) / 2 + max(abs(bends.mean()) - _LEAK_BEND * abs(wide[len(wide) // 2]), 0.0))

    at_zero, vx = min(map(_bends_at_zero, narrow, near), key=fault), np.linspace(-far, far, len(wide))
    second, vx = np.diff(wide, 2) / (vx[1] - vx[0]) ** 2, vx[1:-1]
    size = fault(at_zero) / float(max(np.abs(np.r_[second, at_zero]).max(), _STRAIGHT * np.ptp(wide) / (2 * far)))
    k, polarity = len(vx) // 2, simulator.points.polarity
    series = (
        Series(polarity * np.r_[vx[:k], 0], polarity * np.r_[second[:k], at_zero[0]], kind="model"),
        Series(polarity * np.r_[0, vx[k + 1 :]], polarity * np.r_[at_zero[1], second[k + 1 :]], kind="model"),
        Series(np.zeros(2), polarity * at_zero, color=MARK),
    )
    gate = biases.in_words({"vg": sum(sweep.ends["vgs"]) / 2}, polarity)
    what = f"d²Id/dVx² at Vx = 0 is {amount(size, '%', 2)} of its peak"
    axes = Axis("Vx, with Vd = Vx and Vs = −Vx", "V"), Axis("d²Id / dVx²", "A/V²")
    plot = Plot(f"Gummel's symmetry test\n{sweep.place.words()}\n{gate}", *axes, series)
    return Flaw(size, what, f"{sweep.place.words()}; {gate}", sweep.place.reach, plot)
