"""Removes series resistance (Nicollian and Brews), or that and leakage (Yang and Hu, 1999), from C and G."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Mask, UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.cv.mos_cv.declaration import SPECS, MosCvSettings
from workbench.extraction.methods.cv.mos_cv.selection import Sweep, pick

_LOSSY = 0.05  # the dissipation factor at which a series resistance changes C by 0.25 %
_AGREE = 2e-3
_PHASE_ERROR = 0.01  # of RS; the oxide's own loss and the meter's phase error pass for resistance


@dataclass(frozen=True, eq=False)
class Corrected:
    """`c` is NaN where it cannot be corrected. `rs` is None where the data are as measured.

    In that case the series resistance is at `most` the real part of the impedance, or wholly `unknown` without G.
    """

    c: Array
    rs: Estimate | None = None
    notices: tuple[Notice, ...] = ()
    most: float = 0.0
    unknown: bool = False


def inner_capacitance(y: Array, omega: float | Array, rs: float | Array, stray: float | Array = 0.0) -> Array:
    """The capacitance that gives the admittance `y` through the resistance `rs`, with `stray` across both."""
    return np.asarray((1 / (1 / (y - 1j * omega * stray) - rs)).imag / omega)


@np.errstate(all="ignore")
def correct(sweep: Sweep, among: dict[float, Sweep], settings: MosCvSettings, hold: Mapping[str, float]) -> Corrected:
    kind, held = settings.correction, hold.get("RS")
    if kind == "none":
        return Corrected(sweep.c)
    if sweep.freq <= 0 or not sweep.g[sweep.good].any():
        if kind != "auto" or held:
            raise UserError(f"A correction needs the columns g and freq, with values; {sweep.name} lacks them.")
        return Corrected(sweep.c, unknown=held is None)
    others = {f: s for f, s in among.items() if f > 0 and abs(f / sweep.freq - 1) > 0.1}
    if kind == "two-frequency" and not others:
        raise UserError(f"The two-frequency correction needs a second frequency, but {sweep.name} has only one.")
    if held is not None and kind != "two-frequency":
        return Corrected(_without(sweep, held), Estimate(SPECS["RS"], held, held=True))

    z = _impedance(sweep)
    usable = sweep.good & np.isfinite(z) & (sweep.c > 0)
    if not usable.any():
        return Corrected(sweep.c)
    top = usable & (-z.imag <= np.percentile(-z.imag[usable], 15))  # accumulation: the smallest reactance
    rs = _resistance(z.real[top])
    series = _announced(sweep, _without(sweep, rs.value or 0.0), rs, top, "series resistance")
    if kind == "series":
        return series
    loss = float(np.median(np.abs(z.real / z.imag)[top]))
    if others and (kind == "two-frequency" or loss > _LOSSY):
        both = _two_frequencies(sweep, pick(others, "freq2", settings.freq2, sweep.freq / 5), top)
        if both is None and kind == "two-frequency":
            raise UserError(f"The two frequencies of {sweep.name} do not cover the same biases in accumulation.")
        if both is not None:
            agree = abs(np.nanmedian((series.c / both.c)[top]) - 1) < _AGREE and _only_series(sweep, usable, rs)
            return series if agree and kind == "auto" else both
    if _only_series(sweep, usable, rs):
        return series
    most = max(rs.value or 0.0, 0.0)
    if loss <= _LOSSY:
        return Corrected(sweep.c, most=most)
    text = (
        f"{sweep.name} is lossy (D = {loss:.2g} in accumulation), and not from series resistance alone, so only the "
        "shape of the curve tells how low C reads. Measure at a second frequency, or hold RS at a known value."
    )
    return Corrected(sweep.c, None, (Notice("lossy", text, cause=Cause.FLAWED_DATA),), most)


def _impedance(sweep: Sweep) -> Array:
    return 1 / sweep.y


def _without(sweep: Sweep, rs: float) -> Array:
    return inner_capacitance(sweep.y, sweep.omega, rs)


def _resistance(samples: Array) -> Estimate:
    value = float(np.median(samples))
    spread = 1.48 * float(np.median(np.abs(samples - value))) if len(samples) > 2 else abs(value)
    return Estimate(SPECS["RS"], value, float(np.hypot(1.25 * spread / np.sqrt(len(samples)), _PHASE_ERROR * value)))


def _only_series(sweep: Sweep, usable: Mask, rs: Estimate) -> bool:
    """Whether G follows C along the sweep as a series resistance makes it, and a leak does not."""
    g = sweep.g[usable]
    misfit = g - (rs.value or 0.0) / np.abs(_impedance(sweep)[usable]) ** 2
    c = sweep.c[usable]
    upper = c >= 0.6 * c.max()  # interface traps add a loss of their own in depletion
    if rs.error > 0.25 * (rs.value or 0.0) or upper.sum() < 3:
        return False
    allowed = 0.02 * g[upper].max() + np.std(np.diff(misfit[upper]))
    return bool(np.sqrt(np.mean(misfit[upper] ** 2)) < allowed and np.sqrt(np.mean(misfit**2)) < 0.7 * g.std())


def _two_frequencies(sweep: Sweep, other: Sweep, top: Mask) -> Corrected | None:
    """Series resistance leaves the reactance alone, and two reactances give both C and the leak."""
    z, measured = _impedance(sweep), other.y
    second = np.full(len(z), np.nan, dtype=complex)
    for direction in (-1, 1):
        there, here = other.good & (other.direction == direction), sweep.direction == direction
        there = there if there.sum() > 1 else other.good
        order = np.argsort(other.v[there])
        at, known = sweep.v[here].round(6), other.v[there][order].round(6)
        second[here] = 1 / np.interp(at, known, measured[there][order], left=np.nan, right=np.nan)
    (w1, z1), (w2, z2) = sorted([(2 * np.pi * sweep.freq, z), (2 * np.pi * other.freq, second)], key=lambda p: p[0])
    c = (w1 / z1.imag - w2 / z2.imag) / (w2**2 - w1**2)
    top = top & np.isfinite(c)
    if not top.any():
        return None
    rs = np.zeros(len(c))
    for _ in range(100):  # the leak from the lower frequency, the resistance from the higher
        rs = (z2 - 1 / ((1 / (z1 - rs)).real + 1j * w2 * c)).real
    cause = f"leakage and series resistance, with its curve at {format_quantity(other.freq, 'Hz')}"
    found = _resistance(rs[top])
    return _announced(sweep, _without(sweep, found.value or 0.0), found, top, cause)


def _announced(sweep: Sweep, c: Array, rs: Estimate, top: Mask, cause: str) -> Corrected:
    change = float(np.median((c / sweep.c)[top])) - 1
    text = f"{sweep.name} is corrected for {cause}, which changes C in accumulation by {100 * change:+.3g} %."
    return Corrected(c, rs, (Notice("corrected", text, "note"),) if abs(change) > _AGREE else ())
