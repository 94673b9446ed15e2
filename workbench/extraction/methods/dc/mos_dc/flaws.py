"""What the bench may have done to a MOSFET's figures without leaving a trace in any one curve."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from workbench.data.quantity import format_quantity
from workbench.extraction.core.diagnosis.bench import DRIFT, DRIFT_OF_CURRENT, LEADS, STRAY, lead_resistance
from workbench.extraction.core.fitting import Flaw, parameter_of, regress
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.dc.mos_dc.curve import COARSE_STEP, Curve
from workbench.extraction.methods.dc.mos_dc.figures import NAMES, Figures, Reason, unmeasured
from workbench.extraction.methods.dc.mos_dc.selection import Family

REPEATS = Flaw(
    "repeats-differ",
    "the difference between repeated points",
    "Sweep more slowly if it is hysteresis, and give the curves of one device only.",
)
_THRESHOLD_DRIFT = 1e-3  # V
_GOOD_BENCH = 2e-11  # A
_MOST_STRAY = 1e-6  # A
_MOST_OUTSIDE = 0.7  # the share of RON that can lie outside a channel which the gate still controls


def allow_for_bench(family: Family, every: Sequence[Figures]) -> None:
    for found in every:
        _lost_curves(found, family)
        _level_top(found, family)
        _drift(found)
        _leads(found, family)
        _off_current(found, family, every)
        off = found.estimates["IOFF"]
        if off.value and off.value < _GOOD_BENCH and parameter_of(off).status != "ok":
            size = format_quantity(off.value + 2 * off.error, "A", 2)
            found.doubts["IOFF"] = unmeasured(f"it is below about {size}, which even a good bench may leak by itself")


def _lost_curves(found: Figures, family: Family) -> None:
    """The current rises with the gate's voltage and with the drain's. A curve that does neither had a probe lifted."""
    low, high = found.bias.low, found.bias.high

    def lost(curve: Curve) -> Reason:
        text = f"the curve at Vds = {family.sign * curve.vds:g} V disagrees with the others, as if a probe was lifted"
        return Reason(f"{text}. Measure it again", Cause.FLAWED_DATA)

    if high and high.vds > low.vds and min(len(low.vg), len(high.vg)) > 2:
        on = [curve.responds() for curve in (low, high)]
        top = min(low.vg[-1], high.vg[-1])
        at_low, at_high = (float(np.interp(top, curve.vg, curve.i)) for curve in (low, high))
        if on[0] and (not on[1] or at_high < 0.7 * at_low):
            found.lack(lost(high), "ION", "IOFF", "DIBL")
        # No channel conducts better at a high drain voltage than at a low one, short of the threshold.
        elif on[1] and (not on[0] or (at_low / low.vds < 0.02 * at_high / high.vds and found.tangent is None)):
            found.lack(lost(low), *NAMES[:4], "RON")
    for name, curve in (("ION", high), ("RON", low)):
        before = curve.i[curve.vg < family.vg_on] if curve else np.zeros(0)
        reading = curve and curve.current_at(family.vg_on)
        if reading and len(before) and reading[0] < 0.5 * np.median(before[-3:]) and name not in found.doubts:
            text = "the current there is far below that at lower gate voltages. Check the contact, and measure again"
            found.doubts[name] = Reason(text, Cause.FLAWED_DATA)


def _level_top(found: Figures, family: Family) -> None:
    """Noise can hide from the diagnosis where a limit cuts a curve off, but not that the gate has lost its effect."""
    low, high = found.channel.low, found.channel.high
    if not high or not found.tangent or high.vds <= low.vds or found.value("ION") is None or "ION" in found.doubts:
        return
    drive = family.vg_on - found.tangent.intercept

    def rise(curve: Curve) -> float:
        below = (family.vg_on - curve.vg) / drive
        top, middle = (curve.i[(below >= start) & (below <= start + 0.2)] for start in (0.0, 0.3))
        known = min(len(top), len(middle)) > 2 and np.median(middle) > 0
        return float(np.median(top) / np.median(middle)) if known else math.nan

    if drive > 0 and rise(high) < 1.05 and rise(low) > 1.15:
        text = "the current at the high drain voltage stops rising, as it does in compliance. Check the current limit"
        found.doubts["ION"] = Reason(text, Cause.FLAWED_DATA)


def _drift(found: Figures) -> None:
    low, high = found.bias.low, found.bias.high
    for name, curve in (("GM_MAX", low), ("RON", low), ("ION", high), ("IOFF", high)):
        if curve and (value := found.value(name)):
            found.widen(name, DRIFT, DRIFT_OF_CURRENT * value)
            found.widen(name, REPEATS, curve.disagreement / 2 * value)
    found.widen("VTH", DRIFT, _THRESHOLD_DRIFT)
    if found.tangent:
        found.widen("VTH", REPEATS, low.disagreement / 2 * float(low.i.max()) / found.tangent.slope)
    if high and high.vds > low.vds:
        found.widen("DIBL", DRIFT, _THRESHOLD_DRIFT / (high.vds - low.vds))


def _leads(found: Figures, family: Family) -> None:
    """Resistance at source and drain looks like a loss of mobility, so the curves give only an upper limit for it."""
    low, tangent = found.channel.low, found.tangent
    if not (low.i > 0).any():
        return
    most = _MOST_OUTSIDE * low.vds / float(low.i.max())
    if tangent and not found.root:
        strong = (low.vg >= tangent.vg[tangent.peak]) & (low.i > 0) & (low.vg > tangent.intercept)
        if strong.sum() >= 3:
            line = regress(1 / (low.vg[strong] - tangent.intercept), low.vds / low.i[strong])
            most = min(max(line.intercept, 0.0) * 1.3 + 3 * line.intercept_stderr, most)
    leads = lead_resistance(family.leads, most)
    found.widen("RON", LEADS, leads)
    if ion := found.value("ION"):
        overdrive = max(family.vg_on - tangent.intercept, 0.2) if tangent else max(family.vg_on / 2, 0.2)
        found.widen("ION", LEADS, ion**2 * leads * math.hypot(0.75 / overdrive, 0.5 / family.vdd))
    if tangent:
        reach = float(tangent.vg[tangent.peak]) - tangent.intercept
        share = leads * tangent.slope * reach / max(low.vds, reach if found.root else 0.0)
        found.widen("GM_MAX", LEADS, 2 * share * tangent.slope)
        found.widen("VTH", LEADS, share * reach)


def _off_current(found: Figures, family: Family, every: Sequence[Figures]) -> None:
    """The part of IOFF that neither gate nor body changes may be the bench's, and not the device's."""
    high = found.channel.high
    if high is None or found.bias.high is None or found.value("IOFF") is None:
        return
    if high.stray.offset < 0:
        found.widen("IOFF", STRAY, math.hypot(float(high.stray.error(0.0)), high.stray.offset / 5 * high.stray.shown))
        return
    raw = found.bias.high
    lowest = min(float(f.bias.high.i.min()) for f in every if f.bias.high)
    if raw.step > COARSE_STEP and family.off_slope is not None:
        # No leak conducts better than the device with the leak does. A bent curve is the device's own, in part.
        least, reading = family.off_slope * raw.vds, found.value("IOFF") or 0.0
        found.widen("IOFF", STRAY, least / 2 if least > 0.8 * reading else least / 4.5)
        return
    if high.stray.covariance.any():
        least = min(high.stray.offset + float(np.sqrt(high.stray.covariance[0, 0])), float(raw.i.min()))
    else:
        # Without a foot to fit, the low drain voltage shows how much offset and leakage there can be.
        least = min(float(raw.i.min()), abs(float(found.bias.low.i.min())) * raw.vds / found.bias.low.vds, _MOST_STRAY)
        least *= len(raw.i) < 3 or raw.i[1] < 1.5 * raw.i[0] or raw.step > COARSE_STEP
    # A foot that the gate raises again is the drain's own leakage, at least in part.
    induced = raw.i[0] > 1.3 * raw.i.min() + 5 * raw.floor and raw.i[1] > 1.15 * raw.i.min() + 3 * raw.floor
    found.widen("IOFF", STRAY, max(min(least, lowest), 0.0) / 4.5 if induced else max(least, 0.0) / 2)
