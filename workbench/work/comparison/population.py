"""The population of a project or of a gathered table, for `workbench.extraction.population.statistics`."""

from __future__ import annotations

import bisect
import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

from workbench.data.errors import UserError
from workbench.data.facts import Facts
from workbench.document.corrections import STRUCTURE_KINDS
from workbench.document.filing import lineage
from workbench.document.project import Change, Node, Project
from workbench.extraction.core.method import Progress, no_progress, part_of
from workbench.extraction.core.result import Result
from workbench.extraction.population.statistics import REASONS, Member, Population
from workbench.work.comparison.gather import PENDING, Gathered, rounded, same_conditions
from workbench.work.comparison.gather_views import fact_label
from workbench.work.jobs import values_of

__all__ = ["Census", "Member", "Population", "from_gathered", "population"]

_SAME_CHUCK = 1.0  # kelvin; the readings of one setting differ this much over a wafer
_SIZES = tuple(key for key in Facts.model_fields if key != "TEMP")
_WHOLE = ("done", "imported")


def population(
    project: Project, under: int | None, method: str, progress: Progress = no_progress, *, compute: bool = True
) -> Population:
    """The latest result by `method` of each device and temperature under a wafer or die, or in the whole project.

    Stored results are taken without reading raw data. The others are computed, or without `compute` are "pending".
    """
    with Census(project, under, method) as census:
        return census.refresh(progress, compute=compute)


def from_gathered(table: Gathered) -> Population:
    """Make a population from files that are in no project. Their dies have no places on a map."""
    devices: dict[object, list[Member]] = {}
    for row in table.rows:
        member = Member(
            row.device.name,
            die=row.die.name if row.die else None,
            wafer=row.wafer.name if row.wafer else None,
            facts=row.facts,
            virtual=row.virtual,
            device_id=row.device.id,
            die_id=row.die.id if row.die else None,
            wafer_id=row.wafer.id if row.wafer else None,
            extraction=row.extraction,
            inputs=row.inputs,
        )
        member = _with_outcome(member, row.result, row.problem if row.failed else "")
        devices.setdefault((row.wafer, row.die, row.device), []).append(member)
    return Population(table.method, _grouped([each for found in devices.values() for each in found]))


class Census:
    """A population that follows its project. `refresh` reads only the devices that have changed since the last one.

    Call it from one thread at a time, and `close` it at the end.
    """

    def __init__(self, project: Project, under: int | None, method: str) -> None:
        self.project, self.under, self.method = project, under, method
        self._changes = deque([Change("reset", None)])
        self._devices: dict[int, list[Member]] = {}
        self._due: set[int] = set()
        self._uncomputed: set[int] = set()
        self._latest: Population | None = None
        self.close = project.subscribe(self._changes.append)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def refresh(self, progress: Progress = no_progress, *, compute: bool = True) -> Population:
        """Return the population, which is the same object as before if nothing has changed.

        If `progress` raises, the next call goes on from there.
        """
        while self._changes:
            self._note(self._changes.popleft())
        due = sorted(self._due | (self._uncomputed if compute else set()))
        for number, device in enumerate(due):
            within = part_of(progress, number / len(due), (number + 1) / len(due), f"Device {number + 1} of {len(due)}")
            within(0, "")
            self._latest = None
            self._devices[device] = found = self._read(device, within if compute else None)
            self._due.discard(device)
            self._uncomputed.discard(device)
            if not compute and any(row.excluded == "pending" and row.extraction for row in found):
                self._uncomputed.add(device)
        if self._latest is None:
            rows = _grouped([row for device in sorted(self._devices) for row in self._devices[device]])
            self._latest = Population(self.method, _concerned(rows))
        return self._latest

    def _note(self, change: Change) -> None:
        project = self.project
        try:
            if change.id is not None and change.kind != "removed":
                nodes = [project.node(each) for each in (change.id, *project.dependents(change.id))]
                if nodes[0].kind in ("wafer", "die"):
                    self._due.update(device.id for device in project.find("device", change.id))
                sources = [each for node in nodes for each in (node.id, *node.attrs.get("inputs", ()))]
                above = (lineage(project, each) for each in sources if each in project)
                self._due.update(each["device"].id for each in above if "device" in each)
                if nodes[0].kind == "extraction" and change.kind == "changed":  # it may have left a device
                    rows = (row for found in self._devices.values() for row in found)
                    self._due.update(row.device_id for row in rows if row.extraction == change.id and row.device_id)
                return
        except UserError:  # it has been removed since
            pass
        present = self.under is None or self.under in project
        self._due.update(self._devices, (node.id for node in project.find("device", self.under)) if present else ())
        if self.under is not None and present and project.node(self.under).kind == "device":
            self._due.add(self.under)

    def _read(self, device: int, progress: Progress | None) -> list[Member]:
        try:
            above = lineage(self.project, device)
            inside = self.under is None or any(node.id == self.under for node in above.values())
            if not inside or above["device"].attrs.get("kind") in STRUCTURE_KINDS:
                return []
            return _members(self.project, above, self.method, progress)
        except UserError:
            if device in self.project:
                raise
            return []


