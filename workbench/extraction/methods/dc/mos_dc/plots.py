"""The plots of mos-dc, each with its construction. Voltages keep their signs; currents are sizes."""

from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data import Array, Dataset
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.core.regression import Line
from workbench.extraction.methods.dc.mos_dc.curve import Curve
from workbench.extraction.methods.dc.mos_dc.figures import Figures
from workbench.extraction.methods.dc.mos_dc.selection import Family

_GATE, _BODY = Axis("Vgs", "V"), Axis("Vbs", "V")


def threshold_plot(family: Family, found: Figures, values: Mapping[str, float], criterion: float | None) -> Plot:
    low, sign = found.bias.low, family.sign
    tangent = found.root or found.tangent
    series = [_measured(low, sign, 0, root=found.root is not None)]
    top = float(np.sqrt(low.i.max()) if found.root else low.i.max())
    if criterion is not None:
        level = np.sqrt(criterion) if found.root else criterion
        series.append(_guide(sign * low.vg[[0, -1]], [level] * 2, format_quantity(criterion, "A", 3), 1))
    elif tangent:
        ends = np.array([tangent.intercept, min(tangent.intercept + top / tangent.slope, low.vg[-1])])
        label = "Steepest tangent" if found.root else "Tangent at maximum gm"
        series.append(Series(sign * ends, tangent.slope * (ends - tangent.intercept), label, "model", 1))
    if "VTH" in values:
        how = "" if found.root or criterion else " (intercept − Vds/2)"
        series.append(_guide([values["VTH"]] * 2, [0, top / 2], f"VTH = {_volts(values['VTH'])}{how}", 2))
    return Plot("Threshold", _GATE, Axis("√|Id|", "√A") if found.root else Axis("|Id|", "A"), tuple(series))


def subthreshold_plot(family: Family, found: Figures, values: Mapping[str, float]) -> Plot:
    low, high, sign = found.bias.low, found.bias.high, family.sign
    series = [_measured(low, sign, 0)]
    if high and high.vds != low.vds:
        series.append(_measured(high, sign, 1))
    if (decade := found.decade) and values.get("SS"):
        own = found.channel.low.i
        folds = np.array([-0.5, np.log10(own[decade.last] / own[decade.first]) + 1])
        vg, current = low.vg[decade.first] + values["SS"] * folds, own[decade.first] * 10**folds
        series.append(Series(sign * vg, current, f"SS = {_volts(values['SS'])}/dec", "model", 2))
    if found.shift:
        label = f"DIBL = {_volts(values['DIBL'])}/V"
        series.append(Series(sign * np.array(found.shift[1:]), np.full(2, found.shift[0]), label, "model", 3))
    for name, at, color in (("ION", family.vg_on, 4), ("IOFF", 0.0, 5)):
        if values.get(name):
            reach = np.array([-0.05, 0.05]) * np.ptp(low.vg)
            series.append(_guide(sign * at + reach, [values[name]] * 2, f"{name} at {sign * at + 0.0:g} V", color))
    if low.floor > 1e-12 * low.i.max():
        series.append(_guide(sign * low.vg[[0, -1]], [low.floor] * 2, "Noise", 6))
    return Plot("Subthreshold", _GATE, Axis("|Id|", "A", log=True), tuple(series))


def gm_plot(family: Family, every: Sequence[Figures]) -> Plot:
    series = []
    for color, found in enumerate(every):
        if tangent := found.tangent:
            vg = family.sign * tangent.vg
            series.append(Series(vg, tangent.slopes, f"Vbs = {found.bias.vbs:g} V", color=color))
            series.append(_guide([vg[tangent.peak]] * 2, [0, tangent.slope], "", color))
    return Plot("Transconductance", _GATE, Axis("gm", "S"), tuple(series))


def body_plot(family: Family, every: Sequence[Figures], line: Line | None, phi: float) -> Plot:
    known = [found for found in every if found.value("VTH") is not None]
    vbs, vth = np.array([f.bias.vbs for f in known]), np.array([f.value("VTH") for f in known])
    series = [Series(vbs, vth, "VTH", unused=np.array(["VTH" in f.doubts for f in known], dtype=bool))]
    if line:
        smooth = np.linspace(vbs.min(), vbs.max(), 100)
        smooth = smooth[phi >= family.sign * smooth]
        model = family.sign * line(np.sqrt(phi - family.sign * smooth))
        series.append(Series(smooth, model, f"GAMMA = {line.slope:.3g} √V", "model"))
    return Plot("Body effect", _BODY, Axis("VTH", "V"), tuple(series))


def family_plot(datasets: Sequence[Dataset], output: bool) -> Plot:
    """Every point as measured, in a colour for each stepped voltage, so that a live run shows all its curves."""
    inner, outer = ("vd", "vg") if output else ("vg", "vd")
    x, steps = (np.concatenate([d.voltage(name) - d.voltage("vs") for d in datasets]) for name in (inner, outer))
    current, good = np.concatenate([d["id"] for d in datasets]), np.concatenate([d.good for d in datasets])
    steps = steps.round(2) + 0.0
    levels = np.unique(steps[np.isfinite(steps)])
    groups = [(f"V{outer[1]}s = {v:g} V", steps == v) for v in levels] if len(levels) <= 24 else [("", steps == steps)]
    series = (Series(x[on], current[on], label, color=k, flagged=~good[on]) for k, (label, on) in enumerate(groups))
    title = "Output curves" if output else "Transfer curves"
    return Plot(title, Axis(f"V{inner[1]}s", "V"), Axis("Id", "A"), tuple(series))


def _measured(curve: Curve, sign: int, color: int, root: bool = False) -> Series:
    vg, current = np.r_[curve.vg, curve.flagged[0]], np.r_[curve.i, curve.flagged[1]]
    y = np.sqrt(np.abs(current)) if root else np.abs(current)
    flagged = np.arange(len(vg)) >= len(curve.vg)
    return Series(sign * vg, y, f"Vds = {sign * curve.vds:g} V", color=color, flagged=flagged)


def _guide(x: Array | Sequence[float], y: Sequence[float], label: str, color: int) -> Series:
    return Series(np.asarray(x, float), np.asarray(y, float), label, "guide", color)


def _volts(value: float) -> str:
    return format_quantity(value, "V", 3)
