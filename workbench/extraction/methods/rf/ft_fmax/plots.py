"""The plots of ft-fmax: both frequencies against bias and current, and the gains that they come from."""

from collections.abc import Sequence

import numpy as np

from workbench.data import Array, Mask
from workbench.data.columns import label_of
from workbench.data.plot import Axis, FitWindow, Plot, Series, framed
from workbench.extraction.methods.rf.ft_fmax.extrapolation import Cutoff, amplitudes
from workbench.rf.biases import Biases, Families

_NAMES = ("fT", "fmax")
_GAINS = ("|h21|", "Mason's U")
_MOST_LABELS = 6


def bias_plots(biases: Biases, sorted_: Families, cutoffs: Sequence[Cutoff], trusted: Sequence[Mask]) -> list[Plot]:
    def against(title: str, axis: Axis, x: Array) -> Plot:
        series = []
        several = len(sorted_.curves) > 1
        for k, (level, at) in enumerate(sorted_.curves.items()):
            step = f"{label_of(sorted_.stepped)} = {level:g} V" if several else ""
            named = k % -(-len(sorted_.curves) // _MOST_LABELS) == 0
            for marker, (name, cutoff, sure) in enumerate(zip(_NAMES, cutoffs, trusted, strict=True)):
                on = at[np.isfinite(cutoff.value[at] + x[at])]
                text = f"{name}, {step}" if several else name
                label, note = (text, "") if named else ("", text)
                color = k if several else marker
                series.append(Series(x[on], cutoff.value[on], label, "measured", color, marker, None, ~sure[on], note))
        return Plot(title, axis, Axis("fT and fmax", "Hz"), tuple(series))

    axis = Axis(label_of(sorted_.swept), "V") if sorted_.swept else Axis("Sweep")
    drawn = [against("Against bias", axis, sorted_.x)]
    if biases.current is not None and (np.abs(biases.current) > 0).any():
        size = np.where(biases.current != 0, np.abs(biases.current), np.nan)
        drawn.insert(0, against("Against current", Axis(label_of(f"i{biases.terminals[1]}"), "A", log=True), size))
    return drawn


def gain_plot(biases: Biases, cutoffs: Sequence[Cutoff], band: Mask, f0: float | None, first: int) -> Plot:
    freq = biases.freq
    window = None if f0 else FitWindow("f_low", "f_high", float(freq[band][0]), float(freq[band][-1]))

    def at(index: int) -> Plot:
        series = []
        for color, (name, cutoff) in enumerate(zip(_GAINS, cutoffs, strict=True)):
            gain = amplitudes(biases.shown.y[index])[color]
            on = np.isfinite(gain)
            db, lost, unused = 20 * np.log10(gain[on]), ~biases.good[index, on], None if f0 else ~band[on]
            series.append(Series(freq[on], db, name, color=color, marker=color, flagged=lost, unused=unused))
            if np.isfinite(end := cutoff.value[index]):
                start = f0 or freq[band][0]
                x = np.geomspace(min(start, end), max(f0 or freq[band][-1], end), 20)
                series.append(Series(x, cutoff.line[index] * np.log10(x / end), "", "model", color))
                series.append(Series(np.array([end]), np.zeros(1), _NAMES[color], color=color, marker=2))
        reach = np.nanmax([freq[-1], *(cutoff.value[index] for cutoff in cutoffs)])
        series.append(Series(np.array([freq[0], reach]), np.zeros(2), kind="guide"))
        return Plot("Gains", Axis("Frequency", "Hz", log=True), Axis("Gain", "dB"), tuple(series), window)

    return framed(at, len(biases), biases.label, first)