def _members(project: Project, above: Mapping[str, Node], method: str, progress: Progress | None) -> list[Member]:
    """A device's rows: one for each temperature that it has an extraction at, or else one that says why it has none."""
    device, die, wafer = above["device"], above.get("die"), above.get("wafer")
    data = {node.id: node for node in project.children(device.id) if node.kind in ("measurement", "corrected")}
    blank = Member(
        device.name,
        die=die.name if die else None,
        column=die.attrs.get("column") if die else None,
        row=die.attrs.get("row") if die else None,
        wafer=wafer.name if wafer else None,
        facts={key: device.attrs[key] for key in Facts.model_fields if device.attrs.get(key) is not None},
        virtual=any(node.attrs.get("virtual") for node in data.values()),
        device_id=device.id,
        die_id=die.id if die else None,
        wafer_id=wafer.id if wafer else None,
    )
    rows: list[Member] = []
    for node in map(project.node, sorted({user for each in data for user in project.users(each)})):
        if node.kind != "extraction" or node.attrs["method"] != method:
            continue
        inputs = tuple(node.attrs["inputs"])
        present = [each for each in inputs if each in project]
        if all(each in data for each in present) and (facts := _shared_facts(project, present)) is not None:
            rows = [row for row in rows if not same_conditions(row.facts, facts)]
            rows.append(replace(blank, facts=facts, extraction=node.id, inputs=inputs))
    marked: list[Member] = []
    if mark := device.attrs.get("excluded"):
        if not mark.get("temperatures"):
            return [_marked(row, mark.get("reason"), mark.get("message", "")) for row in rows or [blank]]
        visits = {visit["temperature"]: visit for visit in device.attrs.get("visits", {}).values()}
        for celsius in mark["temperatures"]:
            there = [row for row in rows if abs(row.facts.get("TEMP", math.inf) - celsius) < _SAME_CHUCK]
            rows = [row for row in rows if row not in there]
            visit = visits.get(celsius) or {"status": mark.get("reason"), "message": mark.get("message", "")}
            row = there[-1] if there else replace(blank, facts={**blank.facts, "TEMP": celsius})
            marked.append(_marked(row, visit["status"], visit["message"]))
    if not rows and not marked:
        if live := [node for node in data.values() if not node.attrs.get("excluded")]:
            blank = replace(blank, facts=project.facts(live[-1].id))
        return [_unfinished(blank, live) or replace(blank, excluded="pending" if live else "unfinished")]
    return marked + [
        _unfinished(row, (data[each] for each in row.inputs if each in data)) or _extracted(project, row, progress)
        for row in rows
    ]


def _marked(row: Member, reason: str, message: str) -> Member:
    return replace(row, excluded=reason if reason in REASONS else "skipped", message=message)


def _shared_facts(project: Project, inputs: Sequence[int]) -> dict[str, Any] | None:
    """Return the facts of the inputs, or None if they are at several temperatures or contradict each other."""
    shared, *others = map(project.facts, inputs)
    for facts in others:
        if not same_conditions(shared, facts):
            return None
        shared = facts | shared
    return shared


