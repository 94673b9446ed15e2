"""Runs steps of a card fit off the window's thread, and has each kept in the project as it ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from workbench.data import Dataset, UserError
from workbench.document.project import Node, Project
from workbench.document.staged import CardFit, Gathered, Run
from workbench.extraction.cards.strategy.format import dump_strategy
from workbench.ui.common.tasks import Task


@dataclass(frozen=True)
class Steps:
    """The steps `numbers` of the fit that `node` holds."""

    node: Node
    fit: CardFit
    numbers: Sequence[int]

    def run(
        self,
        project: Project,
        task: Task,
        earlier: Gathered,
        begin: Callable[["Steps", int], None],
        attempt: Callable[[Callable[[], None]], None],
    ) -> None:
        """`begin` and `attempt` are called on the window's thread; the latter with each change to the project."""
        data, runs = self.fit.gather(read_inputs(project, self.node, task), earlier), list(self.fit.runs)
        for run in self.fit.run(data, self.numbers, task.progress, lambda number: task.post(begin, self, number)):
            runs.append(run)
            task.post(attempt, partial(self._keep, project, tuple(runs)))

    def _keep(self, project: Project, runs: Sequence[Run]) -> None:
        if self.node.id not in project:
            return
        # A later release may ship another strategy.
        settings = self.fit.settings | {"strategy": dump_strategy(self.fit.strategy)}
        label = "Run step" if len(self.numbers) == 1 else "Run steps"
        with project.edit(label, merge=len(runs) > len(self.fit.runs) + 1):
            project.update(self.node.id, {"runs": [run.to_json() for run in runs], "settings": settings})


def check_can_run(project: Project, node: Node) -> None:
    if project.read_only:
        raise UserError("This project is read-only, so a fit could not be kept. Save it under another name first.")
    if any(project.node(i).attrs.get("state") == "running" for i in node.attrs["inputs"] if i in project):
        raise UserError("One of the measurements is still running. Fit the card when it has ended.")


def read_inputs(project: Project, node: Node, task: Task) -> list[Dataset]:
    inputs, datasets = node.attrs["inputs"], []
    if not all(each in project for each in inputs):
        raise UserError(f"An input of “{node.name}” has been removed. Undo that, or choose other data.")
    for number, each in enumerate(inputs):
        task.progress(0.8 * number / len(inputs), "Reading measurements")
        datasets.append(project.dataset(each))
    return datasets
