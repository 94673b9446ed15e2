"""Hands the oxide thickness that a project has measured to a new MOS card."""

from __future__ import annotations

from collections.abc import Sequence

from workbench.document.corrections import raw_of
from workbench.document.project import Node, Project
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.core.method import Provides
from workbench.extraction.core.result import Status
from workbench.extraction.registry import provides

OXIDE_SETTING = "tox"


def oxide_settings(project: Project, method: str, inputs: Sequence[int]) -> dict[str, float]:
    """The setting `tox` for a new extraction from these inputs; empty if the project has none to give."""
    found = measured_oxide(project, method, inputs)
    return {OXIDE_SETTING: found[1]} if found else {}


def measured_oxide(project: Project, method: str, inputs: Sequence[int]) -> tuple[Node, float] | None:
    """Return the up-to-date result with an oxide thickness that is nearest the inputs, and that thickness.

    The cards have no quantisation or gate depletion, so they take the electrical thickness TOXE where there is one.
    A capacitor on another wafer does not count, nor a virtual one for real devices. Among those equally near, one of
    the inputs' TYPE comes first, and then the latest.
    """
    inputs = [each for each in inputs if each in project]
    if method not in CARD_MODELS or not CARD_MODELS[method].family.settings.key(OXIDE_SETTING) or not inputs:
        return None
    places, wafers = {node.id for each in inputs for node in project.ancestors(each)}, _wafers(project, inputs)
    virtual = all(project.node(raw_of(project, each)).attrs["virtual"] for each in inputs)
    found = []
    for node in project.find("extraction"):
        if not provides(node.attrs["method"], Provides.OXIDE) or project.is_stale(node.id):
            continue
        result, sources = project.stored_result(node.id), node.attrs["inputs"]
        tox = (result.parameters.get("TOXE") or result.parameters.get("TOX")) if result else None
        if not result or not tox or not tox.value or tox.status not in (Status.OK, Status.FIXED):
            continue
        if _wafers(project, sources) <= wafers and result.virtual == virtual and 3e-10 <= tox.value <= 2e-5:
            nearness = sum(each.id in places for each in project.ancestors(sources[0]))
            same_type = project.facts(sources[0]).get("TYPE") == project.facts(inputs[0]).get("TYPE")
            found.append((nearness, same_type, node.id, tox.value))
    return (project.node(max(found)[2]), max(found)[3]) if found else None


def _wafers(project: Project, items: Sequence[int]) -> set[int]:
    return {node.id for each in items for node in project.ancestors(each) if node.kind == "wafer"}
