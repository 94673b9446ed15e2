"""Gains and stability of a two-port, from Y-parameters shaped (..., 2, 2)."""

import numpy as np

from workbench.data.dataset import Array
from workbench.rf.twoport import entries


def h21(y: Array) -> Array:
    """The short-circuit current gain."""
    with np.errstate(all="ignore"):
        return y[..., 1, 0] / y[..., 0, 0]


def mason_u(y: Array) -> Array:
    """Mason's unilateral power gain. It can be negative."""
    a, b, c, d = entries(y)
    with np.errstate(all="ignore"):
        return np.abs(c - b) ** 2 / (4 * (a.real * d.real - b.real * c.real))


def stability(y: Array) -> Array:
    """Rollett's K."""
    a, b, c, d = entries(y)
    with np.errstate(all="ignore"):
        return (2 * a.real * d.real - (b * c).real) / np.abs(b * c)


def max_gain(y: Array) -> Array:
    """The maximum available power gain where K > 1, and the maximum stable gain elsewhere."""
    a, b, c, d = entries(y)
    loss, loop = 2 * a.real * d.real - (b * c).real, np.abs(b * c)
    with np.errstate(all="ignore"):
        return np.abs(c) ** 2 / np.where(loss > loop, loss + np.sqrt(np.abs(loss**2 - loop**2)), loop)
