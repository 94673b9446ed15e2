"""The limits that a group of devices must meet: those of its wafer's plan, or those that were typed for it."""

from __future__ import annotations

from functools import cache, lru_cache

from pydantic import create_model

from workbench.data.errors import UserError
from workbench.data.settings import Settings, setting
from workbench.document.project import Project
from workbench.extraction.population.statistics import Limits, Population
from workbench.measurement.wafer.plan import parse_plan

_plan = lru_cache(maxsize=8)(parse_plan)


@cache
def limit_settings(unit: str) -> type[Settings]:
    """Return the settings by which a user types the limits of a parameter that has this unit."""
    low = setting(None, "Lowest", unit, help="A device below this fails.")
    high = setting(None, "Highest", unit, help="A device above this fails.")
    return create_model("Range", __base__=Settings, low=(float | None, low), high=(float | None, high))


def limits_of(project: Project, group: Population) -> Limits:
    """Return the limits of one design at one temperature. Of several wafers, the last one with limits counts."""
    for row in reversed({row.wafer_id: row for row in group.rows}.values()):
        if row.wafer_id in project and row.wafer_id and row.device_id in project and row.device_id:
            attrs = project.node(row.wafer_id).attrs
            name = project.node(row.device_id).attrs.get("planned", row.device)
            planned = _plan(attrs["plan"]).limits_of(name, row.temperature) if attrs.get("plan") else {}
            typed = attrs.get("limits", {}).get(row.group.title, {})
            if found := planned | {key: (low, high) for key, (low, high) in typed.items()}:
                return found
    return {}


def set_limit(project: Project, group: Population, name: str, low: float | None, high: float | None) -> None:
    """Keep a limit with the group's wafers, as one step of undo. With neither end, it is removed."""
    if low is not None and high is not None and low >= high:
        raise UserError(f"The highest value of {name} must be above the lowest.")
    if not (wafers := {row.wafer_id for row in group.rows if row.wafer_id}):
        raise UserError("Limits are kept with a wafer, and these devices are on none.")
    title = group.single().title
    with project.edit(f"Change the limits of {name}"):
        for wafer in wafers:
            kept = dict(project.node(wafer).attrs.get("limits", {}))
            own = {**kept.get(title, {}), name: [low, high]}
            kept[title] = {key: ends for key, ends in own.items() if list(ends) != [None, None]}
            project.update(wafer, {"limits": kept})
