"""A MOS capacitor with interface traps, a polysilicon gate and quantised carriers, for checking the C-V methods.

The silicon is solved on a mesh, classically or with Schrödinger's equation. Nothing here comes from the product.
Potentials are in volts and positive towards inversion, and charges and capacitances are per m².
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.constants import e, hbar, k, m_e
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal, solve_banded

from tests.extraction.methods.cv.mos_poisson import EPS_OX, EPS_SI

VT, NI, GAP, THERMAL_VELOCITY = k * 300.15 / e, 1e16, 1.12, 1e5
# Each ladder of subbands of (100) silicon: valleys, mass across the surface, mass along it.
ELECTRONS, HOLES = ((2, 0.916, 0.19), (4, 0.19, 0.417)), ((1, 0.29, 0.645), (1, 0.20, 0.251))
_QUANTUM_DEPTH, _BOX = 1.2e-8, 2.4e-8


class Silicon(NamedTuple):
    """Against the surface potential `psi`: the gate's charge, and the capacitance at low and high frequency."""

    psi: np.ndarray
    charge: np.ndarray
    slow: np.ndarray
    fast: np.ndarray


def _quantised(x, cell, energy, bulk, ladders):
    """Carriers per m³ in the potential `energy`, in kT, by Fermi-Dirac statistics. They are `bulk` where it is 0."""
    sheets = [valleys * along * m_e * VT * e / (np.pi * hbar**2) for valleys, _, along in ladders]
    states = sum(
        s * np.sqrt(m * m_e * VT * e / (2 * np.pi)) / hbar for s, (_, m, _) in zip(sheets, ladders, strict=True)
    )
    box, found = int(np.searchsorted(x, _BOX)), np.zeros(len(x))
    h, w = np.diff(x[: box + 1]), cell[1:box]
    for sheet, (_, across, _) in zip(sheets, ladders, strict=True):
        t = hbar**2 / (2 * across * m_e * VT * e)
        levels, waves = eigh_tridiagonal(
            t * (1 / h[1:] + 1 / h[:-1]) / w + energy[1:box], -t / h[1:-1] / np.sqrt(w[1:] * w[:-1])
        )
        found[1:box] += waves**2 @ (sheet * np.logaddexp(0, np.log(bulk / states) - levels)) / w
    classical = bulk * np.exp(-np.maximum(energy, -np.log(states / bulk)))
    share = np.clip((1.5 * _QUANTUM_DEPTH - x) / _QUANTUM_DEPTH, 0, 1)
    return share * found + (1 - share) * classical


@lru_cache(maxsize=32)
def silicon(nsub, substrate="p", quantum=False, deep=False, deeper=1.0):
    """`deeper` is the ratio of the doping far below the surface to that at the surface, `nsub`."""
    debye, onset = np.sqrt(EPS_SI * VT / (e * nsub)), 2 * np.log(nsub / NI)
    mesh = [0.0]
    while mesh[-1] < max((60 if deep else 25) * debye, 2 * _BOX):
        widest = 3e-10 if quantum and mesh[-1] < _BOX else 0.08 * debye
        mesh.append(mesh[-1] + min(0.04 * mesh[-1] + (2e-11 if quantum else 1e-12), widest))
    x = np.array(mesh)
    h = np.diff(x)
    cell = np.r_[h[0], h[1:] + h[:-1], h[-1]] / 2
    doping = nsub * (deeper + (1 - deeper) * np.exp(-x / (8 * debye)))
    scarce = 0.0 if deep else NI**2 / nsub
    ladders = (HOLES, ELECTRONS) if substrate == "p" else (ELECTRONS, HOLES)
    stiff = EPS_SI * VT / e / h

    def carriers(u):
        if not quantum:
            return nsub * np.exp(-u), scarce * np.exp(u)
        minority = _quantised(x, cell, -u, scarce, ladders[1]) if scarce and u[0] > onset - 18 else scarce * np.exp(u)
        return (_quantised(x, cell, u, nsub, ladders[0]) if u[0] < 16 else nsub * np.exp(-u)), minority

    def solved(surface, u):
        """The predictor and corrector of Trellakis: each outer round takes the densities as Boltzmann factors."""
        u = u.copy()
        for _ in range(200):
            (p0, n0), before = carriers(u), u
            for _ in range(200):
                p, n = p0 * np.exp(before - u), n0 * np.exp(u - before)
                diagonal = np.r_[0, stiff] + np.r_[stiff, 0] + cell * (p + n)
                matrix = np.array([np.r_[0, 0, -stiff[1:]], np.r_[1, diagonal[1:]], np.r_[-stiff, 0]])
                misfit = np.diff(np.r_[0, stiff * np.diff(u), 0]) + cell * (p - n - doping + scarce)
                step = solve_banded((1, 1), matrix, np.r_[surface - u[0], misfit[1:]], check_finite=False)
                u = u + np.sign(step) * np.log1p(np.abs(step))
                if np.abs(step).max() < 1e-4:
                    break
            if not quantum or np.abs(u - before).max() < 2e-4:
                return u, p, n, matrix
        raise AssertionError("Poisson's equation did not converge")

    rows, edge = [], np.log(1e26 / nsub) + (16 if quantum else 4)
    top = (
        np.geomspace(12, 700, 40)
        if deep
        else np.r_[np.arange(12, onset - 9, 1.5), np.arange(onset - 8.5, onset + edge, 0.5)]
    )
    for surfaces in (-np.arange(0.5, edge, 0.5), np.r_[np.arange(0, 11.6, 0.5), top]):
        u = np.zeros(len(x))
        for surface in surfaces:
            u, p, n, matrix = solved(surface, u)
            # A fast signal moves the minority carriers but keeps their number.
            sources = np.column_stack([np.eye(len(x))[0], np.r_[0, (cell * n)[1:]]])
            by_surface, by_level = solve_banded((1, 1), matrix, sources).T
            level = (cell * n) @ by_surface / ((cell * n) @ (1 - by_level)) if scarce else 0.0
            fast = (cell * p) @ (by_surface + level * by_level)
            rows.append((surface * VT, e * cell @ (doping + n - p - scarce), e * fast / VT))
    psi, charge, fast = np.array(sorted(rows)).T
    fine = np.interp(np.linspace(0, len(psi) - 1, 12 * len(psi)), np.arange(len(psi)), psi)
    unit = 6 * nsub * e * debye
    spline = CubicSpline(psi, np.arcsinh(charge / unit))
    slow = unit * np.cosh(spline(fine)) * spline(fine, 1)
    fast = np.exp(CubicSpline(psi, np.log(fast))(fine))
    return Silicon(fine, unit * np.sinh(spline(fine)), slow, np.where(fine < (onset - 14) * VT, slow, fast))


