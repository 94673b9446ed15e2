"""All that the window shows of one group of devices, as plain data: the wafer's map, plots and findings."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from workbench.data.plot import Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.core.method import Progress, no_progress
from workbench.extraction.population import statistics
from workbench.extraction.population.statistics import FEWEST, REASONS, Limits, Member, Population, scores
from workbench.measurement.wafer.plan import WaferMap, WaferPlan

Look = Literal["good", "outside", "dead", "skipped", "unknown", "waiting"]
# By the reason for which a device is excluded.
LOOKS: dict[str, Look] = {
    "dead": "dead",
    "contact": "dead",
    "skipped": "skipped",
    "failed": "skipped",
    "unfinished": "waiting",
    "pending": "waiting",
}
_COLOURED = 3.5  # robust sigmas; a value beyond them takes the colour of the scale's end
_MOST_LISTED = 200


@dataclass(frozen=True)
class Die:
    """`x` and `y` are its centre, from the wafer's. A click selects `node`; `text` is what the cursor reads."""

    x: float
    y: float
    look: Look
    text: str
    value: float = math.nan
    node: int | None = None


@dataclass(frozen=True)
class Sheet:
    """All that a map shows. The colours run from `low` to `high`. Lengths share one unit."""

    dies: tuple[Die, ...] = ()
    pitch: tuple[float, float] = (1.0, 1.0)
    diameter: float = 0.0
    name: str = ""
    unit: str = ""
    low: float = math.nan
    high: float = math.nan
    virtual: bool = False
    log: bool = False

    @property
    def radius(self) -> float:
        """The wafer's, or where that is not known, one that takes in every die."""
        corners = (math.hypot(abs(d.x) + self.pitch[0] / 2, abs(d.y) + self.pitch[1] / 2) for d in self.dies)
        return self.diameter / 2 or 1.03 * max(corners, default=1.0)

    def fraction(self, value: float) -> float:
        ends = (self.low, self.high, value)
        low, high, at = (math.log(abs(each)) for each in ends) if self.log else ends
        return (at - low) / (high - low) if high != low and math.isfinite(at) else 0.5


def sheet_of(wafer: WaferMap, dies: Sequence[Die], method: str, name: str, unit: str, virtual: bool) -> Sheet:
    """Centre dies that are placed from the home die, and choose a colour scale that no wild device can stretch."""
    x, y = wafer.drawn_centre
    placed = tuple(replace(die, x=die.x - x, y=die.y - y) for die in dies)
    sheet = Sheet(placed, (wafer.pitch_x, wafer.pitch_y), wafer.diameter, name, unit, virtual=virtual)
    if not (values := np.array([die.value for die in dies if math.isfinite(die.value)])).size:
        return sheet
    log = Population(method).wide(name, values)
    usual = (
        values[abs(scores(np.log(abs(values)) if log else values)) <= _COLOURED] if values.size >= FEWEST else values
    )
    return replace(sheet, low=float(usual.min()), high=float(usual.max()), log=log)


@dataclass(frozen=True)
class Finding:
    """A line that a click follows to `node`. `topic` names a heading whatever its numbers are."""

    text: str
    node: int | None = None
    below: tuple["Finding", ...] = ()
    topic: str = ""


@dataclass(frozen=True)
class Digest:
    """`points` has the node behind each point of `scatter`."""

    sheet: Sheet
    findings: tuple[Finding, ...]
    histogram: Plot | None = None
    scatter: Plot | None = None
    points: tuple[int | None, ...] = ()


def node_of(member: Member) -> int | None:
    return member.device_id if member.excluded not in ("", "unextractable") else member.extraction


def digest(
    group: Population, plan: WaferPlan | None, wanted: Limits, name: str, other: str, _: Progress = no_progress
) -> Digest:
    """Work out the digest of the parameter `name`. The scatter plot has it against `other`."""
    limits = {key: ends for key, ends in wanted.items() if key in group.parameters}
    tested = statistics.yield_of(group, limits)
    outside = {each.member: each.message for each in tested.failed if each.reason == "limits"}
    found = Digest(
        _sheet(group, plan, name, outside), _findings(group, name, tested if plan or limits else None, outside)
    )
    if name not in group.parameters or other not in group.parameters:
        return found
    points = tuple(map(node_of, group.sample([other, name]).members))
    histogram = _with_limits(statistics.histogram(group, name), name, limits)
    return replace(found, histogram=histogram, scatter=statistics.scatter(group, other, name), points=points)


