"""A transistor as a small network, solved by Newton's method at all bias points at once. All signs are an npn's.

The variables are the terminals' voltages and the drops along a tree of the best conductors; the equations are the
currents through the tree's cuts. No picoampere is then found as the difference of two voltages over a small resistance.
The bias points lie along the last axis. docs/methods/bipolar-solver.md explains the method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from workbench.data.constants import BOLTZMANN, KELVIN
from workbench.data.dataset import Array
from workbench.models.engines.bipolar.dual import Dual, value

Pair = tuple[str, str]
Branch = tuple[str, str, Any]
TERMINALS = ("b", "c", "e", "s")
GROUND = "0"
HEAT = "dt"


class Tree:
    """`names` are the variables: `inner` electrical ones, then the temperature rise if there is one, then b c e s."""

    def __init__(self, nodes: Sequence[str], shorts: Sequence[Pair], links: Sequence[Pair]) -> None:
        """`links` are the conductors, best first."""
        roots = (*TERMINALS, GROUND)
        group = {node: node for node in nodes} | dict.fromkeys(roots, GROUND)
        edges = []
        for k, (a, b) in enumerate([*shorts, *links, *((node, GROUND) for node in nodes)]):
            if (old := group[a]) != (new := group[b]):
                group = {node: new if label == old else label for node, label in group.items()}
                edges.append((a, b, k < len(shorts)))
        paths: dict[str, tuple[str, ...]] = {node: (node,) for node in TERMINALS} | {GROUND: ()}
        while len(paths) < len(group):
            for a, b, short in edges:
                for parent, child in ((a, b), (b, a)):
                    if parent in paths and child not in paths:
                        paths[child] = paths[parent] if short else (*paths[parent], child)
        free = [node for node in reversed(paths) if node not in roots and node in paths[node]]
        self.heated = HEAT in free
        self.inner = len(free) - self.heated
        self.names = (*sorted(free, key=lambda node: node == HEAT), *TERMINALS)
        self.paths = {node: np.array([float(name in path) for name in self.names]) for node, path in paths.items()}
        self._stamps: dict[Any, Array] = {}

    def across(self, a: str, b: str) -> Array:
        """Return V(a) - V(b) as a sum of variables, which is also the cuts that a current from a to b crosses."""
        if (a, b) not in self._stamps:
            self._stamps[a, b] = self.paths[a] - self.paths[b]
        return self._stamps[a, b]

    def system(self, branches: Iterable[Branch], rows: Sequence[int], columns: Sequence[int], points: int) -> Array:
        """Return the derivatives of the cuts `rows` by the variables `columns`, and their sums as one more column."""
        entries: list[tuple[str, str, Any]] = []
        numbers = []
        for a, b, flow in branches:
            entries.append((a, b, None))
            numbers.append(value(flow))
            if type(flow) is Dual:
                entries += [(a, b, control) for control in flow.gradient]
                numbers += flow.gradient.values()
        key = (tuple(entries), tuple(rows), tuple(columns))
        if key not in self._stamps:
            from scipy.sparse import csr_array

            stamps = np.zeros((len(rows), len(columns) + 1, len(entries)))
            for k, (a, b, control) in enumerate(entries):
                cuts = self.across(a, b)[list(rows)]
                if control:
                    stamps[:, :-1, k] = np.outer(cuts, self.across(*control)[list(columns)])
                else:
                    stamps[:, -1, k] = cuts
            self._stamps[key] = csr_array(stamps.reshape(len(rows) * (len(columns) + 1), len(entries)))
        table = np.empty((len(numbers), points))
        for k, number in enumerate(numbers):
            table[k] = number
        return (self._stamps[key] @ table).reshape(len(rows), len(columns) + 1, points)


def eliminate(matrix: Array, first: int, last: int) -> None:
    """Eliminate the variables from `first` up to `last` in place, by Gauss's method.

    The tree makes the pivots large.
    """
    for k in range(first, last):
        if not matrix[k, k].all():
            if not matrix[k, k].any():  # as in a delay line, whose nodes have no conductance of their own
                matrix[k, k:] += next((row[k:] for row in matrix[k + 1 : last] if row[k].any()), 0.0)
            matrix[k, k][matrix[k, k] == 0] = 1e-30
        matrix[k, k + 1 :] *= 1.0 / matrix[k, k]
        for i in k + 1 + np.flatnonzero(matrix[k + 1 :, k].any(axis=1)):
            matrix[i, k + 1 :] -= matrix[i, k] * matrix[k, k + 1 :]


# The circuit and its operating points

_SHORT = 1e-9  # ohms
_VT = 0.03  # V, the scale on which steps are limited
_SETTLED_VOLTS, _SETTLED_KELVIN = 2e-6, 5e-4
"""The last step is applied to the currents to first order, which leaves about 3e-9 of them."""
_KELVIN_STEP, _HOTTEST = 40.0, 1000.0
_WARM_ITERATIONS, _COLD_ITERATIONS = 12, 70


class Flows(NamedTuple):
    """Each is (from, to, amount). `delayed` are (from, to, amperes, seconds): parts of `currents` whose small signal
    comes late, as with SPICE's excess phase."""

    currents: Sequence[Branch]
    charges: Sequence[Branch] = ()
    delayed: Sequence[tuple[str, str, Any, Any]] = ()


