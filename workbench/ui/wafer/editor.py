"""The plan editor, with its pages of dies and of devices. A plan is checked against the bench as it is edited."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QPointF, QRectF, QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QIcon, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import (
    QApplication,
    QComboBox,
    QHeaderView,
    QLineEdit,
    QSizePolicy,
    QStyledItemDelegate,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QWidget,
)

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity, parse_size
from workbench.data.settings import Settings, setting
from workbench.data.words import duration
from workbench.measurement.device import FACTS_OF_KIND, LIMITS, STRUCTURES_OF_KIND, Device
from workbench.measurement.job import prepare
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND, spoken
from workbench.measurement.wafer.device_table import read_device_table
from workbench.measurement.wafer.plan import (
    LARGEST_OFFSET,
    MAX_DIES,
    Die,
    PlannedDevice,
    PlannedTest,
    WaferMap,
    WaferPlan,
    circular_map,
    example_plan,
    load_plan,
    save_plan,
)
from workbench.measurement.wafer.schedule import Visit, cautions, schedule
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.preferences import kept_limits
from workbench.ui.common.session import Session
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import button, column, label, panel, row, say, timer
from workbench.ui.wafer.entries import EntryPage, ExtractionsPage, LimitsPage, RoutinesPage

_TITLES = ("Dies", "Devices", "Tests", "Extractions", "Limits")
_PLANS = {"Wafer plan": [".toml"]}
_TABLES = {"Table": [".csv", ".tsv", ".txt", ".xlsx", ".xls"]}
_DIES_HINT = (
    "Click a die, or drag over several, to take them in or leave them out. The framed one, 0,0, is the home die."
)
_GEOMETRY = ("diameter", "pitch_x", "pitch_y", "edge")
_MARGIN = 8
_SMALLEST_LABELLED = 34  # pixels
_DEVICES_HINT = (
    "Every die has these devices. x and y are the prober's offset within the die. "
    "Pins are the switch matrix's outputs; without a matrix, leave them empty."
)
_FACTS = [key for key in Device.specs() if key not in ("kind", *LIMITS)]
KEYS = ("name", "kind", *_FACTS, "x", "y", *TERMINALS, *LIMITS)


def _example() -> WaferPlan:
    """Its devices are given no more than the user allows their kind in the set-up."""
    plan = example_plan(cards=True)
    with suppress(UserError):  # the set-up explains a limit that has been damaged
        devices = (replace(each, device=each.device.within(kept_limits(each.device.kind))) for each in plan.devices)
        plan = replace(plan, devices=tuple(devices))
    return plan


class PlanEditor(QWidget):
    """`plan` is what Run would do, or None while something is wrong with it. `visits` are those of its first die."""

    def __init__(self, session: Session, control: BenchControl) -> None:
        super().__init__()
        self._session, self._control = session, control
        self._kept = self._draft = plan = _example()
        self.plan: WaferPlan | None = None
        self.visits: list[Visit] = []
        self.path: Path | None = None
        self._problem, self._wrong = "", 0
        self.dies, self.devices, self.tests = DiesPage(), DevicesPage(), RoutinesPage(plan, self._try_out)
        self.extractions, self.limits = ExtractionsPage(plan), LimitsPage(plan)
        self.tabs, self.verdict = QTabWidget(documentMode=True), label()
        self._soon = timer(self, 150, self.check)
        self._pages: list[DiesPage | DevicesPage | EntryPage[Any]]
        self._pages = [self.dies, self.devices, self.tests, self.extractions, self.limits]
        for number, page in enumerate(self._pages):
            self.tabs.addTab(page, _TITLES[number])
            page.edited.connect(self._soon.start)
        for entries in (self.tests, self.extractions, self.limits):
            self.devices.renamed.connect(entries.rename)
        self.devices.import_wanted.connect(session.guarded(self.import_devices))
        self.tabs.currentChanged.connect(self._check_unless_locked)
        foot = row(
            (self.verdict, 1),
            button("Example", session.guarded(self.take_example), "Start again from the example plan"),
            button("Open plan…", session.guarded(self.open)),
            button("Save plan…", session.guarded(self.save), "The command line runs the same file"),
        )
        self.foot = panel(foot)
        self.setLayout(column(self.tabs, self.foot))
        control.bench_changed.connect(self._soon.start)
        self.set_plan(plan)

    def set_plan(self, plan: WaferPlan, path: Path | None = None) -> None:
        self._draft, self.path = plan, path
        self.dies.set_plan(plan)
        self.devices.set_devices(plan.devices)
        self.tests.plan = self.extractions.plan = self.limits.plan = plan
        self.tests.set_entries(plan.tests)
        self.extractions.set_entries(plan.extractions)
        self.limits.set_entries(plan.limits)
        self.check()
        self._kept = self._draft

    def check(self) -> None:
        """Read every page, mark those that are wrong, and say how long the plan takes or why it cannot run."""
        self._soon.stop()
        readers: tuple[Callable[[WaferPlan], WaferPlan], ...] = (
            self.dies.fill,
            lambda plan: replace(plan, devices=self.devices.devices()),
            lambda plan: replace(plan, tests=self.tests.checked(plan)),
            lambda plan: replace(plan, extractions=self.extractions.checked(plan)),
            lambda plan: replace(plan, limits=self.limits.checked(plan)),
        )
        problems: dict[int, str] = {}
        for number, read in enumerate(readers):
            try:
                self._draft = read(self._draft)
            except UserError as error:
                problems[number] = f"{self.tabs.tabText(number)}: {error}"
            self.tabs.setTabIcon(number, icon("warning", theme().bad) if number in problems else QIcon())
        self._wrong, self._problem = next(iter(problems.items()), (self.tabs.currentIndex(), ""))
        self.plan = None
        if not problems:
            try:
                say(self.verdict, self._summary(self._draft), "good")
                self.plan = self._draft
            except UserError as error:
                self._problem = str(error)
        if self.plan is None:
            say(self.verdict, f"Cannot run. {self._problem}", "error")

    def _check_unless_locked(self) -> None:
        if self.dies.isEnabled():
            self.check()

    def finished_plan(self) -> WaferPlan:
        """The plan as it stands; or a UserError, with the page at fault in view."""
        if isinstance(typing := QApplication.focusWidget(), QLineEdit) and self.isAncestorOf(typing):
            self.tabs.setFocus()  # a cell that is being edited counts
        self.check()
        if self.plan is None:
            self.tabs.setCurrentIndex(self._wrong)
            raise UserError(self._problem)
        return self.plan

    def lock(self, locked: bool) -> None:
        """A plan that is running can be read, but not changed."""
        self.foot.setVisible(not locked)
        for page in self._pages:
            page.setEnabled(not locked)

    def keep(self) -> None:
        """The plan is stored somewhere, so that it may be replaced without a question."""
        self._kept = self._draft

    def may_drop(self) -> bool:
        """Ask about edits that are in no file and no project. False if the user would rather stay."""
        self.check()
        if self._draft == self._kept:
            return True
        question = "The wafer plan has been changed. Save it?"
        answer = dialogs.choose(self, "Wafer plan", question, ("Save…", "Discard", "Cancel"))
        return answer == "Discard" or (answer == "Save…" and self.save())

    def take_example(self) -> None:
        if self.may_drop():
            self.set_plan(_example())

    def open(self) -> None:
        for path in dialogs.files_to_open(self, "Open a wafer plan", _PLANS):
            plan = load_plan(path)
            if self.may_drop():
                self.set_plan(plan, path)

    def save(self) -> bool:
        plan = self.finished_plan()
        if path := dialogs.file_to_save(self, "Save the plan", self.path.stem if self.path else plan.name, _PLANS):
            save_plan(plan, path)
            self.path = path
            self.keep()
            self._session.noted.emit(f"Wrote {path}")
        return path is not None

    def import_devices(self) -> None:
        for path in dialogs.files_to_open(self, "Import a table of devices", _TABLES):
            self.devices.set_devices(devices := [self._limited(planned) for planned in read_device_table(path)])
            self.check()
            self._session.noted.emit(f"The plan now has the {len(devices)} devices of {path.name}.")

    def _limited(self, planned: PlannedDevice) -> PlannedDevice:
        """A limit that an imported table does not state is no looser than the one that the plan had."""
        had = self.devices.limits_for(planned.name).items()
        unstated = {key: value for key, value in had if key not in planned.device.model_fields_set}
        return replace(planned, device=planned.device.within(unstated))

    def _try_out(self, test: PlannedTest, planned: PlannedDevice) -> None:
        prepare(test.routine, test.resolved(), planned.device, self._control.bench)

    def _summary(self, plan: WaferPlan) -> str:
        """One die stands for all, so that a large map costs nothing. The run checks every one before it moves."""
        dies = plan.map.dies
        self.visits = visits = schedule(replace(plan, map=replace(plan.map, dies=dies[:1])), self._control.bench)
        count, seconds = sum(len(visit.jobs) for visit in visits), sum(visit.seconds for visit in visits)
        time = f"about {duration(seconds * len(dies))} on real instruments"
        return " ".join(
            [f"✓ Within the limits. {count * len(dies)} measurements, {time}.", *cautions(plan, visits)[:2]]
        )


class WaferSettings(Settings):
    name: str = setting("Wafer", "Name", help="The wafer's name in the project. Another name starts another wafer.")
    temperatures: tuple[float, ...] | None = setting(
        None, "Temperatures", "°C", help="The whole wafer is measured at each, such as 25; 85; 125."
    )
    contact_check: bool = setting(True, "Check contact", help="A device that fails the check is marked and skipped.")
    diameter: float = setting(
        0.15, "Diameter", "m", largest=0.5, usual="mm", gt=0, le=0.5, group="Map", help="Such as 150 mm."
    )
    pitch_x: float = setting(
        0.015, "Pitch in x", "m", largest=0.1, usual="mm", gt=0, le=0.5, group="Map", help="From column to column."
    )
    pitch_y: float = setting(
        0.015, "Pitch in y", "m", largest=0.1, usual="mm", gt=0, le=0.5, group="Map", help="From row to row."
    )
    edge: float = setting(
        0.0,
        "Edge left out",
        "m",
        largest=0.1,
        usual="mm",
        ge=0,
        group="Map",
        help="“All” leaves out dies this near the rim.",
    )


class DiesPage(QWidget):
    """Another size or pitch makes other dies, so all of them are picked again."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.form, self.map = SettingsForm(WaferSettings, blank="as it is", eager=True), DieMap()
        for key, field in self.form.fields.items():
            field.setToolTip(WaferSettings.specs()[key].help)
        self.count = label(role="heading")
        self._wafer = WaferMap(1.0, 1.0, 1.0, ())
        self._geometry: tuple[float, ...] = ()
        picks = row(
            button("All", lambda: self._pick(self._all())),
            button("None", lambda: self._pick(set())),
            button("Every other", lambda: self._pick({die for die in self._all() if sum(die) % 2 == 0})),
        )
        side = panel(column(self.form, self.count, picks, label(_DIES_HINT, "muted"), None), 320)
        self.setLayout(row(side, self.map, margin=8))
        self.form.committed.connect(self.edited)
        self.map.picked.connect(lambda: self._pick(self.map.dies))

    def set_plan(self, plan: WaferPlan) -> None:
        wafer = plan.map
        self._geometry = (wafer.diameter, wafer.pitch_x, wafer.pitch_y, 0.0)
        head = {"name": plan.name, "temperatures": plan.temperatures or None, "contact_check": plan.contact_check}
        self.form.set_values(head | dict(zip(_GEOMETRY, self._geometry, strict=True)))
        self._show(wafer)

    def fill(self, plan: WaferPlan) -> WaferPlan:
        try:
            settings = WaferSettings.parse(self.form.texts())
            if not settings.name.strip():
                raise SettingError("name", "the wafer needs a name")
            if (geometry := tuple(getattr(settings, key) for key in _GEOMETRY)) != self._geometry:
                self._show(circular_map(*geometry))
                self._geometry = geometry
        except UserError as error:
            self.form.mark(error)
            raise
        self.form.mark(None)
        if not self._wafer.dies:
            raise UserError("Pick at least one die on the map.")
        head = replace(plan, name=settings.name.strip(), contact_check=settings.contact_check)
        return replace(head, map=self._wafer, temperatures=settings.temperatures or ())

    def _all(self) -> set[Die]:
        return self.map.inside(self._geometry[-1])

    def _pick(self, dies: set[Die]) -> None:
        """They are measured from the top row down, to and fro."""
        order = sorted(dies, key=lambda die: (-die[1], -die[0] if die[1] % 2 else die[0]))
        self._wafer, self.map.dies = replace(self._wafer, dies=tuple(order)), dies
        self.map.update()
        self._count()
        self.edited.emit()

    def _show(self, wafer: WaferMap) -> None:
        self._wafer = wafer
        self.map.set_wafer(wafer)
        self._count()

    def _count(self) -> None:
        self.count.setText(f"\n{len(self.map.dies)} of {len(self.map.sites)} dies are measured")


