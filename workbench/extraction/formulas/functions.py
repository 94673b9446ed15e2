"""The functions that a formula can call. Those that look at neighbours keep to one curve, and skip flagged points."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from workbench.data.dataset import Array, Dataset
from workbench.data.derived import Lines, slope
from workbench.data.errors import UserError
from workbench.extraction.formulas.values import Value, alike, power, product

_PLAIN = {
    **{name: getattr(np, name) for name in ("exp", "log10", "sign", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"ln": np.log, "log": np.log, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_SAME_UNIT: dict[str, Callable[[Any], Any]] = {"abs": np.abs, "real": np.real, "imag": np.imag, "conj": np.conj}

HELP = {
    "diff(y, x)": "The derivative of y by x, along each curve.",
    "integral(y, x)": "The integral of y over x, from the start of each curve.",
    "smooth(y, n)": "y smoothed by a parabola through n points. n is 5 if it is left out.",
    "at(y, x, x0)": "The value of y where x first reaches x0, on each curve.",
    "first(y), last(y)": "The value at the start or the end of each curve.",
    "max(y), min(y), mean(y)": "Over the whole measurement. max(a, b) and min(a, b) compare point by point.",
    "where(test, a, b)": "a where the test holds, such as vg > 0.5, and b elsewhere.",
    "abs, sqrt, exp, ln, log10, sign": "As usual. log is ln, and ^ is a power.",
    "sin, cos, tan, asin, acos, atan": "In radians. There are also sinh, cosh and tanh.",
    "real, imag, conj, phase, db": "The parts of a complex value. phase is in degrees, and db is 20 log10 |x|.",
}


def functions(data: Dataset) -> dict[str, Callable[..., Value]]:
    """Return the functions by name, for this measurement."""
    curves = _Curves(data)
    return {
        **{name: _applied(function, "") for name, function in _PLAIN.items()},
        **{name: _applied(function, None) for name, function in _SAME_UNIT.items()},
        "phase": _applied(lambda x: np.angle(x, deg=True), "°"),
        "db": _applied(lambda x: 20 * np.log10(np.abs(x)), "dB"),
        "sqrt": lambda x: power(x, Value.of(0.5)),
        "where": lambda test, a, b: alike("chosen between", a, b).having(np.where(test.numbers, a.numbers, b.numbers)),
        "max": lambda y, *others: curves.extreme("max", np.maximum, y, *others),
        "min": lambda y, *others: curves.extreme("min", np.minimum, y, *others),
        "first": lambda y: curves.each(y, lambda known, _: known[0]),
        "last": lambda y: curves.each(y, lambda known, _: known[-1]),
        **{name: getattr(curves, name) for name in ("diff", "integral", "smooth", "at", "mean")},
    }


def _applied(function: Callable[[Any], Any], unit: str | None) -> Callable[[Value], Value]:
    """Return a function of each point alone. Its result has this unit, or with None that of its argument."""
    return lambda x: x.having(function(x.numbers)) if unit is None else Value.of(function(x.numbers), unit)


class _Curves:
    def __init__(self, data: Dataset) -> None:
        self._data = data

    def _good(self, value: Value) -> Array:
        """Return a number for each point, with NaN for the flagged ones."""
        return np.where(self._data.good & np.isfinite(value.numbers), value.numbers, np.nan)

    def each(self, y: Value, work: Callable[[Array, Array], Any], x: Value | None = None) -> Value:
        """Give `work` the known points of each curve, as y and x. It returns one number for all, or one for each."""
        values, places = self._good(y), self._good(x) if x else np.arange(float(len(self._data)))
        found = np.full(len(values), np.nan, values.dtype)
        for curve in self._data.curves():
            if (known := ~np.isnan(values[curve]) & ~np.isnan(places[curve])).any():
                outcome = work(values[curve][known], places[curve][known])
                found[curve][known if np.ndim(outcome) else ...] = outcome
        return y.having(found)

    def diff(self, y: Value, x: Value) -> Value:
        x.real("The second argument of diff")
        along = Lines(np.arange(len(self._data)), np.diff(self._data.curve) == 0)
        values, places = self._good(y), self._good(x)
        found = slope(places, values.real, along)
        found = found + 1j * slope(places, values.imag, along) if np.iscomplexobj(values) else found
        return Value(found, product(y.powers, x.powers, -1))

    def integral(self, y: Value, x: Value) -> Value:
        x.real("The second argument of integral")
        summed = self.each(y, lambda v, at: np.r_[0, np.cumsum((v[1:] + v[:-1]) / 2 * np.diff(at))], x)
        return Value(summed.numbers, product(y.powers, x.powers))

    def smooth(self, y: Value, n: Value | None = None) -> Value:
        """Smooth as Savitzky and Golay do. Near the ends, the parabola is that of the first or last points."""
        width = n.single("The second argument of smooth") if n else 5.0
        if not (3 <= width <= 999 and width % 2 == 1):
            raise UserError("smooth takes an odd number of points, from 3 to 999.")

        def smoothed(values: Array, _: Array) -> Array:
            if (size := min(int(width), len(values) - 1 + len(values) % 2)) < 3:
                return values
            basis, half = np.vander(np.linspace(-1, 1, size), 3 if size > 3 else 2), size // 2
            weights = basis @ np.linalg.pinv(basis)
            middle = np.convolve(values, weights[half], "valid")
            return np.r_[weights[:half] @ values[:size], middle, weights[half + 1 :] @ values[-size:]]

        return self.each(y, smoothed)

    def at(self, y: Value, x: Value, x0: Value) -> Value:
        """Interpolate linearly. A curve that never reaches `x0` has no value."""
        away = x.having(x.real("The second argument of at") - x0.real("The third argument of at"))
        alike("compared", x, x0)

        def crossing(values: Array, distance: Array) -> Any:
            distance = np.where(np.abs(distance) <= 1e-9 * np.abs(x0.numbers).max(), 0.0, distance)
            reached = np.flatnonzero(np.sign(distance) * np.sign(distance[0]) <= 0)
            if not reached.size:
                return np.nan
            if not distance[k := reached[0]]:
                return values[k]
            return values[k - 1] + (values[k] - values[k - 1]) * distance[k - 1] / (distance[k - 1] - distance[k])

        return self.each(y, crossing, away)

    def mean(self, y: Value) -> Value:
        known = (values := self._good(y))[~np.isnan(values)]
        return y.having(known.mean() if known.size else np.float64("nan"))

    def extreme(self, name: str, pick: Any, *values: Value) -> Value:
        numbers = [value.real(name) for value in values]
        if len(values) > 1:
            return alike("compared", *values).having(reduce(pick, numbers))
        known = (good := self._good(values[0]))[~np.isnan(good)]
        return values[0].having(pick.reduce(known) if known.size else np.float64("nan"))
