"""A fit per device, and then the law P0 + PL / Leff + PW / Weff through the devices' values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction.fitting.problem import Residuals, solve
from workbench.extraction.method import ParameterSpec, Progress, no_progress
from workbench.extraction.strategy.model import CardModel, Values
from workbench.extraction.strategy.points import Points

_PULL = 0.01  # towards a device's start, as a share of its first misfit; it settles what one device cannot tell
_DISTINCT = 0.02  # sizes closer than this share cannot tell a term apart from the others


@dataclass(frozen=True)
class Scaling:
    """`terms` names the coefficients of a parameter, and `factors` gives what each multiplies on one device."""

    terms: Callable[[str], Sequence[str]]
    factors: Callable[[Values, Points], Sequence[float]]


def _per_micron(values: Values, device: Points) -> list[float]:
    sizes = [1e6 * float(device[size][0]) - values.get(loss, 0.0) for size, loss in (("l", "DL"), ("w", "DW"))]
    if not all(size > 0 for size in sizes):
        raise UserError(f"DL and DW, in µm, leave no channel in {device.devices[int(device['device'][0])]}.")
    return [1 / size for size in sizes]


BSIM = Scaling(lambda name: (f"L{name}", f"W{name}"), _per_micron)
"""BSIM1 and BSIM2: VFB + LVFB / (L - DL) + WVFB / (W - DW), in µm."""


@dataclass(frozen=True)
class EachDevice:
    """`values` is the whole card, `free` what was fitted on it, and `devices` each device's own best values."""

    values: dict[str, float]
    free: tuple[str, ...]
    devices: Mapping[str, Values]


def fit_each_device(
    model: CardModel,
    points: Points,
    specs: Sequence[ParameterSpec],
    values: Values,
    hold: Values,
    residuals_of: Callable[[Points], Residuals],
    progress: Progress = no_progress,
    iterations: int = 30,
    scaling: Scaling = BSIM,
) -> EachDevice:
    """Fit `specs` to each device among `points`, and then their law to the devices.

    `residuals_of` gives, for one device's points, the misfits as a function of a whole card. A device counts in the
    law by how well its data tell each combination of the parameters. A term that is held, or that these sizes cannot
    tell, stays as it is; a parameter without terms gets one value for all devices.
    """
    from scipy.optimize import lsq_linear

    known = {spec.name: spec for spec in model.parameters} | {spec.name: spec for spec in specs}
    specs = [spec for spec in specs if spec.name not in hold]
    card = {spec.name: spec.default for spec in specs} | dict(values) | dict(hold)
    devices = [points.select(points["device"] == k) for k in np.unique(points["device"])]
    misfits = [(device, residuals_of(device)) for device in devices]
    misfits = [(device, residuals) for device, residuals in misfits if residuals(card).size]
    if not specs or not misfits:
        return EachDevice(card, (), {})
    factors = np.array([[1.0, *scaling.factors(card, device)] for device, _ in misfits])
    laws = [(spec.name, *scaling.terms(spec.name)) for spec in specs]
    told = _told_apart(factors)
    unknowns = [(j, k) for j, law in enumerate(laws) for k in told if law[k] in known and law[k] not in hold]
    free = tuple(laws[j][k] for j, k in unknowns)
    coefficients = np.array([[card.get(name, 0.0) for name in law] for law in laws])
    plain = card | {name: 0.0 for law in laws for name in law[1:] if name in card}

    rows, wanted, found = [], [], {}
    for n, ((device, residuals), factor) in enumerate(zip(misfits, factors, strict=True)):
        name = points.devices[int(device["device"][0])]

        def report(fraction: float, text: str, n: int = n, name: str = name) -> None:
            progress((n + fraction) / len(misfits), f"Fitting {name}")

        first = coefficients @ factor
        best, weight = _fit_one(residuals, specs, plain, first, report, model.step, iterations)
        found[name] = {spec.name: float(value) for spec, value in zip(specs, best, strict=True)}
        rows.append(np.column_stack([weight[:, j] * factor[k] for j, k in unknowns]))
        wanted.append(weight @ (best - first))

    matrix, before = np.vstack(rows), np.array([card.get(name, 0.0) for name in free])
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    low, high = np.array([known[name].bounds for name in free]).T
    limits = (low - before) * norms, (high - before) * norms
    change = lsq_linear(matrix / norms, np.concatenate(wanted), limits, method="bvls").x / norms

    def total(trial: Values) -> float:
        return float(np.nan_to_num(sum(np.sum(residuals(trial) ** 2) for _, residuals in misfits), nan=np.inf))

    # The weights hold only near each device's optimum, so a law that is far from them may do better part of the way.
    trials = (np.clip(before + share * change, low, high).tolist() for share in (1, 0.5, 0.25, 0))
    return EachDevice(min((card | dict(zip(free, trial, strict=True)) for trial in trials), key=total), free, found)


def _told_apart(factors: Array) -> list[int]:
    """The columns that differ from every blend of those before them."""
    unit, told = factors / np.linalg.norm(factors, axis=0), [0]
    for k in range(1, unit.shape[1]):
        if np.linalg.matrix_rank(unit[:, [*told, k]], tol=_DISTINCT) > len(told):
            told.append(k)
    return told


def _fit_one(
    residuals: Residuals,
    specs: Sequence[ParameterSpec],
    card: Values,
    first: Array,
    progress: Progress,
    step: float,
    iterations: int,
) -> tuple[Array, Array]:
    """The best values, and the matrix that turns a departure from them into a misfit."""
    names = [spec.name for spec in specs]
    sizes = np.array([max(abs(value), spec.scale) or 1.0 for spec, value in zip(specs, first, strict=True)])

    def own(numbers: Array) -> dict[str, float]:
        return dict(zip(names, numbers.tolist(), strict=True))

    pull = _PULL * max(float(np.linalg.norm(np.nan_to_num(residuals({**card, **own(first)})))), 1e-9)

    def pulled(trial: Values) -> Array:
        moved = (np.array([trial[name] for name in names]) - first) / sizes
        return np.concatenate([residuals({**card, **trial}), pull * moved])

    solved = solve(pulled, specs, own(first), progress=progress, step=step, iterations=iterations)
    best, at = np.array([solved[name] for name in names]), pulled(solved)
    slopes = np.column_stack([(pulled(own(best + h)) - at) / h.sum() for h in np.diag(10 * step * sizes)])
    return best, np.linalg.qr(np.nan_to_num(slopes), mode="r")
