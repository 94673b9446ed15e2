"""Measured against model, with a slider that steps through the devices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, Frames, Plot, Series
from workbench.extraction.cards.strategy.model import Quantities
from workbench.extraction.cards.strategy.points import Points

_LABELS = {"vgs": "Vgs", "vds": "Vds", "vbs": "Vbs"}
_MOST_LABELS = 10


@dataclass(frozen=True)
class _View:
    """`low` keeps the transfer curves of the least drain voltage; `one_body` those of the least body bias."""

    title: str
    region: str
    along: str
    y: Axis
    slope: bool = False
    low: bool = False
    one_body: bool = False


_VIEWS = (
    _View("Id-Vg", "transfer", "vgs", Axis("|Id|", "A"), low=True),
    _View("Id-Vd", "output", "vds", Axis("|Id|", "A"), one_body=True),
    _View("Log Id", "transfer", "vgs", Axis("|Id|", "A", log=True)),
    _View("gm", "transfer", "vgs", Axis("gm", "S"), slope=True, low=True),
    _View("gds", "output", "vds", Axis("gds", "S", log=True), slope=True, one_body=True),
)


def plots(points: Points, model: Quantities) -> list[Plot]:
    """Draw the currents with one frame per transistor and temperature, and the capacitances without frames."""
    dc, tnom = np.isfinite(points["id"]), points.facts.get("tnom", 0.0)
    pairs = np.unique(np.column_stack([points["device"][dc], points["temp"][dc]]), axis=0).tolist()
    pairs.sort(key=lambda pair: (pair[1] != tnom, pair))
    several = len({temp for _, temp in pairs}) > 1

    def label(k: int) -> str:
        return points.devices[int(pairs[k][0])] + (f", {pairs[k][1]:g} °C" if several else "")

    def make(view: _View, k: int) -> Plot:
        here = (points["device"] == pairs[k][0]) & (points["temp"] == pairs[k][1])
        return _currents(view, points, model, np.flatnonzero(here & points.regions[view.region]))

    views = [view for view in _VIEWS if points.regions[view.region].any()]
    if points.regions["output"].any():
        if points.regions["body"][points.regions["output"]].any():
            views.append(_View("Id-Vd, all body biases", "output", "vds", Axis("|Id|", "A")))
        if not points.regions["transfer"].any():
            views.append(_View("Log Id", "output", "vds", Axis("|Id|", "A", log=True)))
    made = [
        replace(make(view, 0), frames=Frames(len(pairs), label, partial(make, view), name="Device")) for view in views
    ]
    return made + _capacitances(points, model)


def _currents(view: _View, points: Points, model: Quantities, rows: Array) -> Plot:
    for name, wanted in (("vds", view.low), ("vbs", view.one_body)):
        if wanted and len(rows):
            size = np.abs(points[name][rows])
            rows = rows[size <= size.min() + 1e-3]
    stepped = [name for name in _LABELS if name != view.along]
    varied = [name for name in stepped if len(np.unique(points[name][rows])) > 1] or stepped[:1]
    curves = [run for run in points.runs(rows) if len(run) > 1]

    def words(run: Array, names: Sequence[str]) -> str:
        return ", ".join(f"{_LABELS[n]} = {points.polarity * points[n][run[0]] + 0.0:.3g} V" for n in names)

    # With too many curves for a colour each, the colour tells the body bias.
    choices = (names for names in (varied, varied[-1:]) if len({words(run, names) for run in curves}) <= _MOST_LABELS)
    legend = next(choices, [])
    colors: dict[str, int] = {}
    series = []
    for run in curves:
        x, text = points[view.along][run], words(run, legend or varied)
        label = text if legend and text not in colors else ""
        color = colors.setdefault(text, len(colors))
        note = words(run, [name for name in stepped if not (label and name in legend)])
        for values, measured in ((points["id"], True), (model.get("id"), False)):
            if values is not None:
                y = np.gradient(values[run], x) if view.slope else values[run]
                drawn = Series(points.polarity * x, y, label, color=color, note=note)
                line = replace(drawn, label="", kind="model", note=f"Model, {words(run, stepped)}")
                series.append(drawn if measured else line)
    return Plot(view.title, Axis(_LABELS[view.along], "V"), view.y, tuple(series))


def _capacitances(points: Points, model: Quantities) -> list[Plot]:
    made = []
    for title, names in (("Junction C-V", ("cj",)), ("Gate C-V", ("cgg", "cgc", "cgd"))):
        series: list[Series] = []
        colors: dict[str, int] = {}
        for name in names:
            for run in points.runs(np.isfinite(points[name])):
                bias = points["vbs"][run] if name == "cj" else points["vgs"][run] - points["vds"][run]
                device = points.devices[int(points["device"][run[0]])].split(" ", 1)[-1]
                text = device if name == "cj" else f"{name.capitalize()}, {device}"
                label, x = "" if text in colors else text, points.polarity * bias
                color = colors.setdefault(text, len(colors))
                series.append(Series(x, points[name][run], label, color=color))
                if name in model:
                    series.append(Series(x, model[name][run], kind="model", color=color, note=f"Model, {text}"))
        if series:
            x_axis = Axis("Vbs" if names == ("cj",) else "Vgd", "V")
            made.append(Plot(title, x_axis, Axis("Capacitance", "F"), tuple(series)))
    return made
