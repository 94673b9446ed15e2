"""The figures at one body bias, each with its error and, where it is in doubt, the reason."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from workbench.data.quantity import format_quantity
from workbench.extraction.mos_dc.curve import COARSE_STEP, Curve
from workbench.extraction.mos_dc.declaration import SPECS
from workbench.extraction.mos_dc.selection import Bias, Family
from workbench.extraction.mos_dc.slopes import Decade, Tangent, steepest_decade, steepest_tangent
from workbench.extraction.result import Parameter, Status

NAMES = ("VTH", "GM_MAX", "SS", "DIBL", "ION", "IOFF", "RON")
_GATE_LEAKS = "the gate carries over a tenth of the drain current there"
_OVERDRIVE = 0.15  # volts past the threshold that a sweep must reach
_LINEAR = 0.3  # volts on the drain up to which a curve always counts as linear


@dataclass
class Figures:
    """`doubts` holds a reason for each figure that is not ok. The other fields are the constructions, to be drawn."""

    bias: Bias
    parameters: dict[str, Parameter] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    tangent: Tangent | None = None
    root: Tangent | None = None
    decade: Decade | None = None
    shift: tuple[float, float, float] | None = None  # the current, and the gate voltage at low and at high drain

    def put(self, name: str, value: float, error: float, doubt: str = "") -> None:
        spec = SPECS[name]
        if not doubt and not error <= spec.tolerance * max(abs(value), spec.scale):
            doubt = "the error is too large. Measure with finer gate steps or more averaging"
        status = Status.UNDETERMINED if doubt else Status.OK
        self.parameters[name] = Parameter(value, spec.unit, error if math.isfinite(error) else None, status)
        if doubt:
            self.doubts[name] = doubt

    def lack(self, reason: str, *names: str) -> None:
        for name in names:
            self.parameters[name] = Parameter(None, SPECS[name].unit, None, Status.UNDETERMINED)
            self.doubts[name] = reason


def figures(family: Family, bias: Bias, criterion: float | None) -> Figures:
    """`criterion` is the current of a constant-current threshold; None asks for maximum gm."""
    found, low = Figures(bias), bias.low
    _currents(found, family)
    if len(low.vg) > 2 and low.responds():
        found.tangent = steepest_tangent(low.vg, low.i, low.noise)
    if found.tangent is None:
        few = "there are fewer than three gate voltages. Measure Id against Vg"
        found.lack(few if len(low.vg) < 3 else "the gate does not turn the current on", *NAMES[:4])
        return found
    knee = _threshold(found, found.tangent, family.sign)
    if criterion is not None:
        if crossing := low.gate_at(criterion):
            found.put("VTH", family.sign * crossing[0], crossing[1])
        else:
            found.lack(f"the current does not rise through {_amperes(criterion)} clear of the noise", "VTH")
    if low.step > COARSE_STEP:
        found.lack(f"gate steps of {low.step:.3g} V pass over weak inversion. Measure Id against Vg", "SS", "DIBL")
    else:
        _swing(found, knee)
        _barrier_lowering(found, knee, criterion)
    return found


def _threshold(found: Figures, tangent: Tangent, sign: int) -> float:
    """Returns the current at the tangent's foot, below which inversion is weak; zero if the sweep starts above it."""
    low = found.bias.low
    doubt = "gm is largest at an end of the sweep. Measure over a wider range of Vg" if tangent.cut_off else ""
    if low.vg[-1] < tangent.intercept + _OVERDRIVE:
        doubt = "the sweep ends before the device is well on. Measure to a higher Vg"
    if low.gate_leaks(tangent.vg[tangent.peak]):
        doubt = _GATE_LEAKS
    found.put("GM_MAX", tangent.slope, tangent.slope_error, doubt)
    found.put("VTH", sign * (tangent.intercept - low.vds / 2), tangent.intercept_error, doubt)
    foot = tangent.intercept
    if low.vds > max(_LINEAR, tangent.vg[tangent.peak] - foot):
        doubt = f"{low.vds:g} V on the drain is outside the linear region. Measure at 0.1 V or less"
        root = np.sqrt(np.maximum(low.i, 0))
        found.root = steepest_tangent(low.vg, root, low.noise / (2 * np.maximum(root, root.max() / 10)))
        found.lack(doubt, "RON", "VTH")
        if found.root:
            foot = found.root.intercept
            found.put("VTH", sign * foot, found.root.intercept_error, f"{doubt}; the value is from the tangent to √Id")
    return max(float(np.interp(foot, low.vg, low.i, left=0.0)), 0.0)


def _swing(found: Figures, knee: float) -> None:
    low = found.bias.low
    found.decade = steepest_decade(low, knee / 4)
    if found.decade:
        found.put("SS", found.decade.swing, found.decade.error)
    else:
        found.lack(_hidden(low, knee), "SS")


def _barrier_lowering(found: Figures, knee: float, criterion: float | None) -> None:
    low, high = found.bias.low, found.bias.high
    if high is None or high.vds < 2 * low.vds or high.step > COARSE_STEP:
        found.lack("it needs gate sweeps at a low and at a high drain voltage", "DIBL")
        return
    least = max(10 * low.floor, 10 * high.floor, 3 * low.i.min(), 3 * high.i.min())
    current = criterion or float(max(knee / 10, least))
    at_low, at_high = low.gate_at(current), high.gate_at(current)
    if at_low is None or at_high is None or (criterion is None and current > knee / 2):
        found.lack(_hidden(low, knee), "DIBL")
        return
    span = high.vds - low.vds
    found.shift = (current, at_low[0], at_high[0])
    shift, drift = at_low[0] - at_high[0], 0.0
    # Noise moves the current that is chosen here, and the curves are not quite parallel.
    if criterion is None and (up_low := low.gate_at(2 * current)) and (up_high := high.gate_at(2 * current)):
        drift = up_low[0] - up_high[0] - shift
    found.put("DIBL", shift / span, math.hypot(at_low[1], at_high[1], drift) / span)


def _hidden(curve: Curve, knee: float) -> str:
    if knee and curve.floor > knee / 2000:
        return f"noise of {_amperes(curve.floor)} hides weak inversion. Measure on a lower range, with more averaging"
    return "leakage or the start of the sweep hides weak inversion. Measure further below the threshold"


def _currents(found: Figures, family: Family) -> None:
    low, high = found.bias.low, found.bias.high
    for name, curve, vg in (("ION", high, family.vg_on), ("IOFF", high, 0.0), ("RON", low, family.vg_on)):
        if curve is None or (reading := curve.current_at(vg)) is None:
            vgs, vds = family.sign * vg + 0.0, family.sign * (curve.vds if curve else family.vdd)
            found.lack(f"there is no good point at Vgs = {vgs:g} V and Vds = {vds:g} V", name)
            continue
        current, error = reading
        doubt = _GATE_LEAKS if name != "IOFF" and curve.gate_leaks(vg) else ""
        if current <= 0 and (doubt or not curve.floor):
            found.lack(doubt or "the current there is zero, or flows backwards", name)
        elif current <= 4 * curve.floor:
            bound = f", so it is below about {_amperes(max(current, 0) + 4 * curve.floor)}"
            found.lack(f"the current is lost in noise of {_amperes(curve.floor)}{bound}", name)
        elif name == "RON":
            found.put(name, curve.vds / current, curve.vds * error / current**2, doubt)
        else:
            found.put(name, current, error, doubt)


def _amperes(current: float) -> str:
    return format_quantity(current, "A", 2)
