"""The plots of mos-cv: the C-V curve, the doping profile and the residuals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import EPS_SI, Q
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.methods.cv.mos_cv.correction import Corrected
from workbench.extraction.methods.cv.mos_cv.curve import Curve
from workbench.extraction.methods.cv.mos_cv.selection import Sweep
from workbench.models.builtin.mos_capacitor import fermi_potential

_BIAS = Axis("Bias", "V")
_KINDS = {"high": "high frequency", "low": "low frequency", "deep": "no inversion"}
_PROFILE_POINTS = 16


def curve_plot(sweep: Sweep, corrected: Corrected, used: Mask, curve: Curve, values: Mapping[str, float]) -> Plot:
    """Against the voltage as measured."""
    wiring = curve.wiring
    at = f", {format_quantity(sweep.freq, 'Hz')}" if sweep.freq else ""
    label = "Corrected" if values["RS"] else "Measured"
    c = corrected.c.copy()
    c[used] = curve.corrected([values])[0]
    series = [Series(sweep.v, c, label + at, flagged=~sweep.good, unused=sweep.good & ~used)]
    if values["RS"]:
        series.append(Series(sweep.v, sweep.c, "Measured" + at, color=1, marker=1, flagged=~sweep.good))
    low, high = float(sweep.v[used].min()), float(sweep.v[used].max())
    smooth = np.linspace(low, high, 400)
    label = f"Model: {'p' if curve.sign > 0 else 'n'} substrate, {_KINDS[curve.response]}"
    for way in (1, -1) if values["HYST"] else (1,):
        model = replace(curve, v=wiring * smooth, direction=np.full(len(smooth), way)).model(values)
        series.append(Series(smooth, model, label if way > 0 else "", "model"))
    top = values["COX"] + values["CPAR"]
    if top < 2 * curve.c.max():
        series.append(Series(np.array([low, high]), np.full(2, top), "COX", "guide", 2))
    if low <= wiring * values["VFB"] <= high:
        ends = np.array([curve.c.min(), curve.c.max()])
        series.append(Series(np.full(2, wiring * values["VFB"]), ends, "Flat band", "guide", 3))
    return Plot("C-V", _BIAS, Axis("Capacitance", "F"), tuple(series), FitWindow("vmin", "vmax", low, high))


def residual_plot(curve: Curve, values: Mapping[str, float]) -> Plot:
    v = curve.wiring * curve.v
    zero = Series(np.array([v.min(), v.max()]), np.zeros(2), kind="guide")
    misfit = Series(v, 100 * (1 - curve.corrected([values])[0] / curve.model(values)), "Misfit")
    return Plot("Residuals", _BIAS, Axis("Model − measured", "%"), (misfit, zero))


def profile_plot(curve: Curve, values: Mapping[str, float]) -> Plot:
    depth, doping = doping_profile(curve, values)
    series = [Series(depth, doping, "From the slope of 1/C²")]
    if values["DIT"]:
        series.append(Series(*doping_profile(curve, values, traps=True), "Allowing for the traps", color=1, marker=1))
    if len(depth):
        series.append(Series(np.array([depth.min(), depth.max()]), np.full(2, values["NSUB"]), "NSUB", "model"))
    return Plot("Doping profile", Axis("Depth", "m"), Axis("Doping", "m⁻³", log=True), tuple(series))


def doping_profile(curve: Curve, values: Mapping[str, float], traps: bool = False) -> tuple[Array, Array]:
    """Depth and doping, between three Debye lengths and the onset of inversion, where the depletion formula holds."""
    onset = min(curve.phi(values), 2 * fermi_potential(values["NSUB"], curve.vt))
    low = curve.bias_at(5.5, values)
    high = np.inf if curve.response == "deep" else curve.bias_at(onset / curve.vt - 6, values)
    bias, c = curve.bias(values), curve.corrected([values])[0] - values["CPAR"]
    inside = np.flatnonzero((bias > low) & (bias < high) & (c > 0))
    if traps:  # the traps' stretch and capacitance are no part of the doping
        ours, ideal = curve.table([values]), curve.table([{**values, "DIT": 0.0}])
        c = c * np.interp(bias, ours.bias[0], ideal.c[0] / ours.c[0])
        bias = np.interp(bias, ours.bias[0], ideal.bias[0])
    count = min(len(np.unique(curve.v[inside].round(6))), _PROFILE_POINTS)
    if count < 2:
        return np.zeros(0), np.zeros(0)
    inside = inside[np.argsort(bias[inside])]
    group = np.arange(len(inside)) * count // len(inside)
    x, y = (np.bincount(group, column) / np.bincount(group) for column in (bias[inside], c[inside] ** -2.0))
    depth = EPS_SI * curve.area * (np.sqrt((y[1:] + y[:-1]) / 2) - 1 / values["COX"])
    rising = (np.diff(y) > 0) & (np.diff(x) > 0)
    return depth[rising], 2 * np.diff(x)[rising] / (Q * EPS_SI * curve.area**2 * np.diff(y)[rising])
