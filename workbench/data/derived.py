"""Quantities that follow from a measurement's columns, such as gm, beta and 1/C².

>>> data = Dataset({"vg": [1, 2, 4], "id": [1e-3, 2e-3, 4e-3]}, sweeps=("vg",))
>>> derived(data)["gm"].values().round(9).tolist()
[0.001, 0.001, 0.001]
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from workbench.data.columns import label_of, unit_of
from workbench.data.constants import thermal_voltage
from workbench.data.dataset import Array, Dataset, Mask

_MOST_NOISE = 1e-8  # A; a larger current of the other sign is real
_ACROSS = " (between curves)"


@dataclass(frozen=True)
class Derived:
    """A quantity that is computed from measured columns.

    A `usual` one gets a plot of its own, and a `main` one gets a tab.
    """

    label: str
    unit: str
    formula: Callable[[], Array]
    usual: bool = True
    main: bool = False

    def values(self) -> Array:
        """One value for each point; NaN where there is none."""
        with np.errstate(all="ignore"):
            values = self.formula()
        return np.where(np.isfinite(values), values, np.nan)


def derived(data: Dataset) -> dict[str, Derived]:
    """What can be derived from these data, by label. Flagged points get no value, and enter no other point's.

    Transconductances and conductances are positive for n and p devices alike. A derivative is offered only if the
    other terminals stand still meanwhile. One over a stepped bias has " (between curves)" in its label.
    """
    if not len(data):
        return {}
    source = _Source(data)
    kinds = (_fet, _bipolar, _two_terminal, _voltages)
    return {quantity.label: quantity for kind in kinds for quantity in kind(source)}


def is_reversed(data: Dataset) -> bool:
    """Whether a bipolar transistor's emitter does the collecting, as in a reverse Gummel plot."""
    source = _Source(data)
    for name, sign in (("ie", 1), ("ic", -1)):
        if source.has(name, "ib"):
            at = np.nan_to_num(np.abs(data[name])).argmax()
            return bool(sign * data[name][at] * data["ib"][at] > 0)
    return False


@dataclass(frozen=True)
class _Derivative:
    """Differentiates by one voltage. `note` goes after the label."""

    of: Callable[[Array], Array]
    note: str


class _Source:
    def __init__(self, data: Dataset) -> None:
        self.data = data
        self._lines: Callable[[str], Lines] = cache(partial(lines, data))

    def has(self, *names: str) -> bool:
        return all(n in self.data and self.data[n].ndim == 1 and np.isrealobj(self.data[n]) for n in names)

    def good(self, name: str) -> Array:
        return np.where(self.data.good, self.data[name], np.nan)

    def clear(self, name: str) -> Array:
        """Return the current where it is safely above the noise, so that it can be divided by.

        Its readings of the other sign show how large the noise is.
        """
        values = self.good(name)
        known = np.nan_to_num(values)
        noise = np.abs(known[(known * known[np.abs(known).argmax()] < 0) & (np.abs(known) < _MOST_NOISE)])
        return np.where(np.abs(values) > (3 * np.quantile(noise, 0.9) if noise.size else 0), values, np.nan)

    def between(self, pair: str) -> Array:
        """The voltage of the first terminal against the second, or of the only one."""
        if f"v{pair}" in self.data or len(pair) < 2:
            return self.data.voltage(f"v{pair}")
        return np.asarray(self.data.voltage(f"v{pair[0]}") - self.data.voltage(f"v{pair[1]}"))

    def by(self, pair: str, held: Sequence[str] = ()) -> _Derivative | None:
        """The derivative by a voltage, if some sweep moves that voltage and none of those `held`."""
        x = self.between(pair)
        for number, sweep in enumerate(self.data.sweeps):
            if self.data.units[sweep] not in ("V", "A") or (number and len(np.unique(self.data[sweep])) < 3):
                continue
            through = self._lines(sweep)
            moved = through.travel(x)
            forced = self.data.units[sweep] == "A" or moved > 0.2 * through.travel(self.data[sweep])
            if moved and forced and all(through.travel(self.between(h)) < 0.05 * moved for h in held):
                return _Derivative(partial(slope, x, through=through), _ACROSS if number else "")
        return None


