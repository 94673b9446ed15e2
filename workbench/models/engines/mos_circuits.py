"""The circuits that measure a MOSFET's current and capacitances in ngspice, for several cards side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.models.engines.ngspice import SimulationFailed

_SETUP = 25
"""Setting a transistor up takes about as long as this many bias points."""
_MOST_POINTS = 100
"""Of capacitance in one circuit, each of which needs a transistor of its own."""
_FREQUENCY = 1e3
_MAGNIFIED = 1e6
"""A junction is simulated this much larger, so that the transistor that carries it counts for nothing."""
_RESISTANCES = {"RD", "RS", "RSH", "RDSMOD", "RBODYMOD"}


@dataclass(frozen=True, eq=False)
class Circuit:
    """`sources` serve all cards. Each card has its own `transistors`, in which # stands for the card's number.

    Transistor j of card k is measured by the source v{k}_{j}. Point `rows[i]` is result `places[i]` of a card's
    results, laid end to end, and `scale` turns the current, or its imaginary part, into the quantity.
    """

    quantity: str
    rows: Array
    places: Array
    scale: float
    sources: Sequence[str]
    transistors: Sequence[str]
    steps: int = 1

    def adapt(self, card: Mapping[str, float]) -> Mapping[str, float]:
        if self.quantity != "cj":
            return card
        kept = {key: value for key, value in card.items() if key not in _RESISTANCES}
        return kept | ({"CBD": card["CBD"] * _MAGNIFIED} if "CBD" in card else {})

    def lines(self, cards: Sequence[int]) -> list[str]:
        transistors = "\n".join(self.transistors)
        saved = " ".join(f"i(v#_{j})" for j in range(len(self.transistors)))
        return [*self.sources, *(f"{transistors}\n.save {saved}".replace("#", str(k)) for k in cards)]

    def read(self, vectors: Mapping[str, Array], card: int) -> Array:
        currents = [vectors.get(f"i(v{card}_{j})", np.empty(0)) for j in range(len(self.transistors))]
        if any(len(current) != self.steps for current in currents):
            raise SimulationFailed("ngspice failed: it left out some of the points.")
        results = np.concatenate(currents)[self.places]
        if not np.isfinite(results).all():
            raise SimulationFailed("ngspice failed: some of its results are not numbers.")
        return self.scale * (results if self.quantity == "id" else results.imag)


def current_circuit(columns: Mapping[str, Array], rows: Array, polarity: int) -> Circuit:
    """One DC sweep of an index, which leads a transistor of each size through that size's points by look-up tables.

    A size with many points is shared among several transistors, so that the others do not idle.
    """
    sizes, size_of = np.unique(np.column_stack([columns[n][rows] for n in "wlm"]), axis=0, return_inverse=True)
    biases = polarity * np.column_stack([columns[name][rows] for name in ("vds", "vgs", "vbs")])
    counts = np.bincount(size_of.ravel())
    lengths = np.unique(np.ceil(counts[:, None] / np.arange(1, 17))).astype(int)
    steps = max(int(min(lengths, key=lambda n: np.ceil(counts / n).sum() * (n + _SETUP))), 2)
    sources = [f".temp {columns['temp'][rows[0]]:.10g}", "vindex index 0 0", f".dc vindex 0 {steps - 1} 1"]
    transistors: list[str] = []
    places = np.empty(len(rows), int)
    for number, (width, length, parallel) in enumerate(sizes):
        members = np.flatnonzero(size_of.ravel() == number)
        for first in range(0, len(members), steps):
            j, lane = len(transistors), members[first : first + steps]
            places[lane] = j * steps + np.arange(len(lane))
            sources += [_steered(f"{node}{j}", volts) for node, volts in zip("dgb", biases[lane].T, strict=True)]
            transistors.append(
                f"v#_{j} d{j} x#_{j} 0\nm#_{j} x#_{j} g{j} 0 b{j} c# w={width:.12g} l={length:.12g} m={parallel:.12g}"
            )
    return Circuit("id", rows, places, polarity, sources, transistors, steps)


def _steered(node: str, volts: Array) -> str:
    """A source that has these voltages at index 0, 1, 2…, and keeps the last. Only the table's corners are listed."""
    if np.ptp(volts) == 0:
        return f"v{node} {node} 0 {volts[0]:.12g}"
    volts = np.append(volts, volts[-1])
    corners = [0, *(np.flatnonzero(np.abs(np.diff(volts, 2)) > 1e-14) + 1).tolist(), len(volts) - 1]
    table = ",".join(f"{k},{volts[k]:.12g}" for k in corners)
    return f"b{node} {node} 0 v=pwl(v(index),{table})"


def capacitance_circuits(quantity: str, columns: Mapping[str, Array], rows: Array, polarity: int) -> Iterator[Circuit]:
    """One AC analysis with a transistor for each point, so that the result is the same for every level of model.

    cgg and cgd are the gate's charge per volt on the gate and on the drain. cgc is the charge of source and drain
    per volt on the gate, as a split C-V measures it; in BSIM the other direction differs by several per cent.
    cj is that of a drain junction with no gate along its edge.
    """
    for first in range(0, len(rows), _MOST_POINTS):
        part = rows[first : first + _MOST_POINTS]
        sources = [f".temp {columns['temp'][part[0]]:.10g}", f".ac lin 1 {_FREQUENCY:g} {_FREQUENCY:g}"]
        nodes: dict[str, str] = {}

        def node(volts: float, driven: bool = False, nodes: dict[str, str] = nodes) -> str:
            return nodes.setdefault(f"dc {polarity * volts + 0.0:.12g} ac {driven:d}", f"n{len(nodes)}")

        transistors = []
        for j, row in enumerate(part):
            vgs, vds, vbs, width, length, parallel = (columns[n][row] for n in ("vgs", "vds", "vbs", "w", "l", "m"))
            size = f"c# w={width:.12g} l={length:.12g} m={parallel:.12g}"
            if quantity == "cj":
                area, perimeter = (_MAGNIFIED * columns[name][row] for name in ("area", "perimeter"))
                sensed, bulk = node(0), node(vbs, True)
                rest = f"x#_{j} {node(vbs)} 0 {bulk} c# w=1e-5 l=1e-5 ad={area:.12g} pd={perimeter:.12g}"
            elif quantity == "cgc":
                sensed = node(0)
                rest = (
                    f"y#_{j} {node(vgs, True)} x#_{j} {node(vbs)} {size}\nvd#_{j} y#_{j} x#_{j} {polarity * vds:.12g}"
                )
            else:
                sensed = node(vgs, quantity == "cgg")
                rest = f"{node(vds, quantity == 'cgd')} x#_{j} {node(0)} {node(vbs)} {size}"
            transistors.append(f"v#_{j} {sensed} x#_{j} 0\nm#_{j} {rest}")
        sources += [f"v{name} {name} 0 {value}" for value, name in nodes.items()]
        scale = {"cgg": 1.0, "cj": -1 / _MAGNIFIED}.get(quantity, -1.0) / (2 * np.pi * _FREQUENCY)
        yield Circuit(quantity, part, np.arange(len(part)), scale, sources, transistors)