def uniform(density):
    """Traps per m² and eV, against the energy from mid-gap towards the minority band."""
    return lambda energy: np.full(np.shape(energy), density)


def u_shaped(density, rise=5.0):
    return lambda energy: density * (1 + rise * (energy / 0.5) ** 4)


def peaked(density, at=-0.25, width=0.1, height=3.0):
    return lambda energy: density * (1 + height * np.exp(-0.5 * ((energy - at) / width) ** 2))


@dataclass(frozen=True)
class Capacitor:
    """`vfb` includes the traps' charge at flat band. A `cross_section` of 0 makes traps that follow only the bias.

    `ngate` is the doping of a polysilicon gate: positive for the type opposite to the substrate's, and 0 for metal.
    `spread` is the standard deviation of the surface potential across the gate, in kT/q.
    """

    tox: float
    nsub: float
    vfb: float
    substrate: str = "p"
    traps: object = field(default=uniform(0.0))
    cross_section: float = 1e-20
    spread: float = 0.0
    ngate: float = 0.0
    quantum: bool = False
    deeper: float = 1.0

    def capacitance(self, v, response="high", freq=1e6):
        """Complex: the admittance divided by jω. At "low" frequency the traps and the inversion layer both follow.

        On a "gate" the inversion layer follows at any frequency; in "deep" depletion it never forms.
        """
        si = silicon(self.nsub, self.substrate if self.quantum else "p", self.quantum, response == "deep", self.deeper)
        fermi = VT * np.log(self.nsub / NI)
        levels = np.linspace(-GAP / 2, GAP / 2, 113)
        weights = e * self.traps(levels) * (levels[1] - levels[0])

        def filled(psi):
            return 1 / (1 + np.exp(np.clip((levels + fermi - psi[..., None]) / VT, -80, 80)))

        charge = si.charge + filled(si.psi) @ weights - filled(np.zeros(1)) @ weights
        drop, elastance = self._gate(charge)
        volts = si.psi + charge * self.tox / EPS_OX + drop
        bias = (1 if self.substrate == "p" else -1) * (np.asarray(v) - self.vfb)
        assert volts[0] < bias.min() and bias.max() < volts[-1], "The sweep would break the oxide."
        own = np.exp(np.interp(bias, volts, np.log(si.slow if response in ("low", "gate") else si.fast)))
        offsets, shares = np.polynomial.hermite_e.hermegauss(21 if self.spread else 1)
        psi = np.interp(bias, volts, si.psi)[:, None] + self.spread * VT * offsets
        full = filled(psi)
        follows = 1.0
        if response != "low":  # each level exchanges majority carriers at the rate of capture plus emission
            rate = (
                self.cross_section * THERMAL_VELOCITY * self.nsub * np.exp(-np.minimum(psi / VT, 80))[..., None] / full
            )
            follows = rate / (rate + 2j * np.pi * freq)
        trapped = (full * (1 - full) / VT * follows) @ weights @ shares / shares.sum()
        return 1 / (self.tox / EPS_OX + np.interp(bias, volts, elastance) + 1 / (own + trapped)) + 0j

    def _gate(self, charge):
        """The voltage across the polysilicon, and its elastance."""
        if not self.ngate:
            return 0 * charge, 0 * charge
        gate, sign = silicon(abs(self.ngate), deep=True), np.sign(self.ngate)
        return sign * np.interp(sign * charge, gate.charge, gate.psi), np.interp(
            sign * charge, gate.charge, 1 / gate.slow
        )

    def sweep(self, points=121, field=4e8):
        """From accumulation to inversion, up to about this field in the oxide."""
        threshold = 0.9 + np.sqrt(2 * e * EPS_SI * self.nsub) * self.tox / EPS_OX
        beyond = min(field * self.tox + 0.2, 1.5 + 0.7 * threshold)
        reach = np.linspace(-beyond, threshold + beyond, points)
        return np.sort(self.vfb + (reach if self.substrate == "p" else -reach))
