"""The plots that the two-port methods share: measured against rebuilt S and Y, and any quantity against bias."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data.columns import label_of
from workbench.data.dataset import Array, Mask
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.rf.biases import Biases, Families

FREQUENCY = Axis("Frequency", "Hz")
_ENTRIES = {"11": (0, 0), "12": (0, 1), "21": (1, 0), "22": (1, 1)}
_MOST_LABELS = 6


@dataclass(frozen=True, eq=False)
class OneBias:
    """Draws the bias `index` against frequency. Points outside `band` look unused, and those left out look flagged."""

    biases: Biases
    band: Mask
    index: int

    def points(self, x: Array, y: Array, label: str, color: int) -> Series:
        on, freq = np.isfinite(x + y), self.biases.freq
        flagged = ~self.biases.good[self.index, on]
        return Series(x[on], y[on], label, color=color, flagged=flagged, unused=~self.band[on], freq=freq[on])

    def line(self, x: Array, y: Array, color: int, label: str = "") -> Series:
        on = np.isfinite(x + y)
        return Series(x[on], y[on], label, "model", color, freq=self.biases.freq[on])

    def plot(self, title: str, axis: Axis, series: Sequence[Series]) -> Plot:
        """Return a plot against frequency, on which the band can be dragged."""
        low, high = self.biases.freq[self.band][[0, -1]]
        return Plot(title, FREQUENCY, axis, tuple(series), FitWindow("f_low", "f_high", float(low), float(high)))

    def smith(self, title: str, rebuilt: Array, entries: Sequence[str] = tuple(_ENTRIES)) -> Plot:
        """Return a Smith chart of these entries of the measured S and of the `rebuilt` one."""
        series = []
        for color, entry in enumerate(entries):
            a, b = self.biases.shown.s[self.index, :, *_ENTRIES[entry]], rebuilt[:, *_ENTRIES[entry]]
            series += [self.points(a.real, a.imag, f"S{entry}", color), self.line(b.real, b.imag, color)]
        return Plot(title, Axis("Re S"), Axis("Im S"), tuple(series), chart="smith")

    def admittance(self, title: str, rebuilt: Array, part: str) -> Plot:
        """Return a plot of the `part` "Re" or "Im" of the measured Y and of the `rebuilt` one."""
        series, freq, take = [], self.biases.freq, np.real if part == "Re" else np.imag
        for color, (entry, at) in enumerate(_ENTRIES.items()):
            series.append(self.points(freq, take(self.biases.shown.y[self.index, :, *at]), f"Y{entry}", color))
            series.append(self.line(freq, take(rebuilt[:, *at]), color))
        return self.plot(f"{title} {part} Y", Axis(f"{part} Y", "S"), series)


def bias_plot(title: str, axis: Axis, curves: Families, quantities: Mapping[str, Array], trusted: Mask) -> Plot:
    """Plot `quantities`, which have one value per bias, with a curve for each step of the second voltage.

    Biases that are not `trusted` look unused. It has one entry per bias, or one such row for each quantity.
    """
    series, several = [], len(curves.curves) > 1
    unused = ~np.broadcast_to(trusted, (len(quantities), len(curves.x)))
    for k, (level, at) in enumerate(curves.curves.items()):
        named = k % -(-len(curves.curves) // _MOST_LABELS) == 0
        for marker, (name, quantity) in enumerate(quantities.items()):
            y = np.ravel(quantity)
            on = at[np.isfinite(y[at] + curves.x[at])]
            step = f"{label_of(curves.stepped)} = {level:g} V" if several else ""
            text = ", ".join(filter(None, (name if len(quantities) > 1 or not several else "", step)))
            label, note = (text, "") if named else ("", text)
            color = k if several else marker
            series.append(Series(curves.x[on], y[on], label, "measured", color, marker, None, unused[marker, on], note))
    return Plot(title, Axis(label_of(curves.swept), "V") if curves.swept else Axis("Sweep"), axis, tuple(series))
