"""What follows from the elements: fT, the onset of non-quasi-static behaviour, and the substrate's time constant."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.quantity import format_quantity
from workbench.extraction.mosfet_nqs.declaration import DERIVED
from workbench.extraction.mosfet_nqs.solutions import gate_branch
from workbench.extraction.result import Notice, Parameter, Status
from workbench.extraction.small_signal.circuit import Solution, Values

CAPACITANCES = {"Cgg": ("GS", "GD"), "Cgs": ("GS",), "Cgd": ("GD",)}
"""The gate branches that make up each capacitance."""

REMAINING = 0.9
_SPECS = {spec.name: spec for spec in DERIVED}
_MOST_SPREAD = 0.2


@dataclass(frozen=True, eq=False)
class Figure:
    """One value per bias. It is `sure` where the circuit suits the data and the error is not known to be large."""

    value: Array
    error: Array
    sure: Mask


def capacitance(values: Values, omega: Array, branches: tuple[str, ...], ratio: float) -> Array:
    """Im(Y) / ω of these gate branches together."""
    return np.asarray(sum(gate_branch(values[f"C{b}"], values[f"R{b}"], omega, ratio).imag for b in branches) / omega)


def onset(values: Values, branches: tuple[str, ...], ratio: float) -> Array:
    """The frequency at which the circuit's capacitance has fallen by 10 %, by bisection; NaN if it never does."""
    full = sum(values[f"C{b}"] for b in branches)

    def fallen(log: Array) -> Mask:
        return np.asarray(capacitance(values, np.exp(log), branches, ratio) / full < REMAINING)

    low, step = np.zeros(np.shape(full)), 40.0
    falls = fallen(low + step)
    for _ in range(40):
        step /= 2
        low = np.where(fallen(low + step), low, low + step)
    return np.where(falls, np.exp(low) / (2 * np.pi), np.nan)


def figures(solution: Solution, ratio: float) -> dict[str, Figure]:
    found = {"FT": _figure(solution, lambda v: v["GM"] / (2 * np.pi * (v["CGS"] + v["CGD"])), ["GM", "CGS", "CGD"])}
    for name, branches in CAPACITANCES.items():
        used = [kind + branch for branch in branches for kind in "CR"]
        found[f"FNQS_{name.upper()}"] = _figure(solution, partial(onset, branches=branches, ratio=ratio), used)
    return found | {"TAU_SUB": _figure(solution, lambda v: v["RB"] * v["CB"], ["RB", "CB"])}


def parameters(found: dict[str, Figure], index: int) -> dict[str, Parameter]:
    reported = {}
    for name, figure in found.items():
        value, error = (x if math.isfinite(x) else None for x in map(float, (figure.value[index], figure.error[index])))
        status = Status.OK if figure.sure[index] else Status.UNDETERMINED
        reported[name] = Parameter(value, _SPECS[name].unit, error, status)
    return reported


def extrapolation_notices(solution: Solution, found: dict[str, Figure]) -> list[Notice]:
    omega = solution.sweeps.omega[solution.sweeps.good[solution.index]]
    top, k = float(omega.max(initial=0.0)) / (2 * np.pi), solution.index
    beyond = [name for name, f in found.items() if name.startswith("FNQS") and f.sure[k] and f.value[k] > top]
    text = f"The band ends at {format_quantity(top, 'Hz')}, so the circuit extrapolates {', '.join(beyond)}."
    return [Notice("fnqs-extrapolated", text)] if beyond else []


def delay_check(solution: Solution) -> tuple[dict[str, Parameter], list[Notice]]:
    """Without gain a fit can lock TAU onto the noise, with an error that looks small."""
    values, k = solution.at(solution.index), solution.index
    if "TAU" in solution.sweeps.hold or not abs(values["GM"]) < 5 * solution.errors["GM"][k, 0]:
        return {}, []
    notice = Notice("no-gain", "GM is lost in the noise at this bias, so its delay TAU is undetermined.")
    return {"TAU": Parameter(values["TAU"], "s", None, Status.UNDETERMINED)}, [notice]


def substrate_check(solution: Solution, time: Figure) -> tuple[dict[str, Parameter], list[Notice]]:
    """RB × CB is the silicon's ε / σ, so it must not follow the bias by more than the noise explains."""
    if len(time.value) < 2:
        return {}, []
    at = np.flatnonzero(time.sure & np.isfinite(time.error))  # only the fit has errors at every bias
    if len(at) < 2:
        return {"TAU_SUB_SPREAD": Parameter(None, "", None, Status.UNDETERMINED)}, []
    value, error = time.value[at], time.error[at]
    median = float(np.median(value))
    departure = np.abs(value / median - 1)
    spread = {"TAU_SUB_SPREAD": Parameter(float(departure.max()), "", None, Status.OK)}
    excess = departure - 3 * np.hypot(error, np.median(error)) / median
    if excess.max() <= _MOST_SPREAD:
        return spread, []
    worst = int(at[excess.argmax()])
    text = (
        f"The substrate's RB × CB should not depend on the bias, but is {format_quantity(time.value[worst], 's')} at "
        f"{solution.biases.label(worst)} against a median of {format_quantity(median, 's')}. RB and CB then stand for "
        "more than the substrate. Check the open dummy, and remove the series resistances."
    )
    return spread, [Notice("substrate-not-constant", text)]


def _figure(solution: Solution, formula: Callable[[Values], Array], used: list[str]) -> Figure:
    """The elements' errors are joined as if independent."""
    values = dict(solution.values)
    value, variance = formula(values), np.zeros((len(solution.suits), 1))
    for name in used:
        if name not in solution.sweeps.hold:
            moved = formula(values | {name: values[name] + 1e-2 * solution.errors[name]})
            variance += ((moved - value) / 1e-2) ** 2
    value, error = value[:, 0], np.sqrt(variance[:, 0])
    # A resistance that is negative only within its error does not spoil a figure that it hardly enters.
    negative = [values[name][:, 0] < -2 * np.nan_to_num(solution.errors[name][:, 0]) for name in used]
    sure = solution.suits & (value > 0) & np.isfinite(value) & ~(error > 0.25 * value) & ~np.any(negative, axis=0)
    return Figure(value, error, sure)