@dataclass(frozen=True)
class Circuit:
    """The terminals are c, b, e and s, "0" is ground and "dt" the temperature rise. Zero ohms merge two nodes.

    `flows(v, charges)` and `noise(v, freq)` get `v(a, b)`, the Dual V(a) - V(b). Steps are limited for `junctions`,
    (anode, cathode, critical voltage), if `flows` asks for just that pair. `temp` is the ambient in °C; unless
    it is an array, `flows` may be asked for any part of the points.
    """

    resistors: Mapping[str, Branch]
    nodes: Sequence[str]
    junctions: Sequence[Branch]
    flows: Callable[[Any, bool], Flows]
    noise: Callable[[Any, Any], Sequence[tuple[str, str, str, Any]]] | None = None
    temp: Array | float = 27.0

    @cached_property
    def conductors(self) -> dict[str, Branch]:
        """The resistors that are not shorts, in siemens."""
        return {
            name: (a, b, 1.0 / np.maximum(ohms, _SHORT))
            for name, (a, b, ohms) in self.resistors.items()
            if not np.all(ohms <= _SHORT)
        }

    def all_flows(self, v: _Voltages, charges: bool) -> Flows:
        flows = self.flows(v, charges)
        linear = [(a, b, v(a, b) * siemens) for a, b, siemens in self.conductors.values()]
        return flows._replace(currents=[*flows.currents, *linear])


@dataclass(frozen=True)
class Bias:
    """Terminal voltages. Where `ib` is finite it drives the base, and `vb` is not used."""

    vc: Array | float
    vb: Array | float
    ve: Array | float = 0.0
    vs: Array | float = 0.0
    ib: Array | float | None = None

    def table(self, *more: Array | float) -> Array:
        """Return the rows vb, vc, ve, vs, ib and `more`, with a column for each point."""
        rows = (self.vb, self.vc, self.ve, self.vs, np.nan if self.ib is None else self.ib, *more)
        return np.array(np.broadcast_arrays(*map(np.atleast_1d, rows)), dtype=float)


@dataclass
class _Voltages:
    tree: Tree
    x: Array
    limited: dict[Pair, Array] = field(default_factory=dict)

    def __call__(self, a: str, b: str = GROUND) -> Dual:
        if (b, a) in self.limited:
            return -self(b, a)
        volts = self.limited[a, b] if (a, b) in self.limited else self.tree.across(a, b) @ self.x
        return Dual(volts, {(a, b): 1.0})


class Noise(NamedTuple):
    """In A²/Hz: each source's own density, and what it gives at the collector with all terminals held."""

    sources: dict[str, Array]
    at_collector: dict[str, Array]

    @property
    def collector(self) -> Array:
        return np.asarray(sum(self.at_collector.values()))