class DieMap(QWidget):
    """Columns count to the right and rows upwards. A click or a drag turns `sites` on or off, and emits `picked`."""

    picked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.sites: set[Die] = set()
        self.dies: set[Die] = set()
        self.diameter, self.pitch = 1.0, (1.0, 1.0)
        self._reach, self._centre = (0.5, 0.5), (0.0, 0.0)
        self._drag: tuple[Die, set[Die]] | None = None
        self.setAccessibleName("Dies")
        self.setMouseTracking(True)
        self.setMinimumSize(160, 160)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(420, 420)

    def set_wafer(self, wafer: WaferMap) -> None:
        self.diameter, self.pitch = wafer.diameter, (wafer.pitch_x, wafer.pitch_y)
        self._centre = wafer.drawn_centre
        self.dies = set(wafer.dies)
        self.sites = self.dies | self.inside(0.0)
        x, y = (
            max([self.diameter / 2, *(abs(die[n] * pitch - self._centre[n]) + pitch / 2 for die in self.sites)])
            for n, pitch in enumerate(self.pitch)
        )
        self._reach = (x, y)
        self.update()

    def inside(self, edge: float) -> set[Die]:
        """The whole dies that are further than `edge` from the rim."""
        (width, height), (x, y), radius = self.pitch, self._centre, self.diameter / 2 - edge
        if math.pi * radius * radius > MAX_DIES * width * height or radius > MAX_DIES * min(width, height):
            return set()
        return {
            (column, row)
            for column in range(int((x - radius) / width), int((x + radius) / width) + 1)
            for row in range(int((y - radius) / height), int((y + radius) / height) + 1)
            if math.hypot(abs(column * width - x) + width / 2, abs(row * height - y) + height / 2) <= radius + 1e-12
        }

    @property
    def _home(self) -> QPointF:
        return QRectF(self.rect()).center() - QPointF(self._centre[0], -self._centre[1]) * self._scale

    @property
    def _scale(self) -> float:
        x, y = self._reach
        return min((self.width() / 2 - _MARGIN) / x, (self.height() / 2 - _MARGIN) / y)

    def cell(self, die: Die) -> QRectF:
        width, height = (self._scale * each for each in self.pitch)
        left, top = self._home.x() + (die[0] - 0.5) * width, self._home.y() - (die[1] + 0.5) * height
        return QRectF(left, top, width, height)

    def die_at(self, point: QPointF) -> Die:
        x, y = point.x() - self._home.x(), self._home.y() - point.y()
        return round(x / self._scale / self.pitch[0]), round(y / self._scale / self.pitch[1])

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, radius = theme(), self._scale * self.diameter / 2
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(colours.muted))
            painter.setBrush(QColor(colours.base))
            painter.drawEllipse(QRectF(self.rect()).center(), radius, radius)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            font = painter.font()
            font.setPointSizeF(0.8 * font.pointSizeF())
            painter.setFont(font)
            for die in self.sites:
                cell, chosen = self.cell(die), die in self.dies
                painter.setPen(QColor(colours.line))
                painter.setBrush(QColor(colours.accent if chosen else colours.base))
                painter.drawRect(cell)
                if cell.width() >= _SMALLEST_LABELLED and cell.height() >= painter.fontMetrics().height():
                    painter.setPen(QColor(colours.base if chosen else colours.muted))
                    painter.drawText(cell, Qt.AlignmentFlag.AlignCenter, f"{die[0]},{die[1]}")
            painter.setPen(QPen(QColor(colours.text), 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRect(self.cell((0, 0)))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._drag = self.die_at(event.position()), set(self.dies)
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        here = self.die_at(event.position())
        self.setToolTip(f"Column {here[0]}, row {here[1]}" if here in self.sites else "")
        if self._drag is not None:
            first, before = self._drag
            (left, right), (low, high) = (sorted(pair) for pair in zip(first, here, strict=True))
            swept = {die for die in self.sites if left <= die[0] <= right and low <= die[1] <= high}
            self.dies = before - swept if first in before else before | swept
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._drag is not None:
            before, self._drag = self._drag[1], None
            if before != self.dies:
                self.picked.emit()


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
        self.setLayout(column(label(_DEVICES_HINT, "muted"), self.table, self.problem, buttons, margin=8))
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
