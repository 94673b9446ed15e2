"""Checks how a card behaves between and beyond the measured points. Each flaw says where it is, and has a plot."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.words import counted, first_few
from workbench.extraction.cards.quality import biases
from workbench.extraction.cards.quality.limits import amount
from workbench.extraction.cards.quality.places import BETWEEN, BEYOND, Line, Place, Region, size_in_words, size_label
from workbench.extraction.cards.quality.plans import OUTPUTS, Figure, Plan, plan_for
from workbench.extraction.cards.quality.smoothness import Break, breaks
from workbench.extraction.cards.quality.sweeps import Simulator, Sweep, setback
from workbench.extraction.core.method import Progress
from workbench.models.spice.reader import spice_number, spice_statements

TITLES = {
    "solves": "Solves everywhere",
    "jump": "No jump in a current",
    "kink": "No jump in a slope",
    "monotonic": "Monotonic, no negative gm",
    "negative-gds": "No negative output conductance",
    "symmetry": "Symmetric at Vds = 0",
    "zero-bias": "No current at zero bias",
    "wiggle": "No wiggle in a current's trend",
    "vt-wiggle": "No wiggle in the trend of Vt",
}
FAILURES = {
    "solves": "Does not solve",
    "jump": "Not continuous",
    "kink": "Not smooth",
    "monotonic": "Not monotonic",
    "negative-gds": "Negative output conductance",
    "symmetry": "Not symmetric at Vds = 0",
    "zero-bias": "Current at zero bias",
    "wiggle": "A trend wiggles",
    "vt-wiggle": "A trend wiggles",
}
_NO_BIN = "finds no model for an instance"
_ON = 0.1  # of the largest current at a place
_WARM = 1e-5  # W
_IONISES = 1.0  # V at the drain, from which a floating body charges less as the gate voltage rises
_HEATED = 0.3  # the share of a current that self-heating may take
_AS_MEASURED = 3  # times the fall that the data show
_RANGES_OF_VX = {0.1: 81, 0.004: 33, 0.0003: 33}  # V, with the number of points
_STRAIGHT = 0.05  # 1/V; a smaller second derivative, as a share of the first, counts as this
_LEAK_BEND = 100.0  # 1/V², the most by which a leakage current bends
_WIDEST_TEMPERATURES = 100.0  # K, which count as much as an octave of size
_MOST_MARKS = 5
_MARK = 1  # the colour of the place of a flaw

Curves = Sequence[dict[str, Array]]


@dataclass(frozen=True, eq=False)
class Flaw:
    """`size` is compared with the check's limit. `reach` is "measured", "between" or "beyond"."""

    size: float
    what: str
    where: str
    reach: str
    plot: Plot | None = None


@dataclass(frozen=True, eq=False)
class Check:
    """`flaws` are the largest first, and may all be within the limit. `tried` says on what, as in "20 sweeps"."""

    name: str
    tried: str
    flaws: tuple[Flaw, ...] = ()
    note: str = ""

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def worst(self) -> float:
        return self.flaws[0].size if self.flaws else 0.0

    def beyond(self, limit: float | None) -> list[Flaw]:
        return [] if limit is None else [flaw for flaw in self.flaws if flaw.size > limit]


def _check(name: str, count: int, noun: str, flaws: Iterator[Flaw] | Sequence[Flaw], note: str = "") -> list[Check]:
    ordered = tuple(sorted(flaws, key=lambda flaw: -flaw.size))
    return [Check(name, counted(count, noun), ordered, note)] if count else []


