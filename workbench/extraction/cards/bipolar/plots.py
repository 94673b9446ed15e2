"""A bipolar transistor's measurements against its model, with sliders for device, temperature and bias."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.data import Array, Mask
from workbench.data.plot import Axis, Chart, Plot, Series, framed
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.bipolar.sweeps import CAPACITANCES, TWO_PORT
from workbench.extraction.cards.strategy.model import Quantities
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.unsolved import with_marks

_MOST_LABELS = 12
_AXES = {
    "vbe": Axis("Vbe", "V"),
    "vbc": Axis("Vbc", "V"),
    "vce": Axis("Vce", "V"),
    "ic": Axis("|Ic|", "A", log=True),
    "forward": Axis("Forward voltage", "V"),
}
_CURRENT = Axis("Current", "A", log=True)


@dataclass(frozen=True)
class _View:
    title: str
    regions: tuple[str, ...]
    along: str
    quantities: tuple[str, ...]
    y: Axis


_VIEWS = (
    _View("Gummel", ("gummel",), "vbe", ("ic", "ib"), _CURRENT),
    _View("Beta", ("gummel",), "ic", ("beta",), Axis("Ic / Ib", "")),
    _View("Output, forced Vbe", ("output", "forced-vb"), "vce", ("ic",), Axis("Ic", "A")),
    _View("Output, forced Ib", ("output", "forced-ib"), "vce", ("ic",), Axis("Ic", "A")),
    _View("Base current", ("output", "forced-vb"), "vce", ("ib",), Axis("Ib", "A")),
    _View("Base voltage", ("output", "forced-ib"), "vce", ("vb",), Axis("|Vbe|", "V")),
    _View("Reverse Gummel", ("reverse-gummel",), "vbc", ("ie", "ib"), _CURRENT),
    _View("Reverse output", ("reverse-output",), "vce", ("ie",), Axis("Ie", "A")),
    _View("Emitter in reverse", ("emitter-reverse",), "vbe", ("ib",), _CURRENT),
    _View("Capacitances", (), "forward", CAPACITANCES, Axis("Capacitance", "F")),
    _View("fT", ("ft",), "ic", ("ft",), Axis("fT", "Hz")),
    _View("fmax", ("ft",), "ic", ("fmax",), Axis("fmax", "Hz")),
)


def plots(points: Points, model: Quantities) -> list[Plot]:
    """Draw each view that the data have."""
    made = []
    for view in _VIEWS:
        chosen = np.asarray(np.isfinite([points[name] for name in view.quantities]).any(axis=0))
        for region in view.regions:
            chosen &= points.regions[region]
        if not chosen.any():
            continue
        if view.along == "ic" and not (points["ic"][chosen] > 0).all():
            view = replace(view, along="vbe")
        cases = set(zip(points["device"][chosen].tolist(), points["temp"][chosen].round().tolist(), strict=True))
        ordered = sorted(cases, key=lambda case: (abs(case[1] - points.facts["tnom"]), case))
        masks = [chosen & (points["device"] == device) & (points["temp"].round() == temp) for device, temp in ordered]
        labels = [_case(points, *case) for case in ordered]
        slider = "Device" if len(points.devices) > 1 else "Temperature"
        made.append(framed(partial(_plot, view, points, model, masks), len(masks), labels.__getitem__, name=slider))
    return made + _network_plots(points, model)


def _case(points: Points, device: float, temp: float) -> str:
    return f"{points.devices[int(device)]}, {temp:g} °C" if len(points.devices) > 1 else f"{temp:g} °C"


def _plot(view: _View, points: Points, model: Quantities, masks: Sequence[Mask], k: int) -> Plot:
    here = masks[k]
    curves = [(name, at) for name in view.quantities for at in points.runs(here & np.isfinite(points[name]))]
    names = [name.capitalize() if len(view.quantities) > 1 else "" for name, _ in curves]
    notes = [", ".join(filter(None, (n, _held(points, at, view)))) for n, (_, at) in zip(names, curves, strict=True)]
    legend = notes if len(set(notes)) <= _MOST_LABELS else names
    colors: dict[str, int] = {}
    series = []
    for (name, at), text, note in zip(curves, legend, notes, strict=True):
        label = "" if text in colors else text
        color = colors.setdefault(text or note, len(colors))
        shown = np.abs if view.y.log else np.asarray
        x = _abscissa(points, view.along, name)[at]
        series.append(Series(x, shown(points[name][at]), label, color=color, note="" if label == note else note))
        if name in model:
            series.append(Series(x, shown(model[name][at]), kind="model", color=color, note=f"Model, {note}"))
    return Plot(view.title, _AXES[view.along], view.y, with_marks(series))


def _abscissa(points: Points, along: str, quantity: str) -> Array:
    if along == "forward":
        return {"cbe": points["vbe"], "cbc": points["vbc"], "ccs": points["vse"] - points["vce"]}[quantity]
    return points[along] * (1 if along == "ic" else points.polarity)


def _held(points: Points, at: Array, view: _View) -> str:
    """Return the bias that a curve holds constant, such as "Vce = 1.2 V", or else its file's name."""
    if view.along == "forward":
        return ""
    for name, label, unit in (("ib_forced", "Ib", "A"), ("vbe", "Vbe", "V"), ("vbc", "Vbc", "V"), ("vce", "Vce", "V")):
        values = points.polarity * points[name][at]
        if name != view.along and np.ptp(values) < 1e-3:
            value = float(values[0] if unit == "A" else values[0].round(3)) + 0.0
            return f"{label} = {format_quantity(value, unit, 3)}"
    return points.files[int(points["file"][at[0]])]


