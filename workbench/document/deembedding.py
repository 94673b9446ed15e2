"""What a de-embedding would do to a project's measurements, worked out before anything is stored."""

from collections.abc import Mapping
from dataclasses import dataclass

from workbench.data import Dataset, UserError
from workbench.document import corrections
from workbench.document.project import Project
from workbench.document.tree import with_device
from workbench.extraction.core.method import Progress, no_progress
from workbench.rf.deembedding import GridMismatch, check_dummies, deembed

KIND = "deembedding"


@dataclass(frozen=True)
class Target:
    """A measurement that could be de-embedded.

    `problem` says why it cannot be, and `other_grid` why the dummies would have to be interpolated.

    `present` names the de-embedding that it has now, and `caution` what makes the dummies a doubtful match.
    """

    id: int
    title: str
    problem: str = ""
    other_grid: str = ""
    present: str = ""
    caution: str = ""


def _uncalibrated(project: Project, measurement: int) -> bool:
    unchanged = corrections.most_corrected(project, measurement, KIND) == measurement
    return unchanged and project.dataset(measurement).meta.get("VNA_CORRECTION") == "off"


def dummy_warnings(project: Project, method: str, roles: Mapping[str, int]) -> list[str]:
    dummies = corrections.inputs_for(project, KIND, roles)
    raw = [
        f"The {role} dummy is not calibrated: the analyzer's correction was off, and the project applies none to it."
        for role, each in roles.items()
        if _uncalibrated(project, each)
    ]
    return [*raw, *(message for _, message in check_dummies(method, dummies))]


def before(project: Project, measurement: int) -> Dataset:
    return project.dataset(corrections.most_corrected(project, measurement, KIND))


def survey(project: Project, method: str, roles: Mapping[str, int], progress: Progress = no_progress) -> list[Target]:
    """Try these dummies on every measurement of a device, and return what came of each."""
    dummies = corrections.inputs_for(project, KIND, roles)
    virtual = any(data.virtual for data in dummies.values())
    ids = [each for each in corrections.targets(project, KIND) if each not in roles.values()]
    found = []
    for number, each in enumerate(ids):
        progress(number / len(ids), "Trying the dummies")
        problem = other_grid = caution = ""
        try:
            if not (data := before(project, each)).virtual and virtual:
                raise UserError("Virtual dummies cannot de-embed real data.")
            if data.virtual != virtual:
                caution = "Virtual and real data are mixed."
            elif _uncalibrated(project, each):
                caution = "It is not calibrated: the analyzer's correction was off."
            try:
                deembed(data, method, dummies, warn=False)
            except GridMismatch as error:
                other_grid = str(error)
                deembed(data, method, dummies, resample=True, warn=False)
        except UserError as error:
            problem, other_grid = str(error), ""
        own = [node.attrs["inputs"][1] for node in corrections.chain(project, each) if node.attrs["stage"] == KIND]
        title = with_device(project.ancestors(each)[-1].name, project.node(each).name)
        found.append(Target(each, title, problem, other_grid, project.node(own[0]).name if own else "", caution))
    return found
