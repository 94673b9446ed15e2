"""The noise that a card predicts, by the sources of Siemens' comparison of SQ3, SGP and VBIC95."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, Offer, Plot, Series, framed
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.bipolar.estimates import at_the_base
from workbench.extraction.cards.strategy.points import Points
from workbench.models.engines.bipolar import BipolarNetwork
from workbench.models.engines.bipolar.network import Noise
from workbench.models.model import BiasPoints, Model, Values

_FREQUENCIES = np.geomspace(1.0, 1e10, 31)
_BIASES = 5
_SOURCES, _COLLECTOR = "Predicted noise sources", "Predicted collector noise"


def noise_plots(model: Model, values: Values, points: Points) -> list[Offer]:
    """Offer the card's noise at biases that span the measured forward operation. There is none without such data."""
    if not isinstance(model.engine, BipolarNetwork):
        return []
    vbe = at_the_base(points)[0]
    forward = points.regions["on"] & points.regions["active"] & points.regions["nominal"] & np.isfinite(vbe)
    if not forward.any():
        return []
    biases = np.unique(np.linspace(vbe[forward].min(), vbe[forward].max(), _BIASES).round(2))
    # The collector stays at or above the base, so that no bias is in saturation.
    vce = round(max(float(np.median(points["vce"][forward])), float(biases[-1])), 2)
    spectra = _Spectra(model.engine, model.settle(values), biases, vce, points.facts["tnom"], points.polarity)
    return [Offer(title, partial(spectra.plot, title), "Predicted", main=True) for title in (_SOURCES, _COLLECTOR)]


@dataclass(frozen=True, eq=False)
class _Spectra:
    """The noise of one card at each of the base voltages `vbe`. It is computed when the first plot is made."""

    engine: BipolarNetwork
    values: Values
    vbe: Array
    vce: float
    temp: float
    polarity: int

    @cached_property
    def _noise(self) -> Noise:
        vbe, freq = (grid.ravel() for grid in np.meshgrid(self.vbe, _FREQUENCIES, indexing="ij"))
        return self.engine.noise(self.values, BiasPoints({"b": vbe, "c": self.vce}, temp=self.temp, freq=freq))

    def plot(self, title: str) -> Plot:
        return framed(partial(self._frame, title), len(self.vbe), self._label, first=len(self.vbe) // 2)

    def _label(self, k: int) -> str:
        vbe, vce = (format_quantity(self.polarity * volts, "V") for volts in (float(self.vbe[k]), self.vce))
        return f"Vbe = {vbe}, Vce = {vce}, {self.temp:g} °C"

    def _frame(self, title: str, k: int) -> Plot:
        parts = self._noise.sources if title == _SOURCES else self._noise.at_collector
        densities = {_source_label(name): each.reshape(len(self.vbe), -1)[k] for name, each in parts.items()}
        if title == _COLLECTOR:
            total = np.sum(list(densities.values()), axis=0)
            # A part that never reaches a millionth of the total would only stretch the axis.
            densities = {"Total": total} | {
                name: each for name, each in densities.items() if (each > 1e-6 * total).any()
            }
        note = f"Predicted by the card, not measured. {self._label(k)}"
        series = tuple(
            Series(_FREQUENCIES, density, label, "model", color, note=note)
            for color, (label, density) in enumerate(densities.items())
            if (density > 0).any()
        )
        return Plot(title, Axis("Frequency", "Hz", log=True), Axis("Current noise", "A²/Hz", log=True), series)


def _source_label(name: str) -> str:
    """Return words for a circuit's noise source, which is named for its resistor, its current, or its flicker."""
    if name.endswith("flicker"):
        return f"Flicker, {name.removesuffix('flicker').strip().capitalize() or 'Ib'}"
    return f"Thermal, {name}" if name.startswith("R") else f"Shot, {name.capitalize()}"