def _fet(s: _Source) -> Iterator[Derived]:
    if not s.has("id"):
        return
    gate, drain, body = (s.by(p, [h for h in ("gs", "ds", "bs", "es") if h != p]) for p in ("gs", "ds", "bs"))
    transfer = gate is not None and not gate.note

    def size() -> Array:
        return np.abs(s.good("id"))

    if gate:

        def gm() -> Array:
            return gate.of(s.good("id"))

        def efficiency() -> Array:
            return np.asarray(gate.of(current := s.clear("id")) / np.abs(current))

        def swing() -> Array:
            values = np.log(10) / efficiency()
            return np.where((values > 0) & (values < 1), values, np.nan)

        yield Derived(f"gm{gate.note}", "S", gm, main=transfer)
        yield Derived(f"gm/Id{gate.note}", "1/V", efficiency, main=transfer)
        if transfer:
            yield Derived("dgm/dVg", "A/V²", lambda: gate.of(gm()))
            yield Derived("Subthreshold swing", "V/dec", swing)
    if drain:
        yield Derived(f"gds{drain.note}", "S", lambda: drain.of(s.good("id")), main=not drain.note)
        yield Derived(f"1/gds{drain.note}", "Ω", lambda: 1 / drain.of(s.good("id")), usual=not drain.note)
    if gate and drain:
        yield Derived(f"gm/gds{_ACROSS}", "", lambda: gm() / drain.of(s.good("id")), usual=not transfer)
    if body:
        yield Derived(f"gmb{body.note}", "S", lambda: body.of(s.good("id")), usual=not body.note)
    yield Derived("√|Id|", "√A", lambda: np.sqrt(size()), usual=transfer)
    if isinstance(width := s.data.meta.get("W"), int | float) and width > 0:
        yield Derived("|Id|/W", "A/m", lambda: size() / width)


def _bipolar(s: _Source) -> Iterator[Derived]:
    reverse = is_reversed(s.data)
    out, junction, other = ("ie", "bc", "ec") if reverse else ("ic", "be", "ce")
    if s.has("id") or not s.has(out):
        return

    def beta() -> Array:
        ratio = s.clear(out) / s.clear("ib")
        return np.where(ratio > 0, ratio, np.nan)

    direct = bool(s.data.sweeps) and s.data.units[s.data.sweeps[0]] != "Hz"
    if s.has("ib"):
        yield Derived("Reverse beta" if reverse else "Beta", "", beta, usual=direct, main=direct)
    # A Gummel plot holds either Vce or Vcb, and both give gm but for the Early effect.
    if base := s.by(junction, [other]) or s.by(junction, [f"{other[0]}b"]):
        name = label_of(out)
        yield Derived(f"gm{base.note}", "S", lambda: base.of(s.good(out)), direct, direct and not base.note)
        yield Derived(f"gm/{name}{base.note}", "1/V", lambda: base.of(s.clear(out)) / np.abs(s.clear(out)), direct)
        for current in (out, "ib"):
            if s.has(current) and not base.note:
                yield from _ideality(s, current, base)
    forced_base = "ib" in s.data.sweeps[1:] and s.data.units[s.data.sweeps[0]] == "V"
    if (output := s.by(other, [] if forced_base else [junction])) and not (forced_base and output.note):
        yield Derived(f"go{output.note}", "S", lambda: output.of(s.good(out)), direct, direct and not output.note)


def _ideality(s: _Source, name: str, by: _Derivative) -> Iterator[Derived]:
    if isinstance(celsius := s.data.meta.get("TEMP"), int | float):

        def factor() -> Array:
            current = s.clear(name)
            values = np.abs(current) / by.of(current) / thermal_voltage(celsius)
            return np.where((values > 0) & (values < 10), values, np.nan)

        yield Derived(f"Ideality of {label_of(name)}", "", factor)


def _two_terminal(s: _Source) -> Iterator[Derived]:
    data = s.data
    against_bias = bool(data.sweeps) and data.units[data.sweeps[0]] == "V"
    for name in data.columns:
        if data.units[name] == "F" and s.has(name):
            square = partial(lambda n: s.good(n) ** -2.0, name)
            yield Derived(f"1/{label_of(name)}²", "1/F²", square, against_bias, against_bias and name == "c")
    if s.has("g", "freq"):
        yield Derived("G/ω", "F", lambda: s.good("g") / (2 * np.pi * data["freq"]))
    if s.has("i", "v"):
        yield Derived("V/I", "Ω", lambda: data["v"] / s.clear("i"))
        if (by := s.by("")) and not by.note:
            yield Derived("dI/dV", "S", lambda: by.of(s.good("i")), main=True)
            yield from _ideality(s, "i", by)


def _voltages(s: _Source) -> Iterator[Derived]:
    pairs = ("gs", "ds", "bs") if s.has("id") else ("be", "ce", "bc") if s.has("ic") or s.has("ie") else ()
    for pair in pairs:
        if f"v{pair}" not in s.data and any(f"v{terminal}" in s.data for terminal in pair):
            yield Derived(label_of(f"v{pair}"), unit_of("v"), partial(s.between, pair), usual=False)


# Numerical derivatives, along curves or across them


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
