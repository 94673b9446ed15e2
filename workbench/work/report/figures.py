"""Plots drawn by matplotlib, with no display and without its global figure manager."""

from __future__ import annotations

import io
import textwrap
import threading
import warnings
from dataclasses import replace
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from workbench.data import Array
from workbench.data.plot import Axis, Plot, Series, cell_edges
from workbench.data.quantity import PREFIXES, format_quantity, takes_prefix
from workbench.work.report.blocks import ACROSS, Strip

SIZE, STRIP_SIZE = (4.4, 3.5), (8.8, 1.5)  # inches
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999033")
_MARKERS = "os^Dv"
_GRID, _BLANK, _FLAGGED = "#d5d9df", "#dcdfe3", "#b83200"
_MOST_LABELS = 12
_MOST_VECTOR_POINTS = 1500  # more are embedded as an image, which bounds the size of a figure
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "text.parse_math": False,  # names may hold dollar signs
    "axes.edgecolor": "#59636e",
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "svg.hashsalt": "workbench",
}
_SMALL: dict[Any, Any] = {
    "font.size": 6,
    **{f"{axis}tick.major.{key}": value for axis in "xy" for key, value in {"size": 2, "pad": 1, "width": 0.5}.items()},
}
_MOST_SMALL_POINTS = 30  # of a measured curve in a strip
_LOCK = threading.Lock()  # matplotlib's settings belong to the whole process


def render(plot: Plot | Strip, kind: Literal["svg", "png"], virtual: bool = False) -> bytes:
    content = io.BytesIO()
    with _LOCK, matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|.*no positive values|.*constrained_layout")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
        matplotlib.rcParams.update(_SMALL if isinstance(plot, Strip) else {})
        figure = draw_strip(plot) if isinstance(plot, Strip) else draw(plot, virtual)
        figure.savefig(content, format=kind, dpi=150 if kind == "svg" else 200, metadata=metadata)
    return content.getvalue()


def draw(plot: Plot, virtual: bool = False) -> Figure:
    """A plot with a slider is drawn where the slider starts."""
    title = plot.title
    if frames := plot.frames:
        place = f" ({frames.first + 1} of {frames.count})" * (frames.count > 1)
        title += f"\n{frames.label(frames.first)}{place}"
        plot = replace(frames.make(frames.first), frames=None)
    figure = Figure(SIZE, layout="constrained")
    axes = figure.add_subplot()
    lines = [_cut(line, 64) for line in title.splitlines() if line.strip()]
    if virtual:
        lines[:1] = [f"{_cut(''.join(lines[:1]), 54)} (virtual)"]
    figure.suptitle("\n".join(lines), fontsize=8.5)
    if plot.chart == "xy":
        scales = _cartesian(axes, plot)
    else:
        scales = 1.0, 1.0
        _circular(axes, plot)
    keys = _map(figure, axes, plot, scales)
    dense = sum(len(series.x) for series in plot.series) > _MOST_VECTOR_POINTS
    for series in plot.series:
        if series.z is None and plot.z and series.kind == "measured":
            _marks(axes, series, _shown(series.x, plot.x, scales[0]), _shown(series.y, plot.y, scales[1]))
        elif series.z is None:
            _curve(axes, series, _shown(series.x, plot.x, scales[0]), _shown(series.y, plot.y, scales[1]), dense)
    _frame_data(axes, plot, scales)
    if plot.window:
        limits = axes.get_xlim()
        ends = _shown(np.array([plot.window.low, plot.window.high]), plot.x, scales[0])
        low, high = np.clip(np.nan_to_num(ends, nan=limits[0]), *limits)
        axes.axvspan(low, high, color=_COLOURS[0], alpha=0.08, linewidth=0, label="fit window")
        axes.set_xlim(limits)
    _legend(figure, axes, plot, keys)
    return figure


