"""A plot with the tools of its right-click menu."""

from __future__ import annotations

from functools import partial

import numpy as np
from pydantic import create_model
from PySide6.QtCore import QPoint, QPointF, Qt, Signal
from PySide6.QtGui import QContextMenuEvent, QCursor, QKeyEvent
from PySide6.QtWidgets import QMenu

from workbench.data.errors import UserError
from workbench.data.plot import Axis
from workbench.data.settings import Settings, setting
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.widgets import tick
from workbench.ui.plots import export
from workbench.ui.plots.choices import Choices, Reference, plain_title, save_choices
from workbench.ui.plots.view import PlotView

_MOST_MARKERS = 6
_MOST_LISTED = 40


class ToolView(PlotView):
    """`menu_opening` lets the owner add to the menu, and `chosen` says that the plot's choices have changed."""

    menu_opening = Signal(object)
    chosen = Signal()
    noted = Signal(str)
    failed = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.canvas.setFocusProxy(self)
        self.canvas.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.menu = QMenu(self)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if self.plot is not None and self.plot.series:
            self.fill_menu(self._position(event.globalPos())).popup(event.globalPos())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_M and not event.modifiers() and self.plot and self.plot.chart == "xy":
            self.pin(self._position(QCursor.pos()))
        else:
            super().keyPressEvent(event)

    def _position(self, on_screen: QPoint) -> QPointF:
        return QPointF(self.box.mapSceneToView(self.canvas.mapToScene(self.canvas.mapFromGlobal(on_screen))))

    def fill_menu(self, at: QPointF) -> QMenu:
        """Return the menu for a click at this position on the axes."""
        assert self.plot is not None
        menu, choices, flat = self.menu, self.choices, self.plot.chart == "xy" and self.plot.z is None
        for submenu in menu.findChildren(QMenu):
            submenu.deleteLater()
        menu.clear()
        if flat:
            menu.addAction("Pin a marker here\tM", partial(self.pin, at))
            menu.addAction("Fit a line here", partial(self.fit_line, at))
            if choices.markers or choices.line:
                menu.addAction("Remove the markers and the line", partial(self.choose, markers=[], line=[]))
            menu.addSeparator()
            menu.addAction("Axis limits…", self.ask_limits)
        menu.addAction("Show all\tDouble click", partial(self.choose, limits={}))
        if self.plot.z is None:
            tick(menu, "Join the points", choices.joined, partial(self.choose, joined=not choices.joined))
            self._list_traces(menu)
        self.menu_opening.emit(menu)
        if self.plot.z is None:
            menu.addAction("Keep as a reference…", self.keep_reference)
        if choices.references:
            menu.addAction("Remove the references", partial(self.choose, references=[]))
        menu.addSeparator()
        menu.addAction("Copy the picture\tCtrl+C", self.copy)
        menu.addAction("Copy the numbers", partial(export.copy_numbers, self))
        menu.addAction("Export…", self.export)
        if choices != Choices():
            menu.addSeparator()
            menu.addAction("Reset this plot", partial(self.choose, **dict(Choices())))
        return menu

    def _list_traces(self, menu: QMenu) -> None:
        assert self.plot is not None
        hidden = self.choices.hidden
        every = (*self.plot.series, *(self.second.series if self.second else ()))
        labels = list(dict.fromkeys([*(s.label for s in every if s.label), *hidden]))
        if len(labels) > 1 or hidden:
            curves = menu.addMenu("Curves")
            for name in labels[:_MOST_LISTED]:
                toggled = [each for each in hidden if each != name] if name in hidden else [*hidden, name]
                tick(curves, name, name not in hidden, partial(self.choose, hidden=toggled))
            curves.addSeparator()
            curves.addAction("Show every curve", partial(self.choose, hidden=[]))

    def choose(self, **choices: object) -> None:
        """Change some of the plot's choices, and keep them."""
        for key, value in choices.items():
            setattr(self.choices, key, value)
        save_choices()
        if choices.keys() <= {"markers", "line"}:  # the zoom stays
            self.marks.show(self.choices, self.traces)
        else:
            self.show_again()
        self.chosen.emit()

    def pin(self, at: QPointF) -> None:
        """Pin a marker to the nearest point. The cursor then measures from it."""
        if found := self.nearest(at, self.traces):
            self.choose(markers=[*self.choices.markers, found[0].pin(found[1])][-_MOST_MARKERS:])

    def fit_line(self, at: QPointF) -> None:
        """Fit a line to the points round the nearest one. Its two ends can then be dragged."""
        if found := self.nearest(at, self.traces):
            trace, point = found
            drawn = np.flatnonzero(np.isfinite(trace.px + trace.py))
            reach = max(len(drawn) // 15, 1)
            ends = np.clip(np.searchsorted(drawn, point) + np.array([-reach, reach]), 0, len(drawn) - 1)
            self.choose(line=[trace.pin(int(drawn[end])) for end in ends])

    def ask_limits(self) -> None:
        assert self.plot is not None
        axes = {"x": self.plot.x, "y": self.plot.y} | ({"second": self.second.y} if self.second else {})
        form = SettingsForm(_limit_settings(axes))
        form.set_values(self.choices.limits)
        if (limits := dialogs.ask_settings(self, "Axis limits", "A blank end follows the data.", form)) is not None:
            self.choose(limits={key: value for key, value in limits.dump().items() if value is not None})

    def keep_reference(self) -> None:
        assert self.shown is not None
        curves = [each.series for each in self.traces if each.series.kind == "measured" and each.plot is self.shown]
        offered = f"{'Virtual reference' if self.virtual else 'Reference'} {len(self.choices.references) + 1}"
        if curves and (name := dialogs.ask_text(self, "Keep as a reference", "Name in the legend", offered)):
            name += " (virtual)" * (self.virtual and "virtual" not in name.lower())
            self.choose(references=[*self.choices.references, Reference.of(name, curves)])

    def copy(self) -> None:
        if self.plot is not None:
            export.copy_picture(self)
            self.noted.emit("The picture is on the clipboard.")

    def export(self) -> None:
        assert self.plot is not None
        if path := dialogs.file_to_save(self, "Export plot", plain_title(self.plot), export.KINDS):
            try:
                export.export_plot(self, path)
            except UserError as error:
                self.failed.emit(str(error))


class _Limits(Settings):
    def model_post_init(self, _: object) -> None:
        for key in self.specs():
            if key.endswith("_low"):
                self.require_below(key, key.replace("_low", "_high"))


def _limit_settings(axes: dict[str, Axis]) -> type[Settings]:
    fields = {
        f"{name}_{end}": (
            float | None,
            setting(None, f"{axis.label} {word}", axis.unit, help="An end of the axis.", gt=0 if axis.log else None),
        )
        for name, axis in axes.items()
        for end, word in (("low", "from"), ("high", "to"))
    }
    return create_model("Limits", __base__=_Limits, **fields)  # type: ignore[call-overload]
