"""Works the window through its widgets, as a person would."""

from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox

from workbench.ui.results.card_dialog import CardDialog
from workbench.ui.results.parameter_table import NAME, STATUS, VALUE


def texts(table):
    """What each cell of a table shows, row by row."""
    places = range(table.columnCount())
    return [[item.text() if (item := table.item(n, k)) else "" for k in places] for n in range(table.rowCount())]


class User:
    def __init__(self, window, qtbot):
        self.window, self.qtbot = window, qtbot
        self.answers, self.alarms = [], []

    @property
    def project(self):
        return self.window.session.project

    @property
    def result(self):
        return self.window.analysis.view.result

    @property
    def banner(self):
        return self.window.banner.text.text() if self.window.banner.isVisible() else ""

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)

    def settle(self):
        for _ in range(2):
            QApplication.processEvents()
            self.wait(lambda: not any(lane.busy for lane in self.window.lanes))

    def click(self, target, within=None):
        """Click a widget, or the visible button whose text or accessible name begins so."""
        if isinstance(target, str):
            QApplication.processEvents()
            buttons = (within or self.window).findChildren(QAbstractButton)
            named = [(b.text().replace("&", ""), b) for b in buttons] + [(b.accessibleName(), b) for b in buttons]
            target = next(b for text, b in named if b.isVisible() and text.startswith(target))
        assert target.isEnabled()
        self.qtbot.mouseClick(target, Qt.MouseButton.LeftButton)

    def pick(self, choice, data):
        assert choice.findData(data) >= 0
        choice.choose(data)
        choice.activated.emit(choice.currentIndex())

    def fill(self, form, **texts):
        for key, text in texts.items():
            field = form.fields[key]
            if isinstance(field, QComboBox):
                field.setCurrentText(text)
                field.activated.emit(field.currentIndex())
            else:
                field.selectAll()
                self.qtbot.keyClick(field, Qt.Key.Key_Backspace)
                self.qtbot.keyClicks(field, text)
                self.qtbot.keyClick(field, Qt.Key.Key_Return)

    def type(self, field, text):
        field.setFocus()
        field.selectAll()
        self.qtbot.keyClicks(field, text)
        self.qtbot.keyClick(field, Qt.Key.Key_Return)

    def choose(self, menu, *texts):
        """Open a menu, and choose the entries whose texts begin so, one submenu after another."""
        for text in texts:
            menu.aboutToShow.emit()
            action = next(each for each in menu.actions() if each.text().startswith(text))
            menu = action.menu()
        action.trigger()

    def run_sequence(self):
        """Press Run, answer every prompt, and return the prompts."""
        view, prompts = self.window.sequence.page.view, []
        self.click(self.window.menus.bar.widgetForAction(self.window.menus.run))
        while self.wait(lambda: view.go.isEnabled() or not self.window.control.busy) or self.window.control.busy:
            prompts.append(view.instruction.text())
            self.click(view.go)
        self.settle()
        return prompts

    def measure(self, routine, **device):
        self.window.set_up(routine)
        self.fill(self.window.setup.device_form, **device)
        self.click("Run")
        self.settle()
        assert not self.banner, self.banner

    def preview_files(self, *paths):
        """Open files or folders, and return the import preview; None if there is nothing to preview."""
        self.answers.append(list(paths))
        self.window.menus.import_data.trigger()
        self.settle()
        return self.window.files.preview

    def import_files(self, *paths):
        if preview := self.preview_files(*paths):
            self.click(preview.import_button)
            self.settle()
            self.window.activateWindow()

    def card_dialog(self, button="Export card"):
        self.click(button)
        return next(dialog for dialog in self.window.findChildren(CardDialog) if dialog.isVisible())

    def export_card(self, path, name=None, button="Export card"):
        """Save the card through its dialog, and return the file's text."""
        dialog = self.card_dialog(button)
        if name is not None:
            dialog.name.selectAll()
            self.qtbot.keyClicks(dialog.name, name)
        self.answers.insert(0, path)
        self.click(dialog.save)
        self.window.activateWindow()
        return path.read_text(encoding="utf-8")

    def table(self):
        """What the parameter table shows: name -> (value, status)."""
        shown = self.window.results.parameters
        lines = range(shown.table.rowCount() if shown.isVisible() else 0)
        return {shown.cell(n, NAME).text(): (shown.cell(n, VALUE).text(), shown.cell(n, STATUS).text()) for n in lines}

    def drawn(self, kind):
        """The series of one kind on the plot in view."""
        return [series for series in self.window.plots.views[0].plot.series if series.kind == kind]

    def on_plot(self, x, y):
        view = self.window.plots.views[0]
        return view.canvas.mapFromScene(view.box.mapViewToScene(QPointF(x, y)))
