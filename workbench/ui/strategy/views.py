"""What the workspace adds around the plots: the choice of device and card above, and the table of errors below."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QMenu, QWidget

from workbench.data.columns import label_of
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.strategy.model import Family
from workbench.extraction.core.result import ErrorRow
from workbench.extraction.model_comparison import pooled, relatives, side_by_side
from workbench.ui.common.tables import Cell, Table
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import Choice, check_box, drop_down, row, tick, tool_button
from workbench.ui.strategy.workspace import Workspace
from workbench.work.card_drawing import devices_in, percent

_POOR = 0.1


class ErrorTable(Table):
    """A line per device, or per model in a comparison, and a column per region and target.

    A click on a device draws it. The table is no taller than its lines, nor than a sixth of the window.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._devices: list[str] = []
        self._shown: object = None
        self.currentCellChanged.connect(
            lambda line, *_: workspace.look_at(device=self._devices[line]) if 0 <= line < len(self._devices) else None
        )
        self.hide()

    def show_devices(self, family: Family, rows: Sequence[ErrorRow], device: str) -> None:
        if self._shown == (shown := (rows, device, theme())):
            return
        self._shown, self._devices = shown, list(dict.fromkeys(each.device for each in rows))
        current = self._devices.index(device) if device in self._devices and len(self._devices) > 1 else -1
        moved = current != self.currentRow()
        self._show(family, {name: [r for r in rows if r.device == name] for name in self._devices}, current)
        if moved and current >= 0:
            QTimer.singleShot(0, self, lambda: self.scrollTo(self.currentIndex()))

    def show_models(self, family: Family, tables: Mapping[str, Sequence[ErrorRow]], device: str) -> None:
        """The errors on one device. Each region's least is marked."""
        if self._shown != (shown := (tables, device, theme())):
            self._shown, self._devices = shown, []
            self._show(family, {name: [r for r in rows if r.device == device] for name, rows in tables.items()}, -1)

    def _show(self, family: Family, tables: Mapping[str, Sequence[ErrorRow]], current: int) -> None:
        errors, comparing = side_by_side(tables), not self._devices
        kinds = [kind for kind in family.reported if kind in errors]
        lines = []
        for number, (name, rows) in enumerate(tables.items(), 1):
            lines.append([Cell(name.removesuffix(" card"), theme().curve(number) if comparing else "")])
            for kind in kinds:
                cell = _cell([r for r in rows if (r.region, r.target) == kind])
                best = comparing and errors[kind].get(name) == min(errors[kind].values())
                lines[-1].append(replace(cell, bold=best))
        self.fill(["Rms error", *(_heading(region, target) for region, target in kinds)], lines, current)
        for place, (region, _) in enumerate(kinds, 1):
            if heading := self.horizontalHeaderItem(place):
                heading.setToolTip(family.regions.get(region, ""))
        self._fit()

    def _fit(self) -> None:
        self.fit_height(self.window().height() // (6 if self._devices else 3))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()


def _heading(region: str, target: str) -> str:
    """Such as "log Id" over "weak", for a strategy file's "log-id" and "weak"."""
    quantity = " ".join(map(label_of, target.removeprefix("rel-").split("-")))
    return f"{quantity}\n{'all' if region in (target, 'dc') else region.replace('-', ' ')}"


def _cell(rows: Sequence[ErrorRow]) -> Cell:
    """The rms over all the device's files. The tip has each file's own."""
    if not rows:
        return Cell("")
    rms, absolute = pooled(rows)
    tips = (
        f"{r.file}: {percent(r.relative)}, {format_quantity(r.absolute, r.unit, 2)}, {r.points} points" for r in rows
    )
    text = f"{absolute:.2g} dec" if rows[0].unit == "decades" else percent(rms)
    return Cell(text, "" if rms < _POOR else theme().caution, "\n".join(tips))


class WorkspaceBar(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._covered = workspace, False
        self.errors = ErrorTable(workspace)
        self.device = Choice(tip="The device that is drawn")
        self.drawn = Choice(tip="The card that the lines and the errors are of")
        self.device.activated.connect(lambda: workspace.look_at(device=self.device.currentData()))
        self.drawn.activated.connect(lambda: workspace.look_at(drawn=self.drawn.currentData()))
        self.marking = check_box("Step's points", "Draw hollow the points that the chosen step leaves out")
        self.marking.clicked.connect(lambda on: workspace.look_at(marking=on))
        self.table = tool_button("Errors", "The table of error per device and region", checkable=True)
        self.table.setChecked(True)
        self.table.toggled.connect(self._show)
        self.compare = tool_button("Compare models  ", "Draw other models' fits to these data, and list their errors")
        drop_down(self.compare, self._list_models)
        self.setLayout(row((self.device, 4), (self.drawn, 3), self.marking, self.compare, self.table, margin=3))
        workspace.changed.connect(self._show)
        self.hide()

    def _list_models(self, menu: QMenu) -> None:
        work = self._workspace
        models, compare = relatives(work.opened.model), partial(work.session.attempt, work.compare)
        for model in models:
            toggled = [m.name for m in models if (m.name in work.compared) != (m is model)]
            text = model.title + "\tfit it now" * (not work.has_fitted(model.name))
            tick(menu, text, model.name in work.compared, partial(compare, toggled))
        menu.addSeparator()
        menu.addAction("All of them", lambda: compare([model.name for model in models]))
        menu.addAction("None", lambda: compare([]))

    def cover(self, covered: bool) -> None:
        """Give way to another page in the middle of the window."""
        self._covered = covered
        self._show()

    def _show(self) -> None:
        work, picture = self._workspace, self._workspace.picture
        shown = work.fit is not None and picture is not None and not self._covered
        self.setVisible(shown)
        self.errors.setVisible(shown and self.table.isChecked())
        if work.fit is None or picture is None:
            return
        self.marking.setChecked(work.marking)
        self.marking.setText(f"Points of step {work.step + 1}")
        points = picture.data.points
        used = devices_in(points, work.fit.strategy.steps[work.step] if work.marking else None)
        names = {name: name + " (not in this step)" * (name not in used) for name in devices_in(points)}
        self.device.refill(names, work.device)
        self.device.setEnabled(len(names) > 1)
        own = "Fitted card" if work.fit.runs else "Start card"
        self.drawn.refill({"": own} | {name: name for name in work.lines}, work.drawn)
        self.drawn.setEnabled(not work.compared)
        model, rows = work.fit.model, work.lines[work.drawn].rows if work.drawn else picture.result.errors
        if work.rivals:
            tables = {model.title: rows} | {title: each.rows for title, each in work.rivals.items()}
            self.errors.show_models(model.family, tables, work.device)
        else:
            self.errors.show_devices(model.family, rows, work.device)
