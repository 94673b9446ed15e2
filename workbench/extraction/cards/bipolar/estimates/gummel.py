"""What a Gummel plot tells: saturation currents, ideality factors, the knee, and their change with temperature."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import thermal_voltage
from workbench.extraction.cards.bipolar.estimates.curves import at_temperature, direct_current, known, sweeps
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.fitting import regress
from workbench.extraction.methods.dc.bipolar_lines import (
    MIN_POINTS,
    Gummel,
    gummel_from_outputs,
    gummel_from_sweep,
    ideal_line,
    ideal_region,
)

_FORWARD = ("IS", "NF", "BF", "ISE", "NE", "IBEI", "NEI")
_REVERSE = ("", "NR", "BR", "ISC", "NC", "IBCI", "NCI")
_LEAKAGE_IDEALITIES = np.geomspace(1.25, 4.0, 48)
_QUIET = 10  # times the noise floor
_USUAL_XTI = 3.0


@dataclass(frozen=True)
class Base:
    """Ib = ideal exp(V / (n Vt)) + leak exp(V / (leak_n Vt))."""

    ideal: float
    n: float
    leak: float
    leak_n: float

    def junction_voltage(self, ib: Array, vt: float) -> Array:
        """The voltage inside the series resistances, at which this current flows."""
        v = np.linspace(0.0, 60 * vt * self.n, 600)
        law = self.ideal * np.exp(v / (self.n * vt)) + self.leak * np.exp(v / (self.leak_n * vt))
        return np.asarray(np.interp(np.log(ib), np.log(law), v))


@dataclass(frozen=True, eq=False)
class Reading:
    """A Gummel plot with its ideal line. `transport` is Ic without the Early effect."""

    plot: Gummel
    transport: Array
    vt: float
    ideal: Mask
    saturation: float
    n: float

    def base(self, n: float | None = None) -> Base | None:
        """The two exponentials that best match Ib below high injection; the ideal one has `n`, if that is given."""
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


def _two_exponentials(x: Array, ib: Array, weight: Array, n: float, leak_n: float) -> tuple[float, Base]:
    """The misfit, and the amplitudes. A part that the data don't show is set just out of sight."""
    shapes = np.exp(x[:, None] / [n, leak_n]) / ib[:, None]
    size = shapes.max(axis=0)
    shapes = shapes / size
    shares = np.linalg.lstsq(shapes * weight[:, None], weight, rcond=None)[0]
    if shares.min() <= 0:
        alone = weight**2 @ shapes / (weight**2 @ shapes**2)
        shares = np.where(shares == shares.max(), alone, [0.05, 0.001])
    misfit = float(np.mean((weight * np.log(shapes @ shares)) ** 2))
    ideal, leak = (shares / size).tolist()
    return misfit, Base(ideal, float(n), leak, float(leak_n))


def read(points: Points, card: Values | None, reverse: bool = False, n: float | None = None) -> Reading | None:
    """The Gummel plot nearest to zero volts on the collecting junction, or else a section through output curves."""
    points = direct_current(points)
    plots = [gummel_from_sweep(curve) for curve in sweeps(points, "gummel", reverse)]
    plots = [plot for plot in plots if plot.above(base=False).sum() >= MIN_POINTS]
    plots.sort(key=_remoteness)
    if outputs := [curve for curve in sweeps(points, "output", reverse) if np.isfinite(curve.vbe).all()]:
        plots.append(gummel_from_outputs([curve for curve in outputs if not curve.forced] or outputs))
    early = [known(card, *names, default=math.inf) for names in (("VAF", "VEF"), ("VAR", "VER"))]
    collecting, injecting = early[::-1] if reverse else early
    for plot in plots:
        vt = thermal_voltage(float(points["temp"].mean()))
        transport = plot.ic / np.clip(1 - plot.vbc / collecting - plot.v / injecting, 0.2, 5.0)
        ideal = ideal_region(plot, vt, (None, None))
        if line := ideal_line(plot.v[ideal], transport[ideal], vt, None, n):
            return Reading(plot, transport, vt, ideal, line[0].value, line[1].value)
    return None


def _remoteness(plot: Gummel) -> float:
    """Least for a plot that has Ib, spans many decades, and stays near Vbc = 0."""
    clear = plot.above(base=False)
    decades = float(np.ptp(np.log10(plot.ic[clear])))
    return float(np.abs(plot.vbc[clear]).mean()) + max(5 - decades, 0.0) + 10 * (not plot.above().any())


def _currents(reading: Reading | None, names: tuple[str, ...], saturation: float = 0.0) -> dict[str, float]:
    if reading is None:
        return {}
    values = [reading.saturation, reading.n]
    if (tied := reading.base(reading.n)) and (free := reading.base()):
        values += [(saturation or reading.saturation) / tied.ideal, tied.leak, tied.leak_n, free.ideal, free.n]
    return {name: value for name, value in zip(names, values, strict=False) if name}


def forward_gummel(points: Points, card: Values | None = None) -> dict[str, float]:
    """IS and NF from the ideal line of Ic. BF, ISE and NE, or IBEI and NEI, from two exponentials through Ib."""
    return _currents(read(points, card), _FORWARD)


def reverse_gummel(points: Points, card: Values | None = None) -> dict[str, float]:
    """NR from the ideal line of Ie. BR, ISC and NC, or IBCI and NCI, from two exponentials through Ib."""
    return _currents(read(points, card, reverse=True), _REVERSE)


def high_injection(points: Points, card: Values | None = None) -> dict[str, float]:
    """IKF and IKR from the base charge qb, as qb (qb − 1) = If / IK. Ib tells the junction's own voltage."""
    found = {}
    for name, reverse in (("IKF", False), ("IKR", True)):
        if not (reading := read(points, card, reverse)) or not (base := reading.base(reading.n)):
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
    """EG and XTI from IS, and XTB from BF, at each temperature. XTI needs three temperatures, and is else 3."""
    if (reference := read(points, card)) is None:
        return {}
    rows = []
    for temp in np.unique(np.round(points["temp"])):
        if reading := read(at_temperature(points, temp), card, n=reference.n):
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
