"""Measured against model, with a slider that steps through the temperatures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.data import Array, Mask
from workbench.data.plot import Axis, Plot, Series, framed
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.bipolar.sweeps import CAPACITANCES
from workbench.extraction.cards.strategy.model import Quantities
from workbench.extraction.cards.strategy.points import Points

_MOST_LABELS = 12
_AXES = {
    "vbe": Axis("Vbe", "V"),
    "vbc": Axis("Vbc", "V"),
    "vce": Axis("Vce", "V"),
    "ic": Axis("|Ic|", "A", log=True),
    "forward": Axis("Forward voltage", "V"),
}
_CURRENT = Axis("Current", "A", log=True)


@dataclass(frozen=True)
class _View:
    title: str
    regions: tuple[str, ...]
    along: str
    quantities: tuple[str, ...]
    y: Axis


_VIEWS = (
    _View("Gummel", ("gummel",), "vbe", ("ic", "ib"), _CURRENT),
    _View("Beta", ("gummel",), "ic", ("beta",), Axis("Ic / Ib", "")),
    _View("Output, forced Vbe", ("output", "forced-vb"), "vce", ("ic",), Axis("Ic", "A")),
    _View("Output, forced Ib", ("output", "forced-ib"), "vce", ("ic",), Axis("Ic", "A")),
    _View("Base current", ("output", "forced-vb"), "vce", ("ib",), Axis("Ib", "A")),
    _View("Base voltage", ("output", "forced-ib"), "vce", ("vb",), Axis("|Vbe|", "V")),
    _View("Reverse Gummel", ("reverse-gummel",), "vbc", ("ie", "ib"), _CURRENT),
    _View("Reverse output", ("reverse-output",), "vce", ("ie",), Axis("Ie", "A")),
    _View("Emitter in reverse", ("emitter-reverse",), "vbe", ("ib",), _CURRENT),
    _View("Capacitances", (), "forward", CAPACITANCES, Axis("Capacitance", "F")),
    _View("fT", ("ft",), "ic", ("ft",), Axis("fT", "Hz")),
)


def plots(points: Points, model: Quantities) -> list[Plot]:
    made = []
    for view in _VIEWS:
        chosen = np.asarray(np.isfinite([points[name] for name in view.quantities]).any(axis=0))
        for region in view.regions:
            chosen &= points.regions[region]
        if not chosen.any():
            continue
        if view.along == "ic" and not (points["ic"][chosen] > 0).all():
            view = replace(view, along="vbe")
        temps = sorted(set(points["temp"][chosen].round().tolist()), key=lambda t: abs(t - points.facts["tnom"]))
        make = partial(_plot, view, points, model, chosen, temps)
        made.append(framed(make, len(temps), partial(_degrees, temps), name="Temperature"))
    return made


def _degrees(temps: list[float], k: int) -> str:
    return f"{temps[k]:g} °C"


def _plot(view: _View, points: Points, model: Quantities, chosen: Mask, temps: list[float], k: int) -> Plot:
    here = chosen & (points["temp"].round() == temps[k])
    curves = [(name, at) for name in view.quantities for at in points.runs(here & np.isfinite(points[name]))]
    names = [name.capitalize() if len(view.quantities) > 1 else "" for name, _ in curves]
    notes = [", ".join(filter(None, (n, _held(points, at, view)))) for n, (_, at) in zip(names, curves, strict=True)]
    legend = notes if len(set(notes)) <= _MOST_LABELS else names
    colors: dict[str, int] = {}
    series = []
    for (name, at), text, note in zip(curves, legend, notes, strict=True):
        label = "" if text in colors else text
        color = colors.setdefault(text or note, len(colors))
        shown = np.abs if view.y.log else np.asarray
        x = _abscissa(points, view.along, name)[at]
        series.append(Series(x, shown(points[name][at]), label, color=color, note="" if label == note else note))
        if name in model:
            series.append(Series(x, shown(model[name][at]), kind="model", color=color, note=f"Model, {note}"))
    return Plot(view.title, _AXES[view.along], view.y, tuple(series))


def _abscissa(points: Points, along: str, quantity: str) -> Array:
    if along == "forward":
        return {"cbe": points["vbe"], "cbc": points["vbc"], "ccs": points["vse"] - points["vce"]}[quantity]
    return points[along] * (1 if along == "ic" else points.polarity)


def _held(points: Points, at: Array, view: _View) -> str:
    """Return the bias that a curve holds constant, such as "Vce = 1.2 V", or else its file's name."""
    if view.along == "forward":
        return ""
    for name, label, unit in (("ib_forced", "Ib", "A"), ("vbe", "Vbe", "V"), ("vbc", "Vbc", "V"), ("vce", "Vce", "V")):
        values = points.polarity * points[name][at]
        if name != view.along and np.ptp(values) < 1e-3:
            value = float(values[0] if unit == "A" else values[0].round(3)) + 0.0
            return f"{label} = {format_quantity(value, unit, 3)}"
    return points.files[int(points["file"][at[0]])]
