"""The table of errors below a card's plots."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from PySide6.QtCore import QTimer
from PySide6.QtGui import QResizeEvent

from workbench.data.quantity import format_quantity
from workbench.data.words import percent
from workbench.extraction.cards.strategy.model import Family
from workbench.extraction.core.result import THRESHOLDS, ErrorRow
from workbench.extraction.model_comparison import pooled, side_by_side
from workbench.extraction.quality.accuracy import Criterion
from workbench.extraction.quality.limits import Limits, amount, unit_of
from workbench.ui.common.tables import Cell, Table
from workbench.ui.common.theme import theme
from workbench.ui.strategy.workspace import Workspace
from workbench.work.card_quality import kept_limits

_PADDING = 12  # pixels, where a table has room to spare


class ErrorTable(Table):
    """A line per device, or per model in a comparison, and a column per region and target.

    An error over its quality limit is marked. A click on a device draws it.
    The table is no taller than its lines, nor than a sixth of the window.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._devices: list[str] = []
        self._shown: object = None
        self.currentCellChanged.connect(
            lambda line, *_: workspace.look_at(device=self._devices[line]) if 0 <= line < len(self._devices) else None
        )
        self.hide()

    @property
    def _limits(self) -> Limits:
        node, project = self._workspace.node, self._workspace.session.project
        return kept_limits(project, node.id) if node is not None and node.id in project else Limits()

    def show_devices(self, family: Family, rows: Sequence[ErrorRow], device: str) -> None:
        if self._shown == (shown := (rows, device, theme(), self._limits)):
            return
        self._shown, self._devices = shown, list(dict.fromkeys(each.device for each in rows))
        current = self._devices.index(device) if device in self._devices and len(self._devices) > 1 else -1
        moved = current != self.currentRow()
        self._show(family, {name: [r for r in rows if r.device == name] for name in self._devices}, current)
        if moved and current >= 0:
            QTimer.singleShot(0, self, lambda: self.scrollTo(self.currentIndex()))

    def show_models(self, family: Family, tables: Mapping[str, Sequence[ErrorRow]], device: str) -> None:
        """The errors on one device. Each region's least is marked."""
        if self._shown != (shown := (tables, device, theme(), self._limits)):
            self._shown, self._devices = shown, []
            self._show(family, {name: [r for r in rows if r.device == device] for name, rows in tables.items()}, -1)

    def _show(self, family: Family, tables: Mapping[str, Sequence[ErrorRow]], current: int) -> None:
        errors, comparing = side_by_side(tables), not self._devices
        kinds = [kind for kind in family.reported if kind in errors]
        kept = self._limits
        limits, lines = {kind: kept.of_error(kind[1], kind[0]) for kind in kinds}, []
        for number, (name, rows) in enumerate(tables.items(), 1):
            lines.append([Cell(name.removesuffix(" card"), theme().curve(number) if comparing else "")])
            for kind in kinds:
                cell = _cell([r for r in rows if (r.region, r.target) == kind], limits[kind])
                best = comparing and errors[kind].get(name) == min(errors[kind].values())
                lines[-1].append(replace(cell, bold=best))
        self.fill(["Rms error", *("\n".join(Criterion(*kind).words) for kind in kinds)], lines, current)
        for place, kind in enumerate(kinds, 1):
            if heading := self.horizontalHeaderItem(place):
                limit = amount(limits[kind], Criterion(*kind).unit)
                heading.setToolTip(f"{family.regions.get(kind[0], '')}\nQuality limit: {limit}".strip())
        spare = self.viewport().width() - self.horizontalHeader().length() - self.verticalScrollBar().sizeHint().width()
        pad_columns(self, max(min(spare // self.columnCount(), _PADDING), 0))
        self._fit()

    def _fit(self) -> None:
        self.fit_height(self.window().height() // (6 if self._devices else 3))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()


def _cell(rows: Sequence[ErrorRow], limit: float | None) -> Cell:
    """The rms over all the device's files. The tip has each file's own."""
    if not rows:
        return Cell("")
    rms, absolute = pooled(rows)
    tips = (
        f"{r.file}: {percent(r.relative)}, {format_quantity(r.absolute, r.unit, 2)}, {r.points} points"
        + (f", of which {r.unsolved} have no solution and count as at least 100 %" if r.unsolved else "")
        for r in rows
    )
    text = f"{absolute:.2g} dec" if rows[0].unit == "decades" else percent(rms)
    if rows[0].target in THRESHOLDS:
        text = f"{1e3 * absolute:.1f} mV"
    if unsolved := sum(r.unsolved for r in rows):
        text += f", {unsolved} unsolved"
    within = limit is None or (rms if unit_of(rows[0].target) == "%" else absolute) <= limit
    return Cell(text, "" if within and not unsolved else theme().caution, "\n".join(tips))


def pad_columns(table: Table, pixels: int) -> None:
    """Widen each column, which is as wide as its text."""
    for place in range(table.columnCount()):
        table.setColumnWidth(place, table.columnWidth(place) + pixels)