def draw_strip(strip: Strip) -> Figure:
    """A report may have hundreds of these plots, so their layout is fixed and each has few objects."""
    figure = Figure(STRIP_SIZE)
    colour = {"bad": _FLAGGED, "good": "#1a7f37"}.get(strip.tone, "black")
    title = _cut(strip.title, 150) + " (virtual)" * strip.virtual
    figure.text(0.002, 0.985, title, fontsize=7.5, fontweight="bold", color=colour, va="top")
    for k, plot in enumerate(strip.plots):
        axes = figure.add_axes(((k + 0.19) / ACROSS, 0.18, 0.77 / ACROSS, 0.6))
        if plot.chart == "xy":
            scales = _cartesian(axes, plot)
            for axis, drawn in ((plot.x, axes.xaxis), (plot.y, axes.yaxis)):
                drawn.set_major_locator(LogLocator(numticks=4) if axis.log else MaxNLocator(4, steps=[1, 2, 5, 10]))
                drawn.set_minor_locator(NullLocator())
            named = axes.get_ylabel().replace("\n", " ")
            axes.set_ylabel("")
            axes.xaxis.set_label_coords(0.5, -0.17)
            heading = named if named.startswith(plot.title) else f"{plot.title}: {named}"
        else:
            scales, heading = (1.0, 1.0), plot.title
            _circular(axes, plot)
        axes.set_title(_cut(heading, 36), fontsize=6, pad=2, y=1.0)
        for (kind, color), (x, y) in _joined(plot, scales).items():
            style: dict[str, Any] = {"linewidth": 0.6, "linestyle": "--" if kind == "guide" else "-", "zorder": 3}
            if kind == "measured":
                style = {"linestyle": "", "marker": "o", "markersize": 1.7, "markeredgewidth": 0, "rasterized": True}
            axes.plot(x, y, color=_COLOURS[color % len(_COLOURS)], **style)
        _frame_data(axes, plot, scales)
        if plot.y.log and np.ptp(np.log10(axes.get_ylim())) < 1.5:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    return figure


def _joined(plot: Plot, scales: tuple[float, float]) -> dict[tuple[str, int], Array]:
    """Return the x and y of all curves of one kind and colour as one line, with gaps."""
    parts: dict[tuple[str, int], list[Array]] = {}
    for series in (each for each in plot.series if each.z is None and each.kind != "band"):
        both = np.array([_shown(series.x, plot.x, scales[0]), _shown(series.y, plot.y, scales[1])])
        every = 1 + len(series.x) // _MOST_SMALL_POINTS * (series.kind == "measured")
        parts.setdefault((series.kind, series.color), []).extend([both[:, ::every], np.full((2, 1), np.nan)])
    return {key: np.hstack(own) for key, own in parts.items()}


def _cut(text: str, most: int) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _shown(values: Array, axis: Axis, scale: float) -> Array:
    values = np.asarray(values, dtype=float) / scale
    values = np.where(np.isfinite(values), values, np.nan)
    return np.where(values != 0, abs(values), np.nan) if axis.log else values


def _scaled(axis: Axis, arrays: list[Array]) -> tuple[float, str]:
    """The factor of the prefix that suits the values, and the label with it."""
    values = abs(np.concatenate([np.empty(0), *arrays]))
    largest, power = values[np.isfinite(values)].max(initial=0), 0
    if largest and takes_prefix(axis.unit) and not axis.log:
        power = int(np.clip(3 * np.floor(np.log10(largest) / 3), -18, 12))
    label = axis.label + (f" ({PREFIXES[power]}{axis.unit})" if axis.unit else "")
    return 10.0**power, textwrap.fill(label, 44)


def _label_logs(drawn: Any, unit: str) -> None:
    """Labels at the decades, and between them only where there is room."""

    def label(x: float, _: object = None) -> str:
        if takes_prefix(unit) and 1e-18 <= x < 1e15:
            return format_quantity(x, unit, 3).removesuffix(unit).replace(" ", "")
        return f"{x:.3g}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")

    def between(x: float, _: object = None) -> str:
        decades = np.ptp(np.log10(drawn.get_view_interval()))
        return label(x) if decades < 0.6 or (decades < 2.2 and f"{x:.0e}"[0] in "25") else ""

    drawn.set_major_formatter(FuncFormatter(label))
    drawn.set_minor_formatter(FuncFormatter(between))


def _measured(plot: Plot) -> list[Series]:
    return [series for series in plot.series if series.kind != "guide"] or list(plot.series)


def _counts(plot: Plot) -> bool:
    return not (plot.y.unit or plot.y.log) and all((s.y == np.round(s.y)).all() for s in _measured(plot))


