"""Direct estimates by linear regressions: no start values and no optimizer.

Where the source alone injects, Ic = I0 e / qb with e = exp(Vbs / (NDIODE Vt)) - 1, and qb solves qb² - q1 qb = AHLI e.
So e / Ic = 1 / I0 + (Vbs + Vbd) / (I0 VA) + AHLI Ic / I0², which is linear in its three unknowns.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.data.dataset import Array
from workbench.extraction.fitting import regress
from workbench.extraction.soi_bjt.curves import levels
from workbench.extraction.soi_bjt.declaration import PARAMETERS
from workbench.extraction.soi_bjt.selection import Selection
from workbench.models.soi import DEFAULTS, RECOMBINATION_VOLTAGE


def estimate(selection: Selection, hold: Mapping[str, float]) -> dict[str, float]:
    """Values for all parameters, inside their bounds. Those in `hold` are taken as known."""
    with np.errstate(all="ignore"):
        ideality, lengths, (saturation, inverse_early, high) = _collector(selection, hold)
        found = {**DEFAULTS, "NDIODE": ideality, "AHLI": max(float(np.median(high)), 0.0), **hold}
        found |= _body(selection, found, np.interp(selection.points.length, lengths, saturation), hold)
        log_ratio = np.log(found["LBJT0"] * (1 / lengths + 1 / found["LN"]))
        log_injected = np.log(saturation) + 0.5 * (lengths / found["LN"]) ** 2
        if len(lengths) > 1 and "NBJT" not in hold:
            found["NBJT"] = min(max(regress(log_ratio, log_injected).slope, -2.0), 5.0)
        found["ISBJT"] = float(np.exp(np.mean(log_injected - found["NBJT"] * log_ratio)))
        found |= _early(lengths, inverse_early, hold)
    usable = {s.name: found[s.name] if np.isfinite(found[s.name]) else s.default for s in PARAMETERS}
    return {s.name: float(np.clip(usable[s.name], *s.bounds)) for s in PARAMETERS} | dict(hold)


def _excess(voltage: Array, slope: Array | float) -> Array:
    return np.expm1(np.minimum(voltage / slope, 100.0))


def _collector(selection: Selection, hold: Mapping[str, float]) -> tuple[float, Array, Array]:
    """NDIODE, the lengths, and for each length I0 per area, 1 / VA and AHLI."""
    p, at = selection.points, selection.active
    group = levels(np.log(p.length[at]), 1e-6)
    member = np.eye(group.max() + 1)[group]
    density = (p.drain.value / (p.width * p.tsi))[at]
    weight = (p.drain.value / np.hypot(p.drain.value, p.drain.knee))[at] ** 2
    total = weight @ member
    top = (member * density[:, None]).max(axis=0)
    terms = np.column_stack(
        [np.ones(len(group)), (p.vbs + p.vbd)[at] * selection.has_output_slope, density / top[group]]
    )
    products = (terms[:, :, None] * terms[:, None, :]).reshape(-1, 9)

    def regress_all(idealities: Array) -> tuple[Array, Array]:
        ratio = density / _excess(p.vbs[at], idealities[:, None] * bsimsoi_thermal_voltage(p.temp))
        centre = np.exp(np.log(ratio) @ (member * weight[:, None]) / total)
        ratio = ratio / centre[:, group]
        normal = np.stack([(ratio**2 * weight * m) @ products for m in member.T], axis=1).reshape(*centre.shape, 3, 3)
        right = np.stack([(ratio * weight * m) @ terms for m in member.T], axis=1)
        # The ridge keeps a term at zero where the data cannot tell it from the first.
        normal += np.diag([0.0, 1e-7, 1e-7]) * normal[..., :1, :1]
        solution = np.linalg.solve(normal, right[..., None])[..., 0]
        # The first term must stay positive even where every point lies in high injection.
        solution[..., 0] = np.maximum(solution[..., 0], 1e-3)
        fitted = (solution[:, group] * terms).sum(axis=2) * ratio
        cost = (fitted - 1) ** 2 @ weight / weight.sum() + 1e-5 * (idealities - 1) ** 2
        a, b, c = solution.transpose(2, 0, 1)
        return np.nan_to_num(cost, nan=np.inf), np.stack([centre / a, b / a, c / top * centre / a**2], axis=1)

    grid = np.array([hold["NDIODE"]]) if "NDIODE" in hold else np.geomspace(0.8, 2.4, 23)
    for _ in range(3 if len(grid) > 1 else 0):
        best = int(np.argmin(regress_all(grid)[0]))
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 9)
    cost, results = regress_all(grid)
    best = int(np.argmin(cost))
    return float(grid[best]), p.length[at] @ member / member.sum(axis=0), results[best]


def _body(
    selection: Selection, known: Mapping[str, float], saturation: Array, hold: Mapping[str, float]
) -> dict[str, float]:
    """Ib is linear in ISDIF and ISREC: solve for them over a grid of LN and NRECF0."""
    p = selection.points
    at = selection.body & p.body.clear
    if np.count_nonzero(at) < 3:
        return {"ISREC": 0.0, **hold}
    junctions = np.array([p.vbs[at], p.vbd[at]])
    scale = np.hypot(p.body.value, p.body.knee)[at]
    per_density = (p.width * p.tsi)[at] / scale
    excess = _excess(junctions, known["NDIODE"] * bsimsoi_thermal_voltage(p.temp))
    diffusion = excess.sum(axis=0) * per_density
    injected = saturation[at] * (excess / np.sqrt(1 + known["AHLI"] * np.maximum(excess, 0))).sum(axis=0) * per_density
    idealities = np.array([hold["NRECF0"]]) if "NRECF0" in hold else np.geomspace(1.3, 5, 28)
    recombination = _excess(junctions[:, None], RECOMBINATION_VOLTAGE * idealities[:, None]).sum(axis=0) * per_density

    def solve(lns: Array) -> tuple[float, float, float, float]:
        rest = p.body.value[at] / scale - np.expm1(np.minimum(0.5 * (p.length[at] / lns[:, None]) ** 2, 50)) * injected
        dd, dr, rr = diffusion @ diffusion, recombination @ diffusion, (recombination**2).sum(axis=1)
        yd, yr, yy = (rest @ diffusion)[:, None], rest @ recombination.T, (rest**2).sum(axis=1)[:, None]
        isdif = hold.get("ISDIF", np.maximum((yd * rr - yr * dr) / (dd * rr * (1 + 1e-9) - dr**2), 0))
        isrec = hold.get("ISREC", np.maximum((yr - isdif * dr) / rr, 0)) + np.zeros_like(yr)
        isdif = hold.get("ISDIF", np.maximum((yd - isrec * dr) / dd, 0)) + np.zeros_like(yr)
        cost = yy + isdif * (isdif * dd + 2 * isrec * dr - 2 * yd) + isrec * (isrec * rr - 2 * yr)
        # Among values of LN that fit alike, prefer the usual one.
        cost = (np.abs(cost) + 1e-6 * len(scale)) * (1 + 0.01 * np.log(lns / DEFAULTS["LN"])[:, None] ** 2)
        i, j = np.unravel_index(np.argmin(np.nan_to_num(cost, nan=np.inf)), cost.shape)
        return lns[i], idealities[j], isdif[i, j], isrec[i, j]

    coarse = np.array([hold["LN"]]) if "LN" in hold else np.geomspace(5e-8, 5e-5, 70)
    found = solve(coarse if "LN" in hold else solve(coarse)[0] * np.geomspace(0.9, 1.1, 21))
    return dict(zip(("LN", "NRECF0", "ISDIF", "ISREC"), map(float, found), strict=True))


def _early(lengths: Array, inverse: Array, hold: Mapping[str, float]) -> dict[str, float]:
    seen = inverse > 1e-4
    if not seen.any():
        return {"VABJT": 30.0}
    lengths, early = lengths[seen], np.maximum(1 / inverse[seen], 1.1)
    slope = hold.get("AELY", max(regress(lengths, early, early**-2).slope, 0.0) if len(early) > 1 else 0.0)
    return {"VABJT": max(float(early[0] - slope * lengths[0]), 1.1), "AELY": slope}
