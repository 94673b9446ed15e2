"""Which readings soi-bjt fits, decided from the data alone.

The points of all measurements become one table. Offsets and leaks are subtracted. Then the readings are left out that
outliers, the MOS channel, impact ionisation or self-heating spoil.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median_high
from typing import NamedTuple

import numpy as np

from workbench.data.constants import BSIMSOI_K_OVER_Q, KELVIN
from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.errors import UserError
from workbench.data.facts import Facts
from workbench.data.words import listed
from workbench.extraction.core.curves import ROOM_TEMPERATURE, PointTable, root_mean_square, stated, within
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.dc.soi_bjt.parameters import SoiBjtSettings
from workbench.models.builtin.soi import BAND_GAP

# The table of points

NEEDS = ("W", "L", "TSI")

_LOWEST_FLOOR = 1e-15
_RELATIVE_NOISE = (1e-3, 0.05)
_SATURATED = 0.15  # below this VDS the drain junction injects too
_SAME_TEMPERATURE = 0.101
SAME_BIAS = 3e-4


@dataclass(frozen=True, eq=False)
class Current(PointTable):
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
        """The readings that are positive and well above the noise."""
        return self.value > 20 * np.hypot(self.floor, self.relative * self.background)

    def less(self, background: Array) -> Current:
        """Return the current with more background subtracted. Its noise stays the same."""
        knee = np.hypot(self.knee, background)
        return replace(self, value=self.value - background, knee=knee, background=self.background + background)


@dataclass(frozen=True, eq=False)
class Points(PointTable):
    """The points of all measurements, mirrored to an n device, and sorted by curve and along each curve.

    `curve` numbers the curves, `device` the distinct combinations of size and temperature, and `source` the datasets,
    which have the `names`. `vd` and `vb` are taken against ground. `output` marks the points of IC/VCE curves, and
    `spikes` the outliers that this method itself took from the `good` points. `tnom` is the temperature at which the
    parameters are stated.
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
    curve: Array
    source: Array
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
    def curves(self) -> list[slice]:
        """The points of each curve."""
        edges = [0, *(np.flatnonzero(np.diff(self.curve)) + 1).tolist(), len(self.curve)]
        return list(itertools.starmap(slice, itertools.pairwise(edges)))

    @cached_property
    def devices(self) -> Array:
        """The first point of each device."""
        return np.unique(self.device, return_index=True)[1]

    def label(self, point: int) -> str:
        """Describe a point's device by its length, and by its width and temperature where those vary."""
        length = f"{self.length[point] * 1e6:.3g} µm"
        size = f"W/L {self.width[point] * 1e6:.3g}/{length}" if np.ptp(self.width) else f"L {length}"
        return f"{size}, {self.temp[point]:g} °C" if np.ptp(self.temp) else size


def complete(datasets: Sequence[Dataset]) -> tuple[list[Dataset], list[Notice]]:
    """Return the datasets with TEMP and TYPE filled in, and a notice for each of the two that was not stated.

    A file may leave them out, because the data show TYPE, and TEMP changes only NDIODE.
    """
    temp = (stated(datasets, "TEMP") or [ROOM_TEMPERATURE])[0]
    filled, notices = [], []
    for data in datasets:
        facts = {key: value for key, value in data.meta.items() if value is not None}
        filled.append(data.replace(meta={"TEMP": temp, "TYPE": polarity_of([data])} | facts))
    if names := [d.name or "the measurement" for d in datasets if d.meta.get("TEMP") is None]:
        text = (
            f"No TEMP is stated for {listed(names)}, so {temp} °C is assumed. The data fix only NDIODE × T: "
            "NDIODE and the card's TNOM are wrong if the temperature was another."
        )
        notices.append(Notice("assumed-temp", text))
    if types := [f.meta["TYPE"] for d, f in zip(datasets, filled, strict=True) if d.meta.get("TYPE") is None]:
        text = f"No TYPE is stated. The sign of the body bias says {listed(types)}."
        notices.append(Notice("assumed-type", text, "note"))
    return filled, notices


def polarity_of(datasets: Sequence[Dataset]) -> str:
    """Return TYPE as stated, or else by the body's bias, which is forward while most of the drain current flows."""
    if types := stated(datasets, "TYPE"):
        return str(types[0])
    flows = ((np.sign((d.voltage("vb") - d.voltage("vs")).real) * np.abs(d["id"]))[d.good] for d in datasets)
    return "p" if sum(map(np.nansum, flows)) < 0 else "n"


