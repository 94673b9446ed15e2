"""What a selection of a project's items brings into a report, and what those items are called there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from workbench.document.project import Node, Project


@dataclass(frozen=True)
class Scope:
    """The items reported on, and all that they rest on. `devices` are the selected ones and those of selected items."""

    devices: list[Node]
    measurements: list[Node]
    extractions: list[Node]
    corrections: list[Node]

    @property
    def virtual(self) -> bool:
        return any(node.attrs.get("virtual") for node in self.measurements)


def scope_of(project: Project, selection: Sequence[int]) -> Scope:
    """An empty selection is the whole project. A measurement brings its corrected data and its own extractions."""
    kinds = ("device", "measurement", "corrected", "extraction", "correction")
    roots: Sequence[int | None] = selection or [None]
    found = {node.id: node for under in roots for kind in kinds for node in project.find(kind, under)}
    found |= {id: project.node(id) for id in selection}
    for id in selection:
        if found[id].kind in ("measurement", "corrected"):
            users = map(project.node, project.dependents(id))
            found |= {node.id: node for node in users if node.parent in (id, found[id].parent)}
    parents = {node.parent for node in found.values() if node.parent is not None}
    devices = {id for id in {*found, *parents} if (found.get(id) or project.node(id)).kind == "device"}
    pending = list(found.values()) if selection else []
    while pending:
        for id in pending.pop().attrs.get("inputs", ()):
            if id not in found and id in project:
                found[id] = project.node(id)
                pending.append(found[id])
    nodes = [found[id] for id in sorted(found)]
    return Scope(
        [found.get(id) or project.node(id) for id in sorted(devices)],
        *([node for node in nodes if node.kind == kind] for kind in ("measurement", "extraction", "correction")),
    )


def anchor(id: int | None) -> str:
    return f"item{id}"
