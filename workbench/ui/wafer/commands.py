"""The wafer's place in the window. Its page is made when it is first wanted."""

from __future__ import annotations

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QBoxLayout, QStackedWidget

from workbench.document.filing import lineage
from workbench.ui.common.tasks import Lane
from workbench.ui.common.widgets import Banner, button
from workbench.ui.wafer.standing import Standing, plan_of, planned_wafers, standing
from workbench.work.wafer.ledger import find_wafer

if TYPE_CHECKING:
    from workbench.ui.wafer.page import WaferPage
    from workbench.ui.window.main_window import MainWindow


class WaferCommands(QObject):
    """`offer` is the bar that offers to resume an unfinished wafer."""

    def __init__(self, window: MainWindow, pages: QStackedWidget) -> None:
        super().__init__(window)
        self._window, self._pages, self._session = window, pages, window.session
        self.page: WaferPage | None = None
        self.lane, self.offer = Lane("wafer", self), Banner()
        self._unfinished: Standing | None = None
        layout = self.offer.layout()
        assert isinstance(layout, QBoxLayout)
        layout.insertWidget(1, button("Resume…", lambda: window.attempt(self._resume), "Show it. Run then goes on."))
        self._session.replaced.connect(self._project_replaced)

    def connect_window(self) -> None:
        window = self._window
        self._pages.currentChanged.connect(self._page_changed)
        window.tree.itemSelectionChanged.connect(self.leave)
        window.files.imported.connect(self.leave)
        window.control.started.connect(self.leave)

    def _page_changed(self) -> None:
        self._window.docks.set_aside(self.active)

    @property
    def active(self) -> bool:
        return self.page is not None and self._pages.currentWidget() is self.page

    def open(self) -> None:
        """Show the page; with the plan of the selected wafer, if that has one."""
        first, current = self.page is None, self._session.current
        page, project = self._show(), self._session.project
        wafers = planned_wafers(project)
        selected = lineage(project, current).get("wafer") if current is not None else None
        for wafer in [each for each in wafers if selected and each.id == selected.id] or wafers[-1:] * first:
            page.take_up(plan_of(wafer))

    def try_virtual(self) -> None:
        self._window.control.use(None)
        self.open()

    def leave(self) -> None:
        if self.active:
            self._pages.setCurrentWidget(self._window.plots)

    def run(self) -> None:
        self.offer.hide()
        self._window.banner.hide()
        self._show().run()

    def may_close(self) -> bool:
        return self.page is None or self.page.editor.may_drop()

    def _show(self) -> WaferPage:
        window = self._window
        if not self._session.is_open:
            window.new_project()
        if self.page is None:
            from workbench.ui.wafer.page import WaferPage

            self.page = WaferPage(self._session, window.control, self.lane, window.attempt)
            self.page.wanted.connect(self._show)
            self.page.left.connect(self.leave)
            self.page.view.statistics_wanted.connect(self._show_statistics)
            self.page.view.report_wanted.connect(window.menus.report.trigger)
            self.page.editor.noted.connect(window.statusBar().showMessage)
            self._pages.addWidget(self.page)
        if not self.active:
            window.comparison.leave()
            self._session.select([])  # what is selected would be redrawn, unseen, at every measurement
            self._pages.setCurrentWidget(self.page)
        return self.page

    def _show_statistics(self) -> None:
        """Selecting a wafer opens them."""
        plan = self._show().editor.plan
        if wafer := plan and find_wafer(self._session.project, plan.name):
            self._session.select([wafer.id])

    def _resume(self) -> None:
        self.offer.hide()
        if self._unfinished is not None:
            self._show().take_up(self._unfinished.plan)

    def _project_replaced(self) -> None:
        self.offer.hide()
        if self.lane.busy:
            self.lane.drain()
        if self.page is not None:
            self.page.editor.tabs.setCurrentIndex(0)
        if not self._session.is_open or (project := self._session.project).read_only:
            return

        def work(_: object) -> Standing | None:
            found = (standing(project, wafer.id, plan_of(wafer)) for wafer in reversed(wafers))
            return next((each for each in found if each.finished < each.total), None)

        def done(found: Standing | None) -> None:
            if found is not None and self._session.is_open and self._session.project is project:
                self._unfinished = found
                self.offer.tell(
                    f"“{found.plan.name}” is unfinished: {found.finished} of {found.total} devices are done."
                )

        if wafers := planned_wafers(project):
            self.lane.start(
                work, done, lambda error: self._session.told.emit(f"A wafer's plan cannot be read. {error}")
            )
