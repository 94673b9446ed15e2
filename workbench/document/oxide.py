"""Hands the oxide thickness that a project has measured to a new MOS card."""

from __future__ import annotations

from collections.abc import Sequence

from workbench.document.project import Project
from workbench.extraction.card_models import CARD_MODELS
from workbench.extraction.result import Status


def oxide_settings(project: Project, method: str, inputs: Sequence[int]) -> dict[str, float]:
    """The setting `tox`, from the up-to-date mos-cv result nearest the inputs; empty if there is none.

    A capacitor on another wafer does not count, nor a virtual one for real devices. Among those equally near, one of
    the inputs' TYPE comes first, and then the latest.
    """
    if method not in CARD_MODELS or not CARD_MODELS[method].family.settings.key("tox") or not inputs:
        return {}
    above = [node for each in inputs for node in project.ancestors(each)]
    places, wafers = {node.id for node in above}, {node.id for node in above if node.kind == "wafer"}
    first = project.dataset(inputs[0])
    found = []
    for node in project.find("extraction"):
        if node.attrs["method"] != "mos-cv" or project.is_stale(node.id):
            continue
        result, sources = project.stored_result(node.id), node.attrs["inputs"]
        tox = result.parameters.get("TOX") if result else None
        if not result or not tox or not tox.value or tox.status not in (Status.OK, Status.FIXED):
            continue
        own = project.ancestors(sources[0])
        elsewhere = wafers and any(each.kind == "wafer" and each.id not in wafers for each in own)
        if not elsewhere and result.virtual == first.virtual and 3e-10 <= tox.value <= 2e-5:
            same_type = project.dataset(sources[0]).meta.get("TYPE") == first.meta.get("TYPE")
            found.append((sum(each.id in places for each in own), same_type, node.id, tox.value))
    return {"tox": max(found)[-1]} if found else {}
