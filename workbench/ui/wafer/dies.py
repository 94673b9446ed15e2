"""The head of a plan: its name and temperatures, and for a wafer the dies that are measured."""

import math
from dataclasses import replace

from PySide6.QtCore import QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import (
    QSizePolicy,
    QWidget,
)

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.measurement.wafer.plan import (
    MAX_DIES,
    Die,
    WaferMap,
    WaferPlan,
    circular_map,
)
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import button, column, label, panel, row

_DIES_HINT = (
    "Click a die, or drag over several, to take them in or leave them out. The framed one, 0,0, is the home die."
)
_GEOMETRY = ("diameter", "pitch_x", "pitch_y", "edge")
_MARGIN = 8
_SMALLEST_LABELLED = 34  # pixels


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


class SequenceSettings(Settings):
    name: str = setting("Sequence", "Name", help="The sequence's name in the project. Its devices are filed under it.")
    temperatures: tuple[float, ...] | None = setting(
        None, "Temperatures", "°C", help="All devices are measured at each of these, such as 27; 85."
    )
    contact_check: bool = setting(True, "Check contact", help="A device that fails the check is marked and skipped.")


def _head_values(plan: WaferPlan) -> dict[str, object]:
    return {"name": plan.name, "temperatures": plan.temperatures or None, "contact_check": plan.contact_check}


def _with_head(plan: WaferPlan, settings: WaferSettings | SequenceSettings) -> WaferPlan:
    if not (name := settings.name.strip()):
        raise SettingError("name", f"the {'wafer' if plan.on_wafer else 'sequence'} needs a name")
    return replace(plan, name=name, contact_check=settings.contact_check, temperatures=settings.temperatures or ())


class SequenceHead(QWidget):
    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.form = SettingsForm(SequenceSettings, blank="as it is", eager=True, across=3)
        self.form.still = True
        self.form.setMaximumWidth(720)
        self.form.edited.connect(self.edited)
        self.setLayout(row((self.form, 100), None, margin=(8, 4, 8, 0)))

    def set_plan(self, plan: WaferPlan) -> None:
        self.form.set_values(_head_values(plan))

    def fill(self, plan: WaferPlan) -> WaferPlan:
        return _with_head(plan, SequenceSettings.parse(self.form.texts()))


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
        self.form.set_values(_head_values(plan) | dict(zip(_GEOMETRY, self._geometry, strict=True)))
        self._show(wafer)

    def fill(self, plan: WaferPlan) -> WaferPlan:
        try:
            settings = WaferSettings.parse(self.form.texts())
            plan = _with_head(plan, settings)
            if (geometry := tuple(getattr(settings, key) for key in _GEOMETRY)) != self._geometry:
                self._show(circular_map(*geometry))
                self._geometry = geometry
        except UserError as error:
            self.form.mark(error)
            raise
        self.form.mark(None)
        if not self._wafer.dies:
            raise UserError("Pick at least one die on the map.")
        return replace(plan, map=self._wafer)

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
