"""Arrays that carry their derivatives, so that a model's equations are written once.

Every function here also takes plain arrays and floats.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

_LARGEST_EXPONENT = 80.0


class Dual:
    """A value and its derivatives by the variables that it depends on. Neither is ever changed in place."""

    __slots__ = ("gradient", "value")

    def __init__(self, value: Any, gradient: dict[Hashable, Any]) -> None:
        self.value = value
        self.gradient = gradient

    def chain(self, result: Any, slope: Any) -> Dual:
        """Return a function of this one, given its result and its slope."""
        return Dual(result, {key: d * slope for key, d in self.gradient.items()})

    def __add__(self, other: Any) -> Dual:
        if type(other) is not Dual:
            return Dual(self.value + other, self.gradient)
        gradient = self.gradient.copy()
        for key, d in other.gradient.items():
            gradient[key] = gradient[key] + d if key in gradient else d
        return Dual(self.value + other.value, gradient)

    def __sub__(self, other: Any) -> Dual:
        if type(other) is not Dual:
            return Dual(self.value - other, self.gradient)
        gradient = self.gradient.copy()
        for key, d in other.gradient.items():
            gradient[key] = gradient[key] - d if key in gradient else -d
        return Dual(self.value - other.value, gradient)

    def __rsub__(self, other: Any) -> Dual:
        return Dual(other - self.value, {key: -d for key, d in self.gradient.items()})

    def __neg__(self) -> Dual:
        return self.__rsub__(0.0)

    def __mul__(self, other: Any) -> Dual:
        if type(other) is not Dual:
            return self.chain(self.value * other, other)
        return _combined(self.value * other.value, self, other.value, other, self.value)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Dual:
        if type(other) is not Dual:
            return self * (1.0 / other)
        inverse = 1.0 / other.value
        result = self.value * inverse
        return _combined(result, self, inverse, other, -result * inverse)

    def __rtruediv__(self, other: Any) -> Dual:
        result = other / self.value
        return self.chain(result, -result / self.value)

    def __pow__(self, power: Any) -> Dual:
        if type(power) is Dual:
            return _exp(power * _log(self))
        if isinstance(power, int | float) and power in (1, 2):
            return self if power == 1 else self.chain(self.value * self.value, 2.0 * self.value)
        result = self.value**power
        return self.chain(result, power * result / _nonzero(self.value))

    def __rpow__(self, base: Any) -> Dual:
        result = base**self.value
        return self.chain(result, result * np.log(_nonzero(base)))

    def __abs__(self) -> Dual:
        return self.chain(np.abs(self.value), np.sign(self.value))

    def __lt__(self, other: Any) -> Any:
        return self.value < value(other)

    def __le__(self, other: Any) -> Any:
        return self.value <= value(other)

    def __gt__(self, other: Any) -> Any:
        return self.value > value(other)

    def __ge__(self, other: Any) -> Any:
        return self.value >= value(other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _UFUNCS:
            return NotImplemented
        return _UFUNCS[ufunc](*inputs)


def _combined(result: Any, a: Dual, by_a: Any, b: Dual, by_b: Any) -> Dual:
    gradient = {key: d * by_a for key, d in a.gradient.items()}
    for key, d in b.gradient.items():
        gradient[key] = gradient[key] + d * by_b if key in gradient else d * by_b
    return Dual(result, gradient)


def _nonzero(x: Any) -> Any:
    """Roots and powers get the slope 0 at 0, where an infinite one would spoil the whole Jacobian."""
    return x if np.asarray(x).all() else np.where(x == 0, np.inf, x)


def value(x: Any) -> Any:
    """Return `x` without its derivatives."""
    return x.value if type(x) is Dual else x


def where(condition: Any, a: Any, b: Any) -> Any:
    """Like np.where. A NaN in the branch that is not taken does no harm."""
    result = np.where(condition, value(a), value(b))
    if type(a) is not Dual and type(b) is not Dual:
        return result
    da, db = (x.gradient if type(x) is Dual else {} for x in (a, b))
    taken = np.count_nonzero(condition)
    if taken in (0, np.size(condition)):
        return Dual(result, da if taken else db)
    return Dual(result, {key: np.where(condition, da.get(key, 0.0), db.get(key, 0.0)) for key in da | db})


def maximum(a: Any, b: Any) -> Any:
    return where(value(a) < value(b), b, a) if Dual in (type(a), type(b)) else np.maximum(a, b)


def minimum(a: Any, b: Any) -> Any:
    return where(value(a) > value(b), b, a) if Dual in (type(a), type(b)) else np.minimum(a, b)


def limexp(x: Any, limit: Any = _LARGEST_EXPONENT) -> Any:
    """Return exp(x), which goes on along its tangent above `limit`."""
    plain = value(x)
    below = np.minimum(plain, limit)
    slope = np.exp(below)
    result = slope * (1.0 + (plain - below))
    return x.chain(result, slope) if type(x) is Dual else result


def _exp(x: Dual) -> Dual:
    result = np.exp(x.value)
    return x.chain(result, result)


def _log(x: Dual) -> Dual:
    return x.chain(np.log(x.value), 1.0 / x.value)


def _sqrt(x: Dual) -> Dual:
    result = np.sqrt(x.value)
    return x.chain(result, 0.5 / _nonzero(result))


def _tanh(x: Dual) -> Dual:
    result = np.tanh(x.value)
    return x.chain(result, 1.0 - result * result)


_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lambda a, b: a + b if type(a) is Dual else b + a,
    np.multiply: lambda a, b: a * b if type(a) is Dual else b * a,
    np.subtract: lambda a, b: a - b if type(a) is Dual else b.__rsub__(a),
    np.divide: lambda a, b: a / b if type(a) is Dual else b.__rtruediv__(a),
    np.power: lambda a, b: a**b if type(a) is Dual else b.__rpow__(a),
    np.less: lambda a, b: value(a) < value(b),
    np.less_equal: lambda a, b: value(a) <= value(b),
    np.greater: lambda a, b: value(a) > value(b),
    np.greater_equal: lambda a, b: value(a) >= value(b),
    np.negative: Dual.__neg__,
    np.absolute: Dual.__abs__,
    np.square: lambda x: x**2,
    np.maximum: maximum,
    np.minimum: minimum,
    np.exp: _exp,
    np.log: _log,
    np.sqrt: _sqrt,
    np.tanh: _tanh,
    np.log1p: lambda x: x.chain(np.log1p(x.value), 1.0 / (1.0 + x.value)),
    np.expm1: lambda x: x.chain(np.expm1(x.value), np.exp(x.value)),
}
