"""Reads one measurement of a diode: its forward side, the least current that it can show, and its breakdown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.data import Array, Dataset, Mask
from workbench.data.columns import MOS_CAPACITANCES
from workbench.extraction.cards.general.noise import from_voltage, scatter
from workbench.extraction.core.curves import PointTable, levels
from workbench.extraction.methods.dc import diode_iv
from workbench.formats.names import original_names

ZERO = 2e-3
"""A voltage below this, in volts, is neither forward nor reverse."""
FEWEST = 4  # points of a curve
_QUIET = 30.0  # times the noise: the floor
_LEAST_FLOOR = 5e-12  # A; at a few volts, a good bench leaks as much, and so does a simulator's GMIN
_HIGHEST_TURN_ON = 4.0  # V; no single junction needs more
_OF_A_GATE = {name for kind, names in MOS_CAPACITANCES.items() if kind != "cj" for name in names}


def is_capacitance(data: Dataset) -> bool:
    """Tell whether the data hold a capacitance against `v` that is not named as a gate's or an oxide's."""
    if not all(name in data and data[name].ndim == 1 and np.isrealobj(data[name]) for name in ("v", "c")):
        return False
    if str(data.meta.get("ROUTINE", "")).startswith("mos") or len(np.unique(data["v"].round(3))) < FEWEST:
        return False
    was = {new: old.lower().replace("_", "") for new, old in original_names(data).items()}
    return "vg" not in data and not was.get("v", "").startswith("vg") and was.get("c") not in _OF_A_GATE


def accepts(data: Dataset) -> bool:
    return diode_iv.accepts(data) or is_capacitance(data)


def uses(data: Dataset) -> list[str]:
    """Return the columns in which a missing value spoils a point."""
    return list(diode_iv.METHOD.uses(data)) if diode_iv.accepts(data) else ["v", "c"]


class Shape(NamedTuple):
    """A diode's area and perimeter. One that is not stated is 0."""

    area: float = 0.0
    perimeter: float = 0.0

    def __str__(self) -> str:
        sizes = f"{1e12 * self.area:.6g} µm²" + f", {1e6 * self.perimeter:.6g} µm" * bool(self.perimeter)
        return sizes if self.area else "diode"


def shapes_of(datasets: Sequence[Dataset]) -> list[Shape]:
    """Return the shape of each dataset's diode. If none states AREA, it is that of M rectangles of W by L."""
    by_area, found = any(data.meta.get("AREA") for data in datasets), list[Shape]()
    for meta in (data.meta for data in datasets):
        shape = Shape(meta.get("AREA") or 0.0, meta.get("PERIM") or 0.0)
        if not by_area and meta.get("W") and meta.get("L"):
            count = meta["M"] if isinstance(meta.get("M"), int | float) and meta["M"] > 0 else 1
            shape = Shape(count * meta["W"] * meta["L"], 2 * count * (meta["W"] + meta["L"]))
        found.append(next((each for each in found if np.allclose(each, shape, 1e-3, 0)), shape))
    return found


