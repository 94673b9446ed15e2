"""Direct estimates from which the steps of the bipolar strategies start.

Each takes the points and, optionally, the card so far, and returns values under Gummel-Poon's names: none where the
data don't tell. The card may use VBIC's names. All but `temperature` look at the temperature nearest TNOM only.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import KELVIN, thermal_voltage
from workbench.extraction.cards.strategy.model import Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.diagnosis import consensus
from workbench.extraction.core.fitting import regress
from workbench.extraction.methods.cv.junction_cv import whole_junction
from workbench.extraction.methods.dc.bipolar_data import ON, Curve, Kind
from workbench.extraction.methods.dc.bipolar_lines import (
    MIN_POINTS,
    Gummel,
    early_slope,
    gummel_from_outputs,
    gummel_from_sweep,
    ideal_line,
    ideal_region,
    lowest_clear_slopes,
    outputs_across,
    separated_early_voltage,
)

_SAME_TEMPERATURE = 1.0  # K
_SWEPT = 0.05  # V
_FORWARD = ("IS", "NF", "BF", "ISE", "NE", "IBEI", "NEI")
_REVERSE = ("", "NR", "BR", "ISC", "NC", "IBCI", "NCI")
_LEAKAGE_IDEALITIES = np.geomspace(1.25, 4.0, 48)
_QUIET = 10  # times the noise floor
_USUAL_XTI = 3.0
_GAP = 1.2  # V; silicon's band gap extrapolated to 0 K, with the T³ term's share at room temperature
_USUAL_RB = 10.0  # times RE, where the data give only one sum of the two
_LEAST_DROP = 0.002  # V
_DEPLETED = 0.55  # V; above it the diffusion charge shows
_USUAL = {"VJ": 0.75, "M": 0.33}


def empty_card(points: Points) -> Values:
    """Return the start of a fit. A parameter is absent, and its effect off, until a step has data for it."""
    return {"TNOM": points.facts.get("tnom", 27.0)}


# The curves that the estimates read


def _known(card: Values | None, *names: str, default: float = 0.0) -> float:
    """Return the first of these parameters to which the card gives a positive value."""
    return next((card[name] for name in names if card and card.get(name, 0.0) > 0), default)


def _at_temperature(points: Points, temp: float) -> Points:
    return points.select(np.abs(points["temp"] - temp) <= _SAME_TEMPERATURE)


def _nominal(points: Points, wanted: Mask) -> Points:
    """Return those of the wanted points that were measured nearest to TNOM."""
    points = points.select(wanted)
    if not len(points):
        return points
    temps = points["temp"]
    return _at_temperature(points, temps[np.abs(temps - points.facts.get("tnom", 27.0)).argmin()])


def _direct_current(points: Points) -> Points:
    return _nominal(points, np.isfinite(points["ic"]) | np.isfinite(points["ie"]))


def at_the_base(points: Points) -> tuple[Array, Array]:
    """Return Vbe and Ib, whichever of them was forced."""
    vbe = np.where(np.isfinite(points["vb"]), points["vb"], points["vbe"])
    return vbe, np.where(np.isfinite(points["ib_forced"]), points["ib_forced"], points["ib"])


def _sweeps(points: Points, kind: Kind, reverse: bool = False) -> list[Curve]:
    """Return the curves of one kind. Reverse ones come with emitter and collector exchanged."""
    forced = np.isfinite(points["ib_forced"])
    (vbe, ib), ic, ie = at_the_base(points), points["ic"], points["ie"]
    ib, ic, ie = (np.where(np.isfinite(i), i, -j - k) for i, j, k in ((ib, ic, ie), (ic, ib, ie), (ie, ib, ic)))
    vce, files = points["vce"], points["file"]
    found = []
    for at in points.runs():
        biases = (vbe[at], vce[at], vbe[at] - vce[at])
        good = np.isfinite(vce[at])
        curve = Curve(str(files[at[0]]), *biases, ib[at], ic[at], ie[at], good, kind, reverse, bool(forced[at].any()))
        if _kind(curve := curve.as_forward()) == kind:
            found.append(curve)
    return found


def _kind(curve: Curve) -> Kind:
    active = (curve.vce > 0.15) & (curve.ic > 0) & ~(curve.vbe < ON)
    if active.sum() < 3:
        return "other"
    if not curve.forced and np.ptp(curve.vbe[active]) > _SWEPT:
        return "gummel"
    return "output" if np.ptp(curve.vce[active]) > _SWEPT else "other"


# Gummel plots: saturation currents, ideality factors, the knee, and their change with temperature


@dataclass(frozen=True)
class _Base:
    """Ib = ideal exp(V / (n Vt)) + leak exp(V / (leak_n Vt))."""

    ideal: float
    n: float
    leak: float
    leak_n: float

    def junction_voltage(self, ib: Array, vt: float) -> Array:
        """Return the voltage inside the series resistances, at which this current flows."""
        v = np.linspace(0.0, 60 * vt * self.n, 600)
        law = self.ideal * np.exp(v / (self.n * vt)) + self.leak * np.exp(v / (self.leak_n * vt))
        return np.asarray(np.interp(np.log(ib), np.log(law), v))


@dataclass(frozen=True, eq=False)
class _Reading:
    """A Gummel plot with its ideal line. `transport` is Ic without the Early effect."""

    plot: Gummel
    transport: Array
    vt: float
    ideal: Mask
    saturation: float
    n: float

    def base(self, n: float | None = None) -> _Base | None:
        """Return the two exponentials that best match Ib below high injection. `n` fixes the ideal one's ideality."""
        plot = self.plot
        low = (plot.v <= plot.v[self.ideal].max()) | (
            self.transport > 0.93 * self.saturation * np.exp(plot.v / (self.n * self.vt))
        )
        clear = np.flatnonzero(plot.ib > _QUIET * plot.ib_floor)
        at = clear[: max(int(low[clear].sum()), MIN_POINTS)]
        if len(at) < MIN_POINTS:
            return None
        x, ib = plot.v[at] / self.vt, plot.ib[at]
        weight = 1 / np.hypot(0.01, plot.ib_floor / ib)
        idealities = [n] if n else self.n * np.linspace(0.96, 1.12, 33)
        trials = (
            _two_exponentials(x, ib, weight, *pair) for pair in itertools.product(idealities, _LEAKAGE_IDEALITIES)
        )
        # Where leakage hides the ideal part, any ideality fits; the collector's is then preferred.
        return min(trials, key=lambda trial: (trial[0] + 1e-4) * (1 + 10 * abs(trial[1].n / self.n - 1)))[1]

    def above_ideal(self) -> Mask:
        plot = self.plot
        return (plot.v > plot.v[self.ideal].max()) & plot.above(_QUIET)


