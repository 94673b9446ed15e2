"""The devices' own values beside BSIMSOI's laws for length and temperature: as plots, and in words where they part."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.words import first_few
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.dc.soi_bjt.own import Own
from workbench.extraction.methods.dc.soi_bjt.points import Points, count_lengths
from workbench.models.builtin import soi


@dataclass(frozen=True)
class _Quantity:
    """`law` takes the model of a device of unit section. A departure from it beyond `allowed` is worth a note."""

    name: str
    unit: str
    log: bool
    own: Callable[[Own], Array]
    law: Callable[[soi.Instance], Array]
    allowed: float


def _knee(at: soi.Instance) -> Array:
    return at.transport / np.where(at.high_injection > 0, at.high_injection, np.nan)


_SATURATION = _Quantity("Saturation current", "A/m²", True, lambda own: own.saturation, lambda at: at.transport, 0.03)
_QUANTITIES = (
    _SATURATION,
    _Quantity("Early voltage", "V", False, lambda own: own.early, lambda at: at.early, 0.1),
    _Quantity("Knee current", "A/m²", True, lambda own: own.knee, _knee, 0.25),
)


@dataclass(frozen=True)
class Laws:
    points: Points
    own: Own
    values: Mapping[str, float]

    def _law(self, quantity: _Quantity, length: Array, temp: Array) -> Array:
        length, temp = np.broadcast_arrays(length, temp)
        return quantity.law(soi.instance(self.values, 1.0, length, 1.0, temp, self.points.tnom))

    def plots(self) -> Iterator[Plot]:
        p, first = self.points, self.own.first
        length, temp = p.length[first], p.temp[first]
        if count_lengths(length) > 1:
            grid = np.geomspace(0.8 * length.min(), 1.25 * length.max(), 40)
            for q in _QUANTITIES:
                if series := self._series(q, 1e6 * length, temp, "{:g} °C", 1e6 * grid, lambda t: (grid, t)):
                    yield Plot(q.name, Axis("L (µm)", log=q.log), Axis(q.name, q.unit, q.log), series)
        if np.ptp(temp):
            span = np.linspace(temp.min() - 10, temp.max() + 10, 40)
            series = self._series(_SATURATION, temp, 1e6 * length, "L {:.3g} µm", span, lambda l: (1e-6 * l, span))
            yield Plot("Temperature", Axis("Temperature", "°C"), Axis(_SATURATION.name, _SATURATION.unit, True), series)

    def _series(
        self,
        q: _Quantity,
        x: Array,
        family: Array,
        label: str,
        grid: Array,
        along: Callable[[Array], tuple[Array, Array]],
    ) -> tuple[Series, ...]:
        """For each value of `family`, its devices and the law. `along` gives the lengths and temperatures of a law."""
        series: list[Series] = []
        y, width, members = q.own(self.own), self.points.width[self.own.first], np.unique(family)
        for color, member in enumerate(members):
            for marker, w in enumerate(np.unique(width)):
                if (at := (family == member) & (width == w) & np.isfinite(y)).any():
                    words = [label.format(member)] * (len(members) > 1) + [f"W {1e6 * w:.3g} µm"] * bool(np.ptp(width))
                    series.append(Series(x[at], y[at], ", ".join(words) or "Each device", color=color, marker=marker))
            if np.isfinite(y[family == member]).any() and np.isfinite(law := self._law(q, *along(member))).all():
                series.append(Series(grid, law, "BSIMSOI" * (len(members) == 1), "model", color))
        return tuple(series)

    def departures(self) -> Iterator[Notice]:
        p, first, parts = self.points, self.own.first, []
        for q in _QUANTITIES:
            off = np.nan_to_num(self._law(q, p.length[first], p.temp[first]) / q.own(self.own) - 1)
            worst = [k for k in np.argsort(-np.abs(off)) if abs(off[k]) > q.allowed]
            if worst:
                where = first_few([f"{100 * off[k]:+.0f} % at {p.label(first[k])}" for k in worst], 3)
                parts.append(f"the {q.name[0].lower() + q.name[1:] if q.log else q.name} by {where}")
        if parts and len(first) > 1:
            text = f"BSIMSOI's scaling laws miss the devices' own values: {'; '.join(parts)}. See the plots against L."
            yield Notice("scaling-law", text, "note", Cause.MODEL_MISFIT)

    def limits(self) -> Iterator[Notice]:
        """Where the card's laws must not be followed beyond the measured lengths."""
        if self.values["LNBJT"]:
            lengths = 1e6 * self.points.length[self.own.first]
            text = (
                "The card has the size term LNBJT, by which the saturation current departs from a power of L. Use it "
                f"from {lengths.min():.3g} to {lengths.max():.3g} µm only, or hold LNBJT at 0 for a plain power."
            )
            yield Notice("length-term", text, "note", Cause.MODEL_MISFIT)
        intercept, slope = self.values["VABJT"], self.values["AELY"]
        if intercept < 0 < slope and np.isfinite(self.own.early).any():
            text = (
                "VABJT is negative, as depletion makes the base shorter than L. The card's Early voltage "
                f"falls to 2 V at L = {1e6 * (2 - intercept) / slope:.2g} µm: do not use it for shorter channels."
            )
            yield Notice("short-channel", text, "note")
