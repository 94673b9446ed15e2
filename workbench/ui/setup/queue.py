"""The queue of set-ups that are run one after another, and the dialog that asks which devices it is run on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QDialog, QHeaderView, QLineEdit, QTabWidget, QTreeWidget, QTreeWidgetItem, QWidget

from workbench.data import UserError
from workbench.data.words import duration
from workbench.document.filing import describe_filing, device_name, die_near, existing_die, find_device, free_name
from workbench.document.project import Node
from workbench.measurement.bench import Bench
from workbench.measurement.device import LIMITS, Device, describe_limits
from workbench.measurement.job import prepare_again
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.forms import add_row, form_layout
from workbench.ui.common.session import Session
from workbench.ui.common.widgets import Choice, button, column, label, literal, refusal_in, row, say
from workbench.ui.setup.device_panel import DevicePanel, make_device_form
from workbench.ui.setup.runs import Order, Runs

_HINT = "Set up a run and press “Add to queue”. The queue stays, and can be run again on a device that you name."
Described = Callable[[str], tuple[str, dict[str, Any]]]
_NEW_DIE = "new"


class QueuePanel(QWidget):
    run_wanted = Signal(list)

    def __init__(self, runs: Runs, control: BenchControl, session: Session, devices: DevicePanel) -> None:
        super().__init__()
        self._control, self._session, self._devices = control, session, devices
        self._has_run = False
        self.orders: list[Order] = []
        self.list = QTreeWidget()
        self.list.setRootIsDecorated(False)
        self.list.setHeaderLabels(["Routine", "Device", "State"])
        self.list.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.summary = label(_HINT, "muted")
        self._edits = (
            button("Up", lambda: self._move(-1)),
            button("Down", lambda: self._move(1)),
            button("Remove", self._remove),
        )
        self._run = button("Start queue", self._start, "Run them in turn. Stop or a failure ends the queue.")
        self.setLayout(column(self.list, self.summary, row(*self._edits, None, self._run), margin=6))
        devices.limited.connect(self._limit)
        runs.advanced.connect(self._advanced)
        control.state_changed.connect(self._enable)
        self.list.currentItemChanged.connect(self._enable)
        self._enable()

    def add(self, order: Order) -> None:
        self.orders.append(order)
        self._show(len(self.orders) - 1)

    def _start(self) -> None:
        """Only the first start on the virtual bench, on the devices as they were queued, needs no confirmation."""
        self._devices.keep()
        dialog = QueueDialog(self, self._session, self._control.bench, self.orders, self._devices.described)
        plain = dialog.as_queued and self._control.is_virtual and not self._has_run
        confirmed = plain or dialog.exec()
        dialog.deleteLater()
        if confirmed:
            self.orders, self._has_run = dialog.orders, True
            self._show(-1)
            self.run_wanted.emit(list(self.orders))

    def _limit(self, name: str, device: Device) -> None:
        """A limit that is tightened in the set-up holds for the runs of that device that are queued already."""
        for order in self.orders:
            if order.is_for(name, device):
                order.limits.update(order.allowed.within(device.limits()).limits())

    def _move(self, by: int) -> None:
        at = self.list.currentIndex().row()
        if 0 <= at + by < len(self.orders):
            self.orders.insert(at + by, self.orders.pop(at))
            self._show(at + by)

    def _remove(self) -> None:
        del self.orders[at := self.list.currentIndex().row()]
        self._show(min(at, len(self.orders) - 1))

    def _show(self, current: int) -> None:
        self.list.clear()
        for number, order in enumerate(self.orders):
            item = QTreeWidgetItem(self.list, [order.job.routine.title, order.device, "waiting"])
            specs, settings = order.job.settings.specs(), order.job.settings.dump()
            item.setToolTip(0, "\n".join(f"{specs[k].label}: {specs[k].format(v)}" for k, v in settings.items()))
            if number == current:
                self.list.setCurrentItem(item)
        points, seconds = sum(o.job.points for o in self.orders), sum(o.job.seconds for o in self.orders)
        self.summary.setText(f"{points} points, about {duration(seconds)}." if self.orders else _HINT)
        self._enable()

    def _advanced(self, order: Order, state: str) -> None:
        if order in self.orders and (item := self.list.topLevelItem(self.orders.index(order))):
            item.setText(2, state)

    def _enable(self) -> None:
        idle = not self._control.busy
        self._run.setEnabled(idle and bool(self.orders))
        for each in self._edits:
            each.setEnabled(idle and self.list.currentItem() is not None)


class _DevicePage(QWidget):
    """One of the queue's devices, and the orders that are for it."""

    def __init__(self, orders: list[Order], name: str, values: Mapping[str, Any]) -> None:
        super().__init__()
        self.orders = orders
        self.met: set[int] = set()
        self.name, self.filing = QLineEdit(name), label()
        self.form = make_device_form(orders[0].job.device.kind)
        self.form.set_values(values)
        add_row(named := form_layout(), "Name", self.name)
        runs = label(f"To run: {', '.join(order.job.routine.title for order in orders)}.", "muted")
        self.setLayout(column(runs, named, self.filing, self.form, None, margin=8))

    def device(self) -> Device | None:
        with suppress(UserError):
            return Device.parse(self.form.texts())
        return None

    @property
    def title(self) -> str:
        return self.name.text().strip() or self.name.placeholderText()


