"""Numerical derivatives of measured columns, along curves or across them."""

from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array, Dataset, Mask


@dataclass(frozen=True, eq=False)
class Lines:
    """The points in an `order` in which one sweep moves; `joined` tells which neighbours differ in that sweep alone."""

    order: Array
    joined: Mask

    def travel(self, values: Array) -> float:
        """How far a column moves over all the lines together."""
        return float(np.nansum(np.abs(np.diff(values[self.order])[self.joined])))


def lines(data: Dataset, sweep: str) -> Lines:
    """Return the lines along which a derivative by this sweep is taken.

    For the innermost sweep they are the curves. For a stepped one they cross the curves, at equal bias.
    """
    along = np.diff(data.curve) == 0
    if sweep not in data.sweeps[1:]:
        return Lines(np.arange(len(data)), along)
    steps = np.where(along, np.sign(np.diff(data[data.sweeps[0]])), 0)
    before, after = np.r_[0, steps], np.r_[steps, 0]
    keys = np.array([np.where(before == 0, after, before), *(_levels(data[s]) for s in data.sweeps if s != sweep)])
    order = np.lexsort((data[sweep], *keys))
    return Lines(order, (np.diff(keys[:, order], axis=1) == 0).all(axis=0))


def _levels(values: Array) -> Array:
    """Number the values, so that those which differ only by rounding get the same number."""
    distinct, index = np.unique(values, return_inverse=True)
    noise = 1e-12 * np.abs(distinct[np.isfinite(distinct)]).max(initial=0)
    return np.asarray(np.r_[0, np.cumsum(~(np.diff(distinct) <= 1e-6 * np.abs(distinct[1:]) + noise))][index])


def slope(x: Array, y: Array, through: Lines) -> Array:
    """dy/dx from the parabola through each point and its neighbours, for steps of any size; NaN where there is none.

    Nothing is taken across a NaN, a repeated x or a turn of the sweep. Where ln|y| is much straighter than y, the
    parabola goes through ln|y|, so that an exponential current is right however coarse the steps.

    >>> x = np.array([0.0, 1, 3, 4])
    >>> slope(x, x**2, Lines(np.arange(4), np.ones(3, bool))).round(9).tolist()
    [0.0, 2.0, 6.0, 8.0]
    """
    x, y = x[through.order], y[through.order]
    with np.errstate(all="ignore"):
        steps = np.where(through.joined & (np.diff(x) != 0) & np.isfinite(np.diff(y)), np.diff(x), np.nan)
        plain, plain_bend = _parabolas(steps, np.diff(y) / steps)
        relative, relative_bend = _parabolas(steps, np.log(y[1:] / y[:-1]) / steps)
        found = np.where(relative_bend < 0.4 * plain_bend, relative * y, plain)
    result = np.empty(len(x))
    result[through.order] = found
    return result


def _parabolas(steps: Array, secants: Array) -> tuple[Array, Array]:
    """The slope at each point, and the relative change of slope over the three points that gave it."""
    nan = np.full(1, np.nan)
    h0, h1, s0, s1 = np.r_[nan, steps], np.r_[steps, nan], np.r_[nan, secants], np.r_[secants, nan]
    inner = h0 * h1 > 0
    middle = np.where(inner, (s0 * h1 + s1 * h0) / (h0 + h1), np.nan)
    bend = np.where(inner, np.abs((s1 - s0) / middle), np.nan)

    def neighbour(values: Array) -> Array:
        return np.asarray(np.where(np.isnan(h0), np.r_[values[1:], nan], np.r_[nan, values[:-1]]))

    secant = np.where(np.isnan(h0), s1, s0)
    end = 2 * secant - neighbour(middle)
    end = np.where(np.isnan(end), secant, np.where(end * secant > 0, end, 0))  # an end must not overshoot in sign
    return np.where(inner, middle, end), np.where(inner, bend, neighbour(bend))
