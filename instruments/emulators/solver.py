"""The operating points of source-measure units against a non-linear load, for a whole sweep at once.

The current that a unit supplies never rises with its terminal's voltage, and the load's never falls. So, with the
other terminals held, a unit's operating point can be bracketed and always found. Units first take turns, which
settles nearly every point. Where they are too tightly coupled for that, Newton's method moves them together. What
is left then goes to nested searches, which are slow and do not depend on the coupling.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.loads import Array, DcLoad

RAIL = 200.0
_CABLE_LEAKAGE = 1e-15  # siemens; gives a floating terminal a potential
_TURNS = 6
_NEWTON_STEPS = 25
_NEWTON_REACH = 0.1  # volts between any two terminals in one step
_DAMPING = 1e-5
_NUDGE = 1e-6  # volts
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
            points = self._newton(names, points)
            if not points.size:
                return
        self._nest(names, points, _TOLERANCE)

    def _newton(self, names: list[str], points: Index) -> Index:
        """Move at once all terminals that their units do not hold. Returns the points that are still unsettled."""
        for steps_left in range(_NEWTON_STEPS, -1, -1):
            wish = np.array([self._direction(name, points, _TOLERANCE) for name in names])
            points, wish = points[wish.any(axis=0)], wish[:, wish.any(axis=0)]
            if not points.size or not steps_left:
                break
            volts = np.array([self.volts[name][points] for name in names])
            low, high, excess, slope = np.array(
                [self._stretch(name, points, way) for name, way in zip(names, wish, strict=True)]
            ).swapaxes(0, 1)
            step = self._newton_step(names, points, low < high, excess, slope)
            # A terminal that would step through the wall at which it stands is held instead.
            blocked = np.where(step > 0, high, low) == volts
            if (blocked & (step != 0)).any():
                step = self._newton_step(names, points, (low < high) & ~blocked, excess, slope)
            wall = np.where(step > 0, high, low)
            step[wall == volts] = 0
            with np.errstate(all="ignore"):
                room = np.where(step != 0, (wall - volts) / step, np.inf)
                share = np.minimum(room.min(axis=0), np.minimum(1.0, _NEWTON_REACH / np.ptp(step, axis=0)))
            for name, values in zip(names, np.where(room <= share, wall, volts + share * step), strict=True):
                self.volts[name][points] = values
            self._evaluate(points)
        return points

    def _stretch(self, name: str, points: Index, wish: Array) -> tuple[Array, Array, Array, Array]:
        """Return the voltages between which the unit keeps its behaviour, the excess current, and the unit's
        conductance.
        """
        unit, volts = self.units[name], self.volts[name][points]
        low, high = (self._wall(name, points, np.full(len(points), way)) for way in (-1.0, 1.0))
        supply = self._supply(name, points, wish)
        if unit.resistance:
            asked = unit.value[points]
            resistive = np.abs(supply) < unit.limit[points] if unit.mode == "V" else supply != asked
            return low, high, self.amps[name][points] - supply, resistive / unit.resistance
        at_wall = volts == unit.value[points] if unit.mode == "V" else np.abs(volts) == unit.limit[points]
        low, high = np.where(at_wall & (wish >= 0), volts, low), np.where(at_wall & (wish <= 0), volts, high)
        return low, high, self.amps[name][points] - supply, np.zeros(len(points))

    def _newton_step(
        self, names: list[str], points: Index, free: NDArray[np.bool_], excess: Array, slope: Array
    ) -> Array:
        """Make one step of Newton's method.

        The load's conductances come from one call, in which each terminal is nudged in turn.
        """
        eye = np.eye(len(names))
        volts = {n: (self.volts[n][points, None] + _NUDGE * row).ravel() for n, row in zip(names, eye, strict=True)}
        amps = self._currents(volts)
        change = [amps[name].reshape(len(points), -1) - self.amps[name][points, None] for name in names]
        matrix = np.stack(change, axis=1) / _NUDGE
        # Without the small addition the matrix is singular when no unit holds its terminal.
        matrix += eye * (_DAMPING * np.abs(matrix) + slope.T[:, None, :])
        matrix = np.where(free.T[:, :, None] & free.T[:, None, :], matrix, eye)
        scale = np.abs(matrix).max(axis=2, keepdims=True) + _LEAST_CURRENT
        try:
            step = np.linalg.solve(matrix / scale, -(excess * free).T[:, :, None] / scale)
        except np.linalg.LinAlgError:
            return np.zeros_like(excess)
        return np.where(free & np.isfinite(step).all(axis=1).T, step[:, :, 0].T, 0.0)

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
        for name, amps in self._currents({name: volts[points] for name, volts in self.volts.items()}).items():
            self.amps[name][points] = amps

    def _currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        amps = self.load.currents(volts) if self.load else {}
        return {name: amps.get(name, 0.0) + _CABLE_LEAKAGE * values for name, values in volts.items()}

    def _supply(self, name: str, points: Index, side: Array | float) -> Array:
        """Return the unit's current at the present voltage.

        An ideal voltage source's is that on the given side of it.
        """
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
        """Return how far the voltage can go before the unit changes its behaviour."""
        unit = self.units[name]
        if unit.resistance:
            return direction * RAIL
        if unit.mode == "I":
            return direction * unit.limit[points]
        value = unit.value[points]
        return np.where((value - self.volts[name][points]) * direction > 0, value, direction * RAIL)

    def _direction(self, name: str, points: Index, tolerance: float) -> Array:
        """Return +1 where the terminal's voltage must rise, -1 where it must fall, 0 where the unit is content."""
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
    """Return the next trial, as a share of the way from a to b: inverse quadratic where that is safe, else half."""
    xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
    quadratic = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
