"""Finds currents that go the wrong way, and tells them from those that a true device shows too."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Series
from workbench.data.words import counted
from workbench.extraction.quality import biases
from workbench.extraction.quality.flaws import (
    Check,
    Curves,
    Flaw,
    checked,
    kind_of_marks,
    slope_axis,
    slope_of,
    sweep_plot,
    where_in,
)
from workbench.extraction.quality.limits import amount
from workbench.extraction.quality.places import Place
from workbench.extraction.quality.plans import OUTPUTS
from workbench.extraction.quality.sweeps import Simulator, Sweep, setback
from workbench.models.spice.reader import spice_number, spice_statements

_ON = 0.1  # of the largest current at a place
_WARM = 1e-5  # W
_IONISES = 1.0  # V at the drain, from which a floating body charges less as the gate voltage rises
_HEATED = 0.3  # the share of a current that self-heating may take
_AS_MEASURED = 3  # times the fall that the data show


def heats(text: str) -> bool:
    """Tell whether a card's text has a thermal resistance, and does not switch self-heating off."""
    code = " ".join(spice_statements(text)).lower()
    resistances = (spice_number(word) for word in re.findall(r"\brth\w*\s*=\s*([^\s)]+)", code))
    return any(each != 0 for each in resistances) and not re.search(r"\b(shmod|flsh|selft)\s*=\s*0(?![.\d])", code)


def directions(simulator: Simulator, sweeps: Sequence[Sweep], curves: Curves, heated: bool) -> list[Check]:
    largest: dict[Place, float] = {}
    for sweep, curve in zip(sweeps, curves, strict=True):
        own = float(np.nan_to_num(np.abs(next(iter(curve.values())))).max())
        largest[sweep.place] = max(largest.get(sweep.place, 0.0), own)
    checks, polarity = [], simulator.points.polarity
    for check, output in (("monotonic", False), ("negative-gds", True)):
        judged = [(s, c) for s, c in zip(sweeps, curves, strict=True) if s.direction and (s.along in OUTPUTS) == output]
        flaws, spared = [], []
        for sweep, curve in judged:
            (name, y), t = next(iter(curve.items())), sweep.steps
            start = _end_of_leakage(y) if sweep.leaks else 0
            size, first, last = setback(sweep.direction * y[start:], simulator.floor(name))
            if not size:
                continue
            first, last = first + start, last + start
            on = abs(y[first]) > _ON * largest[sweep.place]
            warm = output and heated and abs(y[last] * sweep.x(t)[last]) > _WARM
            if on and size <= max(_AS_MEASURED * sweep.shown, _HEATED * warm):
                spared.append("self-heating explains" if warm else "the measured curves show too")
                continue
            if sweep.floating and sweep.along == "vgs" and sweep.ends["vds"][0] > _IONISES:
                spared.append("the floating body explains")
                continue
            turn = "falls" if sweep.direction * y[first] > 0 else "turns back"
            what = f"|{biases.label_of(name)}| {turn} by {amount(size, '%', 2)}"
            middles, slopes = slope_of(sweep, t, y)
            wrong = (sweep.direction * slopes < 0) & (middles > t[start])
            # A slight fall shows only in the slope, and there only without the steep start.
            tail = middles > (t[first] - 0.2 if size < 0.05 else -1)
            marks = Series(middles[wrong], slopes[wrong], "Wrong sign", kind_of_marks(slopes[wrong], "model"))
            plot = sweep_plot(sweep, what, slope_axis(sweep, name), polarity, (middles[tail], slopes[tail]), marks)
            if size >= 0.05:
                axis = biases.axis_of(name, bool(np.nanmin(y) > 0 and y[first] < 0.01 * np.nanmax(y)))
                marks = Series(t[first : last + 1], y[first : last + 1], "The fall", "model")
                plot = sweep_plot(sweep, what, axis, polarity, (t, y), marks)
            flaws.append(Flaw(size, what, where_in(sweep, polarity, t[first]), sweep.reach(t[first]), plot))
        note = f"On {counted(len(spared), 'sweep')} a current falls, which {spared[0]}." if spared else ""
        checks += checked(check, len(judged), "sweep", flaws, note)
    return checks


def _end_of_leakage(current: Array) -> int:
    """Return the point of the least current in the off state. Before it, GIDL and the gate's leakage fall."""
    size = np.nan_to_num(current, nan=-np.inf)
    off = int(np.argmax(size > 0.01 * size.max()))
    return int(np.argmin(np.nan_to_num(current[: off + 1], nan=np.inf)))