def _collect(datasets: Sequence[Dataset], noise_floor: float | None, tnom: float | None) -> Points:
    """Join the datasets, find their curves and estimate their noise. Raise UserError if they mix n and p devices."""
    facts = [_facts(data) for data in datasets]
    if len({f.TYPE for f in facts}) > 1:
        raise UserError("These measurements mix n and p devices. Extract each type by itself.")
    given = np.array([f.TEMP for f in facts], dtype=float)
    group = _clusters(given, _SAME_TEMPERATURE)
    temps = np.array([np.median(given[group == k]) for k in group])
    sign = 1.0 if facts[0].TYPE == "n" else -1.0
    table = sign * np.concatenate([_columns(data) for data in datasets], axis=1)
    placed = np.isfinite(table[:3]).all(axis=0)
    good = np.concatenate([data.good for data in datasets])[placed]
    if not good.any():
        raise UserError("Every point is flagged or missing, so there is nothing to fit. Check the compliance.")
    source = np.repeat(np.arange(len(datasets)), [len(data) for data in datasets])[placed]
    table = table[:, placed]
    curve, output = _find_curves(source, table[0], table[1], table[2], table[4])
    order = np.lexsort((np.where(output, table[0] - table[1], table[0]), curve))
    vbs, vbd, vgs, drain, body, vd, vb = table[:, order]
    source, curve, good, output = source[order], curve[order], good[order], output[order]

    saturated = (vbs - vbd < _SATURATED) & (vbd > 0.1)
    smooth = np.where(good & ~(saturated & output), curve, -1)
    # Id crosses zero in saturation, where a fraction of a millivolt matters: judge it against what cancels there.
    size = np.where(good, np.abs(drain), 0.0)
    beside = np.append(np.where(np.diff(curve) == 0, size[1:], 0.0), 0.0)
    cancelling = np.where(saturated, np.fmax(beside, np.abs(body)), 0.0)
    sizes = np.array([(f.L, f.W, f.TSI, t) for f, t in zip(facts, temps, strict=True)], dtype=float)
    length, width, tsi, temp = sizes[source].T
    alike = np.column_stack([*(_clusters(np.log(size), 1e-6) for size in sizes.T[:3]), group])
    device = np.unique(alike, axis=0, return_inverse=True)[1].ravel()[source]
    return Points(
        vbs, vbd, vgs, vd, vb,
        drain=_with_noise(drain, source, smooth, output, noise_floor, cancelling),
        body=_with_noise(body, source, smooth, output, noise_floor, np.zeros(len(body))),
        good=good, spikes=np.zeros_like(good), output=output,
        width=width, length=length, tsi=tsi, temp=temp,
        device=_clusters(device, 0.5), curve=curve, source=source,
        names=tuple(data.name or f"measurement {k + 1}" for k, data in enumerate(datasets)),
        polarity=str(facts[0].TYPE),
        tnom=float(temps[np.argmin(np.abs(temps - ROOM_TEMPERATURE))]) if tnom is None or not np.ptp(temps) else tnom,
    )  # fmt: skip


def count_lengths(length: Array) -> int:
    return int(_clusters(np.log(length), 1e-6).max()) + 1


def _facts(data: Dataset) -> Facts:
    try:
        return Facts.parse({key: data.meta[key] for key in (*NEEDS, "TEMP", "TYPE")})
    except UserError as error:
        raise UserError(f"{data.name or 'The measurement'} states a wrong {error}") from None


def _columns(data: Dataset) -> Array:
    """Return Vbs, Vbd, Vgs, Id, Ib, Vd and Vb as rows. Ib is NaN where it was not measured."""
    vd, vg, vs, vb = (data.voltage(name).real for name in ("vd", "vg", "vs", "vb"))
    if "vg" not in data and "vgs" in data:
        vg = vs + data["vgs"].real
    body = data["ib"].real if "ib" in data else np.full(len(data), np.nan)
    with np.errstate(invalid="ignore"):
        return np.array([vb - vs, vb - vd, vg - vs, data["id"].real, body, vd, vb])


def _find_curves(source: Array, vbs: Array, vbd: Array, vgs: Array, ib: Array) -> tuple[Array, Mask]:
    """Return each point's curve number, and whether that curve sweeps the drain (IC/VCE) rather than Vbs.

    Curves are recognised from the biases alone, so a table needs neither sweep structure nor order. A curve keeps two
    quantities constant, and each point joins the longest curve that passes through it. `source` numbers the tables, and
    no curve spans two of them.
    """
    gate, drain = _paired(source, _clusters(vgs)), _clusters(vbd)
    log_ib = np.log(np.maximum(np.nan_to_num(ib), 1e-30))
    forced = _paired(gate, _clusters(log_ib, 0.02))
    candidates = np.array(
        [
            _paired(gate, drain),  # INT_BJT
            _paired(gate, _clusters(vbs - vbd)),  # Gummel
            _paired(_paired(source, _clusters(vgs - vbs)), drain),  # source swept under a fixed gate
            _paired(gate, _clusters(vbs)),  # IC/VCE, body voltage stepped
            forced,  # IC/VCE, body current stepped
        ]
    )
    sizes = np.array([np.bincount(numbers)[numbers] for numbers in candidates])
    mean = (np.bincount(forced, log_ib) / np.bincount(forced))[forced]
    drifting = (np.bincount(forced, (log_ib - mean) ** 2) / np.bincount(forced))[forced] > 0.02**2
    sizes[-1, drifting | ~(ib > 1e-13) | (vbs < 0.1)] = 0
    kind = sizes.argmax(axis=0)
    return _paired(_paired(source, kind), candidates[kind, np.arange(len(kind))]), kind >= 3


