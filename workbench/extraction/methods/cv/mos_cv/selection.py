"""Gathers the points of a MOS C-V fit: frequency, sweep direction and window, and the facts about the device."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.structure import passes
from workbench.extraction.methods.cv.mos_cv.declaration import MosCvSettings

MIN_BIASES = 6
_EDGE = 1e-6  # V; sweeps reach their ends only to rounding
_SMALLEST, _LARGEST = 1e-15, 1e-3  # F
_FLAT = 3e-3


@dataclass(frozen=True, eq=False)
class Sweep:
    """The points at one frequency, which is 0 where it is not stated. `direction` is +1 where v rises, else -1."""

    name: str
    freq: float
    v: Array
    c: Array
    g: Array
    direction: Array
    good: Mask

    @property
    def omega(self) -> float:
        return 2 * np.pi * self.freq

    @property
    def y(self) -> Array:
        """The complex admittance."""
        return self.g + 1j * self.omega * self.c

    def window(self, settings: MosCvSettings) -> Mask:
        low = -np.inf if settings.vmin is None else settings.vmin - _EDGE
        high = np.inf if settings.vmax is None else settings.vmax + _EDGE
        return self.good & (self.v >= low) & (self.v <= high)


def accepts(data: Dataset) -> bool:
    names = ("v" if "v" in data else "vg", "c")
    return all(name in data and data[name].ndim == 1 and np.isrealobj(data[name]) for name in names)


def sweeps(datasets: Sequence[Dataset]) -> dict[float, Sweep]:
    """The sweeps of all measurements by frequency; they are taken to be of one device."""
    name = (datasets[0].name if len(datasets) == 1 else "") or "The measurement"
    parts: dict[float, list[tuple[Array, ...]]] = {}
    for data in datasets:
        v = data["v"] if "v" in data else data["vg"] - data.voltage("vb")
        freq, g = (np.real(data[key]) if key in data else np.zeros(len(data)) for key in ("freq", "g"))
        for f in np.unique(freq[data.good]).tolist():
            at = (freq == f) & np.isfinite(v)
            parts.setdefault(f, []).append((v[at], data["c"][at], g[at], _direction(v[at]), data.good[at]))
    if not parts:
        raise UserError(f"Every point of {name} is flagged, so none can be fitted.")
    return {f: Sweep(name, f, *map(np.concatenate, zip(*rows, strict=True))) for f, rows in parts.items()}


def pick(among: dict[float, Sweep], key: str, wanted: float | None, usual: float) -> Sweep:
    """The sweep at the frequency `wanted` by the setting `key`, else the complete one nearest to `usual`."""
    if wanted is None:
        biases = {f: len(np.unique(s.v[s.good].round(6))) for f, s in among.items()}
        full = [f for f, count in biases.items() if count >= 0.8 * max(biases.values())]
        return among[min(full, key=lambda f: abs(np.log(max(f, 1.0) / usual)))]
    nearest = min(among, key=lambda f: abs(f - wanted))
    if abs(nearest - wanted) > 0.05 * wanted:  # an LCR meter takes the nearest frequency that it has
        listed = ", ".join(format_quantity(f, "Hz") for f in sorted(among)[:12] if f)
        raise SettingError(key, f"must be one of {listed}" if listed else "the data have no column freq")
    return among[nearest]


def require_curve(name: str, v: Array, c: Array) -> None:
    """Refuses points that hold no C-V curve."""
    if (count := len(np.unique(v.round(6)))) < MIN_BIASES:
        raise UserError(f"{name} has {count} usable bias point(s) in the fit window; mos-cv needs {MIN_BIASES}.")
    if c.max() < _SMALLEST or np.percentile(c, 90) <= abs(min(np.percentile(c, 10), 0)) * 3:
        raise UserError(f"{name} holds no capacitance: it reads about zero or less. Check contact and correction.")
    if (usual := float(np.median(c))) > _LARGEST:
        raise UserError(f"{name} reads {usual:.3g} F, which no oxide has. State the column's unit, as in “c (pF)”.")
    ordered = c[np.argsort(v, kind="stable")]
    # Neighbours differ by twice the variance in pure noise, and by far less along a curve.
    if np.ptp(c) < _FLAT * c.max() or np.mean(np.diff(ordered) ** 2) > 0.7 * c.var():
        raise UserError(
            f"The capacitance of {name} does not change with bias beyond its scatter, as a MOS capacitor's does. "
            "Check that the probes are down, or sweep from accumulation into depletion."
        )


def area(datasets: Sequence[Dataset]) -> float | None:
    """AREA, else W times L times the number M of devices in parallel."""
    areas = []
    for meta in (data.meta for data in datasets):
        if meta.get("AREA"):
            areas.append(float(meta["AREA"]))
        elif meta.get("W") and meta.get("L"):
            count = meta.get("M")
            areas.append(meta["W"] * meta["L"] * (count if isinstance(count, int | float) and count > 0 else 1))
    if areas and max(areas) > 1.001 * min(areas):
        raise UserError("These measurements are of devices with different areas. Extract from one device at a time.")
    return areas[0] if areas else None


def _direction(v: Array) -> Array:
    number = passes(v)
    if number is None or number[-1] > len(v) / 5:  # rows in no order
        return np.ones(len(v))
    first = np.flatnonzero(np.r_[True, np.diff(number) > 0])
    last = np.r_[first[1:], len(v)] - 1
    return np.where(v[last] >= v[first], 1.0, -1.0)[number]
