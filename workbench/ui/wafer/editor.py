"""The plan editor: a page for each part of a plan, checked against the bench as it is edited."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QApplication, QLineEdit, QTabWidget, QWidget

from workbench.data import UserError
from workbench.data.words import duration
from workbench.measurement.job import prepare
from workbench.measurement.wafer.device_table import read_device_table
from workbench.measurement.wafer.plan import (
    PlannedDevice,
    PlannedTest,
    WaferPlan,
    example_plan,
    load_plan,
    save_plan,
)
from workbench.measurement.wafer.schedule import Visit, cautions, schedule
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.kept_limits import kept_limits
from workbench.ui.common.session import Session
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import button, column, label, panel, row, say, timer
from workbench.ui.wafer.devices_page import DevicesPage
from workbench.ui.wafer.dies_page import DiesPage
from workbench.ui.wafer.entries import EntryPage, ExtractionsPage, LimitsPage, RoutinesPage

_TITLES = ("Dies", "Devices", "Tests", "Extractions", "Limits")
_PLANS = {"Wafer plan": [".toml"]}
_TABLES = {"Table": [".csv", ".tsv", ".txt", ".xlsx", ".xls"]}


def _example() -> WaferPlan:
    """Its devices are given no more than the user allows their kind in the set-up."""
    plan = example_plan(cards=True)
    with suppress(UserError):  # the set-up explains a limit that has been damaged
        devices = (replace(each, device=each.device.within(kept_limits(each.device.kind))) for each in plan.devices)
        plan = replace(plan, devices=tuple(devices))
    return plan


class PlanEditor(QWidget):
    """`plan` is what Run would do, or None while something is wrong with it. `visits` are those of its first die."""

    def __init__(self, session: Session, control: BenchControl) -> None:
        super().__init__()
        self._session, self._control = session, control
        self._kept = self._draft = plan = _example()
        self.plan: WaferPlan | None = None
        self.visits: list[Visit] = []
        self.path: Path | None = None
        self._problem, self._wrong = "", 0
        self.dies, self.devices, self.tests = DiesPage(), DevicesPage(), RoutinesPage(plan, self._try_out)
        self.extractions, self.limits = ExtractionsPage(plan), LimitsPage(plan)
        self.tabs, self.verdict = QTabWidget(documentMode=True), label()
        self._soon = timer(self, 150, self.check)
        self._pages: list[DiesPage | DevicesPage | EntryPage[Any]]
        self._pages = [self.dies, self.devices, self.tests, self.extractions, self.limits]
        for number, page in enumerate(self._pages):
            self.tabs.addTab(page, _TITLES[number])
            page.edited.connect(self._soon.start)
        for entries in (self.tests, self.extractions, self.limits):
            self.devices.renamed.connect(entries.rename)
        self.devices.import_wanted.connect(session.guarded(self.import_devices))
        self.tabs.currentChanged.connect(self._check_unless_locked)
        foot = row(
            (self.verdict, 1),
            button("Example", session.guarded(self.take_example), "Start again from the example plan"),
            button("Open plan…", session.guarded(self.open)),
            button("Save plan…", session.guarded(self.save), "The command line runs the same file"),
        )
        self.foot = panel(foot)
        self.setLayout(column(self.tabs, self.foot))
        control.bench_changed.connect(self._soon.start)
        self.set_plan(plan)

    def set_plan(self, plan: WaferPlan, path: Path | None = None) -> None:
        self._draft, self.path = plan, path
        self.dies.set_plan(plan)
        self.devices.set_devices(plan.devices)
        self.tests.plan = self.extractions.plan = self.limits.plan = plan
        self.tests.set_entries(plan.tests)
        self.extractions.set_entries(plan.extractions)
        self.limits.set_entries(plan.limits)
        self.check()
        self._kept = self._draft

    def check(self) -> None:
        """Read every page, mark those that are wrong, and say how long the plan takes or why it cannot run."""
        self._soon.stop()
        readers: tuple[Callable[[WaferPlan], WaferPlan], ...] = (
            self.dies.fill,
            lambda plan: replace(plan, devices=self.devices.devices()),
            lambda plan: replace(plan, tests=self.tests.checked(plan)),
            lambda plan: replace(plan, extractions=self.extractions.checked(plan)),
            lambda plan: replace(plan, limits=self.limits.checked(plan)),
        )
        problems: dict[int, str] = {}
        for number, read in enumerate(readers):
            try:
                self._draft = read(self._draft)
            except UserError as error:
                problems[number] = f"{self.tabs.tabText(number)}: {error}"
            self.tabs.setTabIcon(number, icon("warning", theme().bad) if number in problems else QIcon())
        self._wrong, self._problem = next(iter(problems.items()), (self.tabs.currentIndex(), ""))
        self.plan = None
        if not problems:
            try:
                say(self.verdict, self._summary(self._draft), "good")
                self.plan = self._draft
            except UserError as error:
                self._problem = str(error)
        if self.plan is None:
            say(self.verdict, f"Cannot run. {self._problem}", "error")

    def _check_unless_locked(self) -> None:
        if self.dies.isEnabled():
            self.check()

    def finished_plan(self) -> WaferPlan:
        """The plan as it stands; or a UserError, with the page at fault in view."""
        if isinstance(typing := QApplication.focusWidget(), QLineEdit) and self.isAncestorOf(typing):
            self.tabs.setFocus()  # a cell that is being edited counts
        self.check()
        if self.plan is None:
            self.tabs.setCurrentIndex(self._wrong)
            raise UserError(self._problem)
        return self.plan

    def lock(self, locked: bool) -> None:
        """A plan that is running can be read, but not changed."""
        self.foot.setVisible(not locked)
        for page in self._pages:
            page.setEnabled(not locked)

    def keep(self) -> None:
        """The plan is stored somewhere, so that it may be replaced without a question."""
        self._kept = self._draft

    def may_drop(self) -> bool:
        """Ask about edits that are in no file and no project. False if the user would rather stay."""
        self.check()
        if self._draft == self._kept:
            return True
        question = "The wafer plan has been changed. Save it?"
        answer = dialogs.choose(self, "Wafer plan", question, ("Save…", "Discard", "Cancel"))
        return answer == "Discard" or (answer == "Save…" and self.save())

    def take_example(self) -> None:
        if self.may_drop():
            self.set_plan(_example())

    def open(self) -> None:
        for path in dialogs.files_to_open(self, "Open a wafer plan", _PLANS):
            plan = load_plan(path)
            if self.may_drop():
                self.set_plan(plan, path)

    def save(self) -> bool:
        plan = self.finished_plan()
        if path := dialogs.file_to_save(self, "Save the plan", self.path.stem if self.path else plan.name, _PLANS):
            save_plan(plan, path)
            self.path = path
            self.keep()
            self._session.noted.emit(f"Wrote {path}")
        return path is not None

    def import_devices(self) -> None:
        for path in dialogs.files_to_open(self, "Import a table of devices", _TABLES):
            self.devices.set_devices(devices := [self._limited(planned) for planned in read_device_table(path)])
            self.check()
            self._session.noted.emit(f"The plan now has the {len(devices)} devices of {path.name}.")

    def _limited(self, planned: PlannedDevice) -> PlannedDevice:
        """A limit that an imported table does not state is no looser than the one that the plan had."""
        had = self.devices.limits_for(planned.name).items()
        unstated = {key: value for key, value in had if key not in planned.device.model_fields_set}
        return replace(planned, device=planned.device.within(unstated))

    def _try_out(self, test: PlannedTest, planned: PlannedDevice) -> None:
        prepare(test.routine, test.resolved(), planned.device, self._control.bench)

    def _summary(self, plan: WaferPlan) -> str:
        """One die stands for all, so that a large map costs nothing. The run checks every one before it moves."""
        dies = plan.map.dies
        self.visits = visits = schedule(replace(plan, map=replace(plan.map, dies=dies[:1])), self._control.bench)
        count, seconds = sum(len(visit.jobs) for visit in visits), sum(visit.seconds for visit in visits)
        time = f"about {duration(seconds * len(dies))} on real instruments"
        return " ".join(
            [f"✓ Within the limits. {count * len(dies)} measurements, {time}.", *cautions(plan, visits)[:2]]
        )
