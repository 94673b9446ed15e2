"""Fits a junction's curves, allowing for the flaws that they show and for those that they could hide."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Mask
from workbench.data.quantity import format_quantity
from workbench.extraction.core.diagnosis import RANGE_STEP
from workbench.extraction.core.diagnosis.range_steps import step_in_residuals
from workbench.extraction.core.fitting import Evidence, Fit, Flaw, Nuisance, assess, fit, solve
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Status
from workbench.extraction.methods.cv.junction_cv.direct import area_and_perimeter, whole_junction
from workbench.extraction.methods.cv.junction_cv.resistance import Resistance, series_resistance, states_loss
from workbench.extraction.methods.cv.junction_cv.selection import Structure
from workbench.models.builtin.junction import FC_LIMIT, capacitance

STRAY = Flaw(
    "parallel-capacitance",
    "the curve's call for a negative capacitance in parallel",
    "Repeat the open correction, or measure an open structure and hold CPAR.",
)
RESISTANCE = Flaw("series-resistance", "series resistance", "Measure C and G at a lower frequency.")
UNEVEN = Flaw(
    "uneven-doping",
    "a departure from the power law, such as uneven doping causes",
    "Hold CPAR at the value of an open structure, and use VJ and M only within the fitted range of bias.",
    Cause.MODEL_MISFIT,
)
_USUAL_RESISTANCE, _USUAL_FREQUENCY, _MOST_LOSS = 100.0, 1e6, 0.02
_LEAST_BEND = 1e-4  # even a junction's edge, which has its own grading, bends the power law by this much
_BEND = ParameterSpec("BEND", "", "Change of the grading exponent with ln(1 − V/VJ).", 0.0, (-1, 1), scale=0.01)
_LOSS = ParameterSpec("LOSS", "", "The square of ωRC at the largest capacitance.", 0.0, scale=0.01)
_STEP = ParameterSpec("STEP", "", "The gain error of the lower range.", 0.0, (-0.3, 0.3), scale=0.01)
_SHOWN, _STEP_SHOWN = 9.0, 25.0  # the fall in χ² at which an effect is there
_LEAST_STEP = 1e-3
_FINEST = 1e-6

Shifts = list[tuple[Flaw, Mapping[str, float]]]
"""How far each flaw may have moved each parameter."""


@dataclass(frozen=True, eq=False)
class Curves:
    """The structures, the parameters to fit to them, and those that are held. `lower` marks another range's points."""

    structures: Sequence[Structure]
    specs: Sequence[ParameterSpec]
    hold: Mapping[str, float]
    request: Request
    lower: Mask | bool = False

    @property
    def points(self) -> tuple[Array, Array]:
        v, c = zip(*(s.points for s in self.structures), strict=True)
        return np.concatenate(v), np.concatenate(c)

    def residuals(self, values: Mapping[str, float]) -> Array:
        top, found = max(s.points[1].max() for s in self.structures), []
        for s in self.structures:
            v, c = s.points
            own = capacitance(v, values, *s.size, FC_LIMIT) - values["CPAR"]
            if bend := values.get("BEND"):
                own = own * np.exp(bend * np.log(1 - np.minimum(v / values["VJ"], FC_LIMIT)) ** 2)
            own = own / (1 + values.get("LOSS", 0.0) * (own / top) ** 2)
            found.append((own + values["CPAR"]) / c)
        return np.asarray(np.concatenate(found) * (1 + values.get("STEP", 0.0) * self.lower) - 1)

    def squares(self, values: Mapping[str, float]) -> float:
        return float(np.sum(self.residuals(values) ** 2 + _FINEST**2))

    def gain(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        """The fall in χ², with the noise taken from what is left."""
        return (self.squares(before) / self.squares(after) - 1) * max(len(self.points[0]) - len(self.specs) - 1, 1)

    def start(self) -> dict[str, float]:
        if len(self.hold) == len(self.specs):
            return dict(self.hold)
        split = any(spec.name == "CJ" for spec in self.specs)
        return area_and_perimeter(self.structures, self.hold) if split else whole_junction(*self.points, self.hold)

    def solved(self, start: Mapping[str, float], *more: ParameterSpec) -> dict[str, float]:
        def progress(fraction: float, text: str) -> None:
            self.request.progress(0.0, "Looking for flaws")

        specs = {spec.name: spec for spec in (*self.specs, *more)}
        found = solve(lambda v: self.residuals({**start, **v}), [*specs.values()], start, self.hold, progress=progress)
        return {**start, **found}

    def without(self, resistances: Sequence[Resistance | None]) -> Curves:
        pairs = zip(self.structures, resistances, strict=True)
        return replace(self, structures=[r.removed_from(s) if r else s for s, r in pairs])


def fit_curves(curves: Curves) -> tuple[Curves, Fit, list[Notice]]:
    """The curves freed of series resistance and range steps, their fit, and a note on each such correction."""
    request, values = curves.request, curves.start()
    notices: list[Notice] = []
    if request.quick:
        return (
            curves,
            assess(curves.residuals, curves.specs, values, curves.hold, profile=False, nuisances=_terms(curves)),
            [],
        )
    shifts: Shifts = []
    curves, values = _without_resistance(curves, values, shifts, notices)
    if len(curves.hold) < len(curves.specs):
        curves, values = _without_step(curves, curves.solved(values), shifts, notices)
        values = fit(curves.residuals, curves.specs, values, curves.hold, iterations=500, profile=False).values
        shifts += _other_shapes(curves, values)
    found = assess(
        curves.residuals,
        curves.specs,
        values,
        curves.hold,
        progress=request.progress,
        nuisances=_terms(curves),
        mimicry=0.5,
    )
    evidence = _with_cpar_as_parameter(found.evidence)
    for flaw, moved in shifts:
        evidence = evidence.including(*(evidence[name].widened(flaw, moved[name]) for name in found.free))
    if "CPAR" in found.free and any(p.status is Status.UNPHYSICAL for p in found.parameters.values()):
        text = "The curve follows the power law only with unphysical values, so CPAR cannot be told from the junction."
        sizes = [name for name in found.free if name.startswith("C")]
        evidence = evidence.doubted(sizes, Notice("undetermined", f"{text} {UNEVEN.remedy}", cause=UNEVEN.cause))
    return curves, replace(found, notes=()).judged(evidence), notices


def _with_cpar_as_parameter(evidence: Evidence) -> Evidence:
    """What the others' errors owe to CPAR is a trade-off between parameters, and no flaw of the data."""
    for e in list(evidence.values()):
        shifts = {flaw: shift for flaw, shift in e.shifts.items() if flaw != STRAY}
        evidence = evidence.including(replace(e, noise=math.hypot(e.noise, e.shifts.get(STRAY, 0.0)), shifts=shifts))
    cpar = evidence["CPAR"]
    if not cpar.held and (cpar.value or 0.0) < 1e-5 * cpar.spec.scale:  # the optimizer stops just short of a bound
        evidence = evidence.including(replace(cpar, value=0.0))
    return evidence


def _terms(curves: Curves) -> list[Nuisance]:
    """CPAR is a term because it may rightly be zero, which is its bound. Its restraint is too wide to act."""
    top = float(curves.points[1].max())
    cpar = next(spec for spec in curves.specs if spec.name == "CPAR")
    terms = [Nuisance(cpar, STRAY, 100 * top), Nuisance(_BEND, UNEVEN, _LEAST_BEND)]
    if unknown := [s.freq or _USUAL_FREQUENCY for s in curves.structures if not states_loss(s)]:
        loss = (2 * math.pi * max(unknown) * _USUAL_RESISTANCE * top) ** 2
        terms.append(Nuisance(_LOSS, RESISTANCE, min(max(loss, _FINEST), _MOST_LOSS)))
    return terms


def _without_resistance(
    curves: Curves, values: dict[str, float], shifts: Shifts, notices: list[Notice]
) -> tuple[Curves, dict[str, float]]:
    """CPAR may lie across the resistance, as pads do, or behind it. The shape of G tells which, if anything does."""
    behind = across = [series_resistance(s, 0.0) for s in curves.structures]
    if not any(behind):
        return curves, values
    inner = outer = curves.without(behind).solved(values)
    for _ in range(4):
        across = [series_resistance(s, outer["CPAR"]) for s in curves.structures]
        outer = curves.without(across).solved(outer)

    def cost(resistances: Sequence[Resistance | None], found: Mapping[str, float]) -> float:
        of_g = sum(2 * r.points * math.log(r.misfit + _FINEST) for r in resistances if r)
        return of_g + len(curves.points[0]) * math.log(curves.without(resistances).squares(found))

    (best, values), (worse, rival) = sorted([(across, outer), (behind, inner)], key=lambda pair: cost(*pair))
    times = math.sqrt(max(cost(worse, rival) - cost(best, values), 1.0))
    shifts.append((RESISTANCE, _moved(values, rival, 1 / times)))
    larger = [r and replace(r, value=r.value + r.error) for r in best]
    shifts.append((RESISTANCE, _moved(values, curves.without(larger).solved(values))))
    corrected = curves.without(best)
    for before, after, r in zip(curves.structures, corrected.structures, best, strict=True):
        if r and (change := float(np.max(after.points[1] / before.points[1])) - 1) > _LEAST_STEP:
            text = f"{before.name} is corrected for {format_quantity(r.value, 'Ω', 3)} of series resistance"
            notices.append(Notice("corrected", f"{text}, which raises C by up to {100 * change:.2g} %.", "note"))
    return corrected, values


def _without_step(
    curves: Curves, values: dict[str, float], shifts: Shifts, notices: list[Notice]
) -> tuple[Curves, dict[str, float]]:
    """Closes a step between two ranges of the meter. The fitted curve shows far smaller ones than the data alone do."""
    c, left = curves.points[1], curves.residuals(values)
    nudges = {spec.name: 1e-5 * max(abs(values[spec.name]), spec.scale) for spec in curves.specs} | {"BEND": 1e-6}
    nudged = [values | {name: values.get(name, 0.0) + nudge} for name, nudge in nudges.items()]
    smooth, slopes = c * (1 + left), np.array([curves.residuals(each) - left for each in nudged]).T
    level = step_in_residuals(smooth, left, slopes, np.ones(len(c)))
    split = replace(curves, lower=smooth < level)
    stepped = split.solved(values | {"STEP": 0.0}, _STEP)
    step, most_of_it = stepped["STEP"], split.squares(stepped) < 0.25 * split.squares(values)
    if abs(step) < _LEAST_STEP or split.gain(values, stepped) < _STEP_SHOWN or not most_of_it:
        return curves, values
    joined, gains = [], 1 + step * (smooth < level)
    for s in curves.structures:
        closed, gains, own = s.c.copy(), gains[s.used.sum() :], gains[: s.used.sum()]
        closed[s.used] /= own
        joined.append(replace(s, c=closed))
    text = (
        f"The capacitance jumps by {100 * abs(step):.2g} % near {format_quantity(level, 'F', 3)}, as it does where a "
    )
    text += f"meter changes its range. The two parts were joined. {RANGE_STEP.remedy}"
    notices.append(Notice(RANGE_STEP.code, text, cause=RANGE_STEP.cause))
    values = {name: stepped[name] for name in values}
    shifts.append((RANGE_STEP, {name: step * value * name.startswith("C") for name, value in values.items()}))
    return replace(curves, structures=joined), values


def _other_shapes(curves: Curves, values: dict[str, float]) -> Shifts:
    """How the values change if the power law may bend, or CPAR be negative, where the data ask for that."""

    def moved(spec: ParameterSpec, times: float) -> dict[str, float]:
        other = curves.solved(values, spec)
        return _moved(values, other, times * min(max(curves.gain(values, other) / _SHOWN - 0.5, 0.0), 1.0))

    if "CPAR" in curves.hold:  # VJ and M then describe the fitted range, whatever the doping
        return [(UNEVEN, {name: shift * name.startswith("C") for name, shift in moved(_BEND, 0.5).items()})]
    # A free CPAR takes up most of a bend, so what shows of one is the smaller part.
    bent = {name: shift * (2.0 if name.startswith("C") else 0.5) for name, shift in moved(_BEND, 1.0).items()}
    shifts: Shifts = [(UNEVEN, bent)]
    cpar = next(spec for spec in curves.specs if spec.name == "CPAR")
    if values["CPAR"] < 1e-3 * cpar.scale:
        shifts.append((STRAY, moved(replace(cpar, bounds=(-10 * cpar.scale, 1)), 0.5)))
    return shifts


def _moved(values: Mapping[str, float], other: Mapping[str, float], share: float = 1.0) -> dict[str, float]:
    return {name: share * (other[name] - value) for name, value in values.items()}
