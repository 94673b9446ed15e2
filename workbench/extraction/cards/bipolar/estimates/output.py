"""What output curves and high currents tell: Early voltages, series resistances, self-heating and avalanche."""

from __future__ import annotations

import math

import numpy as np

from workbench.data import Array
from workbench.data.constants import KELVIN, thermal_voltage
from workbench.extraction.cards.bipolar.estimates.curves import direct_current, known, sweeps
from workbench.extraction.cards.bipolar.estimates.gummel import read
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.diagnosis import consensus
from workbench.extraction.core.fitting import regress
from workbench.extraction.methods.dc.bipolar_data import ON, Curve
from workbench.extraction.methods.dc.bipolar_lines import (
    early_slope,
    lowest_clear_slopes,
    outputs_across,
    separated_early_voltage,
)

_GAP = 1.2  # V; silicon's band gap extrapolated to 0 K, with the T³ term's share at room temperature
_USUAL_RB = 10.0  # times RE, where the data give only one sum of the two
_LEAST_DROP = 0.002  # V


def early(points: Points, card: Values | None = None) -> dict[str, float]:
    """VAF and VAR from the flat part of the lowest output curves, or from Gummel plots at several voltages."""
    points = direct_current(points)
    found = {name: one for name, reverse in (("VAF", False), ("VAR", True)) if (one := _intercept(points, reverse))}
    if len(found) == 2:
        forward, backward = found.values()
        both = {
            "VAF": separated_early_voltage(*forward, *backward),
            "VAR": separated_early_voltage(*backward, *forward),
        }
        if all(each > 0 for each in both.values()):
            return both
    return {name: voltage for name, (voltage, _) in found.items()}


def _intercept(points: Points, reverse: bool) -> tuple[float, float] | None:
    """Where the lines meet the axis, and the bias of the injecting junction."""
    outputs = sweeps(points, "output", reverse)
    # At a forced Ib, avalanche current is amplified and passes for the Early effect.
    for curves in ([c for c in outputs if not c.forced], outputs_across(sweeps(points, "gummel", reverse)), outputs):
        slopes = [slope for curve in curves if (slope := early_slope(curve, (None, None))) and slope.inverse > 0]
        if not (chosen := lowest_clear_slopes(slopes)):
            continue
        inverse = consensus([slope.inverse for slope in chosen], [slope.error for slope in chosen])
        if inverse.value > max(inverse.noise, inverse.spread):
            return 1 / inverse.value, float(np.mean([slope.vbe for slope in chosen]))
    return None


def resistances(points: Points, card: Values | None = None) -> dict[str, float]:
    """RE and RB from the voltage that Ib lacks at high current (Ning and Tang), and RC from saturation."""
    found = _emitter_and_base(points, card)
    re = found.get("RE", known(card, "RE"))
    rc = _collector(sweeps(direct_current(points), "output"), re)
    return found | ({"RC": rc} if rc else {})


def _emitter_and_base(points: Points, card: Values | None) -> dict[str, float]:
    if not (reading := read(points, card)) or not (base := reading.base()):
        return {}
    plot, high = reading.plot, reading.above_ideal()
    ib, ie = plot.ib[high], plot.ib[high] + plot.ic[high]
    drop = plot.v[high] - base.junction_voltage(ib, reading.vt)
    if not len(drop) or drop.max() < _LEAST_DROP:
        return {}
    clear = drop > max(_LEAST_DROP / 2, 0.1 * drop.max())
    ib, ie, drop = ib[clear], ie[clear], drop[clear]
    if len(drop) >= 3 and np.ptp(ib / ie) > 0.1 * np.mean(ib / ie):
        line = regress(ib / ie, drop / ie, ie)
        if line.slope > 2 * line.slope_stderr and line.intercept > 2 * line.intercept_stderr:
            return {"RE": line.intercept, "RB": line.slope}
    re = float(np.median(drop / (ie + _USUAL_RB * ib)))
    return {"RE": re, "RB": _USUAL_RB * re}