def _cartesian(axes: Axes, plot: Plot) -> tuple[float, float]:
    x, x_label = _scaled(plot.x, [series.x for series in _measured(plot)])
    y, y_label = _scaled(plot.y, [series.y for series in _measured(plot)])
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set(xscale="log" if plot.x.log else "linear", yscale="log" if plot.y.log else "linear")
    for axis, drawn in ((plot.x, axes.xaxis), (plot.y, axes.yaxis)):
        if axis.log:
            _label_logs(drawn, axis.unit)
        else:
            drawn.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        if axis == plot.y and _counts(plot):
            drawn.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    if not any(series.z is not None for series in plot.series):
        axes.grid(color=_GRID, linewidth=0.5)
    return x, y


def _frame_data(axes: Axes, plot: Plot, scales: tuple[float, float]) -> None:
    """A model that runs off by decades must not flatten the data that it is compared with."""
    found = [_shown(s.y, plot.y, scales[1]) for s in plot.series if s.kind == "measured" and s.z is None]
    y = np.concatenate([np.empty(0), *found])
    y = np.log10(y[np.isfinite(y)]) if plot.y.log else y[np.isfinite(y)]
    if plot.chart == "xy" and plot.z is None and y.size > 5 and (span := np.ptp(y)):
        reach = np.array([y.min() - span / 2, y.max() + span / 2])
        low, high = np.clip(axes.get_ylim(), *(10**reach if plot.y.log else reach))
        axes.set_ylim(low, high)


def _circular(axes: Axes, plot: Plot) -> None:
    """The grid of a Smith chart, in normalised impedance, or of a polar plot."""
    sizes = np.concatenate([np.empty(0), *(np.hypot(s.x, s.y) for s in plot.series)])
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    if plot.chart == "smith":
        radius, marks = max(largest, 1.0), (0.2, 0.5, 1, 2, 5)
        along = np.r_[0, np.geomspace(0.02, 500, 50)]
        grid = [turn, np.array([-1, 1]), *((r + turn) / (1 + r) for r in marks)]
        grid += [(along + 1j * x - 1) / (along + 1j * x + 1) for m in marks for x in (m, -m)]
        labels = [((r - 1) / (r + 1) - 0.05j, f"{r:g}") for r in marks]
        labels += [(1.1 * (1j * x - 1) / (1j * x + 1), f"{x:+g}j") for m in marks for x in (m, -m)]
    else:
        rings = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, largest))[1:]
        radius, spokes = rings[-1], range(0, 360, 30)
        grid = [*(r * turn for r in rings), *(np.array([0, radius * np.exp(1j * np.radians(a))]) for a in spokes)]
        labels = [(r * np.exp(-1.3j), f"{r:g}") for r in rings]
        labels += [(1.12 * radius * np.exp(1j * np.radians(a)), f"{a}°") for a in (0, 90, 180, -90)]
    for line in grid:
        axes.plot(line.real, line.imag, color="#bcc2ca", linewidth=0.5, zorder=0)
    for place, text in labels:
        axes.text(place.real, place.imag, text, fontsize=6.5, color="#59636e", ha="center", va="center")
    axes.set(xlim=(-1.18 * radius, 1.18 * radius), ylim=(-1.18 * radius, 1.18 * radius), aspect="equal")
    axes.set_axis_off()
    freq = np.concatenate([np.empty(0), *(s.freq for s in plot.series if s.freq is not None)])
    if freq.size:
        span = f"{format_quantity(freq.min(), 'Hz')} to\n{format_quantity(freq.max(), 'Hz')}"
        axes.text(-0.15, 0, span, transform=axes.transAxes, fontsize=7, color="#59636e")


def _curve(axes: Axes, series: Series, x: Array, y: Array, dense: bool) -> None:
    colour = _COLOURS[series.color % len(_COLOURS)]
    # matplotlib hides a label that starts with an underscore.
    label = " " + "\n ".join(textwrap.wrap(_cut(series.label, 130), 68))
    style: dict[str, Any] = {"color": colour, "rasterized": dense, "label": label if series.label else None}
    if series.kind == "band":
        axes.fill(x, y, alpha=0.18, linewidth=0, zorder=1, **style)
        return
    if series.kind != "measured":
        guide = series.kind == "guide"
        width = (0.8 if guide else 1.1) if len(x) else 0  # without points it is a remark in the legend
        axes.plot(x, y, linestyle="--" if guide else "-", linewidth=width, zorder=3, **style)
        return
    flagged = np.zeros(len(x), bool) if series.flagged is None else series.flagged
    unused = ~flagged & (False if series.unused is None else series.unused)
    used, marker = ~flagged & ~unused, _MARKERS[series.marker % len(_MARKERS)]
    size = 4 if len(x) < 30 else 2.6
    axes.plot(x[used], y[used], marker, markersize=size, markeredgewidth=0, **style)
    style["label"] = None
    axes.plot(x[unused], y[unused], marker, markersize=size, fillstyle="none", mew=0.55, **style)
    axes.plot(x[flagged], y[flagged], "x", markersize=size + 1, mew=0.7, color=_FLAGGED, rasterized=dense)


