"""Sorts admittance data into one spectrum per bias, and refuses data that hold no diode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.errors import SettingError
from workbench.extraction.methods.cv.diode_admittance.declaration import AdmittanceSettings
from workbench.extraction.methods.cv.diode_admittance.direct import Estimate, estimate

MIN_FREQUENCIES = 4
_CONTACT = "Check for open or shorted probes."


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The points of one bias by rising frequency. `used` marks the good ones in the fit window."""

    bias: float
    freq: Array
    c: Array
    g: Array
    good: Mask
    used: Mask
    has_g: bool

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """Frequency and admittance of the used points."""
        freq = self.freq[self.used]
        return freq, self.g[self.used] + 2j * np.pi * freq * self.c[self.used]

    @property
    def fittable(self) -> bool:
        return len(np.unique(self.points[0])) >= MIN_FREQUENCIES

    @cached_property
    def direct(self) -> Estimate:
        return estimate(*self.points, self.has_g)


def accepts(data: Dataset) -> bool:
    plain = all(data[k].ndim == 1 and np.isrealobj(data[k]) for k in ("v", "freq", "c", "g") if k in data)
    return plain and "freq" in data and "c" in data


def split(datasets: Sequence[Dataset], settings: AdmittanceSettings, name: str) -> list[Spectrum]:
    """The spectra by rising bias."""
    has_g = all("g" in data for data in datasets)
    if not has_g and settings.form == "jang":
        raise UserError(f"{name} has no conductance g, which Jang's circuit needs. Set form=ershov to fit C alone.")
    v, freq, c, g = (
        np.concatenate([data[k] if k in data else np.zeros(len(data)) for data in datasets])
        for k in ("v", "freq", "c", "g")
    )
    g = g if has_g else np.zeros(len(g))
    good = np.concatenate([data.good for data in datasets]) & (freq > 0)
    if not good.any():
        raise UserError(f"Every point of {name} is flagged or has no frequency, so none can be fitted.")
    if not c[good].any():
        raise UserError(f"{name} holds no capacitance: every value is zero. {_CONTACT}")
    used = good & ((c != 0) | (g != 0))
    used &= (freq >= (settings.fmin or 0) * (1 - 1e-9)) & (freq <= (settings.fmax or np.inf) * (1 + 1e-9))
    if not used.any():
        raise UserError(f"No point of {name} lies between fmin and fmax.")
    v, order = v.round(6) + 0.0, np.argsort(freq, kind="stable")
    spectra = []
    for bias in np.unique(v[used]).tolist():
        at = order[v[order] == bias]
        spectra.append(Spectrum(bias, freq[at], c[at], g[at], good[at], used[at], has_g))
    return spectra


def choose(spectra: Sequence[Spectrum], wanted: float | None) -> Spectrum:
    """The spectrum at the bias `wanted`, or else the one that conducts most, whichever way the diode is wired."""
    if wanted is not None:
        nearest = min(spectra, key=lambda s: abs(s.bias - wanted))
        if abs(nearest.bias - wanted) > 1e-3:
            raise SettingError("bias", f"nothing was measured there; the nearest bias is {nearest.bias:g} V")
        return nearest
    among = [s for s in spectra if s.fittable] or spectra
    return max(among, key=lambda s: s.g[s.used][0] if s.has_g else -s.c[s.used][0])


def against_bias(spectra: Sequence[Spectrum], freq: float) -> tuple[Array, Array]:
    """Bias and admittance of the used points at one frequency."""
    rows = [(s.bias, s.points[1][at].mean()) for s in spectra if (at := s.points[0] == freq).any()]
    return np.array([row[0] for row in rows]), np.array([row[1] for row in rows])


def require_a_diode(spectra: Sequence[Spectrum], chosen: Spectrum, name: str) -> None:
    """Open probes read as noise, or as a capacitance that depends on neither bias nor frequency."""
    noise = f"{name} holds only noise, or nothing that resembles a diode's admittance. {_CONTACT}"
    if chosen.fittable and chosen.direct.noise > 0.25:
        raise UserError(noise)
    freq = chosen.points[0][-1]
    low, sweep = (against_bias(spectra, f)[1] for f in (chosen.points[0][0], freq))
    scatter = chosen.direct.noise if chosen.fittable else 0.0
    if not chosen.fittable and len(sweep) > 4:
        scatter = float(np.median(np.abs(np.diff(sweep, 2)) / np.abs(sweep[1:-1]))) / 2
        if scatter > 0.5:
            raise UserError(noise)
    varies = any(np.abs(y - y.mean()).max() > max(1e-3, 5 * scatter) * abs(y.mean()) for y in (low, sweep))
    if len(sweep) > 1 and spectra[-1].bias - spectra[0].bias > 0.1 and not varies:
        raise UserError(f"The admittance of {name} does not change with bias, as a diode's does. {_CONTACT}")
    values = chosen.direct.values if chosen.fittable and not varies else {}
    if len(values) == 2 and abs(values["G0"]) < 0.01 * 2 * np.pi * freq * abs(values["C0"]):
        raise UserError(
            f"{name} reads as a plain capacitor of {values['C0']:.3g} F, as open probes do. "
            "Check the contact, and measure in forward bias."
        )
