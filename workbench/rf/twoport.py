"""Conversions and gains of two-ports, on arrays shaped (..., 2, 2). `z0` is real and the same at both ports."""

import numpy as np

from workbench.data.dataset import Array

ENTRIES = {"11": (0, 0), "21": (1, 0), "12": (0, 1), "22": (1, 1)}


def matrix(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Return the matrices [[a, b], [c, d]]."""
    result = np.empty((*np.broadcast(a, b, c, d).shape, 2, 2), dtype=complex)
    result[..., 0, 0], result[..., 0, 1], result[..., 1, 0], result[..., 1, 1] = a, b, c, d
    return result


def entries(m: Array) -> tuple[Array, Array, Array, Array]:
    """Return the 11, 12, 21 and 22 entries."""
    return m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1]


def inverse(m: Array) -> Array:
    """Return the inverse, which turns Y into Z and back. It is not finite where the matrix is singular."""
    a, b, c, d = entries(m)
    with np.errstate(all="ignore"):
        k = 1 / (a * d - b * c)
        return matrix(d * k, -b * k, -c * k, a * k)


def _cayley(m: Array, before: float, after: float) -> Array:
    """Return `after` times (1 - M)(1 + M)^-1, where M is `before` times `m`."""
    a, b, c, d = entries(m if before == 1 else m * before)
    with np.errstate(all="ignore"):
        bc = b * c
        k = after / ((1 + a) * (1 + d) - bc)
        return matrix(((1 - a) * (1 + d) + bc) * k, -2 * b * k, -2 * c * k, ((1 + a) * (1 - d) + bc) * k)


def s_to_y(s: Array, z0: float = 50.0) -> Array:
    return _cayley(s, 1, 1 / z0)


def y_to_s(y: Array, z0: float = 50.0) -> Array:
    return _cayley(y, z0, 1)


def s_to_z(s: Array, z0: float = 50.0) -> Array:
    return _cayley(s, -1, z0)


def z_to_s(z: Array, z0: float = 50.0) -> Array:
    return _cayley(z, 1 / z0, -1)


def y_to_h(y: Array) -> Array:
    a, b, c, d = entries(y)
    with np.errstate(all="ignore"):
        return matrix(1 / a, -b / a, c / a, d - b * c / a)


def product(left: Array, right: Array) -> Array:
    """Return `left @ right`. On stacks this is several times faster than numpy's product."""
    (a, b, c, d), (e, f, g, h) = entries(left), entries(right)
    with np.errstate(all="ignore"):
        return matrix(a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)


def divide(left: Array, right: Array) -> Array:
    """Return `left` times the inverse of `right`."""
    return product(left, inverse(right))


def relative_error(measured: Array, rebuilt: Array, floor: float = 0.0) -> Array:
    """Return |ΔS| / |S| of each entry, with |S| at least `floor`. Its mean is equation 7.43 of Jang's thesis."""
    return np.asarray(np.abs(rebuilt - measured) / np.maximum(np.abs(measured), floor))


# Gains and stability


def h21(y: Array) -> Array:
    """Return the short-circuit current gain."""
    with np.errstate(all="ignore"):
        return y[..., 1, 0] / y[..., 0, 0]


def mason_u(y: Array) -> Array:
    """Return Mason's unilateral power gain. It can be negative."""
    a, b, c, d = entries(y)
    with np.errstate(all="ignore"):
        return np.abs(c - b) ** 2 / (4 * (a.real * d.real - b.real * c.real))


def stability(y: Array) -> Array:
    """Return Rollett's K."""
    a, b, c, d = entries(y)
    with np.errstate(all="ignore"):
        return (2 * a.real * d.real - (b * c).real) / np.abs(b * c)


def max_gain(y: Array) -> Array:
    """Return the maximum available power gain where K > 1, and the maximum stable gain elsewhere."""
    a, b, c, d = entries(y)
    loss, loop = 2 * a.real * d.real - (b * c).real, np.abs(b * c)
    with np.errstate(all="ignore"):
        return np.abs(c) ** 2 / np.where(loss > loop, loss + np.sqrt(np.abs(loss**2 - loop**2)), loop)
