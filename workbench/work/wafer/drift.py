"""The table of a stress loop's values against stress time, and the power laws that are fitted to it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from workbench.data import Dataset, UserError
from workbench.document.filing import free_name
from workbench.document.project import Node, Project
from workbench.extraction.core.method import Progress
from workbench.measurement.wafer.plan import WaferPlan, parameter_of
from workbench.measurement.wafer.schedule import Visit
from workbench.measurement.wafer.steps import Action
from workbench.work.jobs import result_of
from workbench.work.wafer.verdict import Finding

Rounds = Sequence[tuple[float, Finding]]
"""The seconds of stress so far, and what was then found."""


def drift_table(visit: Visit, rounds: Rounds, virtual: bool) -> Dataset:
    """Return one point for each stress time. Of several rounds at one time, the last value counts."""
    units = {name: unit for _, found in rounds for name, unit in found.units.items()}
    points: dict[float, dict[str, float]] = {}
    for seconds, found in rounds:
        points.setdefault(seconds, {}).update(found.values)
    columns = {name: [values.get(name, np.nan) for values in points.values()] for name in units if name != "time"}
    meta = visit.device.facts() | ({"VIRTUAL": True} if virtual else {})
    return Dataset({"time": list(points), **columns}, units=units, sweeps=("time",), meta=meta)


def keep_drift(
    project: Project, plan: WaferPlan, visit: Visit, device: int, action: Action, table: Dataset, progress: Progress
) -> int:
    """Store a loop's table in place of its last one, with a fit of each watched value. Return the table's id."""
    assert action.stress is not None
    mark = repr((visit.temperature, action.series))
    turn = Action(action.test, tuple(each for each in action.series if isinstance(each, str)))
    given = list(table.columns)[1:]
    watched = [parameter_of(plan, name)[0] for name in action.stress.watch] or (
        ["VTH"] if "VTH" in given else given[:1]
    )
    with project.recording():
        earlier = [node for node in project.children(device) if node.attrs.get("drift") == mark]
        fits = {node.attrs["settings"].get("column"): node.id for node in earlier if node.kind == "extraction"}
        kept = project.add_measurement(device, table, visit.name_of("Values against stress time", turn), plan.name)
        project.update(kept, {"drift": mark})
        for name in (each for each in watched if each in table and len(table) >= 4):
            if name not in fits:
                title = free_name(project, device, visit.name_of(f"Drift of {name}", turn))
                fits[name] = project.add_extraction(device, "drift", [kept], {"column": name}, name=title)
        for fit in fits.values():
            project.update(fit, {"inputs": [kept], "drift": mark})
        for node in (each for each in earlier if each.kind == "measurement"):
            project.remove(node.id)
    for fit in fits.values():
        with suppress(UserError):  # selecting it says why there is no fit yet
            result_of(project, fit, progress)
    return kept


def drifts_at(project: Project, device: int, celsius: float | None) -> list[Node]:
    """Return a device's tables of drift at one of the plan's temperatures, and their fits."""
    return [node for node in project.children(device) if node.attrs.get("drift", "").startswith(f"({celsius!r},")]
