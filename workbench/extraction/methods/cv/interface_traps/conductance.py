"""The conductance method of Nicollian and Goetzberger: the traps at the Fermi level cause a peak of Gp/ω against ω.

The peak's shape is that of a continuum of levels under a surface potential that varies across the gate. Its area gives
the density, its place the time constant, and its width the spread of the surface potential.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import Q
from workbench.extraction.core.fitting import MISFIT, Flaw
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.cv.interface_traps.profile import Profile
from workbench.extraction.methods.cv.interface_traps.spectra import WIDE, Spectra

WIDTH = Flaw(
    "peak-width", "the width of the conductance peak", "Measure at more frequencies, further apart.", Cause.CANNOT_TELL
)
SINGLE_LEVEL = -0.25
"""Stands for the spread of a peak that is narrower than any continuum's, as that of a single level is."""
_SPREADS = np.arange(SINGLE_LEVEL, 4.01, 0.25)  # in kT/q
_LAGS = np.linspace(-25, 25, 1001)  # ln ωτ
_LEAST_FREQUENCIES = 4
_OXIDE_LOSS = 5e-4  # the dissipation factor that the oxide and the meter's phase error may add
_SEEN = 6.0  # standard errors by which a peak must stand out
_MODEL_ERROR = 0.03
_POOLED = 0.1  # V of surface potential


@dataclass(frozen=True, eq=False)
class Peak:
    """Gp/ω along `x`, which is ln ω plus the band bending in kT/q. So every peak lies near one x, minus `log_tau`.

    `log_tau` is that of the time constant at flat band. `loss` is freed of the fitted leakage and resistance.
    `row` is the frequency's index if the peak was traced by the bias, and `column` the bias's if by the frequency.
    """

    x: Array
    loss: Array
    height: float
    error: float
    log_tau: float
    psi: float
    row: int | None
    column: int | None

    def model(self, x: Array, spread: float) -> Array:
        return self.height * shape(x + self.log_tau, spread)


@dataclass(frozen=True, eq=False)
class Conductance:
    """`log_tau` is ln of the time constant in s at flat band, which grows by e with each kT/q of depletion."""

    profile: Profile
    peaks: tuple[Peak, ...]
    spread: float
    spread_error: float
    log_tau: float
    log_tau_error: float


@cache
def _response(spread: float) -> Array:
    """The traps' complex capacitance over its value at low frequency, at each of the _LAGS."""
    offsets = np.linspace(-4, 4, 41) if spread > 0 else np.zeros(1)
    shares = np.exp(-(offsets**2) / 2)
    lag = 1j * np.exp(_LAGS[:, None] + spread * offsets)
    each = 1 / (1 + lag) if spread < 0 else np.where(np.abs(lag) < 1e-6, 1 - lag / 2, np.log(1 + lag) / lag)
    return np.asarray(each @ shares / shares.sum())


def shape(lag: Array, spread: float) -> Array:
    """Gp/ω over the traps' capacitance, at ln ωτ = `lag`."""
    return np.asarray(np.interp(lag, _LAGS, -_response(spread).imag))


def following(lag: Array, spread: float) -> Array:
    """The share of the traps' capacitance that shows in Cp."""
    return np.asarray(np.interp(lag, _LAGS, _response(spread).real))


def conductance(spectra: Spectra, variants: Mapping[Flaw, Spectra]) -> Conductance | None:
    """None if the data have no conductance, or show no peak inside their range."""
    steps = np.diff(spectra.psi[(spectra.psi > 0) & (spectra.energy < 0)])
    if not len(steps):
        return None
    # A peak that is lost in the noise at each bias may show in several biases together, or only in all.
    for pooled in (1, int(np.clip(_POOLED / max(float(np.median(steps)), 1e-6), 2, 30)), len(spectra.v)):
        if found := _fitted(spectra, variants, _traces(spectra, pooled)):
            return found
    return None