def _clusters(values: Array, gap: float = SAME_BIAS) -> Array:
    """Number the clusters of values that lie more than `gap` apart, in rising order."""
    order = np.argsort(values)
    numbers = np.zeros(len(values), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > gap)
    return numbers


def _paired(first: Array, second: Array) -> Array:
    """Number the distinct pairs of two such numberings."""
    return _clusters(first * (second.max() + 1) + second, 0.5)


def _with_noise(
    value: Array, source: Array, curve: Array, output: Mask, given: float | None, cancelling: Array
) -> Current:
    """Estimate a current's noise in each dataset. `given` replaces the floor, and `cancelling` raises the knee."""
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
    floor = np.full(len(value), given) if given else np.maximum(floor, median_high(in_noise or [0.0]))
    return Current(value, floor, relative, np.hypot(floor / relative, cancelling), np.zeros(len(value)))


def _scatter(value: Array, curve: Array, flat: bool) -> tuple[float, float]:
    """Return the absolute noise of the smallest currents and the relative noise of the largest, from their roughness.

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
    """Return the standard deviation of noise with these sizes, even if outliers have spoilt half of them."""
    if not len(sizes):
        return 0.0
    rough = float(np.sort(sizes)[len(sizes) // 3]) / 0.43
    kept = sizes[sizes <= 5 * rough]
    return max(rough, float(median_high(kept)) / 0.6745) if len(kept) < 8 else root_mean_square(kept)


# Offsets and leakage

FOOT = 0.25  # volts of forward bias up to which a junction's own current is small
PRICE = 14.0  # the fall in chi-squared that a term must earn
_FEWEST_IN_FOOT = 6
_MOST_OUTLIERS = 2


def _without_background(p: Points) -> Points:
    """Subtract the offset and the leakage that the foot of each device's curves shows. The fit refines them later."""
    foot = p.good & (p.vbs < FOOT) & (p.vbd < 0.1) & ~p.output
    return replace(p, drain=_cleaned(p, p.drain, foot, False), body=_cleaned(p, p.body, foot, True))


def shapes(p: Points, body: bool) -> Array:
    """Return one column for an offset, and one for the voltage across each path along which Id, or Ib, can leak."""
    paths = (p.vbs, p.vbd, p.vb, p.vbs - p.vgs) if body else (p.vds, p.vbd, p.vd, p.vds - p.vgs)
    return np.column_stack([np.ones(len(p.vbs)), *paths])


def _cleaned(p: Points, current: Current, foot: Mask, body: bool) -> Current:
    columns, background, sigma = shapes(p, body), np.zeros(len(foot)), current.sigma
    for device in range(len(p.devices)):
        mine = p.device == device
        at = mine & foot & np.isfinite(current.value)
        # The other curves may have the channel on.
        at &= p.vgs < p.vgs[at].min(initial=np.inf) + 0.01
        if np.count_nonzero(at) < _FEWEST_IN_FOOT:
            continue
        weight = 1 / sigma[at, None]
        own = np.expm1(p.vbs[at, None] / p.vt[at, None] / ((1.0, 1.5, 2.5) if body else (1.0, 1.4))) * weight
        target, simple = current.value[at] * weight[:, 0], columns[at, :2] * weight
        for _ in range(min(_MOST_OUTLIERS, len(target) - _FEWEST_IN_FOOT) + 1):
            chosen, sizes = called_for(target, own, simple, PRICE)
            design = np.column_stack([own, simple[:, chosen]])
            basis = np.linalg.qr(design)[0]
            rest = target - basis @ (basis.T @ target)
            # What neither a junction nor a leak explains is left for the search for channel current.
            if np.mean(rest**2) < 9:
                background[mine] = columns[mine][:, chosen] @ sizes
                break
            kept = np.arange(len(rest)) != np.argmax(rest**2 / np.maximum(1 - (basis**2).sum(axis=1), 0.01))
            target, own, simple = target[kept], own[kept], simple[kept]
    return current.less(background)