@dataclass(frozen=True, eq=False)
class Sweep(PointTable):
    """The good points of an I-V curve by rising `v`, less the meter's `offset`. `i` has the sign of `v`."""

    v: Array
    i: Array
    noise: float
    offset: float

    @classmethod
    def of(cls, data: Dataset, column: str = "") -> Sweep:
        """Read a dataset, with its voltages as they stand. `column` names the current."""
        v, i = data[diode_iv.voltage_column(data) or "v"], diode_iv.measured_current(data, column)
        good = data.good & np.isfinite(v) & np.isfinite(i)
        noise = scatter([i[good]])
        sweep = cls(levels(v[good]) if good.any() else v[good], i[good], noise, 0.0).sorted_by(v[good])
        v, i = sweep.v, sweep.i
        # No diode conducts at 0 V. The readings about it that differ only by noise tell the offset more closely.
        if (zero := np.abs(v) < ZERO / 4).any():
            level = float(np.median(i[zero | ((np.abs(v) < 0.2) & (np.abs(i - i[zero].mean()) <= 4 * noise))]))
            sweep = replace(sweep, offset=level if abs(level) > 2 * noise else 0.0)
        i = i - sweep.offset
        return replace(sweep, i=i * (np.sign(np.sum(i * v)) or 1.0))

    @property
    def floor(self) -> Array:
        """The current below which each reading says little."""
        level = max(_QUIET * self.noise, 3 * abs(self.offset), _LEAST_FLOOR)
        return np.asarray(np.hypot(level, _QUIET * from_voltage(self.v, self.i) * (np.abs(self.v) < 10 * ZERO)))

    def mirrored(self) -> Sweep:
        return replace(self, v=0.0 - self.v, i=-self.i).select(slice(None, None, -1))

    def _steepness(self, factor: float) -> tuple[Array, Array, Array]:
        """Return each positive voltage, and the one above it at which the current is first `factor` times as large.

        The third array is how many e-folds it rises between the two. It is 0 if it never rises that far.
        """
        on = self.v > ZERO
        v, size = self.v[on], np.maximum(self.i, self.floor)[on]
        lowest = np.minimum.accumulate(size[::-1])[::-1]  # a rise counts only if it lasts
        later = np.searchsorted(lowest, factor * size)
        reached, later = later < len(v), np.minimum(later, len(v) - 1)
        return v, v[later], np.where(reached, np.log(lowest[later] / size), 0.0)

    def turn_on(self) -> float:
        """Return the positive voltage at which the current reaches a tenth of its largest.

        It is infinite unless the current rises exponentially somewhere.
        """
        v, then, folds = self._steepness(3.0)
        if not ((folds > 1.8 * np.log(then / v)) & (folds > 2.5 * (then - v))).any():
            return math.inf
        i = self.i[self.v > ZERO]
        return float(v[np.argmax(i >= 0.1 * i.max())])

    def broken_down(self) -> Mask:
        """Mark the reverse points from where the current shoots up."""
        v, then, folds = self.mirrored()._steepness(10.0)
        steep = (folds > 6 * np.log(then / v)) & (folds > 0) & (v > 1.0)
        if not steep.any():
            return np.zeros(len(self), dtype=bool)
        before = self.v >= -v[steep].min()
        level = np.maximum(-self.i, self.floor)[before][0]
        return np.asarray(~before & (-self.i > 3 * level))


def oriented(sweeps: Sequence[Sweep], forward: str = "auto") -> list[Sweep]:
    """Return the sweeps with forward bias positive. `forward` is the setting “Forward bias is”.

    The side that turns on first is forward. A sweep to one side is in reverse bias if it does not turn on, or does so
    at a much higher voltage than the others, as in breakdown. So each file may have its own convention.
    """
    if forward != "auto":
        return [sweep if forward == "positive" else sweep.mirrored() for sweep in sweeps]
    onsets = [(sweep.turn_on(), sweep.mirrored().turn_on()) for sweep in sweeps]
    first = min(map(min, onsets), default=math.inf)
    limit = max(2 * first, 1.5) if first < _HIGHEST_TURN_ON else 0.0
    found = []
    for sweep, (positive, negative) in zip(sweeps, onsets, strict=True):
        one_sided = sweep.v.min(initial=0.0) > -ZERO or sweep.v.max(initial=0.0) < ZERO
        if min(positive, negative) < limit:
            keep = positive <= negative
        elif one_sided and _conducts(sweep):
            keep = sweep.v.max() > ZERO
        else:
            keep = -sweep.v.min(initial=0.0) >= sweep.v.max(initial=0.0)
        found.append(sweep if keep else sweep.mirrored())
    return found


def _conducts(sweep: Sweep) -> bool:
    """Tell whether a sweep that is nowhere steep is a forward one all the same, which its resistance flattens."""
    v, i = np.abs(sweep.v), np.abs(sweep.i)
    return len(v) > 1 and ZERO < v.min() < v.max() < _HIGHEST_TURN_ON and i.max() / i.min() > (v.max() / v.min()) ** 1.3
