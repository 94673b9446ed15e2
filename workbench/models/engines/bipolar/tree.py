"""The variables and the linear algebra of a small network, with the bias points along the last axis.

The variables are the terminals' voltages and the drops along a tree of the best conductors; the equations are the
currents through the tree's cuts. No picoampere is then found as the difference of two voltages over a small resistance.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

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
        """Return the derivatives of the cuts `rows` by the variables `columns`, and the cuts' sums as
        one more column.
        """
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
