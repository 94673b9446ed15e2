"""The operating points of source-measure units against a non-linear load, for a whole sweep at once.

The current that a unit supplies never rises with its terminal's voltage, and the load's never falls. So, with the
other terminals held, a unit's operating point can be bracketed and always found. Units first take turns, which
settles nearly every point. Where they are too tightly coupled for that, the searches are nested, which is slower
and does not depend on the coupling.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.loads import Array, DcLoad

RAIL = 200.0
_CABLE_LEAKAGE = 1e-15  # siemens; gives a floating terminal a potential
_TURNS = 4
_TOLERANCE = 1e-7
_LEAST_CURRENT = 1e-21

Index = NDArray[np.intp]


@dataclass(frozen=True)
class Source:
    """Forces `value` ("V" or "I") through `resistance`, and keeps the other quantity within ±`limit`."""

    mode: str
    value: Array
    limit: Array
    resistance: float = 0.0


@dataclass(frozen=True)
class Operation:
    """What a unit does: its voltage on its own side of the series resistance, and the current that it drives."""

    volts: Array
    amps: Array
    limited: NDArray[np.bool_]


def solve(load: DcLoad | None, sources: Mapping[str, Source]) -> dict[str, Operation]:
    """Solve every point. A terminal of the load that has no source floats."""
    count = len(next(iter(sources.values())).value)
    floating = Source("I", np.zeros(count), np.full(count, RAIL))
    units = dict.fromkeys(load.terminals if load else (), floating) | dict(sources)
    circuit = _Circuit(load, units)
    circuit.settle(np.arange(count))
    operations = {}
    for name, source in sources.items():
        amps = circuit.amps[name]
        volts = circuit.volts[name] + amps * source.resistance
        free = amps if source.mode == "V" else volts
        limited = np.abs(free) >= source.limit * (1 - 1e-5)
        if source.mode == "V" and not source.resistance:
            limited = volts != source.value
        operations[name] = Operation(volts, amps, limited)
    return operations


class _Circuit:
    def __init__(self, load: DcLoad | None, units: Mapping[str, Source]) -> None:
        self.load = load
        self.units = units
        self.volts = {name: np.array(unit.value, dtype=float) * (unit.mode == "V") for name, unit in units.items()}
        self.amps = {name: np.zeros_like(volts) for name, volts in self.volts.items()}

    def settle(self, points: Index) -> None:
        self._evaluate(points)
        # Current sources go first: until they are settled, the other units' currents mean nothing.
        names = sorted(self.units, key=lambda name: self.units[name].mode)
        for _ in range(_TURNS):
            for name in names:
                self._adjust(name, points, self._evaluate, _TOLERANCE / 100)
            unsettled = [self._direction(name, points, _TOLERANCE) != 0 for name in names]
            points = points[np.any(unsettled, axis=0)]
            if not points.size:
                return
        self._nest(names, points, _TOLERANCE)

    def _nest(self, names: list[str], points: Index, tolerance: float) -> None:
        """Settle the last unit, with all the others settled anew at each voltage that it tries."""
        if not names:
            self._evaluate(points)
            return

        def inner(some: Index) -> None:
            self._nest(names[:-1], some, tolerance / 4)

        inner(points)
        self._adjust(names[-1], points, inner, tolerance)

    def _evaluate(self, points: Index) -> None:
        volts = {name: values[points] for name, values in self.volts.items()}
        amps = self.load.currents(volts) if self.load else {}
        for name, values in volts.items():
            self.amps[name][points] = amps.get(name, 0.0) + _CABLE_LEAKAGE * values

    def _supply(self, name: str, points: Index, side: Array | float) -> Array:
        """The unit's current at the present voltage. An ideal voltage source's is that on the given side of it."""
        unit, volts = self.units[name], self.volts[name][points]
        value, limit = unit.value[points], unit.limit[points]
        if unit.mode == "V" and unit.resistance:
            return np.clip((value - volts) / unit.resistance, -limit, limit)
        if unit.mode == "V":
            return np.where(volts == value, -side, np.sign(value - volts)) * limit
        if unit.resistance:
            return np.clip(value, (-limit - volts) / unit.resistance, (limit - volts) / unit.resistance)
        return value

    def _wall(self, name: str, points: Index, direction: Array) -> Array:
        """How far the voltage can go before the unit changes its behaviour."""
        unit = self.units[name]
        if unit.resistance:
            return direction * RAIL
        if unit.mode == "I":
            return direction * unit.limit[points]
        value = unit.value[points]
        return np.where((value - self.volts[name][points]) * direction > 0, value, direction * RAIL)

    def _direction(self, name: str, points: Index, tolerance: float) -> Array:
        """+1 where the terminal's voltage must rise, -1 where it must fall, 0 where the unit is content."""
        amps = self.amps[name][points]
        slack = tolerance * np.abs(amps) + _LEAST_CURRENT
        rise = self._supply(name, points, 1.0) - amps > slack
        fall = amps - self._supply(name, points, -1.0) > slack
        direction = rise.astype(float) - fall
        if direction.any():
            direction[self._wall(name, points, direction) == self.volts[name][points]] = 0
        return direction

    def _adjust(self, name: str, points: Index, update: Callable[[Index], None], tolerance: float) -> None:
        """Move one terminal until its unit is content. `update` refreshes the currents."""
        for _ in range(2):  # A voltage source may pass from one compliance through its set value to the other.
            direction = self._direction(name, points, tolerance)
            points, direction = points[direction != 0], direction[direction != 0]
            if not points.size:
                return
            points = self._search(name, points, direction, update, tolerance)

    def _search(
        self, name: str, points: Index, direction: Array, update: Callable[[Index], None], tolerance: float
    ) -> Index:
        """Stride until the excess current changes sign, then close in. Returns the points that met a wall."""
        volts, amps = self.volts[name], self.amps[name]
        wall = self._wall(name, points, direction)
        a, fa = volts[points], amps[points] - self._supply(name, points, direction)
        b, fb = a.copy(), fa.copy()
        bracketed = np.zeros(len(points), dtype=bool)
        stride = np.full(len(points), 0.02)
        x = a + direction * stride
        walled = []
        for _ in range(100):
            x = np.where((x - wall) * direction > 0, wall, x)
            volts[points] = x
            update(points)
            f = amps[points] - self._supply(name, points, -direction)
            crossed = np.sign(f) != np.sign(fa)
            c, fc = np.where(crossed, b, a), np.where(crossed, fb, fa)
            b, fb = np.where(crossed, a, b), np.where(crossed, fa, fb)
            fresh, bracketed = crossed & ~bracketed, bracketed | crossed
            a, fa = x, f
            with np.errstate(all="ignore"):
                share = np.where(fresh, fa / (fa - fb), _chandrupatla(a, fa, b, fb, c, fc))
            stride *= 4
            x = np.where(bracketed, a + np.clip(share, 1e-9, 1 - 1e-9) * (b - a), a + direction * stride)
            stuck = ~bracketed & (a == wall)
            walled.append(points[stuck])
            close = np.abs(f) <= tolerance * np.abs(amps[points]) + _LEAST_CURRENT
            going = ~(stuck | close | (bracketed & (np.abs(b - a) < 1e-13 * (1 + np.abs(a)))))
            if not going.any():
                break
            points, bracketed = points[going], bracketed[going]
            a, fa, b, fb, x, stride, direction, wall = (v[going] for v in (a, fa, b, fb, x, stride, direction, wall))
        return np.concatenate(walled)


def _chandrupatla(a: Array, fa: Array, b: Array, fb: Array, c: Array, fc: Array) -> Array:
    """The next trial, as a share of the way from a to b: inverse quadratic where that is safe, else half."""
    xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
    quadratic = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
