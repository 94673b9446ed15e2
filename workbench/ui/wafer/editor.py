"""The editor of a wafer plan or a sequence. It checks the plan against the bench as it is edited."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtGui import QIcon
from PySide6.QtWidgets import (
    QApplication,
    QLineEdit,
    QMenu,
    QWidget,
)

from workbench.data import UserError
from workbench.data.words import counted, duration
from workbench.document.project import Node
from workbench.measurement.device import device_name
from workbench.measurement.job import Job, prepare
from workbench.measurement.timed import SpotTask
from workbench.measurement.wafer.device_table import read_device_table
from workbench.measurement.wafer.plan import (
    NO_MAP,
    PlannedDevice,
    PlannedExtraction,
    PlannedTest,
    WaferPlan,
    example_plan,
    example_sequence,
    load_plan,
    load_sequence,
    parse_sequence,
    plan_text,
    save_plan,
)
from workbench.measurement.wafer.schedule import Visit, cautions, schedule
from workbench.measurement.wafer.shipped import SHIPPED, shipped_sequence
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.preferences import keep, kept_limits, recall
from workbench.ui.common.session import Session
from workbench.ui.common.theme import icon, theme
from workbench.ui.common.widgets import button, column, label, literal, menu_button, panel, row, say, tabbed, timer
from workbench.ui.wafer.devices import DevicesPage
from workbench.ui.wafer.dies import DiesPage, SequenceHead
from workbench.ui.wafer.entries import ExtractionsPage, FormulasPage, LimitsPage
from workbench.ui.wafer.steps import StepsPage
from workbench.work.wafer.ledger import check_same_work, keep_sequence, plan_of, sequences

_TITLES = ("Dies", "Devices", "Steps", "Extractions", "Formulas", "Limits")
_EMPTY = WaferPlan("Sequence", NO_MAP, (), ())
_BEGIN = "Add steps here, or with “Add to sequence” in the set-up. Example shows a stress loop."
_TABLES = {"Table": [".csv", ".tsv", ".txt", ".xlsx", ".xls"]}


def _example(on_wafer: bool) -> WaferPlan:
    return _within_limits(example_plan(cards=True) if on_wafer else example_sequence())


def _within_limits(plan: WaferPlan) -> WaferPlan:
    """Give the devices no more than the user allows their kind in the set-up."""
    with suppress(UserError):  # the set-up explains a limit that has been damaged
        devices = (replace(each, device=each.device.within(kept_limits(each.device.kind))) for each in plan.devices)
        plan = replace(plan, devices=tuple(devices))
    return plan


def _last_sequence() -> WaferPlan:
    with suppress(UserError):
        return parse_sequence("".join(map(str, recall("sequence", []))))
    return _EMPTY


class PlanEditor(QWidget):
    """`plan` is what Run would do, or None while something is wrong with it. `visits` are those of its first die."""

    def __init__(self, session: Session, control: BenchControl, on_wafer: bool) -> None:
        super().__init__()
        self._session, self._control, self.on_wafer = session, control, on_wafer
        self._word = "wafer plan" if on_wafer else "sequence"
        self._kept = self._draft = plan = _example(on_wafer) if on_wafer else _last_sequence()
        self.plan: WaferPlan | None = None
        self.visits: list[Visit] = []
        self.path: Path | None = None
        self._problem, self._wrong = "", 0
        self.head = DiesPage() if on_wafer else SequenceHead()
        self.devices, self.tests = DevicesPage(on_wafer), StepsPage(plan, self._try_out)
        self.extractions, self.formulas, self.limits = ExtractionsPage(plan), FormulasPage(session), LimitsPage(plan)
        self.tabs, self.verdict = tabbed(), label()
        self._soon = timer(self, 150, self.check)
        self._pages: list[Any] = [self.head, self.devices, self.tests, self.extractions, self.formulas, self.limits]
        for page, title in zip(self._pages, _TITLES, strict=True):
            page.edited.connect(self._soon.start)
            if on_wafer or page is not self.head:
                self.tabs.addTab(page, title)
        for entries in (self.tests, self.extractions, self.limits):
            self.devices.renamed.connect(entries.rename)
        self.devices.import_wanted.connect(session.guarded(self.import_devices))
        self.devices.paste_wanted.connect(session.guarded(lambda: session.noted.emit(self.devices.paste())))
        self.tabs.currentChanged.connect(self._check_unless_locked)
        example = button("Example", session.guarded(self.take_example), f"Start again from an example {self._word}")
        if on_wafer:
            save = button("Save plan…", session.guarded(self.save), "The command line runs the same file")
            files = [button("Open plan…", session.guarded(self.open)), save]
        else:
            new = button("New", session.guarded(partial(self.take, _EMPTY)))
            files = [new, menu_button("Open", self._list_saved), menu_button("Save")]
            files[-1].menu().addAction("In the project", session.guarded(self.save_in_project))
            files[-1].menu().addAction("As a file…", session.guarded(self.save))
        self.foot = panel(row((self.verdict, 1), example, *files, margin=(8, 0, 8, 4)))
        self.setLayout(column(*[self.head] * (not on_wafer), (self.tabs, 1), self.foot))
        control.bench_changed.connect(self._soon.start)
        self.set_plan(plan)

    @property
    def name(self) -> str:
        return self._draft.name

    def set_plan(self, plan: WaferPlan, path: Path | None = None) -> None:
        self._draft, self.path = plan, path
        self.head.set_plan(plan)
        self.devices.set_devices(plan.devices)
        self.tests.plan = self.extractions.plan = self.limits.plan = plan
        self.tests.set_steps(plan.tests)
        self.extractions.set_entries(plan.extractions)
        self.formulas.text.setPlainText("\n".join(plan.formulas))
        self.limits.set_entries(plan.limits)
        self.check()
        self._kept = self._draft

    def add_step(self, job: Job, name: str) -> None:
        """Add a routine that is set up, with its extraction. Its device is added if it has a name, or is the first."""
        self.check()
        first = not any(each.device.kind == job.device.kind for each in self._draft.devices)
        if (name or first) and name not in self.devices.names:
            self.devices.add(PlannedDevice(name or device_name(job.device), job.device))
        self.devices.tighten(name or device_name(job.device), job.device.limits())
        self.check()
        usual, chosen = job.routine.settings.parse({}).dump(), job.settings.dump()
        once = ("timeout",) if isinstance(job.task, SpotTask) else ()  # a step takes one spot reading
        settings = {key: value for key, value in chosen.items() if value != usual[key] and key not in once}
        self.tests.append(PlannedTest(job.routine.name, settings=settings), last=True)
        if (method := job.routine.method) and method not in (each.method for each in self.extractions.entries):
            self.extractions.append(PlannedExtraction(method))
        self.tabs.setCurrentWidget(self.tests)
        self.check()

    def check(self) -> None:
        """Read every page, mark those that are wrong, and say how long the plan takes or why it cannot run."""
        self._soon.stop()
        readers: dict[QWidget, Callable[[WaferPlan], WaferPlan]] = {
            self.head: self.head.fill,
            self.devices: lambda plan: replace(plan, devices=self.devices.devices()),
            self.formulas: lambda plan: replace(plan, formulas=self.formulas.checked()),
            self.extractions: lambda plan: replace(plan, extractions=self.extractions.checked(plan)),
            self.tests: lambda plan: replace(plan, tests=self.tests.checked(plan)),
            self.limits: lambda plan: replace(plan, limits=self.limits.checked(plan)),
        }
        problems: dict[int, str] = {}
        blank = not (self.devices.names or self.tests.entries or self.on_wafer)
        for page, read in readers.items():
            number = self.tabs.indexOf(page)
            try:
                self._draft = read(self._draft)
            except UserError as error:
                problems[number] = f"{self.tabs.tabText(number)}: {error}".removeprefix(": ")
            self.tabs.setTabIcon(number, icon("warning", theme().bad) if number in problems and not blank else QIcon())
        self.extractions.plan = self._draft
        self._wrong, self._problem = min(problems.items(), default=(self.tabs.currentIndex(), ""))
        self.plan = None
        if not problems:
            try:
                say(self.verdict, self._summary(self._draft), "good")
                self.plan = self._draft
            except UserError as error:
                self._problem = str(error)
        if blank:
            self.devices.problem.hide()
            say(self.verdict, _BEGIN, "muted")
        elif self.plan is None:
            say(self.verdict, f"Cannot run. {self._problem}", "error")
        if not self.on_wafer and (blank or self.plan):
            keep("sequence", [plan_text(self.plan)] if self.plan else [])

    def _check_unless_locked(self) -> None:
        if self.head.isEnabled():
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
        question = f"The {self._word} has been changed. Save it?"
        answer = dialogs.choose(self, self._word.capitalize(), question, ("Save…", "Discard", "Cancel"))
        return answer == "Discard" or (answer == "Save…" and self.save())

    def may_close(self) -> bool:
        """A sequence that can run is there again at the next start, so nothing is asked about it."""
        self.check()
        return (self.plan is not None and not self.on_wafer) or self.may_drop()

    def take(self, plan: WaferPlan, path: Path | None = None) -> None:
        if self.may_drop():
            self.set_plan(plan, path)

    def take_example(self) -> None:
        self.take(_example(self.on_wafer))

    def _take_shipped(self, name: str) -> None:
        self.take(_within_limits(shipped_sequence(name)))

    def _list_saved(self, menu: QMenu) -> None:
        for node in sequences(self._session.project):
            menu.addAction(literal(node.name), self._session.guarded(partial(self._take_saved, node)))
        menu.addSeparator()
        for name, title in SHIPPED.items():
            menu.addAction(f"Shipped: {title}", self._session.guarded(partial(self._take_shipped, name)))
        menu.addSeparator()
        menu.addAction("A file…", self._session.guarded(self.open))

    def _take_saved(self, node: Node) -> None:
        self.take(plan_of(node))

    def open(self) -> None:
        for path in dialogs.files_to_open(self, f"Open a {self._word}", {self._word.capitalize(): [".toml"]}):
            self.take((load_plan if self.on_wafer else load_sequence)(path), path)

    def save(self) -> bool:
        plan, kinds = self.finished_plan(), {self._word.capitalize(): [".toml"]}
        name = self.path.stem if self.path else plan.name
        if path := dialogs.file_to_save(self, f"Save the {self._word}", name, kinds):
            save_plan(plan, path)
            self.path = path
            self.keep()
            self._session.noted.emit(f"Wrote {path}")
        return path is not None

    def save_in_project(self) -> None:
        plan, project = self.finished_plan(), self._session.project
        check_same_work(project, plan, self.visits, self._control.is_virtual)
        keep_sequence(project, plan)
        self.keep()
        self._session.noted.emit(f"The project has the sequence “{plan.name}”.")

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
            [f"✓ Within the limits. {counted(count * len(dies), 'measurement')}, {time}.", *cautions(plan, visits)[:2]]
        )