def _marks(axes: Axes, series: Series, x: Array, y: Array) -> None:
    """Points on a map, outlined so that they show on any cell."""
    colour, marker = _COLOURS[series.color % len(_COLOURS)], "oXs^Dv"[series.marker % 6]
    axes.plot(x, y, marker, color=colour, markersize=6, markeredgecolor="white", mew=0.5, label=series.label or None)


def _map(figure: Figure, axes: Axes, plot: Plot, scales: tuple[float, float]) -> list[Any]:
    """The cells and their colour bar. Returns what the legend must explain."""
    maps = [(s, s.z) for s in plot.series if s.z is not None and len(s.x)]
    if not maps:
        return []
    axis = plot.z or Axis("")
    scale, label = _scaled(axis, [z for _, z in maps])
    x = _shown(np.concatenate([s.x for s, _ in maps]), plot.x, scales[0])
    y = _shown(np.concatenate([s.y for s, _ in maps]), plot.y, scales[1])
    z = _shown(np.concatenate([z for _, z in maps]), axis, scale)
    if not (placed := np.isfinite(x + y)).any():
        return []
    x, y, z = x[placed], y[placed], z[placed]
    (x0, x1), (y0, y1), known = cell_edges(x, plot.x.log), cell_edges(y, plot.y.log), np.isfinite(z)
    corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)
    few = len(z) < 600
    cells = PolyCollection(list(corners), edgecolors="white", linewidths=0.5 * few, rasterized=not few)
    cells.set_array(np.ma.masked_invalid(z))
    cells.set_cmap(matplotlib.colormaps["viridis"].with_extremes(bad=_BLANK))
    cells.set_norm(LogNorm() if axis.log and known.any() else Normalize())
    axes.add_collection(cells)
    axes.margins(0.02)
    axes.autoscale_view()
    if known.any():
        bar = figure.colorbar(cells, ax=axes, label=label)
        if axis.log:
            _label_logs(bar.ax.yaxis, axis.unit)
    for drawn, values, each in ((axes.xaxis, x, plot.x), (axes.yaxis, y, plot.y)):
        if not each.log and not each.unit and (values == values.round()).all():
            drawn.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    if plot.x.unit == plot.y.unit and plot.x.unit in ("", "m", "mm") and scales[0] == scales[1] and not plot.x.log:
        axes.set_aspect("equal" if 0.4 < np.ptp([x0, x1]) / np.ptp([y0, y1]) < 2.5 else "auto")
    return [] if known.all() else [Patch(color=_BLANK, label="not known")]


def _legend(figure: Figure, axes: Axes, plot: Plot, keys: list[Any]) -> None:
    handles, labels = axes.get_legend_handles_labels()
    entries = list(dict(zip(reversed(labels), reversed(handles), strict=True)).items())[::-1]
    if (more := len(entries) - _MOST_LABELS) > 0:
        entries = [*entries[: _MOST_LABELS - 1], (f"and {more + 1} more", Line2D([], [], linestyle=""))]
    points = [series for series in plot.series if series.kind == "measured" and series.z is None]
    if any(s.unused is not None and s.unused.any() for s in points):
        keys.append(Line2D([], [], ls="", marker="o", ms=3, fillstyle="none", mew=0.5, color="grey", label="not used"))
    if any(s.flagged is not None and s.flagged.any() and not (s.label and s.flagged.all()) for s in points):
        keys.append(Line2D([], [], ls="", marker="x", ms=4, color=_FLAGGED, label="flagged"))
    entries += [(key.get_label(), key) for key in keys]
    if entries:
        texts = [text for text, _ in entries]
        figure.legend(
            [handle for _, handle in entries],
            texts,
            loc="outside lower center",
            ncols=max(1, min(4, 72 // (max(map(len, texts)) + 6))),
            frameon=False,
            fontsize=7,
            handlelength=1.4,
            handletextpad=0.3,
            columnspacing=1,
            labelspacing=0.25,
        )
