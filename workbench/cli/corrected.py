"""Reading a project's measurements as its calibration and de-embedding leave them."""

from __future__ import annotations

from pathlib import Path

from workbench import formats
from workbench.cli import files
from workbench.data import Dataset, UserError
from workbench.document.corrections import most_corrected, raw_of, structure_kind
from workbench.document.project import Project


def dataset(project: Project, item: int, *, embedded: bool) -> Dataset:
    """A measurement with all its corrections; if `embedded`, only with those that come before de-embedding."""
    return project.dataset(most_corrected(project, raw_of(project, item), "deembedding" if embedded else None))


def read_all(path: Path, *, embedded: bool, structures: bool = True) -> list[Dataset]:
    """A file's measurement, or a project's that have points. `structures` are its dummies and standards."""
    if not files.is_project(path):
        return [formats.read(path)]
    with Project.open(path, read_only=True) as project:
        filled = [node.id for node in project.find("measurement") if len(project.dataset(node.id))]
        if not filled:
            raise UserError(f"{path} holds no measured points.")
        kept = [each for each in filled if structures or not structure_kind(project, each)]
        return [dataset(project, each, embedded=embedded) for each in kept]
