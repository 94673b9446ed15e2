"""What follows from the elements: fT, the onset of non-quasi-static behaviour, and the substrate's time constant."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.rf.mosfet_nqs.declaration import DERIVED
from workbench.extraction.methods.rf.mosfet_nqs.solutions import gate_branch
from workbench.extraction.methods.rf.small_signal.circuit import Solution, Values

CAPACITANCES = {"Cgg": ("GS", "GD"), "Cgs": ("GS",), "Cgd": ("GD",)}
"""The gate branches that make up each capacitance."""

REMAINING = 0.9
_SPECS = {spec.name: spec for spec in DERIVED}
_MOST_SPREAD = 0.2
_NO_GAIN = Notice(
    "no-gain", "GM is lost in the noise at this bias, so its delay TAU is undetermined.", cause=Cause.CANNOT_TELL
)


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


def _formulas(ratio: float) -> dict[str, tuple[Callable[[Values], Array], list[str]]]:
    """Each figure's formula, and the elements in it."""
    onsets = {
        f"FNQS_{name.upper()}": (
            partial(onset, branches=parts, ratio=ratio),
            [k + part for part in parts for k in "CR"],
        )
        for name, parts in CAPACITANCES.items()
    }
    return {
        "FT": (lambda v: v["GM"] / (2 * np.pi * (v["CGS"] + v["CGD"])), ["GM", "CGS", "CGD"]),
        **onsets,
        "TAU_SUB": (lambda v: v["RB"] * v["CB"], ["RB", "CB"]),
    }


def figures(solution: Solution, ratio: float) -> dict[str, Figure]:
    return {name: _figure(solution, *formula) for name, formula in _formulas(ratio).items()}


def estimates(solution: Solution, ratio: float) -> list[Estimate]:
    """The figures at the reported bias, and the delay, which a fit can lock onto the noise where there is no gain."""
    evidence, gain = solution.evidence, solution.evidence["GM"]
    found = [evidence["TAU"].doubted(None if gain.held or abs(gain.value or 0.0) >= 5 * gain.error else _NO_GAIN)]
    for name, (formula, used) in _formulas(ratio).items():
        found.append(evidence.only(used).derived(_SPECS[name], partial(_number, formula))[name])
    return found


def _number(formula: Callable[[Values], Array], values: Mapping[str, float]) -> float:
    return float(formula({name: np.array(value) for name, value in values.items()}))


def extrapolation_notices(solution: Solution, found: dict[str, Figure]) -> list[Notice]:
    omega = solution.sweeps.omega[solution.sweeps.good[solution.index]]
    top, k = float(omega.max(initial=0.0)) / (2 * np.pi), solution.index
    beyond = [name for name, f in found.items() if name.startswith("FNQS") and f.sure[k] and f.value[k] > top]
    text = f"The band ends at {format_quantity(top, 'Hz')}, so the circuit extrapolates {', '.join(beyond)}."
    return [Notice("fnqs-extrapolated", text, "note")] if beyond else []


def substrate_check(solution: Solution, time: Figure) -> tuple[list[Estimate], list[Notice]]:
    """RB × CB is the silicon's ε / σ, so it must not follow the bias by more than the noise explains."""
    if len(time.value) < 2:
        return [], []
    at = np.flatnonzero(time.sure & np.isfinite(time.error))  # only the fit has errors at every bias
    if len(at) < 2:
        return [Estimate(_SPECS["TAU_SUB_SPREAD"])], []
    value, error = time.value[at], time.error[at]
    median = float(np.median(value))
    departure, noise = np.abs(value / median - 1), np.hypot(error, np.median(error)) / median
    spread = [Estimate(_SPECS["TAU_SUB_SPREAD"], float(departure.max()), float(noise[departure.argmax()]))]
    excess = departure - 3 * noise
    if excess.max() <= _MOST_SPREAD:
        return spread, []
    worst = int(at[excess.argmax()])
    text = (
        f"The substrate's RB × CB should not depend on the bias, but is {format_quantity(time.value[worst], 's')} at "
        f"{solution.biases.label(worst)} against a median of {format_quantity(median, 's')}. RB and CB then stand for "
        "more than the substrate. Check the open dummy, and remove the series resistances."
    )
    return spread, [Notice("substrate-not-constant", text, cause=Cause.MODEL_MISFIT)]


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
