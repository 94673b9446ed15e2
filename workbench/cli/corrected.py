"""Reading a project's measurements as its calibration and de-embedding leave them."""

from __future__ import annotations

from pathlib import Path

from workbench import formats
from workbench.cli import files
from workbench.data import Dataset, UserError
from workbench.document.corrections import most_corrected, raw_of, structure_kind
from workbench.document.project import Project


def dataset(project: Project, item: int, *, embedded: bool, before: str | None = None) -> Dataset:
    """A measurement with its corrections up to the stage `before`; if `embedded`, up to de-embedding."""
    return project.dataset(most_corrected(project, raw_of(project, item), "deembedding" if embedded else before))


def read_all(path: Path, *, embedded: bool, structures: bool = True, before: str | None = None) -> list[Dataset]:
    """A file's measurement, or a project's that have points. `structures` are its dummies and standards."""
    if not files.is_project(path):
        return [formats.read(path)]
    with Project.open(path, read_only=True) as project:
        filled = [node.id for node in project.find("measurement") if len(project.dataset(node.id))]
        if not filled:
            raise UserError(f"{path} holds no measured points.")
        kept = [each for each in filled if structures or not structure_kind(project, each)]
        return [dataset(project, each, embedded=embedded, before=before) for each in kept]


def choose(found: list[Dataset], number: int | None, file: Path) -> Dataset:
    """The measurement that --measurement names, or the only one."""
    if number is None and len(found) == 1:
        return found[0]
    if number is None or not 1 <= number <= len(found):
        listed = "; ".join(f"{n} = {data.name}" for n, data in enumerate(found, 1))
        raise UserError(f"Choose one of the measurements in {file} with --measurement N: {listed}.")
    return found[number - 1]