def _collector(curves: list[Curve], re: float) -> float | None:
    """At one forced beta the inner Vce is nearly the same on all curves, so the rest is Ic RC + Ie RE."""
    curves = [curve for curve in curves if curve.vce.min() < ON and np.isfinite(curve.ic + curve.ib).all()]
    top = max((curve.ic.max() for curve in curves), default=0.0)
    rows = []
    for curve in curves:
        order = np.argsort(curve.vce)
        order = order[(curve.ib[order] > 0) & (curve.vce[order] >= 0)]
        if len(order) >= 3 and curve.ic.max() > 0.01 * top:
            rows.append((np.maximum.accumulate(curve.ic[order] / curve.ib[order]), curve.vce[order], curve.ic[order]))
    if len(rows) < 2:
        return None
    beta = 0.2 * min(float(row[0][-1]) for row in rows)
    vce, ic = (np.array([np.interp(beta, row[0], row[k]) for row in rows]) for k in (1, 2))
    if beta <= 0 or not np.ptp(ic) or (total := regress(ic, vce).slope) <= 0:
        return None
    return max(total - re * (1 + 1 / beta), 0.2 * total)


def self_heating(points: Points, card: Values | None = None) -> dict[str, float]:
    """RTH, with the base-emitter junction as the thermometer: Ib rises along an output curve, or Vbe falls."""
    points = direct_current(points)
    series = {} if known(card, "RE") else _emitter_and_base(points, card)
    re = series.get("RE", known(card, "RE"))
    rb = series.get("RB", known(card, "RB") or known(card, "RBX") + known(card, "RBI"))
    found = []
    for curve in sweeps(points, "output"):
        vcb = np.where(np.isfinite(curve.vbc), -curve.vbc, -1.0)
        at = (vcb > -0.1) & (vcb <= max(0.45, 0.4 * vcb.max())) & (curve.ib > 0) & (curve.ic > 0)  # before avalanche
        if at.sum() < 4 or not np.ptp(curve.vce[at]):
            continue
        temp = float(points["temp"].mean())
        ib, ic = curve.ib[at], curve.ic[at]
        inner = curve.vbe[at] - (ib + ic) * re - ib * rb
        per_kelvin = max(_GAP - float(inner.mean()), 0.1) / (temp + KELVIN)
        power = ic * curve.vce[at] + ib * curve.vbe[at]
        line = regress(power, (thermal_voltage(temp) * np.log(ib) - inner) / per_kelvin)
        if line.slope > 5 * line.slope_stderr and line.slope * np.ptp(power) > 0.1:
            found.append((float(np.ptp(power)), line.slope))
    hottest = [rth for span, rth in found if span > 0.05 * max(found)[0]]
    return {"RTH": float(np.median(hottest))} if hottest else {}


def avalanche(points: Points, card: Values | None = None) -> dict[str, float]:
    """AVC1 and AVC2 from the fall of Ib at a fixed Vbe: M − 1 = AVC1 V exp(−AVC2 V^(MC − 1)), with V = PC − Vbc."""
    points = direct_current(points)
    curves = [curve for curve in sweeps(points, "output") if not curve.forced]
    potential, grading = known(card, "PC", "VJC", default=0.75), known(card, "MC", "MJC", default=0.33)
    found = []
    for curve in curves or outputs_across(sweeps(points, "gummel")):
        vcb, gain = _multiplication(curve)
        if len(np.unique(vcb)) >= 2 and grading < 1:
            v = potential + vcb
            line = regress(v ** (grading - 1), np.log(gain / v))
            # The Early effect, through RE, lowers Ib as well, but only in proportion to the voltage.
            steep = regress(np.log(v), np.log(gain)).slope > 2
            if steep and line.slope < 0 and line.r < -0.98 and line.intercept < 20:
                found.append((float(curve.ic.max()), math.exp(line.intercept), -line.slope))
    if not found:
        return {}
    _, first, second = sorted(found)[(len(found) - 1) // 3]  # clear of the noise, and not yet warm
    return {"AVC1": first, "AVC2": second}


def _multiplication(curve: Curve) -> tuple[Array, Array]:
    """Vcb and M − 1, where the loss of base current is clear."""
    at = np.flatnonzero((curve.vbc < 0.15) & (curve.ic > 0) & np.isfinite(curve.ib))
    at = at[np.argsort(-curve.vbc[at])]
    if len(at) < 3:
        return np.empty(0), np.empty(0)
    ib, ic = curve.ib[at], curve.ic[at]
    before = float(np.median(ib[: max(len(at) // 6, 1)]))
    lost = before - ib
    clear = (lost > max(0.02 * abs(before), 0.03 * lost.max())) & (lost < 0.5 * ic) & (curve.vbc[at] < 0)
    return -curve.vbc[at][clear], lost[clear] / (ic - lost)[clear]
