"""The points of all measurements as one table, mirrored to an n device, with their noise."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.data.constants import BSIMSOI_K_OVER_Q, KELVIN
from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.errors import UserError
from workbench.data.facts import Facts
from workbench.extraction.methods.dc.soi_bjt.curves import find_curves, levels

NEEDS = ("W", "L", "TSI")

_LOWEST_FLOOR = 1e-15
_RELATIVE_NOISE = (1e-3, 0.05)
_SATURATED = 0.15  # below this VDS the drain junction injects too
_SAME_TEMPERATURE = 0.101
_ROOM = 27.0


@dataclass(frozen=True, eq=False)
class Current:
    """A measured current. Its noise is `floor` plus `relative` times itself; below `knee` it is fitted linearly.

    `background` is the offset and leakage that have been taken from the readings to give `value`.
    """

    value: Array
    floor: Array
    relative: Array
    knee: Array
    background: Array

    @property
    def sigma(self) -> Array:
        return np.hypot(self.floor, self.relative * (self.value + self.background))

    @property
    def clear(self) -> Mask:
        """Positive, and well above the noise."""
        return self.value > 20 * np.hypot(self.floor, self.relative * self.background)

    def less(self, background: Array) -> Current:
        """With more background taken away. Its noise stays."""
        knee = np.hypot(self.knee, background)
        return replace(self, value=self.value - background, knee=knee, background=self.background + background)


@dataclass(frozen=True, eq=False)
class Points:
    """Sorted by curve, and along each curve by its swept voltage.

    `device` numbers the distinct combinations of size and temperature. `vd` and `vb` are taken against ground.
    `spikes` marks the outliers that this method itself took from the `good` points.
    `tnom` is the temperature at which the parameters are stated.
    """

    vbs: Array
    vbd: Array
    vgs: Array
    vd: Array
    vb: Array
    drain: Current
    body: Current
    good: Mask
    spikes: Mask
    output: Mask
    width: Array
    length: Array
    tsi: Array
    temp: Array
    device: Array
    curves: tuple[slice, ...]
    names: tuple[str, ...]
    polarity: str
    tnom: float

    @property
    def vds(self) -> Array:
        return self.vbs - self.vbd

    @property
    def active(self) -> Mask:
        """The unflagged points at which the source alone injects, and Id is above the noise."""
        return self.good & (self.vbs > 0.1) & (self.vds > _SATURATED) & self.drain.clear

    @property
    def vt(self) -> Array:
        return BSIMSOI_K_OVER_Q * (self.temp + KELVIN)

    @cached_property
    def curve(self) -> Array:
        """The number of each point's curve."""
        return np.repeat(np.arange(len(self.curves)), [c.stop - c.start for c in self.curves])

    @cached_property
    def devices(self) -> Array:
        """The first point of each device."""
        return np.unique(self.device, return_index=True)[1]

    def label(self, point: int) -> str:
        """A point's device in words: its length, and its width and temperature where those vary."""
        length = f"{self.length[point] * 1e6:.3g} µm"
        size = f"W/L {self.width[point] * 1e6:.3g}/{length}" if np.ptp(self.width) else f"L {length}"
        return f"{size}, {self.temp[point]:g} °C" if np.ptp(self.temp) else size


def collect(datasets: Sequence[Dataset], noise_floor: float | None, tnom: float | None = None) -> Points:
    facts = [_facts(data) for data in datasets]
    if len({f.TYPE for f in facts}) > 1:
        raise UserError("These measurements mix n and p devices. Extract each type by itself.")
    stated = np.array([f.TEMP for f in facts], dtype=float)
    group = levels(stated, _SAME_TEMPERATURE)
    temps = np.array([np.median(stated[group == k]) for k in group])
    sign = 1.0 if facts[0].TYPE == "n" else -1.0
    table = sign * np.concatenate([_columns(data) for data in datasets], axis=1)
    placed = np.isfinite(table[:3]).all(axis=0)
    good = np.concatenate([data.good for data in datasets])[placed]
    if not good.any():
        raise UserError("Every point is flagged or missing, so there is nothing to fit. Check the compliance.")
    source = np.repeat(np.arange(len(datasets)), [len(data) for data in datasets])[placed]
    table = table[:, placed]
    curve, output = find_curves(source, table[0], table[1], table[2], table[4])
    order = np.lexsort((np.where(output, table[0] - table[1], table[0]), curve))
    vbs, vbd, vgs, drain, body, vd, vb = table[:, order]
    source, curve, good, output = source[order], curve[order], good[order], output[order]
    edges = [0, *(np.flatnonzero(np.diff(curve)) + 1).tolist(), len(curve)]

    saturated = (vbs - vbd < _SATURATED) & (vbd > 0.1)
    smooth = np.where(good & ~(saturated & output), curve, -1)
    # Id crosses zero in saturation, where a fraction of a millivolt matters: judge it against what cancels there.
    size = np.where(good, np.abs(drain), 0.0)
    beside = np.append(np.where(np.diff(curve) == 0, size[1:], 0.0), 0.0)
    cancelling = np.where(saturated, np.fmax(beside, np.abs(body)), 0.0)
    sizes = np.array([(f.L, f.W, f.TSI, t) for f, t in zip(facts, temps, strict=True)], dtype=float)
    length, width, tsi, temp = sizes[source].T
    alike = np.column_stack([*(levels(np.log(size), 1e-6) for size in sizes.T[:3]), group])
    device = np.unique(alike, axis=0, return_inverse=True)[1].ravel()[source]
    return Points(
        vbs,
        vbd,
        vgs,
        vd,
        vb,
        _with_noise(drain, source, smooth, output, noise_floor, cancelling),
        _with_noise(body, source, smooth, output, noise_floor, np.zeros(len(body))),
        good,
        np.zeros_like(good),
        output,
        width,
        length,
        tsi,
        temp,
        levels(device, 0.5),
        tuple(slice(a, b) for a, b in itertools.pairwise(edges)),
        tuple(datasets[source[a]].name or f"measurement {source[a] + 1}" for a in edges[:-1]),
        str(facts[0].TYPE),
        float(temps[np.argmin(np.abs(temps - _ROOM))]) if tnom is None or not np.ptp(temps) else tnom,
    )


