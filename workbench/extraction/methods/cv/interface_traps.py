"""interface-traps: the density of interface traps against energy, by every method that the data allow.

The methods are those of Nicollian and Goetzberger (conductance), Castagné and Vapaille (high-low) and Terman, as
Nicollian and Brews describe them in "MOS Physics and Technology". The fit of mos-cv to the curve at the highest
frequency gives COX, the stray capacitance and the surface potential. Only the exchange with majority carriers is
modelled, so the methods hold from flat band to weak inversion, and the conductance method to just past mid-gap.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from workbench.data import Array, Dataset, Mask, MissingMetadata
from workbench.data.constants import Q
from workbench.data.errors import SettingError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.data.words import listed
from workbench.extraction.core.curves import guide
from workbench.extraction.core.fitting import MISFIT, Estimate, Evidence, Flaw, judge
from workbench.extraction.core.method import Method, ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Result, Status
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv import mos_cv, series_resistance, sweeps
from workbench.extraction.methods.cv.mos_cv import Fitted
from workbench.extraction.methods.cv.sweeps import BIAS, CAPACITANCE, Sweep, untold
from workbench.models.builtin.mos_capacitor import GAP, fermi_potential

_SHARED = mos_cv.MosCvSettings.model_fields


class TrapSettings(Settings):
    energy: float | None = setting(
        None, "Energy", "eV", ge=0, le=GAP, help="Above the valence band; blank for as near mid-gap as the data allow."
    )
    wiring: Literal["auto", "gate", "substrate"] = _SHARED["wiring"]  # type: ignore[assignment]
    substrate: Literal["auto", "p", "n"] = _SHARED["substrate"]  # type: ignore[assignment]
    epsox: float = _SHARED["epsox"]  # type: ignore[assignment]


def _density(name: str, help: str) -> ParameterSpec:
    return ParameterSpec(name, "m⁻² eV⁻¹", help, 1e15, (0, 1e19), log=True, tolerance=0.3)


_METHODS = {"DITG": "Conductance", "DITHL": "High-low", "DITT": "Terman"}
_OF_THE_CAPACITOR = ("COX", "TOX", "NSUB", "RS", "CPAR")
PARAMETERS = (
    _density("DIT", "Density of interface traps at EIT, from all methods: 1e15 m⁻² eV⁻¹ is 1e11 cm⁻² eV⁻¹."),
    ParameterSpec(
        "EIT", "eV", "The energy above the valence band at which the densities hold.", 0.56, (0, GAP), scale=1
    ),
    _density("DITG", "The density at EIT by the conductance method."),
    _density("DITHL", "The density at EIT by the high-low method."),
    _density("DITT", "The density at EIT by Terman's method."),
    ParameterSpec(
        "SIGMA", "m²", "The traps' cross-section for majority carriers.", 1e-20, (0, 1e-12), log=True, tolerance=0.7
    ),
    ParameterSpec(
        "SPREAD", "V", "Standard deviation of the surface potential across the gate.", 0.04, (0, 1), scale=0.05
    ),
    *(mos_cv.SPECS[name] for name in _OF_THE_CAPACITOR),
)
SPECS = {spec.name: spec for spec in PARAMETERS}

_OXIDE = untold("oxide-capacitance", "the error of COX", "Sweep further into accumulation, or hold TOX.")
_WIDTH = untold("peak-width", "the width of the conductance peak", "Measure at more frequencies, further apart.")
_RESPONSE = untold(
    "trap-response",
    "traps that follow the high frequency, or do not follow the low one",
    "Measure at frequencies that lie further apart, or add a quasi-static curve.",
)
_INVERSION = untold("inversion-layer", "the inversion layer's own capacitance", "Choose an energy nearer mid-gap.")
_IDEAL_CURVE = untold(
    "ideal-curve",
    "the ideal curve that Terman's method compares with",
    "Hold NSUB and CPAR if you know them, or measure C and G at many frequencies.",
)
_SLOPE = untold(
    "trap-energy", "the change of the density with energy", "Choose an energy at which the density is flatter."
)
_DISAGREEMENT = Flaw(
    "methods-disagree",
    "the disagreement between the methods",
    "Compare them on the plot. Slow traps, drift between the sweeps or uneven doping can cause this.",
    Cause.MODEL_MISFIT,
)
_MODEL_ERROR = 0.03  # of the density, by each method


# The admittance of the silicon and its traps, freed of oxide, stray capacitance, series resistance and leakage

_HIGH = 1e6  # Hz, assumed for the high-frequency curve of a file that states none
_WIDE = 20.0  # the least ratio of two frequencies at which a leak can be told from the loss of traps
_LEAST_NOISE = 2e-5  # of the capacitance


@dataclass(frozen=True, eq=False)
class _Spectra:
    """The readings on one grid. `c` is the admittance over jω, with a row per frequency and a column per bias.

    The frequencies rise, and 0 means quasi-static. The biases run from accumulation to inversion, and NaN marks a
    missing reading. `bias` counts from flat band, and `psi` is the surface potential. `oxide` is the capacitance above
    the silicon. `fast` and `slow` are the capacitance of ideal silicon, without and with its inversion layer.
    """

    freq: Array
    v: Array
    c: Array
    bias: Array
    psi: Array
    oxide: Array
    fast: Array
    slow: Array
    stray: float
    rs: float
    rs_error: float
    area: float
    vt: float
    fermi: float

    @property
    def omega(self) -> Array:
        return 2 * np.pi * self.freq[:, None]

    @property
    def energy(self) -> Array:
        """The energy of the traps at the Fermi level, in eV from mid-gap towards the minority carriers' band."""
        return self.psi - self.fermi

    @cached_property
    def inner(self) -> Array:
        """The complex capacitance of oxide and silicon in series."""
        return np.asarray(self._leaky + 1j * self.leak / np.where(self.omega > 0, self.omega, np.inf))

    @cached_property
    def _leaky(self) -> Array:
        return np.asarray(1 / (1 / (self.c - self.stray) - 1j * self.omega * self.rs))

    @cached_property
    def leak(self) -> Array:
        """The conductance at the lowest frequency, if that is far below the highest. Some of it is the traps'."""
        rows = np.flatnonzero(self.freq > 0)
        if not len(rows) or self.freq[-1] < _WIDE * self.freq[rows[0]]:
            return np.zeros(len(self.v))
        g = -self._leaky[rows[0]].imag * self.omega[rows[0]]
        known = np.isfinite(g)
        return np.interp(self.bias, self.bias[known], g[known]) if known.any() else np.zeros(len(g))

    @cached_property
    def silicon(self) -> Array:
        """The complex capacitance of the silicon and its traps: Cp − j Gp/ω."""
        return np.asarray(1 / (1 / self.inner - 1 / self.oxide))

    @cached_property
    def gain(self) -> Array:
        """How much a change of the measured capacitance changes the silicon's."""
        return np.asarray((self.silicon / self.inner) ** 2)

    def noise(self, part: Array) -> Array:
        """Return the scatter of the silicon's capacitance, from the roughness of this `part` of the readings."""
        size = np.abs(self.c)
        rough = np.abs(np.diff(part, 3, axis=1)) / size[:, 1:-2] / np.sqrt(20) / 0.6745
        each = np.array([np.median(row[np.isfinite(row)]) if np.isfinite(row).sum() > 3 else 1e-3 for row in rough])
        return np.asarray(np.maximum(each, _LEAST_NOISE)[:, None] * size * np.abs(self.gain))

    def variants(self, fitted: Fitted) -> dict[Flaw, _Spectra]:
        """Return the same readings with COX, and with CPAR, one standard error away."""
        cox, stray = (0.0 if e.held else e.error for e in (fitted.evidence["COX"], fitted.evidence["CPAR"]))
        # The curve fixes the sum of the two, so a larger stray goes with a smaller COX.
        rest = np.sqrt(max(cox**2 - stray**2, (0.3 * cox) ** 2))
        return {
            _OXIDE: replace(self, oxide=self.oxide + rest),
            mos_cv.STRAY: replace(self, oxide=self.oxide + min(stray, cox), stray=self.stray - stray),
        }


