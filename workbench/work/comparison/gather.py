"""One extraction for each device and temperature, and their results gathered into one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.data.facts import Facts
from workbench.document.corrections import raw_of, structure_kind
from workbench.document.filing import free_name, lineage, measurements_in
from workbench.document.project import Node, Project
from workbench.extraction import METHODS
from workbench.extraction.core.method import Progress, no_progress, part_of
from workbench.extraction.core.result import Parameter, Result
from workbench.extraction.extracting import refusal
from workbench.extraction.registry import described
from workbench.work.jobs import values_of

PENDING = "Not computed yet."
_SAME_TEMPERATURE = 0.2  # kelvin; 300 K and 27 °C are one setting of the chuck


@dataclass(frozen=True)
class Place:
    """A wafer, a die or a device. One that is in no project has no `id`."""

    name: str
    id: int | None = None


@dataclass(frozen=True)
class DeviceRow:
    """One device at one temperature. It has a `result`, without plots, or else a `problem` that says why not.

    `facts` are the known ones, by the keys of `Facts`. `extraction` and `inputs` are node ids.
    `basis` is equal for two rows that rest on the same data, facts and settings.
    """

    device: Place
    facts: Mapping[str, Any]
    die: Place | None = None
    wafer: Place | None = None
    extraction: int | None = None
    inputs: tuple[int, ...] = ()
    virtual: bool = False
    result: Result | None = None
    problem: str = ""
    basis: object = field(default=None, repr=False, compare=False)

    @property
    def failed(self) -> bool:
        return self.result is None and self.problem != PENDING

    @property
    def title(self) -> str:
        return self.device.name + (f" at {self.facts['TEMP']:g} °C" if "TEMP" in self.facts else "")

    @property
    def notes(self) -> str:
        """The problem, or the result's warnings."""
        return " ".join(w.message for w in self.result.warnings) if self.result else self.problem

    def parameter(self, name: str) -> Parameter | None:
        return self.result.parameters.get(name) if self.result else None


@dataclass(frozen=True)
class Gathered:
    """The results of one method on many devices."""

    method: str
    rows: tuple[DeviceRow, ...] = ()

    @property
    def parameters(self) -> dict[str, str]:
        """The unit of each parameter that any row has."""
        return {name: p.unit for row in self.rows if row.result for name, p in row.result.parameters.items()}

    @property
    def facts(self) -> list[str]:
        """The facts that any row knows."""
        return [key for key in Facts.model_fields if any(key in row.facts for row in self.rows)]

    @property
    def virtual(self) -> bool:
        return any(row.virtual for row in self.rows)


def facts_of(datasets: Iterable[Dataset]) -> dict[str, Any]:
    """What these measurements of one device state about it."""
    return {key: data.meta[key] for data in datasets for key in Facts.model_fields if data.meta.get(key) is not None}


