"""The admittance of the silicon and its traps at each bias and frequency, freed of oxide, strays and resistance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.data import Array
from workbench.extraction.core.fitting import Flaw
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.cv.mos_cv import effects
from workbench.extraction.methods.cv.mos_cv.method import Fitted
from workbench.extraction.methods.cv.mos_cv.selection import Sweep
from workbench.models.builtin.mos_capacitor import fermi_potential

OXIDE = Flaw(
    "oxide-capacitance", "the error of COX", "Sweep further into accumulation, or hold TOX.", Cause.CANNOT_TELL
)
WIDE = 20.0
"""The least ratio of two frequencies at which a leak can be told from the loss of traps."""
_LEAST_NOISE = 2e-5  # of the capacitance


@dataclass(frozen=True, eq=False)
class Spectra:
    """`c` is the admittance over jω as read, with a row for each rising frequency and a column for each bias.

    The columns run from accumulation to inversion, and NaN marks a missing reading. A frequency of 0 is quasi-static.
    `bias` counts from flat band and `psi` is the surface potential. `oxide` is the capacitance above the silicon.
    `fast` and `slow` are an ideal silicon's, without and with its inversion layer.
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
        """Of the traps at the Fermi level, in eV from mid-gap towards the minority carriers' band."""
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
        if not len(rows) or self.freq[-1] < WIDE * self.freq[rows[0]]:
            return np.zeros(len(self.v))
        g = -self._leaky[rows[0]].imag * self.omega[rows[0]]
        known = np.isfinite(g)
        return np.interp(self.bias, self.bias[known], g[known]) if known.any() else np.zeros(len(g))

    @cached_property
    def silicon(self) -> Array:
        """Its real part is Cp, and its imaginary part is −Gp/ω."""
        return np.asarray(1 / (1 / self.inner - 1 / self.oxide))

    @cached_property
    def gain(self) -> Array:
        """How much a change of the measured capacitance changes the silicon's."""
        return np.asarray((self.silicon / self.inner) ** 2)

    def noise(self, part: Array) -> Array:
        """The scatter of the silicon's capacitance, from how rough this `part` of the readings is along the bias."""
        size = np.abs(self.c)
        rough = np.abs(np.diff(part, 3, axis=1)) / size[:, 1:-2] / np.sqrt(20) / 0.6745
        each = np.array([np.median(row[np.isfinite(row)]) if np.isfinite(row).sum() > 3 else 1e-3 for row in rough])
        return np.asarray(np.maximum(each, _LEAST_NOISE)[:, None] * size * np.abs(self.gain))

    def variants(self, fitted: Fitted) -> dict[Flaw, Spectra]:
        """The same readings with COX, and with CPAR, one standard error away."""
        cox, stray = (0.0 if e.held else e.error for e in (fitted.evidence["COX"], fitted.evidence["CPAR"]))
        # The curve fixes the sum of the two, so a larger stray goes with a smaller COX.
        rest = np.sqrt(max(cox**2 - stray**2, (0.3 * cox) ** 2))
        return {
            OXIDE: replace(self, oxide=self.oxide + rest),
            effects.STRAY: replace(self, oxide=self.oxide + min(stray, cox), stray=self.stray - stray),
        }


def spectra(among: Mapping[float, Sweep], fitted: Fitted) -> Spectra:
    """The sweeps in one direction, on the biases that most frequencies have. `fitted` tells their surface potential."""
    curve, values = fitted.reading.curve, fitted.reading.values
    sweeps = [among[f] for f in sorted(among)]
    way = 1.0 if sum(float(s.direction[s.good].sum()) for s in sweeps) >= 0 else -1.0
    points = [s.good & (s.direction == way) if (s.good & (s.direction == way)).any() else s.good for s in sweeps]
    grids = sorted(
        (np.unique(s.v[s.direction == s.direction[at][0]].round(6)) for s, at in zip(sweeps, points, strict=True)),
        key=len,
    )
    v = grids[len(grids) // 2][:: curve.sign * curve.wiring]
    c = np.array([_on_grid(sweep, at, v) for sweep, at in zip(sweeps, points, strict=True)])
    bias = replace(curve, v=curve.wiring * v, direction=np.full(len(v), curve.wiring * way)).bias(values)

    table = curve.table([values])
    slow = table if curve.response == "low" else replace(curve, response="low").table([values])
    psi = np.interp(bias, table.bias[0], table.psi[0])
    oxide, fast, slow_silicon = (
        curve.area * np.exp(np.interp(psi, t.psi[0], np.log(y[0])))
        for t, y in ((table, table.oxide), (table, table.silicon), (slow, slow.silicon))
    )
    freq = np.array([s.freq for s in sweeps])
    held = fitted.reading.hold.get("RS")
    rs, error = (held, 0.0) if held is not None else _resistance(freq, c - values["CPAR"], bias)
    fermi = fermi_potential(values["NSUB"], curve.vt)
    return Spectra(
        freq, v, c, bias, psi, oxide, fast, slow_silicon, values["CPAR"], rs, error, curve.area, curve.vt, fermi
    )


def _on_grid(sweep: Sweep, at: Array, v: Array) -> Array:
    """Repeated readings are averaged. A bias at which the reading is flagged stays empty."""
    known, index = np.unique(sweep.v[at].round(6), return_inverse=True)
    c = sweep.c[at] - 1j * (sweep.g[at] / sweep.omega if sweep.freq else 0.0)
    mean = (np.bincount(index, c.real) + 1j * np.bincount(index, c.imag)) / np.bincount(index)
    gaps = np.isin(v, sweep.v[~sweep.good].round(6)) & ~np.isin(v, known)
    return np.where(gaps, np.nan, np.interp(v, known, mean, left=np.nan, right=np.nan))


def _resistance(freq: Array, c: Array, bias: Array) -> tuple[float, float]:
    """The series resistance and its error. In accumulation its loss rises with frequency, and a leak's falls."""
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
