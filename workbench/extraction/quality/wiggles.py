"""Finds detours in a card's trends between the measured sizes and temperatures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.quality.flaws import (
    MARK,
    Check,
    Flaw,
    checked,
)
from workbench.extraction.quality.limits import amount
from workbench.extraction.quality.places import BETWEEN, BEYOND, Line, size_in_words, size_label
from workbench.extraction.quality.plans import Figure, Plan
from workbench.extraction.quality.sweeps import Simulator

_WIDEST_TEMPERATURES = 100.0  # K, which count as much as an octave of size


def wiggles(simulator: Simulator, plan: Plan, lines: Sequence[Line]) -> list[Check]:
    figures = [[plan.figures(place, line.places[-1]) for place in line.places] for line in lines]
    sweeps = [figure.sweep for line in figures for place in line for figure in place]
    curves = dict(zip(sweeps, simulator.along(sweeps), strict=True))
    flaws: dict[str, list[Flaw]] = {"wiggle": [], "vt-wiggle": []}
    tried = dict.fromkeys(flaws, 0)
    for line, own in zip(lines, figures, strict=True):
        for same in zip(*own, strict=True):
            name = same[0].sweep.quantities[0]
            y = np.array([each.read(curves[each.sweep].get(name, each.sweep.steps * np.nan)) for each in same])
            volts = same[0].y.unit == "V"
            y = y if volts else np.where(np.abs(y) > 10 * simulator.floor(name), np.abs(y), np.nan)
            if np.isfinite(y).sum() > 2:
                tried[check := "vt-wiggle" if volts else "wiggle"] += 1
                flaws[check] += _wiggle(line, same[0], y)
    return [check for name, own in flaws.items() for check in checked(name, tried[name], "trend", own)]


def _wiggle(line: Line, figure: Figure, y: Array) -> list[Flaw]:
    """Return the largest detour between two neighbouring measured places. A wider gap is allowed a larger one."""
    x, volts = np.array([place.columns[line.along] for place in line.places]), figure.y.unit == "V"
    worst = 0.0, 0.0, x < -np.inf
    for a, b in pairwise(line.knots.tolist()):
        if (inside := (x >= a) & (x <= b) & np.isfinite(y)).sum() > 2:
            u = y[inside] if volts else np.log(y[inside])
            detour = float(np.abs(np.diff(u)).sum() - abs(u[-1] - u[0])) / 2
            width = (b - a) / _WIDEST_TEMPERATURES if line.along == "temp" else math.log2(b / a)
            if (size := detour / max(width, 1.0)) > worst[0] + 1e-9:
                worst = size, detour if volts else math.expm1(min(detour, 50.0)), inside
    size, detour, inside = worst
    if not size:
        return []
    a, b = x[inside][[0, -1]].tolist()
    name = figure.y.label.partition(" at ")[0]
    what = f"{name} makes a detour of {amount(detour, 'V' if volts else '%', 2)}"
    span = f"from {size_in_words(line.along, a)} to {size_in_words(line.along, b).partition('= ')[2] or f'{b:.4g} °C'}"
    known = np.isin(x, line.knots[1:-1])
    series = (
        Series(x, y, kind="model"),
        Series(x[inside], y[inside], "The detour", "model", MARK),
        Series(x[known], y[known], "The model where measured"),
    )
    unit = {"temp": "°C", "area": "m²"}.get(line.along, "m")
    across = Axis(size_label(line.along), unit, line.along != "temp")
    others = line.places[0].words(line.along)
    plot = Plot(f"{what}\n{others}", across, figure.y, series)
    reach = BETWEEN if known[inside][[0, -1]].all() else BEYOND
    return [Flaw(size, what, "; ".join(filter(None, (others, span))), reach, plot)]
