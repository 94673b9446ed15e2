"""The noise floors of a bipolar transistor's points, and their named regions of bias. Both are found from the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import thermal_voltage
from workbench.extraction.cards.bipolar.sweeps import CAPACITANCES, to_peak
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE, Points

GROUPS = {"all": "The transistor"}
REGIONS = {
    "all": "Every point",
    "nominal": "At the main temperature",
    "off-nominal": "At the other temperatures",
    "dc": "Of DC files",
    "gummel": "Forward Gummel curves",
    "reverse-gummel": "Reverse Gummel curves",
    "output": "Forward output curves",
    "reverse-output": "Reverse output curves",
    "forced-ib": "The base current is forced",
    "forced-vb": "The base voltage is forced",
    "low": "Low injection, where the gain is under half of its best",
    "ideal": "Between low and high injection",
    "high": "High injection, where the Gummel curve has lost 15 % of its slope",
    "active": "Beyond the knee and short of avalanche, in either direction",
    "saturation": "Before the knee",
    "avalanche": "Where multiplication has taken a fifth of the base current",
    "on": "Forward, with the collector current well above the noise",
    "vbc0": "No base-collector voltage",
    "emitter-reverse": "The emitter junction is reverse biased, and the collector does not inject",
    "gummel-on": "Forward Gummel curves, active, with both currents well above the noise",
    "reverse-on": "Reverse Gummel curves, with the currents well above the noise",
    "output-active": "Forward output curves, on and active",
    "reverse-active": "Reverse output curves, active and well above the noise",
    "cbe": "Base-emitter capacitance",
    "cbc": "Base-collector capacitance",
    "ccs": "Collector-substrate capacitance",
    "ft": "fT and fmax at the spot frequency",
    "to-peak": "fT and fmax up to the peak of each curve's measured fT",
    "past-peak": "fT and fmax beyond that peak",
    "ft-rising": "The same as to-peak",
    "rf": "Y- and S-parameters against frequency",
    "rf-cold": "Those of the transistor switched off",
    "rf-hot": "Those of the transistor switched on",
    "rf-band": "Those of the transistor switched on, from 0.7 to 3 times the spot frequency",
    "rf-to-peak": "Those of the transistor switched on, up to the peak of fT",
    "rf-past-peak": "Those of the transistor switched on, beyond that peak",
}
_LEAST_NOISE = 1e-13  # A
_CLEAR = 20.0  # times the noise
_OFF = 0.25  # V
_OPEN_BASE = 5e-4  # of the largest forced base current; below it a curve shows only leakage and breakdown
_BAND = (0.7, 3.0)  # times the spot frequency
_KNEE = 0.3  # V
_FLAT = 0.08  # V per e-fold; an ideality factor of 3


def with_regions(points: Points, kind: Array, reverse: Mask, noise: float | None) -> Points:
    """Return the points with their regions, noise floors and gain. `kind` and `reverse` describe each one's sweep.

    The many points of the frequency sweeps lie only in their own regions, so that they crowd no others out of a step.
    """
    rf = kind == "rf"
    rest = _by_bias(points.select(~rf), kind[~rf], reverse[~rf], noise)
    regions = {name: np.zeros(len(points), dtype=bool) for name in rest.regions}
    for name, inside in rest.regions.items():
        regions[name][~rf] = inside
    distance = np.abs(points["temp"] - points.facts["tnom"])
    nominal, every = distance <= distance.min() + SAME_TEMPERATURE, np.ones(len(points), dtype=bool)
    hot = np.isfinite(points["past-peak"])
    regions |= {"rf": rf, "rf-cold": rf & ~hot, "rf-hot": hot, "rf-to-peak": points["past-peak"] == 0}
    spot = np.nanmax(points["freq"], where=kind == "ft", initial=0.0)
    regions["rf-past-peak"] = points["past-peak"] == 1
    regions["rf-band"] = hot & (points["freq"] >= _BAND[0] * spot) & (points["freq"] <= _BAND[1] * spot)
    regions |= {"all": every, "nominal": nominal, "off-nominal": ~nominal}
    columns = {name: values for name, values in points.columns.items() if name != "past-peak"}
    columns["beta"] = np.full(len(points), np.nan)
    columns["beta"][~rf] = rest["beta"]
    return replace(points, columns=columns, groups={"all": every}, regions=regions, floors=rest.floors)


def _by_bias(points: Points, kind: Array, reverse: Mask, noise: float | None) -> Points:
    vbe, vbc, vce, ic, ib = (points[name] for name in ("vbe", "vbc", "vce", "ic", "ib"))
    forced, ft = np.isfinite(points["ib_forced"]), kind == "ft"
    dc = ~ft & (kind != "cv")
    # Each curve as if it were a forward one.
    drive, across = np.where(reverse, vbc, vbe), np.where(reverse, -vce, vce)
    current = np.where(reverse, points["ie"], ic)
    swept = kind == "gummel"
    if not (swept & ~reverse).any():
        for at in points.runs(ft & np.isfinite(ic) & ~forced):
            swept[at] = np.ptp(vbe[at]) > 0.01 or len(at) == 1
    floors = {name: noise or _noise(points, name, swept, drive) for name in ("ic", "ib", "ie")}
    floors = {name: level or max(floors["ic"], floors["ie"], _LEAST_NOISE) for name, level in floors.items()}
    leak, base_leak = (_leakage(points, swept & (noise is None), drive, i) for i in (current, ib))
    injecting = (kind != "cv") & ~(drive <= 0) & (across > 0)
    clear = injecting & ~(drive < _OFF) & (current > _CLEAR * np.where(reverse, floors["ie"], floors["ic"]))
    clear &= current > _CLEAR * leak
    clear &= ~(points["ib_forced"] < _OPEN_BASE * np.nanmax(points["ib_forced"], initial=0.0))
    clear |= ft & np.isnan(ic)
    base = ib > _CLEAR * np.maximum(floors["ib"], base_leak)
    gummel, output = swept & injecting, kind == "output"
    saturation = (kind != "cv") & _saturated(points, output, drive, across, current)
    avalanche = (
        injecting & ~reverse & (np.where(np.isnan(vbc), vce - 0.7, -vbc) >= _avalanche_onset(points, clear & ~reverse))
    )
    active = injecting & ~saturation & ~avalanche
    with np.errstate(all="ignore"):
        gain = np.where(clear & base, current / ib, np.nan)
    low, high = np.zeros((2, len(points)), dtype=bool)
    for temp in np.unique(points["temp"].round()):
        for backward in (False, True):
            here = clear & (reverse == backward) & (points["temp"].round() == temp)
            first, last = _ideal_span(points, here & gummel & ~saturation, drive, current, gain, current[here])
            low |= here & (current < first)
            high |= here & (current > last)
    rising = np.zeros(len(points), dtype=bool)
    for at in points.runs(ft):
        rising[at] = to_peak(vbe[at], ic[at], points["ft"][at])
    regions = {
        "dc": dc,
        "gummel": gummel & ~reverse,
        "reverse-gummel": gummel & reverse,
        "output": output & ~reverse,
        "reverse-output": output & reverse,
        "forced-ib": forced,
        "forced-vb": (dc | swept) & ~forced,
        "low": low,
        "ideal": clear & np.isfinite(current) & ~low & ~high,
        "high": high,
        "active": active,
        "saturation": saturation,
        "avalanche": avalanche,
        "on": clear & ~reverse,
        "vbc0": np.abs(vbc) < 5e-3,
        "emitter-reverse": dc & (vbe < 0) & (vbc < _OFF),
        "gummel-on": gummel & ~reverse & clear & active & (base | np.isnan(ib)),
        "reverse-on": gummel & reverse & clear & (base | np.isnan(ib)),
        "output-active": output & ~reverse & clear & active,
        "reverse-active": output & reverse & clear & active,
        **{name: np.isfinite(points[name]) for name in CAPACITANCES},
        "ft": ft,
        "to-peak": rising,
        "past-peak": ft & ~rising,
        "ft-rising": rising,
    }
    columns = {**points.columns, "beta": np.where(reverse, np.nan, gain)}
    return replace(points, columns=columns, regions=regions, floors=floors)


def _noise(points: Points, name: str, swept: Mask, drive: Array) -> float:
    """Estimate a current's noise from the off state, or else from the dips in a Gummel curve's foot, or return 0."""
    current = points[name]
    known = swept & np.isfinite(current)
    off = known & (np.abs(drive) < _OFF) & (np.maximum(points["vbe"], points["vbc"]) < _OFF)
    if levels := [float(np.median(np.abs(current[at]))) for at in points.runs(off) if len(at) >= 4]:
        return max(1.5 * min(levels), _LEAST_NOISE)
    falls = []
    for at in points.runs(known & (drive > 0)):
        size = current[at[np.argsort(drive[at])]]
        size = size * np.sign(size[-1])
        foot = size[: np.argmax(size > 1e-3 * size.max())]
        steps = np.diff(foot)
        falls += [*-steps[steps < 0], *-foot[foot < 0]]
    return float(np.median(falls)) if falls else 0.0


def _leakage(points: Points, swept: Mask, drive: Array, current: Array) -> Array:
    """Return the level of each Gummel curve's foot, where that is flatter than any junction's current."""
    level = np.zeros(len(points))
    for at in points.runs(swept & (drive >= _OFF) & np.isfinite(current)):
        foot = at[np.argsort(drive[at])][:3]
        size = np.abs(current[foot])
        flat = size[-1] < size[0] * np.exp(np.ptp(drive[foot]) / _FLAT)
        if flat and size.max() < 1e-3 * np.abs(current[at]).max():
            level[at] = size.min()
    return level


def _saturated(points: Points, output: Mask, drive: Array, across: Array, current: Array) -> Mask:
    """Mark the points where both junctions conduct, or an output curve rises by more than its own value per volt."""
    saturated = (across < _KNEE) & ~(drive - across < _OFF) & ~(drive < _OFF)
    for at in points.runs(output & np.isfinite(current)):
        at = at[np.unique(across[at], return_index=True)[1]]
        if len(at) > 2:
            flat = (np.gradient(current[at], across[at]) < current[at]) & (across[at] > 0.1) & (current[at] > 0)
            knee = across[at][flat.argmax()] if flat.any() else _KNEE
            saturated[at] |= (across[at] < knee) & ~(drive[at] - across[at] < 0)
    return np.asarray(saturated)


def _avalanche_onset(points: Points, on: Mask) -> float:
    """Return the Vcb from which Ib has fallen by a fifth at a held Vbe, or Ic has risen as much at a held Ib."""
    vcb, ib, ic = np.where(np.isnan(points["vbc"]), points["vce"] - 0.7, -points["vbc"]), points["ib"], points["ic"]
    onsets = []
    for at in points.runs(on & (vcb > -0.2) & np.isfinite(ic)):
        at = at[np.argsort(vcb[at])]
        if len(at) < 6 or np.ptp(vcb[at]) < 0.3:
            continue
        if np.isfinite(points["ib_forced"][at]).all():
            first = at[: max(len(at) // 3, 3)]
            line = np.polyval(np.polyfit(vcb[first], ic[first], 1), vcb[at])
            beyond = ic[at] > 1.25 * np.maximum(line, ic[first[-1]])
        elif np.ptp(points["vbe"][at]) < 5e-3 and ib[at[0]] > 0:
            beyond = ib[at] < 0.8 * ib[at[0]]
        else:
            continue
        if beyond[-2:].all() and not beyond[0]:
            onsets.append(vcb[at[np.flatnonzero(~beyond)[-1] + 1]])
    return max(float(np.median(onsets)), 0.1) if onsets else np.inf


def _ideal_span(
    points: Points, gummel: Mask, drive: Array, current: Array, gain: Array, every: Array
) -> tuple[float, float]:
    """Return the currents between which injection is ideal. With no Gummel curve, that is all but the top third."""
    spans = []
    for at in points.runs(gummel):
        at = at[np.unique(drive[at], return_index=True)[1]]
        if len(at) < 5:
            continue
        slope = np.gradient(np.log(current[at]), drive[at])
        slope = np.median([slope[:-2], slope[1:-1], slope[2:]], axis=0)
        best = min(slope.max(), 1 / thermal_voltage(points["temp"][at[0]]))  # steeper is noise
        ideal = at[: np.flatnonzero(slope >= best - 0.15 * abs(best))[-1] + 2]
        known = ideal[np.isfinite(gain[ideal])]
        first = known[np.argmax(gain[known] >= 0.5 * gain[known].max())] if len(known) else ideal[0]
        spans.append((min(current[first], current[ideal[-3:][0]]), current[ideal[-1]]))
    if spans:
        first, last = np.median(spans, axis=0)
        return float(first), float(last)
    every = every[np.isfinite(every)]
    return 0.0, float(np.quantile(every, 2 / 3)) if len(every) else np.inf
