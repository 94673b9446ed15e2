"""The plots of junction-cv: the C-V curve, Céli's straight line, and the residuals."""

from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.methods.cv.junction_cv.selection import JunctionSettings, Structure
from workbench.models.builtin.junction import capacitance, depletion

_BIAS = Axis("Forward voltage", "V")
_OFF_SCALE = 3.0  # times the largest fitted capacitance: a conducting junction would flatten the rest of the plot
_OTHER_FREQUENCIES = 5


def plots(
    structures: Sequence[Structure], values: Mapping[str, float], fc: float, settings: JunctionSettings
) -> tuple[Plot, ...]:
    curve: list[Series] = []
    line: list[Series] = []
    misfit: list[Series] = []
    for color, s in enumerate(structures):
        label = s.name if len(structures) > 1 else "Measured"
        label += f", {format_quantity(s.freq, 'Hz')}" if s.freq else ""
        v, c = s.points
        shown = np.isfinite(s.v) & (np.abs(s.c) <= _OFF_SCALE * c.max())
        at = shown & s.chosen
        good = s.data.good
        curve.append(Series(s.v[at], s.c[at], label, color=color, flagged=~good[at], unused=(good & ~s.used)[at]))
        if len(structures) == 1 and s.freq is not None:
            others = np.unique(s.data["freq"][good & ~s.chosen])
            for k, freq in enumerate(others[:: len(others) // (_OTHER_FREQUENCIES + 1) + 1].tolist(), 1):
                on = shown & (s.data["freq"] == freq)
                name = format_quantity(freq, "Hz")
                curve.append(Series(s.v[on], s.c[on], name, color=k, flagged=~good[on], unused=good[on]))
        smooth = np.linspace(s.v[at].min(), max(v.max(), min(s.v[at].max(), values["VJ"])), 200)
        model = capacitance(smooth, values, *s.size, fc)
        curve.append(Series(smooth, model, "" if color else "Model", "model", color))
        if "CJ" in values:
            bottom = depletion(smooth, values["CJ"] * s.size[0], values["VJ"], values["M"], fc)
            curve.append(Series(smooth, bottom, "" if color else "Area part", "guide", color))

        on = at & good & (s.v < values["VJ"]) & (s.c > values["CPAR"])
        x, y = np.log(values["VJ"] - s.v[on]), np.log(s.c[on] - values["CPAR"])
        line.append(Series(x, y, label, color=color, unused=~s.used[on]))
        along = np.linspace(v.min(), v.max(), 50)
        along = along[along < values["VJ"]]
        with np.errstate(divide="ignore"):
            fitted = np.log(capacitance(along, {**values, "CPAR": 0.0}, *s.size, fc))
        line.append(Series(np.log(values["VJ"] - along), fitted, "" if color else "Model", "model", color))
        misfit.append(Series(v, 100 * (capacitance(v, values, *s.size, fc) / c - 1), label, color=color))

    low = min(float(s.points[0].min()) for s in structures)
    high = max(float(s.points[0].max()) for s in structures)
    misfit.append(Series(np.array([low, high]), np.zeros(2), kind="guide"))
    window = FitWindow("vmin", "vmax", low if settings.vmin is None else settings.vmin, settings.vmax)
    return (
        Plot("C-V", _BIAS, Axis("Capacitance", "F"), tuple(curve), window),
        Plot("Straight line", Axis("ln((VJ − V) / 1 V)"), Axis("ln((C − CPAR) / 1 F)"), tuple(line)),
        Plot("Residuals", _BIAS, Axis("Model − measured", "%"), tuple(misfit)),
    )