def _unfinished(row: Member, data: Iterable[Node]) -> Member | None:
    for node in data:
        if mark := node.attrs.get("excluded"):
            return replace(row, excluded="unfinished", message=f"“{node.name}”: {mark.get('message', 'set aside')}")
        if (state := node.attrs.get("state")) not in _WHOLE:
            message = f"“{node.name}”: {state}. {node.attrs.get('message', '')}".strip()
            return replace(row, excluded="failed" if state == "failed" else "unfinished", message=message)
    return None


def _extracted(project: Project, row: Member, progress: Progress | None) -> Member:
    assert row.extraction is not None
    try:
        result = values_of(project, row.extraction, progress)
    except UserError as error:
        return _with_outcome(row, None, str(error))
    return _with_outcome(row, result, "")


def _with_outcome(row: Member, result: Result | None, problem: str) -> Member:
    if result is not None:
        return replace(row, parameters=result.parameters, warnings=result.warnings, conditions=result.conditions)
    return replace(row, excluded="unextractable" if problem else "pending", message=problem or PENDING)


def _concerned(rows: Sequence[Member]) -> tuple[Member, ...]:
    """Leave out the designs that the method is not used on. One that is excluded on every die is kept."""
    used = {row.design for row in rows if row.extraction}
    unmarked = {row.design for row in rows if row.excluded in ("pending", "unfinished")}
    return tuple(row for row in rows if row.design in used or row.design not in unmarked)


def _grouped(rows: Sequence[Member]) -> tuple[Member, ...]:
    """The rows with their designs and temperatures.

    A design is a type and size, and also a name where that recurs from die to die. A device that has no data
    belongs to each temperature of its design.
    """
    dies = Counter(name for name, *_ in {(row.device, row.wafer, row.die, row.die_id) for row in rows})
    settings = _settings([row.facts["TEMP"] for row in rows if "TEMP" in row.facts])
    keys = []
    for row in rows:
        name = row.device if dies[row.device] > 1 or row.column is not None else ""
        keys.append((name, tuple(map(row.facts.get, _SIZES))))
    known: dict[str, set[tuple[Any, ...]]] = {}
    for row, (name, sizes) in zip(rows, keys, strict=True):
        if row.inputs or row.parameters:
            known.setdefault(name, set()).add(sizes)
    designs = []
    for row, (name, sizes) in zip(rows, keys, strict=True):
        if not (row.inputs or row.parameters):  # the data may state facts that the bare device does not
            fitting = [k for k in known.get(name, ()) if all(a in (None, b) for a, b in zip(sizes, k, strict=True))]
            sizes = fitting[0] if len(fitting) == 1 else sizes
        designs.append(_design(name, sizes))
    temperatures: dict[str, set[float]] = {}
    for row, design in zip(rows, designs, strict=True):
        if "TEMP" in row.facts:
            temperatures.setdefault(design, set()).add(settings[row.facts["TEMP"]])
    grouped = []
    for row, design in zip(rows, designs, strict=True):
        own = [settings.get(row.facts.get("TEMP"))]
        everywhere = row.excluded and not row.inputs and "TEMP" not in row.facts
        for temperature in sorted(temperatures[design]) if everywhere and design in temperatures else own:
            grouped.append(replace(row, design=design, temperature=temperature))
    return tuple(grouped)


@lru_cache(maxsize=1024)
def _design(name: str, sizes: tuple[Any, ...]) -> str:
    facts = [fact_label(key, rounded(value)) for key, value in zip(_SIZES, sizes, strict=True) if value is not None]
    return f"{name} ({', '.join(facts)})" if name and facts else name or ", ".join(facts)


def _settings(readings: list[float]) -> dict[Any, float]:
    """The chuck's setting for each reading: the median of those that lie together."""
    readings, settings, first = sorted(readings), dict[Any, float](), 0
    while first < len(readings):
        last = bisect.bisect_right(readings, readings[first] + _SAME_CHUCK - 1e-9)
        settings |= dict.fromkeys(readings[first:last], round(readings[(first + last) // 2], 1))
        first = last
    return settings
