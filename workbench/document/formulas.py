"""The formulas of a project. Each gives a column to every measurement that has what it needs."""

from collections.abc import Sequence

from workbench.data.errors import UserError, within
from workbench.document.project import Project

KIND = "formulas"


def formulas_of(project: Project) -> list[str]:
    return list(node.attrs["texts"]) if (node := project.newest(KIND)) else []


def set_formulas(project: Project, texts: Sequence[str]) -> None:
    """Replace the project's formulas, as one step of undo. One that cannot be read raises UserError."""
    from workbench.extraction.formulas import parse_formula  # the start page shows before this is loaded

    formulas = [parse_formula(text) for text in texts]
    names = [formula.name.lower() for formula in formulas]
    if twice := next((formula.name for formula in formulas if names.count(formula.name.lower()) > 1), None):
        raise UserError(f"Two formulas are named {twice}.")
    attrs = {"texts": [formula.text for formula in formulas]}
    with project.edit("Change formulas"):
        if node := project.newest(KIND):
            project.update(node.id, attrs)
        elif formulas:
            project.add(KIND, "Formulas", None, attrs)


def merged(texts: Sequence[str], added: Sequence[str]) -> list[str]:
    """Return these formulas with others, each of which takes the place of one of its name."""
    from workbench.extraction.formulas import parse_formula

    named = {}
    for text in (*texts, *added):
        with within(f"“{text.strip()[:80]}”"):
            named[parse_formula(text).name.lower()] = text
    return list(named.values())


def add_formulas(project: Project, texts: Sequence[str]) -> None:
    set_formulas(project, merged(formulas_of(project), texts))