def _fitted(spectra: Spectra, variants: Mapping[Flaw, Spectra], traces: Sequence[_Trace]) -> Conductance | None:
    tried = [[trace.peak(spread) for trace in traces] for spread in _SPREADS.tolist()]
    seen = [k for k in range(len(traces)) if sum(row[k] is not None for row in tried) >= len(tried) // 3]
    if not seen:
        return None
    # Each peak counts by its own scatter, so that one that the model cannot follow does not choose the width.
    misfits = np.array([[traces[k].misfit(spread) for k in seen] for spread in _SPREADS.tolist()])
    dof = np.array([max(len(traces[k].x) - 3, 1) for k in seen])
    costs = (misfits / np.maximum(misfits.min(axis=0) / dof, 1.0)).sum(axis=1)
    best = int(np.argmin(costs))
    spread, found = float(_SPREADS[best]), [(traces[k], peak) for k in seen if (peak := tried[best][k])]
    if not found:
        return None
    spread_error = max(float(np.max(np.abs(_SPREADS - spread) * (costs < costs[best] + 4))) / 2, 0.125)
    peaks = tuple(peak for _, peak in found)
    per_trap = Q * spectra.area
    dit = np.array([peak.height for peak in peaks]) / per_trap

    def shifted(others: Sequence[_Trace], width: float) -> Array:
        return np.array([trace.height(width) for trace in others]) / per_trap - dit

    own = [trace for trace, _ in found]
    wider = max(round(spread_error * 4), 1) / 4
    shifts = {WIDTH: shifted(own, spread + wider) * spread_error / wider, MISFIT: _MODEL_ERROR * dit}
    for flaw, variant in variants.items():
        shifts[flaw] = shifted([replace(t, loss=-variant.silicon.imag[t.where]) for t in own], spread)
    energy = np.array([peak.psi for peak in peaks]) - spectra.fermi
    profile = Profile(energy, dit, np.array([peak.error for peak in peaks]) / per_trap, shifts)
    taus = np.array([peak.log_tau for peak in peaks])
    tau_error = math.hypot(float(np.std(taus)), 0.2)
    return Conductance(profile.only(dit > 0), peaks, spread, spread_error, float(np.median(taus)), tau_error)


@dataclass(frozen=True, eq=False)
class _Trace:
    """The readings across one peak. The columns of `others` are what further losses add, each of about one unit."""

    where: tuple[Array, Array]
    x: Array
    loss: Array
    noise: Array
    others: Array
    psi: Array

    @cached_property
    def _whiten(self) -> Array:
        """Takes from readings what the other losses can explain, which amounts to fitting those too."""
        u, sizes, _ = np.linalg.svd(self.others / self.noise[:, None], full_matrices=False)
        return np.asarray(np.eye(len(self.x)) - (u * (1 - 1 / np.sqrt(1 + sizes**2))) @ u.T)

    def _scan(self, spread: float) -> tuple[Array, Array, Array, Array]:
        """For each place of the peak: its log_tau, the best height, that height's error, and χ²."""
        taus, whiten = -np.arange(self.x.min() - 3, self.x.max() + 2, 0.05), self._whiten
        shapes, y = (shape(self.x + taus[:, None], spread) / self.noise) @ whiten, whiten @ (self.loss / self.noise)
        norms = np.maximum((shapes**2).sum(axis=1), 1e-30)
        heights = np.maximum(shapes @ y / norms, 0.0)
        return taus, heights, norms**-0.5, ((heights[:, None] * shapes - y) ** 2).sum(axis=1)

    def misfit(self, spread: float) -> float:
        return float(self._scan(spread)[3].min())

    def height(self, spread: float) -> float:
        _, heights, _, misfits = self._scan(spread)
        return float(heights[np.argmin(misfits)])

    def peak(self, spread: float) -> Peak | None:
        """None unless the peak stands out, has the model's shape, and has readings on both of its sides."""
        taus, heights, errors, misfits = self._scan(spread)
        k = int(np.argmin(misfits))
        scatter = math.sqrt(max(misfits[k] / max(len(self.x) - 3, 1), 1.0))
        near = misfits < misfits[k] + 4 * scatter**2
        error = math.hypot(errors[k] * scatter, float(np.abs(heights[near] - heights[k]).max()) / 2)
        top = float(_LAGS[np.argmax(-_response(spread).imag)]) - taus[k]
        if scatter > 3 and scatter * float(np.median(self.noise)) > 0.03 * heights[k]:
            return None
        if heights[k] < _SEEN * errors[k] * scatter or not self.x.min() + 0.5 < top < self.x.max() - 0.5:
            return None
        b, left = self.others / self.noise[:, None], (self.loss - heights[k] * shape(self.x + taus[k], spread))
        other = self.others @ np.linalg.solve(b.T @ b + np.eye(b.shape[1]), b.T @ (left / self.noise))
        rows, columns = self.where
        by_bias = not np.ptp(rows)
        weights = (shape(self.x + taus[k], spread) / self.noise) ** 2
        psi = float(np.interp(top, self.x, self.psi) if by_bias else np.average(self.psi, weights=weights))
        place = (int(rows[0]), None) if by_bias else (None, int(columns[np.argmin(np.abs(self.psi - psi))]))
        return Peak(self.x, self.loss - other, heights[k], error, taus[k], psi, *place)


def _traces(spectra: Spectra, pooled: int) -> list[_Trace]:
    """One trace for each `pooled` biases in depletion, or with few frequencies one for each, along the bias."""
    s = spectra
    loss, noise = -s.silicon.imag, s.noise(s.c.imag)
    measured = (s.freq > 0) & (np.nan_to_num(s.c.imag) != 0).any(axis=1)
    # Past mid-gap the minority carriers take part too, and their loss is not that of the traps.
    usable = measured[:, None] & np.isfinite(loss) & (s.psi > 0) & (s.energy < 2 * s.vt)
    if not usable.any():
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.log(s.omega) + s.psi / s.vt
        by_rs = (s.gain * s.omega * s.inner**2).real * s.rs_error
        by_oxide, by_leak = (s.gain * s.inner).real * _OXIDE_LOSS, s.gain.real / s.omega

    def trace(points: Mask) -> _Trace:
        rows, columns = where = np.nonzero(points)
        most = float(np.abs((s.inner.imag * s.omega)[where][rows == rows.min()]).max() + np.abs(s.leak[columns]).max())
        if np.ptp(rows):  # each bias has its own leak, which is at most all of its conductance
            leaks = [most * (columns == column) for column in np.unique(columns)]
        else:  # a leak changes smoothly with the bias
            ends = float(np.abs((s.inner.imag * s.omega)[where][[0, -1]]).max())
            leaks = [ends * np.linspace(-1, 1, len(rows)) ** power / (1 + power) ** 2 for power in range(3)]
        others = np.column_stack([by_rs[where], by_oxide[where], *(leak * by_leak[where] for leak in leaks)])
        return _Trace((rows, columns), x[where], loss[where], noise[where], others, s.psi[columns])

    lowest, highest = np.where(usable, s.freq[:, None], np.inf).min(axis=0), (usable * s.freq[:, None]).max(axis=0)
    broad = np.flatnonzero((usable.sum(axis=0) >= _LEAST_FREQUENCIES) & (highest >= WIDE * lowest))
    if len(broad):
        groups = (broad[first : first + pooled] for first in range(0, len(broad), pooled))
        return [trace(usable & np.isin(np.arange(len(s.v)), group)) for group in groups]
    # The leak that was taken away is the conductance at the lowest frequency, which spoils the peaks near that.
    clear = s.freq >= (WIDE * s.freq[s.freq > 0].min() if s.leak.any() else 0.0)
    rows = np.flatnonzero(clear & (usable.sum(axis=1) >= 6)) if pooled == 1 else ()
    return [trace(usable & (np.arange(len(s.freq)) == row)[:, None]) for row in rows]