# Y and S against frequency, one bias at a time

_FREQUENCY = Axis("Frequency", "Hz")


@dataclass(frozen=True)
class _NetworkView:
    """Each of the `names` is drawn as `part`: "re", "im", "db", "phase", "complex", or "" for a real quantity."""

    title: str
    names: tuple[str, ...]
    part: str
    y: Axis
    chart: Chart = "xy"


_Y, _S = TWO_PORT[:4], TWO_PORT[4:]
_NETWORK_VIEWS = (
    _NetworkView("S11 and S22", ("s11", "s22"), "complex", Axis("Imaginary part"), "smith"),
    _NetworkView("S, magnitude", _S, "db", Axis("|S|", "dB")),
    _NetworkView("S, phase", _S, "phase", Axis("Phase of S", "°")),
    _NetworkView("Y, real part", _Y, "re", Axis("|Re Y|", "S", log=True)),
    _NetworkView("Y, imaginary part", _Y, "im", Axis("|Im Y|", "S", log=True)),
    _NetworkView("fT and fmax against frequency", ("ft-band", "fmax-band"), "", Axis("f × gain", "Hz")),
)
_NAMES = {"ft-band": "f × |h21|", "fmax-band": "f × √U"}


def _network_plots(points: Points, model: Quantities) -> list[Plot]:
    """Draw the frequency sweeps. Each slider starts at the bias with the largest fT."""
    made = []
    for view in _NETWORK_VIEWS:
        if runs := points.runs(points.regions["rf" if view.part else "rf-hot"]):
            first = int(np.nan_to_num(points["ft-band"][[run[len(run) // 2] for run in runs]]).argmax())
            make = partial(_network_plot, view, points, model, runs)
            made.append(framed(make, len(runs), partial(_bias, points, runs), first))
    return made


def _bias(points: Points, runs: Sequence[Array], k: int) -> str:
    row = runs[k][0]
    words = [
        f"{label} = {format_quantity(points.polarity * float(points[name][row]) + 0.0, unit, 3)}"
        for name, label, unit in (("ib_forced", "Ib", "A"), ("vbe", "Vbe", "V"), ("vce", "Vce", "V"))
        if np.isfinite(points[name][row])
    ]
    return ", ".join([*words, _case(points, points["device"][row], round(points["temp"][row]))])


def _network_plot(view: _NetworkView, points: Points, model: Quantities, runs: Sequence[Array], k: int) -> Plot:
    run, note, series = runs[k], _bias(points, runs, k), []
    freq = points["freq"][run]

    def drawn(values: Quantities, name: str) -> tuple[Array, Array]:
        if not view.part:
            return freq, values[name][run]
        z = values[f"re-{name}"][run] + 1j * values[f"im-{name}"][run]
        if view.part == "complex":
            return z.real, z.imag
        decibels = 20 * np.log10(np.maximum(np.abs(z), 1e-15))
        return freq, {"re": abs(z.real), "im": abs(z.imag), "db": decibels, "phase": np.angle(z, deg=True)}[view.part]

    tones = freq if view.part == "complex" else None
    for color, name in enumerate(view.names):
        label = _NAMES.get(name, name.upper())
        series.append(Series(*drawn(points.columns, name), label, color=color, note=note, freq=tones))
        if "ft-band" in model:
            series.append(Series(*drawn(model, name), kind="model", color=color, note=f"Model, {label}", freq=tones))
    across = Axis("Real part") if view.part == "complex" else _FREQUENCY
    return Plot(view.title, across, view.y, with_marks(series), chart=view.chart)
