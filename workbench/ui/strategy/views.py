"""What the workspace adds around the plots: the choice of device and card above, and the table of errors below."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QCheckBox, QWidget

from workbench.data.quantity import format_quantity
from workbench.extraction.result import ErrorRow
from workbench.ui.strategy.drawing import devices_in
from workbench.ui.strategy.tables import Cell, Table, percent
from workbench.ui.strategy.workspace import Workspace
from workbench.ui.theme import theme
from workbench.ui.widgets import Choice, row, tool_button

_POOR = 0.1


class ErrorTable(Table):
    """A line per device, and a column per region and target. A click on a line draws its device."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._devices: list[str] = []
        self._shown: object = None
        self.setFixedHeight(150)
        self.currentCellChanged.connect(
            lambda line, *_: workspace.look_at(device=self._devices[line]) if line >= 0 else None
        )
        self.hide()

    def show_rows(self, rows: Sequence[ErrorRow], device: str) -> None:
        if self._shown == (rows, device, theme()):
            return
        self._shown = (rows, device, theme())
        cells: dict[tuple[str, tuple[str, str]], list[ErrorRow]] = {}
        for each in rows:
            cells.setdefault((each.device, (each.region, each.target)), []).append(each)
        self._devices, kinds = list(dict.fromkeys(d for d, _ in cells)), list(dict.fromkeys(k for _, k in cells))
        lines = [[Cell(name), *(_cell(cells.get((name, kind), [])) for kind in kinds)] for name in self._devices]
        current = self._devices.index(device) if device in self._devices else -1
        moved = current != self.currentRow()
        self.fill(["Rms error", *(f"{target}, {region}" for region, target in kinds)], lines, current)
        if moved and current >= 0:
            QTimer.singleShot(0, self, lambda: self.scrollTo(self.currentIndex()))


def _cell(rows: Sequence[ErrorRow]) -> Cell:
    """The rms over all the device's files. The tip has each file's own."""
    if not rows:
        return Cell("")
    weights = [r.points for r in rows]
    rms, absolute = np.sqrt(np.average([(r.relative**2, r.absolute**2) for r in rows], axis=0, weights=weights))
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
        self.device, self.drawn = Choice(), Choice()
        self.device.setToolTip("The device that is drawn")
        self.drawn.setToolTip("The card that the lines and the errors are of")
        self.device.activated.connect(lambda: workspace.look_at(device=self.device.currentData()))
        self.drawn.activated.connect(lambda: workspace.look_at(drawn=self.drawn.currentData()))
        self.marking = QCheckBox("Step's points")
        self.marking.setToolTip("Draw hollow the points that the chosen step leaves out")
        self.marking.clicked.connect(lambda on: workspace.look_at(marking=on))
        self.table = tool_button("Errors", "The table of error per device and region", checkable=True)
        self.table.setChecked(True)
        self.table.toggled.connect(self._show)
        self.setLayout(layout := row(self.device, self.drawn, self.marking, self.table, margin=3))
        layout.setStretch(0, 4)
        layout.setStretch(1, 3)
        workspace.changed.connect(self._show)
        self.hide()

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
        _offer(self.device, names, work.device)
        own = "Fitted card" if work.fit.runs else "Start card"
        _offer(self.drawn, {"": own} | {name: name for name in work.lines}, work.drawn)
        self.errors.show_rows(work.lines[work.drawn].rows if work.drawn else picture.result.errors, work.device)


def _offer(choice: Choice, texts: dict[str, str], chosen: str) -> None:
    if list(texts.values()) != [choice.itemText(number) for number in range(choice.count())]:
        choice.clear()
        for data, text in texts.items():
            choice.addItem(text, data)
    choice.choose(chosen)
