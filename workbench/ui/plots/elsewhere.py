"""Runs of another project, laid over a plot as references."""

from collections.abc import Sequence

from PySide6.QtWidgets import QWidget

from workbench.data import Dataset, UserError
from workbench.data.plot import Plot
from workbench.data.views import custom_plot, derived_offers, formula_offers, raw_offers
from workbench.document.corrections import most_corrected
from workbench.document.origin import runs_apart
from workbench.document.project import SUFFIX, Node, Project
from workbench.extraction.formulas import with_columns
from workbench.rf.views import network_offers
from workbench.ui.common import dialogs
from workbench.ui.plots.choices import Reference, plain_title
from workbench.ui.plots.marks import traces_of

_MOST_LISTED = 2000


def ask_references(parent: QWidget, plot: Plot, formulas: Sequence[str]) -> list[Reference]:
    """Ask for a project and some of its runs, and return their curves on the axes of this plot."""
    found = []
    for path in dialogs.files_to_open(parent, "Overlay from another project", {"Probe Workbench project": [SUFFIX]}):
        with Project.open(path, read_only=True) as project:
            if not (runs := project.find("measurement")[-_MOST_LISTED:]):
                raise UserError(f"{path.name} holds no measurements.")
            details = _details(runs)
            names = [f"{project.path_of(run.id)}{details.get(run.id, '')}" for run in runs]
            for number in dialogs.pick_several(parent, "Overlay", f"Which runs of {path.name}?", names):
                data = with_columns(project.dataset(most_corrected(project, runs[number].id)), formulas, strict=False)
                name = f"{path.stem}: {data.name}{details.get(runs[number].id, '')}" + " (virtual)" * data.virtual
                curves = [each.series for each in traces_of(_on_axes_of(plot, data))]
                found.append(Reference.of(name, curves))
    return found


def _details(runs: Sequence[Node]) -> dict[int, str]:
    alike: dict[object, list[Node]] = {}
    for run in runs:
        alike.setdefault((run.parent, run.name), []).append(run)
    several = (each for each in alike.values() if len(each) > 1)
    return {run.id: f", {words}" for each in several for run, words in zip(each, runs_apart(each), strict=True)}


def _on_axes_of(plot: Plot, data: Dataset) -> Plot:
    """Return the plot of a measurement that shows the same quantities as this one."""
    offers = [*formula_offers([data]), *network_offers([data]), *raw_offers([data]), *derived_offers([data])]
    titled = (offer.make() for offer in offers if offer.title == plain_title(plot))
    for other in (*titled, custom_plot([data], plot.x.label.strip("|"), plot.y.label.strip("|"))):
        if other.series and (other.x.unit, other.y.unit, other.x.label) == (plot.x.unit, plot.y.unit, plot.x.label):
            return other
    raise UserError(
        f"“{data.name}” has no {plot.y.label} against {plot.x.label}. Choose a plot of measured or derived data."
    )