def _two_exponentials(x: Array, ib: Array, weight: Array, n: float, leak_n: float) -> tuple[float, _Base]:
    """Return the misfit, and the amplitudes. A part that the data don't show is set just out of sight."""
    shapes = np.exp(x[:, None] / [n, leak_n]) / ib[:, None]
    size = shapes.max(axis=0)
    shapes = shapes / size
    shares = np.linalg.lstsq(shapes * weight[:, None], weight, rcond=None)[0]
    if shares.min() <= 0:
        alone = weight**2 @ shapes / (weight**2 @ shapes**2)
        shares = np.where(shares == shares.max(), alone, [0.05, 0.001])
    misfit = float(np.mean((weight * np.log(shapes @ shares)) ** 2))
    ideal, leak = (shares / size).tolist()
    return misfit, _Base(ideal, float(n), leak, float(leak_n))


def _read(points: Points, card: Values | None, reverse: bool = False, n: float | None = None) -> _Reading | None:
    """Return the Gummel plot nearest to 0 V on the collecting junction, or else a section through output curves."""
    points = _direct_current(points)
    plots = [gummel_from_sweep(curve) for curve in _sweeps(points, "gummel", reverse)]
    plots = [plot for plot in plots if plot.above(base=False).sum() >= MIN_POINTS]
    plots.sort(key=_remoteness)
    if outputs := [curve for curve in _sweeps(points, "output", reverse) if np.isfinite(curve.vbe).all()]:
        plots.append(gummel_from_outputs([curve for curve in outputs if not curve.forced] or outputs))
    early = [_known(card, *names, default=math.inf) for names in (("VAF", "VEF"), ("VAR", "VER"))]
    collecting, injecting = early[::-1] if reverse else early
    for plot in plots:
        vt = thermal_voltage(float(points["temp"].mean()))
        transport = plot.ic / np.clip(1 - plot.vbc / collecting - plot.v / injecting, 0.2, 5.0)
        ideal = ideal_region(plot, vt, (None, None))
        if line := ideal_line(plot.v[ideal], transport[ideal], vt, None, n):
            return _Reading(plot, transport, vt, ideal, line[0].value, line[1].value)
    return None