def _with_limits(plot: Plot, name: str, limits: Limits) -> Plot:
    top = np.array([0, max(series.y.max(initial=1) for series in plot.series)])
    lines = [
        Series(np.full(2, end), top, f"{side} limit {format_quantity(end, plot.x.unit)}", "guide", 3)
        for side, end in zip(("Low", "High"), limits.get(name, (None, None)), strict=True)
        if end is not None
    ]
    bars = replace(plot.series[0], label=plot.series[0].label.partition(";")[0])  # the findings say who is left out
    return replace(plot, series=(bars, *plot.series[1:], *lines))


def _sheet(group: Population, plan: WaferPlan | None, name: str, outside: Mapping[Member, str]) -> Sheet:
    placed = {(row.column, row.row): row for row in group.rows if row.column is not None and row.row is not None}
    wafer = plan.map if plan else WaferMap(0.0, 1.0, 1.0, tuple(placed))
    unit, dies = group.unit(name), []
    for place in dict.fromkeys((*wafer.dies, *placed)):
        x, y = wafer.position(place)
        if (row := placed.get(place)) is None:
            dies.append(Die(x, y, "waiting", f"Die {place}: not yet measured"))
        elif (value := row.value(name)) is None:
            text = f"{row.title}: {REASONS[row.reason(name)]}. {row.message}"
            dies.append(Die(x, y, LOOKS.get(row.excluded, "unknown"), text, node=node_of(row)))
        else:
            text = f"{row.title}   {name} = {format_quantity(value, unit, 4)}   {outside.get(row, '')}"
            dies.append(Die(x, y, "outside" if row in outside else "good", text, value, node_of(row)))
    return sheet_of(wafer, dies, group.method, name, unit, group.virtual)


def _findings(
    group: Population, name: str, tested: statistics.Yield | None, outside: Mapping[Member, str]
) -> tuple[Finding, ...]:
    several = len({row.die_id for row in group.rows}) > 1
    found = []

    def called(row: Member) -> str:
        return row.die if row.die and row.column is not None else row.title if several else row.device

    def listed(topic: str, lines: Mapping[Member, str]) -> Finding:
        below = [Finding(f"{called(row)}: {text}", node_of(row)) for row, text in lines.items()]
        more = [Finding(f"and {len(below) - _MOST_LISTED} more")] * (len(below) > _MOST_LISTED)
        return Finding(f"{topic}: {len(below) or 'none'}", None, (*below[:_MOST_LISTED], *more), topic)

    if name in group.parameters and (spread := statistics.summary(group, name)).sigma is not None:
        median, sigma = format_quantity(spread.median, spread.unit), format_quantity(spread.sigma, spread.unit, 2)
        sigma = f"a factor of {spread.factor:.3g}" if spread.factor else sigma
        found.append(Finding(f"{name}: median {median}, robust σ {sigma}"))
    if tested is not None:
        share, *rest = re.split(r"(?<=\.) | \((?=.*confidence)|\)\. ?", tested.text)
        found.append(Finding(share, None, tuple(Finding(text) for text in rest if text), "Yield"))
    if usual := statistics.typical(group):
        found.append(Finding(f"Most typical: {called(usual.member)}", node_of(usual.member)))
    if (far := statistics.outliers(group)).judged:
        found.append(listed("Outliers", {r: "; ".join(o.text for o in each) for r, each in far.by_device().items()}))
    else:
        found.append(Finding(far.text))
    if outside:
        found.append(listed("Out of limits", outside))
    left = group.sample([name]).left_out if name in group.parameters else group.excluded
    found.append(
        listed("Left out", {row: REASONS[why] + f". {text}" * (text not in ("", name)) for row, why, text in left})
    )
    return tuple(found)
