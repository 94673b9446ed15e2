"""The form for one step of a strategy. It offers the names that the card model and its family declare."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget

from workbench.data import UserError
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel
from workbench.ui.common.forms import add_row, form_layout
from workbench.ui.common.widgets import Choice, Fold, column, panel
from workbench.ui.strategy.fields import NamedNumbers, Numbers, Several, number_text, read_number

_RESTORE = ("Restore", "A helper: free during this step, and put back afterwards")
_NUMBERS = {
    "floor": ("Floor", "from the noise", "The least size that an error is taken relative to."),
    "iterations": ("Iterations", "default", "The most that the optimizer may take."),
    "most_points": ("Most points", "default", "More points than this are thinned evenly along each curve."),
    "pull": ("Pull to the start", "none", "A weak pull, such as 0.01, against drifting along a valley."),
}


class StepEditor(QWidget):
    """`edited` fires when the user has finished with a field."""

    edited = Signal()

    def __init__(self, model: CardModel) -> None:
        super().__init__()
        family = model.family
        self.step: Step | None = None
        self.title = QLineEdit()
        self.devices = Several(family.groups, "all", " or ")
        self.regions = Several(family.regions, "all", " and ")
        self.requires = Several({**family.groups, **family.regions}, "nothing", " and ")
        self.error = _choice({"relative": "Relative rms", "absolute": "Absolute rms"})
        self.relative_to = _choice({"curve": "The curve's size", "file": "The file's size", "point": "Each point"})
        self.profile = _choice({"": "Where it is cheap", "yes": "Always", "no": "Never"})
        self.optimizer = _choice({"least-squares": "Least squares", "simplex": "Simplex"})
        self.estimate = _choice({"": "None"} | {name: name for name in model.estimates})
        self.each_device = QCheckBox()
        self.numbers = {key: QLineEdit(placeholderText=blank) for key, (_, blank, _) in _NUMBERS.items()}
        parameters = {spec.name: (spec.unit, spec.help) for spec in model.parameters}
        targets = {target.name: ("", "") for target in family.targets}
        self.targets = NamedNumbers("Targets and weights", targets, ["weight"], dict.fromkeys(targets, 1.0))
        self.free = NamedNumbers("Free parameters and bounds", parameters, ["lowest", "highest"], tick=_RESTORE)
        self.ranges = NamedNumbers("Ranges", {name: (unit, "") for name, unit in family.ranges.items()}, ["from", "to"])
        defaults = {spec.name: spec.default for spec in model.parameters}
        self.given = NamedNumbers("Set before the step", parameters, ["value"], defaults)
        choice, how, more = form_layout(), form_layout(), form_layout()
        add_row(choice, "Title", self.title)
        add_row(choice, "Devices", self.devices, "The step takes the devices of any of these groups.")
        add_row(choice, "Regions", self.regions, "The step takes the points that lie in all these regions.")
        add_row(how, "Error", self.error, "Absolute errors let the largest values decide the fit.")
        add_row(how, "Relative to", self.relative_to, "What a relative error is divided by.")
        add_row(how, "Optimizer", self.optimizer, "The simplex is slower, and needs no slopes.")
        for key, (title, _, tip) in _NUMBERS.items():
            add_row(how if key == "floor" else more, title, self.numbers[key], tip)
        add_row(more, "Profile", self.profile, "Refit the others to test each doubtful parameter. It takes longer.")
        add_row(more, "Direct estimate", self.estimate, "Made from the step's points before the fit.")
        add_row(more, "Each device alone", self.each_device, "A fit per device, and then the scaling with size.")
        add_row(more, "Only if there are", self.requires, "Without such data the step is skipped.")
        advanced = Fold("Advanced", panel(column(more, self.given)))
        self.setLayout(column(choice, self.targets, self.ranges, self.free, how, advanced))
        for field in (self.title, *self.numbers.values()):
            field.editingFinished.connect(self.edited)
        for part in (self.devices, self.regions, self.requires, self.targets, self.free, self.ranges, self.given):
            part.edited.connect(self.edited)
        for box in (self.error, self.relative_to, self.optimizer, self.estimate, self.profile):
            box.activated.connect(self.edited)
        self.each_device.clicked.connect(self.edited)

    def show_step(self, step: Step) -> None:
        self.step = step
        self.title.setText(step.title)
        self.title.setCursorPosition(0)
        self.devices.set_chosen(step.devices)
        self.regions.set_chosen(step.regions)
        self.requires.set_chosen(step.requires)
        self.error.choose(step.error)
        self.relative_to.choose(step.relative_to)
        self.profile.choose({None: "", True: "yes", False: "no"}[step.profile])
        self.optimizer.choose(step.optimizer)
        self.estimate.choose(step.estimate or "")
        self.each_device.setChecked(step.each_device)
        for key, field in self.numbers.items():
            field.setText("" if key == "pull" and not step.pull else number_text(getattr(step, key)))
        self.targets.set_lines({name: (weight,) for name, weight in step.targets.items()})
        self.free.set_lines({name: step.bounds.get(name, (None, None)) for name in step.free}, step.restore)
        self.ranges.set_lines(step.ranges)
        self.given.set_lines({name: (value,) for name, value in step.set.items()})

    def value(self) -> Step:
        """The step as the fields have it. A field that cannot be read raises UserError."""
        assert self.step is not None
        free, blank = self.free.numbers(), Step(title=self.step.title)
        kept = tuple(n for n in self.step.restore if n not in self.step.free or n in self.free.ticked())
        numbers: dict[str, Any] = {}
        for key, field in self.numbers.items():
            number = read_number(field, title := _NUMBERS[key][0])
            if number is not None and key in ("iterations", "most_points"):
                if not number.is_integer():
                    raise UserError(f"{title} must be a whole number.")
                number = int(number)
            numbers[key] = getattr(blank, key) if number is None else number
        return replace(
            self.step,
            title=self.title.text().strip() or self.step.title,
            devices=self.devices.chosen,
            regions=self.regions.chosen,
            requires=self.requires.chosen,
            ranges=_limits(self.ranges.numbers()),
            targets=_single(self.targets.numbers(), "weight"),
            free=tuple(free),
            restore=tuple(dict.fromkeys(kept + self.free.ticked())),
            bounds={name: ends for name, ends in self.step.bounds.items() if name not in self.step.free}
            | _limits(free),
            set=_single(self.given.numbers(), "value"),
            estimate=self.estimate.currentData() or blank.estimate,
            each_device=self.each_device.isChecked(),
            error=self.error.currentData(),
            relative_to=self.relative_to.currentData(),
            profile={"yes": True, "no": False}.get(self.profile.currentData()),
            optimizer=self.optimizer.currentData(),
            **numbers,
        )


def _choice(texts: Mapping[str, str]) -> Choice:
    choice = Choice()
    for data, text in texts.items():
        choice.addItem(text, data)
    return choice


def _limits(lines: Mapping[str, Numbers]) -> dict[str, tuple[float, float]]:
    return {
        name: (-math.inf if low is None else low, math.inf if high is None else high)
        for name, (low, high) in lines.items()
        if (low, high) != (None, None)
    }


def _single(lines: Mapping[str, Numbers], what: str) -> dict[str, float]:
    if blank := [name for name, (number,) in lines.items() if number is None]:
        raise UserError(f"Give {blank[0]} a {what}, or take it out.")
    return {name: number for name, (number,) in lines.items() if number is not None}
