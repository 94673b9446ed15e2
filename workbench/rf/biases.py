"""Two-port measurements as a stack of biases, each with its frequency sweep, voltages and currents."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from workbench.data.columns import label_of, unit_of
from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.rf.network import scattering
from workbench.rf.twoport import s_to_y, s_to_z

Column = Literal["auto", "s", "s_deemb"]
_FET = frozenset({"vg", "vd", "vgs", "vds", "vgd", "vdg", "id", "ig"})
_MOST_POINTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Biases:
    """S-parameters at many biases. `s` is shaped (biases, frequencies, 2, 2), at 50 Ω, and `freq` rises.

    - `s` is NaN wherever a point is flagged or a bias was not measured at that frequency. Nothing is resampled.
    - `band` marks one run of frequencies, which are those that a method is to use.
    - `dc` holds each voltage and current, with one value per bias.
    - `bare` says that the data state that their pads are removed.
    - `notes` are (code, message) pairs that tell the user which column was read.
    - `left_out` has S at the flagged points, for plots.
    """

    name: str
    freq: Array
    s: Array
    band: Mask
    dc: Mapping[str, Array] = field(default_factory=dict)
    meta: Mapping[str, Any] = field(default_factory=dict)
    bare: bool = False
    notes: tuple[tuple[str, str], ...] = ()
    left_out: Array | None = None

    def __len__(self) -> int:
        return len(self.s)

    @cached_property
    def omega(self) -> Array:
        return 2 * np.pi * self.freq

    @cached_property
    def z(self) -> Array:
        return s_to_z(self.s)

    @cached_property
    def y(self) -> Array:
        return s_to_y(self.s)

    @cached_property
    def good(self) -> Mask:
        """Marks the points that have a value, shaped (biases, frequencies)."""
        return np.asarray(np.isfinite(self.s[..., 0, 0]))

    @cached_property
    def used(self) -> Mask:
        """Marks the good points within the band."""
        return self.good & self.band

    @cached_property
    def inside(self) -> Biases:
        """A copy that has only the frequencies of the band."""
        run = slice(self.band.argmax(), self.band.argmax() + self.band.sum())
        return replace(self, freq=self.freq[run], s=self.s[:, run], band=self.band[run], left_out=None)

    @property
    def whole(self) -> Biases:
        """A copy whose band is the whole sweep."""
        return replace(self, band=np.ones_like(self.band))

    @property
    def fet(self) -> bool:
        """Whether the columns name a gate or a drain."""
        return bool(_FET.intersection(self.dc))

    @property
    def terminals(self) -> tuple[str, str, str]:
        """The letters of port 1, port 2 and the common terminal."""
        return ("g", "d", "s") if self.fet else ("b", "c", "e")

    @cached_property
    def voltages(self) -> tuple[Array, Array]:
        """The voltages of port 1 and port 2 against the common terminal. A terminal with no column is at 0 V."""
        one, two, common = self.terminals
        dc, zero = self.dc, np.zeros(len(self))

        def stated(pin: str) -> Array | None:
            if f"v{pin}{common}" in dc:
                return dc[f"v{pin}{common}"]
            return dc[f"v{pin}"] - dc.get(f"v{common}", zero) if f"v{pin}" in dc else None

        first, second = stated(one), stated(two)
        across = -dc[f"v{one}{two}"] if f"v{one}{two}" in dc else dc.get(f"v{two}{one}")
        if across is not None and second is None:
            second = (zero if first is None else first) + across
        elif across is not None and second is not None and first is None:
            first = second - across
        return zero if first is None else first, zero if second is None else second

    @property
    def current(self) -> Array | None:
        """The current into the collector or drain, if it was measured."""
        return self.dc.get(f"i{self.terminals[1]}")

    def label(self, index: int) -> str:
        """Return the voltages of one bias in words, such as "Vbe = 900 mV, Vce = 1.2 V"."""
        if not any(name.startswith("v") for name in self.dc):
            return f"sweep {index + 1}"
        *pins, common = self.terminals
        return ", ".join(
            f"{label_of(f'v{pin}{common}')} = {format_quantity(round(float(v[index]), 4), 'V')}"
            for pin, v in zip(pins, self.voltages, strict=True)
        )

    def select(self, which: Array | list[int]) -> Biases:
        dc, left_out = {name: values[which] for name, values in self.dc.items()}, self.left_out
        return replace(self, s=self.s[which], dc=dc, left_out=None if left_out is None else left_out[which])

    def without(self, points: Mask) -> Biases:
        """Return a copy that also leaves out these `points`, which are shaped (biases, frequencies)."""
        at, before = points[..., None, None], np.nan if self.left_out is None else self.left_out
        return replace(self, s=np.where(at, np.nan, self.s), left_out=np.where(at, self.s, before))

    @cached_property
    def shown(self) -> Biases:
        """A copy with the points that were left out put back, for plots."""
        if self.left_out is None:
            return self
        return replace(self, s=np.where(self.good[..., None, None], self.s, self.left_out), left_out=None)


@dataclass(frozen=True, eq=False)
class Families:
    """Biases sorted into curves against `x`, which is the voltage named `swept`.

    If no voltage changes, `swept` is empty and `x` counts the biases. `curves` maps each level of the voltage `stepped`
    to the indices of its biases, by rising `x`.
    """

    swept: str
    x: Array
    stepped: str
    curves: Mapping[float, Array]


def stack(datasets: Sequence[Dataset], column: Column = "auto") -> Biases:
    """Return the biases of all `datasets`, in order.

    The column "auto" is `s_deemb` where a file brings one. Data that were de-embedded here are always read from `s`.
    """
    name = (datasets[0].name or "The measurement") if len(datasets) == 1 else "The set of measurements"
    columns = [_column(data, column) for data in datasets]
    numbers, count = [], 0
    for data in datasets:
        numbers.append(_numbered(data) + count)
        count = int(numbers[-1].max()) + 1
    bias = np.concatenate(numbers)
    points = np.concatenate([scattering(data, each) for data, each in zip(datasets, columns, strict=True)])
    f = np.concatenate([data["freq"] for data in datasets])
    good = np.concatenate([data.good for data in datasets]) & np.isfinite(points).all(axis=(1, 2))
    good &= np.isfinite(f) & (f > 0)
    if not good.any():
        raise UserError(f"{name} has no usable point: all are flagged or missing. Check the compliance and contacts.")
    freq, at = np.unique(f[good], return_inverse=True)
    distinct = np.r_[True, np.diff(freq) > 1e-9 * freq[1:]]  # files round their frequencies differently
    freq, at = freq[distinct], (np.cumsum(distinct) - 1)[at]
    if count * len(freq) > max(_MOST_POINTS, 2 * len(f)):
        raise UserError(f"{name} has other frequencies at nearly every bias. Measure all biases with one sweep.")
    s = np.full((count, len(freq), 2, 2), np.nan, dtype=complex)
    s[bias[good], at] = points[good]
    left_out = None
    if len(flagged := np.flatnonzero(~good & np.isin(f, freq))):
        left_out = np.full_like(s, np.nan)
        left_out[bias[flagged], np.searchsorted(freq, f[flagged])] = points[flagged]

    dc = {}
    for key in dict.fromkeys(k for data in datasets for k in data.columns if unit_of(k) in ("V", "A")):
        absent = 0.0 if unit_of(key) == "V" else np.nan
        values = np.concatenate([d[key].real if key in d else np.full(len(d), absent) for d in datasets])
        known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            dc[key] = np.bincount(bias[known], values[known], count) / np.bincount(bias[known], minlength=count)
    bare = all(each == "s_deemb" or d.meta.get("DEEMBEDDED") for d, each in zip(datasets, columns, strict=True))
    read = zip(datasets, columns, strict=True)
    notes = dict.fromkeys(("column-used", _note(data, each)) for data, each in read if "s_deemb" in data)
    return Biases(name, freq, s, np.ones(len(freq), dtype=bool), dc, datasets[0].meta, bare, tuple(notes), left_out)


def families(biases: Biases) -> Families:
    """Sort the biases into curves against the input voltage if that is swept, or else against the output voltage."""
    one, two, common = biases.terminals
    first, second = biases.voltages
    inputs, outputs = len(levels(first)), len(levels(second))
    if inputs == outputs == 1:
        return Families("", np.arange(1.0, len(biases) + 1), "", {0.0: np.arange(len(biases))})
    if inputs >= min(3, outputs) and inputs > 1:
        swept, x, others = f"v{one}{common}", first, {f"v{two}{common}": second, f"v{two}{one}": second - first}
    else:
        swept, x, others = f"v{two}{common}", second, {f"v{one}{common}": first}
    stepped = min(others, key=lambda key: len(levels(others[key])))
    order = np.argsort(x, kind="stable")
    steps = levels(others[stepped])
    if 2 * len(steps) > len(biases):
        return Families(swept, x, "", {0.0: order})
    nearest = np.abs(others[stepped][order, None] - steps).argmin(axis=1)
    return Families(swept, x, stepped, {level: order[nearest == k] for k, level in enumerate(steps.tolist())})


def levels(voltage: Array) -> Array:
    """Return the distinct voltages to 1 mV, taking those within read-back noise of each other as one."""
    ordered = np.sort(voltage[np.isfinite(voltage)])
    if not len(ordered):
        return np.zeros(1)
    group = np.cumsum(np.r_[False, np.diff(ordered) > 5e-4])
    return np.unique((np.bincount(group, ordered) / np.bincount(group)).round(3)) + 0.0


def _column(data: Dataset, wanted: Column) -> str:
    if data.meta.get("DEEMBEDDED") and "s" in data:
        return "s"
    if wanted == "auto":
        return "s_deemb" if "s_deemb" in data else "s"
    if wanted not in data:
        raise SettingError("column", f"{data.name or 'the measurement'} has no column {wanted}")
    return wanted


def _note(data: Dataset, column: str) -> str:
    if column == "s_deemb":
        other = " The setting “S-parameter column” chooses s instead." if "s" in data else ""
        return f"The column s_deemb is used, which was de-embedded by whoever wrote the file.{other}"
    state = "as de-embedded here" if data.meta.get("DEEMBEDDED") else "as measured"
    return f"The column s is used, {state}, and not the file's s_deemb."


def _numbered(data: Dataset) -> Array:
    """Return the number of each point's bias, counted from 0 in the order of measuring."""
    if data.sweeps[:1] == ("freq",):
        return np.cumsum(np.r_[False, np.diff(data.curve) != 0])
    keys = [k for k in data.sweeps if k != "freq"] or [k for k in data.columns if unit_of(k) == "V"]
    if not keys:
        return np.zeros(len(data), dtype=int)
    rows = np.nan_to_num(np.column_stack([data[k] for k in keys]))
    _, first, index = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[index.ravel()])


def band_mean(rows: Array) -> Array:
    """Return, for each bias, the mean over the frequencies that have a value, or NaN if none has."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(rows, axis=1) / np.isfinite(rows).sum(axis=1))
