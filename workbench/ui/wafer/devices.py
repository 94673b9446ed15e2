"""A plan's table of devices, which is typed, pasted or imported."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QApplication,
    QComboBox,
    QHeaderView,
    QStyledItemDelegate,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity, parse_size
from workbench.data.words import counted, first_few
from workbench.measurement.device import FACTS_OF_KIND, LIMITS, STRUCTURES_OF_KIND, Device, limits_of_kind
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND, spoken
from workbench.measurement.wafer.device_table import pasted_devices
from workbench.measurement.wafer.plan import (
    LARGEST_OFFSET,
    PlannedDevice,
)
from workbench.ui.common import dialogs
from workbench.ui.common.preferences import kept_limits
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import button, check_box, column, label, row, say

_DEVICES_HINT = (
    "Every die has these devices. x and y are the prober's offset within the die. "
    "Pins are the switch matrix's outputs; without a matrix, leave them empty."
)
_SEQUENCE_HINT = (
    "The steps are taken on each of these devices in turn. Paste rows from a spreadsheet with Ctrl+V: "
    "name, W and L, or any columns under their headings."
)
_STATION_TIP = "Show the prober's offsets and the switch matrix's pins, so that the sequence moves by itself."
_UNITS = {"µm": "u", "nm": "n", "mm": "m"}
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
    paste_wanted = Signal()

    def __init__(self, on_wafer: bool) -> None:
        super().__init__()
        self.station = check_box("Offsets and pins", _STATION_TIP, checked=on_wafer)
        self.station.toggled.connect(self._follow)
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
            self.station,
            None,
            button("Paste", self.paste_wanted.emit, "Take the rows that you have copied in a spreadsheet (Ctrl+V)"),
            button("Import a table…", self.import_wanted.emit, "Take the devices from a table with a line for each"),
        )
        hint = label(_DEVICES_HINT if on_wafer else _SEQUENCE_HINT, "muted")
        self.setLayout(column(hint, self.table, self.problem, buttons, margin=8))
        self.station.setVisible(not on_wafer)
        self.problem.hide()
        self.table.itemChanged.connect(self._changed)

    def set_devices(self, devices: Sequence[PlannedDevice]) -> None:
        self._show([_texts(planned) for planned in devices])

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste_wanted.emit()
        else:
            super().keyPressEvent(event)

    def paste(self) -> str:
        """Take one copied cell into the selected ones, or copied rows as devices. Return a note on what was taken."""
        text = QApplication.clipboard().text()
        if len(text.strip().splitlines()) == 1 and "\t" not in text and self.table.selectedItems():
            for item in self.table.selectedItems():
                item.setText(text.strip())
            return ""
        like = self._like()
        try:
            devices = pasted_devices(text, like)
        except UserError:
            pasted_devices(text, like, "n")  # if this passes, it was only the unit that was lacking
            unit = dialogs.choose(self, "Paste devices", "Which unit do the sizes have?", (*_UNITS, "Cancel"))
            if unit not in _UNITS:
                return ""
            devices = pasted_devices(text, like, _UNITS[unit])
        question = f"The table has {first_few(self.names, 3)}. Do the pasted devices take their place?"
        answer = dialogs.choose(self, "Paste devices", question, ("Replace", "Add", "Cancel")) if self.names else "Add"
        if answer == "Cancel":
            return ""
        kept, lines = self._lines() if answer == "Add" else [], [_texts(each) for each in devices]
        self._show([*(old for old in kept if old["name"] not in (new["name"] for new in lines)), *lines])
        self.edited.emit()
        return f"Pasted {counted(len(devices), 'device')}. Check their kind, type and limits."

    def add(self, planned: PlannedDevice) -> None:
        self._show([*self._lines(), _texts(planned)])

    def tighten(self, name: str, limits: Mapping[str, float]) -> None:
        """Give the device of this name those of the limits that are tighter than its own."""
        own = self.limits_for(name)
        for key in (key for key in limits if name in self.names and limits[key] < own.get(key, 0)):
            self.cell(self.names.index(name), key).setText(repr(limits[key]))

    def _like(self) -> Device:
        """Return the selected device, or else a MOSFET. Its limits are the tightest of the table."""
        with suppress(UserError, IndexError):
            return _device(self._lines()[self.table.currentRow()]).device.within(self.limits_for(""))
        return Device.parse({"kind": "mos", "TYPE": "n"}).within(kept_limits("mos")).within(self.limits_for(""))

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
            raise UserError("Add a device, or paste or import a table of them.")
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
        stated = {key for texts in lines for key in texts if texts[key] not in ("", "0 m") and key not in LIMITS}
        shown, station = {"name", "kind", "vmax", "imax", *stated}, self.station.isChecked()
        for kind in [texts["kind"] for texts in lines] or ["mos"]:
            shown |= {*FACTS_OF_KIND.get(kind, ()), *limits_of_kind(kind)}
            shown |= {"x", "y", *TERMINALS_OF_KIND.get(kind, ())} if station else set()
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
        like = lines[self.table.currentRow()] if lines else _texts(PlannedDevice("", self._like()))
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
