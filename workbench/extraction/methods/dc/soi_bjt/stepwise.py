"""Decides which optional terms of a linear model the data call for."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from workbench.data.dataset import Array


def called_for(
    target: Array, certain: Array, optional: Array, price: float, positive: Collection[int] = ()
) -> tuple[list[int], Array]:
    """The `optional` columns that each lower the sum of squares by more than `price`, and their coefficients.

    The `certain` columns are always in the model. The coefficients of the `positive` columns may not be negative.
    """
    both = np.column_stack([optional, target])
    sizes = np.linalg.norm(optional, axis=0) + 1e-300
    if certain.size:
        basis, singular, _ = np.linalg.svd(certain / (np.linalg.norm(certain, axis=0) + 1e-300), full_matrices=False)
        basis = basis[:, singular > 1e-6]
        both = both - basis @ (basis.T @ both)
    columns = both[:, :-1] / sizes
    gram, right = columns.T @ columns + 1e-11 * np.eye(len(sizes)), columns.T @ both[:, -1]
    signed = np.isin(np.arange(len(sizes)), list(positive))
    chosen: list[int] = []
    barred = np.zeros(len(sizes), dtype=bool)
    while True:
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)])
        solution = inverse @ right[chosen]
        worth = np.where(signed[chosen] & (solution < 0), 0.0, solution**2 / np.diag(inverse))
        if chosen and worth.min() < price:
            chosen.pop(int(np.argmin(worth)))
            continue
        cross = gram[:, chosen]
        pull, room = right - cross @ solution, np.diag(gram) - ((cross @ inverse) * cross).sum(axis=1)
        gain = np.where(barred | (room < 1e-9) | (signed & (pull < 0)), 0.0, pull**2 / np.maximum(room, 1e-9))
        if not gain.max(initial=0.0) > price:
            return chosen, solution / sizes[chosen]
        chosen.append(int(np.argmax(gain)))
        barred[chosen[-1]] = True
