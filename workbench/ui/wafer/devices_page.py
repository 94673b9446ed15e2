"""The devices that every die has, as a table: sizes, place, matrix pins and electrical limits."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QBrush, QColor
from PySide6.QtWidgets import QComboBox, QHeaderView, QStyledItemDelegate, QTableWidget, QTableWidgetItem, QWidget

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity, parse_size
from workbench.measurement.device import FACTS_OF_KIND, LIMITS, STRUCTURES_OF_KIND, Device
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND, spoken
from workbench.measurement.wafer.plan import LARGEST_OFFSET, PlannedDevice
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import button, column, label, row, say

_HINT = (
    "Every die has these devices. x and y are the prober's offset within the die. "
    "Pins are the switch matrix's outputs; without a matrix, leave them empty."
)
_FACTS = [key for key in Device.specs() if key not in ("kind", *LIMITS)]
KEYS = ("name", "kind", *_FACTS, "x", "y", *TERMINALS, *LIMITS)


class _Choices(QStyledItemDelegate):
    """A list to choose from, in the columns that have one."""

    def createEditor(self, parent: QWidget, option: Any, index: QModelIndex | QPersistentModelIndex) -> QWidget:
        spec = Device.specs().get(KEYS[index.column()])
        if spec is None or not spec.choices:
            return super().createEditor(parent, option, index)
        (box := QComboBox(parent)).addItems([""] * spec.optional + list(spec.choices))
        box.activated.connect(lambda: self.commitData.emit(box))
        return box


class DevicesPage(QWidget):
    """It shows the columns that the listed kinds of device have, and any that hold something."""

    edited = Signal()
    renamed = Signal(str, str)
    import_wanted = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self._last_limits: dict[str, float] = {}
        self.table, self.problem = QTableWidget(0, len(KEYS)), label()
        self.table.setAccessibleName("Devices")
        self.table.setItemDelegate(_Choices(self.table))
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setMinimumSectionSize(52)
        for number, key in enumerate(KEYS):
            spec = Device.specs().get(key)
            title = f"{spoken(key)}\npin" if key in TERMINALS else spec.label if spec else key
            title = title if len(title) == 1 else title[0].upper() + title[1:].replace(" limit", "\nlimit")
            (heading := QTableWidgetItem(title)).setToolTip(spec.help if spec else "")
            self.table.setHorizontalHeaderItem(number, heading)
        buttons = row(
            button("Add", self._add, "Add a device like the selected one"),
            button("Remove", self._remove),
            None,
            button("Import a table…", self.import_wanted.emit, "Take the devices from a table with a line for each"),
        )
        self.setLayout(column(label(_HINT, "muted"), self.table, self.problem, buttons, margin=8))
        self.problem.hide()
        self.table.itemChanged.connect(self._changed)

    def set_devices(self, devices: Sequence[PlannedDevice]) -> None:
        self._show([_texts(planned) for planned in devices])

    def limits_for(self, name: str) -> dict[str, float]:
        """The limits that the table has for the device of this name; else its tightest ones."""
        lines, found = self._lines(), dict[str, float]()
        for texts in [each for each in lines if each["name"].casefold() == name.casefold()] or lines:
            for key in LIMITS:
                with suppress(UserError):
                    found[key] = min(found.get(key, math.inf), getattr(Device.parse({key: texts[key]}), key))
        return found if lines else self._last_limits

    def cell(self, line: int, key: str) -> QTableWidgetItem:
        item = self.table.item(line, KEYS.index(key))
        assert item is not None
        return item

    def devices(self) -> tuple[PlannedDevice, ...]:
        """A wrong cell is marked, and raises UserError."""
        devices: list[PlannedDevice] = []
        for line, texts in enumerate(self._lines()):
            try:
                devices.append(planned := _device(texts))
                if planned.name.casefold() in (other.name.casefold() for other in devices[:-1]):
                    raise SettingError("name", "another device has this name")
            except UserError as error:
                key = getattr(error, "key", "")
                where = self.cell(line, key if key in KEYS else "name")
                heading = self.table.horizontalHeaderItem(where.column())
                title = heading.text().replace("\n", " ") if heading else ""
                message = f"Line {line + 1}, {title}: {getattr(error, 'reason', error)}"
                self._mark(where, message)
                raise UserError(message) from None
        self._mark(None, "")
        if not devices:
            raise UserError("Add a device, or import a table of them.")
        return tuple(devices)

    def _mark(self, wrong: QTableWidgetItem | None, message: str) -> None:
        with QSignalBlocker(self.table):
            for line in range(self.table.rowCount()):
                for item in (self.cell(line, key) for key in KEYS):
                    item.setBackground(QColor(theme().bad_fill) if item is wrong else QBrush())
        say(self.problem, message, "error")

    def _lines(self) -> list[dict[str, str]]:
        return [{key: self.cell(line, key).text().strip() for key in KEYS} for line in range(self.table.rowCount())]

    def _show(self, lines: Sequence[dict[str, str]]) -> None:
        with QSignalBlocker(self.table):
            self.table.setRowCount(0)
            self.table.setRowCount(len(lines))
            for line, texts in enumerate(lines):
                for number, key in enumerate(KEYS):
                    self.table.setItem(line, number, QTableWidgetItem(texts.get(key, "")))
        self._follow()

    def _follow(self) -> None:
        lines = self._lines()
        self.names = [texts["name"] for texts in lines]
        shown = {"name", "kind", "x", "y", *LIMITS, *(key for texts in lines for key in texts if texts[key])}
        for kind in (texts["kind"] for texts in lines):
            shown |= {*FACTS_OF_KIND.get(kind, ()), *TERMINALS_OF_KIND.get(kind, ())}
            shown |= {"structure"} if kind in STRUCTURES_OF_KIND else set()
        for number, key in enumerate(KEYS):
            self.table.setColumnHidden(number, key not in shown)

    def _changed(self, item: QTableWidgetItem) -> None:
        key, old, text = KEYS[item.column()], self.names[item.row()], item.text().strip()
        if key == "name" and text and text not in self.names and self.names.count(old) == 1:
            self.renamed.emit(old, text)
        with suppress(UserError):  # `devices` explains it
            text = _understood(key, text)
        with QSignalBlocker(self.table):
            item.setText(text)
        self._follow()
        self.edited.emit()

    def _add(self) -> None:
        lines = self._lines()
        first = PlannedDevice("", Device.parse({"kind": "mos", "TYPE": "n"}).within(self._last_limits))
        like = lines[self.table.currentRow()] if lines else _texts(first)
        name = next(name for n in range(1, len(lines) + 2) if (name := f"device {n}") not in self.names)
        self._show([*lines, like | {"name": name}])
        self.table.setCurrentCell(len(lines), 0)
        self.table.setFocus(Qt.FocusReason.OtherFocusReason)
        self.edited.emit()

    def _remove(self) -> None:
        self._last_limits = self.limits_for("")
        gone = {index.row() for index in self.table.selectedIndexes()}
        self._show([texts for line, texts in enumerate(self._lines()) if line not in gone])
        self.edited.emit()


def _understood(key: str, text: str) -> str:
    if text and key in ("x", "y"):
        return format_quantity(parse_size(text, "m", LARGEST_OFFSET), "m", 10)
    spec = Device.specs().get(key)
    return spec.format(spec.parse(text)) if spec and text else text


def _texts(planned: PlannedDevice) -> dict[str, str]:
    texts = {key: Device.specs()[key].format(value) for key, value in planned.device.dump().items()}
    texts |= {key: format_quantity(getattr(planned, key), "m", 10) for key in "xy"}
    texts |= {key: f"{getattr(planned.device, key):g}" for key in planned.unitless}
    return texts | {"name": planned.name} | {terminal: str(pin) for terminal, pin in planned.pins.items()}


def _device(texts: dict[str, str]) -> PlannedDevice:
    if not texts["name"]:
        raise SettingError("name", "every device needs one")
    if blank := next((key for key in LIMITS if not texts[key]), None):
        raise SettingError(blank, "every device needs one")
    device = Device.parse({key: text for key, text in texts.items() if text and key in Device.specs()})
    if device.TYPE is None and "TYPE" in FACTS_OF_KIND[device.kind]:
        raise SettingError("TYPE", "choose n or p, which decides the sign of every bias")
    place = []
    for key in "xy":
        try:
            place.append(parse_size(texts[key] or "0", "m", LARGEST_OFFSET))
        except UserError as error:
            raise SettingError(key, str(error)) from None
    pins = {terminal: texts[terminal] for terminal in TERMINALS if texts[terminal]}
    for terminal, pin in pins.items():
        if terminal not in TERMINALS_OF_KIND.get(device.kind, ()):
            raise SettingError(terminal, f"a {device.kind} has no {spoken(terminal)}; empty this cell")
        if not (pin.isdecimal() and len(pin) < 6 and int(pin)):
            raise SettingError(terminal, "must be a whole number from 1 up")
    return PlannedDevice(texts["name"], device, place[0], place[1], {name: int(pin) for name, pin in pins.items()})
