"""The plots of series-parasitics and cold-fet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, FitWindow, Plot, Series, framed
from workbench.extraction.methods.rf.series_parasitics.circuit import Values
from workbench.extraction.methods.rf.series_parasitics.declaration import NAMES
from workbench.extraction.methods.rf.series_parasitics.direct import Asymptote, apparent, levels
from workbench.extraction.methods.rf.series_parasitics.sweeps import Sweeps, arms
from workbench.rf.twoport import s_to_y, s_to_z

_FREQUENCY = Axis("Frequency", "Hz")
_KINDS = {"R": Axis("Resistance", "Ω"), "L": Axis("Inductance", "H")}
_ENTRIES = [(i, j) for i in (0, 1) for j in (0, 1)]


def _each_bias(sweeps: Sweeps, found: Array, v: Values) -> dict[str, Array]:
    """Each element at each bias and frequency: the measured arm, less what the inner device adds to it."""
    model = arms(s_to_z(found))
    return {n: v[n] + apparent(n, sweeps.arms[n[1]] - model[n[1]], sweeps.omega) for n in NAMES}


def frequency_plots(sweeps: Sweeps, rebuilt: Array, v: Values) -> list[Plot]:
    """The elements against frequency, and measured against rebuilt S and Y."""
    lost, sweeps = ~sweeps.biases.good, Sweeps(sweeps.biases.shown, sweeps.band)
    f, elements = sweeps.biases.freq, _each_bias(sweeps, rebuilt, v)
    window = FitWindow("f_low", "f_high", float(f[sweeps.band][0]), float(f[sweeps.band][-1]))
    measured, model = sweeps.biases.y, s_to_y(rebuilt)

    def flat(kind: str, k: int) -> Plot:
        series = []
        for color, name in enumerate(kind + arm for arm in "GSD"):
            series.append(Series(f, elements[name][k], name, color=color, flagged=lost[k], unused=~sweeps.band))
            series.append(Series(f, np.full(len(f), v[name]), kind="model", color=color))
        return Plot(f"{_KINDS[kind].label}s against frequency", _FREQUENCY, _KINDS[kind], tuple(series), window)

    def smith(k: int) -> Plot:
        series = []
        for color, (i, j) in enumerate(_ENTRIES):
            a, b = sweeps.biases.s[k, :, i, j], rebuilt[k, :, i, j]
            series.append(
                Series(a.real, a.imag, f"S{i + 1}{j + 1}", color=color, flagged=lost[k], unused=~sweeps.band, freq=f)
            )
            series.append(Series(b.real, b.imag, kind="model", color=color, freq=f))
        return Plot("Measured and rebuilt S", Axis("Re S"), Axis("Im S"), tuple(series), chart="smith")

    def admittance(part: str, k: int) -> Plot:
        series, take = [], np.real if part == "Re" else np.imag
        for color, (i, j) in enumerate(_ENTRIES):
            series.append(
                Series(
                    f, take(measured[k, :, i, j]), f"Y{i + 1}{j + 1}", color=color, flagged=lost[k], unused=~sweeps.band
                )
            )
            series.append(Series(f, take(model[k, :, i, j]), kind="model", color=color))
        return Plot(f"Measured and rebuilt {part} Y", _FREQUENCY, Axis(f"{part} Y", "S"), tuple(series), window)

    makers = (partial(flat, "R"), partial(flat, "L"), smith, partial(admittance, "Re"), partial(admittance, "Im"))
    return [framed(make, len(sweeps), sweeps.biases.label) for make in makers]


def channel_regression(sweeps: Sweeps, rebuilt: Array, v: Values, channel: Array) -> Plot:
    """Each arm's resistance meets its series element where the channel's resistance vanishes."""
    model, series = Sweeps(replace(sweeps.biases, s=rebuilt), sweeps.band), []
    for color, name in enumerate(NAMES[:3]):
        series.append(Series(channel, levels(sweeps, name), f"{name} + channel", color=color))
        series.append(Series(np.r_[0, channel], np.r_[v[name], levels(model, name)], kind="model", color=color))
    return Plot("Extrapolation to no channel", Axis("Channel resistance", "Ω"), _KINDS["R"], tuple(series))


def bias_plots(sweeps: Sweeps, rebuilt: Array, v: Values, channel: Array) -> list[Plot]:
    stated = np.ptp(sweeps.vgs) > 0
    x, axis = (sweeps.vgs, Axis("Vgs", "V")) if stated else (np.arange(1.0, len(sweeps) + 1), Axis("Sweep"))
    elements, plots = _each_bias(sweeps, rebuilt, v), []
    for kind, y in _KINDS.items():
        series = []
        for color, name in enumerate(kind + arm for arm in "GSD"):
            w = (sweeps.weights[name[1]] * sweeps.omega ** (kind == "L")) ** 2
            series.append(Series(x, (np.nan_to_num(elements[name]) * w).sum(axis=1) / w.sum(axis=1), name, color=color))
            series.append(Series(x, np.full(len(x), v[name]), kind="model", color=color))
        if kind == "R":
            series.append(Series(x, v["RG"] + channel / 12, "RG + RCH/12", "guide", 3))
        plots.append(Plot(f"{y.label}s against bias", axis, y, tuple(series)))
    return [*plots, Plot("Channel conductance", axis, Axis("1/RCH", "S"), (Series(x, 1 / channel, "1/RCH"),))]


def closed_form_plots(found: Mapping[str, Asymptote], joint: Values) -> list[Plot]:
    plots = []
    for kind, axis in _KINDS.items():
        series = []
        for color, name in enumerate(kind + arm for arm in "GSD"):
            line = found[name]
            x = np.linspace(line.x.min(), 2 * line.x.max(), 100)
            series.append(Series(line.x, line.points, f"{name}, P = {line.power:.2f}", color=color))
            series.append(Series(x, line(x), kind="model", color=color))
            series.append(Series(x, np.full(len(x), joint[name]), f"{name}, joint fit", "guide", color))
        plots.append(Plot(f"{axis.label}s by the closed form", Axis("|Vgs|", "V"), axis, tuple(series)))
    return plots


def reactance_regression(sweeps: Sweeps, rebuilt: Array) -> Plot:
    """ω Im Z against ω²: the slope is the inductance."""
    omega, model, series = sweeps.omega, arms(s_to_z(rebuilt)), []
    for color, arm in enumerate("GSD"):
        series.append(Series(omega**2, omega * sweeps.arms[arm][0].imag, f"L{arm}", color=color, unused=~sweeps.band))
        series.append(Series(omega**2, omega * model[arm][0].imag, kind="model", color=color))
    return Plot("Inductance regression", Axis("ω² in 1/s²"), Axis("ω Im Z", "Ω/s"), tuple(series))
