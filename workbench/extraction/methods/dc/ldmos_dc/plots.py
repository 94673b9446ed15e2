"""The plots of ldmos-dc."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data import Array, Mask
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.core.curves import (
    measured_series,
)
from workbench.extraction.methods.dc.ldmos_dc.fitting import Chosen
from workbench.extraction.methods.dc.ldmos_dc.points import Points
from workbench.models.builtin.ldmos import Size, at_conditions, operating_point

_VGS = Axis("Vgs", "V")
_MOST_CURVES = 40


def all_plots(chosen: Chosen, values: Mapping[str, float]) -> tuple[Plot, ...]:
    """Return the curves of the first device and its inner state, the trends, and then the curves of the others."""
    each = [_curves(points, used, points.solved(values).current) for points, used in chosen]
    if len(chosen) > 1:
        each = [
            [replace(p, title=f"{p.title}, {points.name}") for p in own]
            for own, (points, _) in zip(each, chosen, strict=True)
        ]
    return (*each[0], *_inside_plots(chosen[0][0], values), *_trends(chosen, values), *itertools.chain(*each[1:]))


def _curves(points: Points, used: Mask, model: Array) -> list[Plot]:
    made = []
    if output := _curve_series(points, used, model, gate_sweep=False):
        made.append(Plot("Output curves", Axis("Vds", "V"), Axis("Id", "A"), output))
    if transfer := _curve_series(points, used, model, gate_sweep=True):
        made.append(Plot("Transfer curves", _VGS, Axis("Id", "A"), transfer))
        made.append(Plot("Transfer curves, log", _VGS, Axis("Id", "A", log=True), transfer))
    return made


def _trends(chosen: Chosen, values: Mapping[str, float]) -> Iterator[Plot]:
    """Plot the current with the gate fully on against width and against temperature, where these were varied."""
    alike = max(([c for c in chosen if abs(c[0].celsius - p.celsius) <= 2] for p, _ in chosen), key=len)
    if len({points.size.width for points, _ in alike if points.size}) > 1:
        first = alike[0][0]
        sizes = np.array([points.size for points, _ in alike])
        widths = np.geomspace(sizes[:, 0].min(), sizes[:, 0].max(), 50)
        line = 1e6 * widths, at_conditions(values, Size(widths, 1.0), first.celsius), first.celsius, widths
        series = _trend(alike, 1e6 * sizes[:, 0], sizes.prod(axis=1), *line)
        yield Plot("Current against width", Axis("Width", "µm", log=True), Axis("Id / W", "A/m", log=True), series)
    alike = max(([c for c in chosen if c[0].size == p.size] for p, _ in chosen), key=len)
    if len(alike) > 1:
        first = alike[0][0]
        measured = np.array([points.celsius for points, _ in alike])
        celsius = np.linspace(measured.min(), measured.max(), 50)
        series = _trend(alike, measured, 1.0, celsius, at_conditions(values, first.size, celsius), celsius, 1.0)
        yield Plot("Current against temperature", Axis("Temperature", "°C"), Axis("Id", "A", log=True), series)


def _trend(
    chosen: Chosen, x: Array, per: Array | float, line: Array, values: Mapping[str, Any], celsius: Any, line_per: Any
) -> tuple[Series, ...]:
    """Compare the devices at `x` with the model along `line`, at the first device's lowest and highest Vds."""
    first, used = chosen[0]
    vb = first.vb[used][np.argmin(np.abs(first.vb[used]))]
    vg = first.vg[used & (first.vb == vb)].max()
    drains, series = first.vd[used & (first.vb == vb) & (first.vg == vg)], list[Series]()
    for color, vd in enumerate(dict.fromkeys((drains.min(), drains.max()))):
        rows = (own & np.isclose([p.vg, p.vd, p.vb], [[vg], [vd], [vb]], 0, 2e-3).all(axis=0) for p, own in chosen)
        measured = np.array(
            [p.current[at].mean() if at.any() else np.nan for (p, _), at in zip(chosen, rows, strict=True)]
        )
        same = np.ones(len(line))
        model = operating_point(values, vg * same, vd * same, vb * same, celsius).current
        label = f"Vgs = {first.sign * vg:g} V, Vds = {first.sign * vd:g} V"
        series += [
            Series(x, measured / per, label, color=color),
            Series(line, model / line_per, "", "model", color, note=label),
        ]
    return tuple(series)


def _curve_series(points: Points, used: Mask, model: Array, gate_sweep: bool) -> tuple[Series, ...]:
    swept, stepped, name = (points.vg, points.vd, "Vds") if gate_sweep else (points.vd, points.vg, "Vgs")
    curves, sign = points.curves(gate_sweep), points.sign
    steps = np.unique(stepped[points.gate_sweep == gate_sweep]).tolist()
    bodies = np.unique(points.vb)[::-1].tolist()
    x, measured, series = sign * swept, sign * points.current, []
    for index in curves[:: 1 + len(curves) // _MOST_CURVES]:
        step, body = stepped[index[0]], points.vb[index[0]]
        label = f"{name} = {sign * step + 0:g} V" + (f", Vbs = {sign * body + 0:g} V" if any(bodies) else "")
        color = steps.index(step)
        series.append(measured_series(x, measured, points.good, used, index, label, color, bodies.index(body)))
        series.append(Series(x[index], sign * model[index], "", "model", color, note=label))
    return tuple(series)


def _inside_plots(points: Points, values: Mapping[str, float]) -> tuple[Plot, Plot]:
    """Return Jang's figures 9.7 and 9.9, over the measured range at the body bias nearest zero."""
    sign, vg = points.sign, np.linspace(points.vg.min(), points.vg.max(), 101)
    vb = np.full_like(vg, points.vb[np.argmin(np.abs(points.vb))])
    inner, resistance = [], []
    for color, vd in enumerate(points.vd.max() * np.linspace(0.2, 1, 5)):
        solution = operating_point(
            at_conditions(values, points.size, points.celsius), vg, np.full_like(vg, vd), vb, points.celsius
        )
        label = f"Vds = {sign * vd:.3g} V"
        inner.append(Series(sign * vg, sign * solution.inner, label, "model", color))
        resistance.append(Series(sign * vg, solution.drift_resistance, label, "model", color))
    return (
        Plot("Internal drain voltage", _VGS, Axis("Voltage at the channel's drain end", "V"), tuple(inner)),
        Plot("Drift resistance", _VGS, Axis("Drift drop / Id", "Ω"), tuple(resistance)),
    )
