"""The queue: set-ups that are run one after another."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from workbench.data.words import duration
from workbench.measurement.device import Device
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.session import Session
from workbench.ui.common.widgets import button, column, label, row
from workbench.ui.setup.device_panel import DevicePanel
from workbench.ui.setup.queue_dialog import QueueDialog
from workbench.ui.setup.runs import Order, Runs

_HINT = "Set up a run and press “Add to queue”. The queue stays, and can be run again on a device that you name."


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