def heats(text: str) -> bool:
    """Tell whether a card's text has a thermal resistance, and does not switch self-heating off."""
    code = " ".join(spice_statements(text)).lower()
    resistances = (spice_number(word) for word in re.findall(r"\brth\w*\s*=\s*([^\s)]+)", code))
    return any(each != 0 for each in resistances) and not re.search(r"\b(shmod|flsh|selft)\s*=\s*0(?![.\d])", code)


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
    checks = _check("solves", len(sweeps), "sweep", lost, note)
    progress(0.35, "Looking for jumps and kinks")
    found = breaks(simulator, sweeps, curves)
    whole = dict(zip(sweeps, curves, strict=True))
    jumps = [(each.sweep.floating, _broken(each, whole[each.sweep], polarity)) for each in found if each.jump]
    latches = [flaw for floating, flaw in jumps if floating]
    note = f"The floating body latches, as a true one can: {latches[0].what}, at {latches[0].where}." if latches else ""
    checks += _check("jump", len(sweeps), "sweep", [flaw for floating, flaw in jumps if not floating], note)
    checks += _check("kink", len(sweeps), "sweep", [_broken(b, whole[b.sweep], polarity) for b in found if b.kink])
    checks += _directions(simulator, sweeps, curves, heated)
    progress(0.6, "Testing the symmetry")
    checks += _symmetry_and_rest(simulator, plan, [place for place in places if place in solved])
    progress(0.75, "Following the trends")
    return checks + _wiggles(simulator, plan, region.lines())


def _where(sweep: Sweep, polarity: int, t: float | None) -> str:
    return "; ".join(filter(None, (sweep.place.words(), sweep.bias(polarity, t))))


def _plot(sweep: Sweep, title: str, y: Axis, polarity: int, curve: tuple[Array, Array], marked: Series) -> Plot:
    """`curve` and `marked` have fractions of the sweep for x."""
    line = Series(polarity * sweep.x(curve[0]), curve[1], kind="model")
    marked = replace(marked, x=polarity * sweep.x(marked.x), color=_MARK)
    return Plot(f"{title}\n{sweep.place.words()}\n{sweep.bias(polarity)}", sweep.axis, y, (line, marked))


def _kind(marks: Array, line: Literal["guide", "model"]) -> Literal["measured", "guide", "model"]:
    """Many marks are drawn as a line, since a plot frames its points and would cut off the curve."""
    return line if len(marks) > _MOST_MARKS else "measured"


# Solutions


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
        yield Flaw(1.0, f"No solution{why}", _where(sweep, polarity, None), sweep.reach(0.5))
        return
    solved = np.isfinite(y)
    marks = Series(t[lost], np.interp(t[lost], t[solved], y[solved]), "No solution", _kind(lost, "guide"), marker=3)
    plot = _plot(sweep, what, biases.axis_of(name), polarity, (t, y), marks)
    yield Flaw(len(lost) / sweep.count, what, _where(sweep, polarity, t[lost[0]]), sweep.reach(t[lost[0]]), plot)


# Smoothness and direction


def _slope_axis(sweep: Sweep, name: str) -> Axis:
    usual = {("id", "vgs"): "gm", ("id", "vds"): "gds", ("id", "vbs"): "gmb"}.get((name, sweep.along))
    unit = {"AV": "S", "VA": "Ω"}.get(biases.unit_of(name) + biases.unit_of(sweep.along), "")
    return Axis(usual or f"d{biases.label_of(name)} / d{biases.label_of(sweep.along)}", unit)


def _slope(sweep: Sweep, t: Array, y: Array) -> tuple[Array, Array]:
    return (t[1:] + t[:-1]) / 2, np.diff(y) / np.diff(sweep.x(t))


def _broken(found: Break, curve: dict[str, Array], polarity: int) -> Flaw:
    """Draw the neighbourhood of a break: the coarse sweep, with the finer one in its middle."""
    sweep, name = found.sweep, found.quantity
    near = np.abs(sweep.steps - found.t) < 0.12
    parts = [near & (sweep.steps < found.steps[0] - 1e-9), near & (sweep.steps > found.steps[-1] + 1e-9)]
    t = np.r_[sweep.steps[parts[0]], found.steps, sweep.steps[parts[1]]]
    y = np.r_[curve[name][parts[0]], found.values, curve[name][parts[1]]]
    axis = biases.axis_of(name) if found.jump else _slope_axis(sweep, name)
    t, y = (t, y) if found.jump else _slope(sweep, t, y)
    size, beside = found.jump or found.kink, np.abs(t - found.t) < 1.6 * np.diff(found.steps[:2])
    what = f"{axis.label} jumps by {amount(size, '%', 2)}"
    axis = replace(axis, log=bool(np.nanmax(y) > 1e3 * np.nanmin(y) > 0))
    plot = _plot(sweep, what, axis, polarity, (t, y), Series(t[beside], y[beside]))
    return Flaw(float(size), what, _where(sweep, polarity, found.t), sweep.reach(found.t), plot)