@dataclass(frozen=True)
class Operating:
    """The solution, NaN where it has not `converged`. Currents flow into the terminals."""

    circuit: Circuit
    tree: Tree
    x: Array
    ib: Array
    ic: Array
    ie: Array
    isub: Array
    converged: Array
    iterations: int

    @property
    def vb(self) -> Array:
        return np.asarray(self.x[-4])

    @cached_property
    def voltages(self) -> dict[str, Array]:
        return {node: path @ self.x for node, path in self.tree.paths.items()}

    @cached_property
    def _linear(self) -> list[tuple[Array, Any]]:
        """The conductances, the capacitances, and each delayed conductance with its delay."""
        kept = range(len(self.x) - 2)
        flows = self.circuit.all_flows(_Voltages(self.tree, self.x), True)
        parts = [(flows.currents, 0.0), (flows.charges, 0.0), *(([each[:3]], each[3]) for each in flows.delayed)]
        return [(self.tree.system(part, kept, kept, len(self.ic))[:, :-1], delay) for part, delay in parts]

    def _two_port(self, freq: Array | float, injected: Sequence[Pair] = (), at: Array | slice = slice(None)) -> Array:
        """Return the reduced matrix: rows b and c, and columns b, c and one for a unit current between each `injected`
        pair.
        """
        (conductance, _), (capacitance, _), *delayed = self._linear
        s = 2j * np.pi * np.asarray(freq)
        matrix = _taken(conductance, at) + s * _taken(capacitance, at)
        for part, delay in delayed:
            matrix += _taken(part, at) * np.expm1(-s * _taken(delay, at))
        if injected:
            cuts = np.array([self.tree.across(*pair)[:-2] for pair in injected]).T
            matrix = np.concatenate([matrix, np.repeat(cuts[..., None], len(self.ic), axis=2)], axis=1)
        eliminate(matrix, 0, len(matrix) - 2)
        return np.asarray(np.where(self.converged[at], matrix[-2:, len(matrix) - 2 :], np.nan))

    def admittance(self, freq: Array | float, at: Array | slice = slice(None)) -> Array:
        """Return the common-emitter Y, (points, 2, 2) for a frequency per point or (points, n, 2, 2) for `freq`
        (points, n). `at` lists the points to take, each as often as it is wanted.
        """
        if np.ndim(freq) == 2:
            return np.stack([self.admittance(column, at) for column in np.transpose(freq)], axis=1)
        with np.errstate(all="ignore"):
            return np.moveaxis(self._two_port(freq, at=at), -1, 0)

    def scattering(self, freq: Array | float, z0: float = 50.0) -> Array:
        y = self.admittance(freq) * z0
        a, b, c, d = 1 + y[..., 0, 0], y[..., 0, 1], y[..., 1, 0], 1 + y[..., 1, 1]
        with np.errstate(all="ignore"):
            inverse = np.stack([d, -b, -c, a], axis=-1) / (a * d - b * c)[..., None]
        return np.asarray(2 * inverse.reshape(y.shape) - np.eye(2))

    def ft(self, freq: Array | float) -> Array:
        """Return the transit frequency from the spot frequency `freq`: f / Im(1/h21)."""
        y = self.admittance(freq)
        with np.errstate(all="ignore"):
            return np.asarray(freq / (y[..., 0, 0] / y[..., 1, 0]).imag)

    def noise(self, freq: Array | float) -> Noise:
        """Return the densities at one frequency per point. Sources of the same name are added."""
        circuit = self.circuit
        kelvin = circuit.temp + KELVIN + self.voltages.get(HEAT, 0.0)
        sources = [
            (name, a, b, 4 * BOLTZMANN * kelvin * siemens)
            for name, (a, b, siemens) in circuit.conductors.items()
            if GROUND not in (a, b)
        ]
        found = Noise({}, {})
        with np.errstate(all="ignore"):
            sources += circuit.noise(_Voltages(self.tree, self.x), freq) if circuit.noise else []
            gains = np.abs(self._two_port(freq, [(a, b) for _, a, b, _ in sources])[1, 2:]) ** 2
        for (name, _, _, density), gain in zip(sources, gains, strict=True):
            own = np.where(self.converged, value(density), np.nan)
            found.sources[name] = found.sources.get(name, 0.0) + own
            found.at_collector[name] = found.at_collector.get(name, 0.0) + own * gain
        return found


def _taken(values: Any, at: Array | slice) -> Any:
    """Return the points `at` of an array, with the points still adjacent in memory. One number serves all points."""
    return values if isinstance(at, slice) or not np.ndim(values) else np.take(values, at, axis=-1)


def solve(circuit: Circuit, bias: Bias, start: Operating | None = None) -> Operating:
    """Return the operating points. `start` is a solution at as many points, for a similar card; it only saves time."""
    table = bias.table(circuit.temp, *(critical for _, _, critical in circuit.junctions))[:5]
    with np.errstate(all="ignore"):
        if start is not None and len(start.ic) == table.shape[1] and _shape(start.circuit) == _shape(circuit):
            newton = _Newton(circuit, start.tree, table)
            newton.resume(start)
            return newton.run(_WARM_ITERATIONS)
        return _Newton(circuit, _grow_tree(circuit, table.shape[1]), table).run()


_cached_tree = lru_cache(maxsize=64)(Tree)