def _proposal(orders: Sequence[Order], alone: bool, described: Described, bench: Bench) -> tuple[str, dict[str, Any]]:
    """Suggest the set-up's device if the queue has only one of its kind, or else the queued one.

    Either way, the tighter limits hold.
    """
    queued, device = orders[0], orders[0].job.device
    for order in orders:
        device = device.within(order.allowed.limits())
    name, texts = described(device.kind)
    if alone:
        with suppress(UserError):
            device = device.within(Device.parse({key: texts[key] for key in LIMITS}).dump())
        return name, texts | device.limits()
    if queued.job.bench.virtual and not bench.virtual:  # the virtual device's size is not the real one's
        return queued.name, {"kind": device.kind, "structure": device.structure} | device.limits()
    return queued.name, device.dump()


class QueueDialog(QDialog):
    """Asks which devices the queue is run on. Once it is accepted, `orders` are for those devices."""

    def __init__(
        self, parent: QWidget, session: Session, bench: Bench, orders: Sequence[Order], described: Described
    ) -> None:
        super().__init__(parent)
        self._session, self._bench, self.orders = session, bench, list(orders)
        self.setWindowTitle("Start queue")
        self.setMinimumWidth(460)
        groups: list[list[Order]] = []
        for order in orders:
            if (group := next((each for each in groups if each[0].same_device(order)), None)) is None:
                groups.append(group := [])
            group.append(order)
        kinds = [group[0].job.device.kind for group in groups]
        self.pages, self.tabs = list[_DevicePage](), QTabWidget(tabBarAutoHide=True)
        for group, kind in zip(groups, kinds, strict=True):
            self.pages.append(page := _DevicePage(group, *_proposal(group, kinds.count(kind) == 1, described, bench)))
            self.tabs.addTab(page, "")
            page.name.textChanged.connect(self._show)
            page.form.edited.connect(self._show)
        project = session.project
        dies = {die.id: project.path_of(die.id) for die in project.find("die")}
        self.die, self.problem = Choice(dies | {_NEW_DIE: "A new die"}, self._show), label()
        self.die.choose(existing_die(project, session.place) or _NEW_DIE)
        add_row(place := form_layout(), "Die", self.die, "The die that the probes are on.")
        self.measure = button("", self.accept)
        heading = label("Which device is under the probes?", "heading")
        intro = label("The outputs are off. Check the name, the size and the limits: the data are filed by them.")
        buttons = row(None, self.measure, button("Cancel", self.reject))
        self.setLayout(column(heading, intro, place, self.tabs, self.problem, buttons, margin=12))
        self._show()
        self.setMinimumHeight(self.sizeHint().height() + 60)  # room for a refusal
        self.pages[0].name.setFocus()
        self.pages[0].name.selectAll()

    @property
    def as_queued(self) -> bool:
        """Whether the devices and their limits are those that the orders were queued with."""
        self._meet()
        pairs = ((page, order) for page in self.pages for order in page.orders)
        return all((page.title, page.device()) == (order.device, order.job.device) for page, order in pairs)

    def _die(self) -> int | None:
        return None if self.die.currentData() == _NEW_DIE else int(self.die.currentData())

    def _target(self, page: _DevicePage) -> Node | None:
        if (device := page.device()) is None:
            return None
        return find_device(self._session.project, self._die(), device, page.name.text().strip(), self._bench)

    def _show(self) -> None:
        project, measured = self._session.project, []
        say(self.problem, "")
        for number, page in enumerate(self.pages):
            if device := page.form.value():
                page.name.setPlaceholderText(device_name(device))
            target = self._target(page)
            measured.append(bool(target and project.find("measurement", target.id)))
            say(page.filing, describe_filing(project, self._die(), target), "badge" if measured[-1] else "muted")
            self.tabs.setTabText(number, literal(page.title))
        self.measure.setText(f"Measure “{literal(self.pages[0].title)}”{' again' * measured[0]}")
        # Return must not add runs to a device by habit.
        self.measure.setDefault(not any(measured))

    def _meet(self) -> bool:
        """Take the tighter limits that the project has for these devices, once. Returns whether there were any."""
        notes = []
        for page in self.pages:
            if (node := self._target(page)) and node.id not in page.met and (device := page.device()):
                page.met.add(node.id)
                if tighter := dict(device.within(node.attrs).limits().items() - device.limits().items()):
                    page.form.set_values(page.form.texts() | tighter)
                    notes.append(f"“{node.name}” has {describe_limits(tighter)}, which applies here too.")
        if notes:
            say(self.problem, " ".join(notes), "badge")
        return bool(notes)

    def accept(self) -> None:
        if self._meet():
            return
        confirmed: dict[Order, Order] = {}
        for page in self.pages:
            self.tabs.setCurrentWidget(page)
            if (device := page.form.value()) is None:
                return
            for order in page.orders:
                try:
                    job = prepare_again(order.job, self._bench, device=device)
                except UserError as error:
                    reason = getattr(error, "reason", error)
                    say(self.problem, f"{order.job.routine.title} cannot run. {reason}", "error")
                    return
                confirmed[order] = replace(order, job=job, name=page.name.text().strip(), limits={})
        with refusal_in(self.problem):
            self._session.place = self._die() or self._new_die()
            self.orders = [confirmed[order] for order in self.orders]
            super().accept()

    def _new_die(self) -> int:
        project, place = self._session.project, self._session.place
        with project.edit("Add die"):
            if (present := existing_die(project, place)) is None:
                return die_near(project, place)
            wafer = project.node(present).parent
            number = sum(child.kind == "die" for child in project.children(wafer)) + 1
            return project.add("die", free_name(project, wafer, f"Die {number}"), wafer)
