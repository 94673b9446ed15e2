"""The plots that show measurements as they are, before any extraction."""

from collections.abc import Sequence

import numpy as np

from workbench.data.columns import label_of
from workbench.data.dataset import Array, Dataset
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity

_FIRST = ("id", "ic", "i", "c", "ib", "g")


def raw_plots(datasets: Sequence[Dataset]) -> list[Plot]:
    """One plot for each quantity that was measured. Measurements with the same sweep share their plots."""
    groups: dict[tuple[str, str], list[tuple[Dataset, Array, str]]] = {}
    for data in datasets:
        if len(data):
            for name, (values, unit) in _quantities(data).items():
                groups.setdefault((name, swept(data)), []).append((data, values, unit))
    names = [name for name, _ in groups]
    return [
        _plot(name if names.count(name) == 1 else f"{name} against {label_of(x)}", name, x, members)
        for (name, x), members in groups.items()
    ]


def swept(data: Dataset) -> str:
    """The column that runs along each curve."""
    return data.sweeps[0] if data.sweeps else next(iter(data.columns))


def curve_label(data: Dataset, points: slice) -> str:
    """The stepped values of one curve, such as "Vgs = 300 mV"."""
    steps = (f"{label_of(s)} = {format_quantity(data[s][points.start], data.units[s])}" for s in data.sweeps[1:])
    return ", ".join(steps)


def _quantities(data: Dataset) -> dict[str, tuple[Array, str]]:
    found: dict[str, tuple[Array, str]] = {}
    for name in sorted(data.columns, key=lambda n: _FIRST.index(n) if n in _FIRST else len(_FIRST)):
        values, unit = data[name], data.units[name]
        if name in data.sweeps or name == swept(data) or (unit in ("V", "Hz") and _is_forced(data, values)):
            continue
        if values.ndim == 3:
            for i, j in np.ndindex(values.shape[1:]):
                with np.errstate(divide="ignore"):
                    found[f"|{name.capitalize()}{i + 1}{j + 1}|"] = (20 * np.log10(np.abs(values[:, i, j])), "dB")
        elif values.ndim == 1:
            found[label_of(name)] = (np.abs(values) if np.iscomplexobj(values) else values, unit)
    return found


def _is_forced(data: Dataset, values: Array) -> bool:
    """Whether a column is constant along each curve, or follows the sweep exactly."""
    along = np.diff(data.curve) == 0
    steps, swept_steps = np.diff(values)[along], np.diff(data[swept(data)])[along]
    if not (scale := np.abs(swept_steps).max(initial=0)):
        return True
    ratio = steps[k := np.abs(swept_steps).argmax()] / swept_steps[k]
    return bool(np.allclose(steps, ratio * swept_steps, rtol=0, atol=1e-4 * scale * abs(ratio)))


def _plot(title: str, name: str, x: str, members: list[tuple[Dataset, Array, str]]) -> Plot:
    series: list[Series] = []
    for number, (data, values, _) in enumerate(members):
        for k, points in enumerate(data.curves()):
            text, color = (curve_label(data, points), k) if len(members) == 1 else (data.name, number)
            flagged = ~data.good[points]
            series.append(
                Series(data[x][points], values[points], text, color=color, marker=color // 8, flagged=flagged)
            )
    first, _, unit = members[0]
    x_axis = Axis(label_of(x), first.units[x], log=x == "freq" and _spans_decades(first[x], 1.5))
    return Plot(title, x_axis, Axis(name, unit, log=unit == "A" and _is_exponential(series)), tuple(series))


def _spans_decades(values: Array, decades: float) -> bool:
    return bool(values.min() > 0 and values.max() > values.min() * 10**decades)


def _is_exponential(series: Sequence[Series]) -> bool:
    """Whether a linear axis would leave a quarter of the largest curve on its floor."""
    sizes = [size for s in series if (size := np.abs(s.y[np.isfinite(s.y)])).size]
    largest = max(sizes, key=np.max, default=np.zeros(1))
    return bool(np.quantile(largest, 0.25) < 2e-3 * largest.max())


def bias_plots(preview: Dataset) -> list[Plot]:
    """What a planned run will force on every terminal, over its sweep."""
    x = swept(preview)
    plots = []
    for title, axis in (("Planned bias", Axis("Voltage", "V")), ("Planned current", Axis("Current", "A"))):
        names = [n for n in preview.columns if preview.units[n] == axis.unit and len(n) <= 2]
        series = [
            Series(preview[x][points], preview[name][points], _range_label(preview, name), "model", color)
            for color, name in enumerate(names)
            for points in preview.curves()[: 1 if np.ptp(preview[name]) == 0 else None]
        ]
        if series:
            plots.append(Plot(title, Axis(label_of(x), preview.units[x], log=x == "freq"), axis, tuple(series)))
    return plots


def _range_label(data: Dataset, name: str) -> str:
    low, high = (format_quantity(v, data.units[name]) for v in (data[name].min(), data[name].max()))
    return f"{label_of(name)} = {low}" if low == high else f"{label_of(name)}: {low} to {high}"
