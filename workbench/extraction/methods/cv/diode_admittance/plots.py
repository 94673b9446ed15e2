"""The plots of diode-admittance. Capacitance is on a linear axis, so that it keeps its sign."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Fit
from workbench.extraction.methods.cv.diode_admittance.declaration import AdmittanceSettings
from workbench.extraction.methods.cv.diode_admittance.elements import admittance
from workbench.extraction.methods.cv.diode_admittance.spectra import Spectrum, against_bias

_T = TypeVar("_T")
_FREQUENCY, _BIAS, _CAPACITANCE = Axis("Frequency", "Hz", log=True), Axis("Bias", "V"), Axis("Capacitance", "F")
_KINDS = {"S": "Conductances", "F": "Capacitances", "Ω": "Resistance", "H": "Inductance", "s": "Time constants"}
_CURVES = 6


def spread(items: Sequence[_T], count: int) -> list[_T]:
    """At most `count` of them, evenly spaced, with the first and the last."""
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int))]


def _zero(x: Array) -> Series:
    return Series(np.array([x.min(), x.max()]), np.zeros(2), kind="guide")


def plots(
    spectra: Sequence[Spectrum], chosen: Spectrum, fits: Mapping[Spectrum, Fit], settings: AdmittanceSettings
) -> tuple[Plot, ...]:
    drawn = _against_frequency(chosen, fits, settings) if chosen in fits else []
    if len(spectra) > 1:
        freqs = np.unique(np.concatenate([s.points[0] for s in spectra])).tolist()
        series = []
        for color, freq in enumerate(spread(freqs, _CURVES)):
            v, y = against_bias(spectra, freq)
            series.append(Series(v, y.imag / (2 * np.pi * freq), format_quantity(freq, "Hz"), color=color))
        drawn.append(Plot("C-V", _BIAS, _CAPACITANCE, (*series, _zero(np.array([s.bias for s in spectra])))))
    if len(fits) > 1:
        drawn += _elements(fits)
    return tuple(drawn)


def _against_frequency(chosen: Spectrum, fits: Mapping[Spectrum, Fit], settings: AdmittanceSettings) -> list[Plot]:
    c: list[Series] = []
    g: list[Series] = []
    for color, s in enumerate([chosen, *spread([s for s in fits if s is not chosen], _CURVES - 1)]):
        on = np.isfinite(s.c) & np.isfinite(s.g) & (s.freq > 0)
        smooth = np.geomspace(s.freq[on].min(), s.freq[on].max(), 200)
        y = admittance(smooth, fits[s].values)
        for series, measured, model in ((c, s.c, y.imag / (2 * np.pi * smooth)), (g, s.g, y.real)):
            flagged, unused = ~s.good[on], (s.good & ~s.used)[on]
            series.append(
                Series(s.freq[on], measured[on], f"{s.bias:g} V", color=color, flagged=flagged, unused=unused)
            )
            series.append(Series(smooth, model, "" if color else "Model", "model", color))
    freq, y = chosen.points
    window = FitWindow("fmin", "fmax", settings.fmin or float(freq[0]), settings.fmax or float(freq[-1]))
    drawn = [Plot("C against frequency", _FREQUENCY, _CAPACITANCE, (*c, _zero(freq)), window)]
    if chosen.has_g:
        misfit = 100 * (admittance(freq, fits[chosen].values) - y) / np.abs(y)
        parts = (Series(freq, misfit.real, "G"), Series(freq, misfit.imag, "ωC", color=1), _zero(freq))
        drawn.append(Plot("G against frequency", _FREQUENCY, Axis("Conductance", "S", log=True), tuple(g), window))
        drawn.append(Plot("Residuals", _FREQUENCY, Axis("(Model − measured) / |Y|", "%"), parts))
    return drawn


def _elements(fits: Mapping[Spectrum, Fit]) -> list[Plot]:
    """Each element against bias; one that is not determined is drawn as unused."""
    by_unit: dict[str, list[Series]] = {}
    ordered = sorted(fits, key=lambda s: s.bias)
    for name, first in fits[ordered[0]].parameters.items():
        if name != "LS" and (known := [(s.bias, p) for s in ordered if (p := fits[s].parameters[name]).value]):
            x, y = np.array([bias for bias, _ in known]), np.array([p.value for _, p in known])
            vague = np.array([p.status not in ("ok", "fixed") for _, p in known])
            series = by_unit.setdefault(first.unit, [])
            series.append(Series(x, y, name, color=len(series), unused=vague))
    return [Plot(_KINDS[u], _BIAS, Axis(_KINDS[u], u, log=True), tuple(series)) for u, series in by_unit.items()]
