"""Where the capacitance changes sign: the frequency at one bias, and the bias at one frequency."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate, Fit
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.cv.diode_admittance.declaration import FZERO, VZERO
from workbench.extraction.methods.cv.diode_admittance.elements import admittance
from workbench.extraction.methods.cv.diode_admittance.spectra import Spectrum, against_bias

_CLEAR = 4.0  # standard deviations by which a capacitance must differ from zero to have a sign
_BRIDGE_NOISE = 5e-4  # share of |Y| that is assumed where there is no spectrum to measure it on
_WIDEST_STEP = 0.2  # V


def zero_frequency(spectrum: Spectrum, found: Fit) -> tuple[Estimate, list[Notice]]:
    """The highest frequency in the band at which the model's capacitance changes sign."""
    freq, values = spectrum.points[0], found.values
    grid = np.geomspace(freq[0], freq[-1], 4000)
    b = admittance(grid, values).imag
    changes = np.flatnonzero(b[:-1] * b[1:] < 0)
    if not len(changes):
        state, advice = ("negative", " Measure up to higher frequencies.") if b[-1] < 0 else ("positive", "")
        text = f"At {spectrum.bias:g} V the capacitance stays {state} up to {format_quantity(freq[-1], 'Hz')}"
        reason = Notice("no-sign-change", f"{text}, so there is no FZERO.{advice}", "warning" if advice else "note")
        return Estimate(FZERO, doubt=reason), []
    rises = np.diff(b)[changes] / np.diff(grid)[changes]
    zeros = grid[changes] - b[changes] / rises

    def moved(other: Mapping[str, float]) -> float:
        change = admittance(zeros[-1:], {**values, **{k: other[k] for k in names}}) - admittance(zeros[-1:], values)
        return float(zeros[-1] - change.imag[0] / rises[-1])

    # The model's crossing is as sure as its fit, even where the elements that draw it are not.
    names = [name for name in found.free if found.evidence[name].value is not None]
    elements = found.evidence.only(names)
    estimate = elements.including(*(replace(e, doubt=None, objection=None) for e in elements.values())).derived(
        FZERO, moved
    )
    notices = []
    if len(zeros) > 1:
        text = f"The capacitance also changes sign at {format_quantity(float(zeros[0]), 'Hz')}."
        notices.append(Notice("two-sign-changes", text, "note"))
    return estimate[FZERO.name], notices


def zero_bias(spectra: Sequence[Spectrum], chosen: Spectrum, wanted: float | None) -> tuple[Estimate, list[Notice]]:
    """The bias at which the measured capacitance turns negative, interpolated between its neighbours."""
    freqs = np.unique(np.concatenate([s.points[0] for s in spectra]))
    if wanted is not None:
        freqs = freqs[[np.argmin(np.abs(freqs - wanted))]]
        if abs(freqs[0] - wanted) > 0.05 * wanted:
            raise SettingError("freq", f"the nearest measured frequency is {format_quantity(freqs[0], 'Hz')}")
    if len(spectra) < 2:
        reason = Notice("one-bias", "VZERO, where C changes sign with bias, needs several biases.", "note")
        return Estimate(VZERO, doubt=reason), []
    share, noise = 1.0, _BRIDGE_NOISE
    if chosen.fittable:
        y = chosen.points[1]
        share, noise = float((1 / (chosen.direct.weights[len(y) :] * np.abs(y))).min()), chosen.direct.noise
    found = []
    for freq in freqs.tolist():
        v, y = against_bias(spectra, freq)
        sigma = noise * np.maximum(share * np.abs(y), np.abs(y.imag))
        clear = np.abs(y.imag) > _CLEAR * sigma
        skipped = np.diff(np.flatnonzero(clear)) > 1
        v, b, sigma = v[clear], y.imag[clear], sigma[clear]
        if len(changes := np.flatnonzero(b[:-1] * b[1:] < 0)):
            k = min(changes, key=lambda k: abs(v[k] + v[k + 1]))
            step = float(v[k + 1] - v[k])
            # C is far from linear in bias, so the crossing may lie anywhere within the step.
            value = float(v[k] + step * b[k] / (b[k] - b[k + 1]))
            stderr = math.hypot(step / math.sqrt(12), value - float(v[k] + v[k + 1]) / 2)
            found.append((bool(skipped[k]), freq, value, stderr, step))
    if not found:
        text = f"The capacitance does not clearly change sign between {spectra[0].bias:g} and {spectra[-1].bias:g} V"
        return Estimate(VZERO, doubt=Notice("no-sign-change", f"{text}, so there is no VZERO.", "note")), []
    _, freq, value, stderr, step = min(found)
    text = f"At {format_quantity(freq, 'Hz')} the capacitance changes sign at {value:.3g} V."
    if step > _WIDEST_STEP * (1 + 1e-6):
        coarse = Notice(
            "negative-capacitance", f"{text} Measure in finer steps of bias there.", cause=Cause.CANNOT_TELL
        )
        return Estimate(VZERO, value, stderr, doubt=coarse), []
    return Estimate(VZERO, value, stderr), [Notice("negative-capacitance", text, "note")]
