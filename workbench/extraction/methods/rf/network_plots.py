"""The plots that the two-port methods share: measured against rebuilt S and Y, and any quantity against bias."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.data.columns import label_of
from workbench.data.dataset import Array, Mask
from workbench.data.plot import Axis, FitWindow, Plot, Series, framed
from workbench.rf.biases import Biases, Families
from workbench.rf.twoport import ENTRIES

FREQUENCY = Axis("Frequency", "Hz")
_MOST_LABELS = 6


def with_slider(
    make: Callable[[int], Sequence[Plot]], count: int, label: Callable[[int], str], first: int = 0
) -> list[Plot]:
    """Return the plots that `make` draws of the bias `first`. Those of another bias are drawn when it is shown."""
    last: dict[int, Sequence[Plot]] = {}  # lru_cache would keep a result from leaving its worker process

    def plots_at(index: int) -> Sequence[Plot]:
        if (plots := last.get(index)) is None:
            last.clear()
            plots = last[index] = make(index)
        return plots

    def at(plot: Plot, index: int) -> Plot:
        return next((each for each in plots_at(index) if each.title == plot.title), replace(plot, series=()))

    return [framed(partial(at, plot), count, label, first) for plot in plots_at(first)]


def paired(
    x: Array, curves: Mapping[str, tuple[Array, Array | float] | Array], unused: Mask | None = None
) -> tuple[Series, ...]:
    """Return points for the measured values of each label, and a line of the same colour for the model's."""
    series = []
    for color, (label, (measured, model)) in enumerate(curves.items()):
        series.append(Series(x, measured, label, color=color, unused=unused))
        series.append(Series(x, np.full(len(x), model), "", "model", color))
    return tuple(series)


@dataclass(frozen=True, eq=False)
class OneBias:
    """Draws a stack of one bias against frequency. Points outside its band look unused, and those left out flagged."""

    bias: Biases

    def points(self, x: Array, y: Array, label: str, color: int) -> Series:
        on, bias = np.isfinite(x + y), self.bias
        flagged, unused = ~bias.good[0, on], ~bias.band[on]
        return Series(x[on], y[on], label, color=color, flagged=flagged, unused=unused, freq=bias.freq[on])

    def line(self, x: Array, y: Array, color: int, label: str = "") -> Series:
        on = np.isfinite(x + y)
        return Series(x[on], y[on], label, "model", color, freq=self.bias.freq[on])

    def plot(self, title: str, axis: Axis, series: Sequence[Series]) -> Plot:
        """Return a plot against frequency, on which the band can be dragged."""
        low, high = self.bias.inside.freq[[0, -1]]
        return Plot(title, FREQUENCY, axis, tuple(series), FitWindow("f_low", "f_high", float(low), float(high)))

    def compared(self, title: str, axis: Axis, curves: Mapping[str, tuple[Array, Array]]) -> Plot:
        """Return a plot of the measured and the model's values of each label."""
        series, freq = [], self.bias.freq
        for color, (label, (measured, model)) in enumerate(curves.items()):
            series += [self.points(freq, measured, label, color), self.line(freq, model, color)]
        return self.plot(title, axis, series)

    def smith(self, title: str, rebuilt: Array, entries: Sequence[str] = tuple(sorted(ENTRIES))) -> Plot:
        """Return a Smith chart of these entries of the measured S and of the `rebuilt` one."""
        series = []
        for color, entry in enumerate(entries):
            a, b = self.bias.shown.s[0, :, *ENTRIES[entry]], rebuilt[:, *ENTRIES[entry]]
            series += [self.points(a.real, a.imag, f"S{entry}", color), self.line(b.real, b.imag, color)]
        return Plot(title, Axis("Re S"), Axis("Im S"), tuple(series), chart="smith")

    def admittance(self, title: str, rebuilt: Array, part: str) -> Plot:
        """Return a plot of the `part` "Re" or "Im" of the measured Y and of the `rebuilt` one."""
        measured, model = (y.real if part == "Re" else y.imag for y in (self.bias.shown.y[0], rebuilt))
        curves = {f"Y{entry}": (measured[:, *at], model[:, *at]) for entry, at in sorted(ENTRIES.items())}
        return self.compared(f"{title} {part} Y", Axis(f"{part} Y", "S"), curves)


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
