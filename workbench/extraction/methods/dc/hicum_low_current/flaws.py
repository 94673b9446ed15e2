"""What may move the line's ratios without showing in its scatter: capacitance, window, stray current and drift."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from workbench.data import Mask, UserError
from workbench.extraction.core.fitting import WINDOW, Estimate, Flaw
from workbench.extraction.core.flaws import DRIFT, DRIFT_OF_CURRENT, STRAY_CURRENT
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.dc.hicum_low_current import gummel
from workbench.extraction.methods.dc.hicum_low_current.capacitance import SHARE
from workbench.extraction.methods.dc.hicum_low_current.declaration import HicumSettings
from workbench.extraction.methods.dc.hicum_low_current.transfer import Transfer, Values

CAPACITANCE = Flaw(
    "capacitance-uncertain",
    "the error of the base-emitter capacitance",
    "Measure it more quietly and further into forward bias, and hold CPAR at its value from the layout.",
    Cause.CANNOT_TELL,
)
TEMPERATURE_ERROR = 0.1  # K, on a regulated chuck
# Each of C10, QP0 and HJEI, in the ratios. They are determined once one of the three is held.
_FOLLOWS = {"C10": ("C10_HJEI", "IS"), "QP0": ("QP0_HJEI", "IS"), "HJEI": ("C10_HJEI", "QP0_HJEI")}


def relative_shifts(
    problem: Transfer, curve: gummel.Gummel, used: Mask, junction: Mapping[str, Estimate], settings: HicumSettings
) -> dict[str, dict[Flaw, float]]:
    """How far each flaw may move each ratio, and C10, QP0 and HJEI, as fractions."""
    own = problem.ratios()
    shifts: dict[str, dict[Flaw, float]] = {name: {} for name in own}

    def add(flaw: Flaw, other: Values) -> None:
        for name, value in other.items():
            shifts[name][flaw] = (shifts[name].get(flaw, 0.0) ** 2 + (value / own[name] - 1) ** 2) ** 0.5

    def scaled(share: float) -> Values:
        return {name: own[name] * (1 + share) for name in ("C10_HJEI", "QP0_HJEI")}

    if not problem.extra:
        # What series resistance still does inside the window shows when its top is left out.
        keep = max(len(problem.vbe) * 4 // 5, gummel.MIN_POINTS)
        add(WINDOW, replace(problem, vbe=problem.vbe[:keep], ic=problem.ic[:keep]).ratios())
        if (chosen := _own_window(curve, problem, settings)) is not None and (chosen != used).any():
            add(WINDOW, replace(problem, vbe=curve.vbe[chosen], ic=curve.ic[chosen]).ratios())
        add(STRAY_CURRENT, replace(problem, ic=problem.ic + curve.stray.error(problem.vbe)).ratios())
        for name in ("VDEI", "ZEI"):
            if not junction[name].held and not junction[name].doubt:
                add(CAPACITANCE, replace(problem, known={**problem.known, name: _moved(junction[name])}).ratios())
        add(DRIFT, replace(problem, temp=problem.temp + TEMPERATURE_ERROR).ratios())
        # A current that drifts during the sweep tilts the line, and its intercept is very sensitive to that.
        elapsed = (problem.vbe - problem.vbe.mean()) / (curve.vbe[-1] - curve.vbe[0])
        add(DRIFT, replace(problem, ic=problem.ic * (1 + DRIFT_OF_CURRENT * elapsed)).ratios())
    add(DRIFT, {name: own[name] * (1 + DRIFT_OF_CURRENT) for name in ("C10_HJEI", "IS")})
    if not (inner := junction["CJEI0"]).held and inner.value:
        add(SHARE, scaled(inner.shifts.get(SHARE, 0.0) / inner.value))
        add(CAPACITANCE, scaled(min(inner.noise / inner.value, 1.0)))
    for name, ratios in _FOLLOWS.items():
        shifts[name] = {flaw: max(shifts[r].get(flaw, 0.0) for r in ratios) for r in ratios for flaw in shifts[r]}
    return shifts


def _moved(estimate: Estimate) -> float:
    low, high = estimate.spec.bounds
    return min(max((estimate.value or 0.0) + estimate.error, low), high)


def _own_window(curve: gummel.Gummel, problem: Transfer, settings: HicumSettings) -> Mask | None:
    """The points that the data choose, if the user has chosen others and has not stated what bends them."""
    if (settings.vmin is None and settings.vmax is None) or problem.known["T0"] or problem.known["RE"]:
        return None
    try:
        return gummel.window(curve, problem.known, HicumSettings())
    except UserError:
        return None
