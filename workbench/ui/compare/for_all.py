"""What is typed once for all the compared devices: the method's settings, and a parameter's limits."""

from functools import cache

from pydantic import create_model
from PySide6.QtWidgets import QWidget

from workbench.data.settings import Settings, setting
from workbench.document.project import Project
from workbench.extraction import METHODS
from workbench.extraction.population.statistics import Population
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.work.comparison.limits import limits_of, set_limit


@cache
def limit_settings(unit: str) -> type[Settings]:
    low = setting(None, "Lowest", unit, help="A device below this fails.")
    high = setting(None, "Highest", unit, help="A device above this fails.")
    return create_model("Range", __base__=Settings, low=(float | None, low), high=(float | None, high))


def ask_limits(parent: QWidget, project: Project, group: Population, name: str) -> None:
    form = SettingsForm(limit_settings(group.unit(name)), blank="no limit")
    form.set_values(dict(zip(("low", "high"), limits_of(project, group).get(name, (None, None)), strict=True)))
    intro = f"A device passes if its {name} is in this range. The yield, here and in the report, counts every limit."
    if given := dialogs.ask_settings(parent, f"Limits of {name}", intro, form):
        set_limit(project, group, name, **given.dump())


def ask_settings(parent: QWidget, project: Project, method: str, extractions: list[int]) -> None:
    """Only what is changed goes to every extraction. Each keeps its other settings."""
    kind = METHODS[method].settings
    before = kind.parse(project.node(extractions[0]).attrs["settings"]).dump()
    (form := SettingsForm(kind)).set_values(before)
    intro = f"What you change here holds for all {len(extractions)} devices in the table, which are extracted again."
    if given := dialogs.ask_settings(parent, METHODS[method].title, intro, form):
        changed = {key: value for key, value in given.dump().items() if value != before[key]}
        with project.edit("Change the settings of every device"):
            for each in extractions if changed else ():
                own = {kind.key(key) or key: value for key, value in project.node(each).attrs["settings"].items()}
                project.update(each, {"settings": own | changed})
