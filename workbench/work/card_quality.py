"""The quality of a project's card fits, which is examined in the pool, and the limits that each fit keeps."""

from __future__ import annotations

from collections.abc import Sequence

from workbench.data import UserError
from workbench.document.project import Node, Project
from workbench.extraction.cards.registry import is_card_fit
from workbench.extraction.core.method import Progress, no_progress, part_of
from workbench.extraction.quality.cards import Card
from workbench.extraction.quality.examining import examine
from workbench.extraction.quality.limits import Limits
from workbench.extraction.quality.verdict import Quality
from workbench.work import pool
from workbench.work.jobs import result_of

_KEPT = "quality"


def card_fits(project: Project) -> list[Node]:
    """Return the fits that have a card: a library's always does, and any other once a step has run."""
    fits = (node for node in project.find("extraction") if is_card_fit(node.attrs["method"]))
    return [node for node in fits if node.attrs.get("runs", True) or node.attrs["method"] == "library"]


def kept_limits(project: Project, fit: int) -> Limits:
    return Limits.parse(project.node(fit).attrs.get(_KEPT))


def keep_limits(project: Project, fit: int, limits: Limits) -> None:
    """Limits have no bearing on the fit's result, which stays up to date."""
    if limits != kept_limits(project, fit):
        with project.edit("Change the quality limits"):
            project.update(fit, {_KEPT: limits.texts()})


def quality_of(
    project: Project,
    fits: Sequence[int],
    others: Sequence[Card] = (),
    limits: Limits | None = None,
    progress: Progress = no_progress,
) -> Quality:
    """Examine these fits' cards, and the `others`, on the data of the first. `limits` lie over those that it keeps."""
    nodes, cards = [project.node(id) for id in fits], []
    for number, node in enumerate(nodes):
        project.model_files(node.id).require()
        result = result_of(project, node.id, part_of(progress, 0.1 * number / len(nodes), 0.1))
        cards.append(Card.of_result(result, node.attrs.get("settings"), node.attrs.get("hold"), node.name))
    if not all(id in project for id in nodes[0].attrs["inputs"]):
        raise UserError(f"An input of “{nodes[0].name}” has been removed.")
    datasets = [project.dataset(id) for id in nodes[0].attrs["inputs"]]
    chosen = (limits or Limits()).over(kept_limits(project, fits[0]))
    return pool.call(examine, datasets, [*cards, *others], chosen, progress=part_of(progress, 0.1, 1))
