"""The plots that every small-signal circuit has. Those of one bias are drawn when the slider reaches it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from workbench.data.columns import label_of
from workbench.data.dataset import Array, Mask
from workbench.data.plot import Axis, FitWindow, Frames, Plot, Series
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.methods.rf.small_signal.circuit import Circuit, Solution, Values, mean
from workbench.extraction.methods.rf.small_signal.refine import mean_error, rebuild
from workbench.rf.biases import Families, families
from workbench.rf.twoport import y_to_s

_ENTRIES = {"11": (0, 0), "21": (1, 0), "12": (0, 1), "22": (1, 1)}
_FREQUENCY = Axis("Frequency", "Hz")
_MOST_LABELS = 6


def all_plots(circuit: Circuit, solution: Solution, band: Mask) -> list[Plot]:
    biases = solution.biases

    @lru_cache(maxsize=4)
    def at(index: int) -> list[Plot]:
        with np.errstate(all="ignore"):
            return _Bias(circuit, solution, band, index).plots()

    def framed(plot: Plot) -> Plot:
        def make(index: int) -> Plot:
            return next((p for p in at(index) if p.title == plot.title), replace(plot, series=()))

        return replace(plot, frames=Frames(len(biases), biases.label, make, solution.index))

    if len(biases) == 1:
        return at(0)
    first, *others = map(framed, at(solution.index))
    return [first, *others, *_against_bias(circuit, solution)]


def _groups(circuit: Circuit, together: bool = True) -> dict[str, list[ParameterSpec]]:
    """Capacitances are alike in size and can share a plot."""
    shared = [e for e in circuit.elements if together and e.unit == "F"]
    return ({"Capacitances": shared} if shared else {}) | {e.name: [e] for e in circuit.elements if e not in shared}


@dataclass(frozen=True, eq=False)
class _Bias:
    circuit: Circuit
    solution: Solution
    band: Mask
    index: int

    def plots(self) -> list[Plot]:
        one, freq = slice(self.index, self.index + 1), self.solution.biases.freq
        values = {name: value[one] for name, value in self.solution.values.items()}
        inside = replace(self.solution.sweeps, y=self.solution.sweeps.y[one])
        whole = replace(inside, omega=2 * np.pi * freq, y=self.solution.biases.shown.y[one])
        y, s = self.circuit.admittance(values, whole.omega)[0], self.solution.biases.shown.s[self.index]
        rebuilt, held = y_to_s(y), {name: values[name] for name in inside.hold}
        enough = inside.good.sum() >= 3
        others = {name: {**solve(inside), **held} for name, solve in self.circuit.solutions.items() if enough}
        others = {self.solution.sweeps.settings.solution if not self.solution.quick else "direct": values} | others
        elements = self.circuit.per_frequency(whole, values)
        return [
            self._chart("S11 and S22", s, rebuilt, ("11", "22")),
            *(self._flat(title, specs, elements, values, others) for title, specs in _groups(self.circuit).items()),
            *(self.circuit.regressions(inside, values) if enough else ()),
            replace(self._chart("S21", s, rebuilt, ("21",)), chart="polar"),
            replace(self._chart("S12", s, rebuilt, ("12",)), chart="polar"),
            self._parts("Re Y", np.real, whole.y[0], y),
            self._parts("Im Y", np.imag, whole.y[0], y),
            self._compared(self.solution.biases.s[self.index], others),
        ]

    def _swept(self, title: str, axis: Axis, series: Sequence[Series]) -> Plot:
        low, high = self.solution.biases.freq[self.band][[0, -1]]
        return Plot(title, _FREQUENCY, axis, tuple(series), FitWindow("f_low", "f_high", float(low), float(high)))

    def _points(self, x: Array, y: Array, label: str, color: int) -> Series:
        on, freq = np.isfinite(x + y), self.solution.biases.freq
        flagged = ~self.solution.biases.good[self.index, on]
        return Series(x[on], y[on], label, color=color, flagged=flagged, unused=~self.band[on], freq=freq[on])

    def _line(self, x: Array, y: Array, color: int, label: str = "") -> Series:
        on = np.isfinite(x + y)
        return Series(x[on], y[on], label, "model", color, freq=self.solution.biases.freq[on])

    def _chart(self, title: str, s: Array, rebuilt: Array, entries: Sequence[str]) -> Plot:
        series = []
        for color, entry in enumerate(entries):
            a, b = s[:, *_ENTRIES[entry]], rebuilt[:, *_ENTRIES[entry]]
            series += [self._points(a.real, a.imag, f"S{entry}", color), self._line(b.real, b.imag, color)]
        return Plot(f"Rebuilt {title}", Axis("Re"), Axis("Im"), tuple(series), chart="smith")

    def _parts(self, title: str, part: Callable[[Array], Array], y: Array, rebuilt: Array) -> Plot:
        series, freq = [], self.solution.biases.freq
        for color, (entry, at) in enumerate(_ENTRIES.items()):
            series.append(self._points(freq, part(y[:, *at]), f"Y{entry}", color))
            series.append(self._line(freq, part(rebuilt[:, *at]), color))
        return self._swept(f"Rebuilt {title}", Axis(title, "S"), series)

    def _flat(
        self, title: str, specs: Sequence[ParameterSpec], elements: Values, values: Values, others: Mapping[str, Values]
    ) -> Plot:
        series, freq = [], self.solution.biases.freq
        for color, spec in enumerate(specs):
            level = np.full(len(freq), values[spec.name][0, 0])
            if spec.name in elements:
                each = np.broadcast_to(elements[spec.name], (1, len(freq)))[0]
                usual = np.median(np.abs(each[np.isfinite(each)])) if np.isfinite(each).any() else 0.0
                shown = np.where(np.abs(each) <= 5 * usual, each, np.nan)  # noise at low frequencies is boundless
                series.append(self._points(freq, shown, spec.name, color))
            series.append(self._line(freq, level, color, "" if spec.name in elements else spec.name))
            if np.isfinite(paper := np.ravel(others.get("paper", {}).get(spec.name, np.nan))[0]):
                label = "Paper's formulas" if spec is specs[-1] else ""
                series.append(Series(freq[[0, -1]], np.full(2, paper), label, "guide", color, note=spec.name))
        name = "Capacitance" if len(specs) > 1 else specs[0].name
        return self._swept(f"{title} against frequency", Axis(name, specs[0].unit), series)

    def _compared(self, s: Array, solutions: Mapping[str, Values]) -> Plot:
        series, freq = [], self.solution.biases.freq
        for color, (name, values) in enumerate(solutions.items()):
            if all(e.name in values for e in self.circuit.elements):
                rebuilt = rebuild(self.circuit, values, 2 * np.pi * freq)
                total = mean_error(s[None, self.band], rebuilt[:, self.band])[0]
                each = mean((np.abs(rebuilt[0] - s) / np.abs(s)).reshape(-1, 4))[:, 0]
                label = f"{name}: {100 * total:.2g} %" if np.isfinite(total) else f"{name}: no solution"
                series.append(self._line(freq, 100 * each, color, label))
        return self._swept("Solutions compared", Axis("Error of S", "%", log=True), series)


def bias_plot(title: str, axis: Axis, curves: Families, quantities: Values, suits: Mask) -> Plot:
    """`quantities`, one value per bias, as a curve for each step. Biases that the circuit does not suit look unused."""
    series, several = [], len(curves.curves) > 1
    for k, (level, at) in enumerate(curves.curves.items()):
        named = k % -(-len(curves.curves) // _MOST_LABELS) == 0
        for marker, (name, quantity) in enumerate(quantities.items()):
            y = np.ravel(quantity)
            on = at[np.isfinite(y[at] + curves.x[at])]
            step = f"{label_of(curves.stepped)} = {level:g} V" if several else ""
            text = ", ".join(filter(None, (name if len(quantities) > 1 or not several else "", step)))
            label, note = (text, "") if named else ("", text)
            color = k if several else marker
            series.append(Series(curves.x[on], y[on], label, "measured", color, marker, None, ~suits[on], note))
    return Plot(title, Axis(label_of(curves.swept), "V") if curves.swept else Axis("Sweep"), axis, tuple(series))


def _against_bias(circuit: Circuit, solution: Solution) -> list[Plot]:
    curves, drawn = families(solution.biases), []

    def told(spec: ParameterSpec) -> Array:
        value = solution.values[spec.name]
        return np.where(solution.errors[spec.name] > np.maximum(np.abs(value), spec.scale), np.nan, value)

    for title, specs in _groups(circuit, len(curves.curves) == 1).items():
        axis = Axis("Capacitance" if len(specs) > 1 else specs[0].name, specs[0].unit)
        drawn.append(bias_plot(f"{title} against bias", axis, curves, {e.name: told(e) for e in specs}, solution.suits))
    error = {"Error": 100 * solution.rms}
    return [*drawn, bias_plot("Error against bias", Axis("Error of S", "%"), curves, error, solution.suits)]
