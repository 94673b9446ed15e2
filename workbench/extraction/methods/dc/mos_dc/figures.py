"""The figures at one body bias, each with its error and, where it is in doubt, the reason."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from workbench.data.quantity import format_quantity
from workbench.extraction.core.diagnosis.bench import STRAY
from workbench.extraction.core.fitting import Estimate, Flaw
from workbench.extraction.core.result import Cause, Severity
from workbench.extraction.core.wording import QUIETER
from workbench.extraction.methods.dc.mos_dc.curve import COARSE_STEP, Curve
from workbench.extraction.methods.dc.mos_dc.declaration import SPECS
from workbench.extraction.methods.dc.mos_dc.selection import Bias, Family
from workbench.extraction.methods.dc.mos_dc.slopes import Decade, Tangent, steepest_decade, steepest_tangent

NAMES = ("VTH", "GM_MAX", "SS", "DIBL", "ION", "IOFF", "RON")
_OVERDRIVE = 0.15  # volts past the threshold that a sweep must reach
_LINEAR = 0.3  # volts on the drain up to which a curve always counts as linear
_FINE_STEP = 0.021  # V


class Reason(NamedTuple):
    """Why a figure is in doubt. It is only a "note" if the measurement was never meant to give that figure."""

    text: str
    cause: Cause = Cause.CANNOT_TELL
    severity: Severity = "warning"


def unmeasured(text: str) -> Reason:
    return Reason(text, severity="note")


_GATE_LEAKS = Reason("the gate carries over a tenth of the drain current there", Cause.FLAWED_DATA)


@dataclass
class Figures:
    """`doubts` holds the reasons that speak against figures. The other fields are the constructions, to be drawn.

    `channel` has the curves of `bias` without their stray currents.
    """

    bias: Bias
    channel: Bias
    estimates: dict[str, Estimate] = field(default_factory=dict)
    doubts: dict[str, Reason] = field(default_factory=dict)
    tangent: Tangent | None = None
    root: Tangent | None = None
    decade: Decade | None = None
    shift: tuple[float, float, float] | None = None  # the current, and the gate voltage at low and at high drain

    def put(self, name: str, value: float, error: float, doubt: Reason | None = None) -> None:
        settle = QUIETER if self.bias.low.step < _FINE_STEP else f"with finer gate steps, or {QUIETER}"
        self.estimates[name] = Estimate(SPECS[name], value, error).advised(settle)
        self.doubts.pop(name, None)
        if doubt:
            self.doubts[name] = doubt

    def lack(self, reason: Reason, *names: str) -> None:
        for name in names:
            self.estimates[name], self.doubts[name] = Estimate(SPECS[name]), reason

    def value(self, name: str) -> float | None:
        return self.estimates[name].value

    def widen(self, name: str, flaw: Flaw, shift: float) -> None:
        if self.value(name) is not None:
            self.estimates[name] = self.estimates[name].widened(flaw, shift)


def figures(family: Family, bias: Bias, criterion: float | None) -> Figures:
    """`criterion` is the current of a constant-current threshold; None asks for maximum gm."""
    found = Figures(bias, Bias(bias.vbs, bias.low.channel(), bias.high and bias.high.channel()))
    low = found.channel.low
    _currents(found, family)
    if len(low.vg) > 2 and low.responds():
        found.tangent = steepest_tangent(low.vg, low.i, low.noise)
    if found.tangent is None:
        few = unmeasured("there are fewer than three gate voltages. Measure Id against Vg")
        found.lack(few if len(low.vg) < 3 else Reason("the gate does not turn the current on"), *NAMES[:4])
        return found
    knee = _threshold(found, found.tangent, family.sign)
    if criterion is not None:
        if crossing := low.gate_at(criterion):
            found.put("VTH", family.sign * crossing[0], crossing[1])
            found.widen("VTH", STRAY, _moved(low, criterion))
        else:
            found.lack(Reason(f"the current does not rise through {_amperes(criterion)} clear of the noise"), "VTH")
    if low.step > COARSE_STEP:
        coarse = unmeasured(f"gate steps of {low.step:.3g} V pass over weak inversion. Measure Id against Vg")
        found.lack(coarse, "SS", "DIBL")
    else:
        _swing(found, knee)
        _barrier_lowering(found, knee, criterion)
    return found


def _moved(curve: Curve, current: float) -> float:
    """How far what is left of the stray current may move the gate voltage at this current, in weak inversion."""
    return 0.04 * float(curve.stray.error(0.0)) / current


def _threshold(found: Figures, tangent: Tangent, sign: int) -> float:
    """Returns the current at the tangent's foot, below which inversion is weak; zero if the sweep starts above it."""
    low, doubt = found.channel.low, None
    if tangent.cut_off:
        doubt = Reason("gm is largest at an end of the sweep. Measure over a wider range of Vg")
    if low.vg[-1] < tangent.intercept + _OVERDRIVE:
        doubt = Reason("the sweep ends before the device is well on. Measure to a higher Vg")
    if doubt and (low.flagged[0] > low.vg[-1]).any() and tangent.peak:
        doubt = Reason("the points past the peak of gm are flagged. Raise the current limit", Cause.FLAWED_DATA)
    if low.gate_leaks(tangent.vg[tangent.peak]):
        doubt = _GATE_LEAKS
    found.put("GM_MAX", tangent.slope, tangent.slope_error, doubt)
    found.put("VTH", sign * (tangent.intercept - low.vds / 2), tangent.intercept_error, doubt)
    foot = tangent.intercept
    if low.vds > max(_LINEAR, tangent.vg[tangent.peak] - foot):
        doubt = Reason(f"{low.vds:g} V on the drain is outside the linear region. Measure at 0.1 V or less")
        root = np.sqrt(np.maximum(low.i, 0))
        found.root = steepest_tangent(low.vg, root, low.noise / (2 * np.maximum(root, root.max() / 10)))
        found.lack(doubt, "RON", "VTH")
        if found.root:
            foot = found.root.intercept
            doubt = Reason(f"{doubt.text}; the value is from the tangent to √Id")
            found.put("VTH", sign * foot, found.root.intercept_error, doubt)
    return max(float(np.interp(foot, low.vg, low.i, left=0.0)), 0.0)


