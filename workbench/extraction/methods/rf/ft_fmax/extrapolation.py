"""Extrapolates a gain to 1 at all biases at once. A gain is an amplitude, |h21| or √U, and NaN where unusable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Mask
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.extraction.methods.rf.ft_fmax.declaration import FtFmaxSettings
from workbench.rf.biases import band_mean
from workbench.rf.gains import h21, mason_u

_ROUNDING = 1e-9
_FEWEST = 5  # points in a band that is chosen automatically


@dataclass(frozen=True, eq=False)
class Cutoff:
    """Per bias, NaN where unknown. `error` and `scatter` are relative; slopes are in dB per decade.

    `slope` is the data's, and `line` that of the extrapolation. `drift` is the part of `error` that averaging does
    not reduce.
    """

    gain: Array
    value: Array
    error: Array
    slope: Array
    slope_error: Array
    scatter: Array
    line: Array
    drift: Array


def amplitudes(y: Array) -> tuple[Array, Array]:
    """|h21| and √U."""
    with np.errstate(invalid="ignore"):
        current, power = (np.where(np.isfinite(g) & (g > 0), g, np.nan) for g in (np.abs(h21(y)), np.sqrt(mason_u(y))))
    return current, power


def choose_band(freq: Array, gains: tuple[Array, Array], settings: FtFmaxSettings) -> Mask:
    """The frequencies that are fitted, or those about f0 from which its slope and error are judged."""
    span = f"the data run from {format_quantity(freq[0], 'Hz')} to {format_quantity(freq[-1], 'Hz')}"
    if (f0 := settings.f0) is not None:
        if not freq[0] * (1 - _ROUNDING) <= f0 <= freq[-1] * (1 + _ROUNDING):
            raise SettingError("f0", f"{format_quantity(f0, 'Hz')} was not measured: {span}")
        distance = np.abs(np.log(freq / f0))
        return np.asarray(distance <= max(np.log(2) / 2, np.sort(distance)[:_FEWEST][-1]))
    low, high = settings.f_low, settings.f_high
    if low is None and high is None:
        return _best_octave(freq, gains)
    band = (freq >= (low or 0.0) * (1 - _ROUNDING)) & (freq <= (high or np.inf) * (1 + _ROUNDING))
    if not band.any():
        raise SettingError("f_low" if low else "f_high", f"the band holds no measured frequency: {span}")
    if low is None or high is None:  # the open end lies an octave away
        near = np.abs(np.log(freq / (low or high or 1.0)))
        band &= near <= max(np.log(2), np.sort(near[band])[:_FEWEST][-1]) + _ROUNDING
    return np.asarray(band)


def _best_octave(freq: Array, gains: tuple[Array, Array]) -> Mask:
    """Where f × gain is steadiest, at the biases with most current gain."""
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
    """The error joins the noise with the drift of f × gain over the band, which averaging does not reduce."""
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
        return Cutoff(gain, value, error, 20 * (tilt - 1), 20 * tilt_error, np.sqrt(band_mean(dy**2)), line, drift)


def _spot(freq: Array, gain: Array, band: Mask, f0: float) -> Array:
    """f × gain at f0; between two frequencies, by a straight line on log axes through the nearest usable ones."""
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
