"""Which sweeps test a card. A MOSFET has a grid of its own; any other device has its measured curves, made longer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.plot import Axis
from workbench.extraction.cards.mos.figures import CRITERION
from workbench.extraction.cards.strategy.model import Family
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.quality import biases
from workbench.extraction.quality.places import Place
from workbench.extraction.quality.sweeps import MARGIN, Sweep, setback

OUTPUTS = ("vds", "vce", "vd", "vc", "vdrain", "vcollector")
"""The voltages against which a current's slope is an output conductance."""
_FEWEST = 4  # points of a measured curve
_ON = 0.1  # of a device's largest current
_DESTROYS = 2.0  # times a device's largest measured current
_GROWTH = 0.2  # of a curve's largest value, beyond its end
_MOST_KINDS = 5
_CLEAR = 10  # times the noise


@dataclass(frozen=True, eq=False)
class Figure:
    """One number that is read off the main quantity of a sweep. It is a voltage, or else a current."""

    y: Axis
    sweep: Sweep
    read: Callable[[Array], float] = lambda values: float(values[-1])


class Plan:
    """Follows the measured curves of the device that is most like each place."""

    def __init__(self, family: Family, points: Points) -> None:
        self._points, self._drives = points, biases.drives(family, points)
        self._units = {name: unit for name, unit in biases.readings(family).items() if name in points.columns}
        self._curves = [run for run in points.runs(self._measured()) if len(run) >= _FEWEST and self._along(run)]
        self.direct = np.zeros(len(points), dtype=bool)
        """The points of the curves of direct currents."""
        for run in self._curves:
            self.direct[run] = True
        self._patterns: dict[int, list[Sweep]] = {}

    def _measured(self) -> Mask:
        """The currents beside S-parameters pass through bias tees, and serve only if there are no others."""
        known = np.any(
            [np.zeros(len(self._points), bool), *(np.isfinite(self._points[n]) for n in self._units)], axis=0
        )
        plain = known & np.isnan(self._points["freq"])
        return np.asarray(plain if plain.any() else known)

    def _along(self, run: Array) -> str:
        along = biases.swept(self._points, run, self._drives)
        return along if along in self._drives and biases.varies(along, self._points[along][run]) else ""

    def sweeps(self, place: Place) -> list[Sweep]:
        """Return fine sweeps that go beyond the measured biases."""
        if place.device not in self._patterns:
            self._patterns[place.device] = self._of_device(place)
        return [replace(sweep, place=place) for sweep in self._patterns[place.device]]

    def _of_device(self, place: Place) -> list[Sweep]:
        """Return the first and the last curve of each kind, and one halfway between two in the middle."""
        points = self._points
        curves = [run for run in self._curves if points["device"][run[0]] == place.device]
        currents = [np.abs(points[name][np.concatenate(curves)]) for name in self._units if self._units[name] == "A"]
        most = _DESTROYS * float(np.nanmax([0.0, *(np.nan_to_num(each).max() for each in currents)])) or np.inf
        kinds: dict[object, list[Sweep]] = {}
        for run in curves:
            if sweep := self._followed(place, run[np.argsort(points[self._along(run)][run], kind="stable")], most):
                kind = sweep.along, sweep.quantities, tuple(sweep.ends), sweep.held
                kinds.setdefault(kind, []).append(sweep)
        found = []
        for own in sorted(kinds.values(), key=len, reverse=True)[:_MOST_KINDS]:
            own.sort(key=lambda sweep: [sweep.ends[name][0] for name in sweep.held])
            found += own[:1] + own[1:][-1:]
            if len(own) > 1 and (between := _halfway(*own[len(own) // 2 - 1 :][:2])):
                found.append(between)
        return found

    def _followed(self, place: Place, run: Array, most: float) -> Sweep | None:
        points, along = self._points, self._along(run)
        measured = [name for name in self._units if np.isfinite(points[name][run]).all()]
        if not measured:
            return None
        measured.sort(key=lambda name: (self._units[name] != "A", -np.abs(points[name][run]).max()))
        first, last = points[along][run[[0, -1]]].tolist()
        log = biases.unit_of(along) == "A" and first * last > 0 and not 0.01 < first / last < 100
        # An end at zero stays there, and so does the low end of a sweep that does not reach zero.
        x, y = points[along][run], points[measured[0]][run]
        low, high = _further(x[::-1], y[::-1]) if first < 0 else first, _further(x, y) if last > 0 else last
        scale = np.log(np.abs([first, last, low, high])) if log else np.array([first, last, low, high])
        start, end = (scale[2:] - scale[0]) / (scale[1] - scale[0])
        ends = {}
        for name in (name for name in self._drives if np.isfinite(points[name][run]).all()):
            a, b = points[name][run[[0, -1]]].tolist()
            ends[name] = (a + (b - a) * start, a + (b - a) * end) if biases.varies(name, points[name][run]) else (a, a)
        own = points[f"floor-{measured[0]}"][run]
        floor = _CLEAR * (float(np.median(own)) if np.isfinite(own).all() else points.floors.get(measured[0], 0.0))
        direction = int(np.sign(y[-1] - y[0])) if abs(y[-1] - y[0]) > floor else 0
        held = [name for name, (a, b) in ends.items() if a == b]
        return Sweep(
            place,
            int(run[-1]),
            along,
            ends | {along: (low, high)},
            tuple(measured),
            count=81,
            held=tuple(name for name in held if biases.worth_naming(name, ends[name][0])),
            known=(-start / (end - start), (1 - start) / (end - start)),
            direction=direction if setback(direction * y, floor)[0] < 0.005 else 0,
            most=most,
            log=log,
        )

    def at_rest(self, place: Place) -> list[Sweep]:
        """Return a point with no bias at any terminal."""
        sweeps = sorted(self.sweeps(place), key=lambda sweep: sum("forced" in name for name in sweep.ends))
        return [
            replace(sweep, ends=dict.fromkeys(sweep.ends, (0.0, 0.0)), quantities=currents, count=1, log=False)
            for sweep in sweeps[:1]
            if (currents := tuple(name for name in sweep.quantities if biases.unit_of(name) == "A"))
        ]

    def through_zero(self, place: Place, reach: float, count: int) -> list[Sweep]:
        """Return the sweeps of Gummel's symmetry test, if the device's two ends are alike."""
        return []

    def figures(self, place: Place, anchor: Place) -> list[Figure]:
        """Return the figures that are followed along a line of places, at the biases of its `anchor`."""
        found = {}
        for sweep in self.sweeps(anchor):
            if biases.unit_of(sweep.quantities[0]) == "A":
                t = 0.25 * sweep.known[0] + 0.75 * sweep.known[1]
                ends = {name: (float(sweep.column(name, np.array(t))),) * 2 for name in sweep.ends}
                y = Axis(f"{biases.label_of(sweep.quantities[0])} at {sweep.bias(self._points.polarity, t)}", "A")
                point = replace(sweep, place=place, ends=ends, quantities=sweep.quantities[:1], count=1, log=False)
                found[sweep.along, sweep.quantities[0], ends[sweep.along][0] > 0] = Figure(y, point)
        return list(found.values())


def _further(x: Array, y: Array) -> float:
    """Return where a sweep ends that goes on beyond this curve. One that is steep, as in breakdown, goes less far."""
    growth = abs(y[-1] - y[-3]) * MARGIN * abs(x[-1]) / max(abs(x[-1] - x[-3]), 1e-30)
    return float(x[-1] * (1 + MARGIN * min(1.0, _GROWTH * np.abs(y).max() / max(growth, 1e-30))))


def _halfway(one: Sweep, other: Sweep) -> Sweep | None:
    """Return the sweep between two that differ only in the biases that they hold."""
    if one.log != other.log or not np.allclose(one.ends[one.along], other.ends[one.along], rtol=0.3):
        return None
    ends = {name: ((a + other.ends[name][0]) / 2, (b + other.ends[name][1]) / 2) for name, (a, b) in one.ends.items()}
    return replace(one, ends=ends, direction=one.direction * (one.direction == other.direction))


class MosPlan(Plan):
    """Sweeps the gate, the drain and the body over their whole measured ranges, whichever curves were measured."""

    def __init__(self, family: Family, points: Points) -> None:
        super().__init__(family, points)
        self.direct = np.isfinite(points["id"])
        vgs, vds, vbs, vth = (points[name][self.direct] for name in ("vgs", "vds", "vbs", "vth"))
        self._gate, self._drain = (float(vgs.min()), float(vgs.max())), float(vds.max())
        self._body = float(np.nan_to_num(vbs).min(initial=0.0))
        self._low = min(0.1, self._drain, 0.05 * self._gate[1] if self._gate[1] > 0 else 0.05)
        known = vth[np.isfinite(vth) & ~(np.abs(vbs) > np.abs(np.nan_to_num(vbs)).min() + 0.01)]
        self._vth = (float(known.min()), float(known.max())) if len(known) else (self._gate[1] / 3,) * 2
        self._floating = points["floating"][self.direct] == 1
        self._shown = {along: self._setback(along) for along in ("vgs", "vds")}

    def _setback(self, along: str) -> float:
        """Return the largest share by which a measured current ends below its peak, in a device that is on."""
        points, worst = self._points, 0.0
        largest = np.zeros(len(points.devices))
        np.maximum.at(largest, points["device"][self.direct].astype(int), points["id"][self.direct])
        for run in (run for run in self._curves if self._along(run) == along):
            y = points["id"][run[np.argsort(points[along][run])]]
            if y.max() > _ON * largest[int(points["device"][run[0]])] and y[-1] < y[-2] < y[-3] < y.max():
                worst = max(worst, float(1 - y[-1] / y.max()))
        return worst

    def _sweep(self, place: Place, along: str, count: int, **ends: float | tuple[float, float]) -> Sweep:
        """The body is tied, unless it floats in every measurement."""
        row = int(np.argmax(self.direct & (self._points["device"] == place.device)))
        pairs = {name: each if isinstance(each, tuple) else (each, each) for name, each in ends.items()}
        held = tuple(name for name, each in ends.items() if not isinstance(each, tuple))
        sweep = Sweep(place, row, along, pairs | {"floating": (0.0, 0.0)}, ("id",), count, held)
        return _floated(sweep) if self._floating.all() else sweep

    def sweeps(self, place: Place) -> list[Sweep]:
        more, (off, on) = 1 + MARGIN, self._gate
        gate = min(off, self._vth[0] - 0.4) - MARGIN * abs(on), on + MARGIN * abs(on)
        bodies = list(dict.fromkeys((0.0, more * self._body)))
        inner = ((off - gate[0]) / (gate[1] - gate[0]), (on - gate[0]) / (gate[1] - gate[0]))
        nowhere, middle, found = (2.0, 2.0), (self._vth[1] + on) / 2, []
        for vbs in bodies:
            for vds in (self._low, more * self._drain) if vbs else (self._low, self._drain / 2, more * self._drain):
                sweep = self._sweep(place, "vgs", 121, vgs=gate, vds=vds, vbs=vbs)
                known = nowhere if vbs or vds > self._drain else inner
                found.append(replace(sweep, known=known, leaks=True, shown=self._shown["vgs"]))
            for vgs in (middle,) if vbs else (self._vth[1] + 0.05, middle, gate[1]):
                sweep = self._sweep(place, "vds", 111, vds=(0.0, more * self._drain), vgs=vgs, vbs=vbs)
                known = nowhere if vbs or vgs > on else (0.0, 1 / more)
                found.append(replace(sweep, known=known, shown=self._shown["vds"]))
        if self._body:
            sweep = self._sweep(place, "vbs", 61, vbs=(more * self._body, 0.1), vgs=self._vth[1], vds=self._low)
            span = 0.1 - more * self._body
            found.append(replace(sweep, known=(-MARGIN * self._body / span, 1 - 0.1 / span)))
        if self._floating.any() and not self._floating.all():
            found += [_floated(sweep) for sweep in found if sweep.along == "vds" and not sweep.ends["vbs"][0]]
        return [replace(sweep, direction=1) for sweep in found]

    def at_rest(self, place: Place) -> list[Sweep]:
        return [self._sweep(place, "vds", 1, vds=0.0, vgs=0.0, vbs=0.0)]

    def through_zero(self, place: Place, reach: float, count: int) -> list[Sweep]:
        """The drain is at Vx and the source at -Vx, with the gate and the body held against their middle."""
        gates = (self._vth[1] + self._gate[1]) / 2, self._gate[1]
        drain, body = (-2 * reach, 2 * reach), (-reach, reach)
        return [self._sweep(place, "vds", count, vds=drain, vgs=(vg - reach, vg + reach), vbs=body) for vg in gates]

    def figures(self, place: Place, anchor: Place) -> list[Figure]:
        gate, on = (self._vth[0] - 0.45, self._vth[1] + 0.25), self._gate[1]
        transfer = self._sweep(place, "vgs", 36, vgs=gate, vds=self._low, vbs=0.0)
        sizes = {name: place.columns.get(name, self._points[name][transfer.row]) for name in ("w", "l", "m")}
        squares = float(np.nan_to_num(sizes["m"], nan=1.0) * sizes["w"] / sizes["l"])
        threshold = partial(_gate_at, transfer.x(transfer.steps), CRITERION * squares, self._points.polarity)
        found = [Figure(Axis("Vt at 100 nA × W / L", "V"), transfer, threshold)]
        for name, vds in {"Idlin": self._low, "Idsat": self._drain}.items():
            point = self._sweep(place, "vgs", 1, vgs=on, vds=vds, vbs=0.0)
            found.append(Figure(Axis(f"|{name}| × L / W", "A"), point, partial(_per_square, squares)))
        return found


def _floated(sweep: Sweep) -> Sweep:
    held = tuple(name for name in sweep.held if name != "vbs")
    return replace(sweep, ends={**sweep.ends, "floating": (1.0, 1.0)}, held=held, floating=True)


def _per_square(squares: float, current: Array) -> float:
    return float(current[-1] / squares)


def _gate_at(vgs: Array, level: float, polarity: int, current: Array) -> float:
    below = np.flatnonzero(~(current >= level))
    if not len(below) or (k := below[-1]) + 1 == len(current) or not current[k] > 0:
        return np.nan
    return polarity * float(np.interp(np.log(level), np.log(current[k : k + 2]), vgs[k : k + 2]))


def plan_for(family: Family, points: Points) -> Plan:
    sized: Sequence[str] = ("vgs", "vds", "id", "w", "l")
    is_mosfet = np.isfinite([points[name] for name in sized]).all(axis=0)
    return (MosPlan if is_mosfet.any() and (is_mosfet == np.isfinite(points["id"])).all() else Plan)(family, points)