def _swing(found: Figures, knee: float) -> None:
    low = found.channel.low
    found.decade = steepest_decade(low, knee / 4)
    if found.decade:
        found.put("SS", found.decade.swing, found.decade.error)
        left = float(low.stray.error(0.0)) / low.i[found.decade.first]
        found.widen("SS", STRAY, found.decade.swing * left / math.log(10))
    else:
        found.lack(_hidden(low, knee), "SS")


def _barrier_lowering(found: Figures, knee: float, criterion: float | None) -> None:
    low, high = found.channel.low, found.channel.high
    if high is None or high.vds < 2 * low.vds or high.step > COARSE_STEP:
        found.lack(unmeasured("it needs gate sweeps at a low and at a high drain voltage"), "DIBL")
        return
    least = max(low.clear_from, high.clear_from, 3 * low.i.min(), 3 * high.i.min())
    current = criterion or float(max(knee / 10, least))
    at_low, at_high = low.gate_at(current), high.gate_at(current)
    if at_low is None or at_high is None or (criterion is None and current > knee / 2):
        found.lack(
            _hidden(high if high.clear_from + high.i.min() > low.clear_from + low.i.min() else low, knee), "DIBL"
        )
        return
    span = high.vds - low.vds
    found.shift = (current, at_low[0], at_high[0])
    shift, drift = at_low[0] - at_high[0], 0.0
    # Noise moves the current that is chosen here, and the curves are not quite parallel.
    if criterion is None and (up_low := low.gate_at(2 * current)) and (up_high := high.gate_at(2 * current)):
        drift = up_low[0] - up_high[0] - shift
    found.put("DIBL", shift / span, math.hypot(at_low[1], at_high[1], drift) / span)
    found.widen("DIBL", STRAY, math.hypot(_moved(low, current), _moved(high, current)) / span)


def _hidden(curve: Curve, knee: float) -> Reason:
    """What keeps weak inversion from being seen. `knee` is the current at which it ends."""
    if knee and curve.floor > knee / 2000 and 10 * curve.floor >= curve.clear_from:
        noise = f"noise of {_amperes(curve.floor)} hides weak inversion"
        return Reason(f"{noise}. Measure on a lower range, with more averaging", Cause.FLAWED_DATA)
    leaks = curve.stray.shown and curve.clear_from > knee / 1000
    if leaks or (len(curve.i) > 5 and curve.i[4] < 2 * curve.i[0] and curve.i[0] < 0.01 * curve.i.max()):
        leak = _amperes(curve.stray.offset if curve.stray.shown else float(curve.i.min()))
        return Reason(f"leakage or an offset of {leak} hides weak inversion. {STRAY.remedy[:-1]}", Cause.FLAWED_DATA)
    if knee and curve.i[0] < knee / 1000 and curve.step > _FINE_STEP:
        return Reason("the current passes through weak inversion within a step. Measure with finer gate steps")
    return Reason(
        "the curve has no stretch of weak inversion, although it starts far below the threshold"
        if knee and curve.i[0] < knee / 1000
        else "the sweep starts too close to the threshold. Measure further below it"
    )


def _currents(found: Figures, family: Family) -> None:
    low, high = found.channel.low, found.channel.high
    # What leaks while the device is off belongs to IOFF, unless it flows backwards and so must be an offset.
    off = high if high and high.stray.offset < 0 else found.bias.high
    for name, curve, vg in (("ION", high, family.vg_on), ("IOFF", off, 0.0), ("RON", low, family.vg_on)):
        if curve is None or (reading := curve.current_at(vg)) is None:
            found.lack(_no_point(curve, family, vg), name)
            continue
        current, error = reading
        doubt = _GATE_LEAKS if name != "IOFF" and curve.gate_leaks(vg) else None
        if current <= 0 and (doubt or not curve.floor):
            found.lack(doubt or Reason("the current there is zero, or flows backwards", Cause.FLAWED_DATA), name)
        elif current <= 4 * curve.floor:
            bound = f", so it is below about {_amperes(max(current, 0) + 4 * curve.floor)}"
            text = f"the current is lost in noise of {_amperes(curve.floor)}{bound}"
            found.lack(unmeasured(text) if name == "IOFF" else Reason(text), name)
        elif name == "RON":
            found.put(name, curve.vds / current, curve.vds * error / current**2, doubt)
        else:
            found.put(name, current, error, doubt)


def _no_point(curve: Curve | None, family: Family, vg: float) -> Reason:
    vgs, vds = family.sign * vg + 0.0, family.sign * (curve.vds if curve else family.vdd)
    where = f"Vgs = {vgs:g} V and Vds = {vds:g} V"
    if curve is None or (np.abs(curve.flagged[0] - vg) <= min(curve.step, 0.1)).any():
        return Reason(f"there is no good point at {where}", Cause.FLAWED_DATA)
    return unmeasured(f"there is no point at {where}")


def _amperes(current: float) -> str:
    return format_quantity(current, "A", 2)
