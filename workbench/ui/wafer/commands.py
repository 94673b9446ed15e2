"""The wafer's place in the window. Its page is made when it is first wanted."""

from __future__ import annotations

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QStackedWidget, QWidget

from workbench.document.filing import lineage
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane
from workbench.ui.common.widgets import Banner, button

if TYPE_CHECKING:
    from workbench.ui.wafer.page import WaferPage
    from workbench.work.wafer.ledger import Standing


class WaferCommands(QObject):
    """Shows the wafer's page among `pages`, in place of `plots`. `offer` is the bar that offers to resume a wafer."""

    project_wanted = Signal()
    opening = Signal()
    report_wanted = Signal()

    def __init__(self, pages: QStackedWidget, plots: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(session)
        self._pages, self._plots, self._session, self._control = pages, plots, session, control
        self.page: WaferPage | None = None
        self._seen = False
        self.lane = Lane("wafer", self)
        self.offer = Banner(button("Resume…", session.guarded(self._resume), "Show it. Run then goes on."))
        self._unfinished: Standing | None = None
        session.replaced.connect(self._project_replaced)

    @property
    def active(self) -> bool:
        return self.page is not None and self._pages.currentWidget() is self.page

    def open(self) -> None:
        """Show the page; with the plan of the selected wafer, if that has one."""
        from workbench.work.wafer.ledger import plan_of, planned_wafers

        first, current = not self._seen, self._session.current
        page, project = self._show(), self._session.project
        wafers = planned_wafers(project)
        selected = lineage(project, current).get("wafer") if current is not None else None
        for wafer in [each for each in wafers if selected and each.id == selected.id] or wafers[-1:] * first:
            page.take_up(plan_of(wafer))

    def try_virtual(self) -> None:
        self._control.use(None)
        self.open()

    def leave(self) -> None:
        if self.active:
            self._pages.setCurrentWidget(self._plots)

    def run(self) -> None:
        self.offer.hide()
        self._show().run()

    def may_close(self) -> bool:
        return self.page is None or self.page.editor.may_drop()

    def _show(self) -> WaferPage:
        if not self._session.is_open:
            self.project_wanted.emit()
        page, self._seen = self.make_page(), True
        if not self.active:
            self.opening.emit()
            self._session.select([])  # what is selected would be redrawn, unseen, at every measurement
            self._pages.setCurrentWidget(page)
        return page

    def make_page(self) -> WaferPage:
        """Return the page, which is made at the first call. It is not shown."""
        if self.page is None:
            from workbench.ui.wafer.page import WaferPage

            self.page = WaferPage(self._session, self._control, self.lane)
            self.page.wanted.connect(self._show)
            self.page.left.connect(self.leave)
            self.page.view.statistics_wanted.connect(self._show_statistics)
            self.page.view.report_wanted.connect(self.report_wanted)
            self._pages.addWidget(self.page)
        return self.page

    def _show_statistics(self) -> None:
        """Select the wafer, which opens its statistics."""
        from workbench.work.wafer.ledger import find_wafer

        plan = self._show().editor.plan
        if wafer := plan and find_wafer(self._session.project, plan.name):
            self._session.select([wafer.id])

    def _resume(self) -> None:
        self.offer.hide()
        if self._unfinished is not None:
            self._show().take_up(self._unfinished.plan)

    def _project_replaced(self) -> None:
        self.offer.hide()
        self.lane.drain()
        if self.page is not None:
            self.page.editor.tabs.setCurrentIndex(0)
        if not self._session.is_open or (project := self._session.project).read_only:
            return
        from workbench.work.wafer.ledger import plan_of, planned_wafers, standing

        def work(_: object) -> Standing | None:
            found = (standing(project, wafer.id, plan_of(wafer)) for wafer in reversed(wafers))
            return next((each for each in found if each.finished < each.total), None)

        def done(found: Standing | None) -> None:
            if found is not None and self._session.holds(project):
                self._unfinished = found
                count = f"{found.finished} of {found.total} devices are done"
                self.offer.tell(f"“{found.plan.name}” is unfinished: {count}.")

        if wafers := planned_wafers(project):
            self.lane.start(
                work, done, lambda error: self._session.told.emit(f"A wafer's plan cannot be read. {error}")
            )
