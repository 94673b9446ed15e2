"""The plots of interface-traps: the density against energy, the conductance peaks, and the C-V curves."""

from collections.abc import Mapping

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.methods.cv.interface_traps.conductance import Conductance
from workbench.extraction.methods.cv.interface_traps.profile import Profile
from workbench.extraction.methods.cv.interface_traps.spectra import Spectra
from workbench.models.builtin.mos_capacitor import GAP

_MOST_CURVES = 7
_PER_CM2 = 1e-4
_BIAS = Axis("Bias", "V")


def above_valence_band(energy: Array, sign: int) -> Array:
    return GAP / 2 + sign * energy


def density_plot(profiles: Mapping[str, Profile | None], sign: int, chosen: float | None) -> Plot:
    """Points that lie within two errors of zero are marked as unused."""
    series = []
    for color, (label, profile) in enumerate(profiles.items()):
        if profile is not None and (positive := profile.dit > 0).any():
            x, y = above_valence_band(profile.energy[positive], sign), _PER_CM2 * profile.dit[positive]
            vague = (profile.dit < 2 * profile.error)[positive]
            series.append(Series(x, y, label, color=color, marker=color, unused=vague))
    if series and chosen is not None:
        every = np.concatenate([each.y for each in series])
        ends = np.array([every.min() / 2, every.max() * 2])
        series.append(Series(above_valence_band(np.full(2, chosen), sign), ends, "EIT", "guide", 3))
    density = Axis("Dit in cm⁻² eV⁻¹", log=True)
    return Plot("Trap density", Axis("Energy above the valence band in eV"), density, tuple(series))


def peaks_plot(spectra: Spectra, found: Conductance) -> Plot:
    """Against the frequency, or against the bias if there are too few frequencies."""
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
    axis = _BIAS if found.peaks[0].column is None else Axis("Frequency", "Hz", log=True)
    return Plot("Conductance", axis, Axis("Gp/ω", "F"), tuple(series))


def curves_plot(spectra: Spectra) -> Plot:
    """The curves at some of the frequencies, freed of stray capacitance and series resistance."""
    s, count = spectra, len(spectra.freq)
    rows = np.unique(np.linspace(count - 1, 0, min(count, 4)).round().astype(int))[::-1]
    labels = {row: format_quantity(float(s.freq[row]), "Hz", 3) if s.freq[row] else "Quasi-static" for row in rows}
    series = [Series(s.v, s.inner[row].real, label, color=k) for k, (row, label) in enumerate(labels.items())]
    return Plot("C-V", _BIAS, Axis("Capacitance", "F"), tuple(series))
