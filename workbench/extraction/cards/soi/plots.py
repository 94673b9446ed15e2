"""Draws an SOI card against its data, and the kink and the warming that it predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.data import Array, Mask
from workbench.data.plot import Axis, Offer, Plot, Series, framed
from workbench.extraction.cards.mos.family import LEAKY_MOS
from workbench.extraction.cards.mos.sweeps import Size
from workbench.extraction.cards.strategy.model import Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.unsolved import with_marks
from workbench.models.model import BiasPoints, Model

_OF_FLOATING = ("Id-Vg", "Id-Vd", "Log Id", "gds")
_DRAIN_STEPS = 61
_LEAST_SUPPLY = 2.0  # V; a kink needs well over the band gap's voltage
_DRIVES = (0.2, 0.5, 1.0)  # shares of the gate's range above the threshold
_VDS, _VBS, _AMPS = Axis("Vds", "V"), Axis("Vbs", "V"), Axis("|Id|", "A")


def measured(points: Points, model: Quantities) -> list[Plot]:
    """Draw a MOSFET's plots, apart for a tied and a floating body, and then the bipolar transistor's."""

    def as_mosfet(chosen: Mask) -> Sequence[Plot]:
        return LEAKY_MOS.plots(points.select(chosen), {name: values[chosen] for name, values in model.items()})

    floating, made = points.regions["floating"], list[Plot]()
    if points.regions["tied"].any():
        made += as_mosfet(~floating)
        floats = as_mosfet(floating) if floating.any() else ()
        made += [_floating(plot) for plot in floats if plot.title in _OF_FLOATING]
    else:
        made += as_mosfet(np.ones(len(points), dtype=bool))
    bipolar, output = points.regions["bipolar"], points["ic-vce"] == 1
    views = (
        ("Bipolar currents", bipolar & ~output, "vbs", {"ic": "Id", "ibase": "Ib"}),
        ("IC/VCE", bipolar & output, "vds", {"ic": "Id"}),
    )
    return made + [_bipolar(points, model, *view) for view in views if view[1].any()]


def _floating(plot: Plot) -> Plot:
    own = plot.frames
    frames = own and replace(own, make=lambda k: _floating(own.make(k)))
    return replace(plot, title=f"{plot.title}, floating body", frames=frames)


def _bipolar(points: Points, model: Quantities, title: str, chosen: Mask, along: str, names: dict[str, str]) -> Plot:
    places = np.unique(np.column_stack([points["device"][chosen], points["temp"][chosen]]), axis=0).tolist()

    def label(k: int) -> str:
        return points.devices[int(places[k][0])] + f", {places[k][1]:g} °C" * bool(np.ptp(points["temp"][chosen]))

    def make(k: int) -> Plot:
        series = []
        runs = points.runs(chosen & (points["device"] == places[k][0]) & (points["temp"] == places[k][1]))
        for number, run in enumerate(runs):
            for color, (name, words) in enumerate(names.items()):
                if (rows := run[np.isfinite(points[name][run])]).size:
                    stepped = f"Vbs = {points.polarity * np.median(points['vbs'][rows]):.3g} V"
                    text, color = (stepped, number) if along == "vds" else (words * (number == 0), color)
                    drawn = Series(points.polarity * points[along][rows], np.abs(points[name][rows]), text, color=color)
                    series.append(drawn)
                    if name in model:
                        series.append(replace(drawn, y=np.abs(model[name][rows]), label="", kind="model", note="Model"))
        x, y = (_VDS, Axis("|Id|", "A", log=True)) if along == "vds" else (_VBS, Axis("|Current|", "A", log=True))
        return Plot(title, x, y, with_marks(series))

    return framed(make, len(places), label, name="Device")


class _Predicted:
    """Output curves of the widest device of each measured length, shortest first."""

    def __init__(self, model: Model, values: Values, points: Points) -> None:
        self._model, self._values, self._sign, self._temp = model, values, points.polarity, points.facts["tnom"]
        dc = points.select(points.regions["nominal"])
        sizes = sorted(Size(*size) for size in np.unique(np.column_stack([dc[key] for key in "wlm"]), axis=0).tolist())
        self._sizes = sorted({size.l: size for size in sizes}.values(), key=lambda size: size.l)
        threshold = float(np.median(list(points.facts["vth"].values())))
        self._gates = np.round(threshold + np.array(_DRIVES) * max(float(dc["vgs"].max()) - threshold, 0.5), 2)
        self._drains = np.linspace(0, max(float(points.facts["supply"]), _LEAST_SUPPLY), _DRAIN_STEPS)

    def kink(self, title: str) -> Plot:
        return self._plot(title, _AMPS, self._curves(floats=True)[0], self._curves()[0], "Body tied")

    def body(self, title: str) -> Plot:
        return self._plot(title, _VBS, self._sign * self._curves(floats=True)[1])

    def heating(self, title: str) -> Plot:
        return self._plot(title, _AMPS, self._curves()[0], self._curves(cold=True)[0], "Without self-heating")

    def _curves(self, *, floats: bool = False, cold: bool = False) -> tuple[Array, Array]:
        """Return Id and Vbs, shaped (size, gate voltage, drain voltage)."""
        size, vgs, vds = np.meshgrid(np.arange(len(self._sizes)), self._gates, self._drains, indexing="ij")
        instance = {key: np.array([vars(each)[key] for each in self._sizes])[size.ravel()] for key in "wlm"}
        voltages, currents = {"d": vds.ravel(), "g": vgs.ravel()}, {"b": 0.0} if floats else {}
        at = BiasPoints(voltages, currents, instance, self._temp, wanted={"d": True}, polarity=self._sign)
        (response,) = self._model.evaluate([{**self._values, "RTH0": 0.0} if cold else self._values], at)
        return response.currents["d"].reshape(vds.shape), response.voltages.get("b", at.voltage("b")).reshape(vds.shape)

    def _plot(self, title: str, y: Axis, lines: Array, dashed: Array | None = None, dashes: str = "") -> Plot:
        x, plots = self._sign * self._drains, []
        for k, own in enumerate(lines):
            labels = (f"Vgs = {self._sign * gate:g} V" for gate in self._gates)
            series = [Series(x, own[j], label, "model", j) for j, label in enumerate(labels)]
            for j, row in enumerate(() if dashed is None else dashed[k]):
                series.append(Series(x, row, dashes * (j == 0), "guide", j, note=dashes * (j > 0)))
            plots.append(Plot(title, _VDS, y, tuple(series)))
        return framed(plots.__getitem__, len(plots), [str(size) for size in self._sizes].__getitem__, name="Device")


def predicted(model: Model, values: Values, points: Points) -> list[Offer]:
    curves = _Predicted(model, values, points)
    makers = {"Kink": curves.kink, "Floating body's voltage": curves.body}
    makers |= {"Self-heating": curves.heating} if values.get("RTH0", 0) > 0 else {}
    return [Offer(title, partial(make, title), "Predictions") for title, make in makers.items()]
