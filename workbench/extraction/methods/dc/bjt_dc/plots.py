"""The plots of bjt-dc, each with the construction that gives its figures."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.extraction.methods.dc.bjt_dc.analysis import Analysis, drive_of
from workbench.extraction.methods.dc.bjt_dc.declaration import BjtSettings


def plots(found: Analysis, values: Mapping[str, float], settings: BjtSettings) -> list[Plot]:
    gummel = _gummel(found, values, settings) if np.isfinite(found.gummel.v).sum() > 1 else []
    output = _output(found, values, settings) if found.outputs else []
    return gummel + output if found.sweeps else output + gummel


def _window(voltage: str, used: Array, settings: BjtSettings) -> FitWindow | None:
    if not len(used):
        return None
    (low, high), key = settings.window(voltage), voltage.lower()
    ends = float(used.min()) if low is None else low, float(used.max()) if high is None else high
    return FitWindow(f"{key}_min", f"{key}_max", *ends)


def _guide(x: list[float], y: list[float], label: str = "", color: int = 0) -> Series:
    return Series(np.array(x), np.array(y), label, "guide", color)


def _gummel(found: Analysis, values: Mapping[str, float], settings: BjtSettings) -> list[Plot]:
    way, curve = found.way, found.gummel
    bias, window = Axis(f"|{way.vbe}|", "V"), _window(way.vbe, curve.v[found.ideal], settings)
    drawn = curve.source or curve
    v = curve.source.vbe if curve.source else curve.v
    flagged = ~curve.source.good if curve.source else np.zeros(len(v), dtype=bool)
    currents = []
    for color, (label, i) in enumerate(((way.ic, drawn.ic), ("Ib", drawn.ib))):
        if (on := np.isfinite(i) & (v > 0)).any():
            currents.append(Series(v[on], i[on], label, color=color, flagged=flagged[on]))

    clear = curve.above(base=False)
    x = curve.v[clear]
    with np.errstate(all="ignore"):
        local = np.diff(x) / np.diff(np.log(curve.ic[clear])) / found.vt
    sane, inside = (local > 0) & (local < 3), found.ideal[clear][1:] & found.ideal[clear][:-1]
    ideality = [Series((x[1:] + x[:-1])[sane] / 2, local[sane], "Measured", unused=~inside[sane])]
    if window and len(x) and way.saturation in values and way.ideality in values:
        n, i0 = values[way.ideality], values[way.saturation]
        reach = np.array([0.5 * curve.ic[clear].min(), 3 * curve.ic[clear].max()])
        ends = np.clip(n * found.vt * np.log(reach / i0), 0, curve.v[-1])
        line = np.linspace(ends[0], ends[1], 50)
        currents.append(Series(line, i0 * np.exp(line / (n * found.vt)), f"{way.saturation}, {way.ideality}", "model"))
        ideality.append(_guide([window.low, window.high], [n, n], way.ideality))
    made = [Plot(way.title("Gummel"), bias, Axis("Current", "A", log=True), tuple(currents), window)]

    if (both := curve.above()).any():
        x = curve.v[both]
        gain = [Series(x, curve.ic[both] / curve.ib[both], "Measured")]
        if (beta := values.get(way.beta)) is not None:
            label = f"{way.beta} at {settings.vbe:g} V"
            gain.append(_guide([x[0], settings.vbe, settings.vbe], [beta, beta, 0], label, 1))
        if (peak := values.get(f"{way.beta}_MAX")) is not None:
            gain.append(_guide([x[0], x[-1]], [peak, peak], f"{way.beta}_MAX", 2))
        made.append(Plot(way.title("beta"), bias, Axis(f"{way.ic} / Ib"), tuple(gain)))
    return [*made, Plot(way.title("ideality"), bias, Axis("Local ideality factor"), tuple(ideality), window)]


def _output(found: Analysis, values: Mapping[str, float], settings: BjtSettings) -> list[Plot]:
    way, lines = found.way, {id(each.curve): each for each in found.slopes}
    curves, construction = [], []
    for color, curve in enumerate(found.outputs):
        on = np.isfinite(curve.vce) & np.isfinite(curve.ic)
        label, unused = drive_of(curve, way), np.full(on.sum(), curve in found.left_out)
        curves.append(Series(curve.vce[on], curve.ic[on], label, color=color, flagged=~curve.good[on], unused=unused))
        if slope := lines.get(id(curve)):
            vcb = curve.vce[slope.used] - slope.vbe
            ends = np.array([-slope.vbe, vcb.max()])
            curves.append(Series(ends + slope.vbe, slope.line(ends), kind="model", color=color))
            construction.append(Series(vcb, curve.ic[slope.used], label, color=color))
            if slope.inverse > slope.error:
                construction.append(_guide([-1 / slope.inverse, ends[1]], [0, float(slope.line(ends[1]))], color=color))
    used = np.concatenate([np.empty(0), *(each.curve.vce[each.used] for each in found.slopes)])
    current, window = Axis(f"|{way.ic}|", "A"), _window(way.vce, used, settings)
    made = [Plot(way.title("output"), Axis(f"|{way.vce}|", "V"), current, tuple(curves), window)]
    if construction and (early := values.get(way.early, 0)) > 0:
        # A point, since the view spans the points and not the lines.
        construction.append(
            Series(np.array([-early]), np.zeros(1), f"−{way.early}", color=len(found.outputs), marker=1)
        )
        bias = Axis(f"Reverse bias of the {'emitter' if way.reverse else 'collector'}", "V")
        made.append(Plot(way.title("Early voltage"), bias, current, tuple(construction)))
    return made