def _spectra(among: Mapping[float, Sweep], fitted: Fitted) -> _Spectra:
    """Put the sweeps of one direction on the biases that most have. The fit gives their surface potential."""
    curve, values = fitted.explanation.curve, fitted.explanation.values
    ordered = [among[f] for f in sorted(among)]
    way = 1.0 if sum(float(s.direction[s.good].sum()) for s in ordered) >= 0 else -1.0
    points = [s.good & (s.direction == way) if (s.good & (s.direction == way)).any() else s.good for s in ordered]
    grids = sorted(
        (np.unique(s.v[s.direction == s.direction[at][0]].round(6)) for s, at in zip(ordered, points, strict=True)),
        key=len,
    )
    v = grids[len(grids) // 2][:: curve.sign * curve.wiring]
    c = np.array([_on_grid(sweep, at, v) for sweep, at in zip(ordered, points, strict=True)])
    bias = replace(curve, v=curve.wiring * v, direction=np.full(len(v), curve.wiring * way)).bias(values)

    table = curve.table(values)
    slow = table if curve.response == "low" else replace(curve, response="low").table(values)
    psi = np.interp(bias, table.bias[0], table.psi[0])
    oxide, fast, slow_silicon = (
        curve.area * np.exp(np.interp(psi, t.psi[0], np.log(y[0])))
        for t, y in ((table, table.oxide), (table, table.silicon), (slow, slow.silicon))
    )
    freq = np.array([s.freq for s in ordered])
    held = fitted.explanation.hold.get("RS")
    rs, error = (held, 0.0) if held is not None else series_resistance.from_spectra(freq, c - values["CPAR"], bias)
    fermi = fermi_potential(values["NSUB"], curve.vt)
    return _Spectra(
        freq, v, c, bias, psi, oxide, fast, slow_silicon, values["CPAR"], rs, error, curve.area, curve.vt, fermi
    )


def _on_grid(sweep: Sweep, at: Array, v: Array) -> Array:
    """Return the admittance over jω at the biases `v`. Repeats are averaged, and flagged readings give NaN."""
    known, index = np.unique(sweep.v[at].round(6), return_inverse=True)
    c = sweep.c[at] - 1j * (sweep.g[at] / sweep.omega if sweep.freq else 0.0)
    mean = (np.bincount(index, c.real) + 1j * np.bincount(index, c.imag)) / np.bincount(index)
    gaps = np.isin(v, sweep.v[~sweep.good].round(6)) & ~np.isin(v, known)
    return np.where(gaps, np.nan, np.interp(v, known, mean, left=np.nan, right=np.nan))


def _with_frequencies(datasets: Sequence[Dataset]) -> tuple[tuple[Dataset, ...], list[Notice]]:
    """Give frequencies to curves that state none: those with the larger capacitance are quasi-static."""
    bare = [data for data in datasets if "freq" not in data]
    if not bare or len(bare) < len(datasets):
        return tuple(datasets), []
    levels = [float(np.mean(data["c"][data.good])) if data.good.any() else 0.0 for data in bare]
    middle = (max(levels) + min(levels)) / 2 if max(levels) > 1.002 * min(levels) else math.inf
    slow = [data.name or "one curve" for data, level in zip(bare, levels, strict=True) if level > middle]
    taken = f"{listed(slow)} is taken as quasi-static and the rest" if slow else "they are taken"
    text = f"The data state no frequency, so {taken} as measured at 1 MHz."
    stated = (
        data.with_columns({"freq": np.full(len(data), 0.0 if level > middle else _HIGH)})
        for data, level in zip(bare, levels, strict=True)
    )
    return tuple(stated), [Notice("frequency-assumed", text, "note")]


# What each method finds

_NEAR = 0.035  # eV; a trap's occupancy changes over a few kT, so no method resolves finer detail
_ENERGY_ERROR = 0.015  # eV


@dataclass(frozen=True, eq=False)
class _Profile:
    """The trap density that one method finds against `energy`, in eV from mid-gap towards the minority band.

    `noise` is independent from point to point, while neighbouring points share the errors in `shifts`.
    """

    energy: Array
    dit: Array
    noise: Array
    shifts: Mapping[Flaw, Array]

    @property
    def error(self) -> Array:
        return np.asarray(np.sqrt(self.noise**2 + sum(shift**2 for shift in self.shifts.values())))

    def only(self, points: Mask) -> _Profile:
        points = points & np.isfinite(self.dit) & np.isfinite(self.error)
        shifts = {flaw: np.broadcast_to(shift, self.dit.shape)[points] for flaw, shift in self.shifts.items()}
        return _Profile(self.energy[points], self.dit[points], self.noise[points], shifts)

    def at(self, energy: float, spec: ParameterSpec) -> Estimate | None:
        """Return the mean of the points near `energy`, or None if the profile does not reach there."""
        away = self.energy - energy
        between = len(away) and away.min() < 0 < away.max() and np.abs(away).min() < 2 * _NEAR
        if not (between or (np.abs(away) < _NEAR).any()):
            return None
        weights = np.exp(-0.5 * (away / _NEAR) ** 2) / self.error**2
        weights /= weights.sum()
        value, centre = float(weights @ self.dit), float(weights @ away)
        variance = float(weights @ (away - centre) ** 2)
        slope = float(weights @ ((away - centre) * self.dit)) / (variance + (0.2 * _NEAR) ** 2)
        shifts = {flaw: abs(float(weights @ shift)) for flaw, shift in self.shifts.items()}
        shifts[_SLOPE] = abs(slope) * float(np.hypot(_ENERGY_ERROR, centre))
        return Estimate(spec, value - slope * centre, float(np.linalg.norm(weights * self.noise)), shifts)


# The conductance method. The traps at the Fermi level cause a peak of Gp/ω against ω. Its shape is that of a continuum
# of levels under a surface potential that varies across the gate. Its area gives the density, its place the time
# constant, and its width the spread of the surface potential.

_SINGLE_LEVEL = -0.25  # stands in for the spread of a single level, whose peak is narrower than any continuum's
_SPREADS = np.arange(_SINGLE_LEVEL, 4.01, 0.25)  # in kT/q
_LAGS = np.linspace(-25, 25, 1001)  # ln ωτ
_LEAST_FREQUENCIES = 4
_OXIDE_LOSS = 5e-4  # the dissipation factor that the oxide and the meter's phase error may add
_SEEN = 6.0  # standard errors by which a peak must stand out
_POOLED = 0.1  # V of surface potential


@cache
def _response(spread: float) -> Array:
    """Return the traps' complex capacitance over its value at low frequency, at each of the _LAGS."""
    offsets = np.linspace(-4, 4, 41) if spread > 0 else np.zeros(1)
    shares = np.exp(-(offsets**2) / 2)
    lag = 1j * np.exp(_LAGS[:, None] + spread * offsets)
    each = 1 / (1 + lag) if spread < 0 else np.where(np.abs(lag) < 1e-6, 1 - lag / 2, np.log(1 + lag) / lag)
    return np.asarray(each @ shares / shares.sum())


def _shape(lag: Array, spread: float) -> Array:
    """Return Gp/ω over the traps' capacitance, at ln ωτ = `lag`."""
    return np.asarray(np.interp(lag, _LAGS, -_response(spread).imag))


def _following(lag: Array, spread: float) -> Array:
    """Return the share of the traps' capacitance that shows in Cp, at ln ωτ = `lag`."""
    return np.asarray(np.interp(lag, _LAGS, _response(spread).real))


@dataclass(frozen=True, eq=False)
class _Peak:
    """A fitted peak of Gp/ω against `x`, which is ln ω plus the band bending in kT/q. All lie near x = −`log_tau`.

    `log_tau` is ln of the time constant at flat band. `loss` is Gp/ω freed of the fitted leakage and resistance. `row`
    is the index of the frequency if the peak was traced along the bias. Otherwise `column` is that of the bias.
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
        return self.height * _shape(x + self.log_tau, spread)


@dataclass(frozen=True, eq=False)
class _Conductance:
    """What the conductance method finds. The `spread` of the surface potential is in kT/q.

    `log_tau` is ln of the time constant in s at flat band. The time constant grows by e with each kT/q of depletion.
    """

    profile: _Profile
    peaks: tuple[_Peak, ...]
    spread: float
    spread_error: float
    log_tau: float
    log_tau_error: float


def _conductance(spectra: _Spectra, variants: Mapping[Flaw, _Spectra]) -> _Conductance | None:
    """Apply the conductance method. Return None if the data have no conductance, or no peak inside their range."""
    steps = np.diff(spectra.psi[(spectra.psi > 0) & (spectra.energy < 0)])
    if not len(steps):
        return None
    # A peak that is lost in the noise at each bias may show in several biases together, or only in all.
    for pooled in (1, int(np.clip(_POOLED / max(float(np.median(steps)), 1e-6), 2, 30)), len(spectra.v)):
        if found := _fitted_peaks(spectra, variants, _traces(spectra, pooled)):
            return found
    return None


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
        """The matrix that takes from the readings what the other losses can explain, as fitting those would."""
        u, sizes, _ = np.linalg.svd(self.others / self.noise[:, None], full_matrices=False)
        return np.asarray(np.eye(len(self.x)) - (u * (1 - 1 / np.sqrt(1 + sizes**2))) @ u.T)

    def _scan(self, spread: float) -> tuple[Array, Array, Array, Array]:
        """Return, for each place of the peak, its log_tau, the best height, that height's error, and χ²."""
        taus, whiten = -np.arange(self.x.min() - 3, self.x.max() + 2, 0.05), self._whiten
        shapes, y = (_shape(self.x + taus[:, None], spread) / self.noise) @ whiten, whiten @ (self.loss / self.noise)
        norms = np.maximum((shapes**2).sum(axis=1), 1e-30)
        heights = np.maximum(shapes @ y / norms, 0.0)
        return taus, heights, norms**-0.5, ((heights[:, None] * shapes - y) ** 2).sum(axis=1)

    def misfit(self, spread: float) -> float:
        return float(self._scan(spread)[3].min())

    def height(self, spread: float) -> float:
        _, heights, _, misfits = self._scan(spread)
        return float(heights[np.argmin(misfits)])

    def peak(self, spread: float) -> _Peak | None:
        """Return the fitted peak, or None unless it stands out, has the model's shape and is seen on both sides."""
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
        b, left = self.others / self.noise[:, None], (self.loss - heights[k] * _shape(self.x + taus[k], spread))
        other = self.others @ np.linalg.solve(b.T @ b + np.eye(b.shape[1]), b.T @ (left / self.noise))
        rows, columns = self.where
        by_bias = not np.ptp(rows)
        weights = (_shape(self.x + taus[k], spread) / self.noise) ** 2
        psi = float(np.interp(top, self.x, self.psi) if by_bias else np.average(self.psi, weights=weights))
        place = (int(rows[0]), None) if by_bias else (None, int(columns[np.argmin(np.abs(self.psi - psi))]))
        return _Peak(self.x, self.loss - other, heights[k], error, taus[k], psi, *place)


def _traces(spectra: _Spectra, pooled: int) -> list[_Trace]:
    """Return one trace for every `pooled` biases in depletion or, with few frequencies, one for each frequency."""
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
    broad = np.flatnonzero((usable.sum(axis=0) >= _LEAST_FREQUENCIES) & (highest >= _WIDE * lowest))
    if len(broad):
        groups = (broad[first : first + pooled] for first in range(0, len(broad), pooled))
        return [trace(usable & np.isin(np.arange(len(s.v)), group)) for group in groups]
    # The leak that was taken away is the conductance at the lowest frequency, which spoils the peaks near that.
    clear = s.freq >= (_WIDE * s.freq[s.freq > 0].min() if s.leak.any() else 0.0)
    rows = np.flatnonzero(clear & (usable.sum(axis=1) >= 6)) if pooled == 1 else ()
    return [trace(usable & (np.arange(len(s.freq)) == row)[:, None]) for row in rows]


def _fitted_peaks(
    spectra: _Spectra, variants: Mapping[Flaw, _Spectra], traces: Sequence[_Trace]
) -> _Conductance | None:
    """Fit the peaks of all traces with one common spread."""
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
    shifts = {_WIDTH: shifted(own, spread + wider) * spread_error / wider, MISFIT: _MODEL_ERROR * dit}
    for flaw, variant in variants.items():
        shifts[flaw] = shifted([replace(t, loss=-variant.silicon.imag[t.where]) for t in own], spread)
    energy = np.array([peak.psi for peak in peaks]) - spectra.fermi
    profile = _Profile(energy, dit, np.array([peak.error for peak in peaks]) / per_trap, shifts)
    taus = np.array([peak.log_tau for peak in peaks])
    tau_error = math.hypot(float(np.std(taus)), 0.2)
    return _Conductance(profile.only(dit > 0), peaks, spread, spread_error, float(np.median(taus)), tau_error)


# The methods that need only capacitances

_THERMAL_VELOCITY = 1e5  # m/s
_USUAL_SECTION, _SECTION_RANGE = 3e-20, 2.0  # m², and in ln: silicon's traps have 1e-17 to 1e-14 cm²
_USUAL_SPREAD = 1.5
_STRETCH = 0.04  # V of surface potential, over which Terman's slope is taken


def _high_low(
    spectra: _Spectra, variants: Mapping[Flaw, _Spectra], nsub: float, peaks: _Conductance | None
) -> _Profile | None:
    """Apply the high-low method: the traps' capacitance is Cp at the lowest frequency less Cp at the highest."""
    s = spectra
    if len(s.freq) < 2:
        return None

    def difference(of: _Spectra) -> Array:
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
    shifts |= {_RESPONSE: dit * doubt / np.maximum(share, 1e-3), MISFIT: _MODEL_ERROR * dit}
    shifts[_INVERSION] = (s.slow - s.fast) / per_trap
    noise = s.noise(s.c.real)
    profile = _Profile(s.energy, dit, np.hypot(noise[0], noise[-1]) / per_trap, shifts)
    return profile.only((share > 0.4) & (s.psi > 0) & (s.slow < 1.05 * s.fast))


def _shares(spectra: _Spectra, nsub: float, peaks: _Conductance | None, static: bool) -> tuple[Array, Array]:
    """Return the share of the traps that follows the lowest frequency but not the highest, and its error."""
    log_tau, error, spread = _timing(nsub, peaks)

    def share(tau: float) -> Array:
        low, high = (
            _following(math.log(w or 1e-9) + tau + spectra.psi / spectra.vt, spread) for w in spectra.omega[[0, -1], 0]
        )
        return (1.0 if static else low) - high

    return share(log_tau), np.maximum(*(np.abs(share(log_tau + way * error) - share(log_tau)) for way in (-1, 1)))


def _timing(nsub: float, peaks: _Conductance | None) -> tuple[float, float, float]:
    """Return ln of the time constant at flat band, its error, and the spread: as measured, or else as is usual."""
    if peaks:
        return peaks.log_tau, peaks.log_tau_error, peaks.spread
    return -math.log(_USUAL_SECTION * _THERMAL_VELOCITY * nsub), _SECTION_RANGE, _USUAL_SPREAD


def _terman(spectra: _Spectra, fitted: Fitted, peaks: _Conductance | None) -> _Profile | None:
    """Apply Terman's method. C at high frequency tells the surface potential, and the extra voltage the traps."""
    s, curve, values = spectra, fitted.explanation.curve, fitted.explanation.values
    ideal = curve.table({**values, "DIT": 0.0})
    falling = ideal.psi[0] < 2 * s.fermi
    silicon, potential = s.area * ideal.silicon[0][falling], ideal.psi[0][falling]
    log_tau, _, spread = _timing(values["NSUB"], peaks)
    follows = _following(math.log(s.omega[-1, 0]) + log_tau + s.psi / s.vt, spread)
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
    shifts = {_IDEAL_CURVE: np.full(len(dit), fit.error if fit and not fit.held else 0.0), MISFIT: _MODEL_ERROR * dit}
    return _Profile(psi - s.fermi, dit, noise, shifts).only(np.ones(len(dit), dtype=bool))


# One value from all methods

_NEGATIVE = Notice(
    "unphysical",
    "A trap density comes out negative. Check that all curves are of one device and have the same correction.",
    cause=Cause.FLAWED_DATA,
)


def _energy(profiles: Mapping[str, _Profile]) -> float | None:
    """Return the energy nearest mid-gap at which some method is about as sure as any method is anywhere."""
    if not (found := profiles.values()):
        return None
    energy = np.concatenate([p.energy for p in found])
    error = np.concatenate([p.error for p in found])
    share = error / np.maximum(np.concatenate([p.dit for p in found]), 1.0)
    # Where no traps stand out, the tightest bound is the best answer.
    good = energy[share <= max(2 * share.min(), 0.12)] if share.min() < 0.35 else energy[error <= 1.5 * error.min()]
    return float(good[np.argmin(np.abs(good))])


def _reconciled(each: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Widen each method's error to cover its disagreement with the others."""

    def unexplained(one: Estimate, other: Estimate) -> float:
        gap = (one.value or 0.0) - (other.value or 0.0)
        return math.sqrt(max(gap**2 - 9 * (one.error**2 + other.error**2), 0.0))

    return {n: e.widened(_DISAGREEMENT, max(unexplained(e, o) for o in each.values()) / 2) for n, e in each.items()}


def _combined(each: Mapping[str, Estimate], s: _Spectra, fitted: Fitted) -> Estimate:
    """Return the surest method's value or, without any, the mean density that the fit of the whole curve gives."""
    spec = replace(SPECS["DIT"], settle=_wanted(s))
    best = min(each.values(), key=lambda e: e.error, default=fitted.evidence.get("DIT"))
    return Estimate(spec) if best is None else replace(best, spec=spec)


def _wanted(s: _Spectra) -> str:
    """Return the measurement that these data lack, worded to follow "Measure"."""
    lossy = s.freq[(np.nan_to_num(s.c.imag) != 0).any(axis=1)]
    if len(lossy) < 4:
        return "C and G at many frequencies from 1 kHz to 1 MHz"
    return "down to 1 kHz or less" if lossy.min() > 2e3 else "with a longer integration time, or a larger capacitor"


def _section_and_spread(peaks: _Conductance, s: _Spectra, fitted: Fitted) -> list[Estimate]:
    """Return SIGMA and SPREAD. SIGMA depends exponentially on the surface potential, so its error is large."""
    nsub, vfb = fitted.evidence["NSUB"], fitted.evidence["VFB"]
    sigma = math.exp(-peaks.log_tau) / (_THERMAL_VELOCITY * fitted.explanation.values["NSUB"])
    doping = 0.0 if nsub.held else nsub.error / fitted.explanation.values["NSUB"]
    share = math.hypot(peaks.log_tau_error, 3 * doping, 0.0 if vfb.held else 0.5 * vfb.error / s.vt)
    spread = Estimate(SPECS["SPREAD"], max(peaks.spread, 0.0) * s.vt, math.hypot(peaks.spread_error, 0.2) * s.vt)
    return [Estimate(SPECS["SIGMA"], sigma, sigma * math.expm1(min(share, 50))), spread]


def _above_valence_band(energy: Array | float, sign: int) -> Array:
    return np.asarray(GAP / 2 + sign * energy)


def _reached(profiles: Mapping[str, _Profile], sign: int) -> str:
    """Return in words the energies that each method reaches."""
    spans = []
    for name, profile in profiles.items():
        low, high = np.sort(_above_valence_band(profile.energy, sign))[[0, -1]]
        span = f"at {low:.2f} eV" if high - low < 0.01 else f"from {low:.2f} to {high:.2f} eV"
        spans.append(f"{span} ({_METHODS[name]})")
    return listed(spans)


# Plots

_MOST_CURVES = 7
_PER_CM2 = 1e-4


def _density_plot(profiles: Mapping[str, _Profile], sign: int, chosen: float | None) -> Plot:
    """Plot each method's density against energy. Points within two errors of zero are drawn as unused."""
    series = []
    for color, (name, label) in enumerate(_METHODS.items()):
        if (profile := profiles.get(name)) and (positive := profile.dit > 0).any():
            x, y = _above_valence_band(profile.energy[positive], sign), _PER_CM2 * profile.dit[positive]
            vague = (profile.dit < 2 * profile.error)[positive]
            series.append(Series(x, y, label, color=color, marker=color, unused=vague))
    if series and chosen is not None:
        every = np.concatenate([each.y for each in series])
        series.append(guide(_above_valence_band(chosen, sign), [every.min() / 2, every.max() * 2], "EIT", 3))
    density = Axis("Dit in cm⁻² eV⁻¹", log=True)
    return Plot("Trap density", Axis("Energy above the valence band in eV"), density, tuple(series))


def _peaks_plot(spectra: _Spectra, found: _Conductance) -> Plot:
    """Plot the peaks against the frequency, or against the bias if there are too few frequencies."""
    s, series = spectra, []
    for color, peak in enumerate(found.peaks[:: -(-len(found.peaks) // _MOST_CURVES)]):
        smooth = np.linspace(peak.x.min(), peak.x.max(), 120)
        if peak.column is not None:
            label = format_quantity(float(s.v[peak.column]), "V", 3)
            x, along = (np.exp(each - peak.psi / s.vt) / (2 * np.pi) for each in (peak.x, smooth))
        else:
            freq = float(s.freq[peak.row])
            label = format_quantity(freq, "Hz", 3)
            x, along = (np.interp((each - np.log(2 * np.pi * freq)) * s.vt, s.psi, s.v) for each in (peak.x, smooth))
        series += [
            Series(x, peak.loss, label, color=color),
            Series(along, peak.model(smooth, found.spread), "", "model", color),
        ]
    axis = BIAS if found.peaks[0].column is None else Axis("Frequency", "Hz", log=True)
    return Plot("Conductance", axis, Axis("Gp/ω", "F"), tuple(series))


def _curves_plot(spectra: _Spectra) -> Plot:
    """Plot the curves at some of the frequencies, freed of stray capacitance and series resistance."""
    s, count = spectra, len(spectra.freq)
    rows = np.unique(np.linspace(count - 1, 0, min(count, 4)).round().astype(int))[::-1]
    labels = {row: format_quantity(float(s.freq[row]), "Hz", 3) if s.freq[row] else "Quasi-static" for row in rows}
    series = [Series(s.v, s.inner[row].real, label, color=k) for k, (row, label) in enumerate(labels.items())]
    return Plot("C-V", BIAS, CAPACITANCE, tuple(series))


# The entry


def _run(request: Request) -> Result:
    datasets, notices = _with_frequencies(request.datasets)
    if sweeps.gate_area(datasets) is None:
        raise MissingMetadata(datasets[0].name or "The measurement", ["AREA"])
    among = sweeps.by_frequency(datasets)
    shared = {key: getattr(request.settings, key) for key in ("wiring", "substrate", "epsox")}
    highest = sweeps.pick(among, "freq", None, 1e12).freq
    hold = {name: value for name, value in request.hold.items() if name in _OF_THE_CAPACITOR}
    settings = mos_cv.MosCvSettings.parse(shared | {"freq": highest or None})
    fitted = mos_cv.fit_curve(replace(request, datasets=datasets, settings=settings, hold=hold))
    sign, nsub = fitted.explanation.curve.sign, fitted.explanation.values["NSUB"]

    with np.errstate(all="ignore"):
        s = _spectra(among, fitted)
        variants = s.variants(fitted)
        peaks = _conductance(s, variants)
        tried = {
            "DITG": peaks.profile if peaks else None,
            "DITHL": _high_low(s, variants, nsub, peaks),
            "DITT": _terman(s, fitted, peaks) if s.freq[-1] else None,
        }
    profiles = {name: profile for name, profile in tried.items() if profile and len(profile.dit)}
    wanted = request.hold.get("EIT", request.settings.energy)
    energy = _energy(profiles) if wanted is None else sign * (wanted - GAP / 2)
    each = {n: e for n, p in profiles.items() if energy is not None and (e := p.at(energy, SPECS[n]))}
    if wanted is not None and profiles and not each:
        raise SettingError("energy", f"these data reach the traps only {_reached(profiles, sign)}")
    each = {n: e.rejected(_NEGATIVE if (e.value or 0.0) < -3 * e.error else None) for n, e in _reconciled(each).items()}
    evidence = Evidence(
        [_combined(each, s, fitted), *each.values(), *(_section_and_spread(peaks, s, fitted) if peaks else ())]
    )
    if energy is not None:
        at = float(_above_valence_band(energy, sign))
        evidence = evidence.including(Estimate(SPECS["EIT"], at, _ENERGY_ERROR, held=wanted is not None))
    if doubt := fitted.evidence["NSUB"].doubt:
        evidence = evidence.doubted(evidence, doubt)
    capacitor = mos_cv.with_thickness(fitted, settings).only(_OF_THE_CAPACITOR)
    if s.rs > 2 * s.rs_error and "RS" not in hold:
        capacitor = capacitor.including(Estimate(SPECS["RS"], s.rs, s.rs_error))

    verdict = judge(evidence.only(("DIT", "EIT")), request.hold)
    rest = judge([*evidence.values(), *capacitor.values()], request.hold).parameters
    parameters = {name: rest[name] for name in SPECS if name in rest}
    if profiles:
        text = f"The data reach the traps {_reached(profiles, sign)} above the valence band."
    else:
        text = "None of the three methods suits these data, so DIT is the mean that the fit of the whole curve gives."
    notices += [*verdict.warnings, Notice("trap-methods", text, "note")]
    notices += [n for n in fitted.notices if n.code not in ("interface-traps", "corrected", "lossy")]
    if (dit := parameters["DIT"]).status is Status.OK and dit.value:
        text = f"In the usual unit, as on the plot, DIT is {dit.value / 1e4:.3g} cm⁻² eV⁻¹."
        notices.append(Notice("trap-density", text, "note"))
    drawn = (
        _density_plot(profiles, sign, energy),
        *([_peaks_plot(s, peaks)] if peaks else []),
        _curves_plot(s),
    )
    return Result(METHOD.name, parameters, fitted.explanation.rms, tuple(notices), drawn)


METHOD = Method(
    name="interface-traps",
    title="Interface traps",
    summary="The density of interface traps against energy, by the conductance, high-low and Terman methods.",
    settings=TrapSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=sweeps.is_gate_curve,
    uses=lambda data: ("v", "vg", "vb", "c", "g", "freq"),
    figures=("DIT", "DITG", "DITHL", "DITT"),
    run=_run,
    expects="a voltage v or vg and a capacitance c, best with the conductance g at many frequencies",
    jointly="to compare a high-frequency curve with a low-frequency one",
    likely=lambda data: (
        not hints.from_routine(data, "junction-cv", "admittance", "gate-cv") and hints.frequencies(data) > 2
    ),
)
