"""What the regions are measured from: the noise, the threshold of each device, and where leakage ends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.cards.mos.sweeps import Sheet
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.curves import SAME_VOLTAGE
from workbench.extraction.methods.dc.mos_data import COARSE_STEP, noise_floor, roughness

LEAST_CURRENT = 1e-12  # A; what a simulator's GMIN leaks
_SPAN = 30  # a tangent is taken over at least this fraction of the gate sweep, against noise


def noise_of(sheet: Sheet) -> float | None:
    """Return the scatter of the drain current where the device is off, or None if it is never off."""
    found = []
    for run in sheet.curves():
        current = sheet["id"][run]
        if sheet["sweep"][run[0]] == 1 and len(run) > 4:
            found.append(noise_floor(sheet["vgs"][run], current))
        elif len(run) > 4 and np.count_nonzero(np.diff(current[1:] < 0)) > 2:
            # A leaking gate also reverses the current, but not back and forth.
            found.append(float(np.sqrt(np.mean(current[current < 0] ** 2))))
    found = [floor for floor in found if floor > 0]
    return float(np.median(found)) if found else None


def is_dead(sheet: Sheet) -> bool:
    """Tell whether there is only noise, or a current that the gate does not control."""
    current, vgs, vds = sheet["id"], sheet["vgs"], sheet["vds"]
    top = max(sheet.curves(), key=lambda run: current[run].max())
    rough = roughness(np.arange(len(top), dtype=float), current[top])
    if current.max() < max(10 * LEAST_CURRENT, 12 * float(np.median(rough)) if len(rough) > 6 else 0.0):
        return True
    peak = int(np.argmax(current))
    same = (vds == vds[peak]) & (sheet["vbs"] == sheet["vbs"][peak])
    if np.ptp(vgs[same]) < max(COARSE_STEP, 0.4 * np.abs(vgs[same]).max()):
        return False
    return bool(np.ptp(current[same]) < 0.05 * current[peak])


def thresholds(sheets: Sequence[Sheet], noise: float) -> tuple[Array, Array]:
    """Return rising body biases, and the threshold at each, from all the files of one device at one temperature."""
    vgs, vds, vbs, current, sweep = (
        np.concatenate([sheet[name] for sheet in sheets]) for name in ("vgs", "vds", "vbs", "id", "sweep")
    )
    found = {}
    for body in np.unique(vbs.round(3)).tolist():
        here = (vbs.round(3) == body) & (vds > SAME_VOLTAGE)
        swept = here & (sweep == 1)
        low = swept.any() and vds[swept].min() <= max(0.15 * np.ptp(vgs), vds[here].min())
        for chosen in (swept, here) if low else (here, swept):
            if chosen.any() and (value := _threshold(vgs[chosen], vds[chosen], current[chosen], noise)) is not None:
                found[body] = value
                break
    return np.array(list(found)), np.array(list(found.values()))


def _threshold(vgs: Array, vds: Array, current: Array, noise: float) -> float | None:
    """Estimate the threshold by the steepest tangent at the lowest Vds, less Vds/2, or in saturation by that to √Id."""
    for drain in np.unique(vds.round(4)).tolist():
        at = vds.round(4) == drain
        gates, index = np.unique(vgs[at].round(4), return_inverse=True)
        mean = np.bincount(index, current[at]) / np.bincount(index)
        if len(gates) < 2 or mean.max() < 30 * noise:
            continue
        if (tangent := _steepest(gates, mean)) is None:
            continue
        foot, touch = tangent
        if drain <= 2 * (touch - foot) and drain < 0.6 * (gates[-1] - foot):
            return foot - drain / 2
        if root := _steepest(gates, np.sqrt(np.maximum(mean, 0))):
            return root[0]
    return None


def _steepest(x: Array, y: Array) -> tuple[float, float] | None:
    """Return where the steepest chord meets zero, and its middle.

    Chords from the off state count only if none other does.
    """
    ahead = np.searchsorted(x, x + np.ptp(x) / _SPAN)
    a = np.flatnonzero(ahead < len(x))
    if (conducts := y[a] > 0.02 * y.max()).any():
        a = a[conducts]
    b = ahead[a]
    slopes = (y[b] - y[a]) / (x[b] - x[a])
    k = int(np.argmax(slopes))
    return (float(x[a[k]] - y[a[k]] / slopes[k]), float(x[a[k]] + x[b[k]]) / 2) if slopes[k] > 0 else None


def above_leakage(sheet: Sheet, noise: float) -> Mask:
    """Return the points of each transfer curve from where it has risen tenfold out of noise, leakage or GIDL."""
    clear = sheet["id"] > 10 * noise
    for run in sheet.curves():
        if sheet["sweep"][run[0]] != 1 or len(run) < 5:
            continue
        logs = np.log(np.maximum(sheet["id"][run], noise))
        logs = logs[: np.argmax(logs) + 1]
        lowest = len(logs) - 1 - int(np.argmin(logs[::-1]))
        slopes = np.diff(logs) / np.diff(sheet["vgs"][run][: len(logs)])
        if len(slopes) and (lowest > 0 or slopes[0] < 0.5 * slopes.max()):
            clear[run[: np.flatnonzero(logs < logs[lowest] + np.log(10))[-1] + 1]] = False
    return np.asarray(clear)


def threshold_and_gain(points: Points) -> tuple[float, float]:
    """Estimate the largest device's threshold, with an n device's sign, and µ·Cox in A/V², by the square law."""
    chosen = np.isfinite(points["id"] * points["vth"]) & (points["vds"] > 0) & (points["id"] > 0)
    regions = map(points.regions.get, ("nominal", "vb0", "strong", "linear"))
    chosen = narrowed(chosen, points.groups.get("wide-long"), *regions)
    best = points.select(chosen & (points["vgs"] > points["vth"]))
    if not len(best):
        return 0.5, 1e-4
    drive = best["vgs"] - best["vth"]
    across = np.minimum(best["vds"], drive)
    gain = best["id"] * best["l"] / (best["w"] * best["m"] * (drive - across / 2) * across)
    return float(np.median(best["vth"])), float(np.median(gain))


def narrowed(chosen: Mask, *preferences: Mask | None) -> Mask:
    """Narrow the chosen points by each preference in turn, unless that would leave none."""
    for preference in preferences:
        if preference is not None and (chosen & preference).any():
            chosen = chosen & preference
    return chosen
