"""Runs the checks of how a card behaves between and beyond the measured points."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Series
from workbench.data.words import first_few
from workbench.extraction.core.method import Progress
from workbench.extraction.quality import biases
from workbench.extraction.quality.directions import directions
from workbench.extraction.quality.flaws import (
    Check,
    Flaw,
    checked,
    kind_of_marks,
    slope_axis,
    slope_of,
    sweep_plot,
    where_in,
)
from workbench.extraction.quality.limits import amount
from workbench.extraction.quality.places import BEYOND, Region
from workbench.extraction.quality.plans import plan_for
from workbench.extraction.quality.smoothness import Break, breaks
from workbench.extraction.quality.sweeps import Simulator, Sweep
from workbench.extraction.quality.symmetry import symmetry_and_rest
from workbench.extraction.quality.wiggles import wiggles

_NO_BIN = "finds no model for an instance"


@np.errstate(all="ignore")
def run_checks(simulator: Simulator, heated: bool, unsolved: Sequence[Flaw], progress: Progress) -> list[Check]:
    """Return the checks that apply to this device. `unsolved` are the flaws at the measured points themselves."""
    plan, polarity = plan_for(simulator.family, simulator.points), simulator.points.polarity
    if not plan.direct.any():
        return [Check("solves", "the measured points", tuple(unsolved))]
    region = Region(simulator.points, plan.direct)
    places = region.places()
    progress(0.0, "Sweeping between and beyond the measured points")
    sweeps = [sweep for place in places for sweep in plan.sweeps(place)]
    curves = simulator.along(sweeps)
    # A binned library need not reach beyond the sizes that were measured.
    outside = [p for p in places if p.reach == BEYOND and _NO_BIN in simulator.refusals.get(p, "")]
    places = [place for place in places if place not in outside]
    pairs = [(sweep, curve) for sweep, curve in zip(sweeps, curves, strict=True) if curve and sweep.place in places]
    sweeps, curves = [sweep for sweep, _ in pairs], [_survived(*pair) for pair in pairs]
    solved = {sweep.place for sweep, curve in pairs if any(np.isfinite(y).any() for y in curve.values())}
    lost = [*unsolved, *(flaw for pair in pairs if pair[0].place in solved for flaw in _unsolved(simulator, *pair))]
    for place in dict.fromkeys(sweep.place for sweep in sweeps if sweep.place not in solved):
        what = f"No solution at any bias{in_brief(simulator.refusals.get(place, ''))}"
        lost.append(Flaw(1.0, what, place.words(), place.reach))
    note = f"The library has no model for {first_few([p.words('temp') for p in outside])}." if outside else ""
    checks = checked("solves", len(sweeps), "sweep", lost, note)
    progress(0.35, "Looking for jumps and kinks")
    found = breaks(simulator, sweeps, curves)
    whole = dict(zip(sweeps, curves, strict=True))
    jumps = [(each.sweep.floating, _broken(each, whole[each.sweep], polarity)) for each in found if each.jump]
    latches = [flaw for floating, flaw in jumps if floating]
    note = f"The floating body latches, as a true one can: {latches[0].what}, at {latches[0].where}." if latches else ""
    checks += checked("jump", len(sweeps), "sweep", [flaw for floating, flaw in jumps if not floating], note)
    checks += checked("kink", len(sweeps), "sweep", [_broken(b, whole[b.sweep], polarity) for b in found if b.kink])
    checks += directions(simulator, sweeps, curves, heated)
    progress(0.6, "Testing the symmetry")
    checks += symmetry_and_rest(simulator, plan, [place for place in places if place in solved])
    progress(0.75, "Following the trends")
    return checks + wiggles(simulator, plan, region.lines())


def _intact(sweep: Sweep, curve: dict[str, Array]) -> tuple[int, int]:
    """Return the range of points around the least current, up to where the device would be destroyed."""
    currents = [np.abs(y) for name, y in curve.items() if biases.unit_of(name) == "A"]
    if not currents or not np.isfinite(size := np.max(currents, axis=0)).any():
        return 0, sweep.count
    least, over = int(np.nanargmin(size)), np.flatnonzero(size > sweep.most)
    return int(over[over < least].max(initial=-1)) + 1, int(over[over >= least].min(initial=sweep.count))


def _survived(sweep: Sweep, curve: dict[str, Array]) -> dict[str, Array]:
    first, last = _intact(sweep, curve)
    inside = (first <= np.arange(sweep.count)) & (np.arange(sweep.count) < last)
    return {name: np.where(inside, y, np.nan) for name, y in curve.items()}


def in_brief(refusal: str) -> str:
    """Return the first sentence of the simulator's refusal, to follow a flaw's words."""
    first = re.split(r"\.(?:\s|$)", re.sub(r"^ngspice (failed|cannot simulate \S+): (Fatal: )?", "", refusal))[0]
    return f" (ngspice: {first[:160]})" if first else ""


def _unsolved(simulator: Simulator, sweep: Sweep, curve: dict[str, Array]) -> Iterator[Flaw]:
    (name, y), (first, last) = next(iter(curve.items())), _intact(sweep, curve)
    if not len(lost := first + np.flatnonzero(~np.isfinite(y[first:last]))):
        return
    polarity, t = simulator.points.polarity, sweep.steps
    what = f"No solution at {len(lost)} of {sweep.count} points"
    if len(lost) == sweep.count:
        why = in_brief(simulator.refusals.get(sweep.place, ""))
        yield Flaw(1.0, f"No solution{why}", where_in(sweep, polarity, None), sweep.reach(0.5))
        return
    solved = np.isfinite(y)
    marks = Series(
        t[lost], np.interp(t[lost], t[solved], y[solved]), "No solution", kind_of_marks(lost, "guide"), marker=3
    )
    plot = sweep_plot(sweep, what, biases.axis_of(name), polarity, (t, y), marks)
    yield Flaw(len(lost) / sweep.count, what, where_in(sweep, polarity, t[lost[0]]), sweep.reach(t[lost[0]]), plot)


def _broken(found: Break, curve: dict[str, Array], polarity: int) -> Flaw:
    """Draw the neighbourhood of a break: the coarse sweep, with the finer one in its middle."""
    sweep, name = found.sweep, found.quantity
    near = np.abs(sweep.steps - found.t) < 0.12
    parts = [near & (sweep.steps < found.steps[0] - 1e-9), near & (sweep.steps > found.steps[-1] + 1e-9)]
    t = np.r_[sweep.steps[parts[0]], found.steps, sweep.steps[parts[1]]]
    y = np.r_[curve[name][parts[0]], found.values, curve[name][parts[1]]]
    axis = biases.axis_of(name) if found.jump else slope_axis(sweep, name)
    t, y = (t, y) if found.jump else slope_of(sweep, t, y)
    size, beside = found.jump or found.kink, np.abs(t - found.t) < 1.6 * np.diff(found.steps[:2])
    what = f"{axis.label} jumps by {amount(size, '%', 2)}"
    axis = replace(axis, log=bool(np.nanmax(y) > 1e3 * np.nanmin(y) > 0))
    plot = sweep_plot(sweep, what, axis, polarity, (t, y), Series(t[beside], y[beside]))
    return Flaw(float(size), what, where_in(sweep, polarity, found.t), sweep.reach(found.t), plot)
