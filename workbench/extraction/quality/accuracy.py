"""A card's errors in each case, which is one device at one temperature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.cards.strategy.errors import error_table
from workbench.extraction.cards.strategy.model import CardModel, Family, Quantities
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE, Points
from workbench.extraction.core.result import ErrorRow
from workbench.extraction.model_comparison import pooled
from workbench.extraction.quality.limits import bare, unit_of

_OF_MOSFETS = (("output", "id"), ("vb0", "vt-sat"), ("vb0", "idlin"), ("vb0", "idsat"), ("vb0", "swing"))
_QUANTITIES = {
    "ft": "fT",
    "fmax": "fmax",
    "gm-id": "gm/Id",
    "gds-id": "gds/Id",
    "log-ibase": "log Ib",
    "vt-sat": "Vt sat",
    "swing": "Swing",
    "vb": "Vbe",
}
_SMALL = ("gm", "gds", "go", "log", "peak")
_REGIONS = {
    **dict.fromkeys(("dc", "all"), "all"),
    **dict.fromkeys(("vb0", "cv", "rf", "junction-cv", "gate-cv", "gate-current", "body-current"), ""),
    "ft-rising": "to peak",
    "saturation": "sat.",
    "gidl": "GIDL",
    "junction-forward": "forward",
    "junction-reverse": "reverse",
    "gummel-on": "Gummel",
    "reverse-on": "reverse",
    "output-active": "active",
    "reverse-active": "rev. active",
}


class Criterion(NamedTuple):
    """A target in a region, whose error has a limit."""

    region: str
    target: str

    @property
    def key(self) -> str:
        return f"{self.target}.{self.region}"

    @property
    def unit(self) -> str:
        return unit_of(self.target)

    @property
    def words(self) -> tuple[str, str]:
        """The quantity and the region as an engineer writes them. A region that says nothing more is left out."""
        name = bare(self.target)
        parts = (word if word in _SMALL else word.capitalize() for word in name.split("-"))
        quantity = _QUANTITIES.get(name, " ".join(parts))
        if self.region == name:
            weighted = "each point" if self.target != name else ""
            return quantity, "all" if name in ("ft", "fmax") else weighted
        return quantity, _REGIONS.get(self.region, self.region.replace("-", " "))

    @property
    def title(self) -> str:
        return ", ".join(filter(None, self.words))


@dataclass(frozen=True, eq=False)
class Case:
    """`rows` are its points. It is `left_out` if the fit has not seen it."""

    device: str
    temp: float
    left_out: bool
    rows: Array

    @property
    def title(self) -> str:
        return f"{self.device}, {self.temp:g} °C"


class Error(NamedTuple):
    """An rms error in the unit of its criterion, and the number of points in it that have no solution."""

    value: float
    unsolved: int = 0


def temperatures(points: Points) -> Array:
    """Return the temperature of each point's case. A curve that sweeps the temperature counts to the main one."""
    found, tnom = np.empty(len(points)), points.facts.get("tnom", 27.0)
    for run in points.runs():
        own = points["temp"][run]
        found[run] = np.median(own) if np.ptp(own) <= SAME_TEMPERATURE else tnom
    levels = np.unique(found)
    first = -np.inf
    for level in levels:
        first = level if level > first + SAME_TEMPERATURE else first
        found[found == level] = first
    return np.where(np.abs(found - tnom) <= SAME_TEMPERATURE, tnom, found)


def cases_of(points: Points) -> list[Case]:
    """Return the cases device by device, each from cold to hot."""
    temps, cases = temperatures(points), []
    for device, temp in np.unique(np.column_stack([points["device"], temps]), axis=0).tolist():
        rows = np.flatnonzero((points["device"] == device) & (temps == temp))
        cases.append(Case(points.devices[int(device)], round(temp, 1), bool(points.left_out[rows].any()), rows))
    return cases


def case_numbers(points: Points, cases: Sequence[Case]) -> Array:
    """Return the number of each point's case."""
    number = np.zeros(len(points))
    for k, case in enumerate(cases):
        number[case.rows] = k
    return number


def criteria_of(family: Family) -> list[Criterion]:
    """Return the family's table of errors. A MOSFET's also has the output curves and the figures of the trends."""
    names = {target.name for target in family.targets}
    more = [pair for pair in _OF_MOSFETS if pair[1] in names and pair[0] in family.regions] if "vt" in names else []
    pairs = list(family.reported)
    for pair in (pair for pair in more if pair not in pairs):
        akin = [k for k, other in enumerate(pairs) if other[0] == pair[0]] or [0]
        pairs.insert(akin[-1] + 1, pair)
    return [Criterion(*pair) for pair in pairs]


def errors_of(
    model: CardModel, points: Points, quantities: Quantities, cases: Sequence[Case]
) -> dict[tuple[int, Criterion], Error]:
    """Return the errors by the number of their case. Each is the rms over the case's files."""
    parts, part = np.unique(np.column_stack([case_numbers(points, cases), points["file"]]), axis=0, return_inverse=True)
    names = tuple(f"{k:.0f}" for k in parts[:, 0])
    split = replace(points, columns={**points.columns, "file": part.ravel()}, files=names)
    rows: dict[tuple[int, Criterion], list[ErrorRow]] = {}
    for row in error_table(model, split, quantities, criteria_of(model.family)):
        rows.setdefault((int(row.file), Criterion(row.region, row.target)), []).append(row)
    return {key: Error(pooled(own)[key[1].unit != "%"], sum(r.unsolved for r in own)) for key, own in rows.items()}
