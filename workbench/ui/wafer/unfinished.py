"""How far the wafers of a project have come."""

from dataclasses import replace
from typing import NamedTuple

from workbench.document.project import Node, Project
from workbench.document.wafer_ledger import COUNTED
from workbench.measurement.wafer.plan import WaferPlan, parse_plan


class Standing(NamedTuple):
    """The counts are of devices at each temperature."""

    wafer: Node
    plan: WaferPlan
    finished: int
    total: int
    excluded: int


def planned_wafers(project: Project) -> list[Node]:
    return [node for node in project.children(None) if node.kind == "wafer" and "plan" in node.attrs]


def plan_of(wafer: Node) -> WaferPlan:
    """It takes the name that the wafer has now."""
    return replace(parse_plan(wafer.attrs["plan"]), name=wafer.name)


def standing(project: Project, wafer: Node, plan: WaferPlan) -> Standing:
    dies, temperatures = set(plan.map.dies), plan.temperatures or (None,)
    names = {planned.name for planned in plan.devices if plan.tests_of(planned)}
    statuses = [
        visit["status"]
        for die in project.children(wafer.id)
        if (die.attrs.get("column"), die.attrs.get("row")) in dies
        for device in project.children(die.id)
        if device.attrs.get("planned") in names
        for visit in device.attrs.get("visits", {}).values()
        if visit["temperature"] in temperatures
    ]
    total = len(dies) * len(names) * len(temperatures)
    return Standing(wafer, plan, len(statuses), total, sum(status not in COUNTED for status in statuses))
