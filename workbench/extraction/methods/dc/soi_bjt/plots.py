"""The plots of `soi-bjt`. Voltages and currents are those of an n device; a p device is mirrored and labelled so."""

from __future__ import annotations

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.methods.dc.soi_bjt.curves import SAME_VOLTAGE
from workbench.extraction.methods.dc.soi_bjt.declaration import SoiBjtSettings
from workbench.extraction.methods.dc.soi_bjt.points import Points
from workbench.extraction.methods.dc.soi_bjt.selection import Selection, misfit
from workbench.models.builtin.soi import Currents


def gate_voltage(points: Points, curve: slice) -> str:
    """The curve's VGS with its true sign."""
    vgs = points.vgs[curve] * (1 if points.polarity == "n" else -1)
    first, last = (f"{round(float(v), 3) + 0.0:g}" for v in (vgs[0], vgs[-1]))
    return f"{first} V" if first == last else f"{first} to {last} V"


def _step(p: Points, curve: slice) -> str:
    """What tells a curve from the others of its device: the body's bias on an IC/VCE curve, and else the gate's."""
    if not p.output[curve.start]:
        return f"VGS {gate_voltage(p, curve)}"
    sign = 1 if p.polarity == "n" else -1
    if np.ptp(p.vbs[curve]) < 2 * SAME_VOLTAGE:
        return f"Vbs {sign * p.vbs[curve.start]:.3g} V"
    return f"Ib {format_quantity(sign * float(np.median(p.body.value[curve])), 'A', 2)}"


class _Curves:
    """Builds the series of some curves. Colour and label tell a curve's device, or its bias if there is one device."""

    def __init__(self, points: Points, curves: list[slice]) -> None:
        self.points, self.curves = points, curves
        self.several = bool(np.ptp(points.device))
        self.labels = [points.label(c.start) if self.several else _step(points, c) for c in curves]
        self.colors = list(dict.fromkeys(self.labels))

    def series(
        self, x: Array, y: Array, used: Mask, model: Array | None, name: str = "", marker: int = 0
    ) -> list[Series]:
        """With a `marker`, a second quantity, which enters the legend only once."""
        series, seen, finite, good = [], set(), np.isfinite(y), self.points.good
        for c, label in zip(self.curves, self.labels, strict=True):
            at, color = c.start + np.flatnonzero(finite[c]), self.colors.index(label)
            if not at.size:
                continue
            text = name if marker else f"{name}, {label}" if name else label
            flagged, unused = ~good[at], good[at] & ~used[at]
            series.append(
                Series(x[at], y[at], "" if text in seen else text, "measured", color, marker, flagged, unused)
            )
            seen.add(text)
            if model is not None and used[c].any():
                at = at[np.isfinite(model[at])]
                series.append(Series(x[at], model[at], kind="model", color=color, marker=marker))
        return series


def plots(selection: Selection, model: Currents, settings: SoiBjtSettings) -> tuple[Plot, ...]:
    p = selection.points
    vbs, vds = (Axis(name, "V") for name in (("Vbs", "Vds") if p.polarity == "n" else ("Vsb", "Vsd")))
    outputs = _Curves(p, [c for c in p.curves if p.output[c.start]])
    swept = _Curves(p, [c for c in p.curves if not p.output[c.start]])
    drain, body, both = selection.drain, selection.body, selection.drain & selection.body
    low = float(p.vbs.min()) if settings.vbs_min is None else settings.vbs_min
    high = float(p.vbs.max()) if settings.vbs_max is None else settings.vbs_max

    def shown(current: Array) -> Array:
        # The model has no noise floor, and would stretch the axis over many empty decades.
        return np.where(np.abs(current) > 0.1 * p.drain.floor.min(), current, np.nan)

    found: list[Plot] = []

    def add(title: str, x: Axis, y: Axis, series: list[Series], window: FitWindow | None = None) -> None:
        if series:
            found.append(Plot(title, x, y, tuple(series), window))

    currents = swept.series(p.vbs, p.drain.value, drain, shown(model.drain), "Id")
    currents += swept.series(p.vbs, p.body.value, body, shown(model.body), "Ib", 1)
    window = FitWindow("vbs_min", "vbs_max", min(low, high), max(low, high))
    add("Currents", vbs, Axis("Current", "A", log=True), currents, window)
    mirrored = "Id" if p.polarity == "n" else "−Id"
    add("IC/VCE", vds, Axis(mirrored, "A"), outputs.series(p.vds, p.drain.value, drain, model.drain))
    with np.errstate(all="ignore"):
        gain = np.where(p.drain.clear & p.body.clear & (p.vds > 0.1), p.drain.value / p.body.value, np.nan)
        add("Gain", vbs, Axis("Id / Ib", log=True), swept.series(p.vbs, gain, both, model.drain / model.body))
        ideality = []
        for marker, (name, measured, fitted, used) in enumerate(
            (("Id", p.drain, model.drain, drain), ("Ib", p.body, model.body, body))
        ):
            local = _ideality(p, np.where(measured.clear, measured.value, np.nan))
            ideality += swept.series(p.vbs, local, used, _ideality(p, fitted), name, marker)
    add("Ideality", vbs, Axis("Local ideality"), ideality)
    add("Gate effect", vbs, Axis("Id / Id at the lowest VGS", log=True), _gate_effect(selection))
    every, x = (_Curves(p, list(p.curves)), p.vbs) if swept.curves else (outputs, p.vds)
    errors = every.series(x, np.where(drain, 100 * misfit(model.drain, p.drain), np.nan), drain, None, "Id")
    errors += every.series(x, np.where(body, 100 * misfit(model.body, p.body), np.nan), body, None, "Ib", 1)
    add("Residuals", vbs if swept.curves else vds, Axis("Model − measured", "%"), errors)
    return tuple(found)


def _ideality(p: Points, current: Array) -> Array:
    """dV / (Vt dln I) between each point's neighbours; NaN at a curve's ends, and where it is no junction's."""
    local, log = np.full(len(current), np.nan), np.log(current)
    local[1:-1] = (p.vbs[2:] - p.vbs[:-2]) / (log[2:] - log[:-2]) / p.vt[1:-1]
    local[[end for c in p.curves for end in (c.start, c.stop - 1)]] = np.nan
    return np.where((local > 0) & (local < 5) & ~p.output, local, np.nan)


def _gate_effect(selection: Selection) -> list[Series]:
    p, ratio = selection.points, selection.channel.ratio
    series, labels = [], []
    for c in p.curves:
        if (at := c.start + np.flatnonzero(np.isfinite(ratio[c]))).size:
            label = f"VGS {gate_voltage(p, c)}"
            text = "" if label in labels else label
            labels += [label] * bool(text)
            marker = int(p.device[c.start])
            series.append(Series(p.vbs[at], ratio[at], text, color=labels.index(label) + 1, marker=marker))
    if series:
        ends = np.array([min(s.x.min() for s in series), max(s.x.max() for s in series)])
        series.append(Series(ends, np.ones(2), "Channel off", "guide"))
    return series
