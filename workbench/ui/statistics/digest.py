"""All that is shown of one group of devices, worked out off the window's thread."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.plot import Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.population import statistics
from workbench.extraction.population.statistics import REASONS, Limits, Member, Population
from workbench.measurement.wafer.parts import WaferMap, WaferPlan
from workbench.ui.statistics.findings import Finding
from workbench.ui.statistics.wafer_map import LOOKS, Die, Sheet, sheet_of

_MOST_LISTED = 200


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


def digest(group: Population, plan: WaferPlan | None, wanted: Limits, name: str, other: str) -> Digest:
    """Of the parameter `name`, which the scatter plot has against `other`."""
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