def _directions(simulator: Simulator, sweeps: Sequence[Sweep], curves: Curves, heated: bool) -> list[Check]:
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
            middles, slopes = _slope(sweep, t, y)
            wrong = (sweep.direction * slopes < 0) & (middles > t[start])
            # A slight fall shows only in the slope, and there only without the steep start.
            tail = middles > (t[first] - 0.2 if size < 0.05 else -1)
            marks = Series(middles[wrong], slopes[wrong], "Wrong sign", _kind(slopes[wrong], "model"))
            plot = _plot(sweep, what, _slope_axis(sweep, name), polarity, (middles[tail], slopes[tail]), marks)
            if size >= 0.05:
                axis = biases.axis_of(name, bool(np.nanmin(y) > 0 and y[first] < 0.01 * np.nanmax(y)))
                marks = Series(t[first : last + 1], y[first : last + 1], "The fall", "model")
                plot = _plot(sweep, what, axis, polarity, (t, y), marks)
            flaws.append(Flaw(size, what, _where(sweep, polarity, t[first]), sweep.reach(t[first]), plot))
        note = f"On {counted(len(spared), 'sweep')} a current falls, which {spared[0]}." if spared else ""
        checks += _check(check, len(judged), "sweep", flaws, note)
    return checks


def _end_of_leakage(current: Array) -> int:
    """Return the point of the least current in the off state. Before it, GIDL and the gate's leakage fall."""
    size = np.nan_to_num(current, nan=-np.inf)
    off = int(np.argmax(size > 0.01 * size.max()))
    return int(np.argmin(np.nan_to_num(current[: off + 1], nan=np.inf)))


# Around zero


def _symmetry_and_rest(simulator: Simulator, plan: Plan, places: Sequence[Place]) -> list[Check]:
    ranges = [[s for place in places for s in plan.through_zero(place, *each)] for each in _RANGES_OF_VX.items()]
    rest = [sweep for place in places for sweep in plan.at_rest(place)]
    sweeps = [*(sweep for each in ranges for sweep in each), *rest]
    curves = dict(zip(sweeps, simulator.along(sweeps), strict=True))
    found = (
        _asymmetry(simulator, same[0], [curves[each]["id"] for each in same]) for same in zip(*ranges, strict=True)
    )
    flaws = [flaw for flaw in found if flaw]
    flowing = [
        Flaw(size, f"{biases.label_of(name)} is {amount(size, 'A', 2)}", sweep.place.words(), sweep.place.reach)
        for sweep in rest
        for name, y in curves[sweep].items()
        if (size := abs(float(y[0]))) > 0
    ]
    flowing.sort(key=lambda flaw: -flaw.size)
    if flowing and flowing[0].size > 1e-15:
        worst = next(s for s in rest if s.place.words() == flowing[0].where)
        flowing[0] = replace(flowing[0], plot=_around_rest(simulator, worst, flowing[0].what))
    return _check("symmetry", len(flaws), "sweep", flaws) + _check("zero-bias", len(rest), "place", flowing)


def _around_rest(simulator: Simulator, rest: Sweep, what: str) -> Plot:
    sweep = replace(rest, ends={**rest.ends, rest.along: (-0.01, 0.01)}, count=21, held=())
    name, y = max(simulator.along([sweep])[0].items(), key=lambda pair: abs(pair[1][10]))
    marked = Series(sweep.steps[10:11], y[10:11])
    return _plot(
        sweep, f"{what} at zero bias", biases.axis_of(name), simulator.points.polarity, (sweep.steps, y), marked
    )