def _shape(circuit: Circuit) -> tuple[tuple[str, ...], tuple[Pair, ...]]:
    shorts = tuple((a, b) for name, (a, b, _) in circuit.resistors.items() if name not in circuit.conductors)
    ends = [node for a, b, _ in circuit.resistors.values() for node in (a, b)]
    return tuple(node for node in dict.fromkeys([*circuit.nodes, *ends]) if node not in (*TERMINALS, GROUND)), shorts


def _grow_tree(circuit: Circuit, points: int) -> Tree:
    """Return the tree of the best conductors.

    The conductors are ranked without bias, where junctions are the worst of them.
    """
    bare = _cached_tree(*_shape(circuit), ())
    siemens: dict[Pair, float] = {}
    for a, b, flow in circuit.all_flows(_Voltages(bare, np.zeros((len(bare.names), points))), False).currents:
        if type(flow) is Dual and (HEAT not in (a, b) or GROUND in (a, b)):
            own = np.abs(flow.gradient.get((a, b), 0.0) - flow.gradient.get((b, a), 0.0))
            siemens[a, b] = siemens.get((a, b), 0.0) + float(np.fmax.reduce(np.ravel(own), initial=0.0))
    links = sorted((pair for pair in siemens if siemens[pair] > 0), key=lambda pair: -siemens[pair])
    return _cached_tree(*_shape(circuit), tuple(links))


