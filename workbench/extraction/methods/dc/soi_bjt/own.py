"""Each device's own saturation current, Early voltage and knee, before any law ties the devices together.

Where the source alone injects, BSIMSOI's drain current density J obeys

    J (1 + (Vbs + Vbd) / VA + J / JK) = J0 (exp(Vbs / (NDIODE Vt)) - 1),

with the voltages taken inside the resistances. The measured currents give the drops, so the logarithm of this is
nearly linear in its unknowns, and a few rounds of linear regression solve it without start values.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.methods.dc.soi_bjt.high_bias import heat_shift
from workbench.extraction.methods.dc.soi_bjt.selection import Selection
from workbench.models.builtin.soi import Currents

_ROUNDS = 12
_LEVEL_MISFIT, _SLOPE_MISFIT = 0.02, 0.001  # what a real device adds to the noise of a point, and along an IC/VCE curve
_VISIBLE_KNEE = 0.03  # the fall of the current from which its knee counts as measured


@dataclass(frozen=True, eq=False)
class Own:
    """`first` has one point of each device that shows a bipolar current. The next three arrays have their values.

    They are NaN where the device's curves do not show them. The currents are densities, in A/m² of the film's section.
    The ideality and the resistances, in Ω, are common to all. `resistive` says that the resistances show clearly.
    """

    first: Array
    saturation: Array
    early: Array
    knee: Array
    ideality: float
    body_resistance: float
    series_resistance: float
    resistive: bool


def own_values(
    selection: Selection, known: Mapping[str, float], leads: tuple[float, float], flowing: Currents | None = None
) -> Own:
    """Those of NDIODE, RBSH, RBODY, RSH and RTH0 that are `known` are not fitted. `leads` adds to the resistances.

    `flowing` gives the Ib for the drops, in place of the measured one: a fitted resistance goes with the fitted Ib.
    """
    p = selection.points
    # Where the gain is low, the drain junction's own current shows well beyond the usual end of saturation.
    injecting = np.abs(p.body.value) * np.exp(-np.maximum(p.vds, 0) / p.vt / 1.2) > 1e-3 * p.drain.value
    at = selection.active & ~(injecting & (p.vbd > 0.1))
    at = at if np.count_nonzero(at) >= 4 else selection.active
    devices, first, group = np.unique(p.device[at], return_index=True, return_inverse=True)
    count, member = len(devices), np.eye(len(devices))[group]
    drain, body, vt = p.drain.value[at], np.nan_to_num(p.body.value[at]), p.vt[at]
    density = drain / (p.width * p.tsi)[at]
    top = (member * density[:, None]).max(axis=0)
    share = density / top[group]
    if flowing is not None:
        body = np.nan_to_num(flowing.body[at])
    drops = np.column_stack([body, drain + body])
    given = np.array([known.get("RBSH", 0.0), known.get("RSH", 0.0)]) + leads
    vbs = p.vbs[at] - drops @ given - known.get("RBODY", 0.0) * (p.width / p.length)[at] * body
    vbs = np.maximum(vbs + known.get("RTH0", selection.high_bias.thermal) * heat_shift(p)[at], 0.05)
    largest = np.abs(drops).max(axis=0) + 1e-30
    drops = drops / largest
    both = 2 * vbs - p.vds[at]
    noise = p.drain.sigma[at] / drain
    curve = np.where(p.output[at], p.curve[at] + 1, 0)

    # The unknowns: ln J0, 1 / VA and the top J / JK of each device; then 1 / NDIODE and the two largest drops over it.
    x = np.r_[np.zeros(3 * count), 1 / known.get("NDIODE", 1.0), 0.0, 0.0]
    if "VABJT" in known:
        x[count : 2 * count] = 1 / np.maximum(known["VABJT"] + known.get("AELY", 0.0) * p.length[at][first], 1.2)
    per_device = np.ones(count, dtype=bool)
    shared = [name not in known for name in ("NDIODE", "RBSH", "RSH")]
    free = np.r_[per_device, selection.sloped[devices], per_device, shared]
    usual = np.r_[np.full(count, 1e6), np.full(count, 1.0), np.full(count, 1e4), 0.3, 0.1, 0.1]
    centre, positive = x.copy(), np.r_[~per_device, ~per_device, per_device, False, True, True]
    for _ in range(_ROUNDS):
        _, inverse_early, high = x[: 3 * count].reshape(3, count)[:, group]
        lost = drops @ x[-2:] / vt
        exponent = np.maximum(x[-3] * vbs / vt - lost, 0.5)
        charge = np.maximum(1 + inverse_early * both + high * share, 0.05)
        error = exponent + np.log(-np.expm1(-exponent)) + x[group] - np.log(density * charge)
        columns = [member, -member * (both / charge)[:, None], -member * (share / charge)[:, None]]
        rows = np.column_stack([*columns, vbs / vt, -drops / vt[:, None], error])
        depth = 1 + 2 * (np.abs(lost) + np.log1p(high * share))
        rows = _weighted(rows, noise, depth, curve)
        normal = rows[:, :-1].T @ rows[:, :-1] + np.diag(usual**-2)
        step = _step(normal, (centre - x) / usual**2 - rows[:, :-1].T @ rows[:, -1], x, free, positive)
        x += step
        x[count : 2 * count], x[-3] = np.clip(x[count : 2 * count], -0.2, 0.9), np.clip(x[-3], 0.3, 1.5)
        if np.abs(step / (1 + np.abs(x))).max() < 1e-3:
            break

    log_saturation, inverse_early, high = x[: 3 * count].reshape(3, count)
    resistances = x[-2:] / x[-3] / largest
    total = np.r_[np.zeros(3 * count + 1), 1.0, 1.0][free]
    drop_variance = total @ np.linalg.solve(normal[np.ix_(free, free)], total)
    return Own(
        np.flatnonzero(at)[first],
        np.exp(log_saturation),
        1 / np.where(selection.sloped[devices] & (inverse_early > 1e-4), inverse_early, np.nan),
        top / np.where(high > _VISIBLE_KNEE, high, np.nan),
        float(1 / x[-3]),
        known.get("RBSH", float(resistances[0])),
        known.get("RSH", float(resistances[1])),
        bool(x[-2:].sum() > 2 * np.sqrt(drop_variance)),
    )


def _weighted(rows: Array, noise: Array, depth: Array, curve: Array) -> Array:
    """Rows over their expected errors. The points of an IC/VCE curve share their error in level, as one point."""
    counts = np.maximum(np.bincount(curve), 1)
    level = _LEVEL_MISFIT * depth
    scatter = np.hypot(noise, np.where(curve > 0, _SLOPE_MISFIT * depth, level))
    shared = np.where(curve > 0, 1 - scatter / np.sqrt(scatter**2 + counts[curve] * level**2), 0.0)
    means = (curve == np.arange(len(counts))[:, None]) @ rows / counts[:, None]
    return (rows - shared[:, None] * means[curve]) / scatter[:, None]


def _step(normal: Array, right: Array, x: Array, free: Mask, positive: Mask) -> Array:
    """The solution of the normal equations in which no `positive` unknown falls below zero."""
    moving, step = free.copy(), np.zeros(len(x))
    while True:
        rest = right[moving] - normal[np.ix_(moving, ~moving)] @ step[~moving]
        step[moving] = np.linalg.solve(normal[np.ix_(moving, moving)], rest)
        if not (negative := moving & positive & (x + step < 0)).any():
            return step
        worst = np.argmin(np.where(negative, x + step, 0.0))
        moving[worst], step[worst] = False, -x[worst]