def _bends_at_zero(current: Array, reach: float) -> Array:
    """Return the second derivative on either side of the middle, as far as it rises above the simulator's rounding."""
    x, middle, found = np.linspace(-1, 1, len(current)), len(current) // 2, []
    for part in (slice(middle + 1), slice(middle, None)):
        terms, covariance = np.polyfit(x[part], current[part] - current[middle], 4, cov=True)
        found.append(np.sign(terms[2]) * max(abs(terms[2]) - 4 * math.sqrt(max(covariance[2, 2], 0.0)), 0.0))
    return 2 * np.array(found) / reach**2


def _asymmetry(simulator: Simulator, sweep: Sweep, currents: Sequence[Array]) -> Flaw | None:
    """Gummel's test: the current is odd in Vx, so its second derivative passes through zero without a step.

    PSP's does so within a millivolt. A step counts only if both of the narrow ranges show it.
    """
    (wide, *narrow), (far, *near) = currents, _RANGES_OF_VX
    if not np.isfinite(np.concatenate(currents)).all() or np.ptp(wide) < 1e4 * simulator.floor("id"):
        return None

    def fault(bends: Array) -> float:  # the gate's leakage is even in Vx, and is no fault
        return float(np.ptp(bends) / 2 + max(abs(bends.mean()) - _LEAK_BEND * abs(wide[len(wide) // 2]), 0.0))

    at_zero, vx = min(map(_bends_at_zero, narrow, near), key=fault), np.linspace(-far, far, len(wide))
    second, vx = np.diff(wide, 2) / (vx[1] - vx[0]) ** 2, vx[1:-1]
    size = fault(at_zero) / float(max(np.abs(np.r_[second, at_zero]).max(), _STRAIGHT * np.ptp(wide) / (2 * far)))
    k, polarity = len(vx) // 2, simulator.points.polarity
    series = (
        Series(polarity * np.r_[vx[:k], 0], polarity * np.r_[second[:k], at_zero[0]], kind="model"),
        Series(polarity * np.r_[0, vx[k + 1 :]], polarity * np.r_[at_zero[1], second[k + 1 :]], kind="model"),
        Series(np.zeros(2), polarity * at_zero, color=_MARK),
    )
    gate = biases.in_words({"vg": sum(sweep.ends["vgs"]) / 2}, polarity)
    what = f"d²Id/dVx² at Vx = 0 is {amount(size, '%', 2)} of its peak"
    axes = Axis("Vx, with Vd = Vx and Vs = −Vx", "V"), Axis("d²Id / dVx²", "A/V²")
    plot = Plot(f"Gummel's symmetry test\n{sweep.place.words()}\n{gate}", *axes, series)
    return Flaw(size, what, f"{sweep.place.words()}; {gate}", sweep.place.reach, plot)


# Trends


def _wiggles(simulator: Simulator, plan: Plan, lines: Sequence[Line]) -> list[Check]:
    figures = [[plan.figures(place, line.places[0]) for place in line.places] for line in lines]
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
    return [check for name, own in flaws.items() for check in _check(name, tried[name], "trend", own)]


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
    known = np.isin(x, line.knots[1 if line.along == "temp" else 0 : -1])
    series = (
        Series(x, y, kind="model"),
        Series(x[inside], y[inside], "The detour", "model", _MARK),
        Series(x[known], y[known], "The model where measured"),
    )
    unit = {"temp": "°C", "area": "m²"}.get(line.along, "m")
    across = Axis(size_label(line.along), unit, line.along != "temp")
    others = line.places[0].words(line.along)
    plot = Plot(f"{what}\n{others}", across, figure.y, series)
    reach = BETWEEN if known[inside][[0, -1]].all() else BEYOND
    return [Flaw(size, what, "; ".join(filter(None, (others, span))), reach, plot)]