def called_for(
    target: Array, certain: Array, optional: Array, price: float, positive: Collection[int] = ()
) -> tuple[list[int], Array]:
    """Choose the `optional` columns of a linear model that each lower the sum of squares by more than `price`.

    Return their numbers and their coefficients. The `certain` columns are always in the model. The coefficients of the
    `positive` columns may not be negative.
    """
    both = np.column_stack([optional, target])
    sizes = np.linalg.norm(optional, axis=0) + 1e-300
    if certain.size:
        basis, singular, _ = np.linalg.svd(certain / (np.linalg.norm(certain, axis=0) + 1e-300), full_matrices=False)
        basis = basis[:, singular > 1e-6]
        both = both - basis @ (basis.T @ both)
    columns = both[:, :-1] / sizes
    gram, right = columns.T @ columns + 1e-11 * np.eye(len(sizes)), columns.T @ both[:, -1]
    signed = np.isin(np.arange(len(sizes)), list(positive))
    chosen: list[int] = []
    barred = np.zeros(len(sizes), dtype=bool)
    while True:
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)])
        solution = inverse @ right[chosen]
        worth = np.where(signed[chosen] & (solution < 0), 0.0, solution**2 / np.diag(inverse))
        if chosen and worth.min() < price:
            chosen.pop(int(np.argmin(worth)))
            continue
        cross = gram[:, chosen]
        pull, room = right - cross @ solution, np.diag(gram) - ((cross @ inverse) * cross).sum(axis=1)
        gain = np.where(barred | (room < 1e-9) | (signed & (pull < 0)), 0.0, pull**2 / np.maximum(room, 1e-9))
        if not gain.max(initial=0.0) > price:
            return chosen, solution / sizes[chosen]
        chosen.append(int(np.argmax(gain)))
        barred[chosen[-1]] = True


# Outliers

UNSATURATED = 0.25  # the VDS from which the drain junction has stopped injecting
_SPIKE_SIGMAS = 8.0
_GROSS = 0.05  # the least departure, as a fraction
_SPIKE_STEPS = 3.0  # and as a multiple of the change from one reading to the next


def _without_spikes(p: Points) -> Points:
    """Flag the gross outliers that the shared diagnosis cannot judge: on a short curve, at its end, or beside another.

    Outside saturation, each current divided by its ideal exponential changes slowly and in one direction along a curve.
    In the searches that follow, a reading that does not would pass for a channel, for ionisation or for heat.
    """
    spikes, bent = np.zeros_like(p.good), bent_by_the_drain(p)
    for current in (p.drain, p.body):
        usable = p.good & ~bent & current.clear & (p.vbs > 0.15) & ((p.vds > 0.12) | (p.vbd < 0.1) & ~p.output)
        count = np.bincount(p.curve, usable)[p.curve]
        for size, enough in ((6, count == 6), (7, count > 6)):  # a shorter curve cannot show a spike
            if (at := usable & enough).any():
                y, x = np.log(current.value[at]) - p.vbs[at] / p.vt[at], np.where(p.output, p.vds, p.vbs)[at]
                spikes[at] |= _spikes(x, y, current.sigma[at] / current.value[at], p.curve[at], size)
    return replace(p, good=p.good & ~spikes, spikes=spikes)


def bent_by_the_drain(p: Points) -> Mask:
    """Mark the points of IC/VCE curves at which the drain junction's own current shows in Id.

    Where the gain is low, this bend is sharp enough to pass for an outlier.
    """
    injected = np.nan_to_num(np.abs(p.body.value)) * np.exp(-np.maximum(p.vds, 0) / p.vt)
    return p.output & (p.vds < UNSATURATED) & (injected > 0.2 * _GROSS * p.drain.value)


