"""The plots of two-port data, one bias at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.data.dataset import Array, Dataset
from workbench.data.plot import Axis, Chart, Frames, Growth, Offer, Plot, Series
from workbench.data.views import curve_label, legend_names
from workbench.rf.network import is_two_port, scattering
from workbench.rf.twoport import ENTRIES, h21, mason_u, max_gain, s_to_y, s_to_z, stability, y_to_h

_MOST_OVERLAID = 4


@dataclass(frozen=True)
class _View:
    title: str
    group: str
    y: Axis
    traces: Callable[[Array], dict[str, Array]]
    main: bool = False
    chart: Chart = "xy"


def _decibels(values: Array, per_decade: float = 20) -> Array:
    with np.errstate(all="ignore"):
        return per_decade * np.log10(values)


def _each(letter: str, convert: Callable[[Array], Array], *only: str) -> Callable[[Array], dict[str, Array]]:
    def traces(s: Array) -> dict[str, Array]:
        values = convert(s)
        return {letter + name: values[:, i, j] for name, (i, j) in ENTRIES.items() if name in (only or ENTRIES)}

    return traces


def _gains(s: Array) -> dict[str, Array]:
    y = s_to_y(s)
    power = {"|h21|": np.abs(h21(y)) ** 2, "Mason's U": mason_u(y), "MSG/MAG": max_gain(y)}
    return {name: _decibels(values, 10) for name, values in power.items()}


def _hybrid(entry: str, s: Array) -> dict[str, Array]:
    values = y_to_h(s_to_y(s))[:, *ENTRIES[entry]]
    return {f"Re H{entry}": values.real, f"Im H{entry}": values.imag}


_VIEWS = (
    _View("Smith", "S", Axis("Im"), _each("S", np.asarray, "11", "22"), True, "smith"),
    _View("dB", "S", Axis("Magnitude", "dB"), _each("S", lambda s: _decibels(np.abs(s))), True),
    _View("Phase", "S", Axis("Phase", "°"), _each("S", lambda s: np.angle(s, deg=True)), True),
    _View("Gains", "Gain", Axis("Gain", "dB"), _gains, True),
    _View("Stability K", "Gain", Axis("K"), lambda s: {"K": stability(s_to_y(s))}),
    _View("Polar S21", "S", Axis("Im"), _each("S", np.asarray, "21"), True, "polar"),
    _View("Polar S12", "S", Axis("Im"), _each("S", np.asarray, "12"), False, "polar"),
    _View("Re Y", "Y, Z and H", Axis("Re Y", "S"), _each("Y", lambda s: s_to_y(s).real)),
    _View("Im Y", "Y, Z and H", Axis("Im Y", "S"), _each("Y", lambda s: s_to_y(s).imag)),
    _View("Re Z", "Y, Z and H", Axis("Re Z", "Ω"), _each("Z", lambda s: s_to_z(s).real)),
    _View("Im Z", "Y, Z and H", Axis("Im Z", "Ω"), _each("Z", lambda s: s_to_z(s).imag)),
    *(
        _View(f"H{entry}", "Y, Z and H", Axis(f"H{entry}", unit), partial(_hybrid, entry))
        for entry, unit in zip(ENTRIES, ("Ω", "", "", "S"), strict=True)
    ),
)


@dataclass(frozen=True, eq=False)
class _Sweep:
    """Where one bias lies in a measurement. Its points are selected only when the slider comes to it."""

    data: Dataset
    points: slice
    name: str

    def label(self) -> str:
        return curve_label(self.data, self.points)


def network_offers(datasets: Sequence[Dataset]) -> list[Offer]:
    """Offer the plots of two-port data. A few measurements are overlaid, and more are shown one after another."""
    networks = [d for d in datasets if len(d) and is_two_port(d) and d.sweeps[:1] in ((), ("freq",))]
    names = legend_names(networks) if len(networks) > 1 else [""] * len(networks)
    sweeps = [[_Sweep(d, points, name) for points in d.curves()] for d, name in zip(networks, names, strict=True)]
    if len(networks) > _MOST_OVERLAID:
        frames = [[sweep] for own in sweeps for sweep in own]
    else:
        count = max(map(len, sweeps), default=0)
        frames = [[own[k % len(own)] for own in sweeps if len(own) == 1 or k < len(own)] for k in range(count)]
    points = len(networks[0]) if len(networks) == 1 and networks[0] is datasets[-1] else None
    return [Offer(v.title, partial(_stepped, v, frames, points), v.group, v.main) for v in _VIEWS] if frames else []


def _stepped(view: _View, frames: list[list[_Sweep]], points: int | None) -> Plot:
    """With `points`, the frames are of one measurement of that length, and a run can add further biases."""

    def extend(plot: Plot, block: Dataset) -> Plot:
        added = [[_Sweep(block, sweep, "")] for sweep in block.curves()]
        return replace(_stepped(view, frames + added, (points or 0) + len(block)), title=plot.title)

    def label(k: int) -> str:
        return next((text for sweep in frames[k] if (text := sweep.label())), frames[k][0].name)

    # The newest bias, so that the plot follows a run.
    name = "Bias" if any(sweep.label() for sweep in (*frames[0], *frames[-1])) else "Measurement"
    steps = Frames(len(frames), label, lambda k: _plot(view, frames[k]), len(frames) - 1, name)
    return replace(steps.make(steps.first), frames=steps, growth=Growth(points, extend) if points else None)


def _plot(view: _View, sweeps: list[_Sweep]) -> Plot:
    series: list[Series] = []
    for marker, sweep in enumerate(sweeps):
        data = sweep.data.select(sweep.points)
        freq = data["freq"]
        for number, (name, values) in enumerate(view.traces(scattering(data)).items()):
            x, y = (freq, values) if view.chart == "xy" else (values.real, values.imag)
            text = ", ".join(filter(None, (name, sweep.name)))
            color = number if view.chart == "xy" else len(series)
            series.append(Series(x, y, text, "measured", color, marker, ~data.good, note=sweep.label(), freq=freq))
    log = view.group == "Gain" and bool(freq.min() > 0)
    x_axis = Axis("Frequency", "Hz", log) if view.chart == "xy" else Axis("Re")
    return Plot(view.title, x_axis, view.y, tuple(series), chart=view.chart)
