"""The curves with their model, and what the model says of the inside of the device."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data import Array, Mask
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.methods.dc.ldmos_dc.points import Points
from workbench.models.builtin.ldmos import operating_point

_VGS, _VDS = Axis("Vgs", "V"), Axis("Vds", "V")
_MOST_CURVES = 40


def plots(points: Points, used: Mask, model: Array, values: Mapping[str, float]) -> tuple[Plot, ...]:
    made = []
    if output := _curves(points, used, model, gate_sweep=False):
        made.append(Plot("Output curves", _VDS, Axis("Id", "A"), output))
    if transfer := _curves(points, used, model, gate_sweep=True):
        made.append(Plot("Transfer curves", _VGS, Axis("Id", "A"), transfer))
        made.append(Plot("Transfer curves, log", _VGS, Axis("Id", "A", log=True), transfer))
    return (*made, *_inside(points, values))


def _curves(points: Points, used: Mask, model: Array, gate_sweep: bool) -> tuple[Series, ...]:
    swept, stepped, name = (points.vg, points.vd, "Vds") if gate_sweep else (points.vd, points.vg, "Vgs")
    curves, sign = list(points.curves(gate_sweep)), points.sign
    steps = np.unique(stepped[points.gate_sweep == gate_sweep]).tolist()
    bodies = np.unique(points.vb)[::-1].tolist()
    series = []
    for index in curves[:: 1 + len(curves) // _MOST_CURVES]:
        step, body = stepped[index[0]], points.vb[index[0]]
        label = f"{name} = {sign * step + 0:g} V" + (f", Vbs = {sign * body + 0:g} V" if any(bodies) else "")
        x, color, good = sign * swept[index], steps.index(step), points.good[index]
        measured = sign * points.current[index]
        series += [
            Series(x, measured, label, "measured", color, bodies.index(body), ~good, good & ~used[index]),
            Series(x, sign * model[index], "", "model", color, note=label),
        ]
    return tuple(series)


def _inside(points: Points, values: Mapping[str, float]) -> tuple[Plot, Plot]:
    """Jang's figures 9.7 and 9.9, over the measured range at the body bias nearest zero."""
    sign, vg = points.sign, np.linspace(points.vg.min(), points.vg.max(), 101)
    vb = np.full_like(vg, points.vb[np.argmin(np.abs(points.vb))])
    inner, resistance = [], []
    for color, vd in enumerate(points.vd.max() * np.linspace(0.2, 1, 5)):
        solution = operating_point(values, vg, np.full_like(vg, vd), vb, points.celsius)
        label = f"Vds = {sign * vd:.3g} V"
        inner.append(Series(sign * vg, sign * solution.inner, label, "model", color))
        resistance.append(Series(sign * vg, solution.drift_resistance, label, "model", color))
    return (
        Plot("Internal drain voltage", _VGS, Axis("Voltage at the channel's drain end", "V"), tuple(inner)),
        Plot("Drift resistance", _VGS, Axis("Drift drop / Id", "Ω"), tuple(resistance)),
    )
