"""The summary of a wafer or of many devices: statistics, maps, histograms, yield, outliers and excluded devices."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from workbench.data import UserError
from workbench.data.plot import Plot
from workbench.data.quantity import format_quantity, takes_prefix
from workbench.document.project import Project
from workbench.extraction import METHODS
from workbench.extraction.core.method import Progress, part_of
from workbench.extraction.core.result import Status
from workbench.extraction.population import statistics
from workbench.extraction.population.statistics import REASONS, Member, Population
from workbench.extraction.registry import described
from workbench.work.comparison.limits import limits_of
from workbench.work.comparison.population import population
from workbench.work.report.bench import MORE_ROWS
from workbench.work.report.blocks import Block, Cell, Figures, Heading, Table, Text, counted, limited
from workbench.work.report.results import TONES
from workbench.work.report.scope import Scope, anchor

Limits = statistics.Limits
_MARKS = {Status.FIXED: " (fixed)", Status.UNDETERMINED: " ?", Status.UNPHYSICAL: " !"}
_FEWEST = 3  # devices of one design, for statistics
_MOST_GROUPS = 24  # with statistics of their own
_PLOTTED = 16  # parameters, shared among the groups
_MOST_PLOTTED = 6  # parameters of one group
_COLUMNS = 6  # parameters across a page
_MOST_PARAMETERS = 18  # in the table of devices


def summarise(
    project: Project, scope: Scope, limits: Limits, rows: int, progress: Progress
) -> tuple[list[Block], dict[int, str]]:
    """The summary, and the devices that deserve a closer look, with the reason."""
    devices, extractions = {node.id for node in scope.devices}, {None, *(node.id for node in scope.extractions)}
    methods = [name for name in METHODS if any(node.attrs["method"] == name for node in scope.extractions)]
    found = []
    for number, method in enumerate(methods if len(devices) > 1 else ()):
        within = part_of(progress, number / len(methods), (number + 1) / len(methods))
        whole = population(project, _holder(project, devices), method, within)
        part = whole.where(lambda row: row.device_id in devices and row.extraction in extractions)
        if len(part.rows) > 1 and any(row.extraction for row in part.rows):
            found.append(part)
    known = {name.upper() for each in found for name in (*each.parameters, *_declared(each.method))}
    if unknown := [name for name in limits if name.upper() not in known]:
        there = f"There are: {', '.join(sorted(known))}." if known else "A yield needs results of several devices."
        raise UserError(f"There is a limit for {unknown[0]}, but no such parameter. {there}")
    summary = _Summary(project, limits, rows, progress)
    blocks = [block for each in found for block in summary.method(each)]
    listed = {row.device_id for each in found for row in each.rows}
    marked = [
        (
            Cell(project.path_of(node.id), link=anchor(node.id)),
            REASONS.get(mark["reason"], ""),
            mark.get("message", ""),
        )
        for node in scope.devices
        if (mark := node.attrs.get("excluded")) and node.id not in listed and len(devices) > 1
    ]
    if marked:
        blocks += [Heading("Excluded devices"), *limited(("Device", "Reason", "Message"), marked, rows, MORE_ROWS)]
    return blocks, summary.notable


def _declared(method: str) -> list[str]:
    return [spec.name for spec in described(method).parameters]


def _holder(project: Project, devices: set[int]) -> int | None:
    """The lowest wafer or die that holds all these devices, so that no others are computed."""
    shared = set.intersection(*({node.id for node in project.ancestors(id)} for id in devices))
    return next((node.id for node in reversed(project.ancestors(min(devices))) if node.id in shared), None)


@dataclass
class _Summary:
    project: Project
    limits: Limits
    rows: int
    progress: Progress
    typical: list[Member] = field(default_factory=list)
    unusual: list[list[Member]] = field(default_factory=list)
    failing: list[list[Member]] = field(default_factory=list)

    @property
    def notable(self) -> dict[int, str]:
        """The typical devices, then the worst outliers of each group in turn, then those that fail the limits."""
        outliers, failing = (
            [row for rank in zip_longest(*groups) for row in rank if row] for groups in (self.unusual, self.failing)
        )
        found: dict[int, str] = {}
        for rows, why in ((self.typical[:6], "most typical"), (outliers, "outlier"), (failing, "fails the limits")):
            found |= {row.device_id: why for row in rows if row.device_id and row.device_id not in found}
        return found

    def method(self, whole: Population) -> Iterator[Block]:
        yield Heading(f"Summary: {described(whole.method).title}")
        wafers: dict[int | None, list[Member]] = {}
        for row in whole.rows:
            wafers.setdefault(row.wafer_id, []).append(row)
        groups = [
            (f"{members[0].wafer}: " * (len(wafers) > 1 and bool(members[0].wafer)) + group.title, part)
            for members in wafers.values()
            for group, part in replace(whole, rows=tuple(members)).groups().items()
        ]
        large = [each for each in groups if len(each[1].rows) >= _FEWEST]
        yields = [(title, part, self._yield(part)) for title, part in groups]
        if len(groups) > 1 and (large or any(found for *_, found in yields)):
            overview = [
                (title, f"{len(part.rows):,}", f"{len(part.excluded):,}", _share(found))
                for title, part, found in yields
            ]
            yield from limited(("Group", "Devices", "Excluded", "Yield"), overview, self.rows)
        if len(large) > _MOST_GROUPS:
            yield Text(f"Statistics follow for the first {_MOST_GROUPS} of {len(large):,} groups.", "muted")
        plotted = min(max(_PLOTTED // max(len(large), 1), 1), _MOST_PLOTTED)
        for title, part in large[:_MOST_GROUPS]:
            self.progress(1, f"Statistics of {title}")
            yield from self._group(title, part, plotted)
        yield from self._excluded(whole)
        yield from self._warnings(whole)
        yield from self._devices(whole)

    def _limits(self, group: Population) -> Limits:
        """Those of the project, under those that were asked for, as far as this method gives the parameters."""
        names = {name.upper(): name for name in (*_declared(group.method), *group.parameters)}
        wanted = {name.upper(): ends for name, ends in (*limits_of(self.project, group).items(), *self.limits.items())}
        return {names[name]: ends for name, ends in wanted.items() if name in names}

    def _yield(self, group: Population) -> statistics.Yield | None:
        limits = self._limits(group)
        return statistics.yield_of(group, limits) if limits else None

    def _group(self, title: str, group: Population, plotted: int) -> Iterator[Block]:
        yield Heading(title + " (virtual)" * group.virtual, 2)
        limits, found = self._limits(group), self._yield(group)
        if found:
            ranges = "; ".join(_range(name, group.unit(name), *ends) for name, ends in limits.items())
            yield Text(f"{found.text} Limits: {ranges}.")
        else:
            yield Text(f"{counted(len(group.rows), 'device')}. No limits are set, so there is no yield.")
        if cautions := group.cautions:
            yield Text(f"{' '.join(cautions.values())} Set one bias in the method's settings.", "caution")
        if typical := statistics.typical(group):
            self.typical.append(typical.member)
            yield Text(f"The most typical device is {typical.member.title}.")
        if summaries := [statistics.summary(group, name) for name in group.measured]:
            header = ("Parameter", "Values", "Median", "Robust σ", "Mean", "Std. dev.", "Least", "Most")
            yield Table(header, [_statistics(each, len(group.rows)) for each in summaries])
        if others := [name for name in group.parameters if name not in group.measured]:
            yield Text(f"Fixed, or determined by no device: {', '.join(others)}.", "muted")
        most = max((each.count for each in summaries), default=0)
        names = [each.name for each in sorted(summaries, key=lambda s: (s.name not in limits, s.count < most / 2))]
        plots: list[Plot] = []
        for name in names[:plotted]:
            try:
                plots += [statistics.wafer_map(group, name)] if group.mapped else []
            except UserError as error:
                yield from [Text(str(error), "muted")] * (name == names[0])
            plots.append(statistics.histogram(group, name))
        if plots:
            yield Figures(plots, group.virtual)
        if names[plotted:]:
            yield Text(f"Not plotted: {', '.join(names[plotted:])}.", "muted")
        outliers = statistics.outliers(group)
        self.unusual.append(list(devices := outliers.by_device()))
        yield Heading("Outliers", 3)
        yield Text(outliers.text)
        rows = [(_name(row), "; ".join(each.text for each in own)) for row, own in devices.items()]
        yield from limited(("Device", "Values, and their distance from the median"), rows, self._group_rows, MORE_ROWS)
        if found and (failures := [each for each in found.failed if not each.member.excluded]):
            self.failing.append([each.member for each in failures])
            failed = [(_name(each.member), each.message) for each in failures]
            yield Heading("Devices that fail the limits", 3)
            yield from limited(("Device", "Why"), failed, self._group_rows, MORE_ROWS)

    @property
    def _group_rows(self) -> int:
        """The rows of a table that each group has."""
        return max(self.rows // 4, 1)

    def _excluded(self, whole: Population) -> Iterator[Block]:
        yield Heading("Excluded devices", 2)
        count = f"{len(whole.excluded):,} of {len(whole.rows):,}" if whole.excluded else "none"
        yield Text(f"Devices that give no value, and so enter no statistics: {count}.")
        label = _Labels(whole)
        rows = [(label(each.member), Cell(REASONS[each.reason], "bad"), _why(each)) for each in whole.excluded]
        yield from limited(("Device", "Reason", "Message"), rows, self.rows, MORE_ROWS)

    def _warnings(self, whole: Population) -> Iterator[Block]:
        """Each kind of warning once, with the devices that have it."""
        kinds: dict[str, dict[Member, str]] = {}
        for row in whole.rows:
            for warning in row.warnings:
                kinds.setdefault(warning.code, {}).setdefault(row, warning.message)
        if kinds:
            label = _Labels(whole)
            yield Heading("Warnings", 2)
            firsts = ((code, len(own), *next(iter(own.items()))) for code, own in kinds.items())
            rows = [(code, f"{count:,}", label(row), message) for code, count, row, message in firsts]
            yield Table(("Warning", "Devices", "The first of them", "Its message"), rows)

    def _devices(self, whole: Population) -> Iterator[Block]:
        members, label = [row for row in whole.rows if not row.excluded], _Labels(whole)
        seen = {n: {row.parameters[n] for row in members if n in row.parameters} for n in whole.parameters}
        known = [name for name, found in seen.items() if any(p.value is not None for p in found)]
        fixed = [name for name in known if len(seen[name]) == 1 and min(p.status for p in seen[name]) == Status.FIXED]
        names = list(dict.fromkeys([*whole.measured, *(name for name in known if name not in fixed)]))
        if not (members and names):
            return
        yield Heading("Table of devices", 2)
        yield Text(
            "Each value has its standard error where that is known. Those marked ? are undetermined and those marked ! "
            "unphysical; neither enters the statistics. Each device's data are listed under Raw data.",
            "muted",
        )
        shown, listed = members[: self.rows], names[:_MOST_PARAMETERS]
        across = math.ceil(len(listed) / math.ceil(len(listed) / _COLUMNS))
        for first in range(0, len(listed), across):
            own = listed[first : first + across]
            yield Table(("Device", *own), [(label(row), *(_value(row, name) for name in own)) for row in shown])
        if held := [f"{name} = {format_quantity(p.value, p.unit)}" for name in fixed for p in seen[name]]:
            yield Text(f"Fixed throughout: {', '.join(held)}.", "muted")
        if len(members) > len(shown):
            yield Text(f"The first {len(shown):,} of {len(members):,} devices. {MORE_ROWS}", "muted")
        if names[_MOST_PARAMETERS:]:
            yield Text(f"Not in this table: {', '.join(names[_MOST_PARAMETERS:])}.", "muted")


def _why(left: statistics.LeftOut) -> str:
    return left.message or "It has no extraction by this method; its data may not suit it." * (left.reason == "pending")


def _name(row: Member) -> Cell:
    return Cell(row.title, link=anchor(row.device_id))


class _Labels:
    """Names a device among several groups: with its wafer and temperature where those differ."""

    def __init__(self, whole: Population) -> None:
        self._wafers = len({row.wafer_id for row in whole.rows}) > 1
        self._temperatures = len({row.temperature for row in whole.rows}) > 1
        self._mixed = len({row.virtual for row in whole.rows if row.inputs}) > 1

    def __call__(self, row: Member) -> Cell:
        wafer = f"{row.wafer}, " if self._wafers and row.wafer else ""
        at = f" at {row.temperature:g} °C" if self._temperatures and row.temperature is not None else ""
        return replace(_name(row), text=wafer + row.title + at + " (virtual)" * (self._mixed and row.virtual))


def _value(row: Member, name: str) -> Cell:
    if (p := row.parameters.get(name)) is None or p.value is None:
        return Cell("–")
    text = format_quantity(p.value, p.unit)
    if p.status == Status.OK and p.stderr is not None:
        text += f" ± {format_quantity(p.stderr, p.unit if takes_prefix(p.unit) else '', 2)}"
    return Cell(text + _MARKS.get(p.status, ""), TONES.get(p.status, "plain"))


def _statistics(found: statistics.Summary, total: int) -> Sequence[str]:
    numbers = [format_quantity(each, found.unit) for each in (found.median, found.mean, found.minimum, found.maximum)]
    sigma, deviation = (format_quantity(each, found.unit, 3) for each in (found.sigma, found.deviation))
    sigma = f"× {found.factor:.3g}" if found.factor else sigma
    return found.name, f"{found.count:,} of {total:,}", numbers[0], sigma, numbers[1], deviation, *numbers[2:]


def _range(name: str, unit: str, low: float | None, high: float | None) -> str:
    ends = (("at least", low), ("at most", high))
    return f"{name} " + " and ".join(f"{words} {format_quantity(end, unit)}" for words, end in ends if end is not None)


def _share(found: statistics.Yield | None) -> str:
    if found is None or found.fraction is None:
        return "–"
    return f"{100 * found.fraction:.1f} %, {len(found.passed):,} of {found.tested:,}"
