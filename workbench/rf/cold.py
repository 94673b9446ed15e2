"""The capacitances of a transistor that is switched off, from the π network of its Y-parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.errors import UserError
from workbench.data.quantity import format_quantity
from workbench.rf.biases import Biases, band_mean, levels
from workbench.rf.twoport import entries

JUNCTIONS = {"be": "base-emitter", "bc": "base-collector", "cs": "collector-substrate", "db": "drain-body"}
_BAND = (1e9, 10e9)
_RECIPROCAL = 0.05  # |S21 − S12| of a device that does not amplify


@dataclass(frozen=True, eq=False)
class Branch:
    """A capacitance at each bias. `c` is the mean over `band`, and `drift` its relative change between the halves."""

    c: Array
    drift: Array
    band: tuple[float, float]


def has_cold_points(data: Dataset) -> bool:
    """Tell whether a quarter or more of a two-port's points are reciprocal, as those of a device without gain are."""
    s = data["s" if "s" in data else "s_deemb"]
    gap = np.abs(s[:, 1, 0] - s[:, 0, 1])
    return bool(4 * (gap < _RECIPROCAL).sum() >= np.isfinite(gap).sum())


def is_cold(biases: Biases) -> Mask:
    """Mark the biases at which the device is reciprocal at most frequencies."""
    close = np.abs(biases.s[..., 1, 0] - biases.s[..., 0, 1]) < _RECIPROCAL
    return np.asarray(2 * close.sum(axis=1) > biases.good.sum(axis=1))


def swept_junction(biases: Biases) -> str:
    """Return the key in JUNCTIONS of the junction that the bias sweep is meant for."""
    first, second = (len(levels(v)) for v in biases.voltages)
    if first == second == 1:
        raise UserError(f"{biases.name} has one bias. A C-V curve needs a sweep, or several files that state theirs.")
    if not biases.fet:
        return "be" if first >= second else "bc"
    if second == 1:
        raise UserError(f"{biases.name} sweeps only the gate, which is no junction. Sweep the drain with the gate off.")
    return "db"


def forward_voltage(biases: Biases, junction: str) -> Array:
    """Return the junction's forward voltage at each bias. The device is npn or n-channel, unless TYPE is p."""
    first, second = biases.voltages
    common = biases.dc.get(f"v{biases.terminals[2]}", 0.0)
    well = biases.dc.get("vb" if biases.fet else "vs", 0.0) - common
    v = {"be": first, "bc": first - second}.get(junction, well - second)
    return np.asarray((-v if biases.meta.get("TYPE") == "p" else v).round(9) + 0.0)


def capacitance(biases: Biases, junction: str, low: float | None = None, high: float | None = None) -> Branch:
    """Return Im(Y11 + Y12)/ω for "be", −Im(Y12)/ω for "bc", and Im(Y22 + Y12)/ω for "cs" and "db".

    The band defaults to 1 to 10 GHz, or to the nearest decade of a sweep that does not cover that.
    """
    freq = biases.freq
    if low is None:
        low = min(_BAND[0], min(freq[-1], high or np.inf) / 10)
    if high is None:
        high = 10 * max(low, freq[0])
    inside = (freq >= low * (1 - 1e-9)) & (freq <= high * (1 + 1e-9))
    if not inside.any():
        a, b, c, d = (format_quantity(f, "Hz") for f in (low, high, freq[0], freq[-1]))
        raise UserError(f"{biases.name} has no frequency from {a} to {b}; it runs from {c} to {d}.")
    y11, y12, _, y22 = entries(biases.y[:, inside])
    each = {"be": y11 + y12, "bc": -y12}.get(junction, y22 + y12).imag / (2 * np.pi * freq[inside])
    mean, half = band_mean(each), int(inside.sum()) // 2
    with np.errstate(all="ignore"):
        drift = (band_mean(each[:, half:]) - band_mean(each[:, :half])) / mean
    return Branch(mean, drift, (float(freq[inside][0]), float(freq[inside][-1])))
