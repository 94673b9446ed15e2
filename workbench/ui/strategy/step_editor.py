"""The form for one step of a strategy. It offers the names that the card model and its family declare."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QMenu, QPushButton, QSizePolicy, QWidget

from workbench.data import UserError
from workbench.data.quantity import parse_size
from workbench.extraction.cards.strategy.format import OF_A_PART, Step
from workbench.extraction.cards.strategy.model import CardModel
from workbench.ui.common.forms import add_row, form_layout
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import Choice, Fold, check_box, clear, column, label, panel, row, tick, tool_button

_RESTORE = ("Restore", "A helper: free during this step, and put back afterwards")
_NUMBERS = {
    "floor": ("Floor", "from the noise", "The least size that an error is taken relative to."),
    "iterations": ("Iterations", "default", "The most that the optimizer may take."),
    "most_points": ("Most points", "default", "More points than this are thinned evenly along each curve."),
    "weight": ("Weight of the part", "default", "How much this part counts beside the step's other parts."),
    "pull": ("Pull to the start", "none", "A weak pull, such as 0.01, against drifting along a valley."),
    "restrain": ("Restraint", "none", "Keeps parameters near their physical or directly extracted values. Try 0.003."),
}
_PART_TIP = "A step can compare further points and targets, so that it keeps what earlier steps have fitted."
_NEW_PART = -1
Numbers = tuple[float | None, ...]


def _compared(part: Step) -> dict[str, Any]:
    """The keys that say which points a part of a step compares, and how."""
    return {key: getattr(part, key) for key in OF_A_PART if key != "title"}


class StepEditor(QWidget):
    """`edited` fires when the user has finished with a field."""

    edited = Signal()

    def __init__(self, model: CardModel) -> None:
        super().__init__()
        family = model.family
        self.step: Step | None = None
        self.title = QLineEdit()
        self.part = Choice(picked=self._part_picked)
        self.remove_part = tool_button("Remove", "Remove this part from the step")
        self.remove_part.clicked.connect(self._remove_part)
        self._part, self._also = 0, tuple[Step, ...]()
        self.devices = _Several(family.groups, "all", " or ")
        self.regions = _Several(family.regions, "all", " and ")
        self.requires = _Several({**family.groups, **family.regions}, "nothing", " and ")
        self.error = Choice({"relative": "Relative rms", "absolute": "Absolute rms"})
        self.relative_to = Choice({"curve": "The curve's size", "file": "The file's size", "point": "Each point"})
        self.profile = Choice({"": "Where it is cheap", "yes": "Always", "no": "Never"})
        self.optimizer = Choice({"least-squares": "Least squares", "marquardt": "Marquardt", "simplex": "Simplex"})
        self.estimate = Choice({"": "None"} | {name: name for name in model.estimates})
        self.each_device = QCheckBox()
        self.numbers = {key: QLineEdit(placeholderText=blank) for key, (_, blank, _) in _NUMBERS.items()}
        parameters = {spec.name: (spec.unit, spec.help) for spec in model.parameters}
        targets = {target.name: ("", "") for target in family.targets}
        self.targets = _NamedNumbers("Targets and weights", targets, ["weight"], dict.fromkeys(targets, 1.0))
        self.free = _NamedNumbers("Free parameters and bounds", parameters, ["lowest", "highest"], box=_RESTORE)
        self.ranges = _NamedNumbers(
            "Ranges", {name: (unit, "") for name, unit in family.ranges.items()}, ["from", "to"]
        )
        defaults = {spec.name: spec.default for spec in model.parameters}
        self.given = _NamedNumbers("Set before the step", parameters, ["value"], defaults)
        choice, how, more = form_layout(), form_layout(), form_layout()
        add_row(choice, "Title", self.title)
        add_row(choice, "Part", panel(row((self.part, 1), self.remove_part)), _PART_TIP)
        add_row(choice, "Devices", self.devices, "The step takes the devices of any of these groups.")
        add_row(choice, "Regions", self.regions, "The step takes the points that lie in all these regions.")
        add_row(how, "Error", self.error, "Absolute errors let the largest values decide the fit.")
        add_row(how, "Relative to", self.relative_to, "What a relative error is divided by.")
        tip = "Marquardt's search suits dozens of parameters. The simplex is slower, and needs no slopes."
        add_row(how, "Optimizer", self.optimizer, tip)
        for key, (title, _, tip) in _NUMBERS.items():
            add_row(how if key in ("floor", "weight") else more, title, self.numbers[key], tip)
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
        self._part = self._part if self.step and self.step.title == step.title and self._part <= len(step.also) else 0
        self.step, self._also, parts = step, step.also, step.parts
        names = {k: part.title or ", ".join(part.targets) or "No targets" for k, part in enumerate(parts)}
        self.part.refill(names | {0: "Main", _NEW_PART: "Add a part"}, self._part)
        self.remove_part.setVisible(self._part > 0)
        self._show_fields(replace(step, **_compared(parts[self._part])))

    def _part_picked(self) -> None:
        assert self.step is not None
        step, self._part = self.step, self.part.currentData()
        if self._part == _NEW_PART:
            self._part = len(step.parts)
            self._change(replace(step, also=(*step.also, Step(targets=step.targets))))
        else:
            self.show_step(step)

    def _remove_part(self) -> None:
        assert self.step is not None
        removed, self._part = self._part - 1, 0
        self._change(replace(self.step, also=self.step.also[:removed] + self.step.also[removed + 1 :]))

    def _change(self, step: Step) -> None:
        """Show the step with a part more or less, and offer it as any other edit."""
        before = self.step
        self.show_step(step)
        self.step = before
        self.edited.emit()

    def _show_fields(self, step: Step) -> None:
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
            field.setText(
                "" if key in ("pull", "restrain") and not getattr(step, key) else _number_text(getattr(step, key))
            )
        self.targets.set_lines({name: (weight,) for name, weight in step.targets.items()})
        self.free.set_lines({name: step.bounds.get(name, (None, None)) for name in step.free}, step.restore)
        self.ranges.set_lines(step.ranges)
        self.given.set_lines({name: (value,) for name, value in step.set.items()})

    def value(self) -> Step:
        """The step as the fields have it. A field that cannot be read raises UserError."""
        step = replace(self._read_fields(), also=self._also)
        if not self._part:
            return step
        assert self.step is not None
        also = [replace(each, **_compared(step)) if k == self._part else each for k, each in enumerate(step.also, 1)]
        self._also = tuple(also)
        return replace(step, also=self._also, **_compared(self.step))

    def _read_fields(self) -> Step:
        assert self.step is not None
        free, blank = self.free.numbers(), Step(title=self.step.title)
        kept = tuple(n for n in self.step.restore if n not in self.step.free or n in self.free.ticked())
        numbers: dict[str, Any] = {}
        for key, field in self.numbers.items():
            number = _read_number(field, title := _NUMBERS[key][0])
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


def _number_text(value: float | None) -> str:
    """Return text that reads back as the same number. An open end is blank."""
    if value is None or not math.isfinite(value):
        return ""
    return short if float(short := f"{value:g}") == value else repr(float(value))


def _read_number(field: QLineEdit, name: str, unit: str = "") -> float | None:
    """Return a field's number, or None if it is blank. A field that cannot be read is marked, and raises UserError."""
    set_role(field, "")
    try:
        return parse_size(field.text(), unit) if field.text().strip() else None
    except UserError as error:
        set_role(field, "error")
        raise UserError(f"{name}: {error}") from None


