"""The step editor's fields: a choice of several names, and a list of names with numbers."""

import math
from collections.abc import Collection, Mapping, Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QMenu, QPushButton, QSizePolicy, QWidget

from workbench.data import UserError
from workbench.data.quantity import parse_size
from workbench.ui.common.widgets import Choice, clear, column, label, row, set_role, tool_button

Numbers = tuple[float | None, ...]


def number_text(value: float | None) -> str:
    """Text that reads back as the same number. An open end is blank."""
    if value is None or not math.isfinite(value):
        return ""
    return short if float(short := f"{value:g}") == value else repr(float(value))


def read_number(field: QLineEdit, name: str, unit: str = "") -> float | None:
    """None for a blank field. One that cannot be read is marked."""
    set_role(field, "")
    try:
        return parse_size(field.text(), unit) if field.text().strip() else None
    except UserError as error:
        set_role(field, "error")
        raise UserError(f"{name}: {error}") from None


class Several(QPushButton):
    """A button that lists the chosen names, with a menu to tick them."""

    edited = Signal()

    def __init__(self, meanings: Mapping[str, str], blank: str, joint: str) -> None:
        super().__init__(autoDefault=False)
        self._blank, self._joint = blank, joint
        self.chosen: tuple[str, ...] = ()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setMenu(menu := QMenu(self))
        self.ticks = {name: menu.addAction(f"{name}: {meaning}") for name, meaning in meanings.items()}
        for name, action in self.ticks.items():
            action.setCheckable(True)
            action.triggered.connect(lambda on, name=name: self._ticked(name, on))

    def set_chosen(self, names: Sequence[str]) -> None:
        self.chosen = tuple(names)
        self.setText(self._joint.join(names) or self._blank)
        for name, action in self.ticks.items():
            action.setChecked(name in names)

    def _ticked(self, name: str, on: bool) -> None:
        self.set_chosen([each for each in self.chosen if each != name] + [name] * on)
        self.edited.emit()


class NamedNumbers(QWidget):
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
        tick: tuple[str, str] | None = None,
    ) -> None:
        super().__init__()
        self._names, self._blanks, self._first, self._tick = names, blanks, first or {}, tick
        self.fields: dict[str, list[QLineEdit]] = {}
        self.boxes: dict[str, QCheckBox] = {}
        self._lines: dict[str, list[QWidget]] = {}
        self.adder = Choice()
        self.adder.setPlaceholderText("Add…")
        self.adder.setAccessibleName(f"Add to {title}")
        self.adder.setMinimumContentsLength(10)
        self.adder.setStyleSheet("combobox-popup: 0")  # a list that scrolls, not one as tall as the screen
        self.adder.setMaxVisibleItems(16)
        for name, (_, meaning) in names.items():
            self.adder.addItem(name, name)
            self.adder.setItemData(self.adder.count() - 1, meaning, Qt.ItemDataRole.ToolTipRole)
        self.adder.activated.connect(self._added)
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(1)
        self._grid.setColumnMinimumWidth(0, 80)
        self.setLayout(layout := column(row(label(title, "heading", wrap=False), None, self.adder), self._grid))
        layout.setSpacing(2)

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
            field = QLineEdit(number_text(number), placeholderText=f"{blank}, {unit}" if unit else blank)
            field.setAccessibleName(f"{name}, {blank}")
            field.setToolTip(field.placeholderText())
            field.setCursorPosition(0)
            field.editingFinished.connect(self.edited)
            self.fields[name].append(field)
        widgets: list[QWidget] = [title, *self.fields[name]]
        if self._tick:
            self.boxes[name] = box = QCheckBox(self._tick[0])
            box.setToolTip(self._tick[1])
            box.setChecked(ticked)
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
            name: tuple(read_number(field, name, self._names.get(name, ("", ""))[0]) for field in fields)
            for name, fields in self.fields.items()
        }

    def ticked(self) -> tuple[str, ...]:
        return tuple(name for name, box in self.boxes.items() if box.isChecked())
