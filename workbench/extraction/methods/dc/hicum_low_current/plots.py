"""The plots of hicum-low-current: the normalised current, Céli's line, the Gummel plot, residuals and capacitance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import thermal_voltage
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.extraction.methods.dc.hicum_low_current.gummel import Gummel
from workbench.models.builtin.hicum import emitter_capacitance, line_coordinates, transfer_current

_VBE = Axis("Vbe", "V")
_MARGIN = 0.15  # V that are shown on each side of the window
_OFF_SCALE = 1.6  # noise and high injection beyond this factor would flatten the window's points


def current_plots(curve: Gummel, used: Mask, line: Mapping[str, float], card: Mapping[str, float]) -> list[Plot]:
    vbe, ic, vt = curve.vbe, curve.ic, thermal_voltage(curve.temp)
    low, high = float(vbe[used].min()), float(vbe[used].max())
    window = FitWindow("vmin", "vmax", low, high)
    with np.errstate(over="ignore"):
        x, charge = line_coordinates(vbe, ic, line, curve.temp)
    near = (vbe > low - _MARGIN) & (vbe < high + _MARGIN)
    near &= (x > x[used].min() / _OFF_SCALE) & (x < x[used].max() * _OFF_SCALE)

    def measured(across: Array, up: Array, at: Mask) -> Series:
        return Series(across[at], up[at], "Measured", flagged=~curve.good[at], unused=(curve.good & ~used)[at])

    shown = (vbe - card["RE"] * ic)[near]
    inner = np.linspace(shown[0], shown[-1], 200)
    model = transfer_current(inner, card, curve.temp)
    outer = inner + card["RE"] * model
    normalised = (
        measured(vbe, ic * np.exp(-vbe / vt), near),
        Series(outer, model * np.exp(-outer / vt), "Card", "model"),
    )
    ends = np.array([0.0, x[used].min(), x[used].max()])
    fitted = line["C10_HJEI"] * ends - line["QP0_HJEI"]
    straight = (
        measured(x, charge, near),
        Series(ends[1:], fitted[1:], "Line", "model"),
        Series(ends[:2], fitted[:2], "To −QP0/HJEI", "guide"),
    )
    error = 100 * (transfer_current(vbe - card["RE"] * ic, card, curve.temp) / ic - 1)
    residuals = (measured(vbe, error, used), Series(np.array([low, high]), np.zeros(2), kind="guide"))
    gummel = (measured(vbe, ic, vbe > 0), Series(outer, model, "Card", "model"))
    exponential = "exp(Vbe/Vt)" if line["MCF"] == 1 else "exp(Vbe/(MCF Vt))"
    return [
        Plot("Normalised current", _VBE, Axis("Ic / exp(Vbe/Vt)", "A"), normalised, window),
        Plot("Straight line", Axis(f"{exponential} / Ic", "1/A"), Axis("Qjei", "C"), straight),
        Plot("Gummel plot", _VBE, Axis("Ic", "A", log=True), gummel, window),
        Plot("Residuals", _VBE, Axis("Card − measured", "%"), residuals),
    ]


def capacitance_plot(plot: Plot, values: Mapping[str, float], temp: float) -> Plot:
    """junction-cv's plot, with this method's window and the capacitance that the card has."""
    assert plot.window is not None
    points = [series for series in plot.series if series.kind == "measured"]
    v = np.linspace(min(s.x.min(initial=0) for s in points), max(s.x.max(initial=0) for s in points), 200)
    series = (*points, Series(v, emitter_capacitance(v, values, temp), "Card", "model"))
    return replace(plot, x=_VBE, series=series, window=replace(plot.window, low_key="cv_vmin", high_key="cv_vmax"))
