"""Finds the resistance in series with a capacitor from its measured loss, and takes it out of the capacitance.

The loss must be told from that of a leak, and each kind of data does so in its own way:

- A MOS capacitor at one or two frequencies: `correct`, after Nicollian and Brews, "MOS Physics and Technology", and
  Yang and Hu, "MOS Capacitance Measurements for High-Leakage Thin Dielectrics".
- A MOS capacitor at many frequencies: `from_spectra`.
- A junction, which has no accumulation: `from_conductance`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from workbench.data import Array, Mask, UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.cv.sweeps import Sweep, pick

RS = ParameterSpec("RS", "Ω", "Series resistance that the data are corrected for.", 0.0, (0, 1e9), typical=(0, 1e3))


def inner_capacitance(y: Array, omega: float | Array, rs: float | Array, stray: float | Array = 0.0) -> Array:
    """Return the capacitance that gives the admittance `y` through the resistance `rs`, with `stray` across both."""
    return np.asarray((1 / (1 / (y - 1j * omega * stray) - rs)).imag / omega)


# A MOS capacitor at one or two frequencies

Correction = Literal["auto", "none", "series", "two-frequency"]
_LOSSY = 0.05  # the dissipation factor at which a series resistance changes C by 0.25 %
_AGREE = 2e-3  # capacitances that differ by a smaller fraction count as equal
_PHASE_ERROR = 0.01  # of RS; the oxide's own loss and the meter's phase error pass for resistance


@dataclass(frozen=True, eq=False)
class Corrected:
    """The capacitance of a sweep after its correction. `c` is NaN at points that cannot be corrected.

    `rs` is None if the data are left as measured. The series resistance is then at `most` the real part of the
    impedance, or wholly `unknown` if the data have no G.
    """

    c: Array
    rs: Estimate | None = None
    notices: tuple[Notice, ...] = ()
    most: float = 0.0
    unknown: bool = False


@np.errstate(all="ignore")
def correct(
    sweep: Sweep, among: Mapping[float, Sweep], kind: Correction, freq2: float | None, held: float | None
) -> Corrected:
    """Correct a sweep for the resistance that its impedance shows in accumulation, or for the `held` one.

    `among` has the sweeps at all frequencies, of which the one at `freq2` tells a leak from a resistance.
    """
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
        return Corrected(_without(sweep, held), Estimate(RS, held, held=True))

    z = 1 / sweep.y
    usable = sweep.good & np.isfinite(z) & (sweep.c > 0)
    if not usable.any():
        return Corrected(sweep.c)
    top = usable & (-z.imag <= np.percentile(-z.imag[usable], 15))  # accumulation: the smallest reactance
    rs = _median_resistance(z.real[top])
    series = _announced(sweep, _without(sweep, rs.value or 0.0), rs, top, "series resistance")
    if kind == "series":
        return series
    loss = float(np.median(np.abs(z.real / z.imag)[top]))
    if others and (kind == "two-frequency" or loss > _LOSSY):
        both = _two_frequencies(sweep, pick(others, "freq2", freq2, sweep.freq / 5), top)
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


def _without(sweep: Sweep, rs: float) -> Array:
    return inner_capacitance(sweep.y, sweep.omega, rs)


def _median_resistance(samples: Array) -> Estimate:
    value = float(np.median(samples))
    spread = 1.48 * float(np.median(np.abs(samples - value))) if len(samples) > 2 else abs(value)
    return Estimate(RS, value, float(np.hypot(1.25 * spread / np.sqrt(len(samples)), _PHASE_ERROR * value)))


def _only_series(sweep: Sweep, usable: Mask, rs: Estimate) -> bool:
    """Tell whether G follows C along the sweep, as it does behind a series resistance but not with a leak."""
    g = sweep.g[usable]
    misfit = g - (rs.value or 0.0) / np.abs(1 / sweep.y[usable]) ** 2
    c = sweep.c[usable]
    upper = c >= 0.6 * c.max()  # interface traps add a loss of their own in depletion
    if rs.error > 0.25 * (rs.value or 0.0) or upper.sum() < 3:
        return False
    allowed = 0.02 * g[upper].max() + np.std(np.diff(misfit[upper]))
    return bool(np.sqrt(np.mean(misfit[upper] ** 2)) < allowed and np.sqrt(np.mean(misfit**2)) < 0.7 * g.std())


def _two_frequencies(sweep: Sweep, other: Sweep, top: Mask) -> Corrected | None:
    """Correct for both leak and resistance, or return None if the sweeps share no bias in accumulation (`top`).

    Series resistance leaves the reactance alone, so two reactances give both C and the leak.
    """
    z, measured = 1 / sweep.y, other.y
    second = np.full(len(z), np.nan, dtype=complex)
    for direction in (-1, 1):
        there, here = other.good & (other.direction == direction), sweep.direction == direction
        there = there if there.sum() > 1 else other.good
        order = np.argsort(other.v[there])
        at, known = sweep.v[here].round(6), other.v[there][order].round(6)
        second[here] = 1 / np.interp(at, known, measured[there][order], left=np.nan, right=np.nan)
    (w1, z1), (w2, z2) = sorted([(sweep.omega, z), (other.omega, second)], key=lambda p: p[0])
    c = (w1 / z1.imag - w2 / z2.imag) / (w2**2 - w1**2)
    top = top & np.isfinite(c)
    if not top.any():
        return None
    rs = np.zeros(len(c))
    for _ in range(100):  # the leak from the lower frequency, the resistance from the higher
        rs = (z2 - 1 / ((1 / (z1 - rs)).real + 1j * w2 * c)).real
    cause = f"leakage and series resistance, with its curve at {format_quantity(other.freq, 'Hz')}"
    found = _median_resistance(rs[top])
    return _announced(sweep, _without(sweep, found.value or 0.0), found, top, cause)


def _announced(sweep: Sweep, c: Array, rs: Estimate, top: Mask, cause: str) -> Corrected:
    """Return the correction, with a note if it changes C noticeably."""
    change = float(np.median((c / sweep.c)[top])) - 1
    text = f"{sweep.name} is corrected for {cause}, which changes C in accumulation by {100 * change:+.3g} %."
    return Corrected(c, rs, (Notice("corrected", text, "note"),) if abs(change) > _AGREE else ())


# A MOS capacitor at many frequencies


def from_spectra(freq: Array, c: Array, bias: Array) -> tuple[float, float]:
    """Return the series resistance and its error. In accumulation its loss rises with frequency, and a leak's falls.

    `c` is the admittance over jω, with a row for each frequency and a column for each bias from accumulation on.
    """
    loss = -c.imag / np.abs(c) ** 2  # ω times the real part of the impedance
    rows = np.flatnonzero((freq > 0) & (np.nan_to_num(loss) != 0).any(axis=1))
    omega, found = 2 * np.pi * freq[rows], []
    for column in np.flatnonzero(bias <= min(0.4 * bias[0], 0.0)) if len(rows) else ():
        known = np.isfinite(loss[rows, column])
        if known[-1]:
            w = omega[known] / omega[-1]
            design = np.column_stack([w, w.min() / w])[:, : 2 if w.min() < 0.7 else 1]
            found.append(np.linalg.lstsq(design, loss[rows[known], column], rcond=None)[0][0] / omega[-1])
    if len(found) < 2:
        return 0.0, 0.0
    rs = float(np.median(found))
    return rs, float(np.hypot(1.48 * np.median(np.abs(np.array(found) - rs)), 0.03 * rs))


# A junction

_PHASE_LOSS = 5e-4  # the dissipation factor that the meter's own error may add
_LEAK_POWERS = (0, 1, 2, 4, 8)  # a leak is a sum of these powers of the reverse bias, and of forward currents
_FORWARD_SLOPES = (0.026, 0.052)  # V per factor of e in a diode's current


@dataclass(frozen=True)
class Resistance:
    """A resistance that was fitted to the conductance of `points` readings, with the relative rms `misfit`.

    `stray` is the capacitance that was taken to lie across resistance and junction together.
    """

    value: float
    error: float
    stray: float
    misfit: float
    points: int


def from_conductance(v: Array, omega: Array, y: Array, stray: float) -> Resistance:
    """Split a junction's conductance into the loss of a resistance, which follows (ωC)², and a leak.

    The value is 0 if these two do not explain the conductance.
    """
    from scipy.optimize import nnls

    size, y = np.abs(y), y - 1j * omega * stray
    reverse = (v.max() - v) / np.ptp(v)
    leaks = [*(reverse**power for power in _LEAK_POWERS), *(np.exp((v - v.max()) / slope) for slope in _FORWARD_SLOPES)]
    rs = 0.0
    for _ in range(5):  # the leak sees only the voltage that the resistance leaves
        design = np.column_stack([np.abs(y) ** 2, *(leak * np.abs(1 - rs * y) ** 2 for leak in leaks)]) / size[:, None]
        norms = np.linalg.norm(design, axis=0)
        solution, left = nnls(design / norms, y.real / size, maxiter=1000)
        rs = float(solution[0] / norms[0])
    misfit = float(left) / np.sqrt(max(len(v) - 4, 1))
    # The constant leak counts as fitted even where it came out as none.
    active = (solution > 0) | (np.arange(len(solution)) < 2)
    noise = misfit * float(np.linalg.norm(np.linalg.pinv((design / norms)[:, active])[0])) / norms[0]
    scatter = float(np.median(np.abs(np.diff(y.real / size, 2)))) / 1.65
    if misfit > 3 * scatter + 0.03 * float(np.max(np.abs(y.real) / size)):  # something else causes this loss
        return Resistance(0.0, rs, stray, misfit, len(v))
    return Resistance(rs, float(np.hypot(noise, _PHASE_LOSS / np.abs(y).max())), stray, misfit, len(v))
