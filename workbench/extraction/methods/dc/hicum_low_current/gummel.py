"""Chooses the Gummel plot nearest to Vbc = 0, and the points of it that are at low injection and above the noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Mask, UserError
from workbench.data.constants import thermal_voltage
from workbench.extraction.core.diagnosis.stray import Stray, under_junction
from workbench.extraction.methods.dc.bipolar_data import Bipolar, Curve
from workbench.extraction.methods.dc.hicum_low_current.declaration import HicumSettings
from workbench.models.builtin.hicum import line_coordinates

MIN_POINTS = 4
_WANTED = 6  # points in an automatic window
_UNSATURATED = 0.15  # V of Vce
_IDEALITY = (0.8, 1.3)
_STRIDE = 0.015  # V over which a slope is taken, so that noise does not break up a fine sweep
_FIRST_ORDER = 0.1  # the loss of Ic up to which it is taken as proportional to Ic
_DISTORTION = 5e-4  # the least share of Ic that the window leaves to leakage and series resistance
_EDGE = 1e-6  # V


@dataclass(frozen=True, eq=False)
class Gummel:
    """The forward-biased points with a positive Ic, by rising Vbe. `temp` is in °C.

    The `stray` current has been subtracted, if the data show it.
    """

    name: str
    vbe: Array
    vbc: Array
    ic: Array
    good: Mask
    temp: float
    stray: Stray

    def reaches(self, current: float) -> float:
        """The Vbe at which an ideal transistor with the same steepest stretch carries this current."""
        run = self.exponential()
        return float(np.median(self.vbe[run] + thermal_voltage(self.temp) * np.log(current / self.ic[run])))

    def exponential(self) -> Array:
        """The indices of the longest stretch over which Ic rises about as exp(Vbe/Vt); all good ones if none does."""
        at = np.flatnonzero(self.good)
        v, logs = self.vbe[at], np.log(self.ic[at])
        ahead = np.searchsorted(v, v + _STRIDE)
        first = np.flatnonzero(ahead < len(v))
        with np.errstate(divide="ignore"):
            ideality = (v[ahead[first]] - v[first]) / (logs[ahead[first]] - logs[first]) / thermal_voltage(self.temp)
        ideal = (ideality > _IDEALITY[0]) & (ideality < _IDEALITY[1])
        runs = np.flatnonzero(np.diff(ideal, prepend=False, append=False)).reshape(-1, 2)
        if not len(runs):
            return at
        begin, end = runs[np.argmax(np.diff(runs))]
        return at[begin : ahead[end - 1] + 1]


def choose(data: Bipolar) -> Gummel | None:
    def usable(curve: Curve) -> Mask:
        return (curve.vbe > 0) & (curve.ic > 0) & (curve.vce > _UNSATURATED)

    def rank(curve: Curve) -> tuple[float, int]:
        at = usable(curve) & curve.good
        return round(float(np.abs(curve.vbc[at]).mean()), 2), -int(at.sum())

    curves = [curve for curve in data.of("gummel") if (usable(curve) & curve.good).sum() >= MIN_POINTS]
    if not curves:
        return None
    best = min(curves, key=rank)
    on = np.flatnonzero(best.good & (best.vbe > 0) & (best.vce > _UNSATURATED) & np.isfinite(best.ic))
    on = on[np.unique(best.vbe[on], return_index=True)[1]]
    stray = under_junction(best.vbe[on], best.ic[on], thermal_voltage(data.temp), recombines=False)
    ic = best.ic - stray.removed(best.vbe)
    # A current that is nearly all leakage is no transistor's, and is refused as it was read.
    if (usable(best) & best.good & (ic > 0.5 * best.ic)).sum() < MIN_POINTS:
        stray, ic = Stray(), best.ic
    at = np.flatnonzero(usable(best) & (ic > 0))
    at = at[np.argsort(best.vbe[at], kind="stable")]
    return Gummel(best.name, best.vbe[at], best.vbc[at], ic[at], best.good[at], data.temp, stray)


def window(curve: Gummel, known: Mapping[str, float], settings: HicumSettings) -> Mask:
    """The points to fit. An end that the settings leave blank is found from the data."""
    low, high = settings.vmin, settings.vmax
    if low is None or high is None:
        ends = curve.vbe[_undistorted(curve, known)[[0, -1]]]
        low, high = ends[0] if low is None else low, ends[1] if high is None else high
    used = curve.good & (curve.vbe >= low - _EDGE) & (curve.vbe <= high + _EDGE)
    if (count := len(np.unique(curve.vbe[used]))) < MIN_POINTS:
        raise UserError(
            f"From {low:.3g} to {high:.3g} V, {curve.name} has {count} usable point(s); the line needs {MIN_POINTS}. "
            f"Its Vbe runs from {curve.vbe[0]:.3g} to {curve.vbe[-1]:.3g} V: set vmin and vmax."
        )
    return used


def _undistorted(curve: Gummel, known: Mapping[str, float]) -> Array:
    """Leakage bends the line as 1/Ic; resistance, heating and high injection as Ic. Both are fitted and avoided."""
    at = curve.exponential()
    if (
        len(at) == curve.good.sum()
        and np.ptp(np.log(curve.ic[at])) * thermal_voltage(curve.temp) < np.ptp(curve.vbe[at]) / 2
    ):
        raise UserError(
            f"Ic of {curve.name} nowhere rises as exp(Vbe/Vt) at {curve.temp:g} °C. Check the contact and TEMP."
        )
    if len(at) <= _WANTED:
        return at
    x, charge = line_coordinates(curve.vbe, curve.ic, known, curve.temp)
    while True:
        ic, q = curve.ic[at], charge[at] / charge[at].max()
        terms = np.column_stack([ic.min() / ic, ic / ic.max(), q**0, q, q**2][: 5 if len(at) >= 12 else 4])
        terms /= x[at, None] / np.median(x[at])
        shares = terms * np.linalg.lstsq(terms, np.ones(len(at)), rcond=None)[0]
        misfit, step = np.abs(shares.sum(axis=1) - 1), 1 + len(at) // 30
        scatter = 1.48 * float(np.median(misfit[len(at) // 2 :]))
        lowest = misfit[: max(len(at) // 4, 3)]
        if len(at) <= _WANTED + 2:
            break
        if abs(shares[-1, 1]) > _FIRST_ORDER:
            at = at[:-step]
        elif abs(shares[0, 0]) > _FIRST_ORDER or np.sqrt(np.mean(lowest**2)) > max(2 * scatter, _DISTORTION):
            at = at[step:]
        else:
            break
    distortion = np.abs(shares[:, :2]).sum(axis=1)
    return np.asarray(at[distortion <= max(_DISTORTION, scatter, np.sort(distortion)[_WANTED - 1])])
