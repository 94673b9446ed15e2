"""A transistor's transit frequency and maximum frequency of oscillation at each bias, and their peaks.

fT is where the current gain |h21| reaches 1, and fmax is where the unilateral gain U does (Mason, "Power Gain in
Feedback Amplifier"). Both are extrapolated from a band or from one frequency. That is valid where the gains fall at
20 dB per decade, and says nothing of further poles above the measured frequencies.

A gain here is an amplitude, |h21| or √U. It is shaped (biases, frequencies), and is NaN where it is unusable.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from workbench.data import Array, Mask, UserError
from workbench.data.columns import label_of
from workbench.data.errors import SettingError
from workbench.data.plot import Axis, FitWindow, Plot, Series, framed
from workbench.data.quantity import format_quantity
from workbench.data.settings import setting
from workbench.extraction.core.fitting import Estimate, Flaw, judge, parameter_of
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import (
    BandSettings,
    in_band,
    screened,
    source_notices,
    two_port_method,
)
from workbench.extraction.methods.rf.network_flaws import CONTACT, DRIFT, LEADS, PADS, TYPICAL, UNSEEN, as_measured
from workbench.extraction.methods.rf.network_plots import bias_plot
from workbench.rf.biases import Biases, Families, band_mean, families
from workbench.rf.twoport import h21, mason_u, s_to_y

# Settings and parameters

_AUTO = "Blank finds the octave in which the gains fall most nearly at 20 dB per decade."
_QUIET, _FINER = "with more averaging, or at more frequencies", "in finer steps of bias around the peak"


class FtFmaxSettings(BandSettings):
    f0: float | None = setting(
        None, "Spot frequency", "Hz", gt=0, help="Extrapolate from this one frequency; blank fits the band instead."
    )
    f_low: float | None = setting(None, "Band from", "Hz", gt=0, help=_AUTO)
    f_high: float | None = setting(None, "Band to", "Hz", gt=0, help=_AUTO)
    slope: Literal["fixed", "free"] = setting(
        "fixed", "Slope in the band", group="Advanced", help="Hold the line at −20 dB per decade, or fit its slope too."
    )


_peak_spec = partial(ParameterSpec, unit="Hz", default=1e10, bounds=(0, 1e14), log=True, tolerance=0.15, settle=_QUIET)
_voltage = partial(ParameterSpec, unit="V", default=0.0, scale=1, settle=_FINER)
_current = partial(ParameterSpec, unit="A", default=0.0, tolerance=1.0, settle=_FINER)
PARAMETERS = (
    _peak_spec("FT_PEAK", help="Largest transit frequency, where |h21| reaches 1."),
    _peak_spec("FMAX_PEAK", help="Largest frequency at which Mason's U reaches 1."),
    _voltage("V_AT_FT", help="The swept voltage at FT_PEAK, from the emitter or source."),
    _current("I_AT_FT", help="Collector or drain current at FT_PEAK."),
    _voltage("V_AT_FMAX", help="The swept voltage at FMAX_PEAK, from the emitter or source."),
    _current("I_AT_FMAX", help="Collector or drain current at FMAX_PEAK."),
    ParameterSpec("H21_SLOPE", "dB/dec", "Slope of |h21| in the band at FT_PEAK; ideally −20.", -20.0, settle=_QUIET),
    ParameterSpec("U_SLOPE", "dB/dec", "Slope of U in the band at FMAX_PEAK; ideally −20.", -20.0, settle=_QUIET),
)
_SPECS = {spec.name: spec for spec in PARAMETERS}

# Extrapolating the gains

_ROUNDING = 1e-9
_FEWEST = 5  # points in a band that is chosen automatically


@dataclass(frozen=True, eq=False)
class Cutoff:
    """The extrapolation of one gain. Each field has one value per bias, which is NaN where it is unknown.

    `value` is the frequency at which the gain reaches 1, and `error` is its relative error, of which averaging does not
    reduce the part `drift`. `scatter` is the rms departure from 20 dB per decade. `slope` is that of the data and
    `line` that of the extrapolation, both in dB per decade.
    """

    value: Array
    error: Array
    slope: Array
    slope_error: Array
    scatter: Array
    line: Array
    drift: Array


def amplitudes(y: Array) -> tuple[Array, Array]:
    """Return |h21| and √U."""
    with np.errstate(invalid="ignore"):
        current, power = (np.where(np.isfinite(g) & (g > 0), g, np.nan) for g in (np.abs(h21(y)), np.sqrt(mason_u(y))))
    return current, power


def choose_band(freq: Array, gains: tuple[Array, Array], settings: FtFmaxSettings) -> Mask:
    """Mark the frequencies to fit or, with a spot frequency, those about it that give its slope and error."""
    span = f"the data run from {format_quantity(freq[0], 'Hz')} to {format_quantity(freq[-1], 'Hz')}"
    if (f0 := settings.f0) is not None:
        if not freq[0] * (1 - _ROUNDING) <= f0 <= freq[-1] * (1 + _ROUNDING):
            raise SettingError("f0", f"{format_quantity(f0, 'Hz')} was not measured: {span}")
        distance = np.abs(np.log(freq / f0))
        return np.asarray(distance <= max(np.log(2) / 2, np.sort(distance)[:_FEWEST][-1]))
    low, high = settings.f_low, settings.f_high
    if low is None and high is None:
        return _best_octave(freq, gains)
    band = in_band(freq, low, high)
    if not band.any():
        raise SettingError("f_low" if low else "f_high", f"the band holds no measured frequency: {span}")
    if low is None or high is None:  # the open end lies an octave away
        near = np.abs(np.log(freq / (low or high or 1.0)))
        band &= near <= max(np.log(2), np.sort(near[band])[:_FEWEST][-1]) + _ROUNDING
    return np.asarray(band)


def _best_octave(freq: Array, gains: tuple[Array, Array]) -> Mask:
    """Mark the octave in which f × gain is steadiest, at the biases with most current gain."""
    strength = band_mean(np.log(gains[0][:, len(freq) // 2 :]))
    best = np.argsort(-np.nan_to_num(strength, nan=-np.inf))[: min(5, 1 + len(strength) // 4)]
    products = [np.log(gain[best] * freq) for gain in gains]
    last = max(min(np.searchsorted(freq, freq[-1] / 2, "right") - 1, len(freq) - _FEWEST), 0)
    scores = {}
    for start in np.unique(np.linspace(0, last, 200).round().astype(int)).tolist():
        stop = max(int(np.searchsorted(freq, 2 * freq[start] * (1 + _ROUNDING), "right")), start + _FEWEST)
        parts = [product[:, start:stop] for product in products]
        # A missing point counts as one that is off by a factor of e.
        scores[start, stop] = sum(np.nan_to_num((p - band_mean(p)[:, None]) ** 2, nan=1.0).mean() for p in parts)
    band = np.zeros(len(freq), dtype=bool)
    band[slice(*min(scores, key=scores.__getitem__))] = True
    return band


def extrapolate(freq: Array, gain: Array, band: Mask, settings: FtFmaxSettings) -> Cutoff:
    """Find where the gain reaches 1 at every bias. The error joins the noise with the drift of f × gain in the band."""
    with np.errstate(all="ignore"):
        product = np.log(gain[:, band] * freq[band])
        x = np.where(np.isfinite(product), np.log(freq[band]), np.nan)
        count, centre, level = np.isfinite(product).sum(axis=1), band_mean(x), band_mean(product)
        dx, dy = x - centre[:, None], product - level[:, None]
        spread = band_mean(dx**2)
        tilt = np.where(count > 1, band_mean(dx * dy) / spread, np.nan)
        noise = np.sqrt(band_mean((dy - tilt[:, None] * dx) ** 2) * count / np.where(count > 2, count - 2, np.nan))
        tilt_error, drift = noise / np.sqrt(count * spread), np.abs(tilt) * np.sqrt(spread)
        line = np.full(len(gain), -20.0)
        if settings.f0 is not None:
            value, error = _spot(freq, gain, band, settings.f0), np.hypot(noise, drift)
        elif settings.slope == "fixed":
            value, error = np.exp(level), np.hypot(noise / np.sqrt(count), drift)
        else:
            reach = (level - centre) / np.where(tilt < 0.9, 1 - tilt, np.nan)
            value, line = np.exp(centre + reach), 20 * (tilt - 1)
            error = np.sqrt(noise**2 / count + (reach * tilt_error) ** 2 + drift**2) / (1 - tilt)
        if settings.f0 is None:  # U changes sign through a pole, so the few points that are left mean nothing
            value = np.where(2 * count >= count.max(), value, np.nan)
        return Cutoff(value, error, 20 * (tilt - 1), 20 * tilt_error, np.sqrt(band_mean(dy**2)), line, drift)


def _spot(freq: Array, gain: Array, band: Mask, f0: float) -> Array:
    """Return f × gain at f0. Between two usable frequencies, the gain follows a straight line on log axes."""
    if (hit := np.abs(freq / f0 - 1) <= _ROUNDING).any():
        exact = f0 * gain[:, hit.argmax()]
    else:
        exact = np.full(len(gain), np.nan)
    above = int(np.searchsorted(freq, f0))
    usable = np.isfinite(gain) & (band | np.isin(np.arange(len(freq)), (above - 1, above)))
    before, after = usable & (freq < f0), usable & (freq > f0)
    left, right, rows = len(freq) - 1 - before[:, ::-1].argmax(axis=1), after.argmax(axis=1), np.arange(len(gain))
    weight = np.log(f0 / freq[left]) / np.log(freq[right] / freq[left])
    between = f0 * gain[rows, left] ** (1 - weight) * gain[rows, right] ** weight
    return np.where(np.isfinite(exact) | ~(before.any(axis=1) & after.any(axis=1)), exact, between)


# The peaks and their errors

_FIGURES = (("FT", "H21_SLOPE", "|h21|"), ("FMAX", "U_SLOPE", "U"))
_SLOPE_WARNS, _SLOPE_FAILS = 2.0, 6.0  # dB per decade away from −20
_UNCERTAIN = 0.15  # relative error
_MOST_CURVES = 16  # that each get a peak of their own
_SLOPE = Flaw(
    "slope",
    "the gain's departure from 20 dB per decade",
    "Move the band or the “Spot frequency” to where the gain is straight, or check the dummies.",
    Cause.MODEL_MISFIT,
)
_UNSEEN_TERMS = {CONTACT: ("contact",), LEADS: ("lead1", "lead0"), DRIFT: ("gain1", "gain2")}
_RAW_PAD = 2.5  # how much more pad capacitance there is than typical, if the data are not de-embedded
_PAD_SHARE = 0.08  # of the input's capacitance at most: a small device gets small pads, and careful dummies
_STEP = 0.01  # of a typical flaw, so that the gains stay linear in it


def _amplifies(biases: Biases, current_gain: Array, band: Mask) -> Mask:
    """Mark the biases with current gain, at which the signal passes mostly forwards in the band."""
    y = biases.y[:, band]
    forwards = np.abs(y[..., 1, 0]) > 1.5 * np.abs(y[..., 0, 1])
    return np.asarray((2 * forwards.sum(axis=1) > biases.good[:, band].sum(axis=1)) & (current_gain > 1).any(axis=1))


def _trusted(cutoff: Cutoff) -> Mask:
    """Mark the biases with a small error and a slope near −20. Where either is unknown, it is no objection."""
    return np.asarray(
        np.isfinite(cutoff.value) & ~(cutoff.error > _UNCERTAIN) & ~(np.abs(cutoff.slope + 20) > _SLOPE_FAILS)
    )


def _peak(cutoff: Cutoff, trusted: Mask, among: Array) -> int | None:
    """Return the bias with the largest value, choosing among the trusted ones if there are any."""
    among = among[trusted[among] if trusted[among].any() else np.isfinite(cutoff.value[among])]
    return int(among[np.argmax(cutoff.value[among])]) if len(among) else None


def _peak_frequency(
    spec: ParameterSpec, biases: Biases, band: Mask, settings: FtFmaxSettings, which: int, cutoff: Cutoff, peak: int
) -> Estimate:
    """Return fT (`which` is 0) or fmax (1) at the bias `peak`.

    Two gains cannot reveal the flaws of a bench, so the error includes how far typical ones would move the value.
    """
    omega, y, value = biases.omega, biases.y[peak], float(cutoff.value[peak])
    load = (np.abs(y[:, 0, 0]) / omega)[biases.good[peak] & band]
    pad = min(
        TYPICAL["pad"] * (1 if biases.bare or settings.bare else _RAW_PAD),
        _PAD_SHARE * float(np.median(load)) if len(load) else 0.0,
    )
    trials = [(flaw, name, UNSEEN[flaw] * TYPICAL[name]) for flaw, names in _UNSEEN_TERMS.items() for name in names]
    trials.append((PADS, "pad", pad))
    flawed = s_to_y(np.array([as_measured(y, {name: _STEP * size}, omega) for _, name, size in trials]))
    moves = (extrapolate(biases.freq, amplitudes(flawed)[which], band, settings).value - value) / _STEP
    # With too few frequencies for a scatter, the calibration's share is all that is known of the error.
    error, drift = (value * float(np.nan_to_num(each[peak])) for each in (cutoff.error, cutoff.drift))
    shifts = {_SLOPE: min(drift, error)}
    for (flaw, _, _), move in zip(trials, moves.tolist(), strict=True):
        shifts[flaw] = math.hypot(shifts.get(flaw, 0.0), move)
    return Estimate(spec, value, math.sqrt(max(error**2 - drift**2, 0.0)), shifts)


def _peak_position(spec: ParameterSpec, x: Array, cutoff: Cutoff, along: Array, peak: int, top: Estimate) -> Estimate:
    """Return `x` at the peak. `along` has the usable biases of the peak's curve, in order.

    The error allows for the true peak lying a step away, or at a bias that the noise makes look lower.
    """
    along = along[np.isfinite(x[along])]
    if not np.isfinite(x[peak]):
        return Estimate(spec)
    if peak not in along:
        along = np.array([peak])
    at = int(np.flatnonzero(along == peak)[0])
    step = float(np.abs(x[along[max(at - 1, 0) : at + 2]] - x[peak]).max())
    weights = np.exp(-(((cutoff.value[along] - cutoff.value[peak]) / (2 * top.noise + 1e-300)).clip(-30, 30) ** 2))
    rivals = math.sqrt(float(np.average((x[along] - x[peak]) ** 2, weights=weights)))
    noise = math.hypot(step / math.sqrt(12), rivals, 1e-3 * x[peak])  # a source is right to about 0.1 %
    return Estimate(replace(spec, scale=max(spec.scale, step, 1e-12)), float(x[peak]), noise, doubt=top.doubt)


# Notices


def _unsteady(name: str, gain: str, amplifies: Mask) -> Notice:
    """Return the reason not to trust a peak that lies at a bias which was passed over."""
    if not amplifies.any():
        text = "The device does not amplify at any bias, so fT and fmax are undetermined."
        return Notice("no-gain", f"{text} Check the bias, the bias tees and the contacts.", cause=Cause.FLAWED_DATA)
    text = f"{name} is undetermined: at no bias does {gain} fall steadily at 20 dB per decade in the band."
    text += " Move the band or the “Spot frequency”, or measure with more averaging."
    return Notice("undetermined", text, cause=Cause.MODEL_MISFIT)


def _general_notices(
    biases: Biases, band: Mask, settings: FtFmaxSettings, cutoffs: list[Cutoff], peak: int
) -> list[Notice]:
    notices = []
    if np.nanmax(np.abs(biases.s[..., 0, 1])) > 2 * np.nanmax(np.abs(biases.s[..., 1, 0])):
        text = "S12 far exceeds S21. Port 1 must be the base or gate."
        notices.append(Notice("ports-swapped", text, cause=Cause.FLAWED_DATA))
    if len(biases) == 1:
        notices.append(Notice("one-bias", "There is only one bias, so the peaks are fT and fmax at that bias.", "note"))
    if not np.isfinite(cutoffs[0].error[peak]):
        text = "Fewer than three frequencies are used, so the errors lack the noise."
        notices.append(Notice("few-frequencies", text))
    if settings.f0 and (settings.f_low or settings.f_high or settings.slope == "free"):
        notices.append(Notice("band-ignored", "With a “Spot frequency”, the band and its slope have no effect."))
    elif not (settings.f0 or (settings.f_low and settings.f_high)) and band.sum() > 1:
        low, high = (format_quantity(f, "Hz") for f in biases.freq[band][[0, -1]])
        text = f"The gains are fitted from {low} to {high}."
        text += " “Band from” and “Band to”, or a “Spot frequency”, choose otherwise."
        notices.append(Notice("band-chosen", text, "note"))
    if lost := int((~biases.good[:, band].any(axis=1)).sum()):
        notices.append(Notice("points-left-out", f"{lost} bias(es) are flagged or not measured in the band."))
    return notices


def _peak_notices(
    name: str, gain: str, biases: Biases, curves: Families, cutoff: Cutoff, trusted: Mask, peak: int
) -> list[Notice]:
    notices = []
    if abs(cutoff.slope[peak] + 20) > _SLOPE_WARNS:
        text = f"At {name}, {gain} changes by {cutoff.slope[peak]:.1f} dB per decade, not by -20, so the result"
        text += " depends on the frequency. Move the band or the “Spot frequency”, or check the dummies."
        notices.append(Notice("slope", text, cause=Cause.MODEL_MISFIT))
    if not trusted[peak]:
        return notices
    if higher := int((cutoff.value > cutoff.value[peak]).sum()):
        text = f"{higher} bias(es) give more than {name}, but {gain} is too noisy or far from -20 dB per decade there."
        notices.append(Notice("points-left-out", text))
    along = next(curves.x[at[trusted[at]]] for at in curves.curves.values() if peak in at)
    if curves.swept and not along.min() < curves.x[peak] < along.max():
        text = f"{name} lies at the edge of the usable sweep ({biases.label(peak)}), so the true peak may be higher."
        text += " Sweep further if the device allows it."
        notices.append(Notice("peak-at-edge", text, cause=Cause.CANNOT_TELL))
    return notices


# Plots

_NAMES = ("fT", "fmax")
_GAINS = ("|h21|", "Mason's U")


def _bias_plots(biases: Biases, curves: Families, cutoffs: Sequence[Cutoff], trusted: Sequence[Mask]) -> list[Plot]:
    values = {name: cutoff.value for name, cutoff in zip(_NAMES, cutoffs, strict=True)}
    axis, sure = Axis("fT and fmax", "Hz"), np.array(trusted)
    drawn = [bias_plot("Against bias", axis, curves, values, sure)]
    if biases.current is not None and (np.abs(biases.current) > 0).any():
        size = np.where(biases.current != 0, np.abs(biases.current), np.nan)
        plot = bias_plot("Against current", axis, replace(curves, x=size), values, sure)
        drawn.insert(0, replace(plot, x=Axis(label_of(f"i{biases.terminals[1]}"), "A", log=True)))
    return drawn


def _gain_plot(biases: Biases, cutoffs: Sequence[Cutoff], band: Mask, f0: float | None, first: int) -> Plot:
    freq = biases.freq
    window = None if f0 else FitWindow("f_low", "f_high", float(freq[band][0]), float(freq[band][-1]))

    def at(index: int) -> Plot:
        series = []
        for color, (name, cutoff) in enumerate(zip(_GAINS, cutoffs, strict=True)):
            gain = amplitudes(s_to_y(biases.shown.s[index]))[color]
            on = np.isfinite(gain)
            db, lost, unused = 20 * np.log10(gain[on]), ~biases.good[index, on], None if f0 else ~band[on]
            series.append(Series(freq[on], db, name, color=color, marker=color, flagged=lost, unused=unused))
            if np.isfinite(end := cutoff.value[index]):
                start = f0 or freq[band][0]
                x = np.geomspace(min(start, end), max(f0 or freq[band][-1], end), 20)
                series.append(Series(x, cutoff.line[index] * np.log10(x / end), "", "model", color))
                series.append(Series(np.array([end]), np.zeros(1), _NAMES[color], color=color, marker=2))
        reach = np.nanmax([freq[-1], *(cutoff.value[index] for cutoff in cutoffs)])
        series.append(Series(np.array([freq[0], reach]), np.zeros(2), kind="guide"))
        return Plot("Gains", Axis("Frequency", "Hz", log=True), Axis("Gain", "dB"), tuple(series), window)

    return framed(at, len(biases), biases.label, first)


# The method


def _run(request: Request) -> Result:
    settings: FtFmaxSettings = request.settings
    biases, notices = screened(request)
    gains = amplitudes(biases.y)
    band = choose_band(biases.freq, gains, settings)
    cutoffs = [extrapolate(biases.freq, gain, band, settings) for gain in gains]
    if not np.isfinite(cutoffs[0].value).any():
        raise UserError(f"{biases.name} has no current gain to extrapolate in this band. Check the band and contacts.")
    curves = families(biases)
    amplifies = _amplifies(biases, gains[0], band)
    trusted = [amplifies & _trusted(cutoff) for cutoff in cutoffs]
    peaks = [_peak(cutoff, sure, np.arange(len(biases))) for cutoff, sure in zip(cutoffs, trusted, strict=True)]

    notices += source_notices(biases, settings.bare, "lower fT and change fmax")
    notices += _general_notices(biases, band, settings, cutoffs, peaks[0] or 0)
    found: list[Estimate] = []
    stepped: list[Estimate] = []
    for which, ((name, slope, gain), cutoff, sure) in enumerate(zip(_FIGURES, cutoffs, trusted, strict=True)):
        spec, doubt = _SPECS[f"{name}_PEAK"], _unsteady(f"{name}_PEAK", gain, amplifies)
        if (peak := peaks[which]) is None:
            text = f"{name}_PEAK is undetermined: {gain} is not positive in the band. Try another band or calibrate."
            notices.append(Notice("undetermined", text, cause=Cause.FLAWED_DATA))
            continue
        top = _peak_frequency(spec, biases, band, settings, which, cutoff, peak).doubted(None if sure[peak] else doubt)
        along = next(at[sure[at]] for at in curves.curves.values() if peak in at)
        found.append(top)
        if np.isfinite(cutoff.slope[peak]):
            found.append(Estimate(_SPECS[slope], float(cutoff.slope[peak]), float(cutoff.slope_error[peak])))
        if curves.swept:
            found.append(_peak_position(_SPECS[f"V_AT_{name}"], curves.x.round(9), cutoff, along, peak, top))
        if biases.current is not None:
            found.append(_peak_position(_SPECS[f"I_AT_{name}"], biases.current, cutoff, along, peak, top))
        if amplifies.any():
            notices += _peak_notices(f"{name}_PEAK", gain, biases, curves, cutoff, sure, peak)
        for level, at in curves.curves.items() if 1 < len(curves.curves) <= _MOST_CURVES else ():
            own, best = replace(spec, name=f"{spec.name}_{curves.stepped.upper()}{level:g}"), _peak(cutoff, sure, at)
            each = Estimate(own) if best is None else _peak_frequency(own, biases, band, settings, which, cutoff, best)
            stepped.append(each.doubted(None if best is not None and sure[best] else doubt))
    verdict = judge([*found, *(Estimate(_SPECS[name]) for name in request.hold)], request.hold)
    told = PADS.code if not (biases.bare or settings.bare) else ""  # pads-included has said it
    notices = list(dict.fromkeys([*notices, *(notice for notice in verdict.warnings if notice.code != told)]))
    # A bias that the data do not state, or a curve without gain, is no fault of the measurement and needs no warning.
    parameters = {spec.name: parameter_of(Estimate(spec)) for spec in PARAMETERS} | verdict.parameters
    parameters |= {each.spec.name: parameter_of(each) for each in stepped}

    scatter = [cutoff.scatter[peak] for cutoff, peak in zip(cutoffs, peaks, strict=True) if peak is not None]
    rms = None if settings.f0 or band.sum() < 2 else float(np.sqrt(np.mean(np.square(scatter))))
    drawn = _bias_plots(biases, curves, cutoffs, trusted)
    drawn.insert(len(drawn) if len(biases) > 1 else 0, _gain_plot(biases, cutoffs, band, settings.f0, peaks[0] or 0))
    return Result(METHOD.name, parameters, rms, tuple(notices), tuple(drawn))


METHOD = two_port_method(
    name="ft-fmax",
    title="fT and fmax",
    summary="Transit frequency and maximum frequency of oscillation against bias, from h21 and Mason's U.",
    settings=FtFmaxSettings,
    parameters=PARAMETERS,
    figures=tuple(_SPECS),
    run=_run,
    expects="a transistor's two-port S-parameters against frequency",
    likely=hints.amplifies,
)
