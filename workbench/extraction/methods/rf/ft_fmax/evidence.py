"""The evidence on a peak: its noise, and how far the flaws that two gains cannot reveal may have moved it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.core.fitting import Estimate, Flaw
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.rf.ft_fmax.declaration import FtFmaxSettings
from workbench.extraction.methods.rf.ft_fmax.extrapolation import Cutoff, amplitudes, extrapolate
from workbench.extraction.methods.rf.network_flaws import CONTACT, DRIFT, LEADS, PADS, as_measured
from workbench.rf.biases import Biases
from workbench.rf.twoport import s_to_y

_SLOPE = Flaw(
    "slope",
    "the gain's departure from 20 dB per decade",
    "Move the band or f0 to where the gain is straight, or check the dummies.",
    Cause.MODEL_MISFIT,
)
_TYPICAL = {
    CONTACT: {"contact": 0.7},
    LEADS: {"lead1": 5e-12, "lead0": 2e-12},
    DRIFT: {"gain1": 1e-3, "gain2": 1e-3},
}
_PAD = {True: 6e-15, False: 15e-15}  # at the input, by whether the data are de-embedded
_PAD_SHARE = 0.08  # of the input's capacitance at most: a small device gets small pads, and careful dummies
_STEP = 0.01  # of a typical flaw, so that the gains stay linear in it


def frequency(
    spec: ParameterSpec, biases: Biases, band: Mask, settings: FtFmaxSettings, which: int, cutoff: Cutoff, peak: int
) -> Estimate:
    """fT if `which` is 0, and fmax if it is 1, at the bias `peak`."""
    omega, y, value = 2 * np.pi * biases.freq, biases.y[peak], float(cutoff.value[peak])
    load = (np.abs(y[:, 0, 0]) / omega)[biases.good[peak] & band]
    pad = min(_PAD[biases.bare or settings.bare], _PAD_SHARE * float(np.median(load)) if len(load) else 0.0)
    trials = [(PADS, "pad", pad), *((flaw, *term) for flaw, terms in _TYPICAL.items() for term in terms.items())]
    flawed = s_to_y(np.array([as_measured(y, {name: _STEP * size}, omega) for _, name, size in trials]))
    moves = (extrapolate(biases.freq, amplitudes(flawed)[which], band, settings).value - value) / _STEP
    # With too few frequencies for a scatter, the calibration's share is all that is known of the error.
    error, drift = (value * float(np.nan_to_num(each[peak])) for each in (cutoff.error, cutoff.drift))
    shifts = {_SLOPE: min(drift, error)}
    for (flaw, _, _), move in zip(trials, moves.tolist(), strict=True):
        shifts[flaw] = math.hypot(shifts.get(flaw, 0.0), move)
    return Estimate(spec, value, math.sqrt(max(error**2 - drift**2, 0.0)), shifts)


def position(spec: ParameterSpec, x: Array, cutoff: Cutoff, along: Array, peak: int, top: Estimate) -> Estimate:
    """`x` at the peak. The true peak lies within a step of it, or at a bias that the noise makes look lower.

    `along` has the usable biases of the peak's curve, in order.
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
