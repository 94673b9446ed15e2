"""Two-port building blocks, on arrays shaped (points, 2, 2)."""

import numpy as np

from workbench.data.dataset import Array
from workbench.rf.twoport import inverse, matrix


def tee(first: Array | float, second: Array | float, common: Array | float) -> Array:
    """The Z matrix of impedances in series with port 1, port 2 and the terminal that they share."""
    shared = np.asarray(common)
    return matrix(first + shared, shared, shared, second + shared)


def behind(z: Array, y: Array) -> Array:
    """The Y matrix of `y` in series with `z`. It holds where `y` is singular."""
    return np.asarray(inverse(np.eye(2) + y @ z) @ y)