class _Several(QPushButton):
    """A button that lists the chosen names, with a menu to tick them."""

    edited = Signal()

    def __init__(self, meanings: Mapping[str, str], blank: str, joint: str) -> None:
        super().__init__(autoDefault=False)
        self._blank, self._joint = blank, joint
        self.chosen: tuple[str, ...] = ()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setMenu(menu := QMenu(self))
        self.ticks = {
            name: tick(menu, f"{name}: {text}", False, partial(self._toggle, name)) for name, text in meanings.items()
        }

    def set_chosen(self, names: Sequence[str]) -> None:
        self.chosen = tuple(names)
        self.setText(self._joint.join(names) or self._blank)
        for name, action in self.ticks.items():
            action.setChecked(name in names)

    def _toggle(self, name: str) -> None:
        self.set_chosen([each for each in self.chosen if each != name] if name in self.chosen else [*self.chosen, name])
        self.edited.emit()


class _NamedNumbers(QWidget):
    """A line for each chosen name, with a field for each of `blanks`, and perhaps a box to tick.

    `names` gives each possible name's unit and meaning. A new line begins with `first`, which may depend on its name.
    """

    edited = Signal()

    def __init__(
        self,
        title: str,
        names: Mapping[str, tuple[str, str]],
        blanks: Sequence[str],
        first: Mapping[str, float] | None = None,
        box: tuple[str, str] | None = None,
    ) -> None:
        super().__init__()
        self._names, self._blanks, self._first, self._box = names, blanks, first or {}, box
        self.fields: dict[str, list[QLineEdit]] = {}
        self.boxes: dict[str, QCheckBox] = {}
        self._lines: dict[str, list[QWidget]] = {}
        self.adder = Choice(names.keys(), self._added)
        self.adder.setPlaceholderText("Add…")
        self.adder.setAccessibleName(f"Add to {title}")
        self.adder.setMinimumContentsLength(10)
        self.adder.setStyleSheet("combobox-popup: 0")  # a list that scrolls, not one as tall as the screen
        self.adder.setMaxVisibleItems(16)
        self.adder.setCurrentIndex(-1)
        for number, (_, meaning) in enumerate(names.values()):
            self.adder.setItemData(number, meaning, Qt.ItemDataRole.ToolTipRole)
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(1)
        self._grid.setColumnMinimumWidth(0, 80)
        self.setLayout(column(row(label(title, "heading", wrap=False), None, self.adder), self._grid, spacing=2))

    def set_lines(self, lines: Mapping[str, Numbers], ticked: Collection[str] = ()) -> None:
        clear(self._grid)
        self.fields, self.boxes, self._lines = {}, {}, {}
        for name, numbers in lines.items():
            self._add_line(name, numbers, name in ticked)

    def _add_line(self, name: str, numbers: Numbers, ticked: bool = False) -> None:
        unit, meaning = self._names.get(name, ("", ""))
        title = label(name, wrap=False)
        title.setToolTip(meaning)
        self.fields[name] = []
        for blank, number in zip(self._blanks, numbers, strict=True):
            field = QLineEdit(_number_text(number), placeholderText=f"{blank}, {unit}" if unit else blank)
            field.setAccessibleName(f"{name}, {blank}")
            field.setToolTip(field.placeholderText())
            field.setCursorPosition(0)
            field.editingFinished.connect(self.edited)
            self.fields[name].append(field)
        widgets: list[QWidget] = [title, *self.fields[name]]
        if self._box:
            self.boxes[name] = box = check_box(*self._box, checked=ticked)
            box.clicked.connect(self.edited)
            widgets.append(box)
        remove = tool_button("✕", f"Take {name} out")
        remove.clicked.connect(lambda: self.remove(name))
        self._lines[name], line = [*widgets, remove], self._grid.rowCount()
        for place, widget in enumerate(self._lines[name]):
            self._grid.addWidget(widget, line, place)

    def _added(self) -> None:
        name = self.adder.currentData()
        self.adder.setCurrentIndex(-1)
        if name and name not in self.fields:
            self._add_line(name, (self._first.get(name),) * len(self._blanks))
            self.edited.emit()

    def remove(self, name: str) -> None:
        del self.fields[name]
        self.boxes.pop(name, None)
        for widget in self._lines.pop(name):
            widget.hide()
            widget.deleteLater()
        self.edited.emit()

    def numbers(self) -> dict[str, Numbers]:
        return {
            name: tuple(_read_number(field, name, self._names.get(name, ("", ""))[0]) for field in fields)
            for name, fields in self.fields.items()
        }

    def ticked(self) -> tuple[str, ...]:
        return tuple(name for name, box in self.boxes.items() if box.isChecked())