def same_conditions(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two sets of facts are at one temperature, and contradict each other nowhere."""
    if ("TEMP" in one) != ("TEMP" in other) or abs(one.get("TEMP", 0) - other.get("TEMP", 0)) > _SAME_TEMPERATURE:
        return False
    return all(rounded(one[key]) == rounded(other[key]) for key in (one.keys() & other.keys()) - {"TEMP"})


def rounded(fact: Any) -> Any:
    """A fact without the noise of floating point, so that `10u` equals `1e-5`."""
    return float(f"{fact:.9g}") if isinstance(fact, float) else fact


def by_conditions(datasets: Mapping[int, Dataset]) -> list[list[int]]:
    """The keys of one device's measurements, in groups that may be extracted together."""
    groups: list[tuple[dict[str, Any], list[int]]] = []
    for key, data in datasets.items():
        facts = facts_of([data])
        if (group := next((g for g in groups if same_conditions(g[0], facts)), None)) is None:
            groups.append((facts, [key]))
        else:
            group[0].update(facts | group[0])
            group[1].append(key)
    return [keys for _, keys in groups]


def completed(project: Project, method: str, inputs: Sequence[int]) -> list[int]:
    """`inputs`, and what the method needs beside them from the same device at the same temperature."""
    chosen = described(method)
    if chosen.completes is None or not inputs:
        return list(inputs)
    devices = {above["device"].id for each in inputs if "device" in (above := lineage(project, each))}
    given = [project.dataset(each) for each in inputs]
    facts, more = facts_of(given), []
    for each in measurements_in(project, list(devices)) if len(devices) == 1 else ():
        suits = each not in inputs and len(data := project.dataset(each)) and chosen.accepts(data)
        if suits and same_conditions(facts, facts_of([data])) and chosen.completes(given, data):
            more.append(each)
    return [*inputs, *more]


def plan_each(
    project: Project, method: str, measurements: Sequence[int], progress: Progress = no_progress
) -> list[DeviceRow]:
    """A row, yet without an extraction, for each device and temperature among the measurements that suit `method`."""
    devices: dict[int | None, dict[int, Dataset]] = {}
    asking: dict[int | None, dict[int, Dataset]] = {}
    chosen = described(method)
    for number, each in enumerate(measurements):
        progress(number / len(measurements), "Reading measurements")
        if structure_kind(project, each) or not len(data := project.dataset(each)):
            continue
        if (accepted := chosen.accepts(data)) or chosen.asks(data):
            (devices if accepted else asking).setdefault(project.node(each).parent, {})[each] = data
    # Data that lack a bias count only if there are no others. Their extractions then ask for it.
    groups = (group for datasets in (devices or asking).values() for group in by_conditions(datasets))
    found = ((group, [project.dataset(each) for each in group]) for group in groups)
    return [_row(project, group, datasets) for group, datasets in found if not chosen.passes_over(datasets)]


def extract_each(
    project: Project, method: str, measurements: Sequence[int], progress: Progress = no_progress
) -> list[int]:
    """The extractions of each device and temperature, made in one step of undo. `gather` computes them.

    One that exists keeps its settings and its choice of data, and gains the measurements added since it was made.
    """
    planned = plan_each(project, method, measurements, progress)
    if not planned:
        opening = f"None of these measurements suits {described(method).title}"
        raise refusal(method, [*map(project.dataset, measurements)], opening)
    existing: dict[int | None, list[DeviceRow]] = {}
    for row in _rows(project, method, progress):
        existing.setdefault(row.device.id, []).append(row)
    found = []
    with project.edit("Extract for each device"):
        for row in planned:
            old = next((r for r in existing.get(row.device.id, ()) if same_conditions(r.facts, row.facts)), None)
            if old is None or old.extraction is None:
                title = described(method).title + row.title.removeprefix(row.device.name)
                name = free_name(project, row.device.id, title)
                found.append(project.add_extraction(row.device.id, method, row.inputs, name=name))
                continue
            kept = [each for each in old.inputs if each in project]
            newer = [each for each in row.inputs if raw_of(project, each) > max(old.extraction, *old.inputs)]
            project.update(old.extraction, {"inputs": kept + newer})
            found.append(old.extraction)
    return found


def gather(
    project: Project,
    method: str,
    progress: Progress = no_progress,
    *,
    compute: bool = True,
    earlier: Gathered | None = None,
) -> Gathered:
    """The latest extraction by `method` of each device and temperature. Joint ones of several are left out.

    Results that are out of date are computed, or without `compute` left PENDING; an old value is never shown.
    A failure in the `earlier` table is not tried again while its cause stands.
    """
    failures = {row.extraction: row for row in earlier.rows if row.failed} if earlier else {}
    rows = _rows(project, method, progress)
    for number, row in enumerate(rows):
        within = part_of(
            progress, number / len(rows), (number + 1) / len(rows), f"Extracting {number + 1} of {len(rows)}"
        )
        within(0, "")
        if (old := failures.get(row.extraction)) is not None and old.basis == row.basis:
            rows[number] = replace(row, problem=old.problem)
        else:
            rows[number] = _with_result(project, row, within if compute else None)
    return Gathered(method, tuple(rows))


def methods_in(project: Project) -> list[str]:
    """The methods that the project's extractions use."""
    used = {node.attrs["method"] for node in project.find("extraction")}
    return [name for name in METHODS if name in used]


def _with_result(project: Project, row: DeviceRow, progress: Progress | None) -> DeviceRow:
    assert row.extraction is not None
    try:
        if any(each in project and project.node(each).attrs.get("state") == "running" for each in row.inputs):
            return row
        result = values_of(project, row.extraction, progress)
    except UserError as error:
        return replace(row, problem=str(error))
    return row if result is None else replace(row, result=replace(result, plots=()), problem="")


def _rows(project: Project, method: str, progress: Progress) -> list[DeviceRow]:
    devices: dict[int | None, list[DeviceRow]] = {}
    for node in project.find("extraction"):
        progress(0, "Reading extractions")
        if node.attrs["method"] == method and (row := _row_of(project, node)) is not None:
            others = [r for r in devices.get(row.device.id, ()) if not same_conditions(r.facts, row.facts)]
            devices[row.device.id] = [*others, row]
    rows = (row for group in devices.values() for row in group)
    return sorted(rows, key=lambda row: (row.device.id, row.facts.get("TEMP", -300)))


def _row_of(project: Project, extraction: Node) -> DeviceRow | None:
    """Return an extraction's row, or None unless it is of one device at one temperature."""
    present = [each for each in extraction.attrs["inputs"] if each in project]
    if len({project.node(each).parent for each in present}) != 1:
        return None
    datasets = {each: project.dataset(each) for each in present}
    if len(by_conditions(datasets)) != 1:
        return None
    basis = extraction.attrs, [(data.name, len(data), facts_of([data])) for data in datasets.values()]
    row = _row(project, present, list(datasets.values()))
    return replace(row, extraction=extraction.id, inputs=tuple(extraction.attrs["inputs"]), basis=basis)


def _row(project: Project, inputs: Sequence[int], datasets: Sequence[Dataset]) -> DeviceRow:
    above = {kind: Place(node.name, node.id) for kind, node in lineage(project, inputs[0]).items()}
    return DeviceRow(
        above["device"],
        facts_of(datasets),
        above.get("die"),
        above.get("wafer"),
        inputs=tuple(inputs),
        virtual=any(data.virtual for data in datasets),
        problem=PENDING,
    )
