"""The menus and the tool bar, which offer the window's commands."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QSizePolicy, QToolBar, QWidget

from workbench import __version__
from workbench.data import UserError
from workbench.document.recent import recent_projects
from workbench.measurement.routines import ROUTINES
from workbench.ui.bench.lamp import Lamp
from workbench.ui.common import dialogs
from workbench.ui.common.preferences import remembered
from workbench.ui.common.theme import icon, set_role, theme
from workbench.ui.common.widgets import column, label, literal, panel, tool_button

if TYPE_CHECKING:
    from workbench.ui.window.main_window import MainWindow

_ABOUT = "Probe Workbench {}\n\nThe instrument drivers have been run against emulators only, never against hardware."


class Menus:
    def __init__(self, window: MainWindow) -> None:
        self._window = window
        self._file_menu()
        self._edit_menu()
        self._measure_menu()
        self._rf_menu()
        self._view_menu()
        about = partial(dialogs.choose, window, "About", _ABOUT.format(__version__), ["Close"])
        self._add(window.menuBar().addMenu("&Help"), "&About", about)
        self._tool_bar()

    def _add(self, menu: QMenu, text: str, command: Callable[[], object], keys: str = "", tip: str = "") -> QAction:
        action = menu.addAction(text, self._window.session.guarded(command))
        action.setShortcut(QKeySequence(keys))
        action.setToolTip(f"{tip} ({keys})" if tip and keys else tip)
        return action

    def _file_menu(self) -> None:
        window, files = self._window, self._window.files
        menu = window.menuBar().addMenu("&File")
        self._add(menu, "&New project", window.new_project, "Ctrl+N")
        self.open = self._add(menu, "&Open project…", files.open_project, "Ctrl+O", "Open a project")
        self._recent = menu.addMenu("Open &recent")
        self._recent.aboutToShow.connect(self._list_recent)
        self.save = self._add(menu, "&Save", files.save, "Ctrl+S", "Save the project")
        self.save_as = self._add(menu, "Save &as…", files.save_as, "Ctrl+Shift+S")
        self.close = self._add(menu, "&Close project", files.leave_project, "Ctrl+W")
        menu.addSeparator()
        self.import_data = self._add(menu, "Open &data files…", files.import_data, "Ctrl+I", "Add files to the project")
        self.import_folder = self._add(menu, "Open data &folder…", files.import_folder)
        self.reextract = self._add(
            menu, "Re-e&xtract all", window.comparison.reextract, tip="Repeat every extraction, on all cores"
        )
        self.export_data = self._add(menu, "&Export data…", files.export_data)
        self.export_card = self._add(menu, "Export &model card…", files.export_card, "Ctrl+E")
        self.report = self._add(menu, "Re&port…", files.report, "Ctrl+P")
        menu.addSeparator()
        self._add(menu, "&Quit", window.close, "Ctrl+Q")

    def _list_recent(self) -> None:
        self._recent.clear()
        for path in recent_projects():
            self._add(self._recent, literal(str(path)), partial(self._window.files.open_project, path))
        if self._recent.isEmpty():
            self._recent.addAction("None yet").setEnabled(False)

    def _edit_menu(self) -> None:
        window, edits = self._window, self._window.edits
        menu = window.menuBar().addMenu("&Edit")
        self.undo = self._add(menu, "&Undo", lambda: window.session.project.undo(), "Ctrl+Z")
        self.redo = self._add(menu, "&Redo", lambda: window.session.project.redo(), "Ctrl+Shift+Z")
        self.redo.setShortcuts([QKeySequence("Ctrl+Shift+Z"), QKeySequence("Ctrl+Y")])
        self.copy = self._add(menu, "&Copy", window.copy, "Ctrl+C")
        menu.addSeparator()
        self.rename = self._add(menu, "Re&name…", edits.rename, "F2")
        self.facts = self._add(menu, "&Size and temperature…", edits.correct_facts)
        self.origin = self._add(menu, "&Origin…", edits.show_origin)
        self.remove = self._add(menu, "Re&move", edits.remove, "Del")
        self.remove.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        window.tree.addAction(self.remove)
        menu.addSeparator()
        self._add(menu, "New &wafer…", edits.add_wafer)
        self._add(menu, "New &die…", edits.add_die)
        self.tree_menu = QMenu(window)
        self.tree_menu.addActions([*menu.actions()[4:], self.export_data])

    def _measure_menu(self) -> None:
        window = self._window
        menu = window.menuBar().addMenu("&Measure")
        self.run = self._add(menu, "&Run", window.run, "F5", "Run the measurement that is set up")
        self.stop = self._add(menu, "&Stop", window.stop, "Esc", "End the run or the fit, keeping what has been read")
        self.off = self._add(menu, "&Outputs off", window.control.outputs_off, "F12", "Switch every output off now")
        self.off.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        self.contact = self._add(menu, "Check &contact", window.check_contact, "F6")
        again = "Put the selected measurement's settings and device back into the set-up"
        self.again = self._add(menu, "Measure &again", window.measure_again, "Ctrl+R", again)
        self.tree_menu.insertAction(self.rename, self.again)
        menu.addSeparator()
        self.spot = self._add(menu, "S&pot", window.toggle_spot, "F7", "Hold a bias and watch the readings")
        steps = "Run several routines on several devices, in loops"
        self.sequence = self._add(menu, "Se&quence", window.sequence.toggle, "F8", steps)
        self.wafer = self._add(menu, "&Wafer", window.wafer.toggle, "Ctrl+Shift+W", "Plan a whole wafer, and run it")
        for action in (self.spot, self.sequence, self.wafer):
            action.setCheckable(True)
            action.triggered.connect(self.update)
        routines = menu.addMenu("Rou&tine")
        for routine in ROUTINES.values():
            self._add(routines, literal(routine.title), partial(window.set_up, routine.name))
        menu.addSeparator()
        self.bench = self._add(menu, "&Bench…", window.edit_bench, tip="Choose the instruments and their wiring")
        self.correct = self._add(menu, "&LCR open and short correction…", window.correct_meter)

    def _rf_menu(self) -> None:
        rf, menu = self._window.rf, self._window.menuBar().addMenu("&RF")
        self.calibrate = self._add(menu, "&Calibrate…", rf.calibrate)
        self.deembed = self._add(menu, "&De-embed…", rf.deembed)
        self.remove_series = self._add(menu, "Remove &series parasitics…", rf.remove_series)
        menu.addSeparator()
        self.apply_corrections = self._add(menu, "&Apply the corrections in use", rf.correct_selection)
        self.remove_corrections = self._add(menu, "&Take the corrections off", rf.uncorrect_selection)
        self.use_correction = self._add(menu, "&Use for later measurements", rf.toggle_use)
        self.use_correction.setCheckable(True)

    def _view_menu(self) -> None:
        window = self._window
        menu = window.menuBar().addMenu("&View")
        self._panels = [dock.toggleViewAction() for dock in window.docks.all]
        menu.addActions(self._panels)
        self._panels.append(self._add(menu, "&Reset layout", window.docks.reset))
        self.compare = self._add(menu, "&Compare devices", window.comparison.open, "Ctrl+Shift+C")
        self._panels.append(self.compare)
        menu.addSeparator()
        group = QActionGroup(menu)
        for name, text in (("system", "Colours of the &system"), ("light", "&Light"), ("dark", "&Dark")):
            action = group.addAction(self._add(menu, text, partial(window.set_theme, name)))
            action.setCheckable(True)
            action.setChecked(name == remembered("theme", "system"))

    def _tool_bar(self) -> None:
        self.bar = bar = QToolBar("Run", movable=False, toolButtonStyle=Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        bar.setObjectName("run")
        set_role(bar, "bar")
        bar.toggleViewAction().setVisible(False)
        bar.addActions([self.run, self.stop, self.off])
        bar.addSeparator()
        bar.addWidget(lamp := Lamp(self._window.control))
        self.lamp = lamp
        bar.addSeparator()
        bar.addActions([self.spot, self.sequence, self.wafer])
        bar.addSeparator()
        bar.addActions([self.import_data, self.open, self.save])
        for action, text in ((self.import_data, "Data files"), (self.open, "Open"), (self.bench, "Bench")):
            action.setIconText(text)
        set_role(bar.widgetForAction(self.run), "primary")
        gap = QWidget()
        gap.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        bar.addWidget(gap)
        self.badge = label(wrap=False)
        bar.addWidget(panel(column(None, self.badge, None)))
        bar.addAction(self.bench)
        self._window.addToolBar(bar)
        self.states, traffic = label(role="muted", wrap=False), tool_button("", "")
        traffic.setDefaultAction(self._window.docks.bench.toggleViewAction())
        traffic.setToolTip("Show each instrument's state, and what was said to it")
        for widget in (self.states, traffic):
            self._window.statusBar().addPermanentWidget(widget)
        self.paint_icons()

    def paint_icons(self) -> None:
        self.run.setIcon(icon("run", theme().base))
        self.off.setIcon(icon("off", theme().bad))
        self.import_data.setIcon(icon("import"))
        for name in ("stop", "open", "save", "bench", "spot", "sequence", "wafer"):
            getattr(self, name).setIcon(icon(name))

    def update(self) -> None:
        """Enable what makes sense now."""
        window = self._window
        session, control = window.session, window.control
        project = session.project if session.is_open else None
        kinds = [node.kind for node in session.nodes]
        for action in (self.run, self.contact, self.bench, self.calibrate, self.deembed, self.remove_series):
            action.setEnabled(not control.busy)
        self.stop.setEnabled(any(lane.busy for lane in window.lanes))
        self.correct.setEnabled(not control.busy and _has_meter(window))
        for action in (self.save, self.save_as, self.close, self.report, self.reextract, *self._panels):
            action.setEnabled(project is not None)
        for action, verb, what in (
            (self.undo, "&Undo", project and project.undo_label),
            (self.redo, "&Redo", project and project.redo_label),
        ):
            action.setEnabled(bool(what))
            action.setText(f"{verb} {literal(str(what or ''))}".strip())
        self.apply_corrections.setEnabled(bool(kinds) and "correction" not in kinds)
        self.remove_corrections.setEnabled(self.apply_corrections.isEnabled())
        self.again.setEnabled(window.results.run is not None and "setup" in window.results.run.attrs)
        self.spot.setChecked(window.docks.work == "spot")
        self.sequence.setChecked(window.sequence.active)
        self.wafer.setChecked(window.wafer.active)
        self.states.setText(window.bench_panel.summary())
        self.use_correction.setEnabled(kinds == ["correction"])
        self.use_correction.setChecked(kinds == ["correction"] and session.nodes[0].attrs["active"])
        self.remove.setEnabled(bool(kinds))
        self.export_data.setEnabled(len(kinds) == 1)
        self.rename.setEnabled(len(kinds) == 1)
        self.origin.setEnabled(kinds in (["measurement"], ["extraction"], ["corrected"], ["correction"]))
        self.facts.setEnabled(kinds in (["measurement"], ["device"]))
        self.export_card.setEnabled(kinds == ["extraction"])
        self.badge.setText(" Virtual bench " if control.is_virtual else control.bench.name)
        set_role(self.badge, "badge" if control.is_virtual else "heading")


def _has_meter(window: MainWindow) -> bool:
    try:
        return window.control.is_virtual or bool(window.control.bench.pick("lcr"))
    except UserError:
        return False