def _spikes(x: Array, y: Array, noise: Array, curve: Array, size: int) -> Mask:
    """Mark the readings far from the median of what the `size` nearest on their curve predict by their median slope."""
    k, start, stop = np.arange(len(x)), np.searchsorted(curve, curve), np.searchsorted(curve, curve, "right")
    nearest = np.clip(k - size // 2, start, stop - size)[:, None] + np.arange(size)
    xs, ys = x[nearest], y[nearest]
    i, j = np.triu_indices(size, 1)
    slope = _row_medians((ys[:, j] - ys[:, i]) / np.maximum(xs[:, j] - xs[:, i], 1e-6))
    predicted = ys + slope[:, None] * (x[:, None] - xs)
    centre = _row_medians(predicted)
    bend, step = _row_medians(np.abs(predicted - centre[:, None])), np.abs(slope) * np.ptp(xs, axis=1) / (size - 1)
    off = np.abs(y - centre)
    # The end of a curve may be the start of a breakdown, in which the neighbour has moved too.
    alone, rises = np.ones(len(x), dtype=bool), np.diff(y)
    first, last = k[k == start], k[k == stop - 1]
    alone[first] = np.abs(rises[first]) > 2 * _SPIKE_STEPS * np.abs(rises[first + 1])
    alone[last] = np.abs(rises[last - 1]) > 2 * _SPIKE_STEPS * np.abs(rises[last - 2])
    steps = np.minimum(_SPIKE_STEPS * step, 0.2 + step)
    limit = np.maximum(np.maximum(_GROSS, _SPIKE_SIGMAS * np.maximum(noise, bend)), steps)
    peak = np.r_[True, rises[1:] * rises[:-1] < 0, True] | (k == start) | (k == stop - 1) | (off > 0.2)
    return (off > limit) & alone & peak


def _row_medians(rows: Array) -> Array:
    return np.sort(rows, axis=1)[:, rows.shape[1] // 2]


# The channel

_NEGLIGIBLE = 0.002  # of Id: a channel current below this is negligible
_FLAT = 2.8  # an ideality that no bipolar current has, even in high injection
_RAISED, _SWAMPED = 1.1, 2.0  # Id under a fixed gate over that of the IC/VCE curves: in doubt, and mostly the channel's
_STRIDE = 0.08  # volts over which a slope is taken


@dataclass(frozen=True, eq=False)
class Channel:
    """Where the MOS channel adds to the drain current.

    `on` marks the curves to leave out whole, and `leaking` the points at which Id alone is spoilt. `doubtful` marks
    points that are kept although the channel may not be quite off. `ratio` is Id over that of the lowest VGS at the
    same junction voltages, or NaN where there is no such point.
    """

    on: Mask
    leaking: Mask
    doubtful: Mask
    ratio: Array


def _find_channel(points: Points) -> Channel:
    """Find the channel's current from the data alone: by the gate's effect, and by slopes too flat for a junction."""
    on, leaking, doubtful = np.zeros((3, len(points.vbs)), dtype=bool)
    ratio = np.full(len(on), np.nan)
    active, sigma = points.active, points.drain.sigma
    traces = {c.start: c.start + np.flatnonzero(active[c]) for c in points.curves}
    curves = sorted((c for c in points.curves if traces[c.start].size), key=lambda c: points.vgs[c.start])
    for device in {points.device[c.start] for c in curves}:
        mine = [c for c in curves if points.device[c.start] == device]
        for k, curve in enumerate(mine):
            for lower in mine[:k]:
                if on[lower.start] or points.vgs[lower.start] > points.vgs[curve.start] - 0.01:
                    continue
                if found := _compare(points, sigma, traces[curve.start], lower):
                    at, ratio[at], on[curve] = found
                    break
        _judge_slopes(points, sigma, [(c, traces[c.start]) for c in mine if not on[c.start]], on, leaking, doubtful)
        outputs = [traces[c.start] for c in mine if points.output[c.start] and not on[c.start]]
        for curve in (c for c in mine if not points.output[c.start] and np.ptp(points.vgs[c]) > 0.01):
            raised = _over_outputs(points, traces[curve.start], outputs)
            on[curve] |= raised > _SWAMPED
            doubtful[curve] |= raised > _RAISED
    return Channel(on, leaking & ~on, doubtful & ~on & ~leaking, ratio)


def _over_outputs(points: Points, at: Array, outputs: list[Array]) -> float:
    """Return the typical ratio of a sweep's Id to that of the IC/VCE curves that cross it at a lower VGS, or else 1.

    Where the source is swept under a fixed gate, the channel's current below threshold rises just as steeply as the
    bipolar one, so the sweep alone cannot show it.
    """
    p, ratios = points, []
    for other in outputs:
        vbs = p.vbs[other[len(other) // 2]]
        vgs, vds, log_id = (np.interp(vbs, p.vbs[at], y) for y in (p.vgs[at], p.vds[at], np.log(p.drain.value[at])))
        nearest = other[np.argmin(np.abs(p.vds[other] - vds))]
        crosses = p.vbs[at[0]] <= vbs <= p.vbs[at[-1]] and abs(p.vds[nearest] - vds) < 0.3
        if crosses and vgs > p.vgs[nearest] + 0.01:
            ratios.append(np.exp(log_id + (p.vbs[nearest] - vbs) / p.vt[nearest]) / p.drain.value[nearest])
    return float(np.median(ratios)) if ratios else 1.0


def _compare(points: Points, sigma: Array, at: Array, lower: slice) -> tuple[Array, Array, bool] | None:
    """Return those points of `at` that `lower` passes through, their ratio of Id, and whether the gate raised it."""
    other = lower.start + np.flatnonzero(points.good[lower])
    swept, kept = (points.vds, points.vbs) if points.output[lower.start] else (points.vbs, points.vbd)
    if len(other) < 2:
        return None
    x, current = swept[at], points.drain.value
    apart = np.abs(np.interp(x, swept[other], kept[other], np.inf, np.inf) - kept[at])
    # Id changes by some 4 % per millivolt of Vbs, but only through the Early effect with Vbd.
    slack = apart * (40 if points.output[lower.start] else 0.5)
    if not (near := slack < 0.03).any():
        return None
    at, x = at[near], x[near]
    floor = points.drain.floor[other]
    reference = np.exp(np.interp(x, swept[other], np.log(np.maximum(current[other], floor))))
    between = np.abs(x[:, None] - swept[other]).min(axis=1) > SAME_BIAS
    allowed = 6 * np.hypot(sigma[at], floor[0]) + reference * (_NEGLIGIBLE + slack[near] + 0.03 * between)
    return at, current[at] / reference, bool(np.mean(current[at] - reference > allowed) > 0.04)


def _judge_slopes(
    points: Points, sigma: Array, curves: list[tuple[slice, Array]], on: Mask, leaking: Mask, doubtful: Mask
) -> None:
    """Mark what is too flat to be a bipolar current, among one device's curves that the gate has not visibly raised."""
    outputs = [(c, at) for c, at in curves if points.output[c.start]]
    for curve, at in curves:
        if points.output[curve.start]:
            continue
        start, sure = _bipolar_from(points, sigma, at)
        if start == math.inf:
            on[curve] = True
        leaking[curve] = points.vbs[curve] < start
        doubtful[curve] = not sure
        for output, rows in outputs:
            if points.vgs[output.start] > points.vgs[curve].max() - 0.01 and points.vbs[rows[-1]] < start:
                # A sweep that ends before its bipolar current shows says nothing of higher biases.
                on[output] |= points.vbs[rows[-1]] <= points.vbs[at[-1]]
    # The steps of an IC/VCE family make a coarse Gummel plot.
    middles = np.array([at[len(at) // 2] for _, at in outputs], dtype=int)
    gates = _clusters(points.vgs[middles])
    for gate in set(gates.tolist()):
        steps = middles[gates == gate]
        if _bipolar_from(points, sigma, steps[np.argsort(points.vbs[steps])])[0] == math.inf:
            for k in np.flatnonzero(gates == gate):
                on[outputs[k][0]] = True


def _bipolar_from(points: Points, sigma: Array, at: Array) -> tuple[float, bool]:
    """Return the Vbs from which Id is bipolar (infinite if it never is), and whether the channel is off by then.

    The channel follows the body far less steeply than a junction does, so it flattens the foot of the curve.
    """
    v, current = points.vbs[at], points.drain.value[at]
    upper = np.searchsorted(v, v + _STRIDE - SAME_BIAS)
    lower = np.flatnonzero(upper < len(v))
    if not lower.size:
        return -math.inf, True
    upper = upper[lower]
    span = v[upper] - v[lower]
    slope = np.log(current[upper] / current[lower]) / span
    error = 1.5 * sigma[at][lower] / current[lower] / span
    best = int(np.argmax(slope - 3 * error))
    if slope[best] * points.vt[at[0]] * _FLAT < 1:
        return math.inf, True
    deficit = 1 - slope[:best] / slope[best]
    flat = np.flatnonzero(deficit > 0.03 + 4 * (error[:best] + error[best]) / slope[best])
    if not flat.size:
        return -math.inf, True
    # The channel's share of Id falls at the difference of the two slopes.
    last, gap = flat[-1], min(max(float(deficit[flat].max()), 0.4), 1.0)
    share = min(deficit[last] / gap, 1.0)
    start = float(v[last] + span[last] / 2 + math.log(share / _NEGLIGIBLE) / (gap * slope[best]))
    limit = float(v[best])
    return min(start, limit), start <= limit + _STRIDE


# Impact ionisation and self-heating

_FEWEST_FOR_BEND = 8
_SIGMAS = 6.0
_TRACE = 5e-4  # the share of a current that ionisation may have in a point that is fitted
_LEAST_TRACES = 3.0  # a smaller bend at the end of a curve is harmless
_STEEP = 0.02
_MARGIN = 0.1  # volts below the first visible bend
_MOST_HEATED = 0.02  # the fit corrects a current that heat has raised by less than this


@dataclass(frozen=True, eq=False)
class HighBias:
    """Marks the readings of Id and of Ib that ionisation spoils, and the points that are too warm.

    `thermal` is the thermal resistance times the width, in K m/W, or 0 if the data show none.
    """

    ionised_drain: Mask
    ionised_body: Mask
    heated: Mask
    thermal: float


def heat_shift(p: Points) -> Array:
    """Return the rise in junction voltage that acts like the heat, for a thermal resistance of 1 K m/W."""
    power = np.nan_to_num(np.abs(p.drain.value * p.vds)) + np.nan_to_num(np.abs(p.body.value * p.vbs))
    return np.maximum(BAND_GAP - p.vbs, 0.0) * power / p.width / (p.temp + KELVIN)


def too_warm(points: Points, thermal: float) -> Mask:
    """Mark the points whose current the heat raises by more than the fit can correct."""
    return thermal * heat_shift(points) / points.vt > _MOST_HEATED


def _find_high_bias(p: Points, usable: Mask, has_body: Mask) -> HighBias:
    """Find impact ionisation and self-heating in the IC/VCE curves, from the data alone.

    At a fixed body voltage, Ib does not depend on the drain, and Id rises no faster than the Early effect lets it.
    Ionisation bends Id up and Ib down, ever more steeply. Heat raises both in proportion to the power.
    """
    unsaturated = usable & p.output & p.drain.clear & (p.vds > UNSATURATED + 0.04)
    curves = [c.start + np.flatnonzero(unsaturated[c]) for c in p.curves]
    curves = [at for at in curves if len(at) >= _FEWEST_FOR_BEND]
    of_drain, of_body, lost = [], [], []
    for at in curves:
        # Where the body's current is forced, its voltage moves instead.
        drift, reverse, device = np.exp((p.vbs[at] - p.vbs[at[0]]) / p.vt[at]), -p.vbd[at], p.device[at[0]]
        drain = p.drain.value[at] / drift
        of_drain.append(_bend(device, reverse, -drain[0] / drain, _first_noise(p.drain, at), _TRACE))
        if has_body[at].all() and p.body.clear[at[0]]:
            body, noise = p.body.value[at] / drift / p.body.value[at[0]], _first_noise(p.body, at)
            of_body.append(_bend(device, reverse, -body, noise, _TRACE))
            # The carriers that Ib loses are those that Id gains, and Ib often shows them more clearly.
            lost.append(_bend(device, reverse, -body, noise, _TRACE * drain[0] / p.body.value[at[0]]))
    drain_onset = np.minimum(_onsets(of_drain, len(p.devices)), _onsets(lost, len(p.devices)))
    onsets = np.array([drain_onset, np.minimum(drain_onset, _onsets(of_body, len(p.devices)))])
    ionised_drain, ionised_body = usable & (-p.vbd > np.maximum(onsets[:, p.device], 0.01))
    thermal = _thermal(p, [at[has_body[at] & p.body.clear[at] & ~ionised_body[at]] for at in curves])
    return HighBias(ionised_drain, ionised_body & has_body, usable & too_warm(p, thermal), thermal)


def _first_noise(current: Current, at: Array) -> float:
    return float(current.sigma[at[0]] / current.value[at[0]])


class _Bend(NamedTuple):
    """How far the end of a curve lies above the line through its first part: in errors, and in harmless traces."""

    device: int
    sigmas: float
    traces: float
    onset: float


def _bend(device: int, x: Array, y: Array, noise: float, trace: float) -> _Bend:
    first = max(len(x) // 2, 4)
    centred = x - x[:first].mean()
    spread = centred[:first] @ centred[:first]
    excess = y - y[:first].mean() - centred * (centred[:first] @ y[:first]) / spread
    noise = max(noise, float(np.median(np.abs(np.diff(y, 2)))) / 1.65 if len(x) > 15 else 0.0)
    error = noise * np.sqrt(1 / 2 + 1 / first + centred[-2] ** 2 / spread)
    # The median of three keeps one wild reading from passing for a bend.
    height = float(np.median(excess[-3:]))
    if height > _STEEP and first > 4:  # then the first half is bent already
        shorter = _bend(device, x[: 3 * len(x) // 4], y[: 3 * len(x) // 4], noise, trace)
        if shorter.sigmas > _SIGMAS and shorter.traces > _LEAST_TRACES:
            return shorter
    onset = float(x[np.flatnonzero(excess <= max(trace, noise))[-1]]) - _MARGIN
    return _Bend(device, height / error, height / trace, onset)


def _onsets(bends: list[_Bend], devices: int) -> Array:
    """Return the reverse bias from which each device's curves bend. Where they are too noisy, the others decide."""
    large = [b for b in bends if b.traces > _LEAST_TRACES]
    clear = [b for b in large if b.sigmas > _SIGMAS]
    faint = [b.onset - 2 * _MARGIN for b in large if b.sigmas > 1]
    together = sum(b.sigmas for b in bends) / np.sqrt(len(bends) or 1) > _SIGMAS - 1 and 2 * len(faint) > len(bends)
    usual = [b.onset for b in clear] or (faint if together else [np.inf])
    own = ([b.onset for b in clear if b.device == device] for device in range(devices))
    return np.array([min(onsets, default=np.median(usual)) for onsets in own])


def _thermal(p: Points, curves: list[Array]) -> float:
    """Return the thermal resistance by which Ib rises along the curves, or 0 unless it rises with their power."""
    shift, slopes, errors = heat_shift(p) / p.vt, [], []
    for at in (at for at in curves if len(at) >= _FEWEST_FOR_BEND):
        x, y = shift[at] - shift[at].mean(), np.log(p.body.value[at]) - p.vbs[at] / p.vt[at]
        slopes.append(x @ (y - y.mean()) / (x @ x))
        errors.append(_first_noise(p.body, at) / np.sqrt(x @ x))
    if not slopes:
        return 0.0
    found, error = np.array(slopes), np.array(errors)
    mean = float(found @ error**-2 / np.sum(error**-2))
    clear = mean > _SIGMAS / np.sqrt(np.sum(error**-2))
    # A leak raises the Ib of the lowest curves most.
    return mean if clear and mean < 1 and np.mean(found - 3 * mean > 4 * error) < 0.2 else 0.0


# The selection

_FEWEST = 4


@dataclass(frozen=True, eq=False)
class Selection:
    """The readings that are fitted, which `drain` marks for Id and `body` for Ib, and why others are not.

    `inside` marks the points at which only the channel can keep Id from being fitted. `excess` marks readings of Id
    that were dropped for lying above the model at the top of the sweeps.
    """

    points: Points
    channel: Channel
    high_bias: HighBias
    inside: Mask
    drain: Mask
    body: Mask
    excess: Mask

    @cached_property
    def active(self) -> Mask:
        return self.drain & self.points.active

    @cached_property
    def noise(self) -> float:
        """The typical relative noise of Id."""
        return float(np.median(self.points.drain.relative[self.active]))

    @cached_property
    def sloped(self) -> Mask:
        """The devices at which the drain voltage varies other than in step with Vbs."""
        p, found = self.points, []
        for device in range(len(p.devices)):
            at = self.active & (p.device == device)
            x, y = (v[at] - v[at].sum() / max(at.sum(), 1) for v in (p.vbs, p.vbd))
            found.append(bool(at.any()) and np.ptp(y - x * (x @ y) / (x @ x + 1e-4 * len(x))) > 0.2)
        return np.array(found)


def misfit(model: Array, measured: Current) -> Array:
    """Return the model's relative error at large currents. At small ones, the error is divided by the knee instead."""
    return np.arcsinh(model / measured.knee) - np.arcsinh(measured.value / measured.knee)


def select(datasets: Sequence[Dataset], settings: SoiBjtSettings) -> Selection:
    """Choose the readings to fit. Raise a UserError that says why, if there are too few."""
    points = _without_spikes(_without_background(_collect(datasets, settings.noise_floor, settings.tnom)))
    _require_bipolar_bias(points)
    channel = _find_channel(points)
    if settings.vgs_max is not None:
        none = np.zeros_like(channel.on)
        channel = replace(channel, on=~within(points.vgs, None, settings.vgs_max), leaking=none, doubtful=none)
    off = points.good & ~channel.on
    if np.count_nonzero(points.active & off & ~channel.leaking) < _FEWEST:
        if settings.vgs_max is not None:
            raise UserError(
                f"No curve is left up to {settings.vgs_max:g} V. Raise “Channel off up to VGS”, or clear it."
            )
        raise UserError(
            "Id rises too slowly to be a bipolar current: the channel or a leak carries it. Measure to a higher "
            "forward bias or with the gate further off, or set “Channel off up to VGS” to fit these curves anyway."
        )
    inside = off & (np.maximum(points.vbs, points.vbd) > 0.01)
    inside &= within(points.vbs, settings.vbs_min, settings.vbs_max) & within(points.vds, None, settings.vds_max)
    # A body current of exactly zero is a column that was filled in, not measured.
    measured = np.abs(points.body.value + points.body.background) > 0
    drain, body = inside & ~channel.leaking, inside & measured
    if np.count_nonzero(drain & points.active) < _FEWEST:
        raise UserError(f"The fit window holds fewer than {_FEWEST} points of bipolar current. Widen it.")
    high = _find_high_bias(points, off, measured)
    inside &= ~high.ionised_drain & ~high.heated
    drain, body = drain & inside, body & ~high.ionised_body & ~high.heated
    if np.count_nonzero(drain & points.active) < _FEWEST:
        raise UserError(
            f"Impact ionisation or self-heating leaves fewer than {_FEWEST} points to fit. "
            "Measure at a lower drain voltage and a lower current."
        )
    return Selection(points, channel, high, inside, drain, body, np.zeros_like(body))


def _require_bipolar_bias(points: Points) -> None:
    if np.count_nonzero(points.active) >= _FEWEST:
        return
    forward = points.good & (points.vbs > 0.1)
    if not forward.any():
        raise UserError(
            f"The body-source junction is never forward biased, so these data hold no bipolar current. Check that "
            f"TYPE = {points.polarity} is right, and that the body voltage was recorded."
        )
    if np.count_nonzero(forward) >= _FEWEST and (points.vds[forward] < 0.1).all():
        raise UserError("The drain is never biased against the source, so it collects no bipolar current.")
    raise UserError(
        f"Fewer than {_FEWEST} points show a bipolar current above the noise. Measure to a higher forward bias, "
        "and check that the probes are down and that Id is counted into the drain."
    )
