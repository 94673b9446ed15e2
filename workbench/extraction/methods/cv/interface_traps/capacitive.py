"""The two methods that need only capacitances: high-low (Castagné and Vapaille) and Terman's."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from workbench.data import Array
from workbench.data.constants import Q
from workbench.extraction.core.fitting import MISFIT, Flaw
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.cv.interface_traps.conductance import Conductance, following
from workbench.extraction.methods.cv.interface_traps.profile import Profile
from workbench.extraction.methods.cv.interface_traps.spectra import Spectra
from workbench.extraction.methods.cv.mos_cv.method import Fitted

THERMAL_VELOCITY = 1e5  # m/s
RESPONSE = Flaw(
    "trap-response",
    "traps that follow the high frequency, or do not follow the low one",
    "Measure at frequencies that lie further apart, or add a quasi-static curve.",
    Cause.CANNOT_TELL,
)
INVERSION = Flaw(
    "inversion-layer", "the inversion layer's own capacitance", "Choose an energy nearer mid-gap.", Cause.CANNOT_TELL
)
IDEAL_CURVE = Flaw(
    "ideal-curve",
    "the ideal curve that Terman's method compares with",
    "Hold NSUB and CPAR if you know them, or measure C and G at many frequencies.",
    Cause.CANNOT_TELL,
)
_USUAL_SECTION, _SECTION_RANGE = 3e-20, 2.0  # m², and in ln: silicon's traps have 1e-17 to 1e-14 cm²
_USUAL_SPREAD = 1.5
_STRETCH = 0.04  # V of surface potential, over which Terman's slope is taken
_MODEL_ERROR = 0.03


def high_low(
    spectra: Spectra, variants: Mapping[Flaw, Spectra], nsub: float, peaks: Conductance | None
) -> Profile | None:
    """The capacitance at the lowest frequency less that at the highest, where traps follow only the lowest."""
    s = spectra
    if len(s.freq) < 2:
        return None

    def difference(of: Spectra) -> Array:
        return np.asarray((of.silicon[0] - of.silicon[-1]).real)

    # Minority carriers are generated through the traps. Where the inversion layer follows, all traps do.
    inverted = (s.slow > 5 * s.fast) & np.isfinite(s.inner[0])
    ideal = 1 / (1 / s.oxide + 1 / s.slow)
    static = not s.freq[0] or (inverted.any() and np.median((s.inner[0].real / ideal)[inverted]) > 0.85)
    share, doubt = _shares(s, nsub, peaks, static)
    layer = (s.slow - s.fast) * (1.0 if static else 0.0)
    per_trap = Q * s.area * np.maximum(share, 1e-3)
    dit = (difference(s) - layer) / per_trap
    shifts = {flaw: (difference(variant) - difference(s)) / per_trap for flaw, variant in variants.items()}
    shifts |= {RESPONSE: dit * doubt / np.maximum(share, 1e-3), MISFIT: _MODEL_ERROR * dit}
    shifts[INVERSION] = (s.slow - s.fast) / per_trap
    noise = s.noise(s.c.real)
    profile = Profile(s.energy, dit, np.hypot(noise[0], noise[-1]) / per_trap, shifts)
    profile = profile.only((share > 0.4) & (s.psi > 0) & (s.slow < 1.05 * s.fast))
    return profile if len(profile.dit) else None


def _shares(spectra: Spectra, nsub: float, peaks: Conductance | None, static: bool) -> tuple[Array, Array]:
    """The share of the traps that follows the lowest frequency but not the highest, and its error."""
    log_tau, error, spread = _timing(nsub, peaks)

    def share(tau: float) -> Array:
        low, high = (
            following(math.log(w or 1e-9) + tau + spectra.psi / spectra.vt, spread) for w in spectra.omega[[0, -1], 0]
        )
        return (1.0 if static else low) - high

    return share(log_tau), np.maximum(*(np.abs(share(log_tau + way * error) - share(log_tau)) for way in (-1, 1)))


def _timing(nsub: float, peaks: Conductance | None) -> tuple[float, float, float]:
    """The logarithm of the time constant at flat band, its error, and the spread: as measured, or as is usual."""
    if peaks:
        return peaks.log_tau, peaks.log_tau_error, peaks.spread
    return -math.log(_USUAL_SECTION * THERMAL_VELOCITY * nsub), _SECTION_RANGE, _USUAL_SPREAD


def terman(spectra: Spectra, fitted: Fitted, peaks: Conductance | None) -> Profile | None:
    """At high frequency C tells the surface potential. The traps' charge is how much more voltage that takes."""
    s, curve, values = spectra, fitted.reading.curve, fitted.reading.values
    ideal = curve.table([{**values, "DIT": 0.0}])
    falling = ideal.psi[0] < 2 * s.fermi
    silicon, potential = s.area * ideal.silicon[0][falling], ideal.psi[0][falling]
    log_tau, _, spread = _timing(values["NSUB"], peaks)
    follows = following(math.log(s.omega[-1, 0]) + log_tau + s.psi / s.vt, spread)
    # Traps that the conductance shows to follow the signal are no part of the silicon's capacitance.
    own = s.silicon[-1].real - (Q * s.area * follows * float(np.median(peaks.profile.dit)) if peaks else 0.0)
    usable = (own > 0) & (follows < (0.3 if peaks else 0.1)) & (s.psi > 2 * s.vt) & (s.psi < 2 * s.fermi - 5 * s.vt)
    if curve.response == "low" or usable.sum() < 3:
        return None
    psi = np.interp(own[usable] ** -2.0, silicon**-2.0, potential)
    bias = s.bias[usable]
    scatter = s.noise(s.c.real)[-1][usable] / own[usable] * 2 * s.psi[usable]  # of psi, which goes as 1/C²
    extra = bias - np.interp(psi, potential, ideal.bias[0][falling])
    ideal_slope = np.interp(psi, potential, np.gradient(ideal.bias[0], ideal.psi[0])[falling])
    width = max(_STRETCH, float(np.median(np.abs(np.diff(psi)))))
    away = s.psi[usable][None] - s.psi[usable][:, None]
    weights = np.exp(-0.5 * (away / width) ** 2)
    away = away - (weights * away).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    slopes = weights * away / (weights * away**2).sum(axis=1, keepdims=True)
    per_volt = s.oxide[usable] / (Q * s.area)
    dit, noise = per_volt * (slopes @ extra), per_volt * np.linalg.norm(slopes * scatter * ideal_slope, axis=1)
    fit = fitted.evidence.get("DIT")
    shifts = {IDEAL_CURVE: np.full(len(dit), fit.error if fit and not fit.held else 0.0), MISFIT: _MODEL_ERROR * dit}
    profile = Profile(psi - s.fermi, dit, noise, shifts).only(np.ones(len(dit), dtype=bool))
    return profile if len(profile.dit) else None
