"""Direct estimates of a junction's capacitance parameters, by the regression of D. Céli."""

from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data import Array
from workbench.extraction.core.fitting import regress
from workbench.extraction.methods.cv.junction_cv.selection import Structure
from workbench.models.builtin.junction import FC_LIMIT, capacitance

_MOST_POINTS = 200
_GRID = 81
_ZOOMS = 4


def whole_junction(v: Array, c: Array, hold: Mapping[str, float]) -> dict[str, float]:
    """CPAR and VJ give ln(C - CPAR) against ln(VJ - V) its largest |r|; M and CJ0 are from slope and intercept."""
    v, c = _thinned(v, c)
    lowest = max(0.1, float(v.max()) / FC_LIMIT)
    potentials = np.geomspace(lowest, lowest + 4.0, 3 * _GRID)
    offsets = np.linspace(0.0, 0.95 * c.min(), _GRID)
    if hold.get("VJ", -np.inf) > v.max():
        potentials = np.array([hold["VJ"]])
    if hold.get("CPAR", np.inf) < c.min():
        offsets = np.array([hold["CPAR"]])
    for _ in range(_ZOOMS):
        r = _normalised(np.log(c - offsets[:, None])) @ _normalised(np.log(potentials[:, None] - v)).T
        row, column = np.unravel_index(np.argmax(np.abs(r)), r.shape)
        cpar, vj = float(offsets[row]), float(potentials[column])
        offsets, potentials = _around(offsets, int(row)), _around(potentials, int(column))
    x, y = np.log(1 - v / vj), np.log(c - cpar)  # ln(VJ - V) less ln VJ, so that the intercept is ln CJ0
    m = hold.get("M", min(max(-regress(x, y).slope, 0.01), 3.0))
    return {"CJ0": float(np.exp(np.mean(y + m * x))), "VJ": vj, "M": m, "CPAR": cpar}


def area_and_perimeter(structures: Sequence[Structure], hold: Mapping[str, float]) -> dict[str, float]:
    """Solves C - CPAR = AREA Ca + PERIM Cp at each bias, and regresses each part; for a few CPAR if it is not held."""
    points = [s.points for s in structures]
    v = np.linspace(min(p[0].min() for p in points), min(p[0].max() for p in points), 30)
    curves = np.array([capacitance(v, whole_junction(*p, {}), fc=FC_LIMIT) for p in points])
    sizes = np.array([s.size for s in structures])
    weighted = sizes / curves[:, -1:]
    norms = np.maximum(np.linalg.norm(weighted, axis=0), 1e-30)
    inverse = np.linalg.pinv(weighted / norms, rcond=1e-3) / norms[:, None] / curves[:, -1]
    least = 1e-3 / np.where(sizes.any(axis=0), norms, norms[0])[:, None]  # stands in for a part that is not positive

    def estimate(cpar: float) -> dict[str, float]:
        parts = np.maximum(inverse @ (curves - cpar), least)
        bottom, side = (whole_junction(v, part, {"CPAR": 0.0}) for part in parts)
        values = {"CJ": bottom["CJ0"], "VJ": bottom["VJ"], "M": bottom["M"], "CPAR": cpar}
        return values | {"CJSW": side["CJ0"], "PHP": side["VJ"], "MJSW": side["M"]}

    def misfit(values: dict[str, float]) -> float:
        model = np.array([capacitance(v, values, area, perim, FC_LIMIT) for area, perim in sizes])
        return float(((model / curves - 1) ** 2).sum())

    offsets = [hold["CPAR"]] if "CPAR" in hold else (curves.min() * np.array([0, 0.03, 0.1, 0.25, 0.5])).tolist()
    return min(map(estimate, offsets), key=misfit)


def _thinned(v: Array, c: Array) -> tuple[Array, Array]:
    if len(v) <= _MOST_POINTS:
        return v, c
    order = np.argsort(v)
    edges = np.linspace(0, len(v), _MOST_POINTS + 1).astype(int)
    return np.add.reduceat(v[order], edges[:-1]) / np.diff(edges), np.add.reduceat(c[order], edges[:-1]) / np.diff(
        edges
    )


def _normalised(rows: Array) -> Array:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _around(grid: Array, best: int) -> Array:
    """A finer grid about the best point, wide enough to follow the narrow ridge along which CPAR and VJ trade off."""
    if len(grid) == 1:
        return grid
    return np.linspace(grid[max(best - 10, 0)], grid[min(best + 10, len(grid) - 1)], _GRID)
