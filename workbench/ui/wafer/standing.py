"""How far a wafer of the project has come, read from what its run has stored."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from workbench.document.project import Node, Project
from workbench.extraction.core.result import Status
from workbench.measurement.wafer.plan import Die, WaferPlan, parse_plan
from workbench.work.wafer.ledger import COUNTED


class Site(NamedTuple):
    """One device on one die at one temperature."""

    die: Die
    device: str
    temperature: float | None


class Mark(NamedTuple):
    """A site's verdict. `status` is that of a WaferEvent, and `node` is the device."""

    node: int
    status: str
    message: str
    values: Mapping[str, float]


class Standing(NamedTuple):
    """How many sites of a plan are finished, and how many of those are excluded."""

    plan: WaferPlan
    finished: int
    total: int
    excluded: int


def planned_wafers(project: Project) -> list[Node]:
    return [node for node in project.children(None) if node.kind == "wafer" and "plan" in node.attrs]


def plan_of(wafer: Node) -> WaferPlan:
    """Return the plan that a wafer was run by, under the wafer's present name."""
    return replace(parse_plan(wafer.attrs["plan"]), name=wafer.name)


def tested(plan: WaferPlan) -> list[str]:
    return [planned.name for planned in plan.devices if plan.tests_of(planned)]


def standing(project: Project, wafer: int, plan: WaferPlan) -> Standing:
    statuses = [visit["status"] for _, _, visit in _visits(project, wafer, plan)]
    total = len(plan.map.dies) * len(tested(plan)) * max(len(plan.temperatures), 1)
    return Standing(plan, len(statuses), total, sum(status not in COUNTED for status in statuses))


def marks(project: Project, wafer: int, plan: WaferPlan) -> Iterator[tuple[Site, Mark]]:
    for site, device, visit in _visits(project, wafer, plan):
        results = (project.stored_result(each) for each in visit["extractions"] if each in project)
        values = {
            name: parameter.value
            for result in results
            for name, parameter in (result.parameters.items() if result else ())
            if parameter.value is not None and parameter.status in (Status.OK, Status.FIXED)
        }
        yield site, Mark(device, visit["status"], visit["message"], values)


def _visits(project: Project, wafer: int, plan: WaferPlan) -> Iterator[tuple[Site, int, Mapping[str, Any]]]:
    dies, names, temperatures = set(plan.map.dies), set(tested(plan)), plan.temperatures or (None,)
    for die in project.children(wafer):
        if (place := (die.attrs.get("column", 0.5), die.attrs.get("row", 0.5))) in dies:
            for device in (each for each in project.children(die.id) if each.attrs.get("planned") in names):
                for visit in device.attrs.get("visits", {}).values():
                    if visit["temperature"] in temperatures:
                        yield Site(place, device.attrs["planned"], visit["temperature"]), device.id, visit