def count_lengths(length: Array) -> int:
    return int(levels(np.log(length), 1e-6).max()) + 1


def _facts(data: Dataset) -> Facts:
    try:
        return Facts.parse({key: data.meta[key] for key in (*NEEDS, "TEMP", "TYPE")})
    except UserError as error:
        raise UserError(f"{data.name or 'The measurement'} states a wrong {error}") from None


def _columns(data: Dataset) -> Array:
    """Vbs, Vbd, Vgs, Id, Ib, Vd and Vb. Ib is NaN where it was not measured."""
    vd, vg, vs, vb = (data.voltage(name).real for name in ("vd", "vg", "vs", "vb"))
    if "vg" not in data and "vgs" in data:
        vg = vs + data["vgs"].real
    body = data["ib"].real if "ib" in data else np.full(len(data), np.nan)
    with np.errstate(invalid="ignore"):
        return np.array([vb - vs, vb - vd, vg - vs, data["id"].real, body, vd, vb])


def _with_noise(
    value: Array, source: Array, curve: Array, output: Mask, given: float | None, cancelling: Array
) -> Current:
    value = np.where(np.isfinite(value), value, np.nan)
    floor, relative = np.zeros((2, len(value)))
    in_noise = []
    for k in range(source.max() + 1):
        mine = source == k
        scatter, relative[mine] = _scatter(value[mine], curve[mine], bool(output[mine].all()))
        floor[mine] = max(scatter, _LOWEST_FLOOR)
        if (np.abs(value[mine]) < 3 * scatter).any():
            in_noise.append(scatter)
    # One curve has few points in the noise, and can be quiet by chance.
    floor = np.full(len(value), given) if given else np.maximum(floor, _median(np.array(in_noise)))
    return Current(value, floor, relative, np.hypot(floor / relative, cancelling), np.zeros(len(value)))


def _scatter(value: Array, curve: Array, flat: bool) -> tuple[float, float]:
    """The absolute noise of the smallest currents and the relative noise of the largest, from their roughness.

    A fourth difference is blind to a curve's own shape. On a `flat` curve the second will do, and can skip a gap.
    """
    curve = np.where(np.isfinite(value), curve, -1)
    value, curve = (value[curve >= 0], curve[curve >= 0]) if flat else (value, curve)
    kernel = np.array([1, -2, 1] if flat else [1, -4, 6, -4, 1])
    if len(value) < len(kernel):
        return 0.0, _RELATIVE_NOISE[0]
    windows = np.lib.stride_tricks.sliding_window_view
    last = curve[len(kernel) - 1 :]
    rows = windows(value, len(kernel))[(windows(curve, len(kernel)) == last[:, None]).all(axis=1) & (last >= 0)]
    rows = rows[np.argsort(np.abs(rows).mean(axis=1))]
    kernel = kernel / np.linalg.norm(kernel)
    rough = np.abs(np.log(np.abs(rows) + 1e-300) @ kernel)
    one_sign = (rows > 0).all(axis=1) | (rows < 0).all(axis=1)
    absolute = np.where(one_sign, rough * np.abs(rows[:, len(kernel) // 2]), np.abs(rows @ kernel))
    relative = min(max(_deviation(rough[len(rows) // (4 if flat else 2) :]), _RELATIVE_NOISE[0]), _RELATIVE_NOISE[1])
    return _deviation(absolute[: max(len(rows) // (3 if flat else 6), 1)]), relative


def _deviation(sizes: Array) -> float:
    """The standard deviation of noise with these sizes, even if outliers have spoilt half of them."""
    if not len(sizes):
        return 0.0
    rough = float(np.sort(sizes)[len(sizes) // 3]) / 0.43
    kept = sizes[sizes <= 5 * rough]
    return max(rough, _median(kept) / 0.6745) if len(kept) < 8 else float(np.sqrt(np.mean(kept**2)))


def _median(values: Array) -> float:
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
