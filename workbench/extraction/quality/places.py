"""The sizes and temperatures at which a card is tried: the measured corners, between them, and beyond them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.quality.accuracy import temperatures

MEASURED, BETWEEN, BEYOND = "measured", "between", "beyond"
_USUAL_SIZES = ("w", "l", "area", "perimeter")
_LARGER, _SMALLER = 2.0, 0.9  # times the largest and the smallest size
_KELVIN = 25.0  # beyond the measured temperatures
_PER_OCTAVE, _IN_A_GAP = 3, 2  # places of a line


@dataclass(frozen=True, eq=False)
class Place:
    """`columns` are its sizes and its temperature. `device` numbers the measured device that is most like it."""

    columns: Mapping[str, float]
    device: int
    reach: str = MEASURED

    def words(self, but: str = "") -> str:
        shown = {name: value for name, value in self.columns.items() if name != but}
        return ", ".join(size_in_words(name, value) for name, value in shown.items())


def size_label(name: str) -> str:
    return {"pj": "Perimeter", "temp": "Temperature"}.get(name, name.capitalize())


def size_in_words(name: str, value: float) -> str:
    if name == "temp":
        return f"{value:.4g} °C"
    scale, unit = (1.0, "") if value >= 1 else (1e12, " µm²") if name == "area" else (1e6, " µm")
    return f"{size_label(name)} = {scale * value:.4g}{unit}"


@dataclass(frozen=True, eq=False)
class Line:
    """Places that differ only in the column `along`. `knots` are the measured values, and the two ends."""

    along: str
    places: list[Place]
    knots: Array


class Region:
    """The range of sizes and temperatures in which direct currents were measured, at the points `direct`."""

    def __init__(self, points: Points, direct: Mask) -> None:
        rows = np.flatnonzero(direct)
        columns = _size_columns(points)
        self.names = [name for name, values in columns.items() if (values[rows] > 0).all()]
        self._devices, first = np.unique(points["device"][rows], return_index=True)
        self._sizes = np.array([columns[name][rows[first]] for name in self.names]).reshape(-1, len(first)).T
        self._temps = np.unique(temperatures(points)[rows])
        self._tnom = float(self._temps[np.argmin(np.abs(self._temps - points.facts.get("tnom", 27.0)))])
        self._least, self._most = self._sizes.min(axis=0), self._sizes.max(axis=0)
        # A count, such as that of the emitters, has nothing between its values.
        self._scaling = np.flatnonzero((self._most > 1.01 * self._least) & (self._most < 1)).tolist()

    def _place(self, size: Array, temp: float | None = None, reach: str = MEASURED) -> Place:
        distance = np.abs(np.log(self._sizes / size)).sum(axis=1)
        columns = dict(zip(self.names, size.tolist(), strict=True)) | {"temp": self._tnom if temp is None else temp}
        return Place(columns, int(self._devices[np.argmin(distance)]), reach)

    def _corners(self) -> list[Array]:
        """Return the measured sizes nearest to the corners of their range, from the largest to the smallest."""
        ends = product(*zip(self._most, self._least, strict=True))
        nearest = (np.argmin(np.abs(np.log(self._sizes / np.array(end))).sum(axis=1)) for end in ends)
        return [self._sizes[k] for k in dict.fromkeys(nearest)]

    def _extremes(self) -> list[Array]:
        corners = self._corners()
        return corners[:1] + corners[1:][-1:]

    def places(self) -> list[Place]:
        found = [self._place(size) for size in self._corners()]
        for k, size in product(self._scaling, self._extremes()):
            steps = np.log(np.unique(self._sizes[:, k]))
            gap = int(np.argmax(np.diff(steps)))
            found.append(self._place(_with(size, k, math.exp(steps[gap : gap + 2].mean())), reach=BETWEEN))
        if scaling := self._scaling:
            largest, smallest = self._corners()[0], self._corners()[-1]
            if len(scaling) > 1:
                found.append(
                    self._place(_with(largest, scaling, np.sqrt(self._least * self._most)[scaling]), None, BETWEEN)
                )
            found.append(self._place(_with(largest, scaling, _LARGER * self._most[scaling]), reach=BEYOND))
            found.append(self._place(_with(smallest, scaling, _SMALLER * self._least[scaling]), reach=BEYOND))
        temps = {float(self._temps[0] - _KELVIN): BEYOND, float(self._temps[-1] + _KELVIN): BEYOND}
        if len(self._temps) > 1:
            gap = int(np.argmax(np.diff(self._temps)))
            temps[float(self._temps[gap : gap + 2].mean().round(1))] = BETWEEN
        found += [self._place(size, max(t, -270.0), reach) for t, reach in temps.items() for size in self._extremes()]
        return found

    def lines(self) -> list[Line]:
        """Return lines through the largest and the smallest device, along each size and along the temperature."""
        found = []
        for k in self._scaling:
            knots = np.r_[_SMALLER * self._least[k], np.unique(self._sizes[:, k]), _LARGER * self._most[k]]
            gaps = (np.geomspace(a, b, 2 + math.ceil(_PER_OCTAVE * math.log2(b / a))) for a, b in pairwise(knots))
            steps = np.unique(np.concatenate(list(gaps)))
            for size in {tuple(np.delete(each, k)): each for each in self._extremes()}.values():
                found.append(Line(self.names[k], [self._place(_with(size, k, x), reach=BETWEEN) for x in steps], knots))
        knots = np.r_[max(self._temps[0] - _KELVIN, -270.0), self._temps, self._temps[-1] + _KELVIN]
        steps = np.unique(np.concatenate([np.linspace(a, b, 2 + _IN_A_GAP) for a, b in pairwise(knots)]))
        for size in self._extremes():
            found.append(Line("temp", [self._place(size, temp, BETWEEN) for temp in steps.tolist()], knots))
        return found


def sized_devices(points: Points) -> tuple[Any, ...]:
    """Return each device's size, if the fact "sizes" has these as named tuples. Otherwise it names columns."""
    return tuple(size for size in points.facts.get("sizes", ()) if not isinstance(size, str))


def _size_columns(points: Points) -> dict[str, Array]:
    if sizes := sized_devices(points):
        return dict(zip(sizes[0]._fields, np.array(sizes)[points["device"].astype(int)].T, strict=True))
    return {name: points[name] for name in points.facts.get("sizes", _USUAL_SIZES)}


def _with(size: Array, columns: int | list[int], value: Array | float) -> Array:
    changed = size.copy()
    changed[columns] = value
    return changed