def _remoteness(plot: Gummel) -> float:
    """Rank a plot. The best, with the least value, has Ib, spans many decades, and stays near Vbc = 0."""
    clear = plot.above(base=False)
    decades = float(np.ptp(np.log10(plot.ic[clear])))
    return float(np.abs(plot.vbc[clear]).mean()) + max(5 - decades, 0.0) + 10 * (not plot.above().any())


def _currents(reading: _Reading | None, names: tuple[str, ...], saturation: float = 0.0) -> dict[str, float]:
    if reading is None:
        return {}
    values = [reading.saturation, reading.n]
    if (tied := reading.base(reading.n)) and (free := reading.base()):
        values += [(saturation or reading.saturation) / tied.ideal, tied.leak, tied.leak_n, free.ideal, free.n]
    return {name: value for name, value in zip(names, values, strict=False) if name}


def forward_gummel(points: Points, card: Values | None = None) -> dict[str, float]:
    """Estimate IS and NF from the ideal line of Ic, and BF, ISE and NE, or IBEI and NEI, from the two parts of Ib."""
    return _currents(_read(points, card), _FORWARD)


def reverse_gummel(points: Points, card: Values | None = None) -> dict[str, float]:
    """Estimate NR from the ideal line of Ie, and BR, ISC and NC, or IBCI and NCI, from two exponentials in Ib."""
    return _currents(_read(points, card, reverse=True), _REVERSE)


def high_injection(points: Points, card: Values | None = None) -> dict[str, float]:
    """Estimate IKF and IKR from the base charge qb, as qb (qb − 1) = If / IK. Ib tells the junction's own voltage."""
    found = {}
    for name, reverse in (("IKF", False), ("IKR", True)):
        if not (reading := _read(points, card, reverse)) or not (base := reading.base(reading.n)):
            continue
        high = reading.above_ideal()
        inner = base.junction_voltage(reading.plot.ib[high], reading.vt)
        ideal = reading.saturation * np.exp(inner / (reading.n * reading.vt))
        qb = ideal / reading.transport[high]
        # Saturation raises Ib at the highest currents, so the start of the roll-off counts.
        if len(qb) and qb.max() > 1.05:
            at = np.flatnonzero(qb >= min(1.3, qb.max()))[:3]
            found[name] = float(np.median(ideal[at] / (qb[at] * (qb[at] - 1))))
    return found


def temperature(points: Points, card: Values | None = None) -> dict[str, float]:
    """Estimate EG and XTI from IS, and XTB from BF, at each temperature. XTI needs three of them, and is else 3."""
    if (reference := _read(points, card)) is None:
        return {}
    rows = []
    for temp in np.unique(np.round(points["temp"])):
        if reading := _read(_at_temperature(points, temp), card, n=reference.n):
            base = reading.base(reading.n)
            rows.append((reading.vt, reading.saturation, reading.saturation / base.ideal if base else math.nan))
    vt, saturation, beta = np.array(rows).reshape(-1, 3).T
    if len(vt) < 2 or np.ptp(vt) < 0.015 * reference.vt:
        return {}
    log_t, gap, y = np.log(vt / reference.vt), 1 / reference.vt - 1 / vt, np.log(saturation)
    xti = _USUAL_XTI
    if len(vt) > 2:
        free = float(np.linalg.lstsq(np.column_stack([log_t, gap, np.ones(len(y))]), y, rcond=None)[0][0])
        xti = free if 0.5 < free < 8 else xti
    found = {"EG": regress(gap, y - xti * log_t).slope, "XTI": xti}
    if len(np.unique(log_t[np.isfinite(beta)])) > 1:
        found["XTB"] = regress(log_t, np.log(beta)).slope
    return found


# Output curves and high currents: Early voltages, series resistances, self-heating and avalanche


def early(points: Points, card: Values | None = None) -> dict[str, float]:
    """Estimate VAF and VAR from the flat part of the lowest output curves, or from Gummel plots at several voltages."""
    points = _direct_current(points)
    found = {name: one for name, reverse in (("VAF", False), ("VAR", True)) if (one := _intercept(points, reverse))}
    if len(found) == 2:
        forward, backward = found.values()
        vaf, var = separated_early_voltage(*forward, *backward), separated_early_voltage(*backward, *forward)
        if vaf > 0 and var > 0:
            return {"VAF": vaf, "VAR": var}
    return {name: voltage for name, (voltage, _) in found.items()}


