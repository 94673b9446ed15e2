"""The place of wafers, or of sequences, in the window. The page is made when it is first wanted."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QMenu, QStackedWidget, QWidget

from workbench.data import UserError
from workbench.data.words import counted
from workbench.document.filing import lineage
from workbench.document.project import Node
from workbench.measurement.device import Device, device_name
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane
from workbench.ui.common.widgets import Banner, button, literal
from workbench.ui.setup.runs import Order

if TYPE_CHECKING:
    from workbench.ui.wafer.page import PlanPage
    from workbench.work.wafer.ledger import Standing

_REPLACE = "The example would take the place of your last sequence."


class PlanCommands(QObject):
    """Shows a plan's page among `pages`, in place of `plots`. `offer` is the bar that offers to resume a run."""

    project_wanted = Signal()
    opening = Signal()
    report_wanted = Signal()
    comparison_wanted = Signal()

    def __init__(
        self, pages: QStackedWidget, plots: QWidget, session: Session, control: BenchControl, *, on_wafer: bool
    ) -> None:
        super().__init__(session)
        self._pages, self._plots, self._session, self._control = pages, plots, session, control
        self.page: PlanPage | None = None
        self._seen, self._on_wafer = False, on_wafer
        self.lane = Lane("wafer" if on_wafer else "sequence", self)
        self.offer = Banner(button("Resume…", session.guarded(self._resume), "Show it. Run then goes on."))
        self._unfinished: Standing | None = None
        session.replaced.connect(self._project_replaced)

    @property
    def active(self) -> bool:
        return self.page is not None and self._pages.currentWidget() is self.page

    def open(self) -> None:
        """Show the page; with the plan of the selected wafer or sequence, if there is one."""
        from workbench.work.wafer.ledger import plan_of

        first, current = not self._seen and self._on_wafer, self._session.current
        page, planned = self._show(), self._planned()
        above = [node.id for node in lineage(self._session.project, current).values()] if current is not None else []
        # The sequence in the editor may have been changed since it ran, and is then not replaced by its last run.
        selected = [each for each in planned if each.id in above and (self._on_wafer or each.name != page.editor.name)]
        for node in selected or planned[-1:] * first:
            page.take_up(plan_of(node))

    def _planned(self) -> list[Node]:
        from workbench.work.wafer.ledger import planned_wafers, sequences

        return (planned_wafers if self._on_wafer else sequences)(self._session.project)

    def toggle(self) -> None:
        self.leave() if self.active else self.open()

    def try_virtual(self) -> None:
        self._control.use(None)
        self.open()
        if not self._on_wafer:
            editor = self._show().editor
            if not editor.tests.entries or dialogs.confirm(editor, "Sequence", _REPLACE, "Take the example"):
                editor.take_example()
            editor.tabs.setCurrentWidget(editor.tests)

    def add_step(self, order: Order) -> None:
        if (page := self.make_page()).running:
            raise UserError("The sequence is running. It can be changed when it has ended.")
        page.editor.add_step(order.job, order.name)
        count = counted(len(page.editor.tests.entries), "step")
        self._session.noted.emit(f"The sequence has {count}. Sequence (F8) shows and runs them.")

    def limit(self, name: str, device: Device) -> None:
        """A limit that is tightened in the set-up holds for the same device in the table."""
        self.make_page().editor.devices.tighten(name or device_name(device), device.limits())

    def list_devices(self, take: Callable[[str, Device], object], menu: QMenu) -> None:
        """Fill a menu with the devices of the table."""
        with suppress(UserError):  # the table explains what is wrong with it
            for each in self.make_page().editor.devices.devices():
                text = f"{literal(each.name)}\t{device_name(each.device)}"
                menu.addAction(text, partial(take, each.name, each.device))
        menu.addSeparator()
        menu.addAction("Edit the table, or paste one…", self._edit_devices)

    def _edit_devices(self) -> None:
        (editor := self._show().editor).tabs.setCurrentWidget(editor.devices)
        editor.devices.table.setFocus()

    def leave(self) -> None:
        if self.active:
            self._pages.setCurrentWidget(self._plots)

    def run(self) -> None:
        self.offer.hide()
        self._show().run()

    def may_close(self) -> bool:
        return self.page is None or self.page.editor.may_close()

    def _show(self) -> PlanPage:
        if not self._session.is_open:
            self.project_wanted.emit()
        page, self._seen = self.make_page(), True
        if not self.active:
            self.opening.emit()
            self._session.select([])  # what is selected would be redrawn, unseen, at every measurement
            self._pages.setCurrentWidget(page)
        return page

    def make_page(self) -> PlanPage:
        """Return the page, which is made at the first call. It is not shown."""
        if self.page is None:
            from workbench.ui.wafer.page import PlanPage

            self.page = PlanPage(self._session, self._control, self.lane, self._on_wafer)
            self.page.wanted.connect(self._show)
            self.page.left.connect(self.leave)
            self.page.view.statistics_wanted.connect(self._show_statistics)
            self.page.view.report_wanted.connect(self.report_wanted)
            self._pages.addWidget(self.page)
        return self.page

    def _show_statistics(self) -> None:
        """Select the wafer, which opens its statistics, or compare the sequence's devices."""
        from workbench.work.wafer.ledger import find_run

        plan = self._show().editor.plan
        if run := plan and find_run(self._session.project, plan):
            self._session.select([run.id])
            if not self._on_wafer:
                self.comparison_wanted.emit()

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
        from workbench.work.wafer.ledger import plan_of, standing

        def work(_: object) -> Standing | None:
            found = (standing(project, wafer.id, plan_of(wafer)) for wafer in reversed(wafers))
            return next((each for each in found if each.finished < each.total), None)

        def done(found: Standing | None) -> None:
            if found is not None and self._session.holds(project):
                self._unfinished = found
                count = f"{found.finished} of {found.total} devices are done"
                self.offer.tell(f"“{found.plan.name}” is unfinished: {count}.")

        if wafers := [each for each in self._planned() if "basis" in each.attrs]:
            self.lane.start(work, done, lambda error: self._session.told.emit(f"A plan cannot be read. {error}"))