class _Newton:
    def __init__(self, circuit: Circuit, tree: Tree, table: Array) -> None:
        self.circuit, self.tree = circuit, tree
        self.ib, self.forced = table[4], np.isfinite(table[4])
        self.driven = bool(self.forced.any())
        self.points, count = table.shape[1], len(tree.names)
        self.unknowns = [*range(tree.inner), *[count - 4] * self.driven, *[tree.inner] * tree.heated]
        self.rows = [*self.unknowns, *range(count - 4, count)]
        self.pairs = [(a, b) for a, b, _ in circuit.junctions]
        self.across = np.array([tree.across(*pair) for pair in self.pairs]).reshape(-1, count)
        self.critical = np.empty((len(self.pairs), self.points))
        for k, (_, _, critical) in enumerate(circuit.junctions):
            self.critical[k] = critical
        self.movable = self.across[:, self.unknowns].any(axis=1, keepdims=True)
        self.cold = np.zeros((count, self.points))
        self.cold[-4:] = table[:4]
        if self.driven:
            on = np.minimum(self.critical.min(axis=0, initial=1.0) - 0.15, 0.8)
            self.cold[-4] = np.where(self.forced, np.minimum(table[1], table[2]) + on, table[0])
        self.possible = np.asarray(np.isfinite(self.cold).all(axis=0))
        self.x = self.cold.copy()
        self.reach, self.last = np.full(self.points, np.inf), np.zeros((tree.inner + self.driven, self.points))
        amounts = [circuit.temp, *(each[2] for each in (*circuit.junctions, *circuit.resistors.values()))]
        self.uniform = not any(np.ndim(amount) for amount in amounts)  # then settled points can be left out
        self.junctions = np.minimum(self.across @ self.x, self.critical - 2 * _VT)

    def resume(self, start: Operating) -> None:
        self.x[:-4] = np.where(start.converged, start.x[:-4], 0.0)
        self.x[-4] = np.where(start.converged & self.forced, start.vb, self.x[-4])
        before = np.minimum(self.across @ start.x, self.across @ self.x)
        self.junctions = np.where(start.converged, before, self.junctions)
        self.junctions = self._limit()

    def run(self, warm: int = 0) -> Operating:
        """Iterate to the solution.

        Points that have not settled `warm` iterations after a warm start begin again from a cold one.
        """
        x, found = np.full_like(self.x, np.nan), np.full((4, self.points), np.nan)
        active = np.arange(self.points)
        for iteration in range(1, warm + _COLD_ITERATIONS + 1):
            currents, settled = self._step()
            lost = ~np.isfinite(self.x).all(axis=0)
            if self.tree.heated:
                lost |= self.x[self.tree.inner] > _HOTTEST
            settled &= ~lost
            if settled.any():
                done = slice(None) if len(active) == x.shape[1] and settled.all() else active[settled]
                x[:, done], found[:, done] = self.x[:, settled], currents[:, settled]
            waiting = ~settled & self.possible
            if iteration <= warm and (iteration == warm or not (waiting & ~lost).any()) and waiting.any():
                self.x[:, waiting], self.reach[waiting], self.last[:, waiting] = self.cold[:, waiting], np.inf, 0.0
                fresh = np.minimum(self.across @ self.x, self.critical - 2 * _VT)
                self.junctions, warm = np.where(waiting, fresh, self._limit()), 0
            elif not (waiting & ~lost).any():
                break
            else:
                self.x[:, lost] = np.nan
                self.junctions = self._limit()
            if self.uniform and waiting.mean() < 0.7:
                active = active[waiting]
                self._keep(waiting)
        ib, ic, ie, isub = found
        return Operating(self.circuit, self.tree, x, ib, ic, ie, isub, np.isfinite(ic), iteration)

    def _keep(self, chosen: Array) -> None:
        self.points = int(chosen.sum())
        for name in ("x", "cold", "ib", "forced", "critical", "possible", "junctions", "reach", "last"):
            setattr(self, name, np.compress(chosen, getattr(self, name), axis=-1))

    def _damp(self, step: Array) -> Array:
        """A point that swings to and fro, as over a saturating resistor, may go only half as far as it last went."""
        volts = step[: self.tree.inner + self.driven]
        length, before = np.abs(volts).max(axis=0, initial=0.0), np.abs(self.last).max(axis=0, initial=0.0)
        swings = (np.einsum("jp,jp->p", volts, self.last) < 0) & (length > 0.7 * before) & (before > 1e-3)
        self.reach = np.where(swings, 0.5 * before, 1.5 * self.reach)
        share = np.where(length > self.reach, self.reach / length, 1.0)
        self.last = volts * share
        return np.asarray(step * share)

    def _limit(self) -> Array:
        """A junction that is driven far forward goes only as far as gives the current that its tangent promised."""
        new = self.across @ self.x
        old = np.maximum(self.junctions, self.critical - 4 * _VT)
        far = (new > old + 2 * _VT) & self.movable
        return np.where(far, old + _VT * (1 + np.log((new - old) / _VT)), new) if far.any() else new

    def _step(self) -> tuple[Array, Array]:
        """Move `x`, and give the terminals' currents there and which points have settled."""
        tree, size = self.tree, len(self.unknowns)
        excess = self.across @ self.x - self.junctions
        held = (excess > 0).any(axis=0)
        voltages = _Voltages(tree, self.x, dict(zip(self.pairs, self.junctions, strict=True)))
        branches = list(self.circuit.all_flows(voltages, False).currents)
        if held.any():
            beyond = {pair: volts for pair, volts in zip(self.pairs, excess, strict=True) if volts.any()}
            branches = [(a, b, _along_tangent(flow, beyond)) for a, b, flow in branches]
        matrix = tree.system(branches, self.rows, self.unknowns, self.points)
        eliminate(matrix, 0, tree.inner)
        # With a positive pivot the base and the temperature move as they would in time, to a stable solution.
        if self.driven:
            k = tree.inner
            matrix[k, -1] -= self.ib
            matrix[k] = np.where(self.forced, matrix[k], 0.0)
            matrix[k, k] = np.abs(matrix[k, k]) + 1e-30
            eliminate(matrix, k, k + 1)
        step = np.ones((size + 1, self.points))
        settled = ~held
        for k in reversed(range(size)):
            if tree.heated and k == size - 1:
                rise = -matrix[k, -1] / (np.abs(matrix[k, k]) + 1e-30)
                step[k] = np.where(held, 0.0, np.clip(rise, -_KELVIN_STEP, _KELVIN_STEP))
                settled &= np.abs(rise) < _SETTLED_KELVIN
                continue
            step[k] = -np.einsum("jp,jp->p", matrix[k, k + 1 :], step[k + 1 :])
            if k == tree.inner:  # the base current is nearly exponential in this step
                ahead = _VT * np.log1p(np.maximum(step[k] / _VT, -0.9))
                ohmic = np.maximum(self.x[-4] - np.minimum(self.x[-3], self.x[-2]) - 0.8, 0.0)
                step[k] = np.clip(step[k], -0.1 - ohmic / 2, np.clip(ahead, 0.0, 0.3) + ohmic)
            settled &= np.abs(step[k]) < _SETTLED_VOLTS
        self.x[self.unknowns] += self._damp(step[:-1])
        done = tree.inner + self.driven
        currents = np.einsum("ijp,jp->ip", matrix[size:, done:], step[done:])
        return currents, settled & np.isfinite(currents).all(axis=0)


def _along_tangent(flow: Any, beyond: Mapping[Pair, Array]) -> Any:
    if type(flow) is not Dual:
        return flow
    return flow + sum(flow.gradient[pair] * volts for pair, volts in beyond.items() if pair in flow.gradient)