def _intercept(points: Points, reverse: bool) -> tuple[float, float] | None:
    """Return where the lines meet the axis, and the bias of the injecting junction."""
    outputs = _sweeps(points, "output", reverse)
    # At a forced Ib, avalanche current is amplified and passes for the Early effect.
    by_voltage = [curve for curve in outputs if not curve.forced]
    for curves in (by_voltage, outputs_across(_sweeps(points, "gummel", reverse)), outputs):
        slopes = [slope for curve in curves if (slope := early_slope(curve, (None, None))) and slope.inverse > 0]
        if not (chosen := lowest_clear_slopes(slopes)):
            continue
        inverse = consensus([slope.inverse for slope in chosen], [slope.error for slope in chosen])
        if inverse.value > max(inverse.noise, inverse.spread):
            return 1 / inverse.value, float(np.mean([slope.vbe for slope in chosen]))
    return None


def resistances(points: Points, card: Values | None = None) -> dict[str, float]:
    """Estimate RE and RB from the voltage that Ib lacks at high current (Ning and Tang), and RC from saturation."""
    found = _emitter_and_base(points, card)
    re = found.get("RE", _known(card, "RE"))
    rc = _collector(_sweeps(_direct_current(points), "output"), re)
    return found | ({"RC": rc} if rc else {})


def _emitter_and_base(points: Points, card: Values | None) -> dict[str, float]:
    if not (reading := _read(points, card)) or not (base := reading.base()):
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
    """Estimate RC. At one forced beta the inner Vce is nearly the same on all curves, so the rest is Ic RC + Ie RE."""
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
    """Estimate RTH, with the base-emitter junction as the thermometer: Ib rises along an output curve, or Vbe falls."""
    points = _direct_current(points)
    series = {} if _known(card, "RE") else _emitter_and_base(points, card)
    re = series.get("RE", _known(card, "RE"))
    rb = series.get("RB", _known(card, "RB") or _known(card, "RBX") + _known(card, "RBI"))
    found = []
    for curve in _sweeps(points, "output"):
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
    """Estimate AVC1 and AVC2 from the fall of Ib at a fixed Vbe.

    The multiplication is M − 1 = AVC1 V exp(−AVC2 V^(MC − 1)), with V = PC − Vbc.
    """
    points = _direct_current(points)
    curves = [curve for curve in _sweeps(points, "output") if not curve.forced]
    potential, grading = _known(card, "PC", "VJC", default=0.75), _known(card, "MC", "MJC", default=0.33)
    found = []
    for curve in curves or outputs_across(_sweeps(points, "gummel")):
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
    """Return Vcb and M − 1, where the loss of base current is clear."""
    at = np.flatnonzero((curve.vbc < 0.15) & (curve.ic > 0) & np.isfinite(curve.ib))
    at = at[np.argsort(-curve.vbc[at])]
    if len(at) < 3:
        return np.empty(0), np.empty(0)
    ib, ic = curve.ib[at], curve.ic[at]
    before = float(np.median(ib[: max(len(at) // 6, 1)]))
    lost = before - ib
    clear = (lost > max(0.02 * abs(before), 0.03 * lost.max())) & (lost < 0.5 * ic) & (curve.vbc[at] < 0)
    return -curve.vbc[at][clear], lost[clear] / (ic - lost)[clear]


# Capacitances and fT: the depletion charges and the transit time


def junction(points: Points, which: str) -> dict[str, float]:
    """Estimate C0, P, M and the constant CPAR of "cbe", "cbc" or "ccs", or take usual values for them."""
    substrate = np.nan_to_num(points["vse"]) - points["vce"]
    voltage = {"cbe": points["vbe"], "cbc": points["vbc"], "ccs": substrate}[which]
    wanted = (points[which] > 0) & (voltage < _DEPLETED)
    if not wanted.any():
        return {}
    chosen = _nominal(Points({**points.columns, "v": voltage}, (), (), facts=points.facts), wanted)
    v, c = chosen["v"], chosen[which]
    if len(np.unique(v)) >= 4 and np.ptp(c):
        for hold in ({}, {"CPAR": 0.0}, {"VJ": _USUAL["VJ"]}, {"VJ": _USUAL["VJ"], "CPAR": 0.0}):
            found = whole_junction(v, c, hold)
            if len(hold) == 2 or (0.4 <= found["VJ"] <= 1.2 and 0.1 <= found["M"] <= 0.7):
                return {"C0": found["CJ0"], "P": found["VJ"], "M": min(found["M"], 0.9), "CPAR": found["CPAR"]}
    at_zero = float(np.median(c * (1 - v / _USUAL["VJ"]) ** _USUAL["M"]))
    return {"C0": at_zero, "P": _USUAL["VJ"], "M": _USUAL["M"], "CPAR": 0.0}


def junction_estimate(which: str, *names: str, lump: bool = False) -> Estimate:
    """Make an estimate of the junction `which`. `names` are the model's for C0, P, M and, if it has one, CPAR.

    With `lump`, the junction takes in the constant capacitance, and keeps the same value and slope at zero bias.
    """

    def estimate(points: Points, values: Values) -> Values:
        if not (found := junction(points, which)):
            return {}
        whole = found["C0"] + found["CPAR"] if lump else found["C0"]
        parts = (whole, found["P"], found["M"] * found["C0"] / whole, found["CPAR"])
        return dict(zip(names, parts, strict=False))

    return estimate


def transit(points: Points, card: Values | None = None) -> dict[str, float]:
    """Estimate TF from the line of 1 / (2π fT) against 1 / Ic, and XTF, ITF and VTF from the excess beyond the peak."""
    points = _nominal(points, (points["transit"] > 0) & (points["ic"] > 0))
    ic, tau, vbc = points["ic"], points["transit"], np.nan_to_num(points["vbc"])
    curves = [at for at in points.runs() if len(at) >= 3 and ic[at].max() > 3 * ic[at].min()]
    if not curves and len(points):
        curves = [np.flatnonzero(vbc < 0.3)] if (vbc < 0.3).any() else []
    if not curves:
        return {}
    curves = [at[np.argsort(ic[at])] for at in curves]
    lines = [_asymptote(ic[at], tau[at]) for at in curves]
    delay = min(intercept for intercept, _ in lines)
    collector = _known(card, "RC", "RCX") + _known(card, "RE")
    tf = max(delay - collector * _known(card, "CJC"), 0.5 * delay)
    excess = np.zeros(len(points))
    for at, (intercept, slope) in zip(curves, lines, strict=True):
        beyond = at[int(tau[at].argmin()) :]
        excess[beyond] = (tau[beyond] - intercept - slope / ic[beyond]) / tf
    clear = (excess > 0.05) & (excess < 20) & (vbc < 0.4)
    knee = _known(card, "IKF", default=math.inf)
    return {"TF": tf} | (_rise(ic[clear], vbc[clear], excess[clear], knee) if clear.sum() >= 2 else {})


def _asymptote(ic: Array, tau: Array) -> tuple[float, float]:
    """Return the intercept and slope against 1 / Ic, from the decade or so below the peak of fT."""
    peak = int(tau.argmin())
    least = float(tau[peak])
    for top in (0.4, 1.0):
        at = (ic <= top * ic[peak]) & (ic >= 0.02 * ic[peak])
        if len(np.unique(ic[at])) >= 3:
            line = regress(1 / ic[at], tau[at], 1 / tau[at])
            if line.slope > 0 and line.intercept > 0:
                return min(line.intercept, least), line.slope
    return 0.7 * least, 0.3 * least * float(ic[peak])


def _rise(ic: Array, vbc: Array, excess: Array, knee: float) -> dict[str, float]:
    """Estimate XTF, ITF and VTF.

    The excess is the slope of Ic XTF w² exp(Vbc / (1.44 VTF)), with w = If / (If + ITF) and If = Ic qb.
    """
    ideal, growth = ic * (1 + ic / knee), 1 + ic / (ic + knee)
    trials = []
    for itf in ideal.max() * np.geomspace(0.03, 5.0, 40):
        w = ideal / (ideal + itf)
        y = np.log(excess / (w**2 * (1 + 2 * (1 - w) * growth)))
        slope = max(regress(vbc, y).slope, 0.0) if np.ptp(vbc) > 0.15 else 0.0
        y = y - slope * vbc
        trials.append((float(y.std()), float(itf), math.exp(y.mean()), slope))
    _, itf, xtf, slope = min(trials)
    return {"XTF": xtf, "ITF": itf} | ({"VTF": 1 / (1.44 * slope)} if slope > 0.01 else {})
